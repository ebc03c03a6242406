"""From replications to the summary of each simulation, and the key of a rate in the tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rareindep.study.config.studies import Study
from rareindep.study.frames import write_frame
from rareindep.study.simulation.summarise import (
    RATE_COLUMNS,
    cell_columns,
    read_replications,
    rejection_rates,
    write_study_summary,
)

# The columns that name a cell of tables 2, 3 and 6.
CELL = ["study", "statistic", "example", "hypothesis", "n", "n1", "n1s"]


def summarise(
    name: str, chunks: Sequence[str], alpha: float, output: str, study: Study | None = None
) -> None:
    """Write a summary with a row for each cell, from the files of its replications.

    `name` is the summary's, such as `simulations`, or `studies/mine` for a user's `study`.
    """
    replications = read_replications(chunks)
    if study:
        write_study_summary(study, replications, output)
        return

    cell = cell_columns(replications)
    match name:
        case "simulations":
            rates = rejection_rates(replications, CELL, alpha)
            rates = rates.sort_values(CELL, na_position="first")  # RIT, with no n1s, comes first.
            summary = rates[CELL + RATE_COLUMNS].astype({"n1s": "Int64"})
        case "introduction":
            cell = ["statistic", "scenario", "n", "n1"]
            summary = rejection_rates(replications, cell, alpha).sort_values(cell)
        case "extensions/size":
            summary = replications  # Its job has already counted all permutations.
        case "extensions/variance":
            values = replications.groupby(cell, dropna=False, sort=False).value
            summary = values.agg(
                simulated="var", se=_standard_error_of_variance, replications="size"
            ).reset_index()
        case "extensions/centring":
            rates = rejection_rates(replications, cell, alpha)
            rates = rates.rename(columns={"value": "mean", "value_se": "mean_se"})
            summary = rates[[*cell, "mean", *RATE_COLUMNS, "mean_se"]]
        case _:
            summary = rejection_rates(replications, cell, alpha)[cell + RATE_COLUMNS]

    write_frame(summary, output)


def _standard_error_of_variance(values: pd.Series) -> float:
    """Estimate the standard error of a sample variance, which is a mean of squared deviations."""
    squared_deviations = (values - values.mean()) ** 2
    return float(np.std(squared_deviations) / np.sqrt(len(values)))


def rate_key(cell: Mapping[Any, Any]) -> str:
    """Name a rate of tables 2, 3 and 6, as in first_order/kendall/eg1/power/n1=50/n1s=2000.

    `cell` has the columns of `CELL`. Its n1s is 0 or NaN where all controls are used.
    """
    test = f"{cell['study']}/{cell['statistic']}/eg{cell['example']:.0f}/{cell['hypothesis']}"
    if cell["study"] == "classical":
        return f"{test}/n={cell['n']:.0f}/n1={cell['n1']:.0f}"

    controls = f"n1s={cell['n1s']:.0f}" if cell["n1s"] > 0 else "rit"
    return f"{test}/n1={cell['n1']:.0f}/{controls}"
