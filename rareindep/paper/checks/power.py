"""Predicted against simulated power: over s, and under the local alternatives of section 2.5."""

import itertools
import math
from dataclasses import replace

import numpy as np

from rareindep.paper.checks.options import Check, LocalPower, Power, Rows
from rareindep.paper.examples import ShiftDesign, example_1
from rareindep.paper.harness import Harness
from rareindep.planning.effect import Effect
from rareindep.planning.functions import local_power, power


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

    for number in numbers:
        rng = check.stream(seed, number)
        noise = check.design.noise(n, rng)
        for n1 in options.n1:
            x, y = example_1(rng, n, n1, check.design, noise)
            cases = np.flatnonzero(y)
            harness = Harness(x, [check.statistic], rng)

            for s in s_values:
                rows = harness.draw_rows([cases], s, rng)
                (outcome,) = harness.test(cases, rows)
                cell = {"n1": n1, "s": s or np.nan, "predicted": predicted[n1, s]}
                yield check.row(number, outcome.value, outcome.pvalue, **cell)


def local(check: Check[LocalPower], seed: int, numbers: range) -> Rows:
    """Run BIT when each case is shifted with probability delta0 / sqrt(n1).

    Each row also has the limit that the power should approach as n1 grows.
    """
    options = check.options
    design = replace(check.design, shift=options.shift)
    effect = _reference_effect(check, design)
    method = "normal" if effect.order == 1 else "spectral"

    for n1, delta0 in itertools.product(options.n1, options.delta0):
        predicted = local_power(effect, delta0, s=options.s, alpha=check.alpha)
        cell = {"n1": n1, "delta0": delta0, "predicted": predicted}
        n0 = round(options.s * n1)  # Only the controls that BIT would keep are drawn.
        cases = np.arange(n1)

        for number in numbers:
            rng = check.stream(seed, n1, delta0, number)
            x = design.noise(n1 + n0, rng)

            # A shifted case lies below the controls, as the cases of example 1 do.
            is_shifted = rng.random(n1) < delta0 / math.sqrt(n1)
            x[cases[is_shifted], : design.active] -= design.shift

            harness = Harness(x, [check.statistic], rng, check.precision, method)
            (outcome,) = harness.test(cases)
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
