"""Judge each number that two runs share: is it the same, within its error, or changed?

A deterministic number must agree up to rounding. A random one is tested for equal means, at the
level `FAMILY_LEVEL` over the number of random ones. By Bonferroni's inequality, two runs that
differ in their seeds alone then have at most that chance of any `changed`, however the numbers
depend on each other. Two runs with one seed share their draws, and a false alarm is rarer still.
"""

import math
from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple

import scipy

from rareindep.study.changes.error_models import NumberKind
from rareindep.study.changes.snapshot import StoredNumber

# The chance that a mere change of seed is reported as a change, at most. It is a choice.
FAMILY_LEVEL = 0.01

# Double precision has 16 digits, of which a statistic that is a small difference of large sums may
# lose half. The order of those sums depends on the processor.
_ROUNDING = 1e-8

_N_TURNS = 3  # See `_turn`.


class Verdict(StrEnum):
    """What became of a number. changes.tsv lists them in this order."""

    CHANGED = "changed"
    WITHIN_ERROR = "within error"
    ONLY_OLD = "only old"
    ONLY_NEW = "only new"
    TIME = "time"
    SAME = "same"


class Change(NamedTuple):
    """One key's number in two runs. It is None in a run that lacks it."""

    key: str
    old: StoredNumber | None
    new: StoredNumber | None
    verdict: Verdict

    @property
    def relative_size(self) -> float:
        """The difference over the larger of the two values, or of two p-values' logarithms."""
        if not self.old or not self.new:
            return 0.0

        old_value, new_value = _on_their_scale(self.old, self.new)
        size = abs(new_value - old_value) / (max(abs(old_value), abs(new_value)) or 1.0)
        return 1.0 if math.isnan(size) else size  # One of them is infinite.

    @property
    def standard_errors(self) -> float:
        """The difference over its Monte Carlo standard error, which is NaN if it has none."""
        assert self.old and self.new
        old_value, new_value = _on_their_scale(self.old, self.new)
        se = math.hypot(self.old.error.se, self.new.error.se)
        return abs(new_value - old_value) / se if se else math.nan


def judge(old: Mapping[str, StoredNumber], new: Mapping[str, StoredNumber]) -> list[Change]:
    """Give a verdict on every key of either run."""
    shared = [key for key in new if key in old]
    n_random = sum(_is_random(old[key]) or _is_random(new[key]) for key in shared)
    level = FAMILY_LEVEL / max(n_random, 1)

    verdicts = {key: Verdict.ONLY_OLD for key in old if key not in new}
    verdicts |= {key: Verdict.ONLY_NEW for key in new if key not in old}

    # A number that follows others waits for their verdicts, which come in an earlier turn.
    for turn in range(_N_TURNS):
        earlier = dict(verdicts)
        for key in shared:
            if _turn(key, new[key]) == turn:
                verdicts[key] = _verdict(old[key], new[key], level, earlier)

    keys = {**new, **old}
    return [Change(key, old.get(key), new.get(key), verdicts[key]) for key in keys]


def _is_random(number: StoredNumber) -> bool:
    return number.error.se > 0 or number.error.kind == NumberKind.RATE


def _turn(key: str, number: StoredNumber) -> int:
    """Give the turn, from 0 to 2, in which a number is judged after those that it follows.

    BIT's statistic may follow its data set, and is followed by the rest of its test.
    """
    if not number.error.follows:
        return 0
    return 1 if key.endswith("/statistic") else 2


def _verdict(
    old: StoredNumber, new: StoredNumber, level: float, earlier: Mapping[str, Verdict]
) -> Verdict:
    """Judge a number that both runs have, given the `earlier` verdicts on those that it follows."""
    if NumberKind.TIME in (old.error.kind, new.error.kind):
        return Verdict.TIME
    if _agree_up_to_rounding(old, new):
        return Verdict.SAME

    follows = new.error.follows or old.error.follows
    followed = _followed_verdicts(follows, earlier)

    # A count over all results, such as comparison/agrees, may cover numbers that one run lacks.
    for verdict in (Verdict.ONLY_OLD, Verdict.ONLY_NEW):
        if follows == "*" and verdict in followed:
            return verdict

    for verdict in (Verdict.CHANGED, Verdict.WITHIN_ERROR):
        if verdict in followed:
            return verdict

    if NumberKind.DERIVED in (old.error.kind, new.error.kind):
        return Verdict.WITHIN_ERROR
    return Verdict.CHANGED if _pvalue_of_difference(old, new) <= level else Verdict.WITHIN_ERROR


def _followed_verdicts(follows: str, verdicts: Mapping[str, Verdict]) -> set[Verdict]:
    """Collect the verdicts on one key, or on all keys that start as a pattern such as credit/*."""
    if not follows.endswith("*"):
        return {verdicts[follows]} if follows in verdicts else set()

    start = follows.removesuffix("*")
    return {verdict for key, verdict in verdicts.items() if key.startswith(start)}


def _on_their_scale(old: StoredNumber, new: StoredNumber) -> tuple[float, float]:
    """Give two values as they are, or their logarithms if they are p-values."""
    if new.error.kind == NumberKind.PVALUE:
        return old.logarithm, new.logarithm
    return old.value, new.value


def _agree_up_to_rounding(old: StoredNumber, new: StoredNumber) -> bool:
    old_value, new_value = _on_their_scale(old, new)
    if new.error.kind == NumberKind.COUNT:
        return old_value == new_value

    # A logarithm near 0 is that of a p-value near 1, whose own rounding is what counts.
    least = _ROUNDING if new.error.kind == NumberKind.PVALUE else 0.0
    return math.isclose(old_value, new_value, rel_tol=_ROUNDING, abs_tol=least)


def _pvalue_of_difference(old: StoredNumber, new: StoredNumber) -> float:
    """Test that two values have one mean, on both sides. Without any error the p-value is 0."""
    if old.error.kind == new.error.kind == NumberKind.RATE:
        return _fisher_pvalue(old, new)

    old_value, new_value = _on_their_scale(old, new)
    se = math.hypot(old.error.se, new.error.se)
    if not 0 < se < math.inf:
        return 0.0
    t = abs(new_value - old_value) / se

    # A standard error from few replications is itself unsure. Student's t with the fewer degrees of
    # freedom of the two is the conservative form of Welch's test.
    counts = [count for count in (old.error.replications, new.error.replications) if count > 1]
    degrees_of_freedom = min(counts, default=math.inf) - 1
    return float(2 * scipy.special.stdtr(degrees_of_freedom, -t))


def _fisher_pvalue(old: StoredNumber, new: StoredNumber) -> float:
    """Compare two rates by Fisher's exact test, which also holds for rates near 0 or 1."""
    # Release 0.3.0 does not tell the replications behind some rates of 0 or 1.
    n_old = old.error.replications or new.error.replications or 1
    n_new = new.error.replications or n_old
    old_rejections = round(old.value * n_old)
    all_rejections = old_rejections + round(new.value * n_new)

    # Given all rejections, the old run's share of them is hypergeometric.
    hypergeom = scipy.stats.hypergeom
    lower = hypergeom.cdf(old_rejections, n_old + n_new, all_rejections, n_old)
    upper = hypergeom.sf(old_rejections - 1, n_old + n_new, all_rejections, n_old)
    return float(2 * min(lower, upper))
