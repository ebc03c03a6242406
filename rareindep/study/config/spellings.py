"""Hold a config to what its files say, where YAML 1.1 reads something else.

Snakemake hands over what YAML made of them: 1.10 has become 1.1, 010 is 8, 1:30 is 90, and NO is
false. A name or a category gets its text back. Anything else that was misread is refused.
"""

import copy
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

import yaml

from rareindep.study.config.filters import Unquoted
from rareindep.study.config.schema import SettingsError, set_nested
from rareindep.study.config.written import Place, Written, dotted, read_written

# The keys of a data set whose values are looked for in the data.
_CATEGORY_KEYS = ("one_of", "none_of", "control")
_COLUMN_KEYS = ("label", "column", "columns", "from", "to")
_ROLE_KEYS = ("strata", "covariates", "subjects", "counts")
_MISSING_KEYS = ("missing", "missing_label")

# Up to 07, an octal number has the value that it seems to have.
_OCTAL = re.compile(r"[-+]?0[0_]*[1-7][0-7_]+")
_THOUSANDS = re.compile(r"[-+]?\d{1,3}(_\d{3})+")


def as_written(config: Mapping[str, Any], files: Sequence[str | Path]) -> dict[str, Any]:
    """Copy the config with names and categories as the files have them, or refuse a misreading.

    So `control: 010`, which YAML read as 8, becomes the text "010" again, and `n1: 010` is refused.
    """
    written_at = _written_by_place(files)

    restored = copy.deepcopy(dict(config))
    for place, value, parent in _descendants(config):
        for written in written_at[place]:
            if written.is_key and written.text != str(written.value):
                _refuse(written, "Put it in quotes.")

        # A file's value that something has overridden does not count.
        origins = [written for written in written_at[place] if _is_origin(written, value)]
        if not origins:
            continue

        if _is_under(place, _CATEGORY_KEYS):
            set_nested(restored, place, _as_category(origins[-1]))
        elif _is_name(place):
            set_nested(restored, place, _as_name(origins[-1]))
        else:
            for written in origins:
                _check_reading(written, parent)
    return restored


def as_parsed(node: Any) -> Any:
    """Copy a config, and turn its unquoted categories into numbers and truth values again."""
    if isinstance(node, Mapping):
        return {key: as_parsed(child) for key, child in node.items()}
    if isinstance(node, list):
        return [as_parsed(child) for child in node]
    if isinstance(node, Unquoted):
        return yaml.safe_load(str(node))
    return node


def _written_by_place(files: Sequence[str | Path]) -> defaultdict[Place, list[Written]]:
    """Collect what the files have at each place that the config might have, in their order."""
    written_at = defaultdict(list)
    for file in files:
        for written in read_written(Path(file)):
            # As a module, the workflow gets a section from somewhere inside the file.
            for start in range(len(written.place)):
                written_at[written.place[start:]].append(written)
    return written_at


def _descendants(node: Any, place: Place = ()) -> Iterator[tuple[Place, Any, Any]]:
    """Walk nested mappings and lists, and yield each one's items as (place, item, container)."""
    if isinstance(node, Mapping):
        children = list(node.items())
    elif isinstance(node, list):
        children = list(enumerate(node))
    else:
        return

    for key, child in children:
        yield (*place, key), child, node
        yield from _descendants(child, (*place, key))


def _is_origin(written: Written, value: Any) -> bool:
    """Tell whether YAML made this number, truth value or date from what is written."""
    if written.is_key or value is None or isinstance(value, str):
        return False
    return type(written.value) is type(value) and written.value == value


def _is_under(place: Place, keys: Sequence[str]) -> bool:
    """Tell whether this place is a data set's value for one of the keys, or an item of its list."""
    key = place[-2] if isinstance(place[-1], int) else place[-1]
    return place[0] == "datasets" and key in keys


def _is_name(place: Place) -> bool:
    """Tell whether the value at this place is a column's name, or a spelling of a missing value."""
    is_in_group = place[0] == "datasets" and len(place) == 5 and place[2] == "groups"
    return is_in_group or _is_under(place, _COLUMN_KEYS + _ROLE_KEYS + _MISSING_KEYS)


def _is_plain_number(written: Written) -> bool:
    """Tell whether it is a number that Python would write in the same way."""
    return type(written.value) in (int, float) and written.text == str(written.value)


def _as_category(written: Written) -> str:
    # A plain 1 or true may have another spelling in the data. A code such as 010 may not.
    is_plain = _is_plain_number(written) or isinstance(written.value, bool)
    return Unquoted(written.text) if is_plain else written.text


def _as_name(written: Written) -> Any:
    return written.value if _is_plain_number(written) else written.text


def _check_reading(written: Written, container: Any) -> None:
    """Refuse a number or a truth value that is unlikely to be what its writer meant."""
    text = written.text
    if isinstance(written.value, bool):
        # In [NO, SE] and in [no, weak, strong], the first is a word like the others.
        is_among_words = isinstance(container, list) and str in map(type, container)
        if is_among_words and text.lower() not in ("true", "false"):
            _refuse(written, "Put it in quotes, or write true or false.")
    elif isinstance(written.value, int | float):
        is_base_60 = ":" in text
        is_code = isinstance(written.value, int) and "_" in text and not _THOUSANDS.fullmatch(text)
        if _OCTAL.fullmatch(text) or is_base_60 or is_code:
            _refuse(written, "Write a number without leading zeros or marks, and a text in quotes.")


def _refuse(written: Written, advice: str) -> NoReturn:
    raise SettingsError(
        dotted(written.place),
        f"YAML reads {written.text} as {written.value}, in line {written.line} of {written.file}. "
        f"{advice}",
    )
