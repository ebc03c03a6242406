"""How simulations split into jobs.

Each is a summary of one or more batches. A batch is a folder under replications/, and a job makes
one chunk of its replications. A user's study has a batch per cell, so a new cell costs only itself.
"""

from typing import Any, NamedTuple

from rareindep.study.config.settings import Settings
from rareindep.study.config.studies import Study

# All that a batch's replications depend on, such as a `StudyCell`.
Batch = tuple[Any, ...]


class Summary(NamedTuple):
    """The plan of one table of rejection rates.

    Attributes
    ----------
    batches
        Its batches, by their folders under replications/.
    chunks
        The ranges of replications into which every batch is split, such as "0-100".
    alpha
        The level at which a test rejects.
    study
        The user's study that it sums up, if it is one.
    """

    batches: dict[str, Batch]
    chunks: list[str]
    alpha: float
    study: Study | None = None

    @property
    def files(self) -> list[str]:
        """The file of each of its jobs, under the results folder."""
        return [
            f"replications/{batch}/{chunk}.parquet"
            for batch in self.batches
            for chunk in self.chunks
        ]


def study_summaries(settings: Settings) -> dict[str, Summary]:
    """Plan each of the config's `studies`, by its name under summary/."""
    summaries = {}
    for name, study in settings.studies.items():
        summaries[f"studies/{name}"] = Summary(
            batches={cell.batch: cell for cell in study.cells()},
            chunks=chunks(study.replications, study.chunk),
            alpha=study.alpha,
            study=study,
        )
    return summaries


def chunks(total: int, size: int) -> list[str]:
    """Split `total` replications into ranges of at most `size`, such as "0-100" and "100-150".

    A range excludes its end. The starts stay put when more replications are asked for.
    """
    ranges = []
    for start in range(0, total, size):
        stop = min(start + size, total)
        ranges.append(f"{start}-{stop}")
    return ranges
