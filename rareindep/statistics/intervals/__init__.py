"""Confidence intervals for the population's T, from its variance under the alternative.

The paper has none. A few cases may show none of a rare, large value, and then look far too alike.
So both kinds of interval also allow for about z^2 cases that were not seen, where z is the normal
quantile, as Agresti and Coull's interval for a proportion does. docs/5-evidence/intervals.md gives
the coverage.
"""

import numpy as np

from rareindep.base.arrays import Number
from rareindep.statistics.intervals.first_order import FirstOrderVariance, SampleMean
from rareindep.statistics.intervals.second_order import SecondOrderVariance

SamplingVariance = FirstOrderVariance | SecondOrderVariance


def interval_or_nan(variance: SamplingVariance) -> tuple[Number, Number]:
    """Compute the 95% interval. It is NaN where all rows are alike, or their squares overflow."""
    with np.errstate(all="ignore"):
        low, high = variance.interval(0.95)
    is_usable = np.isfinite(low) & np.isfinite(high) & (low < high)
    return np.where(is_usable, low, np.nan), np.where(is_usable, high, np.nan)


def as_stored(variance: SamplingVariance) -> tuple[float, ...]:
    """Flatten one test's variance into `Result.spread`: plain numbers, which JSON can hold."""
    numbers: list[Number] = []
    for part in variance:
        numbers.extend(part if isinstance(part, SampleMean) else [part])

    # A unit of 1 is left out, so that ordinary data store the same numbers in every release.
    if isinstance(variance, FirstOrderVariance) and variance.unit == 1:
        numbers.pop()
    return tuple(np.hstack(numbers).tolist())


def from_stored(numbers: tuple[float, ...]) -> SamplingVariance:
    """Rebuild the variance from `Result.spread`, whose length tells the statistic's order."""
    if len(numbers) == len(SecondOrderVariance._fields):
        return SecondOrderVariance._make(numbers)
    return FirstOrderVariance(
        estimate=numbers[0],
        limit=numbers[1],
        cases=SampleMean._make(numbers[2:6]),
        controls=SampleMean._make(numbers[6:10]),
        null_variance=numbers[10] if len(numbers) > 10 else 0.0,  # Release 0.2.0 stored none.
        unit=numbers[11] if len(numbers) > 11 else 1.0,
    )
