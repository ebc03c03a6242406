"""Write result files so that they appear whole or not at all."""

import os
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from rareindep.atomic import atomic_path
from rareindep.base.spreadsheet_text import write_csv, write_tsv
from rareindep.errors import FileError
from rareindep.reporting.latex import latex_table


def check_table_path(path: str | os.PathLike[str]) -> None:
    """Refuse a name that `write_table` cannot write, before any long computation.

    Parameters
    ----------
    path : str or path
        The file to be written.

    Raises
    ------
    FileError
        If the suffix is unknown, or the name is a folder's.

    Examples
    --------
    >>> from rareindep.io import check_table_path
    >>> check_table_path("ranked.tsv")
    """
    target = Path(path)
    if target.suffix.lower() not in _WRITERS:
        raise FileError(f"{target}: The name must end in one of {', '.join(_WRITERS)}.")
    if target.is_dir():
        raise FileError(f"{target}: This is a folder. Name a file to write.")


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a frame without its index, so that the file is whole or absent.

    Parameters
    ----------
    frame : pandas.DataFrame
        Such as a screen's.
    path : str or path
        Its suffix sets the format: .tsv, .csv, .parquet or .tex.

    Raises
    ------
    FileError
        As `check_table_path` does.

    Examples
    --------
    >>> import pandas as pd
    >>> import pathlib, tempfile
    >>> from rareindep.io import write_table
    >>> path = pathlib.Path(tempfile.mkdtemp(), "patients.csv")
    >>> write_table(pd.DataFrame({"name": ["=1+1"]}), path)
    >>> path.read_text().split()  # no spreadsheet will run it
    ['name', "'=1+1"]
    """
    check_table_path(path)

    target = Path(path)
    write = _WRITERS[target.suffix.lower()]
    write(frame, target)


def _write_parquet(frame: pd.DataFrame, path: Path) -> None:
    with atomic_path(path) as temporary:
        frame.to_parquet(temporary, index=False)


def _write_latex(frame: pd.DataFrame, path: Path) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(latex_table(frame), encoding="utf-8")


_WRITERS: dict[str, Callable[[pd.DataFrame, Path], None]] = {
    ".tsv": write_tsv,
    ".csv": write_csv,
    ".parquet": _write_parquet,
    ".tex": _write_latex,
}
