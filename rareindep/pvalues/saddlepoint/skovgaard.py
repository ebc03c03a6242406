"""Skovgaard's double saddlepoint approximation to a permutation tail, and its estimated error.

Compiled. The aim is P(S >= x), where S = sum of a_i Y_i adds up the scores a_i of the cases.

1. The conditional Bernoulli model. Stratum h has n_h rows, of which n1_h are cases. Let its labels
   Y_i be independent, each 1 with probability n1_h / n_h. Given that they add up to n1_h, all sets
   of n1_h rows are equally likely. So the permutation distribution of S is its conditional
   distribution given the strata's numbers of cases.

2. The cumulant generating function. That of those numbers and S is, up to a constant,

       K(alpha, theta) = sum over strata h and their rows i of log(1 + exp(alpha_h + theta a_i)).

   We call theta the tilt and alpha_h an intercept: under the tilted distribution, row i is a case
   with probability p_i = expit(alpha_h + theta a_i). The null has theta = 0 and
   alpha_h = logit(n1_h / n_h).

3. The saddlepoint equations are

       sum over stratum h of p_i = n1_h for each h,        sum over all rows of p_i a_i = x.

   Their solution minimises the convex objective

       F(alpha, theta) = K(alpha, theta) - sum of alpha_h n1_h - theta x.

   The second saddlepoint, which is that of the numbers of cases alone, is the null.

4. The tail. With theta and K'' at the solution, and K''_0 the Hessian in alpha alone at the null,

       w = sign(theta) sqrt(2 (F at the null - F at the solution)),
       u = theta sqrt(det K'' / det K''_0),
       P(S >= x) = 1 - Phi(r), where r = w + log(u / w) / w.

   w and u are Skovgaard's (1987). r is the modified signed root of Barndorff-Nielsen (1986), which
   keeps the tail within (0, 1). No two strata share a row, so det K'' = V times the product of the
   v_h, and det K''_0 is the product of the v_h at the null. Here

       v_h = sum over stratum h of p_i (1 - p_i), the variance of its number of cases,
       c_h = sum over stratum h of p_i (1 - p_i) a_i / v_h, a weighted mean of its scores,
       V = sum over all rows of p_i (1 - p_i) (a_i - c_h)^2, about the variance of S given the n1_h.

5. The continuity correction. If S lies on a lattice of span d, x becomes x - d / 2, and the factor
   theta in u becomes 2 sinh(theta d / 2) / d. Butler (2007) calls this the second correction.

6. The estimated relative error is a heuristic of this package, and not a bound:

       max(|w|, 1) I + (r - w)^2, times exp(-w^2 / 2) if w < 0.

   I is `_smoothing_integral`, which is large where the tilted distribution of S has several peaks.

Some strata are conditioned exactly instead: see `_MAX_SMALL_STRATUM`. Such a stratum has no
intercept and no v_h in the determinants. It adds its `exact_cumulants` to K and to V.

References
----------
Skovgaard (1987), Journal of Applied Probability 24.
Barndorff-Nielsen (1986), Biometrika 73.
Butler (2007), Saddlepoint Approximations with Applications.
"""

import math
from typing import Any

import numpy as np

from rareindep.base.arrays import Floats
from rareindep.base.jit import allocating, helper
from rareindep.pvalues.saddlepoint.cumulants import (
    bernoulli_cumulants,
    exact_cumulants,
    weighted_moments,
)
from rareindep.pvalues.saddlepoint.tables import ScoreTables

# Independent labels miss a share 1 / n of a stratum's variance, which over many strata adds up. So
# where there are several, those of up to this many rows, or of one case, are conditioned exactly.
# So are all whose rows have odds of their own.
_MAX_SMALL_STRATUM = 40
# For a smaller |w|, log(u / w) / w is nearly 0 / 0, and its limit is used. The value is a choice.
_NEAR_MEAN = 0.02
# A larger |r - w| means that the expansion has broken down.
_MAX_CORRECTION = 2.0

# Newton's method stops at these limits, which are choices.
_MAX_EVALUATIONS = 1000
_RELATIVE_TOLERANCE = 1e-13
_MIN_STEP_LENGTH = 1e-30

# The error is judged at the frequencies 3 * 1.5, 4 * 1.5, ..., 66 * 1.5, in units of 1 / sd. They
# lie past the central lobe of a normal characteristic function.
_FREQUENCY_SPACING = 1.5
_FIRST_MULTIPLE = 3
_LAST_MULTIPLE = 66
# A characteristic function below e^-40 adds less than rounding to the error.
_NEGLIGIBLE_LOG_MODULUS = -40.0

# One stratum during Newton's method. If it is conditioned exactly, its `mean_score` and
# `excess_cases` are 0, so that it gets no step, and its `count_variance` serves only the error.
_STRATUM = np.dtype(
    [
        ("is_exact", "?"),  # whether it is conditioned exactly
        ("intercept", "f8"),  # alpha_h
        ("intercept_step", "f8"),  # what a full Newton step subtracts from alpha_h
        ("null_count_variance", "f8"),  # v_h at the null, n1_h (1 - n1_h / n_h)
        ("count_variance", "f8"),  # v_h
        ("mean_score", "f8"),  # c_h
        ("excess_cases", "f8"),  # dF/dalpha_h, the expected number of cases less n1_h
    ],
    align=True,
)


@allocating
def double_saddlepoint(
    tables: ScoreTables, observed_sum: float, span: float
) -> tuple[float, float, float, float]:
    """Approximate P(S >= observed_sum) by 1 - Phi(w + log(u / w) / w), for the cases' sum S.

    The symbols and the numbers of the steps are those of the module's docstring. `observed_sum`
    must lie strictly between the least and the largest possible sum. `span` is that of the lattice
    on which S lies, or 0 if there is none.

    Returns the log of the tail, the log of Chernoff's bound, the tail's estimated relative error,
    and the tilt theta per unit of score. The bound is exp(-max(w, 0)^2 / 2). It is itself an
    approximation unless all strata are conditioned exactly.
    """
    # Steps 1 and 2. Start at the null, in units in which S has mean 0 and variance about 1.
    strata: Any = np.empty(len(tables.n_cases), _STRATUM)
    scores = np.empty(len(tables.scores))
    corrected_sum = observed_sum - span / 2  # the first half of step 5
    x, sd, skewness = _start_at_null(tables, corrected_sum, out_strata=strata, out_scores=scores)
    standardized = ScoreTables(
        scores, tables.counts, tables.starts, tables.log_odds, tables.n_cases
    )
    span /= sd

    # Step 3. Solve the saddlepoint equations.
    max_exact_cases = 0
    for h in range(len(strata)):
        if strata[h].is_exact:
            max_exact_cases = max(max_exact_cases, tables.n_cases[h])
    workspace = np.empty(3 * (max_exact_cases + 1))
    weights = np.empty(len(scores))
    tilt, objective_drop, variance = _solve(standardized, x, strata, weights, workspace)

    # Steps 4 and 5. Form w, u and r.
    w = math.copysign(math.sqrt(2 * max(objective_drop, 0.0)), tilt)
    if abs(w) < _NEAR_MEAN:
        r = w + skewness / 6
    else:
        log_u = _log_abs_u(tilt, span, variance, strata)
        r = w + (log_u - math.log(abs(w))) / w

    # Step 6. Estimate the error. The integral gauges an error in the tilted distribution function,
    # and as a share of the tail that is about |w| times as large.
    error = _smoothing_integral(standardized, strata, weights, math.sqrt(variance), span)
    error *= max(abs(w), 1.0)
    # This term is large where the tilt makes an outlier certain, which hides it from the integral.
    error += (r - w) ** 2
    if w < 0:  # The error so far is a share of the other tail, which is then the smaller.
        error *= math.exp(-w * w / 2)

    r = min(max(r, w - _MAX_CORRECTION), w + _MAX_CORRECTION)
    log_bound = -(max(w, 0.0) ** 2) / 2
    return _log_normal_tail(r), log_bound, error, tilt / sd


@helper
def _start_at_null(
    tables: ScoreTables, observed_sum: float, out_strata: Any, out_scores: Floats
) -> tuple[float, float, float]:
    """Set each `_STRATUM` to the null, and standardise the scores and their observed sum.

    Scores are centred within their strata, and divided by the sd of S under independent labels.
    With a_i centred and p = n1_h / n_h, row i adds p (1 - p) a_i^2 to the variance of S and
    p (1 - p) (1 - 2 p) a_i^3 to its third cumulant. Any fitted odds are ignored in this.

    It also marks the strata that are to be conditioned on exactly.

    Returns the standardised sum, that sd, and the skewness of S.
    """
    scores, counts, starts, log_odds, n_cases = tables

    centred_sum = observed_sum
    variance = 0.0
    third_cumulant = 0.0
    for h in range(len(n_cases)):
        n1 = n_cases[h]
        n = 0.0
        score_sum = 0.0
        for k in range(starts[h], starts[h + 1]):
            n += counts[k]
            score_sum += counts[k] * scores[k]
        p = n1 / n
        mean = score_sum / n
        centred_sum -= n1 * mean

        for k in range(starts[h], starts[h + 1]):
            out_scores[k] = scores[k] - mean
            entry_variance = p * (1 - p) * counts[k] * out_scores[k] ** 2
            variance += entry_variance
            third_cumulant += (1 - 2 * p) * entry_variance * out_scores[k]

        stratum = out_strata[h]
        is_small = len(n_cases) > 1 and (n1 == 1 or n <= _MAX_SMALL_STRATUM)
        stratum.is_exact = is_small or len(log_odds) > 0
        stratum.null_count_variance = n1 * (1 - p)
        stratum.intercept = math.log(p / (1 - p))
        stratum.intercept_step = 0.0

    sd = math.sqrt(variance)
    for k in range(len(out_scores)):
        out_scores[k] /= sd
    return centred_sum / sd, sd, third_cumulant / sd**3


@helper
def _solve(
    tables: ScoreTables, x: float, strata: Any, out_weights: Floats, workspace: Floats
) -> tuple[float, float, float]:
    """Solve the saddlepoint equations for the sum x, by Newton's method on F from the null.

    The Hessian is diagonal but for the tilt's row and column, so the intercepts can be eliminated.
    With e_h = dF/dalpha_h and slope = dF/dtheta - sum of c_h e_h, a full step subtracts

        slope / V from theta,        e_h / v_h - c_h slope / V from alpha_h.

    To first order it lowers F by the decrement, slope^2 / V + sum of e_h^2 / v_h. A step is halved
    until it achieves a quarter of the fall that this predicts for its length.

    Returns theta, F at the null less F at the solution, and V. `strata` and `out_weights` are left
    as `_evaluate` sets them at the solution.
    """
    tilt = 0.0
    tilt_step = 0.0
    step_length = 0.0  # The first pass only evaluates F at the null.
    null_objective = math.inf
    objective = math.inf
    decrement = 0.0
    variance = 1.0

    for _ in range(_MAX_EVALUATIONS):
        trial_tilt = tilt - step_length * tilt_step
        trial_objective, slope, trial_variance = _evaluate(
            tables, x, trial_tilt, step_length, strata, out_weights, workspace
        )

        has_fallen_enough = trial_objective <= objective - step_length * decrement / 4
        if step_length > 0 and not has_fallen_enough:
            # If no step helps, one of length 0 restores the last accepted point, to end there.
            step_length = step_length / 2 if step_length > _MIN_STEP_LENGTH else 0.0
            continue
        is_stuck = step_length == 0 and objective < math.inf

        # Accept the trial point.
        tilt = trial_tilt
        objective = trial_objective
        variance = trial_variance
        if null_objective == math.inf:
            null_objective = objective

        # Move the intercepts there too, and work out the next step.
        tilt_step = slope / variance
        decrement = slope**2 / variance
        for stratum in strata:
            stratum.intercept -= step_length * stratum.intercept_step
            step_at_fixed_tilt = stratum.excess_cases / stratum.count_variance
            stratum.intercept_step = step_at_fixed_tilt - stratum.mean_score * tilt_step
            decrement += stratum.excess_cases**2 / stratum.count_variance

        if is_stuck or decrement < _RELATIVE_TOLERANCE * (1 + abs(objective)):
            break
        step_length = 1.0

    return tilt, null_objective - objective, variance


@helper
def _evaluate(
    tables: ScoreTables,
    x: float,
    tilt: float,
    step_length: float,
    strata: Any,
    out_weights: Floats,
    workspace: Floats,
) -> tuple[float, float, float]:
    """Evaluate the objective F = K - sum of alpha_h n1_h - theta x at a trial point.

    There theta is `tilt`, and each alpha_h has made `step_length` times its Newton step.

    Returns F, and its slope and curvature in theta with the intercepts eliminated. These are
    dF/dtheta - sum of c_h dF/dalpha_h, and V. Each `_STRATUM` gets its v_h, c_h and dF/dalpha_h.
    `out_weights` gets each entry's weight from `bernoulli_cumulants` or `exact_cumulants`.
    """
    objective = 0.0
    slope = 0.0
    variance = 0.0
    for h in range(len(strata)):
        stratum = strata[h]
        n1 = tables.n_cases[h]
        entries = slice(tables.starts[h], tables.starts[h + 1])
        scores = tables.scores[entries]
        counts = tables.counts[entries]
        weights = out_weights[entries]

        if stratum.is_exact:
            stratum_objective, expected_sum, stratum_variance = exact_cumulants(
                scores, counts, tables.log_odds[entries], n1, tilt, weights, workspace
            )
            # For `_smoothing_integral`, a single case is exactly one draw.
            stratum.count_variance = 1.0 if n1 == 1 else stratum.null_count_variance
            stratum.mean_score = 0.0
            stratum.excess_cases = 0.0
        else:
            intercept = stratum.intercept - step_length * stratum.intercept_step
            cgf, expected_cases, expected_sum = bernoulli_cumulants(
                scores, counts, intercept, tilt, weights
            )
            stratum_objective = cgf - intercept * n1
            count_variance, mean_score, stratum_variance = weighted_moments(scores, weights)
            stratum.count_variance = count_variance
            stratum.mean_score = mean_score
            stratum.excess_cases = expected_cases - n1

        objective += stratum_objective
        slope += expected_sum - stratum.mean_score * stratum.excess_cases
        variance += stratum_variance

    return objective - tilt * x, slope - x, variance


@helper
def _log_abs_u(tilt: float, span: float, variance: float, strata: Any) -> float:
    """Return log |u| for Skovgaard's u, from the solution's theta, V and `_STRATUM`s.

        u = (2 / d) sinh(theta d / 2) sqrt(V * product of v_h / (v_h at the null))

    d is the lattice's `span`. Without a lattice it is 0, and the first factors are their limit,
    theta. The product leaves out the strata that are conditioned exactly.
    """
    half_step = abs(tilt) * span / 2
    if half_step:
        # This is 2 sinh(y) = (1 - exp(-2 y)) exp(y), whose logarithm cannot overflow.
        log_u = math.log(-math.expm1(-2 * half_step) / span) + half_step
    else:
        log_u = math.log(abs(tilt))

    log_u += math.log(variance) / 2
    for stratum in strata:
        if not stratum.is_exact:
            log_u += math.log(stratum.count_variance / stratum.null_count_variance) / 2
    return log_u


@helper
def _log_normal_tail(x: float) -> float:
    """Return log(1 - Phi(x))."""
    if x < 35:
        return math.log(math.erfc(x / math.sqrt(2)) / 2)

    # erfc is about to underflow, so use the series phi(x) / x (1 - 1 / x^2 + 3 / x^4 - 15 / x^6).
    inverse_square = 1 / (x * x)
    series = 1 - inverse_square * (1 - 3 * inverse_square * (1 - 5 * inverse_square))
    return math.log(series / (x * math.sqrt(2 * math.pi))) - x * x / 2


@allocating
def _smoothing_integral(
    tables: ScoreTables, strata: Any, weights: Floats, sd: float, span: float
) -> float:
    """Measure how far the tilted distribution of the cases' sum S is from a smooth one.

    Esseen's smoothing inequality bounds the distance between two distribution functions through
    the integral of |difference of their characteristic functions| / t. A smooth distribution's is
    about 0 past its central lobe, whereas outliers or clusters leave mass there. So this returns

        I = sum over t = 4.5, 6, ..., 99 of 2 |f(t)| / t * (1 + (10 / t)^2),

    where f is the characteristic function of S / `sd` under the tilt. The last factor is a choice:
    mass just past the lobe comes from a heavy tail, which harms more than a fine ripple.

    For f, stratum h counts as v_h independent draws of a score, with probabilities in proportion
    to the entries' `weights`. If f_h is the characteristic function of one draw, |f| is then the
    product of |f_h|^v_h. On a lattice of this `span`, t stops at half the period of f, since the
    continuity correction covers the rest.
    """
    n_frequencies = _LAST_MULTIPLE
    if n_frequencies * _FREQUENCY_SPACING * span > math.pi * sd:
        n_frequencies = int(math.pi * sd / (_FREQUENCY_SPACING * span))

    log_moduli = np.zeros(n_frequencies + 1)  # log |f| at each multiple of the spacing
    squared_moduli = np.empty(n_frequencies + 1)  # |f_h|^2 of one stratum

    # Entry k's term of f_h is the complex number real[k] + i imaginary[k]. From one frequency to
    # the next it turns by a fixed angle, so each entry needs only one sine and one cosine.
    cosines = np.empty(len(weights))
    sines = np.empty(len(weights))
    real = np.empty(len(weights))
    imaginary = np.empty(len(weights))

    for h in range(len(strata)):
        n_draws = strata[h].count_variance
        entries = slice(tables.starts[h], tables.starts[h + 1])
        scores = tables.scores[entries]
        stratum_weights = weights[entries]

        total_weight, mean, _ = weighted_moments(scores, stratum_weights)
        for k in range(len(scores)):
            # The limits keep the angle bounded where the tilt has left next to no variance.
            angle = _FREQUENCY_SPACING * min(max((scores[k] - mean) / sd, -1e6), 1e6)
            cosines[k] = math.cos(angle)
            sines[k] = math.sin(angle)
            real[k] = stratum_weights[k] / total_weight
            imaginary[k] = 0.0

        for multiple in range(1, n_frequencies + 1):
            real_sum = 0.0
            imaginary_sum = 0.0
            for k in range(len(scores)):
                turned_real = real[k] * cosines[k] - imaginary[k] * sines[k]
                turned_imaginary = real[k] * sines[k] + imaginary[k] * cosines[k]
                real[k] = turned_real
                imaginary[k] = turned_imaginary
                real_sum += turned_real
                imaginary_sum += turned_imaginary
            squared_moduli[multiple] = min(real_sum * real_sum + imaginary_sum * imaginary_sum, 1.0)

        # Logarithms are slow, so they are skipped where |f_h|^v_h or the product is negligible.
        for multiple in range(_FIRST_MULTIPLE, n_frequencies + 1):
            if n_draws / 2 * (squared_moduli[multiple] - 1) < _NEGLIGIBLE_LOG_MODULUS:
                log_moduli[multiple] = -math.inf
            elif log_moduli[multiple] > _NEGLIGIBLE_LOG_MODULUS:
                log_moduli[multiple] += n_draws / 2 * math.log(squared_moduli[multiple])

    integral = 0.0
    for multiple in range(_FIRST_MULTIPLE, n_frequencies + 1):
        if log_moduli[multiple] > _NEGLIGIBLE_LOG_MODULUS:
            frequency = multiple * _FREQUENCY_SPACING
            modulus = math.exp(log_moduli[multiple])
            integral += 2 * modulus / frequency * (1 + (10 / frequency) ** 2)
    return integral
