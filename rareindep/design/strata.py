"""Strata: groups of rows within which, under the null hypothesis, the labels may be permuted.

The paper's tests have a single stratum. Here n, n0 and n1 are the numbers of rows, controls and
cases of one stratum, y_i is 1 if row i is a case and else 0, and pi_i = P(y_i = 1) under the null.

A first-order test rests on the cases' sum of some score u, that is, the sum of y_i u_i. If the rows
of a stratum are exchangeable, its cases are a sample without replacement, so that

    pi_i = n1 / n,    Var(sum of y_i u_i) = n0 n1 / (n (n - 1)) * sum of (u_i - mean of u)^2.

In matched sets with covariates the pi_i differ, and `conditional.py` computes the moments.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rareindep.base.arrays import Floats, Indices
from rareindep.messages import Note

# If the covariates leave no more than this share of a variance, what is left is rounding error.
ALL_EXPLAINED = 1e-18

# A combination of covariates whose variance within strata is below about this is constant there.
# The covariates are standardised, so one threshold suits them all.
_LEAST_COVARIATE_VARIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Strata:
    """Each row's stratum, and each stratum's numbers of rows and cases, which permutations keep.

    Attributes
    ----------
    of_row : shape (n_rows,)
        Each row's stratum, numbered from 0.
    sizes, n_cases : shape (n_strata,)
        Each stratum's n and n1. With frequency weights, they count observations and not rows.
    covariates : shape (n_rows, n_terms)
        The terms of the model of the label, if one was fitted.
    log_odds : shape (n_rows,)
        Each row's fitted log-odds of being a case, if the strata are matched sets with covariates.
        The rows of a set are then not equally likely to be its cases.
    frequencies : shape (n_rows,)
        Frequency weights: how many observations each row stands for. None means one each.
    """

    of_row: Indices
    sizes: Indices
    n_cases: Indices
    covariates: Floats | None = None
    log_odds: Floats | None = None
    frequencies: Indices | None = None

    @classmethod
    def single(cls, n: int, n_cases: int) -> "Strata":
        """Return the one stratum of a plain test, in time and memory that do not grow with n."""
        # Every row reads the same zero. `np.broadcast_to` does that too, but takes far longer.
        all_zero = np.ndarray(n, np.intp, buffer=bytes(8), strides=(0,))
        return cls(of_row=all_zero, sizes=np.array([n]), n_cases=np.array([n_cases]))

    @classmethod
    def from_codes(
        cls,
        codes: Indices,
        case_rows: Indices,
        covariates: Floats | None = None,
        log_odds: Floats | None = None,
        frequencies: Indices | None = None,
    ) -> "Strata":
        """Make a stratum of the rows that share a code, and count its rows and cases.

        The codes are integers from 0. Those that occur keep their order, and are numbered anew.
        `frequencies` are the rows' frequency weights.
        """
        size_of_code = np.bincount(codes, weights=frequencies).astype(np.intp)
        occurs = size_of_code > 0
        stratum_of_code = np.cumsum(occurs) - 1
        sizes = size_of_code[occurs]

        without_cases = cls(
            of_row=stratum_of_code[codes],
            sizes=sizes,
            n_cases=np.zeros_like(sizes),
            covariates=covariates,
            log_odds=log_odds,
            frequencies=frequencies,
        )
        return without_cases.with_cases(case_rows)

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def is_fitted(self) -> bool:
        """Whether these strata come from a model of the label on covariates."""
        return self.covariates is not None or self.log_odds is not None

    @property
    def is_plain(self) -> bool:
        """Whether this is the paper's setting: one stratum, and no model or frequency weights."""
        return len(self) <= 1 and not self.is_fitted and self.frequencies is None

    # Counts.

    @property
    def n_controls(self) -> Indices:
        return self.sizes - self.n_cases

    @property
    def row_weights(self) -> Floats:
        """Each row's frequency weight as a float, which is 1 if there are none."""
        if self.frequencies is None:
            return np.ones(len(self.of_row))
        return self.frequencies.astype(float)

    @functools.cached_property
    def row_counts(self) -> Indices:
        """Each stratum's number of rows. Unlike `sizes`, it ignores the frequency weights."""
        return self.sizes if self.frequencies is None else np.bincount(self.of_row)

    def count(self, rows: Indices) -> Indices:
        """Count how many of these rows lie in each stratum, with their frequency weights."""
        frequencies = None if self.frequencies is None else self.frequencies[rows]
        counts = np.bincount(self.of_row[rows], weights=frequencies, minlength=len(self))
        return counts.astype(np.intp)

    def count_present(self, x: Floats, case_rows: Indices) -> tuple[Indices, Indices]:
        """Count each stratum's rows, and its cases, that are not NaN in each column of x.

        Both counts have shape (n_columns, n_strata). There must be no frequency weights.
        """
        missing_rows = _count_missing(x, self.of_row, len(self))
        missing_cases = _count_missing(x[case_rows], self.of_row[case_rows], len(self))
        return self.sizes - missing_rows, self.n_cases - missing_cases

    # The strata of other labels or other rows.

    def with_cases(self, rows: Indices) -> "Strata":
        """Return the same strata with these rows as the cases."""
        return replace(self, n_cases=self.count(rows))

    def take(self, rows: Indices, case_rows: Indices) -> "Strata":
        """Return the strata of these rows, less any that are left empty.

        `case_rows` are the positions of the cases within `rows`.
        """
        if self.is_plain:
            return Strata.single(len(rows), len(case_rows))

        selected = self.reordered(rows)
        return Strata.from_codes(
            codes=selected.of_row,
            case_rows=case_rows,
            covariates=selected.covariates,
            log_odds=selected.log_odds,
            frequencies=selected.frequencies,
        )

    def reordered(self, order: Indices) -> "Strata":
        """Return the strata whose row i is the present row `order[i]`.

        `sizes` and `n_cases` are not counted again. They stay right if `order` has each row once.
        """
        return Strata(
            of_row=self.of_row[order],
            sizes=self.sizes,
            n_cases=self.n_cases,
            covariates=None if self.covariates is None else self.covariates[order],
            log_odds=None if self.log_odds is None else self.log_odds[order],
            frequencies=None if self.frequencies is None else self.frequencies[order],
        )

    def numbered_by_first_row(self) -> "Strata":
        """Number the strata in the order of their first rows, as a user's strata are numbered.

        Random draws go through the strata by number, so a seeded result depends on this order.
        """
        if len(self) <= 1:
            return self

        first_rows = self.sorted_rows[self.starts]
        order = np.argsort(first_rows)
        new_number = np.argsort(order)
        return replace(
            self,
            of_row=new_number[self.of_row],
            sizes=self.sizes[order],
            n_cases=self.n_cases[order],
        )

    # The rows, stratum after stratum.

    def sort_rows(self, rows: Indices) -> Indices:
        """Sort these rows by stratum, and keep their order within each."""
        if len(self) == 1:
            return rows

        # NumPy's stable sort takes linear time on integers of 16 bits or fewer.
        stratum = self.of_row[rows].astype(np.min_scalar_type(len(self)))
        return rows[np.argsort(stratum, kind="stable")]

    @functools.cached_property
    def sorted_rows(self) -> Indices:
        """All rows, stratum after stratum."""
        return self.sort_rows(np.arange(len(self.of_row)))

    @functools.cached_property
    def starts(self) -> Indices:
        """The position in `sorted_rows` at which each stratum begins."""
        return np.cumsum(self.row_counts) - self.row_counts

    def rows_by_size(self) -> Iterator[Indices]:
        """Yield the rows of all strata of one size at a time, in shape (n_such_strata, size).

        Many small strata can then be handled by one array operation for each size.
        """
        for size in np.unique(self.row_counts):
            starts = self.starts[self.row_counts == size]
            yield self.sorted_rows[starts[:, None] + np.arange(size)]

    # Sums and means within strata.

    def sums(self, values: Floats) -> Floats:
        """Sum a column, or each of several, over each stratum, with the frequency weights.

        Shape (n_rows,) gives (n_strata,), and (n_rows, n_columns) gives (n_strata, n_columns).
        """
        if len(self) == 1:
            return self.row_weights[None] @ values
        return self.indicators @ values

    @functools.cached_property
    def indicators(self) -> Any:
        """The sparse matrix whose entry [h, i] is row i's frequency weight if i is in stratum h."""
        from scipy import sparse

        n_rows = len(self.of_row)
        column_starts = np.arange(n_rows + 1)  # each column has one entry
        entries = (self.row_weights, self.of_row, column_starts)
        return sparse.csc_array(entries, shape=(len(self), n_rows))

    def subtract_means(self, columns: Floats, weights: Floats) -> Floats:
        """Subtract from each column its weighted mean in each stratum.

        `columns` has shape (n_rows, n_columns). A row counts by `weights` times its frequency.
        """
        if len(self) == 1:
            means = (weights * self.row_weights) @ columns / (weights @ self.row_weights)
            return columns - means

        means = self.sums(weights[:, None] * columns) / self.sums(weights)[:, None]
        return columns - means.take(self.of_row, axis=0)

    # Moments of the labels under the null hypothesis. From here on, every stratum must have a case
    # and a control.

    @functools.cached_property
    def probabilities(self) -> Floats:
        """Each row's null probability pi_i of being a case: n1 / n, unless the odds differ."""
        if self.log_odds is None:
            return (self.n_cases / self.sizes)[self.of_row]
        return self.conditional_moments().probabilities

    def case_means(self, values: Floats) -> Floats:
        """Compute the null expectation of the cases' mean value in each stratum.

        That is the sum of pi_i values_i over the stratum, divided by its n1.
        """
        return self.sums(self.probabilities * values) / self.n_cases

    def centred(self, columns: Floats) -> Floats:
        """Centre each column within strata, so that its sum over the cases has null mean 0."""
        return self.subtract_means(columns, weights=self.probabilities)

    @functools.cached_property
    def weights(self) -> Floats:
        """Each stratum's weight when effects are averaged over strata: n0 n1 / n.

        Adding 1 to the score of every case raises the centred sum of (y_i - pi_i) u_i by this much.
        In general it rises by n1 - sum of y_i pi_i, and where the pi_i differ the weight is the
        null expectation of that, n1 - sum of pi_i^2.
        """
        if self.log_odds is None:
            return self.n_cases * (self.n_controls / self.sizes)
        return self.n_cases - self.sums(self.probabilities**2)

    @property
    def margins(self) -> "Margins":
        return Margins(sizes=self.sizes, n_cases=self.n_cases, weights=self.weights)

    @property
    def minority_share(self) -> float:
        """The share min(n0, n1) / n of a stratum's smaller class, averaged with the `weights`."""
        case_shares = self.n_cases / self.sizes
        minority_shares = np.minimum(case_shares, 1 - case_shares)
        return float(np.average(minority_shares, weights=self.weights))

    @functools.cached_property
    def label_variances(self) -> Floats:
        """The v_i in Var(sum of y_i u_i) = sum of v_i u_i^2, under the null, for `centred` u.

        - Exchangeable rows: v_i = n0 n1 / (n (n - 1)), times the frequency weight. This is exact.
        - A matched set with unequal odds and one case: v_i = pi_i, which is exact too.
        - With several cases: v_i = pi_i (1 - pi_i) n / (n - 1), as in the approximation of Hajek
          (1964) for sampling with unequal probabilities. `label_covariances` is exact there.
        """
        if self.log_odds is None:
            by_stratum = self.weights / (self.sizes - 1)
            return by_stratum[self.of_row] * self.row_weights

        pi = self.probabilities
        n = self.sizes[self.of_row]
        has_one_case = self.n_cases[self.of_row] == 1
        return np.where(has_one_case, pi, pi * (1 - pi) * n / (n - 1))

    def label_covariances(self, centred: Floats) -> Floats:
        """Compute the null covariance of each y_i with the cases' sum of each centred column u.

        That is Cov(y) u, which has the shape of `centred`, (n_rows, n_columns). For exchangeable
        rows it comes to v_i u_i, with the v_i of `label_variances`.
        """
        if self.log_odds is None:
            return self.label_variances[:, None] * centred
        return self.conditional_moments(centred).covariances

    def conditional_moments(self, columns: Floats | None = None) -> "ConditionalMoments":
        """Compute the exact null moments of the labels in matched sets with unequal odds.

        The covariances are with the cases' sums of `columns`, of shape (n_rows, n_columns).
        """
        from rareindep.design import conditional  # late, because it loads Numba

        assert self.log_odds is not None
        n_rows = len(self.of_row)
        if columns is None:
            columns = np.zeros((n_rows, 0))

        # The compiled loop takes the rows set after set, and each column contiguous in memory.
        log_odds = self.log_odds[self.sorted_rows]
        set_edges = np.append(self.starts, n_rows)
        transposed = np.ascontiguousarray(columns[self.sorted_rows].T)

        probabilities = np.empty(n_rows)
        covariances = np.empty(transposed.shape)
        log_normalisers = np.empty(len(self))
        conditional.moments(
            log_odds,
            set_edges,
            self.n_cases,
            transposed,
            probabilities,
            covariances,
            log_normalisers,
        )

        position_of_row = np.empty(n_rows, np.intp)
        position_of_row[self.sorted_rows] = np.arange(n_rows)
        return ConditionalMoments(
            probabilities=probabilities[position_of_row],
            covariances=covariances.T[position_of_row],
            log_normalisers=log_normalisers,
        )

    # Regression on the covariates.

    def covariate_fit(self, centred: Floats) -> Floats:
        """Return the weighted least-squares fit of `centred` columns on the covariates.

        With Z the covariates centred within strata, and V = Cov(y) under the null, the fit of a
        column u is Z (Z' V Z)^-1 Z' V u. It is 0 if there are no covariates.

        The model was fitted to the observed labels, so the cases' sums of the covariates vary far
        less than permuting makes them. The cases' sum of u less this fit is uncorrelated with those
        sums, and so has no part whose variance permuting would overstate.
        """
        basis, basis_covariances = self.covariate_basis
        coefficients = basis_covariances.T @ centred
        return basis @ coefficients

    @functools.cached_property
    def covariate_basis(self) -> tuple[Floats, Floats]:
        """A basis B of the centred covariates with B' V B = I, and V B, where V is the null Cov(y).

        So the cases' sums of B's columns are uncorrelated and have variance 1. Both arrays have
        shape (n_rows, rank).
        """
        if self.covariates is None:
            n_rows = len(self.of_row)
            return np.zeros((n_rows, 0)), np.zeros((n_rows, 0))

        centred = self.centred(self.covariates)
        covariances = self.label_covariances(centred)

        # The cases' sum of a covariate with variance 1 has a variance near the sum of the weights.
        least_variance = _LEAST_COVARIATE_VARIANCE * self.weights.sum()
        whitening = _whitening_matrix(centred.T @ covariances, least_variance)
        return centred @ whitening, covariances @ whitening


def _whitening_matrix(covariance: Floats, least_variance: float) -> Floats:
    """Return W with W' covariance W = I, leaving out directions of at most `least_variance`."""
    variances, directions = np.linalg.eigh(covariance)
    is_kept = variances > least_variance
    return directions[:, is_kept] / np.sqrt(variances[is_kept])


def _count_missing(x: Floats, stratum_of_row: Indices, n_strata: int) -> Indices:
    """Count the NaN of each column of x in each stratum, in shape (n_columns, n_strata)."""
    n_rows, n_columns = x.shape
    column, row = np.divmod(np.flatnonzero(np.isnan(x.T)), n_rows)

    # Each pair of a column and a stratum gets one number, so that one pass counts them all.
    pair = column * n_strata + stratum_of_row[row]
    return np.bincount(pair, minlength=n_columns * n_strata).reshape(-1, n_strata)


class ConditionalMoments(NamedTuple):
    """The null moments of the labels y in matched sets, given each set's number of cases.

    Attributes
    ----------
    probabilities : shape (n_rows,)
        Each row's probability of being a case.
    covariances : shape (n_rows, n_columns)
        The covariance of each y_i with the cases' sum of each column.
    log_normalisers : shape (n_sets,)
        The log of the sum, over all choices of a set's cases, of the product of their odds.
    """

    probabilities: Floats
    covariances: Floats
    log_normalisers: Floats


class Margins(NamedTuple):
    """Each stratum's n, n1 and weight: all that a sum of scores needs to know of the labels.

    The arrays have shape (n_strata,), or (n_columns, n_strata) if missing values make the counts
    differ from column to column.

    Attributes
    ----------
    sizes, n_cases
        The numbers n of rows and n1 of cases.
    weights
        As `Strata.weights`: n0 n1 / n for exchangeable rows.
    """

    sizes: Indices
    n_cases: Indices
    weights: Floats

    @classmethod
    def from_counts(cls, sizes: Indices, cases: Indices) -> "Margins":
        """Build the margins from each stratum's n and n1, where some may lack a case or a control.

        Such a stratum has weight 0, and is given n = 2 and n1 = 1 so that no formula divides by 0.
        It then acts as two rows of equal value, which add nothing to any sum.
        """
        control_shares = (sizes - cases) / np.maximum(sizes, 1)
        weights = cases * control_shares

        is_informative = weights > 0
        return cls(
            sizes=np.where(is_informative, sizes, 2),
            n_cases=np.where(is_informative, cases, 1),
            weights=weights,
        )

    def take(self, columns: Indices | int) -> "Margins":
        """Return the margins of these columns, from margins that differ by column."""
        return Margins(
            sizes=self.sizes[columns], n_cases=self.n_cases[columns], weights=self.weights[columns]
        )

    @property
    def n_controls(self) -> Indices:
        return self.sizes - self.n_cases


class Uninformative(NamedTuple):
    """The numbers of strata, and of their rows, that were dropped for lack of a case or control."""

    strata: int = 0
    rows: int = 0

    def note(self, before: Strata, of_strata: int, cases: int) -> Note:
        """Tell the user that these were dropped out of `of_strata` strata, with so many `cases`.

        `before` are the strata that they were dropped from, which decide what the note calls them.
        """
        are_propensity_strata = before.covariates is not None and before.log_odds is None
        groups = "strata of similar fitted probability" if are_propensity_strata else "strata"
        return Note(
            f"{self.strata:,} of {of_strata:,} {groups} lack a case or a control, so their "
            f"{self.rows:,} rows ({cases:,} cases) are not used."
        )


def no_contrast_message(m0: int = 1) -> str:
    """Return the error's text for data in which no stratum has both a case and m0 controls."""
    controls = "a control" if m0 == 1 else f"{m0} controls"
    return (
        f"No stratum has both a case and {controls}, so nothing can be compared. Strata must be "
        "groups, such as sites or matched sets; a number such as age belongs among the covariates."
    )
