"""The options that the commands share, each a type that carries its flag and help, and checks."""

from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, BadParameter, Option


def _file_option(name: str, text: str) -> Any:
    """Declare an option on reading the file, which the help lists in a panel of its own."""
    return Option(name, help=text, rich_help_panel="Reading the file (detected unless given)")


def known_statistic(name: str | None) -> str | None:
    """Let a statistic's name pass, or refuse it as a mistake in the use of the command."""
    if name is None:
        return None

    from rareindep.statistics import resolve

    try:
        resolve(name)
    except ValueError as error:
        raise BadParameter(str(error)) from None
    return name


File = Annotated[Path, Argument(help="CSV, TSV, Parquet, xlsx, Stata, SPSS, SAS, ARFF or h5ad.")]
Label = Annotated[str | None, Option("--label", "-l", help="The column that marks the rare event.")]
Columns = Annotated[
    list[str] | None,
    Option(
        "--columns", "-c", help="Features, repeated or with commas. Default: every number column."
    ),
]
Statistic = Annotated[
    str,
    Option(
        callback=known_statistic,
        help="dcov or ipcov; for one column also pearson, kendall or imbalanced_kendall.",
    ),
]
Ratio = Annotated[
    float | None,
    Option("-s", help="Run BIT with this many controls per case. Default: RIT, with all."),
]
Sampling = Annotated[
    Literal["bernoulli", "fixed"],
    Option(help="Whether BIT tosses a coin for each control, or draws a fixed number."),
]
Control = Annotated[
    str | None, Option(help="The controls' label. Default: 0 or false, else the most frequent.")
]
Method = Annotated[
    Literal["auto", "permutation", "normal", "saddlepoint", "spectral", "splitting"],
    Option(
        "--method",
        metavar="NAME",
        help="For the p-value: auto, permutation, normal, saddlepoint, spectral or splitting.",
    ),
]
Alternative = Annotated[
    Literal["two-sided", "less", "greater"] | None,
    Option(
        "--alternative", metavar="TAIL", help="two-sided, less or greater: cases against controls."
    ),
]
Resamples = Annotated[int, Option(help="Permutations for a permutation p-value.")]
Standardize = Annotated[
    bool, Option("--standardize", help="Scale each column to mean 0 and standard deviation 1.")
]
Rank = Annotated[
    bool, Option("--rank", help="Standardise each column's ranks, which tames outliers.")
]
Categories = Annotated[
    bool,
    Option("--categories", help="Also use text columns, as categories. Named ones always are."),
]
Strata = Annotated[
    list[str] | None,
    Option(metavar="COLUMN[,COLUMN]", help="Compare within sites, sexes or matched sets."),
]
Covariates = Annotated[
    list[str] | None,
    Option(metavar="COLUMN[,COLUMN]", help="Adjust for numbers or categories, such as age."),
]
CovariateModel = Annotated[
    Literal["smooth", "linear"],
    Option(help="Follow the covariates' curves and interactions, or fit straight lines."),
]
Subjects = Annotated[
    list[str] | None,
    Option(metavar="COLUMN", help="Rows with the same value belong to one person or donor."),
]
Counts = Annotated[
    list[str] | None,
    Option(
        metavar="COLUMN[,COLUMN]",
        help="The column that says how many observations each row represents. Two columns, of "
        "cases and of controls, take the place of --label.",
    ),
]
NanPolicy = Annotated[
    Literal["omit", "raise"],
    Option(help="Drop the rows with a missing value, or stop with an error."),
]
Alpha = Annotated[float, Option(help="The level of significance.")]
Seed = Annotated[int | None, Option(min=0, help="Makes a random draw repeatable.")]
Threads = Annotated[int | None, Option(min=1, help="Default: every core.")]
Json = Annotated[bool, Option("--json", help="Print JSON for programs.")]
Plot = Annotated[Path | None, Option(help="Draw the result to a .png, .pdf or .svg file.")]

Delimiter = Annotated[str | None, _file_option("--delimiter", "One character, or tab or space.")]
Decimal = Annotated[str | None, _file_option("--decimal", "The decimal mark: . or ,")]
Encoding = Annotated[str | None, _file_option("--encoding", "Such as cp1251 or shift_jis.")]
Sheet = Annotated[str | None, _file_option("--sheet", "The sheet of a workbook.")]
Missing = Annotated[
    list[str] | None, _file_option("--missing", "Another spelling of missing. Repeat it.")
]
MissingLabel = Annotated[
    list[str] | None, _file_option("--missing-label", "The same, in the label column alone.")
]
Layer = Annotated[
    str | None, _file_option("--layer", "A layer of an .h5ad file, a key of its obsm, or raw.")
]
FeaturesInRows = Annotated[
    bool, _file_option("--features-in-rows", "A row per feature and a column per sample.")
]
Samples = Annotated[
    Path | None,
    _file_option("--samples", "A second file, with each sample's label and covariates."),
]
Id = Annotated[str | None, _file_option("--id", "Its column of ids. Default: its first.")]
NoHeader = Annotated[bool, _file_option("--no-header", "Columns are then named 1, 2, ...")]
Unweighted = Annotated[bool, _file_option("--unweighted", "Ignore an SPSS file's weights.")]


def check_alpha(alpha: float) -> None:
    """Refuse a level of significance that is not strictly between 0 and 1."""
    if not 0 < alpha < 1:
        raise ValueError(f"--alpha must lie between 0 and 1, not {alpha:g}.")


def check_plot_path(path: Path | None) -> None:
    """Refuse a picture's name whose format cannot be written, before any long computation."""
    if path and path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--plot must end in .png, .pdf or .svg, not {path.name!r}.")
