"""Typed columns, labels and confounders from one pass over a user's file.

A column's *index* is its position in the file's header, and its *place* is its position among the
columns that are read. Its *role*, if it is no feature, is to be the label or a *confounder*: the
strata, a covariate, the subjects or the counts. A *code* is the number that stands for a level.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from rareindep.base.arrays import Floats, Indices
from rareindep.base.machine import check_fits
from rareindep.data.cautions import MOST_IDENTIFIERS, has_id_name, id_notes, subtotal_notes
from rareindep.data.columns import Column, Features, Kind, has_a_level_per_row, listed, typed_levels
from rareindep.data.confounders import Confounders, Grouping, whole_counts
from rareindep.data.groups import Groups
from rareindep.data.labels import choose_control, count_labels
from rareindep.data.roles import Roles
from rareindep.errors import FileError
from rareindep.io.labels import normalise_label
from rareindep.io.names import AbsentColumnError
from rareindep.io.read import joined
from rareindep.io.selection import Categories, Selection
from rareindep.io.table import Table
from rareindep.io.table_file import TableFile
from rareindep.messages import Note, setting

# Past so many levels, those of a column of ids are no longer told apart. It is a choice, which
# bounds the memory.
_MOST_LEVELS_HELD = 100_000
_LEVEL_PER_ROW = "a new value in nearly every row"


@dataclass(frozen=True)
class FileRequest:
    """Which columns of a file to read.

    Attributes
    ----------
    roles
        The label and the confounders.
    named
        The features that the user named.
    every
        Whether all columns of numbers are features too.
    categories
        Whether `every` also takes columns of text, as categories.
    on_rows
        It is called after each batch, with the number of rows so far.
    block, blocks
        The features are cut into `blocks` runs of neighbours, and only number `block` is read.
    """

    roles: Roles
    named: Sequence[str] = ()
    every: bool = True
    categories: bool = False
    on_rows: Callable[[int], None] = field(default=lambda rows: None)
    block: int = 0
    blocks: int = 1


class Loaded(NamedTuple):
    """The rows of a file, or a batch of them, in memory."""

    features: Features
    labels: pd.Categorical
    confounders: Confounders | None = None

    def label_counts(self) -> dict[str, int]:
        """Count the observations with each label, for which a row may stand for several."""
        counts = self.confounders.counts if self.confounders else None
        by_label = count_labels(self.labels.codes, list(self.labels.categories), counts)
        return {str(label): count for label, count in by_label.items()}


class _LevelCodes(dict[str, float]):
    """A category's codes, given to each level when it is first met, so that one pass is enough.

    Attributes
    ----------
    frequencies
        The observations at each level so far.
    is_free_text
        Whether the column has proved to be names or ids. New levels then all get the code 0.
    """

    def __init__(self) -> None:
        self.frequencies = Counter[str]()
        self.is_free_text = False

    def __missing__(self, level: str) -> float:
        """Give a new level the next unused code and remember it, unless the column is free text."""
        return 0.0 if self.is_free_text else self.setdefault(level, len(self))

    def count(self, codes: Floats, weights: Floats | None) -> None:
        """Add a batch of codes, with NaN for missing, to the frequencies.

        A row counts as often as its weight says. A column with very many levels, nearly one per
        row, is then declared free text and no longer counted, which bounds the memory.
        """
        if self.is_free_text:
            return
        bins = np.nan_to_num(codes + 1).astype(np.intp)  # Bin 0 takes the missing ones.
        frequencies = np.bincount(bins, weights, len(self) + 1)[1:].astype(int)
        self.frequencies.update(dict(zip(self, frequencies.tolist(), strict=True)))

        self.is_free_text = len(self) > _MOST_LEVELS_HELD and has_a_level_per_row(self.frequencies)


class DataFile:
    """A file's features, whole or in batches.

    `columns`, `left_out` and `notes` are complete once all rows have been read: only then is it
    known which levels a category has, and whether it is a column of ids.

    Attributes
    ----------
    aside
        The names of the confounders, which are set aside from the features.
    left_out
        The names of the columns that cannot be features, each with the reason.
    """

    def __init__(self, table: TableFile, request: FileRequest) -> None:
        """Find the requested columns in the header, and choose the features."""
        self.path = Path(table.path)
        self._table = table
        self._request = request
        self._names = table.header.names

        # 1. Find the label, the named features and the confounders.
        roles = request.roles
        roles.check()
        self._label = None if roles.label is None else table.find_role(roles.label)
        named = _distinct([table.find(name) for name in request.named])
        self._strata = self._find_role(roles.strata)
        self._covariates = self._find_role(roles.covariates)
        self._subjects = self._find_role(roles.subjects)
        self._counts = self._find_role(roles.counts) or self._weights_as_counts()

        self._aside = _distinct([*self._strata, *self._covariates, *self._counts, *self._subjects])
        self.aside = tuple(self._names[index] for index in self._aside)
        if self._label in self._aside:
            raise FileError(
                f"The label {roles.label!r} cannot also be adjusted for, or be the subjects or the "
                "counts. Leave it out."
            )

        # 2. Let the reader choose the columns, and say which of them hold text.
        categories = Categories.ALWAYS if request.categories else Categories.IF_NAMED
        wanted = [*named, *self._covariates, *self._counts]
        chosen = table.select(self._label, wanted, request.every, categories)
        self._check_counts_are_numbers(chosen)

        # 3. The features are the chosen columns that are no confounders.
        all_features = [index for index in chosen.features if index not in self._aside]
        block = np.array_split(all_features, request.blocks)[request.block]
        self._features: list[int] = block.astype(int).tolist()
        self._unasked = [self._names[index] for index in chosen.unasked if index not in self._aside]
        self.left_out = {
            name: reason for name, reason in chosen.left_out.items() if name not in self.aside
        }

        self._reader_notes: list[str] = []
        self._id_notes = []
        self._subtotal_notes: list[Note] = []
        self._number_features = set(chosen.features).difference(chosen.categories)
        if request.block == 0:  # The other blocks would only repeat it.
            self._id_notes = self._find_id_notes(skipped=[*self._aside, *all_features])

        # 4. Prepare the codes of the columns of text. All three dicts go by a column's index.
        self._codes_of_levels: dict[int, Any] = {}
        self._typed_columns: dict[int, Column] = {}
        # Entry k of a column's array is the final code of the level that was first given code k.
        self._final_codes: dict[int, Floats] = {}
        self._are_levels_counted = False
        self._start_codes(chosen)

    def _find_role(self, names: Sequence[str]) -> list[int]:
        """Find the indices of the columns that have one role, each once."""
        return _distinct([self._table.find_role(name) for name in names])

    def _weights_as_counts(self) -> list[int]:
        """Find the column by which the file itself weights its rows, as SPSS's can, and note it."""
        source = self._table.source
        if source.weights is None:
            return []
        name = self._names[source.weights]
        if self._table.options.unweighted:
            source.note(f"The file's weights, {name!r}, are ignored, so each row counts once.")
            return []

        source.note(Note(f"The file weights its rows by {name!r}, which is used as counts."))
        return [source.weights]

    def _check_counts_are_numbers(self, chosen: Selection) -> None:
        """Refuse a column of counts that is read as text: as a category, strata or subjects."""
        read_as_text = {*chosen.categories, *self._strata, *self._subjects}
        for index in self._counts:
            if index in read_as_text:
                raise FileError(f"{self.path}: The counts {self._names[index]!r} must be numbers.")

    def _start_codes(self, chosen: Selection) -> None:
        """Give each column of text the mapping by which the reader turns its levels into codes.

        A category whose order the file declares gets its final codes now. Any other column numbers
        its levels 0, 1, 2, ... as they are first met.
        """
        groupings = [*self._strata, *self._subjects]

        for index in set(chosen.categories).intersection([*self._features, *self._aside]):
            declared_order = self._table.source.categories.get(index)
            if declared_order and index not in groupings:
                column, codes = typed_levels(self._names[index], Counter(), declared_order)
                self._typed_columns[index] = column
                self._codes_of_levels[index] = codes
            else:
                self._codes_of_levels[index] = _LevelCodes()

        # Strata and subjects are matched as text, even if they are numbers, so no two ids merge.
        for index in groupings:
            self._codes_of_levels[index] = defaultdict(itertools.count().__next__)

    def _find_id_notes(self, skipped: Sequence[int]) -> list[Note]:
        """Look for an id of subjects in the first rows of the columns that are named as ids are.

        If its values repeat, the rows may not be independent, and the note returned says so. There
        is none if the user has named the subjects already.
        """
        if self._subjects:
            return []
        candidates = [
            index
            for index, name in enumerate(self._names)
            if has_id_name(name) and index != self._label and index not in skipped
        ]

        for index in candidates[:MOST_IDENTIFIERS]:
            with suppress(FileError):  # A fault in a column that is not used must not stop a test.
                texts = self._table.texts(index, most_blocks=1)
                codes = texts.codes[texts != ""]
                column = Features(codes[:, None], [Column(self._names[index])])
                notes = id_notes(column) if len(codes) else []
                if notes:
                    return notes
        return []

    def _find_subtotal_notes(self, labels: pd.Categorical) -> list[Note]:
        """Look for a word such as "Total", even in columns that are not used.

        That takes another pass, so it is done only for a table of counts, or if some label stands
        in one row alone, as the sum of a column of 0s and 1s does. A column of numbers refuses any
        word, and the label and the strata have such notes of their own.
        """
        has_lone_label = (labels.value_counts() == 1).any()
        if not (self._counts or has_lone_label):
            return []

        skipped = {self._label, *self._strata, *self._number_features}
        indices = [index for index in range(len(self._names)) if index not in skipped]

        notes = []
        for index, words in self._table.words(indices).items():
            notes += subtotal_notes(self._names[index], words)
        return notes

    @property
    def notes(self) -> list[str]:
        """The notes on how the file was read, and on any subtotals or id of subjects in it."""
        return [*self._reader_notes, *self._subtotal_notes, *self._id_notes]

    @property
    def columns(self) -> list[Column]:
        """The features' columns."""
        return [self._column(index) for index in self._features]

    @property
    def unasked(self) -> list[str]:
        """The columns that would be features even if the user had named none."""
        return [name for name in self._unasked if name not in self.left_out]

    @property
    def is_matrix(self) -> bool:
        """Whether the features are one array already, which is in memory and may be sparse."""
        source = self._table.source
        are_in_matrix = min(self._features, default=-1) >= source.matrix_start
        # The array cannot be used as it is while it holds the user's codes for missing, as -999.
        has_values_to_blank = self._table.options.missing and not source.blanked
        return source.matrix is not None and are_in_matrix and not has_values_to_blank

    def check_any(self) -> None:
        """Refuse a file that has no feature, and say why each column is none."""
        if self._features:
            return
        reasons = self.left_out | dict.fromkeys(self.aside, "named in another option")
        left_out = "".join(f" {name!r}: {reason}." for name, reason in reasons.items())
        raise FileError(f"{self.path} has no feature beside the label.{left_out}")

    def read(self) -> Loaded:
        """Read all rows into memory."""
        is_matrix = self.is_matrix
        indices = list(self._aside) if is_matrix else [*self._features, *self._aside]
        table = joined(_within_memory(self._tables(indices)))
        if self._request.block == 0:
            self._subtotal_notes = self._find_subtotal_notes(table.labels)

        values = self._with_final_codes(table.values, indices)
        all_read = Features(values, [self._column(index) for index in indices])
        places = {index: place for place, index in enumerate(indices)}

        if is_matrix:
            features = self._features_of_matrix()
        else:
            features = all_read.take([places[index] for index in self._features])
        if not self._aside:
            return Loaded(features, table.labels)

        confounders = self._confounders(all_read, places)
        if self._label is None:
            return _as_cases_and_controls(features, confounders)
        return Loaded(features, table.labels, confounders)

    def batches(self) -> Iterator[Loaded]:
        """Read the features and labels batch by batch, without any confounders.

        A category's codes are provisional, until `typed` replaces them after the last batch.
        """
        columns = self.columns
        # The features are searched for ids here too, as no later step sees all their rows.
        self._id_notes = self._find_id_notes(skipped=[])
        for batch in self._tables(self._features):
            yield Loaded(Features(batch.values, columns), batch.labels)

    def typed(self, x: Floats) -> Features:
        """Make features of rows that were kept from `batches`, once all batches have been read.

        The categories in x are coded in order of appearance. Those codes are replaced, in place, by
        the final ones, which depend on the levels' frequencies in the whole file.
        """
        return Features(self._with_final_codes(x, self._features), self.columns)

    def _column(self, index: int) -> Column:
        """Describe the column at this index, which is one of numbers unless typed as text."""
        return self._typed_columns.get(index) or Column(self._names[index])

    def _features_of_matrix(self) -> Features:
        """Take the features from the matrix that the reader holds, which so stays sparse."""
        source = self._table.source
        columns = [Column(name) for name in self._names[source.matrix_start :]]
        matrix = Features(source.matrix, columns)
        return matrix.take([index - source.matrix_start for index in self._features])

    def _confounders(self, all_read: Features, places: Mapping[int, int]) -> Confounders:
        """Pick the confounders out of the columns read, whose `places` go by their indices."""

        def grouping(index: int) -> Grouping:
            codes = np.nan_to_num(all_read.values[:, places[index]], nan=-1).astype(int)
            return Grouping(self._names[index], codes, list(self._codes_of_levels[index]))

        covariates = all_read.take([places[index] for index in self._covariates])
        for column in covariates.columns:
            if column.kind is Kind.TEXT:
                raise FileError(
                    f"{self.path}: The covariate {column.name!r} cannot be used: {_LEVEL_PER_ROW}."
                )

        counts = [
            self._whole_counts(all_read.values[:, places[index]], index) for index in self._counts
        ]
        return Confounders.from_columns(
            strata=[grouping(index) for index in self._strata],
            covariates=covariates,
            subjects=[grouping(index) for index in self._subjects],
            counts=counts,
            covariate_model=self._request.roles.covariate_model,
        )

    def _whole_counts(self, values: Floats, index: int) -> Indices:
        """Check a column of counts. If the file chose it and not the user, name the way out."""
        name = self._names[index]
        fractions = values[values > np.floor(values)]
        if len(fractions) and not self._request.roles.counts:
            raise FileError(
                f"{self.path}: The file weights its rows, but not by counts: {name!r} has "
                f"{fractions[0]:g}. No test here allows for survey weights. ",
                setting("unweighted", True),
                " counts each row once, which tests the sample and not the population.",
            )
        return whole_counts(values, name)

    def _tables(self, indices: list[int]) -> Iterator[Table]:
        """Read these columns in batches. The first whole pass also types the categories.

        That pass counts the rows at each level, by which the levels are then ordered. Every pass
        keeps the reader's latest notes, and reports its progress to `on_rows`.
        """
        codes_of_levels = {
            index: self._codes_of_levels[index]
            for index in indices
            if index in self._codes_of_levels
        }
        categories_by_place = {
            place: codes_of_levels[index]
            for place, index in enumerate(indices)
            if isinstance(codes_of_levels.get(index), _LevelCodes)
        }

        n_rows = 0
        try:
            selection = Selection(list(indices))
            for batch in self._table.batches(self._label, selection, codes_of_levels):
                if not self._are_levels_counted:
                    weights = self._row_weights(batch, indices)
                    for place, category in categories_by_place.items():
                        category.count(batch.values[:, place], weights)

                self._reader_notes = list(batch.notes)
                n_rows += len(batch.values)
                self._request.on_rows(n_rows)
                yield batch
        except pa.ArrowNotImplementedError:  # Arrow cannot turn lists or structures into text.
            names = listed(self._names[index] for index in [*self._strata, *self._subjects])
            raise FileError(f"{self.path}: The column {names} does not hold categories.") from None

        if not self._are_levels_counted:
            self._are_levels_counted = True
            self._type_categories()

    def _row_weights(self, batch: Table, indices: list[int]) -> Floats | None:
        """Give the number of observations that each row stands for, or None without counts.

        Two columns of counts, the cases' and the controls', are added. A missing, negative or
        infinite count is 0 here, since the counts are checked later.
        """
        if not self._counts:
            return None
        counts = batch.values[:, [indices.index(index) for index in self._counts]]
        return np.nan_to_num(counts, posinf=0).clip(0).sum(axis=1)

    def _type_categories(self) -> None:
        """Order each category's levels, now that they are counted, and leave out free text."""
        for index, category in sorted(self._codes_of_levels.items()):
            if not isinstance(category, _LevelCodes):
                continue
            column, final_codes = typed_levels(self._names[index], category.frequencies)
            self._typed_columns[index] = column
            # The NaN at the end is what a missing value picks out, by the code -1.
            self._final_codes[index] = np.array(
                [final_codes[level] for level in category] + [np.nan]
            )

            if column.kind is Kind.TEXT and index in self._features:
                self.left_out[self._names[index]] = _LEVEL_PER_ROW
                self._features = [other for other in self._features if other != index]

    def _with_final_codes(self, values: Floats, indices: Sequence[int]) -> Floats:
        """Replace the codes in order of appearance by those of `typed_levels`, in place."""
        for place, index in enumerate(indices):
            if index in self._final_codes:
                first_codes = np.nan_to_num(values[:, place], nan=-1).astype(int)
                values[:, place] = self._final_codes[index][first_codes]
        return values


def _distinct(indices: list[int]) -> list[int]:
    return list(dict.fromkeys(indices))


def _within_memory(batches: Iterator[Table]) -> Iterator[Table]:
    """Pass the batches on, and stop with advice as soon as they would not fit in memory."""
    advice = "`rareindep test -s 10` streams a file, and naming columns reads less."
    n_rows = 0
    for batch in batches:
        n_rows += len(batch.values)
        check_fits(n_rows, len(batch.names), "The file's start alone", advice)
        yield batch


def _as_cases_and_controls(features: Features, confounders: Confounders) -> Loaded:
    """Repeat the rows of a file with two columns of counts: as cases, and then as controls.

    A row with 3 cases and 40 controls becomes one with the label "1" and the count 3, and one with
    the label "0" and the count 40.
    """
    n = len(features)
    rows = np.tile(np.arange(n), 2)
    labels = pd.Categorical.from_codes(np.repeat([1, 0], n), ["0", "1"])

    # The counts are in that order already.
    repeated = replace(confounders.among(rows), counts=confounders.counts)
    return Loaded(features.among(rows), labels, repeated)


def control_label(
    counts: Mapping[str, int],
    requested: str | None,
    each: str | None = None,
    spellings: Callable[[str], set[str]] = lambda label: {normalise_label(label)},
) -> str:
    """Choose the controls' label among a file's labels, which have these counts.

    It is the `requested` one, else 0 or false among binary labels, and else the most frequent. A
    request for "No" also finds "no", if only one label fits: `spellings` gives the normalised forms
    that a request may mean. `each` is the option of a screen that tests each class.
    """
    present: dict[Hashable, int] = {label: count for label, count in counts.items() if count}
    if requested is not None and requested not in present:
        alike = [label for label in present if normalise_label(label) in spellings(requested)]
        if len(alike) == 1:
            requested = str(alike[0])
    return str(choose_control(present, requested, each))


def groups_in_file(table: TableFile, groups: Groups, roles: Roles) -> Groups:
    """Cut named groups of features down to the columns that this file can offer as features.

    A *member* is a column that a group names. One that the file lacks, or that is the label or a
    confounder, is dropped or refused, as `groups.skip_absent` says. Groups that are then too small
    are dropped.
    """
    names = table.header.names

    def as_in_file(name: str) -> str:
        return table.header.names[table.find_role(name)]

    roles = Roles(
        label=None if roles.label is None else as_in_file(roles.label),
        strata=[as_in_file(name) for name in roles.strata],
        covariates=[as_in_file(name) for name in roles.covariates],
        subjects=[as_in_file(name) for name in roles.subjects],
        counts=[as_in_file(name) for name in roles.counts],
    )

    # A file of gene sets never means a column that only describes the rows, such as one of an
    # AnnData's obs, even if that is called like a gene. A group that the user typed may.
    if groups.file:
        names = [name for index, name in enumerate(names) if index not in table.source.set_apart]
    return groups.without_roles(roles).among(names).with_namesake_notes(table.source.namesakes)


def find_groups(
    table: TableFile, groups: Mapping[str, Sequence[str]], skip_absent: bool
) -> tuple[dict[str, list[str]], list[str]]:
    """Return each group's columns as the file spells them, and the names that the file lacks.

    An absent name is an error without `skip_absent`. With it, the name stays as it was given.
    """
    as_in_file = {}
    absent = []
    for name in dict.fromkeys(name for columns in groups.values() for name in columns):
        try:
            as_in_file[name] = table.header.names[table.find(name)]
        except AbsentColumnError as error:
            if not skip_absent:
                remedy = setting("skip_absent", True)
                raise FileError(*error.args, "\n", remedy, " goes on without it.") from None
            absent.append(name)

    respelt = {
        group: [as_in_file.get(name, name) for name in columns] for group, columns in groups.items()
    }
    return respelt, absent
