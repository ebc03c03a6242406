"""A data set's statistics, p-values and times against s."""

import math
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rareindep.reporting.figures import GUIDE, groups, panels, plain, s_axis, seconds_axis, series
from rareindep.reporting.text import count_classes
from rareindep.study.config.entries import Dataset
from rareindep.study.datasets.summarise import read_summary

# At each s the groups stand side by side, so that no interval hides another. Together they take
# this factor on the logarithmic axis, a choice.
_DODGE = 1.08

# The letters in a line of the legend and of the title. These are choices.
_LEGEND_LETTERS = 70
_TITLE_LETTERS = 90


def dataset(summary_file: str, entry: Dataset, outputs: Sequence[str]) -> None:
    """Draw a data set's tests, with a column of panels per statistic and a line per group."""
    summary = read_summary(entry, summary_file)
    tests = summary[summary.cleaning == entry.show]

    # A name in a script that the font lacks would be warned of each time that it is drawn.
    warnings.filterwarnings("once", "Glyph")

    with panels(outputs, 3, len(entry.statistics), height=1.7, sharex=True) as grid:
        for column, name, statistic_tests in groups(tests, "statistic"):
            _draw_statistic(grid[:, column], entry, name, statistic_tests)

        value_axes, pvalue_axes, time_axes = grid[:, 0]
        if tests.is_bound.any():
            # This draws nothing, and only explains the arrows in the legend.
            label = "The p-value may be smaller"
            pvalue_axes.plot([], "k", linestyle="", marker="$↑$", label=label)

        value_axes.set_ylabel("Statistic, 95% interval")
        pvalue_axes.set_ylabel("p-value")
        time_axes.set_ylabel("Seconds")
        value_axes.figure.suptitle(_title(entry, rit=tests.iloc[0]))


def _draw_statistic(column: Sequence[Axes], entry: Dataset, name: str, tests: pd.DataFrame) -> None:
    """Fill one statistic's three panels: its values, its p-values and its times."""
    value_axes, pvalue_axes, time_axes = column
    positions = s_axis(time_axes, tests.s)
    tests = tests.assign(x=positions).sort_values("x", kind="stable")

    for k, group, rows in groups(tests, "group"):
        offset = (k + 0.5) / len(entry.groups) - 0.5
        x = rows.x * _DODGE**offset
        style = series(k)
        label = plain(textwrap.fill(entry.groups[group].title, _LEGEND_LETTERS))

        value_axes.plot(x, rows.value, label=label, **style)
        value_axes.vlines(x, rows.ci_low, rows.ci_high, color=style["color"], linewidth=0.8)
        _draw_pvalues(pvalue_axes, x, rows, style)
        time_axes.plot(x, rows.seconds, **style)

    value_axes.axhline(0, color="0.8", linewidth=0.6, zorder=0)
    value_axes.set(title=plain(entry.statistics[name].title))

    _finish_pvalue_axis(pvalue_axes)

    time_axes.set(xlabel="Controls per case $s$")
    seconds_axis(time_axes)


def _draw_pvalues(axes: Axes, x: pd.Series, tests: pd.DataFrame, style: dict[str, Any]) -> None:
    """Draw -log10(p) against x, with an arrow above each p-value that is only an upper bound."""
    heights = -tests.log_pvalue / math.log(10)
    axes.plot(x, heights, **style)

    for point in zip(x[tests.is_bound], heights[tests.is_bound], strict=True):
        axes.annotate(
            "↑", point, xytext=(0, 3), textcoords="offset points", ha="center", color=style["color"]
        )


def _finish_pvalue_axis(axes: Axes) -> None:
    """Label an axis of -log10(p) with the p-values themselves, and mark the level 0.05."""
    axes.axhline(-math.log10(0.05), label="Level 0.05", **GUIDE)
    axes.margins(y=0.15)
    axes.set_ylim(bottom=0)

    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.yaxis.set_major_formatter(lambda height, _: f"$10^{{-{height:.0f}}}$" if height else "1")


def _title(entry: Dataset, rit: pd.Series) -> str:
    """Name the data set, and below that its classes as RIT counted them and any adjustments.

    `rit` is the summary's row of a test on all controls. `entry.allowances` are the sentences on
    strata, covariates and subjects, such as " Adjusted for age."
    """
    name = f"{entry.title} (synthetic stand-in)" if entry.stand_in else entry.title
    classes = count_classes(rit.n_cases, rit.case_labels, rit.n_controls, rit.control)

    lines = textwrap.wrap(name, _TITLE_LETTERS)
    lines += textwrap.wrap(f"{classes}.{entry.allowances}", _TITLE_LETTERS)
    return plain("\n".join(lines))
