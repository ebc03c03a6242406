"""Run a chunk of a batch. A replication depends on the seed, its cell and its own number alone.

A cell is one combination of a simulation's settings. A batch is the cells that are simulated
together, and a chunk is the range of their replications that one job runs.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy

from rareindep.study.frames import read_frame, write_frame
from rareindep.study.store import File

# Each takes the batch, the seed and a range of replications, and yields a row for each test.
Replications = Callable[[Any, int, range], Iterator[dict[str, Any]]]

# The name under which a chunk's file stores what its rows depend on.
_INPUTS_ATTRIBUTE = "recipe"


def run_chunk(
    replications: Replications, batch: Any, seed: int, chunk: str, output: File, code: str = ""
) -> None:
    """Run a range of a batch's replications, such as "0-100", and write their rows to `output`.

    When more replications are asked for, a chunk 0-40 may grow to 0-100. Its first 40 are then
    reused, provided that they had the same batch, seed and `code`, which hashes the library and
    any data. NumPy and SciPy must be the same too, since a file is recorded under one version.
    """
    start, stop = map(int, chunk.split("-"))
    inputs = repr((batch, seed, code, np.__version__, scipy.__version__))

    reused_frames, first_new = _reuse_shorter_chunk(Path(output).parent, start, stop, inputs)
    new_frame = pd.DataFrame(replications(batch, seed, range(first_new, stop)))

    frame = pd.concat([*reused_frames, new_frame], ignore_index=True)
    frame.attrs = {_INPUTS_ATTRIBUTE: inputs}
    write_frame(frame, output)


def _reuse_shorter_chunk(
    folder: Path, start: int, stop: int, inputs: str
) -> tuple[list[pd.DataFrame], int]:
    """Read the longest stored chunk that has this start and these inputs, but ends before `stop`.

    A hidden file is left beside it, which records that it has been reused.

    Returns
    -------
    frames
        That chunk's rows, or no frame if there is no such chunk.
    first_new
        The first replication that is still to run.
    """
    for shorter_stop in range(stop - 1, start, -1):
        file = folder / f"{start}-{shorter_stop}.parquet"

        # A chunk is reused once only, so that a job which is forced to run again does all its work.
        reused_mark = folder / f".{start}-{shorter_stop}.reused"
        if not file.is_file() or reused_mark.exists():
            continue

        frame = read_frame(file)
        if frame.attrs.get(_INPUTS_ATTRIBUTE) == inputs:
            reused_mark.touch()
            return [frame], shorter_stop

    return [], start
