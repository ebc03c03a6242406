"""dcov and ipcov as polynomials in the labels, which extends them to several classes and to strata.

In one stratum, T is the sum of c[k, l] d(i, j) over all ordered pairs of rows, where k and l are
the classes of the rows i and j. The matrix c is the *contrast*.

Across strata, the statistic is minus the sum of r_i r_j d(i, j), where r is a row's label less its
probability of being a case, with the terms of single rows taken out so that its null mean is 0. In
one stratum that is a multiple of the paper's T. Cases of different strata reinforce each other, so
a matched set with one case counts as well.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rareindep.base.arrays import Floats, Indices
from rareindep.base.subsets import split_by_class
from rareindep.base.workers import Workers
from rareindep.design.strata import Strata
from rareindep.pairwise.distance_sums import DistanceSums
from rareindep.pairwise.weighted import block_sums, weighted_sums
from rareindep.statistics.landmarks import Landmarks
from rareindep.statistics.permutation_tests import QuadraticForm

# The rounding error of a sum over pairs, relative to the size of its terms, with room to spare.
ROUNDING = 2.0**-40


def evaluate(
    form: QuadraticForm, draws: Indices, class_sizes: Sequence[int]
) -> tuple[Floats, Floats]:
    """Compute the form and its rounding error for each row of `draws`, which lists the cases."""
    distances = form.distances
    assert distances is not None and form.pair_weights is not None
    classes = split_by_class(draws, class_sizes)
    within = [distances.within_sums(cases) for cases in classes]

    terms = [np.full(len(draws), form.constant)]
    for k, cases in enumerate(classes):
        terms.append(form.linear[k] * form.row_terms[cases].sum(axis=1))
        terms.append(form.pair_weights[k, k] * within[k])
    for j, k in itertools.combinations(range(len(classes)), 2):
        within_both = distances.within_sums(np.hstack([classes[j], classes[k]]))
        terms.append(form.pair_weights[j, k] * (within_both - within[j] - within[k]))

    statistics = np.sum(terms, axis=0) + 0.0  # Adding 0 turns a negative zero into a plain one.
    return statistics, ROUNDING * np.abs(terms).sum(axis=0)


def square_weight(n: int, n1: int) -> float:
    """Give the W for which one feature's T_dcov is W sum g (c - v)^2, plus a constant.

    The sum is over the gaps between values, of width g with c cases beyond, and v does not depend
    on the labels. W is minus twice the weight that `form_of_contrast` gives to a pair of cases.
    """
    n0 = n - n1
    return 4 * (n - 1) * (n - 2) / (n1 * (n1 - 1) * n0 * (n0 - 1))


# One stratum, with any number of classes.


def energy_contrast(class_counts: Floats, equal_variances: bool = False) -> Floats:
    """Make the contrast of the sum of each rare class's T against the controls, who are class 0.

    For two classes, its entries are the coefficients of `energy.energy_statistic`. With
    `equal_variances`, class k's T has the weight 1 / (1 / n_k + 1 / n0).
    """
    n0 = class_counts[0]
    sizes = class_counts[1:]
    weights = 1 / (1 / sizes + 1 / n0) if equal_variances else np.ones(len(sizes))

    within_weights = np.append(weights.sum(), weights)  # The controls are in every class's T.
    contrast = np.diag(-2 * within_weights / (class_counts * (class_counts - 1)))
    contrast[0, 1:] = contrast[1:, 0] = 2 * weights / (n0 * sizes)
    return contrast


def sum_over_pairs(by_classes: Floats, class_counts: Floats) -> float:
    """Add up `by_classes[k, l]` over all ordered pairs of different rows, of classes k and l."""
    n_pairs = np.outer(class_counts, class_counts) - np.diag(class_counts)
    return float((n_pairs * by_classes).sum())


def form_of_contrast(distances: DistanceSums, contrast: Floats) -> QuadraticForm:
    """Write the sum of contrast times d so that it needs only the cases' own pairs and row sums.

    First every pair is given the weight of two controls. Each case's row sum then corrects its
    pairs to the weight of a case and a control, and the pairs of two cases are corrected once more.
    """
    of_controls = contrast[0, 0]
    pair_weights = contrast[1:, 1:] - contrast[1:, :1] - contrast[:1, 1:] + of_controls
    return QuadraticForm(
        row_terms=distances.row_sums,
        linear=2 * (contrast[0, 1:] - of_controls),
        quadratic=np.zeros(pair_weights.shape),
        constant=of_controls * distances.total,
        pair_weights=pair_weights,
        distances=distances,
    )


def least_norms_of_classes(
    threshold: float, contrast: Floats, class_counts: Floats
) -> list[tuple[Floats | Indices, float]]:
    """Give each rare class's size, and a length that its sum of centred rows may have to reach.

    Take d as a squared distance. A class's T is at most 4 times the squared distance between its
    mean and the controls'. If each class's sum of n_k centred rows is shorter than r sqrt(n_k),
    that distance is below r (1 / sqrt(n_k) + sum of sqrt(n_l) / n0). So the statistic cannot reach
    `threshold` unless some class's sum is longer, for the r at which those bounds add up to it.
    """
    n0 = class_counts[0]
    sizes = class_counts[1:]
    weights = contrast[0, 1:] * n0 * sizes / 2

    bound_at_one = 4 * weights @ (sizes**-0.5 + np.sqrt(sizes).sum() / n0) ** 2
    r_squared = max(threshold, 0) / bound_at_one
    return [(np.array([size]), math.sqrt(r_squared * size)) for size in sizes]


# Several strata, with one rare class.


class ExpectedSums(NamedTuple):
    """Each row's sum of d to other rows, each times its probability of being a case.

    `to_all` is over all rows, and `to_stratum` over those of the row's own stratum.
    """

    to_all: Floats
    to_stratum: Floats


def expected_sums(distances: DistanceSums, strata: Strata, workers: Workers) -> ExpectedSums:
    """Make the pass over all pairs, and those within each stratum, with the rows' probabilities."""
    table = distances.pair_table(stored=False)
    without_progress = Workers(workers.threads)

    to_stratum = np.empty(distances.n)
    for rows in strata.rows_by_size():
        of_strata = table._replace(rows=table.rows[rows])
        to_stratum[rows] = block_sums(of_strata, strata.probabilities[rows], without_progress)
    return ExpectedSums(weighted_sums(table, strata.probabilities, workers), to_stratum)


def form_across_strata(
    distances: DistanceSums, strata: Strata, expected: ExpectedSums
) -> QuadraticForm:
    """Write the statistic as a constant, plus a term for each case, less the sum of d among cases.

    A case's term is twice its expected sum of d to the cases of other strata, plus 2 (n1 - 1) /
    (n - 2) times its sum of d to its own stratum, as in the paper's T. The constant makes the mean
    over permutations 0.
    """
    n = strata.sizes.astype(float)
    n1 = strata.n_cases
    to_other_strata = expected.to_all - expected.to_stratum

    # The factor n / n1 turns an expected sum back into a plain one.
    within_weights = 2 * (n1 - 1) / np.maximum(n - 2, 1) * n / n1
    row_terms = 2 * to_other_strata + within_weights[strata.of_row] * expected.to_stratum

    mean_among_cases = strata.probabilities @ to_other_strata
    mean_among_cases += _mean_within_strata(distances, strata, expected).sum()
    return QuadraticForm(
        row_terms=row_terms,
        linear=np.ones(1),
        quadratic=np.zeros((1, 1)),
        constant=float(mean_among_cases - strata.probabilities @ row_terms),
        pair_weights=-np.ones((1, 1)),
        distances=distances,
    )


def _mean_within_strata(distances: DistanceSums, strata: Strata, expected: ExpectedSums) -> Floats:
    """Compute the mean, over permutations, of the sum of d among each stratum's own cases."""
    n = strata.sizes.astype(float)
    n1 = strata.n_cases
    means = (n1 - 1) * n / (n - 1) * strata.case_means(expected.to_stratum)
    if strata.log_odds is None:
        return means

    # Where rows differ in their odds, E y'Dy = trace(D Cov y) + p'Dp for the labels y of a set.
    for h in np.flatnonzero(n1 > 1):
        rows = strata.sorted_rows[strata.starts[h] :][: strata.sizes[h]]
        matched_set = strata.take(rows, np.arange(n1[h]))
        d = distances.matrix(rows)
        p = matched_set.probabilities
        means[h] = np.trace(matched_set.label_covariances(d)) + p @ d @ p
    return means


def effect_across_strata(strata: Strata) -> float:
    """Compute the mean of `form_across_strata` if every stratum has the same difference, of T = 1.

    Within a stratum the form is T over half its `square_weight`. Each pair of different strata adds
    the product of their weights n0 n1 / n.
    """
    n = strata.sizes.astype(float)
    n1 = strata.n_cases
    n0 = strata.n_controls
    within = n1 * (n1 - 1.0) * n0 * (n0 - 1.0) / (2 * (n - 1) * np.maximum(n - 2, 1))

    weights = strata.weights
    between = (weights.sum() ** 2 - weights @ weights) / 2
    return float(within.sum() + between)


def equivalent_counts(strata: Strata, landmarks: Landmarks) -> Floats:
    """Give the n0 and n1 of the unstratified test whose null distribution has about this shape."""
    n = float(landmarks.weights.sum())
    n1 = max(strata.minority_share * n, 2.0)
    return np.array([max(n - n1, 2.0), n1])


def least_norm_across_strata(
    threshold: float, form: QuadraticForm, strata: Strata, expected: ExpectedSums
) -> float:
    """Find how long the cases' sum of centred rows must be for the form to reach `threshold`.

    With d taken as a squared distance, minus the sum of r_i r_j d(i, j) is twice the squared length
    of that sum. The form is that less a term for each case, which is at least its stratum's least.
    """
    taken_out = (2 * expected.to_all - form.row_terms)[strata.sorted_rows]
    least_taken_out = float(strata.n_cases @ np.minimum.reduceat(taken_out, strata.starts))
    least_taken_out -= float(strata.probabilities @ expected.to_all)
    return math.sqrt(max(threshold - form.constant + least_taken_out, 0) / 2)
