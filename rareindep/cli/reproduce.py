"""`rareindep reproduce`: the packaged workflow, run in the current folder."""

import subprocess
import sys
from pathlib import Path

from rareindep.errors import FileError
from rareindep.workflow import ROOT, SNAKEFILE, check_workflow_runs_here


def run(preset: str | None, configfiles: list[Path], arguments: list[str]) -> int:
    check_workflow_runs_here()
    presets = {path.stem: path for path in (ROOT / "workflow" / "presets").glob("*.yaml")}
    if preset and preset not in presets:
        raise ValueError(f"There is no preset {preset!r}; choose from {', '.join(presets)}.")
    arguments = [
        part for a in arguments for part in (a.split("=", 1) if a.startswith("--") else [a])
    ]
    files = [presets[preset], *configfiles] if preset else configfiles
    if not files and Path("config.yaml").is_file():
        files = [Path("config.yaml")]
    more, arguments = _without_configfiles(arguments)
    for file in (files := files + more):
        if not file.is_file():
            raise FileError(f"The config file {file} does not exist.")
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


def _without_configfiles(arguments: list[str]) -> tuple[list[Path], list[str]]:
    """The config files among Snakemake's arguments, of which it would keep only the last flag's."""
    files, rest, is_file = [], [], False
    for argument in arguments:
        is_flag = argument in ("--configfile", "--configfiles")
        is_file = is_flag or (is_file and not argument.startswith("-"))
        if not is_file:
            rest.append(argument)
        elif not is_flag:
            files.append(Path(argument))
    return files, rest
