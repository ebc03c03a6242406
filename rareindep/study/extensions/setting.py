"""What each check is given."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from rareindep.study.simulation.designs import Design
from rareindep.study.streams import stream

Rows = Iterator[dict[str, Any]]
Options = TypeVar("Options")


@dataclass(frozen=True)
class Setting(Generic[Options]):
    """`design` is the paper's, for the statistic's order."""

    check: str
    statistic: str
    options: Options
    design: Design
    alpha: float
    precision: str
    seed: int

    def stream(self, *key: str | int | float | None) -> np.random.Generator:
        return stream(self.seed, self.check, self.statistic, *key)

    def streams(self, count: int, *key: str | int | float | None) -> Iterator[np.random.Generator]:
        """One for each of `count` replications."""
        return (self.stream(*key, k) for k in range(count))

    def rate(self, pvalues: Sequence[float]) -> dict[str, float]:
        rate = float(np.mean(np.array(pvalues) <= self.alpha))
        return {
            "replications": len(pvalues),
            "rate": rate,
            "se": standard_error(rate, len(pvalues)),
        }


def standard_error(rate: float, count: int) -> float:
    return math.sqrt(rate * (1 - rate) / count)
