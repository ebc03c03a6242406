"""Screens beside SciPy's `mannwhitneyu` and illico. A peer that disagrees with us stops the run."""

import functools
import timeit
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import tables
from scipy import sparse, stats

import rareindep as ri

THREADS = 2
screen = functools.partial(ri.screen, threads=THREADS, rng=0)


def seconds(call: Callable[[], object], repeats: int = 5) -> float:
    return min(timeit.repeat(call, number=1, repeat=repeats))


def seconds_in_turns(calls: Sequence[Callable[[], object]], repeats: int = 5) -> list[float]:
    """The calls take turns, so that a busy moment of the machine slows them all."""
    rounds = [[seconds(call, repeats=1) for call in calls] for _ in range(repeats)]
    return np.min(rounds, axis=0).tolist()


def beside_peers() -> Iterator[list[str]]:
    """Each row: the table, the peer, its time, ours by default, and ours with the normal limit."""
    for title, make in (
        ("mostly zero yes/no features", tables.rare_bits),
        ("dense numbers", tables.dense_numbers),
    ):
        x, y = make()
        peer = functools.partial(_scipy, x, y)
        ours = screen(x, y, method="normal").sort_values("feature").pvalue.to_numpy()
        _check("SciPy", peer(), ours)
        title = f"4,000 by 1,600 {title}, 135 cases"
        yield _row(title, "SciPy `mannwhitneyu`", peer, functools.partial(screen, x, y))
    x, y = tables.cell_counts()
    for each in ("control", "rest"):
        peer, call = _illico(x, y, each), functools.partial(screen, x, y, each=each, interval=False)
        ours = call(method="normal")
        keys = list(zip(ours["class"].astype(str), ours.feature.astype(str), strict=True))
        _check("illico", peer().p_value.loc[keys].to_numpy(), ours.pvalue.to_numpy())
        yield _row(
            f'30,000 by 2,000 sparse counts, 20 classes, `each="{each}"`', "illico", peer, call
        )


def growth() -> Iterator[list[str]]:
    """Each row: the shape, and the default screen's time and memory, also over the first row's."""
    first = None
    # Copies keep each column as it is. A table drawn wider has more distinct values in each.
    for n, p, copies in (
        (30_000, 2000, 1),
        (300_000, 2000, 1),
        (30_000, 2000, 10),
        (30_000, 20_000, 1),
    ):
        x, y = tables.cell_counts(n, p)
        x = sparse.hstack([x] * copies, "csr")
        call = functools.partial(screen, x, y, each="control", interval=False)
        time = seconds(call, repeats=2)
        tracemalloc.start()
        call()
        mb = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        first = first or (time, mb)
        yield [
            f"{n:,} by {x.shape[1]:,}" + (f", as {copies} copies" if copies > 1 else ""),
            f"{time:.2f} s ({time / first[0]:.1f} times)",
            f"{mb:,.0f} MB ({mb / first[1]:.1f} times)",
        ]


def _row(
    title: str, name: str, peer: Callable[[], object], ours: Callable[..., object]
) -> list[str]:
    by_method = [functools.partial(ours, method=method) for method in ("auto", "normal")]
    theirs, *times = seconds_in_turns([peer, *by_method])
    return [title, name, f"{theirs:.2f} s", *(f"{t:.2f} s ({t / theirs:.2f})" for t in times)]


def _check(name: str, theirs: np.ndarray, ours: np.ndarray) -> None:
    is_tested = ~np.isnan(ours)  # a constant column is no test to us
    if not np.allclose(theirs[is_tested], ours[is_tested], rtol=1e-6, atol=1e-300):
        raise SystemExit(f"{name}'s p-values differ from those of our normal limit.")


def _scipy(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return stats.mannwhitneyu(x[y], x[~y], use_continuity=False, method="asymptotic").pvalue


def _illico(x: Any, y: np.ndarray, each: str) -> Callable[[], pd.DataFrame]:
    import anndata
    import illico
    from loguru import logger

    logger.remove()
    labels = pd.DataFrame({"class": y.astype(str)}, index=np.arange(len(y)).astype(str))
    return functools.partial(
        illico.asymptotic_wilcoxon,
        anndata.AnnData(x, obs=labels),
        is_log1p=True,
        group_keys="class",
        reference="0" if each == "control" else None,
        n_threads=THREADS,
        use_continuity=False,
    )
