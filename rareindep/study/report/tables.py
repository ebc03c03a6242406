"""The layout of the tables of a data set and of a study. Headers and notation are the paper's.

    dataset_table     Tables 4 (p53) and 5 (credit), and the table of any other data set
    cleanings_table   A data set's cleanings side by side
    features_table    Table 7, which says what each feature group holds
    study_table       The rejection rates of a user's study

To add a row to table 5, add a line to `_rows_of_statistic`. Every data set's table then has it.

A table is built once, as rows of cells. LaTeX and HTML are two ways to print those rows. A rule
is a line in a table. A `Marked` text is ours, and may hold maths between dollar signs. A cleaning
is one of the config's choices of which rows to drop, and `entry.show` names the one that is shown.
"""

import itertools
import math
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from rareindep.reporting.text import count_classes, format_pvalue
from rareindep.statistics import resolve
from rareindep.study import store
from rareindep.study.config.entries import Cleaning, Dataset, slug
from rareindep.study.config.filters import Limit
from rareindep.study.config.named_tests import NamedTest
from rareindep.study.config.studies import Study
from rareindep.study.datasets.record import Record
from rareindep.study.datasets.summarise import read_summary
from rareindep.study.frames import read_frame
from rareindep.study.report.contents import PlannedTable
from rareindep.study.report.keys import cleaning_key, group_key, study_key
from rareindep.study.report.rendering import render
from rareindep.study.report.tabular import Row, TableCell, Tabular, latex_tabular
from rareindep.study.report.text import Marked, as_latex, rate_text, value_text

# One test's row of a summary, such as summary/credit.tsv, by the names of the columns.
SummaryRow = Mapping[Any, Any]

ERRORS_NOTE = "Monte Carlo standard errors are in parentheses."

# A longer table goes on in a further float. The number is a choice.
_ROWS_PER_PAGE = 36

# The most letters that each list may take in the note beneath a table. These are choices.
_LETTERS_FOR_FEATURES = 300
_LETTERS_FOR_LEFT_OUT = 200
_LETTERS_FOR_PARSING_NOTES = 600


# Tables 4 and 5: a data set's tests


def dataset_table(planned: PlannedTable, summary: str, record: str) -> Tabular:
    """Lay out a data set's tests: rows for each group and statistic, columns for RIT and each s.

        Feature Group    |           | RIT    s = 3    s = 5
        -----------------+-----------+----------------------
        A group's title  | T_dcov    |
                         | (p-value) |   `_rows_of_statistic`
                         | time(sec) |
                         +-----------+----------------------
                         | T_IPcov   |   and so on

    `summary` and `record` are the paths of the data set's summary and of its parsing record.
    To see a change, run `snakemake --cores 1 results/tables/credit.tex`, which reruns no test.
    """
    entry: Dataset = planned.subject
    all_tests = read_summary(entry, summary)
    tests = all_tests[all_tests.cleaning == entry.show]

    columns = ["l|", "l|", "c"] + ["c"] * len(entry.s)
    has_competitor = any(test.is_competitor for test in entry.statistics.values())
    head = [heading("Feature Group", "", "All" if has_competitor else "RIT", *_s_headings(entry.s))]

    blocks = []
    for group, group_tests in tests.groupby("group", sort=False):
        title = entry.groups[str(group)].title
        blocks.append(_rows_of_group(planned, title, group_tests))

    note = " ".join(_dataset_note(entry, tests, Record.read(record)))
    return Tabular(columns, head, _paginate(blocks), note, _dataset_warning(entry, tests))


def _rows_of_statistic(planned: PlannedTable, tests: Sequence[SummaryRow]) -> list[Row]:
    """Lay out the rows of one statistic on one feature group. `tests` are RIT, then each BIT.

    A row is a label, and a function from a test to the text of its cell. Either may hold maths
    between dollar signs. A test has every column of summary/credit.tsv, so this is a further row:

        rows.append(row("controls", lambda test: f"{test['n_controls']:,}"))
    """

    entry: Dataset = planned.subject

    def row(label: str, cell_text: Callable[[SummaryRow], str], quantity: str = "") -> Row:
        # By its quantity's key, the results page finds the paper's number to print under a cell.
        cells = []
        for test in tests:
            prefix = cleaning_key(slug(entry.name), test["cleaning"], entry.show)
            test_key = group_key(prefix, test["group"], test["statistic"], test["s"])
            cell_key = f"{test_key}/{quantity}" if quantity else ""
            cells.append(TableCell(Marked(cell_text(test)), key=cell_key))

        # The first column is left to the group's title.
        return Row(["", Marked(label), *cells])

    has_bit = any(not math.isnan(test["s"]) for test in tests)
    symbol = _symbol(entry.statistics[tests[0]["statistic"]], is_sampled=has_bit)

    rows = [row(symbol, _statistic_text, quantity="statistic")]
    if planned.options.standard_errors:
        rows.append(row("(95% interval)", _interval_text, quantity="ci_low"))
    if entry.draws > 1 and has_bit:
        rows.append(row("mean (sd)", _moments_text, quantity="mean"))
    rows.append(row("(p-value)", _pvalue_text, quantity="pvalue"))

    # Times matter between RIT and BIT, and not between cleanings.
    if len({test["cleaning"] for test in tests}) == 1:
        rows.append(row("time(sec)", lambda test: value_text(test["seconds"]), quantity="seconds"))
    return rows


def _symbol(test: NamedTest, is_sampled: bool) -> str:
    """Give the label of a test's first row: the paper's symbol, or the name of the user's own."""
    if test.code:
        return test.name
    if test.is_classical:
        return f"${test.classical_symbol}$"
    return statistic_symbol(test.name, is_sampled)


def _statistic_text(test: SummaryRow) -> str:
    """Print a test's statistic, which a plain function may not have given."""
    return "" if math.isnan(test["value"]) else value_text(test["value"])


def _moments_text(test: SummaryRow) -> str:
    """Print the mean and the standard deviation of BIT's statistic over its draws."""
    if math.isnan(test["mean"]):
        return ""
    return f"{value_text(test['mean'])} ({value_text(test['sd'])})"


def _interval_text(test: SummaryRow) -> str:
    """Print both ends of a test's interval, since it is not symmetric about the statistic."""
    if math.isnan(test["ci_low"]):
        return ""
    return f"({value_text(test['ci_low'])}, {value_text(test['ci_high'])})"


def _pvalue_text(test: SummaryRow) -> str:
    """Print a test's p-value in parentheses, as the paper does."""
    pvalue = format_pvalue(test["log_pvalue"], test["is_bound"], latex=True, as_in_paper=True)
    return f"({pvalue})"


def _rows_of_group(planned: PlannedTable, title: str, tests: pd.DataFrame) -> list[Row]:
    """Stack the rows of a feature group's statistics, with the group's title beside them."""
    rows = []
    for _, statistic_tests in tests.groupby("statistic", sort=False):
        statistic_rows = _rows_of_statistic(planned, statistic_tests.to_dict("records"))
        # The rule between two statistics must not cross the title.
        rows += ruled(statistic_rows, rule_from=2)

    title_cell = TableCell(title, rows=len(rows))
    rows[0] = rows[0]._replace(cells=[title_cell, *rows[0].cells[1:]])
    return ruled(rows)


def _dataset_note(entry: Dataset, tests: pd.DataFrame, record: Record) -> Iterator[str]:
    """Yield the sentences beneath a data set's table, which say what was tested and how."""
    yield _sample_sentence(entry, tests, record)

    # A group without a list of columns takes them all, so the reader is told which those are.
    if any(not group.columns for group in entry.groups.values()):
        features = _shortened(", ".join(record.names), _LETTERS_FOR_FEATURES)
        yield f"Features: {features}."

    if record.adjusted_for:
        yield f"Adjusted for {', '.join(record.adjusted_for)}, which no group then includes."
    if entry.subjects:
        yield f"Rows with the same {', '.join(entry.subjects)} are one subject."
    yield from _cautions(entry, tests)

    if entry.draws > 1:
        yield f"The mean and sd are over {entry.draws:,} draws of the controls."
    yield from _methods_sentence(entry, tests)

    if entry.counts:
        yield f"Rows are counted by {' and '.join(entry.counts)}."
    if record.left_out:
        left_out = _shortened(", ".join(record.left_out), _LETTERS_FOR_LEFT_OUT)
        yield f"Left out: {left_out}."
    if record.notes:
        yield _shortened(" ".join(record.notes), _LETTERS_FOR_PARSING_NOTES)
    if entry.standardize == "rank":
        yield "Each feature was replaced by its standardised ranks."
    if record.origin == "altered":
        yield "The file's checksum is not the expected one."

    # The config's note and attribution speak of the real file, and not of a synthetic one.
    if entry.note and not entry.stand_in:
        yield entry.note
    if entry.attribution and not entry.stand_in:
        yield f"Data: {entry.attribution}"

    processors = _processors(tests)
    noun = "Processors" if len(processors) > 1 else "Processor"
    yield f"{noun}: {'; '.join(processors)}."


def _sample_sentence(entry: Dataset, tests: pd.DataFrame, record: Record) -> str:
    """Say how many cases and controls were tested, and how many of the file's rows were not."""
    rit = tests.iloc[0]
    sentence = count_classes(rit.n_cases, rit.case_labels, rit.n_controls, rit.control)

    n_dropped = record.rows - rit.n_cases - rit.n_controls
    if n_dropped:
        sentence += (
            f", after dropping {n_dropped:,} rows with a missing value or outside the filters"
        )
        if record.adjusted_for:
            sentence += ", or without a case and a control to compare"

    if len(entry.cleanings) > 1:
        sentence += f" (cleaning: {entry.cleanings[entry.show].name})"
    return f"{sentence}."


def _cautions(entry: Dataset, tests: pd.DataFrame) -> Iterator[str]:
    """Yield each caution once, after the tests that it concerns unless those are all.

    A caution is a sentence that gives a reason to doubt a test's p-value.
    """
    if "caution" not in tests:  # Summaries before release 0.3.0 have none.
        return

    for caution, cautioned in tests.groupby("caution", sort=False):
        if len(cautioned) == len(tests):
            yield str(caution)
        elif cautioned.index.equals(_without_competitors(entry, tests).index):
            yield f"For RIT and BIT: {caution}"
        else:
            yield f"For {_test_names(entry, cautioned)}: {caution}"


def _test_names(entry: Dataset, tests: pd.DataFrame) -> str:
    """Name some tests for a table's note, as in "Credit History (dcov, s = 3)"."""
    names = []
    for test in tests.to_dict("records"):
        draw = "RIT" if math.isnan(test["s"]) else f"s = {test['s']:g}"
        if len(tests.cleaning.unique()) > 1 or test["cleaning"] != entry.show:
            draw = entry.cleanings[test["cleaning"]].name
        names.append(f"{entry.groups[test['group']].title} ({test['statistic']}, {draw})")
    return ", ".join(names)


def _without_competitors(entry: Dataset, tests: pd.DataFrame) -> pd.DataFrame:
    names = [name for name, test in entry.statistics.items() if not test.is_competitor]
    return tests[tests.statistic.isin(names)]


def _methods_sentence(entry: Dataset, tests: pd.DataFrame) -> Iterator[str]:
    """Say so if RIT and BIT found their p-values in several ways, which differ in their times."""
    if entry.method != "auto":
        return
    rescaled = _without_competitors(entry, tests)

    # A bound takes no permutation, whichever method it stands in for.
    counts = rescaled.method.mask(rescaled.is_bound.astype(bool), "a bound").value_counts()
    if len(counts) > 1:
        methods = ", ".join(f"{method} in {count}" for method, count in counts.items())
        yield (
            f"The cells' p-values come from different methods ({methods}), so their times "
            "compare different work."
        )


def _dataset_warning(entry: Dataset, tests: pd.DataFrame) -> str:
    """Say why a table's numbers cannot be taken at face value, or nothing if they can."""
    warnings = []
    if entry.stand_in:
        warnings.append("Synthetic data")
    if len(_processors(tests)) > 1:
        warnings.append("Times from different processors")
    return ". ".join(warnings)


def _processors(tests: pd.DataFrame) -> list[str]:
    """List the processors that timed the tests. A test split over jobs may name several."""
    processors = set()
    for names in tests.processor:
        processors.update(names.split("; "))
    return sorted(processors)


def _shortened(text: str, most_letters: int) -> str:
    return textwrap.shorten(text, most_letters, placeholder="...")


# A data set's cleanings side by side


def cleanings_table(planned: PlannedTable, summary: str) -> Tabular:
    """Lay out the tests on all controls, with table 5's rows and a column for each cleaning."""
    entry: Dataset = planned.subject
    all_tests = read_summary(entry, summary)
    tests = all_tests[all_tests.s.isna()]
    one_of_each = tests.drop_duplicates("cleaning")

    columns = ["l|", "l|"] + ["c"] * len(entry.cleanings)
    names = [cleaning.name for cleaning in entry.cleanings.values()]
    head = [
        heading("Cleaning", "", *names),
        Row(["Cases", "", *map("{:,}".format, one_of_each.n_cases)]),
        Row(["Controls", "", *map("{:,}".format, one_of_each.n_controls)], rule_from=1),
    ]

    blocks = []
    for group, group_tests in tests.groupby("group", sort=False):
        blocks.append(_rows_of_group(planned, entry.groups[str(group)].title, group_tests))

    sentences = [_filter_sentence(cleaning) for cleaning in entry.cleanings.values()]
    sentences += _cautions(entry, tests)
    warning = "Synthetic data" if entry.stand_in else ""
    return Tabular(columns, head, _paginate(blocks), " ".join(sentences), warning)


def _filter_sentence(cleaning: Cleaning) -> str:
    """Say which rows a cleaning keeps."""
    conditions = ["no missing value"]
    for rule in cleaning.filters:
        wanted = rule.limit if isinstance(rule, Limit) else ", ".join(rule.values)
        conditions.append(f"{rule.column} {rule.kind.replace('_', ' ')} {wanted}")
    return f"{cleaning.name}: {'; '.join(conditions)}."


# Table 7: a data set's feature groups


def features_table(planned: PlannedTable) -> Tabular:
    """Lay out each feature group's title beside the description that the config gives it."""
    entry: Dataset = planned.subject

    columns = [r"p{0.25\linewidth}|", r"p{0.6\linewidth}"]
    head = [heading("Group Name", "Feature Definitions")]
    rows = [Row([group.title, group.description], rule_from=1) for group in entry.groups.values()]
    return Tabular(columns, head, pages=[rows])


# A user's study


def study_table(planned: PlannedTable, summary: str) -> Tabular:
    """Lay out a study's rejection rates, with a column for each statistic and s.

    There is a row for each combination of the parameters. `summary` is the path of the rates.
    """
    study: Study = planned.subject
    with_errors = planned.options.standard_errors
    tests = study.with_parameters(read_frame(summary)).to_dict("records")

    # The summary lists the tests in the table's order, row after row.
    tests_per_row = len(study.statistics) * (len(study.s) + 1)
    blocks = []
    for start in range(0, len(tests), tests_per_row):
        blocks.append(_rows_of_rates(study, tests[start : start + tests_per_row], with_errors))
    pages = [ruled(page) for page in _paginate(blocks)]

    if with_errors:
        note = ERRORS_NOTE
    else:
        largest_error = max(test["se"] for test in tests)
        note = f"The largest Monte Carlo standard error is {rate_text(largest_error)}."

    warning = "Synthetic data" if study.is_synthetic else ""
    return Tabular(_study_columns(study), _study_head(study), pages, note, warning)


def _rows_of_rates(study: Study, tests: Sequence[SummaryRow], with_errors: bool) -> list[Row]:
    """Lay out the rates at one combination of the parameters, and their errors if asked for.

    The row starts with the values of the swept parameters, which are those that vary in the study.
    """
    swept = study.swept
    parameter_values = [str(tests[0][name]) for name in swept]

    rates = []
    for test in tests:
        rates.append(TableCell(rate_text(test["rate"]), key=f"{study_key(study, test)}/rate"))
    rows = [Row([*parameter_values, *rates])]

    if with_errors:
        errors = [f"({rate_text(test['se'])})" for test in tests]
        rows.append(Row([""] * len(swept) + errors))

    # The last parameter changes fastest. A rule marks where it ends, and another one changes.
    if len(swept) > 1:
        fastest = swept[-1]
        if tests[0][fastest] == study.parameters[fastest][-1]:
            return ruled(rows)
    return rows


def _study_columns(study: Study) -> list[str]:
    """Align a study's columns, with rules after the parameters and between statistics with BIT.

    Two parameters that vary, and two statistics with one s, give l, l|, c, c|, c, c.
    """
    parameter_columns = ["l"] * len(study.swept)
    if parameter_columns:
        parameter_columns[-1] = "l|"

    statistic_columns = ["c"] * len(study.s) + ["c|" if study.s else "c"]
    rate_columns = statistic_columns * len(study.statistics)
    rate_columns[-1] = "c"
    return parameter_columns + rate_columns


def _study_head(study: Study) -> list[Row]:
    """Head the columns with the statistics' titles and, if there is BIT, with each s below."""
    titles = [TableCell(test.title, span=len(study.s) + 1) for test in study.statistics.values()]
    if not study.s:
        return [heading(*study.swept, *titles)]

    draws: list[str] = []
    for test in study.statistics.values():
        # A competitor also runs on all controls, but that does not make it RIT.
        draws.append("All" if test.is_competitor else "RIT")
        draws += _s_headings(study.s)

    blanks = [""] * len(study.swept)
    return [heading(*blanks, *titles, rule_from=0), heading(*study.swept, *draws)]


# What all tables share, the paper's simulations too


def heading(*cells: TableCell | str, rule_from: int = 1) -> Row:
    """Make a row of headings, by default with a rule below its whole width."""
    return Row(cells, rule_from, is_heading=True)


def ruled(rows: Sequence[Row], rule_from: int = 1) -> list[Row]:
    """Put a rule below the last of the rows, from column `rule_from` to the right edge."""
    last_row = rows[-1]._replace(rule_from=rule_from)
    return [*rows[:-1], last_row]


def statistic_symbol(statistic: str, is_sampled: bool = False) -> str:
    """Give the paper's symbol for a built-in statistic. BIT's has the further subscript S."""
    subscript = resolve(statistic).symbol
    if is_sampled:
        subscript += r",\mathrm{S}"
    return "$T_{" + subscript + "}$"


def _s_headings(s_values: Sequence[float]) -> list[Marked]:
    return [Marked(f"$s = {s:g}$") for s in s_values]


def _paginate(blocks: Sequence[list[Row]]) -> list[list[Row]]:
    """Fill pages with equally long blocks of rows, and never split a block."""
    blocks_per_page = max(_ROWS_PER_PAGE // len(blocks[0]), 1)

    pages = []
    for start in range(0, len(blocks), blocks_per_page):
        page_blocks = blocks[start : start + blocks_per_page]
        pages.append(list(itertools.chain.from_iterable(page_blocks)))
    return pages


def write_table(
    planned: PlannedTable, table: Tabular, template: str, floating: str, bare: str
) -> None:
    """Write a table as LaTeX twice: with its caption to `floating`, and without to `bare`."""
    # A caption or a note from the config is LaTeX already, and is taken as written.
    options = planned.options
    caption = as_latex(planned.caption) if options.caption is None else options.caption.strip()
    note = as_latex(table.note) if options.note is None else options.note.strip()

    tabulars = [latex_tabular(table, page) for page in table.pages]
    render(template, floating, tabulars=tabulars, labels=planned.labels, caption=caption, note=note)

    store.write_text(bare, latex_tabular(table, table.body) + "\n")
