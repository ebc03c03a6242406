"""Join a table, by id, with a second file that describes its samples: the sample sheet.

The *table* is the main file, with the features. An *annotation* is a column that describes the
samples, and is no feature unless it is named. A *hint* says how a column's cells are wanted: as
they are stored, as text, or parsed as numbers.
"""

from collections import Counter
from collections.abc import Generator, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa

from rareindep.errors import FileError
from rareindep.io.cells import as_text
from rareindep.io.labels import normalise_label
from rareindep.io.names import AbsentColumnError, ColumnNames
from rareindep.io.source import (
    ANNOTATION,
    AS_STORED,
    AS_WRITTEN,
    Block,
    Hint,
    Source,
    listed,
    shown,
)
from rareindep.messages import Message, option

_IDS = "ids"  # The reason why a column of ids is no feature.
_Value = TypeVar("_Value")


class SampleSheet:
    """A file with a row per sample, and its `ids`.

    Those are in the column called `id_name`, else in its stored index, else in its first column.
    """

    def __init__(self, source: Source, path: Path, id_name: str | None) -> None:
        header = ColumnNames(source, has_header=True)
        self.source = source
        self.file_name = path.name
        self.names = header.names

        if id_name is None:
            self.id_column = source.index_column or 0
        else:
            self.id_column = header.find(id_name)
        self.id_name = self.names[self.id_column]
        self.ids = _read_ids(source, self.id_column)

        if id_name is None and header.is_index(self.id_column) and _are_row_numbers(self.ids):
            raise FileError(
                "The first column only numbers the rows. Name the ids with ", option("id"), "."
            )
        _check_distinct(self.ids, f"the column {shown(self.id_name)}")


class JoinedSource(Source):
    """The sheet's columns and then the table's, in the table's rows that the sheet has too."""

    def __init__(self, table: Source, sheet: SampleSheet) -> None:
        super().__init__()
        self._table = table
        self._sheet = sheet
        self._table_start = len(sheet.names)

        self.header = [*sheet.names, *table.header]
        self.doubt = table.doubt
        self.blanked = table.blanked
        self.namesakes = table.namesakes
        self.notes = table.notes  # This is the same list, since it grows as the table is read.

        self.name_annotations(self._table_start, "samples")
        self.set_apart = dict.fromkeys(range(self._table_start), ANNOTATION)
        self.set_apart[sheet.id_column] = _IDS
        self._take_declarations(sheet.source, shift=0)
        self._take_declarations(table, shift=self._table_start)

        # For each row of the table, this is its row in the sheet, or -1 if the sheet lacks it.
        table_ids = self._table_ids()
        _check_distinct(table_ids, "this file")
        sheet_row_of_id = {sample: row for row, sample in enumerate(sheet.ids) if sample}
        sheet_rows = [sheet_row_of_id.get(sample, -1) for sample in table_ids]
        self._sheet_rows = np.array(sheet_rows, np.intp)
        self._report_unmatched(table_ids)

        if table.matrix is not None:
            is_kept = self._sheet_rows >= 0
            self.matrix = table.matrix if is_kept.all() else table.matrix[np.flatnonzero(is_kept)]
            self.matrix_start = table.matrix_start + self._table_start

    def part(self, index: int) -> Source:
        """Give the file that this column of the joined table comes from: the sheet or the table."""
        return self._sheet.source if index < self._table_start else self._table

    def blocks(self, wanted: Mapping[int, Hint]) -> Generator[Block, None, None]:
        """Go through the table's blocks, and add to each the matching rows of the sheet."""
        sheet_columns = self._read_sheet(wanted)
        wanted_of_table = self._wanted_of_table(wanted)
        if not wanted_of_table:
            yield self._block({}, sheet_columns, self._sheet_rows[self._sheet_rows >= 0])
            return

        start = 0
        with closing(self._table.blocks(wanted_of_table)) as blocks:
            for block in blocks:
                sheet_rows = self._sheet_rows[start : start + block.n_rows]
                start += block.n_rows

                kept = np.flatnonzero(sheet_rows >= 0)
                if len(kept):
                    table_cells = {index: cells.take(kept) for index, cells in block.cells.items()}
                    yield self._block(table_cells, sheet_columns, sheet_rows[kept])

                # Pass on the caller's changes. One column must remain, to count the rows by.
                wanted_of_table.clear()
                wanted_of_table.update(self._wanted_of_table(wanted) or {0: AS_STORED})

    def _wanted_of_table(self, wanted: Mapping[int, Hint]) -> dict[int, Hint]:
        """Pick out the wanted columns that are the table's, by their positions in the table."""
        start = self._table_start
        return {index - start: hint for index, hint in wanted.items() if index >= start}

    def _read_sheet(self, wanted: Mapping[int, Hint]) -> dict[int, pa.Array]:
        """Read the wanted columns of the sheet whole, since its rows are in another order."""
        # Without a hint to parse it, a column has one type in all blocks, so they can be joined.
        wanted_of_sheet = {
            index: AS_WRITTEN if hint == AS_WRITTEN else AS_STORED
            for index, hint in wanted.items()
            if index < self._table_start
        }
        blocks = list(self._sheet.source.blocks(wanted_of_sheet)) if wanted_of_sheet else []

        for note in self._sheet.source.notes:
            self.note(f"In {self._sheet.file_name}: ", note)

        return {
            index: pa.concat_arrays([block.cells[index] for block in blocks])
            for index in wanted_of_sheet
        }

    def _block(
        self,
        table_cells: Mapping[int, pa.Array],
        sheet_columns: Mapping[int, pa.Array],
        sheet_rows: np.ndarray,
    ) -> Block:
        """Put some rows of the table beside their rows of the sheet. Messages name them by id."""
        cells = _shifted(table_cells, self._table_start)
        for index, column in sheet_columns.items():
            cells[index] = column.take(sheet_rows)
        return Block(cells, partial(self._place, sheet_rows))

    def _place(self, sheet_rows: np.ndarray, row: int) -> str:
        """Name a block's row by its sample's id, for a message, since it comes from two files."""
        return f"the sample {shown(self._sheet.ids[sheet_rows[row]])}"

    def _take_declarations(self, file: Source, shift: int) -> None:
        """Copy what one file says of its columns, which stand `shift` places further on here."""
        self.kinds.update(_shifted(file.kinds, shift))
        self.categories.update(_shifted(file.categories, shift))
        self.set_apart.update(_shifted(file.set_apart, shift))
        self.cautions.update(_shifted(file.cautions, shift))
        self.faults.update(_shifted(file.faults, shift))

        for name, index in file.roles.items():
            self.roles.setdefault(name, index + shift)
        if file.weights is not None:
            self.weights = file.weights + shift

    def _table_ids(self) -> list[str]:
        """Read the table's ids, from the first of these places that it has.

        They are an annotation that is named like the sheet's ids, the rows' own names, a column
        of that name, and the stored index or first column.
        """
        table = self._table
        id_name = self._sheet.id_name
        if id_name in table.roles:
            return _read_ids(table, table.roles[id_name])
        if table.ids is not None:
            return table.ids.to_pylist()

        header = ColumnNames(table, has_header=True)
        try:
            column = header.find(id_name)
            ids = _read_ids(table, column)
        except AbsentColumnError:
            column = table.index_column or 0
            ids = _read_ids(table, column)
            if header.is_index(column) and _are_row_numbers(ids):
                raise FileError(
                    f"There is no column {shown(id_name)} of ids, as {self._sheet.file_name} has, "
                    "and the first column only numbers the rows."
                ) from None
            self.note(f"This file's ids are taken from the column {shown(header.names[column])}.")

        self.set_apart[column + self._table_start] = _IDS
        return ids

    def _report_unmatched(self, table_ids: list[str]) -> None:
        """Note the samples that only one file has, and refuse files that share none."""
        sheet = self._sheet
        ids_in_table = set(table_ids) - {""}
        only_in_table = [table_ids[row] for row in np.flatnonzero(self._sheet_rows < 0)]
        only_in_sheet = [sample for sample in sheet.ids if sample not in ids_in_table]

        if len(only_in_table) == len(table_ids):
            raise FileError(
                f"No id is also in {sheet.file_name}. This file has {listed(table_ids, 3)}, and "
                f"the column {shown(sheet.id_name)} there has {listed(sheet.ids, 3)}.\n",
                self._advice_on_no_match(table_ids),
            )

        self._note_left_out(only_in_table, present_in="this file", absent_from=sheet.file_name)
        self._note_left_out(only_in_sheet, present_in=sheet.file_name, absent_from="this file")
        near_match = _describe_near_match(only_in_table, only_in_sheet)
        if near_match:
            self.note(near_match)

    def _note_left_out(self, ids: list[str], *, present_in: str, absent_from: str) -> None:
        """Note the samples, if any, that are left out because one of the files lacks them."""
        if ids:
            count = "1 sample" if len(ids) == 1 else f"{len(ids):,} samples"
            self.note(
                f"{count} of {present_in} not in {absent_from}, and so left out: {listed(ids)}."
            )

    def _advice_on_no_match(self, table_ids: list[str]) -> Message:
        """Suggest why no id matches: the table is the wrong way round, or the ids are others."""
        column_names = {name.strip() for name in self._table.header} - {""}
        if column_names.isdisjoint(self._sheet.ids):
            near_match = _describe_near_match(table_ids, self._sheet.ids)
            return Message(near_match, " To name another column there, set ", option("id"), ".")

        # A table with ids of its own has been turned round, so its columns were the file's rows.
        if self._table.ids is None:
            advice = "Those ids name this file's columns. If its rows are features, set "
        else:
            advice = "Those ids name this file's rows, so do not set "
        return Message(advice, option("features_in_rows"), ".")


def _shifted(by_column: Mapping[int, _Value], shift: int) -> dict[int, _Value]:
    """Renumber one file's columns by their positions in the joined table."""
    return {index + shift: value for index, value in by_column.items()}


def _read_ids(source: Source, column: int) -> list[str]:
    """Read a column of ids as text. Spaces around them are stripped in text files and workbooks."""
    ids = []
    with closing(source.blocks({column: AS_WRITTEN})) as blocks:
        try:
            for block in blocks:
                ids += as_text(block.cells[column]).to_pylist()
        except pa.ArrowException:
            raise FileError(f"The column {shown(source.header[column])} holds no ids.") from None

    return ids if source.is_typed else [sample.strip() for sample in ids]


def _are_row_numbers(ids: list[str]) -> bool:
    """Tell whether ids just count from 0 or 1, and so would match numbered samples in any order."""
    numbers = [str(number) for number in range(len(ids) + 1)]
    return ids in (numbers[:-1], numbers[1:])


def _check_distinct(ids: list[str], where: str) -> None:
    """Refuse ids that occur more than once. Empty ones match nothing, and so may repeat."""
    repeated = [sample for sample, count in Counter(ids).items() if count > 1 and sample]
    if repeated:
        raise FileError(
            f"Ids occur more than once in {where}: {listed(repeated)}. Each sample needs an id of "
            "its own; a person's id, which may repeat, belongs under ",
            option("subjects"),
            ".",
        )


def _describe_near_match(table_ids: list[str], sheet_ids: list[str]) -> str:
    """Point out the first pair of ids that differ only in form, or give "" if there is none.

    An example is "007" and "7". Such ids are not joined, but the user may want to mend them.
    """
    sheet_id_of_bare_id = {_bare_id(sample): sample for sample in sheet_ids if sample}
    for sample in filter(None, table_ids):
        similar = sheet_id_of_bare_id.get(_bare_id(sample))
        if similar is not None:
            return f"Ids must match as written, and {shown(sample)} is not {shown(similar)}."
    return ""


def _bare_id(sample: str) -> str:
    """Drop what a spreadsheet or R may have changed in an id: 007 to 7, or 1-a to X1.a."""
    letters_and_digits = "".join(filter(str.isalnum, normalise_label(sample)))
    return letters_and_digits.removeprefix("x")
