"""The settings of each check. config.yaml holds their values."""

from typing import NamedTuple

from rareindep.study.simulation.designs import Design


class Common(NamedTuple):
    """What the checks take from the seed and the simulations' settings."""

    designs: dict[str, Design]
    alpha: float
    precision: str
    seed: int


class Size(NamedTuple):
    statistics: list[str]
    n: int
    n1: list[int]
    data: list[str]
    features: int
    levels: list[float]
    relabellings: int


class Centring(NamedTuple):
    statistics: list[str]
    n: int
    n1: list[int]
    replications: int


class Variance(NamedTuple):
    statistics: list[str]
    n: int
    classes: list[list[int]]
    s: list[float]
    features: int
    replications: int
    reference: int


class Power(NamedTuple):
    statistics: list[str]
    n: int
    n1: list[int]
    s: list[float]
    replications: int
    reference: int


class LocalPower(NamedTuple):
    statistics: list[str]
    n1: list[int]
    s: float
    shift: float
    delta0: list[float]
    replications: int
    reference: int


class SeveralClasses(NamedTuple):
    statistics: list[str]
    n: int
    classes: list[list[int]]
    s: float
    shifts: list[float]
    n_resamples: int
    replications: int


CheckOptions = Size | Centring | Variance | Power | LocalPower | SeveralClasses

OPTIONS: dict[str, type[CheckOptions]] = {
    "size": Size,
    "centring": Centring,
    "variance": Variance,
    "power": Power,
    "local_power": LocalPower,
    "classes": SeveralClasses,
}
