"""The record of what made each result, and the folder for results that no longer hold.

A result's *input hash* is one hash of the data, the settings and the code that it is made from.
A result whose input hash has changed is set aside in outdated/. It comes back if the hash does, so
a slip in the config costs nothing, and it is deleted only when a finished run has replaced it.
"""

import shutil
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from rareindep.study import store
from rareindep.study.hashes import Content
from rareindep.study.versions import Versions

_FORMAT = 2


class Ledger:
    """The file .ledger.json of a results folder. It names files by their path under that folder.

    Attributes
    ----------
    made
        The input hash that each file had when a job made it.
    settings, inputs
        The latest run's hashes of its configs and of its raw files, for its jobs on other nodes.
    copied_at
        When the folder was first seen where it now lies, or 0 if it was made here.
    """

    def __init__(self, results: Path) -> None:
        self.results = results
        self.outdated = results / "outdated"
        self._file = results / ".ledger.json"
        self._on_disk = store.read_json(self._file) if self._file.exists() else {}

        stored = self._in_present_format(self._on_disk)
        self.made: dict[str, str] = dict(stored.get("made", {}))
        self._set_aside: dict[str, str] = dict(stored.get("set_aside", {}))
        self.settings: list[str] = stored.get("settings", [])
        self.inputs = {
            dataset: Content(sha256, status)
            for dataset, (sha256, status) in stored.get("inputs", {}).items()
        }

        # A file and its outdated predecessor share a name, so versions go by name and input hash.
        self._made_with: dict[tuple[str, str], Versions] = {}
        for entry in stored.get("made_with", []):
            for name, input_hash in entry["files"].items():
                self._made_with[name, input_hash] = entry["versions"]

        # A folder keeps its inode when it is renamed, and gets a new one when it is copied.
        is_copy = "inode" in stored and stored["inode"] != results.stat().st_ino
        self.copied_at: float = time.time() if is_copy else stored.get("copied_at", 0)

    def record(self, name: str, input_hash: str, versions: Versions) -> None:
        """Enter a file that was just made, with the versions of the libraries that made it."""
        self.made[name] = input_hash
        self._made_with[name, input_hash] = versions

    def made_with(self) -> dict[str, Versions]:
        """Give the versions that made each recorded file. Releases before 0.4.0 kept none."""
        return {name: self._made_with.get((name, self.made[name]), {}) for name in self.made}

    def present(self) -> list[str]:
        """Name the files that the folder holds, but for logs and those that were set aside."""
        if not self.results.is_dir():
            return []

        names = []
        for path in self.results.iterdir():
            if path.name not in ("logs", self.outdated.name):
                names += _files_at(self.results, path.name)
        return names

    def changed(self, input_hash: Callable[[str], str | None]) -> set[str]:
        """Name the recorded files that now have another input hash. None stands for no verdict."""
        return {
            name for name, recorded in self.made.items() if input_hash(name) not in (None, recorded)
        }

    def follow(self, input_hash: Callable[[str], str | None], unwanted: Iterable[str]) -> set[str]:
        """Set aside the files whose input hash has changed, and bring back those that hold again.

        Parameters
        ----------
        input_hash
            It gives a file's present input hash, or None for a file that is to be left alone.
        unwanted
            Files to set aside whatever their hash.

        Returns
        -------
        The names of the files that were set aside.
        """
        changed = self.changed(input_hash)
        leaving = {name for name in changed.union(unwanted) if (self.results / name).exists()}
        # An unwanted file is set aside without a hash, so it never comes back.
        leaving_hashes = {name: self.made[name] for name in leaving & changed}
        returning_hashes = self._restorable(input_hash, changed)
        moving = leaving.union(returning_hashes)

        # If the run is killed among the moves, no hash may be on record for the wrong file.
        self.made = _without(self.made, changed | moving)
        self._set_aside = _without(self._set_aside, moving)
        self.save()

        for name in moving:
            self._exchange(name, restore=name in returning_hashes)

        self.made |= returning_hashes
        self._set_aside |= leaving_hashes
        self.save()
        return leaving

    def drop_replaced(self) -> None:
        """Delete the outdated files that have been made anew, and the folders left empty."""
        for name in _files_at(self.outdated, ""):
            if (self.results / name).exists():
                (self.outdated / name).unlink()

        deepest_first = sorted(self.outdated.rglob("*"), reverse=True)
        for path in [*deepest_first, self.outdated]:
            with suppress(OSError):  # Only an empty folder can be removed.
                path.rmdir()

        deleted = {name for name in self._set_aside if not (self.outdated / name).exists()}
        self._set_aside = _without(self._set_aside, deleted)
        self.save()

    def save(self) -> None:
        """Write the ledger to its file, unless nothing has changed."""
        record = {
            "format": _FORMAT,
            "settings": self.settings,
            "inputs": {dataset: list(content) for dataset, content in self.inputs.items()},
            "inode": self.results.stat().st_ino,
            "copied_at": self.copied_at,
            "made": dict(self.made),
            "set_aside": dict(self._set_aside),
            "made_with": self._files_by_versions(),
        }
        if record != self._on_disk:
            store.write_json(self._file, record)
            self._on_disk = record

    def _files_by_versions(self) -> list[dict[str, Any]]:
        """List each set of versions once, with the input hashes of the files that it made."""
        entries: dict[tuple[bool, str], dict[str, Any]] = {}
        for hashes in (self.made, self._set_aside):
            for name, input_hash in hashes.items():
                versions = self._made_with.get((name, input_hash))
                if versions:
                    # Outdated files get entries of their own, since they have the same names.
                    key = (hashes is self.made, repr(versions))
                    entry = entries.setdefault(key, {"versions": versions, "files": {}})
                    entry["files"][name] = input_hash
        return list(entries.values())

    def _restorable(
        self, input_hash: Callable[[str], str | None], changed: set[str]
    ) -> dict[str, str]:
        """Find the outdated files that hold again and have no current successor, with their hashes.

        `changed` names the files in the results folder that no longer hold.
        """
        restorable = {}
        for name, recorded in self._set_aside.items():
            if input_hash(name) != recorded or not (self.outdated / name).exists():
                continue

            is_recorded_as_current = name in self.made and name not in changed
            has_successor = is_recorded_as_current and (self.results / name).exists()
            if not has_successor:
                restorable[name] = recorded
        return restorable

    def _exchange(self, name: str, restore: bool) -> None:
        """Move a file to outdated/, and if `restore`, bring back the version that lay there."""
        in_results = self.results / name
        in_outdated = self.outdated / name
        in_transit = self.outdated / ".moving"

        if restore:
            shutil.move(in_outdated, in_transit)

        if in_results.exists():
            in_outdated.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(in_results, in_outdated)

        if restore:
            in_results.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(in_transit, in_results)

    def _in_present_format(self, stored: Mapping[str, Any]) -> Mapping[str, Any]:
        """Convert an earlier release's ledger, and refuse a later one's."""
        stored_format = stored.get("format", _FORMAT)
        if stored_format > _FORMAT:
            raise ValueError(f"{self._file} is from a later release of rareindep. Upgrade.")
        if stored_format != 1:
            return stored

        # Format 1 gave hashes to whole folders too, and listed them by part of the workflow.
        hashes: dict[str, str] = {}
        for part in stored["parts"].values():
            hashes |= _hashes_by_file(self.results, part)
        return {"made": hashes, "set_aside": _hashes_by_file(self.outdated, stored["set_aside"])}


def _hashes_by_file(folder: Path, hashes: Mapping[str, str]) -> dict[str, str]:
    """Hand the hash of each subfolder down to its files. A file's own hash stays."""
    return {file: hashes[name] for name in hashes for file in _files_at(folder, name)}


def _without(hashes: Mapping[str, str], names: set[str]) -> dict[str, str]:
    return {name: input_hash for name, input_hash in hashes.items() if name not in names}


def _files_at(folder: Path, name: str) -> list[str]:
    """List the file of this name, or all files under the subfolder of this name, from `folder`."""
    top = folder / name
    paths = [top, *top.rglob("*")]
    return [path.relative_to(folder).as_posix() for path in paths if path.is_file()]
