"""Inputs that other packages get wrong, and inputs that must be refused."""

import math
import re
import timeit
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from definitions import stack

import rareindep as ri
from rareindep import limits
from rareindep.base import workers
from rareindep.statistics import STATISTICS

approx = pytest.approx


def test_small_integers_do_not_wrap():
    assert ri.rit(*stack(np.int8([100, 100]), np.int8([-100, -100]))).statistic == 800


@pytest.mark.parametrize("columns", [1, 60])
def test_an_offset_changes_nothing(columns):
    x, y = stack(np.arange(95.0, 100), np.arange(95.0))
    far = ri.rit(np.tile(x[:, None] + 1e9, columns), y).statistic
    assert far == approx(math.sqrt(columns) * ri.rit(x, y).statistic, rel=1e-13)


def test_known_values():
    assert ri.rit(*stack([0, 2], [0, 1, 2, 3])).statistic == approx(-7 / 3)
    assert ri.rit(*stack(np.arange(100), np.arange(100) ** 2)).statistic == approx(6225.713867)
    x, y = stack(np.arange(1000, dtype="f4") % 7, np.arange(100_000, dtype="f4") % 7)
    assert ri.rit(x, y, "kendall").statistic == approx(-0.00084285, rel=1e-9)


@pytest.mark.parametrize("name", STATISTICS)
@pytest.mark.parametrize("method", ["auto", "permutation", "normal"])
@pytest.mark.parametrize("value", [1.0, 0.1])
def test_a_constant_gives_zero_and_one(name, method, value):
    result = ri.rit(*stack([value] * 5, [value] * 50), name, method=method)
    assert (result.statistic, result.pvalue, result.log_pvalue) == (0, 1, 0)


@pytest.mark.parametrize(
    ("cases", "controls", "name", "options", "expected"),
    [
        ([1] * 5, [2] * 5, "dcov", {}, 2 / 252),
        ([0] * 5, [0] * 94 + [1], "dcov", {}, 1),
        ([0.1, 0.2], [0.3, 0], "pearson", {"alternative": "greater"}, 4 / 6),
        ([1, 4], [2, 3], "kendall", {}, 1),
        (range(300, 320), range(200), "dcov", {"n_resamples": 99}, 0.01),
    ],
)
def test_permutation_pvalues(cases, controls, name, options, expected):
    result = ri.rit(*stack(cases, controls), name, method="permutation", rng=0, **options)
    assert result.pvalue == expected


def test_auto_with_few_cases():
    x, y = stack([1, 1, 1, 0, 0], [1] * 5 + [0] * 90)
    assert ri.rit(x, y, "kendall", alternative="greater").pvalue == approx(0.0032, abs=5e-5)
    limit = ri.rit(x, y, "kendall", alternative="greater", method="normal")
    assert limit.pvalue == approx(6e-6, rel=0.05)
    extreme = ri.rit(*stack(np.arange(6000, 6005), np.arange(5000)), "kendall")
    assert extreme.pvalue == approx(2 / math.comb(5005, 5), rel=1e-9, abs=0)


def test_a_hundred_thousand_rows(rng):
    y = np.arange(100_000) < 100
    for test in (ri.rit, ri.classical):
        assert test(rng.normal(size=100_000), y).pvalue > 0.001
    x = rng.normal(size=(100_000, 5))
    tracemalloc.start()
    assert ri.rit(x, y).pvalue > 0.001
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6


@pytest.mark.parametrize("scale", [1e-200, 1e200])
@pytest.mark.parametrize("name", ["pearson", "dcov"])
def test_extreme_units(name, scale, rng):
    x, y = rng.normal(size=500), np.arange(500) < 80
    plain, scaled = ri.rit(x, y, name), ri.rit(x * scale, y, name)
    assert (scaled.statistic / scale, scaled.pvalue) == approx((plain.statistic, plain.pvalue))
    assert ri.rit(x * scale, y, name, standardize=True).pvalue == approx(plain.pvalue)


def test_a_lone_sentinel_does_not_wreck_the_variance(rng):
    x, y = rng.normal(size=1000), np.arange(1000) < 60
    near, far = (ri.rit(np.r_[x[:-1], outlier], y) for outlier in (10, 1e10))
    assert far.z == approx(near.z, abs=0.03)


@pytest.mark.parametrize("test", [ri.rit, ri.bit, ri.classical])
def test_missing_and_infinite_values(test, rng):
    frame, y = pd.DataFrame(rng.normal(size=(60, 2)), columns=["age", "debt"]), np.arange(60) < 15
    frame.loc[[3, 40], "debt"] = np.nan
    with pytest.raises(ValueError, match=r"NaN.*2 in column 'debt'"):
        test(frame, y)
    options = {"standardize": True} | ({} if test is ri.classical else {"rng": 1})
    omitted = test(frame, y, nan_policy="omit", **options)
    dropped = test(frame.dropna(), np.delete(y, [3, 40]), **options)
    assert (omitted.statistic, omitted.pvalue) == approx((dropped.statistic, dropped.pvalue))
    assert omitted.n_omitted == 2
    frame.loc[5, "age"] = np.inf
    with pytest.raises(ValueError, match=r"infinite.*1 in column 'age'"):
        test(frame, y, nan_policy="omit")


def test_containers_and_label_types_agree(rng):
    x, y = rng.normal(size=(200, 2)), rng.permutation(200) < 12
    original, expected = x.copy(), ri.bit(x, y.astype(int), rng=1, standardize=True)
    words, index = np.where(y, "fraud", "ok"), rng.permutation(200)
    for labels in (y, words, list(words), pd.Categorical(words), pd.Series(words, index), y + 1.0):
        assert ri.bit(x, labels, rng=1, standardize=True) == expected
    for features in (x.tolist(), pd.DataFrame(x, index), pd.DataFrame(x).convert_dtypes()):
        assert ri.bit(features, y, rng=1, standardize=True).statistic == approx(expected.statistic)
    assert np.array_equal(x, original)


@pytest.mark.parametrize(
    "y",
    [
        [1, 1, 0, 0, 0, np.nan],
        ["a", "a", "b", "b", "b", np.nan],
        pd.array([True, True, False, False, False, None]),
        np.ma.array([1, 1, 0, 0, 0, 7], mask=[0, 0, 0, 0, 0, 1]),
    ],
)
def test_missing_labels(y):
    with pytest.raises(ValueError, match="1 missing label"):
        ri.rit(range(6), y)
    assert ri.rit(range(6), y, "pearson", nan_policy="omit").statistic == -2.5


def test_which_label_is_the_control():
    assert ri.rit(range(5), [0, 1, 1, 1, 1], "pearson").n_controls == 1
    assert ri.rit(range(5), list("abbbb"), "pearson").n_controls == 4
    assert ri.rit(range(5), list("abbbb"), "pearson", control="a").n_controls == 1


@pytest.mark.parametrize("method", ["auto", "permutation"])
@pytest.mark.parametrize("name", ["kendall", "dcov", "ipcov"])
def test_threads_do_not_change_the_result(name, method, rng):
    x, y = rng.exponential(size=(3000, 1 if name == "kendall" else 12)), np.arange(3000) < 40
    one, two = (ri.rit(x, y, name, method=method, rng=3, threads=k) for k in (1, 2))
    assert one == two


def test_the_recorded_seed_repeats_a_test(rng):
    x, y = rng.normal(size=900), np.arange(900) < 9
    first = ri.bit(x, y)
    assert ri.bit(x, y, rng=first.seed) == first
    assert f"seed={first.seed}" in repr(first)


Y = [1, 1, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("x", "y", "options", "message"),
    [
        (range(6), [0] * 6, {}, "no cases"),
        (range(6), [1] * 6, {}, "Too few controls.*at least 2"),
        (range(6), [1, 0, 0, 0, 0, 0], {}, "Too few cases.*at least 2, and there is 1"),
        (range(6), list("aaabbb"), {}, "control="),
        (range(6), Y, {"control": "no"}, "not among the labels"),
        (range(99), range(99), {}, "99 different labels"),
        (range(5), Y, {}, "5 rows but y has 6"),
        ([], [], {}, "empty"),
        (list("abcdef"), Y, {}, "real numbers"),
        (pd.DataFrame({"a": range(6), "town": [*"abcde", 1]}), Y, {}, "'town'"),
        (np.arange(6) * 1j, Y, {}, "real numbers"),
        (np.ones((6, 2)), Y, {"statistic": "kendall"}, "one feature"),
        (range(6), Y, {"statistic": "kendal"}, "Did you mean 'kendall'"),
        (range(6), Y, {"alternative": "less"}, "greater"),
        (range(6), Y, {"method": "saddlepoint"}, "first-order"),
        (range(6), Y, {"method": "spectral", "statistic": "pearson"}, "does not apply"),
        (range(6), Y, {"n_resamples": 0}, "n_resamples"),
        (range(6), Y, {"threads": 0}, "threads"),
        (range(6), Y, {"rng": -1}, "rng"),
        (range(6), Y, {"s": 0}, "s must be a positive"),
        (range(6), Y, {"s": 0.1, "sampling": "fixed"}, "Raise s"),
        (range(6), Y, {"sampling": "all"}, "sampling"),
    ],
)
def test_bad_input_names_its_cause(x, y, options, message):
    with pytest.raises(ValueError, match=message):
        ri.bit(x, y, **options)


@pytest.mark.parametrize(("order", "method"), [(1, "auto"), (2, "auto"), (2, "permutation")])
def test_a_slow_kernel_is_announced_with_its_terms(rng, monkeypatch, order, method):
    x, y = rng.normal(size=300), np.arange(300) < 20
    calls = []

    def h(a, b, c, d):
        calls.append(np.size(a))
        return (c - a) * (d - b)

    kernel = ri.Kernel(h, 2, 2, order=order, max_terms=40_000)
    monkeypatch.setattr(timeit, "repeat", lambda *_, **__: [40.0])  # 10 ms for each term
    with pytest.warns(ri.LongRunWarning, match="terms may take.*max_terms") as caught:
        ri.rit(x + 3 * y, y, kernel, method=method, n_resamples=99, rng=0)
    announced = re.search(r"([\d,]+) terms", str(caught[0].message))[1]
    assert int(announced.replace(",", "")) == approx(sum(calls), rel=0.25)
    assert caught[0].filename == __file__


def test_an_endless_kernel_is_refused(rng, monkeypatch):
    kernel = ri.Kernel(lambda a, b, c, d: math.sin(c - a) * math.sin(d - b), 2, 2, order=2)
    monkeypatch.setattr(timeit, "repeat", lambda *_, **__: [16.0])  # a second for each term
    with pytest.raises(ValueError, match=r"past the limit.*accepts arrays"):
        ri.rit(rng.normal(size=8000), np.arange(8000) < 80, kernel)


def test_a_kernels_progress_reaches_a_log_before_its_end(rng, monkeypatch, capsys):
    kernel = ri.Kernel(lambda a, b: math.sin(b - a), 1, 1, order=2, max_terms=4000)
    monkeypatch.setattr(workers, "_SECONDS_BETWEEN_LINES", 0)
    ri.rit(rng.normal(size=500), np.arange(500) < 20, kernel, n_resamples=9, progress=True)
    log = capsys.readouterr().err
    assert "Terms: 25% so far" in log
    assert "Permutations: 100%" in log


def test_long_runs_are_announced_and_endless_ones_refused(rng, monkeypatch):
    x, y = rng.normal(size=(3000, 2)), np.arange(3000) < 50
    monkeypatch.setattr(limits, "WARN_SECONDS", 1e-4)
    with pytest.warns(ri.LongRunWarning, match="3,000 rows.*BIT with s=") as caught:
        ri.rit(x, y)
    assert caught[0].filename == __file__
    monkeypatch.setattr(limits, "REFUSE_SECONDS", 1e-4)
    with pytest.raises(ValueError, match="past the limit"):
        ri.rit(x, y)
