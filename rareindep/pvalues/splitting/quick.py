"""Estimate a small p-value of dcov or ipcov by splitting with few chains, which checks itself.

As in plain splitting, for levels L_1 < ... < L_J = observed,

    P(S >= observed) = P(S > L_1) P(S > L_2 | S > L_1) ... P(S >= L_J | S > L_(J-1)).

Plain splitting estimates each factor from where thousands of Markov chains end. Here it comes from
every state that a few long chains visit, which is about fifteen times as efficient. The result is
the mean of several independent *ascents*, which start from random permutations.

So few chains can miss the part of the tail that matters, and then end far too low. There are two
checks, and where either fails, plain splitting must take over:

- The ascents must agree with each other, so that their mean has a small standard error.
- A *descent* must confirm them. It starts from the observed labelling and goes down the same
  levels, so it cannot miss the part of the tail in which the data lie.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rareindep.base.arrays import Floats, Indices
from rareindep.design.swaps import Proposals, SwapProposer
from rareindep.pvalues.base import PValue, Request
from rareindep.pvalues.splitting import CONFIRMING_SHARE, Budget, as_bound, as_estimate
from rareindep.pvalues.splitting.descent import observed_permutation
from rareindep.pvalues.splitting.markov_steps import QuadraticFormStepper
from rareindep.pvalues.splitting.runs import mean_of_logs, systematic_sample
from rareindep.statistics.permutation_tests import PermutationTest

# These are choices, whose effect benchmarks/groups.py measures.
_CHAINS = 16
_SURVIVING_SHARE = 0.15
# A level has so many steps, and so many more for each case. About a third are accepted.
_FIXED_STEPS = 280
_STEPS_PER_CASE = 5
_BURN_IN_SHARE = 0.4  # Of a level's steps in a descent, where the chains arrive too high.
_FEWEST_ASCENTS = 4
_MOST_ASCENTS = 24
_FEWEST_LEVELS = 4  # Fewer reach no further than random permutations do.
# A level's time grows with the square of the cases. With 1,250 of them, the ascents were seen to
# spend 4 to 35 seconds and never to reach their precision. The limit is a choice.
_MOST_CASES = 500

# The relative standard error to reach with the default `n_resamples`, which puts the aim, a factor
# of 1.5, at four standard errors. Below 1e-6 it may grow with the log p-value: to 0.25 at 1e-15.
_TARGET_SE = 0.1
_TARGET_SE_DOWN_TO = math.log(1e-6)
_DEFAULT_RESAMPLES = 9999

# A descent contradicts the ascents if it lies so many standard errors above them, beyond the log of
# 1.5 by which it may lag on skewed rows. A bound has the same margin.
_STANDARD_ERRORS = 3.0
_LAG_OF_DESCENT = math.log(1.5)


class _Visits(NamedTuple):
    """Every state that the chains visit at one level.

    Attributes
    ----------
    starts, ends : shape (n_chains, n1)
        Each chain's cases before its first step, and after its last.
    proposals, is_accepted
        The swaps that were tried, and for each chain and step whether it was made.
    statistics : shape (n_chains, n_steps)
        S after each step.
    """

    starts: Indices
    ends: Indices
    proposals: Proposals
    is_accepted: NDArray[np.bool_]
    statistics: Floats

    def states(self, chains: Indices, steps: Indices) -> Indices:
        """List the cases that each of these chains had after its step, by replaying its swaps."""
        is_made = self.is_accepted[chains] & (np.arange(self.statistics.shape[1]) <= steps[:, None])
        state, step = np.nonzero(is_made)

        # Where a slot was changed several times, NumPy keeps the last assignment.
        cases = self.starts[chains]
        cases[state, self.proposals.slots[step]] = self.proposals.candidates[chains[state], step]
        return cases


@dataclass(frozen=True)
class _Chains:
    """The Markov steps of one test, with their number at each level."""

    stepper: QuadraticFormStepper
    proposer: SwapProposer
    rng: np.random.Generator
    n_steps: int

    @property
    def level_seconds(self) -> float:
        return _CHAINS * self.n_steps * self.stepper.step_seconds

    def walk(self, starts: Indices, statistics: Floats, level: float) -> _Visits:
        """Take a level's steps from these permutations, which have these statistics above it."""
        proposals = self.proposer.propose(len(starts), self.n_steps, self.rng, contaminate=False)
        ends = starts.copy()
        is_accepted, changes = self.stepper.trace_steps(ends, statistics - level, proposals)

        visited = statistics[:, None] + np.cumsum(changes, axis=1)
        return _Visits(starts, ends, proposals, is_accepted, visited)


class _Ascent(NamedTuple):
    """The levels that an ascent chose, and its estimate of the log probability of the last."""

    levels: list[float]
    log_probability: float


def estimate(test: PermutationTest, request: Request, budget: Budget) -> PValue | None:
    """Estimate P(S >= observed), or bound it if it lies deeper than the budget allows.

    The result is None if a check fails, or if the budget's time would not be enough.
    """
    cases = observed_permutation(test)
    if cases is None or len(cases) > _MOST_CASES or test.quadratic_form is None:
        return None

    stepper = QuadraticFormStepper(test, 1, test.quadratic_form)
    proposer = SwapProposer.from_strata(test.strata, len(cases), stepper.outlyingness())
    n_steps = _FIXED_STEPS + _STEPS_PER_CASE * len(cases)
    chains = _Chains(stepper, proposer, request.context.rng, n_steps)

    # 1. Go up once, and then down the same levels.
    affordable_levels = budget.seconds / chains.level_seconds
    most_levels = int(affordable_levels / (_FEWEST_ASCENTS + 1))
    if most_levels < _FEWEST_LEVELS:
        return None
    first = _ascend(chains, most_levels, budget.smallest_log_pvalue)
    if first is None:
        return None
    log_descent, se_of_one = _descend(chains, first.levels, cases)

    if first.levels[-1] < _final_level(test):
        return _bound(max(first.log_probability, log_descent), se_of_one, budget)

    # 2. Go up again until the mean is precise. A few ascents can agree by chance, so their error is
    # never put below what the descent's independent chains show.
    logs = [first.log_probability]
    most_ascents = min(_MOST_ASCENTS, int(affordable_levels / len(first.levels)))
    while len(logs) < most_ascents:
        ascent = _ascend(chains, 2 * most_levels, 2 * budget.smallest_log_pvalue)
        if ascent is None or ascent.levels[-1] < _final_level(test):
            return None
        logs.append(ascent.log_probability)

        log_p, scatter = mean_of_logs(logs)
        se = max(scatter, se_of_one / math.sqrt(len(logs)))
        if len(logs) >= _FEWEST_ASCENTS and se <= _target_se(log_p, request.n_resamples):
            break
    else:
        return None

    # 3. All of them may have missed the peak on which the data lie.
    if log_descent > log_p + _LAG_OF_DESCENT + _STANDARD_ERRORS * math.hypot(se, se_of_one):
        return None

    return as_estimate(log_p, se, n_chains=len(logs) * _CHAINS)


def _final_level(test: PermutationTest) -> float:
    """Give the level above which a permutation is as extreme as the data."""
    return test.observed - test.tie_tolerance


def _target_se(log_p: float, n_resamples: int) -> float:
    """Give the relative standard error to reach, which a larger `n_resamples` lowers."""
    depth = max(log_p / _TARGET_SE_DOWN_TO, 1)
    return _TARGET_SE * depth * math.sqrt(_DEFAULT_RESAMPLES / max(n_resamples, _DEFAULT_RESAMPLES))


def _ascend(chains: _Chains, most_levels: int, smallest_log_pvalue: float) -> _Ascent | None:
    """Climb from the null distribution to the data, or until the probability is the smallest.

    The result is None if the chains get stuck, or need more than the `most_levels`.
    """
    test = chains.stepper.test
    final_level = _final_level(test)
    draws = test.null.sampler(chains.rng)(_CHAINS)
    statistics, _ = test.relabelled(draws)

    levels: list[float] = []
    level = -math.inf
    log_probability = 0.0
    while level < final_level and log_probability > smallest_log_pvalue:
        if len(levels) >= most_levels:
            return None
        visits = chains.walk(draws, statistics, level)

        next_level = _level_between_ties(visits.statistics, test.tie_tolerance, final_level)
        if next_level is None:
            return None
        level = next_level
        levels.append(level)

        # The next level's chains start from states that are spread evenly over those above it.
        of_chain, at_step = np.nonzero(visits.statistics > level)
        log_probability += math.log(len(of_chain) / visits.statistics.size)
        chosen = systematic_sample(np.full(len(of_chain), 1 / len(of_chain)), _CHAINS, chains.rng)
        draws = visits.states(of_chain[chosen], at_step[chosen])
        statistics = visits.statistics[of_chain[chosen], at_step[chosen]]
    return _Ascent(levels, log_probability)


def _level_between_ties(statistics: Floats, tolerance: float, final_level: float) -> float | None:
    """Find the level that the surviving share of statistics exceed, or a lower `final_level`.

    It lies halfway between two values, so that rounding moves none across it. If all are tied below
    `final_level`, there is none.
    """
    ordered = np.sort(statistics, axis=None)
    wanted = int((1 - _SURVIVING_SHARE) * len(ordered))
    if ordered[wanted] > final_level:
        return final_level

    gaps = np.flatnonzero(np.diff(ordered) > 2 * tolerance)
    if not len(gaps):
        return None
    nearest = gaps[np.abs(gaps - wanted).argmin()]
    return min(float(ordered[nearest] + ordered[nearest + 1]) / 2, final_level)


def _descend(chains: _Chains, levels: list[float], cases: Indices) -> tuple[float, float]:
    """Estimate the last level's log probability from the observed `cases` down, with its error.

    These chains are never resampled, and so stay independent. By the delta method, the error is
    that of the mean over chains of the sum over levels of (its share) / (all chains' share).
    """
    test = chains.stepper.test
    burn_in = int(_BURN_IN_SHARE * chains.n_steps)

    # All chains start alike, so they first spread out above the last level.
    visits = chains.walk(np.tile(cases, (_CHAINS, 1)), np.full(_CHAINS, test.observed), levels[-1])

    log_probability = 0.0
    influences = np.zeros(_CHAINS)
    for upper, lower in zip(levels[::-1], [*levels[-2::-1], -math.inf], strict=True):
        visits = chains.walk(visits.ends, visits.statistics[:, -1], lower)
        shares = (visits.statistics[:, burn_in:] > upper).mean(axis=1)

        # At least one state counts as above the level, so that the share has a logarithm.
        share = max(shares.mean(), 1 / visits.statistics.size)
        log_probability += math.log(share)
        influences += shares / share
    return log_probability, float(influences.std(ddof=1)) / math.sqrt(_CHAINS)


def _bound(log_probability: float, se: float, budget: Budget) -> PValue | None:
    """Bound the p-value by the larger estimate for a level below the data, if that is deep enough.

    The descent starts far above that level, and so errs further upwards. It confirms the ascent by
    getting most of the way, which is far below anything that a decision rests on.
    """
    if log_probability > CONFIRMING_SHARE * budget.smallest_log_pvalue:
        return None
    return as_bound(log_probability + _STANDARD_ERRORS * se)
