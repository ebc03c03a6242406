"""What differs between the provenances of two runs, and so may have moved their numbers."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from rareindep.messages import first_few

# These settings say where files lie, how the work is split and how it is shown. They change no
# number. A data file counts by its checksum instead.
_IDLE_SETTINGS = ("results", "resources", "threads", "download", "tables")
_IDLE_IN_A_DATASET = ("file", "sources", "title", "attribution", "note", "split")

# All three are choices, which keep a line readable.
_MOST_CHARACTERS = 90
_MOST_NAMES = 6
_CHECKSUM_DIGITS = 12

# It stands for a setting that one of the two configs lacks.
_ABSENT = object()


def causes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """List the differences in the settings, the data, the code and the versions, a line each."""
    old_settings = telling_settings(old.get("config", {}))
    new_settings = telling_settings(new.get("config", {}))

    lines = [f"Setting {line}" for line in _differences("", old_settings, new_settings)]
    lines += _data_lines(old.get("inputs", {}), new.get("inputs", {}))
    lines += _code_lines(old.get("code", {}), new.get("code", {}))
    lines += _version_lines(old.get("versions", {}), new.get("versions", {}))
    return lines


def telling_settings(config: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out of a config those settings that cannot change a number."""
    settings = _without(config, _IDLE_SETTINGS)
    settings["datasets"] = {
        name: _without(entry, _IDLE_IN_A_DATASET)
        for name, entry in config.get("datasets", {}).items()
    }
    return settings


def _without(mapping: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key, value in mapping.items() if key not in keys}


def _differences(path: str, old: Any, new: Any) -> Iterator[str]:
    """Yield each place under `path` at which two configs differ, with both values."""
    if old == new:
        return

    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            inner_path = f"{path}.{key}" if path else key
            yield from _differences(inner_path, old.get(key, _ABSENT), new.get(key, _ABSENT))
    elif old is _ABSENT and isinstance(new, dict):
        yield f"{path}: only in the new run"
    elif new is _ABSENT and isinstance(old, dict):
        yield f"{path}: only in the old run"
    elif _is_list_of_mappings(old) and _is_list_of_mappings(new):
        yield from _list_differences(path, old, new)
    else:
        yield f"{path}: {_shown(old)} -> {_shown(new)}"


def _is_list_of_mappings(setting: Any) -> bool:
    return isinstance(setting, list) and all(isinstance(item, dict) for item in setting)


def _list_differences(path: str, old: list[Any], new: list[Any]) -> Iterator[str]:
    """Yield the items, such as filters, that only one of two lists has."""
    removed = [item for item in old if item not in new]
    added = [item for item in new if item not in old]

    for place in range(max(len(removed), len(added))):
        old_item = removed[place] if place < len(removed) else _ABSENT
        new_item = added[place] if place < len(added) else _ABSENT
        yield f"{path}: {_shown(old_item)} -> {_shown(new_item)}"

    if not removed and not added:
        yield f"{path}: the same items, in another order or number"


def _shown(setting: Any) -> str:
    """Write a setting about as a config would, and cut it if it is long."""
    if setting is _ABSENT:
        return "absent"

    text = json.dumps(setting, ensure_ascii=False).replace('"', "")
    return text if len(text) <= _MOST_CHARACTERS else text[:_MOST_CHARACTERS] + "..."


def _data_lines(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    """Yield a line for each data set that both runs have read, but from files that differ."""
    for name in old:
        were_both_read = "sha256" in old[name] and "sha256" in new.get(name, {})
        if were_both_read and old[name] != new[name]:
            yield f"Data {name}: {_described_data(old[name])} -> {_described_data(new[name])}"


def _described_data(data: Mapping[str, str]) -> str:
    """Say whether a file is real, and give the start of each checksum that goes with it."""
    checksums = [
        f"{name} {value[:_CHECKSUM_DIGITS]}" for name, value in data.items() if name != "origin"
    ]
    return ", ".join([data["origin"], *checksums])


def _code_lines(old: Mapping[str, str], new: Mapping[str, str]) -> Iterator[str]:
    """Name the user's files, and then the workflow's steps, whose code differs."""
    edited = [name for name in new if name in old and old[name] != new[name]]

    # A step goes by the name of its script, without a suffix.
    files = [name for name in edited if "." in name]
    steps = [name for name in edited if "." not in name]
    if files:
        yield f"Your files: {first_few(files, _MOST_NAMES)}"
    if steps:
        yield f"Code of the steps {first_few(steps, _MOST_NAMES)}"


def _version_lines(old: Mapping[str, str | None], new: Mapping[str, str | None]) -> Iterator[str]:
    """Yield one line with the packages that both runs used, but in different versions."""
    upgrades = [
        f"{package} {old[package]} -> {version}"
        for package, version in new.items()
        if version and old.get(package) and old[package] != version
    ]
    if upgrades:
        yield f"Versions: {'; '.join(upgrades)}"
