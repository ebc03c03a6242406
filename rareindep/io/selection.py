"""Decide which of a file's columns are features, and say why the others are not.

Columns are *named* by the user, or are *candidates*, which become features only if their cells
allow it. A column's *profile* is what a look at its first rows (the survey) has found. A *typed*
file, such as Parquet, stores its columns' types and nulls, unlike a CSV file or a spreadsheet.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

from rareindep.base.unassigned_reads import unassigned_reads
from rareindep.errors import FileError
from rareindep.io.names import ColumnNames
from rareindep.io.source import (
    DATES,
    NUMBERS,
    ROW_NUMBERS,
    Source,
    listed,
    shown,
    the_option,
    with_doubt,
)
from rareindep.io.survey import EMPTY, NUMERIC_KINDS, TEXT, Profile
from rareindep.messages import Message, Note, Term

# A choice: numbers that are stored as text are a category's codes if there are at most so many.
_MOST_CODES = 20

_CATEGORIES_TEST_TEXT = Term(
    library=" The categories option tests text.",
    command=" The categories option (--categories) tests text.",
    workflow=" The config key categories tests text.",
)


class Categories(Enum):
    """When a column of text is a feature."""

    NEVER = auto()
    IF_NAMED = auto()
    ALWAYS = auto()


@dataclass
class Selection:
    """The columns to read, by their positions in the file.

    Attributes
    ----------
    features
        All of them, in the order in which they are read.
    categories
        The features that are categories.
    unasked
        The candidates that are features, whether or not they were also named.
    left_out
        The reason for each column that is no feature, by its name.
    """

    features: list[int] = field(default_factory=list)
    categories: list[int] = field(default_factory=list)
    unasked: list[int] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)


class Selector:
    """Chooses the features from what the format declares and what the survey has seen."""

    def __init__(
        self, source: Source, header: ColumnNames, profiles: list[Profile], categories: Categories
    ) -> None:
        self._source = source
        self._header = header
        self._profiles = profiles
        self._categories = categories
        self._unassigned_reads = unassigned_reads(header.names)

    def select(self, named: Sequence[int], candidates: Sequence[int]) -> Selection:
        """Choose the named columns, and those of the candidates that hold features."""
        considered = sorted({*named, *candidates})
        if self._categories is not Categories.NEVER:
            for index in considered:
                self._respect_stored_text(index)

        unasked, left_out = self._sort_candidates(candidates, named)
        for index in named:
            self._check_usable(index)

        # Columns that are all named keep the user's order, and others the file's.
        features = sorted({*unasked, *named}) if candidates else list(named)
        categories = [index for index in dict.fromkeys(features) if self._is_category(index)]

        used = set(features)
        for index in considered:
            self._report(index, is_used=index in used)

        # A file without rows gets a message of its own when it is read.
        if candidates and not features and any(profile.n_filled for profile in self._profiles):
            raise self._no_features_error(left_out)
        return Selection(features, categories, unasked, left_out)

    def _respect_stored_text(self, index: int) -> None:
        """Make a typed file's text a category, even if it looks like dates or like a few numbers.

        Text that is many different numbers, and nothing else, is read as numbers with a note.

        Whoever stored "1", "2" and "3" as text probably meant them as levels. The decision is
        recorded in the column's profile or in the source, where the later steps look it up.
        """
        source = self._source
        profile = self._profiles[index]
        is_stored_text = source.part(index).is_typed and profile.n_spellings > 0
        if not is_stored_text or profile.declared_kind:
            return

        if profile.kind == DATES:
            profile.declared_kind = TEXT
        elif profile.kind in NUMERIC_KINDS and index not in source.categories:
            has_words = profile.n_numbers < profile.n_filled
            if profile.n_spellings <= _MOST_CODES or has_words:
                source.categories[index] = None
            else:
                name = shown(self._header.names[index])
                source.cautions[index] = Note(f"{name} is stored as text, and is read as numbers.")

    def _sort_candidates(
        self, candidates: Sequence[int], named: Sequence[int]
    ) -> tuple[list[int], dict[str, str]]:
        """Give the candidates that are features, and the reason for each that is left out."""
        spare_columns = set(self._header.spare())
        named_columns = set(named)

        features = []
        left_out = {}
        for index in candidates:
            reason = self._reason_to_leave_out(index)
            is_extra_delimiter = reason == EMPTY and index in spare_columns
            if reason is None:
                features.append(index)
            elif index not in named_columns and not is_extra_delimiter:
                left_out[self._header.names[index]] = reason
        return features, left_out

    def _reason_to_leave_out(self, index: int) -> str | None:
        """Say why a column that was not named is no feature, or give None if it is one."""
        if index in self._source.set_apart:
            return self._source.set_apart[index]
        if self._header.names[index] in self._unassigned_reads:
            return "unassigned reads"

        profile = self._profiles[index]
        if profile.kind == NUMBERS and self._header.is_index(index) and not profile.has_fractions:
            return ROW_NUMBERS
        if profile.kind in NUMERIC_KINDS:
            return None
        if profile.kind == TEXT and self._categories is Categories.ALWAYS:
            return None
        return profile.kind

    def _is_category(self, index: int) -> bool:
        """Tell whether a feature is read as a category, and not as numbers."""
        if self._categories is Categories.NEVER:
            return False
        return self._profiles[index].kind == TEXT or index in self._source.categories

    def _check_usable(self, index: int) -> None:
        """Refuse a named column that can be read neither as numbers nor as a category."""
        kind = self._profiles[index].kind
        if kind in NUMERIC_KINDS or kind == EMPTY or self._is_category(index):
            return

        raise FileError(
            f"The column {shown(self._header.names[index])} holds {kind}{self._example(index)}, "
            "not numbers.\nLeave it out, code it as numbers, or add a word that means missing to ",
            the_option("missing"),
            ".",
        )

    def _report(self, index: int, is_used: bool) -> None:
        """Tell the user of any problem with one column.

        A *fault*, such as a formula without a result, is raised as an error. The format's *caution*
        becomes a note if the column is used. A column of mostly words with some numbers gets a note
        too, as the words may mean missing.
        """
        source = self._source
        if index in source.faults:
            raise FileError(source.faults[index])
        if index in source.cautions and is_used:
            source.note(source.cautions[index])

        profile = self._profiles[index]
        is_mixed = profile.n_numbers > 0 and profile.kind not in NUMERIC_KINDS
        is_declared = index in source.categories or index in source.set_apart
        if is_mixed and not is_declared:
            source.note(
                f"The column {shown(self._header.names[index])} has some numbers but mostly "
                f"{profile.kind}{self._example(index)}. If that means missing, add it to ",
                the_option("missing"),
                ".",
            )

    def _no_features_error(self, left_out: dict[str, str]) -> FileError:
        """Say that no column is a feature, which columns there are, and what may help."""
        parts: list[str | Term] = ["No column beside the label holds numbers."]
        if left_out:
            parts.append(f" The other columns are {listed(list(left_out))}.")
        if TEXT in left_out.values() and self._categories is Categories.IF_NAMED:
            parts.append(_CATEGORIES_TEST_TEXT)
        return FileError(with_doubt(Message(*parts), self._source.doubt))

    def _example(self, index: int) -> str:
        """Quote the column's first cell that is no number, as a clause of a message."""
        first_word = self._profiles[index].first_word
        if first_word is None:
            return ""

        block, row = first_word
        word = block.cells[index][row].as_py()
        return f", such as {shown(word)} ({block.place(row)})"
