"""What every job does around its work."""

import os
import platform
import re
import shlex
import subprocess
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from rareindep.base.workers import single_threaded_blas
from rareindep.messages import worded
from rareindep.study import versions


@contextmanager
def job(log: str) -> Iterator[None]:
    """Send output to the log, where a foreseeable failure ends with its message alone.

    A job that succeeds ends its log with the versions of the libraries that it used.

    BLAS is held to one thread meanwhile. A job's own threads use the cores that Snakemake gave it,
    and BLAS's would compete with the other jobs.
    """
    try:
        with (
            Path(log).open("w", encoding="utf-8", buffering=1) as file,
            redirect_stdout(file),
            redirect_stderr(file),
            single_threaded_blas,
        ):
            try:
                yield
            except KeyboardInterrupt:
                print("Error: Interrupted.")
                raise
            except Exception as error:
                if isinstance(error, ValueError | OSError):
                    print(f"Error: {worded(error, 'workflow')}")
                else:
                    print(traceback.format_exc())
                sys.exit(1)
            print(versions.log_line())
    except OSError as error:  # The log itself cannot be written.
        sys.exit(f"Error: {error}")


def function_named(reference: str, modules: Sequence[ModuleType]) -> Callable[..., Any]:
    """Find a function such as `paper/tables.py:classical` in one of the modules.

    The caller imports the modules, so that its job reruns when one of them changes.
    """
    file, _, name = reference.partition(":")
    module_name = "rareindep." + file.removesuffix(".py").replace("/", ".")

    for module in modules:
        if module.__name__ == module_name and hasattr(module, name):
            return getattr(module, name)

    searched = ", ".join(module.__name__ for module in modules)
    raise ValueError(f"{reference} is not among the functions of {searched}.")


def processor() -> str:
    """Name this machine's processor, which is recorded beside each time."""
    with suppress(OSError, IndexError):  # Linux
        models = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
        return models[0].strip()

    with suppress(OSError, subprocess.CalledProcessError):  # macOS
        command = ["sysctl", "-n", "machdep.cpu.brand_string"]
        return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).strip()

    return platform.machine()


def make_python_callable() -> None:
    """Let jobs find Python by its name and PATH, if its full path has a space or the like.

    Snakemake hands that path to the shell unquoted.
    """
    python = Path(sys.executable)
    needs_quotes = shlex.quote(sys.executable) != sys.executable
    if needs_quotes:
        os.environ["PATH"] = f"{python.parent}{os.pathsep}{os.environ.get('PATH', '')}"
        sys.executable = python.name
