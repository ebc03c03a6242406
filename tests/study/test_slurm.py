"""Opt-in: `tests/with_slurm.sh .venv/bin/pytest tests/study/test_slurm.py`."""

import os
import subprocess

import pytest
from running import ROOT, own_data, payments, read_tsv, snakemake

pytestmark = pytest.mark.skipif(
    not os.environ.get("RAREINDEP_SLURM"), reason="needs SLURM: run it through tests/with_slurm.sh"
)

ONE_NODE = ["--slurm-no-account", "--slurm-status-command", "squeue"]
ONE_NODE += [
    "--slurm-init-seconds-before-status-checks",
    "3",
    "--seconds-between-status-checks",
    "2",
]


def test_a_split_rit_on_the_cluster_gives_the_local_numbers(tmp_path):
    summaries = {}
    for place, split in (("local", 1), ("cluster", 2)):
        (folder := tmp_path / place).mkdir()
        payments(4000, 100).to_csv(folder / "data.csv")
        config = own_data(file="data.csv", s=[3], split=split)
        profile = ["--workflow-profile", ROOT / "profiles/slurm", *ONE_NODE] * (place == "cluster")
        printed = snakemake(folder, config, "results/tables/mine.tex", *profile, timeout=600)
        summaries[place] = read_tsv(folder / "results/summary/mine.tsv")
    # parse; clean with the group; two parts; RIT; BIT. The summary and the table stay local.
    assert printed.count("has been submitted with SLURM jobid") == 6
    states = subprocess.check_output(
        ["squeue", "--noheader", "--states=all", "--format=%T"], text=True
    )
    assert states.split().count("COMPLETED") >= 6
    for column in ("value", "pvalue", "n_controls"):
        assert summaries["cluster"][column].tolist() == pytest.approx(
            summaries["local"][column], 1e-10, 0
        )
