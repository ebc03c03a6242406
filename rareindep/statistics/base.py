"""What every statistic declares. `forms` turns a statistic and a design into a test."""

import math
from abc import ABC
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from rareindep.errors import InputError


@dataclass(frozen=True)
class Projections:
    """Null variances xi_{a,b} of a kernel's projections on a controls and b cases."""

    xi01: float = 0.0
    xi10: float = 0.0
    xi02: float = 0.0
    xi11: float = 0.0
    xi20: float = 0.0
    mean: float = 0.0  # the kernel's own, which the paper takes to be 0

    def variance(self, order: int, m0: int, m1: int, n0: float, n1: float) -> float:
        """The asymptotic variance of T by theorem 3, and by theorem 1 where n0 is infinite."""
        if order == 1:
            return m1**2 * self.xi01 / n1 + m0**2 * self.xi10 / n0
        return (
            (m1 * (m1 - 1) / n1) ** 2 * self.xi02 / 2
            + (m0 * m1) ** 2 * self.xi11 / (n0 * n1)
            + (m0 * (m0 - 1) / n0) ** 2 * self.xi20 / 2
        )


class Correlation(NamedTuple):
    """A classical statistic, and the degrees of freedom of its t test (infinite: a normal test)."""

    value: float
    degrees: float

    @classmethod
    def from_z(cls, z: float, degrees: float) -> "Correlation":
        """Its permutation variance is 1 / (degrees + 1), so its z gives it back."""
        return cls(max(-1.0, min(1.0, z / math.sqrt(degrees + 1))), degrees)


class Statistic(ABC):
    """A kernel of `m0` controls and `m1` cases. `symbol` is its subscript in LaTeX."""

    name: ClassVar[str]
    title: ClassVar[str]
    symbol: ClassVar[str]
    single_feature: ClassVar[bool] = False
    takes_sparse: ClassVar[bool] = False
    order: int | None
    m0: int
    m1: int

    def describe(self) -> str:
        return self.name

    def needs_scaling(self, standardize: bool | str) -> bool:
        """Not where it changes nothing, and could only round tiny values into false ties."""
        return bool(standardize)

    def classical(self, value: float, z: float, n: int, n1: int) -> Correlation:
        """The unscaled correlation, from T and its z on n rows with n1 cases."""
        raise InputError(f"{self.name} has no classical counterpart.")
