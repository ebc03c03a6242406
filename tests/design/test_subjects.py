"""Rows that belong to subjects. All data are synthetic."""

import itertools
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from definitions import all_labellings
from pytest import approx
from running import own_data, rareindep, read_tsv, snakemake
from scipy import sparse
from scipy.spatial.distance import cdist

import rareindep as ri
from rareindep.design.strata import Strata
from rareindep.design.subjects import Subjects, _squared_norm_of_product
from rareindep.pairwise.embedding import embed_rows
from rareindep.pairwise.metrics import Angle, Distance

NAMES = ["pearson", "kendall", "imbalanced_kendall", "dcov", "ipcov"]


@pytest.fixture
def visits(rng):
    patient = np.repeat(np.arange(60), rng.integers(4, 12, 60))
    ill = rng.random(len(patient)) < rng.beta(0.5, 2, 60)[patient]
    x = rng.normal(size=(60, 2))[patient] + rng.normal(size=(len(patient), 2))
    frame = pd.DataFrame({"real": x[:, 0] + 1.5 * ill, "noise": x[:, 1], "ill": ill * 1})
    return frame.assign(patient_id=patient, site=patient % 3, age=rng.normal(size=60)[patient])


@pytest.mark.parametrize("name", NAMES)
def test_subjects_of_one_row_change_nothing(name, rng):
    x, y = rng.normal(size=200), np.arange(200) < 20
    own = ri.rit(x, y, name, subjects=range(200), rng=1)
    assert (own, own.n_case_subjects) == (ri.rit(x, y, name, rng=1), 20)


@pytest.mark.parametrize("name", ["pearson", "kendall"])
def test_copies_of_a_row_bring_nothing(name, rng):
    y = np.arange(300) < 12
    x = rng.normal(size=300) + y
    copied = ri.rit(x.repeat(5), y.repeat(5), name, subjects=np.arange(1500) // 5)
    once = ri.rit(x, y, name)
    assert (copied.statistic, copied.z, copied.pvalue) == approx(
        (once.statistic, once.z, once.pvalue)
    )


def test_relabelling_subjects_is_the_enumeration(rng):
    x, is_case = rng.normal(size=(10, 3, 2)), np.arange(10) < 4
    given = {"y": is_case.repeat(3), "subjects": np.arange(30) // 3}
    every = np.array(list(all_labellings(10, 4)))
    sums = every @ x[..., 0].sum(axis=1)
    result = ri.rit(x[..., 0].ravel(), statistic="pearson", alternative="greater", **given)
    assert result.pvalue == approx(np.mean(sums >= x[:4, :, 0].sum() - 1e-12))

    # dcov permutes the paper's T, with the mean distance between two subjects' rows as their d.
    d = cdist(x.reshape(30, 2), x.reshape(30, 2)).reshape(10, 3, 10, 3).mean(axis=(1, 3))
    np.fill_diagonal(d, 0)
    cases = np.vstack([is_case, every]).astype(float)
    controls = 1 - cases
    observed, *others = (
        4 * np.vecdot(cases @ d, controls) / (4 * 6)
        - 2 * np.vecdot(cases @ d, cases) / (4 * 3)
        - 2 * np.vecdot(controls @ d, controls) / (6 * 5)
    )
    result = ri.rit(x.reshape(30, 2), **given)
    assert result.pvalue == approx(np.mean(np.array(others) >= observed - 1e-9))


def test_changing_signs_is_the_enumeration(rng):
    y = np.tile([True, False, False, False], 11)
    x = rng.normal(size=(11, 4))
    x[:, 0] += 3 * rng.normal(size=11) + 1  # each subject's own effect
    contributions = x[:, 0] - x.mean(axis=1)
    subjects = np.arange(44) // 4
    result = ri.rit(
        x.ravel(), y, "pearson", subjects=subjects, strata=subjects, alternative="greater"
    )
    sums = np.array(list(itertools.product([-1, 1], repeat=11))) @ contributions
    assert result.z == approx(contributions.sum() / np.linalg.norm(contributions))
    assert result.pvalue == approx(np.mean(sums >= contributions.sum() - 1e-12))


def test_what_centring_takes_from_the_contributions_is_put_back(rng):
    codes, cases = rng.integers(12, size=80), np.arange(20)
    strata = Strata.from_codes(np.arange(80) % 4, cases, rng.normal(size=(80, 2)))
    centred = strata.centred(np.eye(80))
    members = np.eye(12)[codes]
    whole = members.T * ((np.arange(80) < 20) - strata.probabilities)
    left = whole @ (centred - strata.covariate_fit(centred))
    expected = [((whole @ m) ** 2).sum() / ((left @ m) ** 2).sum() for m in (members, np.eye(80))]
    subjects = Subjects(codes, strata, cases)
    assert subjects._centring_correction(np.array([1.0, 0.0])) == approx(expected)


@pytest.mark.parametrize("metric", [Distance(), Angle(1.0)])
def test_the_points_have_the_dissimilarity_as_their_squared_distance(metric, rng):
    x = rng.normal(size=(40, 3))[rng.integers(40, size=500)]
    points, is_exact = embed_rows(x, metric)
    chords = cdist(metric.points(x), metric.points(x))
    d = 2 * np.arcsin(chords / 2) if metric.is_angle else chords
    assert is_exact
    assert np.allclose(cdist(points, points, "sqeuclidean"), d, atol=1e-10)


@pytest.mark.parametrize("p", [1, 5])
def test_fewer_coordinates_lose_little_of_t(p, rng):
    y = np.arange(2000) < 200
    x, subjects = rng.normal(size=(2000, p)) + 0.5 * y[:, None], np.r_[0, :1999]
    result = ri.rit(x, y, subjects=subjects, method="normal")
    assert result.statistic == approx(ri.rit(x, y, method="normal").statistic, rel=0.03)
    assert any("approximate" in note for note in result.notes)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("options", [{}, {"s": 2, "strata": "site", "covariates": "age"}])
def test_a_screen_finds_the_real_feature_as_a_single_test_does(visits, name, options):
    roles = ["patient_id", *["site", "age"] * bool(options)]
    given = options | {"subjects": "patient_id", "rng": 1, "n_resamples": 499}
    given |= {"method": "permutation"} if "cov" in name else {}  # splitting would take seconds
    table = ri.screen(visits[["real", "noise", *roles]], visits.ill, name, check=True, **given)
    assert table.feature.tolist() == ["real", "noise"]
    assert table.pvalue[0] < 0.01 < min(table.pvalue[1], *table.shuffled_pvalue)
    alone = (ri.bit if options else ri.rit)(visits[["noise", *roles]], visits.ill, name, **given)
    assert (alone.pvalue, alone.ci_high) == approx((table.pvalue[1], table.ci_high[1]))
    assert alone.n_case_subjects == table.n_case_subjects[1] <= 60


@pytest.mark.parametrize("sizes", [[20] * 30, [2] * 8 + [30] * 22])
def test_donors_do_not_make_false_findings(sizes, rng):
    donors = np.repeat(np.arange(30), sizes)
    x = rng.normal(size=(30, 1500))[donors] + rng.normal(size=(len(donors), 1500))
    table = ri.screen(x, donors < 8, subjects=donors, method="normal")
    assert 0.015 < (table.pvalue < 0.05).mean() < 0.07
    assert ((table.ci_low < 0) & (table.ci_high > 0)).mean() > 0.92


def test_too_few_subjects_are_noted(rng):
    donors = np.arange(600) // 100
    result = ri.rit(rng.normal(size=600) + 9 * (donors < 3), donors < 3, "kendall", subjects=donors)
    assert result.pvalue == approx(0.1)
    assert "3 with a case and 3 with a control allow hardly any below 0.1" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda d: {"statistic": ri.Kernel(np.subtract, 1, 1)}, "Kernel cannot.*subjects"),
        (lambda d: {"denominator": "nominal"}, "not defined with.*subjects"),
        (lambda d: {"subjects": d.patient_id.where(d.index > 0)}, "missing value in the subjects"),
        (lambda d: {"covariates": (d.patient_id % 20).astype(str)}, "subjects with a case"),
    ],
)
def test_what_cannot_be_made_valid_is_refused_by_name(visits, options, message):
    with pytest.raises(ValueError, match=message):
        ri.bit(visits.real, visits.ill, **{"subjects": visits.patient_id} | options(visits))


def test_a_repeated_id_gets_a_note(visits, tmp_path):
    def notes(frame, **options):
        return " ".join(ri.screen(frame, visits.ill, method="normal", **options).attrs["notes"])

    assert "'patient_id' looks like an id" in notes(visits[["real", "patient_id"]])
    assert "'k' looks like an id" in notes(visits[["real"]].assign(k=visits.patient_id))
    assert not notes(visits[["real", "patient_id"]], subjects="patient_id")
    assert not notes(visits[["real", "site"]].assign(lipid=visits.patient_id % 9, id=visits.index))
    visits.to_csv(tmp_path / "a.csv", index=False)
    for command in (["screen"], ["screen", "-c", "real"], ["test", "-s", 1]):
        run = rareindep(*command, tmp_path / "a.csv", "-l", "ill", "--method", "normal")
        assert run.stderr.count("give that column as --subjects") == 1


def test_the_command_and_the_workflow_agree_with_the_library(visits, tmp_path):
    visits.to_csv(tmp_path / "a.csv", index=False)
    given = {"subjects": "patient_id", "covariates": "age", "covariate_model": "linear"}
    expected = ri.rit(visits[["real", "patient_id", "age"]], visits.ill, "kendall", **given)
    flags = ["--subjects", "patient_id", "--covariates", "age", "--covariate-model", "linear"]
    run = rareindep(
        "test",
        tmp_path / "a.csv",
        "-l",
        "ill",
        "-c",
        "real",
        "--statistic",
        "kendall",
        *flags,
        "--json",
    )
    assert json.loads(run.stdout)["pvalue"] == approx(expected.pvalue)
    own = {"groups": {"a": ["real"]}, "statistics": ["kendall"], "screen": {"odds_ratio": True}}
    snakemake(tmp_path, own_data(file="a.csv", label="ill", **own, **given), "datasets")
    for name in ("summary", "screens"):
        row = read_tsv(tmp_path / f"results/{name}/mine.tsv").iloc[0]
        assert (row.pvalue, row.n_case_subjects) == (
            approx(expected.pvalue),
            expected.n_case_subjects,
        )
    assert row.odds_low > 1
    assert "are one subject" in (tmp_path / "results/tables/mine.tex").read_text()


def test_a_covariate_that_explains_the_subjects_but_few_of_their_rows_is_regressed_out(rng):
    age, donor = rng.normal(size=60), np.arange(30_000) // 500
    is_ill = rng.permutation(60) < 20
    x = (0.1 * age + 0.04 * is_ill)[donor] + rng.normal(size=30_000)
    options = {"subjects": donor, "covariates": age[donor], "rng": 1}
    without_age = ri.rit(x - 0.1 * age[donor], is_ill[donor], "pearson", **options)
    assert ri.rit(x, is_ill[donor], "pearson", **options).z == approx(without_age.z, rel=1e-6)


@pytest.mark.parametrize("shape", [(4, 60, 4), (60, 4, 60)], ids=["direct", "by Gram matrices"])
def test_the_norm_of_a_product_in_batches_is_that_of_the_whole(shape, rng, monkeypatch):
    monkeypatch.setattr("rareindep.design.subjects._BATCH_ENTRIES", 50)
    left = sparse.random_array(shape[:2], density=0.5, rng=rng)
    right = sparse.random_array(shape[1:], density=0.5, rng=rng)
    expected = np.sum((left.toarray() @ right.toarray()) ** 2)
    assert _squared_norm_of_product(left, right) == pytest.approx(expected)


@pytest.mark.parametrize("has_large_stratum", [False, True])
def test_subjects_across_many_strata_take_little_memory(has_large_stratum, rng):
    n = 20_000
    strata = np.arange(n) // 5
    subjects = rng.integers(20, size=n)
    if has_large_stratum:
        strata[: n // 4] = 0
        subjects[: n // 4] = 20 + np.arange(n // 4)
    x = rng.normal(size=n)
    y = rng.random(n) < 0.3
    # A first, small test loads the compiled code.
    ri.rit(x[-99:], y[-99:], "kendall", subjects=subjects[-99:], method="normal")

    tracemalloc.start()
    ri.rit(x, y, "kendall", strata=strata, subjects=subjects, method="normal")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 80e6  # A matrix of strata by strata alone would take twice that.
