"""The replications behind figure 1 and tables 2, 3 and 6.

Each function yields a row for every test that it runs, with the statistic and the p-value.
summaries.py turns those rows into rejection rates.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from rareindep.paper.checks import classes, power, size, variance
from rareindep.paper.checks.options import Check
from rareindep.paper.examples import GENERATORS
from rareindep.paper.grid import Introduction, PaperStudy
from rareindep.paper.harness import Harness, Outcome
from rareindep.paper.shared_passes import shared_samples
from rareindep.study.config.studies import RESAMPLE
from rareindep.study.simulation import cells
from rareindep.study.simulation.replicate import Replications
from rareindep.study.simulation.resample import Resampler
from rareindep.study.streams import stream

Row = dict[str, Any]

# By their names under `extensions` in the config.
_CHECKS: dict[str, Replications] = {
    "size": size.by_method,
    "centring": size.centring,
    "variance": variance.replications,
    "power": power.over_s,
    "local_power": power.local,
    "classes": classes.replications,
}


def replications(
    batch: Any, seed: int, numbers: range, resampler: Resampler | None = None
) -> Iterator[Row]:
    """Run these replications of any batch: the paper's, a check's or a cell of a user's study."""
    if isinstance(batch, PaperStudy):
        return table_replications(batch, seed, numbers)
    if isinstance(batch, Introduction):
        return figure_1_replications(batch, seed, numbers)
    if isinstance(batch, Check):
        return _CHECKS[batch.name](batch, seed, numbers)

    generators = {RESAMPLE: resampler.resample} if resampler else GENERATORS
    return cells.replications(batch, seed, numbers, generators)


def table_replications(study: PaperStudy, seed: int, numbers: range) -> Iterator[Row]:
    """Run study 1 (table 2) or study 2 (tables 3 and 6) of section 3.1, for one order."""
    is_classical = study.name == "classical"
    distinct_n = dict.fromkeys(n for n, _ in study.sizes)

    for replication, n in itertools.product(numbers, distinct_n):
        for sample in shared_samples(study, seed, n, replication):
            outcomes = sample.harness.test(sample.cases, sample.rows, classical=is_classical)
            cell = {"study": study.name} | sample.cell
            yield from _rows(cell, replication, study.statistics, outcomes)


def figure_1_replications(settings: Introduction, seed: int, numbers: range) -> Iterator[Row]:
    """Run the classical tests as n grows, with a fixed share or a fixed number of shifted cases."""
    for replication, n in itertools.product(numbers, settings.n):
        n1_by_scenario = {
            "fixed share": round(settings.fixed_share * n),
            "fixed n1": settings.fixed_n1,
        }
        for scenario, n1 in n1_by_scenario.items():
            rng = stream(seed, "introduction", scenario, n, replication)
            cases = np.arange(n1)
            x = rng.standard_normal((n, 1))
            x[cases] += settings.shift

            outcomes = Harness(x, settings.statistics, rng).test(cases, classical=True)
            cell = {"scenario": scenario, "n": n, "n1": n1}
            yield from _rows(cell, replication, settings.statistics, outcomes)


def _rows(
    cell: Row, replication: int, statistics: list[str], outcomes: list[Outcome]
) -> Iterator[Row]:
    """Yield a row of the replications' file for each statistic's outcome in this cell."""
    for statistic, outcome in zip(statistics, outcomes, strict=True):
        yield cell | {
            "statistic": statistic,
            "replication": replication,
            "value": outcome.value,
            "pvalue": outcome.pvalue,
        }
