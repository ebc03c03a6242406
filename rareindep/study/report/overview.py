"""The files that cover all results, however few exist: the numbers, their changes and the page.

A rule can only wait for a fixed list of inputs, so the end of every run writes them as well.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from rareindep.base.spreadsheet_text import tsv_text
from rareindep.messages import counted, first_few
from rareindep.study import store
from rareindep.study.changes.comparison import CHANGES, RunComparison
from rareindep.study.changes.error_models import ErrorModel
from rareindep.study.changes.snapshot import NUMBERS
from rareindep.study.report.contents import NUMBERS_TEX
from rareindep.study.report.numbers import Number
from rareindep.study.report.rendering import fill
from rareindep.study.report.results import Results
from rareindep.study.versions import Versions

# The end of a run lists so many names on a line, and so many moved numbers. Both are choices.
_MOST_NAMES = 8
_MOST_MOVED_NUMBERS = 3


class Overview(NamedTuple):
    """What a run must know of the files that speak for other results.

    Attributes
    ----------
    files
        The files that `refresh` writes, under the results folder.
    accounts
        Files that rules make from other results, and that must not outlive those.
    refresh
        It takes the workflow's folder, the settings, the files that are current, the error of each
        failed download, and whether the run is ending. It writes the `files`, and gives the lines
        that end the run.
    """

    files: tuple[str, ...]
    accounts: tuple[str, ...]
    refresh: Callable[[Path, Any, Mapping[str, Versions], Mapping[str, str], bool], list[str]]


def number_files(results: Results, numbers: Sequence[Number]) -> dict[str, str]:
    """Give the text of numbers.tex and of numbers.tsv, by their paths."""
    # A missing number gets no key, so a manuscript that quotes it stops with an error.
    numbers = [number for number in numbers if number.value != "nan"]

    macros = fill(results.workflow / "templates" / "numbers.tex", numbers=numbers)

    # The values are text already, so that a p-value can be smaller than any float.
    rows = []
    for number in numbers:
        kind, se, replications, follows = number.error
        error_cells = (str(kind), float(se) or "", int(replications) or "", follows)
        rows.append((number.key, number.value, number.meaning, *error_cells))
    columns = ["key", "value", "meaning", *ErrorModel._fields]
    table = pd.DataFrame(rows, columns=columns, dtype=object)

    return {NUMBERS_TEX: macros, NUMBERS: tsv_text(table, ["value"])}


def write_changed(folder: Path, texts: Mapping[str, str]) -> None:
    """Write each text to its file. One that would not change is left alone, lest a job rerun."""
    for name, text in texts.items():
        file = folder / name
        if not file.is_file() or file.read_bytes() != text.encode():
            store.write_text(file, text)


def summary_lines(results: Results) -> Iterator[str]:
    """Yield the lines that tell the user, at the end of a run, what the results folder holds."""
    contents = results.contents
    folder = results.folder

    tables = [name for name, table in contents.tables.items() if results.has(*table.files)]
    if tables:
        yield f"{counted(len(tables), 'table')} in {folder / 'tables'}: {_listed(tables)}."

    figures = [name for name, figure in contents.figures.items() if results.has(*figure.files)]
    if figures:
        yield f"{counted(len(figures), 'figure')} in {folder / 'figures'}: {_listed(figures)}."

    if results.screens:
        yield f"{counted(len(results.screens), 'screen')} in {folder / 'screens'}."

    synthetic = synthetic_datasets(results)
    if synthetic:
        yield f"Synthetic data stood in for {_listed(synthetic)}."


def change_lines(folder: Path, changes: RunComparison, is_news: bool) -> Iterator[str]:
    """Yield the lines on the numbers that have moved. `is_news` says whether this run made any."""
    file = folder / CHANGES
    if not changes.n_compared:
        return

    if not is_news:
        earlier_moves = f" {file} lists those that moved before." if changes.moved else ""
        yield f"No number moved in this run.{earlier_moves}"
    elif not changes.moved:
        yield f"No number moved since it was last made ({changes.n_compared:,} compared)."
    else:
        yield f"Numbers moved since they were last made, as {file} lists:"
        yield from (f"  {line}" for line in changes.summary_lines(_MOST_MOVED_NUMBERS))


def synthetic_datasets(results: Results) -> list[str]:
    """List the data sets that have results from a synthetic stand-in."""
    with_results = results.tests.keys() | results.screens.keys()
    datasets = results.settings.datasets
    return [name for name, entry in datasets.items() if entry.stand_in and name in with_results]


def _listed(names: Sequence[str]) -> str:
    """Join the first few names with commas, and count the rest."""
    return first_few(names, _MOST_NAMES)
