"""The config's keys for this paper, on top of those that any study has."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from rareindep.paper import TABLES_AND_FIGURES
from rareindep.paper.checks.options import (
    OPTIONS,
    Centring,
    CheckOptions,
    Power,
    SeveralClasses,
    Size,
    Variance,
)
from rareindep.paper.comparison import Limits
from rareindep.paper.examples import GENERATORS
from rareindep.paper.grid import Simulations, Timing
from rareindep.study.config.loading import checked_config, study_settings
from rareindep.study.config.problems import (
    Problems,
    dataset_problems,
    refuse,
    table_problems,
    unknown_statistics,
)
from rareindep.study.config.settings import Settings
from rareindep.study.config.studies import RESAMPLE
from rareindep.study.config.typed import typed
from rareindep.study.simulation.resample import Resampler

# A data set of one of these names would overwrite a summary, a table or a figure of the paper.
_RESERVED = {"simulations", "introduction", "extensions"} | {
    item.name for item in TABLES_AND_FIGURES if item.section in ("simulations", "comparison")
}


@dataclass(frozen=True)
class PaperSettings(Settings):
    """A study's settings, with those of the paper's simulations, checks and comparison."""

    simulations: Simulations
    timing: Timing
    extensions: dict[str, CheckOptions]
    comparison: Limits


def load_settings(
    root: Path, overrides: Mapping[str, Any], files: Sequence[str | Path] = ()
) -> PaperSettings:
    """Give the settings of `root`/config.yaml with these overrides, which came from these files."""
    config, notes = checked_config(root, overrides, files)
    general = study_settings(config, notes, GENERATORS | {RESAMPLE: Resampler().resample})
    settings = PaperSettings(
        **vars(general),
        simulations=typed(Simulations, config["simulations"]),
        timing=typed(Timing, config["timing"]),
        extensions={
            name: typed(OPTIONS[name], options) for name, options in config["extensions"].items()
        },
        comparison=typed(Limits, config["comparison"]),
    )

    tables = [
        item for item in TABLES_AND_FIGURES if item.is_table and item.section == "simulations"
    ]
    with_estimates = [table.name for table in tables if table.source]
    without_estimates = [table.name for table in tables if not table.source]

    refuse(_simulation_problems(settings))
    refuse(dataset_problems(settings, _RESERVED))
    refuse(table_problems(settings, with_estimates, without_estimates))
    return settings


def _simulation_problems(settings: PaperSettings) -> Problems:
    """Yield each key of the simulations whose value does not fit the others, and what is wrong."""
    # dcov's kernel takes two controls and two cases.
    for key, n1, n in _sample_sizes(settings):
        if n1 > n - 2:
            yield key, f"{n1} cases leave fewer than 2 controls among n = {n} rows."

    for name, order in settings.simulations.orders.items():
        if order.design.active > order.design.features:
            yield f"simulations.{name}.design.active", "is more than the number of features."

    introduction = settings.simulations.introduction
    least_n = min(introduction.n)
    least_n1 = round(introduction.fixed_share * least_n)
    if not 2 <= least_n1 <= least_n - 2:
        problem = f"leaves a class under 2 rows at n = {least_n}."
        yield "simulations.introduction.fixed_share", problem

    for name, check in settings.extensions.items():
        yield from unknown_statistics(f"extensions.{name}.statistics", check.statistics)


class _SampleSize(NamedTuple):
    """A key that asks for cases, the most that it asks for, and the fewest rows they are among."""

    key: str
    n1: int
    n: int


def _sample_sizes(settings: PaperSettings) -> Iterator[_SampleSize]:
    """Yield, for each grid of sample sizes, the cell that leaves the fewest controls.

    That is its largest n1 with its smallest n. If that cell is possible, so is the whole grid.
    """
    for name, order in settings.simulations.orders.items():
        key = f"simulations.{name}"
        classical = order.classical
        yield _SampleSize(f"{key}.classical.fixed_n1", classical.fixed_n1, min(classical.n))
        yield _SampleSize(f"{key}.classical.n1", max(classical.n1), classical.fixed_n)
        yield _SampleSize(f"{key}.rescaled.n1", max(order.rescaled.n1), order.rescaled.n)

        timing = settings.timing.grids[name]
        yield _SampleSize(f"timing.{name}.n1", timing.n1, min(timing.n))

    figure_1 = settings.simulations.introduction
    yield _SampleSize("simulations.introduction.fixed_n1", figure_1.fixed_n1, min(figure_1.n))

    for name, check in settings.extensions.items():
        if isinstance(check, Size | Centring | Power):
            yield _SampleSize(f"extensions.{name}.n1", max(check.n1), check.n)
        if isinstance(check, Variance | SeveralClasses):
            most_cases = max(sum(sizes) for sizes in check.classes)
            yield _SampleSize(f"extensions.{name}.classes", most_cases, check.n)
