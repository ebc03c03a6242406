"""Find out what each column holds, reading no further into the file than that takes."""

from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from rareindep.io.cells import Cells, first
from rareindep.io.source import NUMBERS, Block, Source

TEXT = "text"
TRUTH_VALUES = "true or false"
EMPTY = "empty"
_ENOUGH_CELLS = 50


@dataclass
class Profile:
    """Counts of what has been seen in one column."""

    filled: int = 0
    numbers: int = 0
    truth_values: int = 0
    dates: int = 0
    fractional: bool = False
    decimal: str | None = None
    words: set[str] = field(default_factory=set)
    first_word: tuple[Block, int] | None = None
    stored_as: str | None = None
    spellings: int = 0  # of text, in the block that has the most

    @property
    def kind(self) -> str:
        if self.stored_as:
            return self.stored_as
        if not self.filled:
            return EMPTY
        if 2 * self.truth_values >= self.filled:
            return TRUTH_VALUES
        if 2 * self.numbers >= self.filled:
            return NUMBERS
        return "dates" if 2 * self.dates > self.filled else TEXT

    @property
    def is_settled(self) -> bool:
        if self.stored_as or self.kind in (NUMBERS, TRUTH_VALUES):
            return True
        # One word again and again may be a way to say "missing", with numbers further down.
        return self.filled >= _ENOUGH_CELLS and len(self.words) > 1

    def add(self, block: Block, index: int, missing: pa.Array) -> None:
        raw = block.cells[index]
        if pa.types.is_string(raw.type):
            self.spellings = max(self.spellings, len(raw.unique()))
            self._add_text(Cells(raw, missing), block)
        elif pa.types.is_floating(raw.type):
            values = raw.cast(pa.float64())
            values = values.filter(pc.invert(pc.is_nan(values)))
            self.filled += len(values)
            self.numbers += len(values)
            self.fractional |= pc.not_equal(pc.floor(values), values).true_count > 0
        elif pa.types.is_integer(raw.type) or pa.types.is_boolean(raw.type):
            self.filled += len(raw) - raw.null_count
            self.numbers += len(raw) - raw.null_count
        else:
            self.stored_as = "dates" if pa.types.is_temporal(raw.type) else "lists or binary data"

    def _add_text(self, cells: Cells, block: Block) -> None:
        filled = len(cells.text) - cells.text.null_count
        if not filled:
            return
        self.filled += filled
        self.decimal = self.decimal or cells.proven_decimal()
        self.fractional |= self.decimal is not None
        is_word = pc.invert(cells.is_number(self.decimal or "."))
        self.numbers += filled - is_word.true_count
        if is_word.true_count:
            self.first_word = self.first_word or (block, first(is_word))
            self.words.update(cells.text.filter(is_word).unique()[:2].to_pylist())
            self.dates += cells.is_date().true_count
            self.truth_values += cells.replace_truth_values()


def survey(source: Source, needed: Collection[int], missing: pa.Array) -> list[Profile]:
    """Profile every column on the first block, and the needed ones until their kind is clear."""
    profiles = [Profile(stored_as=source.kinds.get(index)) for index in range(len(source.header))]
    wanted: dict[int, str | None] = {k: None for k in range(len(profiles)) if k not in source.kinds}
    if not wanted:
        return profiles
    with closing(source.blocks(wanted)) as blocks:
        for block in blocks:
            for index in list(wanted):
                profiles[index].add(block, index, missing)
                if index not in needed or profiles[index].is_settled:
                    del wanted[index]
            if not wanted:
                break
    return profiles
