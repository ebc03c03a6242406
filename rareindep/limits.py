"""Say when a pass over the pairs or a kernel's test will be long, and refuse an endless one."""

import inspect
import math
import warnings

from rareindep.design.classes import Classes
from rareindep.errors import InputError
from rareindep.messages import Message, setting

# The three times are choices. A pass that is longer than the first gets a warning, and one that is
# longer than the second an error. For pairs, both advise an s with which BIT takes the third.
WARN_SECONDS = 180
REFUSE_SECONDS = 2 * 86_400
_COMFORTABLE_SECONDS = 30
# No larger s is advised, as BIT's null standard deviation is then within 5% of RIT's.
_AMPLE_S = 20


class LongRunWarning(UserWarning):
    """A test is about to run for more than a few minutes."""


def check_duration(seconds: float, classes: Classes) -> None:
    """Warn or refuse if a pass over all pairs of these rows, estimated at `seconds`, is long."""
    if seconds <= WARN_SECONDS:
        return

    estimate = f"All pairs of {classes.n:,} rows will take about {_format_duration(seconds)}"
    _warn_or_refuse(seconds, estimate, _advise_shorter_run(seconds, classes))


def check_kernel_duration(n_terms: int, term_seconds: float, takes_arrays: bool) -> None:
    """Warn or refuse if so many terms of a user's kernel, at `term_seconds` each, take long."""
    seconds = n_terms * term_seconds
    if seconds <= WARN_SECONDS:
        return

    estimate = f"The kernel's {n_terms:,} terms may take about {_format_duration(seconds)}"
    # BIT is no remedy here, as the number of terms is capped whatever the rows.
    if takes_arrays:
        advice = "Give the Kernel a smaller max_terms, or make h quicker."
    else:
        advice = "An h that also accepts arrays of rows is far faster."
    _warn_or_refuse(seconds, estimate, advice)


def _warn_or_refuse(seconds: float, estimate: str, advice: str) -> None:
    if seconds > REFUSE_SECONDS:
        limit = _format_duration(REFUSE_SECONDS)
        raise InputError(f"{estimate}, past the limit of {limit}. ", advice)
    warnings.warn(LongRunWarning(Message(f"{estimate}. ", advice)), stacklevel=_users_level())


def _users_level() -> int:
    """Find the `stacklevel` at which a warning by the caller points at the user's own call."""
    level = 0
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("rareindep."):
        frame = frame.f_back
        level += 1
    return level


def _advise_shorter_run(seconds: float, classes: Classes) -> str:
    """Word the advice for a pass that takes `seconds`: BIT with some s, if that is any quicker.

    The time grows with the square of the number of rows. BIT keeps every case, and s controls for
    each case of the largest rare class.
    """
    largest_class_size = len(classes.rows[0])
    affordable_rows = classes.n * math.sqrt(_COMFORTABLE_SECONDS / seconds)
    affordable_s = math.floor((affordable_rows - classes.n_cases) / largest_class_size)
    s = min(max(affordable_s, 1), _AMPLE_S)

    bit_rows = classes.n_cases + s * largest_class_size
    bit_seconds = seconds * (bit_rows / classes.n) ** 2
    if bit_seconds >= seconds:
        return "The cases alone are this many: test a random share of all rows."
    bit_duration = _format_duration(bit_seconds)
    return Message("BIT with ", setting("s", s), f" would take about {bit_duration}.")


def _format_duration(seconds: float) -> str:
    """Write a time in the largest unit of which it has at least two, so the unit is a plural."""
    for unit, unit_seconds in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * unit_seconds:
            return f"{seconds / unit_seconds:,.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"
