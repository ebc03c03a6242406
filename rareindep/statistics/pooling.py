"""Choose the arithmetic that serves a statistic on a design."""

from typing import Any

import numpy as np

from rareindep.base.arrays import Floats, Indices
from rareindep.design.strata import Margins, Strata
from rareindep.errors import InputError
from rareindep.statistics.adjustment import ScoreFit, at_equal_covariates
from rareindep.statistics.base import Projections, Statistic
from rareindep.statistics.by_subject import PooledSubjects
from rareindep.statistics.dcov_by_column import PooledColumns
from rareindep.statistics.embedding import pool_embedding
from rareindep.statistics.energy import DCovByColumn, EnergyStatistic, pool_distances
from rareindep.statistics.frequency_tables import tabulate
from rareindep.statistics.frequency_tables.scoring import score_columns
from rareindep.statistics.imbalanced_kendall import ImbalancedKendall, PooledMeanSigns
from rareindep.statistics.kernel import Kernel, PooledKernel
from rareindep.statistics.permutation_tests import Context, PooledSample
from rareindep.statistics.scores import Kendall, ScoreStatistic, pool_scores


def pool_sample(
    statistic: Statistic,
    x: Any,
    context: Context,
    strata: Strata | None = None,
    *,
    subjects: Indices | None = None,
    present: Margins | None = None,
    is_smooth: bool = False,
) -> PooledSample:
    """Do all the work for this statistic on the rows of x that needs no labels.

    Parameters
    ----------
    strata
        Each must have a case and a control. The default is one stratum.
    subjects
        The code of each row's subject, if any subject has several rows.
    present
        If x has NaN, the counts of each column's other cells. Only a `ScoreStatistic` takes that.
    is_smooth
        Whether the strata come with covariates under the smooth model.
    """
    strata = strata or Strata.single(x.shape[0], 0)
    has_frequencies = strata.frequencies is not None
    if isinstance(statistic, ImbalancedKendall) and statistic.m == 1:
        statistic = Kendall()

    # Second order: dcov and ipcov.
    if isinstance(statistic, DCovByColumn):
        return PooledColumns(x, context)
    if isinstance(statistic, EnergyStatistic):
        if subjects is not None or has_frequencies:
            return pool_embedding(statistic, x, strata, subjects)
        return pool_distances(statistic, x, strata, context)

    # Only values and ranks can be scored with frequency weights. The rest need each row on its own.
    if has_frequencies and (not isinstance(statistic, ScoreStatistic) or statistic.scores):
        raise InputError(
            f"The counts add up to {strata.sizes.sum():,} rows, too many for {statistic.name}. "
            "Use BIT, or pearson, kendall, dcov or ipcov."
        )

    if isinstance(statistic, Kernel):
        if subjects is not None or not strata.is_plain:
            raise InputError(
                "A Kernel cannot be adjusted for strata, covariates or subjects; the built-in "
                "statistics can."
            )
        return PooledKernel(statistic, x, context.rng, context.workers.progress)

    # First order: pearson, kendall and the imbalanced Kendall.
    by_rows: PooledSample
    if isinstance(statistic, ImbalancedKendall):
        if is_smooth and _is_continuous(x, strata):
            x = at_equal_covariates(x, strata, by_rank=False)
        by_rows = PooledMeanSigns(x[:, 0], statistic.m, strata, context.rng)
    else:
        assert isinstance(statistic, ScoreStatistic)
        fit = ScoreFit.LINEAR
        if is_smooth:
            fit = ScoreFit.SMOOTH_WHERE_NEEDED if subjects is None else ScoreFit.SMOOTH
        by_rows = pool_scores(statistic, x, strata, present=present, fit=fit)
    return by_rows if subjects is None else PooledSubjects(by_rows, subjects)


def _is_continuous(x: Floats, strata: Strata) -> bool:
    """Tell whether the single column of x has few ties within the strata."""
    return bool(score_columns(tabulate(x, strata), strata.sizes, by_rank=False).is_untied[0])


def estimate_projections(statistic: Statistic, x: Floats, context: Context) -> Projections:
    """Estimate the xi_{a,b} of the paper's variances, from rows of one distribution."""
    n = len(x)
    strata = Strata.single(n, 0)

    if isinstance(statistic, EnergyStatistic):
        pooled = pool_distances(statistic, x, strata, context)
        v = pooled.centred_squares / (n * (n - 3)) * pooled.unit**2
        # h_{0,2} is -2 times the centred dissimilarity, which is twice what section 2.3 prints.
        return Projections(xi02=4 * v, xi11=v, xi20=4 * v)

    if isinstance(statistic, ScoreStatistic):
        scores = pool_scores(statistic, x, strata).scores
        xi = float(np.squeeze(scores.summary["second"] * scores.to_effect**2) * n / (n - 1))
        return Projections(xi01=xi, xi10=xi)

    if isinstance(statistic, ImbalancedKendall):
        return statistic.projections(x[:, 0], context.rng)

    assert isinstance(statistic, Kernel)
    return PooledKernel(statistic, x, context.rng).projections
