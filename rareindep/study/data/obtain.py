"""Download a data set in two steps, so that the rest of a run can learn that it is unavailable."""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rareindep.study import store
from rareindep.study.data.download import DownloadError, fetch, sha256_of
from rareindep.study.data.parse import Reading, read_checked


def attempt(
    sources: Sequence[Mapping[str, Any]],
    reading: Reading,
    options: Mapping[str, Any],
    manual_path: str,
    report: str,
) -> None:
    """Fetch the file to a place beside `report`, and write there whether that worked."""
    error = None
    try:
        if not (ready := _ready(report)).exists():
            check = functools.partial(_check, reading=reading)
            fetch(sources, ready, check=check, manual_path=Path(manual_path), log=print, **options)
    except DownloadError as failure:
        print(error := str(failure))
    store.write_json(report, {"error": error})


def install(report: str, target: str) -> None:
    """Put the fetched file in place, or fail with the reason why there is none."""
    if error := store.read_json(report)["error"]:
        raise DownloadError(error)
    if not _ready(report).exists():
        raise DownloadError(f"{target} is gone. Delete {report} to download it again.")
    # A second name for the same bytes: Snakemake may delete its output, but not the download.
    Path(target).unlink(missing_ok=True)
    Path(target).hardlink_to(_ready(report))


def _ready(report: str) -> Path:
    return Path(report).with_name("fetched")


def _check(path: Path, reading: Reading) -> None:
    if "sha256" not in reading["expect"]:
        read_checked(path, {**reading, "groups": {"all": None}})
    elif (found := sha256_of(path)) != reading["expect"]["sha256"]:
        raise ValueError(f"wrong checksum (sha256 {found})")
