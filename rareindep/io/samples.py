"""A table joined, by id, with a second file that describes its samples."""

from collections import Counter
from collections.abc import Generator, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from rareindep.errors import FileError
from rareindep.io.cells import as_text
from rareindep.io.labels import normalise_label
from rareindep.io.names import AbsentColumnError, ColumnNames
from rareindep.io.source import ANNOTATION, AS_WRITTEN, Block, Source, listed, shown
from rareindep.messages import Term, option

_IDS = "ids"


class SampleSheet:
    """Its ids are in the column of this `name`, else in its stored index or its first column."""

    def __init__(self, source: Source, path: Path, name: str | None) -> None:
        self.source, self.file, names = source, path.name, ColumnNames(source, True)
        self.column = (source.index_column or 0) if name is None else names.find(name)
        self.names, self.ids = names.names, _ids(source, self.column)
        if name is None and names.is_index(self.column) and _are_row_numbers(self.ids):
            raise FileError(
                "The first column only numbers the rows. Name the ids with ", option("id"), "."
            )
        _refuse_repeats(self.ids, f"the column {shown(self.names[self.column])}")


class JoinedSource(Source):
    """The sheet's columns and then the table's, in the table's rows that the sheet has too."""

    def __init__(self, table: Source, sheet: SampleSheet) -> None:
        super().__init__()
        self._table, self._sheet, self._start = table, sheet, len(sheet.names)
        self.header, self.doubt = [*sheet.names, *table.header], table.doubt
        self.name_annotations(self._start, "samples")
        self.set_apart = dict.fromkeys(range(self._start), ANNOTATION) | {sheet.column: _IDS}
        for part, shift in ((sheet.source, 0), (table, self._start)):
            for name in ("kinds", "categories", "set_apart", "cautions", "faults"):
                getattr(self, name).update({k + shift: v for k, v in getattr(part, name).items()})
            self.roles |= {
                name: k + shift for name, k in part.roles.items() if name not in self.roles
            }
            self.weights = self.weights if part.weights is None else part.weights + shift
        self.notes, self.blanked = table.notes, table.blanked  # the notes grow as it is read
        places = {own: row for row, own in enumerate(sheet.ids) if own}
        ids = self._table_ids()
        _refuse_repeats(ids, "this file")
        self._sheet_rows = np.array([places.get(own, -1) for own in ids], np.intp)
        self._report(ids)
        if table.matrix is not None:
            is_kept = self._sheet_rows >= 0
            self.matrix = table.matrix if is_kept.all() else table.matrix[np.flatnonzero(is_kept)]
            self.matrix_start = table.matrix_start + self._start

    def part(self, index: int) -> Source:
        return self._sheet.source if index < self._start else self._table

    def _table_ids(self) -> list[str]:
        """From the column that is named as the sheet's, else from the rows' own names."""
        table, name = self._table, self._sheet.names[self._sheet.column]
        if name in table.roles:
            return _ids(table, table.roles[name])
        if table.ids is not None:
            return table.ids.to_pylist()
        names = ColumnNames(table, True)
        try:
            ids = _ids(table, column := names.find(name))
        except AbsentColumnError:
            ids = _ids(table, column := table.index_column or 0)
            if names.is_index(column) and _are_row_numbers(ids):
                raise FileError(
                    f"There is no column {shown(name)} of ids, as {self._sheet.file} has, and the "
                    "first column only numbers the rows."
                ) from None
            self.note(f"This file's ids are taken from the column {shown(names.names[column])}.")
        self.set_apart[column + self._start] = _IDS
        return ids

    def _report(self, ids: list[str]) -> None:
        sheet, known = self._sheet, set(ids) - {""}
        only_here = [own for own, row in zip(ids, self._sheet_rows, strict=True) if row < 0]
        only_there = [own for own in sheet.ids if own not in known]
        if len(only_here) == len(ids):
            raise FileError(
                f"No id is also in {sheet.file}. This file has {listed(ids, 3)}, and the column "
                f"{shown(sheet.names[sheet.column])} there has {listed(sheet.ids, 3)}.\n",
                *self._advice(ids),
            )
        for own, where, lacking in (
            (only_here, "this file", sheet.file),
            (only_there, sheet.file, "this file"),
        ):
            if own:
                count = "1 sample" if len(own) == 1 else f"{len(own):,} samples"
                self.note(f"{count} of {where} not in {lacking}, and so left out: {listed(own)}.")
        if alike := _alike(only_here, only_there):
            self.note(alike)

    def _advice(self, ids: list[str]) -> list[str | Term]:
        turned = option("features_in_rows")
        if set(self._sheet.ids).intersection(map(str.strip, self._table.header)) - {""}:
            if self._table.ids is None:
                return [
                    "Those ids name this file's columns. If its rows are features, set ",
                    turned,
                    ".",
                ]
            return ["Those ids name this file's rows, so do not set ", turned, "."]
        return [
            _alike(ids, self._sheet.ids),
            " To name another column there, set ",
            option("id"),
            ".",
        ]

    def blocks(self, wanted: Mapping[int, str | None]) -> Generator[Block, None, None]:
        start, done, sheet = self._start, 0, self._sheet.source
        # Without hints a sheet's column has one type throughout, as its blocks must to be joined.
        asked = {k: AS_WRITTEN if wanted[k] == AS_WRITTEN else None for k in wanted if k < start}
        pieces = list(sheet.blocks(asked)) if asked else []
        held = {k: pa.concat_arrays([piece.cells[k] for piece in pieces]) for k in asked}
        for message in sheet.notes:
            self.note(f"In {self._sheet.file}: {message}")
        own = {k - start: hint for k, hint in wanted.items() if k >= start}
        if not own:
            rows = self._sheet_rows[self._sheet_rows >= 0]
            yield Block(
                {k: cells.take(rows) for k, cells in held.items()}, partial(self._place, rows)
            )
            return
        with closing(self._table.blocks(own)) as blocks:
            for block in blocks:
                rows = self._sheet_rows[
                    done : (done := done + len(next(iter(block.cells.values()))))
                ]
                kept = np.flatnonzero(rows >= 0)
                cells = {k + start: of_block.take(kept) for k, of_block in block.cells.items()}
                cells |= {k: column.take(rows[kept]) for k, column in held.items()}
                if len(kept):
                    yield Block(cells, partial(self._place, rows[kept]))
                own.clear()
                own.update(
                    {k - start: hint for k, hint in wanted.items() if k >= start} or {0: None}
                )

    def _place(self, rows: np.ndarray, row: int) -> str:
        return f"the sample {shown(self._sheet.ids[rows[row]])}"


def _ids(source: Source, column: int) -> list[str]:
    """As they are written. Only a format without types has padding."""
    with closing(source.blocks({column: AS_WRITTEN})) as blocks:
        try:
            ids = [own for block in blocks for own in as_text(block.cells[column]).to_pylist()]
        except pa.ArrowException:
            raise FileError(f"The column {shown(source.header[column])} holds no ids.") from None
    return ids if source.is_typed else list(map(str.strip, ids))


def _are_row_numbers(ids: list[str]) -> bool:
    """Those would match numbered samples, whatever their order."""
    return any(ids == list(map(str, range(first, first + len(ids)))) for first in (0, 1))


def _refuse_repeats(ids: list[str], where: str) -> None:
    if repeated := [own for own, count in Counter(ids).items() if count > 1 and own]:
        raise FileError(
            f"Ids occur more than once in {where}: {listed(repeated)}. Each sample needs an id of "
            "its own; a person's id, which may repeat, belongs under ",
            option("subjects"),
            ".",
        )


def _alike(here: list[str], there: list[str]) -> str:
    """On ids that a spreadsheet or R may have changed: 007 to 7, or 1-a to X1.a."""

    def plain(own: str) -> str:
        return "".join(filter(str.isalnum, normalise_label(own))).removeprefix("x")

    others = {plain(own): own for own in there if own}
    for own in here:
        if own and plain(own) in others:
            return (
                f"Ids must match as written, and {shown(own)} is not {shown(others[plain(own)])}."
            )
    return ""
