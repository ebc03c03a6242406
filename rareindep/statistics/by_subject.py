"""A first-order statistic whose rows belong to subjects.

T stays that of the rows. Its test and its interval take the subjects as the independent units, in
the way that `design/subjects.py` describes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rareindep.base.arrays import Floats, Indices, Number
from rareindep.design.subjects import Subjects
from rareindep.statistics.frequency_tables import case_values, tabulate
from rareindep.statistics.frequency_tables.scoring import score_columns
from rareindep.statistics.intervals.first_order import (
    FirstOrderVariance,
    SampleMean,
    one_sided_sums,
    typical_ends,
)
from rareindep.statistics.permutation_tests import PooledSample
from rareindep.statistics.scores import LinearBlock, linear_block

# The controls' part of the variance is in the subjects' contributions, so this one adds nothing.
_NO_CONTROLS = SampleMean(n=1e18, variance=0.0, low=0.0, high=0.0)


class PooledSubjects(PooledSample):
    """The pooled scores of the rows, with the code of each row's subject."""

    def __init__(self, by_rows: PooledSample, codes: Indices) -> None:
        self.strata = by_rows.strata
        self._by_rows = by_rows
        self._codes = codes

    def tests(self, classes: Sequence[Indices]) -> "SubjectBlock":
        of_rows = self._by_rows.tests(classes)
        assert isinstance(of_rows, LinearBlock)
        return subject_block(of_rows, Subjects(self._codes, of_rows.strata, classes[0]))


@dataclass(eq=False, repr=False, kw_only=True)
class SubjectBlock(LinearBlock):
    """The linear statistics of the one or two values that stand for each subject.

    Attributes
    ----------
    of_rows
        The same columns' statistics if the rows were independent.
    subject_scores : shape (n, n_columns, 1)
        The rows' centred scores, as `Subjects` takes them.
    null_sd : shape (n_columns,)
        The null standard deviation of the rows' centred sum, allowing for the subjects.
    """

    of_rows: LinearBlock
    subjects: Subjects
    subject_scores: Floats
    null_sd: Floats

    def sampling_variance(self) -> FirstOrderVariance:
        """Estimate T's variance by a sandwich: from the squares of the subjects' contributions."""
        of_rows = self.of_rows
        unit = of_rows.interval_unit
        estimate = self.estimate / unit
        to_estimate = of_rows.to_estimate / unit

        count = self.subjects.effective_count
        deviations = self.subjects.deviations(self.subject_scores)[:, :, 0]
        variance = (deviations**2).sum(axis=0) * to_estimate**2

        # An unseen subject's mean score lies less far out than a single row's score does.
        narrowing = self.subjects.sd_of_subject_mean(self.subject_scores)
        to_effect = to_estimate * of_rows.strata.weights.sum() * narrowing
        low, high = typical_ends(
            one_sided_sums(self.subject_scores[:, :, 0].T * to_effect[:, None])
        )

        cases = SampleMean(
            n=count,
            variance=variance * max(count - 1, 1),
            low=low - estimate,
            high=high - estimate,
        )
        null_variance = (self.null_sd * to_estimate) ** 2 * of_rows.has_untied_ranks
        return FirstOrderVariance(estimate, of_rows.limit, cases, _NO_CONTROLS, null_variance, unit)

    @property
    def is_skewed(self) -> Number:
        return self.of_rows.is_skewed


def subject_block(of_rows: LinearBlock, subjects: Subjects) -> SubjectBlock:
    """Turn the statistics of the rows into tests that permute whole subjects."""
    # 1. Reduce each subject to values that can be permuted like independent rows.
    row_scores = of_rows.row_scores()[:, :, None]
    units = subjects.as_independent_units(row_scores)
    values = units.values[:, :, 0]
    strata = units.strata

    # 2. Take the cases' sum of those values, which carry the rounding error of the rows' sum.
    rounding = of_rows.tie_tolerance / np.finfo(float).eps / strata.n_cases.sum()
    scores = score_columns(tabulate(values, strata), strata.sizes, by_rank=False, rounding=rounding)
    cases = case_values(values, strata.sort_rows(units.cases), strata)
    block = linear_block(scores, cases, strata, row_scores=lambda: values)
    sd = block.sd * scores.unit

    # 3. Where permuting understates the variance of the sum, shrink the sum to make up for it.
    block.deflate(units.inflation)

    # Contributions that cancel, as where all subjects are alike, leave nothing but rounding.
    block.sd = np.where(sd > of_rows.tie_tolerance, block.sd, 0.0)
    block.estimate = of_rows.estimate

    by_subject = SubjectBlock(
        **vars(block),
        of_rows=of_rows,
        subjects=subjects,
        subject_scores=row_scores,
        null_sd=sd * np.sqrt(units.inflation),
    )
    by_subject.notes = (*of_rows.notes, *subjects.notes())
    return by_subject
