"""The power of the test that would really be run: exact for two rates, simulated for a pilot.

The paper's formulas take T to be normal, with its null variance under the alternative too. They ask
for far too few cases where a feature is rare, mostly zero or skewed. A `Trial` needs neither
assumption, and has no counterpart in the paper:

- `Rates` sums the chances of all 2 by 2 tables that Fisher's exact test rejects.
- `Pilot` resamples studies from a pilot's rows, and counts those that the default test rejects.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rareindep.base.arrays import Floats, Indices
from rareindep.base.subsets import complement
from rareindep.base.workers import Workers
from rareindep.engine import Procedure
from rareindep.errors import UntestableError
from rareindep.pairwise.distance_sums import pair_seconds
from rareindep.pairwise.repeats import find_repeats
from rareindep.pvalues import bounds
from rareindep.statistics import pooling
from rareindep.statistics.base import Statistic
from rareindep.statistics.energy import EnergyTest
from rareindep.statistics.kernel import Kernel
from rareindep.statistics.permutation_tests import Context, PermutationTest
from rareindep.statistics.scores import LinearTest, ScoreStatistic

# Where no reason is given, the numbers below are choices.

# Past this variance of the cases' count of "yes", under the null or the alternative, one step of
# the count is under a fiftieth of its standard deviation, and the formulas will do.
_MAX_COUNT_VARIANCE = 2500
# Past this many controls per case, the controls' rate counts as known.
_UNLIMITED_S = 1e5

# This many simulated studies give a standard error of 0.013 at a power of 0.8.
_STUDIES = 1000
# A thread takes this many at a time. It must divide `_STUDIES`.
_STUDIES_PER_BATCH = 50
# One simulated study in this many gets a p-value.
_TESTED_EVERY = 5
# It gets enough permutations to expect this many exceedances if its p-value is at the level,
# but no more than the default of `rit`.
_EXCEEDANCES_AT_THE_LEVEL = 50
_MAX_PERMUTATIONS = 9999

# Where more controls are planned, a simulated study has between these many per case.
_MIN_SIMULATED_S = 8
_MAX_SIMULATED_S = 200
# The time that one simulated study's statistic should take, and the most that it may take.
_TARGET_SECONDS = 4e-4
_MAX_SECONDS = 4e-3


class PlannedStudy(NamedTuple):
    """The sizes and the test of a study whose power is sought.

    Attributes
    ----------
    n_cases, n_controls
        n1 and n0, which need not be whole. n0 counts the controls tested, and may be infinite.
    alpha
        The level of significance.
    alternative
        "two-sided", "less" or "greater".
    """

    n_cases: float
    n_controls: float
    alpha: float
    alternative: str

    @property
    def tail_level(self) -> float:
        """The null probability allowed to each tail in which the test rejects."""
        return self.alpha / 2 if self.alternative == "two-sided" else self.alpha


class Trial(ABC):
    """A model of the cases' and the controls' data, under which the real test's power is found.

    `variance_ratio` is the variance of a case's score over that of a control's. The first-order
    formulas use it where they stand in for the trial.
    """

    variance_ratio: float

    @abstractmethod
    def feasible_study(self, study: PlannedStudy) -> PlannedStudy | None:
        """Return the nearest study that `power` can afford, which may have fewer controls.

        None means that the study is so large that the formulas must do.
        """

    @abstractmethod
    def power(self, study: PlannedStudy) -> float:
        """Compute the chance that the test rejects, for a study from `feasible_study`."""


class Rates(Trial):
    """A yes/no feature, which is "yes" with one probability in cases and another in controls.

    The permutation test of such a feature is Fisher's exact test, so the power is an exact sum.
    """

    def __init__(self, *, case_rate: float, control_rate: float) -> None:
        self.case_rate = case_rate
        self.control_rate = control_rate
        self.variance_ratio = _bernoulli_variance(case_rate) / _bernoulli_variance(control_rate)

    def feasible_study(self, study: PlannedStudy) -> PlannedStudy | None:
        """Return the study as it is, or None if the cases' count is as good as continuous."""
        variance = max(_bernoulli_variance(self.case_rate), _bernoulli_variance(self.control_rate))
        return study if study.n_cases * variance <= _MAX_COUNT_VARIANCE else None

    def power(self, study: PlannedStudy) -> float:
        """Add up the power of Fisher's exact test over the tails in which it rejects."""
        power = 0.0
        if study.alternative in ("greater", "two-sided"):
            power += _fisher_upper_tail_power(
                study, case_rate=self.case_rate, control_rate=self.control_rate
            )
        if study.alternative in ("less", "two-sided"):
            # Too few "yes" among the cases is too many "no".
            power += _fisher_upper_tail_power(
                study, case_rate=1 - self.case_rate, control_rate=1 - self.control_rate
            )
        return power


def _bernoulli_variance(rate: float) -> float:
    return rate * (1 - rate)


def _fisher_upper_tail_power(
    study: PlannedStudy, *, case_rate: float, control_rate: float
) -> float:
    """Compute the chance that Fisher's exact test finds too many "yes" among the cases.

    The counts of "yes" are A ~ Binomial(n1, case_rate) and B ~ Binomial(n0, control_rate). Given
    A = a, the test rejects when B is at most some critical count b(a). So

        power = the sum over a of P(A = a) P(B <= b(a)).
    """
    from scipy.stats import binom

    # Counts further than this from the mean of A have a negligible probability.
    n1 = round(study.n_cases)
    mean_count = n1 * case_rate
    half_width = 8 * math.sqrt(mean_count * (1 - case_rate)) + 8
    lowest_count = max(int(mean_count - half_width), 0)
    highest_count = min(int(mean_count + half_width), n1)

    case_counts = np.arange(lowest_count, highest_count + 1)
    probabilities = binom.pmf(case_counts, n1, case_rate)

    # With unlimited controls, Fisher's test is the binomial test of A against the controls' rate.
    if study.n_controls > _UNLIMITED_S * n1:
        pvalues = binom.sf(case_counts - 1, n1, control_rate)
        return float(probabilities @ (pvalues <= study.tail_level))

    n0 = round(study.n_controls)
    critical_counts = _critical_control_counts(
        case_counts, n1=n1, n0=n0, control_rate=control_rate, level=study.tail_level
    )
    return float(probabilities @ binom.cdf(critical_counts, n0, control_rate))


def _critical_control_counts(
    case_counts: Indices, *, n1: int, n0: int, control_rate: float, level: float
) -> Indices:
    """Find, for each count a of "yes" among the cases, the most among the controls that rejects.

    With b among the controls, Fisher's upper-tail p-value is the hypergeometric chance that n1 rows
    drawn from all n0 + n1 include a or more of the a + b that are "yes". It rises with b, so
    bisection finds the largest b at which it is at most `level`, for every a at once.

    Only the range that holds all but 1e-9 of the law of b, Binomial(n0, control_rate), is searched.
    Where no b in it rejects, the answer is the count just below that range.
    """
    from scipy.stats import binom, hypergeom

    lowest_count, highest_count = binom.interval(1 - 1e-9, n0, control_rate)
    rejecting = np.full(len(case_counts), int(lowest_count) - 1)
    accepting = np.full(len(case_counts), int(highest_count) + 1)

    while True:
        is_unsettled = accepting - rejecting > 1
        if not is_unsettled.any():
            return rejecting

        middle = (rejecting + accepting) // 2
        pvalues = hypergeom.sf(case_counts - 1, n0 + n1, case_counts + middle, n1)
        rejects = pvalues <= level
        rejecting = np.where(is_unsettled & rejects, middle, rejecting)
        accepting = np.where(is_unsettled & ~rejects, middle, accepting)


@dataclass(kw_only=True, eq=False, repr=False)
class Pilot(Trial):
    """Studies whose rows are drawn, with replacement, from those of a pilot.

    Attributes
    ----------
    statistic
        What each study tests.
    cases, controls : shapes (the pilot's n1, p) and (the pilot's n0, p)
        The pilot's rows.
    seed
        With a study's number, it fixes that study's rows and permutations.
    variance_ratio
        As in `Trial`. It stays 1 for a statistic that is not a sum of scores.
    mixture_weight
        The chance that a simulated case is drawn from `cases`, and not from `controls`.
    n_distinct_rows
        The most rows whose pairs the statistic must visit, as equal rows are visited once. It is 0
        for a statistic that visits no pairs.
    threads
        How many threads share the studies.
    """

    statistic: Statistic
    cases: Floats
    controls: Floats
    seed: int
    variance_ratio: float = 1.0
    mixture_weight: float = 1.0
    n_distinct_rows: int = 0
    threads: int = 1
    _power_cache: dict[PlannedStudy, float] = field(default_factory=dict, init=False)

    def feasible_study(self, study: PlannedStudy) -> PlannedStudy | None:
        """Round the study's sizes, and cut its controls until it is quick to simulate.

        Returns None if it is too slow even with `_MIN_SIMULATED_S` controls per case.
        """
        n1 = round(study.n_cases)

        min_n0 = _MIN_SIMULATED_S * n1
        affordable_n0 = _MAX_SIMULATED_S * n1
        while affordable_n0 > min_n0 and self._seconds(n1 + affordable_n0) > _TARGET_SECONDS:
            affordable_n0 = max(int(0.9 * affordable_n0), min_n0)

        n0 = round(min(study.n_controls, affordable_n0))
        if self._seconds(n1 + n0) > _MAX_SECONDS:
            return None
        return study._replace(n_cases=n1, n_controls=n0)

    def power(self, study: PlannedStudy) -> float:
        """Simulate the study's power, once for each study. It is 0 if T is not defined."""
        if study.n_cases < self.statistic.m1 or study.n_controls < self.statistic.m0:
            return 0.0
        if study not in self._power_cache:
            self._power_cache[study] = self._simulate_power(study)
        return self._power_cache[study]

    def _seconds(self, n: int) -> float:
        """Estimate one core's time to draw n rows and compute their statistic.

        It reads no clock, so that a plan is the same on every machine.
        """
        p = self.cases.shape[1]
        row_seconds = 2.5e-8 * n * p**0.5  # This is empirical.
        n_pairs = min(n, self.n_distinct_rows) ** 2 / 2
        return row_seconds + n_pairs * pair_seconds(p, False)

    def _simulate_power(self, study: PlannedStudy) -> float:
        """Estimate the share of `_STUDIES` simulated studies that the test rejects.

        The standardised statistic z is cheap and nearly decides the test, while a p-value is dear.
        So the studies are sorted by z, and only the middle one of every `_TESTED_EVERY` is tested.
        That is nearly as precise as testing all of them.
        """

        def z_of_batch(first: int) -> list[float]:
            replicates = range(first, first + _STUDIES_PER_BATCH)
            tests = (self._resample(study, replicate) for replicate in replicates)
            return [_directed_z(test, study.alternative) for test in tests]

        def rejects(replicate: int) -> bool:
            return self._rejects(study, replicate)

        workers = Workers(self.threads)
        batch_starts = list(range(0, _STUDIES, _STUDIES_PER_BATCH))
        z = np.concatenate(list(workers.map(z_of_batch, batch_starts)))

        sorted_replicates = np.argsort(z, kind="stable")
        tested_replicates = sorted_replicates[_TESTED_EVERY // 2 :: _TESTED_EVERY].tolist()
        rejections = list(workers.map(rejects, tested_replicates))
        return float(np.mean(rejections))

    def _resample(self, study: PlannedStudy, replicate: int) -> PermutationTest | None:
        """Draw the simulated study with this number, and compute its statistic.

        The cases and the controls each have a random stream of their own, which is read row by row.
        A larger study thus extends the same rows, and power changes smoothly with its size.
        Returns None if the rows that were drawn cannot be tested.
        """
        n1 = int(study.n_cases)
        n0 = int(study.n_controls)
        case_rng = np.random.default_rng([self.seed, replicate, 0])
        control_rng = np.random.default_rng([self.seed, replicate, 1])

        # Each case takes two uniform numbers, to choose a class of the pilot and then a row of it.
        class_uniforms, row_uniforms = case_rng.random((n1, 2)).T
        is_from_cases = class_uniforms < self.mixture_weight
        from_cases = self.cases[(row_uniforms * len(self.cases)).astype(np.intp)]
        from_controls = self.controls[(row_uniforms * len(self.controls)).astype(np.intp)]
        cases = np.where(is_from_cases[:, None], from_cases, from_controls)

        controls = self.controls[control_rng.integers(len(self.controls), size=n0)]

        x = np.vstack([cases, controls])
        try:
            pooled = pooling.pool_sample(self.statistic, x, Context(rng=control_rng))
            return pooled.test([np.arange(n1)])
        except UntestableError:
            return None

    def _rejects(self, study: PlannedStudy, replicate: int) -> bool:
        """Tell whether the default test rejects the simulated study with this number."""
        test = self._resample(study, replicate)
        if test is None:
            return False

        # By Cantelli's inequality the tail beyond z > 0 is at most 1 / (1 + z^2), whatever the law.
        # That settles the clearest studies without a p-value.
        z = _directed_z(test, study.alternative)
        if bounds.log_cantelli(z) <= math.log(study.tail_level):
            return True

        context = Context(rng=np.random.default_rng([self.seed, replicate]))
        return _default_pvalue(self.statistic, test, study, context) <= study.alpha


def _directed_z(test: PermutationTest | None, alternative: str) -> float:
    """Return the standardised statistic, signed so that large values favour the alternative.

    A study that could not be tested counts as 0.
    """
    if test is None:
        return 0.0
    if alternative == "greater":
        return test.z
    if alternative == "less":
        return -test.z
    return abs(test.z)


def _default_pvalue(
    statistic: Statistic, test: PermutationTest, study: PlannedStudy, context: Context
) -> float:
    """Compute the p-value of `method="auto"`, just precisely enough to compare it with alpha."""
    n_resamples = min(math.ceil(_EXCEEDANCES_AT_THE_LEVEL / study.tail_level), _MAX_PERMUTATIONS)

    procedure = Procedure(
        statistic, context, alternative=study.alternative, n_resamples=n_resamples, far_tails=False
    )
    return procedure.pvalue(test).value


def pilot_trial(
    statistic: Statistic, x: Floats, case_rows: Indices, test: PermutationTest, context: Context
) -> Trial | None:
    """Build the trial that gives the power of studies like a pilot, or None if there is none.

    `x`, of shape (n, p), holds the pilot's rows, and `test` is the statistic on them.
    """
    # A user's kernel is far too slow to run thousands of times.
    if isinstance(statistic, Kernel):
        return None

    # On a feature with two values every linear statistic gives Fisher's exact test.
    if isinstance(statistic, ScoreStatistic) and len(np.unique(x)) == 2:
        is_yes = x[:, 0] == x.max()
        case_rate = float(is_yes[case_rows].mean())
        control_rate = float(np.delete(is_yes, case_rows).mean())
        return Rates(case_rate=case_rate, control_rate=control_rate)

    pilot = Pilot(
        statistic=statistic,
        cases=x[case_rows],
        controls=x[complement(len(x), case_rows)],
        seed=int(context.rng.integers(2**63)),
    )
    if isinstance(test, LinearTest):
        pilot.variance_ratio = _variance_ratio(test)
    if isinstance(test, EnergyTest):
        pilot.mixture_weight = _mixture_weight(test, case_rows)
        visits_pairs = test.pooled.pass_seconds > 0
        if visits_pairs:
            repeats = find_repeats(x)
            pilot.n_distinct_rows = len(repeats.counts) if repeats else len(x)
            pilot.threads = context.workers.threads
    return pilot


def _variance_ratio(test: LinearTest) -> float:
    """Compute the variance of the cases' scores over that of the controls', or 1 if that is 0.

    The controls' variance follows from the analysis of variance. With each variance divided by its
    number of rows, and U the sum of the cases' centred scores (`test.observed`),

        n pooled_variance = n1 case_variance + n0 control_variance + U^2 n / (n1 n0).
    """
    n = test.n
    n1 = test.class_sizes[0]
    n0 = n - n1
    case_variance = float(test.block.case_scores.scores.var())
    pooled_variance = test.block.scores.summary["second"].item()

    between_classes = test.observed**2 * n / (n1 * n0)
    control_variance = (n * pooled_variance - n1 * case_variance - between_classes) / n0
    return case_variance / control_variance if control_variance > 0 else 1.0


def _mixture_weight(test: EnergyTest, case_rows: Indices) -> float:
    """Compute the share of simulated cases to take from the pilot's cases, not from its controls.

    Any two samples differ, so resampling them as they are would overstate the effect. The mean of
    T_dcov or T_IPcov over resamples is the pilot's V-statistic, which also counts each row's zero
    distance to itself. With S11 and S00 the sums of distances over the ordered pairs of cases and
    of controls, that exceeds the pilot's unbiased T by

        bias = 2 S11 / (n1^2 (n1 - 1)) + 2 S00 / (n0^2 (n0 - 1)).

    If only a share Delta of the cases is drawn from the pilot's cases, as in the mixture of section
    2.5, the mean is Delta^2 (T + bias). So Delta = sqrt(T / (T + bias)) brings it back to T.
    Where T is not positive, Delta is 0.
    """
    distances = test.pooled.distances
    n1 = len(case_rows)
    n0 = distances.n - n1

    # The distance sums may number the rows in an order of their own.
    case_positions = distances.positions(case_rows)
    within_cases = float(distances.within_sums(case_positions[None])[0])
    within_controls = distances.total - 2 * distances.row_sums[case_positions].sum() + within_cases
    bias = 2 * (within_cases / (n1**2 * (n1 - 1)) + within_controls / (n0**2 * (n0 - 1)))

    unbiased = test.observed  # This is T, in the unit of the distance sums.
    return math.sqrt(unbiased / (unbiased + bias)) if unbiased > 0 else 0.0
