"""A weighted sum of d(i, j) over all pairs of points, split over the points' coordinates.

Each pair's distance or angle is shared out in proportion to the squared differences, so coordinate
f of the points z gets

    sum_ij m_ij (z_if - z_jf)^2,    with m_ij = w_ij d(i, j) / |z_i - z_j|^2.

Once the square is multiplied out, that takes one matrix product for each tile of m, and no n by n
matrix is held.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from rareindep.base.arrays import Floats, Indices
from rareindep.base.workers import Workers
from rareindep.pairwise.distance_sums import PairTable, pair_seconds
from rareindep.pairwise.repeats import find_repeats
from rareindep.pairwise.weighted import weighted_sums

# Multiplying out costs a pair four digits or more if its squared distance is below this share of
# its squared norms. Such close pairs are taken by their differences.
_CLOSE = 1e-4

# These sizes are choices, made for speed. Small tiles stay in cache, and large ones suit BLAS.
_SMALL_TILE = 192
_LARGE_TILE = 512
_MANY_COORDINATES = 256
_MOST_DIFFERENCES = 2**20  # held at once
_MOST_ROWS_FOR_MEDIAN = 31


class SplitSum(NamedTuple):
    """What a pass over the pairs gives.

    Attributes
    ----------
    by_coordinate : shape (p,)
        Each coordinate's part of the sum of w_ij d(i, j) over all ordered pairs.
    row_sums : shape (n, k)
        The sum over j of d(i, j) times each of the k vectors that the weights are made of.
    """

    by_coordinate: Floats
    row_sums: Floats


def split_pair_sum(
    points: Floats, is_angle: bool, vectors: Floats, coefficients: Floats, workers: Workers
) -> SplitSum:
    """Split the sum of w_ij d(i, j) over the coordinates, where w = vectors coefficients vectors'.

    The shapes are (n, p) for `points`, (n, k) for `vectors`, and (k, k) for the symmetric
    `coefficients`. With `is_angle` the points are unit vectors, and d is their angle.
    """
    if points.shape[1] == 1 and not is_angle:
        return _on_a_line(points[:, 0], vectors, coefficients, workers)

    repeats = find_repeats(points)
    if repeats is None:
        return _by_tiles(points, is_angle, vectors, coefficients, workers)

    # Equal points are visited once, with the sum of their vectors.
    merged = np.zeros((len(repeats.distinct), vectors.shape[1]))
    np.add.at(merged, repeats.inverse, vectors)
    of_distinct = _by_tiles(repeats.distinct, is_angle, merged, coefficients, workers)
    return SplitSum(of_distinct.by_coordinate, of_distinct.row_sums[repeats.inverse])


def split_pair_seconds(p: int, is_angle: bool) -> float:
    """Estimate one core's time for a pair of points of p coordinates. The constant is empirical."""
    return 8e-9 + 2 * pair_seconds(p, is_angle)


def split_seconds(points: Floats, is_angle: bool) -> float:
    """Estimate one core's time in `split_pair_sum`."""
    n, p = points.shape
    if p == 1:
        return 0.0

    repeats = find_repeats(points)
    n_distinct = n if repeats is None else len(repeats.distinct)
    return n_distinct**2 / 2 * split_pair_seconds(p, is_angle)


def _on_a_line(values: Floats, vectors: Floats, coefficients: Floats, workers: Workers) -> SplitSum:
    """Give the whole sum to the only coordinate, and find the row sums by sorting."""
    distinct, point_of_row = np.unique(values, return_inverse=True)
    table = PairTable(values=distinct[:, None], rows=point_of_row)
    row_sums = np.column_stack([weighted_sums(table, vector, workers) for vector in vectors.T])

    total = np.sum(vectors @ coefficients * row_sums)
    return SplitSum(np.array([total]), row_sums)


def _by_tiles(
    points: Floats, is_angle: bool, vectors: Floats, coefficients: Floats, workers: Workers
) -> SplitSum:
    """Add up the tiles on and above the diagonal, a strip of rows at a time."""
    n, p = points.shape
    size = _LARGE_TILE if p > _MANY_COORDINATES else _SMALL_TILE
    tops = range(0, n, size)

    # Around the points' middle, few pairs are close compared with their norms.
    spacing = math.ceil(n / _MOST_ROWS_FOR_MEDIAN)
    centred = points - np.median(points[::spacing], axis=0)
    pairs = _Pairs(points, centred, np.vecdot(centred, centred), is_angle, vectors, coefficients)

    by_coordinate = np.zeros(p)
    row_sums = np.zeros(vectors.shape)
    with workers.bar("Contributions", sum(n - top for top in tops)) as advance:
        strips = workers.map(functools.partial(_split_strip, pairs, size), tops)
        for top, strip in zip(tops, strips, strict=True):
            by_coordinate += strip.by_coordinate
            row_sums += strip.row_sums
            advance(n - top)
    return SplitSum(by_coordinate, row_sums)


class _Pairs(NamedTuple):
    """What all tiles share. The `squared_norms` are those of the `centred` points."""

    points: Floats
    centred: Floats
    squared_norms: Floats
    is_angle: bool
    vectors: Floats
    coefficients: Floats


def _split_strip(pairs: _Pairs, size: int, top: int) -> SplitSum:
    """Add up the tiles of the rows from `top`, and their mirror images below the diagonal."""
    n, p = pairs.points.shape
    rows = slice(top, top + size)
    by_coordinate = np.zeros(p)
    row_sums = np.zeros(pairs.vectors.shape)

    for left in range(top, n, size):
        columns = slice(left, left + size)
        of_tile, d = _split_tile(pairs, rows, columns)
        by_coordinate += of_tile
        row_sums[rows] += d @ pairs.vectors[columns]
        if left > top:
            by_coordinate += of_tile
            row_sums[columns] += d.T @ pairs.vectors[rows]
    return SplitSum(by_coordinate, row_sums)


def _split_tile(pairs: _Pairs, rows: slice, columns: slice) -> tuple[Floats, Floats]:
    """Compute each coordinate's part of one tile's sum, and the tile of d."""
    a = pairs.centred[rows]
    b = pairs.centred[columns]
    weights = pairs.vectors[rows] @ pairs.coefficients @ pairs.vectors[columns].T

    norm_sums = pairs.squared_norms[rows, None] + pairs.squared_norms[columns]
    squares = norm_sums - 2 * (a @ b.T)
    close = np.flatnonzero(squares <= _CLOSE * norm_sums)
    squares.flat[close] = 1  # Any positive number serves until they are taken up below.

    d = _dissimilarities(squares, pairs.is_angle)
    m = weights * d / squares
    m.flat[close] = 0

    by_coordinate = np.einsum("i,if,if->f", m.sum(axis=1), a, a)
    by_coordinate += np.einsum("j,jf,jf->f", m.sum(axis=0), b, b)
    by_coordinate -= 2 * np.einsum("if,if->f", a, m @ b)

    batch_size = max(_MOST_DIFFERENCES // a.shape[1], 1)
    for start in range(0, len(close), batch_size):
        i, j = np.divmod(close[start : start + batch_size], len(b))
        shares, d[i, j] = _share_directly(pairs, rows.start + i, columns.start + j)
        by_coordinate += (weights[i, j] * d[i, j]) @ shares
    return by_coordinate, d


def _share_directly(pairs: _Pairs, first: Indices, second: Indices) -> tuple[Floats, Floats]:
    """Compute each coordinate's share of these pairs, shape (n_pairs, p), and the pairs' d."""
    squared_differences = (pairs.points[first] - pairs.points[second]) ** 2
    squares = squared_differences.sum(axis=1)

    shares = squared_differences / np.where(squares > 0, squares, 1)[:, None]
    return shares, _dissimilarities(squares, pairs.is_angle)


def _dissimilarities(squares: Floats, is_angle: bool) -> Floats:
    """Turn squared distances into d. Unit vectors at an angle t are 2 sin(t / 2) apart."""
    distances = np.sqrt(squares)
    if not is_angle:
        return distances
    return 2 * np.arcsin(np.minimum(distances / 2, 1))
