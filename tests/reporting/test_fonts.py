"""A figure draws any name with a font that has it, or says that it cannot."""

import warnings
from pathlib import Path

import matplotlib as mpl
import pytest
from matplotlib import font_manager

from rareindep.reporting.figures import panels

# Matplotlib ships STIX, which has this hiragana. Its default font does not.
HIRAGANA = "\N{HIRAGANA LETTER NO}"
STIX = Path(mpl.get_data_path()) / "fonts/ttf/STIXGeneral.ttf"


def draw(name, path, label=None):
    with panels([str(path)], 1, 1) as grid:
        grid[0, 0].plot([0, 1], label=label)
        grid[0, 0].set_yticks([0], [name])
    return grid[0, 0].figure


def test_an_installed_font_stands_in(monkeypatch, tmp_path):
    damaged = tmp_path / "damaged.ttf"
    damaged.write_text("no font")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [str(damaged), str(STIX)])

    # Matplotlib warns of each box that it draws.
    with warnings.catch_warnings(action="error", category=UserWarning):
        figure = draw(HIRAGANA, tmp_path / "figure.pdf")
        figure.savefig(tmp_path / "later.png", dpi=30)
    assert not figure.legends


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize(("name", "label"), [("病", None), ("age", "病")])
def test_a_figure_says_that_no_font_has_a_character(monkeypatch, tmp_path, name, label):
    monkeypatch.setattr(font_manager, "findSystemFonts", list)
    figure = draw(name, tmp_path / "figure.svg", label)
    assert "U+75C5" in figure.legends[0].get_title().get_text()
