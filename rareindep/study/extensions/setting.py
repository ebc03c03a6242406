"""What each check is given."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rareindep.study.simulation.designs import Design
from rareindep.study.streams import stream

Rows = Iterator[dict[str, Any]]


@dataclass(frozen=True)
class Setting:
    """`design` is the paper's, for the statistic's order."""

    check: str
    statistic: str
    options: Mapping[str, Any]
    design: Design
    alpha: float
    seed: int

    def stream(self, *key: str | int | float | None) -> np.random.Generator:
        return stream(self.seed, self.check, self.statistic, *key)

    def replications(self, *key: str | int | float | None) -> Iterator[np.random.Generator]:
        return (self.stream(*key, k) for k in range(self.options["replications"]))

    def rate(self, pvalues: Sequence[float]) -> dict[str, float]:
        rate = float(np.mean(np.array(pvalues) <= self.alpha))
        return {
            "replications": len(pvalues),
            "rate": rate,
            "se": standard_error(rate, len(pvalues)),
        }


def standard_error(rate: float, count: int) -> float:
    return math.sqrt(rate * (1 - rate) / count)
