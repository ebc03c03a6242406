"""Our numbers against the printed ones."""

from collections.abc import Sequence

from rareindep.reporting.figures import GUIDE, panels, series
from rareindep.study.frames import read_frame
from rareindep.study.manuscript.comparison import AGREES, DIFFERS, KNOWN


def comparison(summary_file: str, outputs: Sequence[str]) -> None:
    table = read_frame(summary_file)
    parts = {
        "Size": table[table.hypothesis == "size"],
        "Power": table[table.hypothesis == "power"],
        "Real-data statistics": table[table.quantity == "value"],
    }
    with panels(outputs, 1, 3, height=2.3) as (row,):
        for axes, (title, cells) in zip(row, parts.items(), strict=True):
            cells = cells.dropna(subset="ours")
            axes.set(title=title, xlabel="Printed", box_aspect=1)
            if cells.empty:
                axes.set(xticks=[], yticks=[])
                axes.text(0.5, 0.5, "Nothing to compare\nin this run", ha="center", va="center")
                continue
            for k, verdict in enumerate((AGREES, DIFFERS, KNOWN)):
                if len(judged := cells[cells.verdict == verdict]):
                    style = series(k) | {"linestyle": "", "fillstyle": "full" if k else "none"}
                    axes.plot(judged.printed, judged.ours, label=verdict, **style)
            both = cells[["printed", "ours"]].to_numpy(float)
            axes.plot([both.min(), both.max()], [both.min(), both.max()], **GUIDE)
        row[0].set_ylabel("Ours")
        if parts["Real-data statistics"].ours.notna().any():
            row[2].set(xscale="log", yscale="log")
