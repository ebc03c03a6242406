"""The confidence interval of a first-order T, which is about a difference of two sample means.

The terms of those means are the *placements*: a case's mean kernel against the controls, and a
control's against the cases. Their variances give Welch's variance for pearson, and DeLong's for
kendall. *Pseudo-observations* are imaginary placements at the low and the high end of the range,
which stand for rare values that the sample may have missed.
"""

from typing import NamedTuple

import numpy as np
import scipy

from rareindep.base.arrays import Floats, Number
from rareindep.design.strata import Margins
from rareindep.statistics.frequency_tables import CaseValues
from rareindep.statistics.frequency_tables.scoring import CaseScores, OneSidedSums, Scores

# The skewness of the cases' mean that earns a note. The lognormal law has 0.87 with 50 cases.
_LARGE_SKEWNESS = 0.6
# With so many cases, their own variance counts as much as the null variance does. It is a choice.
_NULL_WEIGHT = 50


class SampleMean(NamedTuple):
    """One class's part in T: the mean of `n` placements of this `variance` (with divisor n).

    Its pseudo-observations lie `low` and `high` from that mean.
    """

    n: Number
    variance: Number
    low: Number
    high: Number

    @property
    def degrees(self) -> Number:
        """The degrees of freedom of the variance."""
        return np.maximum(self.n - 1, 1)

    @property
    def squared_error(self) -> Number:
        """The squared standard error of the mean."""
        return self.variance / self.degrees


class FirstOrderVariance(NamedTuple):
    """What the interval of a first-order T is computed from, with a number for each column.

    T cannot exceed `limit` in size, unless that is 0, which means no limit. `null_variance` is T's
    variance under the null hypothesis for ranks with few ties, and 0 for all other scores.

    All of these are for T divided by `unit`. That is 1 unless the data are so large or so small
    that their squares would leave the range of floats.
    """

    estimate: Number
    limit: float
    cases: SampleMean
    controls: SampleMean
    null_variance: Number = 0.0
    unit: Number = 1.0

    def interval(self, level: float) -> tuple[Number, Number]:
        """Compute the interval that covers both Welch's and the one with pseudo-observations.

        Ranks with few ties have no rare values to miss, and get an interval like Wilson's instead.
        """
        z = scipy.special.ndtri((1 + level) / 2)
        half_width = welch_half_width(self.cases, self.controls, level)

        low, high = interval_with_pseudo_observations(self, z)
        if self.limit:
            # In two small classes, the pseudo-observations pull a large T too far towards 0.
            least, most = widest_interval(self, z)
            low = np.where(self.estimate > 0, np.maximum(low, least), low)
            high = np.where(self.estimate < 0, np.minimum(high, most), high)

        low = np.minimum(self.estimate - half_width, low)
        high = np.maximum(self.estimate + half_width, high)

        is_untied_rank = np.greater(self.null_variance, 0)
        if np.any(is_untied_rank):
            wilson_low, wilson_high = wilson_interval(self, half_width, z)
            low = np.where(is_untied_rank, wilson_low, low)
            high = np.where(is_untied_rank, wilson_high, high)

        limit = self.limit or np.inf
        return np.maximum(low, -limit) * self.unit, np.minimum(high, limit) * self.unit


def welch_half_width(cases: SampleMean, controls: SampleMean, level: float) -> Number:
    """Compute T's standard error times Student's quantile at Welch's degrees of freedom."""
    variance = cases.squared_error + controls.squared_error
    divisor = np.where(variance > 0, variance, 1)

    inverse_degrees = (cases.squared_error / divisor) ** 2 / cases.degrees
    inverse_degrees += (controls.squared_error / divisor) ** 2 / controls.degrees
    degrees = 1 / np.maximum(inverse_degrees, 1e-9)

    return scipy.special.stdtrit(degrees, (1 + level) / 2) * np.sqrt(variance)


def interval_with_pseudo_observations(
    sample: FirstOrderVariance, z: float
) -> tuple[Number, Number]:
    """Compute the normal interval after adding z^2 / 2 observations at each end of each class.

    For a yes/no feature that is about as common in both classes, that is close to Agresti and
    Coull's interval. Both classes' shifts are added, as a control's ends have their signs changed.
    """
    n_added = z**2 / 2
    centre = sample.estimate
    variance = 0.0
    for mean in (sample.cases, sample.controls):
        n = mean.n + 2 * n_added
        shift = n_added * (mean.low + mean.high) / n
        mean_square = (mean.n * mean.variance + n_added * (mean.low**2 + mean.high**2)) / n
        centre = centre + shift
        variance = variance + (mean_square - shift**2) / n

    half_width = z * np.sqrt(variance)
    return centre - half_width, centre + half_width


def wilson_interval(
    sample: FirstOrderVariance, welch_width: Number, z: float
) -> tuple[Number, Number]:
    """Find all t with (T - t)^2 <= c (1 - t^2), for a T between -1 and 1.

    As in Wilson's interval for a proportion, the variance is taken to vanish at the ends of the
    scale. Few cases say little about the factor c, so its estimate is shrunk towards its value
    under the null hypothesis. It is never less than Welch's half-width implies.
    """
    estimate = np.clip(sample.estimate, -1, 1)
    n = np.minimum(sample.cases.n, sample.controls.n)
    variance = sample.cases.squared_error + sample.controls.squared_error

    taper = np.maximum(1 - estimate**2, 1 / n)
    weight = n / (n + _NULL_WEIGHT)
    shrunk = z**2 * (weight * variance / taper + (1 - weight) * sample.null_variance)
    c = np.maximum(welch_width**2 / taper, shrunk)
    return _wilson_ends(estimate, c)


def widest_interval(sample: FirstOrderVariance, z: float) -> tuple[Number, Number]:
    """Compute Wilson's interval for the largest variance that a T within its `limit` can have.

    With n rows in the smaller class, T is an average of means of n disjoint pairs of a case and a
    control. So if the population's T is t, the variance is at most (limit^2 - t^2) / n, whatever
    the ties and the spreads.
    """
    n = np.minimum(sample.cases.n, sample.controls.n)
    limit = sample.limit

    low, high = _wilson_ends(np.clip(sample.estimate / limit, -1, 1), c=z**2 / n)
    return low * limit, high * limit


def _wilson_ends(estimate: Number, c: Number) -> tuple[Number, Number]:
    """Solve (estimate - t)^2 = c (1 - t^2), which is a quadratic in t."""
    root = np.sqrt(c * (c + 1 - estimate**2))
    low = (estimate - root) / (1 + c)
    high = (estimate + root) / (1 + c)
    return np.minimum(low, estimate), np.maximum(high, estimate)


class Placements(NamedTuple):
    """The placements behind each column's T.

    Attributes
    ----------
    of_cases : shape (n_columns, n1)
        Each case's mean kernel against the controls of its stratum, stratum after stratum.
    control_variances : shape (n_columns, n_strata)
        The variance of the controls' placements.
    case_ends, control_ends
        How far from T each class's low and high pseudo-observations lie.
    """

    of_cases: Floats
    control_variances: Floats
    case_ends: tuple[Number, Number]
    control_ends: tuple[Number, Number]


def sample_means(
    estimate: Floats, placements: Placements, cases: CaseValues, margins: Margins, shares: Floats
) -> tuple[SampleMean, SampleMean]:
    """Reduce the placements of all strata to one sample mean for the cases and one for controls.

    T is the mean of the strata's own T with the weights `shares`, so a case of stratum h has the
    weight shares[h] / n1[h]. A class's effective size is 1 over the sum of its squared weights.
    """
    n1 = margins.n_cases
    n0 = margins.n_controls

    effective_n1 = 1 / (shares**2 / n1).sum(-1)
    squared_weights = cases.by_case((shares / n1) ** 2)
    squared_deviations = (placements.of_cases - estimate[:, None]) ** 2 * cases.frequencies
    case_variance = np.vecdot(squared_deviations, squared_weights) * effective_n1

    # Cases of different strata also differ by their controls' noise. That part of the controls'
    # variance is in the cases' already, and the factor in brackets takes it out here.
    effective_n0 = 1 / (shares**2 / n0).sum(-1)
    stratum_weights = shares**2 * (1 - (1 - shares) / n1) / np.maximum(n0 - 1, 1)
    control_variance = np.vecdot(placements.control_variances, stratum_weights)
    control_variance *= np.maximum(effective_n0 - 1, 1)

    case_low, case_high = placements.case_ends
    control_low, control_high = placements.control_ends
    return (
        SampleMean(effective_n1, case_variance, case_low, case_high),
        SampleMean(effective_n0, control_variance, control_low, control_high),
    )


def rank_placements(
    scores: Scores,
    case_scores: CaseScores,
    centred_sums: Floats,
    margins: Margins,
    estimate: Floats,
) -> Placements:
    """Collect kendall's placements, which are mean signs, and were found with the cases' ranks.

    The pseudo-observations have the lowest and the highest mean sign that any row has.
    `centred_sums`, of shape (n_columns, n_strata), are the cases' sums less their null means.
    """
    assert case_scores.mean_signs is not None and case_scores.control_mean_squares is not None
    to_effect = scores.to_effect
    stratum_estimates = _stratum_estimates(centred_sums, margins, to_effect)
    control_variances = np.maximum(case_scores.control_mean_squares - stratum_estimates**2, 0)

    lowest = (scores.summary["least"] * to_effect).min(axis=1)
    highest = (scores.summary["most"] * to_effect).max(axis=1)
    is_constant = lowest == highest
    lowest = np.where(is_constant, -1, lowest)
    highest = np.where(is_constant, 1, highest)

    # A high control lowers T, so the controls' ends are mirrored.
    case_ends = lowest - estimate, highest - estimate
    control_ends = -highest - estimate, -lowest - estimate
    return Placements(case_scores.mean_signs, control_variances, case_ends, control_ends)


def score_placements(
    scores: Scores,
    cases: CaseValues,
    case_scores: CaseScores,
    centred_sums: Floats,
    margins: Margins,
    estimate: Floats,
    limit: float,
) -> Placements:
    """Compute the placements for a difference of mean scores, as pearson's is.

    A case's placement is its score less the mean score of its stratum's controls. `centred_sums`,
    of shape (n_columns, n_strata), are the cases' sums less their null means. If T has a `limit`,
    the pseudo-observations lie there, and else at the `typical_ends` of all rows' deviations.
    """
    to_effect = scores.to_effect
    stratum_estimates = _stratum_estimates(centred_sums, margins, to_effect)

    # Each class is centred on its own mean, so that the cases' shift is not taken for a tail.
    case_deviations = case_scores.scores - cases.by_case(case_scores.sums / margins.n_cases)
    of_cases = case_deviations * cases.by_case(to_effect) + cases.by_case(stratum_estimates)
    control_means = scores.summary["mean"] - centred_sums / margins.n_controls
    of_controls = scores.control_sums(cases, case_scores, control_means)
    control_variances = of_controls.squares / margins.n_controls * to_effect**2

    if limit:
        ends = -limit - estimate, limit - estimate
        return Placements(of_cases, control_variances, ends, ends)

    case_sums = one_sided_sums(of_cases - estimate[:, None], cases.frequencies)
    pooled_sums = OneSidedSums(
        positive=(of_controls.positive * to_effect).sum(axis=1) + case_sums.positive,
        positive_squares=(of_controls.positive_squares * to_effect**2).sum(axis=1)
        + case_sums.positive_squares,
        squares=(of_controls.squares * to_effect**2).sum(axis=1) + case_sums.squares,
    )
    low, high = typical_ends(pooled_sums)

    # A skewed feature that is larger in the cases is mostly wider there too, by as much as their
    # values have moved away from its short end. So the cases' pseudo-observations move outwards.
    is_skewed = scores.is_untied & (np.maximum(high, -low) > 2 * np.minimum(high, -low))
    relative_shift = np.where(high > -low, estimate / -low, -estimate / high)
    stretch = np.where(is_skewed, 1 + np.maximum(relative_shift, 0), 1)
    return Placements(of_cases, control_variances, (low * stretch, high * stretch), (-high, -low))


def _stratum_estimates(centred_sums: Floats, margins: Margins, to_effect: Floats) -> Floats:
    """Compute each stratum's own T. That of an uninformative stratum is 0."""
    weights = np.where(margins.weights > 0, margins.weights, 1)
    return centred_sums / weights * to_effect


def one_sided_sums(deviations: Floats, frequencies: Number = 1) -> OneSidedSums:
    """Add up the deviations along the last axis, in the three ways that `typical_ends` needs."""
    positive = np.maximum(deviations, 0)
    return OneSidedSums(
        positive=(positive * frequencies).sum(-1),
        positive_squares=(positive * positive * frequencies).sum(-1),
        squares=(deviations * deviations * frequencies).sum(-1),
    )


def typical_ends(sums: OneSidedSums) -> tuple[Number, Number]:
    """Find how far below and above the mean the values lie that make up the variance.

    Each end is the mean deviation on its side, weighted by the deviations' sizes: the sum of their
    squares over their sum. Deviations add up to 0, so both sides have the same sum. For a yes/no
    feature the ends are its two values.
    """
    total = np.where(sums.positive > 0, sums.positive, 1.0)
    return (sums.positive_squares - sums.squares) / total, sums.positive_squares / total


def has_skewed_mean(deviations: Floats, frequencies: Number = 1) -> Number:
    """Tell whether a few of these deviations, along the last axis, decide their mean.

    The mean's skewness is the sum of cubes over the sum of squares to the power 3/2. Fewer than ten
    values cannot show it, and with only two distinct values the pseudo-observations deal with it.
    """
    squares = deviations * deviations * frequencies
    cubes = np.abs(np.vecdot(squares, deviations))
    is_skewed = cubes > _LARGE_SKEWNESS * squares.sum(-1) ** 1.5

    is_present = np.broadcast_to(frequencies > 0, deviations.shape)
    least = deviations.min(-1, keepdims=True, where=is_present, initial=np.inf)
    most = deviations.max(-1, keepdims=True, where=is_present, initial=-np.inf)
    is_two_valued = ((deviations == least) | (deviations == most)).all(-1, where=is_present)

    return is_skewed & ~is_two_valued & (is_present.sum(-1) >= 10)
