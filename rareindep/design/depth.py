"""A note on raw counts, as of genes, whose rows' totals differ by class.

A sample that was sequenced more deeply has higher counts of every gene. If the cases were, each
gene truly depends on the label, but for no reason in biology. The check reads only a sample of the
cells, and changes no result. All its limits are choices.
"""

import numpy as np

from rareindep.base.arrays import Floats, Indices
from rareindep.data.columns import Features, Kind
from rareindep.design.design import Design
from rareindep.messages import Note

_LEAST_COLUMNS = 20
_SAMPLED_COLUMNS = 200
_SAMPLED_ROWS = 200  # of each class

# Among the cells above 0. Of measurements that are rounded to one decimal, a tenth are whole.
_LEAST_WHOLE_SHARE = 0.25
_LARGEST_GENOTYPE = 2
_MOST_CELLS_AT_TOP = 0.01

_LEAST_RATIO = 1.1
_LEAST_STANDARD_ERRORS = 2  # Three samples against three can reach only the root of 5.
_LEAST_AGREEING_SHARE = 0.8


def depth_notes(features: Features, design: Design) -> list[Note]:
    """Name the first class whose rows hold more counts than the controls', or fewer, throughout."""
    classes = design.classes
    positions = _evenly_spaced(np.arange(len(features.columns)), _SAMPLED_COLUMNS)
    positions = positions[[features.columns[k].kind is Kind.NUMBER for k in positions]]
    if len(positions) < _LEAST_COLUMNS or classes.frequencies is not None:
        return []

    # Each class's rows are quickest to take from a small matrix that is compressed by row.
    values = features.values[:, positions].tocsr() if features.is_sparse else features.values

    def sampled_cells(class_rows: Indices) -> Floats:
        rows = _evenly_spaced(class_rows, _SAMPLED_ROWS)
        if design.rows is not None:
            rows = design.rows[rows]
        cells = values[rows].toarray() if features.is_sparse else values[np.ix_(rows, positions)]
        return np.where(np.isnan(cells), 0.0, cells.astype(float))

    controls = sampled_cells(np.flatnonzero(classes.is_control))
    if not _look_like_counts(controls):
        return []

    for label, class_rows in zip(classes.labels, classes.rows, strict=True):
        if _differ_in_depth(sampled_cells(class_rows), controls):
            note = Note(
                f"The rows' totals differ between the labels {label!r} and {classes.control!r}. "
                "If these are raw counts, as of reads, depth alone can make every feature differ: "
                "normalise them first."
            )
            return [note]
    return []


def _evenly_spaced(numbers: Indices, at_most: int) -> Indices:
    return numbers[:: len(numbers) // at_most + 1]


def _look_like_counts(cells: Floats) -> bool:
    """Tell whether these are numbers from 0 up, without a ceiling, of which many are whole.

    Estimated counts, as of RSEM or salmon, are fractions where a read fits several genes.
    Genotypes and the answers to a questionnaire have a largest value, which many cells reach.
    """
    positive = cells[cells > 0]
    if not positive.size or cells.min() < 0:
        return False

    whole_share = np.mean(positive == np.floor(positive))
    if whole_share < _LEAST_WHOLE_SHARE:
        return False

    top = cells.max()
    return bool(top > _LARGEST_GENOTYPE and np.mean(cells == top) < _MOST_CELLS_AT_TOP)


def _differ_in_depth(cases: Floats, controls: Floats) -> bool:
    """Tell whether the rows' totals differ, by more than chance and not through a few columns."""
    case_totals = cases.sum(axis=1)
    control_totals = controls.sum(axis=1)
    lower, higher = sorted([case_totals.mean(), control_totals.mean()])

    spread = np.concatenate([case_totals, control_totals]).std(ddof=1)
    standard_error = spread * np.sqrt(1 / len(cases) + 1 / len(controls))
    if higher < _LEAST_RATIO * lower or higher - lower <= _LEAST_STANDARD_ERRORS * standard_error:
        return False

    # Depth moves all columns one way, which the most abundant ones show with the least noise.
    abundant = np.argsort(cases.sum(axis=0) + controls.sum(axis=0))[-_LEAST_COLUMNS:]
    shifts = cases[:, abundant].mean(axis=0) - controls[:, abundant].mean(axis=0)
    agrees = np.sign(shifts) == np.sign(case_totals.mean() - control_totals.mean())
    return bool(agrees.mean() >= _LEAST_AGREEING_SHARE)
