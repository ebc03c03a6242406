"""The config's `studies`: simulations of the user's own, over a grid of parameters."""

import inspect
import itertools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from rareindep.statistics import resolve
from rareindep.study.config.entries import slug
from rareindep.study.config.schema import naming, plain_value
from rareindep.study.user_code import (
    FileHashes,
    UserCode,
    hash_files,
    is_reference,
    named_statistics,
)

Value = bool | int | float | str
# The functions that draw data, by the names that a study may give as its `generator`.
Generators = Mapping[str, Callable[..., Any]]

# The other columns of a study's files, and the generator's first argument.
_RESERVED = {"statistic", "s", "replications", "rate", "se"}
_RESERVED |= {"replication", "value", "pvalue", "rng"}
# Below this level, a p-value needs more digits than 9,999 permutations give.
_FAR_LEVEL = 0.005


class StudyCell(NamedTuple):
    """One combination of a study's parameters, with all else that its replications depend on."""

    study: str
    generator: str | UserCode
    parameters: dict[str, Value]
    statistics: dict[str, UserCode | None]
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

    `name` is safe in paths. A statistic has the user's code, or None if it is built in.
    """

    name: str
    title: str
    generator: str | UserCode
    parameters: dict[str, list[Value]]
    statistics: dict[str, UserCode | None]
    s: list[float]
    replications: int
    chunk: int
    method: str
    alpha: float
    inputs: FileHashes = ()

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
        functions = [self.generator, *self.statistics.values()]
        return [function for function in functions if isinstance(function, UserCode)]

    def title_of(self, statistic: str) -> str:
        """Give a statistic's title for tables and figures. The user's own go by their names."""
        return statistic if self.statistics[statistic] else resolve(statistic).title

    def with_parameters(self, summary: pd.DataFrame) -> pd.DataFrame:
        """Give a summary its parameters with the config's types, which a TSV cannot keep."""
        tests_per_cell = len(self.statistics) * (len(self.s) + 1)  # RIT, and BIT for each s.
        rows = [cell.parameters for cell in self.cells() for _ in range(tests_per_cell)]
        if len(summary) != len(rows):
            raise ValueError(
                f"The summary of study {self.name} lacks rows. Delete it and run again."
            )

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


def typed_study(name: str, entry: Mapping[str, Any], generators: Generators) -> Study:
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
        statistics = named_statistics(entry["statistics"])

    return Study(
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
    )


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
