"""Synthetic tables like those that users screen."""

import numpy as np
from scipy import sparse


def rare_bits(n: int = 4000, p: int = 1600) -> tuple[np.ndarray, np.ndarray]:
    """Like molecular fingerprints: each bit is set in 0.1% to 10% of the rows."""
    rng = np.random.default_rng(0)
    x = rng.random((n, p)) < 10 ** rng.uniform(-3, -1, p)
    return x.astype(float), rng.permutation(n) < 135


def dense_numbers(n: int = 4000, p: int = 1600) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    return rng.lognormal(size=(n, p)), rng.permutation(n) < 135


def cell_counts(n: int = 30_000, p: int = 2000) -> tuple[sparse.csr_matrix, np.ndarray]:
    """Like single-cell data: overdispersed counts over each row's total, as log(1 + x).

    About a tenth of the cells are filled. Label 0 is the controls', and each of twenty classes of
    20 to 100 rows has four times the usual count in 1% of the columns.
    """
    rng = np.random.default_rng(0)
    sizes = np.linspace(20, 100, 20).round().astype(int)
    y = rng.permutation(np.repeat(np.arange(21), [n - sizes.sum(), *sizes]))
    means = rng.lognormal(-3, 1.5, p) * np.where(rng.random((21, p)) < 0.01, 4, 1)
    means[0], parts = means.min(axis=0), []
    for rows in np.array_split(np.arange(n), n * p // 2**22 + 1):
        expected = means[y[rows]] * rng.lognormal(0, 0.4, (len(rows), 1))
        counts = rng.poisson(rng.gamma(2, expected / 2))
        scaled = np.log1p(counts * (1e4 / np.maximum(counts.sum(axis=1, keepdims=True), 1)))
        parts.append(sparse.csr_matrix(scaled.astype(np.float32)))
    return sparse.vstack(parts, "csr"), y
