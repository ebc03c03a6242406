"""Every number of the results under a key, so that a manuscript's prose need not type one.

A data set's cleaning is one of the config's rules for which rows to drop before testing. Its screen
tests many features, or groups of them, one at a time.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from rareindep.pvalues.multiplicity import adjust_pvalues
from rareindep.reporting.text import format_pvalue, pvalue_digits
from rareindep.study.changes.error_models import (
    TIME,
    ErrorModel,
    NumberKind,
    bit_statistic_error,
    derived_from,
    moment_errors,
    rough_log_pvalue_error,
    tie_error,
)
from rareindep.study.config.entries import Dataset, Screening, slug
from rareindep.study.config.studies import Study
from rareindep.study.report.keys import cleaning_key, group_key, study_key
from rareindep.study.report.results import Results, Tests
from rareindep.study.report.text import Marked, as_latex, percent_text, rate_text, value_text

# So many of a screen's strongest rows get keys, or its `top` if that is more. The number is a
# choice: TeX could not hold a whole genome's.
_SCREEN_ROWS_WITH_KEYS = 200

# A smaller rate, such as a size at a level of 0.001, would vanish in three decimals.
_SMALLEST_PLAIN_RATE = 0.0005

# The significant digits of a p-value in numbers.tsv, a choice.
_PVALUE_DIGITS = 12

# These statistics estimate a variance from rows that they pick by rank.
_SECOND_ORDER = ("dcov", "ipcov")

# These methods draw nothing at random.
_DETERMINISTIC_METHODS = ("normal", "saddlepoint", "spectral")

_FIXED_COUNT = ErrorModel(NumberKind.COUNT)
_FIXED_VALUE = ErrorModel(NumberKind.VALUE)


class Number(NamedTuple):
    r"""A number that a manuscript can quote as \result{key}.

    Attributes
    ----------
    key
        Its name, such as credit/cases.
    value
        The number with all its digits, for numbers.tsv.
    text
        The number as it is printed.
    meaning
        What it is, in words.
    error
        How far it moves with the seed.
    is_synthetic
        Whether it comes from a synthetic stand-in, in which case LaTeX warns of its use.
    """

    key: str
    value: str
    text: str
    meaning: str
    error: ErrorModel
    is_synthetic: bool = False

    @property
    def latex(self) -> str:
        """The printed number, as LaTeX that works in prose and in formulas alike."""
        if self.text.startswith("$"):
            formula = self.text[1:-1]
            return rf"\ensuremath{{{formula}}}"

        # In a formula, a bare comma would be followed by a space.
        return as_latex(self.text).replace(",", "{,}")


# The kinds of number, each printed in its own way


def count_number(key: str, count: int, meaning: str, error: ErrorModel = _FIXED_COUNT) -> Number:
    """Make the `Number` of a count, which is printed with commas between its thousands."""
    return Number(key, str(int(count)), f"{int(count):,}", meaning, error)


def rate_number(key: str, rate: float, meaning: str, error: ErrorModel) -> Number:
    """Make the `Number` of a rejection rate, which has three decimals unless it is tiny."""
    text = value_text(rate) if 0 < rate < _SMALLEST_PLAIN_RATE else rate_text(rate)
    return Number(key, repr(float(rate)), text, meaning, error)


def value_number(key: str, value: float, meaning: str, error: ErrorModel) -> Number:
    """Make the `Number` of a statistic or a time, which is printed as the tables print it."""
    return Number(key, repr(float(value)), value_text(value), meaning, error)


def _share_number(key: str, share: float, meaning: str, error: ErrorModel) -> Number:
    """Make the `Number` of a share, which is printed as a percentage."""
    return Number(key, repr(float(share)), percent_text(share), meaning, error)


def _pvalue_number(
    key: str, log_pvalue: float, is_bound: bool, meaning: str, error: ErrorModel
) -> Number:
    """Make the `Number` of a p-value from its logarithm, as it may be smaller than any float."""
    if is_bound:
        meaning += " (upper bound)"

    text = Marked(format_pvalue(log_pvalue, is_bound, latex=True))
    return Number(key, pvalue_digits(log_pvalue, _PVALUE_DIGITS), text, meaning, error)


def binomial_error(cell: Mapping[Any, Any]) -> ErrorModel:
    """Model the rate in a row of a summary, which also has its `se` and its `replications`."""
    return ErrorModel(NumberKind.RATE, cell["se"], cell["replications"])


# Data sets


def dataset_numbers(results: Results) -> list[Number]:
    """List the numbers of each data set's tests and of its screen."""
    all_numbers = []
    for name, entry in results.settings.datasets.items():
        numbers: list[Number] = []
        if name in results.tests:
            numbers += _file_numbers(name, entry, results.tests[name])
            numbers += _numbers_of_all_cleanings(name, entry, results.tests[name])
        if entry.screen and name in results.screens:
            numbers += _screen_numbers(name, entry.screen, results.screens[name].table)

        is_synthetic = bool(entry.stand_in)
        title = f"{entry.title} (synthetic stand-in)" if is_synthetic else entry.title
        for number in numbers:
            meaning = f"{title}: {number.meaning}"
            all_numbers.append(number._replace(meaning=meaning, is_synthetic=is_synthetic))
    return all_numbers


def _file_numbers(name: str, entry: Dataset, tests: Tests) -> Iterator[Number]:
    """Yield the counts of a data set's rows, features and groups, which no cleaning changes."""
    groups = tests.record.groups
    tested_columns = {column for columns in groups.values() for column in columns}

    yield count_number(f"{name}/rows_read", tests.record.rows, "rows in the file")
    yield count_number(f"{name}/features", len(tested_columns), "features tested")
    yield count_number(f"{name}/groups", len(groups), "feature groups")

    for group, columns in groups.items():
        meaning = f"features in {entry.groups[group].title}"
        yield count_number(f"{name}/{group}/features", len(columns), meaning)


def _numbers_of_all_cleanings(name: str, entry: Dataset, tests: Tests) -> Iterator[Number]:
    """Yield the sample sizes and the tests' numbers under each of a data set's cleanings.

    The shown cleaning has the short keys, such as credit/cases. Another's is credit:CLEANING/cases.
    """
    for cleaning, rows in tests.summary.groupby("cleaning", sort=False):
        prefix = cleaning_key(name, str(cleaning), entry.show)
        cleaning_tests = rows.to_dict("records")

        numbers = list(_sample_numbers(prefix, cleaning_tests[0], tests.record.rows))
        numbers += _group_numbers(prefix, entry, cleaning_tests)

        remark = ""
        if len(entry.cleanings) > 1:
            remark = f" (cleaning: {entry.cleanings[str(cleaning)].name})"
        for number in numbers:
            yield number._replace(meaning=number.meaning + remark)


def _sample_numbers(prefix: str, rit: Mapping[Any, Any], n_read: int) -> Iterator[Number]:
    """Yield what a cleaning leaves of `n_read` rows, as counted by a RIT, which takes them all."""
    n1 = rit["n_cases"]
    n0 = rit["n_controls"]
    n = n1 + n0

    yield count_number(f"{prefix}/cases", n1, "cases")
    yield count_number(f"{prefix}/controls", n0, "controls")
    yield count_number(f"{prefix}/rows", n, "rows tested")
    yield count_number(f"{prefix}/dropped", n_read - n, "rows dropped")
    yield _share_number(f"{prefix}/case_share", n1 / n, "share of cases", _FIXED_VALUE)


def _group_numbers(
    prefix: str, entry: Dataset, tests: Sequence[Mapping[Any, Any]]
) -> Iterator[Number]:
    """Yield the results and the time of each test of a feature group, and BIT's time over RIT's.

    `tests` are rows of the summary, in which each RIT comes just before its BITs.
    """
    for test in tests:
        is_rit = math.isnan(test["s"])
        draw = "RIT" if is_rit else f"BIT with s = {test['s']:g}"
        test_name = f"{entry.groups[test['group']].title}, {test['statistic']}, {draw}"
        key = group_key(prefix, test["group"], test["statistic"], test["s"])

        errors = _test_errors(key, test, test["statistic"], is_bit=not is_rit, part=prefix)
        yield from _test_numbers(key, test_name, test["value"], test, errors)

        if test.get("draws", math.nan) > 1:
            over_draws = f"{test_name} over {test['draws']:.0f} draws"
            yield from _moment_numbers(key, over_draws, test["mean"], test["sd"], test["draws"])

        meaning = f"seconds of {test_name}, on {test['processor']}"
        yield value_number(f"{key}/seconds", test["seconds"], meaning, TIME)

        if is_rit:
            rit = test
            continue

        meaning = f"time of {test_name} over RIT's"
        if test["processor"] != rit["processor"]:
            meaning += ", on different processors"
        yield _share_number(f"{key}/time_ratio", test["seconds"] / rit["seconds"], meaning, TIME)


def _moment_numbers(key: str, name: str, mean: float, sd: float, count: int) -> Iterator[Number]:
    """Yield a statistic's mean and standard deviation over `count` independent values."""
    mean_error, sd_error = moment_errors(sd, int(count))
    yield value_number(f"{key}/mean", mean, f"mean of {name}", mean_error)
    yield value_number(f"{key}/sd", sd, f"standard deviation of {name}", sd_error)


def _screen_numbers(name: str, screening: Screening, table: pd.DataFrame) -> Iterator[Number]:
    """Yield a screen's counts, and the results of its strongest rows, which come first."""
    prefix = f"screens/{name}"

    # The table has the adjusted p-values only as floats, in which the smallest are 0.
    log_adjusted = adjust_pvalues(table.log_pvalue.to_numpy(), screening.adjust, are_logs=True)
    tested = table.assign(log_adjusted=log_adjusted).dropna(subset="pvalue")
    n_rejected = (tested.adjusted_pvalue <= screening.alpha).sum()

    yield count_number(f"{prefix}/features", table.feature.nunique(), "features screened")
    yield count_number(f"{prefix}/tests", len(tested), "tests of the screen")

    n_with_keys = max(screening.top, _SCREEN_ROWS_WITH_KEYS)
    strongest = tested.head(n_with_keys)

    # The count moves with the rows that have keys, and with the others that lie near the level.
    n_near_level = _count_near_level(tested.iloc[n_with_keys:], screening.alpha)
    error = ErrorModel(NumberKind.COUNT, math.sqrt(n_near_level), follows=f"{prefix}/*")
    meaning = f"adjusted p-values of at most {screening.alpha:g}"
    yield count_number(f"{prefix}/found", n_rejected, meaning, error)

    for test in strongest.to_dict("records"):
        # A screen of each class on its own has a row for each feature and class.
        names = [str(test[column]) for column in ("feature", "class") if column in test]
        key = "/".join([prefix, *map(slug, names)])
        test_name = f"{', '.join(names)} in the screen"

        errors = _test_errors(key, test, screening.statistic, is_bit=bool(screening.s), part=prefix)
        yield from _test_numbers(key, test_name, test["statistic"], test, errors)

        # An adjusted p-value moves with all the others.
        yield _pvalue_number(
            f"{key}/adjusted_pvalue",
            test["log_adjusted"],
            test["is_bound"],
            f"adjusted p-value of {test_name}",
            errors.pvalue._replace(follows=f"{prefix}/*"),
        )


def _count_near_level(rows: pd.DataFrame, alpha: float) -> int:
    """Count the random p-values of a screen that are within a factor of 2 of the level."""
    is_random = ~rows.method.isin(_DETERMINISTIC_METHODS)
    is_near = rows.adjusted_pvalue.between(alpha / 2, 2 * alpha)
    return int((is_random & is_near).sum())


class _TestErrors(NamedTuple):
    """How far each number of a test moves with the seed."""

    statistic: ErrorModel
    interval: ErrorModel
    pvalue: ErrorModel
    controls: ErrorModel


def _test_errors(
    key: str, test: Mapping[Any, Any], name: str, *, is_bit: bool, part: str
) -> _TestErrors:
    """Model the errors of a test of the statistic `name`. `part` starts its data set's keys.

    RIT is deterministic, but for a p-value from random permutations. All of BIT's numbers move with
    its draw of the controls.
    """
    interval_se = 0.0
    log_pvalue_se = _log_pvalue_se(test)
    if name in _SECOND_ORDER:
        interval_se = tie_error((test["ci_high"] - test["ci_low"]) / 2)
        log_pvalue_se = math.hypot(log_pvalue_se, tie_error(test["log_pvalue"]))

    follows = f"{key}/statistic"
    interval = ErrorModel(NumberKind.VALUE, interval_se, follows=follows)
    pvalue = ErrorModel(NumberKind.PVALUE, log_pvalue_se, follows=follows)
    if not is_bit:
        return _TestErrors(_FIXED_VALUE, interval, pvalue, _FIXED_COUNT)

    # The number of controls is binomial, so its variance is below its mean.
    controls = ErrorModel(NumberKind.COUNT, math.sqrt(test["n_controls"]), follows=follows)
    statistic = bit_statistic_error(test["ci_low"], test["ci_high"], otherwise=f"{part}/*")
    return _TestErrors(statistic, interval, pvalue, controls)


def _log_pvalue_se(test: Mapping[Any, Any]) -> float:
    """Give the standard error of a log p-value, given the rows that were tested."""
    stored = test.get("log_pvalue_se", math.nan)
    if not math.isnan(stored) and not test["is_bound"]:
        return stored

    # A screen stores no such error. A bound has none, but may come from random draws.
    is_unknown = "log_pvalue_se" not in test or test["is_bound"]
    if is_unknown and test["method"] not in _DETERMINISTIC_METHODS:
        return rough_log_pvalue_error(test["log_pvalue"])
    return 0.0


def _test_numbers(
    key: str, test_name: str, statistic: float, test: Mapping[Any, Any], errors: _TestErrors
) -> Iterator[Number]:
    """Yield one test's statistic, interval, p-value and sample sizes.

    `test` is a row of a summary or of a screen. They keep the statistic in different columns, so
    it is passed apart.
    """
    yield value_number(f"{key}/statistic", statistic, f"statistic of {test_name}", errors.statistic)

    for column, end in (("ci_low", "lower"), ("ci_high", "upper")):
        meaning = f"{end} end of the 95% interval of {test_name}"
        yield value_number(f"{key}/{column}", test[column], meaning, errors.interval)

    meaning = f"p-value of {test_name}"
    yield _pvalue_number(
        f"{key}/pvalue", test["log_pvalue"], test["is_bound"], meaning, errors.pvalue
    )

    yield count_number(f"{key}/cases", test["n_cases"], f"cases of {test_name}")
    meaning = f"controls of {test_name}"
    yield count_number(f"{key}/controls", test["n_controls"], meaning, errors.controls)


# A user's studies


def study_numbers(results: Results) -> Iterator[Number]:
    """Yield the rates of each of the config's studies that has run."""
    for name, study in results.settings.studies.items():
        summary = results.summary(f"studies/{name}")
        if summary is not None:
            yield from _numbers_of_study(study, summary)


def _numbers_of_study(study: Study, summary: pd.DataFrame) -> Iterator[Number]:
    """Yield a study's numbers, each with its title and the mark of synthetic data."""
    title = f"{study.title} (synthetic stand-in)" if study.is_synthetic else study.title
    for number in _rate_numbers(study, summary):
        meaning = f"{title}: {number.meaning}"
        yield number._replace(meaning=meaning, is_synthetic=study.is_synthetic)


def _rate_numbers(study: Study, summary: pd.DataFrame) -> Iterator[Number]:
    """Yield a study's number of replications, each rate, and the moments of each statistic."""
    meaning = "replications behind each rate"
    yield count_number(f"studies/{study.name}/replications", summary.replications.min(), meaning)

    for test in study.with_parameters(summary).to_dict("records"):
        key = study_key(study, test)
        test_name = key.removeprefix(f"studies/{study.name}/").replace("/", ", ")

        meaning = f"rejection rate of {test_name}"
        yield rate_number(f"{key}/rate", test["rate"], meaning, binomial_error(test))

        meaning = f"its standard error for {test_name}"
        yield rate_number(f"{key}/se", test["se"], meaning, derived_from(f"{key}/rate"))

        yield from _moment_numbers(
            key, test_name, test["value"], test["value_sd"], test["replications"]
        )
