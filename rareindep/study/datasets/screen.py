"""A data set's screen: the job for one block of its columns."""

import pandas as pd

from rareindep.data.groups import as_groups
from rareindep.design.subsampling import Subsampling
from rareindep.engine import Procedure, make_context
from rareindep.messages import worded
from rareindep.screening.run import Screen
from rareindep.statistics import resolve
from rareindep.study.config.entries import ScreenJob
from rareindep.study.datasets.blocks import read_block
from rareindep.study.datasets.parse import RawFile, identify
from rareindep.study.frames import write_frame


def screen_block(
    raw: RawFile, job: ScreenJob, block: int, *, seed: int, threads: int, output: str
) -> None:
    """Test each column or group in one block of the file, and write its rows for `gather`.

    The columns, or the groups, are cut into `job.screen.blocks` runs of neighbours, and `block` is
    the number of this job's run. The p-values are adjusted later, when `gather` has them all.
    """
    options = job.screen
    groups = as_groups(options.groups, job.reading.skip_absent, options.min_group_size)

    # Reading uses `each` only to choose the controls' label. Any value lifts its limit on the
    # number of classes, and "control" changes nothing else. The limit is left to `screen.run`,
    # which gets the user's own `each` and counts the classes that the filters have left.
    each_class = options.each or "control"
    data, notes = read_block(
        raw.path, job.reading, job.filters, block, options.blocks, each_class, groups
    )

    # A block without a column still passes on its notes, in an empty table.
    table = pd.DataFrame()
    if data:
        context, recorded_seed = make_context(seed, threads, progress=True)
        procedure = Procedure(
            resolve(options.statistic),
            context,
            recorded_seed,
            subsampling=Subsampling(options.s) if options.s else None,
            method=options.method,
            alternative=options.alternative,
            standardize=job.standardize,
        )
        screen = Screen(
            procedure=procedure,
            groups=data.groups,
            control=data.control,
            each=options.each,
            check=options.check,
            odds_ratio=options.odds_ratio,
        )
        rows = screen.run(data.features, data.labels, data.confounders)
        table = rows.table("workflow")
        notes = [*rows.notes, *notes]

        sha256, origin = identify(raw, job.reading)
        table.attrs["sha256"] = sha256
        table.attrs["origin"] = origin

    table.attrs["notes"] = [worded(note, "workflow") for note in notes]
    write_frame(table, output)
