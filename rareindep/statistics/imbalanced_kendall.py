"""T_m of section 2.3: the mean sign of a case minus the mean of m controls.

The paper takes its null mean to be 0, which it is not on skewed data. So T_m is reported as it is
defined, but what is tested is its projection on single rows (equation 2.5). A row's score is

    (n0 h_{0,1}(x) - n1 m h_{1,0}(x)) / n

where h_{0,1} and h_{1,0} are the kernel's means with the row held fixed as the case, and as one of
the controls. They are estimated from the pooled rows without their labels, so noise in them costs a
little power and never the size.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from rareindep.base.arrays import Floats, Indices
from rareindep.base.jit import compiled_loop
from rareindep.base.subsets import RandomSubsets, all_arrangements, count_arrangements
from rareindep.design.strata import Strata
from rareindep.messages import MethodNote
from rareindep.statistics.base import Projections, Statistic
from rareindep.statistics.intervals.first_order import Placements
from rareindep.statistics.permutation_tests import BlockOfTests, PooledSample
from rareindep.statistics.scores import LinearBlock, pool_projections

# T is exact if all subsets of m controls hold at most so many values between them.
_MOST_VALUES = 2**20
# The random subsets that estimate the projections: in all, and per row where there are strata.
_REFERENCE_SUBSETS = 2**13
_SUBSETS_PER_ROW = 64


@dataclass(frozen=True)
class ImbalancedKendall(Statistic):
    r"""The imbalanced Kendall statistic, which compares a case with the mean of m controls.

    Parameters
    ----------
    m : int, default 2
        With 1 it is "kendall".

    Raises
    ------
    ValueError
        If `m` is not a whole number of at least 1.

    Notes
    -----
    .. math:: h(u_1, \dots, u_m; x) = \mathrm{sgn}\left(x - \frac{u_1 + \dots + u_m}{m}\right)

    Its null mean is not 0 on skewed data (-1/9 for exponential data and m = 2). The result's
    `statistic` is T as defined; `z` and the p-value come from its centred projection on single
    rows, which holds its size for any distribution. T is exact for m = 1 and 2, and for few
    controls; otherwise it averages over random subsets of the controls, and `notes` says so.

    References
    ----------
    D. Huang, L. Wang and L. Zhu, "Do more observations bring more information in rare events?",
    section 2.3.

    Examples
    --------
    >>> import rareindep as ri
    >>> ri.rit([5, 2, 0, 1, 4], [1, 1, 0, 0, 0], ri.ImbalancedKendall(m=2)).statistic
    0.5
    """

    m: int = 2

    name: ClassVar[str] = "imbalanced_kendall"
    title: ClassVar[str] = "Imbalanced Kendall"
    symbol: ClassVar[str] = "m"
    single_feature: ClassVar[bool] = True
    order = 1
    m1 = 1

    def __post_init__(self) -> None:
        if not isinstance(self.m, int | np.integer) or self.m < 1:
            raise ValueError(f"m must be a whole number of at least 1, not {self.m!r}.")
        object.__setattr__(self, "m0", int(self.m))

    def describe(self) -> str:
        return f"{self.name}(m={self.m})"

    def needs_scaling(self, standardize: bool | str) -> bool:
        return standardize == "rank"

    def projections(self, values: Floats, rng: np.random.Generator) -> Projections:
        """Estimate xi_{0,1}, xi_{1,0} and the kernel's null mean from a sample of values."""
        projections = project_on_rows(values, self.m, _MOST_VALUES // self.m + 1, rng)
        return Projections(
            xi01=float(projections.as_case.var()),
            xi10=float(projections.as_control.var()),
            mean=float(projections.as_case.mean()),
        )


def sum_of_mean_signs(
    values: Floats, classes: Sequence[Indices], m: int, rng: np.random.Generator
) -> float:
    """Compute T_m without its test, in one stratum. Several rare classes add up their T_m."""
    controls = np.sort(np.delete(values, np.concatenate(classes)))
    typical_size = _typical_size(values)

    total = 0.0
    for rows in classes:
        signs, _ = mean_signs_of_cases(values[rows], controls, m, typical_size, rng)
        total += float(signs.mean())
    return total


def mean_signs_of_cases(
    cases: Floats, controls: Floats, m: int, typical_size: float, rng: np.random.Generator
) -> tuple[Floats, MethodNote | None]:
    """Find each case's mean sign against the means of all subsets of m controls. T_m is their mean.

    The controls must be sorted. If their subsets are too many, random ones stand for them, and the
    note says so. `typical_size` is that of the values, which sets the tolerance for ties.
    """
    n0 = len(controls)
    if m == 2:
        return _mean_signs_against_pairs(cases, controls, typical_size), None

    note = None
    if count_arrangements(n0, [m], _MOST_VALUES // m):
        subsets = all_arrangements(n0, [m])
    else:
        count = max(4 * _MOST_VALUES // m, 2**12)
        subsets = RandomSubsets(n0, rng).draw(count, m)
        note = MethodNote(f"incomplete U-statistic over {count:,} random subsets of the controls")
    return _mean_signs(cases, controls[subsets].mean(axis=1), m, typical_size), note


def _mean_signs(values: Floats, reference: Floats, m: int, typical_size: float) -> Floats:
    """Find each value's mean of sgn(value - r) over the r in `reference`, each made of m rows."""
    reference = np.sort(reference)
    order = np.argsort(values)  # Searching for the values in their order is faster.
    ordered = values[order]

    tolerance = _tie_tolerance(ordered, m, typical_size)
    n_below = np.searchsorted(reference, ordered - tolerance)
    n_not_above = np.searchsorted(reference, ordered + tolerance, "right")

    signs = np.empty(len(values))
    signs[order] = (n_below + n_not_above) / len(reference) - 1
    return signs


def _mean_signs_against_pairs(cases: Floats, controls: Floats, typical_size: float) -> Floats:
    """Find each case's mean sign against all pairs of the sorted controls, in O(n0) per case."""
    distinct, index_of_case = np.unique(cases, return_inverse=True)
    tolerance = _tie_tolerance(distinct, 2, typical_size)

    # A pair's mean is below a case if its sum is below twice the case.
    just_below = 2 * (distinct - tolerance)
    just_above = np.nextafter(2 * (distinct + tolerance), np.inf)
    counts = _count_pairs_below(controls, np.r_[just_below, just_above])
    n_below, n_not_above = counts.reshape(2, -1)

    n_pairs = len(controls) * (len(controls) - 1) // 2
    return ((n_below + n_not_above)[index_of_case] - n_pairs) / n_pairs


def _count_pairs_below(ordered: Floats, limits: Floats) -> Indices:
    """Count, for each limit, the pairs of the sorted values whose sum is below it."""
    counts = np.zeros(len(limits), np.intp)
    _close_in(ordered, limits, lows=counts.copy(), counts=counts)
    return counts


@compiled_loop("void(f8[::1], f8[::1], intp[::1], intp[::1])")
def _close_in(ordered: Floats, limits: Floats, lows: Indices, counts: Indices) -> None:
    """Add to `counts` the pairs whose sum is below each limit, by closing in from both ends.

    If the sum of the two ends is below the limit, so is that of the low end with every value up to
    the high one, and the low end moves up. Else the high end moves down. All limits take each step
    together, as one alone would have to wait for its own last comparison.
    """
    for gap in range(len(ordered) - 1, 0, -1):
        for k in range(len(limits)):
            low = np.uintp(lows[k])
            is_below = ordered[low] + ordered[low + np.uintp(gap)] < limits[k]
            counts[k] += is_below * gap
            lows[k] += is_below


def _typical_size(values: Floats) -> float:
    """Find the size of the values at their quartiles, which outliers do not move."""
    return float(np.abs(np.quantile(values, [0.25, 0.75])).max())


def _tie_tolerance(values: Floats, m: int, typical_size: float) -> Floats:
    """Bound how far rounding can move a mean of m rows that truly equals each of these values."""
    return 4 * m * np.finfo(float).eps * (np.abs(values) + typical_size)


class RowProjections(NamedTuple):
    """Each row's h_{0,1} and h_{1,0}, and the size of the values at their quartiles."""

    as_case: Floats
    as_control: Floats
    typical_size: float


def project_on_rows(
    values: Floats, m: int, n_subsets: int, rng: np.random.Generator
) -> RowProjections:
    """Estimate the kernel's projections on each row, against random subsets of m of the values."""
    typical_size = _typical_size(values)
    others = values[RandomSubsets(len(values), rng).draw(n_subsets, m)]
    as_case = _mean_signs(values, others.mean(axis=1), m, typical_size)

    # Let the subset's first row be the case. It exceeds the controls' mean just if the row that is
    # held as a control lies below m times that case, less the other controls.
    thresholds = m * others[:, 0] - others[:, 1:].sum(axis=1)
    as_control = -_mean_signs(values, thresholds, m, typical_size)
    return RowProjections(as_case, as_control, typical_size)


class PooledMeanSigns(PooledSample):
    """One feature's values, and the kernel's projections on its rows within each stratum."""

    def __init__(self, values: Floats, m: int, strata: Strata, rng: np.random.Generator) -> None:
        self.strata = strata
        self._values = values
        self._m = m
        self._rng = rng
        self._stratum_rows = np.split(strata.sorted_rows, strata.starts[1:])

        self._projections = []
        for rows in self._stratum_rows:
            n_subsets = _REFERENCE_SUBSETS
            if len(strata) > 1:
                n_subsets = min(_SUBSETS_PER_ROW * len(rows), n_subsets)
            self._projections.append(project_on_rows(values[rows], m, n_subsets, rng))

    def tests(self, classes: Sequence[Indices]) -> BlockOfTests:
        """Test the cases' sum of projections, and report their mean sign as T."""
        n = len(self._values)
        is_case = np.zeros(n, bool)
        is_case[np.concatenate(classes)] = True

        scores = np.empty(n)
        signs = np.empty(n)  # Only the cases get one.
        notes = []
        for rows, projections in zip(self._stratum_rows, self._projections, strict=True):
            cases = rows[is_case[rows]]
            controls = rows[~is_case[rows]]
            share = len(cases) / len(rows)
            scores[rows] = (
                1 - share
            ) * projections.as_case - share * self._m * projections.as_control

            signs[cases], note = mean_signs_of_cases(
                cases=self._values[cases],
                controls=np.sort(self._values[controls]),
                m=self._m,
                typical_size=projections.typical_size,
                rng=self._rng,
            )
            if note and note not in notes:
                notes.append(note)

        strata = self.strata_with(classes)
        tests = pool_projections(scores, strata, limit=1.0, rounding=1.0).tests(classes)
        tests.notes = tuple(notes)
        if isinstance(tests, LinearBlock):
            case_signs = signs[None, strata.sort_rows(classes[0])]
            tests.estimate = case_signs @ np.repeat(tests.shares / strata.n_cases, strata.n_cases)
            tests.placements = self._placements(case_signs, tests.estimate)
        else:
            tests.estimate = sum(float(signs[rows].mean()) for rows in classes)
        return tests

    def _placements(self, case_signs: Floats, estimate: Floats) -> Placements:
        """Collect what T's interval needs. The controls' part is taken from the pooled rows."""
        variances = [self._m**2 * of_stratum.as_control.var() for of_stratum in self._projections]
        as_case = np.concatenate([of_stratum.as_case for of_stratum in self._projections])
        return Placements(
            of_cases=case_signs,
            control_variances=np.array([variances]),
            case_ends=(as_case.min() - estimate, as_case.max() - estimate),
            control_ends=(0.0, 0.0),
        )
