"""The one way from features and a design to results. `rit`, `bit` and `screen` all end here.

Read `Procedure.run` first: it is a whole test, from top to bottom.
"""

import math
import secrets
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from rareindep.base.machine import available_threads
from rareindep.base.workers import Workers, single_threaded_blas
from rareindep.data.columns import Features
from rareindep.data.scaling import Scaling, check_scaling
from rareindep.design.design import Design
from rareindep.design.strata import Margins, no_contrast_message
from rareindep.design.subsampling import Subsampling
from rareindep.errors import DesignError, InputError, UntestableError, check_choice, check_count
from rareindep.findings import Findings, collect_findings, combine_by_bonferroni
from rareindep.limits import check_duration, check_kernel_duration
from rareindep.messages import setting
from rareindep.pvalues import METHODS, auto, bounds, compute_pvalues, normal
from rareindep.pvalues.base import ALTERNATIVES, NO_VARIATION, PValue, PValues, Request
from rareindep.pvalues.redrawing import USUAL_LEVEL, redraw_caution
from rareindep.result import Result
from rareindep.sample import Sample, check_sizes, check_width, prepare
from rareindep.statistics.base import Statistic
from rareindep.statistics.energy import EnergyTest, PooledDistances
from rareindep.statistics.kernel import PooledKernel
from rareindep.statistics.permutation_tests import (
    BlockOfTests,
    Context,
    PermutationTest,
    PooledSample,
)
from rareindep.statistics.pooling import pool_sample
from rareindep.statistics.scores import ScoreStatistic, pool_controls, pool_scores
from rareindep.statistics.several_classes import ClassSumTest

Seed = int | np.random.Generator | np.random.SeedSequence | None


@dataclass(frozen=True)
class Procedure:
    """A statistic with the options that say how to test it. `rit` and `bit` describe most of them.

    Attributes
    ----------
    context, seed
        The threads and the random generator, and the seed that repeats it, if that is known.
    subsampling
        BIT's draw of the controls, or None for RIT.
    interval
        Whether to compute T's confidence interval.
    far_tails, cache
        As for a `Request`.
    """

    statistic: Statistic
    context: Context
    seed: int | None = None
    _: KW_ONLY
    subsampling: Subsampling | None = None
    method: str = "auto"
    alternative: str | None = None
    n_resamples: int = 9999
    combine: str | None = None
    standardize: Scaling = False
    interval: bool = True
    far_tails: bool = True
    cache: dict[bytes, PValue] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("method", self.method, list(METHODS))
        object.__setattr__(self, "n_resamples", check_count("n_resamples", self.n_resamples))
        object.__setattr__(self, "standardize", check_scaling(self.standardize))
        if self.combine is not None:
            check_choice("combine", self.combine, ("quadratic", "sum"))
        if self.alternative is not None:
            check_choice("alternative", self.alternative, ALTERNATIVES)

        if self.statistic.order == 2:
            self._alternative(order=2)
            if self.method == "saddlepoint":
                raise InputError(
                    f"The saddlepoint is for first-order statistics, not {self.statistic.name}."
                )

    def run(self, features: Features, design: Design, *, is_selected: bool = False) -> Findings:
        """Test features that lack no value in the design's rows, unless it `has_missing`.

        A statistic of a single feature tests each column on its own. Any other makes one test.
        `is_selected` says that BIT's rows have been drawn already, while a large file was read.
        """
        design = design.with_terms()
        has_several_classes = len(design.classes.rows) > 1
        if has_several_classes and design.is_adjusted:
            return self._run_classes_apart(features, design)

        # 1. Choose the rows: all for RIT, and for BIT every case and about s controls for each.
        if not is_selected:
            design = self.select_rows(design)

        # 2. Take the features in those rows as numbers, standardised if that was asked for.
        sample = self.prepare(features, design)

        with single_threaded_blas:
            # 3. Do the work that needs no labels: ranks, or each row's sum of distances.
            pooled = self._pool(sample, design)
            if has_several_classes:
                return self._run_classes_together(pooled, sample, design)

            # 4. Compute T and its null variance. For pearson and kendall that is `linear_block` in
            # statistics/scores.py, and for dcov and ipcov `energy_test` in statistics/energy.py.
            tests = pooled.tests(design.classes.rows)

            # 5. Find the p-value. The default method is chosen by `STEPS` in pvalues/auto.py.
            pvalues = self._pvalues(tests, design)

            # 6. Gather the numbers and notes, and add T's confidence interval.
            return self._findings(tests, pvalues, design, sample)

    def select_rows(self, design: Design) -> Design:
        """Fit any covariates, drop the strata that have nothing to compare, and draw BIT's rows."""
        statistic = self.statistic
        check_sizes(statistic, design.classes)
        fitted = design.fitted()

        # A second-order statistic pairs rows across strata, so one control in each is enough.
        least_controls = statistic.m0 if statistic.order == 1 else 1
        design = fitted.informative(least_controls)
        if not design.classes.n:
            raise UntestableError(no_contrast_message(least_controls))

        if self.subsampling:
            if self.subsampling.denominator == "nominal" and fitted.is_adjusted:
                raise InputError(
                    setting("denominator", "nominal"),
                    " is not defined with strata, covariates, subjects, or counts that add up to "
                    "over a million rows.",
                )
            design = self.subsampling.subsample(design, statistic.m0, self.context.rng)
            design = design.informative(least_controls)
            if not design.classes.n:
                raise DesignError(f"s={self.subsampling.s:g} drew too few controls; raise s.")

        # Every method takes the rows of a lone stratum as equally likely to be its cases.
        if len(design.strata) == 1 and design.strata.log_odds is not None:
            raise DesignError(
                "Only one matched set has enough controls, and covariates need at least two. "
                "Test that set without strata, or use more controls."
            )
        return design.as_part_of(fitted)

    def prepare(self, features: Features, design: Design) -> Sample:
        """Take the design's rows of the features, as the numbers that the statistic needs."""
        check_sizes(self.statistic, design.classes)
        return prepare(features, design, self.statistic, self.standardize)

    def _pool(self, sample: Sample, design: Design) -> PooledSample:
        """Summarise the pooled rows, and warn or refuse if their pairs would take very long."""
        present = None
        if design.has_missing:
            sizes, n_cases = design.strata.count_present(sample.x, design.classes.case_rows)
            present = Margins.from_counts(sizes, n_cases)

        pooled = pool_sample(
            self.statistic,
            sample.x,
            self.context,
            design.strata,
            subjects=design.subjects if design.is_clustered else None,
            present=present,
            is_smooth=design.strata.is_fitted and design.covariate_model == "smooth",
        )
        check_duration(pooled.pass_seconds / self.context.workers.threads, design.classes)
        if isinstance(pooled, PooledKernel):
            n_terms = pooled.count_terms(design.classes.n_cases, self._kernel_permutations(pooled))
            check_kernel_duration(n_terms, pooled.time_one_term(), pooled.takes_arrays)

        if self.context.common_rows and isinstance(pooled, PooledDistances):
            pooled.share_pass(self.context.common_rows, design.classes.case_rows)
        return pooled

    def _kernel_permutations(self, pooled: PooledKernel) -> int:
        """Tell roughly how many permutations of a user's kernel a small p-value will take."""
        if self.method == "permutation":
            return self.n_resamples
        if pooled.order == 1 or self.method == "normal":
            return 0
        return min(self.n_resamples, auto.LEAST_DRAWS)

    def _pvalues(self, tests: BlockOfTests, design: Design | None = None) -> PValues:
        """Find the p-values. The design is needed only where rows differ in their odds."""
        request = self._request(tests.order)
        if design is not None and design.strata.log_odds is not None:
            of_cases = design.strata.log_odds[design.classes.case_rows]
            request = replace(request, log_odds_of_cases=float(of_cases.sum()))
        return compute_pvalues(tests, self.method, request)

    def _findings(
        self, tests: BlockOfTests, pvalues: PValues, design: Design, sample: Sample
    ) -> Findings:
        """Gather what was found for one rare class, with T's denominator and interval as asked."""
        findings = collect_findings(tests, pvalues, design, sample, self._alternative(tests.order))

        if self.subsampling:
            before_draw = design.whole.classes
            findings.estimate = findings.estimate * self.subsampling.nominal_factor(
                before_draw.n_controls,
                before_draw.sizes[0],
                design.classes.n_controls,
                self.statistic.m0,
            )
        return findings.with_intervals(tests) if self.interval else findings

    def _request(self, order: int) -> Request:
        alternative = self._alternative(order)
        return Request(alternative, self.n_resamples, self.context, self.far_tails, self.cache)

    def _alternative(self, order: int) -> str:
        """Give the tail or tails that count for a statistic of this order, or refuse the user's."""
        if order == 1:
            return self.alternative or "two-sided"
        if self.alternative not in (None, "greater"):
            raise InputError(
                f"{self.statistic.name} has no direction, as any difference makes it larger: "
                f'alternative must be "greater", not {self.alternative!r}.'
            )
        return "greater"

    # One test of all the columns, as a `Result`.

    def result(self, features: Features, design: Design) -> Result:
        """Make one test of all the columns, as `rit` and `bit` return it."""
        return self.describe(self.run_single(features, design), features)

    def run_single(
        self,
        features: Features,
        design: Design,
        *,
        is_selected: bool = False,
        level: float = USUAL_LEVEL,
    ) -> Findings:
        """Make one test by `run`, with a caution if BIT's draw may decide it at this level."""
        check_width(self.statistic, features)
        findings = self.run(features, design, is_selected=is_selected)

        if self.subsampling and findings.redrawn().could_cross(level).item():
            return findings.with_notes(redraw_caution(self.subsampling.s, level))
        return findings

    def describe(self, findings: Findings, features: Features) -> Result:
        """Turn the findings of one test of these features into a result, with its settings."""
        unused_state = np.random.default_rng(self.seed).bit_generator.state
        was_random = self.context.rng.bit_generator.state != unused_state
        n_rows = findings.design.total_frequency or len(features)

        return findings.result(
            name=self.statistic.describe(),
            subsampling=self.subsampling,
            seed=self.seed if was_random else None,
            standardized=self.standardize or features.scaled,
            n_omitted=n_rows - findings.design.whole.classes.total,
        )

    def pvalue(self, test: PermutationTest) -> PValue:
        """Find the p-value of a statistic that the caller has computed, as simulations do."""
        return self._pvalues(test)[0]

    def normal_pvalue(self, test: PermutationTest) -> PValue:
        """Find the normal p-value of two classes, without asking if it deserves a caution."""
        if not test.varies:
            return PValue(1.0, 0.0, "normal", note=NO_VARIATION)
        log_pvalue = normal.log_pvalues(np.asarray(test.z), self._alternative(test.order))
        return PValue.from_log(float(log_pvalue), "normal")

    # The classical tests, which the paper compares RIT with.

    def classical(self, features: Features, design: Design) -> Result:
        """Compute the unscaled correlation of the features with being a case, and test it."""
        check_width(self.statistic, features)
        sample = self.prepare(features, design)
        if len(design.classes.rows) > 1 or design.classes.n < 3:
            raise InputError("The classical tests need exactly two classes and at least 3 rows.")

        pvalues = PValues(1, "t")
        with single_threaded_blas:
            test = self._pool(sample, design).test(design.classes.rows)
            correlation, pvalues[0] = self.classical_pvalue(test)

        findings = collect_findings(test, pvalues, design, sample, self._alternative(test.order))
        result = self.describe(findings, features)
        return replace(result, statistic=float(correlation), test="classical")

    def classical_pvalue(self, test: PermutationTest) -> tuple[float, PValue]:
        """Convert RIT's statistic into the classical correlation, and find its usual p-value."""
        n1 = test.class_sizes[0]
        correlation, degrees = self.statistic.classical(test.estimate, test.z, test.n, n1)

        # Kendall's usual test is the normal one. That method also deals with a constant feature.
        if degrees == math.inf or test.sd == 0:
            return correlation, self.normal_pvalue(test)
        alternative = self._alternative(test.order)
        return correlation, normal.correlation_pvalue(correlation, degrees, alternative)

    # Several rare classes (section 2.6).

    def _run_classes_together(
        self, pooled: PooledSample, sample: Sample, design: Design
    ) -> Findings:
        """Make one test of all rare classes together, and one of each against the controls."""
        summed = pooled.test(design.classes.rows)
        joint, pvalues = self.combined(summed)

        n_classes = len(design.classes.rows)
        by_class = [self._run_one_class(pooled, sample, design, k) for k in range(n_classes)]
        bounds.tighten_by_classes(pvalues, [of_class.pvalues for of_class in by_class])

        findings = collect_findings(joint, pvalues, design, sample, self._alternative(summed.order))
        return findings.with_classes(by_class, self.combine or "quadratic")

    def combined(self, summed: PermutationTest) -> tuple[PermutationTest, PValues]:
        """Give the joint test that `combine` asks for, and its p-value, from the test of T_K."""
        request = self._request(summed.order)
        if self.combine == "sum":
            return summed, compute_pvalues(summed, self.method, request)

        if summed.order == 1 and request.alternative != "two-sided":
            raise InputError(
                "A one-sided test of several classes needs ", setting("combine", "sum"), "."
            )
        assert isinstance(summed, ClassSumTest | EnergyTest)
        quadratic = summed.combined_quadratically()
        return quadratic, compute_pvalues(quadratic, self.method, request)

    def _run_one_class(
        self, of_all: PooledSample, sample: Sample, design: Design, k: int
    ) -> Findings:
        """Test rare class k without the other ones, whose departures must not move its p-value."""
        kept = design.classes.rows_with_controls(k)
        design = design.take(kept)

        pooled = pool_sample(self.statistic, sample.x[kept], replace(self.context, sums=None))
        if isinstance(pooled, PooledDistances) and isinstance(of_all, PooledDistances):
            pooled.reuse(of_all, kept)

        tests = pooled.tests(design.classes.rows)
        return replace(self, interval=False)._findings(tests, self._pvalues(tests), design, sample)

    def _run_classes_apart(self, features: Features, design: Design) -> Findings:
        """Test each rare class on its own, and combine their p-values by Bonferroni's correction.

        With covariates each class has strata of its own, and the joint tests are for plain designs.
        """
        if self.combine:
            raise InputError(
                setting("combine", self.combine),
                " cannot be adjusted for strata, covariates or subjects, and cannot handle counts "
                "that add up to over a million rows. Without it, each class is tested on its own, "
                "with Bonferroni's correction.",
            )
        by_class = [self.run(features, of_class) for of_class in design.per_class()]
        return combine_by_bonferroni(by_class)

    # A short cut for screens of many rare classes.

    def can_share_scores(self, design: Design) -> bool:
        """Tell whether all classes can use one sorting of each column, by `run_each_class`."""
        statistic = self.statistic
        if not isinstance(statistic, ScoreStatistic) or statistic.scores:
            return False
        if self.subsampling or statistic.needs_scaling(self.standardize):
            return False
        return not design.is_adjusted and design.subjects is None and design.classes.n_controls > 0

    def run_each_class(self, features: Features, design: Design, rest: bool) -> Iterator[Findings]:
        """Yield what `run` gives for each rare class, against the controls or all the `rest`."""
        assert isinstance(self.statistic, ScoreStatistic)
        sample = self.prepare(features, design)
        classes = design.classes
        if rest:
            pooled = pool_scores(self.statistic, sample.x, design.strata)
        else:
            pooled = pool_controls(self.statistic, sample.x, design.strata, classes.case_rows)

        generator = self.context.rng.bit_generator
        first_state = generator.state
        for tests in pooled.each_class(classes.rows, are_pooled=rest):
            generator.state = first_state  # Each class draws as if it were the only one.
            findings = self._findings(tests, self._pvalues(tests), design, sample)
            (n1,) = tests.class_sizes
            yield replace(findings, n_cases=n1, n_controls=tests.n - n1)


def make_context(rng: Any, threads: int | None, progress: bool) -> tuple[Context, int | None]:
    """Set up the threads and the random generator, and give the seed that repeats the latter.

    If `rng` is None, a fresh seed is drawn. If it is a generator, no seed is known.
    """
    threads = available_threads() if threads is None else check_count("threads", threads)
    if rng is None:
        rng = secrets.randbits(32)

    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng must be a seed of 0 or more, or a Generator, not {rng!r}.") from None

    seed = int(rng) if isinstance(rng, int | np.integer) else None
    return Context(Workers(threads, progress), generator), seed
