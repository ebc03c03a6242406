"""How often a true null is rejected: by each p-value method, and by T_m on skewed data.

T_m is the imbalanced Kendall statistic: the mean sign of a case minus the mean of m controls.
"""

import itertools

import numpy as np
from scipy.special import ndtr

from rareindep.base.arrays import Floats
from rareindep.paper.checks.options import Centring, Check, Rows, Size
from rareindep.paper.checks.permutations import PermutationDistribution
from rareindep.paper.harness import Harness
from rareindep.statistics import pooling, resolve
from rareindep.statistics.permutation_tests import Context
from rareindep.study.simulation.summarise import standard_error


def by_method(check: Check[Size], seed: int, numbers: range) -> Rows:
    """Find the size of the normal limit, of a finer approximation, and of the default method.

    One sample is permuted many times in place of drawing many, so there is a single replication.
    """
    options = check.options
    approximation = "saddlepoint" if resolve(check.statistic).order == 1 else "spectral"
    methods = ("normal", approximation, "auto")

    for data, n1 in itertools.product(options.data, options.n1):
        x = _draw_features(check, data, check.input_stream(data))
        rng = check.stream(seed, data, n1)
        truth = PermutationDistribution(x, check.statistic, n1, options.relabellings, rng)

        for level, method in itertools.product(options.levels, methods):
            size = truth.size(level, method)
            yield {
                "statistic": check.statistic,
                "data": data,
                "n1": n1,
                "level": level,
                "method": method,
                "relabellings": truth.count,
                "rate": size,
                "se": standard_error(size, truth.count),
                "pvalue_ratio": truth.ratio(level, method),
            }


def _draw_features(check: Check[Size], data: str, rng: np.random.Generator) -> Floats:
    """Draw n rows of one kind of data: the paper's normal rows, lognormal ones or sparse counts."""
    n = check.options.n
    p = min(check.options.features, check.design.features)  # A first-order design has one feature.

    if data == "normal":
        return check.design.noise(n, rng)
    if data == "lognormal":
        return rng.lognormal(size=(n, p))

    # These are negative binomial counts. Their shape, a choice, makes 93% of them 0.
    assert data == "sparse"
    means = rng.gamma(0.1, 1, (n, p))
    return rng.poisson(means).astype(float)


def centring(check: Check[Centring], seed: int, numbers: range) -> Rows:
    """Test T_m on exponential data in two ways: against 0 as the paper has it, and centred.

    x is independent of the labels, but its skew gives T_m a null mean other than 0. The uncentred
    test refers T_m to N(0, its asymptotic null variance), and so rejects too often. The centred
    test is that of the library's `rit`. In one replication, every n1 labels the same rows.
    """
    n = check.options.n
    statistic = resolve(check.statistic)

    rng = check.input_stream("reference")
    reference = rng.exponential(size=(n, 1))
    xi = pooling.estimate_projections(statistic, reference, Context(rng=rng))

    null_variances = {
        n1: xi.variance(order=1, m0=statistic.m0, m1=statistic.m1, n0=n - n1, n1=n1)
        for n1 in check.options.n1
    }

    for number in numbers:
        rng = check.stream(seed, number)
        x = rng.exponential(size=(n, 1))
        harness = Harness(x, [check.statistic], rng, method="auto")

        for n1, null_variance in null_variances.items():
            (centred,) = harness.test(cases=np.arange(n1))
            uncentred_pvalue = 2 * ndtr(-abs(centred.value) / null_variance**0.5)

            yield check.row(number, centred.value, uncentred_pvalue, n1=n1, test="uncentred")
            yield check.row(number, centred.value, centred.pvalue, n1=n1, test="centred")
