"""The speed tricks of the checks give what the library gives on each sample alone."""

import math

import numpy as np
import pytest

import rareindep as ri
from rareindep.paper.checks import power, size
from rareindep.paper.checks.options import Centring, Check, LocalPower, Power
from rareindep.paper.checks.power_blocks import in_blocks
from rareindep.paper.examples import ShiftDesign
from rareindep.statistics import resolve
from rareindep.statistics.imbalanced_kendall import sum_of_mean_signs

ONE_FEATURE = ShiftDesign(features=1, active=1, correlation=0, shift=0.5, slope=0)
FIVE_FEATURES = ShiftDesign(features=5, active=2, correlation=0.5, shift=0.5, slope=0)


@pytest.mark.parametrize("name", ["pearson", "kendall"])
def test_blocks_of_replications_give_what_each_gives_alone(name):
    # With 40 cases, s = 10 keeps every control. The replications fill more than one block.
    options = Power([], n=300, n1=[40, 12], s=[1.5, 10], replications=0, reference=0)
    check = Check("power", name, options, ONE_FEATURE, 0.05, "float64")
    numbers = range(3, 30)

    quick = in_blocks(check, resolve(name), 1, numbers)
    for outcomes, expected in zip(quick, power.one_by_one(check, 1, numbers), strict=True):
        assert outcomes.keys() == expected.keys()
        for cell, outcome in outcomes.items():
            assert outcome == pytest.approx(expected[cell], rel=1e-9)


@pytest.mark.parametrize(
    ("name", "design", "method"),
    [("kendall", ONE_FEATURE, "normal"), ("dcov", FIVE_FEATURES, "spectral")],
)
def test_local_alternatives_that_share_rows_give_what_rit_gives(name, design, method):
    options = LocalPower([], [25], s=3, shift=1, delta0=[0, 1, 3], replications=0, reference=200)
    check = Check("local_power", name, options, design, 0.05, "float64")

    for row in power.local(check, 1, range(2)):
        rng = check.stream(1, 25, row["replication"])
        x = design.noise(100, rng)
        n_shifted = np.sum(rng.random(25) < row["delta0"] / math.sqrt(25))
        x[:n_shifted, : design.active] -= 1

        result = ri.rit(x, np.arange(100) < 25, name, method=method, standardize=False)
        assert row["value"] == pytest.approx(result.statistic)
        assert row["pvalue"] == pytest.approx(result.pvalue, rel=1e-4)


def test_the_centred_test_is_rit():
    options = Centring([], n=400, n1=[25, 100], replications=0)
    check = Check("centring", "imbalanced_kendall", options, ONE_FEATURE, 0.05, "float64")
    centred = [row for row in size.centring(check, 1, range(2)) if row["test"] == "centred"]

    for row in centred:
        rng = check.stream(1, row["replication"])
        x = rng.exponential(size=400)
        result = ri.rit(x, np.arange(400) < row["n1"], "imbalanced_kendall", rng=rng)
        assert (row["value"], row["pvalue"]) == pytest.approx((result.statistic, result.pvalue))


@pytest.mark.parametrize("m", [1, 2, 3])
@pytest.mark.parametrize("sizes", [[6], [6, 4]])
def test_t_m_without_its_test_is_rits_statistic(m, sizes):
    rng = np.random.default_rng(0)
    x = rng.exponential(size=40).round(1)
    y = np.repeat([*range(1, len(sizes) + 1), 0], [*sizes, 40 - sum(sizes)])
    classes = [np.flatnonzero(y == label) for label in range(1, len(sizes) + 1)]

    result = ri.rit(x, y, ri.ImbalancedKendall(m), method="normal", combine="sum", rng=0)
    assert sum_of_mean_signs(x, classes, m, rng) == pytest.approx(result.statistic)
