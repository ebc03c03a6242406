"""The compiled loops over pairs of points. Importing this loads Numba, so callers import it late.

The loops take plain arrays and flags, however many: Numba specialises a loop on a constant
argument. These arguments recur, for n points of p coordinates:

is_direct
    Whether squared distances are sums of squared differences, or come from inner products.
is_angle
    Whether d(i, j) is the angle between two points, or their distance.
coordinates : shape (p rounded up to whole groups, n or more)
    The points, transposed and padded with zeros. They are read only if `is_direct`.
point_table : shape (POINT_TABLE_ROWS, n or more)
    Each point's squared norm, weight w, radius and inverse radius.
exact_points, point_indices
    Point i is exact_points[point_indices[i]] in float64: for an angle, its unit vector.
"""

import math

import numpy as np
from numba.extending import overload
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from rareindep.base.arrays import Floats, Indices
from rareindep.base.jit import OPTIONS, compiled_loop, helper, inlined

Reals = NDArray[np.floating]  # float64, or float32 in the simulations

# The rows of a point table.
SQUARED_NORM = 0
WEIGHT = 1
RADIUS = 2
INVERSE_RADIUS = 3
POINT_TABLE_ROWS = 4

# Direct differences take a group of so many coordinates at once. `_coordinate_group` and
# `_add_row_vectorised` spell the number out.
GROUP_SIZE = 5

# A squared distance below this share of the squared norms has lost three digits to cancellation.
_CANCELLATION = 2.0**-10
# Angles whose cosine is this close to -1 are recomputed from the sum of the unit vectors.
_NEARLY_OPPOSITE = 2.0**-16

# Long running sums are added in blocks of this length, which keeps rounding errors from growing.
_BLOCK_LENGTH = 2048


def _arccos_coefficients(n_terms: int) -> list[float]:
    """Fit a polynomial to arccos(1 - t) / sqrt(t) on [0, 1]; return its coefficients from t^0 up.

    As arccos(1 - t) = 2 arcsin(sqrt(t / 2)), the function has the Taylor series

        sqrt(2) sum_k C(2 k, k) t^k / (8^k (2 k + 1)).

    Its terms fall faster than 2^-k, so 60 are exact in float64. The series is rewritten in
    Chebyshev polynomials and cut short there, which spreads the error evenly over the interval.
    """
    taylor = [math.sqrt(2) * math.comb(2 * k, k) / (8**k * (2 * k + 1)) for k in range(60)]
    chebyshev = Polynomial(taylor).convert(kind=Chebyshev, domain=[0, 1])
    polynomial = chebyshev.truncate(n_terms).convert(kind=Polynomial)
    return np.real(polynomial.coef).tolist()


def _arccos_polynomial(t: np.floating) -> np.floating:
    """Evaluate arccos(1 - t) / sqrt(t) for t in [0, 1]. The next function supplies the code."""
    raise NotImplementedError("only compiled code calls this")


@overload(_arccos_polynomial, jit_options=OPTIONS)
def _implement_arccos_polynomial(t):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    """Give Numba a polynomial for arccos(1 - t) / sqrt(t), as accurate as the type of t.

    Numba calls this while it compiles, with that type in place of a number.
    """
    if t.bitwidth == 32:
        coefficients = np.array(_arccos_coefficients(8), np.float32)
    else:
        coefficients = np.array(_arccos_coefficients(20), np.float64)
    n_terms = len(coefficients)

    def horner(t):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # Horner's rule in t^2 runs for the even and the odd powers side by side. In one long
        # chain, each step would wait for the last.
        t_squared = t * t
        even_part = coefficients[n_terms - 2]
        odd_part = coefficients[n_terms - 1]
        for k in range(n_terms // 2 - 2, -1, -1):
            even_part = even_part * t_squared + coefficients[2 * k]
            odd_part = odd_part * t_squared + coefficients[2 * k + 1]
        return even_part + t * odd_part

    return horner


@inlined
def angle_of(versine: np.floating, real: type) -> np.floating:
    """Compute the angle arccos(1 - versine), for a versine in [0, 2] of the float type `real`.

    The versine, 1 - cos, of two unit vectors is half their squared distance. Numba does not
    vectorise `acos`, but it does a square root times a polynomial of fixed length.
    """
    # An obtuse angle is pi less the acute one whose versine is 2 - versine.
    acute_versine = min(versine, real(2) - versine)
    # Rounding can leave that just below zero.
    acute_angle = np.sqrt(abs(acute_versine)) * _arccos_polynomial(acute_versine)
    return real(np.pi) - acute_angle if versine > real(1) else acute_angle


@helper
def _exact_dissimilarity(points: Floats, i: int, j: int, is_angle: bool) -> float:
    """Compute d(i, j) from the points a and b themselves, slowly but without losing digits.

    It is |a - b|, or for unit vectors the angle 2 atan(|a - b| / |a + b|).
    """
    squared_difference = 0.0
    squared_sum = 0.0
    for k in range(points.shape[1]):
        squared_difference += (points[i, k] - points[j, k]) ** 2
        squared_sum += (points[i, k] + points[j, k]) ** 2

    if is_angle:
        return 2 * math.atan2(math.sqrt(squared_difference), math.sqrt(squared_sum))
    return math.sqrt(squared_difference)


@inlined
def _coordinate_group(coordinates: Reals, first: int, i: int) -> tuple[float, ...]:
    """Read five coordinates of point i, from number `first` on, as a tuple to keep in registers."""
    return (
        coordinates[first, i],
        coordinates[first + 1, i],
        coordinates[first + 2, i],
        coordinates[first + 3, i],
        coordinates[first + 4, i],
    )


@inlined
def group_squared_distance(
    coordinates: Reals, first: int, group: tuple[float, ...], j: np.uintp
) -> float:
    """Sum the squared differences between `group` and point j's coordinates from `first` on."""
    total = (coordinates[first, j] - group[0]) ** 2
    for k in range(1, GROUP_SIZE):
        total += (coordinates[first + k, j] - group[k]) ** 2
    return total


@inlined
def _add_row_vectorised(
    i: int,
    start: int,
    partial: Reals,
    coordinates: Reals,
    point_table: Reals,
    values: Reals,
    column_sums: Reals,
    is_direct: bool,
    is_angle: bool,
) -> tuple[np.floating, np.floating, np.floating]:
    """Compute d(i, j) for j = start + k and each k of `partial`, except where digits would be lost.

    partial[k] is the pair's inner product, or if `is_direct` its squared distance over all groups
    of coordinates but the last. Each d(i, j) goes to values[k], and w_i d(i, j) is added to
    column_sums[k]. A pair that would lose digits is skipped, and gets the value 0.

    Returns sum_j w_j d(i, j), sum_j w_j d(i, j)^2 and the number of skipped pairs.

    Distances take one loop, so that the other work is done while the square roots are awaited. For
    angles this loop stops at the versines, and its sums are 0: `_add_angles` does the rest.
    Constants are cast to `real`, as they would otherwise turn float32 into float64.
    """
    real = partial.dtype.type
    last_group_start = len(coordinates) - GROUP_SIZE
    if is_direct:
        last_group_i = _coordinate_group(coordinates, last_group_start, i)
    else:
        last_group_i = (real(0), real(0), real(0), real(0), real(0))  # never read
    squared_norm_i = point_table[SQUARED_NORM, i]
    weight_i = point_table[WEIGHT, i]
    radius_i = point_table[RADIUS, i]
    inverse_radius_i = point_table[INVERSE_RADIUS, i]

    total = real(0)
    squares = real(0)
    n_skipped = real(0)
    for k in range(len(partial)):
        j = np.uintp(start) + np.uintp(k)  # Unsigned, or Numba checks for a negative index.

        if is_direct:
            last_term = group_squared_distance(coordinates, last_group_start, last_group_i, j)
            squared = partial[k] + last_term
            loses_digits = False
        else:
            squared_norms = squared_norm_i + point_table[SQUARED_NORM, j]
            squared = squared_norms - real(2) * partial[k]
            if is_angle:
                # The law of cosines: distance^2 - (r_i - r_j)^2 = 2 r_i r_j (1 - cos).
                squared -= (radius_i - point_table[RADIUS, j]) ** 2
            loses_digits = squared < real(_CANCELLATION) * squared_norms

        if is_angle:
            # The chord is the distance between the unit vectors, which direct points already are.
            if is_direct:
                squared_chord = squared
            else:
                squared_chord = squared * inverse_radius_i * point_table[INVERSE_RADIUS, j]
            value = real(0.5) * squared_chord  # the versine
            loses_digits |= value > real(2 - _NEARLY_OPPOSITE)
        else:
            value = np.sqrt(abs(squared))

        # Choosing between two values vectorises, which a branch to the exact formula would not.
        value = real(0) if loses_digits else value
        n_skipped += real(1) if loses_digits else real(0)

        values[k] = value
        if not is_angle:
            column_sums[k] += weight_i * value
            total += point_table[WEIGHT, j] * value
            squares += point_table[WEIGHT, j] * value * value
    return total, squares, n_skipped


@inlined
def _add_angles(
    i: int, start: int, n_pairs: int, point_table: Reals, values: Reals, column_sums: Reals
) -> tuple[np.floating, np.floating]:
    """Turn the versine values[k] into the angle d(i, j), for j = start + k and each k < n_pairs.

    Adds w_i d(i, j) to column_sums[k], and returns sum_j w_j d(i, j) and sum_j w_j d(i, j)^2. A
    skipped pair keeps its value 0.

    The processor overlaps the turns of two short loops better than those of one long one, which
    takes half as long again.
    """
    real = values.dtype.type
    weight_i = point_table[WEIGHT, i]

    total = real(0)
    squares = real(0)
    for k in range(n_pairs):
        j = np.uintp(start) + np.uintp(k)
        angle = angle_of(values[k], real)

        values[k] = angle
        column_sums[k] += weight_i * angle
        total += point_table[WEIGHT, j] * angle
        squares += point_table[WEIGHT, j] * angle * angle
    return total, squares


@helper
def _add_row(
    i: int,
    start: int,
    partial: Reals,
    coordinates: Reals,
    point_table: Reals,
    exact_points: Floats,
    point_indices: Indices,
    values: Reals,
    column_sums: Reals,
    is_direct: bool,
    is_angle: bool,
) -> tuple[np.floating, np.floating]:
    """Compute d(i, j) for j = start + k and each k of `partial`: part of one row of the matrix.

    partial[k] is the pair's inner product. If `is_direct`, it is instead scratch space that was
    made as zeros. Each d(i, j) goes to values[k], and w_i d(i, j) is added to column_sums[k].

    Returns sum_j w_j d(i, j) and sum_j w_j d(i, j)^2.
    """
    # Step 1: direct squared distances over all groups of coordinates but the last. The first group
    # overwrites what an earlier row left. With one group in all, `partial` stays zero.
    if is_direct:
        for first in range(0, len(coordinates) - GROUP_SIZE, GROUP_SIZE):
            group_i = _coordinate_group(coordinates, first, i)
            for k in range(len(partial)):
                unsigned_j = np.uintp(start) + np.uintp(k)
                term = group_squared_distance(coordinates, first, group_i, unsigned_j)
                partial[k] = term if first == 0 else partial[k] + term

    # Step 2: the dissimilarities and their sums. The last two arguments are `is_direct` and
    # `is_angle`. As constants, they give each case a loop of its own with no branch in it.
    if is_direct and is_angle:
        sums = _add_row_vectorised(
            i, start, partial, coordinates, point_table, values, column_sums, True, True
        )
    elif is_direct:
        sums = _add_row_vectorised(
            i, start, partial, coordinates, point_table, values, column_sums, True, False
        )
    elif is_angle:
        sums = _add_row_vectorised(
            i, start, partial, coordinates, point_table, values, column_sums, False, True
        )
    else:
        sums = _add_row_vectorised(
            i, start, partial, coordinates, point_table, values, column_sums, False, False
        )
    total, squares, n_skipped = sums
    if is_angle:
        total, squares = _add_angles(i, start, len(partial), point_table, values, column_sums)

    # Step 3: the skipped pairs, which have the value 0. Recomputing a true 0 does no harm.
    if n_skipped:
        for k in range(len(partial)):
            if values[k] == 0:
                j = start + k
                exact = _exact_dissimilarity(
                    exact_points, point_indices[i], point_indices[j], is_angle
                )
                value = partial.dtype.type(exact)
                values[k] = value
                column_sums[k] += point_table[WEIGHT, i] * value
                total += point_table[WEIGHT, j] * value
                squares += point_table[WEIGHT, j] * value * value
    return total, squares


def add_tile_signature(dtype: type[np.floating]) -> str:
    """Write the signature of `add_tile` for tiles in float32 or in float64."""
    matrix = f"{np.dtype(dtype).name}[:, ::1]"
    return (
        f"f8({matrix}, boolean, boolean, {matrix}, const(f8[:, ::1]), intp[::1],"
        f" UniTuple(intp, 2), UniTuple(intp, 2), f8[::1], {matrix}, {matrix})"
    )


def add_tile(
    source: Reals,
    is_direct: bool,
    is_angle: bool,
    point_table: Reals,
    exact_points: Floats,
    point_indices: Indices,
    row_range: tuple[int, int],
    column_range: tuple[int, int],
    row_sums: Floats,
    scratch: Reals,
    values: Reals,
) -> float:
    """Add a tile's pairs i < j to the row sums, and return their sum of w_i w_j d(i, j)^2.

    Parameters
    ----------
    source
        If `is_direct`, the `coordinates` of all points. Otherwise the tile's inner products, with
        the shape (height, width).
    row_range, column_range
        The tile's start and stop in i, and in j.
    row_sums : shape (n,)
        A pair adds w_j d(i, j) to that of i, and w_i d(i, j) to that of j.
    scratch : shape (2, width or more)
    values : shape (height, width or more), or (1, width or more)
        Receives the d(i, j). With a single row, each row of the tile overwrites the last.
    """
    row_start, row_stop = row_range
    column_start, column_stop = column_range
    width = column_stop - column_start

    partial_distances = scratch[0, :width]
    column_sums = scratch[1, :width]
    for column in range(width):
        partial_distances[column] = 0
        column_sums[column] = 0

    squares = 0.0
    for i in range(row_start, min(row_stop, column_stop - 1)):
        # Where the tile crosses the diagonal, a row's pairs begin after it.
        start = max(column_start, i + 1)
        row = i - row_start
        column = start - column_start

        row_total, row_squares = _add_row(
            i=i,
            start=start,
            partial=partial_distances[column:] if is_direct else source[row, column:],
            coordinates=source,
            point_table=point_table,
            exact_points=exact_points,
            point_indices=point_indices,
            values=values[row % len(values), column:],
            column_sums=column_sums[column:],
            is_direct=is_direct,
            is_angle=is_angle,
        )
        row_sums[i] += row_total
        squares += np.float64(point_table[WEIGHT, i]) * row_squares

    # The matrix is symmetric, so a column's sum belongs to the row of the same number.
    for column in range(width):
        row_sums[column_start + column] += column_sums[column]
    return squares


@compiled_loop("f8[::1](const(f8[:, ::1]), boolean, intp[:, ::1])")
def direct_subset_sums(points: Floats, is_angle: bool, subsets: Indices) -> Floats:
    """Sum d(i, j) over the unordered pairs within each subset of the points, by direct differences.

    `points` has the shape (n, p), `subsets` (n_subsets, size), and the result (n_subsets,).
    """
    n_subsets, size = subsets.shape
    p = points.shape[1]

    n_padding = -p % GROUP_SIZE  # Zeros fill up the last group of coordinates.
    coordinates = np.zeros((p + n_padding, size))
    point_table = np.zeros((POINT_TABLE_ROWS, size))
    for i in range(size):
        point_table[WEIGHT, i] = 1

    scratch = np.zeros((3, size))
    partial_distances = scratch[0]
    unused_values = scratch[1]
    unused_column_sums = scratch[2]

    sums = np.empty(n_subsets)
    for subset in range(n_subsets):
        members = subsets[subset]
        for i in range(size):
            for k in range(p):
                coordinates[k, i] = points[members[i], k]

        sums[subset] = 0
        for i in range(size - 1):
            row_total, _ = _add_row(
                i=i,
                start=i + 1,
                partial=partial_distances[i + 1 :],
                coordinates=coordinates,
                point_table=point_table,
                exact_points=points,
                point_indices=members,
                values=unused_values,
                column_sums=unused_column_sums,
                is_direct=True,
                is_angle=is_angle,
            )
            sums[subset] += row_total
    return sums


@compiled_loop("f8[::1](const(f8[:, ::1]), const(intp[:, ::1]))")
def stored_subset_sums(matrix: Floats, subsets: Indices) -> Floats:
    """Sum the entries d(i, j) of a stored matrix over the unordered pairs within each subset.

    `subsets` has the shape (n_subsets, size). One that holds row i c_i times has the sum of
    c_i c_j d(i, j) over its distinct rows i < j, so a repeated row is visited once.
    """
    n_subsets, size = subsets.shape
    sums = np.empty(n_subsets)
    counts = np.zeros(len(matrix))
    distinct_rows = np.empty(size, np.uintp)  # Unsigned, or Numba checks for a negative index.

    for subset in range(n_subsets):
        # To avoid a branch, every row is written to the list, which grows only if the row is new.
        n_distinct = 0
        for member in range(size):
            row = np.uintp(subsets[subset, member])
            distinct_rows[n_distinct] = row
            n_distinct += counts[row] == 0
            counts[row] += 1

        # Each row is paired with the earlier ones. Going backwards, its count can then be cleared
        # for the next subset.
        sums[subset] = 0
        for later in range(n_distinct - 1, -1, -1):
            i = distinct_rows[later]
            row_total = 0.0
            for earlier in range(later):
                j = distinct_rows[earlier]
                row_total += counts[j] * matrix[i, j]
            sums[subset] += counts[i] * row_total
            counts[i] = 0
    return sums


@compiled_loop("f8(const(f8[::1]), f8[::1])")
def sorted_row_sums(ordered: Floats, row_sums: Floats) -> float:
    """Fill in R_i = sum_j |x_i - x_j| for sorted numbers, and return Q = sum_ij (x_i - x_j)^2.

    The gap x_i - x_(i-1) has i numbers below it and n - i above. So a step up across it adds i gaps
    to the sum of distances to lower numbers, and a step down adds n - i gaps to the sum of those to
    higher ones. Gaps are positive, so nothing cancels.

    With e_i = x_i - median, Q = 2 (n sum e_i^2 - (sum e_i)^2).
    """
    n = len(ordered)

    # Upwards: the distances to lower numbers.
    row_sums[0] = 0.0
    to_lower = 0.0
    for start in range(1, n, _BLOCK_LENGTH):
        block_to_lower = 0.0
        for i in range(start, min(start + _BLOCK_LENGTH, n)):
            block_to_lower += i * (ordered[i] - ordered[i - 1])
            row_sums[i] = to_lower + block_to_lower
        to_lower += block_to_lower

    # Downwards: the distances to higher numbers, and the sums of e and e^2.
    middle = n // 2
    to_higher = 0.0
    deviations = 0.0
    squares = 0.0
    for start in range(n - 1, -1, -_BLOCK_LENGTH):
        block_to_higher = 0.0
        block_deviations = 0.0
        block_squares = 0.0
        for i in range(start, max(start - _BLOCK_LENGTH, -1), -1):
            row_sums[i] += to_higher + block_to_higher
            block_to_higher += (n - i) * (ordered[i] - ordered[max(i - 1, 0)])
            block_deviations += ordered[i] - ordered[middle]
            block_squares += (ordered[i] - ordered[middle]) ** 2
        to_higher += block_to_higher
        deviations += block_deviations
        squares += block_squares

    return 2 * (n * squares - deviations * deviations)
