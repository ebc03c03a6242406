"""The terms of the propensity model: the covariates, their squares and products, and splines.

A term is a column of the logistic regression of the label on the covariates. The linear model has a
term for each numeric covariate, and an indicator for each level of a category but the first. The
smooth model adds squares, products of two covariates, and natural cubic splines of the ranks, as
far as the number of cases allows. Every term is standardised, and none is collinear with the terms
before it and the strata.
"""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rareindep.base.arrays import Floats, Indices
from rareindep.data.columns import Features, Kind, listed
from rareindep.data.scaling import mid_ranks
from rareindep.design.strata import Strata
from rareindep.errors import InputError
from rareindep.messages import Note

_MAX_LEVELS = 200  # This limit on the levels of a categorical covariate is a choice.
_HEAVY_KURTOSIS = 15  # The exponential distribution has 9, and the lognormal 114.
_COLLINEAR = 1e-12  # A term is collinear if the others leave at most this share of its squares.

# Within these limits on what the smooth model adds, a fit takes seconds.
_MAX_ADDED_TERMS = 100
_MAX_ADDED_CELLS = 40_000_000  # Cells are rows times added terms.
_ALWAYS_AFFORDABLE_TERMS = 16  # So many may be added however many rows there are.

_MAX_PRODUCTS = 2 * _MAX_ADDED_TERMS  # Later squares and products are neither added nor tested.
_MIN_KNOTS = 3  # With fewer knots a natural spline is a straight line.


class Covariate(NamedTuple):
    """A covariate's place among the terms.

    Attributes
    ----------
    columns
        Its columns of `ModelTerms.columns`. A category has its indicators. A number has one column,
        which holds the normal scores of its ranks if those were added.
    is_number
        False for a category.
    """

    name: Hashable
    columns: list[int]
    is_number: bool


class Product(NamedTuple):
    """The product of two `columns` of the linear model, which belong to the covariates `names`.

    A square has the same column twice.
    """

    names: tuple[Hashable, Hashable]
    columns: tuple[int, int]

    @property
    def is_square(self) -> bool:
        return self.columns[0] == self.columns[1]


@dataclass(frozen=True)
class ModelTerms:
    """The terms of a propensity model, and the covariates that they come from.

    Attributes
    ----------
    columns : shape (n, n_terms)
        The standardised terms. Those of the linear model come first.
    n_required
        How many terms the user's covariates take by themselves, without any that were added.
    covariates
        The covariates that have a term.
    omitted_products
        The squares and products that the model lacks, which the lack-of-fit test tries.
    """

    columns: Floats
    n_required: int
    covariates: Sequence[Covariate] = ()
    omitted_products: Sequence[Product] = ()

    def among(self, rows: Indices) -> "ModelTerms":
        """Return the terms of these rows, without standardising them again."""
        return replace(self, columns=self.columns[rows])

    def product_values(self, product: Product) -> Floats:
        first, second = product.columns
        return self.columns[:, first] * self.columns[:, second]

    def with_columns(self, candidates: Sequence[Floats], strata: Strata) -> "ModelTerms":
        """Append the candidates, standardised, except those that are constant or collinear."""
        added = _IndependentColumns(strata)
        for column in self.columns.T:
            added.extend_basis(column)
        for values in candidates:
            added.add(values)
        return replace(self, columns=np.column_stack([self.columns, *added.columns]))


class _IndependentColumns:
    """A growing list of standardised `columns`, none collinear with earlier ones and the strata.

    To test a new column, it keeps an orthonormal basis of the earlier ones, centred within strata.
    """

    def __init__(self, strata: Strata) -> None:
        n = len(strata.of_row)
        self.columns: list[Floats] = []
        self._strata = strata
        self._equal_weights = np.ones(n)

        # The first `_rank` rows are the basis vectors. The array doubles whenever it is full.
        self._basis = np.empty((8, n))
        self._rank = 0

    def add(self, values: Floats) -> bool:
        """Standardise and append a column. Return False if it is constant or collinear instead."""
        span = np.ptp(values)
        if span == 0:
            return False

        # Dividing by the range first keeps the squares from overflowing.
        frequencies = self._strata.frequencies
        column = (values - values[0]) / span
        column -= np.average(column, weights=frequencies)
        column /= np.sqrt(np.average(column**2, weights=frequencies))

        is_independent = self.extend_basis(column)
        if is_independent:
            self.columns.append(column)
        return is_independent

    def extend_basis(self, column: Floats) -> bool:
        """Take a Gram-Schmidt step, and say whether the column gave the basis a new direction."""
        basis = self._basis[: self._rank]
        centred = self._strata.subtract_means(column[:, None], self._equal_weights)[:, 0]
        residual = centred - (basis @ centred) @ basis
        if residual @ residual <= _COLLINEAR * (column @ column):
            return False

        if self._rank == len(self._basis):
            self._basis = np.vstack([basis, np.empty(basis.shape)])
        self._basis[self._rank] = residual / np.linalg.norm(residual)
        self._rank += 1
        return True


def linear_terms(covariates: Features, strata: Strata) -> tuple[ModelTerms | None, list[Note]]:
    """Code the covariates as the linear model's terms, with notes on what was added or dropped.

    The terms are None if every covariate is constant within the strata.
    """
    terms = _IndependentColumns(strata)
    kept: list[Covariate] = []
    redundant_names: list[Hashable] = []
    skewed_names: list[Hashable] = []

    for values, column in zip(covariates.dense().T, covariates.columns, strict=True):
        is_number = column.kind is not Kind.CATEGORY
        candidates = [values] if is_number else _level_indicators(values, column.name)

        n_before = len(terms.columns)
        for candidate in candidates:
            terms.add(candidate)
        positions = list(range(n_before, len(terms.columns)))
        if not positions:
            redundant_names.append(column.name)
            continue

        # Outliers would decide the slope, and all the more that of a square or a product. So the
        # normal scores of the ranks enter too, and stand for the covariate from here on.
        if is_number and _kurtosis(terms.columns[-1], strata.frequencies) >= _HEAVY_KURTOSIS:
            normal_scores = ndtri(mid_ranks(values, strata.frequencies))
            if terms.add(normal_scores):
                positions = [len(terms.columns) - 1]
                skewed_names.append(column.name)
        kept.append(Covariate(column.name, positions, is_number))

    notes = []
    if skewed_names:
        names = listed(skewed_names)
        subject = names if len(skewed_names) == 1 else f"Each of {names}"
        notes.append(Note(f"{subject} is very skewed, so its ranks are a covariate too."))
    if redundant_names:
        follows = f"{listed(redundant_names)} is constant or follows from the others"
        ending = " and the strata." if len(strata) > 1 else "."
        notes.append(Note("Among the covariates, ", follows, ending))
    if not kept:
        return None, notes

    model_terms = ModelTerms(
        columns=np.column_stack(terms.columns),
        n_required=sum(len(covariate.columns) for covariate in kept),
        covariates=kept,
        omitted_products=list(itertools.islice(_squares_and_products(kept), _MAX_PRODUCTS)),
    )
    return model_terms, notes


def _level_indicators(codes: Floats, name: Hashable) -> list[Floats]:
    """Code a categorical covariate as a column of 0 and 1 for each level but the first."""
    levels = np.unique(codes)
    if len(levels) > _MAX_LEVELS:
        raise InputError(
            f"{name!r} has {len(levels):,} levels, too many for a covariate. Give it as strata."
        )
    return [(codes == level).astype(float) for level in levels[1:]]


def _kurtosis(standardised: Floats, frequencies: Indices | None) -> float:
    return float(np.average(np.square(np.square(standardised)), weights=frequencies))


def _squares_and_products(covariates: Sequence[Covariate]) -> Iterator[Product]:
    """Yield the square of each number, and then each product of terms of two covariates."""
    for covariate in covariates:
        if covariate.is_number:
            column = covariate.columns[0]
            yield Product(names=(covariate.name, covariate.name), columns=(column, column))

    for first, second in itertools.combinations(covariates, 2):
        for columns in itertools.product(first.columns, second.columns):
            yield Product(names=(first.name, second.name), columns=columns)


def max_added_terms(terms: ModelTerms, max_terms: int) -> int:
    """Count the terms that the linear model may gain, within `max_terms` in all and within time."""
    n, n_linear = terms.columns.shape
    affordable = max(_MAX_ADDED_CELLS // n, _ALWAYS_AFFORDABLE_TERMS)
    return min(max_terms - n_linear, _MAX_ADDED_TERMS, affordable)


def smooth_terms(
    terms: ModelTerms,
    strata: Strata,
    case_rows: Indices,
    *,
    n1: int,
    max_added: int,
    chosen: Sequence[Product] = (),
) -> ModelTerms:
    """Extend the linear model's terms by squares, then products of two covariates, then splines.

    At most `max_added` terms are added, and the `chosen` squares and products come first. The other
    squares enter all together or not at all, and so do the other products. The splines get what is
    left, with fewer knots if need be. `n1` is the number of independent cases, which sets the usual
    number of knots.
    """
    curved = _curvable_columns(terms)
    squares = [term for term in omitted_squares(terms) if term not in chosen]
    products = [term for term in terms.omitted_products if term not in chosen]
    interactions = [term for term in products if not term.is_square]

    added = [terms.product_values(product) for product in chosen]
    omitted: list[Product] = []
    for group in (squares, interactions):
        if len(added) + len(group) <= max_added:
            added += [terms.product_values(product) for product in group]
        else:
            omitted += group

    if curved:
        # A spline with K knots takes K - 1 terms.
        terms_per_spline = (max_added - len(added)) // len(curved)
        n_knots = min(_usual_knot_count(n1), terms_per_spline + 1)
        if n_knots >= _MIN_KNOTS:
            for column in curved:
                added += _spline_of_ranks(terms.columns[:, column], strata, case_rows, n_knots)

    return replace(terms.with_columns(added, strata), omitted_products=omitted)


def omitted_squares(terms: ModelTerms) -> list[Product]:
    """List the squares that the model lacks, of the covariates along which it could curve."""
    squares = [term for term in terms.omitted_products if term.is_square]
    return [term for term in squares if not _has_two_values(terms.columns[:, term.columns[0]])]


def _curvable_columns(terms: ModelTerms) -> list[int]:
    """List the columns of the numbers with over two values. Any function of two is linear."""
    numbers = [covariate.columns[0] for covariate in terms.covariates if covariate.is_number]
    return [column for column in numbers if not _has_two_values(terms.columns[:, column])]


def _has_two_values(values: Floats) -> bool:
    return bool(((values == values.min()) | (values == values.max())).all())


def _usual_knot_count(n1: int) -> int:
    """Give a spline more knots the more cases there are. The numbers are a choice."""
    if n1 >= 1000:
        return 8
    if n1 >= 100:
        return 5
    return 3


def _spline_of_ranks(
    values: Floats, strata: Strata, case_rows: Indices, n_knots: int
) -> list[Floats]:
    """Compute the terms of a natural cubic spline in a covariate's ranks, with knots at quantiles.

    The quantiles' levels are evenly spaced and symmetric about 1/2: for three knots, about 0.12,
    0.5 and 0.88. That is a choice. Ties may leave fewer than `n_knots` distinct knots.
    """
    ranks = mid_ranks(values, strata.frequencies)
    levels = (np.arange(n_knots) + 0.3) / (n_knots - 0.4)
    knots = balanced_quantiles(ranks, case_rows, strata, levels)
    return _natural_spline_basis(ranks, knots)


def balanced_quantiles(
    values: Floats, case_rows: Indices, strata: Strata, levels: Floats
) -> Floats:
    """Find the distinct quantiles, at these levels, of an equal mixture of cases and controls.

    A case has the weight 1 / n1 and a control 1 / n0, times its frequency weight. The information
    on the log-odds lies where both classes do, whereas plain quantiles would follow the controls.
    """
    n0 = strata.n_controls.sum()
    n1 = strata.n_cases.sum()
    weights = strata.row_weights / n0
    weights[case_rows] *= n0 / n1

    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    positions = np.searchsorted(cumulative[:-1], levels * cumulative[-1])
    return np.unique(values[order[positions]])


def _natural_spline_basis(x: Floats, knots: Floats) -> list[Floats]:
    """Evaluate a basis of the natural cubic splines with these knots, without the constant.

    For knots t_1 < ... < t_K, the basis is x and d_k(x) - d_{K-1}(x) for k = 1, ..., K - 2, with

        d_k(x) = (max(x - t_k, 0)^3 - max(x - t_K, 0)^3) / (t_K - t_k).

    See Hastie, Tibshirani and Friedman, The Elements of Statistical Learning, second edition,
    equations 5.4 and 5.5.
    """
    beyond_knots = np.maximum(x - knots[:, None], 0)
    cubes = beyond_knots * beyond_knots * beyond_knots
    d = (cubes[:-1] - cubes[-1]) / (knots[-1] - knots[:-1, None])

    # With a single knot d is empty, which the slice d[-1:] allows for.
    return [x, *(d[:-1] - d[-1:])]
