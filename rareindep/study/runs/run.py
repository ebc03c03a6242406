"""One run of the workflow: what happens before its first job and after its last."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from rareindep.study import store
from rareindep.study.manuscript.contents import OVERVIEW, PAGE
from rareindep.study.manuscript.overview import summary_lines, write_overview
from rareindep.study.manuscript.results import Results
from rareindep.study.runs.contents import Content
from rareindep.study.runs.ledger import Ledger
from rareindep.study.runs.raw_files import adopt_download, downloaded, failed_downloads, raw_file
from rareindep.study.runs.recipes import Recipes, all_recipes, digest
from rareindep.study.settings import Settings

_NAMES_SHOWN = 4
_CLOCK_STEP_SECONDS = 2  # the coarsest that a file system records times in


class Run:
    """A cluster job reads the Snakefile again, and has a Run that is not the `main` one."""

    def __init__(self, root: Path, settings: Settings, main: bool) -> None:
        self.results = Path(settings.results)
        self._root, self._settings, self._is_main = root, settings, main
        self._contents: dict[str, Content] = {}
        self._open_ledger: Ledger | None = None

    def content(self, name: str) -> Content | None:
        """The data set's hash, taken once, by the main process. None without a file to read."""
        if self._settings.datasets[name := self._settings.source_of(name)].stand_in:
            return None
        if not self._is_main:
            return Ledger(self.results).inputs.get(name)
        file = raw_file(self._settings, name)
        if name not in self._contents and file and file.is_file():
            try:
                self._contents[name] = Content.of(file)
            except PermissionError:  # the job that reads it will say so
                return None
            if self._open_ledger:  # it has just been downloaded
                self._follow(self._open_ledger, restore=False)
        return self._contents.get(name)

    def check_settings_are_the_main_runs(self) -> None:
        if Ledger(self.results).settings not in (None, self._settings_digest):
            raise ValueError("The config has changed since this run began. Run again.")

    def check_nothing_is_stale(self) -> None:
        if stale := Ledger(self.results).stale(self._recipes()):
            raise ValueError(
                f"{self.results / stale[-1]} does not follow from this data, config and code. "
                "Run the workflow first, or pass the config that made it."
            )

    @contextmanager
    def keeping_results_true(self, trust_files: bool) -> Iterator[None]:
        """Enter with the folder's lock held. `trust_files` is Snakemake's --touch."""
        for note in self._settings.notes:
            _say(f"Note: {note}")
        self._prepare_downloads()
        ledger, recipes = Ledger(self.results), self._recipes()
        if trust_files:
            ledger.accept(recipes)
        # Snakemake makes a file again if it is older than its rule's script.
        oldest = min(path.stat().st_mtime for path in self._root.glob("workflow/scripts/*.py"))
        ledger.backdate_unrecorded(recipes, oldest - _CLOCK_STEP_SECONDS)
        self._follow(ledger, restore=True)
        self._check_provenance(ledger)
        self._open_ledger = ledger
        try:
            yield
            ledger.drop_replaced()
        finally:
            self._open_ledger = None
            self._check_provenance(ledger)

    def close(self) -> list[str]:
        """Refresh the files that cover all results, and say what the folder now holds."""
        results = current_results(self._root, self._settings)
        try:
            write_overview(results)
        except BaseException:
            for name in OVERVIEW:  # better none than one that lacks what has just changed
                (self.results / name).unlink(missing_ok=True)
            raise
        failed = failed_downloads(self._settings).items()
        return [
            *summary_lines(results),
            *(f"The data set {name} is unavailable. {error}" for name, error in failed),
            f"Open {self.results / PAGE}",
        ]

    @property
    def _settings_digest(self) -> str:
        return digest(self._settings.record, self._settings.datasets)

    def _recipes(self) -> dict[str, Recipes]:
        contents = {name: self.content(name) for name in self._settings.datasets}
        hashes = {name: content.sha256 if content else None for name, content in contents.items()}
        return all_recipes(self._root, self._settings, hashes)

    def _follow(self, ledger: Ledger, restore: bool) -> None:
        recipes = self._recipes()
        ledger.settings, ledger.inputs = self._settings_digest, self._contents
        if stale := ledger.follow(recipes, restore):
            more = f" and {len(stale) - _NAMES_SHOWN} more" if len(stale) > _NAMES_SHOWN else ""
            _say(
                f"Note: Moved to {ledger.outdated}, because the data, config or code has changed: "
                f"{', '.join(stale[::-1][:_NAMES_SHOWN])}{more}."
            )

    def _check_provenance(self, ledger: Ledger) -> None:
        """A result that it lists may have been deleted, by hand or by a job that then failed."""
        if (file := self.results / "provenance.json").exists():
            listed = store.read_json(file).get("results", [])
            if not all((self.results / path).exists() for path in listed):
                ledger.withdraw(file.name)

    def _prepare_downloads(self) -> None:
        """Where an earlier attempt left no file, a new retry.txt makes Snakemake try again."""
        for name in downloaded(self._settings):
            adopt_download(self._settings, name)
            folder = self.results / "downloads" / name
            if (folder / "attempt.json").exists() and not raw_file(self._settings, name):
                (folder / "receipt.json").unlink(missing_ok=True)
                store.write_json(folder / "attempt.json", {"error": None})
                age = (folder / "attempt.json").stat().st_mtime - _CLOCK_STEP_SECONDS
                os.utime(folder / "attempt.json", (age, age))
                store.write_text(folder / "retry.txt", f"{datetime.now(UTC)}\n")


def current_results(root: Path, settings: Settings) -> Results:
    folder = Path(settings.results)
    current = {path.relative_to(folder).as_posix() for path in folder.rglob("*")}
    return Results(root / "workflow", settings, current, failed_downloads(settings))


def _say(text: str) -> None:
    print(text, file=sys.stderr)
