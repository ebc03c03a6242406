"""What the end of every run writes and says: the numbers, what moved, the page and the claims."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd

from rareindep.base.spreadsheet_text import tsv_text
from rareindep.messages import counted
from rareindep.paper.claims import Claim, all_claims
from rareindep.paper.comparison import AGREES, DIFFERS, KNOWN, NOT_COMPARED
from rareindep.paper.numbers import all_numbers
from rareindep.paper.page import results_page
from rareindep.paper.results import PaperResults
from rareindep.paper.settings import PaperSettings
from rareindep.study.changes.comparison import CHANGES
from rareindep.study.changes.history import History
from rareindep.study.changes.snapshot import NUMBERS, PROVENANCE, Snapshot, parse_numbers
from rareindep.study.report.contents import NUMBERS_TEX, PAGE
from rareindep.study.report.overview import (
    Overview,
    change_lines,
    number_files,
    summary_lines,
    synthetic_datasets,
    write_changed,
)
from rareindep.study.report.provenance import describe_run, mixture_warning, write_provenance
from rareindep.study.runs.fingerprint import script_hashes
from rareindep.study.versions import Versions

CLAIMS = "summary/claims.tsv"

_FILES = (NUMBERS_TEX, NUMBERS, PAGE, CLAIMS, CHANGES, PROVENANCE)
_MADE_FROM_THOSE = ("results.pdf", "reproduction.md")


def refresh_overview(
    workflow: Path,
    settings: PaperSettings,
    current: Mapping[str, Versions],
    unavailable: Mapping[str, str],
    is_ending: bool,
) -> list[str]:
    """Write the files that cover all `current` results, and say what the folder holds.

    `current` has the result files that are up to date, and `unavailable` the error of each failed
    download. Only a run that `is_ending` enters its numbers in the folder's history. The lines that
    are returned end the run's output.
    """
    results = PaperResults(workflow, settings, current, unavailable)
    claims = all_claims(results) if results.concern_the_paper else []

    # 1. The numbers, and what they were made with.
    texts = number_files(results, all_numbers(results))
    code = script_hashes(workflow / "scripts") | settings.user_files
    provenance = describe_run(results, code, left_out=_FILES + _MADE_FROM_THOSE)

    # 2. Which of them have moved since they were last made.
    present = Snapshot(parse_numbers(texts[NUMBERS]), provenance)
    history = History(results.folder)
    changes = history.compare(present)
    is_news = not history.is_latest(present)

    # 3. The files.
    texts[CHANGES] = tsv_text(changes.table, numbers=["old", "new"])
    texts[PAGE] = results_page(results, claims, changes, provenance)
    if claims:
        texts[CLAIMS] = tsv_text(pd.DataFrame(claims, columns=Claim._fields))
    else:
        # An earlier run's claims would speak of results that are no longer current.
        (results.folder / CLAIMS).unlink(missing_ok=True)

    write_changed(results.folder, texts)
    write_provenance(results.folder, provenance)
    if is_ending:
        history.record(present)

    # 4. The summary.
    lines = list(summary_lines(results))
    if claims:
        lines += _verdict_lines(results, claims)
    lines += change_lines(results.folder, changes, is_news)
    if provenance["mixed_versions"]:
        lines.append(mixture_warning(provenance))
    return lines


OVERVIEW = Overview(
    files=_FILES,
    accounts=(
        "reproduction.md",
        "summary/comparison.tsv",
        "figures/comparison.pdf",
        "figures/comparison.png",
    ),
    refresh=refresh_overview,
)


def _verdict_lines(results: PaperResults, claims: Sequence[Claim]) -> Iterator[str]:
    """Say how many of the numbers in the paper's tables and in its prose agree with ours."""
    cells = results.comparison
    yield f"Numbers printed in the paper's tables: {_count_verdicts(cells)}"
    yield f"Numbers printed in its prose: {_count_verdicts(pd.DataFrame(claims))}"

    has_judged_cells = cells.verdict.isin([AGREES, DIFFERS]).any()
    if synthetic_datasets(results) and not has_judged_cells:
        yield "That is to be expected of a short run on synthetic data, such as the demo."
    elif DIFFERS in {*cells.verdict, *(claim.verdict for claim in claims)}:
        yield "The page marks which differ. `rareindep diff` compares with our own run instead."


def _count_verdicts(table: pd.DataFrame) -> str:
    """Put a table's verdicts into words, with the reasons why some rows were not compared."""
    counts = Counter(table.verdict)
    n_judged = len(table) - counts[NOT_COMPARED]

    if n_judged:
        text = f"{counts[AGREES]} of the {n_judged} judged agree"
    else:
        text = "none could be judged"
    if counts[DIFFERS]:
        verb = "differs" if counts[DIFFERS] == 1 else "differ"
        text += f", {counts[DIFFERS]} {verb}"
    if counts[KNOWN]:
        text += f", {counted(counts[KNOWN], KNOWN)}"

    reason_counts = table.reason[table.verdict == NOT_COMPARED].value_counts()
    reasons = [f"{n} {reason[0].lower()}{reason[1:]}" for reason, n in reason_counts.items()]
    if reasons:
        text += f". Not compared: {'; '.join(reasons)}"
    return f"{text}."
