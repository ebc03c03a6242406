"""The commands and their options. Each hands its work to a module beside this one.

Typer makes a command's help from its docstring and its parameters. Imports of the library stand
inside the functions, so that the help appears at once.
"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from rareindep import __version__
from rareindep.cli import options
from rareindep.cli.printing import fail, show_warnings

if TYPE_CHECKING:
    from rareindep.cli.loading import Input
    from rareindep.data.scaling import Scaling
    from rareindep.engine import Procedure
    from rareindep.io import ReadOptions

# These are the usual exit statuses of a shell's commands.
_USAGE_ERROR = 2
_INTERRUPTED = 130

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})


def _examples(*lines: str) -> str:
    """Lay out example calls for the end of a command's help."""
    calls = [f"rareindep {line}" for line in lines]
    return "\n\n".join(["Examples:", *calls])


# Several commands have the same twenty or so parameters. Each passes its `locals()` to the
# functions below as `arguments`, which spares repeating the list in every call.


def _scaling(arguments: dict[str, Any]) -> "Scaling":
    """Turn the flags --standardize and --rank into the library's one option."""
    return "rank" if arguments["rank"] else arguments["standardize"]


def _read_options(arguments: dict[str, Any]) -> "ReadOptions":
    """Collect a command's options on how its file is read."""
    from rareindep.io import ReadOptions

    samples = arguments["samples"]
    return ReadOptions(
        delimiter=arguments["delimiter"],
        decimal=arguments["decimal"],
        encoding=arguments["encoding"],
        sheet=arguments["sheet"],
        layer=arguments["layer"],
        features_in_rows=arguments["features_in_rows"],
        samples=str(samples) if samples else None,
        id=arguments["id_column"],
        header=not arguments["no_header"],
        missing=tuple(arguments["missing"] or ()),
        missing_label=tuple(arguments["missing_label"] or ()),
        unweighted=arguments["unweighted"],
    )


def _source(arguments: dict[str, Any]) -> "Input":
    """Collect what `test` or `screen` was told of its file and of the file's columns."""
    from rareindep.cli.loading import Input

    if arguments["label"] is None and not arguments["counts"]:
        fail("Missing option '--label' / '-l'. See --help.", _USAGE_ERROR)

    return Input(
        arguments["file"],
        arguments["label"],
        _read_options(arguments),
        columns=arguments["columns"],
        control=arguments["control"],
        categories=arguments["categories"],
        strata=arguments["strata"] or (),
        covariates=arguments["covariates"] or (),
        subjects=arguments["subjects"] or (),
        counts=arguments["counts"] or (),
        covariate_model=arguments["covariate_model"],
        each=arguments.get("each"),
    )


def _procedure(statistic: str, arguments: dict[str, Any]) -> "Procedure":
    """Collect how `test` or `screen` is to test: RIT or BIT, the p-value's method and the seed."""
    from rareindep.design.subsampling import Subsampling
    from rareindep.engine import Procedure, make_context
    from rareindep.statistics import resolve

    shows_progress = sys.stderr.isatty()
    context, seed = make_context(arguments["seed"], arguments["threads"], shows_progress)
    s = arguments["s"]
    return Procedure(
        resolve(statistic),
        context,
        seed,
        subsampling=None if s is None else Subsampling(s, arguments["sampling"]),
        method=arguments["method"],
        alternative=arguments["alternative"],
        n_resamples=arguments["resamples"],
        combine=arguments.get("combine"),
        standardize=_scaling(arguments),
    )


@app.callback(invoke_without_command=True, epilog=_examples("test payments.csv --label fraud"))
def root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Independence tests for rare events: few cases among many controls."""
    if version or not context.invoked_subcommand:
        print(__version__ if version else context.get_help())
        raise typer.Exit


@app.command(
    epilog=_examples(
        "test payments.csv --label fraud --columns amount,hour --standardize",
        "test study.csv --label ill --columns dose --strata site --covariates age,sex",
        "test payments.csv --label fraud --standardize --explain --plot drivers.png",
        "test huge.csv.gz --label fraud -s 10 --seed 1 --json",
    )
)
def test(
    file: options.File,
    label: options.Label = None,
    columns: options.Columns = None,
    statistic: options.Statistic = "dcov",
    strata: options.Strata = None,
    covariates: options.Covariates = None,
    covariate_model: options.CovariateModel = "smooth",
    subjects: options.Subjects = None,
    counts: options.Counts = None,
    s: options.Ratio = None,
    sampling: options.Sampling = "bernoulli",
    control: options.Control = None,
    method: options.Method = "auto",
    alternative: options.Alternative = None,
    combine: Annotated[
        Literal["quadratic", "sum"] | None,
        typer.Option(help="How several rare classes enter the p-value."),
    ] = None,
    resamples: options.Resamples = 9999,
    standardize: options.Standardize = False,
    rank: options.Rank = False,
    categories: options.Categories = False,
    nan_policy: options.NanPolicy = "omit",
    alpha: options.Alpha = 0.05,
    explain: Annotated[
        bool,
        typer.Option("--explain", help="Split dcov or ipcov over the features and over the cases."),
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(help="With --explain, draw that to a .png, .pdf or .svg file.")
    ] = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    as_json: options.Json = False,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    missing: options.Missing = None,
    missing_label: options.MissingLabel = None,
    no_header: options.NoHeader = False,
    unweighted: options.Unweighted = False,
    layer: options.Layer = None,
    features_in_rows: options.FeaturesInRows = False,
    samples: options.Samples = None,
    id_column: options.Id = None,
) -> None:
    """Test whether the columns, taken together, depend on the label.

    With -s the file is streamed, so it may be larger than memory. With --rank, --strata,
    --covariates, --subjects, --counts or --explain it is read whole.
    """
    from rareindep.cli.testing import run

    arguments = locals()
    run(
        _source(arguments),
        _procedure(statistic, arguments),
        nan_policy=nan_policy,
        alpha=alpha,
        as_json=as_json,
        explain=explain,
        plot=plot,
    )


@app.command(
    epilog=_examples(
        "screen payments.csv --label fraud --output ranked.tsv --plot ranked.png",
        "screen visits.csv --label ill --subjects patient --covariates age --odds-ratio",
        "screen counts.tsv --features-in-rows --samples samples.csv --id sample --label group",
        "screen payments.csv --label fraud --group purchase=amount,hour --group customer=age",
        "screen cells.h5ad --label type --each control --groups sets.gmt --min-group-size 10",
    )
)
def screen(
    file: options.File,
    label: options.Label = None,
    columns: options.Columns = None,
    group: Annotated[
        list[str] | None, typer.Option(help="NAME=COLUMN,COLUMN: test these together. Repeat it.")
    ] = None,
    groups: Annotated[
        Path | None,
        typer.Option(help="A file of groups: GMT, or a table with the columns group and member."),
    ] = None,
    min_group_size: Annotated[
        int | None, typer.Option(min=1, help="Leave out groups with fewer members in the data.")
    ] = None,
    skip_absent: Annotated[
        bool, typer.Option("--skip-absent", help="Test a group without columns that are not there.")
    ] = False,
    statistic: Annotated[
        str | None,
        typer.Option(
            callback=options.known_statistic,
            help="kendall (the default), pearson or imbalanced_kendall for a shift; dcov (the "
            "default for groups) or ipcov for any difference.",
        ),
    ] = None,
    each: Annotated[
        Literal["control", "rest", "all"] | None,
        typer.Option(
            help="Test each class against the controls or the rest. all tests the commonest too."
        ),
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Screen shuffled labels too, to show the calibration.")
    ] = False,
    odds_ratio: Annotated[
        bool, typer.Option("--odds-ratio", help="Add logistic regression's odds ratio per unit.")
    ] = False,
    adjust: Annotated[
        Literal["bh", "holm", "bonferroni", "none"],
        typer.Option(
            "--adjust",
            metavar="NAME",
            help="For the number of tests: bh (Benjamini-Hochberg), holm, bonferroni or none.",
        ),
    ] = "bh",
    strata: options.Strata = None,
    covariates: options.Covariates = None,
    covariate_model: options.CovariateModel = "smooth",
    subjects: options.Subjects = None,
    counts: options.Counts = None,
    s: options.Ratio = None,
    sampling: options.Sampling = "bernoulli",
    control: options.Control = None,
    method: options.Method = "auto",
    alternative: options.Alternative = None,
    resamples: options.Resamples = 9999,
    standardize: options.Standardize = False,
    rank: options.Rank = False,
    categories: options.Categories = False,
    alpha: options.Alpha = 0.05,
    top: Annotated[int, typer.Option(min=1, help="Rows to print and to plot.")] = 20,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write all rows: .tsv, .csv, .parquet or .tex."),
    ] = None,
    plot: options.Plot = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    as_json: options.Json = False,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    missing: options.Missing = None,
    missing_label: options.MissingLabel = None,
    no_header: options.NoHeader = False,
    unweighted: options.Unweighted = False,
    layer: options.Layer = None,
    features_in_rows: options.FeaturesInRows = False,
    samples: options.Samples = None,
    id_column: options.Id = None,
) -> None:
    """Test every column or group on its own, and rank them with adjusted p-values."""
    from rareindep.cli.screening import GroupOptions, Report, run
    from rareindep.screening.run import Screen

    arguments = locals()
    source = _source(arguments)

    default_statistic = "dcov" if group or groups else "kendall"
    procedure = _procedure(statistic or default_statistic, arguments)
    request = Screen(procedure=procedure, each=each, check=check, odds_ratio=odds_ratio)

    grouping = GroupOptions(
        texts=group or [], file=groups, skip_absent=skip_absent, min_size=min_group_size
    )
    report = Report(
        adjust=adjust,
        alpha=alpha,
        top=top,
        output=output,
        plot=plot,
        as_json=as_json,
        has_seed=seed is not None,
    )
    run(source, grouping, request, report)


@app.command(
    epilog=_examples(
        "plan --effect 0.3 --cases 100 --plot power.png",
        "plan --rates 0.15,0.05 -s 4",
        "plan pilot.csv --label fraud --columns amount --statistic kendall --power 0.9",
    )
)
def plan(
    file: Annotated[Path | None, typer.Argument(help="Pilot data, in place of --effect.")] = None,
    effect: Annotated[
        float | None,
        typer.Option(help="A shift in standard deviations; with --xi01 or --xi02, the mean of T."),
    ] = None,
    xi01: Annotated[
        float | None, typer.Option(help="First order: 1/3 for kendall without ties.")
    ] = None,
    xi02: Annotated[float | None, typer.Option(help="Second order: dcov and ipcov.")] = None,
    rates: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="A yes/no feature's share in cases and in controls."),
    ] = None,
    cases: Annotated[int | None, typer.Option(min=1, help="Default: the pilot's.")] = None,
    controls: Annotated[int | None, typer.Option(min=1, help="Default: unlimited.")] = None,
    power: Annotated[float, typer.Option(help="The power wanted.")] = 0.8,
    s: Annotated[
        float | None, typer.Option("-s", help="Count the cases needed for BIT at this s.")
    ] = None,
    alpha: options.Alpha = 0.05,
    alternative: options.Alternative = None,
    label: Annotated[
        str | None, typer.Option("--label", "-l", help="The pilot's label column.")
    ] = None,
    columns: options.Columns = None,
    statistic: Annotated[
        str | None,
        typer.Option(
            callback=options.known_statistic,
            help="For the pilot: dcov (the default), ipcov, kendall or pearson.",
        ),
    ] = None,
    control: options.Control = None,
    standardize: options.Standardize = False,
    rank: options.Rank = False,
    categories: options.Categories = False,
    plot: options.Plot = None,
    seed: options.Seed = None,
    as_json: options.Json = False,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    missing: options.Missing = None,
    missing_label: options.MissingLabel = None,
    no_header: options.NoHeader = False,
    unweighted: options.Unweighted = False,
    layer: options.Layer = None,
    features_in_rows: options.FeaturesInRows = False,
    samples: options.Samples = None,
    id_column: options.Id = None,
) -> None:
    """Find the power, the s and the number of cases for an effect, two rates or a pilot."""
    from rareindep.cli import planning

    arguments = locals()
    states_effect = effect is not None or xi01 is not None or xi02 is not None

    pilot = None
    if file and label and not states_effect and rates is None:
        from rareindep.cli.loading import Input

        read_options = _read_options(arguments)
        source = Input(
            file, label, read_options, columns=columns, control=control, categories=categories
        )
        planned, pilot = planning.from_pilot(source, statistic or "dcov", _scaling(arguments), seed)
        cases = cases or pilot.n_cases
    elif rates and not states_effect and file is None and statistic is None:
        planned = planning.from_rates(rates)
    elif effect is not None and not (file or statistic or rates):
        planned = planning.stated(effect, xi01, xi02)
    else:
        raise ValueError(
            "Give either --effect, --rates, or a pilot file with --label (and --statistic)."
        )

    question = planning.Question(
        cases=cases, controls=controls, power=power, s=s, alpha=alpha, alternative=alternative
    )
    planning.run(planned, question, pilot, plot, as_json)


@app.command(epilog=_examples("init example", "init fraud --data payments.csv --label fraud"))
def init(
    folder: Annotated[Path, typer.Argument(help="Where to write the study.")],
    data: Annotated[
        Path | None, typer.Option(help="Your table. Default: a synthetic example.")
    ] = None,
    label: Annotated[
        str | None, typer.Option("--label", "-l", help="The table's label column.")
    ] = None,
    control: options.Control = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    missing: options.Missing = None,
    missing_label: options.MissingLabel = None,
    no_header: options.NoHeader = False,
    unweighted: options.Unweighted = False,
    layer: options.Layer = None,
    features_in_rows: options.FeaturesInRows = False,
    samples: options.Samples = None,
    id_column: options.Id = None,
) -> None:
    """Start a study: write a Snakefile and a config that `snakemake --cores all` runs there."""
    from rareindep.cli.initialising import run
    from rareindep.cli.loading import Input

    if (data is None) != (label is None):
        raise ValueError("Give both --data and --label, or neither for a synthetic example.")

    read_options = _read_options(locals())
    source = Input(data, label, read_options, control=control) if data and label else None
    run(folder, source)


@app.command(
    context_settings={"allow_extra_args": True},
    epilog=_examples(
        "reproduce --preset demo",
        "reproduce --configfile mine.yaml -- --cores 4 pdf",
        "reproduce -- --workflow-profile slurm",
    ),
)
def reproduce(
    context: typer.Context,
    preset: Annotated[
        str | None,
        typer.Option(
            help="demo: small, synthetic and offline. without_p53: all but that data set."
        ),
    ] = None,
    configfile: Annotated[
        list[Path] | None,
        typer.Option(
            help="Your settings; several files are merged in order. "
            "Default: this folder's config.yaml, but not with --preset."
        ),
    ] = None,
) -> None:
    """Run the paper's workflow in this folder. Arguments after -- go to Snakemake."""
    from rareindep.cli.reproduce import run

    raise typer.Exit(run(preset, configfile or [], context.args))


@app.command(epilog=_examples("diff reference results", "diff old/results results -o changes.tsv"))
def diff(
    old: Annotated[
        str,
        typer.Argument(
            help="A results folder, a numbers.tsv, or `reference` for the paper's numbers as "
            "rareindep ships them."
        ),
    ],
    new: Annotated[str, typer.Argument(help="A results folder or a numbers.tsv.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write each number's verdict as TSV.")
    ] = None,
) -> None:
    """Compare two runs' numbers, allowing for Monte Carlo error.

    The exit status is 0 if none has changed, 1 if one has, and 2 for bad input.
    """
    from rareindep.cli.diff import run

    # Other commands end with 1 on bad input, which here would read as a change.
    try:
        has_changed = run(old, new, output)
    except (ValueError, OSError) as error:
        fail(error, _USAGE_ERROR)
    raise typer.Exit(int(has_changed))


def main() -> None:
    """Run the command, and end with one line and no traceback if the input is at fault."""
    show_warnings()
    try:
        sys.exit(app(standalone_mode=False, prog_name="rareindep"))
    except typer.Abort:
        fail("Interrupted.", _INTERRUPTED)
    except typer.TyperException as error:
        fail(f"{error.format_message()} See --help.", _USAGE_ERROR)
    except MemoryError:
        fail("Out of memory. With -s, `rareindep test` streams the file.")
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except ValueError as error:
        fail(error)
