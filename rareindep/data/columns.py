"""Typed columns, and the rules that give a column its type. Frames and files both follow them."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import StrEnum
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rareindep.base.arrays import Floats, Indices
from rareindep.errors import InputError
from rareindep.messages import Note, first_few

# These are NumPy's letters for booleans, integers, unsigned integers and floats.
REAL_DTYPE_KINDS = "biuf"

# With more distinct values than this share of the rows, nearly no two rows have a level in common.
# The share is a choice.
_IDENTIFIER_SHARE = 0.9
_NO_AND_YES = [("no", "yes"), ("n", "y"), ("false", "true"), ("0", "1"), ("negative", "positive")]
_NAMES_LISTED = 4


class Kind(StrEnum):
    """What a column holds."""

    NUMBER = "number"
    ORDERED = "ordered category"
    CATEGORY = "category"
    DATE = "date"
    TEXT = "text"  # It has a level for nearly every row, as names and ids have.


class Column(NamedTuple):
    """A column's name and kind. A category's value in a row is its level's place in `levels`."""

    name: Hashable
    kind: Kind = Kind.NUMBER
    levels: Sequence[str] = ()


@dataclass(frozen=True)
class Features:
    """The columns of a sample, as numbers.

    Attributes
    ----------
    values : shape (n, p)
        An array or a SciPy sparse matrix, of any real type, with NaN for missing.
    columns
        What each of the p columns holds.
    scaled
        How the numbers have been standardised already, if they have.
    notes
        Notes on where they came from.
    """

    values: Any
    columns: Sequence[Column]
    scaled: bool | Literal["rank"] = False
    notes: tuple[Note, ...] = ()

    def __len__(self) -> int:
        return self.values.shape[0]

    @property
    def names(self) -> list[Hashable]:
        return [column.name for column in self.columns]

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.values, np.ndarray)

    def take(self, positions: Sequence[int] | Indices) -> "Features":
        """Keep these columns, without a copy where they are neighbours in an array."""
        places = np.asarray(positions, np.intp)
        if len(places) == len(self.columns) and np.array_equal(places, np.arange(len(places))):
            return self

        columns = [self.columns[k] for k in places.tolist()]
        are_neighbours = len(places) > 0 and (np.diff(places) == 1).all()
        if are_neighbours:
            return replace(self, values=self.values[:, places[0] : places[-1] + 1], columns=columns)
        return replace(self, values=self.values[:, places], columns=columns)

    def among(self, rows: Indices | None) -> "Features":
        """Keep these rows, or all of them for None."""
        return self if rows is None else replace(self, values=self.values[rows])

    def dense(self, rows: Indices | slice | None = None) -> Floats:
        """Return these rows, or all, as float64. That may be the user's array, and no copy."""
        values = self.values
        if isinstance(rows, np.ndarray) and not self.is_sparse and values.flags.f_contiguous:
            # Unlike plain indexing, this keeps each column together in memory.
            values = values.T.take(rows, axis=1).T
        elif rows is not None:
            values = values[rows]
        return np.asarray(values.toarray() if self.is_sparse else values, np.float64)


def typed_levels(
    name: Hashable, counts: Counter[str], order: Sequence[str] | None = None
) -> tuple[Column, dict[str, float]]:
    """Type a column of text, and choose the number that stands for each of its levels.

    `counts` has the cells at each level, in order of appearance. `order` lists the levels of an
    ordered category. Those of an unordered one go from the most to the least frequent, so that
    nothing depends on what they are called.
    """
    if order is not None:
        # Levels that are rising numbers, such as doses, keep their spacing.
        numbers = [as_number(level) for level in order]
        are_rising_numbers = np.isfinite(numbers).all() and (np.diff(numbers) > 0).all()
        scores = numbers if are_rising_numbers else range(len(order))
        return Column(name, Kind.ORDERED, tuple(order)), dict(zip(order, scores, strict=True))

    if has_a_level_per_row(counts):
        return Column(name, Kind.TEXT), dict.fromkeys(counts, 0.0)

    levels = [level for level, _ in counts.most_common()]
    # "Yes" is 1 even where it is the commoner, so that an effect has the sign that one expects.
    if are_no_and_yes(levels[::-1]):
        levels.reverse()
    codes: dict[str, float] = {level: code for code, level in enumerate(levels)}
    return Column(name, Kind.CATEGORY, tuple(levels)), codes


def are_no_and_yes(levels: Sequence[str]) -> bool:
    """Tell whether the levels are a word for no and then its word for yes."""
    return tuple(level.casefold() for level in levels) in _NO_AND_YES


def has_a_level_per_row(counts: Counter[str]) -> bool:
    """Tell whether a column of text has so many levels for its rows that it is names or ids."""
    return len(counts) > max(2, _IDENTIFIER_SHARE * counts.total())


def as_number(text: str) -> float:
    """Read text as a number, or give NaN if it is none."""
    try:
        return float(text)
    except ValueError:
        return np.nan


def as_numbers(cells: NDArray[Any], name: Hashable) -> Floats:
    """Turn a column into floats, with NaN for missing. Text is refused, even if it is digits."""
    if cells.dtype.kind in REAL_DTYPE_KINDS:
        return cells.astype(float, copy=False)

    import pandas as pd

    if cells.dtype == object and not any(isinstance(cell, str | bytes) for cell in cells):
        with suppress(TypeError, ValueError):
            return np.where(pd.isna(cells), np.nan, cells).astype(float)

    not_numbers = (
        cell for cell in cells if not isinstance(cell, Real) and pd.isna(cell) is not True
    )
    example = next(not_numbers, cells[0])
    hint = " A data frame's column of text alone is a category." if isinstance(example, str) else ""
    raise InputError(f"Column {name!r} of x must hold real numbers, but has {example!r}.{hint}")


def listed(names: Iterable[object]) -> str:
    """Quote the first few of a user's names for a message, and count the rest."""
    return first_few([repr(name) for name in names], _NAMES_LISTED)
