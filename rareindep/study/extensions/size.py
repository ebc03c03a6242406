"""How often each way to a p-value rejects a true null."""

import itertools

import numpy as np
from scipy.special import ndtr

from rareindep.independence.functions import rit
from rareindep.pairwise.arrays import Floats
from rareindep.statistics import resolve
from rareindep.statistics.base import Context
from rareindep.study.extensions.options import Centring, Size
from rareindep.study.extensions.relabelling import Relabellings
from rareindep.study.extensions.setting import Rows, Setting, standard_error


def by_method(setting: Setting[Size]) -> Rows:
    options = setting.options
    approximation = "saddlepoint" if resolve(setting.statistic).order == 1 else "spectral"
    for data, n1 in itertools.product(options.data, options.n1):
        x, rng = _draw(setting, data), setting.stream(data, n1)
        truth = Relabellings(x, setting.statistic, n1, options.relabellings, rng)
        for level, method in itertools.product(options.levels, ("normal", approximation, "auto")):
            size = truth.size(level, method)
            yield {
                "data": data,
                "n1": n1,
                "level": level,
                "method": method,
                "relabellings": truth.count,
                "rate": size,
                "se": standard_error(size, truth.count),
                "pvalue_ratio": truth.ratio(level, method),
            }


def _draw(setting: Setting[Size], data: str) -> Floats:
    rng, n = setting.stream(data), setting.options.n
    shape = n, min(setting.options.features, setting.design.features)
    return {
        "normal": lambda: setting.design.noise(n, rng),
        "lognormal": lambda: rng.lognormal(size=shape),
        "sparse": lambda: rng.poisson(rng.gamma(0.1, 1, shape)).astype(float),
    }[data]()


def centring(setting: Setting[Centring]) -> Rows:
    """T_m on exponential data, tested against 0 as the paper has it, and centred."""
    n, statistic = setting.options.n, resolve(setting.statistic)
    rng = setting.stream("reference")
    xi = statistic.projections(rng.exponential(size=(n, 1)), Context(rng=rng))
    for n1 in setting.options.n1:
        y = np.arange(n) < n1
        runs = [
            rit(r.exponential(size=n), y, statistic, rng=r, threads=1)
            for r in setting.streams(setting.options.replications, n1)
        ]
        values = np.array([run.statistic for run in runs])
        sd = xi.variance(1, statistic.m0, statistic.m1, n - n1, n1) ** 0.5
        pvalues = {"uncentred": 2 * ndtr(-np.abs(values) / sd), "centred": [r.pvalue for r in runs]}
        for test, found in pvalues.items():
            yield {"n1": n1, "test": test, "mean": values.mean()} | setting.rate(found)
