"""Figure 1, the two studies, and the measured times."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rareindep.reporting.figures import COLOURS, GUIDE, groups, log_axis, panels, series
from rareindep.statistics import resolve
from rareindep.study.simulation.grid import Simulations


def rare_events(summary: pd.DataFrame, simulations: Simulations, outputs: Sequence[str]) -> None:
    settings = simulations.introduction
    scenarios = {
        "fixed share": (f"Share of cases fixed at {settings.fixed_share}", "--"),
        "fixed n1": (f"Cases fixed at {settings.fixed_n1}", "-"),
    }
    with panels(outputs, 2, len(settings.statistics), sharex=True, sharey="row") as grid:
        for name, (top, bottom) in zip(settings.statistics, grid.T, strict=True):
            for k, (scenario, (label, dashes)) in enumerate(scenarios.items()):
                rows = summary[(summary.statistic == name) & (summary.scenario == scenario)]
                top.plot(rows.n, rows.value, dashes, color=COLOURS[k], label=label)
                bottom.plot(rows.n, rows.rate, dashes, color=COLOURS[k])
            top.set(title=resolve(name).title)
            bottom.set(xlabel="Sample size $n$", ylim=(0, 1.03))
        grid[0, 0].set(ylabel="Mean correlation", ylim=(0, 1.1 * summary.value.max()))
        grid[1, 0].set(ylabel="Power")


def classical(summary: pd.DataFrame, simulations: Simulations, outputs: Sequence[str]) -> None:
    power = summary.query("study == 'classical' and hypothesis == 'power'")
    names = [name for order in simulations.orders.values() for name in order.statistics]
    with panels(outputs, 2, 2, sharey=True) as grid:
        for order, pair in zip(simulations.orders.values(), grid, strict=True):
            sizes, of_order = order.classical, power[power.statistic.isin(order.statistics)]
            halves = [("n", sizes.n, "n1", sizes.fixed_n1), ("n1", sizes.n1, "n", sizes.fixed_n)]
            for axes, (varied, values, fixed, value) in zip(pair, halves, strict=True):
                cells = of_order[(of_order[fixed] == value) & of_order[varied].isin(values)]
                for _, (name, example), rows in groups(cells, "statistic", "example"):
                    style = series(names.index(name)) | {"linestyle": "-" if example == 1 else "--"}
                    label = f"{resolve(name).title}, example {example}"
                    axes.errorbar(rows[varied], rows.rate, rows.se, label=label, **style)
                log_axis(axes, values)
                held = {"n1": "cases", "n": "rows"}[fixed]
                axes.set(title=f"{value:,} {held}", ylim=(0, 1.03))
                axes.set_xlabel({"n": "Sample size $n$", "n1": "Cases $n_1$"}[varied])
            pair[0].set_ylabel("Power")


def subsampling(summary: pd.DataFrame, simulations: Simulations, outputs: Sequence[str]) -> None:
    power = summary.query("study != 'classical' and hypothesis == 'power'")
    names = [name for order in simulations.orders.values() for name in order.statistics]
    sizes = sorted(power.n1.unique())
    with panels(outputs, 2, len(names), sharey=True) as grid:
        for _, (name, example, n1), rows in groups(power, "statistic", "example", "n1"):
            axes, style = grid[example - 1, names.index(name)], series(sizes.index(n1))
            bit = rows.dropna(subset="n1s")
            axes.errorbar(bit.n1s / n1, bit.rate, bit.se, label=f"BIT, $n_1$ = {n1}", **style)
            axes.axhline(rows.rate[rows.n1s.isna()].item(), **GUIDE | {"color": style["color"]})
            axes.set(title=f"{resolve(name).title}\nexample {example}", xlabel="$s$")
        for axes in grid.flat:
            low, high = axes.dataLim.intervalx
            log_axis(
                axes, [tick for tick in (1, 3, 10, 30, 100, 300) if low / 1.5 <= tick <= high * 1.5]
            )
        for axes in grid[:, 0]:
            axes.set_ylabel("Power")
        grid[-1, -1].plot([], label="RIT", **GUIDE)


def timing(summary: pd.DataFrame, simulations: Simulations, outputs: Sequence[str]) -> None:
    with panels(outputs, 1, 2, height=2.6, sharey=True) as ((by_n, by_s),):
        for k, name, rows in groups(summary, "statistic"):
            label = f"{resolve(name).title}, $p$ = {rows.p.iloc[0]}"
            rit, bit = rows[rows.s.isna()], rows.dropna(subset="s")
            for axes, x, timed in ((by_n, rit.n, rit), (by_s, bit.s, bit)):
                axes.loglog(x, timed.seconds, label=label, **series(k))
            slope = np.polyfit(np.log(rit.n), np.log(rit.seconds), 1)[0]
            end, lift = (rit.n.iloc[-1], rit.seconds.iloc[-1]), (4, 3 if k % 2 else -7)
            by_n.annotate(f"{slope:.1f}", end, lift, textcoords="offset points", color=COLOURS[k])
        log_axis(by_s, sorted(summary.s.dropna().unique()))
        by_n.margins(x=0.1)
        by_n.set(
            title="RIT, with the fitted power of $n$", xlabel="Sample size $n$", ylabel="Seconds"
        )
        by_s.set(title="BIT at the largest $n$", xlabel="Controls per case $s$")


FIGURES = {figure.__name__: figure for figure in (rare_events, classical, subsampling, timing)}
