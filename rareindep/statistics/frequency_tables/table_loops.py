"""The compiled loops that make frequency tables. Importing this loads Numba, so do it late.

With H strata, table t belongs to column t // H and stratum t % H. The loops write into arrays that
their callers have made, which are their last arguments.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rareindep.base.arrays import Codes, Floats, Indices
from rareindep.base.jit import compiled_loop, helper, inlined

# Up to so many values, calling NumPy's sort costs more than sorting by insertion.
MOST_FOR_INSERTION_SORT = 64

# The types of the values, counts and starts of `FrequencyTables`, and of `ColumnCells`' fields.
TABLES = "f8[::1], intp[::1], intp[::1]"
CELLS = "const(f8[::1]), const(i4[::1]), intp[::1]"


@compiled_loop("void(const(f8[::1]), u4[::1], intp[::1], f8[::1], intp[::1], intp[::1])")
def gather_dense(
    cells: Floats,
    rows: NDArray[np.uint32],
    stratum_stops: Indices,
    values: Floats,
    firsts: Indices,
    stops: Indices,
) -> None:
    """Copy an array's non-zero cells into `values`, table t's from `firsts[t]` up to `stops[t]`.

    `rows` go by stratum, and those of stratum h end at `stratum_stops[h]`. If there are no `rows`,
    all are in one stratum. NaN is left out. A place is kept free before each table, for its zeros.
    """
    n_strata = len(stratum_stops)
    n_columns = len(firsts) // n_strata
    n = len(cells) // n_columns

    place = 0
    for table in range(len(firsts)):
        k, h = divmod(table, n_strata)
        column = cells[k * n : (k + 1) * n]
        firsts[table] = place + 1
        nonzero = values[place + 1 :]

        # A zero is written too, and then overwritten, as a branch would cost more. The unsigned
        # index spares Numba's test for negative ones.
        count = np.uint64(0)
        if len(rows):
            stratum_start = stratum_stops[h - 1] if h else 0
            for row in rows[stratum_start : stratum_stops[h]]:
                value = column[row]
                nonzero[count] = value
                count += np.uint64(abs(value) > 0)
        else:
            for value in column:
                nonzero[count] = value
                count += np.uint64(abs(value) > 0)

        place += 1 + int(np.int64(count))
        stops[table] = place


@compiled_loop(f"void({CELLS}, i4[::1], f8[::1], intp[::1], intp[::1])")
def gather_sparse(
    cells: Floats,
    cell_rows: Codes,
    column_starts: Indices,
    stratum_of_row: Codes,
    values: Floats,
    firsts: Indices,
    stops: Indices,
) -> None:
    """Copy sparse columns' non-zero cells into `values`, table t's from `firsts[t]` to `stops[t]`.

    NaN and the rows whose stratum is -1 are left out. If `stratum_of_row` is empty, all rows are in
    one stratum. A place is kept free before each table, for its zeros.
    """
    n_columns = len(column_starts) - 1
    n_strata = len(firsts) // n_columns

    for k in range(n_columns):
        first_cell = column_starts[k]
        stop_cell = column_starts[k + 1]
        first_table = k * n_strata
        ends = stops[first_table : first_table + n_strata]

        # Count each stratum's cells, in `ends` for now, to see where its table can begin.
        for h in range(n_strata):
            ends[h] = 0
        if n_strata > 1:
            for cell in range(first_cell, stop_cell):
                h = stratum_of_row[cell_rows[cell]]
                ends[max(h, 0)] += (abs(cells[cell]) > 0) & (h >= 0)
        place = first_cell + first_table + 1
        for h in range(n_strata):
            count = ends[h]
            firsts[first_table + h] = place
            ends[h] = place
            place += count + 1

        # An unwanted cell is written too, and then overwritten, as a branch would cost more.
        if len(stratum_of_row):
            for cell in range(first_cell, stop_cell):
                h = stratum_of_row[cell_rows[cell]]
                value = cells[cell]
                place = ends[max(h, 0)]
                values[place] = value
                ends[max(h, 0)] = place + ((abs(value) > 0) & (h >= 0))
        else:
            place = ends[0]
            for value in cells[first_cell:stop_cell]:
                values[place] = value
                place += abs(value) > 0
            ends[0] = place


@compiled_loop("void(f8[::1], intp[::1], intp[::1], intp[::1], intp[::1], intp[::1])")
def count_ties(
    values: Floats,
    firsts: Indices,
    stops: Indices,
    sizes: Indices,
    counts: Indices,
    starts: Indices,
) -> None:
    """Turn the gathered non-zero `values` into `FrequencyTables`, in place.

    Table t's lie from `firsts[t]` up to `stops[t]`, and are sorted unless they are few. Its other
    rows, up to its size, are zeros. There are `sizes` for each stratum, or for each table.
    """
    n_written = 0
    for table in range(len(firsts)):
        first = firsts[table]
        stop = stops[table]
        starts[table] = n_written
        if stop - first <= MOST_FOR_INSERTION_SORT:
            _insertion_sort(values[first:stop])

        n_zeros = sizes[table % len(sizes)] - (stop - first)
        previous = 0.0
        count = 0
        for cell in range(first, stop):
            value = values[cell]
            if n_zeros and value > 0:  # The zeros go between the negative and the positive values.
                values[n_written] = 0.0
                counts[n_written] = n_zeros
                n_written += 1
                n_zeros = 0

            is_new = value != previous
            n_written += is_new
            count = 1 if is_new else count + 1
            values[n_written - 1] = value
            counts[n_written - 1] = count
            previous = value

        if n_zeros:
            values[n_written] = 0.0
            counts[n_written] = n_zeros
            n_written += 1
    starts[-1] = n_written


@helper
def _insertion_sort(values: Floats) -> None:
    for k in range(1, len(values)):
        value = values[k]
        place = k
        while place and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value


@compiled_loop(f"void({TABLES}, f8[:, ::1], {TABLES})")
def merge_cases(
    values: Floats,
    counts: Indices,
    starts: Indices,
    cases: Floats,
    new_values: Floats,
    new_counts: Indices,
    new_starts: Indices,
) -> None:
    """Write each column's table anew with its `cases` added, which are a sorted row per column."""
    n_columns, n1 = cases.shape
    n_written = 0
    for k in range(n_columns):
        at = starts[k]
        stop = starts[k + 1]
        new_starts[k] = n_written

        # One round more than there are cases copies the values above the last of them.
        for case in range(n1 + 1):
            value = cases[k, case] if case < n1 else math.inf
            if n_written > new_starts[k] and new_values[n_written - 1] == value:
                new_counts[n_written - 1] += 1
                continue

            place = first_not_below(values, at, stop, value)
            copy_table(
                values[at:place], counts[at:place], new_values[n_written:], new_counts[n_written:]
            )
            n_written += place - at
            at = place

            if case < n1:
                is_tied = at < stop and values[at] == value
                new_values[n_written] = value
                new_counts[n_written] = counts[at] + 1 if is_tied else 1
                n_written += 1
                at += is_tied
    new_starts[-1] = n_written


@inlined
def first_not_below(values: Floats, low: int, high: int, value: float) -> int:
    """Find by bisection the first place from `low` up to `high` whose value is at least `value`."""
    # The comparison is a factor and not a branch, which the processor would often mispredict.
    length = high - low
    while length > 0:
        half = length >> 1
        is_below = values[np.uint64(low + half)] < value
        low += is_below * (length - half)
        length = half
    return low


@helper
def copy_table(values: Floats, counts: Indices, to_values: Floats, to_counts: Indices) -> None:
    """Copy the values and their counts. A loop compiles far faster than assigning slices does."""
    for at in range(len(values)):
        to_values[at] = values[at]
        to_counts[at] = counts[at]
