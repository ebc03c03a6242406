"""The numbers of the paper's simulations and of its comparison, each under a key.

A manuscript prints one by its key, through the macro in numbers.tex.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from rareindep.paper.comparison import AGREES, DIFFERS, KNOWN
from rareindep.paper.results import PaperResults
from rareindep.paper.summaries import rate_key
from rareindep.study.changes.error_models import TIME, ErrorModel, NumberKind, derived_from
from rareindep.study.report.keys import draw_key
from rareindep.study.report.numbers import (
    Number,
    binomial_error,
    count_number,
    dataset_numbers,
    rate_number,
    study_numbers,
    value_number,
)

# The columns of the other summaries that hold results. The rest name the cell.
_MEASURED = {
    "rate": "Rejection rate",
    "se": "Standard error",
    "value": "Mean correlation",
    "value_se": "Standard error of the mean correlation",
    "seconds": "Seconds",
    "mean": "Mean of the statistic",
    "mean_se": "Standard error of the mean of the statistic",
    "predicted": "Predicted value",
    "simulated": "Simulated variance",
    "pvalue_ratio": "p-value over the true one",
}

# These columns are no part of a cell's name. The statistic comes first in a key, by itself.
_NOT_IN_KEYS = ("statistic", "replications", "relabellings", "processor")

# A prediction for dcov or ipcov takes eigenvalues in single precision, which has seven digits.
_SINGLE_PRECISION_ERROR = 1e-5

# A size is searched for on a grid of ranks that are 4% apart, with p-values that may have
# an error of 5% (pvalues/auto.py). Both add to its binomial error.
_SIZE_SEARCH_ERROR = 0.05


def all_numbers(results: PaperResults) -> list[Number]:
    """Gather the numbers of every result that the folder holds, the user's own among them."""
    numbers: list[Number] = []

    rates = results.summary("simulations")
    if rates is not None:
        numbers += _table_numbers(rates)

    checks = [f"extensions/{check}" for check in results.settings.extensions]
    for name in ("introduction", "timing", *checks):
        summary = results.summary(name)
        if summary is not None:
            numbers += _summary_numbers(name, summary)

    numbers += study_numbers(results)
    numbers += dataset_numbers(results)
    if results.concern_the_paper:
        numbers += _verdict_counts(results.comparison)
    return numbers


def _table_numbers(rates: pd.DataFrame) -> Iterator[Number]:
    """Yield each rate of tables 2, 3 and 6, with its standard error.

    `rates` is summary/simulations.tsv. Its n1s is the number of controls that BIT aims at, and is
    missing where all are used.
    """
    yield count_number("simulations/replications", rates.replications.min(), "Behind each rate")

    for cell in rates.to_dict("records"):
        if cell["study"] == "classical":
            test = "classical test"
        elif cell["n1s"] > 0:
            test = f"BIT with n1 s = {cell['n1s']:.0f}"
        else:
            test = "RIT"

        key = rate_key(cell)
        meaning = (
            f"{cell['hypothesis']} of {cell['statistic']}, {test}, "
            f"example {cell['example']}, n = {cell['n']}, n1 = {cell['n1']}"
        )
        yield rate_number(key, cell["rate"], f"Empirical {meaning}", binomial_error(cell))

        meaning = f"Standard error of the {meaning}"
        yield rate_number(f"{key}/se", cell["se"], meaning, derived_from(key))


def _summary_numbers(name: str, summary: pd.DataFrame) -> Iterator[Number]:
    """Yield each result in a summary, under a key such as timing/dcov/p=50/.../rit/seconds."""
    columns = [str(column) for column in summary]
    result_columns = [column for column in columns if column in _MEASURED]
    cell_columns = [column for column in columns if column not in (*_MEASURED, *_NOT_IN_KEYS)]

    # Beside a rate, the standard error is that rate's, and is rounded as it is.
    rate_columns = ("rate", "se") if "rate" in columns else ()

    for row in summary.to_dict("records"):
        cell = [row["statistic"], *(_key_part(column, row[column]) for column in cell_columns)]
        stem = "/".join([name, *cell])
        for column in result_columns:
            meaning = f"{_MEASURED[column]}: {name}, {', '.join(cell)}"
            make_number = rate_number if column in rate_columns else value_number
            yield make_number(f"{stem}/{column}", row[column], meaning, _error(stem, column, row))


def _error(stem: str, column: str, row: Mapping[Any, Any]) -> ErrorModel:
    """Model how far one of the `_MEASURED` columns of a summary's row moves with the seed.

    `stem` is how the keys of that row's numbers start.
    """
    match column:
        case "seconds":
            return TIME
        case "predicted":  # Its reference sample is the same for every seed.
            return ErrorModel(NumberKind.VALUE, _SINGLE_PRECISION_ERROR * abs(row[column]))
        case "rate" if "relabellings" in row:
            return ErrorModel(
                NumberKind.VALUE, math.hypot(row["se"], _SIZE_SEARCH_ERROR * row["rate"])
            )
        case "rate":
            return binomial_error(row)
        case "value" | "mean":
            return ErrorModel(NumberKind.VALUE, row[f"{column}_se"], row["replications"])
        case "simulated":
            return ErrorModel(NumberKind.VALUE, row["se"], row["replications"])
        case "value_se" | "mean_se":
            return derived_from(f"{stem}/{column.removesuffix('_se')}")
        case _:
            return derived_from(f"{stem}/rate" if "rate" in row else f"{stem}/simulated")


def _key_part(column: str, value: Any) -> str:
    """Spell one of a cell's settings for a key, without spaces, as in n=200 or classes=50+15."""
    if column == "s":
        return draw_key(value)
    if isinstance(value, str):
        without_spaces = value.replace(" + ", "+").replace(" ", "_")
        return f"{column}={without_spaces}"
    return f"{column}={value:.12g}"


def _verdict_counts(comparison: pd.DataFrame) -> Iterator[Number]:
    """Yield how many printed numbers agree, differ, and differ for a known reason."""
    for verdict in (AGREES, DIFFERS, KNOWN):
        key = f"comparison/{verdict.replace(' ', '_')}"
        count = (comparison.verdict == verdict).sum()
        meaning = f"Printed numbers of tables 2 to 6 with the verdict: {verdict}"
        yield count_number(key, count, meaning, ErrorModel(NumberKind.COUNT, follows="*"))
