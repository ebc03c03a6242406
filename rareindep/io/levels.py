"""Turn the cells of a category column into the numbers of its levels."""

import unicodedata
from collections.abc import Mapping

import numpy as np

from rareindep.io.cells import MISSING_LABELS, as_text
from rareindep.io.missing import MissingCodes
from rareindep.io.source import Block, Source, shown


class LevelReader:
    """Levels are as written, so AA and Aa differ. Only a format without types has padding."""

    def __init__(self, source: Source, codes: MissingCodes) -> None:
        self._source, self._codes = source, codes

    def read(self, block: Block, index: int, name: str, numbers: Mapping[str, float]) -> np.ndarray:
        encoded, is_typed = (
            as_text(block.cells[index]).dictionary_encode(),
            self._source.part(index).is_typed,
        )
        positions = encoded.indices.to_numpy()
        counts, texts = np.bincount(positions).tolist(), encoded.dictionary.to_pylist()
        levels = (self._level(*own, name, is_typed) for own in zip(texts, counts, strict=True))
        return np.array([np.nan if own is None else numbers[own] for own in levels])[positions]

    def _level(self, text: str, count: int, name: str, is_typed: bool) -> str | None:
        """The level of `count` cells with this text, or None if they are missing."""
        if not text.strip() or self._codes.blanks(text, count, name):
            return None
        if is_typed:
            return text
        level = unicodedata.normalize("NFC", text.strip())
        if level.lower() in MISSING_LABELS:  # as such a format has no null of its own
            self._source.note(f"In the category {shown(name)}, {shown(level)} counts as missing.")
            return None
        return level
