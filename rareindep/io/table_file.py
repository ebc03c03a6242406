"""An opened table of any format: its names, what its columns hold, and its rows in batches."""

import copy
import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rareindep.errors import FileError
from rareindep.io.cells import MissingCodes, as_text, missing_spellings
from rareindep.io.formats import open_format
from rareindep.io.formats.h5ad import AnnDataSource
from rareindep.io.labels import LabelReader, LevelReader
from rareindep.io.names import AbsentColumnError, ColumnNames
from rareindep.io.numbers import NumberReader
from rareindep.io.samples import JoinedSource, SampleSheet
from rareindep.io.selection import Categories, Selection, Selector
from rareindep.io.source import AS_STORED, AS_WRITTEN, NO_ROWS, NUMBERS, Hint, Source, naming, shown
from rareindep.io.survey import EMPTY, TEXT, Profile, survey
from rareindep.io.table import ReadOptions, Table
from rareindep.io.transposed import transposed
from rareindep.messages import Message, option

_IF_TRANSPOSED = Message(
    "\nIf the file has a row per feature, set ",
    option("features_in_rows"),
    ". A label in a second file comes with ",
    option("samples"),
    ".",
)

# A file looks like a matrix with a row per feature if it passes these three limits, each a choice.
_DISTINCT_SHARE_OF_NAMES = 0.9
_MOST_OTHER_COLUMNS = 3
_FEWEST_SAMPLES = 4


class TableFile:
    """A user's table. Call `find` for its columns' positions, then `select`, and then `batches`.

    Every FileError that it raises starts with the file's name.
    """

    def __init__(self, path: str | os.PathLike[str], options: ReadOptions) -> None:
        self.path = path
        self.options = options
        self.source = _open_source(path, options)
        self._profiles: list[Profile] = []

        # Some formats store names whatever the option says.
        has_header = options.header or any(self.source.header)
        with naming(path):
            self.header = ColumnNames(self.source, has_header)

    def find(self, name: str) -> int:
        """Give the position of the column that the user means by this name."""
        with naming(self.path):
            return self.header.find(name)

    def find_role(self, name: str) -> int:
        """Give the position of a column that is named as the label, a confounder or a filter.

        If a column that describes the rows, such as one of an AnnData's obs, shares its name with a
        feature, the former is meant. If there is no such column, the error says whether the file
        seems to have a row per feature.
        """
        if name in self.source.roles:
            return self.source.roles[name]

        try:
            return self.find(name)
        except AbsentColumnError as error:
            advice = _IF_TRANSPOSED if self._may_be_transposed(name) else ""
            raise AbsentColumnError(*error.args, advice) from None

    def column_names(self) -> list[str]:
        """List the columns, less the empty ones that come only from extra delimiters."""
        spare = self.header.spare()
        with naming(self.path):
            profiles = self._survey(spare) if spare else []

        empty = {index for index in spare if profiles[index].kind == EMPTY}
        return [name for index, name in enumerate(self.header.names) if index not in empty]

    def select(
        self, label: int | None, named: Sequence[int], every: bool, categories: Categories
    ) -> Selection:
        """Choose the `named` columns and, with `every`, all the others that hold features."""
        candidates = []
        if every:
            candidates = [index for index in range(len(self.header.names)) if index != label]

        with naming(self.path):
            if label is not None:
                self._check_label(label, named)

            self._profiles = self._survey([*named, *candidates])
            selector = Selector(self.source, self.header, self._profiles, categories)
            return selector.select(named, candidates)

    def batches(
        self,
        label: int | None,
        chosen: Selection,
        levels: Mapping[int, Mapping[str, float]],
        normalises: bool = False,
    ) -> Iterator[Table]:
        """Read the rows as numbers and labels, a batch at a time. `select` must have been called.

        Parameters
        ----------
        label
            The label's column. With None, every row's label is missing.
        chosen
            The features to read.
        levels
            For each feature that is a category, the number that stands for each of its levels.
        normalises
            Whether to give the labels one spelling, as labels.py does, even where the file stores
            them with a type, as Parquet does. Labels that are stored as text always get it.
        """
        source = self.source
        names = self.header.names
        feature_names = [names[index] for index in chosen.features]
        number_columns = [index for index in chosen.features if index not in levels]

        # A cell with one of the user's codes for a missing value becomes NaN. Each pass counts
        # those anew, on top of the ones that were replaced when the file was opened.
        codes = copy.deepcopy(source.blanked) or MissingCodes(self.options.missing)
        number_reader = NumberReader(source, names, self._profiles, self.options, codes)
        level_reader = LevelReader(source, names, codes)
        label_reader = self._label_reader(label, codes, normalises)

        wanted: dict[int, Hint] = {} if label is None else {label: AS_STORED}
        wanted.update(dict.fromkeys(levels, AS_WRITTEN))
        wanted.update(number_reader.hints(number_columns))

        has_rows = False
        with naming(self.path), closing(source.blocks(wanted)) as blocks:
            for block in blocks:
                has_rows = True
                if label is None:
                    labels = _missing_labels(block.n_rows)
                else:
                    labels = label_reader.read(block, label)

                # Each column is filled as one stretch of memory, and the whole is then transposed.
                columns = np.empty((len(feature_names), len(labels)))
                for column, index in zip(columns, chosen.features, strict=True):
                    if index in levels:
                        column[:] = level_reader.read(block, index, levels[index])
                    else:
                        number_reader.read(block, index, into=column)

                notes: list[str] = [*source.notes, *label_reader.notes(), *codes.notes()]
                yield Table(feature_names, columns.T.copy(), labels, chosen.left_out, notes)

                # This block may have shown a column's decimal mark, or a missing code in it.
                wanted.update(number_reader.hints(number_columns))

            if not has_rows:
                raise FileError(NO_ROWS)

    def texts(self, index: int, most_blocks: int | None = None) -> pd.Categorical:
        """Read a column's cells as they are written, less the spaces around those of a text file.

        No word counts as missing here, and a null is the empty text.
        """
        with naming(self.path), closing(self.source.blocks({index: AS_WRITTEN})) as blocks:
            try:
                first_blocks = itertools.islice(blocks, most_blocks)
                pieces = [as_text(block.cells[index]) for block in first_blocks]
            except pa.ArrowException:
                name = shown(self.header.names[index])
                raise FileError(f"The column {name} does not hold categories.") from None

        texts = pa.chunked_array(pieces, pa.string())
        if not self.source.part(index).is_typed:
            texts = pc.utf8_trim_whitespace(texts)
        return texts.dictionary_encode().to_pandas().array

    def words(self, indices: Sequence[int]) -> dict[int, list[str]]:
        """List the distinct cells that have a letter in each of these columns, in one pass."""
        source = self.source
        wanted = {index: AS_STORED for index in indices if source.kinds.get(index) != NUMBERS}
        if not wanted:
            return {}

        words: dict[int, set[str]] = {index: set() for index in wanted}
        with naming(self.path), closing(source.blocks(wanted)) as blocks:
            for block in blocks:
                for index, cells in block.cells.items():
                    if pa.types.is_string(cells.type):
                        has_letter = pc.match_substring_regex(cells, r"\pL")
                        words[index].update(cells.filter(has_letter).unique().to_pylist())
        return {index: sorted(texts) for index, texts in words.items()}

    def _check_label(self, label: int, named: Sequence[int]) -> None:
        """Refuse a label column that is also named as a feature, or that cannot be read."""
        if label in named:
            name = shown(self.header.names[label])
            raise FileError(f"The label {name} cannot also be a feature. Leave it out.")
        if label in self.source.faults:
            raise FileError(self.source.faults[label])

    def _label_reader(
        self, label: int | None, codes: MissingCodes, normalises: bool
    ) -> LabelReader:
        """Make the reader of labels. Without a label, it only notes codes that match nothing.

        The labels of a typed file, such as Parquet, keep their spelling unless `normalises` is set.
        """
        if label is None:
            return LabelReader("", self.options, codes, keeps_spelling=False)

        keeps_spelling = self.source.part(label).is_typed and not normalises
        name = self.header.names[label]
        return LabelReader(name, self.options, codes, keeps_spelling=keeps_spelling)

    def _may_be_transposed(self, absent_name: str) -> bool:
        """Tell whether a column may be absent because the file has a row per feature.

        That is likely if a row has the name, or if the first column names the rows and nearly all
        the others hold numbers.
        """
        if self.source.matrix is not None or self.options.samples:
            return False

        first_column = self.source.index_column or 0
        try:
            row_names = list(self.texts(first_column, most_blocks=1))
            kinds = [profile.kind for profile in self._survey([])]
        except FileError:
            return False

        if absent_name in row_names:
            return True

        are_distinct = len(set(row_names)) > _DISTINCT_SHARE_OF_NAMES * len(row_names)
        fewest_number_columns = max(len(kinds) - _MOST_OTHER_COLUMNS, _FEWEST_SAMPLES)
        is_mostly_numbers = kinds.count(NUMBERS) >= fewest_number_columns
        return kinds[first_column] == TEXT and are_distinct and is_mostly_numbers

    def _survey(self, needed: Sequence[int]) -> list[Profile]:
        """Profile all columns, and the needed ones until it is clear what they hold."""
        return survey(self.source, set(needed), missing_spellings(self.options.missing))


def _open_source(path: str | os.PathLike[str], options: ReadOptions) -> Source:
    """Open a file, turn it round if it has a row per feature, and join its file of samples.

    Every FileError starts with the name of the file that it concerns.
    """
    sheet = None
    if options.samples is not None:
        sheet = _open_sample_sheet(options.samples, options)

    with naming(path):
        if options.id is not None and sheet is None:
            raise FileError(option("id"), " names a column of the file of ", option("samples"), ".")

        source = open_format(Path(path), options)
        if options.layer is not None and not isinstance(source, AnnDataSource):
            raise FileError("Only an .h5ad file has a ", option("layer"), ".")

        if options.features_in_rows:
            if source.matrix is not None:
                raise FileError(
                    "An .h5ad file has a row per cell; drop ", option("features_in_rows"), "."
                )
            sample_ids = None if sheet is None else set(sheet.ids) - {""}
            source = transposed(source, options, sample_ids)

        return source if sheet is None else JoinedSource(source, sheet)


def _open_sample_sheet(path: str, options: ReadOptions) -> SampleSheet:
    """Open the file of samples. Its layout may differ from the first file's, and is detected."""
    shared_options = ReadOptions(
        encoding=options.encoding, missing=options.missing, missing_label=options.missing_label
    )
    with naming(path):
        file = Path(path).expanduser()
        return SampleSheet(open_format(file, shared_options), file, options.id)


def _missing_labels(n_rows: int) -> pd.Categorical:
    """Make labels that are all missing, for rows that are read without a label column."""
    return pd.Categorical.from_codes(np.full(n_rows, -1), pd.Index([], dtype=str))
