import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from definitions import energy, pair_matrix

import rareindep as ri
from rareindep.base.workers import Workers
from rareindep.design.strata import Strata
from rareindep.pairwise.coordinates import split_pair_sum
from rareindep.pairwise.distance_sums import PairTable, make_distance_sums
from rareindep.pairwise.metrics import Angle, Distance, dissimilarities
from rareindep.pairwise.shared import SharedRows
from rareindep.pairwise.weighted import weighted_sums
from rareindep.statistics.energy import PooledDistances

METRICS = {"dcov": Distance(), "ipcov": Angle(1.0)}
DATA = {
    "one feature": lambda r: r.normal(size=(2100, 1)),
    "one feature with ties": lambda r: r.poisson(2, (300, 1)).astype(float),
    "direct": lambda r: r.normal(size=(1100, 5)),
    "products": lambda r: r.normal(size=(600, 20)),
    "wide products": lambda r: r.normal(size=(120, 300)),
    "repeats, direct": lambda r: r.poisson(0.7, (500, 3)).astype(float),
    "repeats, products": lambda r: r.normal(size=(40, 30))[r.integers(40, size=300)],
    "repeats in probed columns only": lambda r: np.c_[np.zeros((200, 39)), r.poisson(3, 200)],
    "far from the origin": lambda r: r.normal(size=(300, 20)) + 1e4,
    "tight far clusters": lambda r: r.normal(size=(300, 20)) + 1e7 * r.choice([-1, 1], (300, 1)),
    "nearly opposite": lambda r: r.normal(size=(300, 1)) * 1e8,
    "near twins": lambda r: (
        np.tile(r.normal(size=(150, 20)), (2, 1)) + r.normal(0, 1e-8, (300, 20))
    ),
}


@pytest.mark.parametrize("name", METRICS)
@pytest.mark.parametrize("data", DATA)
def test_every_path_matches_the_definition(name, data, rng):
    x = DATA[data](rng)
    d, pool = pair_matrix(name, x), make_distance_sums(x, METRICS[name], Workers(2))
    assert np.sort(pool.row_sums) == pytest.approx(np.sort(d.sum(1)).astype(float), rel=1e-11)
    assert pool.squares == pytest.approx(float((d**2).sum()), rel=1e-11)
    y = rng.permutation(len(x)) < 30
    assert ri.rit(x, y, name, method="normal").statistic == pytest.approx(
        energy(d, y, ~y), rel=1e-9
    )
    subsets = np.array([rng.choice(len(x), 70, replace=False) for _ in range(3)])
    expected = [float(d[np.ix_(rows, rows)].sum()) for rows in subsets]
    positions = np.array([pool.positions(rows) for rows in subsets])
    assert pool.within_sums(positions) == pytest.approx(expected, rel=1e-11)


def test_large_subsets_go_through_tiles(rng):
    x = rng.normal(size=(1200, 2))
    subsets, d = np.array([np.arange(1100), np.arange(100, 1200)]), pair_matrix("dcov", x)
    expected = [float(d[:1100, :1100].sum()), float(d[100:, 100:].sum())]
    assert make_distance_sums(x, Distance(), Workers()).within_sums(subsets) == pytest.approx(
        expected, rel=1e-13
    )


def test_angles_are_right_to_rounding():
    x = np.tan(np.linspace(-1.5707, 1.5707, 300))[:, None]
    matrix = make_distance_sums(x, Angle(1.0), Workers()).matrix(np.arange(300))
    assert np.abs(matrix - pair_matrix("ipcov", x)).max() < 2e-13


@pytest.mark.parametrize("p", [3, 20])
def test_parts_add_up_and_threads_change_nothing(p, rng):
    x = rng.normal(size=(3500, p))
    whole = make_distance_sums(x, Distance(), Workers(1))
    assert np.array_equal(whole.row_sums, make_distance_sums(x, Distance(), Workers(3)).row_sums)
    parts = [make_distance_sums(x, Distance(), Workers()).part(k, 5) for k in range(5)]
    gathered = make_distance_sums(x, Distance(), Workers(), sum(parts[1:], parts[0]))
    assert gathered.row_sums == pytest.approx(whole.row_sums, rel=1e-14)
    assert gathered.squares == pytest.approx(whole.squares, rel=1e-14)


@pytest.mark.parametrize(("dtype", "z_error"), [(np.float64, 1e-10), (np.float32, 1e-3)])
@pytest.mark.parametrize("p", [2, 10, 11, 50])
def test_one_product_serves_both_metrics(p, dtype, z_error, rng):
    x, cases = rng.normal(size=(3000, p)) + 0.4, [np.arange(100)]
    shared = SharedRows(x, list(METRICS.values()), dtype).distance_sums(np.arange(3000))
    for pool, name in zip(shared, METRICS, strict=True):
        exact = ri.rit(x, np.arange(3000) < 100, name, method="normal")
        pooled = PooledDistances(pool, Strata.single(pool.n, 0))
        assert pooled.test(cases).z == pytest.approx(exact.z, abs=z_error)


def test_shared_rows_sum_the_pairs_of_whichever_cases_are_asked_for(rng):
    x = rng.normal(size=(60, 12))
    shared = SharedRows(x, list(METRICS.values()), np.float64)

    # The same positions are other rows in the second subset, and the first then comes back.
    for rows in [np.arange(60), np.arange(20, 60), np.arange(60)]:
        for sums, metric in zip(shared.distance_sums(rows), METRICS.values(), strict=True):
            points = metric.points(x[rows[:10]])
            expected = dissimilarities(points[:, None], points, metric.is_angle).sum()
            assert sums.within_sums(np.arange(10)[None]) == pytest.approx([expected], rel=1e-12)


@pytest.mark.parametrize("name", ["dcov", "ipcov", ri.IPCov("median")])
@pytest.mark.parametrize(("p", "far"), [(3, 1), (3, 1e9), (20, 1)])
def test_each_of_several_classes_gets_its_own_test(name, p, far, rng):
    y = rng.permutation(np.repeat([0, 1, 2], [500, 30, 20]))
    x = rng.poisson(1, (550, p)) * np.where(y == 2, far, 1.0)[:, None]
    for row in ri.rit(x, y, name, method="normal").classes:
        kept = (y == 0) | (y == row.label)
        alone = ri.rit(x[kept], y[kept] > 0, name, method="normal")
        expected = pytest.approx((alone.statistic, alone.log_pvalue), rel=1e-9)
        assert (row.statistic, row.log_pvalue) == expected


@pytest.mark.parametrize("name", METRICS)
def test_real_p53_scales(name, real_data):
    table = pd.read_csv(real_data / "p53-k9-excerpt.csv.xz", header=None, na_values="$null$")
    x = table.iloc[:, :-1].dropna().to_numpy(float)[:120]
    y = np.arange(len(x)) % 10 == 0
    expected = energy(pair_matrix(name, x), y, ~y)
    assert ri.rit(x, y, name, method="normal").statistic == pytest.approx(expected, rel=1e-10)


def test_every_public_name_loads_without_the_heavy_libraries():
    heavy = "{'snakemake', 'matplotlib', 'numba', 'pandas'}"
    code = f"import sys; from rareindep import *; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_an_unusable_or_damaged_cache_only_costs_a_compilation(tmp_path, monkeypatch):
    code = "import rareindep as ri; print(ri.rit([0, 2, 0, 1, 2, 3], [1, 1, 0, 0, 0, 0]).statistic)"

    def statistic(cache):
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache))
        return float(subprocess.check_output([sys.executable, "-c", code]))

    (tmp_path / "file").touch()
    assert statistic(tmp_path / "file" / "cache") == pytest.approx(-7 / 3)
    statistic(tmp_path / "cache")
    stored = list((tmp_path / "cache").rglob("*.nbc"))
    assert stored
    for path in stored:
        path.write_bytes(path.read_bytes()[:100])
    assert statistic(tmp_path / "cache") == pytest.approx(-7 / 3)


def test_progress_goes_to_standard_error(rng, capsys):
    ri.rit(rng.normal(size=(300, 2)), np.arange(300) < 40, progress=True)
    captured = capsys.readouterr()
    assert "Pairs" in captured.err
    assert not captured.out


def test_unit_vectors_of_one_coordinate_are_summed_by_their_angles(rng):
    signs = rng.choice([-1.0, 1.0], (40, 1))
    weights = rng.random(40)
    angles = np.pi * (signs != signs.T)

    table = PairTable(values=signs, rows=np.arange(40), is_angle=True)
    assert weighted_sums(table, weights, Workers(1)) == pytest.approx(angles @ weights)

    split = split_pair_sum(signs, True, weights[:, None], np.ones((1, 1)), Workers(1))
    assert split.by_coordinate == pytest.approx([weights @ angles @ weights])
