"""Predicted against simulated power: over s, and under local alternatives."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from rareindep.planning.effect import Effect
from rareindep.planning.functions import local_power, power
from rareindep.study.extensions.options import LocalPower, Power
from rareindep.study.extensions.setting import Rows, Setting
from rareindep.study.simulation.bench import Bench
from rareindep.study.simulation.designs import Design


def over_s(setting: Setting[Power]) -> Rows:
    """Example 1 of table 3."""
    options, design = setting.options, setting.design
    effect, n = _effect(setting, design), options.n
    pvalues: dict[tuple[int, float | None], list[float]] = defaultdict(list)
    for rng in setting.streams(options.replications):
        noise = design.noise(n, rng)
        for n1 in options.n1:
            bench = Bench(design.shift_controls(noise, n1), [setting.statistic], rng)
            for s in (None, *options.s):
                cases = np.arange(n1)
                ((_, pvalue),) = bench.test(cases, bench.draw([cases], s, rng))
                pvalues[n1, s].append(pvalue)
    for (n1, ratio), rejections in pvalues.items():
        predicted = power(effect, n1, s=ratio, n_controls=n - n1, alpha=setting.alpha)
        yield {"n1": n1, "s": ratio, "predicted": predicted} | setting.rate(rejections)


def local(setting: Setting[LocalPower]) -> Rows:
    """BIT when each case is shifted with probability delta0 / sqrt(n1)."""
    options, s = setting.options, setting.options.s
    design = replace(setting.design, shift=options.shift)
    effect = _effect(setting, design)
    method = "normal" if effect.order == 1 else "spectral"
    for n1, delta0 in itertools.product(options.n1, options.delta0):
        pvalues = []
        for rng in setting.streams(options.replications, n1, delta0):
            x = design.noise(n1 + round(s * n1), rng)
            is_shifted = rng.random(n1) < delta0 / math.sqrt(n1)
            x[np.flatnonzero(is_shifted), : design.active] -= design.shift
            bench = Bench(x, [setting.statistic], rng, setting.precision, method)
            ((_, pvalue),) = bench.test(np.arange(n1))
            pvalues.append(pvalue)
        predicted = local_power(effect, delta0, s=s, alpha=setting.alpha)
        yield {"n1": n1, "delta0": delta0, "predicted": predicted} | setting.rate(pvalues)


def _effect(setting: Setting[Power] | Setting[LocalPower], design: Design) -> Effect:
    """Example 1's effect, from a reference sample that the replications do not share."""
    rng, half = setting.stream("reference"), setting.options.reference // 2
    x, y = design.shift_controls(design.noise(2 * half, rng), half), np.arange(2 * half) < half
    # A copy is a stated effect, so that it is the formulas that are checked.
    return replace(Effect.from_pilot(x, y, setting.statistic, rng=rng, threads=1))
