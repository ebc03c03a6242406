"""`rareindep reproduce`: the packaged workflow, run in the current folder."""

import sys
from pathlib import Path

from rareindep.errors import FileError
from rareindep.study.runs.stopping import call_snakemake
from rareindep.workflow import ROOT, SNAKEFILE, check_workflow_runs_here


def run(preset: str | None, configfiles: list[Path], arguments: list[str]) -> int:
    """Run Snakemake on the paper's workflow with these further arguments, and return its status."""
    check_workflow_runs_here()

    if preset:
        configfiles = [_preset_file(preset), *configfiles]
    elif not configfiles and Path("config.yaml").is_file():
        configfiles = [Path("config.yaml")]

    further_files, arguments = _take_out_configfiles(_split_at_equals(arguments))
    configfiles = [*configfiles, *further_files]
    for file in configfiles:
        if not file.is_file():
            raise FileError(f"The config file {file} does not exist.")

    if "--workflow-profile" in arguments[:-1]:
        arguments = _with_packaged_profile(arguments)
    elif not any(map(_sets_cores, arguments)):
        arguments = ["--cores", "all", *arguments]

    command = [sys.executable, "-m", "snakemake"]
    if configfiles:
        command += ["--configfile", *map(str, configfiles)]
    if "--logger" not in arguments:
        command += ["--logger", "rareindep"]
    # A flag must follow the config files, or Snakemake would take a target for one more of them.
    command += ["--snakefile", SNAKEFILE, *arguments]
    return call_snakemake(command)


def _preset_file(preset: str) -> Path:
    """Find the packaged config of this name."""
    presets = {path.stem: path for path in (ROOT / "workflow" / "presets").glob("*.yaml")}
    if preset not in presets:
        raise ValueError(f"There is no preset {preset!r}; choose from {', '.join(presets)}.")
    return presets[preset]


def _split_at_equals(arguments: list[str]) -> list[str]:
    """Write each `--flag=value` as two arguments, so that flags can be found by their names."""
    split = []
    for argument in arguments:
        split += argument.split("=", 1) if argument.startswith("--") else [argument]
    return split


def _take_out_configfiles(arguments: list[str]) -> tuple[list[Path], list[str]]:
    """Separate the config files from the other arguments.

    They must all go under one flag, since Snakemake keeps only those of the last.
    """
    files = []
    others = []
    is_among_files = False
    for argument in arguments:
        if argument in ("--configfile", "--configfiles"):
            is_among_files = True
        elif is_among_files and not argument.startswith("-"):
            files.append(Path(argument))
        else:
            is_among_files = False
            others.append(argument)
    return files, others


def _with_packaged_profile(arguments: list[str]) -> list[str]:
    """Let --workflow-profile name one of the package's profiles, unless this folder has its own."""
    place = arguments.index("--workflow-profile") + 1
    profile = arguments[place]
    if Path(profile).exists() or Path("profiles", profile).exists():
        return arguments
    return [*arguments[:place], str(ROOT / "profiles" / profile), *arguments[place + 1 :]]


def _sets_cores(argument: str) -> bool:
    """Tell whether an argument says how many jobs run at once, as a profile may do too."""
    return argument in ("--cores", "--jobs", "--profile") or argument.startswith(("-c", "-j"))
