"""Tests of rows that belong to one person, donor or account, and so are not independent.

Row i has the label y_i, the probability pi_i of being a case under the null hypothesis, the
residual r_i = y_i - pi_i, and the score a_i, which is centred within strata and free of the
covariates. The *contribution* of subject g is

    c_g = sum of r_i a_i over its rows.

The contributions add up to the cases' sum of scores, which is the statistic. Subjects are
independent, so its null distribution moves them whole, in one of two ways:

- Labels are permuted among subjects, if each has one label and one stratum, and the case subjects
  have about as many rows as the others.
- Otherwise the signs of the contributions are flipped at random.

Corrections to either use a working model in which the scores have equal variance, and any two of
one subject have the correlation rho. docs/5-evidence/subjects.md has the reasons and measurements.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from rareindep.base.arrays import Floats, Indices
from rareindep.base.subsets import count_arrangements
from rareindep.design.degrees_of_freedom import CovariateFit
from rareindep.design.strata import Strata
from rareindep.messages import Caution, MethodNote, Note

# The case subjects' numbers of rows may change the variance of their sum by up to this factor, up
# or down. Beyond it they are too unlike the other subjects to be permuted with them.
_MAX_SIZE_IMBALANCE = 2.0
_SMALL_PVALUE = 0.01  # A caution is given if there are too few subjects to reach it.
# A product of sparse matrices is formed in batches of about so many entries. It is a choice.
_BATCH_ENTRIES = 2**20

_PERMUTED = MethodNote("whole subjects are permuted")
_FLIPPED = MethodNote("by changing the signs of the subjects' contributions")


class IndependentUnits(NamedTuple):
    """A permutation test of independent units, which stands in for the test of dependent rows.

    Its statistic is the sum of the `values` over the `cases`. A unit is a subject, or one sign of a
    subject's contribution.

    Attributes
    ----------
    values : shape (n_units, n_tests, n_coordinates)
        The score of each unit.
    strata
        The strata within which the units are permuted.
    cases
        The units that are cases.
    inflation : shape (n_tests,)
        The factor, at least 1, by which permutation understates the statistic's variance. The
        observed statistic is to be divided by its square root.
    fit
        The regression on the covariates, as it acts on permuted subjects. None for flipped signs.
    """

    values: Floats
    strata: Strata
    cases: Indices
    inflation: Floats
    fit: CovariateFit | None = None


class _Grouping(NamedTuple):
    """Rows grouped into subjects, with what the labels say of each. It involves no feature.

    Attributes
    ----------
    row_strata
        The strata of the rows.
    residuals : shape (n,)
        r_i.
    subject_of_row : shape (n,)
        Each row's subject, numbered from 0.
    membership : sparse, shape (n_subjects, n)
        1 where the row belongs to the subject. Multiplying by it sums by subject.
    first_rows, n_rows, n_cases : shape (n_subjects,)
        Each subject's first row, its number of rows, and the number of cases among those.
    frequencies : shape (n_subjects,)
        Each subject's frequency weight f_g. It is 1 unless each row is a subject of its own.
    """

    row_strata: Strata
    residuals: Floats
    subject_of_row: Indices
    membership: Any
    first_rows: Indices
    n_rows: Floats
    n_cases: Floats
    frequencies: Floats


class Subjects:
    """The subjects of a design's rows, and the tests and variances that treat each as one unit.

    `codes` has each row's subject. If it is None, each row is a subject of its own. `strata` and
    `cases` are those of the rows. The methods take the centred `scores` a_i, of shape
    (n, n_tests, n_coordinates). A first-order test has one coordinate; a second-order one has many.

    Attributes
    ----------
    effective_count
        The number of equally informative subjects that would give the same precision.
    """

    def __init__(self, codes: Indices | None, strata: Strata, cases: Indices) -> None:
        self._grouping = _group_rows(codes, strata, cases)
        self._shares = _information_shares(self._grouping)
        self.effective_count = _effective_count(self._shares, self._grouping.frequencies)

        # These are the strata within which subjects are permuted, or None if signs are flipped.
        self._subject_strata: Strata | None
        if codes is None:
            self._subject_strata = _strata_of_subjects(self._grouping)
        else:
            self._subject_strata = _strata_if_exchangeable(self._grouping)

    def notes(self) -> list[MethodNote | Note]:
        """Say which null distribution is used, with a caution if it allows no small p-value."""
        grouping = self._grouping
        n_with_case = (grouping.n_cases > 0).sum()
        n_with_control = (grouping.n_cases < grouping.n_rows).sum()

        notes: list[MethodNote | Note]
        if self._subject_strata is None:
            notes = [_FLIPPED]
            # As a rough count, only the signs of the subjects with the rarer label matter.
            n_outcomes = 2.0 ** min(n_with_case, n_with_control, 64)
        else:
            notes = [_PERMUTED]
            n_outcomes = _count_permutations(self._subject_strata, limit=int(2 / _SMALL_PVALUE))

        smallest_pvalue = min(2 / n_outcomes, 1)  # It is two-sided.
        if smallest_pvalue > _SMALL_PVALUE:
            text = (
                f"Too few subjects for a small p-value: {n_with_case:,} with a case and "
                f"{n_with_control:,} with a control allow hardly any below {smallest_pvalue:.2g}."
            )
            notes.append(Caution(text))
        return notes

    def as_independent_units(self, scores: Floats) -> IndependentUnits:
        """Turn the test of the rows' scores into a permutation test of independent units."""
        correlation = _intraclass_correlation(self._grouping, scores)
        if self._subject_strata is None:
            return self._sign_flip_test(scores, correlation)

        imbalance = _size_imbalance(
            self._grouping, self._subject_strata, np.maximum(correlation, 0)
        )
        fit = _fit_of_subjects(self._grouping, self._subject_strata)
        return IndependentUnits(
            values=_sum_by_subject(self._grouping, scores),
            strata=self._subject_strata,
            cases=np.flatnonzero(self._grouping.n_cases),
            inflation=np.maximum(imbalance, 1) / (1 - fit.lost_share()),
            fit=fit,
        )

    def equalising_factors(self, scores: Floats) -> Floats:
        """Find the factors that give all subjects' sums one variance, for a single test.

        They are sqrt(v / v_g), with the v_g of `_variances_of_sums`. The constant v is their mean,
        weighted by the squared residuals, so that the cases' sum keeps its variance.
        """
        correlation = np.maximum(_intraclass_correlation(self._grouping, scores), 0)
        variances = _variances_of_sums(self._grouping, correlation)[:, 0]

        residuals = self._grouping.residuals[self._grouping.first_rows]
        return np.sqrt(np.average(variances, weights=residuals**2) / variances)

    def _sign_flip_test(self, scores: Floats, correlation: Floats) -> IndependentUnits:
        """Express the flipping of the contributions' signs as a permutation test of matched pairs.

        Each subject becomes a stratum of two units, c_g and -c_g, of which the first is the case.
        Under flipping the statistic has the variance sum_g |c_g|^2, which gets two corrections.
        """
        contributions = _contributions(self._grouping, scores)
        n_subjects, n_tests, n_coordinates = contributions.shape

        pairs = np.stack([contributions, -contributions], axis=1)
        values = pairs.reshape(2 * n_subjects, n_tests, n_coordinates)
        cases = 2 * np.arange(n_subjects)
        pair_of_unit = np.arange(2 * n_subjects) // 2

        # If no case shows a rare value, the contributions look far too alike. So the variance is
        # taken to be at least that of the working model.
        flip_variance = (contributions**2).sum(axis=(0, 2))
        working_variance = _working_variance(self._grouping, scores, correlation)
        shortfall = working_variance / np.where(flip_variance > 0, flip_variance, np.inf)
        inflation = np.maximum(shortfall, 1) * self._centring_correction(correlation)

        strata = Strata.from_codes(pair_of_unit, cases)
        return IndependentUnits(values=values, strata=strata, cases=cases, inflation=inflation)

    def deviations(self, scores: Floats) -> Floats:
        """Compute a term for each subject, whose squares add up to the variance of the statistic.

        This holds whatever the effect, since each contribution loses its share of the total. With
        k the correction for centring, the terms, of shape (n_subjects, n_tests, n_coordinates), are

            (c_g - share_g sum_j f_j c_j) sqrt(k f_g / (1 - share_g)).

        For G subjects with equal shares, 1 / (1 - share_g) is the usual G / (G - 1).
        """
        frequencies = self._grouping.frequencies
        shares = self._shares[:, None, None]

        deviations = _contributions(self._grouping, scores)
        total = np.tensordot(frequencies, deviations, axes=1)
        deviations -= shares * total

        subject_factors = frequencies[:, None, None] / np.maximum(1 - shares, 1e-12)
        test_factors = self._centring_correction(_intraclass_correlation(self._grouping, scores))
        return deviations * np.sqrt(subject_factors * test_factors[:, None])

    def sd_of_subject_mean(self, scores: Floats) -> Floats:
        """Compute the standard deviation of a subject's mean case score, over that of one score.

        For each test it is sqrt(rho + (1 - rho) / k), where k is the mean number of cases of the
        subjects that have any. A negative rho counts as 0.
        """
        n_cases = self._grouping.n_cases
        cases_per_subject = float(n_cases[n_cases > 0].mean())
        correlation = np.maximum(_intraclass_correlation(self._grouping, scores), 0)
        return np.sqrt(correlation + (1 - correlation) / cases_per_subject)

    def _centring_correction(self, correlation: Floats) -> Floats:
        """Compute the factor, at least 1, that gives sum_g |c_g|^2 back what centring took from it.

        Centring within strata and removing the covariates take away a part of each contribution:
        half of its variance in a stratum of two subjects. The factor is the mean of sum_g c_g^2
        before that over its mean after, in the working model with each test's `correlation`. The
        bias-reduced variance of Bell and McCaffrey (2002) has the same aim.
        """
        if self._grouping.row_strata.frequencies is not None:
            # Frequency weights stand for so many rows that nothing is lost.
            return np.ones(len(correlation))

        # Both means are linear in rho, so they follow from their values at rho = 1 and rho = 0.
        mixture = np.clip([correlation, 1 - correlation], 0, 1)
        before = _mean_squares_before_centring(self._grouping) @ mixture
        after = self._after_centring @ mixture
        return np.maximum(before / np.where(after > 1e-9, after, np.inf), 1)

    @functools.cached_property
    def _after_centring(self) -> Floats:
        """The mean squares after centring, which are costly and so wait until they are needed."""
        return _mean_squares_after_centring(self._grouping)


def _group_rows(codes: Indices | None, strata: Strata, case_rows: Indices) -> _Grouping:
    """Group the rows by their subjects' codes. Without codes, each row is a subject."""
    from scipy import sparse

    n = len(strata.of_row)
    if codes is None:
        codes = np.arange(n)
    _, first_rows, subject_of_row = np.unique(codes, return_index=True, return_inverse=True)
    membership = sparse.csc_array((np.ones(n), subject_of_row, np.arange(n + 1)))

    y = np.zeros(n)
    y[case_rows] = 1

    return _Grouping(
        row_strata=strata,
        residuals=y - strata.probabilities,
        subject_of_row=subject_of_row,
        membership=membership,
        first_rows=first_rows,
        n_rows=membership.sum(axis=1),
        n_cases=membership @ y,
        frequencies=strata.row_weights[first_rows],
    )


def _information_shares(grouping: _Grouping) -> Floats:
    """Compute each subject's share of the sum of squared residuals, so that sum f_g share_g = 1."""
    information = grouping.membership @ grouping.residuals**2
    return information / (grouping.frequencies @ information)


def _effective_count(shares: Floats, frequencies: Floats) -> float:
    """Compute the effective sample size of Kish (1965), 1 / sum_g f_g share_g^2."""
    return 1 / float(frequencies @ shares**2)


def _sum_by_subject(grouping: _Grouping, values: Floats) -> Floats:
    """Sum an array of shape (n, n_tests, n_coordinates) over each subject's rows."""
    n, n_tests, n_coordinates = values.shape
    sums = grouping.membership @ values.reshape(n, -1)
    return sums.reshape(-1, n_tests, n_coordinates)


def _contributions(grouping: _Grouping, scores: Floats) -> Floats:
    """Compute c_g, each subject's sum of residual times score, for each test and coordinate."""
    return _sum_by_subject(grouping, grouping.residuals[:, None, None] * scores)


def _intraclass_correlation(grouping: _Grouping, scores: Floats) -> Floats:
    """Estimate rho, the correlation of two centred scores of one subject, for each test.

    It is the mean of a_i' a_j over the pairs of different rows within subjects, over the mean of
    |a_i|^2. It uses no label.
    """
    squares = (scores**2).sum(axis=(0, 2))
    mean_square = np.where(squares > 0, squares, 1) / len(scores)

    # The square of a subject's sum holds its rows' squares, and the product of each ordered pair.
    products = (_sum_by_subject(grouping, scores) ** 2).sum(axis=(0, 2)) - squares
    n_pairs = grouping.n_rows @ (grouping.n_rows - 1)
    mean_product = products / max(n_pairs, 1)

    return np.clip(mean_product / mean_square, -1, 1)


# Permuting whole subjects


def _strata_if_exchangeable(grouping: _Grouping) -> Strata | None:
    """Return the strata within which whole subjects can be permuted, or None if they cannot be."""
    strata = grouping.row_strata
    # With fitted log-odds, the rows of a matched set are not equally likely to be its cases.
    if strata.log_odds is not None:
        return None

    has_one_label = (grouping.n_cases == 0) | (grouping.n_cases == grouping.n_rows)
    first_row_of_subject = grouping.first_rows[grouping.subject_of_row]
    is_in_first_stratum = strata.of_row == strata.of_row[first_row_of_subject]
    if not (has_one_label.all() and is_in_first_stratum.all()):
        return None

    # The choice must not depend on the feature, so it takes rho = 1, at which sizes matter most.
    subject_strata = _strata_of_subjects(grouping)
    imbalance = _size_imbalance(grouping, subject_strata, correlation=np.ones(1))[0]
    is_balanced = 1 / _MAX_SIZE_IMBALANCE < imbalance < _MAX_SIZE_IMBALANCE
    return subject_strata if is_balanced else None


def _strata_of_subjects(grouping: _Grouping) -> Strata:
    """Make strata whose units are subjects, each of which must have one label and one stratum."""
    of_first_rows = grouping.row_strata.reordered(grouping.first_rows)
    case_subjects = np.flatnonzero(grouping.n_cases)
    return Strata.from_codes(
        of_first_rows.of_row, case_subjects, frequencies=of_first_rows.frequencies
    )


def _fit_of_subjects(grouping: _Grouping, subject_strata: Strata) -> CovariateFit:
    """Express the rows' regression on the covariates by the subjects' sums.

    That is exact for covariates that belong to the subject. What varies within subjects costs the
    rows' degrees of freedom, of which there are many more, and is left out.
    """
    basis, weights = grouping.row_strata.covariate_basis
    mean_weights = grouping.membership @ weights / grouping.n_rows[:, None]
    return CovariateFit(subject_strata, grouping.membership @ basis, mean_weights)


def _variances_of_sums(grouping: _Grouping, correlation: Floats) -> Floats:
    """Compute v_g = n_g (1 + rho (n_g - 1)), the variance of a sum of a subject's n_g scores.

    That holds in the working model, for scores of variance 1. The shape is (n_subjects, n_tests).
    """
    n_rows = grouping.n_rows[:, None]
    return n_rows * (1 + correlation * (n_rows - 1))


def _size_imbalance(grouping: _Grouping, subject_strata: Strata, correlation: Floats) -> Floats:
    """Divide the statistic's variance for the actual cases by its mean over permutations.

    With v_g the variance of a subject's sum, r_g the residual of its rows and pi_g the share of
    case subjects in its stratum, the ratio for each rho in `correlation` is

        sum_g f_g r_g^2 v_g / sum_g f_g pi_g (1 - pi_g) v_g.

    It is 1 if all subjects have equally many rows.
    """
    variances = _variances_of_sums(grouping, correlation) * grouping.frequencies[:, None]

    residuals = grouping.residuals[grouping.first_rows]
    probabilities = subject_strata.probabilities
    actual = residuals**2 @ variances
    permuted = (probabilities * (1 - probabilities)) @ variances
    return actual / permuted


def _count_permutations(strata: Strata, limit: int) -> float:
    """Count the ways to choose the cases within strata. A count above `limit` is infinite."""
    # Each stratum has at least two ways, so the first `limit` strata settle the matter.
    sizes = strata.sizes[:limit].tolist()
    n_cases = strata.n_cases[:limit].tolist()

    count = 1
    for n, n1 in zip(sizes, n_cases, strict=True):
        ways = count_arrangements(n, [n1], limit)
        if ways is None or count * ways > limit:
            return math.inf
        count *= ways
    return count


# Correcting the variance of the contributions


def _working_variance(grouping: _Grouping, scores: Floats, correlation: Floats) -> Floats:
    """Compute the variance of each test's statistic if a subject's rows are equally correlated.

    It is the variance for independent rows, times a design effect:

        sum_i pi_i (1 - pi_i) |a_i|^2  *  (1 + rho (B / W - 1)).

    B is the sum of squares of the subjects' total residuals, and W that of the rows' residuals. If
    every subject has k rows with one residual, the design effect is the factor 1 + rho (k - 1) of
    Moulton (1986).
    """
    probabilities = grouping.row_strata.probabilities
    independent_variance = (probabilities * (1 - probabilities)) @ (scores**2).sum(axis=2)

    subject_squares, row_squares = _mean_squares_before_centring(grouping)
    design_effect = 1 + correlation * (subject_squares / row_squares - 1)
    return independent_variance * design_effect


def _mean_squares_before_centring(grouping: _Grouping) -> Floats:
    """Compute the mean of sum_g c_g^2 for raw scores of variance 1, at rho = 1 and at rho = 0.

    The first is the sum of squares of the subjects' total residuals, and the second that of the
    rows' residuals.
    """
    subject_totals = grouping.membership @ grouping.residuals
    return np.array([subject_totals @ subject_totals, grouping.residuals @ grouping.residuals])


def _mean_squares_after_centring(grouping: _Grouping) -> Floats:
    """Compute the mean of sum_g c_g^2 for centred scores, at rho = 1 and at rho = 0.

    Centring turns raw scores s of variance 1 into s - X H s. The columns of X are the indicators of
    the strata and a basis of the covariates, and H s has the coefficients of s on those. With the
    membership matrix M and A = M diag(r), the contributions are (A - A X H) s.

    At rho = 0 the entries of s are independent, so the mean is the sum of the squared entries of
    A - A X H. At rho = 1, s is M' times independent entries, so it is that of (A - A X H) M'.
    """
    from scipy import sparse

    strata = grouping.row_strata
    membership = grouping.membership
    basis, basis_covariances = strata.covariate_basis

    # A stratum's mean weights each row by its probability of being a case.
    mean_weights = strata.probabilities / strata.n_cases[strata.of_row]
    stratum_means = strata.indicators * mean_weights
    x = sparse.hstack([strata.indicators.T, sparse.csr_array(basis)], format="csr")
    h = sparse.vstack([stratum_means, sparse.csr_array(basis_covariances.T)], format="csr")

    a = membership * grouping.residuals
    ax = a @ x
    if_equal = _squared_norm_of_difference(a @ membership.T, left=ax, right=h @ membership.T)
    if_independent = _squared_norm_of_difference(a, left=ax, right=h)
    return np.array([if_equal, if_independent])


def _squared_norm_of_difference(matrix: Any, left: Any, right: Any) -> float:
    """Sum the squared entries of matrix - left @ right, for sparse factors.

    The product is too large to form, so the square is expanded:

        |A - L R|^2 = |A|^2 - 2 <L, A R'> + |L R|^2,

    where <., .> is the sum of the entrywise products.
    """
    matrix_squares = (matrix * matrix).sum()
    cross_products = (left * (matrix @ right.T)).sum()
    return float(matrix_squares - 2 * cross_products + _squared_norm_of_product(left, right))


def _squared_norm_of_product(left: Any, right: Any) -> float:
    """Compute |L R|^2, which equals <L' L, R R'>, by the cheaper of the two, in batches of rows.

    L R is large if a stratum has many subjects, and L' L if a subject is in many strata.
    """
    left = left.tocsr()
    right = right.tocsr()
    left_transposed = left.T.tocsr()
    right_transposed = right.T.tocsr()

    direct_costs = _multiplications_by_row(left, right)
    gram_costs = _multiplications_by_row(left_transposed, left)
    gram_costs += _multiplications_by_row(right, right_transposed)

    total = 0.0
    if direct_costs.sum() < gram_costs.sum():
        for rows in _batches(direct_costs):
            product = left[rows] @ right
            total += product.data @ product.data
    else:
        for rows in _batches(gram_costs):
            total += ((left_transposed[rows] @ left) * (right[rows] @ right_transposed)).sum()
    return total


def _multiplications_by_row(left: Any, right: Any) -> Floats:
    """Count the multiplications in each row of a product of CSR matrices, a bound on its size."""
    entries_by_row = np.diff(right.indptr).astype(float)
    return (left != 0) @ entries_by_row


def _batches(costs: Floats) -> list[Indices]:
    """Cut the rows into runs whose costs add up to about `_BATCH_ENTRIES`."""
    batch_of_row = np.cumsum(costs) // _BATCH_ENTRIES
    starts = np.flatnonzero(np.diff(batch_of_row)) + 1
    return np.split(np.arange(len(costs)), starts)


# Labels under the null hypothesis


def label_lenders(codes: Indices, of_row: Indices, rng: np.random.Generator) -> Indices:
    """Let the subjects of each stratum trade labels at random, and say whose label each row gets.

    `codes` has each row's subject, and `of_row` its stratum. A subject counts in the stratum of its
    first row. It borrows the labels of one subject, its lender, in their order. They start at a
    random row of the lender, and wrap around as often as the borrower needs.

    Returns, for each row, the row that lends it a label.
    """
    _, first_rows, subject_of_row, n_rows = np.unique(
        codes, return_index=True, return_inverse=True, return_counts=True
    )
    n_subjects = len(n_rows)
    stratum_of_subject = of_row[first_rows]

    # Both orders go stratum by stratum, so pairing them permutes the subjects within strata.
    plain_order = np.argsort(stratum_of_subject, kind="stable")
    random_order = np.lexsort((rng.random(n_subjects), stratum_of_subject))
    lender_of_subject = np.empty(n_subjects, np.intp)
    lender_of_subject[plain_order] = random_order

    # From here on the rows are sorted by subject.
    sorted_rows = np.argsort(subject_of_row, kind="stable")
    subject_starts = np.cumsum(n_rows) - n_rows
    lenders = lender_of_subject[subject_of_row[sorted_rows]]

    # Consecutive rows of a borrower get consecutive positions among its lender's rows.
    offsets = rng.integers(n_rows[lender_of_subject])
    positions = (np.arange(len(codes)) + np.repeat(offsets, n_rows)) % n_rows[lenders]

    lending_rows = np.empty(len(codes), np.intp)
    lending_rows[sorted_rows] = sorted_rows[subject_starts[lenders] + positions]
    return lending_rows
