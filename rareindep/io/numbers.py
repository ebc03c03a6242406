"""Turn the cells of number columns into floats, or say which cell is in the way."""

from collections import defaultdict
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rareindep.errors import FileError
from rareindep.io.cells import Cells, first, missing_spellings, trimmed
from rareindep.io.missing import MissingCodes
from rareindep.io.source import NUMBERS, Block, Source, shown
from rareindep.io.survey import TRUTH_VALUES, Profile
from rareindep.io.table import ReadOptions

_DECIMAL_OPTION = "set the decimal option (--decimal)"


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
        self._has_codes: set[int] = set()
        self._is_truth = [profile.kind == TRUTH_VALUES for profile in profiles]
        self._marks: dict[Source, set[str]] = defaultdict(set)  # that each file's cells prove
        for index, profile in enumerate(profiles):
            if profile.kind == NUMBERS and profile.decimal:
                self._marks[source.part(index)].add(profile.decimal)
        self._decimals = []
        for index, profile in enumerate(profiles):
            marks = self._marks[source.part(index)]
            shared = next(iter(marks)) if len(marks) == 1 else None
            is_own = source.part(index) is source.part(len(profiles) - 1)  # not the samples' file
            asked = options.decimal if is_own or not marks else None
            self._decimals.append(asked or profile.decimal or shared)
        self._told_of_grouping = options.decimal is not None

    def hint(self, index: int) -> str | None:
        """How a source may parse this column's numbers itself; see ``Source.blocks``."""
        has_words = self._is_truth[index] or index in self._has_codes
        return None if has_words else self._decimals[index] or ""

    def read(self, block: Block, index: int, into: np.ndarray) -> None:
        cells, name = block.cells[index], self._names[index]
        if pa.types.is_string(cells.type):
            if self._codes.count_in_text(cells, name):
                self._has_codes.add(index)
            cells = self._parse(block, index)
        elif pa.types.is_boolean(cells.type):
            cells = cells.cast(pa.int8())
        into[:] = stored = cells.to_numpy(zero_copy_only=False)
        self._codes.blank_numbers(into, stored.dtype, name)

    def _parse(self, block: Block, index: int) -> pa.Array:
        if self._decimals[index] == ".":
            with suppress(pa.ArrowInvalid):  # most columns are plain, even in an untidy block
                return trimmed(block.cells[index], self._missing).cast(pa.float64())
        cells = Cells(block.cells[index], self._missing)
        if self._is_truth[index]:
            cells.replace_truth_values()
        if self._decimals[index] is None:
            self._decimals[index] = cells.proven_decimal() or self._assume(cells, block, index)
        decimal = self._decimals[index] or "."
        is_word = pc.invert(cells.is_number(decimal))
        if is_word.true_count:
            raise self._stray(cells, block, index, first(is_word), decimal)
        values = cells.numbers(decimal)
        if not self._told_of_grouping and (row := first(cells.is_grouped(decimal))) >= 0:
            self._told_of_grouping = True
            self._source.note(
                f"Thousands separators are removed: {self._cell(block, index, row)} is read as "
                f"{values[row].as_py():.15g}. If that is wrong, {_DECIMAL_OPTION}."
            )
        return values

    def _assume(self, cells: Cells, block: Block, index: int) -> str | None:
        """The decimal mark of a column that proves none; None while it makes no difference."""
        ambiguous = cells.is_ambiguous()
        if not ambiguous.true_count:
            return None
        # Semicolons come from countries where a point may separate thousands.
        if (file := self._source.part(index)).delimiter != ";" and len(self._marks[file]) < 2:
            ambiguous = pc.and_(ambiguous, cells.is_grouped("."))
            if not ambiguous.true_count:
                if file.delimiter != ",":
                    self._source.note(
                        "The point in numbers such as 1.234 is read as a decimal point. "
                        f"If it separates thousands, {_DECIMAL_OPTION} to ','."
                    )
                return "."
        raise FileError(
            f"The mark in {self._cell(block, index, first(ambiguous))} may be a decimal mark or "
            f"a thousands separator.\nTo say which, {_DECIMAL_OPTION} to '.' or ','."
        )

    def _stray(self, cells: Cells, block: Block, index: int, row: int, decimal: str) -> FileError:
        where = self._cell(block, index, row)
        if cells.is_number("," if decimal == "." else ".")[row].as_py():
            return FileError(
                f"The value {where} is not a number with the decimal mark {decimal!r}.\n"
                f"Use one mark throughout the column, or {_DECIMAL_OPTION}."
            )
        return FileError(
            f"The value {where} is not a number.\nCorrect it, add it to the missing option "
            "(--missing) if it means missing, or choose columns without this one."
        )

    def _cell(self, block: Block, index: int, row: int) -> str:
        value = shown(block.cells[index][row].as_py().strip())
        return f"{value} ({block.place(row)}, column {shown(self._names[index])})"
