"""Time adjusted screens beside the plain one, PLINK 2 and statsmodels, and rewrite their table."""

import functools
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from page import replace_section, table
from scipy import sparse, special
from screens import THREADS, screen, seconds, seconds_in_turns

ROWS, CASES, COLUMNS = 30_000, 100, 2000


def study(covariates: int) -> tuple[np.random.Generator, np.ndarray, np.ndarray, np.ndarray]:
    """The labels depend on the site and on the first two covariates."""
    rng = np.random.default_rng(0)
    site, z = rng.integers(8, size=ROWS), rng.normal(size=(ROWS, covariates))
    keys = 0.1 * site + 0.5 * z[:, 0] + 0.3 * z[:, 1] + rng.gumbel(size=ROWS)
    return rng, keys >= np.sort(keys)[-CASES], site, z


def sparse_counts(p: int) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray]:
    """Every tenth column is three times as large in the cases."""
    rng, y, site, z = study(2)
    means = rng.lognormal(-3, 1.5, p) * np.exp(0.2 * z[:, :1])
    means[np.ix_(y, np.arange(0, p, 10))] *= 3
    return sparse.csc_array(rng.poisson(rng.gamma(2, means / 2)).astype(np.float32)), y, site, z


def genotypes(p: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Whole, and with 1% missing. Every tenth allele has an odds ratio of 2.5."""
    rng, y, _, z = study(10)
    log_odds = special.logit(rng.uniform(0.01, 0.4, p)) + 0.1 * z[:, :1]
    log_odds[np.ix_(y, np.arange(0, p, 10))] += np.log(2.5)
    x = np.asfortranarray(rng.binomial(2, special.expit(log_odds)), np.float32)
    return x, np.where(rng.random((p, ROWS)).T < 0.01, np.nan, x), y, z


def plink(x: np.ndarray, y: np.ndarray, z: np.ndarray, folder: Path) -> Callable[[], object]:
    """Its time includes reading its own binary file."""
    n, p = x.shape
    codes = np.where(np.isnan(x), 1, np.array([3, 2, 0])[np.nan_to_num(x).astype(int)]).T
    packed = (codes.reshape(p, n // 4, 4) << [0, 2, 4, 6]).sum(axis=2).astype(np.uint8)
    (folder / "a.bed").write_bytes(bytes([0x6C, 0x1B, 1]) + packed.tobytes())
    (folder / "a.bim").write_text("".join(f"1 v{k} 0 {k + 1} A C\n" for k in range(p)))
    (folder / "a.fam").write_text("".join(f"{k + 1} {k + 1} 0 0 1 {1 + y[k]}\n" for k in range(n)))
    ids = pd.DataFrame({"#FID": range(1, n + 1), "IID": range(1, n + 1)})
    ids.join(pd.DataFrame(z).add_prefix("z")).to_csv(folder / "a.cov", sep="\t", index=False)
    command = f"plink2 --bfile a --covar a.cov --glm firth-fallback hide-covar --threads {THREADS}"
    return functools.partial(
        subprocess.run, command.split(), cwd=folder, check=True, capture_output=True
    )


def rows() -> Iterator[list[str]]:
    x, y, site, z = sparse_counts(COLUMNS)
    yield from side_by_side(
        {
            "Sparse counts": lambda: screen(x, y),
            "... with 8 strata": lambda: screen(x, y, strata=site),
            "... with 2 covariates": lambda: screen(x, y, covariates=z),
            "... by dcov": lambda: screen(x, y, "dcov"),
            "... the matrix product alone": lambda: x.T @ np.c_[y, z],
        }
    )
    whole, gapped, labels, ten = genotypes(COLUMNS)
    calls: dict[str, Callable[[], object]] = {
        "Genotypes": lambda: screen(whole, labels),
        "... with 1% missing": lambda: screen(gapped, labels),
        "... with 10 covariates": lambda: screen(whole, labels, covariates=ten),
        "... with both": lambda: screen(gapped, labels, covariates=ten),
    }
    with tempfile.TemporaryDirectory() as folder:
        if shutil.which("plink2"):
            calls["... with both, by PLINK 2"] = plink(gapped, labels, ten, Path(folder))
        yield from side_by_side(calls)
    yield from side_by_side(
        {
            "Genotypes, on one thread": lambda: screen(whole, labels, threads=1),
            "... with both": lambda: screen(gapped, labels, covariates=ten, threads=1),
        }
    )


def side_by_side(calls: dict[str, Callable[[], object]]) -> Iterator[list[str]]:
    times = seconds_in_turns(list(calls.values()), repeats=4)
    for title, time in zip(calls, times, strict=True):
        yield [title, f"{1000 * time / COLUMNS:.2g} ms", f"{time / times[0]:.3g}"]


def small_cohort() -> str:
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    z, x = rng.normal(size=(8000, 2)), rng.normal(size=(8000, 6))
    y = rng.random(8000) < special.expit(0.5 * z[:, 0] - 3.5)
    x += 0.5 * z[:, :1] + np.outer(y, [0.45, 0.45, 0.6, 0.6, 0, 0])
    ours = seconds(lambda: screen(x, y, covariates=z))
    theirs = seconds(
        lambda: [sm.Logit(y, sm.add_constant(np.c_[own, z])).fit(disp=0) for own in x.T]
    )
    return (
        f"Six features with two covariates on 8,000 rows, four of them real, take {ours:.3f} s.\n"
        f"Six logistic regressions by statsmodels take {theirs:.3f} s."
    )


if __name__ == "__main__":
    times = table(["Synthetic table", "Time per column", "Times the plain screen's"], rows())
    replace_section("5-evidence/performance.md", "adjusted", f"{times}\n\n{small_cohort()}")
