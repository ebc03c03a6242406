"""Intervals against their definitions. benchmarks/sweep.py measures their coverage at length."""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from definitions import stack
from hypothesis import given
from hypothesis import strategies as st
from running import payments, rareindep
from scipy import stats

import rareindep as ri
from rareindep.statistics.intervals import from_stored

approx = pytest.approx

VALUES = st.lists(st.integers(-3, 5), min_size=2, max_size=12)


@given(VALUES, VALUES)
def test_the_variances_are_delongs_and_welchs(cases, controls):
    x, y = stack(cases, controls)
    signs = np.sign(np.subtract.outer(cases, controls))
    spread = from_stored(ri.rit(x, y, "kendall", method="normal").spread)
    assert (spread.cases.variance, spread.controls.variance) == approx(
        (signs.mean(1).var(), signs.mean(0).var()), abs=1e-12
    )
    result = ri.rit(x, y, "pearson", method="normal")
    if len(set(cases)) == len(set(controls)) == 1:
        assert result.ci_low is None
        return
    spread = from_stored(result.spread)
    assert (spread.cases.variance, spread.controls.variance) == approx(
        (np.var(cases), np.var(controls)), abs=1e-12
    )
    assert result.ci_low <= result.statistic <= result.ci_high


def test_many_cases_give_welchs_interval(rng):
    cases, controls = rng.normal(1, 3, 2000), rng.normal(size=5000)
    expected = stats.ttest_ind(cases, controls, equal_var=False).confidence_interval(0.9)
    assert ri.rit(*stack(cases, controls), "pearson").confidence_interval(0.9) == approx(
        expected, rel=1e-3
    )


@pytest.mark.parametrize(
    ("name", "law", "truth"),
    [
        ("kendall", lambda r, n, c: r.random(n) < (0.1 if c else 0.02), 0.08),
        ("kendall", lambda r, n, c: r.normal(3 * c, size=n), 2 * stats.norm.cdf(3 / 2**0.5) - 1),
        ("pearson", lambda r, n, c: r.exponential(1 + c, n), 1),
        ("dcov", lambda r, n, c: r.normal(size=n), 0),
        ("dcov", lambda r, n, c: r.random(n) < (0.5 if c else 0.2), 4 * 0.3**2),
    ],
)
def test_coverage(name, law, truth, rng):
    n1 = 20 if name == "kendall" else 50
    results = [
        ri.rit(*stack(law(rng, n1, True), law(rng, 500, False)), name, method="normal")
        for _ in range(600)
    ]
    assert np.mean([own.ci_low <= truth <= own.ci_high for own in results]) > 0.92
    # An exact normal interval is 3.92 standard deviations wide. The z^2 unseen cases add to that:
    # on kendall's scale, which is 2 long, up to 2 z^2 / n1.
    width = np.mean([own.ci_high - own.ci_low for own in results])
    assert width < 1.6 * 3.92 * np.std([own.statistic for own in results]) + 2 * 3.84 / n1


@pytest.mark.parametrize(
    ("cases", "controls"),
    [([5, 5, 6, 7, 8, 9], [0, 0, 1, 1, 1, 1, 2, 2, 2]), ([2, 2, 2, 2, 3, 3, 3], [0, 1] * 4)],
)
def test_tied_classes_that_do_not_overlap_say_as_much_as_a_sign_test(cases, controls):
    least_share = stats.binomtest(len(cases), len(cases)).proportion_ci().low
    x, y = stack(cases, controls)
    assert ri.rit(x, y, "kendall").ci_low >= 2 * least_share - 1 > 0
    assert ri.rit(-x, y, "kendall").ci_high <= 1 - 2 * least_share


@pytest.mark.parametrize(("n1", "n0"), [(6, 9), (12, 12)])
def test_kendall_covers_every_difference_of_two_shares(n1, n0):
    tables = [(a, c) for a in range(n1 + 1) for c in range(n0 + 1)]
    x = np.array([np.r_[np.arange(n1) < a, np.arange(n0) < c] for a, c in tables], float)
    table = ri.screen(x.T, np.arange(n1 + n0) < n1, method="normal").sort_values("feature")

    a, c = np.transpose(tables)
    for p1 in np.linspace(0.02, 0.98, 25):
        for p0 in np.linspace(0.02, 0.98, 25):
            chances = stats.binom.pmf(a, n1, p1) * stats.binom.pmf(c, n0, p0)
            misses = (table.ci_low > p1 - p0) | (table.ci_high < p1 - p0)
            assert chances @ misses < 0.07


@pytest.mark.parametrize("name", ["pearson", "kendall", "dcov"])
def test_a_screen_has_each_tests_interval_and_the_means(name, rng):
    y = np.arange(600) < 30
    x = pd.DataFrame(
        {"a": rng.normal(50, 9, 600), "b": rng.poisson(1, 600), "c": rng.choice(["no", "yes"], 600)}
    )
    table = ri.screen(x, y, name, standardize=True, rng=1).set_index("feature")
    for column, values in x.assign(c=x.c == "yes").items():
        row, own = table.loc[column], ri.rit(x[column], y, name, standardize=True, rng=1)
        assert (row.ci_low, row.ci_high) == approx(own.confidence_interval())
        assert (row.case_mean, row.control_mean) == approx((values[y].mean(), values[~y].mean()))
    assert "is_bound case_mean control_mean" in " ".join(ri.screen(x, y, interval=False))


def test_a_stored_result_keeps_its_interval_and_others_say_that_they_have_none(rng):
    x, y = stack(rng.normal(1, size=30), rng.normal(size=300))
    result = ri.rit(x, y, method="normal")
    stored = ri.Result(**json.loads(json.dumps(asdict(result))))
    assert stored.confidence_interval(0.8) == result.confidence_interval(0.8)
    for other in (ri.classical(x, y), ri.rit(x, y, ri.Kernel(np.subtract, 1, 1))):
        with pytest.raises(ValueError, match="no interval"):
            other.confidence_interval()
    x[0] = 1e3
    assert "very skewed" in ri.rit(x, y, "pearson", rng=1).notes[-1]


def test_the_command_prints_the_auc(tmp_path):
    (frame := payments()).to_csv(tmp_path / "a.csv", index=False)
    cases, controls = (frame.amount[frame.fraud == own] for own in ("yes", "no"))
    auc = stats.mannwhitneyu(cases, controls).statistic / (len(cases) * len(controls))
    run = rareindep(
        "test", tmp_path / "a.csv", "-l", "fraud", "-c", "amount", "--statistic", "kendall"
    )
    assert f"AUC {auc:.3f} (95% interval" in run.stdout


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("roles", ["", "subjects", "covariates", "subjects covariates", "strata"])
def test_pearsons_interval_scales_with_the_data(roles, scale, rng):
    x, z = rng.normal(size=(2, 400))
    y = np.arange(400) % 10 == 0

    def interval(factor):
        columns = {"subjects": np.arange(400) // 4, "covariates": z * factor, "strata": z > 0}
        options = {role: columns[role] for role in roles.split()}
        result = ri.rit((x + z) * factor, y, "pearson", method="normal", **options)
        return np.array([result.ci_low, result.ci_high, *result.confidence_interval(0.9)])

    assert interval(scale) / scale == pytest.approx(interval(1.0))
