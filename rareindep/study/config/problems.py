"""Find the settings that the schema allows but no run can carry out."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rareindep.messages import worded
from rareindep.statistics import resolve
from rareindep.study.config.entries import Dataset
from rareindep.study.config.schema import SettingsError
from rareindep.study.config.settings import Settings

Problems = Iterator[tuple[str, str]]  # a key, and what is wrong with it


def refuse(problems: Problems) -> None:
    """Raise the first of the problems, if there is one."""
    for key, problem in problems:
        raise SettingsError(key, problem)


def entry_problems(config: Mapping[str, Any]) -> Problems:
    """Check the data sets and studies as the user wrote them, before shorthands are spelt out."""
    yield from _differing_only_in_capitals("studies", config["studies"])
    yield from _differing_only_in_capitals("datasets", config["datasets"])

    for name, entry in config["datasets"].items():
        if not any(key in entry for key in ("file", "url", "sources", "stand_in")):
            yield f"datasets.{name}", "needs a file or a url."
        if "filters" in entry and "cleanings" in entry:
            yield f"datasets.{name}.filters", "cannot stand beside cleanings; add it to each."
        for key in ("groups", "cleanings"):
            yield from _differing_only_in_capitals(f"datasets.{name}.{key}", entry.get(key, {}))


def dataset_problems(settings: Settings, reserved: Collection[str]) -> Problems:
    """Check each data set. The `reserved` names belong to other files of the workflow."""
    for name, dataset in settings.datasets.items():
        key = f"datasets.{dataset.name}"
        if name.casefold() in reserved or name.endswith("_features"):
            yield key, "this name is taken by one of the workflow's own files; choose another."
        if dataset.compares_cleanings and f"{name}_cleanings" in settings.datasets:
            yield f"{key}_cleanings", f"this name is taken by a table of {name}; choose another."
        if dataset.show not in dataset.cleanings:
            yield f"{key}.show", "must name one of the cleanings."

        yield from _screen_problems(key, dataset)
        yield from _test_problems(key, dataset)
        yield from _stand_in_problems(key, dataset, settings)


def table_problems(
    settings: Settings, with_estimates: Sequence[str], without_estimates: Sequence[str]
) -> Problems:
    """Check the key `tables`, given the tables that belong to no data set and no study."""
    tables_of_numbers = list(with_estimates)
    tables_of_words = list(without_estimates)
    for name, dataset in settings.datasets.items():
        if dataset.statistics:
            tables_of_numbers.append(name)
        if dataset.compares_cleanings:
            tables_of_numbers.append(f"{name}_cleanings")
        if dataset.is_described:
            tables_of_words.append(f"{name}_features")
    tables_of_numbers += [f"studies/{name}" for name in settings.studies]
    all_tables = tables_of_numbers + tables_of_words

    for name, options in settings.tables.items():
        if name not in all_tables:
            yield f"tables.{name}", f"there is no such table; use {', '.join(all_tables)}."
        if options.standard_errors and name in tables_of_words:
            yield f"tables.{name}.standard_errors", "this table has no estimates."


def _screen_problems(key: str, dataset: Dataset) -> Problems:
    """Check the screen of the data set at `key`, which must have a screen or some statistics."""
    screen = dataset.screen
    if not screen:
        if not dataset.statistics:
            problem = "is empty, and there is no screen, so nothing would be tested."
            yield f"{key}.statistics", problem
        return

    yield from unknown_statistics(f"{key}.screen.statistic", [screen.statistic])
    if screen.groups and screen.columns:
        yield f"{key}.screen.groups", "cannot stand beside columns."
    if screen.min_group_size and not screen.groups:
        yield f"{key}.screen.min_group_size", "needs a file under screen.groups."


def _test_problems(key: str, dataset: Dataset) -> Problems:
    """Check that the statistics, groups and design of the data set at `key` fit each other."""
    statistics = {name: test.statistic() for name, test in dataset.statistics.items()}
    univariate = [name for name in statistics if getattr(statistics[name], "single_feature", False)]
    for group in dataset.groups.values():
        is_one_column = isinstance(group.columns, list) and len(group.columns) == 1
        if univariate and not is_one_column:
            problem = f"{univariate[0]} takes one column, and {group.name!r} is not one."
            yield f"{key}.statistics", problem

    # The paper's data sets have `explain` by default, which must not stand in the way of a change.
    if dataset.explain and not dataset.explained_test and not dataset.paper:
        yield f"{key}.explain", "needs dcov or ipcov among the statistics, and no subjects."
    if dataset.split > 1 and dataset.is_adjusted:
        yield f"{key}.split", "cannot stand beside strata or covariates, subjects or counts."

    for test in dataset.statistics.values():
        if test.is_competitor and dataset.is_adjusted:
            problem = f"{test} cannot allow for strata, covariates, subjects or counts."
            yield f"{key}.statistics", problem
    if dataset.draws > 1 and not dataset.s:
        yield f"{key}.draws", "needs an s, since only BIT draws controls."

    try:
        dataset.roles.check()
    except ValueError as error:
        yield f"{key}.counts", worded(error, "workflow")


def _stand_in_problems(key: str, dataset: Dataset, settings: Settings) -> Problems:
    """Check that a stand-in has rare cases, and that its results cannot pass for the paper's.

    A stand-in is a synthetic file that takes the place of a data set's real one.
    """
    if not dataset.stand_in:
        return

    if dataset.stand_in.cases * 2 > dataset.stand_in.rows:
        yield f"{key}.stand_in.cases", "must be at most half of the rows."

    is_default_folder = Path(settings.results).resolve() == Path("results").resolve()
    if is_default_folder and (settings.paper or dataset.paper):
        yield f"{key}.stand_in", "needs its own results folder, apart from the paper's results."


def unknown_statistics(key: str, names: Iterable[str]) -> Problems:
    """Report each of the names at `key` that is no built-in statistic's."""
    for name in names:
        try:
            resolve(name)
        except ValueError as error:
            yield key, str(error)


def _differing_only_in_capitals(key: str, names: Mapping[str, Any]) -> Problems:
    """Report names that would share a file where upper and lower case are the same."""
    if len({name.casefold() for name in names}) < len(names):
        yield key, "has names that differ only in case, which some file systems cannot tell apart."
