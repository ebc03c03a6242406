"""CSV and TSV in which a user's text stays text when a spreadsheet opens them."""

import csv
import io
import os
import re
from collections.abc import Container
from typing import TextIO

import pandas as pd

from rareindep.atomic import atomic_path

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Some Python versions leave a lone CR unquoted, where it would start a new row. And a spreadsheet
# that splits at another delimiter than ours would find a formula after it.
_NEEDS_QUOTES = re.compile(r"\r|[,;|\t]\s*[=+@-]")


def write_tsv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a frame with tabs and without its index, so that the file is whole or absent."""
    _write(frame, path, "\t")


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a frame with commas and without its index, so that the file is whole or absent."""
    _write(frame, path, ",")


def tsv_text(frame: pd.DataFrame, numbers: Container[str] = ()) -> str:
    """Return the text that `write_tsv` would write.

    The columns in `numbers` hold our own digits as text, whose minus sign is no formula.
    """
    text = io.StringIO()
    _write_rows(frame, text, "\t", numbers)
    return text.getvalue()


def original_text(cell: str) -> str:
    """Take from a written cell the apostrophe that kept it from being a formula, if it has one.

    The cell '=1+1 gives =1+1, and the cell 'tis stays as it is.
    """
    was_guarded = cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS)
    return cell[1:] if was_guarded else cell


def _write(frame: pd.DataFrame, path: str | os.PathLike[str], delimiter: str) -> None:
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        _write_rows(frame, file, delimiter)


def _write_rows(
    frame: pd.DataFrame, file: TextIO, delimiter: str, numbers: Container[str] = ()
) -> None:
    """Write the header and the rows. A row with a cell that could be misread is quoted whole."""
    plain = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    quoted = csv.writer(file, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_ALL)
    formatters = [str if column in numbers else _inert_text for column in frame.columns]

    for row in [frame.columns, *frame.itertuples(index=False, name=None)]:
        cells = [as_text(value) for as_text, value in zip(formatters, row, strict=True)]
        writer = quoted if any(map(_NEEDS_QUOTES.search, cells)) else plain
        writer.writerow(cells)


def _inert_text(value: object) -> str:
    """Write a cell, with an apostrophe before any text that a spreadsheet would run."""
    if isinstance(value, str):
        return "'" + value if value.startswith(_FORMULA_STARTS) else value
    return "" if pd.isna(value) is True else str(value)
