"""A run's settings, as `config.loading` makes them from the config."""

from dataclasses import dataclass
from typing import NamedTuple

from rareindep.study.config.entries import Dataset
from rareindep.study.config.sources import Retries
from rareindep.study.config.studies import Study


class TableOptions(NamedTuple):
    """What the config changes in a table. Its three texts are LaTeX, and are never escaped."""

    caption: str | None = None
    label: str | None = None
    note: str | None = None
    standard_errors: bool = False


@dataclass(frozen=True)
class Settings:
    """The keys of the config that any study has, checked and typed.

    `record` is the whole config as JSON, for provenance.json. `notes` are for the user.
    """

    seed: int
    results: str
    resources: str
    paper: bool
    threads: int
    download: Retries
    datasets: dict[str, Dataset]
    studies: dict[str, Study]
    tables: dict[str, TableOptions]
    record: str
    notes: list[str]

    def source_of(self, name: str) -> str:
        """Name the data set that provides this one's file: itself, unless it is `like` another."""
        return self.datasets[name].like or name

    @property
    def user_files(self) -> dict[str, str]:
        """The hash of each Python file that the config names, its imports, and each of `inputs`."""
        used_code = []
        inputs: dict[str, str] = {}
        for study in self.studies.values():
            used_code += study.code
            inputs.update(study.inputs)
        for dataset in self.datasets.values():
            used_code += [test.code for test in dataset.statistics.values() if test.code]

        return {file: digest for code in used_code for file, digest in code.sources} | inputs

    @property
    def wanted_studies(self) -> list[str]:
        """The studies that run by default, by the same rule as the data sets."""
        return [name for name, study in self.studies.items() if self.paper or not study.paper]

    @property
    def wanted(self) -> list[str]:
        """The data sets that run by default: all, but the paper's only if `paper` is true."""
        return [name for name, entry in self.datasets.items() if self.paper or not entry.paper]
