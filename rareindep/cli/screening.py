"""`rareindep screen`: a test of every column or group of a file, as a ranked table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from rareindep.base.arrays import Floats
from rareindep.cli.levels import print_rates, rates_by_level
from rareindep.cli.loading import Input
from rareindep.cli.options import check_alpha, check_plot_path
from rareindep.cli.printing import (
    as_json_records,
    note,
    print_json,
    print_table,
    say,
)
from rareindep.data.columns import Kind, listed
from rareindep.data.files import Loaded, find_groups, groups_in_file
from rareindep.data.groups import Groups, as_groups
from rareindep.design.inputs import find_design
from rareindep.messages import (
    Caution,
    DcovFallbackNote,
    DetailNote,
    JoinedNotes,
    Message,
    PrecisionNote,
    worded,
)
from rareindep.pvalues.counting import COUNTED_NOTE
from rareindep.pvalues.multiplicity import adjust_pvalues
from rareindep.pvalues.saddlepoint import EXACT_NOTE
from rareindep.reporting.screen_text import (
    describe_cautions,
    describe_comparisons,
    for_latex,
    has_groups,
    tested_rows,
    unsure_shifts,
)
from rareindep.reporting.text import UNSURE_SHIFT
from rareindep.reporting.write import check_table_path, write_table
from rareindep.screening.run import Screen
from rareindep.screening.table import ScreenRows, ranked, with_redraw_cautions

_ADJUSTMENT_NAMES = {
    "bh": "Benjamini-Hochberg",
    "holm": "Holm",
    "bonferroni": "Bonferroni",
    "none": "unadjusted",
}
# With more features than this, a slow screen is announced. It is a choice.
_MANY_FEATURES = 50
_CHECKED_LEVELS = (0.05, 0.01, 0.001)


@dataclass(frozen=True)
class GroupOptions:
    """The `texts` of --group, the `file` of --groups, and the options that go with either."""

    texts: list[str]
    file: Path | None
    skip_absent: bool
    min_size: int | None


@dataclass(frozen=True)
class Report:
    """How to adjust and show a screen. Without `has_seed`, the seed that was drawn is shown."""

    adjust: str
    alpha: float
    top: int
    output: Path | None
    plot: Path | None
    as_json: bool
    has_seed: bool

    def check(self, source: Input, groups_file: Path | None) -> None:
        """Refuse a bad level or file name before the screen, which may take long."""
        check_alpha(self.alpha)
        check_plot_path(self.plot)
        if not self.output:
            return

        check_table_path(self.output)
        inputs = [Path(name) for name in (source.path, source.options.samples, groups_file) if name]
        for file in inputs:
            if self.output.exists() and file.exists() and self.output.samefile(file):
                raise ValueError("--output is the input file; choose another name.")


def run(source: Input, grouping: GroupOptions, request: Screen, report: Report) -> None:
    """Screen the file, write any table and picture, and print the strongest rows or JSON."""
    report.check(source, grouping.file)
    statistic = request.procedure.statistic.name

    # 1. Read the file and screen it.
    request, loaded = _read(source, grouping, request)
    is_joint_test = not request.each and len(loaded.label_counts()) > 2
    if is_joint_test and len(loaded.features.columns) > _MANY_FEATURES:
        note("A joint test of several classes can take seconds per feature. --each is far faster.")
    rows = request.run(loaded.features, loaded.labels, loaded.confounders)

    # 2. Rank the rows. The adjusted p-values are also needed as logarithms, which never underflow.
    table, row_notes = _ranked_table(rows, request, report)
    log_adjusted = adjust_pvalues(table.log_pvalue.to_numpy(), report.adjust, are_logs=True)

    for message in rows.notes:
        note(message)
    _note_untested(table, row_notes)
    if table.pvalue.isna().all():
        raise ValueError("Nothing could be tested, for the reasons above.")
    if not report.has_seed and _is_random(table, request):
        note(f"--seed {table.attrs['seed']} repeats this run.")

    # 3. Write the files.
    condition = _describe_condition(source, loaded)
    comparisons = describe_comparisons(table, request.each)
    if report.output:
        is_latex = report.output.suffix.lower() == ".tex"
        write_table(for_latex(table, log_adjusted) if is_latex else table, report.output)
    if report.plot:
        title = f"{comparisons.removesuffix('.')}{condition}."
        _plot(table, row_notes, statistic, title, report)

    # 4. Print the answer.
    if report.as_json:
        # An odds ratio may have no upper limit, and JSON has no infinity.
        print_json(as_json_records(table.where(table != math.inf)))
        return

    tested = tested_rows(table, log_adjusted, report.alpha)
    _print_strongest(tested, row_notes, statistic, report.top)
    if not (request.each or request.groups):
        _print_levels(tested.feature.head(report.top).tolist(), loaded, request)

    say(f"{_verdict(tested, request, report, source.outcome)}{condition}.")
    say(comparisons)
    for caution in describe_cautions(tested):
        say(f"Caution: {caution}")
    if request.check:
        _print_check(table.shuffled_pvalue.dropna().to_numpy(), report.adjust, report.alpha)


def _read(source: Input, grouping: GroupOptions, request: Screen) -> tuple[Screen, Loaded]:
    """Read the columns to screen, and complete the request with the controls' label and groups."""
    groups = _groups(source, grouping)
    if groups is None:
        loaded, control = source.read()
        return replace(request, control=control), loaded

    groups = groups_in_file(source.table, groups, source.roles)
    loaded, control = source.read([str(member) for member in groups.members])

    # Any member that is lacking now was left out in reading, with a note.
    groups = replace(groups, skip_absent=True)
    return replace(request, groups=groups, control=control), loaded


def _groups(source: Input, grouping: GroupOptions) -> Groups | None:
    """Collect the groups of --group or --groups, or give None if there are none."""
    if sum(map(bool, (grouping.texts, grouping.file, source.columns))) > 1:
        raise ValueError("Give only one of --group, --groups and --columns.")
    if not grouping.texts:
        return as_groups(grouping.file, grouping.skip_absent, grouping.min_size)

    as_typed = {}
    for text in grouping.texts:
        name, _, columns = text.partition("=")
        if not name or not columns or name in as_typed:
            raise ValueError(
                f"--group must be NAME=COLUMN,COLUMN with a new name, not {name!r}. "
                "A file of groups goes with --groups."
            )
        as_typed[name] = source.split([columns])

    as_in_file, _ = find_groups(source.table, as_typed, grouping.skip_absent)
    return as_groups(as_in_file, grouping.skip_absent, grouping.min_size)


def _ranked_table(
    rows: ScreenRows, request: Screen, report: Report
) -> tuple[pd.DataFrame, list[Sequence[str]]]:
    """Return the table with adjusted p-values, ranked, and each row's notes in that order.

    The notes are returned apart as objects, since their classes, such as `Caution`, decide how they
    are shown.
    """
    subsampling = request.procedure.subsampling
    s = subsampling.s if subsampling else None

    # The table's notes are plain text, so the typed ones go through the sorting beside them.
    table = rows.table("command").assign(typed_notes=pd.Series(rows.row_notes, dtype=object))
    table = ranked(table, report.adjust, rows.is_upper_bound)
    table = with_redraw_cautions(table, s, report.alpha, "command")

    typed_notes = table.pop("typed_notes")
    return table, [joined.notes if joined else () for joined in typed_notes]


def _note_untested(table: pd.DataFrame, row_notes: list[Sequence[str]]) -> None:
    """Name the features that have no p-value, with one note for each reason."""
    untested = table[table.pvalue.isna()]
    reasons = []
    for row in untested.index:
        # Which statistic would have been used is no part of the reason.
        causes = [text for text in row_notes[row] if not isinstance(text, DcovFallbackNote)]
        reasons.append(worded(JoinedNotes.from_notes(causes), "command"))

    for reason, rows in untested.assign(note=reasons).groupby("note", sort=False):
        names = rows.feature.unique().tolist()
        verb = "was" if len(names) == 1 else "were"
        classes = f" for {listed(rows['class'].unique().tolist())}" if "class" in rows else ""
        note(f"{listed(names)} {verb} not tested{classes}. {reason}.")


def _is_random(table: pd.DataFrame, request: Screen) -> bool:
    """Tell whether another seed could have given another table."""
    if request.procedure.subsampling or request.check:
        return True
    return bool(table.method.isin(["permutation", "splitting"]).any())


def _describe_condition(source: Input, loaded: Loaded) -> str:
    """Word what the tests allow for, as the end of a sentence: ", given site, age"."""
    text = ""
    if loaded.confounders and loaded.confounders.names:
        text += f", given {', '.join(loaded.confounders.names)}"
    if source.subjects:
        text += f", with {', '.join(source.subjects)} as the subjects"
    return text


def _plot(
    table: pd.DataFrame, row_notes: list[Sequence[str]], statistic: str, title: str, report: Report
) -> None:
    """Draw the strongest rows to the file of --plot.

    A category is tested by dcov where the chosen statistic needs an order. Such rows are flagged,
    so that the picture can say so.
    """
    from rareindep.reporting.screen_plot import draw_screen  # Matplotlib is slow to load.

    is_by_dcov = [
        any(isinstance(message, DcovFallbackNote) for message in notes) for notes in row_notes
    ]
    marked = table.assign(is_by_dcov=is_by_dcov)
    draw_screen(marked, report.top, statistic, report.alpha, title, [str(report.plot)])


def _print_strongest(
    tested: pd.DataFrame, row_notes: list[Sequence[str]], statistic: str, top: int
) -> None:
    """Print the first `top` of the tested rows, with the notes on them."""
    shown = tested.head(top)
    columns = _printed_columns(shown)
    print_table(list(columns), zip(*columns.values(), strict=True))
    _note_rows(shown, row_notes)

    # These rows are significant by a test for a shift, although their interval includes 0.
    is_unsure = unsure_shifts(tested, statistic)
    if is_unsure.any():
        note(f"{listed(tested.feature[is_unsure].unique().tolist())}: {UNSURE_SHIFT}")

    if len(tested) > top:
        say(f"... and {len(tested) - top:,} more; see --top and --output.")
    say()


def _printed_columns(table: pd.DataFrame) -> dict[str, list[str]]:
    """Choose the columns to print, and give each one's cells as text under its heading."""
    records = table.to_dict("records")

    def cells(column: str, template: str = "") -> list[str]:
        """Fill a template from each row, by default with the column. Where that is NaN, give ""."""
        template = template or f"{{{column}}}"
        return ["" if pd.isna(row[column]) else template.format_map(row) for row in records]

    columns = {"feature": cells("feature")}
    if "class" in table:
        columns["class"] = cells("class")
    if has_groups(table):
        columns["size"] = cells("n_features", "{n_features:,}")
        if table.energy_coefficient.notna().any():
            columns["energy coef."] = cells("energy_coefficient", "{energy_coefficient:.3f}")

    columns["statistic"] = cells("statistic", "{statistic:.4g}")
    columns["95% interval"] = cells("ci_low", "{ci_low:.3g} to {ci_high:.3g}")
    if "odds_ratio" in table:
        template = "{odds_ratio:.4g} ({odds_low:.3g} to {odds_high:.3g})"
        columns["odds ratio"] = cells("odds_ratio", template)

    columns["p-value"] = cells("pvalue")
    columns["adjusted"] = cells("adjusted_pvalue")
    columns["method"] = cells("method")
    columns["cases"] = cells("n_cases", "{n_cases:,}")
    columns["controls"] = cells("n_controls", "{n_controls:,}")
    if "n_case_subjects" in table:
        columns["case subjects"] = cells("n_case_subjects", "{n_case_subjects:,}")
    return columns


def _note_rows(shown: pd.DataFrame, row_notes: list[Sequence[str]]) -> None:
    """Print each note on these rows of the ranked table once, with the features that have it."""
    rows_by_note: dict[str, list[int]] = {}
    for row in shown.index:
        for message in filter(_is_printed, row_notes[row]):
            rows_by_note.setdefault(message, []).append(row)

    for message, rows in rows_by_note.items():
        names = listed(shown.feature[rows].unique().tolist())
        if names in message:  # It names its feature itself.
            prefix = ""
        elif len(rows) == len(shown) > 1:
            prefix = "Every row shown: "
        else:
            prefix = f"{names}: "
        note(Message(prefix, JoinedNotes.from_notes([message]), "."))


def _is_printed(message: str) -> bool:
    """Tell whether a row's note belongs under the printed table. --output keeps them all.

    Cautions come at the very end. That a p-value is exact, or how precise it is, asks nothing of
    the reader.
    """
    is_set_aside = isinstance(message, PrecisionNote | DetailNote | Caution)
    return not is_set_aside and message not in (EXACT_NOTE, COUNTED_NOTE)


def _print_levels(names: list[str], loaded: Loaded, request: Screen) -> None:
    """Print the rates of cases by level, for any categories among the features of these names."""
    all_names = loaded.features.names
    features = loaded.features.take([all_names.index(name) for name in names])
    if not any(column.kind is Kind.CATEGORY for column in features.columns):
        return  # This spares building the design again.

    design = find_design(loaded.labels, len(features), request.control, "omit", loaded.confounders)
    print_rates(rates_by_level(features, design))


def _verdict(tested: pd.DataFrame, request: Screen, report: Report, label: str) -> str:
    """Say how many of the tests are significant after adjustment, in a sentence without its end."""
    test = "BIT" if request.procedure.subsampling else "RIT"
    statistic = request.procedure.statistic.name
    adjustment = _ADJUSTMENT_NAMES[report.adjust]
    if request.each:
        adjustment += ", over all classes and features"
        claim = "comparisons show a difference"
    else:
        claim = f"{'groups' if request.groups else 'features'} depend on {label}"

    return (
        f"At level {report.alpha:g} ({adjustment}), {test} with {statistic} "
        f"finds evidence that {tested.is_found.sum():,} of {len(tested):,} {claim}"
    )


def _print_check(pvalues: Floats, adjustment: str, alpha: float) -> None:
    """Compare the numbers of small p-values for shuffled labels with those of uniform ones."""
    say(f"\nWith shuffled labels, of {len(pvalues):,} p-values:")
    rows = [
        (f"{level:g}", f"{(pvalues <= level).sum():,}", f"{level * len(pvalues):,.1f}")
        for level in _CHECKED_LEVELS
    ]
    print_table(["at most", "found", "expected"], rows)

    n_false_discoveries = (adjust_pvalues(pvalues, adjustment) <= alpha).sum()
    say(f"False discoveries at level {alpha:g}: {n_false_discoveries:,}.")
    say("Features with few values give fewer small p-values, and correlated ones uneven counts.")
