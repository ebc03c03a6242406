"""Gather a data set's tests into its summary."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rareindep.base.spreadsheet_text import original_text, write_tsv
from rareindep.messages import JoinedNotes
from rareindep.study import store
from rareindep.study.config.entries import Dataset
from rareindep.study.frames import read_frame

_LABEL_COLUMNS = ("case_labels", "control")
_UNRECORDED = "not recorded"  # It stands for what an earlier release did not store.


def summarise(entry: Dataset, tests: Sequence[str], output: str) -> None:
    """Write a TSV with a row for each test. Their files come in the order of `entry.cells()`."""
    rows = []
    for (cleaning, group, statistic, draw), path in zip(entry.cells(), tests, strict=True):
        test_columns = {
            "cleaning": entry.cleanings[cleaning].name,
            "group": entry.groups[group].name,
            "statistic": statistic,
            "s": entry.s_by_draw()[draw],
        }
        result = store.read_json(path)
        rows.append(test_columns | _result_columns(result, is_synthetic=bool(entry.stand_in)))

    write_tsv(pd.DataFrame(rows, dtype=object), output)


def _result_columns(result: Mapping[str, Any], *, is_synthetic: bool) -> dict[str, Any]:
    """Turn a result that any release stored into the summary's columns, in their released order."""
    columns = {
        "value": result["statistic"],
        "pvalue": result["pvalue"],
        "method": result["method"],
        "seconds": result["seconds"],
        "n_cases": result["n_cases"],
        "n_controls": result["n_controls"],
    }
    if is_synthetic:
        columns["data"] = "synthetic"

    note = JoinedNotes.from_notes(result["notes"])
    return columns | {
        "case_labels": ", ".join(result.get("case_labels", [_UNRECORDED])),
        "control": result["control"],
        "note": note,
        # Format 1 marks a bound only in its note.
        "is_bound": result.get("is_bound", "upper bound" in note),
        "log_pvalue": result.get("log_pvalue"),
        "ci_low": result.get("ci_low"),
        "ci_high": result.get("ci_high"),
        "adjusted_for": ", ".join(result.get("adjusted_for", [])),
        "processor": result.get("processor", _UNRECORDED),
        "n_case_subjects": result.get("n_case_subjects"),
        "caution": " ".join(result.get("cautions", [])),
        "log_pvalue_se": result.get("log_pvalue_se"),
        "draws": result.get("draws"),
        "mean": result.get("mean"),
        "sd": result.get("sd"),
    }


def read_summary(entry: Dataset, path: str) -> pd.DataFrame:
    """Read a summary, with its groups and cleanings as slugs, which no reader takes for numbers."""
    summary = read_frame(path, text=_LABEL_COLUMNS)
    cells = entry.cells()
    if len(summary) != len(cells):
        raise ValueError(f"{path} lacks rows: it is truncated. Delete it and run again.")

    # Labels were escaped for spreadsheets, and earlier releases wrote fewer columns.
    for column in _LABEL_COLUMNS:
        summary[column] = summary[column].map(original_text) if column in summary else _UNRECORDED
    if "processor" not in summary:
        summary["processor"] = _UNRECORDED
    if "is_bound" not in summary:
        summary = summary.assign(
            is_bound=False, log_pvalue=np.log(summary.pvalue), ci_low=np.nan, ci_high=np.nan
        )

    cleanings = [cleaning for cleaning, _, _, _ in cells]
    groups = [group for _, group, _, _ in cells]
    return summary.assign(cleaning=cleanings, group=groups)
