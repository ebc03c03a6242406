"""Typed columns from a frame or series of pandas, Polars or Arrow, through Narwhals."""

from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rareindep.base.arrays import Floats
from rareindep.data.columns import Column, Features, Kind, as_numbers, typed_levels
from rareindep.errors import InputError


def frame_features(x: Any, only: Collection[Hashable] | None) -> Features:
    """Type each column of a frame. Those outside `only` are skipped, so they may hold anything."""
    named_series = _named_series(x, only)
    n = len(named_series[0][1]) if named_series else len(x)

    values = np.empty((n, len(named_series)))
    columns = []
    for k, (name, series) in enumerate(named_series):
        column, numbers = _typed(name, series)
        values[:, k] = numbers
        columns.append(column)
    return Features(values, columns)


def label_values(y: Any) -> NDArray[Any]:
    """Return the labels of a Polars or Arrow column, with None or NaN where one is missing."""
    named_series = _named_series(y, None)
    if len(named_series) != 1:
        raise InputError(f"y must hold one label per row, but has {len(named_series)} columns.")
    _, series = named_series[0]

    # NumPy would make floats of these integers, and so merge long ids.
    if series.dtype.is_integer() and series.null_count():
        return np.fromiter(series.to_list(), object, len(series))
    return _cells(series)


def _named_series(x: Any, only: Collection[Hashable] | None) -> list[tuple[Hashable, Any]]:
    """List the columns of a frame, or a single column, as Narwhals' series with their names."""

    def is_wanted(name: Hashable) -> bool:
        return only is None or name in only

    # Narwhals cannot wrap a whole frame whose names repeat, or are other than text.
    if isinstance(x, pd.DataFrame):
        return [
            (name, nw.from_native(x.iloc[:, k], series_only=True))
            for k, name in enumerate(x.columns)
            if is_wanted(name)
        ]

    wrapped = nw.from_native(_as_frame_or_series(x), allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise InputError("A lazy frame has no values yet; call its collect() first.")
    if isinstance(wrapped, nw.Series):
        name = getattr(x, "name", None)
        return [(0 if name is None or name == "" else name, wrapped)]
    return [(series.name, series) for series in wrapped.iter_columns() if is_wanted(series.name)]


def _as_frame_or_series(x: Any) -> Any:
    """Wrap a bare array, index or record batch of pandas or Arrow so that Narwhals takes it."""
    if isinstance(x, pd.api.extensions.ExtensionArray | pd.Index):
        return pd.Series(x)

    if type(x).__module__.startswith("pyarrow"):
        import pyarrow as pa

        if isinstance(x, pa.Array):
            return pa.chunked_array([x])
        if isinstance(x, pa.RecordBatch):
            return pa.table(x)
    return x


def _typed(name: Hashable, series: Any) -> tuple[Column, Floats]:
    """Decide whether a series holds dates, a category or numbers, and give its values as floats."""
    if series.dtype.is_temporal():
        return Column(name, Kind.DATE), np.zeros(len(series))

    cells = _cells(series)
    if series.dtype in (nw.Categorical, nw.Enum):
        return _category(name, cells, _declared_order(series))
    if cells.dtype == object and pd.api.types.infer_dtype(cells[pd.notna(cells)]) == "string":
        return _category(name, cells, order=None)
    return Column(name), as_numbers(cells, name)


def _cells(series: Any) -> NDArray[Any]:
    """Return a series as a NumPy array, in which text and levels are Python's objects."""
    if series.dtype.is_nested():
        raise InputError(
            f"Column {series.name!r} holds lists or structures. Give each of their parts a column."
        )
    if series.dtype in (nw.Categorical, nw.Enum, nw.Int128, nw.UInt128):
        # NumPy has no such integers, and Arrow's own conversion gives a null some level's value.
        return np.fromiter(series.to_list(), object, len(series))

    cells = np.asarray(series.to_numpy())
    return cells.astype(object) if cells.dtype.kind in "UT" else cells


def _declared_order(series: Any) -> Sequence[Any] | None:
    """List an ordered category's levels, also any that no row has. An unordered one gives None."""
    native = series.to_native()
    native_dtype = getattr(native, "dtype", None)

    if isinstance(native_dtype, pd.CategoricalDtype):
        return list(native.cat.categories) if native.cat.ordered else None
    if series.dtype == nw.Enum:  # This is Polars' ordered category.
        return series.dtype.categories

    # What remains is Arrow's dictionary, which pandas may have wrapped.
    if isinstance(native_dtype, pd.ArrowDtype):
        native = native.array.__arrow_array__()
    arrow_type = getattr(native, "type", None)
    if getattr(arrow_type, "ordered", False):
        return native.combine_chunks().dictionary.to_pylist()
    return None


def _category(
    name: Hashable, cells: NDArray[Any], order: Sequence[Any] | None
) -> tuple[Column, Floats]:
    """Type cells as a category, and give each the number of its level, or NaN if it has none."""
    positions, distinct = pd.factorize(cells)  # A null has the position -1.
    levels = [_level(cell) for cell in distinct]
    frequencies = np.bincount(positions + 1)[1:].tolist()

    # Blank text is missing, as it is in a file.
    counts: Counter[str] = Counter()
    for level, frequency in zip(levels, frequencies, strict=True):
        if level:
            counts[level] += frequency

    ordered_levels = None if order is None else [_level(cell) for cell in order]
    column, number_of_level = typed_levels(name, counts, ordered_levels)

    numbers = [number_of_level[level] if level else np.nan for level in levels]
    numbers.append(np.nan)  # The position -1 picks this out.
    return column, np.array(numbers)[positions]


def _level(cell: Any) -> str:
    """Spell a level as a file would, so 2.0 as "2". Blank text gives ""."""
    text = str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
    return text if text.strip() else ""
