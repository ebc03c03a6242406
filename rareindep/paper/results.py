"""A folder's results, with those that can be set beside the paper's."""

import functools
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from rareindep.paper.comparison import NOT_RUN, UNAVAILABLE, Compared, compare
from rareindep.paper.contents import PaperContents
from rareindep.paper.settings import PaperSettings
from rareindep.study.report.results import Results
from rareindep.study.versions import Versions

_RATES = "summary/simulations.tsv"


class PaperResults(Results):
    """A study's results, and their comparison with the printed numbers."""

    settings: PaperSettings

    def __init__(
        self,
        workflow: Path,
        settings: PaperSettings,
        current: Mapping[str, Versions],
        unavailable: Mapping[str, str],
    ) -> None:
        contents = PaperContents(workflow / "templates", settings)
        super().__init__(workflow, settings, contents, current, unavailable)

    @functools.cached_property
    def printed_datasets(self) -> dict[str, Compared | str]:
        """The files of each data set whose table the paper prints, or why it has none."""
        return {
            name: self._files_or_reason(name)
            for name, entry in self.settings.datasets.items()
            if entry.is_printed
        }

    @property
    def concern_the_paper(self) -> bool:
        """Whether the config asks for the paper, or the folder holds one of its tables anyway."""
        has_real_data = any(name in self.tests for name in self.printed_datasets)
        return self.settings.paper or self.has(_RATES) or has_real_data

    @functools.cached_property
    def comparison(self) -> pd.DataFrame:
        """A row for each printed number of tables 2 to 6, with ours and a verdict."""
        return compare(
            published=self.workflow / "published",
            simulations=self.path(_RATES) if self.has(_RATES) else None,
            datasets=self.printed_datasets,
            limits=self.settings.comparison,
        )

    def _files_or_reason(self, name: str) -> Compared | str:
        """Find the files of a data set's tests, or say why the folder does not hold them."""
        entry = self.settings.datasets[name]
        summary = f"summary/{name}.tsv"
        record = f"data/{name}/record.json"
        if entry.statistics and self.has(summary, record):
            return Compared(entry, self.path(summary), self.path(record))
        return UNAVAILABLE if name in self.unavailable else NOT_RUN
