"""Captions as plain text that states the settings, for the tables, the PDF and the report."""

from pathlib import Path

import jinja2
import yaml

from rareindep.study.data.entries import Dataset
from rareindep.study.settings import Settings


class Captions:
    def __init__(self, templates: Path, settings: Settings) -> None:
        self._texts = yaml.safe_load((templates / "captions.yaml").read_text("utf-8"))
        self._environment = jinja2.Environment(undefined=jinja2.StrictUndefined)
        self._environment.filters["grouped"] = lambda number: f"{number:,}"
        self._settings = settings

    def of(self, kind: str, name: str, entry: Dataset | None = None) -> str:
        template = self._environment.from_string(self._texts[kind][name])
        return " ".join(template.render(**self._settings._asdict(), entry=entry).split())
