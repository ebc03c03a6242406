"""What a folder's numbers were before they were last made.

A changed setting takes the old results out of the folder at once, and the new ones may take several
runs to make. So the folder keeps earlier snapshots of its numbers, the oldest first, and each key
is compared with the latest snapshot that has it.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

from rareindep.study import store
from rareindep.study.changes.causes import causes
from rareindep.study.changes.comparison import RunComparison, compare_runs
from rareindep.study.changes.error_models import ErrorModel, NumberKind
from rareindep.study.changes.snapshot import Snapshot, StoredNumber, read_snapshot

_FORMAT = 1

# These parts of a provenance are those that `causes` compares.
_KEPT_PROVENANCE = ("config", "inputs", "code", "versions")


class History:
    """The file .history.json of a results folder."""

    def __init__(self, results: Path) -> None:
        self._results = results
        self._file = results / ".history.json"
        self._snapshots: list[Snapshot] = []
        if self._file.exists():
            self._snapshots = self._read()

    def begin(self) -> None:
        """Remember the numbers of a folder that has no history yet, before a run replaces them."""
        if self._file.exists():
            return

        with suppress(ValueError):  # There are no numbers, or none that can be read.
            self._snapshots = [read_snapshot(self._results)]
        if self._snapshots:
            self._write()

    def is_latest(self, present: Snapshot) -> bool:
        """Tell whether these numbers are on record already, so that no run has made any since."""
        if not self._snapshots:
            return False

        latest = self._snapshots[-1]
        have_one_origin = not causes(latest.provenance, present.provenance)
        return have_one_origin and latest.numbers == present.numbers

    def compare(self, present: Snapshot) -> RunComparison:
        """Compare the present numbers with their values before they were last made."""
        earlier = self._snapshots[:-1] if self.is_latest(present) else self._snapshots
        if not earlier:
            return compare_runs(Snapshot({}, {}), present)

        # The last snapshot counts whole, so that a number which has gone is listed once.
        old_numbers = dict(earlier[-1].numbers)
        provenance = earlier[-1].provenance

        for snapshot in reversed(earlier[:-1]):
            returned = (snapshot.numbers.keys() & present.numbers.keys()) - old_numbers.keys()
            if returned:
                old_numbers |= {key: snapshot.numbers[key] for key in returned}
                # The cause of their move lies back before they left the folder.
                provenance = snapshot.provenance

        return compare_runs(Snapshot(old_numbers, provenance), present)

    def record(self, present: Snapshot) -> None:
        """Add the present numbers, and forget the values that no comparison can need again."""
        if self.is_latest(present):
            return

        kept: list[Snapshot] = []
        later_keys: set[str] = set()
        for snapshot in reversed(self._snapshots):
            numbers = snapshot.numbers
            latest_values = {key: numbers[key] for key in numbers if key not in later_keys}
            later_keys |= numbers.keys()
            if latest_values or not kept:
                kept.insert(0, Snapshot(latest_values, snapshot.provenance))

        self._snapshots = [*kept, present]
        self._write()

    def _write(self) -> None:
        stored = [_as_json(snapshot) for snapshot in self._snapshots]
        store.write_json(self._file, {"format": _FORMAT, "snapshots": stored})

    def _read(self) -> list[Snapshot]:
        stored = store.read_json(self._file)
        if stored["format"] > _FORMAT:
            raise ValueError(f"{self._file} is from a later release of rareindep. Upgrade.")
        return [_from_json(snapshot) for snapshot in stored["snapshots"]]


def _as_json(snapshot: Snapshot) -> dict[str, Any]:
    provenance = snapshot.provenance
    return {
        "numbers": {key: [number.text, *number.error] for key, number in snapshot.numbers.items()},
        "provenance": {part: provenance[part] for part in _KEPT_PROVENANCE if part in provenance},
    }


def _from_json(stored: dict[str, Any]) -> Snapshot:
    numbers = {}
    for key, (text, kind, se, replications, follows) in stored["numbers"].items():
        numbers[key] = StoredNumber(text, ErrorModel(NumberKind(kind), se, replications, follows))
    return Snapshot(numbers, stored["provenance"])
