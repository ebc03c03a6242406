"""Weka's ARFF files and KEEL's variant of them. They are held in memory whole.

SciPy's reader takes neither strings, sparse rows nor KEEL's ranges, so this is our own.
"""

import re
from collections.abc import Callable, Generator, Iterator
from contextlib import closing

import pyarrow as pa

from rareindep.errors import FileError
from rareindep.io.formats.streams import OpenFile, Utf8Reader, marked_encoding
from rareindep.io.source import DATES, HeldSource, shown
from rareindep.io.table import ReadOptions
from rareindep.messages import Note

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_CELL = re.compile(rf"""((?>{_QUOTED}|[^,])*+),""")  # atomic, as in delimited.py
_SPARSE_ENTRY = re.compile(r"(?P<column>[0-9]{1,9})\s+(?P<value>.+)")

# An attribute's type is a word, or the levels of a category in braces.
_ATTRIBUTE = re.compile(
    rf"@attribute\s+(?P<name>{_QUOTED}|[^\s{{]+)\s*(?P<type>\{{.*\}}|[a-z]+)", re.IGNORECASE
)
_RELATION = re.compile(r"@relation\b", re.IGNORECASE)
_IGNORED_DECLARATION = re.compile(r"@(relation|inputs?|outputs?)\b", re.IGNORECASE)

_MISSING = ("?", "<null>", "")
_NUMBER_TYPES = ("numeric", "real", "integer")
_PIECE_BYTES = 1 << 16


def is_arff(file: OpenFile, start: bytes, options: ReadOptions) -> bool:
    """Tell whether the first line that is no comment declares a relation."""
    with closing(_lines(file, start, options, on_guess=lambda note: None)) as lines:
        _, first_line = next(lines, (0, ""))
    return _RELATION.match(first_line) is not None


class ArffSource(HeldSource):
    """An ARFF file, whose attributes are the columns."""

    def __init__(self, file: OpenFile, start: bytes, options: ReadOptions) -> None:
        super().__init__()
        lines = _lines(file, start, options, on_guess=self.note)
        self.header, types = _read_attributes(lines)

        # A sparse row leaves out each 0, which for a category stands for its first level.
        zeros = [_cells(text[1:-1])[0] if text.startswith("{") else "0" for text in types]
        row_of_line = {number: _read_row(number, line, zeros) for number, line in lines}

        for index, column_type in enumerate(types):
            cells = [_value(row[index]) for row in row_of_line.values()]
            if column_type.lower() in _NUMBER_TYPES:
                self.columns.append(_numbers(cells, list(row_of_line), self.header[index]))
            else:
                self.columns.append(pa.array(cells, pa.string()))

            if column_type.startswith("{"):
                self.categories[index] = None
            elif column_type.lower() == "date":
                self.kinds[index] = DATES


def _lines(
    file: OpenFile, start: bytes, options: ReadOptions, on_guess: Callable[[Note], None]
) -> Generator[tuple[int, str], None, None]:
    """Yield each line that is neither empty nor a comment, with its number."""
    number = 0
    unfinished_line = b""
    is_at_end = False

    with file.unpacked() as stream:
        reader = Utf8Reader(stream, marked_encoding(start, options.encoding), on_guess)
        while not is_at_end:
            # The pieces grow with an unfinished line, so that a long one is not copied many times.
            piece = reader.read(max(_PIECE_BYTES, len(unfinished_line)), number + 1)
            if piece is None:
                is_at_end = True
                piece = b"\n"

            *lines, unfinished_line = (unfinished_line + piece).split(b"\n")
            for line in lines:
                number += 1
                text = line.decode().strip()
                if text and not text.startswith("%"):
                    yield number, text


def _read_attributes(lines: Iterator[tuple[int, str]]) -> tuple[list[str], list[str]]:
    """Read the lines up to @data, and give the columns' names and types."""
    names: list[str] = []
    types: list[str] = []
    for number, line in lines:
        if line.lower().startswith("@data") and names:
            return names, types

        # A relational attribute is a table within each cell.
        attribute = _ATTRIBUTE.match(line)
        if attribute and attribute["type"].lower() != "relational":
            names.append(_unquoted(attribute["name"]))
            types.append(attribute["type"])
        elif not _IGNORED_DECLARATION.match(line):
            raise FileError(f"Line {number} is not an attribute of one column: {shown(line)}.")

    raise FileError("The ARFF file has no @data line. Check that it was saved whole.")


def _read_row(number: int, line: str, zeros: list[str]) -> list[str]:
    """Split a line of data into a cell per column. `zeros` are what a sparse row leaves out."""
    if line.startswith("{") and line.endswith("}"):
        return _read_sparse_row(number, line, zeros)

    row = _cells(line)
    if len(row) != len(zeros):
        raise FileError(
            f"Line {number} has {len(row)} cells where the table has {len(zeros)}: "
            f"{shown(line)}.\nCorrect that line. Rows with weights are not read."
        )
    return row


def _read_sparse_row(number: int, line: str, zeros: list[str]) -> list[str]:
    """Fill in a row like {0 1.5, 3 yes}, which lists column numbers with their values."""
    row = list(zeros)
    for entry in filter(None, _cells(line[1:-1])):
        match = _SPARSE_ENTRY.fullmatch(entry)

        # A brace within the row means that a weight follows it.
        if not match or int(match["column"]) >= len(row) or entry.endswith("}"):
            raise FileError(f"Line {number} has {shown(entry)}, not a column's number and value.")
        row[int(match["column"])] = match["value"]
    return row


def _numbers(cells: list[str | None], line_numbers: list[int], column: str) -> pa.Array:
    """Convert a column's cells to floats, or say on which line one is no number."""
    numbers = []
    for line, cell in zip(line_numbers, cells, strict=True):
        try:
            numbers.append(None if cell is None else float(cell))
        except ValueError:
            where = f"{shown(str(cell))} (line {line}, column {shown(column)})"
            raise FileError(f"The value {where} is not a number. Correct it.") from None
    return pa.array(numbers, pa.float64())


def _cells(text: str) -> list[str]:
    """Split text at the commas that are not within quotes."""
    has_quotes = "'" in text or '"' in text
    cells = _CELL.findall(f"{text},") if has_quotes else text.split(",")
    return [cell.strip() for cell in cells]


def _value(cell: str) -> str | None:
    """Give a cell's text, or None if it is missing. A question mark in quotes is text."""
    return None if cell in _MISSING else _unquoted(cell)


def _unquoted(cell: str) -> str:
    """Remove a cell's quotes, and the backslashes that escape characters within them."""
    if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "'\"":
        return re.sub(r"\\(.)", r"\1", cell[1:-1])
    return cell
