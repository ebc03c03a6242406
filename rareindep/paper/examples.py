"""Examples 1 and 2 of section 3.1, and the two generators that a user's study can name.

The simulations of tables 2, 3 and 6 call `example_1` and `example_2`. The examples' numbers are
under `simulations` in config.yaml, in the `design` of each order.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from rareindep.base.arrays import Floats, Indices
from rareindep.base.subsets import complement


@dataclass(frozen=True)
class ShiftDesign:
    """The numbers of section 3.1 for one order of statistics.

    Attributes
    ----------
    features
        p: 1 for the first order, and 50 for the second.
    active
        p1: only the first so many features depend on the label.
    correlation
        Features i and j have the covariance Sigma_ij = correlation^|i - j|.
    shift
        Example 1: the controls' mean in each active feature.
    slope
        Example 2: the coefficient beta of each active feature.
    """

    features: int
    active: int
    correlation: float
    shift: float
    slope: float

    def noise(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw n rows from N(0, Sigma), as an array of shape (n, p)."""
        independent = rng.standard_normal((n, self.features))
        if not self.correlation:
            return independent
        return independent @ self._cholesky_factor

    @functools.cached_property
    def _cholesky_factor(self) -> Floats:
        """The upper triangular matrix U with U'U = Sigma."""
        lags = np.abs(np.subtract.outer(range(self.features), range(self.features)))
        sigma = float(self.correlation) ** lags
        return np.asarray(np.linalg.cholesky(sigma).T, float)


def example_1(
    rng: np.random.Generator, n: int, n1: int, design: ShiftDesign, noise: Floats | None = None
) -> tuple[Floats, Indices]:
    """Draw (x, y) with N(0, Sigma) for the n1 cases, and a shifted mean for the controls.

    The cases come first. `noise` is n rows from N(0, Sigma), if they have been drawn already.
    shared_passes.py relies on all controls being moved by the same vector.
    """
    x = design.noise(n, rng) if noise is None else noise.copy()
    x[n1:, : design.active] += design.shift

    y = np.zeros(n, np.intp)
    y[:n1] = 1
    return x, y


def example_2(
    rng: np.random.Generator, n: int, n1: int, design: ShiftDesign, noise: Floats | None = None
) -> tuple[Floats, Indices]:
    """Draw x from N(0, Sigma), and y from a logistic model, with exactly n1 cases.

    Row i is a case with the log odds log(n1 / n0) + slope * (the sum of its active features).
    Labels are then changed at random until exactly n1 rows are cases.

    `noise` is the n rows of x, if they have been drawn already. shared_passes.py relies on their
    being left as they are.
    """
    x = design.noise(n, rng) if noise is None else noise

    n0 = n - n1
    beta_0 = math.log(n1 / n0)
    log_odds = beta_0 + design.slope * x[:, : design.active].sum(axis=1)
    is_case = rng.random(n) < expit(log_odds)

    y = _flip_labels(is_case, n1, rng)
    return x, y


def _flip_labels(is_case: np.ndarray, n1: int, rng: np.random.Generator) -> Indices:
    """Change labels at random until exactly n1 rows are cases, and return them as 0 and 1."""
    n = len(is_case)
    cases = np.flatnonzero(is_case)

    y = np.zeros(n, np.intp)
    if len(cases) >= n1:
        kept_cases = rng.choice(cases, n1, replace=False)
        y[kept_cases] = 1
    else:
        controls = complement(n, cases)
        added_cases = rng.choice(controls, n1 - len(cases), replace=False)
        y[cases] = 1
        y[added_cases] = 1
    return y


def random_cases(n: int, n1: int, rng: np.random.Generator) -> Indices:
    """Draw the cases' rows under the null, which is both examples with no shift and no slope."""
    return np.sort(rng.choice(n, n1, replace=False))


# The generators of a user's study. Their parameters are what the study's config may set.


def shift(
    rng: np.random.Generator,
    n: int,
    n1: int,
    effect: float = 0,
    features: int = 1,
    active: int | None = None,
    correlation: float = 0,
    df: float = math.inf,
) -> tuple[Floats, Indices]:
    """Draw (x, y) with exactly n1 cases, whose mean is shifted. Example 1 shifts the controls.

    Each of the n rows is N(0, Sigma) in `features` dimensions, with Sigma_ij = correlation^|i - j|.
    A finite `df` makes it multivariate t with the scale matrix Sigma. The first n1 rows are the
    cases (y = 1), and `effect` is added to their first `active` features, by default to all.

    x has the shape (n, features), or (n,) for one feature.
    """
    active = features if active is None else active
    design = ShiftDesign(features, active, correlation, shift=effect, slope=0)
    _check_parameters(n, n1, design, df)

    x = _normal_or_t_rows(n, design, df, rng)
    x[:n1, :active] += effect

    y = np.zeros(n, np.intp)
    y[:n1] = 1
    return (x[:, 0] if features == 1 else x), y


def logistic(
    rng: np.random.Generator,
    n: int,
    n1: int,
    effect: float = 0,
    features: int = 1,
    active: int | None = None,
    correlation: float = 0,
    df: float = math.inf,
) -> tuple[Floats, Indices]:
    """Draw (x, y) from the logistic model of example 2, with exactly n1 cases.

    Each of the n rows is N(0, Sigma) in `features` dimensions, with Sigma_ij = correlation^|i - j|.
    A finite `df` makes it multivariate t with the scale matrix Sigma. A row is a case (y = 1) with

        log odds = log(n1 / (n - n1)) + effect * (the sum of its first `active` features)

    where by default all features are active. Labels are then changed at random until exactly n1
    rows are cases. x has the shape (n, features), or (n,) for one feature.
    """
    active = features if active is None else active
    design = ShiftDesign(features, active, correlation, shift=0, slope=effect)
    _check_parameters(n, n1, design, df)

    noise = _normal_or_t_rows(n, design, df, rng)
    x, y = example_2(rng, n, n1, design, noise)
    return (x[:, 0] if features == 1 else x), y


GENERATORS: dict[str, Callable[..., tuple[Floats, np.ndarray]]] = {
    "shift": shift,
    "logistic": logistic,
}


def _check_parameters(n: int, n1: int, design: ShiftDesign, df: float) -> None:
    """Refuse parameters of a user's study from which no sample can be drawn."""
    has_both_classes = 0 < n1 < n
    has_active_features = 0 < design.active <= design.features
    if not (has_both_classes and has_active_features and abs(design.correlation) < 1 and df > 0):
        raise ValueError(
            "It needs 0 < n1 < n, 0 < active <= features, |correlation| < 1 and df > 0."
        )


def _normal_or_t_rows(n: int, design: ShiftDesign, df: float, rng: np.random.Generator) -> Floats:
    """Draw n multivariate t rows with scale matrix Sigma, which are normal if `df` is infinite."""
    x = design.noise(n, rng)
    if df != math.inf:
        x /= np.sqrt(rng.chisquare(df, (n, 1)) / df)
    return x
