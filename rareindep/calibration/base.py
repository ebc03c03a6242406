"""What a calibration is asked, and what it answers."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass

from rareindep.statistics.base import Context

ALTERNATIVES = ("two-sided", "less", "greater")
SMALLEST_PVALUE = sys.float_info.min


@dataclass(frozen=True)
class Request:
    alternative: str
    n_resamples: int
    context: Context


@dataclass(frozen=True)
class PValue:
    value: float
    log: float
    method: str
    resamples: int | None = None
    note: str | None = None

    @classmethod
    def of(
        cls, value: float, method: str, resamples: int | None = None, note: str | None = None
    ) -> "PValue":
        value = min(value, 1.0)
        return cls(value, math.log(value), method, resamples, note)

    @classmethod
    def of_log(cls, log: float, method: str, note: str | None = None) -> "PValue":
        log = min(float(log), 0.0)
        return cls(max(math.exp(log), SMALLEST_PVALUE), log, method, None, note)


def log_pvalue(log_tail: Callable[[int], float], alternative: str, z: float) -> float:
    """Combine the log tails of sign times the statistic. Two-sided is twice the smaller tail."""
    if alternative != "two-sided":
        return log_tail(1 if alternative == "greater" else -1)
    sign = 1 if z >= 0 else -1
    tail = log_tail(sign)
    # The tails add up to at least 1, so one below a half is the smaller.
    return math.log(2) + (tail if tail <= -math.log(2) else min(tail, log_tail(-sign)))
