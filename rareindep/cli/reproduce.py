"""`rareindep reproduce`: the packaged workflow, run in the current folder."""

import subprocess
import sys
from pathlib import Path

from rareindep.errors import FileError
from rareindep.workflow import ROOT, SNAKEFILE, check_workflow_runs_here


def run(preset: str | None, configfile: Path | None, arguments: list[str]) -> int:
    check_workflow_runs_here()
    presets = {path.stem: path for path in (ROOT / "workflow" / "presets").glob("*.yaml")}
    if preset and preset not in presets:
        raise ValueError(f"There is no preset {preset!r}; choose from {', '.join(presets)}.")
    if configfile and not configfile.is_file():
        raise FileError(f"The config file {configfile} does not exist.")
    files = [file for file in (presets.get(preset or ""), configfile) if file]
    if not files and Path("config.yaml").is_file():
        files = [Path("config.yaml")]
    arguments = [
        part for a in arguments for part in (a.split("=", 1) if a.startswith("--") else [a])
    ]
    for flag in ("--configfile", "--configfiles"):
        if flag in arguments:  # Snakemake keeps only the last such flag
            at = arguments.index(flag) + 1
            arguments[at:at], files = map(str, files), []
    if "--workflow-profile" in arguments[:-1]:
        at = arguments.index("--workflow-profile") + 1
        if not any(Path(folder, arguments[at]).exists() for folder in (".", "profiles")):
            arguments[at] = str(ROOT / "profiles" / arguments[at])
    elif not any(
        a in ("--cores", "--jobs", "--profile") or a[:2] in ("-c", "-j") for a in arguments
    ):
        arguments = ["--cores", "all", *arguments]
    command = [
        sys.executable,
        "-m",
        "snakemake",
        *(["--configfile", *map(str, files)] if files else []),
    ]
    command += [] if "--logger" in arguments else ["--logger", "rareindep"]
    return subprocess.call([*command, "--snakefile", SNAKEFILE, *arguments])
