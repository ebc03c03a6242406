"""Turn the cells of a category column into the numbers of its levels."""

import unicodedata
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from rareindep.io.cells import MISSING_LABELS
from rareindep.io.missing import MissingCodes
from rareindep.io.source import Source, shown


class LevelReader:
    """Levels are as written, without padding: AA and Aa differ."""

    def __init__(self, source: Source, codes: MissingCodes) -> None:
        self._source, self._codes = source, codes

    def counts(self, cells: pa.Array, name: str) -> dict[str, int]:
        """The cells at each level, in order of appearance."""
        counts: dict[str, int] = {}
        for level, count in zip(*self._levels(cells, name)[:2], strict=True):
            if level is not None:
                counts[level] = counts.get(level, 0) + count
        return counts

    def read(self, cells: pa.Array, name: str, numbers: Mapping[str, float]) -> np.ndarray:
        levels, _, positions = self._levels(cells, name)
        return np.array([np.nan if level is None else numbers[level] for level in levels])[
            positions
        ]

    def _levels(self, cells: pa.Array, name: str) -> tuple[list[str | None], list[int], np.ndarray]:
        encoded = cells.cast(pa.string()).fill_null("").dictionary_encode()
        positions = encoded.indices.to_numpy()
        counts, texts = np.bincount(positions).tolist(), encoded.dictionary.to_pylist()
        levels = [self.level(text, n, name) for text, n in zip(texts, counts, strict=True)]
        return levels, counts, positions

    def level(self, text: str, count: int, name: str) -> str | None:
        """The level of `count` cells with this text, or None if they are missing."""
        level = unicodedata.normalize("NFC", text.strip())
        if not level or self._codes.blanks(level, count, name):
            return None
        # Where a format has no null of its own, NA is how it says so.
        if not self._source.is_typed and level.lower() in MISSING_LABELS:
            self._source.note(f"In the category {shown(name)}, {shown(level)} counts as missing.")
            return None
        return level
