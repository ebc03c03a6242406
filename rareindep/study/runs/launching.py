"""Hand this workflow's scripts to `forking`, where Snakemake would start a new Python for each.

Jobs on a cluster, or in a conda environment or a container, start as Snakemake starts them. So do
all jobs outside Linux, where forking is not safe, and all if RAREINDEP_NO_FORK is set.
"""

import json
import os
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from rareindep.study.runs.fingerprint import module_names
from rareindep.study.runs.snakemake_internals import running_scripts

# Snakemake sets these for each job, and the libraries read them as they load.
_THREAD_VARIABLES = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "NUMEXPR")]


@contextmanager
def forked_jobs(scripts: Path) -> Iterator[None]:
    """Within the block, the scripts in this folder run in forks."""
    idle: dict[tuple[int, str], list[_Launcher]] = defaultdict(list)

    def run(file: str, script: Path, threads: int, temporary_folder: str) -> None:
        try:
            launcher = idle[threads, temporary_folder].pop()
        except IndexError:
            launcher = _Launcher(threads, temporary_folder)
        if status := launcher.run(file, script):
            launcher.close()
            raise subprocess.CalledProcessError(status, script.name)
        idle[threads, temporary_folder].append(launcher)

    can_fork = sys.platform == "linux" and not os.environ.get("RAREINDEP_NO_FORK")
    try:
        with running_scripts(scripts, run) if can_fork else nullcontext():
            yield
    finally:
        for launchers in idle.values():
            for launcher in launchers:
                launcher.close()


class _Launcher:
    def __init__(self, threads: int, temporary_folder: str) -> None:
        answers, their_end = os.pipe()
        environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, str(threads))
        if temporary_folder:
            environment["TMPDIR"] = temporary_folder
        code = f"from rareindep.study.runs.forking import serve; serve({their_end})"
        # -P: no file in the working folder may stand in for a module. -u: a fork flushes nothing.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-u", "-c", code],
            stdin=subprocess.PIPE,
            pass_fds=[their_end],
            env=environment,
        )
        os.close(their_end)
        assert self._process.stdin is not None
        self._requests, self._answers = self._process.stdin, os.fdopen(answers)

    def run(self, file: str, script: Path) -> int:
        """The exit status of `file`, which is Snakemake's copy of `script`."""
        with suppress(BrokenPipeError):
            self._requests.write(json.dumps([file, module_names(script)]).encode() + b"\n")
            self._requests.flush()
        return int(self._answers.readline() or 1)

    def close(self) -> None:
        self._process.communicate()
        self._answers.close()
