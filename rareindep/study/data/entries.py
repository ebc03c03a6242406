"""A data set's config entry with its shorthands spelt out, and names that are safe in paths."""

import hashlib
import itertools
import re
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import urlsplit

Entry = Mapping[str, Any]

SLUG = r"[A-Za-z0-9][A-Za-z0-9_-]*"


def slug(name: str) -> str:
    """The name itself if it is plain; else its plain letters and a hash that keeps it distinct."""
    if re.fullmatch(SLUG, name) and len(name) <= 60:
        return name
    plain = "_".join(re.findall("[A-Za-z0-9]+", name))[:40] or "x"
    return f"{plain}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def complete_entry(name: str, entry: Entry, resources: str) -> dict[str, Any]:
    """Groups and cleanings are keyed by their slugs, and keep the user's text as `name`."""
    sources = [{"url": entry["url"]}] if "url" in entry else []
    sources += entry.get("sources", [])
    remote = PurePosixPath(urlsplit(sources[0]["url"]).path).name if sources else ""
    fallback = f"{resources}/{slug(name)}/{re.sub(r'[^A-Za-z0-9_.-]', '_', remote) or 'data'}"
    filters = entry.get("filters", [])
    cleanings = entry.get("cleanings") or {"filtered" if filters else "complete": filters}
    groups = entry.get("groups") or {"all": {"title": "All features", "columns": None}}
    defaults = {
        "name": name,
        "title": name,
        "paper": False,
        "file": fallback,
        "control": None,
        "stand_in": None,
        "attribution": "",
        "note": "",
        "expect": {},
        "read": {},
        "standardize": True,
        "statistics": ["dcov", "ipcov"],
        "s": [5],
        "split": 1,
    }
    spelt_out = {
        "sources": sources,
        "label": str(entry["label"]),
        "show": slug(entry.get("show", next(iter(cleanings)))),
        "cleanings": {slug(key): {"name": key, "filters": own} for key, own in cleanings.items()},
        "groups": {slug(key): _group(key, own) for key, own in groups.items()},
    }
    given = {key: value for key, value in entry.items() if key not in ("url", "filters")}
    return defaults | given | spelt_out


def _group(name: str, group: Any) -> dict[str, Any]:
    given = group if isinstance(group, Mapping) else {"columns": group}
    return {"name": name, "title": name, "description": ""} | dict(given)


def reading(entry: Entry) -> dict[str, Any]:
    """The part of an entry that parsing depends on."""
    filters = [rule for own in entry["cleanings"].values() for rule in own["filters"]]
    by_value = [rule for rule in filters if {"one_of", "none_of"} & set(rule)]
    by_limit = [rule for rule in filters if set(rule) - {"column", "one_of", "none_of"}]
    return {
        "label": entry["label"],
        "control": entry["control"],
        "read": entry["read"],
        "expect": {} if entry["stand_in"] else entry["expect"],
        "groups": {key: group["columns"] for key, group in entry["groups"].items()},
        "numbers": sorted({str(rule["column"]) for rule in by_limit}),
        "categories": sorted({str(rule["column"]) for rule in by_value}),
        "synthetic": bool(entry["stand_in"]),
    }


def draws(entry: Entry) -> dict[str, float | None]:
    """RIT and each s, by the name of its file."""
    return {"rit": None} | {f"s{s!r}": s for s in entry["s"]}


def cells(entry: Entry) -> list[tuple[str, str, str, str]]:
    """Every (cleaning, group, statistic, draw), in the order of the summary's rows."""
    return list(
        itertools.product(entry["cleanings"], entry["groups"], entry["statistics"], draws(entry))
    )
