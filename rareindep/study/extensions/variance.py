"""The variances of theorems 1, 3 and 5 and corollary 2 against simulated ones."""

import math
from collections.abc import Sequence

import numpy as np

from rareindep.statistics import resolve
from rareindep.statistics.base import Context, Projections, Statistic
from rareindep.study.extensions.options import Variance
from rareindep.study.extensions.setting import Rows, Setting
from rareindep.study.simulation.bench import Bench


def check(setting: Setting[Variance]) -> Rows:
    options, statistic = setting.options, resolve(setting.statistic)
    p, ratios = min(options.features, setting.design.features), [None, *options.s]
    rng = setting.stream("reference")
    xi = statistic.projections(rng.standard_normal((options.reference, p)), Context(rng=rng))
    for sizes in options.classes:
        classes = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        values = []
        for rng in setting.streams(options.replications, *sizes):
            x = rng.standard_normal((options.n, p))
            bench = Bench(x, [setting.statistic], rng, setting.precision)
            drawn = (bench.draw(classes, s, rng) for s in ratios)
            values.append([bench.evaluate(classes, rows)[0].value for rows in drawn])
        squares = (values - np.mean(values, axis=0)) ** 2
        for s, deviations in zip(ratios, squares.T, strict=True):
            yield {
                "classes": " + ".join(map(str, sizes)),
                "s": s,
                "predicted": _predicted(statistic, xi, sizes, s * max(sizes) if s else math.inf),
                "simulated": deviations.sum() / (len(deviations) - 1),
                "se": deviations.std() / math.sqrt(len(deviations)),
            }


def _predicted(statistic: Statistic, xi: Projections, sizes: Sequence[int], n0: float) -> float:
    """Each class adds its own variance; the controls' part is common to all, so it covaries."""

    def variance(n1: float) -> float:
        return xi.variance(statistic.order or 1, statistic.m0, statistic.m1, n0, n1)

    return sum(map(variance, sizes)) + len(sizes) * (len(sizes) - 1) * variance(math.inf)
