"""Splitting with few chains, against enumeration and counting, and where it must give way."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from test_far_tails import counted_dcov

import rareindep as ri
from rareindep.design.strata import Strata
from rareindep.pvalues import permutation, splitting
from rareindep.pvalues.base import Request
from rareindep.pvalues.splitting import quick
from rareindep.statistics import pooling, resolve
from rareindep.statistics.permutation_tests import Context

BUDGET = splitting.Budget(seconds=8, smallest_log_pvalue=math.log(1e-30))


def energy_test(x, classes, statistic="dcov", strata=None):
    return pooling.pool_sample(resolve(statistic), x, Context(), strata).test(classes)


def estimate(test, rng):
    return quick.estimate(test, Request("greater", 9999, Context(rng=rng)), BUDGET)


@pytest.mark.parametrize(
    ("statistic", "p", "classes", "n_strata"),
    [
        ("dcov", 1, [[0, 1, 2, 3, 4]], 1),
        ("dcov", 7, [[0, 1, 2, 3, 4]], 1),
        ("ipcov", 3, [[0, 1, 2, 3, 4]], 1),
        ("dcov", 12, [[0, 1], [2, 3]], 1),
        ("dcov", 3, [[0, 1, 2, 3, 4, 5]], 2),
    ],
)
def test_it_follows_enumeration(statistic, p, classes, n_strata, rng):
    cases = np.concatenate(classes)
    x = rng.normal(size=(30, p))
    x[cases] += 2 / math.sqrt(p)
    strata = Strata.from_codes(np.arange(30) % n_strata, cases)
    test = energy_test(x, [np.array(rows) for rows in classes], statistic, strata)

    exact = permutation.pvalue(test, Request("greater", 10**6, Context()))
    assert "exact" in exact.note
    found = estimate(test, rng)
    assert found.log == approx(exact.log, abs=4 * found.se)


@pytest.mark.parametrize("level", [1e-6, 1e-15])
def test_it_follows_the_counted_law_through_ties(level, rng):
    x, y, truth = counted_dcov(level)
    found = estimate(energy_test(x.reshape(-1, 1), [np.flatnonzero(y)]), rng)
    assert found.log == approx(math.log(truth), abs=4 * found.se)
    assert found.se < 0.3


@pytest.mark.parametrize("seed", range(3))
def test_it_gives_way_or_is_right_where_a_rival_cluster_leads_at_low_levels(seed):
    x = np.zeros((900, 30))
    x[:60, 0] = 8
    x[60:410, 1] = 7
    truth = stats.hypergeom.pmf(19, 900, 60, 19)

    found = estimate(energy_test(x, [np.arange(19)]), np.random.default_rng(seed))
    assert found is None or found.value > truth / 5


def test_a_tail_beyond_the_budget_gets_a_bound(rng):
    x = rng.normal(size=(2000, 5))
    x[:30] += 2
    found = estimate(energy_test(x, [np.arange(30)]), rng)
    assert found.is_bound
    assert 1e-35 < found.value < 1e-22


def test_the_default_method_uses_it_whatever_the_threads(rng):
    x = rng.normal(size=(1500, 10))
    x[:30] += 0.45
    y = np.arange(1500) < 30

    one, two = (ri.rit(x, y, rng=1, threads=threads) for threads in (1, 2))
    assert one.method == "splitting"
    assert one.n_resamples < 500  # Plain splitting has at least 800 chains.
    assert one.log_pvalue == two.log_pvalue


def test_no_time_goes_into_ascents_with_over_a_thousand_cases(rng, monkeypatch):
    monkeypatch.setattr(quick, "_ascend", lambda *_: pytest.fail("It cannot succeed here."))
    x = rng.standard_normal((5000, 3))
    x[:1200] += 0.15
    assert ri.rit(x, np.arange(5000) < 1200, rng=1).method == "spectral"
