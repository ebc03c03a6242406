"""Time screens of groups and of classes beside pertpy, for the manual.

    python groups.py [--peers PYTHON]

Each measurement is a process of its own: `groups.py --measure TABLE COUNT`. All data are synthetic.
"""

import argparse
import json
import subprocess
import sys
import time
from typing import Any, NamedTuple

import numpy as np
from page import replace_section, table

_ROWS = 3000
_CASES = 40
_CONTROLS = 20_000
_CLASS_SIZE = 30
_CLASS_FEATURES = 50
_THREADS = 2


class Table(NamedTuple):
    """A screen of `count` tests."""

    title: str
    count: int
    is_of_classes: bool = False
    has_effects: bool = True
    confounder: str | None = None


TABLES = {
    "groups": Table("200 groups with effects", 200),
    "strata": Table("... in 8 strata", 200, confounder="strata"),
    "covariates": Table("... with 2 covariates", 200, confounder="covariates"),
    "null groups": Table("200 groups without effects", 200, has_effects=False),
    "classes": Table("100 classes with effects", 100, is_of_classes=True),
    "null classes": Table("100 classes without effects", 100, True, has_effects=False),
}


def shifted_noise(n: int, p: int, rng: np.random.Generator) -> np.ndarray:
    """Draw n normal rows, and set their mean so that dcov's p-value is about 1e-6 to 1e-19."""
    from scipy import stats

    rows = rng.normal(size=(n, p))
    squared_length = stats.chi2.isf(10 ** -rng.uniform(6, 19), p) / n
    return rows - rows.mean(axis=0) + np.sqrt(squared_length / p)


def draw(chosen: Table, count: int) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """Draw the features, the labels and the screen's options. A larger count only adds tests."""
    rng = np.random.default_rng(0)

    def cases(n: int, p: int) -> np.ndarray:
        return shifted_noise(n, p, rng) if chosen.has_effects else rng.normal(size=(n, p))

    if chosen.is_of_classes:
        controls = rng.normal(size=(_CONTROLS, _CLASS_FEATURES))
        x = np.vstack([controls, *(cases(_CLASS_SIZE, _CLASS_FEATURES) for _ in range(count))])
        y = np.repeat(np.arange(count + 1), [_CONTROLS] + [_CLASS_SIZE] * count)
        return x, y, {"groups": {"all": list(range(_CLASS_FEATURES))}, "each": "control"}

    confounders = {"strata": rng.integers(8, size=_ROWS), "covariates": rng.normal(size=(_ROWS, 2))}
    blocks = []
    for _ in range(count):
        p = int(rng.integers(10, 51))
        blocks.append(np.vstack([cases(_CASES, p), rng.normal(size=(_ROWS - _CASES, p))]))

    ends = np.cumsum([block.shape[1] for block in blocks]).tolist()
    groups = {k: list(range(end - blocks[k].shape[1], end)) for k, end in enumerate(ends)}
    options: dict[str, Any] = {"groups": groups}
    if chosen.confounder:
        options[chosen.confounder] = confounders[chosen.confounder]
    return np.hstack(blocks), np.arange(_ROWS) < _CASES, options


def seconds_per_test(chosen: Table, count: int) -> float:
    """Time a screen, after a smaller one that loads the compiled loops."""
    import rareindep as ri

    for n_tests in (2, count):
        x, y, options = draw(chosen, n_tests)
        start = time.perf_counter()
        tests = ri.screen(x, y, "dcov", rng=0, threads=_THREADS, **options)
    seconds = time.perf_counter() - start

    print(f"p-values {tests.pvalue.min():.0e} to {tests.pvalue.max():.0e}", file=sys.stderr)
    return seconds / count


def pertpy_seconds() -> float:
    """Time pertpy's E-test of the first group, after a smaller one that compiles it."""
    import anndata
    import pandas as pd
    import pertpy

    x, y, _ = draw(TABLES["groups"], 1)
    test = pertpy.tl.DistanceTest("edistance", n_perms=1000, obsm_key="group")
    for n in (200, _ROWS):
        labels = pd.Categorical(np.where(y[:n], "case", "control"))
        cells = anndata.AnnData(x[:n], obs={"label": labels}, obsm={"group": x[:n]})
        start = time.perf_counter()
        test(cells, groupby="label", contrast="control", show_progressbar=False)
    return time.perf_counter() - start


def measure(name: str, count: int, python: str = sys.executable) -> float:
    """Make one measurement in a process of its own."""
    printed = subprocess.check_output([python, __file__, "--measure", name, str(count)])
    return float(json.loads(printed))


def tabulate(peers: str | None) -> str:
    """Tabulate the time for each test, and how a screen's grows with the number of tests."""
    rows = []
    for name, chosen in TABLES.items():
        seconds = measure(name, chosen.count)
        growth = 10 * seconds / measure(name, chosen.count // 10)
        rows.append([chosen.title, f"{1000 * seconds:,.0f} ms", f"{growth:.1f}"])

    text = table(["Synthetic screen by dcov", "Time per test", "Growth"], rows)
    if peers:
        seconds = measure("pertpy", 1, peers)
        text += (
            f"\n\npertpy's `DistanceTest` takes {seconds:.1f} s for one of those groups. With its "
            "1,000 permutations,\nno p-value is below 0.001."
        )
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", help="a Python with pertpy")
    parser.add_argument("--measure", nargs=2, metavar=("TABLE", "COUNT"))
    options = parser.parse_args()

    if options.measure:
        name, count = options.measure
        print(pertpy_seconds() if name == "pertpy" else seconds_per_test(TABLES[name], int(count)))
    else:
        replace_section("5-evidence/performance.md", "groups", tabulate(options.peers))


if __name__ == "__main__":
    main()
