"""Text, numbers and tables that pdflatex sets in any document, with no package."""

import math
import numbers
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from rareindep.reporting.text import as_power_of_ten

# These Greek letters have commands of their own. The others look like Latin ones.
_GREEK_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_GREEK_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"


def _greek(name: str) -> str:
    """Find the Greek letter that LaTeX has under this name."""
    case = "SMALL" if name.islower() else "CAPITAL"
    unicode_name = name.upper().replace("LAMBDA", "LAMDA")  # Unicode spells it so.
    return unicodedata.lookup(f"GREEK {case} LETTER {unicode_name}")


# LaTeX's default font encoding, OT1, lacks these, so each is set in T1, which needs no package.
_ONLY_IN_T1 = {
    '"': r"\textquotedbl",
    "«": r"\guillemotleft",
    "»": r"\guillemotright",
    "\u2039": r"\guilsinglleft",
    "\u203a": r"\guilsinglright",
    "\u201a": r"\quotesinglbase",
    "„": r"\quotedblbase",
    "Ð": r"\DH",
    "ð": r"\dh",
    "Þ": r"\TH",
    "þ": r"\th",
    "Đ": r"\DJ",
    "đ": r"\dj",
    "Ŋ": r"\NG",
    "ŋ": r"\ng",
    **{letter: rf"\k{{{base}}}" for letter, base in zip("ĄąĘęĮįŲų", "AaEeIiUu", strict=True)},
}

_REPLACEMENTS = {
    **{sign: rf"{{\fontencoding{{T1}}\selectfont{code}}}" for sign, code in _ONLY_IN_T1.items()},
    **{special: "\\" + special for special in "&%$#_{}"},
    # Braces keep a row break before these from taking them as its arguments.
    **{special: "{" + special + "}" for special in "[]*"},
    **{_greek(name): f"$\\{name}$" for name in f"{_GREEK_LOWER} {_GREEK_UPPER}".split()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "\N{MINUS SIGN}": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≠": r"$\neq$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
}
# TeX would set each of these pairs as one sign.
_LIGATURES = ("--", "''", ",,")

# T1 fonts have ASCII, nearly all of Latin-1 and Latin Extended-A, and a few more signs.
_LATIN = {chr(code) for code in [*range(0x20, 0x7F), *range(0xA1, 0x17F)]}
_LATIN_NOT_IN_T1 = set("\xadĦħĸĿŀŉŦŧ")
_OTHERS_IN_T1 = set("ȘșȚț“”„†‡•…‰€™\N{EN DASH}\N{EM DASH}\u2018\u2019\u201a\u2039\u203a")
_SETTABLE = (_LATIN - _LATIN_NOT_IN_T1) | _OTHERS_IN_T1


class Latex(NamedTuple):
    """A cell that is LaTeX already, which a user's text can never be mistaken for."""

    code: str


def latex_escape(text: object) -> str:
    r"""Make any text safe for pdflatex.

    Parameters
    ----------
    text : object
        Such as a user's name for a column.

    Returns
    -------
    str
        LaTeX that prints it. Accented Latin letters print, common Greek letters become maths, and
        other characters appear as [U+75C5].

    Examples
    --------
    >>> from rareindep.io import latex_escape
    >>> print(latex_escape("R&D"))
    R\&D
    """
    pieces = []
    previous = ""
    for character in unicodedata.normalize("NFC", str(text)):
        if previous + character in _LIGATURES:
            pieces.append("{}")
        pieces.append(_escape_character(character))
        previous = character
    return "".join(pieces)


def _escape_character(character: str) -> str:
    """Give the LaTeX that prints a character, or else its number in Unicode."""
    if character.isspace():
        return " "
    if character in _REPLACEMENTS:
        return _REPLACEMENTS[character]
    if character in _SETTABLE:
        return character
    return f"{{[}}U+{ord(character):04X}{{]}}"


def latex_table(frame: pd.DataFrame) -> str:
    """Write a plain tabular with numbers aligned right, and any `attrs["footnotes"]` beneath."""
    alignment = "".join("r" if dtype.kind in "iuf" else "l" for dtype in frame.dtypes)
    header = _row(map(latex_escape, frame.columns))
    body = [_row(map(_cell, values)) for values in frame.itertuples(index=False, name=None)]

    across_all_columns = rf"\multicolumn{{{len(frame.columns)}}}{{p{{0.9\linewidth}}}}"
    footnotes = [
        _row([rf"{across_all_columns}{{\footnotesize {latex_escape(footnote)}}}"])
        for footnote in frame.attrs.get("footnotes", ())
    ]

    lines = [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        header,
        r"\hline",
        *body,
        r"\hline",
        *footnotes,
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cell(value: object) -> str:
    """Write a number as maths with four digits, a missing value as nothing, and else text."""
    if isinstance(value, Latex):
        return value.code
    if pd.isna(value) is True:  # For a list it is an array.
        return ""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return latex_escape(value)

    if isinstance(value, numbers.Integral):
        return f"${value}$"
    if math.isinf(value):
        return r"$-\infty$" if value < 0 else r"$\infty$"
    digits = f"{value:.4g}"
    return f"${as_power_of_ten(digits)}$"
