"""Frequency tables of scores, as the saddlepoint and importance sampling read them.

Importing this module loads Numba, so callers import it late.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rareindep.base.arrays import Floats, Indices
from rareindep.base.jit import allocating, helper, inlined
from rareindep.statistics.scores import LinearBlock


class ScoreTables(NamedTuple):
    """One frequency table of scores for each stratum, and the strata's numbers of cases.

    An entry is one score of one table. Stratum h has the entries from `starts[h]` up to
    `starts[h + 1]`. An argument called `all_tables` holds several columns: the strata of the first,
    then those of the second, and so on. One called `tables` holds a single column.

    Attributes
    ----------
    scores : shape (n_entries,)
        They rise within each stratum.
    counts : shape (n_entries,)
        The number of rows with each score: integers, or floats after `bin_scores`.
    starts : shape (n_strata + 1,)
        Each stratum's first entry, and at last n_entries.
    log_odds : shape (n_entries,) or (0,)
        Empty if a stratum's rows are equally likely to be its cases. In matched sets with
        covariates they are not. Each row is then an entry of its own, and the null probability of
        a set of cases is exp(sum of their log_odds), with no further normalising constant.
    n_cases : shape (n_strata,)
        Each stratum's n1.
    """

    scores: Floats
    counts: Any
    starts: Indices
    log_odds: Floats
    n_cases: Indices


# `ScoreTables` in a Numba signature. A module that uses it must import the class too.
TABLES_TYPE = "NamedTuple((f8[::1], intp[::1], intp[::1], f8[::1], intp[::1]), ScoreTables)"

# One tail probability of one column.
TAIL = np.dtype(
    [
        ("log", "f8"),  # its logarithm
        ("log_bound", "f8"),  # the logarithm of Chernoff's bound, from the saddlepoint only
        ("error", "f8"),  # its estimated relative error
        ("is_exact", "?"),  # whether it was counted
        ("n_draws", "i8"),  # how many labellings were drawn, by importance sampling only
    ],
    align=True,
)


def score_tables(block: LinearBlock, columns: Indices) -> ScoreTables:
    """Return the tables of these columns, in new arrays that the caller may overwrite."""
    scores, counts, starts, log_odds = block.scores.scored_tables(columns)
    n_cases = block.case_counts(columns).ravel()
    return ScoreTables(scores, counts, starts, log_odds, n_cases)


@allocating
def signed_column(all_tables: ScoreTables, column: int, n_columns: int, sign: float) -> ScoreTables:
    """Return one column's tables with the scores times `sign`, which is 1 or -1.

    A sign of -1 turns the lower tail of the cases' sum into an upper tail. The result is a view of
    `all_tables`, whose entries are changed in place, so a column can be taken only once.
    """
    n_strata = len(all_tables.n_cases) // n_columns
    first_stratum = column * n_strata
    n_cases = all_tables.n_cases[first_stratum : first_stratum + n_strata]

    first_entry = all_tables.starts[first_stratum]
    starts = np.empty(n_strata + 1, np.intp)
    for h in range(n_strata + 1):
        starts[h] = all_tables.starts[first_stratum + h] - first_entry

    entries = slice(first_entry, first_entry + starts[n_strata])
    scores = all_tables.scores[entries]
    counts = all_tables.counts[entries]
    log_odds = all_tables.log_odds[entries]

    if sign < 0:
        for h in range(n_strata):
            stratum = slice(starts[h], starts[h + 1])
            _negate_and_reverse(scores[stratum], counts[stratum], log_odds[stratum])

    return ScoreTables(scores, counts, starts, log_odds, n_cases)


@helper
def _negate_and_reverse(scores: Floats, counts: Indices, log_odds: Floats) -> None:
    """Negate one table's scores in place, and reverse its entries so that the scores rise again."""
    for low in range((len(scores) + 1) // 2):
        high = np.uint64(len(scores) - 1 - low)  # Unsigned, it needs no test for a negative index.
        low_score = scores[low]
        scores[low] = -scores[high]
        scores[high] = -low_score
        counts[low], counts[high] = counts[high], counts[low]
        if len(log_odds):
            log_odds[low], log_odds[high] = log_odds[high], log_odds[low]


@allocating
def bin_scores(tables: ScoreTables, n_bins: int) -> ScoreTables:
    """Return shorter tables with nearly the same distributions, to make Newton's method cheap.

    `n_bins` sets how fine they are: see `_bin_stratum`. Their counts are floats. Rows with odds of
    their own are not merged.
    """
    n_entries = len(tables.scores)
    if len(tables.log_odds):
        n_bins = n_entries

    scores = np.empty(n_entries)
    counts = np.empty(n_entries)
    starts = np.zeros(len(tables.starts), np.intp)
    for h in range(len(tables.n_cases)):
        entries = slice(tables.starts[h], tables.starts[h + 1])
        n_written = _bin_stratum(
            scores=tables.scores[entries],
            counts=tables.counts[entries],
            n1=tables.n_cases[h],
            n_bins=n_bins,
            out_scores=scores[starts[h] :],
            out_counts=counts[starts[h] :],
        )
        starts[h + 1] = starts[h] + n_written

    stop = starts[-1]
    return ScoreTables(scores[:stop], counts[:stop], starts, tables.log_odds, tables.n_cases)


@helper
def _bin_stratum(
    scores: Floats, counts: Indices, n1: int, n_bins: int, out_scores: Floats, out_counts: Floats
) -> int:
    """Write a shorter frequency table into the `out` arrays, and return its number of entries.

    Neighbouring scores are gathered into bins. A bin of several becomes two entries, at its mean
    plus and minus its standard deviation, which keeps its count, mean and variance.

    A bin spans at most 1 / n_bins of the range and has at most 2 / n_bins of the rows. Towards
    either end bins shrink to single scores, so outliers stay as they are. A table of up to
    4 * n_bins entries is only copied.
    """
    n = count_rows(counts)
    # A negative width leaves every score alone in its bin.
    max_width = (scores[-1] - scores[0]) / n_bins if len(scores) > 4 * n_bins else -1.0
    # From bin to bin, the number of rows to the nearer end changes by at most this factor. At that
    # rate n_bins / 2 bins lead from an end to the median.
    growth = (n / 2) ** (2 / n_bins)

    first = 0
    rows_below = 0
    n_written = 0
    while first < len(scores):
        rows_to_end = min(rows_below, (n - rows_below) / growth)
        max_rows = min(2 * n / n_bins, (growth - 1) * rows_to_end)
        # Bins end at the ranks n1 and n - n1, which keeps the least and the largest sum of n1 rows.
        if rows_below < n1:
            max_rows = min(max_rows, n1 - rows_below)
        if rows_below < n - n1:
            max_rows = min(max_rows, n - n1 - rows_below)

        n_entries, rows, offset_sum, offset_squares = _fill_bin(
            scores[first:], counts[first:], int(max_rows), max_width
        )
        if n_entries == 1:
            out_scores[n_written] = scores[first]
            out_counts[n_written] = rows
            n_written += 1
        else:
            mean_offset = offset_sum / rows
            sd = math.sqrt(max(offset_squares / rows - mean_offset * mean_offset, 0.0))
            out_scores[n_written] = scores[first] + mean_offset - sd
            out_scores[n_written + 1] = scores[first] + mean_offset + sd
            out_counts[n_written] = rows / 2
            out_counts[n_written + 1] = rows / 2
            n_written += 2

        first += n_entries
        rows_below += rows
    return n_written


@inlined
def _fill_bin(
    scores: Floats, counts: Indices, max_rows: int, max_width: float
) -> tuple[int, int, float, float]:
    """Put the first entry into a bin, and as many of the next as these limits allow.

    Returns the bin's numbers of entries and of rows, and the sums over its rows of their scores'
    offsets and of the squares of those. Offsets are from the first score, so that no digits cancel.
    """
    rows = counts[0]
    offset_sum = 0.0
    offset_squares = 0.0
    for k in range(1, len(scores)):
        offset = scores[k] - scores[0]
        if rows + counts[k] > max_rows or offset > max_width:
            return k, rows, offset_sum, offset_squares
        rows += counts[k]
        offset_sum += counts[k] * offset
        offset_squares += counts[k] * offset * offset
    return len(scores), rows, offset_sum, offset_squares


@helper
def count_rows(counts: Indices) -> int:
    n = 0
    for k in range(len(counts)):  # A loop over indices vectorises, unlike one over the elements.
        n += counts[k]
    return n
