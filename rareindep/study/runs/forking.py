"""A Python that loads the libraries once, and then runs one job after another, each in a fork.

Loading takes a second, which is longer than most jobs. No job's data or state reaches the next.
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

# What a library loads only when it is first used.
_LOADED_LATE = {
    "matplotlib.figure": [
        *("matplotlib.backends.backend_agg", "matplotlib.backends.backend_pdf"),
        *("fontTools.subset", "fontTools.ttLib.tables._g_l_y_f", "fontTools.ttLib.tables.otTables"),
    ],
    "pandas": ["pandas.io.parquet", "pyarrow.parquet", "pyarrow.dataset"],
}


def serve(answers_descriptor: int) -> None:
    """Read a script and its modules from each line of input, and answer with its exit status."""
    with suppress(KeyboardInterrupt, BrokenPipeError):
        for line in sys.stdin:
            script, modules = json.loads(line)
            _load(["snakemake.iocontainers", "snakemake.logging", *modules])
            if not (child := os.fork()):
                os.close(answers_descriptor)
                _run(script)
            os.write(answers_descriptor, b"%d\n" % _wait(child))
    os._exit(0)  # nothing here is worth the time that unloading takes


def _load(modules: Iterable[str]) -> None:
    with suppress(Exception):  # the job meets the same error, and reports it
        for name in modules:
            importlib.import_module(name)
        for loaded in _LOADED_LATE.keys() & sys.modules.keys():
            for name in _LOADED_LATE[loaded]:
                importlib.import_module(name)
        if "rareindep.engine" in sys.modules:
            from numba.core.registry import cpu_target

            cpu_target.target_context.refresh()  # which Numba does before its first kernel
    gc.freeze()  # so that the fork's garbage collector does not copy every page


def _run(script: str) -> NoReturn:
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


def _wait(child: int) -> int:
    while True:
        with suppress(KeyboardInterrupt):  # Ctrl-C reaches the job too, which then ends
            return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
