"""Configs and results that each release made from a synthetic table."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from running import rareindep, read_tsv
from surface import VERSION_1, VERSION_2, VERSION_3, VERSION_4, fields, starts_with

import rareindep as ri

STORED = VERSION_1 / "results"


def files(folder):
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()}


def holds(now, then):
    """Whether all that was stored is still there, at any depth."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    return now == then


@pytest.mark.parametrize(
    "path", sorted(VERSION_1.parent.glob("*/results/tests/**/*.json")), ids=lambda p: p.stem
)
def test_a_stored_test_is_a_result(path):
    stored = json.loads(path.read_text())
    for about_the_job in ("seconds", "processor", "cautions", "draws", "mean", "sd"):
        stored.pop(about_the_job, None)
    assert holds(vars(ri.Result(**stored)), stored)


def test_a_stored_folder_is_taken_over(tmp_path):
    shutil.copytree(VERSION_1, tmp_path, dirs_exist_ok=True)
    run = rareindep("reproduce", "--", "all", "results/summary/introduction.tsv", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    results = tmp_path / "results"
    assert files(results) >= files(STORED)
    for name in files(STORED):
        assert starts_with(fields(results / name), fields(STORED / name)), name

    kept = ["cleaning", "group", "statistic", "s", "value", "n_cases", "n_controls"]
    now, then = (read_tsv(folder / "summary/mine.tsv") for folder in (results, STORED))
    pd.testing.assert_frame_equal(now[kept], then[kept], rtol=1e-12)
    now, then = (
        pd.read_parquet(folder / "replications/introduction/0-2.parquet")
        for folder in (results, STORED)
    )
    pd.testing.assert_frame_equal(now[list(then)], then, rtol=1e-9)
    now, then = (json.loads((f / "provenance.json").read_text()) for f in (results, STORED))
    for key in ("format", "seed", "inputs", "config"):
        assert holds(now[key], then[key]), key


def test_a_folder_with_confounders_a_screen_and_a_ledger_is_taken_over(tmp_path):
    shutil.copytree(VERSION_2, tmp_path, dirs_exist_ok=True)
    shutil.copy(VERSION_1 / "synthetic.csv", tmp_path)
    run = rareindep("reproduce", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    results, stored = tmp_path / "results", VERSION_2 / "results"
    for name in files(stored) - {Path(".ledger.json")}:
        assert starts_with(fields(results / name), fields(stored / name)), name
    # The covariates' default model has changed; test_results.py holds the former one's values.
    kept = ["feature", "case_labels", "control", "case_mean", "control_mean"]
    now, then = (read_tsv(folder / "screens/mine.tsv")[kept] for folder in (results, stored))
    pd.testing.assert_frame_equal(now, then, rtol=1e-10)


@pytest.mark.parametrize("release", [VERSION_3, VERSION_4], ids=lambda folder: folder.name)
def test_a_folder_from_init_with_a_study_and_its_numbers_is_taken_over(release, tmp_path):
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    shutil.copy(VERSION_1 / "synthetic.csv", tmp_path)
    run = rareindep("reproduce", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    results, stored = tmp_path / "results", release / "results"
    for name in files(stored) - {Path(".ledger.json"), Path(".history.json")}:
        assert starts_with(fields(results / name), fields(stored / name)), name

    for name in ("summary/studies/shifted.tsv", "screens/study.tsv"):
        now, then = (read_tsv(folder / name) for folder in (results, stored))
        kept = [column for column in then if column != "note"]
        pd.testing.assert_frame_equal(now[kept], then[kept], rtol=1e-10)
    now, then = (read_tsv(f / "summary/numbers.tsv").set_index("key") for f in (results, stored))
    untimed = [key for key in then.index if not key.endswith(("seconds", "time_ratio"))]
    for key in untimed:
        # The smallest p-values come from splitting, which now draws other random numbers.
        tolerance = 0.5 if 0 < then.value[key] < 2e-4 else 1e-10
        assert now.value[key] == pytest.approx(then.value[key], rel=tolerance), key
