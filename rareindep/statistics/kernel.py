"""A user's own kernel h, whose T is computed as equation 2.3 defines it: term by term.

A *term* is h of one tuple of m0 controls followed by m1 cases. Where there are too many terms, T
averages random ones, and is an incomplete U-statistic. The null mean of h is not known, so the
quick p-values of a first-order kernel come from its projections on single rows (equation 2.5).
"""

import functools
import itertools
import math
import timeit
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from rareindep.base.arrays import Floats, Indices
from rareindep.base.subsets import RandomSubsets, all_arrangements, complement, count_arrangements
from rareindep.base.workers import Workers
from rareindep.design.strata import Strata
from rareindep.errors import InputError
from rareindep.messages import MethodNote
from rareindep.statistics.base import Projections, Statistic
from rareindep.statistics.permutation_tests import BlockOfTests, PermutationTest, PooledSample
from rareindep.statistics.scores import pool_projections

# The most values that h is given in one call.
_BATCH_VALUES = 2**20
# An h that takes no arrays gets so many tuples between two reports of progress. It is a choice.
_BATCH_CALLS = 1000
# The tuples on which h is timed: singly, or as arrays long enough to hide the cost of a call.
_TIMED_CALLS = 16
_TIMED_ARRAY_LENGTH = 4096
# The tuples on which h is tried, to see whether it takes arrays.
_TRIAL_TUPLES = 64
# The sets of partners over which h is averaged to infer its order.
_ORDER_PARTNERS = 512
# A permutation uses one in so many of the terms that T may use.
_PERMUTED_ONE_IN = 20


@dataclass(frozen=True)
class Kernel(Statistic):
    """A statistic of your own: the mean of `h` over all choices of `m0` controls and `m1` cases.

    Parameters
    ----------
    h : callable
        It takes m0 + m1 rows, the controls first, and returns a number. A row is a number for one
        feature and a vector for several. It must be symmetric within the controls and within the
        cases. If it also accepts arrays of rows and returns a number for each, it is called that
        way, which is far faster.
    m0, m1 : int
        The controls and the cases that it takes.
    order : {1, 2}, optional
        Whether a single case moves the mean of `h` (1) or only pairs do (2). The default
        estimates it from the pooled rows.
    max_terms : int, optional
        Past this many terms, T averages that many random ones, and the result's `notes` says so.
        The default is 2,000,000 if `h` accepts arrays and 200,000 if not.

    Raises
    ------
    TypeError
        If `h` cannot be called.
    ValueError
        If a count is below 1, or the order is another.

    References
    ----------
    D. Huang, L. Wang and L. Zhu, "Do more observations bring more information in rare events?",
    equation 2.3.

    Examples
    --------
    >>> import rareindep as ri
    >>> difference = ri.Kernel(lambda control, case: case - control, m0=1, m1=1)
    >>> ri.rit([5, 3, 0, 1, 2], [1, 1, 0, 0, 0], difference).statistic
    3.0
    """

    h: Callable[..., Any]
    m0: int
    m1: int
    _: KW_ONLY
    order: int | None = None
    max_terms: int | None = None

    name: ClassVar[str] = "kernel"
    title: ClassVar[str] = "Kernel"
    symbol: ClassVar[str] = "h"

    def __post_init__(self) -> None:
        if not callable(self.h):
            raise TypeError(f"h must be a function of m0 + m1 rows, not {self.h!r}.")

        counts = {"m0": self.m0, "m1": self.m1}
        if self.max_terms is not None:
            counts["max_terms"] = self.max_terms
        for name, value in counts.items():
            if not isinstance(value, int | np.integer) or value < 1:
                raise ValueError(f"{name} must be a whole number of at least 1, not {value!r}.")

        if self.order not in (None, 1, 2):
            raise ValueError(f"order must be 1, 2 or None, not {self.order!r}.")

    def xi(self, x: ArrayLike, rng: int | np.random.Generator | None = None) -> Projections:
        """Estimate the variances of the kernel's projections, which an `Effect` takes.

        Parameters
        ----------
        x : array of shape (n,) or (n, p)
            Rows of one distribution, such as the controls.
        rng : int or numpy.random.Generator, optional
            For the random choice of terms.

        Returns
        -------
        Projections
            With the fields `xi01`, `xi10`, `xi02`, `xi11` and `xi20`, and the kernel's `mean`.

        Raises
        ------
        ValueError
            If `h` gives anything but one finite number.

        Examples
        --------
        >>> import numpy as np, rareindep as ri
        >>> sign = ri.Kernel(lambda control, case: np.sign(case - control), 1, 1)
        >>> round(sign.xi(np.arange(1000.0), rng=0).xi01, 1)  # 1/3
        0.3
        """
        rows = np.asarray(x, float)
        rows = rows.reshape(len(rows), -1)
        return PooledKernel(self, rows, np.random.default_rng(rng)).projections


class PooledKernel(PooledSample):
    """A user's h on tuples of the rows of x, and what its terms show without the labels.

    Tuples are given by their row numbers, as an array of shape (n_tuples, m0 + m1).
    """

    def __init__(
        self, kernel: Kernel, x: Floats, rng: np.random.Generator, progress: bool = False
    ) -> None:
        self.kernel = kernel
        self.rng = rng
        self.workers = Workers(progress=progress)  # A user's function need not be safe on threads.
        self.n, self._n_features = x.shape
        self.strata = Strata.single(self.n, 0)
        self._rows = x[:, 0] if self._n_features == 1 else x
        self._tuple_size = kernel.m0 + kernel.m1
        self._subsets = RandomSubsets(self.n, rng)

        self.takes_arrays = self._works_on_arrays()
        if self.takes_arrays:
            self.max_terms = kernel.max_terms or 2_000_000
            self.term_seconds = 1e-8 * self._tuple_size * (2 + self._n_features)
        else:
            self.max_terms = kernel.max_terms or 200_000
            self.term_seconds = 5e-6

        self.max_permuted_terms = max(self.max_terms // _PERMUTED_ONE_IN, 10_000)
        self._partners_per_row = min(max(self.max_terms // self.n, 16), 1024)

    def count_terms(self, n1: int, n_permutations: int) -> int:
        """Count roughly the terms of a test with n1 cases, and at most so many permutations."""
        n_tuples = math.comb(self.n - n1, self.kernel.m0) * math.comb(n1, self.kernel.m1)
        for_estimate = min(n_tuples, self.max_terms)

        # The projections hold each row in two places. The xi and the null mean take 3/4 of the cap.
        if self.order == 1:
            for_variance = 2 * self.n * self._partners_per_row
        else:
            for_variance = 3 * self.max_terms // 4

        n_permutations = count_arrangements(self.n, [n1], n_permutations) or n_permutations
        for_permutations = n_permutations * min(for_estimate, self.max_permuted_terms)
        return for_estimate + for_variance + for_permutations

    def time_one_term(self) -> float:
        """Measure the seconds that a term takes.

        This serves only to warn. Methods are chosen by `term_seconds`, so a seed fixes the result.
        """
        n_tuples = _TIMED_ARRAY_LENGTH if self.takes_arrays else _TIMED_CALLS
        tuples = RandomSubsets(self.n, np.random.default_rng(0)).draw(n_tuples, self._tuple_size)
        call = self._call_on_arrays if self.takes_arrays else self._call_on_each

        # The quickest of three is the least disturbed by other programs.
        return min(timeit.repeat(lambda: call(tuples), number=1, repeat=3)) / n_tuples

    def tests(self, classes: Sequence[Indices]) -> "KernelTest":
        if len(classes) > 1:
            raise InputError("A Kernel compares two classes; y has more. Test them one at a time.")
        return kernel_test(self, classes[0])

    def terms(self, tuples: Indices, advance: Callable[[float], None] | None = None) -> Floats:
        """Compute h of each tuple of rows, and `advance` a progress bar by their number."""
        call = self._call_on_arrays if self.takes_arrays else self._call_on_each
        batch = max(_BATCH_VALUES // (self._n_features * self._tuple_size), 1)
        if not self.takes_arrays:
            batch = _BATCH_CALLS

        batches = []
        for first in range(0, len(tuples), batch):
            batches.append(call(tuples[first : first + batch]))
            if advance:
                advance(len(batches[-1]))
        terms = np.concatenate(batches)

        if not np.isfinite(terms).all():
            raise ValueError(f"h returned {np.sum(~np.isfinite(terms)):,} NaN or infinite values.")
        return terms

    def terms_given_cases(
        self, cases: Indices, tuples: Indices, advance: Callable[[float], None] | None = None
    ) -> Floats:
        """Compute h of tuples that number the controls from 0, and these cases after them."""
        rows = np.concatenate([complement(self.n, cases), cases])
        return self.terms(rows[tuples], advance)

    def _call_on_each(self, tuples: Indices) -> Floats:
        terms = np.array([self.kernel.h(*self._rows[rows]) for rows in tuples], float)
        if terms.size != len(tuples):
            raise ValueError(f"h must return one number, not an array of shape {terms.shape[1:]}.")
        return terms.ravel()

    def _call_on_arrays(self, tuples: Indices) -> Floats:
        args = [self._rows[rows] for rows in tuples.T]
        return np.asarray(self.kernel.h(*args), float)

    def _works_on_arrays(self) -> bool:
        """Try whether h, called on arrays of rows, gives what it gives row by row."""
        # With as many tuples as features, an h that sums over the wrong axis would look right.
        n_tuples = _TRIAL_TUPLES + 1 if self._n_features == _TRIAL_TUPLES else _TRIAL_TUPLES
        tuples = self._subsets.draw(n_tuples, self._tuple_size)

        # The extreme rows take each place in turn, since on sparse data most tuples are all alike.
        sums = self._rows.reshape(self.n, -1).sum(axis=1)
        extremes = itertools.product((sums.argmin(), sums.argmax()), range(self._tuple_size))
        for k, (row, place) in enumerate(itertools.islice(extremes, n_tuples)):
            tuples[k] = _substitute(tuples[k], place, np.array([row]))

        expected = self._call_on_each(tuples)
        try:
            terms = self._call_on_arrays(tuples)
        except Exception:  # Whatever h makes of arrays, it has worked on single rows.
            return False
        tolerance = 1e-12 * np.median(np.abs(expected))
        return terms.shape == expected.shape and np.allclose(terms, expected, 1e-9, tolerance)

    @functools.cached_property
    def null_terms(self) -> Floats:
        """Terms of random tuples of the pooled rows, which follow the null distribution of h."""
        return self.terms(self._subsets.draw(max(self.max_terms // 4, 2_000), self._tuple_size))

    @functools.cached_property
    def projections(self) -> Projections:
        """The estimated variances of the projections of h, and its null mean."""
        return Projections(
            xi01=self._estimate_xi(0, 1),
            xi10=self._estimate_xi(1, 0),
            xi02=self._estimate_xi(0, 2),
            xi11=self._estimate_xi(1, 1),
            xi20=self._estimate_xi(2, 0),
            mean=float(self.null_terms.mean()),
        )

    def _estimate_xi(self, a: int, b: int) -> float:
        """Estimate xi_{a,b} as the covariance of two terms that share a controls and b cases."""
        m0 = self.kernel.m0
        size = self._tuple_size
        if a > m0 or b > self.kernel.m1:
            return 0.0

        # Each draw has the first tuple, and then the rows that the second one does not share.
        unshared = np.r_[a:m0, m0 + b : size]
        count = max(self.max_terms // 20, 2_000)
        if self.n >= size + len(unshared):
            draws = self._subsets.draw(count, size + len(unshared))
        else:
            draws = self.rng.integers(self.n, size=(count, size + len(unshared)))
        second_tuples = draws[:, :size].copy()
        second_tuples[:, unshared] = draws[:, size:]

        first = self.terms(draws[:, :size])
        second = self.terms(second_tuples)
        products = (first - first.mean()) * (second - second.mean())
        return max(float(products.mean()), 0.0)

    @functools.cached_property
    def order(self) -> int:
        """The order of h: the user's, or else 1 if a single case is seen to move the mean of h."""
        if self.kernel.order or self.kernel.m1 == 1:
            return self.kernel.order or 1

        n_rows = min(self.n, max(self.max_terms // 20_000, 12))
        rows = self._subsets.draw(1, n_rows)[0]
        terms = np.array(list(self._terms_with_partners(rows, -1, _ORDER_PARTNERS)))
        terms /= np.abs(terms).max() or 1.0

        # For a degenerate kernel, averaging over k partners leaves only 1 / k of the variance
        # between cases. Twenty times that is taken to show a first-order part.
        share_left = terms.mean(axis=0).var() / (terms.var(axis=1).mean() or 1.0)
        return 1 if share_left > 20 / _ORDER_PARTNERS else 2

    def project_on_rows(self, place: int) -> Floats:
        """Estimate each row's mean term when it is held in this argument of h."""
        count = self._partners_per_row
        sums = np.zeros(self.n)
        with self.workers.bar("Projections", count) as advance:
            for terms in self._terms_with_partners(np.arange(self.n), place, count):
                sums += terms
                advance(1)
        return sums / count

    def _terms_with_partners(self, rows: Indices, place: int, count: int) -> Iterator[Floats]:
        """Yield, for `count` random tuples, the terms with each of the rows put in this place."""
        for partners in self._subsets.draw(count, self._tuple_size):
            yield self.terms(_substitute(partners, place, rows))


def _substitute(partners: Indices, place: int, rows: Indices) -> Indices:
    """Make a copy of the tuple `partners` for each of the rows, with that row in this place.

    A row that is in the tuple already swaps places, so that no tuple has a row twice.
    """
    tuples = np.where(partners == rows[:, None], partners[place], partners)
    tuples[:, place] = rows
    return tuples


@dataclass(eq=False, repr=False, kw_only=True)
class KernelTest(PermutationTest):
    """The test of a user's kernel. `observed` is the mean of the terms that are permuted.

    Attributes
    ----------
    cases
        The cases' rows.
    permuted_tuples
        The tuples, as `terms_given_cases` takes them, that every permutation averages over.
    incomplete_variance
        The variance that taking random terms, and not all, adds to T.
    """

    estimate: float
    observed: float
    tie_tolerance: float
    order: int
    strata: Strata
    class_sizes: tuple[int, ...]
    permutation_seconds: float
    pooled: PooledKernel
    cases: Indices
    permuted_tuples: Indices
    incomplete_variance: float

    # The variance is only an estimate, so even one of 0 does not show that T is constant.
    varies = True
    is_sd_exact = False

    def relabelled(self, draws: Indices) -> tuple[Floats, float]:
        # The observed cases are in the order of their rows, so the permuted ones must be too.
        means = [
            self.pooled.terms_given_cases(np.sort(cases), self.permuted_tuples).mean()
            for cases in draws
        ]
        return np.array(means), self.tie_tolerance

    @functools.cached_property
    def sd(self) -> float:
        """The asymptotic null standard deviation of T, from the estimated xi."""
        kernel = self.pooled.kernel
        n1 = len(self.cases)
        variance = self.pooled.projections.variance(
            self.order, kernel.m0, kernel.m1, n0=self.n - n1, n1=n1
        )
        return math.sqrt(variance + self.incomplete_variance)

    @property
    def z(self) -> float:
        """The z of the `projection` for first order, and else T's distance from its null mean."""
        if self.order == 1:
            return self.projection.z[0]
        if not self.sd > 0:
            return 0.0

        # The null mean is 0, as the paper assumes, unless the pooled rows clearly say otherwise.
        terms = self.pooled.null_terms
        is_zero = abs(terms.mean()) < 5 * terms.std() / math.sqrt(len(terms))
        null_mean = 0.0 if is_zero else float(terms.mean())
        return (self.estimate - null_mean) / self.sd

    @functools.cached_property
    def projection(self) -> BlockOfTests:
        """The first-order part of T as a linear statistic, which needs no null mean for h.

        A row's score is (n0 m1 h_{0,1} - n1 m0 h_{1,0}) / n.
        """
        kernel = self.pooled.kernel
        share = len(self.cases) / self.n
        scores = (1 - share) * kernel.m1 * self.pooled.project_on_rows(place=-1)
        scores -= share * kernel.m0 * self.pooled.project_on_rows(place=0)
        return pool_projections(scores, self.strata).tests([self.cases])


def kernel_test(pooled: PooledKernel, cases: Indices) -> KernelTest:
    """Compute T by equation 2.3 with these rows as the cases, or from random terms if need be."""
    kernel = pooled.kernel
    order = pooled.order
    n1 = len(cases)

    tuples, is_complete = _choose_tuples(pooled, n1, pooled.max_terms)
    with pooled.workers.bar("Terms", len(tuples)) as advance:
        terms = pooled.terms_given_cases(cases, tuples, advance)
    estimate = float(terms.mean())

    # Thousands of permutations cannot each afford that many terms. They share fewer, and the
    # observed statistic is computed from the same ones, so that the test stays exact.
    permuted_tuples = tuples
    observed = estimate
    if len(tuples) > pooled.max_permuted_terms:
        permuted_tuples, _ = _choose_tuples(pooled, n1, pooled.max_permuted_terms)
        observed = float(pooled.terms_given_cases(cases, permuted_tuples).mean())

    test = KernelTest(
        estimate=estimate,
        observed=observed,
        tie_tolerance=1e-12 * float(np.abs(terms).mean()),
        order=order,
        strata=Strata.single(pooled.n, n1),
        class_sizes=(n1,),
        permutation_seconds=pooled.term_seconds * len(permuted_tuples) + 1e-8 * pooled.n + 3e-5,
        pooled=pooled,
        cases=cases,
        permuted_tuples=permuted_tuples,
        incomplete_variance=0.0 if is_complete else float(terms.var()) / len(terms),
    )
    if not is_complete:
        test.notes += (MethodNote(f"incomplete U-statistic over {len(tuples):,} random terms"),)
    if kernel.order is None and kernel.m1 > 1:
        test.notes += (MethodNote(f"the kernel is taken to be of order {order}"),)
    return test


def _choose_tuples(pooled: PooledKernel, n1: int, most: int) -> tuple[Indices, bool]:
    """List all tuples of m0 controls and m1 cases, or `most` random ones if there are more.

    The controls are numbered from 0, and the cases from n0. Also tells whether the list is whole.
    """
    m0 = pooled.kernel.m0
    m1 = pooled.kernel.m1
    n0 = pooled.n - n1
    most = int(most)

    n_case_subsets = count_arrangements(n1, [m1], most)
    if n_case_subsets and count_arrangements(n0, [m0], most // n_case_subsets):
        control_subsets = all_arrangements(n0, [m0])
        controls = np.repeat(control_subsets, n_case_subsets, axis=0)
        cases = np.tile(all_arrangements(n1, [m1]), (len(control_subsets), 1))
        return np.hstack([controls, n0 + cases]), True

    controls = RandomSubsets(n0, pooled.rng).draw(most, m0)
    cases = RandomSubsets(n1, pooled.rng).draw(most, m1)
    return np.hstack([controls, n0 + cases]), False
