"""One run's numbers and provenance, read from the files of any release that has numbers.tsv."""

import csv
import io
import math
import re
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, NamedTuple

from rareindep.study import store
from rareindep.study.changes.error_models import (
    TIME,
    ErrorModel,
    NumberKind,
    bit_statistic_error,
    derived_from,
    rough_log_pvalue_error,
    tie_error,
)

NUMBERS = "summary/numbers.tsv"
PROVENANCE = "provenance.json"

_COUNT = re.compile(r"\d+")
_BIT_TEST = re.compile(r".*/s=[^/]+")


class StoredNumber(NamedTuple):
    """A number's digits and its error. It stays text, since a p-value may be below any float."""

    text: str
    error: ErrorModel

    @property
    def value(self) -> float:
        return float(self.text)

    @property
    def logarithm(self) -> float:
        return float(Decimal(self.text).ln())


class Snapshot(NamedTuple):
    """A run's numbers by their keys, and its provenance, which is empty if there is none."""

    numbers: dict[str, StoredNumber]
    provenance: dict[str, Any]


def read_snapshot(path: Path) -> Snapshot:
    """Read a results folder, or a numbers.tsv and the provenance of the folder that it lies in."""
    file = path / NUMBERS if path.is_dir() else path
    if not path.exists():
        raise ValueError(f"{path} does not exist.")
    if not file.is_file():
        raise ValueError(
            f"{path} has no {NUMBERS}. Run the workflow there first, with release 0.3.0 or a "
            "later one. The demo's results are in results/demo."
        )

    try:
        numbers = parse_numbers(file.read_bytes().decode("utf-8-sig"))
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{file} is not a whole numbers.tsv: {error}.") from None

    # A copy under another name may be from an earlier run than the provenance near it.
    provenance_file = file.resolve().parent.parent / PROVENANCE
    has_provenance = file.resolve().match(NUMBERS) and provenance_file.is_file()
    return Snapshot(numbers, store.read_json(provenance_file) if has_provenance else {})


def parse_numbers(text: str) -> dict[str, StoredNumber]:
    """Read the text of a numbers.tsv, and refuse any line that is not a number under a new key."""
    reader = csv.DictReader(io.StringIO(text, newline=""), delimiter="\t")
    columns = set(reader.fieldnames or ())
    if not {"key", "value"} <= columns:
        raise ValueError("its first line must name the columns key and value, with tabs between")
    if not text.endswith(("\n", "\r")):
        raise ValueError("its last line is cut")

    rows: dict[str, dict[str, str]] = {}
    for row in reader:
        key = row["key"]
        if None in row or None in row.values():
            raise ValueError(f"line {reader.line_num} does not have {len(columns)} cells")
        if not _is_number(row["value"]):
            raise ValueError(f"line {reader.line_num} has {row['value']!r} for a number")
        if key in rows and rows[key]["value"] != row["value"]:
            raise ValueError(f"the key {key} has two values")
        rows[key] = row

    if set(ErrorModel._fields) <= columns:
        return {key: StoredNumber(row["value"], _stored_error(row)) for key, row in rows.items()}

    texts = {key: row["value"] for key, row in rows.items()}
    return {key: StoredNumber(texts[key], _error_from_key(key, texts)) for key in texts}


def _is_number(text: str) -> bool:
    try:
        return not Decimal(text).is_nan()
    except InvalidOperation:
        return False


def _stored_error(row: Mapping[str, str]) -> ErrorModel:
    """Read a row's last four columns, in which an empty cell stands for 0."""
    return ErrorModel(
        kind=NumberKind(row["kind"]),
        se=float(row["se"] or 0),
        replications=round(float(row["replications"] or 0)),
        follows=row["follows"],
    )


# Release 0.3.0 stored no errors. Those of its numbers are worked out from their keys.


def _error_from_key(key: str, texts: Mapping[str, str]) -> ErrorModel:
    """Model a number by the last part of its key. `texts` has all numbers of its file."""
    stem, _, quantity = key.rpartition("/")

    def neighbour(name: str) -> float:
        return float(texts.get(f"{stem}/{name}", "nan"))

    if quantity in ("seconds", "time_ratio"):
        return TIME
    if f"{key}/se" in texts:  # A rate of tables 2, 3 and 6 has no last part of its own.
        return _rate_error(key, float(texts[f"{key}/se"]), texts)
    if f"{stem}/statistic" in texts:
        return _error_in_a_test(stem, quantity, texts)

    match quantity:
        case "rate":
            return _rate_error(key, neighbour("se"), texts)
        case "value":
            return ErrorModel(NumberKind.VALUE, neighbour("value_se"))
        case "simulated":
            return ErrorModel(NumberKind.VALUE, neighbour("se"))
        case "value_se":
            return derived_from(f"{stem}/value")
        case "se" | "mean" | "pvalue_ratio":
            estimates = [stem, f"{stem}/rate", f"{stem}/simulated"]
            return derived_from(next((name for name in estimates if name in texts), ""))
        case "found":
            return ErrorModel(NumberKind.COUNT, follows=f"{stem}/*")

    if stem == "comparison":
        return ErrorModel(NumberKind.COUNT, follows="*")
    return ErrorModel(NumberKind.COUNT if _COUNT.fullmatch(texts[key]) else NumberKind.VALUE)


def _rate_error(key: str, se: float, texts: Mapping[str, str]) -> ErrorModel:
    """Model a rate, and find its number of replications from se^2 = rate (1 - rate) / number."""
    rate = float(texts[key])
    if se > 0:
        return ErrorModel(NumberKind.RATE, se, round(rate * (1 - rate) / se**2))

    # A rate of 0 or 1 tells nothing of that number. The checks of the theory did not store it.
    parts = key.split("/")
    simulation = {"studies": f"studies/{parts[1]}", "extensions": ""}.get(parts[0], "simulations")
    replications = float(texts.get(f"{simulation}/replications", 0))
    return ErrorModel(NumberKind.RATE, 0.0, round(replications))


def _error_in_a_test(test: str, quantity: str, texts: Mapping[str, str]) -> ErrorModel:
    """Model one number of a data set's test, or of a screen's row, whose key is `test`."""
    ci_low = float(texts.get(f"{test}/ci_low", "nan"))
    ci_high = float(texts.get(f"{test}/ci_high", "nan"))
    is_bit = _BIT_TEST.fullmatch(test) is not None
    follows = f"{test}/statistic"

    if quantity == "statistic" and is_bit:
        return bit_statistic_error(ci_low, ci_high, otherwise=f"{test}/cases")
    if quantity == "controls" and is_bit:
        return ErrorModel(
            NumberKind.COUNT, math.sqrt(float(texts[f"{test}/controls"])), follows=follows
        )
    if quantity in ("ci_low", "ci_high"):
        return ErrorModel(NumberKind.VALUE, tie_error((ci_high - ci_low) / 2), follows=follows)
    if quantity in ("pvalue", "adjusted_pvalue"):
        log_pvalue = float(Decimal(texts[f"{test}/{quantity}"]).ln())
        return ErrorModel(NumberKind.PVALUE, rough_log_pvalue_error(log_pvalue), follows=follows)
    return ErrorModel(NumberKind.VALUE if quantity == "statistic" else NumberKind.COUNT)
