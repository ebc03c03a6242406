"""Set every printed number of tables 2 to 6 beside ours, with a verdict."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from rareindep.reporting.spreadsheet_text import write_tsv
from rareindep.study import store
from rareindep.study.comparison_limits import Limits
from rareindep.study.data.entries import Dataset
from rareindep.study.data.summarise import read_summary
from rareindep.study.frames import read_frame
from rareindep.study.simulation.summarise import CELL

Row = dict[str, Any]

AGREES, DIFFERS, KNOWN, NOT_COMPARED = "agrees", "differs", "known difference", "not compared"
_PRINTED_ROUNDING = 0.005
_COLUMNS = ["table", "study", "dataset", "cleaning", "group", *CELL[1:], "s", "quantity", "printed"]
_COLUMNS += ["ours", "standard_errors", "relative_difference", "verdict", "reason"]
_NO_VERDICT = {
    "synthetic": "Run on a synthetic stand-in",
    "altered": "The file's checksum is not the published one",
}


class Compared(NamedTuple):
    entry: Dataset
    summary: str
    record: str


def compare(
    published_rates: str,
    published_real: str,
    simulations: str,
    datasets: Mapping[str, Compared],
    limits: Limits,
    output: str,
) -> None:
    """`datasets` holds those of the paper's data sets that are available."""
    rows = list(_rates(read_frame(published_rates), read_frame(simulations), limits))
    for name, printed in read_frame(published_real).groupby("dataset", sort=False):
        rows += _real_data(printed, datasets.get(str(name)), limits.relative)
    table = pd.DataFrame(rows, columns=_COLUMNS).sort_values("table", kind="stable")
    write_tsv(table.astype(dict.fromkeys(["example", "n", "n1", "n1s", "s"], "Int64")), output)


def _rates(printed: pd.DataFrame, ours: pd.DataFrame, limits: Limits) -> Iterator[Row]:
    for row in printed.merge(ours, how="left", on=CELL).to_dict("records"):
        cell: Row = {**row, "quantity": "rate", "ours": row["rate"]}
        if math.isnan(row["rate"]):
            yield cell | {"verdict": NOT_COMPARED, "reason": "Not in this run's grid"}
            continue
        theirs, our_count = limits.replications, row["replications"]
        pooled = (theirs * row["printed"] + our_count * row["rate"]) / (theirs + our_count)
        error = math.sqrt(pooled * (1 - pooled) * (1 / theirs + 1 / our_count))
        distance = (row["rate"] - row["printed"]) / error if error else 0.0
        verdict = AGREES if abs(distance) <= limits.standard_errors else DIFFERS
        yield cell | {
            "standard_errors": distance,
            "verdict": KNOWN if pd.notna(row["reason"]) else verdict,
        }


def _real_data(printed: pd.DataFrame, run: Compared | None, tolerance: float) -> Iterator[Row]:
    ours, reason = {}, "The data set is unavailable"
    if run:
        reason = _NO_VERDICT.get(store.read_json(run.record)["origin"], "")
        ours = {} if reason else _shown(run.entry, run.summary)
    for row in printed.to_dict("records"):
        found = ours.get((row["group"], row["statistic"], 0 if math.isnan(row["s"]) else row["s"]))
        for quantity, column in (
            ("value", "value"),
            ("pvalue", "pvalue_below"),
            ("seconds", "seconds"),
        ):
            cell: Row = {**row, "quantity": quantity, "printed": row[column]}
            if run is None or found is None:
                yield cell | {"verdict": NOT_COMPARED, "reason": reason or "Not in this run's grid"}
            else:
                judged = _judge(quantity, row[column], found[quantity], tolerance, run.entry.note)
                yield cell | {"cleaning": run.entry.show, "ours": found[quantity]} | judged


def _shown(entry: Dataset, path: str) -> dict[tuple[str, str, float], Row]:
    summary = read_summary(entry, path).fillna({"s": 0})
    shown = summary[summary.cleaning == entry.show].to_dict("records")
    return {(row["group"], row["statistic"], row["s"]): row for row in shown}


def _judge(quantity: str, printed: float, ours: float, tolerance: float, note: str) -> Row:
    if quantity == "pvalue":
        return {
            "verdict": AGREES if ours < printed else DIFFERS,
            "reason": "Printed as an upper limit",
        }
    relative = {"relative_difference": ours / printed - 1}
    if quantity == "seconds":
        return relative | {"verdict": NOT_COMPARED, "reason": "Other software and hardware"}
    agrees = abs(ours - printed) <= _PRINTED_ROUNDING + tolerance * printed
    return relative | {"verdict": AGREES if agrees else DIFFERS, "reason": note}
