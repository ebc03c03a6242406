"""Write result files so that they appear whole or not at all."""

import csv
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from rareindep.atomic import atomic_path
from rareindep.io.latex import latex_table
from rareindep.io.table import FileError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_table_path(path: str | os.PathLike[str]) -> None:
    """Raise a FileError if ``write_table`` cannot write here, before any long computation."""
    target = Path(path)
    if target.suffix.lower() not in _WRITERS:
        raise FileError(f"{target}: The name must end in one of {', '.join(_WRITERS)}.")
    if target.is_dir():
        raise FileError(f"{target}: This is a folder. Name a file to write.")


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a frame without its index, as TSV, CSV, Parquet or LaTeX according to the suffix."""
    check_table_path(path)
    with atomic_path(path) as temporary:
        _WRITERS[temporary.suffix.lower()](frame, temporary)


def _write_delimited(frame: pd.DataFrame, path: Path, delimiter: str) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        plain = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        quoted = csv.writer(file, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_ALL)
        for row in [frame.columns, *frame.itertuples(index=False, name=None)]:
            cells = list(map(_inert_text, row))
            # Some Python versions leave a lone CR unquoted, where it would start a new row.
            (quoted if any("\r" in cell for cell in cells) else plain).writerow(cells)


def _inert_text(value: object) -> str:
    """A cell's text, such that no spreadsheet runs it as a formula."""
    if isinstance(value, str):
        return "'" + value if value.startswith(_FORMULA_STARTS) else value
    return "" if pd.isna(value) is True else str(value)


def _write_parquet(frame: pd.DataFrame, path: Path) -> None:
    frame.to_parquet(path, index=False)


def _write_latex(frame: pd.DataFrame, path: Path) -> None:
    path.write_text(latex_table(frame), encoding="utf-8")


_WRITERS: dict[str, Callable[[pd.DataFrame, Path], None]] = {
    ".tsv": partial(_write_delimited, delimiter="\t"),
    ".csv": partial(_write_delimited, delimiter=","),
    ".parquet": _write_parquet,
    ".tex": _write_latex,
}
