"""What a user gives beside features and labels: strata, covariates, subjects and counts.

`Confounders` holds them as numbers. `find_inputs` makes it from the arguments of a public function,
and `files.py` from the columns of a file.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rareindep.base.arrays import Floats, Indices
from rareindep.data.cautions import covariate_notes, spelling_notes, subtotal_notes, total_notes
from rareindep.data.columns import Features, Kind, as_numbers, listed
from rareindep.data.containers import (
    FIRST_INEXACT_INTEGER,
    anndata_features,
    as_features,
    check_distinct_names,
    encode_labels,
    is_anndata,
    order_note,
    row_index,
)
from rareindep.data.roles import Roles
from rareindep.errors import InputError, check_choice
from rareindep.messages import OMIT, Caution, Note, option

# Each column's name, with its values in whatever container the user had them.
NamedColumns = list[tuple[Hashable, Any]]

COVARIATE_MODELS = ("smooth", "linear")
# With more rows, rounding in log factorials reaches the third digit of a p-value.
_MOST_COUNTED = 1e11


class Grouping(NamedTuple):
    """A column of strata or subjects: each row's place among its `levels`, or -1 if it has none."""

    name: Hashable
    codes: Indices
    levels: Sequence[Hashable]


@dataclass(frozen=True)
class Confounders:
    """All that a test must allow for, row by row.

    Attributes
    ----------
    strata, subjects
        The number of each row's stratum or subject, or -1 if that is missing.
    covariates
        The columns to adjust for.
    names
        The names of the strata's and the covariates' columns.
    counts
        How many observations each row stands for, or -1 if that is missing.
    """

    strata: Indices | None = None
    covariates: Features | None = None
    names: tuple[str, ...] = ()
    subjects: Indices | None = None
    counts: Indices | None = None
    covariate_model: str = "smooth"
    notes: tuple[Note, ...] = ()

    def __post_init__(self) -> None:
        check_choice("covariate_model", self.covariate_model, COVARIATE_MODELS)

    @classmethod
    def from_columns(
        cls,
        *,
        strata: Sequence[Grouping],
        covariates: Features | None,
        subjects: Sequence[Grouping],
        counts: Sequence[Indices],
        covariate_model: str,
    ) -> "Confounders":
        """Combine a frame's or a file's columns, and note what is doubtful in them.

        Several columns of strata, or of subjects, are crossed. Two columns of counts, the cases'
        and the controls', come one after the other.
        """
        names = [grouping.name for grouping in strata]
        notes = []
        for grouping in (*strata, *subjects):
            notes += spelling_notes(grouping.name, grouping.levels)
            notes += _rounded_id_notes(grouping)
        for grouping in strata:
            notes += subtotal_notes(grouping.name, grouping.levels)

        if covariates and covariates.columns:
            names += covariates.names
            notes += covariate_notes(covariates)
        else:
            covariates = None
        notes += total_notes(counts)

        return cls(
            strata=_combinations(strata),
            covariates=covariates,
            names=tuple(dict.fromkeys(map(str, names))),
            subjects=_combinations(subjects),
            counts=np.concatenate(counts) if counts else None,
            covariate_model=covariate_model,
            notes=tuple(notes),
        )

    @property
    def by_row(self) -> dict[str, Indices]:
        """The strata, subjects and counts by the names of their fields, without any absent."""
        fields = {"strata": self.strata, "subjects": self.subjects, "counts": self.counts}
        return {name: numbers for name, numbers in fields.items() if numbers is not None}

    @property
    def described(self) -> str:
        """A phrase for a message, such as "'site', 'age' or the subjects"."""
        phrases = [listed(self.names)] if self.names else []
        phrases += [f"the {name}" for name in self.by_row if name != "strata"]
        return " or ".join(phrases)

    def among(self, rows: Indices | None) -> "Confounders":
        """Keep these rows, or all of them for None."""
        if rows is None:
            return self
        kept: dict[str, Any] = {name: numbers[rows] for name, numbers in self.by_row.items()}
        covariates = self.covariates.among(rows) if self.covariates else None
        return replace(self, covariates=covariates, **kept)

    def missing_rows(self, nan_policy: str) -> Indices:
        """Find the rows that lack a confounder, and refuse them unless they may be omitted."""
        missing_by_field: list[Any] = [numbers < 0 for numbers in self.by_row.values()]
        if self.covariates:
            values = self.covariates.dense()
            has_infinity = np.isinf(values).any(axis=0)
            if has_infinity.any():
                name = self.covariates.names[int(has_infinity.argmax())]
                raise InputError(f"The covariate {name!r} has infinite values; remove them.")
            missing_by_field.append(np.isnan(values).any(axis=1))

        is_missing = np.any(missing_by_field, axis=0)
        if self.counts is not None:
            is_missing = is_missing & (self.counts != 0)  # A count of 0 is no observation.

        if nan_policy == "raise" and is_missing.any():
            raise InputError(
                f"{is_missing.sum():,} rows have a missing value in {self.described}; ",
                OMIT,
                " drops those rows.",
            )
        return np.flatnonzero(is_missing)


def _rounded_id_notes(grouping: Grouping) -> list[Note]:
    """Warn of ids that came as floats, and are so long that some may have merged beforehand."""
    floats = (level for level in grouping.levels if isinstance(level, float))
    if not any(FIRST_INEXACT_INTEGER <= abs(level) < np.inf for level in floats):
        return []
    text = (
        f"The ids in {grouping.name!r} are floats of 16 digits or more, so different ids may have "
        "been rounded to one. Read them as text or as integers."
    )
    return [Caution(text)]


def whole_counts(values: Floats, name: Hashable) -> Indices:
    """Check that a column holds counts, and return them as integers with -1 for missing."""
    known = values[~np.isnan(values)]
    invalid = known[(known < 0) | (known != np.floor(known)) | np.isinf(known)]
    if len(invalid):
        raise InputError(
            option("counts"),
            f" must be whole numbers of 0 or more, but {name!r} has {invalid[0]:g}. A count says "
            "how often a row was observed. Survey weights are something else: taken for counts, "
            "they would give p-values that are wrong.",
        )
    if known.sum() > _MOST_COUNTED:
        raise InputError(option("counts"), f" may add up to at most {_MOST_COUNTED:.0e} rows.")
    return np.nan_to_num(values, nan=-1).astype(np.intp)


def crossed(first: Indices, second: Indices) -> Indices:
    """Give each row a number that stands for its pair of codes, which must be 0 or more.

    Rows get the same number just if they agree in both, so [0, 0, 1, 1] and [0, 1, 0, 0] give [0,
    1, 2, 2].
    """
    if not first.any():
        return second
    pairs = first * (second.max() + 1) + second
    return np.unique(pairs, return_inverse=True)[1]


def _combinations(groupings: Sequence[Grouping]) -> Indices | None:
    """Number the combinations of levels that occur, with -1 for a row that lacks any level."""
    if not groupings:
        return None
    columns = [grouping.codes.astype(np.intp) for grouping in groupings]

    combinations = np.zeros(len(columns[0]), np.intp)
    for codes in columns:
        combinations = crossed(combinations, codes + 1)  # Adding 1 lifts a missing -1 to 0.

    is_missing = np.min(columns, axis=0) < 0
    return np.where(is_missing, -1, combinations)


def find_inputs(
    x: Any,
    y: Any,
    strata: Any = None,
    covariates: Any = None,
    subjects: Any = None,
    counts: Any = None,
    covariate_model: str = "smooth",
    layer: str | None = None,
) -> tuple[Any, Any, Confounders | None]:
    """Sort the arguments of a public function into features, labels and confounders.

    The labels and each confounder may be values, or the names of columns of x (of `obs`, in an
    AnnData). Columns that are named so are no longer features.
    """
    check_choice("covariate_model", covariate_model, COVARIATE_MODELS)

    label_names = []
    if isinstance(y, str):
        label_names = [y]
        y = _as_frame(_select_columns(x, label_names, "label"))[y].to_native()

    arguments = {"strata": strata, "covariates": covariates, "subjects": subjects, "counts": counts}
    columns: dict[str, NamedColumns] = {}
    confounder_names = []
    for role, argument in arguments.items():
        names = _column_names(argument, len(y)) if argument is not None else None
        values = argument if names is None else _select_columns(x, names, role)
        columns[role] = _split_into_columns(values, role, y)
        _check_rows(columns[role], role, y)
        confounder_names += names or []

    if set(label_names).intersection(confounder_names):
        raise InputError(f"The label {label_names[0]!r} cannot also be adjusted for. Leave it out.")
    order_notes = _order_notes(x, y, columns)

    if is_anndata(x):
        x = anndata_features(x, y, layer)
    elif layer is not None:
        raise InputError("Only an AnnData has a ", option("layer"), ".")
    elif label_names or confounder_names:
        not_features = list(dict.fromkeys(label_names + confounder_names))
        x = _as_frame(x).drop(not_features).to_native()

    if not any(columns.values()):
        return x, y, None
    confounders = Confounders.from_columns(
        strata=_as_groupings(columns["strata"]),
        subjects=_as_groupings(columns["subjects"]),
        covariates=_as_covariates(columns["covariates"]),
        counts=_as_counts(columns["counts"]),
        covariate_model=covariate_model,
    )

    notes = [*order_notes, *confounders.notes]
    if columns["counts"]:
        others = [("y", y), *columns["covariates"], *columns["subjects"]]
        notes += _subtotal_notes_of_counts(x, others)
    return x, y, replace(confounders, notes=tuple(notes))


def _subtotal_notes_of_counts(x: Any, others: NamedColumns) -> list[Note]:
    """Look for the marks of subtotals in a table of counts: in the text of x, and in `others`."""
    columns = list(others)
    if hasattr(x, "columns") or hasattr(x, "name"):  # Only a frame or a series may hold text.
        columns += _split_into_columns(x, "x", x)

    notes = []
    for name, values in columns:
        cells = np.asarray(values)
        if cells.dtype.kind in "OUT":
            texts = dict.fromkeys(cell for cell in cells.tolist() if isinstance(cell, str))
            notes += subtotal_notes(name, texts)
    return notes


def named_roles(n: int, y: Any, strata: Any, covariates: Any, subjects: Any, counts: Any) -> Roles:
    """Record which arguments name columns of x, which has n rows, and do not hold values.

    Those columns are no features. So y="ill" and strata="site" give the label "ill" and the strata
    ["site"], while an array of strata gives none.
    """
    return Roles(
        label=y if isinstance(y, str) else None,
        strata=_column_names(strata, n) or (),
        covariates=_column_names(covariates, n) or (),
        subjects=_column_names(subjects, n) or (),
        counts=_column_names(counts, n) or (),
    )


def _column_names(argument: Any, n: int) -> list[str] | None:
    """Return the names of columns that an argument gives, or None if it holds values.

    Texts are names, unless there is one for each of the n rows.
    """
    names = [argument] if isinstance(argument, str) else argument
    is_collection = isinstance(names, list | tuple | set) or type(names).__name__ == "Index"
    if not is_collection or len(names) in (0, n):
        return None
    return list(names) if all(isinstance(name, str) for name in names) else None


def _select_columns(x: Any, names: list[str], role: str) -> Any:
    """Take these columns from a frame, or from an AnnData's `obs`, as a frame of the same kind."""
    frame = _as_frame(x.obs if is_anndata(x) else x)
    absent = [name for name in names if frame is None or name not in frame.columns]
    if absent:
        purpose = "for the label" if role == "label" else "to adjust for"
        raise InputError(
            f"x has no column {absent[0]!r} {purpose}. Name a column of a frame or of an "
            "AnnData's obs, or pass the values themselves."
        )
    return frame.select(names).to_native()


def _as_frame(x: Any) -> Any:
    """Wrap any library's data frame in Narwhals' common interface, or give None if x is none."""
    import narwhals.stable.v2 as nw

    check_distinct_names(x)
    frame = nw.from_native(x, eager_only=True, pass_through=True)
    return frame if isinstance(frame, nw.DataFrame) else None


def _split_into_columns(values: Any, role: str, y: Any) -> NamedColumns:
    """List the columns of a frame, a dict, a matrix, a list of columns or rows, or one column.

    A column without a name is called after its role, as "strata" or "covariates 2".
    """
    is_list = isinstance(values, list | tuple)
    if values is None or (is_list and not values):
        return []

    if hasattr(values, "toarray"):  # a sparse matrix
        values = values.toarray()
    if hasattr(values, "nlevels") and values.nlevels > 1:  # pandas' MultiIndex
        values = values.to_frame(index=False)

    if hasattr(values, "iloc") and values.ndim == 2:  # pandas' frame, whose names may repeat
        return [(name, values.iloc[:, k]) for k, name in enumerate(values.columns)]
    if isinstance(values, dict):
        return list(values.items())
    frame = _as_frame(values)
    if frame is not None:
        return [(series.name, series.to_native()) for series in frame.iter_columns()]

    if is_list and np.ndim(values[0]):
        is_list_of_rows = len(values) == len(y)
        columns = list(map(list, zip(*values, strict=True))) if is_list_of_rows else values
    elif getattr(values, "ndim", 1) == 2:
        columns = list(values.T)
    else:
        columns = [values]

    named_columns: NamedColumns = []
    for number, column in enumerate(columns, start=1):
        default_name = f"{role} {number}" if len(columns) > 1 else role
        named_columns.append((getattr(column, "name", None) or default_name, column))
    return named_columns


def _check_rows(columns: NamedColumns, role: str, y: Any) -> None:
    """Refuse a column without a value for each label, and data without rows."""
    for _, values in columns:
        n_rows = len(values) if hasattr(values, "__len__") else 1
        if n_rows != len(y):
            raise InputError(
                f"{role} has {n_rows:,} rows but y has {len(y):,} labels. Give a value for each "
                "row, or names of columns as text."
            )
        if not n_rows:
            raise InputError(f"The data must not be empty, but y and {role} have no rows.")


def _order_notes(x: Any, y: Any, columns: dict[str, NamedColumns]) -> list[Note]:
    """Warn of each confounder that has the index of x, y or another confounder in another order."""
    earlier = {name: data for name, data in (("x", x), ("y", y)) if row_index(data) is not None}

    notes = []
    for role, named_columns in columns.items():
        for column_name, values in named_columns:
            # An index that was met before has been compared already.
            index = row_index(values)
            if index is None or any(index.equals(row_index(data)) for data in earlier.values()):
                continue

            name = role if len(named_columns) == 1 else f"{role}[{column_name!r}]"
            for earlier_name, data in earlier.items():
                new_notes = order_note(data, values, stacklevel=5, names=(earlier_name, name))
                if new_notes:
                    notes += new_notes
                    break
            earlier[name] = values
    return notes


def _as_groupings(columns: NamedColumns) -> list[Grouping]:
    """Number the levels of each column of strata or subjects."""
    groupings = []
    for name, values in columns:
        codes, levels = encode_labels(values)
        groupings.append(Grouping(name, codes, levels))
    return groupings


def _as_covariates(columns: NamedColumns) -> Features | None:
    """Type each covariate, and put them side by side."""
    if not columns:
        return None
    covariates = [_as_covariate(name, values) for name, values in columns]
    return Features(
        values=np.hstack([covariate.dense() for covariate in covariates]),
        columns=[covariate.columns[0] for covariate in covariates],
    )


def _as_covariate(name: Hashable, values: Any) -> Features:
    """Type one covariate as numbers or a category, and refuse anything else."""
    # Text becomes a category only in a frame or a series.
    if isinstance(values, np.ndarray) and values.dtype.kind in "UT":
        values = values.astype(object)
    holds_objects = getattr(values, "dtype", np.dtype(int)) == np.dtype(object)
    if holds_objects or isinstance(values, list | tuple):
        import pandas as pd

        values = pd.Series(values)

    try:
        covariate = as_features(values)
    except ValueError as error:
        raise InputError(
            f"The covariate {name!r} must hold numbers or categories. Turn a date into a number, "
            "such as an age."
        ) from error

    column = covariate.columns[0]
    if column.kind is Kind.TEXT:
        raise InputError(
            f"The covariate {name!r} is text that differs in nearly every row, as a name or an id "
            "does. Leave it out."
        )
    return Features(covariate.values, [column._replace(name=name)])


def _as_counts(columns: NamedColumns) -> list[Indices]:
    """Check the column of counts, if there is one. Only a file may have two."""
    if not columns:
        return []
    if len(columns) > 1:
        raise InputError("counts takes one column. Give the cases and the controls a row each.")

    name, values = columns[0]
    try:
        numbers = as_numbers(np.asarray(values), name)
    except ValueError:
        raise InputError(option("counts"), f" must be numbers, and {name!r} is not.") from None
    return [whole_counts(numbers, name)]
