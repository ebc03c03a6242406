"""Notes on data that can be tested, but may not mean what the user thinks.

None of them changes a result. Every threshold here is a choice.
"""

import re
import unicodedata
from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rareindep.base.arrays import Floats
from rareindep.base.unassigned_reads import unassigned_reads
from rareindep.data.columns import Column, Features, Kind, as_number, listed
from rareindep.messages import Note, Term, option

# An identifier numbers the rows, and so has a new value in each.
MOST_IDENTIFIERS = 3  # No more than these get a note.
_LEAST_ROWS_OF_AN_ID = 30
_SORTED_SHARE = 0.9  # A column is sorted if this share of its steps go one way.

# An id of subjects has values that repeat. It is known by its name, or by counting up in runs.
_ID_WORDS = "subject|patient|participant|person|donor|individual|animal|child|customer|account|user"
_ID_NAME = re.compile(
    rf"(?i:(.*[\W_])?id|({_ID_WORDS})s?[\W_]?(id|no|nr|number|code)?)|.*[a-z]I[dD]"
)
_LEAST_SUBJECTS = 4
_LEAST_UNNAMED_SUBJECTS = 20
_MOST_SUBJECTS_PER_ROW = 0.95
_FIRST_ROWS = 200  # Only these are searched for runs.

# Whole numbers are known as codes of groups by their column's name, or by having few values.
_CODE_NAME = re.compile(r"(?i)(^|[\W_])(code|site|cent(er|re)|batch|region|zip|postcode)([\W_]|$)")
_QUANTITY_NAME = re.compile(
    r"(?i)(^|[\W_])(age([\W_]|$)(?!group|band|class|cat)|number[\W_]?of|count([\W_]|$))"
)
_MOST_CODES = 30
_THIN_TAIL = 0.25  # A count's largest value has under this share of an average value's rows.

_SUBTOTAL = re.compile(
    r"(?i)\b(sub)?totals?\b|^\W*(all( \w+)?|both sexes|overall|sum|summe|(ins)?gesamt)\W*$"
)
_MOST_LEVELS_COMPARED = 20_000
_WORDS_FOR_MISSING = ("na", "n/a", "nan", "null", "<na>", "?", ".")
_LEAST_DIFFERENT_COUNTS = 5  # Fewer are as likely to be grades or kinds.


def identifier_notes(
    x: Floats, columns: Sequence[Column], among: Container[int] | None = None
) -> list[Note]:
    """Name the first few columns of x that look like identifiers, `among` some positions or all."""
    positions = np.flatnonzero(look_like_identifiers(x)).tolist()
    if among is not None:
        positions = [k for k in positions if k in among]
    return [identifier_note(columns[k]) for k in positions[:MOST_IDENTIFIERS]]


def identifier_note(column: Column) -> Note:
    """Say why a small p-value means little for a column that numbers the rows."""
    return Note(
        f"{column.name!r} looks like an identifier. A small p-value for it may only show that "
        "the rows were numbered or sorted by label."
    )


def look_like_identifiers(x: Any) -> NDArray[np.bool_]:
    """Flag the columns of whole numbers, all different, that are sorted or leave few gaps.

    x is an array, or a sparse matrix that is compressed by column.
    """
    if not isinstance(x, np.ndarray):
        # Values that are all different include at most one zero, so the column is nearly full.
        flags = np.diff(x.indptr) >= x.shape[0] - 1
        if flags.any():
            flags[flags] = look_like_identifiers(x[:, flags].toarray())
        return flags

    if len(x) < _LEAST_ROWS_OF_AN_ID:
        return np.zeros(x.shape[1], bool)

    # The first rows rule out most columns, which then need not be read whole.
    first_rows = np.sort(x[:_LEAST_ROWS_OF_AN_ID], axis=0)
    are_whole = (first_rows == np.floor(first_rows)).all(axis=0)
    are_different = (first_rows[1:] > first_rows[:-1]).all(axis=0)

    flags = are_whole & are_different
    for k in np.flatnonzero(flags):
        flags[k] = _numbers_the_rows(x[:, k])
    return flags


def _numbers_the_rows(column: Floats) -> bool:
    """Tell whether a column has whole numbers, all different, that are sorted or leave few gaps.

    It is sorted if over 90% of its steps go one way, and leaves few gaps if its range is under
    twice the number of rows.
    """
    values = column[np.isfinite(column)]
    rising_share = np.mean(values[1:] > values[:-1])
    is_sorted = max(rising_share, 1 - rising_share) > _SORTED_SHARE
    if not (is_sorted or values.max() < values.min() + 2 * len(column)):
        return False
    return bool((values % 1 == 0).all()) and len(np.unique(values)) == len(values)


def has_id_name(name: Hashable) -> bool:
    """Tell whether a column is named as ids are, such as "id", "patient_no" or "donorID"."""
    return isinstance(name, str) and bool(_ID_NAME.fullmatch(name.strip()))


def id_notes(features: Features) -> list[Note]:
    """Name the first column that looks like an id of subjects, whose rows are not independent.

    Such a column is named as ids are, or starts like 1, 1, 2, 2, 2, 3. It must also hold several
    different whole numbers, of which enough repeat.
    """
    candidates = {k for k, name in enumerate(features.names) if has_id_name(name)}
    if not features.is_sparse and isinstance(features.names[0], str):
        candidates.update(_columns_counting_runs(features.values[:_FIRST_ROWS]))

    for k in sorted(candidates):
        name = features.columns[k].name
        values = features.take([k]).dense()[:, 0]
        values = values[np.isfinite(values)]
        ids = np.unique(values)

        least_subjects = _LEAST_SUBJECTS if has_id_name(name) else _LEAST_UNNAMED_SUBJECTS
        has_repeats = len(ids) < _MOST_SUBJECTS_PER_ROW * len(values)
        if len(ids) >= least_subjects and has_repeats and (ids % 1 == 0).all():
            note = Note(
                f"{name!r} looks like an id, and its values repeat. If rows with the same value "
                "belong to one person or donor, the p-values may be far too small: give that "
                "column as ",
                option("subjects"),
                ".",
            )
            return [note]
    return []


def _columns_counting_runs(rows: NDArray[Any]) -> list[int]:
    """Find the columns that go up from 0 or 1 in steps of 0 or 1, as 1, 1, 2, 2, 2, 3 does."""
    first = rows[0]
    is_rising = ((first == 0) | (first == 1)) & (rows[-1] > first + 1)

    steps = np.diff(rows[:, is_rising].astype(float), axis=0)
    has_unit_steps = ((steps == 0) | (steps == 1)).all(axis=0)
    return np.flatnonzero(is_rising)[has_unit_steps].tolist()


def left_out_note(column: Column) -> Note:
    """Say that a column of free text, such as names, is not tested."""
    return Note(f"{column.name!r} is left out, as it has a new value in nearly every row.")


def spelling_notes(name: Hashable, levels: Sequence[Hashable]) -> list[Note]:
    """Point out levels that differ only in case, spaces or a last full stop, and so may be one.

    `name` is the column's, or None for the labels. Only the first such set of levels is named.
    """
    spellings: dict[str, list[str]] = {}
    for level in levels[:_MOST_LEVELS_COMPARED]:
        if isinstance(level, str):
            folded = unicodedata.normalize("NFKC", level).casefold()
            bare = re.sub(r"[\s\0]|\.$", "", folded)
            spellings.setdefault(bare, []).append(level)

    where = "Among the labels" if name is None else f"In {name!r}"
    for alike in spellings.values():
        if len(alike) > 1:
            return [Note(f"{where}, {listed(alike)} are different levels.")]
    return []


def level_notes(column: Column) -> list[Note]:
    """Note signs that a category was typed in several ways, or is numbers gone wrong.

    The second sign is that most of its three or more levels read as numbers, as in "1", "2", "<5".
    """
    notes = spelling_notes(column.name, column.levels)

    is_number = np.isfinite([as_number(level) for level in column.levels])
    if len(is_number) > 2 and is_number.mean() > 0.5:
        text = f"{column.name!r} is a category, so the order of its numbers is not used."
        notes.append(Note(text))
    return notes


def label_notes(labels: Sequence[Hashable]) -> list[Note]:
    """Point out labels that may be misspelt or mean "missing".

    Those of a frame or a typed file are taken as they are, so each is a class.
    """
    notes = spelling_notes(None, labels)

    remedy = Term(
        library="set it to None.",
        command="give it to --missing-label.",
        workflow="list it under missing_label.",
    )
    for label in labels:
        if isinstance(label, str) and label.strip().lower() in _WORDS_FOR_MISSING:
            notes.append(Note(f"The label {label!r} is a class. If it means missing, ", remedy))
    return notes


def count_notes(labels: Mapping[Hashable, int]) -> list[Note]:
    """Note that labels which are many different whole numbers may be counts of cases."""
    numbers = np.array([as_number(str(label)) for label in labels])
    is_count = (numbers >= 0) & (numbers == np.floor(numbers))
    if len(numbers) < _LEAST_DIFFERENT_COUNTS or not is_count.all():
        return []

    remedy = Term(
        library="give the cases and the controls a row each, and their numbers as counts.",
        command="give --counts CASES,CONTROLS in place of --label.",
        workflow="give counts: [CASES, CONTROLS] in place of label.",
    )
    text = f"Each of the label's {len(numbers):,} values is a class. If they are counts of cases, "
    return [Note(text, remedy)]


def total_notes(count_columns: Sequence[NDArray[Any]]) -> list[Note]:
    """Note if the last row looks like a row of totals in every column of counts."""
    if not count_columns or len(count_columns[0]) <= 2:
        return []
    # A missing count is -1, and adds nothing to a total.
    if any(counts[-1] != counts[:-1].clip(0).sum() for counts in count_columns):
        return []

    note = Note(
        "The last row's counts are the sums of those above it. If it is a row of totals, "
        "remove it, or every row counts twice."
    )
    return [note]


def subtotal_notes(name: Hashable, levels: Iterable[Hashable]) -> list[Note]:
    """Point out a level such as "Total" or "All ages", whose rows may repeat the others."""
    for level in levels:
        if isinstance(level, str) and _SUBTOTAL.search(level):
            note = Note(
                f"Some rows have {level!r} in {name!r}. If they are totals of other rows, remove "
                "them, or those count twice."
            )
            return [note]
    return []


def unassigned_read_notes(features: Features) -> list[Note]:
    """Point out features such as "__no_feature", which a file's reader would have left out."""
    names = unassigned_reads(features.names)
    if not names:
        return []
    return [Note(f"Leave out {listed(names)}: reads that were assigned to no gene are no feature.")]


def covariate_notes(covariates: Features) -> list[Note]:
    """Point out covariates whose numbers may be codes of groups, or whose levels are misspelt."""
    notes = []
    could_be_codes = []
    for column, values in zip(covariates.columns, covariates.dense().T, strict=True):
        if _could_be_codes(column, values):
            could_be_codes.append(column.name)
        notes += spelling_notes(column.name, column.levels)

    if not could_be_codes:
        return notes
    names = ", ".join(map(repr, could_be_codes))
    subject = names if len(could_be_codes) == 1 else f"Each of {names}"
    on_codes = Note(
        f"{subject} is fitted as a number, not as codes. If its values only name groups, give it "
        "as strata."
    )
    return [on_codes, *notes]


def _could_be_codes(column: Column, values: Floats) -> bool:
    """Tell whether a column of whole numbers may only name groups, as sites 1 to 9 do.

    Two values give the same fit whether they are numbers or codes. Unless the name settles it, many
    values are a measurement, and values that start at 0 and thin out are a count.
    """
    name = str(column.name)
    if column.kind is not Kind.NUMBER or _QUANTITY_NAME.search(name):
        return False

    known = values[np.isfinite(values)]
    if (known != np.floor(known)).any():
        return False

    distinct, frequencies = np.unique(known, return_counts=True)
    if len(distinct) <= 2:
        return False
    if has_id_name(name) or _CODE_NAME.search(name):
        return True

    is_count = distinct[0] == 0 and frequencies[-1] < _THIN_TAIL * frequencies.mean()
    return len(distinct) <= _MOST_CODES and not is_count
