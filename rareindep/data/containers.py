"""Typed columns and label codes from whatever container a user holds.

The libraries of frames are slow to load, so each is imported only when one of its objects is met.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Collection, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rareindep.base.arrays import in_native_order
from rareindep.data.columns import REAL_DTYPE_KINDS, Column, Features, Kind, as_numbers
from rareindep.errors import InputError
from rareindep.messages import Note

_FRAME_LIBRARIES = ("pandas", "polars", "pyarrow")
# From this size on, neighbouring integers round to the same float.
FIRST_INEXACT_INTEGER = 2**53


def as_features(x: Any, only: Collection[Hashable] | None = None) -> Features:
    """Type the columns of x, without a copy where it is an array of numbers.

    Columns whose names are not in `only`, if that is given, may be left out.
    """
    if isinstance(x, Features):
        return x

    library = _frame_library(x)
    if library == "pyarrow":
        check_distinct_names(x)

    if library and not _wraps_one_array(x):
        from rareindep.data.frames import frame_features

        features = frame_features(x, only)
    elif is_anndata(x):
        features = anndata_features(x, y=None, layer=None)
    elif library == "pandas":
        features = _matrix_features(x, list(x.columns) if x.ndim == 2 else [x.name])
    else:
        features = _matrix_features(x, list(x.columns) if hasattr(x, "columns") else None)

    if not len(features) or (not features.columns and only is None):
        raise InputError(f"x must not be empty, but has shape {features.values.shape}.")
    for column in features.columns:
        if column.kind is Kind.DATE:
            raise InputError(
                f"Column {column.name!r} of x must hold real numbers or categories, but has dates "
                "or times. Leave it out, or turn it into a number such as an age."
            )
    return features


def feature_names(x: Any) -> list[Hashable]:
    """List the names that `as_features` gives to the columns, without typing those of a frame."""
    library = _frame_library(x)
    if library and hasattr(x, "columns"):
        return list(x.column_names if library == "pyarrow" else x.columns)
    return as_features(x).names


def check_distinct_names(x: Any) -> None:
    """Refuse a frame of pandas or Arrow that has a column's name twice. Polars allows none."""
    if _frame_library(x) not in ("pandas", "pyarrow") or not hasattr(x, "columns"):
        return
    for name, count in Counter(feature_names(x)).items():
        if count > 1:
            raise InputError(f"The frame has {count} columns called {name!r}. Rename them.")


def is_anndata(x: Any) -> bool:
    """Tell whether x is an AnnData, without importing that library."""
    return hasattr(type(x), "var_names") and hasattr(type(x), "X")


def anndata_features(x: Any, y: Any, layer: str | None) -> Features:
    """Take an AnnData's matrix or a layer, and warn if y has the rows in another order."""
    from rareindep.io.formats.h5ad import matrix_of

    matrix, genes, notes = matrix_of(x, layer)
    notes += order_note(x, y, stacklevel=5)
    return replace(_matrix_features(matrix, list(genes)), notes=tuple(notes))


def _matrix_features(x: Any, names: list[Hashable] | None) -> Features:
    """Take an array, nested lists or a sparse matrix as columns of numbers.

    Columns without `names` are called by their positions.
    """
    sparse = sys.modules.get("scipy.sparse")  # If it was never imported, x is not sparse.
    is_sparse = sparse is not None and sparse.issparse(x)
    if isinstance(x, np.ma.MaskedArray):
        x = np.ma.filled(x.astype(float), np.nan)

    try:
        values: Any = x if is_sparse else np.asarray(x)
    except ValueError as error:
        raise InputError("x must have the same number of features in every row.") from error
    if values.ndim == 1:
        values = values.reshape(values.shape[0], 1)
    if values.ndim != 2:
        raise InputError(f"x must have shape (n,) or (n, p), not {values.shape}.")

    if names is None or names == [None]:
        names = list(range(values.shape[1]))

    is_real = values.dtype.kind in REAL_DTYPE_KINDS
    if is_sparse:
        if not is_real:
            raise InputError(f"x must hold real numbers, not {values.dtype}.")
        if values.format not in ("csr", "csc"):
            values = values.tocsr()
    elif not is_real and values.size:
        values = np.column_stack(list(map(as_numbers, values.T, names)))
    return Features(values, [Column(name) for name in names])


def encode_labels(y: Any) -> tuple[NDArray[Any], list[Hashable]]:
    """Return a code for each row, and the label of each code. A missing or blank label is -1.

    Labels that are all 0 or 1, or booleans, get booleans as their codes, which is far faster.
    """
    if _frame_library(y) in ("polars", "pyarrow"):
        from rareindep.data.frames import label_values

        y = label_values(y)
    if hasattr(y, "iloc") and y.shape[1:] == (1,):
        y = y.iloc[:, 0]  # Unlike its frame, a column of pandas can give its integers unrounded.
    if isinstance(y, np.ma.MaskedArray):
        y = y.tolist()

    is_categorical = hasattr(getattr(y, "dtype", None), "categories")
    if is_categorical:
        return _factorise(y)

    y = _as_vector(y)
    if y.dtype.kind == "b":
        return y, [False, True]
    if y.dtype.kind in "iuf":
        is_one = y == 1
        if np.count_nonzero(is_one) + np.count_nonzero(y == 0) == len(y):
            return is_one, [0, 1]
    return _factorise(y)


def _as_vector(y: Any) -> NDArray[Any]:
    """Turn labels into an array of shape (n,), and refuse more than one column of them."""
    vector = np.asarray(y)
    if vector.dtype.kind in "US" and vector is not y:
        # NumPy has spelt any NaN among the words as the word "nan".
        vector = np.asarray(y, object)
    elif vector.dtype.kind == "f" and (np.abs(vector) >= np.float64(FIRST_INEXACT_INTEGER)).any():
        # NumPy makes floats of integers among which one is missing, and so would merge long ids.
        vector = np.asarray(y, object)
    vector = in_native_order(vector)

    if vector.ndim == 2 and vector.shape[1] == 1:
        vector = vector[:, 0]
    if vector.ndim != 1:
        raise InputError(f"y must hold one label per row, but has shape {vector.shape}.")
    return vector


def _factorise(y: Any) -> tuple[NDArray[Any], list[Hashable]]:
    """Number the labels in order of appearance, with -1 for one that is missing or blank.

    So ["b", " ", "a", "b"] gives the codes [0, -1, 1, 0] and the labels ["b", "a"].
    """
    import pandas as pd

    codes, distinct = pd.factorize(y)
    labels = [label.item() if isinstance(label, np.generic) else label for label in distinct]

    blank_codes = [code for code, label in enumerate(labels) if _is_blank(label)]
    if blank_codes:
        # The later codes move down, to close the gaps that the blank labels leave.
        n_blanks_before = np.searchsorted(blank_codes, codes)
        codes = np.where(np.isin(codes, blank_codes), -1, codes - n_blanks_before)
        labels = [label for label in labels if not _is_blank(label)]
    return codes, labels


def _is_blank(label: object) -> bool:
    return isinstance(label, str | bytes) and not label.strip()


def order_note(
    first: Any, second: Any, stacklevel: int = 3, names: tuple[str, str] = ("x", "y")
) -> list[Note]:
    """Warn if two inputs have one index in two orders, since rows are matched by position.

    The warning is also returned as a note, which calls the inputs by these `names`.
    """
    first_index = row_index(first)
    second_index = row_index(second)
    if first_index is None or second_index is None or not _is_reordered(first_index, second_index):
        return []

    first_name, second_name = names
    note = Note(
        f"{first_name} and {second_name} have the same index in another order. Rows are matched by "
        f"position; to match them by index, pass {second_name}.loc[{first_name}.index]."
    )
    warnings.warn(str(note), stacklevel=stacklevel)
    return [note]


def row_index(x: Any) -> Any:
    """Return pandas' index of the rows of a frame, a series or an AnnData, and else None."""
    if is_anndata(x):
        return x.obs_names
    return getattr(x, "index", None) if _frame_library(x) == "pandas" else None


def _is_reordered(first: Any, second: Any) -> bool:
    """Tell whether two of pandas' indexes have the same entries in different orders."""
    if len(first) != len(second) or first.equals(second):
        return False

    # The entries 7, 7.0 and "7" name the same row.
    if first.dtype != second.dtype and first.nlevels == second.nlevels == 1:
        first = first.astype(str).str.removesuffix(".0")
        second = second.astype(str).str.removesuffix(".0")
    return not first.equals(second) and first.isin(second).all() and second.isin(first).all()


def _frame_library(x: Any) -> str | None:
    """Name the library of frames that defines the class of x or one of its bases, if any does."""
    packages = {base.__module__.partition(".")[0] for base in type(x).__mro__}
    return next((name for name in _FRAME_LIBRARIES if name in packages), None)


def _wraps_one_array(x: Any) -> bool:
    """Tell whether x is pandas' wrapping of NumPy numbers of one type, which needs no copy."""
    if _frame_library(x) != "pandas" or not hasattr(x, "iloc"):
        return False
    dtypes = set(x.dtypes) if x.ndim == 2 else {x.dtype}
    if len(dtypes) != 1:
        return False
    dtype = dtypes.pop()
    return isinstance(dtype, np.dtype) and dtype.kind in REAL_DTYPE_KINDS
