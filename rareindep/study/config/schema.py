"""Check a config against its schema, with errors that name the key."""

import difflib
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jsonschema
import yaml

# The compiled parser, where there is one, is ten times as fast.
YAML_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


class SettingsError(ValueError):
    """A mistake in the config. `key` is its place, such as datasets.credit.label."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"Config key {key}: {problem}" if key else f"Config: {problem}")


@contextmanager
def naming(key: str) -> Iterator[None]:
    """Report a ValueError as a mistake in this key."""
    try:
        yield
    except ValueError as error:
        raise SettingsError(key, str(error)) from None


def read_yaml(path: Path) -> Any:
    return yaml.load(path.read_bytes(), YAML_LOADER)


def check_schema(config: dict[str, Any], path: Path) -> None:
    """Raise the most telling way in which the config breaks the schema at `path`, if there is one.

    Snakemake's --config gives numbers and truth values as text. Where the schema refuses such a
    text, it is first converted, in place.
    """
    validator = jsonschema.Draft202012Validator(read_yaml(path))
    errors = list(validator.iter_errors(config))
    if not errors:
        return

    for error in errors:
        if error.validator in ("type", "enum", "const") and isinstance(error.instance, str):
            set_nested(config, error.absolute_path, plain_value(error.instance))

    def priority(error: jsonschema.ValidationError) -> tuple[bool, bool]:
        # A misspelt key also leaves a required one missing, and the spelling is the news.
        is_unknown_key = error.validator == "additionalProperties"
        # A data set that is `like` another repeats its mistakes, which are to be mended there.
        return not is_unknown_key, _is_under_like(error, config)

    errors = list(validator.iter_errors(config))
    if errors:
        raise _as_settings_error(min(errors, key=priority))


def _as_settings_error(error: jsonschema.ValidationError) -> SettingsError:
    """Name the key that jsonschema refuses, and reword those of its messages that are obscure."""
    keys = [str(part) for part in error.absolute_path]
    problem = error.message

    if error.validator == "additionalProperties":
        schema: Any = error.schema
        section: Any = error.instance
        allowed_keys = schema["properties"]
        unknown_key = next(key for key in section if key not in allowed_keys)
        keys.append(unknown_key)

        nearest = difflib.get_close_matches(unknown_key, allowed_keys, n=1)
        advice = f"did you mean {nearest[0]}?" if nearest else f"use {', '.join(allowed_keys)}."
        problem = f"unknown key; {advice}"
    elif error.validator == "minProperties":
        problem = "lacks a required key."
    elif keys == ["results"] and error.validator == "pattern":
        problem = "must name a folder without braces, which Snakemake reads as wildcards."

    return SettingsError(".".join(keys), problem)


def _is_under_like(error: jsonschema.ValidationError, config: Mapping[str, Any]) -> bool:
    """Tell whether the error lies in a data set that is `like` another."""
    keys = error.absolute_path
    if len(keys) < 2 or keys[0] != "datasets":
        return False

    entry = config["datasets"][keys[1]]
    return isinstance(entry, Mapping) and "like" in entry


def set_nested(config: Any, keys: Iterable[str | int], value: Any) -> None:
    """Set the value that these keys lead to, through nested mappings and lists."""
    *outer_keys, last_key = keys
    section = config
    for key in outer_keys:
        section = section[key]
    section[last_key] = value


def plain_value(value: Any) -> Any:
    """Convert a text that spells a number or a truth value. YAML itself leaves 1e-3 as text."""
    if not isinstance(value, str):
        return value

    if _NUMBER.fullmatch(value):
        is_whole = value.lstrip("+-").isdigit()
        return int(value) if is_whole else float(value)

    words = {"true": True, "false": False, ".inf": math.inf}
    return words.get(value.lower(), value)
