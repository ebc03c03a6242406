"""The results that lie in a folder, which may be only some of those that the config asks for."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from rareindep.study import store
from rareindep.study.config.settings import Settings
from rareindep.study.datasets.record import Record
from rareindep.study.datasets.summarise import read_summary
from rareindep.study.frames import read_frame
from rareindep.study.report.contents import Contents
from rareindep.study.versions import Versions


class Tests(NamedTuple):
    """A data set's tests of its groups, a row for each, and what parsing found in its file."""

    summary: pd.DataFrame
    record: Record


class StoredScreen(NamedTuple):
    """A data set's screen, a row for each test, and its record with the notes and the checksum."""

    table: pd.DataFrame
    record: dict[str, Any]


class Results:
    """A reader of a results folder, to which a stale file is as good as missing.

    Parameters
    ----------
    workflow
        The workflow's folder, which holds the templates.
    settings, contents
        The config, and the tables and figures that it asks for.
    current
        The paths, under the results folder, that are true to the data, the config and the code,
        each with the versions of the libraries that made it.
    unavailable
        The error of each failed download.
    """

    def __init__(
        self,
        workflow: Path,
        settings: Settings,
        contents: Contents,
        current: Mapping[str, Versions],
        unavailable: Mapping[str, str],
    ) -> None:
        self.workflow = workflow
        self.settings = settings
        self.folder = Path(settings.results)
        self.contents = contents
        self.current = current

        # Several data sets may share a download, and each of them then has its error.
        self.unavailable: dict[str, str] = {}
        for name in settings.datasets:
            source = settings.source_of(name)
            if source in unavailable:
                self.unavailable[name] = unavailable[source]

    def has(self, *paths: str) -> bool:
        """Tell whether all these files of the results folder exist and are current."""
        return all(path in self.current and (self.folder / path).is_file() for path in paths)

    def path(self, path: str) -> str:
        """Put the results folder before a path that is relative to it."""
        return str(self.folder / path)

    def summary(self, name: str) -> pd.DataFrame | None:
        """Read summary/NAME.tsv, or give None if it is missing or stale."""
        path = f"summary/{name}.tsv"
        return read_frame(self.path(path)) if self.has(path) else None

    @functools.cached_property
    def tests(self) -> dict[str, Tests]:
        """The tests of each data set that has current ones, by its name."""
        tests = {}
        for name, entry in self.settings.datasets.items():
            summary_file = f"summary/{name}.tsv"
            record_file = f"data/{name}/record.json"

            if entry.statistics and self.has(summary_file, record_file):
                summary = read_summary(entry, self.path(summary_file))
                record = Record.read(self.path(record_file))
                tests[name] = Tests(summary, record)
        return tests

    @functools.cached_property
    def screens(self) -> dict[str, StoredScreen]:
        """The screen of each data set that has a current one, by its name."""
        screens = {}
        for name, entry in self.settings.datasets.items():
            table_file = f"screens/{name}.parquet"
            record_file = f"screens/{name}.json"

            if entry.screen and self.has(table_file, record_file):
                table = read_frame(self.path(table_file))
                record = store.read_json(self.path(record_file))
                screens[name] = StoredScreen(table, record)
        return screens
