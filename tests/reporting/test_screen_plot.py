import numpy as np
import pytest
from matplotlib.figure import Figure

import rareindep as ri
from rareindep.reporting import screen_text
from rareindep.reporting.screen_plot import plot_screen


@pytest.mark.parametrize("alpha", [1e-9, 1.0], ids=["none found", "all found"])
def test_the_panels_fill_the_figure(alpha, rng, tmp_path, monkeypatch):
    widths, save = [], Figure.savefig

    def measuring(figure, *arguments, **options):
        save(figure, *arguments, **options)
        widths.extend(axes.get_position().width for axes in figure.axes)

    monkeypatch.setattr(Figure, "savefig", measuring)
    table = ri.screen(rng.normal(size=(500, 3)), np.arange(500) < 50, method="normal")
    rows = screen_text.tested_rows(table, table.log_pvalue.to_numpy(), alpha)
    plot_screen(rows, 20, "kendall", alpha, "Synthetic", [str(tmp_path / "a.png")])
    assert len(widths) == 2 and min(widths) > 0.4
