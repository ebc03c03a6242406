"""What every file format offers to the reader: a header, and cells in blocks of rows.

At the end are the words that the messages of all formats share.
"""

import importlib
import os
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pyarrow as pa

from rareindep.errors import FileError
from rareindep.messages import Message, Note, Term, option

# A hint tells a source how a column's cells are wanted. It is one of the three below, or a decimal
# mark. A mark and WHOLE_NUMBERS let a text format try to parse the numbers itself, which is faster.
Hint = str | None
AS_STORED: Hint = None  # In the file's own types, which in a text file is text.
AS_WRITTEN: Hint = "text"  # To be read as text, as ids and the levels of a category are.
WHOLE_NUMBERS: Hint = ""

# The kinds of column that a format can declare. `survey.py` has those that only the cells show.
NUMBERS = "numbers"
DATES = "dates"

# Two reasons why a column is no feature.
ANNOTATION = "annotation"
ROW_NUMBERS = "row numbers"

NO_ROWS = "The table has a header but no rows. Check that it was saved whole."

# A choice: a block of a sparse matrix then takes at most 64 MB once it is dense.
_MATRIX_CELLS_PER_BLOCK = 1 << 23


@dataclass(frozen=True)
class Block:
    """Consecutive rows of a table.

    Attributes
    ----------
    cells
        The cells of each wanted column, by the column's position.
    place
        Says where a row of the block stands in the file, such as "line 12", for a message.
    """

    cells: Mapping[int, pa.Array]
    place: Callable[[int], str]

    @property
    def n_rows(self) -> int:
        any_column = next(iter(self.cells.values()))
        return len(any_column)


class Source(ABC):
    """An opened table, whose blocks can be gone through any number of times.

    A format fills in what it knows. Columns are given by their position, counted from 0.

    Attributes
    ----------
    is_typed
        Whether the format stores names, types and nulls, so that none of them is guessed.
    header
        A cell for each column, which is empty where the column has no name.
    delimiter
        What parts the cells of a text file.
    notes
        What the user should be told. The list grows as the file is read.
    doubt
        An assumption that may explain why a column is not found.
    kinds
        What a column holds, where that is known without a look at its cells.
    categories
        The columns that are declared as categories, with their levels if those have an order.
    set_apart
        The reason why a column is no feature unless it is named.
    cautions
        A note to give if a column is used.
    faults
        The reason why a column cannot be used.
    namesakes
        For a name that several features had, the new names of all but the first.
    roles
        The column that a name means when it is given as a label, a confounder or a filter.
    weights
        The column that the file declares as its frequency weights.
    index_column
        The column in which a data frame's index was stored.
    ids
        The rows' names, if they are in no column.
    matrix, matrix_start
        The columns from `matrix_start` on, if they are one array in memory already.
    blanked
        The user's `MissingCodes`, such as -999, if their cells in that array are NaN already.
    """

    is_typed = False

    def __init__(self) -> None:
        self.header: list[str] = []
        self.delimiter: str | None = None
        self.notes: list[Note] = []
        self.doubt: Message | None = None

        self.kinds: dict[int, str] = {}
        self.categories: dict[int, list[str] | None] = {}
        self.set_apart: dict[int, str] = {}
        self.cautions: dict[int, Note] = {}
        self.faults: dict[int, str] = {}
        self.namesakes: dict[str, list[str]] = {}

        self.roles: dict[str, int] = {}
        self.weights: int | None = None
        self.index_column: int | None = None
        self.ids: pa.Array | None = None

        self.matrix: Any = None
        self.matrix_start = 0
        self.blanked: Any = None

    @abstractmethod
    def blocks(self, wanted: Mapping[int, Hint]) -> Generator[Block, None, None]:
        """Yield the wanted columns, a block of rows at a time.

        `wanted` maps a column's position to its hint. The caller may change it between blocks, to
        drop a column or to give a better hint.
        """

    def part(self, index: int) -> "Source":
        """Give the file that this column comes from, which differs only where two are joined."""
        return self

    def note(self, *parts: str | Term) -> None:
        """Add a note, unless an earlier block or pass over the file has given it."""
        note = Note(*parts)
        if note not in self.notes:
            self.notes.append(note)

    def name_annotations(self, count: int, suffix: str) -> None:
        """Declare that the first `count` columns describe the rows, and the rest are features.

        An annotation that is named like a feature gets the suffix, as in "CD4 (obs)". As a label
        or a confounder, the plain name still means the annotation.
        """
        feature_names = set(self.header[count:]) - {""}
        for index, name in enumerate(self.header[:count]):
            self.roles[name] = index
            if name in feature_names:
                self.header[index] = f"{name} ({suffix})"


class HeldSource(Source):
    """A typed table whose `columns` are in memory whole, and so make one block."""

    is_typed = True

    def __init__(self) -> None:
        super().__init__()
        self.columns: list[pa.Array] = []

    def blocks(self, wanted: Mapping[int, Hint]) -> Generator[Block, None, None]:
        """Yield all rows of the wanted columns as one block, or nothing if there are no rows."""
        has_rows = bool(self.columns) and len(self.columns[0]) > 0
        if has_rows:
            cells = {index: self.columns[index] for index in wanted}
            yield Block(cells, partial(row_place, 1))


class MatrixSource(Source):
    """A few columns of annotations, and then features that are one dense or sparse matrix."""

    def __init__(
        self, annotations: Sequence[tuple[str, pa.Array]], features: Sequence[str], matrix: Any
    ) -> None:
        super().__init__()
        self.matrix = matrix
        self.matrix_start = len(annotations)
        self._annotations = [cells for _, cells in annotations]

        new_names = _distinct_names(features)
        self.header = [name for name, _ in annotations] + new_names

        for name, new_name in zip(features, new_names, strict=True):
            if new_name != name:
                self.namesakes.setdefault(name, []).append(new_name)
        if self.namesakes:
            names = listed(list(self.namesakes))
            self.note(f"Features that share a name are told apart by -1, -2 and so on: {names}.")

        self.kinds = dict.fromkeys(range(self.matrix_start, len(self.header)), NUMBERS)

    def blocks(self, wanted: Mapping[int, Hint]) -> Generator[Block, None, None]:
        """Yield the wanted columns in blocks of rows, so that little is made dense at a time."""
        features = [index for index in wanted if index >= self.matrix_start]
        matrix = self.matrix[:, np.array(features, int) - self.matrix_start]
        rows_per_block = max(_MATRIX_CELLS_PER_BLOCK // len(wanted), 1)

        for start in range(0, matrix.shape[0], rows_per_block):
            rows = matrix[start : start + rows_per_block]
            dense_rows = rows.toarray() if hasattr(rows, "toarray") else rows
            cells = dict(zip(features, map(pa.array, dense_rows.T), strict=True))

            for index in wanted.keys() - cells.keys():
                cells[index] = self._annotations[index].slice(start, rows_per_block)
            yield Block(cells, partial(row_place, start + 1))


def _distinct_names(names: Sequence[str]) -> list[str]:
    """Add -1, -2 and so on to the later copies of a name, as AnnData does.

    A suffix that would give another existing name is skipped, so a, a, a-1 becomes a, a-2, a-1.
    """
    taken = set(names)
    seen = set()
    last_suffix: Counter[str] = Counter()

    distinct = []
    for name in names:
        new_name = name
        if name in seen:
            while new_name in taken:
                last_suffix[name] += 1
                new_name = f"{name}-{last_suffix[name]}"
            taken.add(new_name)
        seen.add(name)
        distinct.append(new_name)
    return distinct


def import_extra(module: str, *, extra: str, format_name: str) -> ModuleType:
    """Import a format's library that comes only with an extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise FileError(
            f"{format_name} files need the package {module}, of rareindep's extra [{extra}]. "
            f"Install it with: pip install {module}"
        ) from None


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name at the start of any FileError that is raised inside."""
    try:
        yield
    except FileError as error:
        raise type(error)(f"{os.fspath(path)}: ", *error.args) from None


def the_option(name: str) -> Term:
    """Speak of an option of the reader within a sentence, as in "set the decimal option"."""
    return Term(
        library=f"the {name} option",
        command=f"the {name} option ({option(name).command})",
        workflow=f"the config key {name}",
    )


def with_doubt(text: str | Message, doubt: Message | None) -> Message:
    """Follow an error's text with the assumption that may have caused it, on a line of its own."""
    return Message(text, "\n", doubt) if doubt else Message(text)


def row_place(first_row: int, row: int) -> str:
    """Say where a row of a block stands in the file, if the block starts at `first_row`."""
    return f"row {first_row + row}"


def shown(text: str, limit: int = 60) -> str:
    """Quote a file's text for a message: short, on one line, with no control characters."""
    if len(text) > limit:
        text = text[: limit - len("...")] + "..."
    return repr(text)


def listed(texts: list[str], limit: int = 6) -> str:
    """Quote the first few texts for a message, and count the others."""
    quoted = ", ".join(shown(text) for text in texts[:limit])
    if len(texts) <= limit:
        return quoted
    return f"{quoted} and {len(texts) - limit:,} more"
