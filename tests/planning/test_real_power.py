"""Plans from pilots and rates, held against the real test on fresh data."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from definitions import stack
from running import rareindep
from scipy import stats

import rareindep as ri

approx = pytest.approx


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("rates", [(0.5, 0.1), (0.2, 0.7), (0.3, 0.3)])
def test_two_rates_give_the_power_of_the_test_itself(rates, alternative):
    n1, n0, expected = 9, 18, 0.0
    for a, b in itertools.product(range(n1 + 1), range(n0 + 1)):
        x, y = stack(np.arange(n1) < a, np.arange(n0) < b)
        if ri.rit(x, y, "kendall", alternative=alternative).pvalue <= 0.05:
            expected += stats.binom.pmf(a, n1, rates[0]) * stats.binom.pmf(b, n0, rates[1])
    found = ri.power(ri.Effect.from_rates(*rates), n1, s=2, alternative=alternative)
    assert found == approx(expected, abs=1e-8)


def test_rates_pass_smoothly_to_their_limits():
    effect = ri.Effect.from_rates(0.31, 0.3)
    assert ri.power(effect, 11_600, s=3) == approx(ri.power(effect, 11_800, s=3), abs=0.015)
    rare = ri.Effect.from_rates(3e-4, 1e-4)
    assert ri.power(rare, 30_000, s=5000) == approx(ri.power(rare, 30_000), abs=1e-6)
    with pytest.raises(ValueError, match="shares between 0 and 1"):
        ri.Effect.from_rates(15, 5)


def test_five_percent_exposed_and_an_odds_ratio_of_three():
    cases = np.arange(2200) < 300
    pilot = ri.Effect.from_pilot(*stack(cases, np.arange(2000) < 100), "kendall")
    assert ri.cases_needed(pilot, s=4) == approx(110, abs=8)
    assert ri.power(pilot, 63, s=4) == approx(0.55, abs=0.06)
    planned = json.loads(rareindep("plan", "--rates", f"{3 / 22},5%", "-s", 4, "--json").stdout)
    assert planned["cases_needed"] == ri.cases_needed(pilot, s=4)


def zero_heavy(rng, n, is_case):
    return rng.lognormal(size=n) * (rng.random(n) < (0.3 if is_case else 0.04))


def skewed(rng, n, is_case):
    return rng.lognormal(0.8 * is_case, size=n)


@pytest.mark.parametrize(
    ("law", "name", "n1"),
    [(zero_heavy, "kendall", None), (skewed, "pearson", 20), (zero_heavy, "dcov", 20)],
)
def test_the_planned_power_is_delivered(law, name, n1, rng):
    """The search for the cases takes a dozen simulations, so only one law has it."""

    def draw(n1, n0):
        return stack(law(rng, n1, True), law(rng, n0, False))

    effect = ri.Effect.from_pilot(*draw(20_000, 50_000), name, rng=1)
    planned = ri.power(effect, n1, s=5) if n1 else 0.8
    n1 = n1 or ri.cases_needed(effect, s=5)
    tests = (
        ri.rit(*draw(n1, 5 * n1), name, method="permutation", n_resamples=999, rng=rng)
        for _ in range(1000)
    )
    # The aim is from 0.05 below to 0.08 above the plan, and 1,000 runs measure the power to 0.025.
    assert 0.5 < planned < 0.9
    assert -0.075 <= np.mean([test.pvalue <= 0.05 for test in tests]) - planned <= 0.105


def test_a_small_pilots_noise_is_not_taken_for_an_effect(rng):
    x, y = rng.normal(size=(1030, 20)), np.arange(1030) < 30
    x[:30] -= x[:30].mean(axis=0)
    assert ri.power(ri.Effect.from_pilot(x, y, rng=1), 100, s=2) < 0.12


def test_the_credit_file_needs_about_eleven_cases(real_data):
    credit = pd.read_csv(real_data / "cs-training.csv.gz")
    x, y = credit.NumberOfTimes90DaysLate, credit.SeriousDlqin2yrs
    assert 9 <= ri.cases_needed(ri.Effect.from_pilot(x, y, "kendall", rng=1), s=10) <= 14


def test_an_unreachable_power_is_said_and_the_power_still_given():
    arguments = ["plan", "--effect", 0.3, "--cases", 100, "--controls", 80]
    run = rareindep(*arguments)
    assert run.returncode == 0
    assert f"{ri.power(0.3, 100, n_controls=80):.3f}" in run.stdout
    assert "No number of cases reaches a power of 0.8: with 80 controls" in run.stdout
    assert json.loads(rareindep(*arguments, "--json").stdout)["cases_needed"] is None
