"""The paper's tables: the numbers come from the summaries, the layout from the templates."""

import math
from typing import Any

from rareindep.reporting.pvalues import format_pvalue
from rareindep.statistics import resolve
from rareindep.study.data.entries import Dataset
from rareindep.study.data.record import Record
from rareindep.study.data.summarise import read_summary
from rareindep.study.frames import read_frame
from rareindep.study.manuscript.rendering import render
from rareindep.study.simulation.grid import Simulations
from rareindep.study.simulation.summarise import CELL

_ROWS_PER_PAGE, _DRAWS_PER_PAGE = 36, 6


def rates_table(
    template: str, summary: str, *, simulations: Simulations, name: str, caption: str, output: str
) -> None:
    rates = read_frame(summary).fillna({"n1s": 0}).set_index(CELL)["rate"].to_dict()

    def rate(*cell: Any) -> str:
        if (name, *cell) not in rates:
            raise ValueError(f"{summary} lacks the cell {cell}. Delete it and run again.")
        return f"{rates[name, *cell]:.3f}"

    orders = [order for key, order in simulations.orders.items() if name in (key, "classical")]
    render(
        template, output, orders=orders, rate=rate, statistic=resolve, name=name, caption=caption
    )


def dataset_table(
    template: str,
    summary: str,
    *,
    record: str,
    key: str,
    entry: Dataset,
    caption: str,
    output: str,
) -> None:
    shown = read_summary(entry, summary).fillna({"s": 0}).query("cleaning == @entry.show")
    cells = {
        (row["group"], row["statistic"], row["s"]): {
            "value": format_value(row["value"]),
            "pvalue": format_pvalue(
                row["log_pvalue"], row["is_bound"], latex=True, as_in_paper=True
            ),
            "seconds": f"{row['seconds']:.2f}",
        }
        for row in shown.to_dict("records")
    }
    groups, draws = list(entry.groups), [0, *entry.s]
    step = max(_ROWS_PER_PAGE // (3 * len(entry.statistics)), 1)
    pages = [
        (groups[g : g + step], draws[d : d + _DRAWS_PER_PAGE])
        for g in range(0, len(groups), step)
        for d in range(0, len(draws), _DRAWS_PER_PAGE)
    ]
    facts = {"full": shown.iloc[0], "record": Record.read(record)}
    render(
        template,
        output,
        entry=entry,
        name=key,
        cells=cells,
        pages=pages,
        statistic=resolve,
        caption=caption,
        **facts,
    )


def format_value(value: float) -> str:
    """Two decimals as in the paper, and two significant digits where those would show none."""
    if value == 0 or 0.095 <= abs(value) < 1e6:
        return f"{value:.2f}" if value >= 0 else f"${value:.2f}$"
    if 1e-3 <= abs(value) < 1:
        return f"${value:.{1 - math.floor(math.log10(abs(value)))}f}$"
    mantissa, exponent = f"{value:.1e}".split("e")
    return rf"${mantissa} \times 10^{{{int(exponent)}}}$"
