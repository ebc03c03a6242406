"""Second-order statistics: twice the unbiased energy statistic of a dissimilarity."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar, Literal

import numpy as np

from rareindep.base.arrays import Floats
from rareindep.errors import InputError, UntestableError
from rareindep.messages import setting
from rareindep.pairwise.metrics import Angle, Distance, Metric
from rareindep.statistics.base import Correlation, Statistic


class EnergyStatistic(Statistic):
    order, m0, m1 = 2, 2, 2

    @abstractmethod
    def metric(self, x: Floats) -> Metric:
        """The dissimilarity, whose parameters may be taken from these pooled rows."""

    def classical(self, value: float, z: float, n: int, n1: int) -> Correlation:
        """The bias-corrected correlation, with the t test of Szekely and Rizzo."""
        return Correlation.from_z(z, n * (n - 3) / 2 - 1)


class DCov(EnergyStatistic):
    """T_dcov: the rescaled distance covariance."""

    name, title, symbol = "dcov", "Distance covariance", r"\mathrm{dcov}"

    def metric(self, x: Floats) -> Metric:
        return Distance()


class DCovByColumn(DCov):
    """A test of each column on its own, as a screen asks for in a plain design with two classes."""

    single_feature = takes_sparse = True


@dataclass(frozen=True)
class IPCov(EnergyStatistic):
    r"""The improved projection covariance: dcov with an angle in place of the distance.

    The angle is bounded, so outliers weigh little. It changes with location and scale, so
    standardise first.

    Parameters
    ----------
    c : float or "median", default 1
        The constant below. "median" takes the median of the rows' squared norms.

    Raises
    ------
    ValueError
        If `c` is not positive.

    Notes
    -----
    .. math:: d(a, b) = \arccos \frac{c + a^T b}{\sqrt{(c + a^T a)(c + b^T b)}}

    References
    ----------
    D. Huang, L. Wang and L. Zhu, "Do more observations bring more information in rare events?",
    section 2.3.

    Examples
    --------
    >>> import rareindep as ri
    >>> round(ri.rit([-1, -1, 1, 1], [0, 0, 1, 1], ri.IPCov(c=1.0)).statistic, 6)  # 2 pi
    6.283185
    """

    c: float | Literal["median"] = 1.0

    name: ClassVar[str] = "ipcov"
    title: ClassVar[str] = "Projection covariance"
    symbol: ClassVar[str] = r"\mathrm{IPcov}"

    def __post_init__(self) -> None:
        if self.c != "median" and not (isinstance(self.c, Real) and 0 < float(self.c) < math.inf):
            raise ValueError(f'c must be a positive number or "median", not {self.c!r}.')

    def describe(self) -> str:
        return self.name if self.c == 1 else f"{self.name}(c={self.c})"

    def metric(self, x: Floats) -> Metric:
        squared_norms = np.einsum("ij,ij->i", x, x)
        if not np.isfinite(squared_norms.max()):
            raise InputError(
                "x is too large to square for ipcov; pass ", setting("standardize", True), "."
            )
        c = float(np.median(squared_norms) if self.c == "median" else self.c)
        if c == 0:
            raise UntestableError('c="median" is 0, as most rows are all zero; give c a number.')
        return Angle(c)
