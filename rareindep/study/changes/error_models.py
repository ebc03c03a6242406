"""How far a number moves when only the seed changes: its Monte Carlo error.

Each number of numbers.tsv carries its `ErrorModel` in the file's last four columns.
"""

import math
from enum import StrEnum
from typing import NamedTuple

# A 95% interval is about so many standard errors wide.
_INTERVAL_WIDTH = 2 * 1.96

# dcov and ipcov estimate a variance from a few rows, which they pick by rank. Processors break ties
# in those ranks differently, and the variance was seen to move by up to 0.8%.
_TIE_ERROR = 0.01

# A random p-value's logarithm has at most about this relative error. Permutations stop at a
# standard error of 0.05, and splitting's grows more slowly than the logarithm (pvalues/auto.py).
_LOG_PVALUE_ERROR = 0.05

# This is the kurtosis of a chi-squared variable with one degree of freedom, which is as skewed as
# the null distribution of dcov or ipcov gets in large samples.
_LARGEST_KURTOSIS = 15


class NumberKind(StrEnum):
    """How two values of a number are compared."""

    COUNT = "count"  # By their difference. Without an error they must be equal.
    VALUE = "value"  # By their difference. Without an error they must agree up to rounding.
    PVALUE = "pvalue"  # As values, but on the scale of their logarithms.
    RATE = "rate"  # As two binomial proportions.
    DERIVED = "derived"  # It has no error of its own, and has changed if what it follows has.
    TIME = "time"  # Not at all.


class ErrorModel(NamedTuple):
    """What `verdicts.judge` must know of a number.

    Attributes
    ----------
    kind
        How it is compared.
    se
        Its Monte Carlo standard error, or 0 if it is deterministic. A p-value's is that of its
        natural logarithm.
    replications
        How many a rate or a mean is taken over, or 0.
    follows
        The key of the number that it moves with, as BIT's p-value moves with its statistic. Where
        that number has moved, this one takes its verdict. A closing * stands for any end of a key.
    """

    kind: NumberKind
    se: float = 0.0
    replications: int = 0
    follows: str = ""


TIME = ErrorModel(NumberKind.TIME)


def derived_from(key: str) -> ErrorModel:
    """Model a number that is judged by another, as a rate's standard error is by the rate."""
    return ErrorModel(NumberKind.DERIVED, follows=key)


def bit_statistic_error(ci_low: float, ci_high: float, otherwise: str) -> ErrorModel:
    """Model BIT's statistic, which moves with the draw of the controls.

    Its variance is RIT's plus that of the draw (theorem 3), so the standard error behind its 95%
    interval bounds the draw's. Without an interval it follows the numbers `otherwise`.
    """
    se = (ci_high - ci_low) / _INTERVAL_WIDTH
    return ErrorModel(NumberKind.VALUE, se) if math.isfinite(se) else derived_from(otherwise)


def moment_errors(sd: float, count: int) -> tuple[ErrorModel, ErrorModel]:
    """Model the mean and the standard deviation of `count` independent values of a statistic.

    By the delta method, the latter has the variance sd^2 (kurtosis - 1) / (4 count).
    """
    if not math.isfinite(sd):  # There is a single value.
        return derived_from(""), derived_from("")

    mean_se = sd / math.sqrt(count)
    sd_se = mean_se * math.sqrt(_LARGEST_KURTOSIS - 1) / 2
    return ErrorModel(NumberKind.VALUE, mean_se, count), ErrorModel(NumberKind.VALUE, sd_se, count)


def tie_error(size: float) -> float:
    """Give the error that the processor adds to an interval or a log p-value of dcov or ipcov."""
    return _TIE_ERROR * abs(size) if math.isfinite(size) else 0.0


def rough_log_pvalue_error(log_pvalue: float) -> float:
    """Bound the error of a random p-value's logarithm, where no standard error was stored."""
    return _LOG_PVALUE_ERROR * max(-log_pvalue, 1.0)
