"""The public planning functions: power, local power, the choice of s, and the cases needed.

Every power comes from `_rejection_probability`. `choose_s` and `cases_needed` invert it by a search
over whole numbers, which works for exact and simulated power as well as for the formulas.
"""

import bisect
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from rareindep.errors import InputError, check_choice, check_positive
from rareindep.messages import option
from rareindep.planning.effect import Effect
from rareindep.planning.formulas import power_by_formula
from rareindep.planning.trials import PlannedStudy, Rates
from rareindep.pvalues.base import ALTERNATIVES

# A search for s or for the number of cases gives up here.
_SEARCH_LIMIT = 10**12
# The power of Fisher's exact test is not monotone in the number of cases. So a search looks back
# from its answer, by at most this many cases and down to this share of them. Both are choices.
_LOOK_BACK_CASES = 60
_LOOK_BACK_SHARE = 0.7


class OutOfReachError(ValueError):
    """No number of cases gives the power asked for."""


def power(
    effect: Effect | float,
    n_cases: float,
    *,
    s: float | None = None,
    n_controls: float | None = None,
    alpha: float = 0.05,
    alternative: str | None = None,
) -> float:
    r"""The chance that RIT, or BIT with `s` controls per case, finds an effect.

    Parameters
    ----------
    effect : Effect or float
        A number is a shift in standard deviations. A stated effect gets the paper's formulas, and
        one from a pilot or from two rates the real test. For dcov and ipcov, use
        `Effect.from_pilot`: stated variances alone give a power that is too high.
    n_cases : float
        The number of cases.
    s : float, optional
        Controls per case. The default is RIT, with all of them.
    n_controls : float, optional
        The controls that there are. The default is no limit.
    alpha : float, default 0.05
        The level of significance.
    alternative : {"two-sided", "less", "greater"}, optional
        As for `rit`.

    Returns
    -------
    float
        The power, between 0 and 1.

    Raises
    ------
    ValueError
        If a count or `s` is not positive, or `alpha` is not between 0 and 1.

    Notes
    -----
    For a stated effect, let :math:`\mu` be the mean of T, :math:`\sigma^2` its `Effect.variance`
    and :math:`z = \Phi^{-1}(1 - \alpha / 2)`. The two-sided power is

    .. math:: \Phi(\mu / \sigma - z) + \Phi(-\mu / \sigma - z)

    References
    ----------
    D. Huang, L. Wang and L. Zhu, "Do more observations bring more information in rare events?",
    propositions 1 and 2.

    Examples
    --------
    >>> import rareindep as ri
    >>> round(ri.power(0.3, 100), 3), round(ri.power(0.3, 100, s=5), 3)
    (0.851, 0.782)
    """
    effect = _as_effect(effect)
    n0 = _controls_tested(check_positive("n_cases", n_cases), s=s, n_controls=n_controls)
    return _rejection_probability(effect, n1=n_cases, n0=n0, alpha=alpha, alternative=alternative)


def local_power(
    effect: Effect | float,
    delta0: float,
    *,
    s: float | None = None,
    alpha: float = 0.05,
    alternative: str | None = None,
) -> float:
    r"""The limit of the power, as cases grow many, when only a small share of them differs.

    Parameters
    ----------
    effect : Effect or float
        Of the cases that differ. For first order its mean is the paper's :math:`\mu_{G,1}`. For
        second order it is :math:`\mu_{G,2}`, as the mean of T is the squared share times that.
    delta0 : float
        The share that differs is :math:`\Delta_0 / \sqrt{n_1}`.
    s, alpha, alternative
        As for `power`.

    Returns
    -------
    float
        The power, between 0 and 1.

    Raises
    ------
    ValueError
        If `delta0` is negative, and as `power` does.

    References
    ----------
    D. Huang, L. Wang and L. Zhu, "Do more observations bring more information in rare events?",
    section 2.5 and corollary 1.

    Examples
    --------
    >>> import rareindep as ri
    >>> round(ri.local_power(1.0, 2.8), 2)
    0.8
    """
    effect = _as_effect(effect)
    if not 0 <= delta0 < math.inf:
        raise ValueError(f"delta0 must be a number of at least 0, not {delta0!r}.")

    # A share Delta = delta0 / sqrt(n1) of the cases differs (section 2.5). With k the order, the
    # leading term of E T is C(m1, k) Delta^k mu_{G,k}, so n1^(k/2) T has the mean below.
    # For k = 1 that is appendix C.7. For k = 2 we depart from the paper, which takes
    # Delta = delta0 / n1 and assumes that mu_{G,1} is not 0: for dcov and ipcov it is 0.
    order = effect.order
    m1 = effect.m1 or order
    limit_mean = math.comb(m1, order) * delta0**order * effect.mean

    # A case's influence on a second-order T is proportional to Delta, and `spread` is its variance.
    limit_effect = replace(effect, mean=limit_mean, spread=delta0**2 * effect.spread)

    # The limit variance of n1^(k/2) T is the formula for T's variance at n1 = 1 and n0 = s.
    # So for k = 1 RIT reaches a power of 1 - beta once delta0 |mu_{G,1}| / sqrt(xi01) passes
    # z_{1 - alpha/2} + z_{1 - beta}. The constant C of appendix C.7 has a minus there in error.
    n0 = _controls_tested(1, s=s, n_controls=None)
    return _rejection_probability(limit_effect, n1=1, n0=n0, alpha=alpha, alternative=alternative)


# The two functions below have a parameter called `power`, which hides the function.
_power = power


def choose_s(
    effect: Effect | float,
    n_cases: float,
    *,
    power: float | None = None,
    power_loss: float | None = None,
    added_variance: float | None = None,
    n_controls: float | None = None,
    alpha: float = 0.05,
    alternative: str | None = None,
) -> int:
    """The fewest controls per case that meet one of the paper's three rules.

    Parameters
    ----------
    effect, n_cases
        As for `power`.
    power : float, optional
        The least power that will do.
    power_loss : float, optional
        The most power that may be lost against RIT.
    added_variance : float, optional
        The most variance of T that may be added to RIT's.
    n_controls, alpha, alternative
        As for `power`.

    Returns
    -------
    int
        The smallest whole s. Each rule is solved exactly, where the paper drops small terms.

    Raises
    ------
    ValueError
        Unless exactly one rule is given, and, with RIT's power, where no s reaches `power`.

    References
    ----------
    D. Huang, L. Wang and L. Zhu, "Do more observations bring more information in rare events?",
    section 2.4.

    Examples
    --------
    >>> import rareindep as ri
    >>> ri.choose_s(0.3, 100, power=0.8), ri.choose_s(0.3, 100, power_loss=0.01)
    (7, 35)
    """
    effect = _as_effect(effect)
    if [power, power_loss, added_variance].count(None) != 2:
        raise ValueError("Give exactly one of power, power_loss and added_variance.")

    def power_at(s: int | None) -> float:
        return _power(
            effect, n_cases, s=s, n_controls=n_controls, alpha=alpha, alternative=alternative
        )

    def variance_at(s: int | None) -> float:
        n0 = _controls_tested(n_cases, s=s, n_controls=n_controls)
        return effect.variance(n_cases, n0)

    rit_power = power_at(None)

    # The rules are numbered as in the remark that ends section 2.4.
    if added_variance is not None:
        # Rule 1. The paper's bound, s >= 1 / (n1 epsilon), leaves out the factor m0^2 xi10.
        max_variance = variance_at(None) + check_positive("added_variance", added_variance)
        max_variance *= 1 + 1e-12  # Rounding must not fail an s that meets the bound exactly.
        smallest_s = _smallest_integer(lambda s: variance_at(s) <= max_variance)
    elif power_loss is not None:
        # Rule 3. The paper's bound expands the loss to first order in 1 / s.
        min_power = rit_power - _check_probability("power_loss", power_loss)
        smallest_s = _smallest_integer(lambda s: power_at(s) >= min_power)
    else:
        # Rule 2. The paper's bound ignores rejections in the tail opposite to the effect.
        min_power = _check_probability("power", power)
        smallest_s = _smallest_integer(lambda s: power_at(s) >= min_power)

    if smallest_s is None and power is None:
        rule = "added_variance" if power_loss is None else "power_loss"
        raise InputError(
            f"No s up to {_SEARCH_LIMIT:.0e} meets so small a value of ",
            option(rule),
            ". Allow more, or use RIT, with every control.",
        )
    if smallest_s is None:
        raise ValueError(
            f"No s reaches a power of {power:g} with {n_cases:,g} cases: even RIT, with every "
            f"control, has {rit_power:.3f}. Only more cases help."
        )
    return smallest_s


def cases_needed(
    effect: Effect | float,
    *,
    power: float = 0.8,
    s: float | None = None,
    n_controls: float | None = None,
    alpha: float = 0.05,
    alternative: str | None = None,
) -> int:
    """The fewest cases that give this power, for RIT or for BIT with `s` controls per case.

    Parameters
    ----------
    effect
        As for `power`.
    power : float, default 0.8
        The power wanted.
    s, n_controls, alpha, alternative
        As for `power`.

    Returns
    -------
    int
        A discrete test's power rises in steps and dips, so a few cases more may fall just short.

    Raises
    ------
    ValueError
        With the most power there is, where no number of cases is enough.

    Examples
    --------
    >>> import rareindep as ri
    >>> ri.cases_needed(0.3, power=0.8), ri.cases_needed(0.3, power=0.8, s=5)
    (88, 105)
    """
    effect = _as_effect(effect)
    min_power = _check_probability("power", power)

    def power_at(n1: int) -> float:
        return _power(effect, n1, s=s, n_controls=n_controls, alpha=alpha, alternative=alternative)

    n_cases = _smallest_integer(lambda n1: power_at(n1) >= min_power)

    if n_cases is None:
        limit_power = power_at(_SEARCH_LIMIT)
        is_above_level = limit_power > alpha * (1 + 1e-6)
        if n_controls and is_above_level:
            cause = f"with {n_controls:,g} controls it never exceeds {limit_power:.3f}"
        else:
            cause = "the effect is 0 or points the other way"
        raise OutOfReachError(f"No number of cases reaches a power of {power:g}: {cause}.")

    # An exact test's power dips now and then, so the bisection may have passed a smaller answer.
    if isinstance(effect.trial, Rates):
        fewest = max(int(_LOOK_BACK_SHARE * n_cases), n_cases - _LOOK_BACK_CASES, 1)
        for n1 in range(fewest, n_cases):
            if power_at(n1) >= min_power:
                n_cases = n1
                break

    # T is not defined with fewer cases than its kernel takes.
    m1 = effect.m1 or effect.order
    return max(n_cases, m1)


def _as_effect(effect: Effect | float) -> Effect:
    """Read a plain number as a difference of means, tested by Pearson's T, at variance 1."""
    if isinstance(effect, Effect):
        return effect
    return Effect(float(effect), xi01=1.0)


def _controls_tested(n1: float, *, s: float | None, n_controls: float | None) -> float:
    """Return n0 = min(s n1, n_controls), the controls that the test uses. None sets no limit."""
    drawn = math.inf if s is None else check_positive("s", s) * n1
    available = math.inf if n_controls is None else check_positive("n_controls", n_controls)
    return min(drawn, available)


def _rejection_probability(
    effect: Effect, *, n1: float, n0: float, alpha: float, alternative: str | None
) -> float:
    """Compute the power with n1 cases and n0 controls, by the best means that the effect allows.

    An effect from two rates or from a pilot has a `trial`, which gives the power of the real test.
    The formulas serve for a stated effect, and for a study that is too large for its trial.
    """
    # As in `rit`, a second-order test uses the upper tail alone. Proposition 2 uses both tails.
    if not alternative:
        alternative = "two-sided" if effect.order == 1 else "greater"
    check_choice("alternative", alternative, ALTERNATIVES)
    if effect.order == 2 and alternative != "greater":
        raise InputError(
            "dcov, ipcov and other second-order statistics have no direction, as any difference "
            "makes them larger: ",
            option("alternative"),
            f' must be "greater", not {alternative!r}.',
        )

    _check_probability("alpha", alpha)
    study = PlannedStudy(n_cases=n1, n_controls=n0, alpha=alpha, alternative=alternative)

    if effect.trial is None:
        return power_by_formula(effect, study)
    feasible_study = effect.trial.feasible_study(study)
    if feasible_study is None:
        return power_by_formula(effect, study)

    trial_power = effect.trial.power(feasible_study)
    has_every_control = feasible_study.n_controls >= n0 - 0.5  # It may have rounded n0.
    if has_every_control:
        return trial_power
    return _extrapolate_power(trial_power, feasible_study.n_controls, effect, study)


def _extrapolate_power(
    simulated_power: float, simulated_n0: float, effect: Effect, study: PlannedStudy
) -> float:
    """Carry a power that was simulated with `simulated_n0` controls over to the study's larger n0.

    The formulas supply only the gain from the further controls, on the probit scale:

        probit(power) = probit(simulated power)
                        + probit(formula at n0) - probit(formula at simulated_n0).
    """

    def formula_probit(n0: float) -> float:
        formula_power = power_by_formula(effect, study._replace(n_controls=n0))
        # A power of 0 or 1 has an infinite probit, and two of those have no difference.
        return ndtri(np.clip(formula_power, 1e-12, 1 - 1e-12))

    probit_with_all = formula_probit(study.n_controls)
    # The formulas divide by n0, so nothing is gained where the simulated n0 was rounded to 0.
    probit_with_fewer = formula_probit(simulated_n0 or study.n_controls)
    return float(ndtr(ndtri(simulated_power) + probit_with_all - probit_with_fewer))


def _check_probability(name: str, value: float | None) -> float:
    if value is None or not 0 < value < 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {value!r}.")
    return value


def _smallest_integer(is_enough: Callable[[int], bool]) -> int | None:
    """Find the smallest positive integer that is enough, or None if none up to `_SEARCH_LIMIT` is.

    It assumes that every integer above one that is enough is enough too. It doubles from 1 and then
    bisects, because small studies are the cheap ones to simulate.
    """
    lower = 1
    upper = 1
    while not is_enough(upper):
        if upper >= _SEARCH_LIMIT:
            return None
        lower = upper + 1
        upper *= 2

    # The answer is the first integer from `lower` on that is enough, and at most `upper`.
    return bisect.bisect_left(range(upper), True, lo=lower, key=is_enough)
