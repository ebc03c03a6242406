"""What each row of a screen tests: one column, or a named group of them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from rareindep.data.columns import Features, Kind, listed
from rareindep.data.containers import as_features
from rareindep.statistics.base import Statistic

Groups = Mapping[Any, Sequence[Hashable]]
NUMERIC = (Kind.NUMBER, Kind.ORDERED)


class Feature(NamedTuple):
    name: Hashable
    positions: list[int]
    note: str = ""


def find_features(
    x: Any, groups: Groups | None, statistic: Statistic, skip_absent: bool
) -> tuple[Features, list[Feature]]:
    if groups is None:
        features = as_features(x)
        return features, [Feature(name, [k]) for k, name in enumerate(features.names)]
    groups = {
        name: [columns] if isinstance(columns, str) else list(columns)
        for name, columns in groups.items()
    }
    if not groups or not all(groups.values()):
        raise ValueError("groups must name at least one group, each with at least one column.")
    named = {column for columns in groups.values() for column in columns}
    features = as_features(x, only=named)
    if len(used := [k for k, name in enumerate(features.names) if name in named]) < len(
        features.names
    ):
        features = features.take(used)
    positions = {name: k for k, name in enumerate(features.names)}
    if len(positions) < len(features.names):
        twice = next(name for k, name in enumerate(features.names) if positions[name] != k)
        raise ValueError(f"x has several columns called {twice!r}, so a group cannot name it.")
    found = []
    for name, columns in groups.items():
        absent = [column for column in columns if column not in positions]
        if absent and not skip_absent:
            raise ValueError(
                f"Group {name!r} names the column {absent[0]!r}, which x lacks. "
                "skip_absent=True goes on with the columns that are there."
            )
        if statistic.single_feature and len(columns) > 1:
            raise ValueError(
                f"Group {name!r} has {len(columns)} columns, but {statistic.name} takes one "
                "feature. Use dcov or ipcov for groups."
            )
        note = f"Not among the features: {listed(absent)}." if absent else ""
        found.append(Feature(name, [positions[c] for c in columns if c in positions], note))
    return features, found
