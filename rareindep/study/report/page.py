"""index.html: the results on one page that needs no other file, server or network.

The layout is in workflow/templates/index.html. This file gathers what that template shows.
"""

import base64
import functools
import html
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
from latex2mathml.converter import convert as to_mathml
from markupsafe import Markup

from rareindep.pvalues.multiplicity import adjust_pvalues
from rareindep.reporting.screen_text import tested_rows
from rareindep.study.changes.comparison import RunComparison, shown_values
from rareindep.study.changes.verdicts import Verdict
from rareindep.study.config.entries import Dataset, Screening
from rareindep.study.report.contents import PlannedFigure, PlannedTable, Section
from rareindep.study.report.provenance import mixture_warning
from rareindep.study.report.results import Results, StoredScreen, Tests
from rareindep.study.report.tabular import Tabular
from rareindep.study.report.text import convert, value_text

# A function that lays out a table from its plan and the paths of its sources.
BuildTable = Callable[[PlannedTable, Sequence[str]], Tabular]

_MOST_MOVED_NUMBERS = 15  # A choice. changes.tsv has them all.


def render_page(
    results: Results,
    sections: Sequence[dict[str, Any]],
    changes: RunComparison,
    provenance: Mapping[str, Any],
    **values: Any,
) -> str:
    """Fill the page with those sections that are to be listed. `values` go to its template."""
    versions = provenance["versions"]
    return page_template(results.workflow).render(
        settings=results.settings,
        sections=[section for section in sections if section["is_listed"]],
        changes=_change_fields(changes) if changes.n_compared else None,
        versions=[f"{package} {version}" for package, version in versions.items() if version],
        mixture=mixture_warning(provenance),
        **values,
    )


def _change_fields(changes: RunComparison) -> dict[str, Any]:
    """Gather what the page says of the numbers that moved since they were last made."""
    rows = []
    for change in changes.moved[:_MOST_MOVED_NUMBERS]:
        old, new = shown_values(change)
        size = changes.shown_size(change)
        rows.append(
            {"key": change.key, "old": old, "new": new, "verdict": change.verdict, "size": size}
        )

    return {
        "counts": changes.counts,
        "n_moved": len(changes.moved),
        "changed_parts": changes.parts(Verdict.CHANGED),
        "changed_keys": {
            change.key: shown_values(change)[0] for change in changes.with_verdict(Verdict.CHANGED)
        },
        "causes": changes.shown_causes,
        "rows": rows,
    }


def page_section(results: Results, section: Section, build: BuildTable) -> dict[str, Any]:
    """Gather what the template shows of a section, and which of its files are not made yet.

    The section is listed on the page if the default target makes it, or if it has anything to show.
    """
    shown = []
    lacking = []
    for item in section.items:
        if not results.has(*item.files):
            lacking.append(item.files[0])
        elif results.has(*item.sources):
            shown.append(_item_fields(results, item, build))

    fields: dict[str, Any] = section._asdict() | {
        "shown": shown,
        "lacking": lacking,
        "is_listed": section.is_wanted or bool(shown),
        "entry": None,
        "study": None,
    }
    if section.kind == "studies":
        fields["study"] = section.items[0].subject
    if section.kind == "dataset":
        fields |= _dataset_fields(results, section.name)
    return fields


def _item_fields(
    results: Results, item: PlannedTable | PlannedFigure, build: BuildTable
) -> dict[str, Any]:
    """Add to an item's plan the table's rows, or the figure's PNG as text for the page to hold."""
    fields = item._asdict() | {"files": item.files}

    if isinstance(item, PlannedTable):
        sources = [results.path(source) for source in item.sources]
        return fields | {"table": build(item, sources)}

    _, png_file = item.files
    picture = (results.folder / png_file).read_bytes()
    return fields | {"table": None, "picture": base64.b64encode(picture).decode()}


def _dataset_fields(results: Results, name: str) -> dict[str, Any]:
    """Gather a data set's file and checksum, the notes on its tests, and its screen."""
    entry = results.settings.datasets[name]
    fields: dict[str, Any] = {
        "entry": entry,
        "unavailable": results.unavailable.get(name),
        "file": Path(entry.file).name,
        "sha256": None,
        "notes": [],
        "screen": None,
    }

    if name in results.tests:
        tests = results.tests[name]
        fields["sha256"] = tests.record.sha256
        fields["notes"] = _test_notes(entry, tests)

    if entry.screen and name in results.screens:
        screen = results.screens[name]
        fields["sha256"] = screen.record["sha256"]
        fields["screen"] = _screen_fields(entry.screen, screen)
    return fields


def _test_notes(entry: Dataset, tests: Tests) -> list[tuple[str, str]]:
    """List each note on the shown cleaning's tests once, after the groups that it concerns.

    A cleaning is a rule for which rows to drop, and `entry.show` names the one in the table. Each
    pair is (the feature groups' titles, the note).
    """
    shown = tests.summary[tests.summary.cleaning == entry.show]

    notes = []
    for note, rows in shown.dropna(subset="note").groupby("note", sort=False):
        titles = [entry.groups[group].title for group in rows.group.unique()]
        notes.append((", ".join(titles), str(note)))
    return notes


def _screen_fields(screening: Screening, screen: StoredScreen) -> dict[str, Any]:
    """Gather a screen's strongest rows, its counts of tests and of rejections, and its notes."""
    # The table has the adjusted p-values only as floats, in which the smallest are 0.
    log_pvalues = screen.table.log_pvalue.to_numpy()
    log_adjusted = adjust_pvalues(log_pvalues, screening.adjust, are_logs=True)
    tested = tested_rows(screen.table, log_adjusted, screening.alpha)

    return {
        "asked": screening,
        "rows": tested.head(screening.top).to_dict("records"),
        "tests": len(tested),
        "found": int(tested.is_found.sum()),
        "notes": screen.record["notes"],
    }


@functools.cache
def page_template(workflow: Path) -> jinja2.Template:
    """Compile the page's template, which escapes every text that is filled in."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(workflow / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["words"] = _as_html
    environment.filters["value"] = value_text
    environment.filters["grouped"] = "{:,}".format
    return environment.get_template("index.html")


def _as_html(text: str) -> Markup:
    """Escape a text's words, and turn its formulas into MathML, which needs no script."""
    return Markup(convert(text, words=html.escape, maths=_as_mathml))


@functools.cache
def _as_mathml(formula: str) -> str:
    """Translate a LaTeX formula to MathML, without the namespace that HTML does not need."""
    return to_mathml(formula).replace(' xmlns="http://www.w3.org/1998/Math/MathML"', "")
