"""The record of what made each result, and the folder for results that no longer hold.

A result whose recipe has changed moves to outdated/. It comes back if the recipe does, so a slip
in the config costs nothing, and it is dropped only when a finished run has replaced it.
"""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from rareindep.study import store
from rareindep.study.runs.contents import Content
from rareindep.study.runs.recipes import ACCOUNTS, Recipes


class Ledger:
    """`settings` and `inputs` are those of the latest run, for its jobs on other nodes."""

    def __init__(self, results: Path) -> None:
        self.results, self.outdated = results, results / "outdated"
        self._file = results / ".ledger.json"
        stored = store.read_json(self._file) if self._file.exists() else {}
        self._parts: dict[str, Recipes] = stored.get("parts", {})
        self._set_aside: Recipes = stored.get("set_aside", {})
        self.settings: str | None = stored.get("settings")
        self.inputs = {
            name: Content(*stored_input) for name, stored_input in stored.get("inputs", {}).items()
        }

    def stale(self, parts: dict[str, Recipes]) -> list[str]:
        """What lies in the folder and came from another recipe, or has none any more.

        Parts that this config lacks are another config's, and are left alone.
        """
        paths = []
        for part, recipes in parts.items():
            made = self._parts.get(part, {})
            paths += [path for path, recipe in made.items() if recipes.get(path) != recipe]
        paths += [path for path in parts[ACCOUNTS] if path not in self._parts.get(ACCOUNTS, {})]
        return [path for path in paths if _holds_files(self.results / path)]

    def backdate_unrecorded(self, parts: dict[str, Recipes], time: float) -> None:
        """Release 0.1.0 kept no ledger. Its files stay, and are made again when asked for."""
        for part, recipes in parts.items():
            for path in recipes.keys() - self._parts.get(part, {}).keys():
                for file in _files(self.results / path):
                    if file.stat().st_mtime > time:
                        os.utime(file, (time, time))

    def follow(self, parts: dict[str, Recipes], restore: bool) -> list[str]:
        """Make the folder agree with these recipes, and return what was set aside."""
        stale = self.stale(parts)
        back = [
            path
            for recipes in parts.values()
            for path, recipe in recipes.items()
            if restore
            and self._set_aside.get(path) == recipe
            and (self.outdated / path).exists()
            and (path in stale or not _holds_files(self.results / path))
        ]
        made = {
            path: recipe for recipes in self._parts.values() for path, recipe in recipes.items()
        }
        if moving := {*stale, *back}:
            # If the run is killed among the moves, no recipe may be on record for the wrong file.
            self._parts = {
                part: _without(recorded, moving) for part, recorded in self._parts.items()
            }
            self._set_aside = _without(self._set_aside, moving)
            self.save()
        for path in moving:
            self._exchange(path, restore=path in back)
        self._set_aside |= {path: made[path] for path in stale if path in made}
        self.accept(parts)
        return stale

    def accept(self, parts: dict[str, Recipes]) -> None:
        self._parts |= parts
        self.save()

    def withdraw(self, path: str) -> None:
        """Set a file aside for good."""
        self._set_aside.pop(path, None)
        self.save()
        self._exchange(path, restore=False)

    def drop_replaced(self) -> None:
        for file in _files(self.outdated):
            if (self.results / file.relative_to(self.outdated)).exists():
                file.unlink()
        for folder in [*sorted(self.outdated.rglob("*"), reverse=True), self.outdated]:
            with suppress(OSError):
                folder.rmdir()
        self._set_aside = {p: r for p, r in self._set_aside.items() if (self.outdated / p).exists()}
        self.save()

    def save(self) -> None:
        content = {
            "format": 1,
            "settings": self.settings,
            "inputs": {name: list(content) for name, content in self.inputs.items()},
            "parts": self._parts,
            "set_aside": self._set_aside,
        }
        if not self._file.exists() or store.read_json(self._file) != content:
            store.write_json(self._file, content)

    def _exchange(self, path: str, restore: bool) -> None:
        here, there, passing = self.results / path, self.outdated / path, self.outdated / ".moving"
        _remove(passing)
        if there.exists():
            shutil.move(there, passing)
        if here.exists():
            there.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(here, there)
        if restore:
            here.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(passing, here)
        _remove(passing)


def _without(recipes: Recipes, paths: set[str]) -> Recipes:
    return {path: recipe for path, recipe in recipes.items() if path not in paths}


def _files(path: Path) -> list[Path]:
    return [file for file in (path, *path.rglob("*")) if file.is_file()]


def _holds_files(path: Path) -> bool:
    return path.is_file() or any(file.is_file() for file in path.rglob("*"))


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
