"""Join the blocks of a screen into the table that one job would have made."""

from collections.abc import Sequence

import pandas as pd

from rareindep.base.spreadsheet_text import write_tsv
from rareindep.screening.table import ranked, with_redraw_cautions
from rareindep.study import store
from rareindep.study.frames import read_frame, write_frame


def gather(
    blocks: Sequence[str],
    adjustment: str,
    s: float | None,
    alpha: float,
    *,
    text: str,
    typed: str,
    record: str,
) -> None:
    """Join the blocks' tables, adjust their p-values together, and rank the rows.

    The table goes to `text` as TSV and to `typed` as Parquet. Its notes and the input's hash go to
    `record` as JSON.
    """
    block_tables = [read_frame(file) for file in blocks]

    # Every block repeats the notes on the whole file.
    all_notes = [note for table in block_tables for note in table.attrs["notes"]]
    notes = list(dict.fromkeys(all_notes))
    print("\n".join(notes))

    filled_tables = [table for table in block_tables if len(table)]
    if not filled_tables:
        raise ValueError("The file has no rows, or no column that can be screened.")

    rows = pd.concat(filled_tables, ignore_index=True)
    if rows.pvalue.isna().all():
        first = rows.iloc[0]
        raise ValueError(f"Nothing could be tested. For {first.feature!r}: {first.note}.")

    if "class" in rows:
        # Class must follow class, so that tied rows are ranked as they are without blocks.
        class_codes, _ = pd.factorize(rows["class"])
        rows = rows.iloc[class_codes.argsort(kind="stable")]

    table = with_redraw_cautions(ranked(rows, adjustment), s, alpha, "workflow")
    table.attrs = filled_tables[0].attrs | {"notes": notes}
    if table.attrs["origin"] == "synthetic":
        # The column that marks synthetic data keeps the place that earlier releases gave it.
        released_position = list(table).index("case_nonzero")
        table.insert(released_position, "data", "synthetic")

    write_tsv(table, text)
    write_frame(table, typed)
    store.write_json(record, table.attrs)
