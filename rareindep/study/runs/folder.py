"""A results folder, kept true to the data, the config and the code.

The *ledger* records each result's *input hash*: one hash of the data, the settings and the code
that it was made from.
"""

import functools
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from rareindep.messages import first_few
from rareindep.study.changes.history import History
from rareindep.study.hashes import Content
from rareindep.study.report.overview import Overview
from rareindep.study.runs.input_hashes import NO_LONGER_MADE, InputHashes
from rareindep.study.runs.ledger import Ledger
from rareindep.study.versions import versions_in_log

_MOST_NAMES_SHOWN = 4  # A choice, which keeps the note on moved files short.
_DOCUMENT = "results.pdf"


class ResultsFolder:
    """The files under `path`, each named by its path from there.

    A file is *current* if the ledger has it under the input hash that the rules now give. Any
    other file that our rules make is *stale*.
    """

    def __init__(self, path: Path, hashes: InputHashes, overview: Overview) -> None:
        self.path = path
        self.hashes = hashes
        self._overview = overview
        # A dry run, or a job on another node, holds no lock and must not write the ledger.
        self._may_write = False

    @functools.cached_property
    def ledger(self) -> Ledger:
        """The ledger is read when first needed, which in a real run is once the lock is held."""
        return Ledger(self.path)

    def is_current(self, name: str) -> bool:
        recorded = self.ledger.made
        return name in recorded and recorded[name] == self.hashes.input_hash(name)

    def stale_files(self) -> list[str]:
        """Name the files that our rules make, and that are not known to be current."""
        return [
            name
            for name in self.ledger.present()
            if self.hashes.input_hash(name) and not self.is_current(name)
        ]

    @contextmanager
    def kept_true(self, config_hashes: list[str], is_touch: bool) -> Iterator[None]:
        """Set outdated results aside before and after the jobs. Enter with the lock held."""
        try:
            History(self.path).begin()
            self.ledger.settings = config_hashes
            self.ledger.save()
            self._may_write = True

            # --touch moves nothing, since the user may go on to touch another target.
            if not is_touch:
                self._set_aside_outdated()
        except OSError:
            self._delete_outdated()
            raise

        if is_touch:
            yield
            return

        try:
            yield
        finally:
            # A download, or a failed job, may have made more of them outdated.
            self._set_aside_outdated()
        self.ledger.drop_replaced()

    def record_raw_file(self, dataset: str, content: Content) -> None:
        """Put a raw file's hash in the ledger, so that jobs on other nodes need not take it."""
        if self._may_write and self.ledger.inputs.get(dataset) != content:
            self.ledger.inputs[dataset] = content
            self.ledger.save()

    def record_outputs(self, logs: Mapping[str, str]) -> None:
        """Record files that were just made as current, if what they were made from is current.

        `logs` has the path of each file, with the log of the job that made it.
        """
        if not self._may_write:
            return

        names = [self.hashes.name_of(path) for path in logs]
        just_made = [name for name in names if name]

        for name in just_made:
            self.ledger.made.pop(name, None)
            if self._has_current_sources(name, just_made):
                versions = versions_in_log(Path(logs[self.hashes.path_of(name)]))
                self.ledger.record(name, str(self.hashes.input_hash(name)), versions)
        self.ledger.save()

    def _has_current_sources(self, name: str, just_made: list[str]) -> bool:
        """Tell whether our rules make a file, and made it from current results only.

        A group of jobs ends as one, so a source may be among the files `just_made`. It is not in
        the ledger yet, and is judged by its own sources.
        """
        if self.hashes.input_hash(name) in (None, NO_LONGER_MADE):
            return False

        for source in self.hashes.sources(name):
            if source in just_made:
                is_current = self._has_current_sources(source, just_made)
            else:
                is_current = self.is_current(source)
            if not is_current:
                return False
        return True

    def _set_aside_outdated(self) -> None:
        """Move the results that no longer hold to outdated/, and tell the user."""
        # These files list or quote other results, so they go at once if the ledger lacks them.
        accounts = [_DOCUMENT, *self._overview.accounts]
        unrecorded = [name for name in accounts if name not in self.ledger.made]
        moved = self.ledger.follow(self.hashes.input_hash, unrecorded)

        # The end of every run writes the overview's files anew, so their loss is no news.
        overview_files = set(self._overview.files)
        moved_results = moved - overview_files
        if moved_results:
            for name in overview_files - self.ledger.made.keys():
                (self.path / name).unlink(missing_ok=True)
            self._announce(f"Moved to {self.ledger.outdated}, because", moved_results)

    def _delete_outdated(self) -> None:
        """Delete the results that no longer hold, when they cannot be set aside.

        Moving them needs a new ledger and new folders, for which a full disk has no room.
        """
        # Asking for a hash may write the ledger, so those that were asked for so far may be wrong.
        self._may_write = False
        self.hashes.clear_cache()

        on_disk = Ledger(self.path)
        changed = on_disk.changed(self.hashes.input_hash)
        deleted = {name for name in changed if (self.path / name).exists()}
        if not deleted:
            return

        for name in deleted.union(self._overview.files, self._overview.accounts, [_DOCUMENT]):
            (self.path / name).unlink(missing_ok=True)
        self._announce("Deleted, as there is no room to keep them and", deleted)

    def _announce(self, what_happened: str, names: set[str]) -> None:
        # In reverse order, tables and summaries come before the files under data/.
        listed = first_few(sorted(names, reverse=True), _MOST_NAMES_SHOWN)
        print(
            f"Note: {what_happened} the data, config or code has changed: {listed}.",
            file=sys.stderr,
        )
