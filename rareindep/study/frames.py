"""Tables that jobs pass on. Apart from `store`, so that most jobs need not load pandas."""

import io
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from rareindep.atomic import atomic_path
from rareindep.study.store import File, reading


def read_frame(path: File, text: Sequence[str] = ()) -> pd.DataFrame:
    """The columns in `text` stay text, even where they look like numbers."""
    with reading(path):
        if Path(path).suffix == ".parquet":
            return pd.read_parquet(path)
        content = Path(path).read_text("utf-8")
        if not content.endswith("\n"):
            raise EOFError("its last line is cut")
        return pd.read_csv(
            io.StringIO(content),
            sep="\t",
            dtype=dict.fromkeys(text, str),
            keep_default_na=False,
            na_values="",
        )


def write_frame(frame: pd.DataFrame, path: File) -> None:
    """For numbers and our own words. Users' text needs the writer that spreadsheets can trust."""
    with atomic_path(path) as temporary:
        if temporary.suffix == ".parquet":
            frame.to_parquet(temporary, index=False)
        else:
            frame.to_csv(temporary, sep="\t", index=False, lineterminator="\n")
