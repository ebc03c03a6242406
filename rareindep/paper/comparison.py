"""Set every printed number of tables 2 to 6 beside ours, with a verdict.

The printed numbers are in workflow/published/. Each becomes a row of summary/comparison.tsv.
"""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from rareindep.base.spreadsheet_text import write_tsv
from rareindep.paper.summaries import CELL
from rareindep.study import store
from rareindep.study.config.entries import Dataset
from rareindep.study.datasets.summarise import read_summary
from rareindep.study.frames import read_frame

# Some columns of one row of the comparison.
Fields = dict[Any, Any]

# The verdicts.
AGREES = "agrees"
DIFFERS = "differs"
KNOWN = "known difference"
NOT_COMPARED = "not compared"

# Why a number is not compared.
TOO_FEW = "Too few replications to judge"
NOT_IN_GRID = "Not in this run's grid"
NOT_RUN = "Not run yet"
UNAVAILABLE = "The data set is unavailable"
_REASON_BY_ORIGIN = {
    "synthetic": "Run on a synthetic stand-in",
    "altered": "The file's checksum is not the published one",
}

LEVEL = 0.05  # The level of the paper's tests.
_PRINTED_ROUNDING = 0.005  # Tables 4 and 5 print their statistics with two decimals.

# Each quantity of tables 4 and 5, and its column in published/real_data.tsv.
_PRINTED_COLUMNS = {"value": "value", "pvalue": "pvalue_below", "seconds": "seconds"}

_COLUMNS = [
    "table",
    "study",
    "dataset",
    "cleaning",
    "group",
    "statistic",
    "example",
    "hypothesis",
    "n",
    "n1",
    "n1s",
    "s",
    "quantity",
    "printed",
    "ours",
    "standard_errors",
    "relative_difference",
    "verdict",
    "reason",
    "replications",
]


class Limits(NamedTuple):
    """When one of our numbers counts as agreeing with a printed one: the config's `comparison`.

    Attributes
    ----------
    replications
        How many are behind each printed rate.
    standard_errors
        By how many standard errors a rate may differ.
    relative
        By what share a statistic of the real data may differ, beyond the printed rounding.
    """

    replications: int
    standard_errors: float
    relative: float

    def z_score(self, ours: float, count: int, printed: float) -> float:
        """Compare our rate, from `count` replications, by the test of two proportions."""
        pooled = (self.replications * printed + count * ours) / (self.replications + count)
        error = math.sqrt(pooled * (1 - pooled) * (1 / self.replications + 1 / count))
        return (ours - printed) / error if error else 0.0

    def can_judge(self, count: int) -> bool:
        """Say whether `count` replications can tell the level from a size of twice the level.

        That is, a rate of 0.10 from so many replications would be judged to differ from a printed
        0.05.
        """
        return self.z_score(ours=2 * LEVEL, count=count, printed=LEVEL) > self.standard_errors


class Compared(NamedTuple):
    """One of the paper's data sets: its entry in the config, and the files of its results."""

    entry: Dataset
    summary: str
    record: str


def compare(
    published: Path, simulations: str | None, datasets: Mapping[str, Compared | str], limits: Limits
) -> pd.DataFrame:
    """Judge each printed number of the folder `published`, in the order of the paper's tables.

    `simulations` is the file of our rates, if they have been simulated. `datasets` has the results
    of the paper's data sets, or the reason why one has none.
    """
    printed_rates = read_frame(published / "rates.tsv").assign(quantity="rate")
    if simulations:
        both = printed_rates.merge(read_frame(simulations), how="left", on=CELL)
        rows = [cell | _judge_rate(cell, limits) for cell in both.to_dict("records")]
    else:
        rows = [cell | _not_compared(NOT_RUN) for cell in printed_rates.to_dict("records")]

    printed_tests = read_frame(published / "real_data.tsv")
    for name, printed in printed_tests.groupby("dataset", sort=False):
        run = datasets.get(str(name), UNAVAILABLE)
        rows += _compare_dataset(printed, run, limits.relative)

    return pd.DataFrame(rows, columns=_COLUMNS).sort_values("table", kind="stable")


def write_comparison(table: pd.DataFrame, output: str) -> None:
    """Write the comparison, with counts as whole numbers even in a column that has empty cells."""
    counts = ["example", "n", "n1", "n1s", "s", "replications"]
    write_tsv(table.astype(dict.fromkeys(counts, "Int64")), output)


def why_not_compared(run: Compared | str) -> str:
    """Say why a data set cannot be held against the paper, or return "" if it can be.

    `run` is the data set's results, or already the reason why it has none. Results count only if
    they come from the real, unaltered file.
    """
    if isinstance(run, str):
        return run

    origin = store.read_json(run.record)["origin"]
    return _REASON_BY_ORIGIN.get(origin, "")


def _not_compared(reason: str) -> Fields:
    return {"verdict": NOT_COMPARED, "reason": reason}


def _judge_rate(cell: Fields, limits: Limits) -> Fields:
    """Judge a cell of tables 2, 3 and 6, which holds both our `rate` and the `printed` one.

    They agree if the z of two proportions is at most `limits.standard_errors` in absolute value.
    """
    if math.isnan(cell["rate"]):
        return _not_compared(NOT_IN_GRID)

    z = limits.z_score(ours=cell["rate"], count=cell["replications"], printed=cell["printed"])
    measured: Fields = {"ours": cell["rate"], "standard_errors": z}
    if not limits.can_judge(cell["replications"]):
        return measured | _not_compared(TOO_FEW)

    # The file of printed rates gives a reason for those that do not follow from the paper's design.
    if pd.notna(cell["reason"]):
        return measured | {"verdict": KNOWN}
    return measured | {"verdict": AGREES if abs(z) <= limits.standard_errors else DIFFERS}


def _compare_dataset(
    printed: pd.DataFrame, run: Compared | str, tolerance: float
) -> Iterator[Fields]:
    """Yield a row for the statistic, the p-value and the time of each test in table 4 or 5."""
    reason = why_not_compared(run)
    our_tests = {}
    if isinstance(run, Compared) and not reason:
        summary = read_summary(run.entry, run.summary)
        shown = summary[summary.cleaning == run.entry.show]
        our_tests = {_test_key(test): test for test in shown.to_dict("records")}

    for printed_test in printed.to_dict("records"):
        our_test = our_tests.get(_test_key(printed_test))
        for quantity, column in _PRINTED_COLUMNS.items():
            cell = printed_test | {"quantity": quantity, "printed": printed_test[column]}
            if isinstance(run, str) or our_test is None:
                yield cell | _not_compared(reason or NOT_IN_GRID)
            else:
                cell |= {"cleaning": run.entry.show, "ours": our_test[quantity]}
                yield cell | _judge_real_data(cell, tolerance, run.entry.note)


def _test_key(test: Fields) -> tuple[str, str, float]:
    """Identify a test by its group, statistic and s. RIT's s is NaN, which cannot be a key."""
    s = 0 if pd.isna(test["s"]) else test["s"]
    return test["group"], test["statistic"], s


def _judge_real_data(cell: Fields, tolerance: float, note: str) -> Fields:
    """Judge a number of table 4 or 5. `note` is the config's caveat on the data set.

    A p-value agrees if it is below the printed limit. A statistic agrees if it is within the
    printed rounding plus the share `tolerance` of the printed value. A time is never judged.
    """
    ours = cell["ours"]
    printed = cell["printed"]
    if cell["quantity"] == "pvalue":
        verdict = AGREES if ours < printed else DIFFERS
        return {"verdict": verdict, "reason": "Printed as an upper limit"}

    difference: Fields = {"relative_difference": ours / printed - 1}
    if cell["quantity"] == "seconds":
        return difference | _not_compared("Other software and hardware")

    agrees = abs(ours - printed) <= _PRINTED_ROUNDING + tolerance * printed
    return difference | {"verdict": AGREES if agrees else DIFFERS, "reason": note}
