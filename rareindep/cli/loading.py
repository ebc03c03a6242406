"""The file that a command was given, read with a spinner and with its notes shown."""

import functools
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path

import pandas as pd
from rich.console import Console

from rareindep.cli.messages import note
from rareindep.data.columns import Features
from rareindep.data.confounders import Confounders
from rareindep.data.files import (
    ADJUSTED_FOR,
    DataFile,
    FileRequest,
    control_label,
    read_confounders,
)
from rareindep.io.table import ReadOptions
from rareindep.io.table_file import TableFile


@dataclass(frozen=True)
class Input:
    path: Path
    label: str
    options: ReadOptions
    _: KW_ONLY
    columns: Sequence[str] | None = None
    control: str | None = None
    categories: bool = False
    strata: Sequence[str] = ()
    covariates: Sequence[str] = ()
    any_classes: bool = False
    _shown: set[str] = field(default_factory=set)

    @functools.cached_property
    def table(self) -> TableFile:
        return TableFile(self.path, self.options)

    @functools.cached_property
    def confounders(self) -> Confounders | None:
        strata, covariates = self.split(self.strata), self.split(self.covariates)
        if (self.strata and not strata) or (self.covariates and not covariates):
            raise ValueError("--strata and --covariates must each name a column.")
        found, notes = read_confounders(self.table, self.label, strata, covariates)
        self._show(notes)
        return found

    def split(self, texts: Sequence[str]) -> list[str]:
        """Split at commas, unless a column has just that name."""
        names = self.table.header.names
        return [
            part.strip() for t in texts for part in ([t] if t in names else t.split(",")) if part
        ]

    @contextmanager
    def opened(self, named: Sequence[str] | None = None) -> Iterator[DataFile]:
        """The `named` columns, by default those of --columns. The notes follow the block."""
        every = named is None and not self.columns
        named = self.split(self.columns or []) if named is None else named
        file, aside = None, self.confounders.names if self.confounders else ()
        try:
            with Console(stderr=True, quiet=not sys.stderr.isatty()).status("Reading") as status:

                def on_rows(rows: int) -> None:
                    status.update(f"Read {rows:,} rows")

                request = FileRequest(self.label, named, every, self.categories, on_rows, aside)
                yield (file := DataFile(self.table, request))
        finally:  # also after an error, which a note may explain
            if file:
                self._show(file.notes)
                _show_left_out(file)

    def read(
        self, named: Sequence[str] | None = None
    ) -> tuple[Features, pd.Categorical, str | None]:
        with self.opened(named) as file:
            return self.whole(file)

    def whole(self, file: DataFile) -> tuple[Features, pd.Categorical, str | None]:
        """The features, the labels, and the controls' label if any row has it."""
        features, labels = file.read()
        control = control_label(labels.value_counts().to_dict(), self.control, self.any_classes)
        return features, labels, control if control in labels.categories else None

    def _show(self, notes: Sequence[str]) -> None:
        """Once each, though the file is read again for the covariates."""
        for message in notes:
            if message not in self._shown:
                note(message)
        self._shown.update(notes)


def _show_left_out(file: DataFile) -> None:
    """Without the columns that are adjusted for, which the answer names."""
    reasons = {name: why for name, why in file.left_out.items() if why != ADJUSTED_FOR}
    if reasons:
        left_out = ", ".join(f"{name!r} ({why})" for name, why in reasons.items())
        hint = " To test text columns too, add --categories." if "text" in reasons.values() else ""
        note(f"Left out: {left_out}.{hint}")
