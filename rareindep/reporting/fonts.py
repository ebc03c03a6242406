"""Fonts for the characters that a figure's own font lacks, such as Chinese or Japanese ones."""

import os
from collections.abc import Iterator

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def add_fallback_fonts(figure: Figure) -> set[str]:
    """Let the figure's texts fall back on installed fonts, and give the characters that none has.

    Call it inside an `rc_context`, since it may change how a PDF embeds its fonts.
    """
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    missing = set()
    for text in texts:
        missing |= _lacking_in_own_fonts(text)
    if not missing:
        return missing

    for font in _installed_fonts():
        still_missing = _lacking(font, missing)
        if still_missing == missing:
            continue

        path = os.fsdecode(font.fname)
        font_manager.fontManager.addfont(path)
        for text in texts:
            text.set_fontfamily([*text.get_fontfamily(), font.family_name])

        # Type 42 is for TrueType outlines alone, and Type 3 holds any.
        if not path.lower().endswith(".ttf"):
            mpl.rcParams["pdf.fonttype"] = 3

        missing = still_missing
        if not missing:
            break
    return missing


def _lacking_in_own_fonts(text: Text) -> set[str]:
    """Find the characters of a text that none of its font families has."""
    characters = {character for character in text.get_text() if not character.isascii()}
    for family in text.get_fontfamily():
        properties = text.get_fontproperties().copy()
        properties.set_family(family)
        font = font_manager.get_font(font_manager.findfont(properties))
        characters = _lacking(font, characters)
    return characters


def _lacking(font: FT2Font, characters: set[str]) -> set[str]:
    """Find those of the characters for which the font has no glyph."""
    charmap = font.get_charmap()
    return {character for character in characters if ord(character) not in charmap}


def _installed_fonts() -> Iterator[FT2Font]:
    """Yield the system's usable fonts. Matplotlib's own list misses those installed after it."""
    # A family's regular face comes before its bold one.
    paths = font_manager.findSystemFonts()
    paths.sort(key=lambda path: ("regular" not in path.lower(), path))

    for path in paths:
        try:
            font = FT2Font(path)
        except (OSError, RuntimeError):
            continue  # A damaged font is no reason to draw no figure.

        # The font "Last Resort" has a box for every character.
        is_boxes = "lastresort" in font.family_name.replace(" ", "").lower()
        if font.scalable and not is_boxes:
            yield font
