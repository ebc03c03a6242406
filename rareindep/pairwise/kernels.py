"""The compiled inner loops. Importing this module loads Numba, so callers import it late."""

import math

import numpy as np
from numba import njit
from numba.extending import overload
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from rareindep.pairwise.jit import OPTIONS

Array = NDArray[np.floating]
Indices = NDArray[np.intp]

# A squared distance below this share of the squared norms has lost three digits to cancellation.
CANCELLATION = 2.0**-10
# Angles whose cosine is this close to -1 are recomputed from the sum of the unit vectors.
NEARLY_OPPOSITE = 2.0**-16

# Helpers are never called from Python, and compile faster without the wrappers for that.
helper = njit(**OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True})


def _arccos_coefficients(terms: int) -> list[float]:
    """Powers of t in arccos(1 - t) / sqrt(t) on [0, 1]: its Taylor series, economised."""
    taylor = [math.sqrt(2) * math.comb(2 * k, k) / (8**k * (2 * k + 1)) for k in range(60)]
    series = Polynomial(taylor).convert(kind=Chebyshev, domain=[0, 1])
    return np.real(series.truncate(terms).convert(kind=Polynomial).coef).tolist()


def _arccos_factor(t: float) -> float:
    raise NotImplementedError("only compiled code calls this")


@overload(_arccos_factor, jit_options=OPTIONS)
def _arccos_factor_for(t):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    """Numba does not vectorise acos, but it does this polynomial of fixed length."""
    real, terms = (np.float32, 8) if t.bitwidth == 32 else (np.float64, 20)
    powers = np.array(_arccos_coefficients(terms), dtype=real)

    def horner(t):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # Two short chains run side by side; one long chain would wait on itself.
        square, even, odd = t * t, powers[terms - 2], powers[terms - 1]
        for k in range(terms // 2 - 2, -1, -1):
            even = even * square + powers[2 * k]
            odd = odd * square + powers[2 * k + 1]
        return even + t * odd

    return horner


@helper
def _exact(points: Array, i: int, j: int, angle: bool) -> float:
    apart = together = 0.0
    for k in range(points.shape[1]):
        apart += (points[i, k] - points[j, k]) ** 2
        together += (points[i, k] + points[j, k]) ** 2
    return 2 * math.atan2(math.sqrt(apart), math.sqrt(together)) if angle else math.sqrt(apart)


@helper
def _squared_differences(features: Array, i: int, start: int, out: Array) -> None:
    """Squared distances from row i to the rows from `start` on, four features at a time."""
    p, first = len(features), np.uintp(start)
    for k in range(0, p, 4):
        # Past the last feature, a pass repeats it with weight 0.
        k1, k2, k3 = min(k + 1, p - 1), min(k + 2, p - 1), min(k + 3, p - 1)
        w1, w2, w3 = 1.0 * (k + 1 < p), 1.0 * (k + 2 < p), 1.0 * (k + 3 < p)
        a, b, c, d = features[k, i], features[k1, i], features[k2, i], features[k3, i]
        for j in range(len(out)):
            at = first + np.uintp(j)  # unsigned, or Numba checks for a negative index
            out[j] = (
                (out[j] if k else 0.0)
                + (features[k, at] - a) ** 2
                + w1 * (features[k1, at] - b) ** 2
                + w2 * (features[k2, at] - c) ** 2
                + w3 * (features[k3, at] - d) ** 2
            )


@helper
def _add_row(
    source: Array,
    factor: float,
    facts: Array,
    points: Array,
    angle: bool,
    i: int,
    start: int,
    values: Array,
    column_sums: Array,
) -> tuple[np.floating, np.floating]:
    """Row i against the rows from `start` on: fill `values`, and return their sum and squares.

    A pair's squared distance is the two squared norms plus `factor` times `source`. The rows of
    `facts` are the points' squared norms, counts, radii and reciprocal radii.
    """
    real, first = source.dtype.type, np.uintp(start)
    norm, count, radius, reciprocal = facts[0, i], facts[1, i], facts[2, i], facts[3, i]
    total = squares = doubtful = real(0)
    if angle:
        for j in range(len(source)):
            at = first + np.uintp(j)
            norms, gap = norm + facts[0, at], radius - facts[2, at]
            across = norms + real(factor) * source[j] - gap * gap
            versine = across * (real(0.5) * reciprocal) * facts[3, at]
            folded = min(versine, real(2) - versine)
            value = np.sqrt(abs(folded)) * _arccos_factor(folded)
            value = real(np.pi) - value if versine > real(1) else value
            bad = (across < real(CANCELLATION) * norms) | (versine > real(2 - NEARLY_OPPOSITE))
            value = real(0) if bad else value
            doubtful += real(1) if bad else real(0)
            values[j] = value
            column_sums[j] += count * value
            total += facts[1, at] * value
            squares += facts[1, at] * value * value
    else:
        for j in range(len(source)):
            at = first + np.uintp(j)
            norms = norm + facts[0, at]
            squared = norms + real(factor) * source[j]
            bad = squared < real(CANCELLATION) * norms
            squared = real(0) if bad else squared
            doubtful += real(1) if bad else real(0)
            value = np.sqrt(squared)
            values[j] = value
            column_sums[j] += count * value
            total += facts[1, at] * value
            squares += facts[1, at] * squared
    if doubtful:
        for j in range(len(source)):
            if values[j] == 0:
                value = real(_exact(points, i, start + j, angle))
                values[j] = value
                column_sums[j] += count * value
                total += facts[1, start + j] * value
                squares += facts[1, start + j] * value * value
    return total, squares


TILE = (
    "f8(const({0}[:, ::1]), boolean, const({0}[:, ::1]), const(f8[:, ::1]), boolean,"
    " UniTuple(intp, 4), f8[::1], {0}[:, ::1])"
)


def add_tile(
    source: Array,
    from_products: bool,
    facts: Array,
    points: Array,
    angle: bool,
    bounds: tuple[int, int, int, int],
    row_sums: Array,
    values: Array,
) -> float:
    """Add a tile's pairs above the diagonal to `row_sums`, and return their sum of squares.

    `source` is the tile's inner products, or else all points feature by feature. `values` has
    one row of scratch space, or a row per row of the tile to keep the pairs' values in.
    """
    top, bottom, left, right = bounds
    scratch = np.empty(right - left, source.dtype)
    column_sums = np.zeros(right - left, source.dtype)
    squares = 0.0
    for i in range(top, min(bottom, right - 1)):
        start = max(left, i + 1)
        skip = start - left
        if from_products:
            row, factor = source[i - top, skip:], -2.0
        else:
            _squared_differences(source, i, start, scratch[skip:])
            row, factor = scratch[skip:], 1.0
        kept = values[(i - top) % len(values), skip:]
        total, row_squares = _add_row(
            row, factor, facts, points, angle, i, start, kept, column_sums[skip:]
        )
        row_sums[i] += total
        squares += np.float64(facts[1, i]) * row_squares
    for j in range(right - left):
        row_sums[left + j] += column_sums[j]
    return squares


SUBSETS = "f8[::1](const(f8[:, ::1]), boolean, const(intp[:, ::1]))"


def subset_sums(points: Array, angle: bool, subsets: Indices) -> Array:
    """The sum over the unordered pairs of each subset of rows, by direct differences."""
    size, p = subsets.shape[1], points.shape[1]
    rows, features = np.empty((size, p)), np.empty((p, size))
    facts, work, sums = np.empty((4, size)), np.empty((3, size)), np.empty(len(subsets))
    for i in range(size):
        facts[0, i], facts[1, i], facts[2, i], facts[3, i], work[2, i] = 0, 1, 1, 1, 0
    for b in range(len(subsets)):
        for i in range(size):
            for k in range(p):
                rows[i, k] = features[k, i] = points[subsets[b, i], k]
        sums[b] = 0
        for i in range(size - 1):
            squared = work[0, i + 1 :]
            _squared_differences(features, i, i + 1, squared)
            sums[b] += _add_row(squared, 1.0, facts, rows, angle, i, i + 1, work[1], work[2])[0]
    return sums


LOOKUP = "f8[::1](const(f8[:, ::1]), const(intp[:, ::1]))"


def lookup_sums(matrix: Array, subsets: Indices) -> Array:
    """As `subset_sums`, from the pairs' stored values, visiting a repeated row once."""
    sums, counts = np.empty(len(subsets)), np.zeros(len(matrix))
    present = np.empty(subsets.shape[1], np.uintp)
    for b in range(len(subsets)):
        distinct = 0
        for i in range(subsets.shape[1]):
            row = np.uintp(subsets[b, i])
            present[distinct] = row
            distinct += counts[row] == 0
            counts[row] += 1
        sums[b] = 0
        for i in range(distinct - 1, -1, -1):
            total = 0.0
            for j in range(i):
                total += counts[present[j]] * matrix[present[i], present[j]]
            sums[b] += counts[present[i]] * total
            counts[present[i]] = 0
    return sums


LINE = "f8(const(f8[::1]), f8[::1])"


def line_sums(ordered: Array, row_sums: Array) -> float:
    """Fill in the distance sums of sorted numbers; return their sum of squared distances.

    Gaps are positive, so nothing cancels, and adding them in blocks keeps rounding from growing.
    """
    n, block = len(ordered), 2048
    row_sums[0] = below = 0.0
    for start in range(1, n, block):
        partial = 0.0
        for i in range(start, min(start + block, n)):
            partial += i * (ordered[i] - ordered[i - 1])
            row_sums[i] = below + partial
        below += partial
    above = first = second = 0.0
    for start in range(n - 1, -1, -block):
        partial = block_first = block_second = 0.0
        for i in range(start, max(start - block, -1), -1):
            row_sums[i] += above + partial
            partial += (n - i) * (ordered[i] - ordered[max(i - 1, 0)])
            block_first += ordered[i] - ordered[n // 2]
            block_second += (ordered[i] - ordered[n // 2]) ** 2
        above, first, second = above + partial, first + block_first, second + block_second
    return 2 * (n * second - first * first)
