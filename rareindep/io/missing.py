"""The user's own codes for a missing value, and a count of the cells that each one blanks."""

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rareindep.io.cells import MISSING
from rareindep.io.source import listed, shown


class MissingCodes:
    """A code such as -999 means missing however it is written or stored."""

    def __init__(self, codes: Iterable[str], option: str = "--missing") -> None:
        self._option = option
        self._numbers = {code: _number(code) for code in (given.strip().lower() for given in codes)}
        self._blanked: dict[str, Counter[str]] = {code: Counter() for code in self._numbers}

    def match(self, text: str) -> str | None:
        """The code that a cell's text spells, if any."""
        word = text.strip().lower()
        if word in self._numbers or not self._numbers:
            return word if self._numbers else None
        value = _number(word)
        return next((code for code, number in self._numbers.items() if number == value), None)

    def blanks(self, text: str, cells: int, column: str) -> bool:
        """Whether this text is a code. If so, count that many cells."""
        if (code := self.match(text)) is not None:
            self._blanked[code][column] += cells
        return code is not None

    def count_in_text(self, cells: pa.Array, column: str) -> bool:
        """Count the cells that are written just as a code is, and tell whether there are any."""
        if not self._numbers:
            return False
        words = pc.utf8_lower(pc.utf8_trim_whitespace(cells))
        counts = {code: pc.equal(words, code).true_count for code in self._numbers}
        return sum(self.blanks(code, count, column) for code, count in counts.items() if count) > 0

    def blank_numbers(self, values: np.ndarray, stored: np.dtype, column: str) -> None:
        """Blank in place. `values` are float64, and were of the type `stored` in the file."""
        for code, number in self._numbers.items():
            # A narrow float holds -999.9 rounded, and keeps that value when it is widened.
            widths = [stored] if stored.kind == "f" else []
            widths += [] if number.is_integer() else [np.dtype(np.float32)]
            with np.errstate(over="ignore"):
                rounded = [float(width.type(number)) for width in widths]
            is_code = np.isin(values, [number, *filter(math.isfinite, rounded)])
            if count := int(is_code.sum()):
                values[is_code] = np.nan
                self._blanked[code][column] += count

    def notes(self) -> list[str]:
        return [
            self._note(code, cells) for code, cells in self._blanked.items() if code not in MISSING
        ]

    def _note(self, code: str, blanked: Counter[str]) -> str:
        if count := blanked.total():
            cells = f"{count:,} cells" if count > 1 else "1 cell"
            return f"The missing code {shown(code)} blanked {cells}, in {listed(list(blanked))}."
        note = f"The missing code {shown(code)} matches no cell of the columns that are used."
        if len(parts := code.replace(",", " ").replace(";", " ").split()) > 1:
            options = " ".join(f"{self._option}={part}" for part in parts)
            return f"{note} Give each code by itself: {options}"
        return f"{note} Check its spelling."


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan
