"""Make the reference run from a finished results folder: `make reference` calls this.

It writes what the package ships (workflow/reference/), what a visitor sees (results/README.md and
figure 1), and the page of differences from the paper. None of them holds a row of data.

    python docs/tools/refresh_reference.py results
"""

import html
import json
import shutil
import sys
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import pandas as pd
from latex2mathml.converter import convert_to_element

from rareindep.paper.results import PaperResults
from rareindep.paper.settings import PaperSettings, load_settings
from rareindep.paper.tables import build
from rareindep.study import store
from rareindep.study.changes.causes import causes, telling_settings
from rareindep.study.changes.snapshot import NUMBERS, PROVENANCE
from rareindep.study.frames import read_frame, write_frame
from rareindep.study.report.contents import PlannedTable
from rareindep.study.report.rendering import render
from rareindep.study.report.tabular import Row
from rareindep.study.report.text import convert
from rareindep.study.runs.ledger import Ledger
from rareindep.workflow import REFERENCE, ROOT

FIRST_REPLICATIONS = "first_replications.tsv"
N_FIRST_REPLICATIONS = 2  # The test that runs them again takes some seconds for so many.


def paper_settings(results: Path, has_p53: bool) -> PaperSettings:
    """Give the settings of config.yaml, with or without the p53 data."""
    overrides = {} if has_p53 else {"datasets": {"p53": None}}
    return load_settings(ROOT, overrides | {"results": str(results)})


def setting_differences(provenance: dict[str, Any]) -> list[str]:
    """List how the settings of a run differ from the paper's. It may lack p53."""
    settings = paper_settings(Path("results"), has_p53="p53" in provenance["config"]["datasets"])
    return causes({"config": json.loads(settings.record)}, {"config": provenance["config"]})


def checked_results(folder: Path, provenance: dict[str, Any]) -> PaperResults:
    """Open a folder, if it holds a whole run on real data, at the paper's settings."""
    problems = setting_differences(provenance)
    settings = paper_settings(folder, has_p53="p53" in provenance["config"]["datasets"])
    results = PaperResults(ROOT / "workflow", settings, Ledger(folder).made_with(), {})

    for name in settings.datasets:
        if provenance["inputs"].get(name, {}).get("origin") != "real":
            problems.append(f"{name} has not run on the real file")
    for section in results.contents.sections:
        if not results.has(*section.files):
            problems.append(f"{section.name} is not complete")
    if provenance["mixed_versions"]:
        problems.append("it was made with mixed versions")

    if problems:
        sys.exit(f"{folder} cannot be the reference: {'; '.join(problems)}.")
    return results


def summarise_first_replications(replications: pd.DataFrame) -> dict[str, float]:
    """Reduce the first replications of a batch to three numbers that any change would move."""
    first = replications[replications.replication < N_FIRST_REPLICATIONS]
    return {
        "tests": len(first),
        "mean_absolute_value": first.value.abs().mean(),
        "mean_pvalue": first.pvalue.mean(),
    }


def write_shipped_files(folder: Path, provenance: dict[str, Any]) -> None:
    """Write the numbers, their provenance without any path, and each batch's first replications."""
    store.write_text(REFERENCE / NUMBERS, (folder / NUMBERS).read_text("utf-8"))

    public = {part: value for part, value in provenance.items() if part != "results"}
    public["config"] = telling_settings(provenance["config"])
    store.write_json(REFERENCE / PROVENANCE, public)

    rows = []
    for chunk in sorted((folder / "replications").rglob("0-*.parquet")):
        replications = read_frame(chunk)
        if "replication" in replications:  # The check of sizes has none.
            batch = chunk.parent.relative_to(folder / "replications").as_posix()
            rows.append({"batch": batch} | summarise_first_replications(replications))
    write_frame(pd.DataFrame(rows).drop_duplicates("batch"), REFERENCE / FIRST_REPLICATIONS)


def as_html(text: str) -> str:
    """Write a text and its formulas in plain HTML, since GitHub shows no maths in such a table."""
    return convert(text, html.escape, maths=lambda latex: html_formula(convert_to_element(latex)))


def html_formula(mathml: Element) -> str:
    """Turn MathML into letters with subscripts, superscripts and hats, which is all that we use."""
    parts = [html_formula(child) for child in mathml]
    match mathml.tag:
        case "msub" | "msup":
            tag = mathml.tag.removeprefix("m")
            return f"{parts[0]}<{tag}>{parts[1]}</{tag}>"
        case "msubsup":
            return f"{parts[0]}<sub>{parts[1]}</sub><sup>{parts[2]}</sup>"
        case "mover":
            is_one_letter = len(parts[0]) == 1
            return parts[0] + "\N{COMBINING CIRCUMFLEX ACCENT}" * is_one_letter
        case "mi" if mathml.text == "log":
            return " log "

    # The converter spells most signs as numeric entities, which nobody could read in the source.
    return html.escape(html.unescape(mathml.text or "")) + "".join(parts)


def html_row(row: Row) -> str:
    """Write a table's row as HTML, since Markdown's tables have no cells that span columns."""
    tag = "th" if row.is_heading else "td"
    cells = []
    for cell, _ in row.placed():
        span = f' colspan="{cell.span}"' if cell.span > 1 else ""
        cells.append(f"<{tag}{span}>{as_html(cell.text)}</{tag}>")
    return f"<tr>{''.join(cells)}</tr>"


def shown_table(results: PaperResults, plan: PlannedTable) -> dict[str, Any]:
    """Gather what the visitor's page shows of one of the paper's tables."""
    table = build(plan, [results.path(source) for source in plan.sources])
    return {
        "number": plan.number,
        "caption": as_html(plan.caption),
        "rows": [html_row(row) for row in [*table.head, *table.body]],
        "note": table.note,
    }


def write_visitors_page(results: PaperResults, provenance: dict[str, Any]) -> None:
    """Write results/README.md, with the paper's numbered tables and figure 1."""
    plans = [plan for plan in results.contents.tables.values() if plan.number]
    plans.sort(key=lambda plan: plan.number)

    render(
        ROOT / "workflow/templates/reference_run.md",
        ROOT / "results" / "README.md",
        run=provenance,
        figure_caption=as_html(results.contents.figures["rare_events"].caption),
        tables=[shown_table(results, plan) for plan in plans],
    )
    shutil.copy(results.folder / "figures/rare_events.png", ROOT / "results" / "figure1.png")


def main(folder: Path) -> None:
    provenance = store.read_json(folder / PROVENANCE)
    results = checked_results(folder, provenance)

    write_shipped_files(folder, provenance)
    write_visitors_page(results, provenance)
    shutil.copy(folder / "reproduction.md", ROOT / "docs/1-paper/differences.md")
    shutil.copy(folder / "figures/comparison.png", ROOT / "docs/images/comparison.png")
    shutil.copy(folder / "figures/studies/observations.png", ROOT / "docs/images/observations.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
