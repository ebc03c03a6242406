"""Run the command line and the workflow as a user would, in a folder of the test's own."""

import importlib
import io
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import warnings
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import yaml

from rareindep.cli.app import main

ROOT = Path(__file__).resolve().parents[1]
# No test may reach a data host, so the paper's data sets are removed or stood in for.
OFFLINE = {"p53": None, "credit": None}


def rareindep(*arguments, cwd=None):
    """The command in this process. What `reproduce`'s Snakemake prints goes to stderr."""

    def call(command):
        status, printed = _ended(command, Path.cwd())
        print(printed, end="", file=sys.stderr)
        return status

    arguments = list(map(str, arguments))
    out, errors = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with (
        chdir(cwd or "."),
        redirect_stdout(out),
        redirect_stderr(errors),
        mock.patch.object(sys, "argv", ["rareindep", *arguments]),
        mock.patch("rareindep.cli.reproduce.call_snakemake", call),
        warnings.catch_warnings(action="default"),
    ):
        try:
            main()
        except SystemExit as end:
            status = end.code or 0
    printed = (stream.buffer.getvalue().decode() for stream in (out, errors))
    return subprocess.CompletedProcess(arguments, status, *printed)


def rareindep_process(*arguments, cwd=None):
    command = [sys.executable, "-m", "rareindep", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)


def snakemake_command(folder, config, *arguments):
    (folder / "settings.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    options = ["--configfile", "settings.yaml", "--cores", "2", "--snakefile", ROOT / "Snakefile"]
    return [sys.executable, "-m", "snakemake", *map(str, [*options, *arguments])]


def started(folder, config, *arguments):
    """A run of Snakemake, which is killed with all its jobs if it outlasts the `with` block."""
    return _forked(snakemake_command(folder, config, *arguments), folder, os.devnull)


@contextmanager
def _forked(command, folder, log):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["preloaded"])
    run = context.Process(target=_run_snakemake, args=(command[3:], folder, log, dict(os.environ)))
    with mock.patch.dict(os.environ, PYTHONPATH=f"{ROOT / 'tests'}{os.pathsep}{ROOT}"):
        run.start()
    try:
        yield run
    finally:
        with suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)
        run.join()


def _run_snakemake(*arguments):
    importlib.import_module("preloaded").run_snakemake(*arguments)


def _ended(command, folder):
    with tempfile.NamedTemporaryFile("r") as log, _forked(command, folder, log.name) as run:
        run.join()
        return run.exitcode, log.read()


def snakemake(folder, config, *arguments, succeeds=True, **options):
    """What the run printed. With any of subprocess's `options`, it gets a Python of its own."""
    command = snakemake_command(folder, config, *arguments)
    if options:
        options |= {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        run = subprocess.run(command, cwd=folder, **options)
    status, printed = (run.returncode, run.stdout) if options else _ended(command, folder)
    assert (status == 0) == succeeds, printed[-4000:]
    return printed


def planned(folder, config, *arguments, **options):
    """The number of jobs of each rule that a run would start."""
    lines = snakemake(folder, config, "--dry-run", *arguments, **options).splitlines()
    rules = [
        line.split()[1].rstrip(":") for line in lines if line.startswith(("rule ", "localrule "))
    ]
    return {rule: rules.count(rule) for rule in rules}


def own_data(**entry):
    """A config with one data set of the user's and none of the paper's parts."""
    defaults = {"label": "fraud", "statistics": ["dcov"], "s": []}
    return {"paper": False, "datasets": OFFLINE | {"mine": defaults | entry}}


def payments(n=600, cases=40):
    """A synthetic table in which only `amount` depends on `fraud`.

    A stronger effect would have every test spend seconds on the digits of a tiny p-value.
    """
    rng = np.random.default_rng(0)
    fraud = rng.permutation(n) < cases
    return pd.DataFrame(
        {
            "amount": rng.lognormal(3 + 0.6 * fraud, 1).round(2),
            "hour": rng.integers(24, size=n),
            "age": np.where(rng.random(n) < 0.1, np.nan, rng.integers(18, 90, n)),
            "country": rng.choice(["DE", "FR", "IT"], n),
            "fraud": np.where(fraud, "yes", "no"),
        }
    )


def read_tsv(path):
    return pd.read_csv(path, sep="\t", float_precision="round_trip")
