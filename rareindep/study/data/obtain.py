"""Download a data set in two steps, so that the rest of a run can learn that it is unavailable."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rareindep.study import store
from rareindep.study.data.download import DownloadError, fetch, sha256_of
from rareindep.study.data.parse import Reading, read_checked


def attempt(request: Mapping[str, Any], report: str) -> None:
    """Fetch the file to a place beside `report`, and write there whether that worked."""
    error = None
    try:
        _fetch(request, _ready(report))
    except DownloadError as failure:
        print(error := str(failure))
    store.write_json(report, {"error": error})


def install(request: Mapping[str, Any], report: str, target: str) -> None:
    """Put the fetched file in place, or fail with the reason why there is none."""
    if error := store.read_json(report)["error"]:
        raise DownloadError(error)
    if not _ready(report).exists():  # installed before, and deleted since
        _fetch(request, _ready(report))
    _ready(report).replace(target)


def _fetch(request: Mapping[str, Any], target: Path) -> None:
    check, own_file = functools.partial(_check, reading=request["reading"]), Path(request["file"])
    fetch(
        request["sources"],
        target,
        check=check,
        manual_path=own_file,
        log=print,
        **request["options"],
    )


def _ready(report: str) -> Path:
    return Path(report).with_name("fetched")


def _check(path: Path, reading: Reading) -> None:
    if "sha256" not in reading["expect"]:
        read_checked(path, {**reading, "groups": {"all": None}})
    elif (found := sha256_of(path)) != reading["expect"]["sha256"]:
        raise ValueError(f"wrong checksum (sha256 {found})")
