"""Named groups of features, and which of their members the data have.

A group's *members* are the names of the columns that are tested together, such as a gene set's.

The library, the command and the workflow all take three steps: `as_groups`, `without_roles` and
`among`. Each takes a time that is linear in the members and the data's columns.
"""

import os
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rareindep.data.columns import listed
from rareindep.data.roles import Roles
from rareindep.errors import InputError, check_count
from rareindep.messages import DetailNote, Note, option, setting

_WEIGHTS_ADVICE = "Give a list of names, and to weight the columns, scale them in x."


class NamedGroup(NamedTuple):
    """A group's name, the names of its columns, and notes on any that it has lost."""

    name: Hashable
    members: list[Hashable]
    notes: tuple[Note, ...] = ()

    def keeping(self, members: list[Hashable], note: Note) -> "NamedGroup":
        """Return the group with these members alone, and the note that says why."""
        return NamedGroup(self.name, members, (*self.notes, note))


@dataclass(frozen=True)
class Groups:
    """The groups of a screen, with the rules by which they are matched to the data.

    Attributes
    ----------
    skip_absent
        Whether a group goes on without members that are no features.
    min_size
        The fewest members with which a group is kept, or None to keep all.
    file
        The file that lists them, if any. Its members are text, whatever the data's names are.
    descriptions
        The descriptions in a GMT file.
    notes
        The notes that concern all groups.
    """

    groups: list[NamedGroup]
    skip_absent: bool = False
    min_size: int | None = None
    file: str | None = None
    descriptions: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()

    @property
    def members(self) -> list[Hashable]:
        """The members of all groups, each once."""
        return list(dict.fromkeys(member for group in self.groups for member in group.members))

    def without_roles(self, roles: Roles) -> "Groups":
        """Refuse a member that is the label or a confounder, or with `skip_absent` leave it out."""
        role_of_column = roles.by_column()

        groups = []
        for group in self.groups:
            for member in [member for member in group.members if member in role_of_column]:
                role = role_of_column[member]
                if not self.skip_absent:
                    raise InputError(
                        f"Group {group.name!r} names the column {member!r}, which is also {role}, "
                        "and so cannot be tested. Take it out of the group."
                    )
                others = [other for other in group.members if other != member]
                group = group.keeping(others, Note(f"{member!r} is left out, as it is {role}."))
            groups.append(group)
        return replace(self, groups=groups)

    def among(self, names: Collection[Hashable]) -> "Groups":
        """Keep the members that have one of these names, and the groups that are then large enough.

        `names` are the data's features. An absent member is refused without `skip_absent`, and
        notes say what was dropped. The descriptions are cleared, so that a second call repeats no
        note on them and changes nothing.
        """
        present = set(names)
        groups = [self._present_part(group, present) for group in self.groups]

        notes = list(self.notes)
        if self.file:
            notes += self._notes_on_match(present)

        if self.min_size:
            groups, size_notes = _large_enough(groups, self.min_size)
            notes += size_notes
        return replace(self, groups=groups, descriptions=(), notes=tuple(notes))

    def with_namesake_notes(self, namesakes: Mapping[str, list[str]]) -> "Groups":
        """Note each member whose name several features had, unless its group lists them all.

        `namesakes` gives the names that a reader gave to the later ones: {"G": ["G-1", "G-2"]}.
        """
        groups = []
        ambiguous_in_any: dict[str, None] = {}  # A dict is a set that keeps its order.
        for group in self.groups:
            members = set(map(str, group.members))
            shared = sorted(members & namesakes.keys())
            ambiguous = [name for name in shared if not members.issuperset(namesakes[name])]
            if ambiguous:
                note = DetailNote(f"Of several features, only the first: {listed(ambiguous)}.")
                group = group.keeping(group.members, note)
            groups.append(group)
            ambiguous_in_any |= dict.fromkeys(ambiguous)

        if not ambiguous_in_any:
            return self
        summary = Note(
            "Where several features share a member's name, the group tests only the first: "
            f"{listed(ambiguous_in_any)}. Merge them, or add the others' new names to the group."
        )
        return replace(self, groups=groups, notes=(*self.notes, summary))

    def block(self, number: int, n_blocks: int) -> "Groups":
        """Cut the list of groups into `n_blocks` nearly equal parts, and keep part `number`."""
        places = np.array_split(np.arange(len(self.groups)), n_blocks)[number]
        return replace(self, groups=[self.groups[place] for place in places])

    def _present_part(self, group: NamedGroup, present: set[Hashable]) -> NamedGroup:
        """Drop a group's absent members with a note, or refuse them without `skip_absent`."""
        absent = [member for member in group.members if member not in present]
        if not absent:
            return group
        if not self.skip_absent:
            raise InputError(
                f"Group {group.name!r} names the column {absent[0]!r}, which x lacks. ",
                setting("skip_absent", True),
                " goes on with the columns that are there.",
            )

        # Nearly every published gene set has members that were not measured.
        kind_of_note = DetailNote if self.file else Note
        note = kind_of_note(f"Not among the features: {listed(absent)}.")
        return group.keeping([member for member in group.members if member in present], note)

    def _notes_on_match(self, present: set[Hashable]) -> list[Note]:
        """Say how well a file's names fit the data's, and refuse the file if none does.

        A further note names any GMT description that is also a feature's name, since a file written
        without descriptions would lose each group's first member in that way.
        """
        members = self.members
        absent = [member for member in members if member not in present]

        # Human genes are written in capitals, and those of mice are not.
        folded = {str(name).casefold() for name in present}
        n_miscased = sum(str(member).casefold() in folded for member in absent)
        hint = f" Of those, {n_miscased:,} would match but for capitals." if n_miscased else ""

        if absent and len(absent) == len(members):
            raise InputError(
                f"{self.file}: No member is among the features. The features have names such as "
                f"{listed(sorted(map(str, present)))}, and the members {listed(absent)}.{hint}"
            )

        notes = []
        if absent:
            share = f"{len(absent):,} of its {len(members):,} members"
            text = f"The features lack {share}, which are skipped: {listed(absent)}.{hint}"
            notes.append(Note(f"{self.file}: {text}"))

        features = [text for text in self.descriptions if text in present]
        if features:
            text = (
                "A line's second cell is a description, and no member, though it may name a "
                f"feature: {listed(features)}."
            )
            notes.append(Note(f"{self.file}: {text}"))
        return notes


def as_groups(groups: Any, skip_absent: bool, min_size: int | None) -> Groups | None:
    """Check a user's groups, which are None, the path of a file, or a mapping to lists of columns.

    A file is seldom written for the data at hand, so its absent members are always skipped, and
    so are the groups that have no other.
    """
    if groups is None:
        if min_size is not None:
            raise InputError(option("min_group_size"), " needs ", option("groups"), ".")
        return None
    if min_size is not None:
        min_size = check_count("min_group_size", min_size)

    if not isinstance(groups, str | os.PathLike):
        return Groups(_groups_of_mapping(groups), skip_absent, min_size)

    from rareindep.io.groups import read_groups  # The readers take a while to load.

    path = os.fspath(groups)
    content = read_groups(path)
    return Groups(
        groups=[_without_repeats(name, members) for name, members in content.members.items()],
        skip_absent=True,
        min_size=min_size or 1,
        file=path,
        descriptions=content.descriptions,
        notes=tuple(Note(f"{path}: ", note) for note in content.notes),
    )


def _groups_of_mapping(mapping: Any) -> list[NamedGroup]:
    """Check a dict, or a pandas Series, from each group's name to its columns."""
    if hasattr(mapping, "columns") or not hasattr(mapping, "items"):
        raise InputError(
            'groups must map names to columns, as {"name": ["a", "b"]} does, or be the path of a '
            f"file. It is a {type(mapping).__name__}."
        )

    groups = [_without_repeats(name, _members(name, columns)) for name, columns in mapping.items()]
    if not groups or not all(group.members for group in groups):
        raise InputError("groups must name at least one group, each with at least one column.")

    repeated = _repeated(group.name for group in groups)
    if repeated:
        raise InputError(f"groups has the name {repeated[0]!r} twice. Give it one list of columns.")
    return groups


def _members(name: Hashable, columns: Any) -> list[Hashable]:
    """List the columns that a group names, and refuse what would be misread as such a list."""
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        return [columns]

    # A dict would give its keys without the weights, and a pandas Series the weights alone.
    is_series_of_numbers = hasattr(columns, "iloc") and np.asarray(columns).dtype.kind in "iuf"
    if isinstance(columns, Mapping) or (is_series_of_numbers and _is_named(columns)):
        raise InputError(f"Group {name!r} has weights, which are not supported. {_WEIGHTS_ADVICE}")

    members = list(columns)
    for member in members:
        # Python would take True and False for the positions 1 and 0.
        if isinstance(member, bool | np.bool_) or not isinstance(member, Hashable):
            raise InputError(
                f"Group {name!r} must list the names or positions of columns, but has {member!r}."
            )
    return members


def _is_named(series: Any) -> bool:
    """Tell whether a pandas Series has names in its index, as one of weights would."""
    return any(isinstance(label, str) for label in series.index)


def _without_repeats(name: Hashable, members: Collection[Hashable]) -> NamedGroup:
    """Make a group in which each member counts once, since twice would double its weight."""
    group = NamedGroup(name, list(dict.fromkeys(members)))
    if len(group.members) == len(members):
        return group
    note = Note(f"Named more than once, and counted once: {listed(_repeated(members))}.")
    return group._replace(notes=(note,))


def _repeated(names: Iterable[Hashable]) -> list[Hashable]:
    """List the names that occur more than once."""
    return [name for name, count in Counter(names).items() if count > 1]


def _large_enough(groups: list[NamedGroup], min_size: int) -> tuple[list[NamedGroup], list[Note]]:
    """Keep the groups of at least `min_size` members, with a note that counts the others."""
    kept = [group for group in groups if len(group.members) >= min_size]
    if not kept:
        largest = max(len(group.members) for group in groups)
        raise InputError(
            setting("min_group_size", min_size),
            f" leaves no group: the largest has {largest:,} of its members among the features.",
        )

    small = [group.name for group in groups if len(group.members) < min_size]
    if not small:
        return kept, []
    members = "no member" if min_size == 1 else f"fewer than {min_size:,} members"
    note = Note(
        f"Left out {len(small):,} of {len(groups):,} groups, with {members} among the features: "
        f"{listed(small)}."
    )
    return kept, [note]
