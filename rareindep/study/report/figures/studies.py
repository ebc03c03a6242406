"""The figure of a study: its statistics' means above, and their power below, as in figure 1.

A parameter is swept if the study gives it several values.
"""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from rareindep.reporting.figures import (
    GUIDE,
    RATE_LIMITS,
    groups,
    log_axis,
    panels,
    plain,
    s_axis,
    series,
    statistic_series,
)
from rareindep.statistics import resolve
from rareindep.study.config.studies import Study

# The numbers below are all choices of layout.
_USUAL_PANELS_ACROSS = 3
_MOST_PANELS_ACROSS = 4
_TITLE_LETTERS_ACROSS = 84  # A row of panels shares them.

# In inches. Panels shrink to keep the figure within a page, but no further than the lowest.
_PAGE_HEIGHT = 7.2
_TALLEST_PANEL = 2.4
_TALLEST_STACKED_PANEL = 1.5
_LOWEST_PANEL = 1.2
_MOST_ROWS = 6  # Beyond so many rows of panels, the statistics' means share theirs.

_RESAMPLE_LABELS = {"n0": "Controls $n_0$", "n1": "Cases $n_1$"}

# An axis is logarithmic once its largest value is so many times its smallest.
_RATIO_FOR_LOG_AXIS = 20

# The series before this one look much like those of the built-in statistics.
_FIRST_USER_SERIES = 4


def power_curves(summary: pd.DataFrame, study: Study, outputs: Sequence[str]) -> None:
    """Draw each statistic's mean and rejection rate against one of the study's parameters.

    There is a column of panels for each s and each value of the other parameters. Many such columns
    wrap around.
    """
    rates = study.with_parameters(summary)
    x_parameter = _choose_x_parameter(study)
    panel_parameters = [name for name in (*study.swept, "s") if name != x_parameter]

    if panel_parameters:
        rates_by_panel = [rows for _, _, rows in groups(rates, *panel_parameters)]
    else:
        rates_by_panel = [rates]

    n_panels = len(rates_by_panel)
    n_across = _panels_across(study, x_parameter, n_panels)
    n_down = math.ceil(n_panels / n_across)
    rows_of_means = _rows_of_means(study, rates, n_down)
    rows_per_column = len(rows_of_means) + 1

    n_rows = n_down * rows_per_column
    height = min(_TALLEST_PANEL, max(_PAGE_HEIGHT / n_rows, _LOWEST_PANEL))
    if rows_of_means:
        height = min(height, _TALLEST_STACKED_PANEL)

    with panels(outputs, n_rows, n_across, height=height, sharey="row") as grid:
        columns = [column for block in np.split(grid, n_down) for column in block.T]

        for panel_rates, column in zip(rates_by_panel, columns, strict=False):
            for names, axes in zip(rows_of_means, column, strict=False):
                _draw_means(axes, study, x_parameter, panel_rates, names)
            _draw_curves(column[-1], study, x_parameter, panel_rates)

            title = _panel_title(study, panel_parameters, panel_rates)
            column[0].set(title=plain(textwrap.fill(title, _TITLE_LETTERS_ACROSS // n_across)))

        for unused_column in columns[n_panels:]:
            for axes in unused_column:
                axes.set_visible(False)

        labels = [_label_of_means(study, names) for names in rows_of_means] + ["Rejection rate"]
        for axes, label in zip(grid[:, 0], labels * n_down, strict=True):
            axes.set_ylabel(label)
        if study.is_synthetic:
            grid[0, 0].figure.suptitle("Synthetic stand-in, and not the real data")


def _rows_of_means(study: Study, rates: pd.DataFrame, n_down: int) -> list[list[str]]:
    """List the statistics in each row of means. They have scales of their own, if there is room."""
    names = [
        name for name in study.statistics if rates.value[rates.statistic == name].notna().any()
    ]
    if not names or n_down * (len(names) + 1) <= _MOST_ROWS:
        return [[name] for name in names]
    return [names]


def _label_of_means(study: Study, names: Sequence[str]) -> str:
    if len(names) > 1:
        return "Mean statistic"

    test = study.statistics[names[0]]
    if test.code or test.is_classical:
        return plain(test.title.replace(" ", "\n", 1))
    return f"$T_{{{resolve(test.name).symbol}}}$"


def _choose_x_parameter(study: Study) -> str:
    """Choose the swept parameter for the horizontal axis, or s if none is swept.

    `effect` is preferred, then a parameter of numbers, then the one with the most values.
    """

    def preference(name: str) -> tuple[bool, bool, int]:
        values = study.parameters[name]
        return name == "effect", _are_numbers(values), len(values)

    # In reverse, so that a tie goes to the parameter that the config lists last.
    return max(reversed(study.swept), key=preference, default="s")


def _panels_across(study: Study, x_parameter: str, n_panels: int) -> int:
    """Choose how many panels stand in a row. If they fit, RIT and each s get a column each."""
    n_draws = len(study.s) + 1
    if x_parameter != "s" and 1 < n_draws <= _MOST_PANELS_ACROSS:
        return n_draws

    return n_panels if n_panels <= _MOST_PANELS_ACROSS else _USUAL_PANELS_ACROSS


def _draw_means(
    axes: Axes, study: Study, x_parameter: str, rates: pd.DataFrame, names: Sequence[str]
) -> None:
    """Draw one panel: these statistics' means, with their standard deviations, and a line at 0."""
    x = _lay_out_x_axis(axes, study, x_parameter, rates)
    styles = _styles(study)

    for name in names:
        curve_x = x[rates.statistic == name].sort_values()
        curve = rates.loc[curve_x.index]
        axes.errorbar(curve_x, curve.value, curve.value_sd, elinewidth=0.6, **styles[name])

    axes.axhline(0, color="0.8", linewidth=0.6, zorder=0)
    axes.tick_params(labelbottom=False)


def _draw_curves(axes: Axes, study: Study, x_parameter: str, rates: pd.DataFrame) -> None:
    """Draw one panel: each statistic's rates with their standard errors, and the level."""
    x = _lay_out_x_axis(axes, study, x_parameter, rates)

    for name, style in _styles(study).items():
        curve_x = x[rates.statistic == name].sort_values()
        curve = rates.loc[curve_x.index]
        axes.errorbar(
            curve_x, curve.rate, curve.se, label=plain(study.statistics[name].title), **style
        )

    axes.axhline(study.alpha, label=f"Level {study.alpha:g}", **GUIDE)
    axes.set(ylim=RATE_LIMITS)

    labels = {"s": "Controls per case $s$"} | (_RESAMPLE_LABELS if study.datasets else {})
    axes.set_xlabel(labels.get(x_parameter, plain(x_parameter)))


def _lay_out_x_axis(axes: Axes, study: Study, x_parameter: str, rates: pd.DataFrame) -> pd.Series:
    """Give the horizontal axis a scale that suits the parameter, and return each rate's place."""
    if x_parameter == "s":
        return s_axis(axes, rates.s)

    values: list[Any] = study.parameters[x_parameter]
    if not _are_numbers(values):
        # Words stand at equal steps, in the config's order.
        axes.set_xticks(range(len(values)), [plain(value) for value in values])
        return rates[x_parameter].map(values.index)

    if min(values) > 0 and max(values) >= _RATIO_FOR_LOG_AXIS * min(values):
        log_axis(axes, sorted(values))
    return rates[x_parameter].astype(float)


def _styles(study: Study) -> dict[str, dict[str, Any]]:
    """Give a built-in statistic the look that it has everywhere, and any other a dashed line."""
    styles = {}
    next_user_series = _FIRST_USER_SERIES

    for name, test in study.statistics.items():
        if test.code or test.is_classical:
            styles[name] = series(next_user_series) | {"linestyle": "--"}
            next_user_series += 1
        else:
            styles[name] = statistic_series(resolve(name).name)
    return styles


def _panel_title(study: Study, panel_parameters: Sequence[str], rates: pd.DataFrame) -> str:
    """State the values that a panel holds fixed, as in "n1 = 50, s = 5"."""
    parts = []
    for name in panel_parameters:
        value = rates[name].iloc[0]
        if study.datasets and name in ("n1", "n0"):
            parts.append(f"{value:,} {'cases' if name == 'n1' else 'controls'}")
        elif name != "s":
            parts.append(f"{name} = {value}")
        elif not pd.isna(value):
            parts.append(f"s = {value:g}")
        elif study.s:  # Without any BIT, it goes without saying.
            parts.append("all controls")

    # A long title may then break only between its parts.
    return ", ".join(part.replace(" ", "\N{NO-BREAK SPACE}") for part in parts)


def _are_numbers(values: Sequence[Any]) -> bool:
    """Tell whether all values are finite numbers. True and False do not count as such."""
    return all(type(value) in (int, float) and math.isfinite(value) for value in values)
