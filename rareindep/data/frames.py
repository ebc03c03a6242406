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
    """Columns outside `only` are not looked at, so they may hold anything."""
    series = _named_series(x, only)
    n = len(series[0][1]) if series else len(x)
    values, columns = np.empty((n, len(series))), []
    for k, (name, cells) in enumerate(series):
        column, values[:, k] = _typed(name, cells)
        columns.append(column)
    return Features(values, columns)


def label_values(y: Any) -> NDArray[Any]:
    """The labels of a Polars or Arrow column, with None or NaN where one is missing."""
    series = _named_series(y, None)
    if len(series) != 1:
        raise InputError(f"y must hold one label per row, but has {len(series)} columns.")
    return _cells(series[0][1])


def _named_series(x: Any, only: Collection[Hashable] | None) -> list[tuple[Hashable, Any]]:
    if isinstance(x, pd.DataFrame):  # whose names may repeat, or be other than text
        used = [(k, name) for k, name in enumerate(x.columns) if only is None or name in only]
        return [(name, nw.from_native(x.iloc[:, k], series_only=True)) for k, name in used]
    if isinstance(x, pd.api.extensions.ExtensionArray | pd.Index):
        x = pd.Series(x)
    if type(x).__module__.startswith("pyarrow"):
        import pyarrow as pa

        x = pa.chunked_array([x]) if isinstance(x, pa.Array) else x
        x = pa.table(x) if isinstance(x, pa.RecordBatch) else x
    wrapped = nw.from_native(x, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise InputError("A lazy frame has no values yet; call its collect() first.")
    if isinstance(wrapped, nw.Series):
        name = getattr(x, "name", None)
        return [(0 if name is None or name == "" else name, wrapped)]
    return [
        (column.name, column)
        for column in wrapped.iter_columns()
        if only is None or column.name in only
    ]


def _typed(name: Hashable, series: Any) -> tuple[Column, Floats]:
    if series.dtype.is_temporal():
        return Column(name, Kind.DATE), np.zeros(len(series))
    cells = _cells(series)
    if series.dtype in (nw.Categorical, nw.Enum):
        return _category(name, cells, _order(series))
    if cells.dtype == object and pd.api.types.infer_dtype(cells[pd.notna(cells)]) == "string":
        return _category(name, cells, None)
    return Column(name), as_numbers(cells, name)


def _cells(series: Any) -> NDArray[Any]:
    if series.dtype.is_nested():
        raise InputError(
            f"Column {series.name!r} holds lists or structures. Give each of their parts a column."
        )
    if series.dtype in (nw.Categorical, nw.Enum, nw.Int128, nw.UInt128):
        # NumPy has no such integers, and Arrow's own conversion gives a null some level's value.
        return np.fromiter(series.to_list(), object, len(series))
    cells = np.asarray(series.to_numpy())
    return cells.astype(object) if cells.dtype.kind in "UT" else cells


def _order(series: Any) -> Sequence[Any] | None:
    """Every level of an ordered category, also one that no row has."""
    native = series.to_native()
    if isinstance(getattr(native, "dtype", None), pd.CategoricalDtype):
        return list(native.cat.categories) if native.cat.ordered else None
    if series.dtype == nw.Enum:
        return series.dtype.categories
    if isinstance(getattr(native, "dtype", None), pd.ArrowDtype):
        native = native.array.__arrow_array__()
    if getattr(getattr(native, "type", None), "ordered", False):
        return native.combine_chunks().dictionary.to_pylist()
    return None


def _category(
    name: Hashable, cells: NDArray[Any], order: Sequence[Any] | None
) -> tuple[Column, Floats]:
    positions, distinct = pd.factorize(cells)
    levels = list(map(_level, distinct))
    counts: Counter[str] = Counter()
    for level, count in zip(levels, np.bincount(positions + 1)[1:].tolist(), strict=True):
        if level:
            counts[level] += count
    column, numbers = typed_levels(name, counts, None if order is None else [*map(_level, order)])
    # Position -1 is a null. Blank text is missing too, as it is in a file.
    return column, np.array([numbers[level] if level else np.nan for level in [*levels, ""]])[
        positions
    ]


def _level(cell: Any) -> str:
    text = str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
    return text if text.strip() else ""
