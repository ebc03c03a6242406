"""From replications to rejection rates with their Monte Carlo standard errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rareindep.base.spreadsheet_text import write_tsv
from rareindep.study.config.studies import Study
from rareindep.study.frames import read_frame

# These columns change from one replication to the next. Every other column names the cell.
_REPLICATION_COLUMNS = ("replication", "value", "pvalue")

RATE_COLUMNS = ["replications", "rate", "se"]


def read_replications(chunks: Sequence[str]) -> pd.DataFrame:
    """Read the chunks' files into one table, with a row for each test of each replication."""
    frames = [read_frame(chunk) for chunk in chunks]
    return pd.concat(frames, ignore_index=True)


def cell_columns(runs: pd.DataFrame) -> list[str]:
    """List the columns of the replications that say which cell a row belongs to."""
    return [str(column) for column in runs if column not in _REPLICATION_COLUMNS]


def standard_error(rate: Any, count: Any) -> Any:
    """Compute the binomial standard error of a rate over `count` independent replications."""
    return np.sqrt(rate * (1 - rate) / count)


def rejection_rates(runs: pd.DataFrame, cell: list[str], alpha: float) -> pd.DataFrame:
    """Compute each cell's share of p-values that are at most alpha, and its mean statistic.

    Parameters
    ----------
    runs
        A row for each test of each replication, with its `value` and its `pvalue`.
    cell
        The columns that say which cell a row belongs to.

    Returns
    -------
    A row for each cell, in the order in which they first appear. After the `cell` columns come
    `replications`, `rate` and its standard error `se`, and the mean `value` with its `value_se`.
    """
    # The rejections go by the name `rate`, which no parameter of a study may have.
    runs = runs.assign(rate=runs["pvalue"] <= alpha)

    # RIT's rows have a missing s, and must not be dropped for it.
    by_cell = runs.groupby(cell, dropna=False, sort=False)
    summary = by_cell.agg(
        replications=("rate", "size"),
        rate=("rate", "mean"),
        value=("value", "mean"),
        value_se=("value", "sem"),
    )

    summary.insert(2, "se", standard_error(summary.rate, summary.replications))
    return summary.reset_index()


def write_study_summary(study: Study, runs: pd.DataFrame, output: str) -> None:
    """Write a study's rates, and the mean and standard deviation of each statistic."""
    cell = cell_columns(runs)
    summary = rejection_rates(runs, cell, study.alpha)[cell + RATE_COLUMNS]

    # One replication without a statistic leaves no mean, rather than that of the others.
    values = runs.groupby(cell, dropna=False, sort=False)["value"]
    is_complete = (values.count() == values.size()).to_numpy()
    mean_column, sd_column = study.moment_columns
    summary[mean_column] = np.where(is_complete, values.mean(), np.nan)
    summary[sd_column] = np.where(is_complete, values.std(), np.nan)
    if study.is_synthetic and "data" not in study.parameters:
        summary["data"] = "synthetic"

    # The parameters and s are spelt as in the config, and so as in the keys: 5 and not 5.0.
    spelt = study.with_parameters(summary)[list(summary)]
    spelt["s"] = pd.Series([None, *study.s] * (len(spelt) // (len(study.s) + 1)), dtype=object)
    write_tsv(spelt, output)
