"""One table gives one result, in every format and frame, by library, command and workflow."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from formats import FORMATS
from running import OFFLINE, own_data, payments, rareindep, read_tsv, snakemake
from scipy import stats

import rareindep as ri
from rareindep.cli.loading import Input
from rareindep.io import ReadOptions

COLUMNS = ["amount", "age", "country"]
OPTIONS = {"standardize": "rank", "nan_policy": "omit", "rng": 1}


@pytest.fixture(scope="module")
def credit(real_data):
    """Real rows, with the number of dependants in words as a category that has gaps."""
    raw = pd.read_csv(real_data / "cs-training.csv.gz", nrows=1200)
    household = raw.NumberOfDependents.clip(upper=3).map(
        {0: "alone", 1: "one", 2: "two", 3: "more"}
    )
    return pd.DataFrame(
        {
            "income": raw.MonthlyIncome,
            "age": raw.age,
            "household": household,
            "late": raw.SeriousDlqin2yrs.map({0: "no", 1: "yes"}),
        }
    )


def synthetic():
    frame = payments(300, 30)
    return frame.assign(country=frame.country.mask(frame.index % 17 == 0))


def assert_same(result, expected):
    """`result` may be a command's JSON."""
    fields = result if isinstance(result, dict) else vars(result)
    for key in ("statistic", "pvalue", "n_cases", "n_controls", "n_omitted"):
        assert fields[key] == pytest.approx(getattr(expected, key), rel=1e-9, abs=0), key
    assert (*fields["case_labels"], fields["control"]) == (*expected.case_labels, expected.control)


def arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


def with_categories(frame):
    return frame.astype({name: "category" for name in frame if frame[name].dtype.kind == "O"})


FRAMES = {
    "pandas categorical": with_categories,
    "pandas nullable": lambda frame: frame.convert_dtypes(),
    "pandas on arrow": lambda frame: arrow(with_categories(frame)).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "arrow": arrow,
    "arrow dictionary": lambda frame: arrow(with_categories(frame)),
    "arrow batch": lambda frame: arrow(frame).to_batches()[0],
    "polars": lambda frame: pl.from_arrow(arrow(frame)),
    "polars categorical": lambda frame: pl.from_arrow(arrow(with_categories(frame))),
}


@pytest.mark.parametrize("table", ["synthetic", "credit"])
@pytest.mark.parametrize("library", FRAMES)
def test_every_frame_library(library, table, request):
    frame = synthetic() if table == "synthetic" else request.getfixturevalue(table)
    frame = frame.copy()
    frame.iloc[5, -1] = None
    x, label = frame.iloc[:, :-1], frame.columns[-1]
    held, y = FRAMES[library](x), FRAMES[library](frame)[label]
    assert_same(ri.bit(held, y, **OPTIONS), ri.bit(x, frame[label], **OPTIONS))
    for options in ({}, {"statistic": "dcov", "groups": {"both": list(x)[-2:]}}):
        pd.testing.assert_frame_equal(
            ri.screen(held, y, rng=1, **options), ri.screen(x, frame[label], rng=1, **options)
        )


@pytest.mark.parametrize("suffix", FORMATS)
def test_every_format(suffix, tmp_path):
    frame = synthetic()
    FORMATS[suffix](frame, path := tmp_path / f"table.{suffix}")
    (features, labels, _), _ = Input(path, "fraud", ReadOptions(), columns=COLUMNS).read()
    assert_same(ri.rit(features, labels, **OPTIONS), ri.rit(frame[COLUMNS], frame.fraud, **OPTIONS))
    features = Input(path, "fraud", ReadOptions()).read()[0].features
    assert features.names == ["amount", "hour", "age"]


def test_the_real_table_by_command_and_workflow(credit, tmp_path):
    x, columns = credit.iloc[:, :3], list(credit)[:3]
    whole, drawn = ri.rit(x, credit.late, **OPTIONS), ri.bit(x, credit.late, s=3, **OPTIONS)
    assert (whole.method, whole.n_omitted > 0) == ("spectral", True)  # which draws nothing
    entry = {"label": "late", "groups": {"g": columns}, "standardize": "rank"}
    entry |= {"statistics": ["dcov"], "s": []}
    datasets = {}
    for suffix, save in FORMATS.items():
        save(credit, tmp_path / (file := f"table.{suffix}"))
        arguments = [
            "-l",
            "late",
            "-c",
            ",".join(columns),
            "--rank",
            "-s",
            3,
            "--seed",
            1,
            "--json",
        ]
        run = rareindep("test", file, *arguments, cwd=tmp_path)
        assert_same(json.loads(run.stdout), drawn)
        datasets[suffix.replace(".", "_")] = entry | {"file": file}
    datasets["csv"] |= {"groups": None, "categories": True, "split": 2}
    targets = [f"results/summary/{name}.tsv" for name in datasets]
    snakemake(tmp_path, {"paper": False, "datasets": OFFLINE | datasets}, *targets)
    for target in targets:
        row = read_tsv(tmp_path / target).iloc[0]
        assert (row.value, row.pvalue) == pytest.approx((whole.statistic, whole.pvalue), rel=1e-6)
        assert (row.n_cases, row.case_labels, row.control) == (whole.n_cases, "yes", "no")


@pytest.mark.parametrize("flags", [[], ["--standardize"]])
def test_a_streamed_file_with_categories(flags, tmp_path):
    frame = synthetic().assign(name=[f"person {k}" for k in range(300)])
    frame.to_csv(tmp_path / "a.csv", index=False)
    arguments = ["-l", "fraud", "--categories", "-s", 2, "--seed", 1, "--json", *flags]
    run = rareindep("test", tmp_path / "a.csv", *arguments)
    options = OPTIONS | {"standardize": bool(flags)}
    expected = ri.bit(frame.drop(columns="fraud"), frame.fraud, s=2, **options)
    assert_same(json.loads(run.stdout), expected)
    assert "'name' (a new value in nearly every row)" in run.stderr
    assert "'name' is left out" in " ".join(expected.notes)


def test_standardising_makes_no_ties_among_tiny_values(tmp_path, rng):
    y = np.arange(600) < 30
    x = 10 ** -rng.uniform(np.where(y, 40, 0), 60)
    frame = pd.DataFrame({"other": rng.random(600), "x": x, "fraud": y})
    frame.loc[[3, 50], "x"] = np.nan
    frame.to_parquet(tmp_path / "a.parquet")
    x, y = frame.x.dropna(), frame.dropna().fraud
    mean_sign = 2 * stats.mannwhitneyu(x[y], x[~y]).statistic / (29 * 569) - 1
    assert ri.rit(x, y, "kendall", standardize=True).statistic == pytest.approx(mean_sign)

    names = ["kendall", "imbalanced_kendall"]
    config = own_data(file="a.parquet", groups={"g": ["x"]}, statistics=names)
    snakemake(tmp_path, config, summary := "results/summary/mine.tsv")
    for name, value in zip(names, read_tsv(tmp_path / summary).value, strict=True):
        assert value == pytest.approx(ri.rit(x, y, name).statistic)
        for options in ({}, {"strata": x.index % 3}):
            plain = ri.bit(x, y, name, rng=1, **options)
            scaled = ri.bit(x, y, name, rng=1, standardize=True, **options)
            assert_same(scaled, plain)
            assert scaled.standardized
        flags = ["-l", "fraud", "-c", "x", "--statistic", name, "-s", 5, "--seed", 1, "--json"]
        run = rareindep("test", "a.parquet", *flags, "--standardize", cwd=tmp_path)
        assert json.loads(run.stdout)["statistic"] == ri.bit(x, y, name, rng=1).statistic


@pytest.mark.parametrize("suffix", ["parquet", "sav", "h5ad"])
def test_a_file_keeps_a_categorys_order(suffix, tmp_path):
    frame, order = payments(300, 30)[["hour", "country", "fraud"]], ["IT", "none", "DE", "FR"]
    frame["country"] = pd.Categorical(frame.country, order, ordered=True)
    path, codes = tmp_path / f"a.{suffix}", frame.country.cat.codes
    if suffix == "sav":
        about = {"variable_value_labels": {"country": dict(enumerate(order))}}
        pyreadstat.write_sav(
            frame.assign(country=codes), path, variable_measure={"country": "ordinal"}, **about
        )
    else:
        FORMATS[suffix](frame, path)
    features = Input(path, "fraud", ReadOptions(), columns=["country"]).read()[0].features
    assert np.array_equal(features.values[:, 0], codes)
