"""Cut a screen's features into blocks, each of which is one call of `Procedure.run`.

Blocks are there for speed: a column gets the same test in a block as it would get alone.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rareindep.base.arrays import Indices
from rareindep.data.columns import Features, Kind
from rareindep.data.missing import MissingCells
from rareindep.design.design import Design
from rareindep.engine import Procedure
from rareindep.messages import Note
from rareindep.screening.features import Feature
from rareindep.statistics.energy import DCov, DCovByColumn
from rareindep.statistics.scores import ScoreStatistic

# The kinds of column whose values have an order, and so are tested as they are.
NUMERIC_KINDS = (Kind.NUMBER, Kind.ORDERED)

# The number of blocks to aim at, for threads to share. The number of threads must not set it, as
# the last digits of the results would then depend on that number.
_TARGET_BLOCKS = 8
# The fewest cells to aim at in a block. It is a choice.
_FEWEST_BLOCK_CELLS = 2**16
# The most cells to aim at in a block. So many take about 40 MB while they are sorted.
_MOST_BLOCK_CELLS = 2**20
# Each class pays a fixed time for each block, which threads cannot share. So where several classes
# share a block's scores, it is this many times as wide. It is a choice.
_WIDER_FOR_SEVERAL_CLASSES = 2
# The most cells of a sparse block, were covariates to fill in all its zeros. It is a choice.
_MOST_FILLED_CELLS = 2**22
# Copying so many rows at a time into column order is faster than copying all at once.
_ROWS_IN_CACHE = 256


class FeatureBlock(NamedTuple):
    """Features that are tested in one call: numeric columns side by side, or any one feature.

    Attributes
    ----------
    features
        The features' numbers, which are their places in the table.
    positions
        Where the block's columns are among the screen's.
    is_columnwise
        If true, every column is numeric and gets a test of its own: `features[k]` is the column
        at `positions[k]`. If false, the block is a single feature, made of all its columns.
    has_missing
        Whether the columns of a columnwise block have missing values. All of them do, or none.
    notes
        The notes of a single feature. One that has notes is never in a columnwise block.
    """

    features: Indices
    positions: Indices
    is_columnwise: bool = False
    has_missing: bool = False
    notes: tuple[Note, ...] = ()

    def take_columns(self, columns: Features) -> Features:
        """Take this block's columns from the screen's, laid out in memory as its test needs."""
        block_columns = columns.take(self.positions)

        if block_columns.is_sparse:
            if self.has_missing:  # Missing cells are counted by stratum in dense arrays only.
                return replace(block_columns, values=block_columns.dense())
            return block_columns

        if not self.is_columnwise or block_columns.values.flags.f_contiguous:
            return block_columns

        # The compiled loops read one column after another, so each is put together in memory.
        by_column = np.empty(block_columns.values.shape, order="F")
        for start in range(0, len(by_column), _ROWS_IN_CACHE):
            rows = slice(start, start + _ROWS_IN_CACHE)
            by_column[rows] = block_columns.values[rows]
        return replace(block_columns, values=by_column)


def cut_into_blocks(
    columns: Features,
    features: list[Feature],
    missing: MissingCells | None,
    procedure: Procedure,
    design: Design,
    *,
    is_joint_test: bool,
    odds_ratio: bool,
) -> list[FeatureBlock]:
    """Put every feature into one block, side by side with others wherever its test allows that.

    First come the blocks of complete numeric columns, then those of numeric columns with missing
    values, and then a block for each other feature, such as a group or a category.

    Parameters
    ----------
    missing
        Where the columns have missing values, or None if they have none.
    is_joint_test
        Whether several rare classes get one test. That test takes one feature at a time.
    odds_ratio
        Whether odds ratios are fitted. A column with missing values then needs a design of its
        own, on the rows that it has.
    """
    n_columns = len(columns.columns)
    has_missing = np.zeros(n_columns, bool) if missing is None else missing.counts > 0

    # Decide which columns can be tested side by side.
    can_share_block = np.zeros(n_columns, bool)
    if _has_columnwise_test(procedure, design) and not is_joint_test:
        can_share_block[:] = [column.kind in NUMERIC_KINDS for column in columns.columns]
        if odds_ratio or not _missing_changes_only_counts(procedure, design):
            can_share_block &= ~has_missing

    # Every feature that is not just one such column gets a block to itself.
    single_blocks = []
    shared_numbers = []
    shared_positions = []
    for number, (_, feature_positions, notes) in enumerate(features):
        if len(feature_positions) == 1 and can_share_block[feature_positions[0]] and not notes:
            shared_numbers.append(number)
            shared_positions.append(feature_positions[0])
        else:
            single_blocks.append(
                FeatureBlock(
                    features=np.array([number]),
                    positions=np.array(feature_positions, int),
                    notes=notes,
                )
            )
    numbers = np.array(shared_numbers, int)
    positions = np.array(shared_positions, int)

    # Cut the other columns into runs that are about as much work each.
    cells = _cells_per_column(columns, has_missing, procedure, design)[positions]
    cells_per_block = np.clip(cells.sum() // _TARGET_BLOCKS, _FEWEST_BLOCK_CELLS, _MOST_BLOCK_CELLS)
    if len(design.classes.rows) > 1 and procedure.can_share_scores(design):
        cells_per_block *= _WIDER_FOR_SEVERAL_CLASSES

    columnwise_blocks = []
    for block_has_missing in (False, True):
        members = np.flatnonzero(has_missing[positions] == block_has_missing)
        if len(members) == 0:
            continue
        for run in np.split(members, _starts_of_runs(cells[members], cells_per_block)):
            columnwise_blocks.append(
                FeatureBlock(
                    features=numbers[run],
                    positions=positions[run],
                    is_columnwise=True,
                    has_missing=block_has_missing,
                )
            )

    return columnwise_blocks + single_blocks


def _starts_of_runs(cells: Indices, cells_per_run: int) -> Indices:
    """Cut columns with so many `cells` into even runs, and give where all but the first start."""
    total = cells.sum()
    n_runs = max(round(total / cells_per_run), 1)

    cells_before = np.cumsum(cells) - cells
    run_of_column = cells_before // math.ceil(total / n_runs)
    return np.flatnonzero(np.diff(run_of_column)) + 1


def make_columnwise(procedure: Procedure) -> Procedure:
    """Return a procedure whose `run` tests each column of a block on its own.

    A linear statistic does so as it is. But dcov would make one test of all the columns.
    """
    if type(procedure.statistic) is DCov:
        return replace(procedure, statistic=DCovByColumn())
    return procedure


def _has_columnwise_test(procedure: Procedure, design: Design) -> bool:
    """Say whether one call of `Procedure.run` can give each of many columns a test of its own.

    It can for a linear statistic, and for dcov if nothing is adjusted for. A subclass of dcov does
    not count, as it may have another distance.
    """
    if isinstance(procedure.statistic, ScoreStatistic):
        return True
    return type(procedure.statistic) is DCov and not design.is_adjusted


def _missing_changes_only_counts(procedure: Procedure, design: Design) -> bool:
    """Say whether missing values change a test only through the strata's counts of rows and cases.

    Then columns that lack different rows can share a block: see missing_values.py.
    """
    statistic = procedure.statistic
    if not isinstance(statistic, ScoreStatistic):
        return False

    # A user's own scores, BIT's draw of controls and standardising all depend on which rows remain.
    if statistic.scores or procedure.subsampling or statistic.needs_scaling(procedure.standardize):
        return False

    # With subjects or frequency weights it matters which rows are missing, and not just how many.
    return design.subjects is None and design.classes.frequencies is None


def _cells_per_column(
    columns: Features, has_missing: NDArray[np.bool_], procedure: Procedure, design: Design
) -> Indices:
    """Estimate how many numbers each column's test holds, as a measure of its work and memory.

    That is the column's stored values, and one more for each case. A dense column stores a value
    for every row. A sparse one stores only those that are not 0, unless its test fills it in.
    `has_missing` and the result have shape (n_columns,).
    """
    # The design has more rows than the data if frequency weights were written out as rows.
    n = max(len(columns), design.classes.n)

    stays_sparse = (
        columns.is_sparse
        and not design.is_clustered
        and not design.total_frequency
        and not procedure.statistic.needs_scaling(procedure.standardize)
    )
    if stays_sparse:
        n_stored = np.diff(columns.values.indptr).astype(np.intp)
        if design.covariates:
            # With this floor a block has at most about _MOST_FILLED_CELLS / n columns.
            n_stored = np.maximum(n_stored, n * _MOST_BLOCK_CELLS // _MOST_FILLED_CELLS)
        n_stored[has_missing] = n  # `take_columns` makes such a column dense.
    else:
        n_stored = np.full(len(columns.columns), n)

    return n_stored + len(design.classes.case_rows)
