"""Turn the cells of number columns into floats, or say which cell is in the way.

A *mark* is a decimal point or comma. Cells *prove* one if more of them are numbers with it than
with the other: "1,5" proves a comma, and "1,234" proves nothing. A column's *profile* is what a
look at its first rows has found. The *source* is the opened file, or two that are joined.
"""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rareindep.errors import FileError
from rareindep.io.cells import (
    OTHER_MARK,
    Cells,
    MissingCodes,
    first_true,
    missing_spellings,
    trimmed,
)
from rareindep.io.source import (
    AS_STORED,
    NUMBERS,
    WHOLE_NUMBERS,
    Block,
    Hint,
    Source,
    shown,
    the_option,
)
from rareindep.io.survey import TRUTH_VALUES, Profile
from rareindep.io.table import ReadOptions

_DECIMAL_OPTION = the_option("decimal")


class NumberReader:
    """Reads each column with the decimal mark that the user, its cells or the others show."""

    def __init__(
        self,
        source: Source,
        names: list[str],
        profiles: list[Profile],
        options: ReadOptions,
        codes: MissingCodes,
    ) -> None:
        self._source = source
        self._names = names
        self._missing = missing_spellings(options.missing)
        self._codes = codes

        self._holds_truth_values = [profile.kind == TRUTH_VALUES for profile in profiles]
        self._columns_with_codes: set[int] = set()

        self._proven_marks = _proven_marks_by_file(source, profiles)
        self._decimals = _decimal_marks(source, profiles, self._proven_marks, options.decimal)
        self._must_note_grouping = options.decimal is None

    def hints(self, columns: Iterable[int]) -> dict[int, Hint]:
        """Tell the source which of these columns it may parse itself, and with which mark.

        The source's own parsing is faster. A column with true and false, or in which one of the
        user's codes for missing has been met as text, is asked for as it is stored. One whose mark
        is not yet known is tried as whole numbers.
        """
        hints = {}
        for index in columns:
            has_words = self._holds_truth_values[index] or index in self._columns_with_codes
            if has_words:
                hints[index] = AS_STORED
            else:
                hints[index] = self._decimals[index] or WHOLE_NUMBERS
        return hints

    def read(self, block: Block, index: int, into: np.ndarray) -> None:
        """Write one column of the block into an array of floats, with NaN for missing."""
        cells = block.cells[index]
        name = self._names[index]

        if pa.types.is_string(cells.type):
            if self._codes.count_in_text(cells, name):
                self._columns_with_codes.add(index)
            cells = self._parse(block, index)
        elif pa.types.is_boolean(cells.type):
            cells = cells.cast(pa.int8())

        stored_values = cells.to_numpy(zero_copy_only=False)
        into[:] = stored_values
        self._codes.blank_numbers(into, stored_values.dtype, name)

    def _parse(self, block: Block, index: int) -> pa.Array:
        """Convert a column of text to floats, or raise a FileError at a cell that is no number.

        If the column's mark was unknown and this block settles it, it is kept for later blocks.
        """
        # Most columns are plain, even in an untidy block, and a cast is the quickest way.
        if self._decimals[index] == ".":
            with suppress(pa.ArrowInvalid):
                return trimmed(block.cells[index], self._missing).cast(pa.float64())

        cells = Cells(block.cells[index], self._missing)
        if self._holds_truth_values[index]:
            cells.replace_truth_values()

        if self._decimals[index] is None:
            decimal = cells.proven_decimal() or self._assume_decimal(cells, block, index)
            self._decimals[index] = decimal
        decimal = self._decimals[index] or "."

        is_word = pc.invert(cells.is_number(decimal))
        if is_word.true_count:
            raise self._not_a_number_error(cells, block, index, first_true(is_word), decimal)

        values = cells.numbers(decimal)
        if self._must_note_grouping:
            self._note_grouping(cells.is_grouped(decimal), values, block, index)
        return values

    def _assume_decimal(self, cells: Cells, block: Block, index: int) -> str | None:
        """Choose the decimal mark of a column that proves none, or None while it does not matter.

        1.234 is taken to have a decimal point unless the file gives cause for doubt. 1,234 is
        never guessed at.
        """
        is_ambiguous = cells.is_ambiguous()
        if not is_ambiguous.true_count:
            return None

        # Semicolons come from countries where a point may separate thousands.
        file = self._source.part(index)
        if file.delimiter == ";" or len(self._proven_marks[file]) > 1:
            raise self._ambiguous_error(block, index, first_true(is_ambiguous))

        has_ambiguous_comma = pc.and_(is_ambiguous, cells.is_grouped("."))
        if has_ambiguous_comma.true_count:
            raise self._ambiguous_error(block, index, first_true(has_ambiguous_comma))

        if file.delimiter != ",":
            self._source.note(
                "The point in numbers such as 1.234 is read as a decimal point. "
                "If it separates thousands, set ",
                _DECIMAL_OPTION,
                " to ','.",
            )
        return "."

    def _note_grouping(
        self, is_grouped: pa.Array, values: pa.Array, block: Block, index: int
    ) -> None:
        """Show how the file's first number with a thousands separator was read, if it is here."""
        row = first_true(is_grouped)
        if row < 0:
            return

        self._must_note_grouping = False
        self._source.note(
            f"Thousands separators are removed: {self._quote(block, index, row)} is read as "
            f"{values[row].as_py():.15g}. If that is wrong, set ",
            _DECIMAL_OPTION,
            ".",
        )

    def _ambiguous_error(self, block: Block, index: int, row: int) -> FileError:
        """Ask the user for the decimal mark, on which this cell's value depends."""
        return FileError(
            f"The mark in {self._quote(block, index, row)} may be a decimal mark or a thousands "
            "separator.\nTo say which, set ",
            _DECIMAL_OPTION,
            " to '.' or ','.",
        )

    def _not_a_number_error(
        self, cells: Cells, block: Block, index: int, row: int, decimal: str
    ) -> FileError:
        """Say that a cell is no number, and whether the other decimal mark would make it one."""
        cell = self._quote(block, index, row)
        if cells.is_number(OTHER_MARK[decimal])[row].as_py():
            return FileError(
                f"The value {cell} is not a number with the decimal mark {decimal!r}.\n"
                "Use one mark throughout the column, or set ",
                _DECIMAL_OPTION,
                ".",
            )

        return FileError(
            f"The value {cell} is not a number.\nCorrect it, add it to ",
            the_option("missing"),
            " if it means missing, or choose columns without this one. Delete any second row of "
            "the header, as of questions or units.",
        )

    def _quote(self, block: Block, index: int, row: int) -> str:
        """Quote a cell for a message, with its line and its column."""
        text = block.cells[index][row].as_py().strip()
        return f"{shown(text)} ({block.place(row)}, column {shown(self._names[index])})"


def _proven_marks_by_file(source: Source, profiles: list[Profile]) -> dict[Source, set[str]]:
    """Collect the decimal marks that the number columns prove, for each of the joined files."""
    marks = defaultdict(set)
    for index, profile in enumerate(profiles):
        if profile.kind == NUMBERS and profile.decimal:
            marks[source.part(index)].add(profile.decimal)
    return marks


def _decimal_marks(
    source: Source,
    profiles: list[Profile],
    proven_marks: dict[Source, set[str]],
    users_mark: str | None,
) -> list[str | None]:
    """Give each column's decimal mark: the user's, else its own, else that of its whole file.

    The user's mark is meant for the main file, whose columns come last. It applies to a file of
    samples only if that proves no mark of its own.
    """
    main_file = source.part(len(profiles) - 1)

    decimals: list[str | None] = []
    for index, profile in enumerate(profiles):
        file = source.part(index)
        marks_of_file = proven_marks[file]
        if users_mark and (file is main_file or not marks_of_file):
            decimals.append(users_mark)
        elif profile.decimal:
            decimals.append(profile.decimal)
        elif len(marks_of_file) == 1:
            decimals.append(next(iter(marks_of_file)))
        else:
            decimals.append(None)
    return decimals
