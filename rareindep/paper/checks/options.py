"""The settings of each check, whose values are under `extensions` in config.yaml.

`reference` is the number of rows in a separate sample, from which a prediction is estimated.
Each entry of `classes` lists the sizes of the rare classes. T_m is the imbalanced Kendall statistic
of section 2.3: the mean sign of a case minus the mean of m controls.
"""

from collections.abc import Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from rareindep.paper.examples import ShiftDesign
from rareindep.study.streams import INPUT_SEED, stream

Rows = Iterator[dict[str, Any]]
Options = TypeVar("Options")


class Check(NamedTuple, Generic[Options]):
    """One check of one statistic. `design` is the paper's, for the statistic's order."""

    name: str
    statistic: str
    options: Options
    design: ShiftDesign
    alpha: float
    precision: str

    def stream(self, seed: int, *key: str | int | float | None) -> np.random.Generator:
        """Make the random generator that belongs to this check, this statistic and `key`."""
        return stream(seed, self.name, self.statistic, *key)

    def input_stream(self, key: str) -> np.random.Generator:
        """Make the generator of a sample that is an input of this check, the same for any seed."""
        return self.stream(INPUT_SEED, key)

    def row(self, number: int, value: float, pvalue: float, **cell: Any) -> dict[str, Any]:
        """Make the row of the replications' file for one test in replication `number`.

        `value` is the statistic. `cell` has the settings that the summary groups by, such as n1.
        """
        outcome = {"replication": number, "value": value, "pvalue": pvalue}
        return {"statistic": self.statistic} | cell | outcome


class Size(NamedTuple):
    """The size of each p-value method, over `relabellings` permutations of each kind of `data`."""

    statistics: list[str]
    n: int
    n1: list[int]
    data: list[str]
    features: int
    levels: list[float]
    relabellings: int


class Centring(NamedTuple):
    """The size of T_m on skewed data, with and without its null mean taken off."""

    statistics: list[str]
    n: int
    n1: list[int]
    replications: int


class Variance(NamedTuple):
    """The statistic's null variance, simulated and predicted."""

    statistics: list[str]
    n: int
    classes: list[list[int]]
    s: list[float]
    features: int
    replications: int
    reference: int


class Power(NamedTuple):
    """The power on example 1, simulated and predicted, for RIT and at each s."""

    statistics: list[str]
    n: int
    n1: list[int]
    s: list[float]
    replications: int
    reference: int


class LocalPower(NamedTuple):
    """BIT's power when a share delta0 / sqrt(n1) of the cases is moved by `shift`."""

    statistics: list[str]
    n1: list[int]
    s: float
    shift: float
    delta0: list[float]
    replications: int
    reference: int


class SeveralClasses(NamedTuple):
    """The test of several rare classes, which move in opposite directions by each of `shifts`."""

    statistics: list[str]
    n: int
    classes: list[list[int]]
    s: float
    shifts: list[float]
    n_resamples: int
    replications: int


CheckOptions = Size | Centring | Variance | Power | LocalPower | SeveralClasses

# By their names under `extensions` in the config.
OPTIONS: dict[str, type[CheckOptions]] = {
    "size": Size,
    "centring": Centring,
    "variance": Variance,
    "power": Power,
    "local_power": LocalPower,
    "classes": SeveralClasses,
}
