"""The speed tricks in the saddlepoint's compiled loops, against what they stand for."""

import math

import numpy as np
import pytest

from rareindep.pvalues.counting.convolution import _are_gaps_multiples, _common_divisor_of_gaps
from rareindep.pvalues.saddlepoint.cumulants import sum_of_log1p
from rareindep.statistics.frequency_tables.table_loops import first_not_below

# Python cannot call a compiled helper, so these tests run its source, `py_func`.


@pytest.mark.parametrize("odds", [0, 1e-300, 1e-9, 0.002, 0.05, 0.0501, 0.3, 1])
def test_the_series_is_log1p(odds):
    total = sum_of_log1p.py_func(np.array([odds, odds]), np.array([1.0, 2.0]))
    assert total == pytest.approx(3 * math.log1p(odds), rel=4 * np.finfo(float).eps, abs=0)


def test_bisection_without_a_branch_is_searchsorted():
    values = np.array([1.0, 2, 2, 3, 5, 8, 9])
    for low in range(8):
        for high in range(low, 8):
            for value in range(11):
                place = low + np.searchsorted(values[low:high], value)
                assert first_not_below.py_func(values, low, high, value) == place


@pytest.mark.parametrize(
    ("scores", "span"),
    [
        ([0, 12, 12, 30, 1, 10], 3),
        ([0, 2, 3, 9, 1, 5], 1),
        ([0, 1, 2, 3.5, 1, 5], 0),  # The divisor is 1 before the gap that is off the lattice.
        ([0, 1, 2, 3, 1, 5.5], 0),
        ([0, 1, 2, 1e300, 1, 5], 0),
        ([4, 4, 4, 4, 1, 1], 0),
    ],
)
def test_the_span_divides_every_gap_within_a_stratum(scores, span, monkeypatch):
    helper = "rareindep.pvalues.counting.convolution._are_gaps_multiples"
    monkeypatch.setattr(helper, _are_gaps_multiples.py_func)
    assert _common_divisor_of_gaps.py_func(np.array(scores, float), [0, 4, 6], 1.0) == span
