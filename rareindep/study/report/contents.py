"""Which tables and figures a config has, in reading order, each with its caption and sources.

The rules, the PDF and the results page all follow this list. Paths are under the results folder.
"""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from rareindep.study.config.entries import MOST_GROUPS_DRAWN, Dataset
from rareindep.study.config.schema import read_yaml
from rareindep.study.config.settings import Settings, TableOptions
from rareindep.study.config.studies import Study
from rareindep.study.report.text import Marked, literal

NUMBERS_TEX = "numbers.tex"
PAGE = "index.html"

# The functions are named and not imported, so that planning a run loads no plotting library.
_DATASET_TABLE = "study/report/tables.py:dataset_table"
_FEATURES_TABLE = "study/report/tables.py:features_table"
_CLEANINGS_TABLE = "study/report/tables.py:cleanings_table"
_STUDY_TABLE = "study/report/tables.py:study_table"
_POWER_CURVES = "study/report/figures/studies.py:power_curves"


class PlannedTable(NamedTuple):
    """All that is known of a table before its numbers exist.

    Attributes
    ----------
    name
        Its path under tables/, without the suffix.
    function
        The function that lays it out, as file:name. It takes this plan and the `sources`.
    caption
        Its default caption.
    subject
        The settings that it describes, such as a `Dataset` or a `Study`.
    sources
        The files that it is made from.
    options
        What the config's `tables` asks for it.
    number
        Its number in the paper, if it has one.
    labels
        Its LaTeX labels.
    """

    name: str
    function: str
    caption: Marked
    subject: Any
    sources: list[str]
    options: TableOptions
    number: int | None
    labels: list[str]

    @property
    def files(self) -> list[str]:
        """The table as a float, and as a bare tabular."""
        return [f"tables/{self.name}.tex", f"tables/bare/{self.name}.tex"]


class PlannedFigure(NamedTuple):
    """All that is known of a figure before it is drawn.

    Attributes
    ----------
    name
        Its path under figures/, without the suffix.
    caption, sources, number
        As for a `PlannedTable`.
    subject
        The settings that a figure of simulations is drawn with.
    function
        The function that draws it, as file:name. A data set's figure has a rule of its own instead.
    """

    name: str
    caption: Marked
    sources: list[str]
    subject: Any
    number: int | None = None
    function: str | None = None

    @property
    def files(self) -> list[str]:
        """The figure for a manuscript, and for the results page."""
        return [f"figures/{self.name}.pdf", f"figures/{self.name}.png"]


class Section(NamedTuple):
    """The tables and figures that one target makes, and that stand together on the results page.

    `kind` is dataset or studies, or a kind that a subclass of `Contents` adds. `is_wanted` says
    whether the default target makes the section, and `datasets` are those that it needs.
    """

    kind: str
    name: str
    title: str
    items: list[PlannedTable | PlannedFigure]
    is_wanted: bool
    datasets: tuple[str, ...] = ()

    @property
    def files(self) -> list[str]:
        """The files that its target makes, each listed once."""
        paths = []
        for item in self.items:
            paths += item.sources + item.files

        # The files under data/ only record how a raw file was read, and are made on the way.
        results = [path for path in paths if not path.startswith("data/")]
        return list(dict.fromkeys(results))


class Contents:
    """The sections of the config's data sets and studies, with their tables and figures."""

    def __init__(self, templates: Path, settings: Settings) -> None:
        self._settings = settings
        self._captions = read_yaml(templates / "captions.yaml")
        self.sections = list(self._sections())

        items = [item for section in self.sections for item in section.items]
        self.tables = {item.name: item for item in items if isinstance(item, PlannedTable)}
        self.figures = {item.name: item for item in items if isinstance(item, PlannedFigure)}

    def _sections(self) -> Iterator[Section]:
        """Yield a section for each data set, and then one for each study."""
        settings = self._settings

        for name, entry in settings.datasets.items():
            items = list(self._dataset_items(name, entry))
            is_wanted = name in settings.wanted
            yield Section("dataset", name, entry.title, items, is_wanted, datasets=(name,))

        for name, study in settings.studies.items():
            path = f"studies/{name}"
            items = list(self._study_items(path, study))
            is_wanted = name in settings.wanted_studies
            yield Section("studies", path, study.title, items, is_wanted, study.datasets)

    def _dataset_items(self, name: str, entry: Dataset) -> Iterator[PlannedTable | PlannedFigure]:
        """Plan the tables and figures of a data set's tests, of their drivers and of its screen.

        The drivers are the features and cases that add most to a statistic. A screen tests many
        features, or groups of them, one at a time.
        """
        summary = f"summary/{name}.tsv"
        record = f"data/{name}/record.json"

        if entry.statistics:
            # A table is made anew when its subject changes, so that holds only what bears on it.
            subject = entry.shown()
            yield self._table(
                name, _DATASET_TABLE, "dataset", subject, summary, record, entry=entry
            )
            if entry.compares_cleanings:
                yield self._table(
                    f"{name}_cleanings",
                    _CLEANINGS_TABLE,
                    "cleanings",
                    subject,
                    summary,
                    entry=entry,
                )
            if entry.is_described:
                yield self._table(
                    f"{name}_features", _FEATURES_TABLE, "features", subject, entry=entry
                )
            yield self._figure(name, "dataset", summary, entry=entry)

        if entry.explained_test:
            caption = self.caption("figures", "drivers", entry=entry, most_groups=MOST_GROUPS_DRAWN)
            sources = [f"summary/drivers/{name}.tsv", f"summary/drivers/cases/{name}.tsv"]
            yield PlannedFigure(f"drivers/{name}", caption, sources, subject=None)

        if entry.screen:
            yield self._figure(f"screens/{name}", "screen", f"screens/{name}.tsv", entry=entry)

    def _study_items(self, path: str, study: Study) -> Iterator[PlannedTable | PlannedFigure]:
        """Plan the table and the figure of a study's rejection rates."""
        summary = f"summary/{path}.tsv"
        yield self._table(path, _STUDY_TABLE, "study", study, summary, study=study)

        figure = self._figure(path, "study", summary, subject=study, study=study)
        yield figure._replace(function=_POWER_CURVES)

    def _table(
        self, name: str, function: str, caption: str, subject: Any, *sources: str, **values: Any
    ) -> PlannedTable:
        """Plan a table. `caption` names its text in captions.yaml, and the `values` fill that."""
        options = self._settings.tables.get(name, TableOptions())

        labels = [f"tab:{name}"]
        if options.label and options.label not in labels:
            labels.append(options.label)

        return PlannedTable(
            name=name,
            function=function,
            caption=self.caption("tables", caption, **values),
            subject=subject,
            sources=list(sources),
            options=options,
            number=None,
            labels=labels,
        )

    def _figure(
        self, name: str, caption: str, source: str, subject: Any = None, **values: Any
    ) -> PlannedFigure:
        """Plan a figure. `caption` names its text in captions.yaml, and the `values` fill that."""
        return PlannedFigure(name, self.caption("figures", caption, **values), [source], subject)

    def caption(self, kind: str, name: str, **values: Any) -> Marked:
        """Fill a caption of captions.yaml with the settings and the values, and make it one line.

        `kind` is tables or figures.
        """
        template = _caption_template(self._captions[kind][name])
        text = template.render(**vars(self._settings), **values)
        return Marked(" ".join(text.split()))


@functools.cache
def _caption_template(caption: str) -> jinja2.Template:
    """Compile a caption, such that no value that is filled in can be read as maths."""
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, finalize=literal)
    environment.filters["grouped"] = "{:,}".format
    return environment.from_string(caption)
