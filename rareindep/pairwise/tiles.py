"""The pass over all pairs of points, which gives the row sums and the sum of squares.

The upper triangle of the n by n matrix of d(i, j) is cut into strips of rows, and each strip into
tiles, so that the matrix is never held whole. A tile's squared distances come in one of two ways:

- directly, as sums of squared differences, if the points have few coordinates;
- from inner products, as |a|^2 + |b|^2 - 2 a . b, which BLAS computes faster if they have many.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rareindep.base.arrays import Floats, Indices, Number
from rareindep.base.jit import compiled
from rareindep.base.workers import Workers

Reals = NDArray[np.floating]  # float64, or float32 in the simulations

# These sizes are choices, made for speed.
MAX_DIRECT_FEATURES = 10  # Points with more coordinates go by inner products.
_MOST_ROWS_FOR_MEDIAN = 31
_VALUES_PER_CENTRING_TASK = 2**20

_CACHE_LINE_BYTES = 64


@dataclass(frozen=True)
class PairSums:
    """The sums that a pass gives. Those of its parts can be added with `+`.

    Attributes
    ----------
    row_sums : shape (n,)
        The row sums R_i = sum_j w_j d(i, j). The weights w are 1 unless the pass was given others.
    squares
        The sum of squares over ordered pairs, Q = sum_ij w_i w_j d(i, j)^2.
    """

    row_sums: Floats
    squares: float

    @classmethod
    def empty(cls) -> "PairSums":
        """Return the sums over no rows at all."""
        return cls(row_sums=np.zeros(0), squares=0.0)

    def __add__(self, other: "PairSums") -> "PairSums":
        return PairSums(self.row_sums + other.row_sums, self.squares + other.squares)

    def centred_squares(self) -> Number:
        """Compute the sum of squares of the U-centred matrix of d, where the weights are 1.

        With S = sum_i R_i, that matrix (Székely and Rizzo 2014) has a zero diagonal, and elsewhere

            A_ij = d(i, j) - (R_i + R_j) / (n - 2) + S / ((n - 1) (n - 2)).

        Its rows sum to zero, so that

            sum_ij A_ij^2 = sum_ij A_ij d(i, j)
                          = Q - 2 sum_i R_i^2 / (n - 2) + S^2 / ((n - 1) (n - 2)).

        For k matrices at once, `rows` has the shape (k, n) and `squares` the shape (k,).
        """
        n = self.row_sums.shape[-1]
        squared_row_sums = np.einsum("...i,...i->...", self.row_sums, self.row_sums)
        total = self.row_sums.sum(axis=-1)
        return self.squares - 2 * squared_row_sums / (n - 2) + total**2 / ((n - 1) * (n - 2))


@dataclass(frozen=True)
class Dissimilarity:
    """One dissimilarity that a pass sums.

    Attributes
    ----------
    points : shape (n, any)
        The metric's points in float64, from which pairs that lost digits are recomputed.
    is_angle
        Whether it is the angle between the points, which are unit vectors, or their distance.
    radii : shape (n,), optional
        Given when the pass runs over the raw rows x_i and not over the unit vectors, so that it can
        serve distances too. The angles then follow from |x_i - x_j| and these lengths of the
        vectors (x_i, sqrt(c)), by the law of cosines.
    """

    points: Floats
    is_angle: bool
    radii: Floats | None = None


class Tiles:
    """Points that are laid out for a pass over all their pairs.

    Parameters
    ----------
    points : shape (n, p)
    dissimilarities
        What the pass sums. They all share each tile's inner products.
    weights : shape (n,), optional
        How many times each point counts.
    dtype
        The precision within a tile. Tiles are added up in float64.
    workers
        The threads that centre the points.
    """

    def __init__(
        self,
        points: Floats,
        dissimilarities: Sequence[Dissimilarity],
        weights: Indices | Floats | None = None,
        dtype: type[np.floating] = np.float64,
        workers: Workers | None = None,
    ) -> None:
        from rareindep.pairwise import loops

        self.n, p = points.shape
        self.dissimilarities = dissimilarities
        self._dtype = dtype
        self._point_indices = np.arange(self.n)  # into each dissimilarity's points
        self._add_tile_loop = compiled(loops.add_tile, loops.add_tile_signature(dtype))

        # `_laid_out` has a row for each point if inner products are taken, and else a column.
        has_radii = any(dissimilarity.radii is not None for dissimilarity in dissimilarities)
        self._is_direct = p <= MAX_DIRECT_FEATURES and not has_radii
        if self._is_direct:
            self._laid_out = _by_coordinate(points, dtype)
            squared_norms = None
        else:
            self._laid_out, squared_norms = _centre(points, dtype, workers or Workers())

        self._tile_height, self._tile_width = _tile_shape(p, self._is_direct, dtype)
        self._point_tables = [
            _point_table(
                self.n, dtype, squared_norms=squared_norms, weights=weights, radii=each.radii
            )
            for each in dissimilarities
        ]

    def restricted_to(self, rows: Indices) -> "Tiles":
        """Return the tiles of some of these points, in this order, without centring them again."""
        subset = copy.copy(self)
        subset.n = len(rows)
        subset._point_indices = self._point_indices[rows]
        subset._laid_out = self._laid_out.take(rows, axis=1 if self._is_direct else 0)
        subset._point_tables = [table.take(rows, axis=1) for table in self._point_tables]
        return subset

    def sums(
        self, workers: Workers, *, part: int = 0, parts: int = 1, head_length: int | None = None
    ) -> list[PairSums]:
        """Run the pass, and return the sums of each dissimilarity.

        If several jobs share the pass, job number `part` of `parts` takes every `parts`-th strip.
        With `head_length`, only the pairs that involve one of that many first points count.
        """
        stop = self.n if head_length is None else head_length
        tops = range(0, stop, self._tile_height)[part::parts]
        strips = [range(top, min(top + self._tile_height, stop)) for top in tops]
        strip_widths = [self.n - top for top in tops]

        totals = [PairSums(np.zeros(self.n), 0.0) for _ in self.dissimilarities]
        with workers.bar("Pairs", sum(strip_widths)) as advance:
            sums_by_strip = workers.map(self._sum_strip, strips)
            for strip_sums, width in zip(sums_by_strip, strip_widths, strict=True):
                totals = [total + sums for total, sums in zip(totals, strip_sums, strict=True)]
                advance(width)
        return totals

    def matrix(self) -> Floats:
        """Compute the whole n by n matrix of the first dissimilarity, for few points in float64."""
        products = None if self._is_direct else self._laid_out @ self._laid_out.T

        # The matrix is taken as one tile, whose values are kept and whose sums are dropped.
        scratch = _aligned_zeros(2, self.n, np.float64)
        values = _aligned_zeros(self.n, self.n, np.float64)
        self._add_tile(
            0,
            rows=range(self.n),
            columns=range(self.n),
            products=products,
            row_sums=np.zeros(self.n),
            scratch=scratch,
            values=values,
        )
        upper_triangle = values[:, : self.n]
        return upper_triangle + upper_triangle.T

    def _sum_strip(self, rows: range) -> list[PairSums]:
        """Sum each dissimilarity over the pairs (i, j) with i among these rows and j > i.

        A pair adds to the row sums of both its points.
        """
        n_dissimilarities = len(self.dissimilarities)
        row_sums = np.zeros((n_dissimilarities, self.n))
        squares = np.zeros(n_dissimilarities)

        # All tiles of the strip use the same memory.
        buffer = np.empty(0 if self._is_direct else len(rows) * self._tile_width, self._dtype)
        work = _aligned_zeros(3, self._tile_width, self._dtype)
        scratch = work[:2]
        values = work[2:]

        for first_column in range(rows.start, self.n, self._tile_width):
            columns = range(first_column, min(first_column + self._tile_width, self.n))
            products = None if self._is_direct else self._inner_products(rows, columns, buffer)
            for index in range(n_dissimilarities):
                squares[index] += self._add_tile(
                    index,
                    rows=rows,
                    columns=columns,
                    products=products,
                    row_sums=row_sums[index],
                    scratch=scratch,
                    values=values,
                )

        # Each pair was visited once, and Q counts it in both orders.
        return [
            PairSums(row_sums[index], 2 * float(squares[index]))
            for index in range(n_dissimilarities)
        ]

    def _inner_products(self, rows: range, columns: range, buffer: Reals) -> Reals:
        """Compute one tile of inner products of the centred points, at the start of `buffer`."""
        row_points = self._laid_out[rows.start : rows.stop]
        column_points = self._laid_out[columns.start : columns.stop]
        products = buffer[: len(rows) * len(columns)].reshape(len(rows), len(columns))
        return np.matmul(row_points, column_points.T, out=products)

    def _add_tile(
        self,
        index: int,
        *,
        rows: range,
        columns: range,
        products: Reals | None,
        row_sums: Floats,
        scratch: Reals,
        values: Reals,
    ) -> float:
        """Add a tile of dissimilarity number `index` to `row_sums`, and return its sum of squares.

        `products` are the tile's inner products, or None if differences are taken directly.
        `loops.add_tile` does the work, and describes `scratch` and `values`.
        """
        dissimilarity = self.dissimilarities[index]
        return self._add_tile_loop(
            source=self._laid_out if self._is_direct else products,
            is_direct=self._is_direct,
            is_angle=dissimilarity.is_angle,
            point_table=self._point_tables[index],
            exact_points=dissimilarity.points,
            point_indices=self._point_indices,
            row_range=(rows.start, rows.stop),
            column_range=(columns.start, columns.stop),
            row_sums=row_sums,
            scratch=scratch,
            values=values,
        )


def make_tiles(
    points: Floats,
    is_angle: bool,
    weights: Indices | Floats | None = None,
    workers: Workers | None = None,
) -> Tiles:
    """Lay out points for a pass in float64 over one dissimilarity: their distance or angle."""
    return Tiles(points, [Dissimilarity(points, is_angle)], weights, workers=workers)


def _tile_shape(p: int, is_direct: bool, dtype: type[np.floating]) -> tuple[int, int]:
    """Choose a tile's height and width for points of p coordinates. The sizes are empirical."""
    if is_direct:
        return 512, 1024
    # Small tiles stay in cache. With many coordinates, BLAS's packing of the points matters more.
    if p > 256:
        return 1024, 1024
    return (256, 1024) if dtype is np.float32 else (256, 512)


def _by_coordinate(points: Floats, dtype: type[np.floating]) -> Reals:
    """Transpose the points, so that a loop over them vectorises.

    Coordinates of zeros, which change no distance, fill up the last of the loops' groups.
    """
    from rareindep.pairwise import loops

    n, p = points.shape
    n_groups = math.ceil(p / loops.GROUP_SIZE)
    coordinates = _aligned_zeros(n_groups * loops.GROUP_SIZE, n, dtype)
    coordinates[:p, :n] = points.T
    return coordinates


def _centre(points: Floats, dtype: type[np.floating], workers: Workers) -> tuple[Reals, Reals]:
    """Move the points' middle to the origin, and return them with their squared norms.

    That keeps their distances, and |a|^2 + |b|^2 - 2 a . b then loses fewer digits. The middle is
    each coordinate's median over a few evenly spaced points. Unlike the mean, a median stays among
    the points when some are far out.
    """
    n, p = points.shape
    spacing = math.ceil(n / _MOST_ROWS_FOR_MEDIAN)
    sorted_sample = np.sort(points[::spacing], axis=0)
    median = sorted_sample[len(sorted_sample) // 2]

    centred = np.empty((n, p), dtype)
    rows_per_task = max(_VALUES_PER_CENTRING_TASK // p, 1)

    def centre_rows(start: int) -> Reals:
        """Fill one task's rows of `centred`, and return their squared norms."""
        rows = slice(start, start + rows_per_task)
        np.subtract(points[rows], median, out=centred[rows], casting="same_kind")
        return np.einsum("ij,ij->i", centred[rows], centred[rows])

    squared_norms = list(workers.map(centre_rows, range(0, n, rows_per_task)))
    return centred, np.concatenate(squared_norms)


def _point_table(
    n: int,
    dtype: type[np.floating],
    *,
    squared_norms: Reals | None,
    weights: Indices | Floats | None,
    radii: Floats | None,
) -> Reals:
    """Gather what the loops need to know of each point, in a table with a column for each.

    By default every point counts once, and has the radius 1 of a unit vector. Direct differences
    need no squared norms.
    """
    from rareindep.pairwise import loops

    table = _aligned_zeros(loops.POINT_TABLE_ROWS, n, dtype)
    table[loops.SQUARED_NORM, :n] = 0 if squared_norms is None else squared_norms
    table[loops.WEIGHT, :n] = 1 if weights is None else weights
    table[loops.RADIUS, :n] = 1 if radii is None else radii
    table[loops.INVERSE_RADIUS, :n] = 1 if radii is None else 1 / radii
    return table


def _aligned_zeros(n_rows: int, n_columns: int, dtype: type[np.floating]) -> Reals:
    """Make a matrix of zeros with at least `n_columns` columns, whose rows start on cache lines.

    A vector load that spans two cache lines costs double.
    """
    item_bytes = np.dtype(dtype).itemsize
    items_per_line = _CACHE_LINE_BYTES // item_bytes
    padded_columns = math.ceil(n_columns / items_per_line) * items_per_line
    size = n_rows * padded_columns

    # One spare cache line leaves room to start at the first boundary.
    memory = np.zeros(size + items_per_line, dtype)
    bytes_to_boundary = -memory.ctypes.data % _CACHE_LINE_BYTES
    start = bytes_to_boundary // item_bytes
    return memory[start : start + size].reshape(n_rows, padded_columns)
