"""A screen's table: its columns, how the tests fill them in, and the order of its rows."""

from collections.abc import Callable, Generator, Hashable, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rareindep.base.arrays import Floats, Indices, as_object_cell
from rareindep.design.design import Design
from rareindep.findings import Findings
from rareindep.messages import Audience, JoinedNotes, Message, Note, cautions_among, worded
from rareindep.pvalues.base import UPPER_BOUND
from rareindep.pvalues.multiplicity import adjust_pvalues
from rareindep.pvalues.redrawing import Redrawn, redraw_caution

if TYPE_CHECKING:
    import pandas as pd

# From the name of a column of the table to one value for a whole block, or one for each feature.
Fields = dict[str, Any]

# Every column that a table may have between `feature` and `class`, and after `class`, with its
# value for a feature that has no test. Users rely on the order, and on the dtypes of the values.
_BLANKS_BEFORE_CLASS: Fields = {
    "statistic": np.nan,
    "z": np.nan,
    "pvalue": np.nan,
    "log_pvalue": np.nan,
    "method": "",
    "n_cases": 0,
    "n_controls": 0,
    "note": "",
    "case_labels": "",
    "control": "",
    "is_bound": False,
    "ci_low": np.nan,
    "ci_high": np.nan,
    "case_mean": np.nan,
    "control_mean": np.nan,
}
_BLANKS_AFTER_CLASS: Fields = {
    "shuffled_pvalue": np.nan,
    "case_nonzero": np.nan,
    "control_nonzero": np.nan,
    "n_case_subjects": 0,
    "odds_ratio": np.nan,
    "odds_low": np.nan,
    "odds_high": np.nan,
    "caution": "",
    "n_features": 0,
    "energy_coefficient": np.nan,
    # BIT's `Redrawn` p-values wait here for `with_redraw_cautions`, which removes them.
    "redrawn_low": np.nan,
    "redrawn_high": np.nan,
}
# The place of `adjusted_pvalue`, which follows feature, statistic, z and pvalue.
_ADJUSTED_PVALUE_PLACE = 4
# Log p-values that agree to so many decimals differ by rounding alone.
_RANKED_DECIMALS = 9


class BlockRows(NamedTuple):
    """What the tests of some features put into the table.

    Attributes
    ----------
    comparison
        The number of the comparison of cases with controls. It is 0 without the option `each`.
    features
        The features' numbers, which are their places within that comparison.
    fields
        The values for those rows. A column that is not named here stays as it is.
    """

    comparison: int
    features: Indices
    fields: Fields


# Rows that are computed as they are asked for. Closing the stream ends the threads that do it.
RowStream = Generator[BlockRows, None, None]


class ComparisonLabels(NamedTuple):
    """The label of the `cases` in each comparison, and that of the `control` rows in all."""

    cases: Sequence[Hashable]
    control: Hashable


class ScreenRows:
    """A screen's results, with a row for each comparison and feature, in that order.

    Every row starts blank, as that of a feature without a test.

    Attributes
    ----------
    seed
        The seed that repeats the screen.
    notes
        The notes that concern all features.
    """

    def __init__(
        self,
        *,
        feature_names: Sequence[Hashable],
        n_features: Sequence[int],
        labels: ComparisonLabels,
        seed: int,
        notes: list[Note],
        has_class: bool,
        has_interval: bool,
        has_check: bool,
        has_subjects: bool,
        has_odds_ratio: bool,
        has_draw: bool,
    ) -> None:
        """Make the blank table. The `has_` arguments say which optional columns it has."""
        self.seed = seed
        self.notes = notes
        self._feature_names = feature_names
        self._case_labels = labels.cases
        self._has_class = has_class

        has_column = {
            "ci_low": has_interval,
            "ci_high": has_interval,
            "shuffled_pvalue": has_check,
            "n_case_subjects": has_subjects,
            "odds_ratio": has_odds_ratio,
            "odds_low": has_odds_ratio,
            "odds_high": has_odds_ratio,
            "redrawn_low": has_draw,
            "redrawn_high": has_draw,
        }

        # Each column is held as an array of shape (n_comparisons, n_features).
        shape = (len(labels.cases), len(feature_names))
        self._columns: dict[str, NDArray[Any]] = {}
        for name, blank in (_BLANKS_BEFORE_CLASS | _BLANKS_AFTER_CLASS).items():
            if has_column.get(name, True):
                dtype = object if isinstance(blank, str) else None
                self._columns[name] = np.full(shape, blank, dtype)

        # This one serves the ranking, and is no column of the table.
        self._columns["is_upper_bound"] = np.zeros(shape, bool)

        for comparison, label in enumerate(labels.cases):
            self._columns["case_labels"][comparison].fill(str(label))
        self._columns["control"].fill(str(labels.control))
        self._columns["n_features"][:] = n_features

    def __len__(self) -> int:
        return len(self._case_labels) * len(self._feature_names)

    def fill(self, stream: RowStream, advance: Callable[[float], None]) -> None:
        """Write the rows into the table as they come, and `advance` a progress bar by their number.

        A field is ignored if it is for an optional column that this table lacks.
        """
        with closing(stream):  # An interrupt then ends the threads at once.
            for comparison, features, fields in stream:
                for name, values in fields.items():
                    if name in self._columns:
                        self._columns[name][comparison, features] = values
                advance(len(features))

    @property
    def row_notes(self) -> Any:
        """Each row's `note`: "", or `JoinedNotes`, which keep the single notes with their types."""
        return self._columns["note"].ravel()

    @property
    def is_upper_bound(self) -> NDArray[np.bool_]:
        """Whether each row's method gave only a bound.

        The table's `is_bound` also marks a p-value that is too small for a float, but whose
        logarithm is known.
        """
        return self._columns["is_upper_bound"].ravel()

    def table(self, audience: Audience = "library") -> "pd.DataFrame":
        """Return the rows as a data frame, not yet ranked, with the seed and notes in `attrs`."""
        import pandas as pd

        comparison_of_row, feature_of_row = np.divmod(
            np.arange(len(self)), len(self._feature_names)
        )
        flat = {name: column.ravel() for name, column in self._columns.items()}

        # The frame holds the notes as plain text.
        flat["note"] = _as_text(flat["note"], audience)
        flat["caution"] = _as_text(flat["caution"], audience)

        # Names and labels go through a Series, so that pandas infers their dtype.
        in_order = {"feature": pd.Series(list(self._feature_names)).array[feature_of_row]}
        in_order |= {name: flat[name] for name in _BLANKS_BEFORE_CLASS if name in flat}
        if self._has_class:
            in_order["class"] = pd.Series(list(self._case_labels)).array[comparison_of_row]
        in_order |= {name: flat[name] for name in _BLANKS_AFTER_CLASS if name in flat}

        table = pd.DataFrame(in_order, copy=False)
        table.attrs["seed"] = self.seed
        table.attrs["notes"] = [worded(note, audience) for note in self.notes]
        return table


def _as_text(messages: NDArray[Any], audience: Audience) -> NDArray[Any]:
    """Word a column of messages, of which most are empty and many are the same."""
    filled_rows = np.flatnonzero(messages)
    filled = messages[filled_rows].tolist()
    text_of_message = {message: worded(message, audience) for message in set(filled)}

    texts = messages.copy()
    texts[filled_rows] = [text_of_message[message] for message in filled]
    return texts


def tested_fields(findings: Findings, first_notes: Sequence[Message] = ()) -> Fields:
    """Turn the findings of a block's tests into fields of the table.

    A feature whose statistic cannot vary under permutation, as a constant's, counts as not tested:
    its statistic, p-value and interval are NaN, and its note says why. Every row's note starts
    with `first_notes`.
    """
    pvalues = findings.pvalues
    is_constant = pvalues.is_constant

    # Most tests have one of a few sets of notes, so each set is joined into a text only once.
    row_notes = np.empty(len(is_constant), object)
    row_cautions = np.full(len(is_constant), "", object)
    for tests_with_same_notes in findings.group_by_notes():
        first_test = tests_with_same_notes[0]
        if is_constant[first_test]:
            notes = [*first_notes, Message("No test, as ", findings.why_constant)]
        else:
            notes = [*first_notes, *findings.notes(first_test)]
        row_notes[tests_with_same_notes] = as_object_cell(JoinedNotes.from_notes(notes))
        if cautions := cautions_among(notes):
            row_cautions[tests_with_same_notes] = as_object_cell(JoinedNotes.from_notes(cautions))

    _, n_case_subjects = findings.count_subjects()
    fields = {
        "statistic": np.where(is_constant, np.nan, findings.estimate),
        "z": np.where(is_constant, np.nan, findings.z),
        "pvalue": np.where(is_constant, np.nan, pvalues.value),
        "log_pvalue": np.where(is_constant, np.nan, pvalues.log),
        "ci_low": np.where(is_constant, np.nan, findings.ci_low),
        "ci_high": np.where(is_constant, np.nan, findings.ci_high),
        "method": np.where(is_constant, "", pvalues.method),
        "n_cases": findings.n_cases,
        "n_controls": findings.n_controls,
        "note": row_notes,
        "is_bound": findings.is_bound,
        "is_upper_bound": pvalues.is_bound,
        "n_case_subjects": n_case_subjects,
        "caution": row_cautions,
        "energy_coefficient": np.where(is_constant, np.nan, findings.energy_coefficient),
    }
    if findings.design.draw_share:
        fields["redrawn_low"], fields["redrawn_high"] = findings.redrawn()
    return fields


def untested_fields(
    design: Design, error: Exception, first_notes: Sequence[Message] = ()
) -> Fields:
    """Return the fields of features whose test failed: the classes' sizes, and the error as a note.

    The note starts with `first_notes`.
    """
    reason = Message(*error.args)
    return {
        "n_cases": design.classes.n_cases,
        "n_controls": design.classes.n_controls,
        "note": as_object_cell(JoinedNotes.from_notes([*first_notes, reason])),
    }


def with_redraw_cautions(
    table: "pd.DataFrame", s: float | None, level: float, audience: Audience = "library"
) -> "pd.DataFrame":
    """Caution the rows of a `ranked` table whose verdict at this level may depend on BIT's draw.

    The adjustment is taken to multiply a row's p-value by the same factor after another draw. That
    factor is not known where the product was cut at 1, which is far from any level.
    """
    if s is None:
        return table

    factors = table["adjusted_pvalue"] / table["pvalue"]
    redrawn = Redrawn(table["redrawn_low"].to_numpy(), table["redrawn_high"].to_numpy())
    is_unsettled = redrawn.could_cross(level / factors.to_numpy()) & (table["adjusted_pvalue"] < 1)

    table = table.drop(columns=["redrawn_low", "redrawn_high"])
    caution = worded(redraw_caution(s, level, is_adjusted=True), audience)
    for column in ("note", "caution"):
        earlier = table.loc[is_unsettled, column]
        joined = [str(JoinedNotes.from_notes([text, caution])) for text in earlier]
        table.loc[is_unsettled, column] = joined
    return table


def ranked(
    table: "pd.DataFrame", adjustment: str, is_upper_bound: NDArray[np.bool_] | None = None
) -> "pd.DataFrame":
    """Return the table with p-values adjusted over all its rows, and the most significant first.

    Rows are sorted by `log_pvalue`, which still differs where p-values are too small for a float,
    and then by the largest |z|. Upper bounds go by |z| among themselves. Equal rows keep their
    order, and untested ones come last.

    `is_upper_bound` is that of `ScreenRows`. A table that was stored has only its notes to go by.
    """
    if is_upper_bound is None:
        is_upper_bound = _bounds_by_stored_notes(table)

    adjusted = adjust_pvalues(table["pvalue"].to_numpy(float), adjustment)
    table = table.copy(deep=False)
    table.insert(_ADJUSTED_PVALUE_PLACE, "adjusted_pvalue", adjusted)

    log_pvalues = _log_pvalues_to_rank(table, is_upper_bound)
    order = np.lexsort((-table["z"].abs(), log_pvalues))  # The last key leads.
    in_order = table.take(order)
    in_order.reset_index(drop=True, inplace=True)  # Otherwise pandas would copy it once more.
    return in_order


def _bounds_by_stored_notes(table: "pd.DataFrame") -> NDArray[np.bool_]:
    """Tell from a stored table's text which rows' methods gave only a bound."""
    marked = np.flatnonzero(table["is_bound"])
    is_upper_bound = np.zeros(len(table), bool)
    is_upper_bound[marked] = [UPPER_BOUND in note for note in table["note"].iloc[marked]]
    return is_upper_bound


def _log_pvalues_to_rank(table: "pd.DataFrame", is_upper_bound: NDArray[np.bool_]) -> Floats:
    """Give each row's log p-value, without the digits that say nothing of its strength.

    A bound shows how far a method got. So a row with a bound is ranked by the smallest bound of any
    row whose |z| is no larger. That sorts them by |z|, and moves none behind a larger p-value.
    """
    logs = table["log_pvalue"].to_numpy(float).round(_RANKED_DECIMALS)

    bounded = np.flatnonzero(is_upper_bound)
    weakest_first = bounded[np.argsort(np.abs(table["z"].to_numpy(float)[bounded]))]
    logs[weakest_first] = np.minimum.accumulate(logs[weakest_first])
    return logs
