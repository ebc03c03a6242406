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
    _write(frame, path, "\t")


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    _write(frame, path, ",")


def original_text(cell: str) -> str:
    """A written cell without the apostrophe that kept it from being a formula."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def tsv_text(frame: pd.DataFrame, numbers: Container[str] = ()) -> str:
    """The columns in `numbers` hold our own digits as text, whose minus sign is no formula."""
    _write_rows(frame, text := io.StringIO(), "\t", numbers)
    return text.getvalue()


def _write(frame: pd.DataFrame, path: str | os.PathLike[str], delimiter: str) -> None:
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        _write_rows(frame, file, delimiter)


def _write_rows(
    frame: pd.DataFrame, file: TextIO, delimiter: str, numbers: Container[str] = ()
) -> None:
    plain = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    quoted = csv.writer(file, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_ALL)
    writers = [str if column in numbers else _inert_text for column in frame.columns]
    for row in [frame.columns, *frame.itertuples(index=False, name=None)]:
        cells = [text(value) for text, value in zip(writers, row, strict=True)]
        (quoted if any(map(_NEEDS_QUOTES.search, cells)) else plain).writerow(cells)


def _inert_text(value: object) -> str:
    """A cell's text, such that no spreadsheet runs it as a formula."""
    if isinstance(value, str):
        return "'" + value if value.startswith(_FORMULA_STARTS) else value
    return "" if pd.isna(value) is True else str(value)
