"""Describe what users can rely on, in the form of the JSON files beside this one.

Those files are this module's output at release 0.1.0, and those in the folders at theirs.
"""

import importlib
import inspect
import json
from pathlib import Path

import pandas as pd
import typer
import yaml
from running import ROOT

from rareindep.cli.app import app

HERE = Path(__file__).parent
VERSION_1 = HERE / "version1"
VERSION_2 = HERE / "0.2.0"
VERSION_3 = HERE / "0.3.0"
VERSION_4 = HERE / "0.4.0"


def released(name):
    """What each release recorded."""
    folders = HERE, VERSION_2, VERSION_3, VERSION_4
    return [json.loads((folder / f"{name}.json").read_text()) for folder in folders]


def find(dotted):
    """`module:name`, or `module:Class.method`."""
    module, _, path = dotted.partition(":")
    found = importlib.import_module(module)
    for name in path.split("."):
        found = getattr(found, name)
    return found


def parameters(function):
    """Each parameter as `name` or `name=default`, apart for those that have a position."""
    if inspect.isclass(function) and issubclass(function, Exception):
        return {"positional": [], "keyword": [], "base": function.__base__.__name__}
    described = {"positional": [], "keyword": []}
    for name, parameter in inspect.signature(function).parameters.items():
        default = parameter.default
        if type(default).__name__ == "ReadOptions" and default == type(default)():
            default = "detect"
        # A class that is only a default was never documented by name, and may be renamed.
        shown = "<class>" if inspect.isclass(default) else repr(default)
        text = name if default is parameter.empty else f"{name}={shown}"
        described["keyword" if parameter.kind is parameter.KEYWORD_ONLY else "positional"] += [text]
    return described


def flags():
    """Each command's flags and arguments with their defaults."""
    root = typer.main.get_command(app)
    return {
        name: {flag: option.default for option in command.params for flag in option.opts}
        for name, command in {"": root, **root.commands}.items()
    }


def config_keys():
    """The dotted keys that the schema allows, with * for a name of the user's or a list item."""
    schema = yaml.safe_load((ROOT / "workflow/schemas/config.schema.yaml").read_text())

    def walk(node, path):
        if not isinstance(node, dict):
            return
        if "$ref" in node:
            yield from walk(schema["$defs"][node["$ref"].split("/")[-1]], path)
        for key in node.get("propertyNames", {}).get("enum", []):
            yield ".".join([*path, key])
        for key, child in node.get("properties", {}).items():
            yield ".".join([*path, key])
            yield from walk(child, [*path, key])
        for branch in ("then", "else"):
            yield from walk(node.get(branch), path)
        for each in ("additionalProperties", "items"):
            yield from walk(node.get(each), [*path, "*"])

    schema["$defs"]["check"]["properties"] = {}  # each check lists the keys that it takes
    return sorted(set(walk(schema, [])))


def output_files(results):
    """Each documented file, with its columns or JSON keys."""
    folders = (
        "tables",
        "figures",
        "summary",
        "replications",
        "tests/credit/trimmed/credit_history",
    )
    paths = [path for folder in folders for path in (results / folder).rglob("*.*")]
    paths += [*results.glob("logs/clean/*/*"), *results.glob("*.json"), *results.glob("*.md")]
    return {
        path.relative_to(results).as_posix(): fields(path)
        for path in sorted(paths)
        if not path.name.startswith(".")
    }


def fields(path):
    if path.suffix == ".json":
        return list(json.loads(path.read_text()))
    if path.suffix == ".parquet":
        return list(pd.read_parquet(path))
    return list(pd.read_csv(path, sep="\t")) if path.suffix == ".tsv" else []


def starts_with(now, then):
    """New fields and columns come after the released ones."""
    return list(now)[: len(then)] == list(then)
