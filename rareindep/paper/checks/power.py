"""Predicted against simulated power: over s, and under the local alternatives of section 2.5."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rareindep.paper.checks.options import Check, LocalPower, Power, Rows
from rareindep.paper.checks.power_blocks import Outcomes, in_blocks
from rareindep.paper.examples import ShiftDesign, example_1
from rareindep.paper.harness import Harness
from rareindep.planning.effect import Effect
from rareindep.planning.functions import local_power, power
from rareindep.statistics import resolve
from rareindep.statistics.scores import ScoreStatistic


def over_s(check: Check[Power], seed: int, numbers: range) -> Rows:
    """Run RIT, and BIT at each s, on example 1. Each row also has the predicted power."""
    options = check.options
    n = options.n
    s_values = [None, *options.s]  # None is RIT.

    effect = _reference_effect(check, check.design)
    predicted = {
        (n1, s): power(effect, n1, s=s, n_controls=n - n1, alpha=check.alpha)
        for n1, s in itertools.product(options.n1, s_values)
    }

    statistic = resolve(check.statistic)
    if isinstance(statistic, ScoreStatistic) and check.design.features == 1:
        by_replication = in_blocks(check, statistic, seed, numbers)
    else:
        by_replication = one_by_one(check, seed, numbers)

    for number, outcomes in zip(numbers, by_replication, strict=True):
        for n1, s in predicted:
            outcome = outcomes[n1, s]
            cell = {"n1": n1, "s": s or np.nan, "predicted": predicted[n1, s]}
            yield check.row(number, outcome.value, outcome.pvalue, **cell)


def one_by_one(check: Check[Power], seed: int, numbers: range) -> Iterator[Outcomes]:
    """Yield the outcomes of each of these replications. All its samples have the same noise."""
    options = check.options

    for number in numbers:
        rng = check.stream(seed, number)
        noise = check.design.noise(options.n, rng)

        outcomes: Outcomes = {}
        for n1 in options.n1:
            x, y = example_1(rng, options.n, n1, check.design, noise)
            cases = np.flatnonzero(y)
            harness = Harness(x, [check.statistic], rng)

            for s in [None, *options.s]:
                rows = harness.draw_rows([cases], s, rng)
                (outcomes[n1, s],) = harness.test(cases, rows)
        yield outcomes


def local(check: Check[LocalPower], seed: int, numbers: range) -> Rows:
    """Run BIT when each case is shifted with probability delta0 / sqrt(n1).

    Each row also has the limit that the power should approach as n1 grows. In one replication,
    every delta0 starts from the same rows, so that they share one pass over the pairs.
    """
    options = check.options
    design = replace(check.design, shift=options.shift)
    effect = _reference_effect(check, design)
    method = "normal" if effect.order == 1 else "spectral"

    predicted = {
        delta0: local_power(effect, delta0, s=options.s, alpha=check.alpha)
        for delta0 in options.delta0
    }

    for n1, number in itertools.product(options.n1, numbers):
        rng = check.stream(seed, n1, number)
        n = n1 + round(options.s * n1)  # Only the controls that BIT would keep are drawn.
        noise = design.noise(n, rng)

        # The cases are alike, so it only matters how many are shifted. They are the first so many.
        uniforms = rng.random(n1)
        n_shifted = {
            delta0: int(np.sum(uniforms < delta0 / math.sqrt(n1))) for delta0 in options.delta0
        }

        # A shifted case lies below the controls, as the cases of example 1 do.
        shifted_cases = noise[: max(n_shifted.values())].copy()
        shifted_cases[:, : design.active] -= design.shift

        x = np.vstack([shifted_cases, noise])
        harness = Harness(x, [check.statistic], rng, check.precision, method)
        harness.sum_tails([n - k for k in n_shifted.values()])

        for delta0, k in n_shifted.items():
            # A sample has k shifted cases in place of the noise's first k rows.
            rows = np.r_[:k, len(shifted_cases) + k : len(x)]
            (outcome,) = harness.test(cases=rows[:n1], rows=rows)
            cell = {"n1": n1, "delta0": delta0, "predicted": predicted[delta0]}
            yield check.row(number, outcome.value, outcome.pvalue, **cell)


def _reference_effect(check: Check[Power] | Check[LocalPower], design: ShiftDesign) -> Effect:
    """Estimate example 1's effect from a balanced sample that the replications do not share.

    An `Effect` holds the statistic's mean and variance components, from which power is predicted.
    """
    rng = check.input_stream("reference")
    n1 = check.options.reference // 2
    x, y = example_1(rng, 2 * n1, n1, design)
    estimated = Effect.from_pilot(x, y == 1, check.statistic, rng=rng, threads=1)

    # A copy counts as a stated effect and not as a pilot's, so it is the formulas that are checked.
    return replace(estimated)
