"""First-order statistics: each row has a score, and T is the cases' mean less the controls'."""

import math
from collections.abc import Callable
from typing import ClassVar

from rareindep.base.arrays import Floats
from rareindep.statistics.base import Correlation, Statistic


class ScoreStatistic(Statistic):
    """A row's score is its value, unless a subclass has a method `scores(self, values)`.

    That method gets one feature's values in rows that are compared with each other, and gives a
    score for each. With `by_rank`, a score is then replaced by the share of smaller scores less the
    share of larger ones.
    """

    single_feature: ClassVar[bool] = True
    takes_sparse: ClassVar[bool] = True
    by_rank: ClassVar[bool] = False
    scores: ClassVar[Callable[..., Floats] | None] = None
    order, m0, m1 = 1, 1, 1


class Pearson(ScoreStatistic):
    """T_r: the cases' mean less the controls' mean."""

    name, title, symbol = "pearson", "Pearson", "r"

    def classical(self, value: float, z: float, n: int, n1: int) -> Correlation:
        return Correlation.from_z(z, n - 2)


class Kendall(ScoreStatistic):
    """T_tau: the mean sign of case minus control. Spearman's statistic is the same test."""

    name, title, symbol = "kendall", "Kendall", r"\tau"
    by_rank = True

    def needs_scaling(self, standardize: bool | str) -> bool:
        return False

    def classical(self, value: float, z: float, n: int, n1: int) -> Correlation:
        """Tau-a, as in equation 2.2, with the normal test whose variance allows for ties."""
        return Correlation(value * (2 * n1 * (n - n1) / (n * (n - 1))), math.inf)
