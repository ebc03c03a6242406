"""The default method: the cheapest way to a p-value that is accurate for the data at hand.

`STEPS`, at the end of this file, is the whole decision: a list of conditions and methods, which is
gone through until a method succeeds. docs/5-evidence/pvalues.md has the same list in words.

The aim is a p-value within a factor of 1.25 of the true one at 0.05, of 2 at 0.001, and of 1.5 down
to 1e-6; benchmarks/accuracy.py measures that. Choices rest on estimated costs, and never on the
clock or the number of threads, so a seed fixes the result.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from rareindep.base.arrays import Indices, Number
from rareindep.messages import Caution
from rareindep.pvalues import (
    bounds,
    counting,
    importance,
    normal,
    permutation,
    saddlepoint,
    spectral,
    splitting,
)
from rareindep.pvalues.base import PValue, PValues, Request, for_column
from rareindep.pvalues.counting import dynamic_programming
from rareindep.pvalues.splitting import quick
from rareindep.statistics.dcov_by_column import DCovBlock
from rareindep.statistics.embedding import EmbeddedEnergyTest
from rareindep.statistics.energy import EnergyTest
from rareindep.statistics.kernel import KernelTest
from rareindep.statistics.permutation_tests import BlockOfTests, PermutationTest
from rareindep.statistics.scores import LinearBlock, LinearTest
from rareindep.statistics.several_classes import ClassSumTest

# With b exceedances, a p-value by random permutations has the relative standard error 1 / sqrt(b).
# This gives 5%, so that a factor of 1.25 is over four standard errors away.
_ENOUGH_EXCEEDANCES = 400
# This gives 16%, as a user's kernel makes each permutation costly.
_ENOUGH_FOR_A_KERNEL = 40
# This gives 14%, twice the error of splitting, which therefore takes over below it.
_FEW_EXCEEDANCES = 50
# Near this p-value the aim is only a factor of 2, so above it permutations do, however few exceed.
_NEAR_TAIL = 1e-3
# The fewest permutations for a tail that small. If n_resamples allows, they are made at any cost.
LEAST_DRAWS = 999
# A small p-value gets at most so many times n_resamples permutations: 200,000 by default.
_MOST_MULTIPLE = 20
# Here those expect 40 exceedances, which is too few. The spectral fit also drifts from here on.
_FAR_TAIL = 2e-4
# A smooth fit this far out is beyond their reach even if its variance is a little off.
_CLEARLY_FAR = _FAR_TAIL / 10
# Of one core, for permutations. No theory sets it: a default should not keep one waiting longer.
_BUDGET_SECONDS = 1.5
# Below this, a p-value's digits are worth the milliseconds that counting across strata may take.
_WORTH_COUNTING = 0.05
# The excess kurtosis that the spectral fit may ignore. It is empirical: the cells of the accuracy
# tables that pass it meet the aim.
_MOST_KURTOSIS = 0.2
# Ties that add this much kurtosis rule the fit out, which saves the time to find it.
_KURTOSIS_OF_MANY_TIES = 1.25 * _MOST_KURTOSIS
# The seconds are a choice again. Below 1e-30 no digit changes a decision, so a bound will do, and
# below 1e-7, where most screens have decided, fewer digits will.
_SPLITTING = splitting.Budget(
    seconds=8, smallest_log_pvalue=math.log(1e-30), thin_below_log_pvalue=math.log(1e-7)
)
# A bound below this hides no finding: even genome studies decide at 5e-8.
_DECISIVE = 1e-12

_UNCHECKED = Caution(
    "A p-value this small is too costly to check, and may be ten times off or more. Do not quote "
    "its digits."
)


@dataclass
class BlockSearch:
    """A block of tests, with the p-values that the steps have put in so far.

    `log_bounds` has the log of Chernoff's bound for each column whose saddlepoint is in doubt.
    """

    tests: Any
    request: Request
    pvalues: PValues
    log_bounds: dict[int, float] = field(default_factory=dict)


@dataclass
class ColumnSearch:
    """One test whose p-value is still open, with what the steps have learnt about it so far.

    Attributes
    ----------
    approximation
        The saddlepoint or the spectral fit, which was not accurate enough to be the answer.
    is_smooth
        Whether the null distribution is smooth enough for that spectral fit.
    is_far
        Whether the p-value is too small for random permutations to reach.
    drawn, bound, split
        The p-value from too few exceedances, the analytic bound, and the bound from splitting.
    """

    test: Any
    request: Request
    approximation: PValue | None = None
    is_smooth: bool = False
    is_far: bool = False
    drawn: PValue | None = None
    bound: PValue | None = None
    split: PValue | None = None


class AllColumns(NamedTuple):
    """A step that takes a block's open columns together, which is what makes a screen fast.

    The condition holds for the block, or for some of its columns. The method is given those, puts
    in their p-values, and returns the columns for which they are accurate.
    """

    condition: Callable[[BlockSearch], Number]
    method: Callable[[BlockSearch, Indices], Indices]


class EachColumn(NamedTuple):
    """A step for one test. Its method returns the p-value, or None if it has not succeeded."""

    condition: Callable[[ColumnSearch], bool]
    method: Callable[[ColumnSearch], PValue | None]


def pvalues(tests: BlockOfTests, request: Request) -> PValues:
    """Find the p-value of each test by the first of the `STEPS` that applies and succeeds."""
    search = BlockSearch(tests, request, PValues(len(tests), "permutation"))
    is_open = np.array(tests.varies, ndmin=1)

    for step in STEPS:
        if isinstance(step, AllColumns) and is_open.any():
            columns = np.flatnonzero(is_open & step.condition(search))
            if len(columns):
                is_open[step.method(search, columns)] = False

    for k in np.flatnonzero(is_open).tolist():
        search.pvalues[k] = for_column(partial(_finish_column, search, k), tests, k, request)
    return search.pvalues


def _finish_column(block: BlockSearch, k: int, test: PermutationTest, request: Request) -> PValue:
    """Take `test`, which is column k of the block, through the steps for single tests."""
    if not test.varies:  # A column of a DCovBlock may turn out to vary by rounding alone.
        return block.pvalues[k]

    search = ColumnSearch(test, request)
    if k in block.log_bounds:
        search.approximation = block.pvalues[k]
        search.is_far = block.log_bounds[k] <= math.log(_FAR_TAIL)

    for step in STEPS:
        if isinstance(step, EachColumn) and step.condition(search):
            pvalue = step.method(search)
            if pvalue:
                return pvalue
    raise AssertionError("The last step always succeeds.")


# The conditions and methods for whole blocks, in the order of the steps.


def has_few_permutations(search: BlockSearch) -> bool:
    """Tell whether there are at most `n_resamples` permutations, and a kernel affords them."""
    most = search.request.n_resamples
    if isinstance(search.tests, KernelTest):
        most = min(most, max(_affordable_draws(search.tests, search.request), LEAST_DRAWS))
    return search.tests.null.count(most) is not None


def enumerate_permutations(search: BlockSearch, columns: Indices) -> Indices:
    """Put in these columns' exact p-values, over all permutations."""
    for k in columns.tolist():
        search.pvalues[k] = for_column(permutation.pvalue, search.tests, k, search.request)
    return columns


def is_first_order_kernel(search: BlockSearch) -> bool:
    return isinstance(search.tests, KernelTest) and search.tests.order == 1


def use_projection(search: BlockSearch, columns: Indices) -> Indices:
    """Test the kernel's projection on single rows in its place, which is a linear statistic."""
    search.pvalues[0] = pvalues(search.tests.projection, search.request)[0]
    return columns


def is_nearly_normal(search: BlockSearch) -> Number:
    """Tell for which first-order tests Edgeworth's terms show the normal limit to be accurate."""
    tests = search.tests
    if isinstance(tests, LinearBlock):
        return normal.is_accurate(tests.z, tests.shape())
    if not isinstance(tests, ClassSumTest):
        return False

    # With several rare classes, each one's sum must be nearly normal as far out as the p-value is.
    log_pvalue = normal.pvalues(tests, search.request)[0].log
    z = -special.ndtri_exp(min(log_pvalue, math.log(0.99)) - math.log(2))
    return all(normal.is_accurate(z, shape) for shape in tests.shapes)


def use_normal_limit(search: BlockSearch, columns: Indices) -> Indices:
    """Put in these columns' p-values by the paper's limit."""
    if isinstance(search.tests, LinearBlock):
        logs = normal.log_pvalues(search.tests.z[columns], search.request.alternative)
        search.pvalues.put_logs(columns, logs, "normal")
    else:
        search.pvalues[0] = normal.pvalues(search.tests, search.request)[0]
    return columns


def is_linear(search: BlockSearch) -> bool:
    return isinstance(search.tests, LinearBlock)


def try_saddlepoint(search: BlockSearch, columns: Indices) -> Indices:
    """Put in the saddlepoint's p-values, which succeed where its estimate of its error is small."""
    search.log_bounds = saddlepoint.fill_pvalues(
        search.tests, columns, search.request, search.pvalues
    )
    return _without(columns, list(search.log_bounds))


def is_small_within_strata(search: BlockSearch) -> Number:
    """Tell which linear statistics in strata have a saddlepoint below `_WORTH_COUNTING`."""
    return is_linear_within_strata(search) & (search.pvalues.log < math.log(_WORTH_COUNTING))


def try_counting_across_strata(search: BlockSearch, columns: Indices) -> Indices:
    """Put in the exact p-values that adding up the strata's distributions gives in milliseconds."""
    return saddlepoint.fill_by_counting(
        search.tests, columns, search.request, search.pvalues, counting.FEW_TABLES
    )


def is_linear_within_strata(search: BlockSearch) -> bool:
    # In one stratum the saddlepoint is seldom in doubt: it sets outliers and common values aside.
    return is_linear(search) and len(search.tests.strata) > 1


def try_importance_sampling(search: BlockSearch, columns: Indices) -> Indices:
    """Put in the p-values that importance sampling finds with a small standard error."""
    failed = importance.fill_pvalues(search.tests, columns, search.request, search.pvalues)
    return _without(columns, failed)


def has_many_ties(search: BlockSearch) -> Number:
    """Tell which tests of dcov or ipcov have too many ties for the spectral fit."""
    if not isinstance(search.tests, EnergyTest | DCovBlock):
        return False
    return spectral.kurtosis_from_ties(search.tests) > _KURTOSIS_OF_MANY_TIES


def try_counting_tied_columns(search: BlockSearch, columns: Indices) -> Indices:
    """Put in the p-values that dynamic programming over the distinct values gives quickly."""
    tests = search.tests
    counted = []
    for k in columns.tolist():
        if isinstance(tests, DCovBlock):
            pvalue = dynamic_programming.pvalue_of_levels(
                tests.levels(k), tests.z[k], tests.tie_tolerance[k], dynamic_programming.FEW_STEPS
            )
        else:
            pvalue = dynamic_programming.pvalue(tests, dynamic_programming.FEW_STEPS)
        if pvalue:
            search.pvalues[k] = pvalue
            counted.append(k)
    return np.array(counted, np.intp)


def _without(columns: Indices, others: list[int]) -> Indices:
    return np.setdiff1d(columns, others) if others else columns


# The conditions and methods for single tests, in the order of the steps.


def is_energy(search: ColumnSearch) -> bool:
    return isinstance(search.test, EnergyTest | EmbeddedEnergyTest)


def try_spectral_fit(search: ColumnSearch) -> PValue | None:
    """Fit the chi-squared mixture, which succeeds for a smooth distribution above the far tail."""
    test = search.test
    request = search.request
    spectrum = spectral.fit_spectrum(test)
    search.approximation = PValue.from_log(spectrum.log_tail(test.z), "spectral")
    search.is_smooth = spectrum.ignored_kurtosis < _MOST_KURTOSIS

    # Where the variance is only an estimate, as across strata, permutations come first if they can.
    is_trusted = search.is_smooth and (test.is_sd_exact or _are_draws_costly(test, request))
    if not is_trusted:
        is_proved_far = bounds.log_cantelli(test.z) <= math.log(_FAR_TAIL)
        looks_far = search.is_smooth and search.approximation.value <= _CLEARLY_FAR
        search.is_far = is_proved_far or (looks_far and request.far_tails)
        return None

    search.is_far = request.far_tails and search.approximation.value <= _FAR_TAIL
    return None if search.is_far else search.approximation


def try_counting_levels(search: ColumnSearch) -> PValue | None:
    """Count one feature or category by dynamic programming, if that takes milliseconds."""
    return dynamic_programming.pvalue(search.test, dynamic_programming.FEW_STEPS)


def is_within_reach(search: ColumnSearch) -> bool:
    """Tell whether the p-value may be large enough for random permutations to find."""
    return not search.is_far


def try_counting_tables(search: ColumnSearch) -> PValue | None:
    """Count the tables of classes by distinct rows, if that takes milliseconds."""
    return counting.pvalue(search.test, search.request, counting.FEW_TABLES, "permutation")


def try_random_permutations(search: ColumnSearch) -> PValue | None:
    """Draw permutations, which succeeds unless the p-value is small and few of them exceed."""
    test = search.test
    request = search.request
    if isinstance(test, EnergyTest) and _are_draws_costly(test, request):
        exceedances = permutation.count_on_landmarks(test, request, _ENOUGH_EXCEEDANCES)
    else:
        exceedances = permutation.count_exceedances(
            test,
            request,
            most=max(_affordable_draws(test, request), min(request.n_resamples, LEAST_DRAWS)),
            enough=_ENOUGH_FOR_A_KERNEL if isinstance(test, KernelTest) else _ENOUGH_EXCEEDANCES,
            out_of_reach=_FAR_TAIL,
        )
    search.drawn = exceedances.pvalue()

    is_near = exceedances.sides * exceedances.count > _NEAR_TAIL * exceedances.draws
    return search.drawn if is_near or exceedances.count >= _FEW_EXCEEDANCES else None


def _affordable_draws(test: PermutationTest, request: Request) -> int:
    """Count the permutations that fit into the time budget, up to the most that are ever made."""
    goes_further = request.far_tails and not isinstance(test, KernelTest)
    most = _MOST_MULTIPLE * (request.n_resamples + 1) - 1 if goes_further else request.n_resamples
    return max(min(most, int(_BUDGET_SECONDS / test.permutation_seconds)), 1)


def _are_draws_costly(test: PermutationTest, request: Request) -> bool:
    """Tell whether even `n_resamples` permutations would take longer than the time budget."""
    return _affordable_draws(test, request) < request.n_resamples


def has_doubtful_saddlepoint(search: ColumnSearch) -> bool:
    return isinstance(search.test, LinearTest) and search.approximation is not None


def try_exact_search(search: ColumnSearch) -> PValue | None:
    """Count a linear statistic's tail exactly, less what the saddlepoint shows is negligible."""
    assert search.approximation is not None
    return saddlepoint.exact_pvalue(search.test, search.request, search.approximation)


def needs_no_far_tail(search: ColumnSearch) -> bool:
    """Tell whether the caller, such as a simulation, only compares the p-value with a level."""
    return not search.request.far_tails and bool(search.approximation or search.drawn)


def use_rough_pvalue(search: ColumnSearch) -> PValue | None:
    """Count the tables if that is quick, and else settle for what is known already."""
    return try_counting_tables(search) or search.approximation or search.drawn


def always(search: ColumnSearch) -> bool:
    return True


def try_counting_many_tables(search: ColumnSearch) -> PValue | None:
    """Count the tables of classes by distinct rows, if that takes a fraction of a second."""
    return counting.pvalue(search.test, search.request, counting.MANY_TABLES, "permutation")


def try_tiny_bound(search: ColumnSearch) -> PValue | None:
    """Find the analytic bound, which succeeds if it lies deeper than splitting would go."""
    search.bound = bounds.smallest_bound(search.test, search.request)
    return search.bound if search.bound.log < _SPLITTING.smallest_log_pvalue else None


def try_counting_many_levels(search: ColumnSearch) -> PValue | None:
    """Count one feature or category by dynamic programming, if that takes half a second."""
    return dynamic_programming.pvalue(search.test, dynamic_programming.MANY_STEPS)


def try_quick_splitting(search: ColumnSearch) -> PValue | None:
    """Split with few chains, which succeeds if its checks pass. Below 1e-30 it gives a bound."""
    pvalue = quick.estimate(search.test, search.request, _SPLITTING)
    if pvalue is None or not pvalue.is_bound:
        return pvalue
    search.split = pvalue
    return use_best_bound(search)


def try_splitting(search: ColumnSearch) -> PValue | None:
    """Run multilevel splitting, which succeeds if it reaches the data within its budget."""
    search.split = splitting.estimate(search.test, search.request, _SPLITTING)
    return None if search.split is None or search.split.is_bound else search.split


def use_best_bound(search: ColumnSearch) -> PValue:
    """Give the smallest of the bounds so far, or the spectral fit if that bound hides a finding."""
    candidates = [pvalue for pvalue in (search.bound, search.drawn, search.split) if pvalue]
    best = min(candidates, key=lambda pvalue: pvalue.log)

    # With too many cases for splitting, a smooth fit is the lesser evil, and gets a note.
    fit = search.approximation if search.is_smooth else None
    if fit and best.log > max(fit.log, math.log(_DECISIVE)):
        return replace(fit, note=_UNCHECKED)
    return best


# The steps' own conditions also say where a limit holds if the user has asked for it by name.


def accepts_normal_limit(
    tests: BlockOfTests, request: Request, pvalues: PValues, columns: Indices
) -> NDArray[np.bool_]:
    """Tell for each of these columns whether the steps would accept its normal p-value."""
    if isinstance(tests, KernelTest) and tests.order == 1:
        tests = tests.projection
    is_accurate = is_nearly_normal(BlockSearch(tests, request, pvalues))
    return np.broadcast_to(is_accurate, len(tests))[columns]


def accepts_spectral_fit(
    tests: BlockOfTests, request: Request, pvalues: PValues, columns: Indices
) -> NDArray[np.bool_]:
    """Tell for each of these columns whether the steps would accept its spectral p-value."""
    # No fit is accepted in the far tail, so only the others are made again.
    is_accepted = pvalues.value[columns] > _FAR_TAIL
    for place in np.flatnonzero(is_accepted).tolist():
        search = ColumnSearch(tests.column(int(columns[place])), request)
        is_accepted[place] = try_spectral_fit(search) is not None
    return is_accepted


STEPS: list[AllColumns | EachColumn] = [
    # The exact p-value, where the permutations are few.
    AllColumns(has_few_permutations, enumerate_permutations),
    # First order: approximations, each of which checks itself.
    AllColumns(is_first_order_kernel, use_projection),
    AllColumns(is_nearly_normal, use_normal_limit),
    AllColumns(is_linear, try_saddlepoint),
    AllColumns(is_small_within_strata, try_counting_across_strata),
    AllColumns(is_linear_within_strata, try_importance_sampling),
    # Second order: the spectral fit, or counting where there are few distinct values.
    AllColumns(has_many_ties, try_counting_tied_columns),
    EachColumn(is_energy, try_spectral_fit),
    EachColumn(is_energy, try_counting_levels),
    # Any statistic, as far as random permutations reach.
    EachColumn(is_within_reach, try_counting_tables),
    EachColumn(is_within_reach, try_random_permutations),
    # The far tail.
    EachColumn(has_doubtful_saddlepoint, try_exact_search),
    EachColumn(needs_no_far_tail, use_rough_pvalue),
    EachColumn(always, try_counting_many_tables),
    EachColumn(always, try_tiny_bound),
    EachColumn(is_energy, try_counting_many_levels),
    EachColumn(is_energy, try_quick_splitting),
    EachColumn(always, try_splitting),
    EachColumn(always, use_best_bound),
]
