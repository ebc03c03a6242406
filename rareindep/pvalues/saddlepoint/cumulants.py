"""One stratum's cumulant generating function K, in the two forms that skovgaard.py adds up.

A stratum is a frequency table: `counts[k]` of its rows have the score `scores[k]`, written a_i for
row i. Y_i is 1 if row i is a case, and S = sum of a_i Y_i. To tilt by theta is to multiply each
labelling's probability by exp(theta S) and normalise. The derivatives of K at theta are then the
mean and the variance of S. Compiled.
"""

import math

from rareindep.base.arrays import Floats
from rareindep.base.jit import helper
from rareindep.pvalues.counting.hypergeometric import log_add

# Added to sums that are divided by, as a strong tilt can make all their terms underflow.
_TINY = 1e-300
# Up to here, what `sum_of_log1p` leaves out of its series is below 1e-17 of the sum.
_MOST_FOR_SERIES = 0.05


@helper
def bernoulli_cumulants(
    scores: Floats, counts: Floats, intercept: float, tilt: float, out_variances: Floats
) -> tuple[float, float, float]:
    """Evaluate the joint K of the number of cases and of S, for independent labels.

    Up to a constant it is

        K(alpha, theta) = sum over rows of log(1 + exp(alpha + theta a_i)),

    at alpha = `intercept` and theta = `tilt`. There, row i is a case with probability
    p_i = expit(alpha + theta a_i).

    Returns K, the expected number of cases dK/dalpha = sum of p_i, and the expected sum
    dK/dtheta = sum of p_i a_i. `out_variances[k]` gets the sum of p_i (1 - p_i) over the rows of
    entry k, from which the second derivatives follow.
    """
    # All is written in the odds of the less likely label, which cannot overflow. They have a loop
    # of their own, so that the next calls no function and vectorises.
    lesser_odds = out_variances  # The array holds them until the variances replace them.
    for k in range(len(scores)):
        lesser_odds[k] = math.exp(-abs(intercept + tilt * scores[k]))

    # Each term of K is max(log odds, 0) + log(1 + lesser odds).
    cgf = sum_of_log1p(lesser_odds, counts)
    expected_cases = 0.0
    expected_sum = 0.0
    for k in range(len(scores)):
        log_odds = intercept + tilt * scores[k]
        greater_chance = 1 / (1 + lesser_odds[k])
        lesser_chance = lesser_odds[k] * greater_chance
        cases_in_entry = counts[k] * (greater_chance if log_odds > 0 else lesser_chance)

        cgf += counts[k] * max(log_odds, 0.0)
        expected_cases += cases_in_entry
        expected_sum += cases_in_entry * scores[k]
        out_variances[k] = counts[k] * lesser_chance * greater_chance
    return cgf, expected_cases, expected_sum


@helper
def sum_of_log1p(odds: Floats, counts: Floats) -> float:
    """Compute the sum of counts * log(1 + odds), quickly where the odds are those of a rare label.

    Small odds x take a series, which vectorises. With z = x / (2 + x),

        log(1 + x) = 2 artanh(z) = 2 z (1 + z^2 / 3 + z^4 / 5 + ...).
    """
    total = 0.0
    for k in range(len(odds)):
        z = odds[k] / (2 + odds[k])
        square = z * z
        series = 1 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square * (1 / 9))))
        total += counts[k] * (2 * z * series if odds[k] <= _MOST_FOR_SERIES else 0.0)

    for k in range(len(odds)):
        if odds[k] > _MOST_FOR_SERIES:
            total += counts[k] * math.log1p(odds[k])
    return total


@helper
def exact_cumulants(
    scores: Floats,
    counts: Floats,
    log_odds: Floats,
    n1: int,
    tilt: float,
    out_weights: Floats,
    workspace: Floats,
) -> tuple[float, float, float]:
    """Evaluate the K of S given that exactly n1 rows are cases, and its first two derivatives.

    With o_i the rows' `log_odds`, or 0 if that array is empty, it is up to a constant

        K(theta) = log of the sum, over all sets C of n1 rows, of exp(sum over C of theta a_i + o_i)

    at theta = `tilt`. The sum is the denominator of conditional logistic regression.

    Returns K, and the tilted mean and variance of S. `out_weights[k]` gets a number proportional to
    the sum of exp(theta a_i + o_i) over the rows of entry k. `workspace` needs 3 (n1 + 1) elements.
    """
    largest_exponent = max(tilt * scores[0], tilt * scores[-1])  # taken out against overflow
    for k in range(len(scores)):
        row_log_odds = log_odds[k] if len(log_odds) else 0.0
        out_weights[k] = counts[k] * math.exp(tilt * scores[k] - largest_exponent + row_log_odds)

    if n1 == 1:
        total_weight, mean, sum_of_squares = weighted_moments(scores, out_weights)
        return largest_exponent + math.log(total_weight), mean, sum_of_squares / total_weight

    # Take in one row at a time. Element j is for the sets of j rows among those taken in so far.
    cgfs = workspace
    means = workspace[n1 + 1 :]
    variances = workspace[2 * n1 + 2 :]
    cgfs[0] = 0.0
    means[0] = 0.0
    variances[0] = 0.0

    n_rows = 0
    for k in range(len(scores)):
        row_log_odds = log_odds[k] if len(log_odds) else 0.0
        for _ in range(int(counts[k])):
            n_rows += 1
            if n_rows <= n1:  # Without the new row there is no set of this size.
                cgfs[n_rows] = -math.inf
                means[n_rows] = 0.0
                variances[n_rows] = 0.0

            # A set of j either lacks the new row, or is the new row and a set of j - 1. So S is a
            # mixture of two parts. j falls, so that element j - 1 is still without the new row.
            for j in range(min(n_rows, n1), 0, -1):
                cgf_with_row = cgfs[j - 1] + tilt * scores[k] + row_log_odds
                cgfs[j] = log_add(cgfs[j], cgf_with_row)
                share_with_row = math.exp(cgf_with_row - cgfs[j])

                mean_difference = means[j - 1] + scores[k] - means[j]
                between_parts = (1 - share_with_row) * mean_difference**2
                variances[j] += share_with_row * (variances[j - 1] - variances[j] + between_parts)
                means[j] += share_with_row * mean_difference

    return cgfs[n1], means[n1], variances[n1] + _TINY


@helper
def weighted_moments(scores: Floats, weights: Floats) -> tuple[float, float, float]:
    """Return the total weight, the weighted mean, and the weighted sum of squares about it."""
    total_weight = _TINY
    weighted_sum = 0.0
    for k in range(len(scores)):
        total_weight += weights[k]
        weighted_sum += weights[k] * scores[k]
    mean = weighted_sum / total_weight

    sum_of_squares = _TINY
    for k in range(len(scores)):
        sum_of_squares += weights[k] * (scores[k] - mean) ** 2
    return total_weight, mean, sum_of_squares
