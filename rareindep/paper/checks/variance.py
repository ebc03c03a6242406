"""The variances of theorems 1, 3 and 5 and corollary 2 against simulated ones.

xi stands for the null variances of the kernel's projections (equation 2.5), from which the theorems
predict the statistic's variance.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from rareindep.paper.checks.options import Check, Rows, Variance
from rareindep.paper.harness import Harness
from rareindep.statistics import pooling, resolve
from rareindep.statistics.base import Projections, Statistic
from rareindep.statistics.imbalanced_kendall import ImbalancedKendall, sum_of_mean_signs
from rareindep.statistics.permutation_tests import Context


def replications(check: Check[Variance], seed: int, numbers: range) -> Rows:
    """Compute RIT's statistic, and BIT's at each s, on normal rows under the null.

    Each row also has the predicted variance. The summary takes the variance of the values. In one
    replication, every entry of `classes` labels the same rows.
    """
    options = check.options
    statistic = resolve(check.statistic)
    p = min(options.features, check.design.features)  # A first-order design has one feature.
    s_values = [None, *options.s]  # None is RIT.

    rng = check.input_stream("reference")
    reference = rng.standard_normal((options.reference, p))
    xi = pooling.estimate_projections(statistic, reference, Context(rng=rng))

    predicted = {
        (tuple(sizes), s): _predicted_variance(statistic, xi, sizes, s)
        for sizes, s in itertools.product(options.classes, s_values)
    }

    for number in numbers:
        rng = check.stream(seed, number)
        x = rng.standard_normal((options.n, p))
        harness = Harness(x, [check.statistic], rng, check.precision)

        for (sizes, s), variance in predicted.items():
            # The rare classes are the first rows, one class after another.
            class_ends = np.cumsum(sizes)
            classes = np.split(np.arange(sum(sizes)), class_ends[:-1])
            rows = harness.draw_rows(classes, s, rng)

            # The test of T_m costs ten times as much as T_m, and only the statistic is needed.
            if isinstance(statistic, ImbalancedKendall):
                values = x[:, 0] if rows is None else x[rows, 0]
                estimate = sum_of_mean_signs(values, classes, statistic.m, rng)
            else:
                (test,) = harness.permutation_tests(classes, rows)
                estimate = test.estimate

            cell = {"classes": " + ".join(map(str, sizes)), "s": s or np.nan}
            yield check.row(number, estimate, np.nan, **cell, predicted=variance)


def _predicted_variance(
    statistic: Statistic, xi: Projections, sizes: Sequence[int], s: float | None
) -> float:
    """Compute the asymptotic null variance of the sum of the statistics of K rare classes.

    Each class adds its own variance. All are compared with the same controls, so each of the
    K (K - 1) ordered pairs of classes adds the controls' part as a covariance.
    """
    # RIT's theorems let the controls outnumber the cases without limit.
    n0 = s * max(sizes) if s else math.inf

    def variance(n1: float) -> float:
        return xi.variance(statistic.order or 1, statistic.m0, statistic.m1, n0, n1)

    n_pairs = len(sizes) * (len(sizes) - 1)
    controls_part = variance(n1=math.inf)
    return sum(variance(n1) for n1 in sizes) + n_pairs * controls_part
