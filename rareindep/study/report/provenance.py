"""provenance.json: what a set of results was made with."""

import json
import platform
from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_info

from rareindep.study import store
from rareindep.study.changes.snapshot import PROVENANCE
from rareindep.study.hashes import sha256_of
from rareindep.study.report.results import Results
from rareindep.study.versions import results_by_version

# These describe the process that writes the file, and are no reason to write it again.
_ABOUT_THE_WRITER = ("written", "platform", "blas")


def describe_run(
    results: Results, code: Mapping[str, str], left_out: Collection[str]
) -> dict[str, Any]:
    """Gather the software, the machine, the data and the config behind the current results.

    Parameters
    ----------
    code
        A hash for each of the workflow's scripts, and for each of the user's files.
    left_out
        The files that are written with or after this record, and so cannot be part of it.
    """
    config = json.loads(results.settings.record)

    # A copied folder may have lost a file that its ledger still lists.
    made_with = {
        name: versions
        for name, versions in results.current.items()
        if name not in left_out and results.has(name)
    }
    by_version = results_by_version(made_with)
    planned = {name for section in results.contents.sections for name in section.files}

    return {
        "format": 1,
        "written": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {package: " and ".join(used) or None for package, used in by_version.items()},
        "platform": platform.platform(),
        "blas": _numerical_libraries(),
        "seed": config["seed"],
        "inputs": _describe_inputs(results, config["datasets"]),
        "code": dict(code),
        "config": config,
        "results": sorted(planned & made_with.keys()),
        "mixed_versions": {package: used for package, used in by_version.items() if len(used) > 1},
    }


def write_provenance(folder: Path, provenance: Mapping[str, Any]) -> None:
    """Write provenance.json, unless it says the same already, lest a job that reads it rerun."""
    file = folder / PROVENANCE
    with suppress(OSError, ValueError):
        stored = store.read_json(file)
        parts = [part for part in provenance if part not in _ABOUT_THE_WRITER]
        if all(stored.get(part) == provenance[part] for part in parts):
            return

    store.write_json(file, provenance)


def mixture_warning(provenance: Mapping[str, Any]) -> str:
    """Say which packages made the results in more than one version, or give "" if none did."""
    mixed = [f"{name} {provenance['versions'][name]}" for name in provenance["mixed_versions"]]
    if not mixed:
        return ""
    return (
        f"The results were made with mixed versions: {'; '.join(mixed)}. {PROVENANCE} says which "
        "made what. Snakemake's --forceall makes them all again."
    )


def _describe_inputs(results: Results, entries: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    """Describe the file of each data set that has been read, or say that it is unavailable."""
    inputs = {}
    for name, entry in entries.items():
        # A data set that is only screened is never parsed whole.
        record_files = [f"data/{name}/record.json", f"screens/{name}.json"]
        present = [file for file in record_files if results.has(file)]

        if present:
            inputs[name] = _describe_input(results.path(present[0]), entry)
        elif name in results.unavailable:
            inputs[name] = {"origin": "unavailable"}
    return inputs


def _describe_input(record_file: str, entry: Mapping[str, Any]) -> dict[str, str]:
    """Give a raw file's origin and checksum, and the checksums of the files that go with it."""
    record = store.read_json(record_file)
    description = {"origin": record["origin"], "sha256": record["sha256"]}

    if entry.get("samples"):
        description["samples_sha256"] = sha256_of(Path(entry["samples"]).expanduser())

    screen = entry.get("screen") or {}
    if "groups" in screen:
        description["groups_sha256"] = sha256_of(Path(screen["groups"]).expanduser())
    return description


def _numerical_libraries() -> list[str]:
    """Name the loaded BLAS and OpenMP libraries, on which a result's last digits may depend."""
    return [
        f"{library['internal_api']} {library['version']} {library.get('architecture', '')}"
        for library in threadpool_info()
    ]
