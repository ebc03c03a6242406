"""A data set's settings, with its shorthands spelt out and names that are safe in paths.

A name that is safe in paths is called a *slug*. A *cleaning* is one choice of rows, and a *group*
is a set of columns that are tested together. A *screen* tests many columns or groups, one by one.
"""

import hashlib
import itertools
import json
import re
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any, Literal, NamedTuple
from urllib.parse import urlsplit

from rareindep.data.roles import Roles
from rareindep.io.table import ReadOptions
from rareindep.study.config.filters import Choice, Limit, category
from rareindep.study.config.named_tests import NamedTest, named_tests
from rareindep.study.config.reading import Columns, Expected, Reading, Span
from rareindep.study.config.schema import naming
from rareindep.study.config.sources import Address
from rareindep.study.config.typed import typed

SLUG = r"[A-Za-z0-9][A-Za-z0-9_-]*"
MOST_GROUPS_DRAWN = 4  # in the figure of the drivers, which must fit on a page
# These keys stand directly under a data set, and become options for reading its file.
_SAMPLE_KEYS = ("samples", "id")

# These lengths are a choice: a path holds several slugs, and must stay within the system's limit.
_LONGEST_PLAIN_NAME = 60
_LETTERS_KEPT = 40
_HASH_DIGITS = 6


class StandIn(NamedTuple):
    """The size of a synthetic file that is made in place of the real one, and in its `format`."""

    format: str
    rows: int
    cases: int


class Group(NamedTuple):
    """Features that are tested together."""

    name: str
    title: str
    description: str
    columns: Columns


class Cleaning(NamedTuple):
    """One choice of rows: the complete ones that pass all `filters`. See datasets/clean.py."""

    name: str
    filters: list[Limit | Choice]


class Screening(NamedTuple):
    """The config's `screen`. The schema describes the fields."""

    columns: Columns = None
    statistic: str = "kendall"
    s: float | None = None
    each: str | None = None
    method: str = "auto"
    alternative: str | None = None
    check: bool = False
    blocks: int = 1
    adjust: str = "bh"
    alpha: float = 0.05
    top: int = 20
    odds_ratio: bool = False
    groups: str | None = None
    min_group_size: int | None = None


class ScreenJob(NamedTuple):
    """All that a block of a screen depends on, beside the file and the seed."""

    reading: Reading
    filters: list[Limit | Choice]
    standardize: bool | Literal["rank"]
    screen: Screening


class Dataset(NamedTuple):
    """One entry of the config's `datasets`. The schema describes the fields.

    Groups and cleanings are keyed by their slugs, and keep the user's text as `name`.
    """

    name: str
    title: str
    paper: bool
    file: str
    sources: list[Address]
    stand_in: StandIn | None
    expect: Expected
    read: ReadOptions
    label: str | None
    control: str | None
    groups: dict[str, Group]
    cleanings: dict[str, Cleaning]
    show: str
    standardize: bool | Literal["rank"]
    statistics: dict[str, NamedTest]
    s: list[float]
    split: int
    attribution: str
    note: str
    categories: bool
    skip_absent: bool
    like: str | None  # the data set whose file it shares
    strata: list[str]
    covariates: list[str]
    screen: Screening | None
    subjects: list[str]
    counts: list[str]
    covariate_model: str
    explain: bool
    method: str
    draws: int

    @property
    def roles(self) -> Roles:
        """The columns that are no features: the label, strata, covariates, subjects and counts."""
        return Roles(**{name: getattr(self, name) for name in Roles._fields})

    @property
    def allowances(self) -> str:
        """The sentences on the design that a figure's title must have, each after a space.

        An example is " Adjusted for age." It is empty without strata, covariates or subjects.
        """
        adjusted_for = ", ".join([*self.strata, *self.covariates])
        subjects = ", ".join(self.subjects)

        sentences = ""
        if adjusted_for:
            sentences += f" Adjusted for {adjusted_for}."
        if subjects:
            sentences += f" Rows with the same {subjects} are one subject."
        return sentences

    @property
    def explained_test(self) -> tuple[str, float | None] | None:
        """The statistic and the s whose drivers are found, if `explain` is set and there is one.

        Drivers are the features and cases that contribute most to a statistic. The test is the
        first of dcov and ipcov in `statistics`, by BIT at the largest s, or by RIT if `s` is empty.
        """
        built_in = [name for name in self.statistics if name in ("dcov", "ipcov")]
        if not self.explain or not built_in or self.subjects:
            return None
        return built_in[0], max(self.s, default=None)

    @property
    def is_described(self) -> bool:
        """Whether it gets a table that describes its groups of features."""
        has_text = any(group.description for group in self.groups.values())
        return has_text and bool(self.statistics) and not self.like

    @property
    def compares_cleanings(self) -> bool:
        """Whether it gets a table of its cleanings side by side."""
        return len(self.cleanings) > 1 and bool(self.statistics)

    @property
    def is_adjusted(self) -> bool:
        """Whether it has strata, covariates, subjects or counts, so that its rows are not alike."""
        return bool(self.strata or self.covariates or self.subjects or self.counts)

    @property
    def is_printed(self) -> bool:
        """Whether the paper prints a table of this data set's tests, to compare ours with."""
        return self.paper and bool(self.statistics) and not self.like

    @property
    def members(self) -> tuple[str, ...]:
        """The names that lead through nested zips to the raw file, from the outermost zip in.

        For ["inner.zip", "data.csv"], the download holds inner.zip, which holds data.csv. Only a
        stand-in uses this, to be packed and unpacked as the real file is. One packing is enough for
        that, so it takes the first source's. A real download uses each source's own list.
        """
        return self.sources[0].members if self.sources else ()

    def reading(self) -> Reading:
        """Pick out the settings that parsing needs, so that no other change makes it run again."""
        filters = [rule for cleaning in self.cleanings.values() for rule in cleaning.filters]
        # `expect` describes the real file, so a synthetic stand-in is not checked against it.
        return Reading(
            roles=self.roles,
            control=self.control,
            options=self.read,
            expect=Expected() if self.stand_in else self.expect,
            groups={key: group.columns for key, group in self.groups.items()},
            numbers=sorted({rule.column for rule in filters if isinstance(rule, Limit)}),
            texts=sorted({rule.column for rule in filters if isinstance(rule, Choice)}),
            synthetic=bool(self.stand_in),
            categories=self.categories,
            skip_absent=self.skip_absent,
        )

    def screen_job(self) -> ScreenJob:
        """Pick out the settings that a block of the screen needs."""
        assert self.screen is not None

        # A block reads each filter's column on its own, so `numbers` and `texts` are not needed.
        screened_columns = {"screen": self.screen.columns}
        reading = self.reading()._replace(groups=screened_columns, numbers=[], texts=[])

        # These three act after the blocks are joined, so a change to them must rerun no block.
        screen = self.screen._replace(adjust="none", alpha=0, top=0)

        return ScreenJob(reading, self.cleanings[self.show].filters, self.standardize, screen)

    def shown(self) -> "Dataset":
        """Copy the settings with `file`, `sources`, `screen` and `explain` emptied.

        A job reruns when its parameters change. Those that make the summary, table and figure are
        given this copy, so that moving the file or changing the screen does not rerun them.
        """
        return self._replace(file="", sources=[], screen=None, explain=False)

    def s_by_draw(self) -> dict[str, float | None]:
        """Map the name of each test's file to BIT's s, or to None for RIT.

        A *draw* is a choice of controls: RIT takes all, and BIT samples about s for each case. With
        s = [5], this gives {"rit": None, "s5": 5}.
        """
        return {"rit": None} | {f"s{s!r}": s for s in self.s}

    def cells(self) -> list[tuple[str, str, str, str]]:
        """List every (cleaning, group, statistic, draw), in the order of the summary's rows."""
        draws = self.s_by_draw()
        return list(itertools.product(self.cleanings, self.groups, self.statistics, draws))


def s_of_draw(draw: str) -> float | None:
    """Read BIT's s from the name of a test's file: "s5" gives 5, and "rit" gives None.

    That works also if the config has since dropped that s.
    """
    # JSON keeps 5 a whole number, so that it is printed as the config had it.
    return None if draw == "rit" else json.loads(draw.removeprefix("s"))


def slug(name: str) -> str:
    """Make a name safe in paths. A plain one stays, and any other gets a hash to stay distinct."""
    if re.fullmatch(SLUG, name) and len(name) <= _LONGEST_PLAIN_NAME:
        return name

    words = re.findall("[A-Za-z0-9]+", name)
    letters = "_".join(words)[:_LETTERS_KEPT] or "x"
    digest = hashlib.sha256(name.encode()).hexdigest()[:_HASH_DIGITS]
    return f"{letters}-{digest}"


def complete_entry(name: str, entry: Mapping[str, Any], resources: str) -> dict[str, Any]:
    """Add a data set's defaults and spell out its shorthands, as provenance.json shows it."""
    # `url` is short for a first source.
    sources = [{"url": entry["url"]}] if "url" in entry else []
    sources += entry.get("sources", [])

    # `filters` is short for a single cleaning.
    filters = entry.get("filters", [])
    cleanings = entry.get("cleanings") or {"filtered" if filters else "complete": filters}
    shown_cleaning = entry.get("show", next(iter(cleanings)))

    groups = entry.get("groups") or {"all": {"title": "All features", "columns": None}}
    screen = _complete_screen(entry.get("screen", False))
    is_only_screened = screen is not None and "groups" not in entry

    defaults = {
        "name": name,
        "title": name,
        "paper": False,
        "file": _default_file(name, sources, resources),
        "control": None,
        "stand_in": None,
        "attribution": "",
        "note": "",
        "expect": {},
        "read": {},
        "standardize": True,
        "statistics": [] if is_only_screened else ["dcov", "ipcov"],
        "s": [5],
        "split": 1,
        "categories": False,
        "skip_absent": False,
        "covariate_model": "smooth",
        "explain": False,
        "method": "auto",
        "draws": 1,
    }
    spelt_out = {
        "sources": sources,
        "like": slug(entry["like"]) if "like" in entry else None,
        "strata": _column_names(entry.get("strata", [])),
        "covariates": _column_names(entry.get("covariates", [])),
        "subjects": _column_names(entry.get("subjects", [])),
        "counts": _column_names(entry.get("counts", [])),
        "label": str(entry["label"]) if "label" in entry else None,
        "show": slug(shown_cleaning),
        "cleanings": {
            slug(key): {"name": key, "filters": rules} for key, rules in cleanings.items()
        },
        "groups": {slug(key): _complete_group(key, group) for key, group in groups.items()},
        "screen": screen,
    }
    written = {key: value for key, value in entry.items() if key not in ("url", "filters")}
    return defaults | written | spelt_out


def _default_file(name: str, sources: list[dict[str, Any]], resources: str) -> str:
    """Say where a user may put the file by hand, under the name that its first source gives it."""
    url_path = urlsplit(sources[0]["url"]).path if sources else ""
    file_name = re.sub(r"[^A-Za-z0-9_.-]", "_", PurePosixPath(url_path).name)
    return f"{resources}/{slug(name)}/{file_name or 'data'}"


def _complete_screen(screen: bool | dict[str, Any]) -> dict[str, Any] | None:
    """Spell out `screen: true` as no options, and `screen: false` as None."""
    if isinstance(screen, bool):
        return {} if screen else None

    # The usual default, kendall, cannot test a group of several columns.
    if screen and "groups" in screen:
        return {"statistic": "dcov"} | screen
    return screen


def _column_names(names: Any) -> list[str]:
    """Turn one name or several into a list of texts, since YAML reads some names as numbers."""
    if not isinstance(names, list):
        names = [names]
    return [str(name) for name in names]


def _complete_group(name: str, group: Any) -> dict[str, Any]:
    """Give a group its name, title and description. It may be written as its columns alone."""
    written = group if isinstance(group, Mapping) else {"columns": group}
    return {"name": name, "title": name, "description": ""} | dict(written)


def typed_entry(entry: Mapping[str, Any]) -> Dataset:
    """Turn what `complete_entry` gave into a `Dataset`, and load the user's code."""
    fields = {key: value for key, value in entry.items() if key not in _SAMPLE_KEYS}

    fields["groups"] = {
        key: Group(
            name=group["name"],
            title=group["title"],
            description=group["description"],
            columns=_typed_columns(group["columns"]),
        )
        for key, group in entry["groups"].items()
    }
    fields["cleanings"] = {
        key: Cleaning(cleaning["name"], _typed_filters(cleaning["filters"]))
        for key, cleaning in entry["cleanings"].items()
    }

    with naming(f"datasets.{entry['name']}.statistics"):
        fields["statistics"] = named_tests(entry["statistics"])

    fields["read"] = _read_options(entry)
    if entry["control"] is not None:
        fields["control"] = category(entry["control"])
    if entry["screen"] is not None:
        columns = _typed_columns(entry["screen"].get("columns"))
        fields["screen"] = Screening(**entry["screen"])._replace(columns=columns)

    return typed(Dataset, fields)


def _read_options(entry: Mapping[str, Any]) -> dict[str, Any]:
    """Gather the options for reading a data set's file, with names as text."""
    options = dict(entry["read"])
    for key, value in entry["read"].items():
        if isinstance(value, list):
            options[key] = [str(item) for item in value]

    for key in _SAMPLE_KEYS:
        if key in entry:
            options[key] = str(entry[key])
    return options


def _typed_columns(columns: Any) -> Columns:
    """Read the config's `columns`: a list of names, a range `from` and `to`, or None for all."""
    if columns is None:
        return None
    if isinstance(columns, Mapping):
        return Span(str(columns["from"]), str(columns["to"]))
    return [str(name) for name in columns]


def _typed_filters(rules: list[Mapping[str, Any]]) -> list[Limit | Choice]:
    """Make a filter of each condition. One rule of the config may put several on its column.

    So {column: age, at_least: 18, below: 65} gives two limits.
    """
    filters: list[Limit | Choice] = []
    for rule in rules:
        for kind, value in rule.items():
            if kind == "column":
                continue

            column = str(rule["column"])
            if isinstance(value, list):
                filters.append(Choice(column, kind, [category(item) for item in value]))
            else:
                filters.append(Limit(column, kind, value))
    return filters
