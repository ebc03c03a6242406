"""What the commands say of the data, and that users' text stays text."""

import csv
import json
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from running import own_data, payments, rareindep, read_tsv, snakemake
from scipy import stats

import rareindep as ri
from rareindep.messages import worded


@pytest.fixture
def plink(tmp_path):
    """Labels 2 (case), 1 (control) and 0 or -9 (unknown), beside genotypes of 0 to 2."""
    rng = np.random.default_rng(0)
    y = np.repeat([2, 1, 0, -9], [30, 250, 10, 10])
    frame = pd.DataFrame({"snp": rng.binomial(2, np.where(y == 2, 0.25, 0.1)), "y": y})
    frame.to_csv(tmp_path / "a.csv", index=False)
    return frame


def test_every_output_names_the_classes(plink, tmp_path, quick_plans):
    def run(command, *arguments):
        return rareindep(
            command, "a.csv", "-l", "y", "--missing-label", 0, *arguments, cwd=tmp_path
        )

    sentence = "Cases have the label 2, -9, and controls the label 1."
    assert sentence in run("screen", "-o", "a.tsv", "--plot", "a.svg").stdout
    assert sentence in (tmp_path / "a.svg").read_text()
    assert read_tsv(tmp_path / "a.tsv").loc[0, ["case_labels", "control"]].tolist() == ["2, -9", 1]
    printed = json.loads(run("test", "--json").stdout)
    assert (printed["case_labels"], printed["control"]) == (["2", "-9"], "1")
    planned = run("plan", "--missing-label=-9", "--statistic", "pearson")
    assert "label 2, and controls the label 1" in planned.stderr
    assert "case_labels=(2, 0, -9), control=1" in repr(ri.rit(plink.snp, plink.y))

    snakemake(tmp_path, own_data(file="a.csv", label="y", read={"missing_label": [0]}), "datasets")
    assert read_tsv(tmp_path / "results/summary/mine.tsv").case_labels[0] == "2, -9"
    table = (tmp_path / "results/tables/mine.tex").read_text()
    assert "40 cases with the label 2, -9 and 250 controls with the label 1" in table
    assert "blanked 10 cells" in table


def test_a_code_for_the_label_alone(plink, tmp_path):
    def run(option):
        return rareindep(
            "screen", tmp_path / "a.csv", "-l", "y", option, 0, f"{option}=-9", "--json"
        )

    known = plink[plink.y > 0]
    assert (
        json.loads(run("--missing-label").stdout)[0]["pvalue"]
        == ri.screen(known.snp, known.y).pvalue[0]
    )
    assert f"'0' blanked {(plink == 0).sum().sum()} cells, in 'y', 'snp'" in run("--missing").stderr


@pytest.mark.parametrize("streamed", [[], ["-s", 2]])
def test_losing_every_control_names_the_column(streamed, tmp_path):
    frame = payments()
    frame.assign(hour=frame.hour.where(frame.fraud == "yes")).to_csv(tmp_path / "a.csv")
    run = rareindep("test", tmp_path / "a.csv", "-l", "fraud", *streamed)
    assert "Every control has a missing value" in run.stderr
    assert "560 in column 'hour'" in run.stderr
    assert "--control" not in run.stderr


def test_screen_notes_an_identifier_and_an_absent_column(tmp_path):
    payments().sort_values("fraud").assign(patient_id=range(600)).to_csv(
        tmp_path / "a.csv", index=False
    )
    screen = ["screen", tmp_path / "a.csv", "-l", "fraud"]
    assert "'patient_id' looks like an identifier" in rareindep(*screen).stderr
    groups = ["--group", "a=amount,amuont", "--group", "b=country"]
    assert "--skip-absent" in rareindep(*screen, *groups).stderr
    run = rareindep(*screen, *groups, "--skip-absent")
    assert "of 2 groups" in run.stdout
    assert "Not among the features: 'amuont'" in run.stderr


def test_names_stay_text_in_files(tmp_path):
    frame = payments().rename(columns={"amount": "a\x1b[31m<b>&$", "hour": "x;=1+1"})
    frame.to_parquet(tmp_path / "in.parquet")
    run = rareindep(
        "screen", "in.parquet", "-l", "fraud", "-o", "o.csv", "--plot", "o.svg", cwd=tmp_path
    )
    assert "\x1b" not in run.stdout + run.stderr
    assert ElementTree.parse(tmp_path / "o.svg").getroot().tag.endswith("svg")
    with (tmp_path / "o.csv").open() as file:
        assert not any(
            cell.startswith("=") for row in csv.reader(file, delimiter=";") for cell in row
        )
    assert "x;=1+1" in pd.read_csv(tmp_path / "o.csv").feature.tolist()


def test_names_stay_text_in_errors(tmp_path):
    assert "n_resamples.csv: There is no" in rareindep("test", "n_resamples.csv", "-l", "y").stderr
    frame = payments().rename(columns={"age": "x has n_resamples"})
    frame.to_csv(tmp_path / "a.csv", index=False)
    run = rareindep("test", tmp_path / "a.csv", "-l", "fraud", "--nan-policy", "raise")
    assert "The features have missing (NaN) values: 67 in column 'x has n_resamples'" in run.stderr


def test_an_error_is_worded_for_whoever_reads_it():
    with pytest.raises(ValueError, match="n_resamples must be") as raised:
        ri.rit(np.arange(50), np.arange(50) < 5, n_resamples=0)
    assert worded(raised.value, "command").startswith("--resamples must be")
    with pytest.raises(ValueError, match='nan_policy="omit"') as raised:
        ri.rit(np.r_[np.nan, :49], np.arange(50) < 5)
    assert "nan_policy: omit" in worded(raised.value, "workflow")


def test_a_finding_that_may_be_spread_alone_or_rest_on_codes_gets_a_note(tmp_path, rng):
    y = np.arange(2000) < 40
    x = rng.normal(size=2000)
    x[y] = 0.6 + 4 * stats.zscore(x[y])  # 4 null standard errors, but only 1 of the cases' own
    pd.DataFrame({"x": x, "site": rng.integers(9, size=2000), "y": y}).to_csv(tmp_path / "a.csv")
    options = ["a.csv", "-l", "y", "-c", "x", "--statistic", "pearson", "--seed", 1]
    assert "in spread alone" in rareindep("test", *options, cwd=tmp_path).stdout
    notes = rareindep("screen", *options, "--covariates", "site", cwd=tmp_path).stderr
    assert "'x': the interval includes 0" in notes
    assert "'site' is fitted as a number" in notes
