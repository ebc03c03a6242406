"""The versions of Python and of the libraries that made a result.

A job may run in another environment than the run that started it, and a folder may outlive an
upgrade. So each job states its own versions as the last line of its log, from which the run copies
them into the ledger.
"""

import json
import platform
import sys
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

# From a package's name to its version.
Versions = dict[str, str]

PACKAGES = (
    "rareindep",
    "python",
    "numpy",
    "scipy",
    "numba",
    "llvmlite",
    "pandas",
    "pyarrow",
    "matplotlib",
    "snakemake",
)
_LINE_START = "Made with "


def loaded_versions() -> Versions:
    """Give the version of each of the `PACKAGES` that this process has loaded."""
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        version = getattr(sys.modules.get(package), "__version__", None)
        if version:
            versions[package] = version
    return versions


def log_line() -> str:
    """Write the line with which a job ends its log."""
    return _LINE_START + json.dumps(loaded_versions())


def versions_in_log(log: Path) -> Versions:
    """Read the versions from a job's log. There are none if it failed, or is a user's own job."""
    text = log.read_text("utf-8", errors="replace") if log.is_file() else ""
    _, start, rest = text.rpartition(_LINE_START + "{")
    if not start:
        return {}

    try:
        return json.loads("{" + rest.splitlines()[0])
    except (ValueError, IndexError):  # The log was cut off.
        return {}


def results_by_version(made_with: Mapping[str, Versions]) -> dict[str, dict[str, list[str]]]:
    """Turn each result's versions into each package's versions, with the results that they made."""
    by_package: dict[str, dict[str, list[str]]] = {name: defaultdict(list) for name in PACKAGES}
    for result, versions in sorted(made_with.items()):
        for package in versions.keys() & PACKAGES:
            by_package[package][versions[package]].append(result)
    return {package: dict(sorted(results.items())) for package, results in by_package.items()}
