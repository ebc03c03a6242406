"""The config's `studies`: simulations of the user's own, over a grid of parameters."""

import inspect
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from rareindep.study.config.entries import Dataset, slug
from rareindep.study.config.named_tests import NamedTest, named_tests
from rareindep.study.config.schema import naming, plain_value
from rareindep.study.user_code import FileHashes, UserCode, hash_files, is_reference

Value = bool | int | float | str
# The functions that draw data, by the names that a study may give as its `generator`.
Generators = Mapping[str, Callable[..., Any]]

# The other columns of a study's files, and the generator's first argument.
_RESERVED = {"statistic", "s", "replications", "rate", "se"}
_RESERVED |= {"replication", "value", "value_sd", "pvalue", "rng"}
# Below this level, a p-value needs more digits than 9,999 permutations give.
_FAR_LEVEL = 0.005

RESAMPLE = "resample"  # The generator that draws from a data set.


class StudyCell(NamedTuple):
    """One combination of a study's parameters, with all else that its replications depend on."""

    study: str
    generator: str | UserCode
    parameters: dict[str, Value]
    statistics: dict[str, NamedTest]
    s: list[float]
    method: str
    far_tails: bool
    inputs: FileHashes = ()

    def __str__(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.parameters.items())

    @property
    def batch(self) -> str:
        """The folder of this cell's results under replications/, named after its parameters."""
        return f"studies/{self.study}/{slug(str(self) or 'all')}"


class Study(NamedTuple):
    """One entry of the config's `studies`. The schema describes the fields.

    `name` is safe in paths. A study that resamples has the slugs of its `datasets`, and
    `is_synthetic` if one of them is a stand-in. `data` says in words what its samples are.
    """

    name: str
    title: str
    generator: str | UserCode
    parameters: dict[str, list[Value]]
    statistics: dict[str, NamedTest]
    s: list[float]
    replications: int
    chunk: int
    method: str
    alpha: float
    inputs: FileHashes = ()
    paper: bool = False
    datasets: tuple[str, ...] = ()
    is_synthetic: bool = False
    data: str = "simulated data"

    @property
    def swept(self) -> list[str]:
        """The parameters that take several values."""
        return [name for name, values in self.parameters.items() if len(values) > 1]

    @property
    def fixed(self) -> str:
        """The parameters that take one value, in words such as "n = 100, p = 5"."""
        names = [name for name in self.parameters if name not in self.swept]
        return ", ".join(f"{name} = {self.parameters[name][0]}" for name in names)

    @property
    def code(self) -> list[UserCode]:
        """Those of its generator and statistics that the user wrote."""
        functions = [self.generator, *(test.code for test in self.statistics.values())]
        return [function for function in functions if isinstance(function, UserCode)]

    @property
    def moment_columns(self) -> list[str]:
        """The summary's columns for the statistic's mean and standard deviation.

        A study from before there were such columns may have parameters of these names.
        """
        if self.parameters.keys() & {"mean", "sd"}:
            return ["statistic_mean", "statistic_sd"]
        return ["mean", "sd"]

    def with_parameters(self, summary: pd.DataFrame) -> pd.DataFrame:
        """Give a summary its parameters with the config's types, which a TSV cannot keep.

        The statistic's moments get the names `value` and `value_sd`, which are no parameter's.
        """
        tests_per_cell = len(self.statistics) * (len(self.s) + 1)  # RIT, and BIT for each s.
        rows = [cell.parameters for cell in self.cells() for _ in range(tests_per_cell)]
        if len(summary) != len(rows):
            raise ValueError(
                f"The summary of study {self.name} lacks rows. Delete it and run again."
            )

        # Release 0.3.0 stored no moments.
        mean, sd = (summary.get(column, math.nan) for column in self.moment_columns)
        summary = summary.assign(value=mean, value_sd=sd)

        parameters = pd.DataFrame(rows, dtype=object)
        return summary.assign(**{name: parameters[name] for name in self.parameters})

    def cells(self) -> list[StudyCell]:
        """List the grid in the order of the summary's rows: the last parameter changes fastest."""
        return [
            StudyCell(
                study=self.name,
                generator=self.generator,
                parameters=dict(zip(self.parameters, values, strict=True)),
                statistics=self.statistics,
                s=self.s,
                method=self.method,
                far_tails=self.alpha < _FAR_LEVEL,
                inputs=self.inputs,
            )
            for values in itertools.product(*self.parameters.values())
        ]


def typed_study(
    name: str, entry: Mapping[str, Any], generators: Generators, datasets: Mapping[str, Dataset]
) -> Study:
    """Turn an entry that has passed the schema into a `Study`, and check the code that it names."""
    key = f"studies.{name}"

    parameters = {}
    for parameter, written in entry.get("parameters", {}).items():
        with naming(f"{key}.parameters.{parameter}"):
            parameters[parameter] = _parameter_values(parameter, written)

    # These come first, since the code may read them as it is loaded.
    with naming(f"{key}.inputs"):
        inputs = hash_files(sorted(entry.get("inputs", [])))
    with naming(f"{key}.generator"):
        generator = _find_generator(entry["generator"], generators)
    with naming(f"{key}.parameters"):
        _check_arguments(generator, parameters, generators)
    with naming(f"{key}.statistics"):
        statistics = named_tests(entry["statistics"])

    study = Study(
        name=slug(name),
        title=entry.get("title", name),
        generator=generator,
        parameters=parameters,
        statistics=statistics,
        s=entry.get("s", []),
        replications=entry.get("replications", 1000),
        chunk=entry.get("chunk", 100),
        method=entry.get("method", "auto"),
        alpha=entry.get("alpha", 0.05),
        inputs=inputs,
        paper=entry.get("paper", False),
    )
    if generator != RESAMPLE:
        return study

    with naming(f"{key}.parameters"):
        return _with_datasets(study, datasets)


def resampled_group(parameters: Mapping[str, Any]) -> tuple[str, str]:
    """Give the slugs of the data set and the group that a cell of `resample` draws from."""
    return slug(str(parameters["dataset"])), slug(str(parameters.get("group", "all")))


def _with_datasets(study: Study, datasets: Mapping[str, Dataset]) -> Study:
    """Check each cell of a study that resamples, and note the data sets that it draws from."""
    used: dict[str, Dataset] = {}
    for cell in study.cells():
        name, group = resampled_group(cell.parameters)
        if name not in datasets:
            raise ValueError(f"there is no data set {cell.parameters['dataset']} under datasets.")

        used[name] = datasets[name]
        _check_resampling(cell.parameters, used[name], group)

    titles = [
        f"{dataset.title} (synthetic stand-in)" if dataset.stand_in else dataset.title
        for dataset in used.values()
    ]
    return study._replace(
        datasets=tuple(used),
        is_synthetic=any(dataset.stand_in for dataset in used.values()),
        data=f"rows drawn from {' and '.join(titles)}",
    )


def _check_resampling(parameters: Mapping[str, Value], dataset: Dataset, group: str) -> None:
    """Refuse a cell that could not be drawn from this data set, however many rows it has."""
    if group not in dataset.groups:
        names = ", ".join(group.name for group in dataset.groups.values())
        raise ValueError(f"group must be one of those of {dataset.name}: {names}.")
    if dataset.is_adjusted:
        raise ValueError(
            f"{dataset.name} has strata, covariates, subjects or counts, which drawing single rows "
            "would ignore. Name a data set without them."
        )

    for name in ("n1", "n0"):
        size = parameters[name]
        if type(size) is not int or size < 1:
            raise ValueError(f"{name} must be a whole number of at least 1, not {size}.")
    if not isinstance(parameters.get("shuffle", False), bool):
        raise ValueError("shuffle must be true or false.")


def _parameter_values(name: str, written: Any) -> list[Value]:
    """List the values of a parameter, for which the config may give one or several."""
    if name in _RESERVED:
        raise ValueError("this name is taken by a column of the results; choose another.")

    if not isinstance(written, list):
        written = [written]
    values = [plain_value(value) for value in written]
    if len(set(values)) < len(values):
        raise ValueError("has a value twice.")
    return values


def generating_function(generator: str | UserCode, generators: Generators) -> Callable[..., Any]:
    """Get the function that draws a study's data: the user's, or the built-in one of this name."""
    return generator.load() if isinstance(generator, UserCode) else generators[generator]


def _find_generator(name: str, generators: Generators) -> str | UserCode:
    """Accept the name of a built-in generator, or load the user's `file.py:function`."""
    if name in generators:
        return name
    if not is_reference(name):
        raise ValueError(f"use {', '.join(generators)}, or file.py:function for one of your own.")

    code = UserCode.named(name)
    if code.is_statistic:
        raise ValueError(f"{name} is a statistic, not a function that draws data.")
    return code


def _check_arguments(
    generator: str | UserCode, parameters: Mapping[str, Any], generators: Generators
) -> None:
    """Refuse parameters with which the generator cannot be called, without calling it."""
    signature = inspect.signature(generating_function(generator, generators))
    try:
        signature.bind(None, **parameters)  # None stands for the random generator.
    except TypeError as error:
        accepted = ", ".join(list(signature.parameters)[1:]) or "nothing"
        raise ValueError(
            f"{error}. After the random generator, {generator} takes {accepted}."
        ) from None
