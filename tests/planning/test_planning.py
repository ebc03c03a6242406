import math

import numpy as np
import pytest
from scipy.stats import norm

import rareindep as ri

approx = pytest.approx


@pytest.mark.parametrize("s", [None, 3])
def test_the_formula_gives_the_power_of_the_test(s, rng):
    n0 = 60 * (s or 50)
    x, y = rng.normal(size=(60 + n0, 4000)), np.arange(60 + n0) < 60
    x[y] += 0.3
    rejected = (
        ri.screen(x, y, "pearson", interval=False, rng=0).pvalue <= 0.05
    )  # a study per column
    # Three standard errors of 4,000 studies.
    assert ri.power(0.3, 60, s=s, n_controls=n0) == approx(rejected.mean(), abs=0.024)
    assert ri.power(0.0, 60, s=s, alpha=0.01) == approx(0.01)


def test_second_order_power_keeps_the_half_of_theorem_2(rng):
    x, y = rng.normal(size=(3000, 40)), np.arange(3000) < 100
    pilot, result = ri.Effect.from_pilot(x, y), ri.rit(x, y)
    assert pilot.variance(100) == approx(2 * pilot.xi02 / 100**2)
    stated = ri.Effect(pilot.mean, xi02=pilot.xi02)
    assert ri.power(stated, 100, n_controls=2900) == approx(norm.cdf(result.z - 1.644854), rel=0.05)


@pytest.mark.parametrize(("p", "shift"), [(1, 0.5), (10, 0.2)])
def test_second_order_power_from_a_pilot(p, shift, rng):
    def draw(n, n1):
        y = np.arange(n) < n1
        return rng.normal(size=(n, p)) + shift * y[:, None], y

    planned = ri.power(ri.Effect.from_pilot(*draw(20_000, 10_000)), 35, s=5)
    rejected = [ri.rit(*draw(210, 35), method="spectral").pvalue < 0.05 for _ in range(400)]
    assert 0.4 < planned < 0.85 and np.mean(rejected) == approx(planned, abs=0.08)


def test_the_local_threshold_adds_the_two_quantiles():
    threshold = norm.ppf(0.975) + norm.ppf(0.8)
    assert ri.local_power(1.0, threshold) == approx(0.8, abs=1e-4)
    assert ri.local_power(1.0, threshold * math.sqrt(1.25), s=4) == approx(0.8, abs=1e-4)


def test_second_order_mean_grows_with_the_squared_share(rng):
    x, y = rng.normal(size=400_000), np.arange(400_000) < 100_000
    whole, half = (ri.rit(x + 2 * (np.arange(len(x)) < k), y).statistic for k in (100_000, 50_000))
    assert half / whole == approx(0.25, abs=0.01)
    effect = ri.Effect(whole, xi02=1.0)
    assert ri.local_power(effect, 1.5) == approx(
        ri.power(ri.Effect(whole * 0.15**2, xi02=1.0), 100)
    )


def test_the_three_rules_give_the_smallest_s():
    bound = 1 / (100 * 0.09 / (norm.ppf(0.975) + norm.ppf(0.8)) ** 2 - 1)
    assert ri.choose_s(0.3, 100, power=0.8) == math.ceil(bound)
    assert ri.choose_s(0.3, 100, added_variance=0.001) == 10
    s = ri.choose_s(0.3, 100, power_loss=0.02)
    assert ri.power(0.3, 100, s=s - 1) < ri.power(0.3, 100) - 0.02 <= ri.power(0.3, 100, s=s)


def test_cases_needed_and_unreachable_targets():
    n = ri.cases_needed(0.2, power=0.9, s=2)
    assert ri.power(0.2, n - 1, s=2) < 0.9 <= ri.power(0.2, n, s=2)
    with pytest.raises(ValueError, match=r"No s reaches.*0\.564"):
        ri.choose_s(0.3, 50, power=0.8)
    with pytest.raises(ValueError, match="No number of cases"):
        ri.cases_needed(0.0)
    with pytest.raises(ValueError, match="exactly one"):
        ri.choose_s(0.3, 50)


def test_pilot_estimates(rng):
    y = np.arange(60_000) < 20_000
    effect = ri.Effect.from_pilot(rng.normal(size=60_000) + 0.3 * y, y, "kendall", rng=0)
    assert (effect.mean, effect.xi01) == approx((2 * norm.cdf(0.3 / 2**0.5) - 1, 1 / 3), abs=0.02)
    centred = ri.Effect.from_pilot(rng.exponential(size=60_000), y, "imbalanced_kendall", rng=0)
    assert centred.mean == approx(0, abs=0.02)


@pytest.mark.parametrize("rule", ["power_loss", "added_variance"])
def test_a_rule_that_no_s_meets_is_named(rule):
    effect = ri.Effect(0.3, xi01=1.0, xi10=100.0) if rule == "added_variance" else 0.3
    with pytest.raises(ValueError, match=f"so small a value of {rule}"):
        ri.choose_s(effect, 100, **{rule: 1e-20})


@pytest.mark.parametrize("alternative", ["less", "two-sided"])
def test_a_plan_refuses_a_direction_as_the_test_does(alternative, rng):
    y = np.arange(200) < 30
    effect = ri.Effect.from_pilot(rng.normal(size=200) + y, y, "dcov")
    with pytest.raises(ValueError, match="no direction"):
        ri.power(effect, 50, alternative=alternative)
    with pytest.raises(ValueError, match="no direction"):
        ri.cases_needed(effect, alternative=alternative)
