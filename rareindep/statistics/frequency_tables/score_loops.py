"""The compiled loops that score frequency tables. Importing this loads Numba, so do it late.

`values`, `counts` and `starts` are the fields of `FrequencyTables`. With H strata, table t belongs
to column t // H and stratum t % H. There are `sizes` and `scales` for each stratum, or for each
table. `cases`, `per_stratum` and `frequencies` are the fields of `CaseValues`, and the last is
empty if every case counts once. The loops write into their last arguments.
"""

from typing import Any

import numpy as np

from rareindep.base.arrays import Codes, Floats, Indices
from rareindep.base.jit import compiled_loop, helper, inlined
from rareindep.statistics.frequency_tables.table_loops import CELLS, TABLES, first_not_below

# What `summarise` finds of the scores in one table.
SUMMARY = np.dtype(
    [
        ("median", "f8"),  # The value that was subtracted to give the scores; 0 for ranks.
        ("mean", "f8"),
        ("second", "f8"),  # The central moments, with the divisor n.
        ("third", "f8"),
        ("fourth", "f8"),
        ("least", "f8"),
        ("most", "f8"),
        ("quartiles", "f8"),  # The sum of the absolute scores at the two quartiles.
        ("gaps", "f8"),  # The sum of the gaps between scores, each times the pairs that it parts.
        ("squared_gaps", "f8"),  # The same for the squares of the gaps.
        ("tied_pairs", "f8"),  # The ordered pairs of rows with equal values.
    ]
)

_CASES = "f8[:, ::1], intp[::1], intp[:, ::1]"


@inlined
def _rank_score(n_smaller: int, n_equal: int, n: int, scale: float) -> float:
    """Give the number of smaller values less the number of larger ones, times `scale`."""
    return scale * (2 * n_smaller + n_equal - n)


@compiled_loop(f"void({TABLES}, f8[::1], intp[::1], f8[::1], b1, record(SUMMARY)[::1])")
def summarise(
    values: Floats,
    counts: Indices,
    starts: Indices,
    probabilities: Floats,
    sizes: Indices,
    scales: Floats,
    by_rank: bool,
    summaries: Any,
) -> None:
    """Fill in the `SUMMARY` of each table's scores, which are ranks or values less their median.

    The moments weight each value by its count. If there are `probabilities`, which add up to 1 in
    each table, they weight it by those.
    """
    for table in range(len(summaries)):
        summary = summaries[table]
        distinct = values[starts[table] : starts[table + 1]]
        ties = counts[starts[table] : starts[table + 1]]
        chances = probabilities[starts[table] : starts[table + 1]]
        n = sizes[table % len(sizes)]
        scale = scales[table % len(sizes)]
        total_weight = 1.0 if len(chances) else n

        median = 0.0
        mean = 0.0  # Rank scores have the mean 0.
        if not by_rank:
            middle, _ = _find_rank(ties, n // 2)
            median = distinct[middle]
            for at in range(len(distinct)):
                weight = chances[at] if len(chances) else ties[at]
                mean += weight * (distinct[at] - median)
            mean /= total_weight
        summary.median = median
        summary.mean = mean

        # One pass up the scores gives their central moments and their gaps.
        second = third = fourth = gaps = squared_gaps = previous = 0.0
        below = 0
        for at in range(len(distinct)):
            score = _rank_score(below, ties[at], n, scale) if by_rank else distinct[at] - median
            weight = chances[at] if len(chances) else ties[at]
            deviation = score - mean
            square = weight * deviation * deviation
            second += square
            third += square * deviation
            fourth += square * deviation * deviation

            gap = score - previous
            weighted_gap = gap * (float(below) * (n - below))
            gaps += weighted_gap
            squared_gaps += weighted_gap * gap
            below += ties[at]
            previous = score
        summary.second = second / total_weight
        summary.third = third / total_weight
        summary.fourth = fourth / total_weight
        summary.gaps = gaps
        summary.squared_gaps = squared_gaps
        summary.least = _rank_score(0, ties[0], n, scale) if by_rank else distinct[0] - median
        summary.most = previous

        tied_pairs = 0.0
        for at in range(len(ties)):
            tied_pairs += ties[at] * (ties[at] - 1.0)
        summary.tied_pairs = tied_pairs

        for quartile in (n // 4, 3 * n // 4):
            at, below = _find_rank(ties, quartile)
            score = _rank_score(below, ties[at], n, scale) if by_rank else distinct[at] - median
            summary.quartiles += abs(score)


@helper
def _find_rank(counts: Indices, rank: int) -> tuple[int, int]:
    """Find which distinct value the row of this rank has, and how many rows have smaller ones."""
    at = 0
    below = 0
    while below + counts[at] <= rank:
        below += counts[at]
        at += 1
    return at, below


@compiled_loop(f"void({TABLES}, intp[::1], f8[::1], b1, f8[::1], intp[::1], {TABLES})")
def score_tables(
    values: Floats,
    counts: Indices,
    starts: Indices,
    sizes: Indices,
    scales: Floats,
    by_rank: bool,
    medians: Floats,
    chosen: Indices,
    scores: Floats,
    new_counts: Indices,
    new_starts: Indices,
) -> None:
    """Copy the `chosen` tables to their `new_starts`, with each value replaced by its score."""
    for k in range(len(chosen)):
        table = chosen[k]
        distinct = values[starts[table] : starts[table + 1]]
        ties = counts[starts[table] : starts[table + 1]]
        scored = scores[new_starts[k] : new_starts[k + 1]]
        new_ties = new_counts[new_starts[k] : new_starts[k + 1]]

        n = sizes[table % len(sizes)]
        scale = scales[table % len(sizes)]
        median = medians[table]
        below = 0
        for at in range(len(scored)):
            count = ties[at]
            scored[at] = _rank_score(below, count, n, scale) if by_rank else distinct[at] - median
            new_ties[at] = count
            below += count


@compiled_loop(f"void({CELLS}, i4[::1], f8[::1], intp[::1], f8[::1], f8[::1])")
def look_up_scores(
    cells: Floats,
    cell_rows: Codes,
    column_starts: Indices,
    stratum_of_row: Codes,
    values: Floats,
    starts: Indices,
    scores: Floats,
    cell_scores: Floats,
) -> None:
    """Give each cell the score that its value has in its table, or 0 if the cell is NaN.

    The first three arguments are the fields of `ColumnCells`. There are `scores` for all `values`.
    """
    n_columns = len(column_starts) - 1
    n_strata = (len(starts) - 1) // n_columns

    # Unsigned indices spare Numba's test for negative ones, which would double the time.
    one = np.uint64(1)
    three = np.uint64(3)
    for k in range(n_columns):
        table_starts = starts[k * n_strata : (k + 1) * n_strata + 1]
        in_column = slice(column_starts[k], column_starts[k + 1])
        column = cells[in_column]
        rows = cell_rows[in_column]
        column_scores = cell_scores[in_column]

        for cell in range(len(column)):
            value = column[cell]
            row = np.uint32(rows[cell] if len(cell_rows) else cell)
            h = np.uint32(stratum_of_row[row])
            at = np.uint64(table_starts[h])
            last = np.uint64(table_starts[h + one]) - one

            # Bisect without a branch until three values are left, as a genotype has from the start.
            length = last - at + one
            while length > three:
                half = length >> one
                at += half * np.uint64(values[at + half] <= value)
                length -= half
            second = min(at + one, last)
            third = min(at + one + one, last)
            at += np.uint64(values[second] <= value) + np.uint64(values[third] <= value)

            is_present = value == value
            column_scores[cell] = scores[min(at, last)] * is_present


@compiled_loop(f"void({TABLES}, intp[::1], f8[::1], {_CASES}, f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def rank_cases(
    values: Floats,
    counts: Indices,
    starts: Indices,
    sizes: Indices,
    scales: Floats,
    cases: Floats,
    per_stratum: Indices,
    frequencies: Indices,
    scores: Floats,
    mean_signs: Floats,
    control_mean_squares: Floats,
) -> None:
    """Find each case's rank score, and its mean sign against the controls of its stratum.

    A control also has a mean sign against the cases. `control_mean_squares` gets the mean of their
    squares in each column and stratum. DeLong's variance is made of both kinds of mean sign.
    """
    first_case = 0
    for table in range(len(starts) - 1):
        k, h = divmod(table, len(per_stratum))
        first_case = first_case + per_stratum[h - 1] if h else 0
        stop_case = first_case + per_stratum[h]
        n = sizes[table % len(sizes)]
        scale = scales[table % len(sizes)]
        n1 = _total(frequencies[k, first_case:stop_case]) if len(frequencies) else per_stratum[h]
        n0 = n - n1

        # Go up the table and the cases together, one group of equal cases at a time.
        at = starts[table]
        case = first_case
        rows_below = cases_below = controls_passed = 0
        squared_sign_sums = 0.0
        while case < stop_case:
            value = cases[k, case]
            next_case = case + 1
            while next_case < stop_case and cases[k, next_case] == value:
                next_case += 1
            cases_tied = next_case - case
            if len(frequencies):
                cases_tied = _total(frequencies[k, case:next_case])

            place = first_not_below(values, at, starts[table + 1], value)
            rows_below += _total(counts[at:place])
            at = place
            controls_below = rows_below - cases_below
            controls_tied = counts[at] - cases_tied
            for tied_case in range(case, next_case):
                scores[k, tied_case] = _rank_score(rows_below, counts[at], n, scale)
                mean_signs[k, tied_case] = (2 * controls_below + controls_tied - n0) / n0

            # The controls since the last case share one sum of signs, and the tied ones another.
            squared_sign_sums += (controls_below - controls_passed) * (n1 - 2.0 * cases_below) ** 2
            squared_sign_sums += controls_tied * (n1 - 2.0 * cases_below - cases_tied) ** 2
            controls_passed = controls_below + controls_tied
            cases_below += cases_tied
            case = next_case

        controls_above = n0 - controls_passed  # Their mean sign is -1.
        control_mean_squares[k, h] = (squared_sign_sums / max(n1, 1) ** 2 + controls_above) / n0


@helper
def _total(counts: Indices) -> int:
    total = 0
    for at in range(len(counts)):
        total += counts[at]
    return total


@compiled_loop(f"void({TABLES}, {_CASES}, f8[::1], f8[::1], f8[::1], f8[::1], f8[::1])")
def sum_control_deviations(
    values: Floats,
    counts: Indices,
    starts: Indices,
    case_scores: Floats,
    per_stratum: Indices,
    frequencies: Indices,
    medians: Floats,
    centres: Floats,
    positive: Floats,
    positive_squares: Floats,
    squares: Floats,
) -> None:
    """Fill in each table's `OneSidedSums` of the controls' scores less the table's centre.

    A score is a value less its table's median. The controls are the rows that remain when the
    cases, which have these sorted scores, are taken from the counts.
    """
    stop_case = 0
    for table in range(len(centres)):
        k, h = divmod(table, len(per_stratum))
        case = stop_case if h else 0
        stop_case = case + per_stratum[h]

        positive_sum = positive_square_sum = square_sum = 0.0
        for at in range(starts[table], starts[table + 1]):
            score = values[at] - medians[table]
            n_controls = counts[at]
            while n_controls and case < stop_case and case_scores[k, case] <= score:
                n_controls -= frequencies[k, case] if len(frequencies) else 1
                case += 1

            deviation = score - centres[table]
            positive_part = n_controls * max(deviation, 0.0)
            positive_sum += positive_part
            positive_square_sum += positive_part * deviation
            square_sum += n_controls * deviation * deviation

        positive[table] = positive_sum
        positive_squares[table] = positive_square_sum
        squares[table] = square_sum
