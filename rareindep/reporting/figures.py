"""One look for all figures: series differ in marker or dashes as well as in colour."""

import io
import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from rareindep.atomic import atomic_path
from rareindep.reporting.fonts import add_fallback_fonts

# Okabe and Ito's palette, which the colour-blind can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
# A statistic looks the same in every figure, in colours of Paul Tol's that no other series has.
_STATISTIC_STYLES = {
    "pearson": ("#332288", "o"),
    "kendall": ("#CC6677", "s"),
    "dcov": ("#117733", "^"),
    "ipcov": ("#AA4499", "D"),
    "imbalanced_kendall": ("#999933", "v"),
}
RATE_LIMITS = (-0.04, 1.06)  # room for a whole marker at 0 and at 1
GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.8, "linestyle": ":", "zorder": 1}
WIDTH = 6.5  # inches: the width of the text, so that type is printed at its own size

# An SVG file cannot hold these characters.
_NOT_IN_XML = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "figure.titlesize": 9,
    "figure.autolayout": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
}

# A legend has room for about so many characters across, and a marker takes that of so many.
_LEGEND_WIDTH = 90
_MARKER_WIDTH = 7
_LEGEND_PLACE: Any = "outside lower center"


class _NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot, which would see to that, was never used."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=120)
        return picture.getvalue()


@contextmanager
def panels(
    outputs: Sequence[str], rows: int, columns: int, height: float = 2.1, **sharing: Any
) -> Iterator[Any]:
    """Yield a grid of axes, then add one legend for all of them and save to each of the outputs.

    `height` is that of a row, in inches. Further keywords go to Matplotlib's `subplots`.
    """
    with mpl.rc_context(_STYLE):
        figure = _NotebookFigure(figsize=(WIDTH, rows * height + 0.4), layout="constrained")
        grid = figure.subplots(rows, columns, squeeze=False, **sharing)
        yield grid

        _add_legend(figure, grid)
        _note_missing_characters(figure, add_fallback_fonts(figure))
        for output in outputs:
            _save(figure, output)
            figure.set_layout_engine(None)  # It is slow, so the next format reuses its result.


def _add_legend(figure: Figure, grid: Any) -> None:
    """Put one legend below the panels, with each label once and in as many columns as fit."""
    handle_of_label: dict[str, Any] = {}
    for axes in grid.flat:
        handles, labels = axes.get_legend_handles_labels()
        handle_of_label |= dict(zip(labels, handles, strict=True))
    if not handle_of_label:
        return

    entry_width = max(map(len, handle_of_label)) + _MARKER_WIDTH
    n_columns = max(min(len(handle_of_label), _LEGEND_WIDTH // entry_width), 1)
    figure.legend(
        list(handle_of_label.values()),
        list(handle_of_label),
        loc=_LEGEND_PLACE,
        ncols=n_columns,
    )


def _note_missing_characters(figure: Figure, characters: set[str]) -> None:
    """Say above the legend why some characters are boxes, where every reader will see it."""
    if not characters:
        return

    legend = figure.legends[0] if figure.legends else figure.legend([], [], loc=_LEGEND_PLACE)
    example = f"U+{ord(min(characters)):04X}"
    legend.set_title(
        f"Boxes stand for characters that no installed font has, such as {example}.\n"
        "Install a font that has them (Noto has most), and draw the figure again."
    )


def _save(figure: Figure, path: str) -> None:
    """Write the figure whole or not at all. A PDF gets no date, so that a rerun gives its bytes."""
    metadata = {"CreationDate": None} if path.endswith("pdf") else {}
    with atomic_path(path) as temporary:
        figure.savefig(temporary, metadata=metadata)


def series(k: int) -> dict[str, Any]:
    """Give the colour and marker of the k-th series, as keywords for `plot`."""
    style: dict[str, Any] = {
        "color": COLOURS[k % len(COLOURS)],
        "marker": MARKERS[k % len(MARKERS)],
    }

    # Every other marker is hollow and larger, so that two series with the same values both show.
    if k % 2:
        style |= {"markerfacecolor": "none", "markersize": 5.5, "markeredgewidth": 0.8}
    return style


def statistic_series(name: str, k: int = 0) -> dict[str, Any]:
    """Give a built-in statistic its own look, and any other the look of the k-th series."""
    if name not in _STATISTIC_STYLES:
        return series(k)

    colour, marker = _STATISTIC_STYLES[name]
    place = list(_STATISTIC_STYLES).index(name)
    return series(place) | {"color": colour, "marker": marker}


def plain(text: object) -> str:
    """Escape a user's text, so Matplotlib neither reads it as maths nor hides it from a legend."""
    escaped = _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", str(text)).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def groups(frame: pd.DataFrame, *by: str) -> Iterator[tuple[int, Any, pd.DataFrame]]:
    """Group the rows by these columns, and yield each group's number, key and rows as they come.

    The numbers count from 0. The key is a tuple only if there are several columns. A missing value,
    such as RIT's s, makes a group too.
    """
    for k, (key, rows) in enumerate(frame.groupby(list(by), sort=False, dropna=False)):
        yield k, key if len(by) > 1 else key[0], rows


def log_axis(axes: Axes, ticks: Sequence[float], labels: Sequence[str] | None = None) -> None:
    """Make the x axis logarithmic, with these ticks and no others."""
    axes.set_xscale("log")
    axes.set_xticks(ticks, labels or [_short(tick) for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())


def s_axis(axes: Axes, s: pd.Series) -> pd.Series:
    """Lay out s on a log axis with RIT (missing s) at the right, and return the positions."""
    ticks = sorted(s.dropna().unique())

    # RIT stands as far beyond the largest s as any two ticks are apart, and at least twice as high.
    ratios = [larger / smaller for smaller, larger in itertools.pairwise(ticks)]
    rit = max(ticks, default=1) * max([2, *ratios])

    log_axis(axes, [*ticks, rit], [*map(_short, ticks), "RIT"])
    return s.fillna(rit)


def seconds_axis(axes: Axes) -> None:
    """Make the y axis logarithmic for times, with plain numbers at 0.1, 0.3, 1, 3 and so on."""
    axes.set(yscale="log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")


def _short(number: float) -> str:
    """Write a tick's number briefly, as "50", "2k" or "1M"."""
    for suffix, size in (("M", 1e6), ("k", 1e3)):
        if number >= size:
            return f"{number / size:g}{suffix}"
    return f"{number:.3g}"
