"""Test one simulated sample many times: with several statistics, labellings and subsets of rows.

The harness computes what `rit` and `bit` do, with the library's own statistics and p-values. It
leaves out their checks of a user's input, and does the work that needs no labels only once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rareindep.base.arrays import Floats, Indices
from rareindep.design.classes import Classes
from rareindep.design.strata import Strata
from rareindep.design.subsampling import Subsampling
from rareindep.engine import Procedure
from rareindep.pairwise.metrics import Angle, Distance
from rareindep.pairwise.shared import SharedRows
from rareindep.statistics import pooling, resolve
from rareindep.statistics.base import Statistic
from rareindep.statistics.energy import EnergyStatistic, PooledDistances
from rareindep.statistics.permutation_tests import Context, PermutationTest, PooledSample
from rareindep.statistics.scores import Kendall, Pearson, pool_scores_together


class Outcome(NamedTuple):
    """What one replication keeps of one test."""

    value: float
    pvalue: float


class Harness:
    """The rows `x`, of shape (n, p), prepared for the statistics of these `names`.

    `precision` is that of a shared pass over the pairs, and `method` is the p-value's. Every
    argument called `rows` lists, in order, the rows to test: all cases and some controls. None
    stands for all rows.
    """

    def __init__(
        self,
        x: Floats,
        names: Sequence[str],
        rng: np.random.Generator,
        precision: str = "float64",
        method: str = "normal",
    ) -> None:
        self.x = x
        self._context = Context(rng=rng)
        self._statistics = [resolve(name) for name in names]
        self._procedures = [
            Procedure(statistic, self._context, method=method) for statistic in self._statistics
        ]
        self._shared_rows = _shared_rows(x, self._statistics, precision)
        self._pooled_all_rows: Sequence[PooledSample] = []  # It is filled when first needed.

    def test(
        self, cases: Indices, rows: Indices | None = None, classical: bool = False
    ) -> list[Outcome]:
        """Compute each statistic and its p-value: RIT's on these rows, or the classical test's."""
        tests = self.permutation_tests([cases], rows)

        outcomes = []
        for procedure, test in zip(self._procedures, tests, strict=True):
            if classical:
                value, pvalue = procedure.classical_pvalue(test)
            elif procedure.method == "normal":
                # Judging the limit's accuracy takes longer than the test, and gives only a note.
                value = test.estimate
                pvalue = procedure.normal_pvalue(test)
            else:
                value = test.estimate
                pvalue = procedure.pvalue(test)
            outcomes.append(Outcome(value, pvalue.value))
        return outcomes

    def permutation_tests(
        self, classes: Sequence[Indices], rows: Indices | None = None
    ) -> list[PermutationTest]:
        """Compute each statistic, without its p-value. `classes` has each rare class's rows."""
        if rows is None:
            if not self._pooled_all_rows:
                self._pooled_all_rows = self._pool(None)
            return [pooled.test(classes) for pooled in self._pooled_all_rows]

        positions_in_rows = [np.searchsorted(rows, cases) for cases in classes]
        return [pooled.test(positions_in_rows) for pooled in self._pool(rows)]

    def draw_rows(
        self, classes: Sequence[Indices], s: float | None, rng: np.random.Generator
    ) -> Indices | None:
        """Draw BIT's rows: every case, and about s controls per case. RIT's s is None."""
        if s is None:
            return None

        labels = tuple(range(1, len(classes) + 1))
        labelled = Classes(0, labels, tuple(classes), len(self.x))
        strata = Strata.single(labelled.n, labelled.n_cases)

        # The draw must hold enough controls for the kernel that takes the most.
        m0 = max(statistic.m0 for statistic in self._statistics)
        return Subsampling(s).draw_rows(labelled, strata, m0, rng)

    def sum_tails(self, lengths: Sequence[int], shifted: "Harness | None" = None) -> None:
        """Sum ahead the pairs among the last k rows, for each k in `lengths`.

        The sums are of distances or angles, and are stored for the later tests whose controls are
        those last rows. Nothing is done unless the statistics share a pass over the pairs.

        `shifted` must end with the same rows, all moved by one vector, and gets its sums from the
        same pass. This saves time, and changes no result beyond rounding.
        """
        if self._shared_rows:
            self._shared_rows.sum_tails(lengths, shifted._shared_rows if shifted else None)

    def _pool(self, rows: Indices | None) -> Sequence[PooledSample]:
        """Do the work on these rows that needs no labels, for each statistic."""
        if not self._shared_rows:
            x = self.x if rows is None else self.x[rows]
            return _pool_samples(self._statistics, x, self._context)

        if rows is None:
            rows = np.arange(len(self.x))
        strata = Strata.single(len(rows), 0)
        return [PooledDistances(sums, strata) for sums in self._shared_rows.distance_sums(rows)]


def _pool_samples(
    statistics: Sequence[Statistic], x: Floats, context: Context
) -> Sequence[PooledSample]:
    """Pool the rows of x for each statistic. Pearson and Kendall share one sort."""
    by_value_or_rank = [each for each in statistics if isinstance(each, Pearson | Kendall)]
    if len(by_value_or_rank) == len(statistics):
        return pool_scores_together(by_value_or_rank, x)
    return [pooling.pool_sample(statistic, x, context) for statistic in statistics]


def _shared_rows(x: Floats, statistics: Sequence[Statistic], precision: str) -> SharedRows | None:
    """Prepare one pass over the pairs for all statistics, or return None if they cannot share one.

    They can if all are dcov or ipcov, whose distances and angles come from the same inner
    products. A single feature needs no pass, since it is sorted instead.
    """
    metrics = [
        statistic.metric(x) for statistic in statistics if isinstance(statistic, EnergyStatistic)
    ]
    if x.shape[1] == 1 or len(metrics) < len(statistics):
        return None
    if any(type(metric) not in (Distance, Angle) for metric in metrics):
        return None
    return SharedRows(x, metrics, np.dtype(precision).type)
