"""Two runs side by side: the table of all their numbers, and a summary in words."""

import math
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

import pandas as pd

from rareindep.messages import first_few
from rareindep.study.changes.causes import causes
from rareindep.study.changes.error_models import NumberKind
from rareindep.study.changes.snapshot import Snapshot
from rareindep.study.changes.verdicts import Change, Verdict, judge

CHANGES = "summary/changes.tsv"

# All three are choices, which keep a summary on one screen.
_MOST_PARTS = 8
_MOST_CAUSES = 8
_SHOWN_DIGITS = 4


class RunComparison(NamedTuple):
    """The verdicts on two runs' numbers, and what differs in how they were made.

    Attributes
    ----------
    changes
        One for each key: by verdict, and within a verdict the largest first.
    causes
        The differences in the settings, data, code and versions. It is None if a run has no
        provenance.
    """

    changes: list[Change]
    causes: list[str] | None

    def with_verdict(self, *verdicts: Verdict) -> list[Change]:
        return [change for change in self.changes if change.verdict in verdicts]

    @property
    def moved(self) -> list[Change]:
        return self.with_verdict(Verdict.CHANGED, Verdict.WITHIN_ERROR)

    @property
    def n_compared(self) -> int:
        return len(self.moved) + len(self.with_verdict(Verdict.SAME))

    @property
    def table(self) -> pd.DataFrame:
        """The content of changes.tsv, in which the values are text."""
        rows = [
            (key, old.text if old else "", new.text if new else "", str(verdict))
            for key, old, new, verdict in self.changes
        ]
        return pd.DataFrame(rows, columns=["key", "old", "new", "verdict"])

    @property
    def counts(self) -> str:
        """A sentence on how many of the compared numbers have each verdict."""
        counts = Counter(change.verdict for change in self.changes)
        return (
            f"Of {self.n_compared:,} numbers, {counts[Verdict.CHANGED]:,} changed, "
            f"{counts[Verdict.WITHIN_ERROR]:,} moved within their Monte Carlo error, "
            f"and {counts[Verdict.SAME]:,} stayed the same."
        )

    def parts(self, verdict: Verdict) -> str:
        """Count the numbers with this verdict in each part of the results: "credit (12), ..."."""
        counts = Counter(_part(change.key) for change in self.with_verdict(verdict))
        texts = [f"{part} ({count:,})" for part, count in counts.most_common()]
        return first_few(texts, _MOST_PARTS)

    def summary_lines(self, most_numbers: int) -> Iterator[str]:
        """Yield the counts, so many of the largest moves, and what may have caused them."""
        yield self.counts

        changed = self.with_verdict(Verdict.CHANGED)
        if changed:
            yield f"Changed: {self.parts(Verdict.CHANGED)}. The largest changes:"
        elif self.moved:
            yield "The largest moves:"
        for change in (changed or self.moved)[:most_numbers]:
            old_text, new_text = shown_values(change)
            yield f"  {change.key}: {old_text} -> {new_text} ({self.shown_size(change)})"

        yield from self._cause_lines()

    def shown_size(self, change: Change) -> str:
        """Say how far a number has moved in standard errors, or why that is not the measure."""
        assert change.new
        error = change.new.error
        has_error = not math.isnan(change.standard_errors)

        # An interval may move while its statistic stays, and is then judged by its own error.
        stayed = {same.key for same in self.with_verdict(Verdict.SAME)}
        if error.follows and not (has_error and error.follows in stayed):
            return f"follows {error.follows}"

        if change.standard_errors < 0.1:
            return "under 0.1 standard errors"
        if has_error:
            return f"{change.standard_errors:,.1f} standard errors"
        return "no standard error" if error.kind == NumberKind.RATE else "deterministic"

    def _cause_lines(self) -> Iterator[str]:
        if self.causes is None:
            yield "The settings, data and versions were not compared: a run has no provenance.json."
        elif not self.causes:
            yield "The settings, data, code and versions are the same."
        else:
            yield "What differs:"
            yield from (f"  {cause}" for cause in self.shown_causes)

    @property
    def shown_causes(self) -> list[str]:
        """The causes, of which the settings beyond the first few are only counted."""
        settings = [cause for cause in self.causes or [] if cause.startswith("Setting ")]
        others = [cause for cause in self.causes or [] if cause not in settings]
        if len(settings) > _MOST_CAUSES:
            n_left_out = len(settings) - _MOST_CAUSES
            settings[_MOST_CAUSES:] = [f"Further settings: {n_left_out}"]
        return settings + others


def compare_runs(old: Snapshot, new: Snapshot) -> RunComparison:
    """Judge every number of two runs, and find what differs in how they were made."""
    changes = sorted(judge(old.numbers, new.numbers), key=_place_in_table)

    if not old.provenance or not new.provenance:
        return RunComparison(changes, causes=None)
    return RunComparison(changes, causes(old.provenance, new.provenance))


def _place_in_table(change: Change) -> tuple[int, bool, float]:
    """Rank a change by its verdict and its size. Numbers that only follow others come after."""
    rank = list(Verdict).index(change.verdict)
    if change.verdict not in (Verdict.CHANGED, Verdict.WITHIN_ERROR):
        return rank, False, 0.0

    assert change.new
    follows_another = bool(change.new.error.follows)

    # Among moves by chance, a rate of 0.001 that has become 0.002 should not lead.
    if change.verdict == Verdict.WITHIN_ERROR:
        size = change.standard_errors
        return rank, follows_another, 0.0 if math.isnan(size) else -size
    return rank, follows_another, -change.relative_size


def _part(key: str) -> str:
    """Name the table, data set or study that a key belongs to."""
    parts = key.split("/")
    is_one_of_several = parts[0] in ("extensions", "studies", "screens")
    return "/".join(parts[:2]) if is_one_of_several else parts[0]


def shown_values(change: Change) -> tuple[str, str]:
    """Round the two values of a number that has moved, to digits that still tell them apart."""
    assert change.old and change.new
    if change.new.error.kind == NumberKind.COUNT:
        return change.old.text, change.new.text

    old_value = Decimal(change.old.text)
    new_value = Decimal(change.new.text)
    digits = _SHOWN_DIGITS
    while old_value != new_value and f"{old_value:.{digits}g}" == f"{new_value:.{digits}g}":
        digits += 1
    return f"{old_value:.{digits}g}", f"{new_value:.{digits}g}"
