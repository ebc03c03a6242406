"""Gather a data set's tests into its summary."""

from collections.abc import Sequence

import pandas as pd

from rareindep.io.write import write_table
from rareindep.study import store
from rareindep.study.data.entries import Entry, cells, draws
from rareindep.study.frames import read_frame

COLUMNS = ["cleaning", "group", "statistic", "s", "value", "pvalue", "method", "seconds"]
COLUMNS += ["n_cases", "n_controls"]


def summarise(entry: Entry, tests: Sequence[str], output: str) -> None:
    rows = []
    for (cleaning, group, statistic, draw), path in zip(cells(entry), tests, strict=True):
        result = store.read_json(path)
        names = entry["cleanings"][cleaning]["name"], entry["groups"][group]["name"], statistic
        rows.append(
            [*names, draws(entry)[draw], result["statistic"], *map(result.get, COLUMNS[5:])]
        )
    summary = pd.DataFrame(rows, columns=COLUMNS, dtype=object)
    write_table(summary.assign(data="synthetic") if entry["stand_in"] else summary, output)


def read_summary(entry: Entry, path: str) -> pd.DataFrame:
    """The summary with groups and cleanings as slugs, which no reader takes for numbers."""
    summary, expected = read_frame(path), cells(entry)
    if len(summary) != len(expected):
        raise ValueError(f"{path} lacks rows: it is truncated. Delete it and run again.")
    return summary.assign(cleaning=[c[0] for c in expected], group=[c[1] for c in expected])
