"""Sparse matrices, AnnData, ranks, and the notes on doubtful data."""

import datetime
import tracemalloc

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse, stats
from sklearn.feature_selection import SelectFdr, SelectKBest

import rareindep as ri
from rareindep.base import machine

approx = pytest.approx


@pytest.fixture
def counts(rng):
    y = rng.permutation(500) < 30
    x = rng.poisson(0.2 + np.outer(y, [0, 0, 1.5, 0, 0, 0])).astype(np.float32)
    return x, y


@pytest.mark.parametrize(
    "form", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array, sparse.lil_matrix]
)
@pytest.mark.parametrize("standardize", [False, True, "rank"])
def test_sparse_gives_the_dense_answers(counts, form, standardize):
    x, y = counts[0], np.roll(counts[1], 1)  # unrelated, since tiny p-values take seconds
    x[[3, 77], [1, 4]], y = np.nan, np.where(np.arange(500) == 9, np.nan, y)
    matrix, options = form(x), {"standardize": standardize, "nan_policy": "omit", "rng": 1}
    for test in (ri.rit, ri.bit):
        own, dense = test(matrix, y, **options), test(x, y, **options)
        assert (own.statistic, own.pvalue, own.n_omitted) == approx(
            (dense.statistic, dense.pvalue, 3)
        )
    for more in ({}, {"s": 3}, {"statistic": "dcov", "groups": {"a": [1, 2], "b": [5]}}):
        tables = (ri.screen(own, y, **options, **more) for own in (matrix, x))
        pd.testing.assert_frame_equal(*tables)
    assert np.array_equal(matrix.toarray(), x, equal_nan=True)
    with pytest.raises(ValueError, match="1 in column 1, 1 in column 4"):
        ri.rit(matrix, counts[1])


def test_screen_and_bit_never_make_the_whole_matrix_dense(rng, monkeypatch):
    x = sparse.random_array((40_000, 600), density=0.002, format="csr", rng=rng)
    y, dense_bytes = np.arange(40_000) < 20, 8 * 40_000 * 600
    monkeypatch.setattr(machine, "available_bytes", lambda: dense_bytes / 2)
    tracemalloc.start()
    assert len(ri.screen(x, y, method="normal", threads=1)) == 600
    assert ri.bit(x, y, standardize=True, method="normal").n_cases == 20
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < dense_bytes / 2
    with pytest.raises(ValueError, match=r"40,000 rows by 600 columns, would need about 0.7 GiB"):
        ri.rit(x, y)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("backed", [None, "r"])
def test_anndata(counts, form, backed, tmp_path):
    x, y = counts
    frame = pd.DataFrame(x, index=map(str, range(500)), columns=list("ABCDEF"))
    data = anndata.AnnData(
        form(x), obs=pd.DataFrame({"y": y}, frame.index), var=pd.DataFrame(index=frame.columns)
    )
    data.write_h5ad(tmp_path / "a.h5ad")
    data = anndata.read_h5ad(tmp_path / "a.h5ad", backed=backed)
    pd.testing.assert_frame_equal(ri.screen(data, data.obs.y, rng=1), ri.screen(frame, y, rng=1))
    given = {"method": "spectral", "rng": 1}
    assert ri.bit(data[:, ["C", "A"]], y, **given) == ri.bit(frame[["C", "A"]], y, **given)


def test_ranks(rng):
    x, y = np.c_[rng.pareto(0.5, 300), rng.integers(3, size=300), np.ones(300)], np.arange(300) < 20
    ranks = stats.rankdata(x, axis=0)
    for test in (ri.rit, ri.bit):
        result = test(x, y, standardize="rank", rng=1)
        assert result.statistic == approx(test(ranks, y, standardize=True, rng=1).statistic)
        assert result == test(np.log1p(x), y, standardize="rank", rng=1)
    assert result.standardized == "rank"
    row = ri.screen(x[:, 0], y, "pearson", standardize="rank", s=3, rng=1).iloc[0]
    assert row.statistic == approx(
        ri.bit(ranks[:, 0], y, "pearson", standardize=True, s=3, rng=1).statistic
    )
    with pytest.raises(ValueError, match="standardize must be"):
        ri.rit(x, y, standardize="ranks")


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, pd.DataFrame])
def test_scikit_learns_selectors(counts, form):
    x, y = counts
    for selector in (
        SelectKBest(ri.score_features, k=1),
        SelectFdr(ri.score_features, alpha=0.001),
    ):
        assert selector.fit(form(x), y).get_support(indices=True).tolist() == [2]
    expected = ri.screen(x, y, rng=0).sort_values("feature")
    assert selector.pvalues_.tolist() == expected.pvalue.tolist()
    assert selector.scores_ == approx(-np.log(selector.pvalues_))


@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_date_is_no_number(form):
    days = [datetime.date(2024, 1, 1 + k) for k in range(8)]
    frame = form({"a": list(range(8)), "day": days})
    with pytest.raises(ValueError, match="'day' of x must hold real numbers"):
        ri.screen(frame, np.arange(8) < 3)
    assert ri.screen(frame, np.arange(8) < 3, groups={"g": ["a"]}).pvalue[0] == approx(2 / 56)


def test_a_lazy_frame_is_refused():
    with pytest.raises(ValueError, match="collect"):
        ri.rit(pl.LazyFrame({"a": range(6)}), [1, 1, 0, 0, 0, 0])


@pytest.mark.parametrize("test", [ri.rit, ri.screen])
def test_one_index_in_two_orders_warns(counts, test):
    x, y = pd.DataFrame(counts[0]), pd.Series(counts[1])
    with pytest.warns(UserWarning, match="same index in another order") as caught:
        shuffled = test(x, y[::-1], rng=1)
    assert caught[0].filename == __file__
    assert np.array_equal(shuffled.pvalue, test(x, y.to_numpy()[::-1], rng=1).pvalue)


def test_unequal_scales_are_noted(rng):
    x, y = pd.DataFrame(rng.normal(size=(200, 2)), columns=["a", "b"]), np.arange(200) < 20
    wide = x.assign(b=1000 * x.b)
    assert "'b' has a far wider scale" in ri.rit(wide, y).notes[-1]
    assert (
        "'b' has a far wider scale" in ri.screen(wide, y, "dcov", groups={"g": ["a", "b"]}).note[0]
    )
    assert not any(
        "scale" in n for n in ri.rit(x, y).notes + ri.rit(wide, y, standardize=True).notes
    )


@pytest.mark.parametrize("name", ["kendall", "dcov"])
@pytest.mark.parametrize("s", [None, 3])
def test_an_identifier_is_noted(name, s, rng):
    x = pd.DataFrame(
        {"id": 1000 + 3 * np.arange(300), "pay": rng.choice(10**6, 300, replace=False)}
    )
    notes = ri.screen(x, np.arange(300) < 20, name, s=s, rng=1).set_index("feature").note
    assert ["identifier" in notes[column] for column in x] == [True, False]


@pytest.mark.parametrize(("gaps", "role"), [(slice(20, None), "control"), (slice(20), "case")])
def test_losing_a_class_names_the_columns(gaps, role, rng):
    x, y = (
        pd.DataFrame(rng.normal(size=(300, 2)), columns=["a", "b"]),
        np.where(np.arange(300) < 20, "ill", "well"),
    )
    x.iloc[gaps, 1] = np.nan
    with pytest.raises(ValueError, match=f"Every {role} has a missing value.* in column 'b'"):
        ri.rit(x, y, nan_policy="omit")


def test_a_group_can_go_on_without_an_absent_column(counts):
    x, y = pd.DataFrame(counts[0], columns=list("ABCDEF")), counts[1]
    groups = {"some": ["C", "Z"], "none": ["Q"], "all": ["A", "B"]}
    with pytest.raises(ValueError, match=r"'Z', which x lacks. skip_absent=True"):
        ri.screen(x, y, "dcov", groups=groups)
    table = ri.screen(x, y, "dcov", groups=groups, skip_absent=True, rng=1).set_index("feature")
    assert table.statistic["some"] == ri.rit(x.C, y).statistic
    assert ("'Z'" in table.note["some"], np.isnan(table.pvalue["none"])) == (True, True)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/slurm/job/step\n",
            {
                "slurm/job/memory.max": "1000000\n",
                "slurm/job/step/memory.max": "max\n",
                "slurm/job/cpu.max": "50000 100000\n",
                "slurm/cpu.max": "max 100000\n",
            },
        ),
        (
            "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n",
            {
                "memory/memory.limit_in_bytes": "1000000\n",
                "cpu,cpuacct/docker/abc/cpu.cfs_quota_us": "100000\n",
                "cpu,cpuacct/docker/abc/cpu.cfs_period_us": "100000\n",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1\n",
                "cpu,cpuacct/cpu.cfs_period_us": "100000\n",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_a_cgroups_limits_hold(membership, files, tmp_path, monkeypatch, request):
    for name, text in {"own": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    for cached in (machine.available_bytes, machine._cpu_quotas):
        cached.cache_clear()
        request.addfinalizer(cached.cache_clear)
    assert (machine.available_bytes(), machine.available_threads()) == (1_000_000, 1)
