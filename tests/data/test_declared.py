"""What a typed file or a frame declares is taken as declared, by the library and the commands."""

import json
import struct

import anndata
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from pytest import approx
from running import rareindep
from scipy import sparse

import rareindep as ri
from rareindep.cli.loading import Input
from rareindep.io import FileError, ReadOptions, read_table

N = 600
Y = np.arange(N) < 40
X = np.random.default_rng(0).normal(size=N) + 0.6 * Y


def by_file(path, label="y", statistic="kendall", options=None, **roles):
    """As `rareindep test`, with every note."""
    from rareindep.cli.testing import tested
    from rareindep.engine import Procedure, make_context
    from rareindep.statistics import resolve

    source = Input(path, label, options or ReadOptions(), **{"columns": ["x"]} | roles)
    result = tested(
        source, Procedure(resolve(statistic), *make_context(1, 1, False)), "omit"
    ).result
    return result, " ".join([*source.table.source.notes, *result.notes])


def assert_same(result, x, y=Y, statistic="kendall", **options):
    expected = ri.rit(x, y, statistic, rng=1, nan_policy="omit", **options)
    for name in ("statistic", "pvalue", "n_cases", "n_controls"):
        assert getattr(result, name) == approx(getattr(expected, name), rel=1e-9), name


WRITERS = {"sav": pyreadstat.write_sav, "dta": pyreadstat.write_dta}


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("role", ["strata", "subjects", "covariates"])
def test_codes_that_share_a_label_stay_apart(suffix, role, tmp_path):
    site, path = np.arange(N) % 30 if role == "subjects" else np.arange(N) % 3, tmp_path / "a"
    labels = {code: "County clinic" if code < 2 else f"Site {code}" for code in range(30)}
    frame = pd.DataFrame({"x": X + site, "y": Y * 1, "site": site})
    WRITERS[suffix](frame, path, variable_value_labels={"site": labels})
    result, notes = by_file(path, **{role: ["site"]})
    assert_same(result, frame.x, **{role: pd.Categorical(site)})
    assert role != "covariates" or "several codes have the label 'County clinic'" in notes


@pytest.mark.parametrize("blank", ["", " "])
@pytest.mark.parametrize("measure", ["ordinal", "nominal"])
def test_a_blank_label_loses_no_row(blank, measure, tmp_path):
    item = np.clip(np.rint(X + 3), 1, 5)
    labels = {"x": {1: "never", 2: blank, 3: blank, 4: blank, 5: "always"}}
    frame = pd.DataFrame({"x": item, "y": Y * 1})
    pyreadstat.write_sav(
        frame, tmp_path / "a", variable_value_labels=labels, variable_measure={"x": measure}
    )
    assert_same(by_file(tmp_path / "a")[0], item)


@pytest.mark.parametrize("column", ["x", "grade"])
def test_statas_labelled_missing_values_are_missing(column, tmp_path):
    grade = np.where(np.arange(N) % 9, (X > 0) + 1.0, np.nan)
    frame = pd.DataFrame({"x": X, "y": Y * 1, "grade": pd.Series(grade, dtype=object).fillna("a")})
    labels = {"grade": {1: "low", 2: "high", "a": "refused"}}
    pyreadstat.write_dta(
        frame, tmp_path / "a", variable_value_labels=labels, missing_user_values={"grade": ["a"]}
    )
    result = by_file(tmp_path / "a", statistic="dcov", columns=[column])[0]
    assert_same(result, X if column == "x" else grade, statistic="dcov")


@pytest.mark.parametrize("encoding", ["latin-1", "L1", "iso_8859_1", "windows_1252"])
def test_stata_takes_pythons_names_of_encodings(encoding, tmp_path):
    frame = pd.DataFrame({"x": X, "y": np.where(Y, "décès", "vivant")})
    frame.to_stata(tmp_path / "a", write_index=False, version=114)
    assert by_file(tmp_path / "a", options=ReadOptions(encoding=encoding))[0].case_labels == (
        "décès",
    )


def weighted_spss(path, weights, portable=False):
    frame = pd.DataFrame({"name": "a long text of twenty", "x": X, "y": Y * 1, "w": weights})
    if portable:
        pyreadstat.write_por(frame.rename(columns=str.upper), path)
        text = b"".join(path.read_bytes().splitlines()).replace(b"44/5C/", b"44/5C/61/W", 1)
        path.write_bytes(
            b"".join(text[k : k + 80].ljust(80, b"Z") + b"\r\n" for k in range(0, len(text), 80))
        )
    else:
        pyreadstat.write_sav(frame, path, column_labels={"x": "Seven c"}, missing_ranges={"y": [9]})
        content = bytearray(path.read_bytes())
        struct.pack_into("<i", content, 76, 6)  # the text takes three records
        path.write_bytes(content)


@pytest.mark.parametrize("portable", [False, True])
def test_spss_weights_are_counts_or_are_refused_by_name(portable, tmp_path):
    weights, path = np.arange(N) % 4, tmp_path / "a"
    weighted_spss(path, weights, portable)
    result, notes = by_file(path, columns=None)
    assert_same(result, X, counts=weights)
    assert "weights its rows by 'w'" in notes.lower()
    assert [name.lower() for name in read_table(path, "y").names] == ["x"]
    weighted_spss(path, weights + 0.5, portable)
    with pytest.raises(ValueError, match=r"(?i)'w' has 0.5"):
        by_file(path)

    command = ["test", path, "-l", "y", "--statistic", "pearson", "--method", "normal", "--json"]
    assert "--unweighted" in rareindep(*command).stderr
    unweighted = json.loads(rareindep(*command, "--unweighted").stdout)
    assert unweighted["pvalue"] == approx(ri.rit(X, Y, "pearson", method="normal").pvalue)


def cells():
    counts = np.random.default_rng(0).poisson(1 + Y[:, None], (N, 3)).astype(np.float32)
    obs = pd.DataFrame(
        {"GFP": np.where(Y, "on", "off"), "XIST": np.arange(N) % 2}, np.arange(N).astype(str)
    )
    data = anndata.AnnData(sparse.csr_matrix(counts), obs, pd.DataFrame(index=["GFP", "XIST", "x"]))
    data.raw = data.copy()
    data = data[:, 1:].copy()
    data.layers["counts"], data.X = data.X, (counts[:, 1:] - 1) / 2
    return data, counts


def test_an_annotation_comes_before_a_gene_of_its_name(tmp_path):
    data, counts = cells()
    data.write_h5ad(tmp_path / "a.h5ad")
    options = ReadOptions(layer="raw")
    result, _ = by_file(
        tmp_path / "a.h5ad", "GFP", options=options, columns=["GFP"], strata=["XIST"]
    )
    assert_same(result, counts[:, 0], strata=data.obs.XIST)
    table = ri.screen(data, "GFP", layer="raw", strata="XIST", rng=1).set_index("feature")
    assert (table.pvalue["GFP"], len(table)) == (approx(result.pvalue), 3)


def test_layers_are_named_and_a_scaled_x_gets_a_note(tmp_path):
    (data, counts), path = cells(), tmp_path / "a.h5ad"
    data.write_h5ad(path)
    note = "X has negative values, so it looks scaled. To test other values, "
    note += "layer may be 'raw', 'counts'."
    assert note in by_file(path, "GFP")[1]
    assert note in ri.screen(data, "GFP").attrs["notes"]
    assert note in ri.rit(data, "GFP").notes
    data.X = None
    data.write_h5ad(path)
    for call in (lambda: by_file(path, "GFP"), lambda: ri.screen(data, "GFP")):
        with pytest.raises(ValueError, match=r"no matrix X\. layer may be 'raw', 'counts'"):
            call()
    assert_same(
        by_file(path, "GFP", "pearson", ReadOptions(layer="counts"))[0], counts[:, 2], Y, "pearson"
    )
    with pytest.raises(ValueError, match="no layer 'count'"):
        ri.screen(data, "GFP", layer="count")
    with pytest.raises(ValueError, match="Only an AnnData"):
        ri.screen(X, Y, layer="raw")


@pytest.mark.parametrize("layer", [None, "counts"])
def test_a_big_endian_h5ad_is_read(layer, tmp_path):
    data, counts = cells()
    data.write_h5ad(tmp_path / "a.h5ad")
    with h5py.File(tmp_path / "a.h5ad", "r+") as file:
        for key in (
            "X",
            "layers/counts/data",
            "layers/counts/indices",
            "obs/XIST",
            "obs/GFP/codes",
        ):
            values, attributes = file[key][()], dict(file[key].attrs)
            del file[key]
            file.create_dataset(
                key, data=values.astype(values.dtype.newbyteorder(">"))
            ).attrs.update(attributes)
    result, _ = by_file(
        tmp_path / "a.h5ad", "GFP", options=ReadOptions(layer=layer), strata=["XIST"]
    )
    assert_same(result, counts[:, 2], strata=data.obs.XIST)


@pytest.mark.parametrize("labels", [("0420", "420"), ("a", "A"), ("a", "a "), ("NA", "EU")])
@pytest.mark.parametrize("dtype", [str, "category"])
def test_declared_text_stays_as_written(labels, dtype, tmp_path):
    y = pd.Series(np.select([Y, np.arange(N) < 70], labels, "none")).astype(dtype)
    site = pd.Series(np.resize(labels, N)).astype(dtype)
    pd.DataFrame({"x": X, "y": y, "site": site}).to_parquet(tmp_path / "a")
    result, notes = by_file(tmp_path / "a", covariates=["site"])
    expected = ri.rit(X, y, "kendall", covariates=site.rename("site"), rng=1)
    assert (result.case_labels, result.pvalue) == (labels, approx(expected.pvalue))
    assert result.notes == expected.notes
    assert list(read_table(tmp_path / "a", "y").labels) == list(y)
    assert labels[0] == "0420" or repr(labels[0]) in notes


def test_many_numbers_stored_as_text_are_still_numbers(tmp_path):
    pd.DataFrame({"x": X.astype(str), "y": Y}).to_parquet(tmp_path / "a")
    result, notes = by_file(tmp_path / "a")
    assert_same(result, X)
    assert "'x' is stored as text, and is read as numbers" in notes


@pytest.mark.parametrize("writer", ["dictionary", "plain", "polars"])
def test_parquets_order_is_the_declared_one_or_none(writer, tmp_path):
    levels = ["low", "mid", "high"]
    x = pd.cut(X + 2 * Y, [-np.inf, 0, 2, np.inf], labels=levels)
    table = pa.Table.from_pandas(pd.DataFrame({"x": x, "y": Y}))
    if writer == "polars":
        pl.DataFrame({"x": pl.Series(list(x), dtype=pl.Enum(levels)), "y": Y}).write_parquet(
            tmp_path / "a"
        )
    else:
        pq.write_table(table, tmp_path / "a", use_dictionary=writer == "dictionary")
    result, notes = by_file(tmp_path / "a", statistic="dcov")
    assert_same(result, x.as_unordered() if writer == "plain" else x, statistic="dcov")
    assert ("does not hold its order" in notes) == (writer == "plain")


@pytest.mark.parametrize("blank", ["", "  "])
@pytest.mark.parametrize("role", ["strata", "subjects"])
@pytest.mark.parametrize("hold", [pd.Series, pd.Categorical, pl.Series, np.array])
def test_a_blank_stratum_or_subject_is_missing(blank, role, hold):
    site = [blank if k % 2 else f"s{k % 40}" for k in range(N)]
    result = ri.rit(X, Y, "kendall", nan_policy="omit", rng=1, **{role: hold(site)})
    assert_same(result, X[::2], Y[::2], **{role: site[::2]})
    with pytest.raises(ValueError, match="300 rows have a missing value"):
        ri.rit(X, Y, **{role: hold(site)})


def test_a_blank_label_is_missing():
    y = np.where(np.arange(N) % 2, "", np.where(Y, "ill", "well"))
    assert_same(ri.rit(X, y, "kendall", nan_policy="omit"), X[::2], Y[::2])


@pytest.mark.parametrize("kind", [str, float])
def test_one_index_in_two_types_and_orders_is_a_warning(kind):
    ids = pd.Index(np.arange(1000, 1000 + N))
    x, y = pd.Series(X, ids.astype(kind)), pd.Series(Y, ids)
    assert not ri.rit(x, y, "kendall").notes
    with pytest.warns(UserWarning, match="same index in another order"):
        ri.rit(x, y[::-1], "kendall")


def test_notes_on_confounders_reach_the_library_and_the_command(tmp_path):
    frame = pd.DataFrame(
        {"x": X, "y": Y, "site": np.arange(N) % 6, "ward": np.resize(["A", "a"], N)}
    )
    frame.to_csv(tmp_path / "a", index=False)
    notes = by_file(tmp_path / "a", covariates=["site"], strata=["ward"])[0].notes
    assert "'site' is fitted as a number, not as codes." in notes[1]
    assert "In 'ward', 'A', 'a' are different levels." in notes
    assert ri.rit(frame, "y", "kendall", covariates="site", strata="ward", rng=1).notes == notes


@pytest.mark.parametrize("role", ["strata", "subjects", "covariates"])
def test_a_missing_code_among_the_confounders_is_counted(role, tmp_path):
    site = np.where(np.arange(N) % 10, np.arange(N) % 37, -9)
    pd.DataFrame({"x": X, "y": Y, "site": site}).to_csv(tmp_path / "a", index=False)
    run = rareindep(
        "test", tmp_path / "a", "-l", "y", f"--{role}", "site", "--missing=-9", "--json"
    )
    assert "'-9' blanked 60 cells, in 'site'" in run.stderr
    assert json.loads(run.stdout)["n_omitted"] == 60


@pytest.mark.parametrize("hold", [pd.DataFrame, pl.DataFrame, pa.table])
def test_the_label_may_be_a_columns_name(hold):
    frame = hold({"x": X, "y": Y})
    for test in (ri.rit, ri.classical):
        assert test(frame, "y", "kendall").pvalue == test(X, Y, "kendall").pvalue
    assert ri.screen(frame, "y").feature.tolist() == ["x"]
    with pytest.raises(ValueError, match="no column 'z' for the label"):
        ri.rit(frame, "z")
    with pytest.raises(ValueError, match="cannot also be adjusted for"):
        ri.rit(frame, "y", strata="y")


def test_polars_wide_integers_are_read_and_its_arrays_refused_by_name():
    whole = np.rint(10 * X).astype(int)
    frame = pl.DataFrame({"x": whole, "y": Y * 1, "site": np.arange(N) % 3}).cast(pl.Int128)
    assert_same(ri.rit(frame, "y", "kendall", strata="site", rng=1), whole, strata=np.arange(N) % 3)
    for dtype in (pl.Array(pl.Float64, 2), pl.List(pl.Float64)):
        with pytest.raises(ValueError, match="Column 'pair' holds lists"):
            ri.screen(pl.DataFrame({"pair": pl.Series(np.c_[X, X]).cast(dtype)}), Y)


def test_a_pvalue_below_the_smallest_float_is_marked():
    y = np.arange(20_000) < 2000
    x = np.random.default_rng(0).normal(size=(len(y), 2)) + np.outer(y, [3, 0])
    table, result = ri.screen(x, y), ri.rit(x[:, 0], y, "kendall")
    assert (table.is_bound.tolist(), result.is_bound) == ([True, False], True)
    assert table.log_pvalue[0] == result.log_pvalue < -1000
    assert "log_pvalue" in table.note[0]


@pytest.mark.parametrize("statistic", ["kendall", "dcov"])
def test_a_feature_that_is_constant_within_strata_is_called_that(statistic):
    site = np.arange(N) % 3
    assert "constant within strata" in ri.screen(site * 1.5, Y, statistic, strata=site).note[0]
    assert "constant within strata" in ri.rit(site * 1.5, Y, statistic, strata=site).notes[0]
    assert "follows from the covariates" in ri.screen(X, Y, "pearson", covariates=X).note[0]


@pytest.mark.parametrize("options", [{}, {"strata": np.arange(N) % 2}, {"s": 1}])
def test_all_compares_every_class_with_the_rest(options):
    y = np.repeat(["a", "b", "c"], [250, 250, 100])  # so that no label is the commonest
    table = ri.screen(np.c_[X, X**2], y, each="all", rng=1, **options)
    assert sorted(table["class"]) == list("aabbcc")
    for row in table.to_dict("records"):
        test, x = ri.bit if "s" in options else ri.rit, X ** (row["feature"] + 1)
        assert row["pvalue"] == approx(
            test(x, y == row["class"], "kendall", rng=1, **options).pvalue
        )
        assert row["control_mean"] == approx(x[y != row["class"]].mean())


def test_a_layer_needs_an_h5ad_file(tmp_path):
    pd.DataFrame({"x": X, "y": Y}).to_csv(tmp_path / "a")
    with pytest.raises(FileError, match=r"Only an \.h5ad file"):
        read_table(tmp_path / "a", "y", options=ReadOptions(layer="raw"))
