"""What every file format offers to the reader: names, and cells in blocks of rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa

AS_WRITTEN = "text"
NUMBERS = "numbers"
ANNOTATION = "annotation"


@dataclass(frozen=True)
class Block:
    """Consecutive rows: the cells by column position, and where a row stands in the file."""

    cells: Mapping[int, pa.Array]
    place: Callable[[int], str]


class Source(ABC):
    """An opened table whose blocks can be gone through any number of times.

    The mappings, by column position, hold what the format itself says of a column.
    """

    is_typed = False  # whether the format has names, types and nulls, so that none is guessed

    def __init__(self) -> None:
        self.header: list[str] = []  # a cell per column, empty where the column has no name
        self.delimiter: str | None = None
        self.notes: list[str] = []
        self.doubt = ""  # an assumption that may explain why a column is not found
        self.kinds: dict[int, str] = {}  # where no look at the cells is needed
        self.categories: dict[int, list[str] | None] = {}  # the levels' order, if there is one
        self.set_apart: dict[int, str] = {}  # why it is no feature unless it is named
        self.cautions: dict[int, str] = {}  # a note for when it is used
        self.faults: dict[int, str] = {}  # why it cannot be used
        self.matrix: Any = None  # where the columns from `matrix_start` on are one array already
        self.matrix_start = 0
        self.roles: dict[str, int] = {}  # the column that a name means as a label or a confounder
        self.ids: pa.Array | None = None  # of the rows, if they are in no column
        self.index_column: int | None = None  # where a frame's index was stored
        self.blanked: Any = None  # the `MissingCodes`, if they were applied to the matrix
        self.weights: int | None = None  # the column that the file declares as such

    def part(self, index: int) -> "Source":
        """The file that this column comes from, whose types and decimal mark it has."""
        return self

    def name_annotations(self, count: int, suffix: str) -> None:
        """The first columns describe the rows. One that is named as a feature is gets a suffix."""
        features = set(self.header[count:]) - {""}
        for index, name in enumerate(self.header[:count]):
            self.roles[name] = index
            self.header[index] = f"{name} ({suffix})" if name in features else name

    @abstractmethod
    def blocks(self, wanted: Mapping[int, str | None]) -> Generator[Block, None, None]:
        """Yield the wanted columns, as text or in the file's own types.

        ``wanted`` is consulted anew for each block. It maps a column's position to None for cells
        as they stand, or to a hint that lets a text format parse numbers directly: their decimal
        mark, or "" for whole numbers. AS_WRITTEN asks for cells that are to be read as text.
        """

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


class HeldSource(Source):
    """A typed table that is in memory whole."""

    is_typed = True

    def __init__(self) -> None:
        super().__init__()
        self.columns: list[pa.Array] = []

    def blocks(self, wanted: Mapping[int, str | None]) -> Generator[Block, None, None]:
        if self.columns and len(self.columns[0]):
            yield Block({index: self.columns[index] for index in wanted}, partial(row_place, 1))


def row_place(first: int, row: int) -> str:
    return f"row {first + row}"


def number_text(cell: object) -> str:
    """A cell as people write it, which for 3.0 is 3."""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def shown(text: str, limit: int = 60) -> str:
    """Quote a file's text for a message: short, on one line, with no control characters."""
    return repr(text if len(text) <= limit else text[: limit - 3] + "...")


def listed(texts: list[str], limit: int = 6) -> str:
    more = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(map(shown, texts[:limit])) + more
