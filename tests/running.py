"""Run the command line and the workflow as a user would, in a folder of the test's own."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

ROOT = Path(__file__).resolve().parents[1]
# No test may reach a data host, so the paper's data sets are removed or stood in for.
OFFLINE = {"p53": None, "credit": None}


def rareindep(*arguments, cwd=None):
    command = [sys.executable, "-m", "rareindep", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)


def snakemake_command(folder, config, *arguments):
    (folder / "settings.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    options = ["--configfile", "settings.yaml", "--cores", "2", "--snakefile", ROOT / "Snakefile"]
    return [sys.executable, "-m", "snakemake", *map(str, [*options, *arguments])]


def snakemake(folder, config, *arguments, succeeds=True, **options):
    """What the run printed."""
    command = snakemake_command(folder, config, *arguments)
    run = subprocess.run(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    assert (run.returncode == 0) == succeeds, run.stdout[-4000:]
    return run.stdout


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
    """A synthetic table in which only `amount` depends on `fraud`."""
    rng = np.random.default_rng(0)
    fraud = rng.permutation(n) < cases
    return pd.DataFrame(
        {
            "amount": rng.lognormal(3 + fraud, 1).round(2),
            "hour": rng.integers(24, size=n),
            "age": np.where(rng.random(n) < 0.1, np.nan, rng.integers(18, 90, n)),
            "country": rng.choice(["DE", "FR", "IT"], n),
            "fraud": np.where(fraud, "yes", "no"),
        }
    )


def read_tsv(path):
    return pd.read_csv(path, sep="\t")
