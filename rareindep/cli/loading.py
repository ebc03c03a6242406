"""The file that a command was given, read with a spinner and with its notes shown."""

import functools
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from pathlib import Path

from rich.console import Console

from rareindep.cli.printing import note
from rareindep.data.cautions import has_id_name
from rareindep.data.files import DataFile, FileRequest, Loaded, control_label
from rareindep.data.roles import Roles
from rareindep.io.source import listed
from rareindep.io.survey import TEXT
from rareindep.io.table import ReadOptions
from rareindep.io.table_file import TableFile


@dataclass(frozen=True)
class Input:
    """A command's file, with the options that say how to read it and what its columns are.

    The lists of columns are as they were typed, so one entry may hold several names with commas.
    """

    path: Path
    label: str | None
    options: ReadOptions
    _: KW_ONLY
    columns: Sequence[str] | None = None
    control: str | None = None
    categories: bool = False
    strata: Sequence[str] = ()
    covariates: Sequence[str] = ()
    subjects: Sequence[str] = ()
    counts: Sequence[str] = ()
    covariate_model: str = "smooth"
    each: str | None = None

    @property
    def outcome(self) -> str:
        """The name of what is tested against: the label, or else the column that counts cases."""
        return self.label or self.split(self.counts)[0]

    @functools.cached_property
    def table(self) -> TableFile:
        """The file, which is opened only once."""
        return TableFile(self.path, self.options)

    @property
    def roles(self) -> Roles:
        """The label and the confounders, with a name for each column."""
        return Roles(
            label=self.label,
            strata=self._split_role(self.strata),
            covariates=self._split_role(self.covariates),
            subjects=self._split_role(self.subjects),
            counts=self._split_role(self.counts),
            covariate_model=self.covariate_model,
        )

    def _split_role(self, texts: Sequence[str]) -> list[str]:
        """List a confounder's columns. An empty option is refused, lest a test go unadjusted."""
        names = self.split(texts)
        if texts and not names:
            raise ValueError(
                "--strata, --covariates, --subjects and --counts must each name a column."
            )
        return names

    def split(self, texts: Sequence[str]) -> list[str]:
        """Split each text at its commas into names, unless a column has just that name.

        So ["age,sex", "site"] gives ["age", "sex", "site"].
        """
        header = self.table.header.names
        names = []
        for text in texts:
            parts = [text] if text in header else text.split(",")
            names += [part.strip() for part in parts if part]
        return names

    @contextmanager
    def opened(self, named: Sequence[str] | None = None) -> Iterator[DataFile]:
        """Open the `named` features, by default those of --columns, and else all.

        A spinner counts the rows while the `with` block reads them, and the notes follow it.
        """
        takes_every_column = named is None and not self.columns
        if named is None:
            named = self.split(self.columns or [])
        roles = self.roles

        console = Console(stderr=True, quiet=not sys.stderr.isatty())
        file = None
        try:
            with console.status("Reading") as spinner:
                request = FileRequest(
                    roles,
                    named,
                    every=takes_every_column,
                    categories=self.categories,
                    on_rows=lambda n_rows: spinner.update(f"Read {n_rows:,} rows"),
                )
                file = DataFile(self.table, request)
                yield file
        finally:
            # The notes are also shown after an error, which one of them may explain.
            if file:
                _show_notes(file)

    def read(self, named: Sequence[str] | None = None) -> tuple[Loaded, str | None]:
        """Read the `named` features into memory, and return them with the controls' label.

        By default they are those of --columns, and else all. The label is None if no row has it.
        """
        with self.opened(named) as file:
            return self.whole(file)

    def whole(self, file: DataFile) -> tuple[Loaded, str | None]:
        """Read all rows, and return them with the controls' label, or None if no row has that."""
        loaded = file.read()
        file.check_any()

        control = control_label(loaded.label_counts(), self.control, self.each)
        return loaded, control if control in loaded.labels.categories else None


def _show_notes(file: DataFile) -> None:
    """Print the notes on how the file was read, and one on all columns that were left out."""
    for message in file.notes:
        note(message)
    if not file.left_out:
        return

    reasons = file.left_out.items()
    names_by_reason: dict[str, list[str]] = {}
    for name, reason in reasons:
        names_by_reason.setdefault(reason, []).append(name)
    left_out = ", ".join(f"{listed(names)} ({reason})" for reason, names in names_by_reason.items())

    has_testable_text = any(reason == TEXT and not has_id_name(name) for name, reason in reasons)
    hint = " To test text columns too, add --categories." if has_testable_text else ""
    note(f"Left out: {left_out}.{hint}")
