"""The results page, with the paper's printed number under each of ours."""

from collections import Counter, defaultdict, deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from rareindep.paper.claims import Claim
from rareindep.paper.comparison import NOT_COMPARED, NOT_RUN, why_not_compared
from rareindep.paper.results import PaperResults
from rareindep.paper.summaries import rate_key
from rareindep.paper.tables import build
from rareindep.study.changes.comparison import RunComparison
from rareindep.study.report.contents import Section
from rareindep.study.report.keys import group_key
from rareindep.study.report.page import page_section, render_page


class Printed(NamedTuple):
    """What the paper has in a cell."""

    text: str
    verdict: str
    reason: str


def results_page(
    results: PaperResults,
    claims: Sequence[Claim],
    changes: RunComparison,
    provenance: Mapping[str, Any],
) -> str:
    """Render index.html. Without `claims`, the results do not concern the paper."""
    cells = None
    verdicts: Counter[str] = Counter()
    printed_by_key: dict[str, deque[Printed]] = {}
    if claims:
        cells = results.comparison
        verdicts = Counter(cells.verdict)
        printed_by_key = _printed_by_key(cells)

    def next_printed(key: str) -> Printed | None:
        # Table 2 prints one design twice, so a key's values are taken in their order.
        waiting = printed_by_key.get(key)
        return waiting.popleft() if waiting else None

    return render_page(
        results,
        [_section(results, section) for section in results.contents.sections],
        changes,
        provenance,
        claims=claims,
        cells=cells,
        verdicts=verdicts,
        next_printed=next_printed,
        claim_verdicts=Counter(claim.verdict for claim in claims),
    )


def _section(results: PaperResults, section: Section) -> dict[str, Any]:
    """Gather what the template shows of a section, and whether the paper prints its numbers."""
    shown = page_section(results, section, build)
    if section.kind == "comparison":
        shown["is_listed"] = results.concern_the_paper

    shown["is_compared"] = section.kind == "simulations" and results.has("summary/simulations.tsv")
    if section.kind == "dataset" and section.name in results.tests:
        run = results.printed_datasets.get(section.name, NOT_RUN)
        shown["is_compared"] = not why_not_compared(run)
    return shown


def _printed_by_key(cells: pd.DataFrame) -> dict[str, deque[Printed]]:
    """File the comparison's printed numbers under the keys that our tables' cells have.

    A key, such as credit/credit_history/dcov/s=3/pvalue, has a queue of numbers, since table 2
    prints one design twice.
    """
    printed_by_key: dict[str, deque[Printed]] = defaultdict(deque)
    for cell in cells.fillna({"reason": ""}).to_dict("records"):
        # A printed number has no place beside a result that is missing or synthetic.
        if cell["verdict"] == NOT_COMPARED and pd.isna(cell["ours"]):
            continue

        key, text = _key_and_text(cell)
        printed_by_key[key].append(Printed(text, cell["verdict"], cell["reason"]))
    return printed_by_key


def _key_and_text(cell: dict[Any, Any]) -> tuple[str, str]:
    """Give the key of one cell of the paper's tables, and its number as the paper prints it.

    `cell` is that cell's row of summary/comparison.tsv. The paper prints its p-values only as upper
    bounds, hence the "<".
    """
    printed = cell["printed"]
    if cell["quantity"] == "rate":
        return rate_key(cell), f"{printed:.3f}"

    test = group_key(cell["dataset"], cell["group"], cell["statistic"], cell["s"])
    if cell["quantity"] == "value":
        return f"{test}/statistic", f"{printed:.2f}"
    if cell["quantity"] == "pvalue":
        return f"{test}/pvalue", f"<{printed:g}"
    return f"{test}/seconds", f"{printed:g}"
