"""Call a user's plain function as a test, in a study or on a data set."""

import math
import random
from typing import Any, NamedTuple

import numpy as np


class FunctionOutcome(NamedTuple):
    """What a plain function gave. Its statistic is NaN if it returned only a p-value."""

    statistic: float
    pvalue: float


def seed_global_generators(seed: int) -> None:
    """Seed Python's and NumPy's global generators, from which the user's code may draw."""
    random.seed(seed)
    words_of_32_bits = divmod(seed, 2**32)
    np.random.seed(words_of_32_bits)  # noqa: NPY002


def checked_outcome(returned: Any) -> FunctionOutcome:
    """Read what a test returned: a p-value, an array of one, or a SciPy result."""
    pvalue = _single_number(getattr(returned, "pvalue", returned))
    if not 0 <= pvalue <= 1:
        raise ValueError(f"it must return one p-value from 0 to 1, not {returned!r:.100}.")

    return FunctionOutcome(_single_number(getattr(returned, "statistic", None)), pvalue)


def _single_number(value: Any) -> float:
    """Give a number, or the number in an array of one. Anything else gives NaN."""
    values = np.asarray(value, dtype=object)
    number: Any = values.item() if values.size == 1 else None

    # True would pass for 1, though it is a decision to reject.
    is_number = isinstance(number, int | float | np.integer | np.floating)
    return float(number) if is_number and not isinstance(number, bool) else math.nan
