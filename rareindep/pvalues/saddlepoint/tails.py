"""The upper tail of the cases' sum of scores S: by counting, by the saddlepoint, or by both.

An exceedance is a labelling whose S is at least the observed sum, less a tolerance for ties. The
saddlepoint assumes that S has a smooth distribution, which outliers and a very common score spoil.
In one stratum both are dealt with by the law of total probability, in functions that call each
other in this order:

    _condition_on_mode       on the number of cases whose score is not the most common one
    _condition_on_outliers   on whether a case has a score that decides the outcome alone
    _count_or_approximate    counts the tail that remains if that is quick, and else approximates it

Several strata get only the last. The three compiled loops that Python calls are separate, so that a
test compiles only the one that it needs. Importing this module loads Numba, so callers do so late.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rareindep.base.arrays import Floats, Indices
from rareindep.base.jit import allocating, compiled_loop, helper
from rareindep.pvalues.counting.convolution import lattice_span
from rareindep.pvalues.counting.hypergeometric import (
    COMMON_SHARE,
    log_add,
    log_choose,
    log_hypergeometric,
    next_ratio,
)
from rareindep.pvalues.counting.search import is_quick, log_tail
from rareindep.pvalues.saddlepoint.skovgaard import double_saddlepoint
from rareindep.pvalues.saddlepoint.tables import (
    TABLES_TYPE,
    TAIL,  # noqa: F401  (the signatures name it)
    ScoreTables,
    bin_scores,
    count_rows,
    signed_column,
)
from rareindep.statistics.frequency_tables.table_loops import copy_table

# The numbers of bins that are tried in turn, until they are fine enough. They are a choice.
_BIN_COUNTS = (32, 256, 8192)
# Conditioning on the mode is given up if it needs more saddlepoints than this, which is a choice.
_MAX_SADDLEPOINTS = 64
# Counting is given up after about 0.1 s. As a plain int, this would compile `log_tail` once more.
_MAX_COUNTING_STEPS = np.intp(4_000_000)
# Terms this far below the log tail are dropped: an exact tail keeps all its digits, and an
# approximate one five.
_LOG_RANGE_IF_EXACT = 36
_LOG_RANGE_IF_APPROXIMATE = 12


class _Observed(NamedTuple):
    """The sum whose tail is sought.

    Attributes
    ----------
    total
        The observed sum of the cases' scores.
    tolerance
        A sum that is within this of `total` ties with it.
    span
        That of the lattice on which all possible sums lie, or 0 if there is none.
    """

    total: float
    tolerance: float
    span: float


class _Tail(NamedTuple):
    """A tail probability. The fields are those of `tables.TAIL`.

    Attributes
    ----------
    log
        Its logarithm.
    log_bound
        The same, with Chernoff's bound in place of each saddlepoint approximation.
    error
        Its estimated relative error.
    is_exact
        Whether all of it was counted.
    """

    log: float
    log_bound: float
    error: float
    is_exact: bool


@compiled_loop(f"void({TABLES_TYPE}, f8[::1], f8[::1], f8[::1], f8, record(TAIL)[::1])")
def in_one_stratum(
    all_tables: ScoreTables,
    observed_sums: Floats,
    tolerances: Floats,
    signs: Floats,
    max_error: float,
    out: Any,
) -> None:
    """Write each column's P(sign * S >= sign * observed sum) into `out`, for a single stratum.

    If the estimated error is not below `max_error`, conditioning on the mode is tried too, and is
    taken if its error is. The arrays have an element for each column. `all_tables` is overwritten.
    """
    for k in range(len(out)):
        scores, counts, starts, _, n_cases = signed_column(all_tables, k, len(out), signs[k])
        n = count_rows(counts)
        n1 = n_cases[0]
        span = lattice_span(scores, starts)
        observed = _Observed(signs[k] * observed_sums[k], tolerances[k], span)

        tail = _condition_on_outliers(scores, counts, n, n1, observed)
        if not tail.error < max_error:
            second_try = _condition_on_mode(scores, counts, n, n1, observed, tail.log)
            if second_try.error < max_error:
                tail = second_try
        out[k].log, out[k].log_bound, out[k].error, out[k].is_exact = tail


@compiled_loop(f"void({TABLES_TYPE}, f8[::1], f8[::1], f8[::1], record(TAIL)[::1])")
def across_strata(
    all_tables: ScoreTables, observed_sums: Floats, tolerances: Floats, signs: Floats, out: Any
) -> None:
    """Write each column's P(sign * S >= sign * observed sum) into `out`, for any strata.

    The arrays have an element for each column. `all_tables` is overwritten.
    """
    for k in range(len(out)):
        tables = signed_column(all_tables, k, len(out), signs[k])
        span = lattice_span(tables.scores, tables.starts)
        observed = _Observed(signs[k] * observed_sums[k], tolerances[k], span)

        tail = _count_or_approximate(tables, observed)
        out[k].log, out[k].log_bound, out[k].error, out[k].is_exact = tail


@compiled_loop(f"void({TABLES_TYPE}, f8[::1], f8[::1], f8[::1], f8, record(TAIL)[::1])")
def count_in_one_stratum(
    all_tables: ScoreTables,
    observed_sums: Floats,
    tolerances: Floats,
    signs: Floats,
    log_negligible: float,
    out: Any,
) -> None:
    """Count each column's P(sign * S >= sign * observed sum) into `out`, for a single stratum.

    The log tail is NaN if counting takes too long. A partial choice of cases whose log probability
    is below `log_negligible` is taken for an exceedance, which can only enlarge the tail. The
    arrays have an element for each column. `all_tables` is overwritten.
    """
    for k in range(len(out)):
        scores, counts, _, _, n_cases = signed_column(all_tables, k, len(out), signs[k])
        threshold = signs[k] * observed_sums[k] - tolerances[k]

        log = log_tail(scores, counts, n_cases[0], threshold, log_negligible, _MAX_COUNTING_STEPS)
        out[k].log, out[k].log_bound, out[k].error, out[k].is_exact = _exact_tail(log)


@allocating
def _condition_on_mode(
    scores: Floats, counts: Indices, n: int, n1: int, observed: _Observed, log_estimate: float
) -> _Tail:
    """Compute the tail of the sum of n1 of n rows, given how many of them lie off the mode.

    The mode is the most common score, such as a sparse feature's zero. The number J of cases with
    another score is hypergeometric, and is what gives such a feature's sum several peaks. So

        P(S >= x) = sum over j of P(J = j) P(sum of j of the other rows >= x - (n1 - j) mode).

    `log_estimate` is a first value of the log tail, which says what terms are too small to matter.
    The error is infinite if no score is common enough, or if too many terms need a saddlepoint.
    """
    failure = _Tail(log=log_estimate, log_bound=log_estimate, error=math.inf, is_exact=False)

    mode_entry = 0
    n_at_mode = 0
    for k in range(len(counts)):
        if counts[k] > n_at_mode:
            mode_entry = k
            n_at_mode = counts[k]
    n_off_mode = n - n_at_mode
    if n_at_mode < max(COMMON_SHARE * n, 2):
        return failure

    other_scores = np.empty(len(scores) - 1)
    other_counts = np.empty(len(scores) - 1, np.intp)
    above = mode_entry + 1
    copy_table(scores[:mode_entry], counts[:mode_entry], other_scores, other_counts)
    copy_table(scores[above:], counts[above:], other_scores[mode_entry:], other_counts[mode_entry:])

    log_total = -math.inf
    log_bound = -math.inf
    log_absolute_error = -math.inf
    n_saddlepoints = 0
    fewest = max(0, n1 - n_at_mode)
    log_weight = log_hypergeometric(n_off_mode, n_at_mode, n1, fewest)  # log P(J = j)
    for j in range(fewest, min(n1, n_off_mode) + 1):
        log_range = _LOG_RANGE_IF_APPROXIMATE if n_saddlepoints else _LOG_RANGE_IF_EXACT
        if log_weight < log_estimate - log_range:
            # The term is dropped, and the most that it could be counts as error.
            log_absolute_error = log_add(log_absolute_error, log_weight)
        else:
            remaining_sum = observed.total - (n1 - j) * scores[mode_entry]
            remainder = _Observed(remaining_sum, observed.tolerance, observed.span)
            term = _condition_on_outliers(other_scores, other_counts, n_off_mode, j, remainder)

            log_term_bound = log_weight + term.log_bound
            log_total = log_add(log_total, log_weight + term.log)
            log_bound = log_add(log_bound, log_term_bound)
            log_absolute_error = log_add(log_absolute_error, log_term_bound + math.log(term.error))

            if not term.is_exact:
                n_saddlepoints += 1
            if n_saddlepoints > _MAX_SADDLEPOINTS:
                return failure
        log_weight += math.log(next_ratio(n_off_mode, n_at_mode, n1, j))

    # The error is the mean of the terms' relative errors, weighted by their bounds.
    error = math.exp(log_absolute_error - log_bound)
    is_exact = n_saddlepoints == 0 and error < 1e-10
    return _Tail(log_total, log_bound, error, is_exact)


@allocating
def _condition_on_outliers(
    scores: Floats, counts: Indices, n: int, n1: int, observed: _Observed
) -> _Tail:
    """Compute the tail of the sum of n1 of n rows, given whether an outlier is among them.

    An outlier is here a score that decides the outcome alone, which a saddlepoint would misjudge.
    With a high one the sum is an exceedance whatever the other cases are, and with a low one it
    never is. So

        P(exceedance) = P(a high outlier is a case)
                        + P(no outlier is a case) P(exceedance | all cases are ordinary rows).

    A labelling could hold one of each kind, so low ones are set aside only if there is no high one.
    """
    threshold = observed.total - observed.tolerance
    least_sum, largest_sum = _extreme_sums(scores, counts, n1)
    if threshold <= least_sum or threshold > largest_sum:
        return _exact_tail(0.0 if threshold <= least_sum else -math.inf)

    # Narrow the table to the entries first:stop, which are the ordinary rows.
    least_of_others, largest_of_others = _extreme_sums(scores, counts, n1 - 1)
    first = 0
    stop = len(scores)
    n_ordinary = n
    while stop > 0 and scores[stop - 1] >= threshold - least_of_others:
        stop -= 1
        n_ordinary -= counts[stop]
    if n1 == 1:
        return _exact_tail(math.log((n - n_ordinary) / n))

    has_high_outliers = n_ordinary < n
    if not has_high_outliers:
        while first < stop and scores[first] < threshold - largest_of_others:
            n_ordinary -= counts[first]
            first += 1

    # The probability that no outlier is a case is C(n_ordinary, n1) / C(n, n1).
    n_outliers = n - n_ordinary
    log_no_outlier = 0.0
    if n_ordinary < n1:
        log_no_outlier = -math.inf
    elif n_outliers > 0:
        for k in range(n1):
            log_no_outlier += math.log1p(-n_outliers / (n - k))
    log_high_outlier = math.log(-math.expm1(log_no_outlier)) if has_high_outliers else -math.inf
    if n_ordinary < n1:
        return _exact_tail(log_high_outlier)

    # The ordinary rows make up one stratum, without odds.
    starts = np.zeros(2, np.intp)
    starts[1] = stop - first
    n_cases = np.zeros(1, np.intp)
    n_cases[0] = n1
    no_log_odds = scores[:0]
    tables = ScoreTables(scores[first:stop], counts[first:stop], starts, no_log_odds, n_cases)
    ordinary = _count_or_approximate(tables, observed)

    # Only the second term has an error. It counts by that term's share of the bound.
    log_total = log_add(log_high_outlier, log_no_outlier + ordinary.log)
    log_term_bound = log_no_outlier + ordinary.log_bound
    log_bound = log_add(log_high_outlier, log_term_bound)
    share = math.exp(log_term_bound - log_bound) if log_term_bound > -math.inf else 0.0
    return _Tail(log_total, log_bound, ordinary.error * share, ordinary.is_exact)


@allocating
def _count_or_approximate(tables: ScoreTables, observed: _Observed) -> _Tail:
    """Compute the upper tail of the cases' sum: exactly if that is quick, else by the saddlepoint.

    It is quick at the ends of the sum's range, where the saddlepoint equations have no solution,
    and for one stratum with few distinct scores.
    """
    threshold = observed.total - observed.tolerance

    least_sum = 0.0
    largest_sum = 0.0
    log_at_largest = 0.0  # log P(S = largest_sum)
    widest_range = 0.0
    for h in range(len(tables.n_cases)):
        entries = slice(tables.starts[h], tables.starts[h + 1])
        scores = tables.scores[entries]
        counts = tables.counts[entries]
        n1 = tables.n_cases[h]

        least_in_stratum, largest_in_stratum = _extreme_sums(scores, counts, n1)
        least_sum += least_in_stratum
        largest_sum += largest_in_stratum
        log_at_largest += _log_probability_of_largest_sum(
            scores, counts, tables.log_odds[entries], n1, observed.tolerance
        )
        widest_range = max(widest_range, scores[-1] - scores[0])

    if threshold <= least_sum or threshold > largest_sum:
        return _exact_tail(0.0 if threshold <= least_sum else -math.inf)
    if observed.total + observed.tolerance >= largest_sum:
        return _exact_tail(log_at_largest)

    n1 = tables.n_cases[0]
    if len(tables.n_cases) == 1 and not len(tables.log_odds) and is_quick(tables.counts, n1):
        log = log_tail(tables.scores, tables.counts, n1, threshold, -math.inf, _MAX_COUNTING_STEPS)
        if not math.isnan(log):
            return _exact_tail(log)

    # Bins are fine enough once the tilt changes a row's log odds by less than 1 / 4 across one of
    # them, and so its odds by less than a third.
    for n_bins in _BIN_COUNTS:
        binned = bin_scores(tables, n_bins)
        log, log_bound, error, tilt = double_saddlepoint(binned, observed.total, observed.span)
        if len(binned.scores) == len(tables.scores) or abs(tilt) * widest_range < n_bins / 4:
            break

    # The tail is at most Chernoff's bound, and at least the probability of the largest sum.
    log = max(min(log, log_bound), log_at_largest)
    return _Tail(log=log, log_bound=max(log_bound, log), error=error, is_exact=False)


@helper
def _exact_tail(log: float) -> _Tail:
    """Wrap a counted log probability, which is its own bound. NaN means that counting failed."""
    return _Tail(log=log, log_bound=log, error=0.0, is_exact=not math.isnan(log))


@helper
def _extreme_sums(scores: Floats, counts: Indices, n1: int) -> tuple[float, float]:
    """Return the least and the largest sum of n1 rows of a frequency table of rising scores."""
    least_sum = 0.0
    largest_sum = 0.0
    needed_from_bottom = n1
    needed_from_top = n1

    for k in range(len(scores)):
        least_sum += min(needed_from_bottom, counts[k]) * scores[k]
        needed_from_bottom -= counts[k]
        if needed_from_bottom <= 0:
            break

    for k in range(len(scores) - 1, -1, -1):
        largest_sum += min(needed_from_top, counts[k]) * scores[k]
        needed_from_top -= counts[k]
        if needed_from_top <= 0:
            break
    return least_sum, largest_sum


@allocating
def _log_probability_of_largest_sum(
    scores: Floats, counts: Indices, log_odds: Floats, n1: int, tolerance: float
) -> float:
    """Return the log probability that one stratum's n1 cases have the largest possible sum.

    Call the n1-th largest score the cutoff. All rows above it must be cases, and the remaining
    cases may be any of the rows that tie with it. `log_odds` is as in `ScoreTables`.
    """
    cutoff_entry = len(scores) - 1
    n_remaining = n1
    while counts[cutoff_entry] < n_remaining:
        n_remaining -= counts[cutoff_entry]
        cutoff_entry -= 1
    if not len(log_odds):
        return log_choose(counts[cutoff_entry], n_remaining) - log_choose(count_rows(counts), n1)

    # Each row is now an entry, so ties are found by the tolerance. Element j is the log of the sum,
    # over all sets of j tied rows, of the product of their odds. It is built up a row at a time.
    log_tied_odds = np.empty(n1 + 1)
    for j in range(n1 + 1):
        log_tied_odds[j] = -math.inf
    log_tied_odds[0] = 0.0

    cutoff = scores[cutoff_entry]
    log_odds_above = 0.0
    n_remaining = n1
    for k in range(len(scores)):
        if scores[k] > cutoff + tolerance:
            log_odds_above += log_odds[k]
            n_remaining -= 1
        elif scores[k] >= cutoff - tolerance:
            for j in range(n1, 0, -1):
                log_tied_odds[j] = log_add(log_tied_odds[j], log_tied_odds[j - 1] + log_odds[k])
    return log_odds_above + log_tied_odds[n_remaining]
