import numpy as np
import pytest
from definitions import all_labellings, u_statistic
from hypothesis import strategies as st
from scipy import stats

import rareindep as ri

approx = pytest.approx
samples = st.lists(st.integers(-40, 40).map(lambda k: k / 8), min_size=2, max_size=6)


class TestSeveralClasses:
    @pytest.mark.parametrize("name", ["pearson", "kendall", "dcov", "ipcov"])
    def test_sum_and_table(self, name, rng):
        x, y = rng.normal(size=14), np.repeat(["ok", "a", "b"], [8, 4, 2])
        result = ri.rit(x, y, name, rng=0)
        own = [u_statistic(name, x[y == k], x[y == "ok"]) for k in "ab"]
        assert result.statistic == approx(sum(own))
        assert result.table().statistic.tolist() == approx(own)
        assert result.classes[1].pvalue == ri.rit(x[y != "a"], y[y != "a"], name).pvalue

    @pytest.mark.parametrize("name", ["pearson", "dcov"])
    def test_sum_by_enumeration(self, name, rng):
        x, y = rng.normal(size=8), np.repeat([0, 1, 2], [3, 3, 2])
        values = []
        for controls in all_labellings(8, 3):
            for first in all_labellings(5, 3):
                parts = x[~controls][first], x[~controls][~first]
                values.append(sum(u_statistic(name, part, x[controls]) for part in parts))
        result = ri.rit(x, y, name, control=0, combine="sum", alternative="greater")
        assert result.z == approx(result.statistic / np.std(values))
        assert result.pvalue == approx(np.mean(np.array(values) >= result.statistic - 1e-9))

    def test_quadratic_form_is_kruskal_wallis(self, rng):
        x, y = rng.poisson(4, 500), np.repeat([0, 1, 2, 3], [400, 60, 30, 10])
        expected = stats.kruskal(*(x[y == k] for k in range(4))).pvalue
        assert ri.rit(x, y, "kendall", method="normal").pvalue == approx(expected)

    @pytest.mark.parametrize("test", [ri.rit, ri.bit])
    def test_opposite_shifts_are_detected(self, test, rng):
        y = np.repeat([0, 1, 2], [5000, 60, 60])
        x = rng.normal(size=len(y)) + np.array([0, 1, -1])[y]
        assert test(x, y, "pearson", rng=0).pvalue < 1e-8
        assert test(x, y, "pearson", combine="sum", rng=0).pvalue > 0.01

    @pytest.mark.parametrize("name", ["kendall", "dcov", "ipcov"])
    def test_a_tiny_class_does_not_drown_a_large_one(self, name, rng):
        y = np.repeat([0, 1, 2], [3000, 300, 5])
        x = rng.normal(size=len(y)) + 0.4 * (y == 1)
        result = ri.rit(x, y, name, method="permutation", n_resamples=1999, rng=0)
        assert result.is_bound and result.z > 10

    def test_s_counts_from_the_largest_rare_class(self, rng):
        y = np.repeat([0, 1, 2], [5000, 5, 60])
        assert ri.bit(rng.normal(size=len(y)), y, s=3, sampling="fixed").n_controls == 180
