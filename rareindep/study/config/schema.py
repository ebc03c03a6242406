"""Check a config against its schema, with errors that name the key."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jsonschema
import yaml


class SettingsError(ValueError):
    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"Config key {key}: {problem}" if key else f"Config: {problem}")


def check_schema(config: Mapping[str, Any], path: Path) -> None:
    validator = jsonschema.Draft202012Validator(yaml.safe_load(path.read_text("utf-8")))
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


def _is_in_a_copy(error: jsonschema.ValidationError, config: Mapping[str, Any]) -> bool:
    """A data set that is `like` another repeats its mistakes, which are to be mended there."""
    path = error.absolute_path
    entry = config["datasets"][path[1]] if len(path) > 1 and path[0] == "datasets" else None
    return isinstance(entry, Mapping) and "like" in entry
