"""A Python that loads the libraries once, and then runs one job after another, each in a fork.

Loading takes a second, which is longer than most jobs. No job's data or state reaches the next.
`launching` starts this Python and sends it the jobs. The two are apart so that this one loads
nothing that its jobs do not need.
"""

import gc
import importlib
import json
import os
import runpy
import sys
import traceback
from collections.abc import Iterable
from contextlib import suppress
from typing import NoReturn

from rareindep.study.runs.stopping import interrupted_with_descendants

# Snakemake puts lines that import these at the top of every script.
_SNAKEMAKE_MODULES = ["snakemake.iocontainers", "snakemake.logging"]

# Each library here loads these modules only when it is first used, which would be in every job.
_LOADED_LATE = {
    "matplotlib.figure": [
        "matplotlib.backends.backend_agg",
        "matplotlib.backends.backend_pdf",
        "fontTools.subset",
        "fontTools.ttLib.tables._g_l_y_f",
        "fontTools.ttLib.tables.otTables",
    ],
    "pandas": ["pandas.io.parquet", "pyarrow.parquet", "pyarrow.dataset"],
}


def serve(answers_descriptor: int) -> None:
    """Run a job for each line of standard input, until that ends.

    A line is the JSON list [script, modules that it imports]. The answer is a line with the job's
    exit status, which is written to the file descriptor.
    """
    with suppress(KeyboardInterrupt, BrokenPipeError), interrupted_with_descendants():
        for line in sys.stdin:
            script, modules = json.loads(line)
            _load(_SNAKEMAKE_MODULES + modules)

            child_id = os.fork()
            if child_id == 0:  # This is the fork.
                os.close(answers_descriptor)
                _run_and_exit(script)

            status = _wait_for_exit(child_id)
            os.write(answers_descriptor, f"{status}\n".encode())

    # Nothing here is worth the time that an orderly exit takes to unload the libraries.
    os._exit(0)


def _load(modules: Iterable[str]) -> None:
    """Import the modules, and what they would load later, so that every fork inherits them."""
    with suppress(Exception):  # The job meets the same error, and reports it.
        for name in modules:
            importlib.import_module(name)

        for library in _LOADED_LATE.keys() & sys.modules.keys():
            for name in _LOADED_LATE[library]:
                importlib.import_module(name)

        if "rareindep.engine" in sys.modules:
            from numba.core.registry import cpu_target

            # Numba does this before the first compiled loop of each process.
            cpu_target.target_context.refresh()

    # Otherwise a fork's garbage collector would touch, and so copy, every page of memory.
    gc.freeze()


def _run_and_exit(script: str) -> NoReturn:
    """Run a script as the main program, and exit with 0 only if it reached its end."""
    status = 1
    try:
        sys.argv = [script]
        runpy.run_path(script, run_name="__main__")
        status = 0
    except SystemExit as stop:
        if isinstance(stop.code, str):
            print(stop.code, file=sys.stderr)
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(status)


def _wait_for_exit(child_id: int) -> int:
    """Wait until a job's process has ended, even after Ctrl-C, and give its exit status."""
    while True:
        with suppress(KeyboardInterrupt):  # Ctrl-C reaches the job too, which then ends.
            _, wait_status = os.waitpid(child_id, 0)
            return os.waitstatus_to_exitcode(wait_status)
