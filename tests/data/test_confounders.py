"""Strata and covariates as users give them, through the library, the command and the workflow."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from running import own_data, rareindep, read_tsv, snakemake
from scipy import optimize, special

import rareindep as ri
from rareindep.design.classes import Classes
from rareindep.design.covariates import PropensityModel
from rareindep.design.strata import Strata
from rareindep.design.terms import ModelTerms

approx = pytest.approx


@pytest.fixture
def study(rng):
    """Age and site drive the label and `proxy`. Only `real` has an effect of its own."""
    n = 4000
    age, site = rng.normal(50, 10, n).round(), rng.choice(["north", "south", "east"], n)
    risk = (age - 50) / 10 + (site == "north")
    y = rng.random(n) < special.expit(risk - 4)
    features = {"proxy": risk + rng.normal(size=n), "real": rng.normal(size=n) + 0.4 * y}
    return pd.DataFrame(features).round(3).assign(age=age, site=site, y=y * 1)


@pytest.mark.parametrize("name", ["pearson", "kendall", "imbalanced_kendall", "dcov", "ipcov"])
@pytest.mark.parametrize("test", [ri.rit, ri.bit])
def test_a_confounded_feature_is_cleared_and_a_real_one_kept(study, name, test):
    options = {"strata": study.site, "covariates": study.age, "rng": 1, "n_resamples": 999}
    method = "spectral" if "cov" in name else "auto"
    assert test(study.proxy, study.y, name, method="normal", rng=1).pvalue < 1e-10
    assert test(study.proxy, study.y, name, method=method, **options).pvalue > 0.01
    assert test(study.real, study.y, name, method=method, **options).pvalue < 0.01


def test_the_covariate_test_is_near_the_logistic_score_test(study):
    """Not equal to it, as the bands without a case drop out."""
    z, y = (
        np.column_stack(
            [np.ones(4000), study.age - 50, study.site == "north", study.site == "east"]
        ),
        study.y,
    )
    fit = optimize.root(lambda b: z.T @ (y - special.expit(z @ b)), np.zeros(4)).x
    risks = special.expit(z @ fit)
    w = risks * (1 - risks)
    for column in ("proxy", "real"):
        u = study[column] - z @ np.linalg.solve(z.T * w @ z, z.T * w @ study[column])
        result = ri.rit(
            study[column], y, "pearson", covariates=study[["age", "site"]], covariate_model="linear"
        )
        assert result.z == approx(u @ (y - risks) / np.sqrt(w @ u**2), abs=0.4)


def test_matched_sets_with_covariates_give_the_conditional_score_test(rng):
    sets, z = np.repeat(range(60), 4), rng.normal(size=(60, 4))
    y = (z + rng.gumbel(size=z.shape)).argmax(axis=1)[:, None] == np.arange(4)
    x = z + rng.normal(size=z.shape)
    slope = optimize.brentq(lambda b: ((y - special.softmax(b * z, axis=1)) * z).sum(), -5, 5)
    p = special.softmax(slope * z, axis=1)
    u, v = (own - (p * own).sum(1, keepdims=True) for own in (x, z))
    u -= v * (p * u * v).sum() / (p * v * v).sum()
    result = ri.rit(
        x.ravel(), y.ravel(), "pearson", strata=sets, covariates=z.ravel(), covariate_model="linear"
    )
    score_z = u[y].sum() / np.sqrt((p * u * u).sum())
    # The one covariate takes about one of the 240 - 60 degrees of freedom.
    assert result.z == approx(score_z * np.sqrt(1 - 1 / 180), abs=1e-3)
    assert result.n_strata == 60


def test_the_risk_model_survives_outliers_and_a_level_without_cases(rng):
    y, z = np.arange(3000) < 60, rng.pareto(0.7, (3000, 2))
    z[:, 1] = np.arange(3000) > 2500
    terms, classes = (
        ModelTerms((z - z.mean(0)) / z.std(0), 2),
        Classes(0, (1,), (np.arange(60),), 3000),
    )
    strata, _ = PropensityModel(terms, Strata.single(3000, 60), classes).stratify("linear")
    assert not set(strata.of_row[y]) & set(strata.of_row[2501:])


def test_every_way_to_give_them_agrees(study):
    def pvalue(x, **given):
        return ri.rit(x, study.y, "kendall", rng=1, **given).pvalue

    frame = study.assign(old=study.age > 50)
    polars = pl.from_pandas(frame)
    assert (
        len(
            {
                pvalue(frame[["real", "site", "old"]], strata=["site", "old"]),
                pvalue(polars.select("real", "site", "old"), strata=["site", "old"]),
            }
        )
        == 1
    )
    ways = [
        frame[["site", "old"]],
        polars.select("site", "old"),
        [frame.site, frame.old],
        frame[["site", "old"]].to_numpy(),
        list(zip(frame.site, frame.old, strict=True)),
        list(frame.site + frame.old.astype(str)),
    ]
    values = [ri.rit(frame.real, frame.y, "kendall", strata=own, method="normal").z for own in ways]
    assert values == approx([values[0]] * len(ways))
    ways = [
        frame[["age", "site"]],
        [list(frame.age), list(frame.site)],
        {"a": frame.age, "b": frame.site.to_numpy(str)},
    ]
    assert len({pvalue(frame.real, covariates=own) for own in ways}) == 1


def test_bit_draws_within_strata():
    site, y = np.repeat([0, 1, 2], [1000, 30, 500]), np.isin(np.arange(1530), np.r_[:4, 1000:1010])
    result = ri.bit(np.arange(1530.0) % 7, y, "kendall", s=3, sampling="fixed", strata=site, rng=1)
    assert (result.n_controls, result.n_strata) == (12 + 20, 2)
    assert (result.n_idle_strata, result.n_idle_rows) == (1, 500)
    assert "1 of 3 strata lack a case or a control, so their 500 rows (0 cases)" in result.notes[-1]


def test_several_classes_are_tested_one_by_one(study):
    y = study.y * (1 + np.arange(4000) % 2)
    result = ri.rit(study.real, y, "kendall", strata=study.site, method="normal")
    alone = [
        ri.rit(
            study.real[y != 3 - k],
            y[y != 3 - k],
            "kendall",
            strata=study.site[y != 3 - k],
            method="normal",
        )
        for k in result.case_labels
    ]
    assert [own.pvalue for own in result.classes] == approx([own.pvalue for own in alone])
    assert result.pvalue == approx(2 * min(own.pvalue for own in alone))


def test_missing_and_collinear_covariates_get_a_sound_answer(study):
    plain = ri.rit(study.real[10:], study.y[10:], "pearson", covariates=study.age[10:], rng=1)
    gaps = study.age.where(study.index >= 10)
    result = ri.rit(
        study.real,
        study.y,
        "pearson",
        covariates={"age": gaps, "months": 12 * gaps, "one": np.ones(4000)},
        nan_policy="omit",
        rng=1,
    )
    assert (result.pvalue, result.n_omitted) == (approx(plain.pvalue), 10)
    assert "'months', 'one' is constant or follows from the others" in " ".join(result.notes)
    for name in ("pearson", "dcov"):
        assert ri.rit(study.age, study.y, name, covariates=study.age, method="normal").pvalue == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda d: {"covariates": d.y + d.age / 1000}, "separate the cases"),
        (lambda d: {"covariates": (d.index % 90).astype(str)}, "Too many covariates: they have 89"),
        (
            lambda d: {"covariates": d.age.where(d.index > 0)},
            "1 rows have a missing value in 'age'",
        ),
        (lambda d: {"covariates": d.age.where(d.index > 0, np.inf)}, "'age' has infinite"),
        (lambda d: {"covariates": pd.to_datetime(d.age)}, "Turn a date into a number"),
        (lambda d: {"strata": d.index}, "belongs among the covariates"),
        (lambda d: {"strata": d.site[1:]}, "strata has 3,999 rows"),
        (lambda d: {"strata": "stie"}, "no column 'stie'"),
        (lambda d: {"strata": d.site, "denominator": "nominal"}, "not defined with strata"),
        (lambda d: {"strata": d.site, "statistic": ri.Kernel(np.subtract, 1, 1)}, "Kernel cannot"),
    ],
)
def test_what_cannot_be_adjusted_is_refused_by_name(study, options, message):
    with pytest.raises(ValueError, match=message):
        ri.bit(study.real, study.y, **options(study))


@pytest.mark.parametrize("name", ["kendall", "dcov"])
def test_a_screens_rows_are_the_adjusted_tests(study, name):
    options = {"strata": "site", "covariates": "age", "rng": 1, "s": 4}
    table = ri.screen(study.drop(columns="y"), study.y, name, **options)
    assert table.feature.tolist() == ["real", "proxy"]
    for row in table.itertuples():
        own = ri.bit(study[[row.feature, "site", "age"]], study.y, name, **options)
        assert (row.pvalue, row.ci_low, row.ci_high) == approx(
            (own.pvalue, *own.confidence_interval()), rel=1e-9
        )


def test_the_command_and_the_workflow_adjust_as_the_library_does(study, tmp_path):
    study = study.assign(site=study.site.where(study.index > 4))[:1800]
    study.to_csv(tmp_path / "a.csv", index=False)
    expected = ri.rit(
        study.drop(columns="y"),
        study.y,
        strata="site",
        covariates="age",
        nan_policy="omit",
        standardize=True,
        rng=1,
    )
    flags = [
        "a.csv",
        "-l",
        "y",
        "--strata",
        "site",
        "--covariates",
        "age",
        "--standardize",
        "--seed",
        1,
    ]
    printed = json.loads(rareindep("test", *flags, "--json", cwd=tmp_path).stdout)
    assert (printed["statistic"], printed["n_omitted"]) == (approx(expected.statistic), 5)
    assert printed["adjusted_for"] == ["site", "age"]
    assert (
        "1 of 2 features depend on y, given site, age."
        in rareindep("screen", *flags, cwd=tmp_path).stdout
    )

    config = own_data(file="a.csv", label="y", statistics=["dcov"], s=[])
    config["datasets"]["again"] = {"like": "mine", "strata": "site", "covariates": ["age"]}
    snakemake(tmp_path, config, "results/tables/again.tex")
    row = read_tsv(tmp_path / "results/summary/again.tsv").iloc[0]
    assert (row.value, row.ci_low) == approx((expected.statistic, expected.ci_low))
    assert "Adjusted for site, age" in (tmp_path / "results/tables/again.tex").read_text()


def test_long_ids_of_matched_sets_stay_apart(tmp_path):
    ids = np.repeat([str(10**18 + k) for k in range(30)], 2)
    pd.DataFrame({"set": ids, "x": np.arange(60) % 7, "y": np.arange(60) % 2}).to_csv(
        tmp_path / "a.csv", index=False
    )
    run = rareindep("test", tmp_path / "a.csv", "-l", "y", "--strata", "set", "--json")
    assert json.loads(run.stdout)["n_strata"] == 30


@pytest.mark.parametrize("others", [0, 1])
def test_outliers_in_a_covariate_do_not_undo_the_adjustment(others, rng):
    hidden, more = rng.normal(size=20_000), rng.normal(size=(20_000, others))
    y = rng.random(20_000) < special.expit(hidden + more.sum(axis=1) - 3.5)
    covariates = np.column_stack([np.exp(3 * hidden), more])
    result = ri.rit(hidden + rng.normal(size=20_000), y, "kendall", covariates=covariates, rng=1)
    assert abs(result.z) < 3
    assert "very skewed" in " ".join(result.notes)


def test_one_note_names_all_the_skewed_covariates(rng):
    covariates = pd.DataFrame(np.exp(3 * rng.normal(size=(2000, 2))), columns=["debt", "income"])
    result = ri.rit(rng.normal(size=2000), np.arange(2000) < 100, "kendall", covariates=covariates)
    (note,) = [note for note in result.notes if "very skewed" in note]
    assert "'debt', 'income'" in note


def test_a_screen_refits_the_risks_for_a_feature_with_gaps(study, rng):
    x = study.proxy.where((study.y == 1) | (rng.random(4000) < special.expit((study.age - 55) / 7)))
    row = ri.screen(x, study.y, "pearson", covariates=study.age, rng=1).iloc[0]
    assert row.z == ri.rit(x, study.y, "pearson", covariates=study.age, nan_policy="omit", rng=1).z


def test_an_empty_flag_is_no_adjustment_and_is_refused(study, tmp_path):
    study.to_csv(tmp_path / "a.csv", index=False)
    assert (
        "must each name" in rareindep("test", tmp_path / "a.csv", "-l", "y", "--strata", "").stderr
    )
