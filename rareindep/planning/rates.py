"""The exact power of the test of a yes/no feature."""

import math

import numpy as np

from rareindep.planning.trial import Study, Trial

_MOST_VARIANCE = 2500  # of the cases' count; a step is then a fiftieth of its spread
_UNLIMITED = 1e5  # controls per case


class Rates(Trial):
    def __init__(self, cases: float, controls: float) -> None:
        self._cases, self._controls = cases, controls
        self.variance_ratio = cases * (1 - cases) / (controls * (1 - controls))

    def within_reach(self, study: Study) -> Study | None:
        variance = max(rate * (1 - rate) for rate in (self._cases, self._controls))
        return study if study.n_cases * variance <= _MOST_VARIANCE else None

    def power(self, study: Study) -> float:
        upper, lower = (self._cases, self._controls), (1 - self._cases, 1 - self._controls)
        tails = {"greater": [upper], "less": [lower], "two-sided": [upper, lower]}
        return sum(_upper_tail_power(*rates, study) for rates in tails[study.alternative])


def _upper_tail_power(of_cases: float, of_controls: float, study: Study) -> float:
    """For each count among the cases, find by bisection the most among the controls that reject."""
    from scipy.stats import binom, hypergeom

    n1 = round(study.n_cases)
    reach = 8 * math.sqrt(n1 * of_cases * (1 - of_cases)) + 8
    counts = np.arange(max(int(n1 * of_cases - reach), 0), min(int(n1 * of_cases + reach), n1) + 1)
    chances = binom.pmf(counts, n1, of_cases)
    if study.n_controls > _UNLIMITED * n1:
        return float(chances @ (binom.sf(counts - 1, n1, of_controls) <= study.level))
    n0 = round(study.n_controls)
    least, most = binom.interval(1 - 1e-9, n0, of_controls)
    rejects, keeps = np.full(len(counts), int(least) - 1), np.full(len(counts), int(most) + 1)
    while (is_open := keeps - rejects > 1).any():
        middle = (rejects + keeps) // 2
        is_small = hypergeom.sf(counts - 1, n0 + n1, counts + middle, n1) <= study.level
        rejects = np.where(is_open & is_small, middle, rejects)
        keeps = np.where(is_open & ~is_small, middle, keeps)
    return float(chances @ binom.cdf(rejects, n0, of_controls))
