"""An opened table of any format: its names, what its columns hold, and its rows in batches."""

import copy
import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rareindep.errors import FileError
from rareindep.io.cells import as_text, missing_spellings
from rareindep.io.labels import LabelReader
from rareindep.io.levels import LevelReader
from rareindep.io.missing import MissingCodes
from rareindep.io.names import AbsentColumnError, ColumnNames
from rareindep.io.numbers import NumberReader
from rareindep.io.opening import naming, open_source
from rareindep.io.selection import Categories, Selection, Selector
from rareindep.io.source import AS_WRITTEN, NUMBERS, shown
from rareindep.io.survey import EMPTY, TEXT, Profile, survey
from rareindep.io.table import ReadOptions, Table
from rareindep.messages import Term, option


class TableFile:
    """Every FileError that it raises starts with the file's name."""

    def __init__(self, path: str | os.PathLike[str], options: ReadOptions) -> None:
        self.path, self.options = path, options
        self.source = open_source(path, options)
        with naming(self.path):
            self.header = ColumnNames(self.source, options.header or any(self.source.header))
        self._profiles: list[Profile] = []

    def find(self, name: str) -> int:
        with naming(self.path):
            return self.header.find(name)

    def find_role(self, name: str) -> int:
        """A label, confounder or filter, for which an annotation comes before a feature."""
        try:
            return self.source.roles[name] if name in self.source.roles else self.find(name)
        except AbsentColumnError as error:
            raise AbsentColumnError(*error.args, *self._if_transposed(name)) from None

    def _if_transposed(self, name: str) -> list[str | Term]:
        """A hint, where the first column names the rows and only numbers follow, or it has this."""
        if self.source.matrix is not None or self.options.samples:
            return []
        with suppress(FileError):
            first = self.source.index_column or 0
            rows = list(self.texts(first, most_blocks=1))
            kinds = [own.kind for own in self._survey([])]
            is_matrix = kinds[first] == TEXT and len(set(rows)) > 0.9 * len(rows)
            if name in rows or (is_matrix and kinds.count(NUMBERS) >= max(len(kinds) - 3, 4)):
                return [
                    "\nIf the file has a row per feature, set ",
                    option("features_in_rows"),
                    ". A label in a second file comes with ",
                    option("samples"),
                    ".",
                ]
        return []

    def column_names(self) -> list[str]:
        """Without the empty columns that are there only because of extra delimiters."""
        spare = self.header.spare()
        with naming(self.path):
            profiles = self._survey(spare) if spare else []
        absent = {index for index in spare if profiles[index].kind == EMPTY}
        return [name for index, name in enumerate(self.header.names) if index not in absent]

    def select(
        self, label: int | None, named: Sequence[int], every: bool, categories: Categories
    ) -> Selection:
        """The `named` columns and, with `every`, all the others that hold features."""
        with naming(self.path):
            if label is not None and label in named:
                name = shown(self.header.names[label])
                raise FileError(f"The label {name} cannot also be a feature. Leave it out.")
            if label is not None and label in self.source.faults:
                raise FileError(self.source.faults[label])
            others = [index for index in range(len(self.header.names)) if every and index != label]
            self._profiles = self._survey([*named, *others])
            selector = Selector(self.source, self.header, self._profiles, categories)
            return selector.select(named, others)

    def batches(
        self,
        label: int | None,
        chosen: Selection,
        levels: Mapping[int, Mapping[str, float]],
        normalises: bool = False,
    ) -> Iterator[Table]:
        """After `select`. `levels` gives the number for each level of each category.

        Without a `label`, every row's is missing. A typed file's stay as they are, unless it
        `normalises` them.
        """
        names, source, options = self.header.names, self.source, self.options
        codes = copy.deepcopy(source.blanked) or MissingCodes(options.missing)
        numbers = NumberReader(source, names, self._profiles, options, codes)
        labels = LabelReader("", options, codes, False)
        if label is not None:
            labels = LabelReader(
                names[label], options, codes, source.part(label).is_typed and not normalises
            )
        categories = LevelReader(source, codes)
        wanted: dict[int, str | None] = {} if label is None else {label: None}
        wanted |= dict.fromkeys(levels, AS_WRITTEN)
        plain = [index for index in chosen.features if index not in levels]
        wanted |= {index: numbers.hint(index) for index in plain}
        own_names, is_empty = [names[index] for index in chosen.features], True
        with naming(self.path), closing(source.blocks(wanted)) as blocks:
            for block in blocks:
                if label is None:
                    none = np.full(len(block.cells[chosen.features[0]]), -1)
                    classes = pd.Categorical.from_codes(none, pd.Index([], dtype=str))
                else:
                    classes = labels.read(block, label)
                by_column = np.empty((len(own_names), len(classes)))
                for column, index in zip(by_column, chosen.features, strict=True):
                    if index in levels:
                        column[:] = categories.read(block, index, names[index], levels[index])
                    else:
                        numbers.read(block, index, column)
                notes = source.notes + labels.notes() + codes.notes()
                yield Table(own_names, by_column.T.copy(), classes, chosen.left_out, notes)
                wanted.update({index: numbers.hint(index) for index in plain})
                is_empty = False
            if is_empty:
                raise FileError(
                    "The table has a header but no rows. Check that it was saved whole."
                )

    def texts(self, index: int, most_blocks: int | None = None) -> pd.Categorical:
        """A column's cells as written, without a text file's padding. No word means missing."""
        with naming(self.path), closing(self.source.blocks({index: AS_WRITTEN})) as blocks:
            try:
                some = itertools.islice(blocks, most_blocks)
                pieces = [as_text(block.cells[index]) for block in some]
            except pa.ArrowException:
                name = shown(self.header.names[index])
                raise FileError(f"The column {name} does not hold categories.") from None
        texts = pa.chunked_array(pieces, pa.string())
        texts = texts if self.source.part(index).is_typed else pc.utf8_trim_whitespace(texts)
        return texts.dictionary_encode().to_pandas().array

    def _survey(self, indices: Sequence[int]) -> list[Profile]:
        return survey(self.source, set(indices), missing_spellings(self.options.missing))
