"""Long ids, inputs whose rows are in another order, and errors that name their true cause."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from running import rareindep

import rareindep as ri

N = 400
SITE = np.arange(N) // 20
Y = np.arange(N) % 20 < SITE // 2
X = np.random.default_rng(0).normal(size=N) + SITE
LONG_IDS = [None] + [2 * 10**18 + site for site in SITE[1:].tolist()]

CONTAINERS = {
    "Int64": lambda ids: pd.Series(ids, dtype="Int64"),
    "UInt64 array": lambda ids: pd.array(ids, dtype="UInt64"),
    "pandas on Arrow": lambda ids: pd.Series(ids, dtype="int64[pyarrow]"),
    "pandas frame": lambda ids: pd.DataFrame({"id": pd.array(ids, dtype="Int64")}),
    "category": lambda ids: pd.Series(ids, dtype="Int64").astype("category"),
    "Polars": pl.Series,
    "Arrow": pa.array,
    "list with NaN": lambda ids: [np.nan if cell is None else cell for cell in ids],
}


@pytest.mark.parametrize("role", ["strata", "subjects"])
@pytest.mark.parametrize("container", CONTAINERS)
def test_long_ids_beside_a_null_stay_apart(container, role):
    ids = CONTAINERS[container](LONG_IDS)
    result = ri.rit(X, Y, "kendall", method="normal", nan_policy="omit", **{role: ids})
    expected = ri.rit(X[1:], Y[1:], "kendall", method="normal", **{role: SITE[1:]})
    assert result.pvalue == pytest.approx(expected.pvalue)


@pytest.mark.parametrize("container", CONTAINERS)
def test_long_labels_beside_a_null_stay_apart(container):
    labels = CONTAINERS[container]([None] + [2 * 10**18 + int(label) for label in Y[1:]])
    result = ri.rit(X, labels, "kendall", method="normal", nan_policy="omit")
    assert (result.control, result.n_cases) == (2 * 10**18, Y[1:].sum())


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_long_ids_beside_a_null_stay_apart_in_a_file(suffix, tmp_path):
    path = tmp_path / f"sites.{suffix}"
    frame = pl.DataFrame({"x": X, "y": Y, "site": LONG_IDS})
    getattr(frame, f"write_{suffix}")(path)

    options = ["--strata", "site", "--nan-policy", "omit", "--method", "normal", "--json"]
    run = rareindep("test", path, "-l", "y", "--statistic", "kendall", *options)

    expected = ri.rit(X[1:], Y[1:], "kendall", method="normal", strata=SITE[1:])
    assert json.loads(run.stdout)["pvalue"] == pytest.approx(expected.pvalue), run.stderr


def test_long_ids_that_are_floats_already_get_a_caution():
    ids = np.array(LONG_IDS, float)
    result = ri.rit(X, Y, "kendall", method="normal", strata=ids, nan_policy="omit")
    assert any("rounded to one" in note for note in result.notes)


@pytest.mark.parametrize("role", ["strata", "subjects", "covariates", "counts"])
@pytest.mark.parametrize("y", [Y, pd.Series(Y)], ids=["array", "another index"])
def test_a_confounder_in_another_order_than_x_warns(role, y):
    x = pd.DataFrame({"a": X}, index=np.arange(N) + 1000)
    confounder = pd.Series(SITE + 1, x.index)[::-1]
    with pytest.warns(UserWarning, match=f"x and {role} have the same index") as caught:
        result = ri.rit(x, y, "kendall", method="normal", **{role: confounder})
    assert [warning.filename for warning in caught] == [__file__]
    assert any("another order" in note for note in result.notes)


def test_two_confounders_in_different_orders_warn():
    site = pd.Series(SITE)
    with pytest.warns(UserWarning, match="strata and subjects have the same index"):
        ri.screen(X, Y, method="normal", strata=site // 5, subjects=site[::-1])


FRAME = pd.DataFrame({"a": X, "b": SITE, "c": SITE % 3})


@pytest.mark.parametrize("test", [ri.rit, ri.screen])
@pytest.mark.parametrize(
    ("x", "options", "cause"),
    [
        (X, {"counts": np.zeros(N)}, "Every count is 0"),
        (X, {"counts": np.where(Y, 0, np.nan)}, "Every count is 0 or missing"),
        (FRAME[:0], {"covariates": "b"}, "must not be empty"),
        (FRAME[:0], {"strata": "b"}, "must not be empty"),
        (FRAME.set_axis(["a", "a", "c"], axis=1), {"strata": "c"}, "2 columns called 'a'"),
        (pa.table([X, SITE], names=["a", "a"]), {}, "2 columns called 'a'"),
    ],
)
def test_an_error_names_its_true_cause(test, x, options, cause):
    with pytest.raises(ValueError, match=cause):
        test(x, Y[: len(x)], **options)
