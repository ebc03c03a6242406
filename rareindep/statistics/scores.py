"""T_r and T_tau of section 2.3, and any other *linear statistic*: a sum of the cases' scores.

With controls u_j and cases x_i, the paper defines

    T_r   = sum of (x_i - u_j)    over all i and j, over n0 n1     (pearson)
    T_tau = sum of sgn(x_i - u_j) over all i and j, over n0 n1     (kendall, equation 2.4)

Neither needs the n0 n1 pairs. Give each of the n pooled rows a score, and let S be the cases' sum
of scores less its mean over permutations.

- For pearson the score is the value. Then T_r = S / w, where w = n0 n1 / n.
- For kendall it is the number of smaller values less the number of larger ones: the row's sum of
  signs against all rows. The signs between two cases cancel in S, so T_tau = S / (n0 n1).

Within strata, S and its divisor add up over the strata; for kendall, each stratum's are first
divided by its n + 1. That gives the mean score test of Cochran, Mantel and Haenszel for pearson,
and van Elteren's test for kendall. frequency_tables/scoring.py computes the scores.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from rareindep.base.arrays import Floats, Indices, Number, as_dense
from rareindep.design.strata import Margins, Strata
from rareindep.errors import InputError
from rareindep.statistics.adjustment import ScoreFit, ScoreResiduals, regress_scores
from rareindep.statistics.base import Correlation, Statistic
from rareindep.statistics.frequency_tables import (
    CaseValues,
    FrequencyTables,
    case_values,
    sorted_values,
    tabulate,
)
from rareindep.statistics.frequency_tables.scoring import CaseScores, Scores, score_columns
from rareindep.statistics.intervals import first_order
from rareindep.statistics.intervals.first_order import FirstOrderVariance, Placements
from rareindep.statistics.permutation_tests import (
    BlockOfTests,
    PermutationTest,
    PooledSample,
    QuadraticForm,
    Shape,
)
from rareindep.statistics.several_classes import ClassSumTest, class_sum_test

# Sums closer than this share of the size of their terms differ only by rounding.
_ROUNDING = 16 * float(np.finfo(float).eps)
# In standard deviations. A finer lattice moves no tail by as much as a per cent.
_FINE_SPAN = 1e-3


class ScoreStatistic(Statistic):
    """A statistic whose T is the cases' mean score less the controls'.

    A row's score is its value, unless a subclass has a method `scores(self, values)`. That method
    gets one feature's values in rows that are compared with each other, and gives a score for each.
    With `by_rank`, those scores are ranked as kendall ranks values, and T is their mean sign.
    """

    single_feature: ClassVar[bool] = True
    takes_sparse: ClassVar[bool] = True
    by_rank: ClassVar[bool] = False
    scores: ClassVar[Callable[..., Floats] | None] = None
    order = 1
    m0 = 1
    m1 = 1


class Pearson(ScoreStatistic):
    """T_r: the cases' mean less the controls' mean."""

    name = "pearson"
    title = "Pearson"
    symbol = "r"

    def classical(self, estimate: float, z: float, n: int, n1: int) -> Correlation:
        """Give Pearson's r, whose t test has n - 2 degrees of freedom."""
        return Correlation.from_z(z, n - 2)


class Kendall(ScoreStatistic):
    """T_tau: the mean sign of case minus control. Spearman's statistic is the same test."""

    name = "kendall"
    title = "Kendall"
    symbol = r"\tau"
    by_rank = True

    def needs_scaling(self, standardize: bool | str) -> bool:
        return False

    def classical(self, estimate: float, z: float, n: int, n1: int) -> Correlation:
        """Give the tau-a of equation 2.2, which divides the same sum of signs by all pairs."""
        share_of_pairs = 2 * n1 * (n - n1) / (n * (n - 1))
        return Correlation(estimate * share_of_pairs, degrees=math.inf)


def score_statistic(centred_sum: Floats, weights: Floats) -> Floats:
    """Compute T_r or T_tau of each column: the cases' centred sum of scores S, over its divisor.

    `weights`, of shape (..., n_strata), are each stratum's part of the divisor. In one stratum that
    is n0 n1 / n for pearson, and n0 n1 for kendall.
    """
    return centred_sum / weights.sum(axis=-1)


def null_variance(second_moments: Floats, margins: Margins) -> Floats:
    """Compute the exact variance of S over permutations, from the variances of the pooled scores.

    A sum of n1 scores drawn without replacement from n has n0 n1 / (n - 1) times the variance of
    one, and strata add up. So T has the variance xi (1 / n1 + 1 / n0) of the paper's theorem 3.
    """
    return np.vecdot(second_moments, _variance_factors(margins))


def _variance_factors(margins: Margins) -> Floats:
    return margins.n_cases * (margins.n_controls / np.maximum(margins.sizes - 1, 1))


def null_cumulants(summary: Any, margins: Margins) -> tuple[Floats, Floats]:
    """Compute the exact third and fourth cumulants of S over permutations, which add over strata.

    Let a stratum's scores have the central moments mu2, mu3 and mu4, and let f = n0 n1 / (n - 1).
    The sum of n1 of them, drawn without replacement, has the central moments

        f mu2,    f mu3 (n0 - n1) / (n - 2),    and
        f [(n (n + 1) - 6 n0 n1) mu4 + 3 n (n0 - 1) (n1 - 1) mu2^2] / ((n - 2) (n - 3)).
    """
    n = margins.sizes.astype(float)
    n1 = margins.n_cases.astype(float)
    n0 = n - n1
    f = _variance_factors(margins)

    # A single draw has the scores' own moments, also in a stratum too small for the formulas.
    of_third = np.where(n1 == 1, 1, f * (n0 - n1) / np.maximum(n - 2, 1))
    third = np.vecdot(summary["third"], of_third)

    factor = f / np.maximum((n - 2) * (n - 3), 1)
    of_fourth = np.where((n1 == 1) | (n0 == 1), 1, factor * (n * (n + 1) - 6 * n1 * n0))
    of_squared_second = factor * 3 * n * (n1 - 1) * (n0 - 1) - 3 * f**2
    fourth = np.vecdot(summary["fourth"], of_fourth)
    fourth += np.vecdot(summary["second"] ** 2, of_squared_second)
    return third, fourth


@dataclass(eq=False, repr=False, kw_only=True)
class LinearBlock(BlockOfTests):
    """The linear statistics of several columns, for two classes. `observed` is each column's S.

    Attributes
    ----------
    scores, cases, case_scores
        The scores of the pooled rows, the cases' values, and their scores.
    margins
        Each stratum's rows and cases. They differ by column if the columns lack values.
    case_sum : shape (n_columns,)
        The cases' sum of scores, before it is centred.
    stratum_sums : shape (n_columns, n_strata)
        Each stratum's part of S.
    weights : shape (n_strata,) or (n_columns, n_strata)
        Each stratum's part of T's divisor.
    limit
        The most that T can be in size, or 0 if there is no limit.
    row_scores
        A function that gives every row's centred score, as an array of shape (n, n_columns).
    placements
        What T's interval is computed from, if T is not the scores' own difference of means.
    inflation
        The factor, at least 1, by which permuting understates the variance of the real S.
    """

    estimate: Floats
    observed: Floats
    sd: Floats
    tie_tolerance: Floats
    strata: Strata
    class_sizes: tuple[int, ...]
    scores: Scores
    cases: CaseValues
    case_scores: CaseScores
    margins: Margins
    case_sum: Floats
    stratum_sums: Floats
    weights: Floats
    limit: float
    row_scores: Callable[[], Floats]
    placements: Placements | None = None
    inflation: Number = 1.0

    order = 1

    def __len__(self) -> int:
        return len(self.sd)

    def column(self, k: int) -> "LinearTest":
        return LinearTest(self, k)

    def deflate(self, inflation: Floats) -> None:
        """Divide each S by the root of its `inflation`, so that it compares with the permuted ones.

        T stays as it is.
        """
        excess = self.observed * (1 - 1 / np.sqrt(inflation))
        self.observed = self.observed - excess
        self.case_sum = self.case_sum - excess
        self.inflation = inflation

    def case_counts(self, columns: Indices) -> Indices:
        """Give the cases in each stratum, with a row for each of these columns."""
        return np.broadcast_to(self.margins.n_cases, self.scores.summary.shape)[columns]

    @property
    def shares(self) -> Floats:
        """The weights, which add up to 1, with which T averages the strata's own T."""
        return self.weights / self.weights.sum(axis=-1, keepdims=True)

    @property
    def to_estimate(self) -> Floats:
        """The factor that turns each column's S into its T."""
        return self.scores.unit / self.weights.sum(axis=-1)

    @property
    def has_untied_ranks(self) -> Number:
        """Whether the scores are ranks with few ties, for which T's variance is near the null's."""
        return self.scores.is_untied & bool(self.limit)

    def shape(self) -> Shape:
        """Measure how far each column's permutation distribution is from a normal one."""
        sd = np.where(self.sd > 0, self.sd, 1)
        third, fourth = null_cumulants(self.scores.summary, self.margins)
        return Shape(third / (sd * sd * sd), fourth / (sd * sd) ** 2, self._lattice_span(sd))

    def _lattice_span(self, sd: Floats) -> Floats:
        """Estimate the step between neighbouring values of S, in these standard deviations.

        It is the mean gap between neighbouring scores, where a gap counts by its width and by the
        pairs of rows that it parts. For scores on a lattice, that is the lattice's span.
        """
        summary = self.scores.summary
        stratum_weights = _variance_factors(self.margins) / self.margins.sizes
        gaps = np.vecdot(summary["gaps"], stratum_weights)
        span = (
            np.vecdot(summary["squared_gaps"], stratum_weights) / np.where(gaps > 0, gaps, 1) / sd
        )

        # Small strata have wide gaps. Those fill in as strata are added, unless the scores repeat.
        if len(self.strata) > 1 and self.strata.frequencies is None:
            n_tabulated = np.diff(self.scores.tables.starts[:: len(self.strata)])
            for k in np.flatnonzero((span > _FINE_SPAN) & (n_tabulated > self.n / 2)).tolist():
                scores = self.column(k).centred_scores
                n_distinct = len(np.unique((scores / sd[k]).round(9)))
                if n_distinct > len(scores) / 2:
                    span[k] = 0.0
        return span

    @property
    def interval_unit(self) -> Number:
        """The unit in which T's interval is computed, so that squares of any data stay in range."""
        return 1.0 if self.limit or self.placements else self.scores.unit

    def sampling_variance(self) -> FirstOrderVariance:
        unit = self.interval_unit
        estimate = self.estimate / unit
        with np.errstate(all="ignore"):  # A constant column divides 0 by 0, and has no interval.
            placements = self.placements or self._find_placements(estimate, unit)
            cases, controls = first_order.sample_means(
                estimate, placements, self.cases, self.margins, self.shares
            )
            variance = np.where(self.has_untied_ranks, (self.sd * self.to_estimate) ** 2, 0.0)

        # Residuals vary less than the scores that they stand for, by the same factor as their sum.
        cases = cases._replace(variance=cases.variance * self.inflation)
        controls = controls._replace(variance=controls.variance * self.inflation)
        variance = variance * self.inflation
        return FirstOrderVariance(estimate, self.limit, cases, controls, variance, unit)

    def _find_placements(self, estimate: Floats, unit: Number) -> Placements:
        """Compute the placements in this `unit`, in which T is `estimate`."""
        scores = replace(self.scores, unit=self.scores.unit / unit)
        if scores.by_rank:
            return first_order.rank_placements(
                scores, self.case_scores, self.stratum_sums, self.margins, estimate
            )
        return first_order.score_placements(
            scores=scores,
            cases=self.cases,
            case_scores=self.case_scores,
            centred_sums=self.stratum_sums,
            margins=self.margins,
            estimate=estimate,
            limit=self.limit,
        )

    @property
    def is_skewed(self) -> Number:
        if self.limit:  # Bounded scores have no heavy tail.
            return False
        centred = self.case_scores.scores - self.cases.by_case(self.scores.summary["mean"])
        n1 = np.vecdot(self.margins.n_cases, self.margins.weights > 0)
        deviations = centred - (self.observed / n1)[:, None]
        return first_order.has_skewed_mean(deviations, self.cases.frequencies)


def linear_block(
    scores: Scores,
    cases: CaseValues,
    strata: Strata,
    *,
    row_scores: Callable[[], Floats],
    limit: float = 0.0,
    present: Margins | None = None,
) -> LinearBlock:
    """Compute each column's S, its T and its null standard deviation, for these cases.

    `present` counts each column's rows and cases, if the columns lack values.
    """
    margins = present or strata.margins
    case_scores = scores.score_cases(cases)

    stratum_sums = case_scores.sums - margins.n_cases * scores.summary["mean"]
    centred_sum = stratum_sums.sum(axis=1)
    # The margins' weights are n0 n1 / n. Rank scores differ by n where T is 1, which gives n0 n1.
    weights = margins.weights * scores.per_effect

    size_of_terms = np.abs(case_scores.scores * cases.frequencies).sum(axis=1)
    size_of_terms += np.vecdot(scores.magnitude, margins.n_cases)
    return LinearBlock(
        estimate=score_statistic(centred_sum, weights) * scores.unit,
        observed=centred_sum,
        sd=np.sqrt(null_variance(scores.summary["second"], margins)),
        tie_tolerance=_ROUNDING * size_of_terms,
        strata=strata,
        class_sizes=(int(strata.n_cases.sum()),),
        scores=scores,
        cases=cases,
        case_scores=case_scores,
        margins=margins,
        case_sum=case_scores.sums.sum(axis=1),
        stratum_sums=stratum_sums,
        weights=weights,
        limit=limit,
        row_scores=row_scores,
    )


class LinearTest(PermutationTest):
    """Column `index` of a `LinearBlock`. Its positions go by stratum, and then by score.

    A stratum that the column's missing values leave without a case or a control is not among them.
    With frequency weights, a position is a distinct value and not a row.
    """

    order = 1

    def __init__(self, block: LinearBlock, index: int) -> None:
        self.block = block
        self.index = index
        self.estimate = float(block.estimate[index])
        self.observed = float(block.observed[index])
        self.sd = float(block.sd[index])
        self.tie_tolerance = float(block.tie_tolerance[index])
        self.notes = block.notes

        self._has_missing = block.margins.sizes.ndim > 1
        self._margins = block.margins.take(index) if self._has_missing else block.margins
        self._is_used = (self._margins.weights > 0) | (not self._has_missing)
        self.class_sizes = (int(self._margins.n_cases[self._is_used].sum()),)

        if block.strata.frequencies is None:
            self.permutation_seconds = 1e-8 * self.class_sizes[0]
        else:
            self.permutation_seconds = 2e-7 * len(self.tables.values)

    @functools.cached_property
    def tables(self) -> FrequencyTables:
        """The frequency table of the column's scores in each stratum that it uses."""
        tables = self.block.scores.scored_tables(np.array([self.index]))
        if not self._has_missing:
            return tables

        lengths = np.diff(tables.starts)
        is_kept = np.repeat(self._is_used, lengths)
        starts = np.append(0, np.cumsum(lengths[self._is_used]))
        return FrequencyTables(
            tables.values[is_kept], tables.counts[is_kept], starts, tables.log_odds
        )

    @functools.cached_property
    def strata(self) -> Strata:  # type: ignore[override]
        """The stratum of each position."""
        of_block = self.block.strata
        if of_block.frequencies is not None:
            codes = np.repeat(np.arange(len(of_block)), np.diff(self.tables.starts))
            return Strata(codes, of_block.sizes, of_block.n_cases, frequencies=self.tables.counts)

        sizes = self._margins.sizes[self._is_used]
        if len(of_block) == 1:
            return Strata.single(int(sizes[0]), self.class_sizes[0])

        codes = np.repeat(np.arange(len(sizes)), sizes)
        log_odds = None if of_block.log_odds is None else self.tables.log_odds
        return Strata(codes, sizes, self._margins.n_cases[self._is_used], log_odds=log_odds)

    @functools.cached_property
    def centred_scores(self) -> Floats:
        """The score at each position, less the mean score of its stratum."""
        means = self.block.scores.summary["mean"][self.index, self._is_used]
        centred = self.tables.values - np.repeat(means, np.diff(self.tables.starts))
        if self.block.strata.frequencies is not None:
            return centred
        return np.repeat(centred, self.tables.counts)

    def relabelled(self, draws: Indices) -> tuple[Floats, float]:
        if self.strata.frequencies is not None:  # A draw then counts the cases at each position.
            return draws @ self.centred_scores, self.tie_tolerance
        return self.centred_scores[draws].sum(axis=1), self.tie_tolerance

    @property
    def quadratic_form(self) -> QuadraticForm:
        return QuadraticForm(self.centred_scores, linear=np.ones(1), quadratic=np.zeros((1, 1)))


@dataclass(eq=False, repr=False)
class PooledScores(PooledSample):
    """The scores of the columns of x, which is an array or a sparse matrix in compressed columns.

    `limit` and `present` are as for `linear_block`. With covariates, the `residuals` of the scores
    are tested in their place.
    """

    x: Any
    strata: Strata
    scores: Scores
    limit: float = 0.0
    present: Margins | None = None
    residuals: ScoreResiduals | None = None

    def tests(self, classes: Sequence[Indices]) -> BlockOfTests:
        if len(classes) > 1:
            return self._sum_over_classes(classes)

        strata = self.strata_with(classes)
        rows = strata.sort_rows(classes[0])
        cases = case_values(self.x, rows, strata, self.present)
        scores = self.scores
        if self.residuals:
            cases = self.residuals.of_cases(cases, rows, strata, self.present)
            scores = self.residuals.scores

        block = linear_block(
            scores,
            cases,
            strata,
            row_scores=self.row_scores,
            limit=self.limit,
            present=self.present,
        )
        if self.residuals:
            block.deflate(self.residuals.inflation)
        return block

    def row_scores(self) -> Floats:
        """Find the centred score of every row in every column, or with covariates its residual."""
        scores = self.scores.score_rows(self.x, self.strata)
        return self.residuals.of_rows(scores) if self.residuals else scores

    def each_class(self, classes: Sequence[Indices], are_pooled: bool) -> Iterator[LinearBlock]:
        """Test each class against the other scored rows of a plain design, without sorting again.

        If the classes `are_pooled`, they are among those rows. Else each is added for its own test.
        """
        sizes = np.array([len(rows) for rows in classes])
        values = sorted_values(self.x, np.concatenate(classes), sizes)

        for of_class in np.split(values, np.cumsum(sizes)[:-1], axis=1):
            of_class = np.ascontiguousarray(of_class)
            scores = self.scores if are_pooled else self.scores.with_cases(of_class)
            strata = Strata.single(int(scores.sizes[0]), of_class.shape[1])
            cases = CaseValues(of_class, strata.n_cases)
            yield linear_block(scores, cases, strata, row_scores=self.row_scores, limit=self.limit)

    def _sum_over_classes(self, classes: Sequence[Indices]) -> ClassSumTest:
        """Combine several rare classes, in the one column of a plain design."""
        blocks = list(self.each_class(classes, are_pooled=True))
        n = blocks[0].n
        return class_sum_test(
            by_class=[block.column(0) for block in blocks],
            shapes=[block.shape() for block in blocks],
            variance=self.scores.summary["second"].item() * n / (n - 1),
            to_effect=self.scores.to_effect.item(),
        )


def pool_scores(
    statistic: ScoreStatistic,
    x: Any,
    strata: Strata,
    *,
    present: Margins | None = None,
    fit: ScoreFit = ScoreFit.LINEAR,
) -> PooledScores:
    """Score each column of x within the strata, and regress out any covariates by this `fit`.

    If x has NaN, `present` must count each column's other cells.
    """
    if statistic.scores:
        x = _apply_scores(statistic, x, strata)
    tables = tabulate(x, strata, present=present)
    scores = score_columns(tables, (present or strata).sizes, by_rank=statistic.by_rank)

    residuals = regress_scores(x, scores, strata, present, fit) if strata.is_fitted else None
    return PooledScores(x, strata, scores, _limit(statistic), present, residuals)


def pool_scores_together(statistics: Sequence[ScoreStatistic], x: Floats) -> list[PooledScores]:
    """Do what `pool_scores` does in a plain design for several statistics, and sort only once.

    They must score by value or by rank, and not by a function of their own.
    """
    strata = Strata.single(len(x), 0)
    tables = tabulate(x, strata)

    pooled = []
    for statistic in statistics:
        scores = score_columns(tables, strata.sizes, by_rank=statistic.by_rank)
        pooled.append(PooledScores(x, strata, scores, _limit(statistic)))
    return pooled


def pool_controls(
    statistic: ScoreStatistic, x: Any, strata: Strata, case_rows: Indices
) -> PooledScores:
    """Score the controls of a plain design alone, so that `each_class` can add each class."""
    tables = tabulate(x, strata, left_out=case_rows)
    scores = score_columns(tables, strata.n_controls, by_rank=statistic.by_rank)
    return PooledScores(x, strata, scores, _limit(statistic))


def pool_projections(
    projections: Floats, strata: Strata, *, limit: float = 0.0, rounding: float = 0.0
) -> PooledScores:
    """Take a kernel's projections on single rows as the scores of one column.

    `limit` is the most that T can be, and `rounding` the size of the terms behind a projection.
    """
    x = projections[:, None]
    scores = score_columns(tabulate(x, strata), strata.sizes, by_rank=False, rounding=rounding)

    residuals = (
        regress_scores(x, scores, strata, None, ScoreFit.LINEAR) if strata.is_fitted else None
    )
    return PooledScores(x, strata, scores, limit, None, residuals)


def _limit(statistic: ScoreStatistic) -> float:
    """Give the most that T can be: 1 for a mean sign, and else 0, which stands for no limit."""
    return 1.0 if statistic.by_rank else 0.0


def _apply_scores(statistic: ScoreStatistic, x: Any, strata: Strata) -> Floats:
    """Replace the values of x by the statistic's own scores, for each column in each stratum."""
    assert statistic.scores
    scored = np.array(as_dense(x), float)
    for rows in np.split(strata.sorted_rows, strata.starts[1:]):
        for column in scored.T:
            scores = np.asarray(statistic.scores(column[rows]), float)
            if scores.shape != rows.shape or not np.isfinite(scores).all():
                raise InputError(f"{statistic.name} must give one finite score for each value.")
            column[rows] = scores
    return scored
