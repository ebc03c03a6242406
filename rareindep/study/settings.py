"""Merge a user's config into the defaults, and refuse a bad one before any job starts."""

import difflib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from rareindep.statistics import resolve
from rareindep.study.data.entries import complete_entry, slug

Settings = dict[str, Any]

_RESERVED = {
    *("simulations", "introduction", "comparison", "timing", "complexity", "classical"),
    *("first_order", "second_order", "rare_events", "subsampling", "extensions"),
}


class SettingsError(ValueError):
    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"Config key {key}: {problem}" if key else f"Config: {problem}")


def load_settings(root: Path, overrides: Mapping[str, Any]) -> Settings:
    """The settings of `root`/config.yaml with these overrides, checked and filled in."""
    defaults = yaml.safe_load((root / "config.yaml").read_text("utf-8"))
    settings = _merge(defaults, overrides)
    _check_schema(settings, root / "workflow/schemas/config.schema.yaml")
    for key, problem in _impossible(settings):
        raise SettingsError(key, problem)
    settings["datasets"] = {
        slug(name): complete_entry(name, entry, settings["resources"])
        for name, entry in settings["datasets"].items()
    }
    for name, entry in settings["datasets"].items():
        for key, problem in _impossible_in_dataset(name, entry, settings):
            raise SettingsError(f"datasets.{entry['name']}{key}", problem)
    return settings


def _merge(default: Any, override: Any) -> Any:
    if isinstance(override, Mapping):
        merged = dict(default) if isinstance(default, Mapping) else {}
        for key, value in override.items():
            merged[str(key)] = _merge(merged.get(str(key)), value)
        return {key: value for key, value in merged.items() if value is not None}
    if isinstance(override, list) and isinstance(default, list) and default:
        return [v if isinstance(v, Mapping) else _merge(default[0], v) for v in override]
    if isinstance(override, str) and isinstance(default, int | float):
        return yaml.safe_load(override)  # --config leaves nested numbers as text
    return override


def _check_schema(settings: Settings, path: Path) -> None:
    validator = jsonschema.Draft202012Validator(yaml.safe_load(path.read_text("utf-8")))
    errors = list(validator.iter_errors(settings))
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
        raise SettingsError(".".join(where), problem)


def _impossible(settings: Settings) -> Iterator[tuple[str, str]]:
    simulations, sizes = settings["simulations"], []
    for order in ("first_order", "second_order"):
        key, own = f"simulations.{order}", simulations[order]
        classical, rescaled, timing = own["classical"], own["rescaled"], settings["timing"][order]
        sizes += [
            (f"{key}.classical.fixed_n1", classical["fixed_n1"], min(classical["n"])),
            (f"{key}.classical.n1", max(classical["n1"]), classical["fixed_n"]),
            (f"{key}.rescaled.n1", max(rescaled["n1"]), rescaled["n"]),
            (f"timing.{order}.n1", timing["n1"], min(timing["n"])),
        ]
        if own["design"]["active"] > own["design"]["features"]:
            yield f"{key}.design.active", "is more than the number of features."
    introduction = simulations["introduction"]
    least = min(introduction["n"])
    sizes.append(("simulations.introduction.fixed_n1", introduction["fixed_n1"], least))
    if not 2 <= round(introduction["fixed_share"] * least) <= least - 2:
        yield "simulations.introduction.fixed_share", f"leaves a class empty at n = {least}."
    for check, own in settings["extensions"].items():
        yield from _unknown_statistics(f"extensions.{check}.statistics", own["statistics"])
        if "n" in own and "n1" in own:
            sizes.append((f"extensions.{check}.n1", max(own["n1"]), own["n"]))
        if "classes" in own:
            sizes.append((f"extensions.{check}.classes", max(map(sum, own["classes"])), own["n"]))
    for key, n1, n in sizes:
        if n1 > n - 2:
            yield key, f"{n1} cases leave fewer than 2 controls among n = {n} rows."
    yield from _alike("datasets", settings["datasets"])
    for name, entry in settings["datasets"].items():
        if not {"file", "url", "sources", "stand_in"} & set(entry):
            yield f"datasets.{name}", "needs a file or a url."
        if {"filters", "cleanings"} <= set(entry):
            yield f"datasets.{name}.filters", "cannot stand beside cleanings; add it to each."
        for key in ("groups", "cleanings"):
            yield from _alike(f"datasets.{name}.{key}", entry.get(key, {}))


def _impossible_in_dataset(
    name: str, entry: Settings, settings: Settings
) -> Iterator[tuple[str, str]]:
    if name.casefold() in _RESERVED or name.endswith("_features"):
        yield "", "this name is taken by one of the workflow's own files; choose another."
    if entry["show"] not in entry["cleanings"]:
        yield ".show", "must name one of the cleanings."
    yield from _unknown_statistics(".statistics", entry["statistics"])
    single = [name for name in entry["statistics"] if resolve(name).single_feature]
    for group in entry["groups"].values():
        if single and not (isinstance(group["columns"], list) and len(group["columns"]) == 1):
            yield ".statistics", f"{single[0]} takes one column, and {group['name']!r} is not one."
    if stand_in := entry["stand_in"]:
        if stand_in["cases"] * 2 > stand_in["rows"]:
            yield ".stand_in.cases", "must be at most half of the rows."
        if Path(settings["results"]).resolve() == Path("results").resolve():
            yield ".stand_in", "needs its own results folder, apart from the paper's results."


def _unknown_statistics(key: str, names: list[str]) -> Iterator[tuple[str, str]]:
    for name in names:
        try:
            resolve(name)
        except ValueError as error:
            yield key, str(error)


def _alike(key: str, names: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if len({name.casefold() for name in names}) < len(names):
        yield key, "has names that differ only in case, which some file systems cannot tell apart."
