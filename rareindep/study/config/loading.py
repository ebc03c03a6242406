"""Lay the user's config over the default one, and refuse it before any job if it is bad."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rareindep.study.config.entries import Dataset, complete_entry, slug, typed_entry
from rareindep.study.config.merging import merge_config, with_likes_resolved
from rareindep.study.config.problems import entry_problems, refuse
from rareindep.study.config.schema import check_schema, read_yaml
from rareindep.study.config.settings import Settings, TableOptions
from rareindep.study.config.sources import Retries, without_secrets
from rareindep.study.config.spellings import as_parsed, as_written
from rareindep.study.config.studies import Generators, typed_study
from rareindep.study.config.typed import typed


def checked_config(
    root: Path, overrides: Mapping[str, Any], files: Sequence[str | Path] = ()
) -> tuple[dict[str, Any], list[str]]:
    """Lay `overrides` over `root`/config.yaml, check the result and complete its data sets.

    `files` are those that the overrides came from. Notes for the user are returned with the config.
    """
    default_file = root / "config.yaml"
    merged, notes = merge_config(read_yaml(default_file), overrides)
    config = as_written(merged, [default_file, *files])
    if isinstance(config.get("datasets"), Mapping):
        config["datasets"] = with_likes_resolved(config["datasets"])

    check_schema(config, root / "workflow/schemas/config.schema.yaml")
    refuse(entry_problems(config))

    config["datasets"] = {
        slug(name): complete_entry(name, entry, config["resources"])
        for name, entry in config["datasets"].items()
    }
    return config, notes


def study_settings(config: Mapping[str, Any], notes: list[str], generators: Generators) -> Settings:
    """Turn the keys that any study has into typed settings, from a checked config."""
    datasets = {name: typed_entry(entry) for name, entry in config["datasets"].items()}
    datasets = {
        name: _without_unfit_competitors(entry, datasets) for name, entry in datasets.items()
    }
    return Settings(
        seed=config["seed"],
        results=config["results"].rstrip("/"),
        resources=config["resources"].rstrip("/"),
        paper=config["paper"],
        threads=config["threads"],
        download=typed(Retries, config["download"]),
        datasets=datasets,
        studies={
            slug(name): typed_study(name, entry, generators, datasets)
            for name, entry in config["studies"].items()
        },
        tables={
            _table_slug(name): typed(TableOptions, options)
            for name, options in config["tables"].items()
        },
        record=_public_json(config),
        notes=notes,
    )


def _without_unfit_competitors(dataset: Dataset, datasets: Mapping[str, Dataset]) -> Dataset:
    """Keep an adjusted data set from inheriting, by `like`, the tests that cannot be adjusted."""
    has_inherited = dataset.like and dataset.statistics == datasets[dataset.like].statistics
    if not (has_inherited and dataset.is_adjusted):
        return dataset

    rescaled = {name: test for name, test in dataset.statistics.items() if not test.is_competitor}
    return dataset._replace(statistics=rescaled)


def _table_slug(name: str) -> str:
    """Make a table's name safe in paths, but keep the folder of a study's table."""
    folder = "studies/" if name.startswith("studies/") else ""
    return folder + slug(name.removeprefix(folder))


def _public_json(config: Mapping[str, Any]) -> str:
    """Write the config for provenance.json, without the secrets that an address may hold."""
    public_config = as_parsed(config)
    for entry in public_config["datasets"].values():
        for source in entry["sources"]:
            source["url"] = without_secrets(source["url"])
    return json.dumps(public_config)
