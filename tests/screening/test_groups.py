"""Groups in the library, the command and the workflow. The data are synthetic."""

import json
import os

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pytest import approx
from running import OFFLINE, planned, rareindep, snakemake

import rareindep as ri

GMT = "ab\t\ta\tb\tlost\nbcd\t\tb\tc\td\tc\nsmall\t\td\tA\nnone\t\tlost\nwith age\t\ta\tc\tage\n"
KEPT = {"ab": ["a", "b"], "bcd": ["b", "c", "d"], "with age": ["a", "c"]}


@pytest.fixture
def frame(rng, tmp_path):
    frame = pd.DataFrame(rng.normal(size=(300, 5)).round(3), columns=[*"abcd", "age"])
    frame["ill"] = (np.arange(300) < 40).astype(int)
    frame.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "sets.gmt").write_text(GMT)
    return frame


def screen(x, y="ill", **options):
    return ri.screen(x, y, "dcov", **{"method": "spectral", "rng": 1} | options)


def command(folder, *options, file="data.csv"):
    return rareindep("screen", file, "-l", "ill", "--method", "spectral", *options, cwd=folder)


@pytest.mark.parametrize("container", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_files_groups_are_tested_on_the_members_present(frame, tmp_path, container):
    x = container(frame.drop(columns="age").to_dict("list"))
    table = screen(x, groups=tmp_path / "sets.gmt", min_group_size=2)

    assert set(table.feature) == set(KEPT)
    for row in table.itertuples():
        alone = ri.rit(frame[KEPT[row.feature]], frame.ill, method="spectral")
        assert row.n_features == len(KEPT[row.feature])
        assert (row.statistic, row.pvalue) == approx((alone.statistic, alone.pvalue))

    on_members, on_sizes = table.attrs["notes"]
    assert "lack 3 of its 7 members" in on_members and "1 would match but for" in on_members
    assert "Left out 2 of 5 groups, with fewer than 2 members" in on_sizes


def test_a_file_names_columns_that_are_numbers(frame, tmp_path):
    (tmp_path / "sets.gmt").write_text("g\t\t0\t2\n")
    table = screen(frame.to_numpy(), frame.ill, groups=str(tmp_path / "sets.gmt"))
    assert table.statistic[0] == approx(screen(frame, groups={"g": ["a", "c"]}).statistic[0])


def test_a_file_that_does_not_fit_the_data_is_refused_or_noted(frame, tmp_path):
    with pytest.raises(ValueError, match="leaves no group: the largest has 3"):
        screen(frame, groups=tmp_path / "sets.gmt", min_group_size=4)
    with pytest.raises(ValueError, match="min_group_size needs groups"):
        screen(frame, min_group_size=4)
    with pytest.raises(ValueError, match=r"No member is among the features.*'xa'"):
        screen(frame.add_prefix("x"), "xill", groups=tmp_path / "sets.gmt")

    (tmp_path / "sets.gmt").write_text("no description\ta\tb\tc\n")
    (note,) = screen(frame, groups=tmp_path / "sets.gmt").attrs["notes"]
    assert "second cell is a description" in note


def test_the_command_and_the_workflow_give_the_librarys_table(frame, tmp_path):
    options = {"covariates": "age", "standardize": True, "min_group_size": 2}
    expected = screen(frame, groups=tmp_path / "sets.gmt", **options)
    assert "'age' is left out, as it is a covariate" in " ".join(expected.note)

    flags = ["--covariates", "age", "--standardize", "--min-group-size", 2, "--seed", 1]
    run = command(tmp_path, "--groups", "sets.gmt", *flags, "-o", "table.parquet")
    assert "of 3 groups" in run.stdout and "Left out 2 of 5 groups" in run.stderr
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "table.parquet"), expected)

    asked = {"groups": "sets.gmt", "min_group_size": 2, "method": "spectral", "blocks": 4}
    entry = {"file": "data.csv", "label": "ill", "covariates": "age", "screen": asked}
    config = {"paper": False, "datasets": OFFLINE | {"mine": entry}}
    snakemake(tmp_path, config)
    results = tmp_path / "results"
    pd.testing.assert_frame_equal(pd.read_parquet(results / "screens/mine.parquet"), expected)
    notes = json.loads((results / "screens/mine.json").read_text())["notes"]
    assert sum("Left out 2 of 5 groups" in note for note in notes) == 1
    assert "groups_sha256" in (results / "provenance.json").read_text()

    # The job follows the file's content, and not its age.
    (tmp_path / "sets.gmt").touch()
    assert "screen_block" not in planned(tmp_path, config)
    (tmp_path / "sets.gmt").write_text(GMT.replace("\tb", "\td"))
    os.utime(tmp_path / "sets.gmt", (0, 0))
    assert planned(tmp_path, config)["screen_block"] == 4
    (tmp_path / "sets.gmt").unlink()
    assert "sets.gmt does not exist" in snakemake(tmp_path, config, succeeds=False)


def test_the_output_cannot_replace_the_file_of_groups(frame, tmp_path):
    (tmp_path / "sets.csv").write_text("group,member\ng,a\n")
    assert "input file" in command(tmp_path, "--groups", "sets.csv", "-o", "sets.csv").stderr


@pytest.mark.parametrize("members", ["a,b,b,c", "a,b,B,c"], ids=["twice", "in two spellings"])
def test_a_repeated_member_counts_once(frame, tmp_path, members):
    (row,) = json.loads(command(tmp_path, "--group", f"s={members}", "--json").stdout)
    assert row["statistic"] == approx(screen(frame, groups={"s": [*"abc"]}).statistic[0])
    assert row["n_features"] == 3 and "counted once: 'b'" in row["note"]


@pytest.mark.parametrize(
    ("groups", "cause"),
    [
        ({"g": {"a": 9, "c": 1}}, "has weights.*scale them"),
        ({"g": pd.Series({"a": 3, "c": 1})}, "has weights.*scale them"),
        ({"g": np.array([True, False, True])}, "names or positions"),
        ({"g": [["a", "b"]]}, "names or positions"),
        ([["a", "b"]], "must map names to columns.*list"),
        (pd.DataFrame({"group": ["g"], "member": ["a"]}), "must map names to columns.*DataFrame"),
        (pd.Series(["a", "b"], index=["g", "g"]), "the name 'g' twice"),
    ],
)
def test_groups_that_would_be_misread_are_refused(frame, groups, cause):
    with pytest.raises(ValueError, match=cause):
        screen(frame, groups=groups, skip_absent=True)


@pytest.mark.parametrize(
    ("role", "words"),
    [("covariates", "a covariate"), ("strata", "of strata"), ("subjects", "of subjects")],
)
def test_a_member_with_another_role_is_refused_by_that_role(frame, tmp_path, role, words):
    with pytest.raises(ValueError, match=f"'age', which is also .*{words}"):
        screen(frame, groups={"g": ["a", "age"]}, **{role: "age"})
    assert words in command(tmp_path, "--group", "g=a,age", f"--{role}", "AGE").stderr


def test_the_label_is_no_member(frame):
    with pytest.raises(ValueError, match="'ill', which is also the label"):
        screen(frame, groups={"g": ["a", "ill"]})


@pytest.mark.parametrize(
    ("rows", "lost"),
    [(range(0, 300, 3), "14 of 40 cases and 86 of 260"), (range(8), "8 of 40 cases and 0 of 260")],
    ids=["all over", "among the cases"],
)
def test_rows_lost_to_scattered_gaps_are_counted(rng, rows, lost):
    x, y = rng.normal(size=(300, 25)), np.arange(300) < 40
    x[rows, np.arange(len(rows)) % 25] = np.nan
    assert lost in screen(x, y, groups={"g": range(25)}).note[0]
    assert lost in " ".join(ri.rit(x, y, method="spectral", nan_policy="omit").notes)


def test_a_group_that_gaps_leave_too_few_cases_says_so(rng):
    x, y = rng.normal(size=(300, 25)), np.arange(300) < 20
    x[np.arange(19), np.arange(19)] = np.nan
    note = screen(x, y, groups={"g": range(25)}).note[0]
    assert "19 of 20 cases" in note
    assert "Too few cases" in note


@pytest.mark.parametrize(("members", "is_noted"), [("a\tb", True), ("a\ta-1", False), ("b", False)])
def test_a_member_that_the_file_has_twice_is_noted(frame, tmp_path, members, is_noted):
    frame[["a", "b", "c"]].rename(columns={"c": "a"}).T.to_csv(tmp_path / "genes.csv")
    frame.ill.to_csv(tmp_path / "samples.csv", index_label="sample")
    (tmp_path / "sets.gmt").write_text(f"set\t\t{members}\n")

    flags = ["--features-in-rows", "--samples", "samples.csv", "--groups", "sets.gmt", "--json"]
    run = rareindep("screen", "genes.csv", "-l", "ill", *flags, cwd=tmp_path)

    (row,) = json.loads(run.stdout)
    assert ("only the first: 'a'" in run.stderr) == is_noted
    assert ("only the first: 'a'" in (row["note"] or "")) == is_noted


def test_a_layer_may_be_a_key_of_obsm(frame, tmp_path):
    pca = frame[["a", "b"]].to_numpy()
    cells = anndata.AnnData(np.ones((300, 3)), obs=frame[["ill"]].rename(index=str))
    cells.obsm["X_pca"] = pca
    cells.obsm["named"] = pd.DataFrame(pca, cells.obs_names, ["u", "v"])
    cells.obsm["words"] = pd.DataFrame({"w": "text"}, cells.obs_names)
    cells.layers["named"] = np.zeros((300, 3))
    with anndata.settings.override(allow_write_nullable_strings=True):
        cells.write_h5ad(tmp_path / "cells.h5ad")

    expected = ri.rit(pca, frame.ill, method="spectral").statistic
    assert ri.rit(cells, "ill", method="spectral", layer="X_pca").statistic == expected
    assert "obsm/named" in screen(cells, layer="named").attrs["notes"][0]
    with pytest.raises(ValueError, match="'words' is not a matrix of numbers"):
        screen(cells, layer="words")

    for layer, members in [("X_pca", "X_pca_1,X_pca_2"), ("obsm/named", "u,v")]:
        options = ["--layer", layer, "--group", f"g={members}", "--json"]
        (row,) = json.loads(command(tmp_path, *options, file="cells.h5ad").stdout)
        assert row["statistic"] == approx(expected)
