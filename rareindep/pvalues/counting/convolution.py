"""The exact tails of a sum of scores over several strata, by convolving the strata's distributions.

Labels are permuted within strata, so the strata's sums are independent. A *table* of stratum h says
how many of its cases have each distinct score. With f_h the distribution of the sum over the strata
up to h, and f_0 all at 0,

    f_h(s) = sum over the tables of stratum h of P(table) f_{h-1}(s - the table's sum of scores).

A distribution is held as its distinct sums, in rising order, and their probabilities. If the scores
lie on a lattice, many sums coincide and that list stays short. If not, its length multiplies with
each stratum, so much of the code is there to see early that a column is not worth starting or
finishing. Work is counted in *steps*, of which one writes one entry of such a list.

Importing this module loads Numba.
"""

import math

import numpy as np

from rareindep.base.arrays import Floats, Indices
from rareindep.base.jit import allocating, compiled_loop, helper, inlined
from rareindep.pvalues.counting.hypergeometric import SMALLEST_RELIABLE_PROBABILITY, log_choose

# A choice. Off a lattice, strata of more rows than this are taken to have no sums in common.
_LARGE_STRATUM = 100
# From so many sums on, the growth of their number shows whether they coincide.
_ENOUGH_SUMS_TO_EXTRAPOLATE = 30
# Finding a table's sum and probability is charged as so many steps for each distinct score.
_STEPS_PER_SCORE = 10
# The number of tables is capped at e^100, which is beyond any limit and cannot overflow.
_LOG_MOST_TABLES = 100.0
# Both are choices. A gap counts as a multiple of a unit if their ratio is within the tolerance of a
# whole number, and that number is below the largest multiple.
_LATTICE_TOLERANCE = 1e-6
_LARGEST_MULTIPLE = 2**40


@compiled_loop(
    "void(f8[::1], intp[::1], intp[::1], f8[::1], intp[:, ::1], f8[::1], f8[::1], f8[::1],"
    " intp, f8[::1], f8[::1])"
)
def fill_tails(
    values: Floats,
    counts: Indices,
    starts: Indices,
    log_odds: Floats,
    n_cases: Indices,
    observed_sums: Floats,
    tie_tolerances: Floats,
    merge_tolerances: Floats,
    max_steps: int,
    upper_tails: Floats,
    lower_tails: Floats,
) -> None:
    """Fill in each column's P(S >= observed) and P(S <= observed), for S the cases' sum of scores.

    Parameters
    ----------
    values, counts, starts, log_odds
        The `FrequencyTables` of the scores: column after column, and within each by stratum.
    n_cases : shape (n_columns, n_strata)
    observed_sums, tie_tolerances : shape (n_columns,)
        A sum within the tolerance of the observed one counts in both tails.
    merge_tolerances : shape (n_columns,)
        Sums that are so close are held as one.
    max_steps
        The limit on the work for each column.
    upper_tails, lower_tails : shape (n_columns,)
        The results. Both are NaN if the work is, or looks set to be, past the limit, or if either
        tail may have underflowed.
    """
    n_columns, n_strata = n_cases.shape
    for k in range(n_columns):
        upper_tails[k] = math.nan
        lower_tails[k] = math.nan
        stratum_starts = starts[k * n_strata : (k + 1) * n_strata + 1]
        steps_left = float(max_steps)

        # Do not start on a column that is too much work even on a hopeful estimate.
        tables_left, hopeful_steps = _estimate_work(counts, stratum_starts, n_cases[k])
        if hopeful_steps >= steps_left:
            continue
        if lattice_span(values, stratum_starts) == 0:
            n_final_sums = _sums_off_lattice(counts, stratum_starts, n_cases[k])
            if n_final_sums >= steps_left:
                continue

        # Convolve the strata one by one, starting from a sum that is certain to be 0.
        sums = np.zeros(1)
        probabilities = np.zeros(1)
        probabilities[0] = 1.0
        is_abandoned = False
        for h in range(n_strata):
            # The list only grows, so each table to come will take at least a step for each sum.
            n_sums_before = len(sums)
            is_abandoned = n_sums_before * tables_left > steps_left
            if is_abandoned:
                break

            stratum = slice(stratum_starts[h], stratum_starts[h + 1])
            sums, probabilities, steps_left = _add_stratum(
                sums=sums,
                probabilities=probabilities,
                values=values[stratum],
                counts=counts[stratum],
                log_odds=log_odds[stratum],
                n1=n_cases[k, h],
                merge_tolerance=merge_tolerances[k],
                steps_left=steps_left,
            )
            tables_left -= _most_tables(counts[stratum], n_cases[k, h])

            # Sums that more than double in number seldom coincide, and will go on multiplying.
            growth = len(sums) / n_sums_before
            is_multiplying = n_sums_before >= _ENOUGH_SUMS_TO_EXTRAPOLATE and growth > 2
            will_overrun = is_multiplying and len(sums) * growth ** (n_strata - h - 1) > steps_left
            is_abandoned = steps_left < 0 or will_overrun
            if is_abandoned:
                break
        if is_abandoned:
            continue

        # Multiplying by a comparison keeps this loop free of branches.
        upper_tail = 0.0
        lower_tail = 0.0
        for i in range(len(sums)):
            upper_tail += probabilities[i] * (sums[i] >= observed_sums[k] - tie_tolerances[k])
            lower_tail += probabilities[i] * (sums[i] <= observed_sums[k] + tie_tolerances[k])
        if min(upper_tail, lower_tail) > SMALLEST_RELIABLE_PROBABILITY:
            upper_tails[k] = upper_tail
            lower_tails[k] = lower_tail


@allocating
def _add_stratum(
    sums: Floats,
    probabilities: Floats,
    values: Floats,
    counts: Indices,
    log_odds: Floats,
    n1: int,
    merge_tolerance: float,
    steps_left: float,
) -> tuple[Floats, Floats, float]:
    """Convolve the distribution (`sums`, `probabilities`) with that of one more stratum's sum.

    The stratum has n1 cases, and `counts[d]` of its n rows have the score `values[d]`. A table with
    c_d cases at score d has the probability prod_d C(counts[d], c_d) / C(n, n1). If there are
    `log_odds`, each d is one row, and a table's log probability is the sum over its cases.

    Returns the new sums, their probabilities, and the steps that are left. If those are negative,
    the distribution may be incomplete.
    """
    n = 0
    commonest = 0
    for d in range(len(counts)):
        n += counts[d]
        if counts[d] > counts[commonest]:
            commonest = d
    has_odds = len(log_odds) > 0
    log_denominator = 0.0 if has_odds else log_choose(n, n1)

    new_sums = np.zeros(0)
    new_probabilities = np.zeros(0)
    table = np.zeros(len(counts), np.intp)
    table[commonest] = n1
    while steps_left >= 0:
        # The commonest score takes the cases that the others leave, and may lack the rows for them.
        if table[commonest] <= counts[commonest]:
            table_sum = 0.0
            log_probability = -log_denominator
            for d in range(len(counts)):
                table_sum += table[d] * values[d]
                log_probability += log_choose(counts[d], table[d])
                log_probability += table[d] * log_odds[d] if has_odds else 0.0

            new_sums, new_probabilities = _add_shifted(
                sums=new_sums,
                probabilities=new_probabilities,
                other_sums=sums,
                other_probabilities=probabilities,
                shift=table_sum,
                weight=math.exp(log_probability),
                merge_tolerance=merge_tolerance,
            )

        steps_left -= len(new_sums) + _STEPS_PER_SCORE * len(counts)
        if not _advance_table(table, counts, commonest):
            break

    return new_sums, new_probabilities, steps_left


@inlined
def _advance_table(table: Indices, counts: Indices, commonest: int) -> bool:
    """Turn the table into the next one, as an odometer turns, or give False if it was the last.

    Each score but the commonest is a digit that runs from 0 to its count. The commonest score holds
    all other cases, so that the total stays the same.
    """
    for d in range(len(counts)):
        if d == commonest:
            continue
        if table[d] < counts[d] and table[commonest] > 0:
            table[d] += 1
            table[commonest] -= 1
            return True
        table[commonest] += table[d]
        table[d] = 0
    return False


@allocating
def _add_shifted(
    sums: Floats,
    probabilities: Floats,
    other_sums: Floats,
    other_probabilities: Floats,
    shift: float,
    weight: float,
    merge_tolerance: float,
) -> tuple[Floats, Floats]:
    """Form f(s) + weight g(s - shift), for f the first list of sums and g the other.

    Both lists rise, and are interleaved as in a merge sort. A sum within `merge_tolerance` of the
    entry before it adds its probability to that entry.
    """
    merged_sums = np.empty(len(sums) + len(other_sums))
    merged_probabilities = np.empty(len(sums) + len(other_sums))
    n_merged = 0

    i = 0
    j = 0
    while i < len(sums) or j < len(other_sums):
        if j == len(other_sums) or (i < len(sums) and sums[i] <= other_sums[j] + shift):
            next_sum = sums[i]
            probability = probabilities[i]
            i += 1
        else:
            next_sum = other_sums[j] + shift
            probability = other_probabilities[j] * weight
            j += 1

        if n_merged and next_sum - merged_sums[n_merged - 1] <= merge_tolerance:
            merged_probabilities[n_merged - 1] += probability
        else:
            merged_sums[n_merged] = next_sum
            merged_probabilities[n_merged] = probability
            n_merged += 1

    return merged_sums[:n_merged], merged_probabilities[:n_merged]


@helper
def _estimate_work(counts: Indices, starts: Indices, n_cases: Indices) -> tuple[float, float]:
    """Bound one column's tables over all strata, and estimate its steps if most sums coincide.

    Stratum h has the frequencies `counts[starts[h] : starts[h + 1]]`, and `n_cases[h]` cases.
    """
    all_tables = 0.0
    n_sums = 1.0
    steps = 0.0
    for h in range(len(n_cases)):
        stratum_counts = counts[starts[h] : starts[h + 1]]
        n_tables = _most_tables(stratum_counts, n_cases[h])
        all_tables += n_tables

        # With D equally spaced scores, each case widens the range of the sums by D - 1 spaces.
        n_sums += min(n_tables - 1, (len(stratum_counts) - 1.0) * n_cases[h])
        # Each table rewrites the new list, which is taken to have half its final length on average.
        steps += n_tables * n_sums / 2

    return all_tables, steps


@helper
def _sums_off_lattice(counts: Indices, starts: Indices, n_cases: Indices) -> float:
    """Estimate the number of one column's distinct sums, where its scores lie on no lattice.

    Large strata of different sizes then have no sums in common, so the numbers of their tables
    multiply. Strata of one size may share their scores, so one is left out if it has the size of
    either of the last two that were counted. The arguments are those of `_estimate_work`.
    """
    n_sums = 1.0
    last_size = 0
    size_before_last = 0
    for h in range(len(n_cases)):
        stratum_counts = counts[starts[h] : starts[h + 1]]
        size = 0
        for count in stratum_counts:
            size += count

        if size > _LARGE_STRATUM and size != last_size and size != size_before_last:
            n_sums *= _most_tables(stratum_counts, n_cases[h])
            size_before_last = last_size
            last_size = size

    return n_sums


@helper
def _most_tables(counts: Indices, n1: int) -> float:
    """Bound the number of ways to share n1 cases among scores that have these `counts` of rows.

    Each score takes from 0 to min(count, n1) cases, and the commonest score's number follows from
    the others'. Nor can there be more ways than C(n1 + n_scores - 1, n1), which ignores the counts.
    """
    log_product = 0.0
    log_largest_factor = 0.0
    for count in counts:
        log_factor = math.log(1.0 + min(count, n1))
        log_product += log_factor
        log_largest_factor = max(log_largest_factor, log_factor)

    log_box_bound = log_product - log_largest_factor
    log_simplex_bound = log_choose(n1 + len(counts) - 1, n1)
    return math.exp(min(log_box_bound, log_simplex_bound, _LOG_MOST_TABLES))


@helper
def lattice_span(values: Floats, starts: Indices) -> float:
    """Find a span of which all differences between scores in a stratum are multiples, or give 0.

    The cases' sum then also changes only by multiples of it. Stratum h has the rising scores
    `values[starts[h] : starts[h + 1]]`. The span is found only if it is a whole number, or is
    itself the smallest gap between neighbouring scores.
    """
    span = _common_divisor_of_gaps(values, starts, 1.0)
    if span > 0:
        return span

    smallest_gap = math.inf
    for h in range(len(starts) - 1):
        for d in range(starts[h] + 1, starts[h + 1]):
            if values[d] > values[d - 1]:
                smallest_gap = min(smallest_gap, values[d] - values[d - 1])
    return _common_divisor_of_gaps(values, starts, smallest_gap)


@helper
def _common_divisor_of_gaps(values: Floats, starts: Indices, unit: float) -> float:
    """Find the largest multiple of `unit` that divides every gap between a stratum's rising scores.

    The result is 0 if some gap is not a multiple of `unit`, or if no stratum has two scores that
    differ.
    """
    divisor = 0
    for h in range(len(starts) - 1):
        scores = values[starts[h] : starts[h + 1]]
        if not _are_gaps_multiples(scores, unit):
            return 0.0

        for d in range(len(scores) - 1):
            if divisor == 1:  # No further gap can change it.
                break

            # This is Euclid's algorithm, which skips the division where it would change nothing.
            multiple = int((scores[d + 1] - scores[d]) / unit + 0.5)
            while multiple != 0 and divisor != multiple:
                remainder = divisor % multiple
                divisor = multiple
                multiple = remainder

    return unit * divisor if divisor > 0 else 0.0


@helper
def _are_gaps_multiples(scores: Floats, unit: float) -> bool:
    """Tell whether every gap between these rising scores is 0 or a multiple of `unit`."""
    n_others = 0  # They are counted, since a loop that may stop early does not vectorise.
    for d in range(len(scores) - 1):
        gap = scores[d + 1] - scores[d]
        ratio = gap / unit
        multiple = np.floor(ratio + 0.5)
        is_in_range = (multiple >= 1) & (multiple < _LARGEST_MULTIPLE)
        is_multiple = is_in_range & (abs(ratio - multiple) <= _LATTICE_TOLERANCE)
        n_others += (gap != 0) & (not is_multiple)
    return n_others == 0
