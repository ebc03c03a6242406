"""One measurement in a process of its own: `contenders.py NAME N P N1` prints a line of JSON.

Every contender gets the same seeded synthetic data, and imports only what it needs.
"""

import functools
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

Measurement = dict[str, float]

_REPEAT_SECONDS, _MOST_REPEATS = 4, 20
_MOST_CDIST_PAIRS = 4e8


def fastest(call: Callable[[], float], warm_up: Callable[[], object] | None = None) -> Measurement:
    """The fastest of the calls that fit in a few seconds, with the cores that call kept busy."""
    if warm_up:
        warm_up()
    runs: list[tuple[float, float, float]] = []
    while len(runs) < _MOST_REPEATS and sum(run[0] for run in runs) < _REPEAT_SECONDS:
        start, cpu = time.perf_counter(), time.process_time()
        value = float(call())
        runs.append((time.perf_counter() - start, time.process_time() - cpu, value))
    seconds, cpu, value = min(runs)
    return {"seconds": seconds, "cores": cpu / seconds, "value": value}


def from_dcov(dcov: float, y: np.ndarray) -> float:
    """T from the unbiased squared distance covariance."""
    n, n1 = len(y), int(y.sum())
    return dcov * n * (n - 1) * (n - 2) * (n - 3) / (n1 * (n1 - 1) * (n - n1) * (n - n1 - 1))


def ours(
    x: np.ndarray, y: np.ndarray, statistic: str, test: str = "rit", **options: int
) -> Measurement:
    import rareindep as ri

    function = functools.partial(getattr(ri, test), statistic=statistic, **options)
    return fastest(lambda: function(x, y).statistic, lambda: function(x[:500], np.arange(500) < 50))


def hyppo(x: np.ndarray, y: np.ndarray) -> Measurement:
    from hyppo.independence import Dcorr

    labels = y[:, None].astype(float)
    return fastest(
        lambda: Dcorr().test(x, labels)[0], lambda: Dcorr().test(x[:200], x[:200, :1].copy())
    )


def dcor(x: np.ndarray, y: np.ndarray) -> Measurement:
    from dcor import u_distance_covariance_sqr

    return fastest(lambda: from_dcov(u_distance_covariance_sqr(x, y[:, None].astype(float)), y))


def energy(x: np.ndarray, y: np.ndarray) -> Measurement:
    script = """
        a <- commandArgs(TRUE); n <- as.integer(a[2]); p <- as.integer(a[3]); n1 <- as.integer(a[4])
        x <- matrix(readBin(a[1], "double", n * p), n, byrow = TRUE); library(energy)
        seconds <- system.time(eqdist.etest(x, c(n1, n - n1), R = 99))[["elapsed"]]
        peak <- gsub("[^0-9]", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))
        cat(seconds, peak, sprintf("%.17g", dcovU(x, seq_len(n) <= n1)))
    """
    with tempfile.TemporaryDirectory() as folder:
        x.tofile(data := Path(folder) / "x")
        (program := Path(folder) / "energy.R").write_text(script)
        arguments = map(str, [program, data, *x.shape, y.sum()])
        seconds, peak, dcov = map(float, subprocess.check_output(["Rscript", *arguments]).split())
    return {"seconds": seconds, "peak_mb": peak / 1024, "value": from_dcov(dcov, y)}


def cdist(x: np.ndarray, y: np.ndarray) -> Measurement:
    """The distances of the upper triangle alone, in tiles that stay in cache.

    Past 400 million pairs it times an even share of the strips and scales up.
    """
    from scipy.spatial.distance import cdist

    n, n1, size = len(x), int(y.sum()), 250
    step = max(round(n * n / 2 / _MOST_CDIST_PAIRS), 1)
    tiles = [(i, j) for i in range(0, n, size)[::step] for j in range(i, n, size)]
    seconds, total, buffer = 0.0, 0.0, np.empty((size, size))
    for i, j in tiles:
        start = time.perf_counter()
        cdist(x[i : i + size], x[j : j + size], out=buffer)
        seconds += time.perf_counter() - start
        total += buffer.sum() * (1 if i == j else 2)
    measured = {"seconds": seconds * (n * (n - 1) / 2) / (len(tiles) * size**2)}
    if step > 1:
        return measured
    within, cross = cdist(x[y], x[y]).sum(), cdist(x[y], x[~y]).sum()
    controls, n0 = total - within - 2 * cross, n - n1
    value = 4 * cross / (n0 * n1) - 2 * controls / (n0 * (n0 - 1)) - 2 * within / (n1 * (n1 - 1))
    return measured | {"value": value}


def matrix_product(x: np.ndarray, y: np.ndarray) -> Measurement:
    """Half of x x' at the rate that BLAS, on all cores, reaches on a large general product."""
    left, right = x[:4096], x[4096:8192]
    out = np.empty((len(left), len(right)))
    run = fastest(lambda: np.matmul(left, right.T, out=out)[0, 0])
    return {"seconds": run["seconds"] * len(x) ** 2 / 2 / out.size}


CONTENDERS: dict[str, Callable[[np.ndarray, np.ndarray], Measurement]] = {
    "dcov": functools.partial(ours, statistic="dcov", rng=0),
    "dcov, 1 thread": functools.partial(ours, statistic="dcov", rng=0, threads=1),
    "dcov, BIT": functools.partial(ours, statistic="dcov", test="bit", rng=0),
    "dcov, classical": functools.partial(ours, statistic="dcov", test="classical"),
    "ipcov": functools.partial(ours, statistic="ipcov", rng=0),
    "kendall": functools.partial(ours, statistic="kendall", rng=0),
    **{peer.__name__: peer for peer in (hyppo, dcor, energy, cdist, matrix_product)},
}


def peak_mb() -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


if __name__ == "__main__":
    name, (n, p, n1) = sys.argv[1], map(int, sys.argv[2:])
    data = np.random.default_rng(0).standard_normal((n, p))
    data[:n1, 0] += 3 / n1**0.5  # a small p-value, which costs more to find than a large one
    result = CONTENDERS[name](data, np.arange(n) < n1)
    print(json.dumps({"peak_mb": peak_mb()} | result))
