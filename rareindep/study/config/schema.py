"""Check a config against its schema, with errors that name the key."""

import difflib
import functools
import math
import operator
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jsonschema
import yaml

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


class SettingsError(ValueError):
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
    """With the compiled parser where there is one, which is ten times as fast."""
    return yaml.load(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def check_schema(config: dict[str, Any], path: Path) -> None:
    """Where a number or truth value is needed, read one from text, which --config gives."""
    validator = jsonschema.Draft202012Validator(read_yaml(path))
    if not (errors := list(validator.iter_errors(config))):
        return
    for error in errors:
        if error.validator in ("type", "enum", "const") and isinstance(error.instance, str):
            *parents, key = error.absolute_path
            functools.reduce(operator.getitem, parents, config)[key] = plain_value(error.instance)
    errors = sorted(validator.iter_errors(config), key=lambda e: _is_in_a_copy(e, config))
    # A misspelt key also leaves a required one missing; the spelling is the news.
    for error in sorted(errors, key=lambda e: e.validator != "additionalProperties"):
        where, problem = [str(part) for part in error.absolute_path], error.message
        schema: Any = error.schema
        if error.validator == "additionalProperties":
            given: Any = error.instance
            where.append(next(key for key in given if key not in schema["properties"]))
            close = difflib.get_close_matches(where[-1], schema["properties"], 1)
            problem = (
                f"did you mean {close[0]}?" if close else f"use {', '.join(schema['properties'])}."
            )
            problem = f"unknown key; {problem}"
        elif error.validator == "minProperties":
            problem = "lacks a required key."
        elif where == ["results"] and error.validator == "pattern":
            problem = "must name a folder without braces, which Snakemake reads as wildcards."
        raise SettingsError(".".join(where), problem)


def plain_value(value: Any) -> Any:
    """The number or truth value that a text spells, if any. YAML itself leaves 1e-3 as text."""
    if not isinstance(value, str):
        return value
    if _NUMBER.fullmatch(value):
        return int(value) if value.lstrip("+-").isdigit() else float(value)
    return {"true": True, "false": False, ".inf": math.inf}.get(value.lower(), value)


def _is_in_a_copy(error: jsonschema.ValidationError, config: Mapping[str, Any]) -> bool:
    """A data set that is `like` another repeats its mistakes, which are to be mended there."""
    path = error.absolute_path
    entry = config["datasets"][path[1]] if len(path) > 1 and path[0] == "datasets" else None
    return isinstance(entry, Mapping) and "like" in entry
