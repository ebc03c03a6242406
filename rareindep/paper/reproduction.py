"""The page that reports the comparison with the paper, with every number taken from a run."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from rareindep.study import store
from rareindep.study.frames import read_frame
from rareindep.study.report.rendering import render


def write_page(
    template: str,
    comparison: str,
    claims: str,
    provenance: str,
    checks: Sequence[str],
    observations: Sequence[str],
    output: str,
) -> None:
    """Fill the template of "What differs from the paper" from these files of one run.

    `checks` are the summaries of the checks of the theory. `observations` has that study's summary,
    if the config has the study.
    """
    # A claim's numbers are read as text, so that each keeps the digits it was written with.
    claims_table = read_frame(claims, text=["printed", "ours"]).fillna("")

    render(
        template,
        output,
        cells=read_frame(comparison),
        claims=claims_table,
        run=store.read_json(provenance),
        checks={Path(path).stem: read_frame(path) for path in checks},
        observations=_read_observations(observations),
    )


def _read_observations(files: Sequence[str]) -> pd.DataFrame | None:
    """Read the summary of `observations`, unless the config has made another study of it."""
    if not files:
        return None

    summary = read_frame(files[0])
    if not {"n1", "n0", "dataset"} <= set(summary) or "data" in summary:
        return None

    has_one_row_each = not summary.duplicated(["statistic", "n1", "n0"]).any()
    has_both_tests = {"dcov", "classical_dcov"} <= set(summary.statistic)
    return summary if has_one_row_each and has_both_tests else None
