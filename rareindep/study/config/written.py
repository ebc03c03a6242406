"""Read a config file a second time, for what YAML drops: spellings, lines and repeated keys."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from yaml.constructor import SafeConstructor

from rareindep.study.config.schema import YAML_LOADER, SettingsError

Place = tuple[str | int, ...]  # The keys and list positions that lead to a value.

_MERGE_TAG = "tag:yaml.org,2002:merge"  # of the key <<


class Written(NamedTuple):
    """A single value or a key: its text, what YAML makes of that, and where it stands."""

    place: Place
    text: str
    value: Any
    file: Path
    line: int
    is_key: bool = False


def dotted(place: Place) -> str:
    """Write a place as errors name it, such as datasets.credit.label."""
    return ".".join(map(str, place))


def read_written(file: Path) -> list[Written]:
    """List a file's keys and single values, and refuse a key that one mapping has twice."""
    try:
        root = yaml.compose(file.read_bytes(), YAML_LOADER)
        _refuse_repeated_keys(root, file, ())
        return list(_walk(root, file, ()))
    except (OSError, yaml.YAMLError):  # Snakemake also takes JSON that is not YAML.
        return []


def _refuse_repeated_keys(node: yaml.Node, file: Path, place: Place) -> None:
    """Refuse two keys of which only the last would count. One may override what `<<` brings in."""
    if isinstance(node, yaml.SequenceNode):
        for position, child in enumerate(node.value):
            _refuse_repeated_keys(child, file, (*place, position))
    if not isinstance(node, yaml.MappingNode):
        return

    earlier_keys: list[Written] = []
    for key_node, child in node.value:
        _refuse_repeated_keys(child, file, (*place, key_node.value))
        if key_node.tag == _MERGE_TAG:
            continue

        key = _written_key(key_node, file, place)
        for earlier in earlier_keys:
            # YAML takes 1 and 01 for one key, and we take 1 and "1" for one name.
            if key.value == earlier.value or key.place == earlier.place:
                raise SettingsError(
                    dotted((*place, key.text)),
                    f"is written twice in {file}, in lines {earlier.line} and {key.line}. "
                    "Join the two, or rename one.",
                )
        earlier_keys.append(key)


def _walk(node: yaml.Node, file: Path, place: Place) -> Iterator[Written]:
    """Yield the keys and single values under a node, at each place where an alias puts them."""
    if isinstance(node, yaml.ScalarNode):
        yield _written(node, file, place)
    elif isinstance(node, yaml.SequenceNode):
        for position, child in enumerate(node.value):
            yield from _walk(child, file, (*place, position))
    elif isinstance(node, yaml.MappingNode):
        # This puts the keys that `<<` brings in before the mapping's own, which override them.
        SafeConstructor().flatten_mapping(node)
        for key_node, child in node.value:
            key = _written_key(key_node, file, place)
            yield key
            yield from _walk(child, file, key.place)


def _written(node: yaml.Node, file: Path, place: Place) -> Written:
    value = SafeConstructor().construct_object(node)
    return Written(place, node.value, value, file, line=node.start_mark.line + 1)


def _written_key(node: yaml.Node, file: Path, mapping_place: Place) -> Written:
    """Describe a key, whose place ends in the name that the merged config has for it."""
    key = _written(node, file, mapping_place)
    return key._replace(place=(*mapping_place, str(key.value)), is_key=True)
