"""Run a process under a memory and a time cap, and report its time and peak memory."""

import functools
import json
import math
import os
import resource
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

MEMORY_GB, SECONDS = 16, 60
_PEERS = ("hyppo", "dcor")


@dataclass(frozen=True)
class Outcome:
    seconds: float = math.nan
    peak_mb: float = math.nan
    value: float = math.nan
    cores: float = math.nan
    failure: str = ""


def _cap_memory() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_GB * 2**30,) * 2)


@dataclass(frozen=True)
class Contest:
    peers_python: str

    @functools.cache  # noqa: B019  (there is one contest)
    def run(self, name: str, n: int, p: int, n1: int) -> Outcome:
        python = self.peers_python if name in _PEERS else sys.executable
        command = [
            python,
            str(Path(__file__).with_name("contenders.py")),
            name,
            str(n),
            str(p),
            str(n1),
        ]
        pipe = subprocess.PIPE
        with subprocess.Popen(
            command,
            stdout=pipe,
            stderr=pipe,
            text=True,
            preexec_fn=_cap_memory,
            start_new_session=True,
        ) as process:
            try:
                printed, errors = process.communicate(timeout=SECONDS)
                outcome = _failure(errors) if process.returncode else Outcome(**json.loads(printed))
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                outcome = Outcome(failure=f"over {SECONDS} s")
        print(name, n, p, outcome, file=sys.stderr)
        return outcome


def _failure(errors: str) -> Outcome:
    if any(sign in errors for sign in ("MemoryError", "not allocate")):
        return Outcome(failure=f"over {MEMORY_GB} GB")
    if any(
        sign in errors for sign in ("ModuleNotFoundError", "FileNotFoundError", "no package called")
    ):
        return Outcome(failure="not installed")
    print(errors, file=sys.stderr)
    return Outcome(failure="failed")


def whole_command(
    arguments: Sequence[object], repeats: int = 1, env: Mapping[str, str] = {}
) -> Outcome:
    """Python with these arguments, from start to exit. The peak is its largest process's."""
    command, outcomes = [sys.executable, *map(str, arguments)], []
    quiet = [(os.POSIX_SPAWN_OPEN, stream, os.devnull, os.O_WRONLY, 0) for stream in (1, 2)]
    for _ in range(repeats):
        start = time.perf_counter()
        child = os.posix_spawn(sys.executable, command, {**os.environ, **env}, file_actions=quiet)
        _, status, usage = os.wait4(child, 0)
        if status:
            raise RuntimeError(f"{' '.join(command)} failed")
        outcomes.append(Outcome(time.perf_counter() - start, usage.ru_maxrss / 1024))
    print(*command[1:], outcomes, file=sys.stderr)
    return min(outcomes, key=lambda outcome: outcome.seconds)
