"""Size and power of Multi-BIT when two rare classes move in opposite directions."""

import itertools

import numpy as np

from rareindep.data.classes import find_classes
from rareindep.independence.procedure import Procedure
from rareindep.statistics import resolve
from rareindep.statistics.base import Context
from rareindep.study.extensions.options import SeveralClasses
from rareindep.study.extensions.setting import Rows, Setting
from rareindep.study.simulation.bench import Bench

_COMBINES = ("sum", "quadratic")


def check(setting: Setting[SeveralClasses]) -> Rows:
    options = setting.options
    for sizes, shift in itertools.product(options.classes, options.shifts):
        y = np.repeat(np.arange(len(sizes) + 1), [options.n - sum(sizes), *sizes])
        means = shift * np.where(y == 0, 0, np.where(y % 2, 1, -1))
        classes = find_classes(y, range(len(sizes) + 1), control=0).rows
        pvalues: dict[str, list[float]] = {combine: [] for combine in _COMBINES}
        for rng in setting.streams(options.replications, *sizes, shift):
            bench = Bench(rng.normal(means)[:, None], [setting.statistic], rng)
            (evaluation,) = bench.evaluate(classes, bench.draw(classes, options.s, rng))
            for combine, found in pvalues.items():
                procedure = Procedure(
                    resolve(setting.statistic),
                    Context(rng=rng),
                    n_resamples=options.n_resamples,
                    combine=combine,
                    far_tails=False,  # only whether it is below the level counts
                )
                found.append(procedure.combined(evaluation)[1].value)
        for combine, found in pvalues.items():
            cell = {"classes": " + ".join(map(str, sizes)), "shift": shift, "combine": combine}
            yield cell | setting.rate(found)
