"""From a user's x, y, strata and covariates to typed columns and their design.

Rows are left out in two stages. `find_design` drops those without a label or a confounder, which no
test can use. `complete_cases` drops those without a value of the features at hand, which differ
from one test of a screen to the next.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rareindep.data.cautions import (
    count_notes,
    id_notes,
    label_notes,
    left_out_note,
    unassigned_read_notes,
)
from rareindep.data.columns import Features, Kind
from rareindep.data.confounders import Confounders
from rareindep.data.containers import as_features, order_note
from rareindep.data.labels import checked_labels, choose_control, count_labels
from rareindep.data.missing import check_dropped, missing_cells
from rareindep.design.classes import find_classes
from rareindep.design.depth import depth_notes
from rareindep.design.design import Design
from rareindep.errors import InputError, UntestableError, check_choice
from rareindep.messages import Note

_NO_LABEL = -1  # the code of a row whose label is missing, or that is left out for another reason


def check_inputs(
    x: Any,
    y: Any,
    control: Hashable | None = None,
    nan_policy: str = "raise",
    confounders: Confounders | None = None,
) -> tuple[Features, Design]:
    """Check a user's x and y, and return the features and the design for one test of all of x.

    The features keep all their rows. The design says which of them are used, and carries the notes.
    """
    features = as_features(x)
    notes = [*features.notes, *order_note(x, y, stacklevel=4)]

    design = find_design(y, len(features), control, nan_policy, confounders)
    if design.subjects is None:
        notes += id_notes(features)
    notes += unassigned_read_notes(features)
    notes += depth_notes(features, design)
    design = design.with_notes(*notes)

    features, design, fitted = complete_cases(features, design, nan_policy)
    return features, design if fitted is None else fitted


def find_design(
    y: Any,
    n: int,
    control: Hashable | None,
    nan_policy: str,
    confounders: Confounders | None,
    each: str | None = None,
) -> Design:
    """Return the design of those of the n rows that have a label and every confounder.

    A missing one is refused unless `nan_policy` is "omit". If `control` is None, `choose_control`
    picks the controls' label. `each` is the option of a screen that tests each class on its own.
    """
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    codes, labels = checked_labels(y, n, nan_policy)
    notes = list(confounders.notes) if confounders else []

    # A row of frequency 0 was never observed.
    frequencies = confounders.counts if confounders else None
    if frequencies is not None:
        if not (frequencies > 0).any():
            raise InputError("Every count is 0 or missing, so there is no observation to test.")
        codes = np.where(frequencies == 0, _NO_LABEL, codes)

    label_counts = count_labels(codes, labels, frequencies)
    control = choose_control(label_counts, control, each)
    if control not in label_counts:
        raise InputError(
            f"Too few controls: every row has the label {next(iter(label_counts))!r}, and none has "
            f"{control!r}. A test needs at least 1 control, and at least 2 for dcov and ipcov."
        )
    notes += label_notes(list(label_counts))
    if not each and frequencies is None:
        notes += count_notes(label_counts)

    if confounders:
        codes, missing_notes = _unlabel_incomplete_rows(codes, labels, confounders, nan_policy)
        notes += missing_notes

    # Boolean codes cannot mark a missing label, so they need no search for one.
    rows = None
    if codes.dtype != bool and codes.min() < 0:
        rows = np.flatnonzero(codes >= 0)
        codes = codes[rows]
        frequencies = None if frequencies is None else frequencies[rows]

    classes = find_classes(codes, labels, control, frequencies)
    return Design.from_classes(classes, rows, confounders).with_notes(*notes)


def _unlabel_incomplete_rows(
    codes: NDArray[Any], labels: Sequence[Hashable], confounders: Confounders, nan_policy: str
) -> tuple[NDArray[Any], list[Note]]:
    """Return the label codes with no label for the rows that lack a confounder, and a note on them.

    Refuse if that leaves fewer than two classes.
    """
    incomplete_rows = confounders.missing_rows(nan_policy)
    if not len(incomplete_rows):
        return codes, []

    codes = codes.astype(np.intp)  # a copy, in a type that can be negative
    codes[incomplete_rows] = _NO_LABEL

    names = confounders.described
    if len(count_labels(codes, labels)) < 2:
        raise InputError(f"Every case or every control has a missing value in {names}.")
    note = Note(f"{len(incomplete_rows):,} rows with a missing value in {names} are left out.")
    return codes, [note]


def complete_cases(
    features: Features, design: Design, nan_policy: str, fitted: Design | None = None
) -> tuple[Features, Design, Design | None]:
    """Drop the columns that cannot be tested, and then the rows that lack a value in the others.

    "Complete cases" is meant as in missing-data analysis: it covers the controls too. `fitted` is
    `design.fitted()`, if the caller has it already, which saves fitting the covariates again.

    Returns
    -------
    features
        The columns that can be tested, still with all their rows.
    design
        The design of the complete rows, with notes on what was dropped.
    fitted
        The same rows in the strata of the model that was fitted to all rows, or None if any fitting
        is left to the caller. That is so if the model cannot spare the dropped rows (see
        `Design.fit_serves_without`), or if none was dropped and `fitted` was not passed.
    """
    features, notes = _without_text_columns(features)

    missing = missing_cells(features, nan_policy)
    if missing is None:
        fitted = None if fitted is None else fitted.with_notes(*notes)
        return features, design.with_notes(*notes), fitted

    complete = design.without(missing.rows)
    before = design.classes
    after = complete.classes
    notes += check_dropped(features, missing.counts, before.counts, after.counts, before.control)
    complete = complete.with_notes(*notes)

    # Several rare classes have no common fit to reuse: each gets a model of its own later.
    rows_lost = before.total - after.total
    cases_lost = before.n_cases - after.n_cases
    if len(before.rows) > 1 or not design.fit_serves_without(rows=rows_lost, cases=cases_lost):
        return features, complete, None

    if fitted is None:
        fitted = design.fitted()
    return features, complete, fitted.without(missing.rows).with_notes(*notes)


def _without_text_columns(features: Features) -> tuple[Features, list[Note]]:
    """Drop the columns of free text, such as names, with a note on each. Refuse if none is left."""
    notes = [left_out_note(column) for column in features.columns if column.kind is Kind.TEXT]
    if not notes:
        return features, []

    testable = [k for k, column in enumerate(features.columns) if column.kind is not Kind.TEXT]
    if not testable:
        raise UntestableError(f"No feature is left to test. {notes[0]}")
    return features.take(testable), notes
