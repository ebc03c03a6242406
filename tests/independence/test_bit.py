import math

import numpy as np
import pytest
from hypothesis import strategies as st

import rareindep as ri

approx = pytest.approx
samples = st.lists(st.integers(-40, 40).map(lambda k: k / 8), min_size=2, max_size=6)


class TestSubsampling:
    x, y = np.arange(400.0), np.arange(400) % 40 == 7

    def test_all_controls_give_rit(self):
        full, same = ri.rit(self.x, self.y, rng=0), ri.bit(self.x, self.y, s=39, rng=0)
        assert (same.statistic, same.pvalue, same.n_controls) == (full.statistic, full.pvalue, 390)

    def test_each_control_is_an_independent_coin(self):
        draws = [
            ri.bit(self.x, self.y, "pearson", s=13, method="normal", rng=k) for k in range(800)
        ]
        counts = np.array([draw.n_controls for draw in draws])
        assert counts.mean() == approx(130, abs=1.2)
        assert counts.var() == approx(390 * 2 / 9, rel=0.2)
        full = ri.rit(self.x, self.y, "pearson").statistic
        assert np.mean([draw.statistic for draw in draws]) == approx(full, abs=1.1)

    def test_only_controls_are_drawn(self):
        assert ri.bit(self.y * 1.0, self.y, "pearson", s=30).statistic == approx(1)

    def test_fixed_size_and_fractional_s(self):
        assert ri.bit(self.x, self.y, s=100 / 3, sampling="fixed").n_controls == 333

    @pytest.mark.parametrize(("name", "m0"), [("kendall", 1), ("dcov", 2)])
    def test_nominal_denominator(self, name, m0):
        drawn, nominal = (
            ri.bit(self.x, self.y, name, denominator=kind, rng=4)
            for kind in ("realized", "nominal")
        )
        factor = math.comb(drawn.n_controls, m0) / math.comb(50, m0)
        assert factor != 1
        assert (nominal.statistic, nominal.pvalue) == approx(
            (drawn.statistic * factor, drawn.pvalue)
        )
