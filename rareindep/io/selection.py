"""Which of a file's columns are features, and why the others are not."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

from rareindep.errors import FileError
from rareindep.io.names import ColumnNames
from rareindep.io.source import NUMBERS, Source, listed, shown
from rareindep.io.survey import EMPTY, TEXT, TRUTH_VALUES, Profile

_MOST_CODES = 20


class Categories(Enum):
    """When a column of text is a feature."""

    NEVER = auto()
    IF_NAMED = auto()
    ALWAYS = auto()


@dataclass
class Selection:
    """Positions in the file. `unasked` are the features that need not be named to be used."""

    features: list[int] = field(default_factory=list)
    categories: list[int] = field(default_factory=list)
    unasked: list[int] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)


class Selector:
    def __init__(
        self, source: Source, header: ColumnNames, profiles: list[Profile], categories: Categories
    ) -> None:
        self._source, self._header, self._profiles = source, header, profiles
        self._categories = categories

    def select(self, named: Sequence[int], candidates: Sequence[int]) -> Selection:
        """The named columns, and those of the candidates that hold features."""
        chosen, spare, is_named = Selection(), set(self._header.spare()), set(named)
        for index in [] if self._categories is Categories.NEVER else {*named, *candidates}:
            self._take_as_declared(index)
        for index in candidates:
            if (reason := self._reason_to_leave(index)) is None:
                chosen.unasked.append(index)
            elif index not in is_named and (reason != EMPTY or index not in spare):
                chosen.left_out[self._header.names[index]] = reason
        for index in named:
            self._require_usable(index)
        chosen.features = sorted({*chosen.unasked, *named}) if candidates else list(named)
        chosen.categories = list(filter(self._is_category, dict.fromkeys(chosen.features)))
        self._report(chosen, candidates)
        return chosen

    def _take_as_declared(self, index: int) -> None:
        """A typed file's text is a category, unless it is too many different numbers for one."""
        source, profile = self._source, self._profiles[index]
        if not (source.part(index).is_typed and profile.spellings) or profile.stored_as:
            return
        if profile.kind == "dates":
            profile.stored_as = TEXT
        elif profile.kind in (NUMBERS, TRUTH_VALUES) and index not in source.categories:
            if profile.spellings <= _MOST_CODES or profile.numbers < profile.filled:
                source.categories[index] = None
            else:
                name = shown(self._header.names[index])
                source.cautions[index] = f"{name} is stored as text, and is read as numbers."

    def _is_category(self, index: int) -> bool:
        is_text = self._profiles[index].kind == TEXT or index in self._source.categories
        return is_text and self._categories is not Categories.NEVER

    def _reason_to_leave(self, index: int) -> str | None:
        profile = self._profiles[index]
        if index in self._source.set_apart:
            return self._source.set_apart[index]
        if profile.kind == NUMBERS and self._header.is_index(index) and not profile.fractional:
            return "row numbers"
        if profile.kind in (NUMBERS, TRUTH_VALUES):
            return None
        if profile.kind == TEXT and self._categories is Categories.ALWAYS:
            return None
        return profile.kind

    def _require_usable(self, index: int) -> None:
        kind = self._profiles[index].kind
        if kind not in (NUMBERS, TRUTH_VALUES, EMPTY) and not self._is_category(index):
            raise FileError(
                f"The column {shown(self._header.names[index])} holds {kind}"
                f"{self._example(index)}, not numbers.\nLeave it out, code it as numbers, or "
                "add a word that means missing to the missing option (--missing)."
            )

    def _report(self, chosen: Selection, candidates: Sequence[int]) -> None:
        source, used = self._source, set(chosen.features)
        for index in sorted(used.union(candidates)):
            profile = self._profiles[index]
            if index in source.faults:
                raise FileError(source.faults[index])
            if index in source.cautions and index in used:
                source.note(source.cautions[index])
            is_declared = index in source.categories or index in source.set_apart
            if profile.numbers and profile.kind not in (NUMBERS, TRUTH_VALUES) and not is_declared:
                source.note(
                    f"The column {shown(self._header.names[index])} has some numbers but mostly "
                    f"{profile.kind}{self._example(index)}. If that means missing, add it to the "
                    "missing option (--missing)."
                )
        if candidates and not used and any(profile.filled for profile in self._profiles):
            found = (
                f" The other columns are {listed(list(chosen.left_out))}."
                if chosen.left_out
                else ""
            )
            if TEXT in chosen.left_out.values() and self._categories is Categories.IF_NAMED:
                found += " The categories option (--categories) tests text."
            raise FileError(
                f"No column beside the label holds numbers.{found}\n{source.doubt}".strip()
            )

    def _example(self, index: int) -> str:
        if (first_word := self._profiles[index].first_word) is None:
            return ""
        block, row = first_word
        return f", such as {shown(block.cells[index][row].as_py())} ({block.place(row)})"
