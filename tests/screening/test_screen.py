import numpy as np
import pandas as pd
import pytest
from running import rareindep
from scipy import stats

import rareindep as ri
from rareindep.data.confounders import find_inputs
from rareindep.design.inputs import check_inputs, find_design
from rareindep.pvalues.multiplicity import adjust_pvalues

approx = pytest.approx


@pytest.fixture
def data(rng):
    y = rng.permutation(3000) < 120
    frame = pd.DataFrame(
        {
            "shifted": rng.normal(size=3000) + y,
            "noise": rng.normal(size=3000),
            "skewed": rng.pareto(1, 3000),
            "flag": rng.random(3000) < 0.02,
            "gaps": np.where(rng.random(3000) < 0.3, np.nan, rng.normal(size=3000)),
            "constant": 0.1,
            "no cases": np.where(y, np.nan, 1.0),
        }
    )
    return frame, y


@pytest.mark.parametrize("name", ["pearson", "kendall", "dcov"])
@pytest.mark.parametrize("options", [{}, {"s": 4}, {"s": 4, "standardize": True}])
def test_each_row_is_that_features_own_test(name, options, data):
    frame, y = data
    table = ri.screen(frame, y, name, rng=5, **options)
    assert (table.feature.iloc[0], table.feature.iloc[-1]) == ("shifted", "no cases")
    assert "Every case has a missing value" in table.note.iloc[-1]
    assert table.feature[table.pvalue.isna()].tolist() == ["constant", "no cases"]
    for row in table.iloc[:-2].itertuples():
        test = ri.bit if options else ri.rit
        own = test(frame[row.feature], y, name, nan_policy="omit", rng=5, **options)
        assert (row.statistic, row.log_pvalue) == approx((own.statistic, own.log_pvalue))
        assert (row.method, row.n_cases, row.n_controls) == (
            own.method,
            own.n_cases,
            own.n_controls,
        )


def test_a_sum_over_classes_is_named(rng):
    table = ri.screen(rng.normal(size=300), np.arange(300) // 30 * (np.arange(300) < 90), rng=1)
    assert "a sum over them" in table.attrs["notes"][0]


def test_groups(data):
    frame, y = (part[:300] for part in data)
    table = ri.screen(frame.assign(town="x"), y, "dcov", groups={"a": ["shifted", "noise"]})
    assert table.statistic[0] == ri.rit(frame[["shifted", "noise"]], y).statistic
    with pytest.raises(ValueError, match="'nosie'"):
        ri.screen(frame, y, "dcov", groups={"a": ["nosie"]})
    with pytest.raises(ValueError, match="dcov or ipcov"):
        ri.screen(frame, y, groups={"a": ["shifted", "noise"]})


def test_the_input_is_left_alone(rng):
    x = np.asfortranarray(rng.normal(size=(500, 3)))
    original = x.copy()
    ri.screen(x, np.arange(500) < 50)
    assert np.array_equal(x, original)


def test_adjustments(rng):
    p = rng.random(50) ** 3
    assert adjust_pvalues(p, "bh") == approx(stats.false_discovery_control(p))
    p = np.array([0.04, np.nan, 0.01, 0.03, 0.6])
    assert adjust_pvalues(p, "holm") == approx([0.09, np.nan, 0.04, 0.09, 0.6], nan_ok=True)
    assert adjust_pvalues(p, "bonferroni") == approx([0.16, np.nan, 0.04, 0.12, 1], nan_ok=True)


def test_skewed_null_columns_give_false_discoveries_under_the_normal_limit_only(rng):
    x, y = rng.poisson(0.02, (2000, 1500)), np.arange(2000) < 20
    found = {
        method: (ri.screen(x, y, adjust="bonferroni", method=method).adjusted_pvalue < 0.05).sum()
        for method in ("auto", "normal")
    }
    assert found["auto"] == 0 < found["normal"]


@pytest.mark.parametrize("each", ["control", "rest"])
@pytest.mark.parametrize("name", ["kendall", "dcov"])
def test_each_class_is_its_own_test(each, name, rng):
    y = rng.choice(["usual", "a", "b", None], 500, p=[0.85, 0.06, 0.04, 0.05])
    x = pd.DataFrame({"u": rng.normal(size=500) + 0.3 * (y == "a"), "v": rng.poisson(1, 500)})
    table = ri.screen(x, y, name, each=each, standardize=True, rng=2)
    assert len(table) == 4
    assert table.adjusted_pvalue.tolist() == approx(stats.false_discovery_control(table.pvalue))
    for row in table.to_dict("records"):
        kept = pd.notna(y) if each == "rest" else (y == "usual") | (y == row["class"])
        is_case = y[kept] == row["class"]
        own = ri.rit(x[row["feature"]][kept], is_case, name, standardize=True, rng=2)
        assert (row["statistic"], row["pvalue"]) == approx((own.statistic, own.pvalue))


def test_each_takes_any_number_of_classes_and_a_small_one_loses_only_its_rows(rng):
    y, x = np.r_[np.zeros(400), np.arange(600) // 10 + 1, 99], rng.normal(size=(1001, 2))
    table = ri.screen(x[:, 0], y, each="control", covariates=x[:, 1], method="normal")
    assert (len(table), table.pvalue.count(), table["class"].iloc[-1]) == (61, 60, 99)
    assert "Too many covariates" in table.note.iloc[-1]
    with pytest.raises(ValueError, match="each= takes any number"):
        ri.screen(x, y)


@pytest.mark.parametrize("given", ["nothing", "strata", "sets"])
def test_a_shuffle_keeps_what_the_null_keeps(given, rng):
    sets, z = np.repeat(np.arange(300), 3), rng.normal(size=900)
    y = ((2 * z + rng.gumbel(size=900)).reshape(300, 3).argmax(1)[:, None] == np.arange(3)).ravel()
    _, design = check_inputs(
        z,
        y,
        None,
        "raise",
        find_inputs(z, y, None if given == "nothing" else sets, z if given == "sets" else None)[2],
    )
    (cases,) = design.shuffled(rng).classes.rows
    assert len(set(cases)) == 300 > y[cases].sum()
    assert (len(set(sets[cases])) == 300) == (given != "nothing")
    assert z[cases].mean() == approx(z[y].mean() if given == "sets" else 0, abs=0.15)


def test_the_check_shows_a_method_that_fails(rng, tmp_path):
    x, y = rng.poisson(0.02, (1000, 300)), np.arange(1000) < 10
    small = {
        method: (ri.screen(x, y, method=method, check=True, rng=1).shuffled_pvalue < 0.001).sum()
        for method in ("auto", "normal")
    }
    assert small["auto"] <= 1 < small["normal"]
    pd.DataFrame(x).assign(y=np.arange(1000) % 60 * (np.arange(1000) < 600)).to_csv(
        tmp_path / "a.csv", index=False
    )
    flags = ["-c", "1,2", "--each", "rest", "--check", "--plot", "a.png", "-o", "a.tex"]
    run = rareindep("screen", "a.csv", "-l", "y", *flags, cwd=tmp_path)
    assert "over all classes and features" in run.stdout
    assert "With shuffled labels, of 118 p-values" in run.stdout


@pytest.mark.parametrize("kind", ["two classes", "matched subjects", "a set is a subject"])
def test_a_shuffle_in_matched_sets_keeps_each_class_tied_to_the_covariate(kind, rng):
    sets = np.repeat(np.arange(400), 3)
    z = rng.normal(size=1200)
    labels = 1 + (sets % 2 if kind == "two classes" else 0 * sets)
    utility = np.where(labels == 1, 1.5, -1.5) * z + rng.gumbel(size=1200)
    y = labels * (utility == np.repeat(utility.reshape(400, 3).max(axis=1), 3))

    subjects = sets if kind == "a set is a subject" else None
    if kind == "matched subjects":
        sets, z, y, subjects = np.repeat([sets, z, y, np.arange(1200)], 2, axis=1)
    _, _, confounders = find_inputs(z, y, sets, z, subjects)
    design = find_design(y, len(y), 0, "raise", confounders)

    shuffled = design.shuffled(rng).classes
    for label, rows in zip(shuffled.labels, shuffled.rows, strict=True):
        assert np.array_equal(sets[rows], sets[y == label])
        assert (y[rows] != label).mean() > 0.2
        # The mean is about 0.6 in size, with a standard error of 0.05.
        assert z[rows].mean() == approx(z[y == label].mean(), abs=0.2)
        if kind == "matched subjects":
            assert np.array_equal(subjects[rows[::2]], subjects[rows[1::2]])


@pytest.mark.parametrize("threads", [1, 2])
def test_a_design_that_fails_one_feature_leaves_no_pvalue_beside_its_error(threads, rng):
    x = pd.DataFrame({"number": rng.normal(size=200), "kind": rng.choice(list("abc"), 200)})
    y = np.repeat([0, 1, 2], [192, 4, 4])
    # One control is drawn, and a category's dcov needs two.
    options = {"each": "control", "s": 0.25, "sampling": "fixed", "threads": threads, "rng": 1}

    table = ri.screen(x, y, **options)
    alone = ri.screen(x[["number"]], y, **options)

    numbers = table[table.feature == "number"]
    assert numbers.pvalue.notna().all()
    assert list(numbers.pvalue) == list(alone.pvalue)
    assert list(numbers.note) == list(alone.note)
    assert table[table.feature == "kind"].pvalue.isna().all()
