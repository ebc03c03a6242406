"""Row sums in which each other row counts with a weight: sum_j w_j d(i, j).

Tests in strata need them, with each row's probability of being a case as its weight.
"""

import numpy as np

from rareindep.base.arrays import Floats
from rareindep.base.workers import Workers
from rareindep.pairwise.distance_sums import PairTable
from rareindep.pairwise.metrics import dissimilarities
from rareindep.pairwise.tiles import make_tiles

_MOST_ROWS_WITHOUT_TILES = 24  # Up to here, setting up tiles costs more than a block's pairs.


def weighted_sums(table: PairTable, weights: Floats, workers: Workers) -> Floats:
    """Compute sum_j weights[j] d(i, j) for each position i of the table: shape (n,).

    The table must hold points, not stored pairs. For distances on one coordinate they must be
    sorted, as those of `SortedDistanceSums` are.
    """
    # Positions that share a point are merged, and points that no position uses are dropped.
    is_used = np.bincount(table.rows, minlength=len(table.values)) > 0
    points = table.values[is_used]
    point_of_position = (np.cumsum(is_used) - 1)[table.rows]
    point_weights = np.asarray(np.bincount(point_of_position, weights), float)

    if points.shape[1] == 1 and not table.is_angle:
        point_sums = _sorted_weighted_sums(points[:, 0], point_weights)
    else:
        tiles = make_tiles(points, table.is_angle, point_weights)
        point_sums = tiles.sums(workers)[0].row_sums
    return point_sums[point_of_position]


def block_sums(table: PairTable, weights: Floats, workers: Workers) -> Floats:
    """Compute sum_j weights[j] d(i, j) within each of several blocks of one size, such as strata.

    `table.rows`, `weights` and the result all have the shape (n_blocks, block_size). The table
    must hold points, not stored pairs.
    """
    block_size = weights.shape[1]
    sums = np.empty(weights.shape)

    if block_size <= _MOST_ROWS_WITHOUT_TILES:
        # Step i takes member i of every block at once.
        points = table.values[table.rows]  # shape (n_blocks, block_size, p)
        for i in range(block_size):
            to_member = dissimilarities(points, points[:, i, None], table.is_angle)
            sums[:, i] = np.vecdot(to_member, weights)
        return sums

    for block, block_rows in enumerate(table.rows):
        distinct_rows, inverse = np.unique(block_rows, return_inverse=True)
        block_table = table._replace(values=table.values[distinct_rows], rows=inverse)
        sums[block] = weighted_sums(block_table, weights[block], workers)
    return sums


def _sorted_weighted_sums(ordered: Floats, weights: Floats) -> Floats:
    """Compute sum_j weights[j] |x_i - x_j| for each of the sorted numbers x_i, in O(n).

    Each gap between x_i and an end counts with all the weight that lies beyond it. Gaps are
    positive, so nothing cancels.
    """
    gaps = np.diff(ordered)

    weight_below_gap = np.cumsum(weights)[:-1]
    to_lower = np.cumsum(np.r_[0, gaps * weight_below_gap])

    # The same again, from the top down.
    weight_above_gap = np.cumsum(weights[::-1])[:-1]
    to_higher = np.cumsum(np.r_[0, gaps[::-1] * weight_above_gap])[::-1]

    return to_lower + to_higher
