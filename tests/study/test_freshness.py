"""What lies in results/ came from this data, this config and this code."""

import json
import os
import random
import re
import resource
import shutil
import subprocess
import tarfile
from collections import Counter
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from running import OFFLINE, ROOT, own_data, payments, planned, read_tsv, snakemake
from snakemake.api import Workflow

from rareindep.paper.overview import OVERVIEW
from rareindep.paper.settings import load_settings
from rareindep.study import hashes
from rareindep.study.datasets.parse import RawFile, parse
from rareindep.study.hashes import Content, sha256_of
from rareindep.study.runs.ledger import Ledger
from rareindep.study.runs.run import Run

SUMMARY, RECORD = "results/summary/mine.tsv", "results/data/mine/record.json"
LONG_AGO = (1e9, 1e9)


def write_data(path, version):
    """Every version has the same size and the same age, but for the broken one."""
    frame = payments(150, 30)[["amount", "country", "fraud"]]
    if version == "broken":
        frame = frame.drop(columns="fraud")
    else:
        frame["amount"] = frame.amount.sample(frac=1, random_state=version).to_numpy()
    frame.to_csv(path, index=False)
    os.utime(path, LONG_AGO)


def project(seed=1, country="IT", file="data.csv"):
    filters = [{"column": "country", "none_of": [country]}]
    entry = {"groups": {"a": ["amount"]}, "statistics": ["kendall"], "s": [2]}
    return own_data(file=file, filters=filters, **entry) | {"seed": seed}


ORDER = {"classical": {"n": [100], "fixed_n": 100, "n1": [50]}, "rescaled": {"n": 99, "n1": [9]}}
FEW = {"replications": 1, "first_order": ORDER, "second_order": ORDER}
SMALL_PAPER = project() | {"paper": True, "simulations": FEW}
WATCHED = ["tables/classical.tex", "tables/mine.tex", "summary/comparison.tsv"]
WATCHED += ["replications/introduction/0-1.parquet"]
TABLE, UNRELATED = "results/tables/mine.tex", "results/tables/complexity.tex"


def numbers(folder):
    return read_tsv(folder / SUMMARY).drop(columns="seconds")


def files(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def test_results_follow_the_content_and_nothing_else(tmp_path):
    data, link = tmp_path / "data.csv", tmp_path / "link.csv"

    def run(file):
        printed = snakemake(tmp_path, project(file=file.name), RECORD)
        assert json.loads((tmp_path / RECORD).read_text())["sha256"] == sha256_of(file)
        return "Nothing to be done" not in printed

    write_data(data, 0)
    assert run(data)
    write_data(corrected := tmp_path / "corrected.csv", 1)
    corrected.replace(data)
    assert run(data)
    before = files(tmp_path / "results/data")
    data.touch()
    link.symlink_to(data)
    assert not run(data)
    assert not run(link)
    assert files(tmp_path / "results/data") == before
    write_data(corrected, 2)
    link.unlink()
    link.symlink_to(corrected)
    assert run(link)


def test_after_any_edits_the_summary_is_that_of_an_empty_folder(tmp_path):
    """EDITS_SEED chooses another sequence."""
    seed = int(os.environ.get("EDITS_SEED", "0"))
    rng, folder, expected = random.Random(seed), tmp_path / "kept", {}
    edits = ["data", "filter", "seed", "fail", "undo", "forget"]
    states = [{"version": 0, "seed": 1, "country": "IT"}]

    def run(place, version, succeeds=True, **settings):
        place.mkdir(exist_ok=True)
        write_data(place / "data.csv", version)
        snakemake(place, project(**settings), SUMMARY, succeeds=succeeds)

    run(folder, **states[0])
    for edit in rng.sample(edits, len(edits)):
        state = dict(states[-2] if edit == "undo" and len(states) > 1 else states[-1])
        if edit == "fail":
            fault = rng.choice([{"version": "broken"}, {"country": "XX"}])
            run(folder, **state | fault, succeeds=False)
            assert not (folder / SUMMARY).exists()
        elif edit == "forget":
            shutil.rmtree(folder / ".snakemake")
            edit = rng.choice(["data", "filter", "seed"])
        if edit == "filter":
            state["country"] = rng.choice(sorted({"DE", "FR", "IT"} - {state["country"]}))
        elif edit in ("data", "seed"):
            state["version" if edit == "data" else "seed"] += 1
        states.append(state)
        run(folder, **state)
        if (key := repr(state)) not in expected:
            run(empty := tmp_path / f"empty{len(states)}", **state)
            expected[key] = numbers(empty)
        pd.testing.assert_frame_equal(numbers(folder), expected[key], check_exact=True)
    assert len({frame.to_csv() for frame in expected.values()}) == len(expected)


def test_nothing_describes_results_that_are_not_there(tmp_path):
    write_data(tmp_path / "data.csv", 0)
    results, with_pdf = tmp_path / "results", ["pdf"] if shutil.which("pdflatex") else []
    claims = ["tables/mine.tex", *(["results.pdf"] if with_pdf else [])]

    def present():
        return [name for name in claims if (results / name).exists()]

    def provenance():
        return json.loads((results / "provenance.json").read_text())

    snakemake(tmp_path, project(), "all", *with_pdf)
    assert "tables/mine.tex" in provenance()["results"]
    before = files(results)
    assert "Nothing to be done" in snakemake(tmp_path, project())
    snakemake(tmp_path, project(seed=2), "--dry-run")
    printed = snakemake(tmp_path, project(seed=2), "--report", "report.html", succeeds=False)
    assert "does not follow from this data, config and code" in printed
    assert files(results) == before

    # A slip in the config: the run fails, and mending it brings everything back uncomputed.
    snakemake(tmp_path, project(file="dta.csv"), succeeds=False)
    assert present() == []
    assert "Nothing to be done" in snakemake(tmp_path, project())
    assert present() == claims

    snakemake(tmp_path, project(country="XX"), succeeds=False)
    assert present() == provenance()["results"] == []

    # The numbers are compared with those from before the failed run.
    printed = snakemake(tmp_path, project(seed=2), SUMMARY)
    assert present() == []
    assert " 0 changed" in printed and "Setting seed: 1 -> 2" in printed
    verdicts = read_tsv(results / "summary/changes.tsv").set_index("key").verdict
    assert verdicts["mine/a/kendall/rit/statistic"] == "same"
    assert verdicts["mine/a/kendall/s=2/statistic"] == "within error"
    assert (results / "outdated/tables/mine.tex").exists()
    snakemake(tmp_path, project(seed=2))
    assert (present(), provenance()["seed"]) == (claims, 2)
    assert not (results / "outdated").exists()

    (results / "tables/mine.tex").unlink()
    snakemake(tmp_path, project(seed=2), SUMMARY)
    assert "tables/mine.tex" not in provenance()["results"]

    printed = snakemake(tmp_path, project(seed=2, country="DE"))
    cause = "{column: country, none_of: [IT]} -> {column: country, none_of: [DE]}"
    assert "Changed: mine (" in printed and cause in printed
    assert 'title="Changed from' in (results / "index.html").read_text()
    assert "No number moved in this run" in snakemake(tmp_path, project(seed=2, country="DE"))
    assert read_tsv(results / "summary/changes.tsv").verdict[0] == "changed"


@pytest.fixture(scope="session")
def small_paper(made_once):
    """A table of the paper's and one of the user's, with what they are made from."""

    def make(folder):
        write_data(folder / "data.csv", 0)
        snakemake(folder, SMALL_PAPER, *(f"results/{name}" for name in WATCHED))
        (folder / "results/tables/notes.tex").write_text("The user's own file.")

    return made_once("small_paper", make)


@pytest.fixture
def copied(small_paper, tmp_path):
    """That folder without .snakemake/, and with its files' ages in the worst order."""
    folder = shutil.copytree(small_paper, tmp_path / "copy", ignore=lambda *_: [".snakemake"])
    made = files(folder / "results")
    for age, path in enumerate(sorted(made, key=made.get)):
        os.utime(path, (1e9 - 10 * age,) * 2)
    return folder


@pytest.mark.parametrize(
    ("change", "moved"),
    [
        ({}, ""),
        ({"comparison": {"relative": 0.1}}, "comparison.tsv"),
        ({"simulations": FEW | {"alpha": 0.1}}, "classical.tex comparison.tsv"),
        ({"timing": {"repeats": 9}}, ""),
        ({"datasets": project(country="DE")["datasets"]}, "mine.tex"),
        (
            {"datasets": own_data(file="data.csv", statistics=[], screen=True)["datasets"]},
            "mine.tex",
        ),
        ({"datasets": OFFLINE}, ""),
        ({"seed": 2}, "0-1.parquet classical.tex comparison.tsv mine.tex"),
    ],
)
def test_a_change_sets_aside_what_it_affects(copied, change, moved):
    snakemake(copied, SMALL_PAPER | change, UNRELATED)
    gone = [
        name for name in (*WATCHED, "tables/notes.tex") if not (copied / "results" / name).exists()
    ]
    assert sorted(Path(name).name for name in gone) == moved.split()
    assert all((copied / "results/outdated" / name).exists() for name in gone)
    targets = (f"results/{name}" for name in WATCHED)
    assert "Nothing to be done" in snakemake(copied, SMALL_PAPER, *targets)


def test_a_copy_that_is_older_than_the_scripts_is_not_made_again(copied):
    targets = [f"results/{name}" for name in WATCHED]
    assert planned(copied, SMALL_PAPER, *targets) == {}
    for _ in range(2):
        assert "Nothing to be done" in snakemake(copied, SMALL_PAPER, *targets)
    (copied / SUMMARY).touch()  # from then on, Snakemake's rule on ages holds again
    assert planned(copied, SMALL_PAPER, *targets) == {"table": 1}


def test_each_result_keeps_the_versions_that_made_it(copied, tmp_path):
    """Only the jobs see the other version, as in a conda environment."""
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\nif '-c' in sys.orig_argv:\n    import numpy\n    numpy.__version__ += '+other'"
    )
    (copied / TABLE).unlink()
    environment = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"}
    printed = snakemake(copied, SMALL_PAPER, TABLE, env=environment)

    ours, other = np.__version__, f"{np.__version__}+other"
    assert f"mixed versions: numpy {ours} and {other}." in printed
    assert f"numpy {ours} and {other}" in (copied / "results/index.html").read_text()
    mixed = json.loads((copied / "results/provenance.json").read_text())["mixed_versions"]
    assert mixed["numpy"][other] == ["tables/bare/mine.tex", "tables/mine.tex"]
    assert "summary/mine.tsv" in mixed["numpy"][ours]


def test_a_result_that_comes_back_has_its_own_versions(tmp_path):
    for input_hash in ("old", "new"):
        ledger = Ledger(tmp_path)
        ledger.follow(lambda name, input_hash=input_hash: input_hash, [])
        (tmp_path / "a").write_text(input_hash)
        ledger.record("a", input_hash, {"numpy": input_hash})
        ledger.save()
    Ledger(tmp_path).follow(lambda name: "old", [])
    assert Ledger(tmp_path).made_with() == {"a": {"numpy": "old"}}


def test_no_stale_result_stays_when_nothing_can_be_written(copied):
    def forbid_writing():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    # Snakemake can still copy its own files under that limit, but the ledger cannot be written.
    ledger = Ledger(copied / "results")
    ledger.made["x" * 200_000] = "padding"
    ledger.save()

    write_data(copied / "data.csv", 1)
    printed = snakemake(copied, SMALL_PAPER, TABLE, succeeds=False, preexec_fn=forbid_writing)
    assert "Deleted, as there is no room" in printed
    assert not (copied / TABLE).exists() and not (copied / SUMMARY).exists()
    assert "mine/cases" not in (copied / "results/numbers.tex").read_text()
    assert (copied / "results/tables/classical.tex").exists()
    assert "Changed: mine (" in snakemake(copied, SMALL_PAPER, TABLE)


def test_touch_vouches_only_for_what_it_touches(copied):
    write_data(copied / "data.csv", 1)
    snakemake(copied, SMALL_PAPER, "--touch", UNRELATED)
    assert "mine/cases" not in (copied / "results/numbers.tex").read_text()
    assert "does not follow" in snakemake(
        copied, SMALL_PAPER, TABLE, "--report", "a.html", succeeds=False
    )
    snakemake(copied, SMALL_PAPER, "--touch", SUMMARY)
    assert planned(copied, SMALL_PAPER, TABLE) == {"table": 1}


@pytest.mark.parametrize("has_ledger", [True, False])
def test_changed_data_is_noticed_without_snakemakes_records(copied, has_ledger):
    before, options = numbers(copied), [TABLE, "--rerun-triggers", "mtime"]
    write_data(copied / "data.csv", 1)
    if not has_ledger:
        (copied / "results/.ledger.json").unlink()
    foreseen = planned(copied, SMALL_PAPER, *options)
    rows = [
        line.split("\t")
        for line in snakemake(copied, SMALL_PAPER, *options, "--summary").splitlines()
    ]
    assert [row[-2:] for row in rows if row[0] == SUMMARY] == [
        ["updated input files", "update pending"]
    ]
    ran = re.findall(r"^localrule (\w+)", snakemake(copied, SMALL_PAPER, *options), re.MULTILINE)
    assert foreseen == Counter(ran) and "parse" in ran
    assert numbers(copied).value[0] != before.value[0]


def test_what_is_made_from_a_doubted_file_is_not_vouched_for(copied):
    del (ledger := Ledger(copied / "results")).made["summary/mine.tsv"]
    ledger.save()
    snakemake(copied, SMALL_PAPER, TABLE, "--force", "--allowed-rules", "table")
    assert not {"summary/mine.tsv", "tables/mine.tex"} & {*Ledger(copied / "results").made}


def test_the_raw_file_counts_as_an_input(copied):
    untracked = snakemake(copied, SMALL_PAPER, TABLE, "--list-untracked").splitlines()
    assert "results/tables/notes.tex" in untracked and "data.csv" not in untracked
    subprocess.run(["git", "init", "--quiet"], cwd=copied, check=True)
    without_conda = "for each in workflow.rules:\n    each.conda_env = None\n"  # it would build it
    (copied / "Snakefile").write_text(f"include: {str(ROOT / 'Snakefile')!r}\n{without_conda}")
    snakemake(copied, SMALL_PAPER, TABLE, "--snakefile", "Snakefile", "--archive", "all.tar")
    with tarfile.open(copied / "all.tar") as archive:
        assert "data.csv" in archive.getnames()


def test_a_ledger_of_format_1_is_taken_over(copied):
    own = {"tests/mine/filtered": "a", "tables/mine.tex": "b"}
    old = {
        "format": 1,
        "settings": "c",
        "inputs": {},
        "parts": {"datasets/mine": own},
        "set_aside": {},
    }
    (copied / "results/.ledger.json").write_text(json.dumps(old))
    before = {path.name for path in files(copied / "results")}
    snakemake(copied, SMALL_PAPER, UNRELATED)
    set_aside = {path.name for path in files(copied / "results/outdated")}
    assert set_aside == {"rit.json", "s2.json", "mine.tex", "comparison.tsv"}
    assert {path.name for path in files(copied / "results")} >= before


def test_every_result_of_the_demo_has_a_recipe(demo):
    ledger = Ledger(demo / "results/demo")
    assert set(ledger.present()) - {".lock", ".ledger.json", ".history.json"} == set(ledger.made)


def test_the_file_is_hashed_once_and_only_where_the_run_began(tmp_path, monkeypatch, capsys):
    def run(config, is_main):
        workflow = mock.Mock(
            spec=Workflow, is_main_process=is_main, rules=[], logger_manager=mock.Mock()
        )
        workflow.logger_manager.get_logfile.return_value = []
        settings = load_settings(ROOT, config)
        with (own := Run.joined(workflow, ROOT, settings, OVERVIEW)).executing(
            is_dry=False, is_touch=False
        ):
            return [own.content(settings, "mine").sha256 for _ in range(2)]

    hashed = []
    monkeypatch.chdir(tmp_path)
    write_data(data := Path("data.csv"), 0)
    monkeypatch.setattr(hashes, "_LARGE_BYTES", 100)
    monkeypatch.setattr(
        hashes, "sha256_of", lambda path, **k: hashed.append(path) or sha256_of(path, **k)
    )
    assert run(project(), is_main=True) == run(project(), is_main=False) == [sha256_of(data)] * 2
    assert "Hashing data.csv (0 MB): 100%" in capsys.readouterr().err
    assert hashed == [data]
    with pytest.raises(SystemExit, match="has changed since this run began"):
        run(project(seed=2), is_main=False)


def test_a_file_that_changes_during_the_run_is_refused(tmp_path):
    write_data(file := tmp_path / "data.csv", 0)
    raw, reading = (
        RawFile(str(file), Content.of(file)),
        load_settings(ROOT, project()).datasets["mine"],
    )
    write_data(file, 1)
    with pytest.raises(ValueError, match="has changed since this run began"):
        parse(raw, reading.reading(), *(tmp_path / name for name in ("a.npy", "b.npz", "c.json")))


def test_a_kill_among_the_moves_leaves_no_wrong_record(tmp_path, monkeypatch):
    def follow(recipe):
        (ledger := Ledger(tmp_path)).follow(lambda name: recipe, [])
        return ledger

    def killed_after_moving(self, path, restore):
        exchange(self, path, restore)
        raise KeyboardInterrupt

    for recipe in ("old", "new"):
        ledger = follow(recipe)
        (tmp_path / "a").write_text(recipe)
        ledger.made["a"] = recipe
        ledger.save()
    exchange = Ledger._exchange
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Ledger, "_exchange", killed_after_moving)
        follow("old")
    assert (tmp_path / "a").read_text() == "old"
    assert follow("new").made == {}
