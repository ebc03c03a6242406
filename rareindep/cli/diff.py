"""`rareindep diff`: compare the numbers of two runs."""

from pathlib import Path

from rareindep.base.spreadsheet_text import tsv_text
from rareindep.cli.printing import say
from rareindep.study import store
from rareindep.study.changes.comparison import compare_runs
from rareindep.study.changes.snapshot import read_snapshot
from rareindep.study.changes.verdicts import Verdict
from rareindep.workflow import REFERENCE

_MOST_NUMBERS_SHOWN = 10  # A choice. The table has them all.


def run(old: str, new: str, output: Path | None) -> bool:
    """Print how the numbers of two runs differ, and tell whether any has changed."""
    old_path = REFERENCE if old == "reference" else Path(old)
    new_path = Path(new)
    comparison = compare_runs(read_snapshot(old_path), read_snapshot(new_path))
    if not comparison.n_compared:
        raise ValueError(f"{old} and {new} have no number in common, times aside.")

    if output:
        _refuse_overwriting(output)
        store.write_text(output, tsv_text(comparison.table, numbers=["old", "new"]))

    for line in comparison.summary_lines(_MOST_NUMBERS_SHOWN):
        say(line)
    for verdict, name in ((Verdict.ONLY_OLD, old), (Verdict.ONLY_NEW, new)):
        if comparison.with_verdict(verdict):
            say(f"Not compared, as they are only in {name}: {comparison.parts(verdict)}.")

    has_changed = bool(comparison.with_verdict(Verdict.CHANGED))
    say("The runs differ." if has_changed else "The runs agree.")
    return has_changed


def _refuse_overwriting(output: Path) -> None:
    """Refuse to write the table over a file that is not an earlier such table."""
    if not output.is_file() or output.stat().st_size == 0:
        return

    with output.open("rb") as file:
        first_line = file.readline().strip()
    if first_line != b"key\told\tnew\tverdict":
        raise ValueError(f"{output} exists, and is no table of changes. Name another file.")
