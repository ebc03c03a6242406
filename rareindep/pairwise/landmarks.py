"""A few weighted rows that stand for the whole doubly centred matrix of a pool."""

from dataclasses import dataclass

import numpy as np

from rareindep.pairwise.metrics import Floats, Indices
from rareindep.pairwise.pool import Pool

_ALL_ROWS_UP_TO = 400
_BULK_STRATA = 224
_TAIL_GROWTH = 12  # near either end, a stratum holds this fraction of the rows beyond it


@dataclass(frozen=True)
class Landmarks:
    """`centred[a, b]` is an entry of the pool's U-centred matrix; row a stands for `weights[a]`."""

    centred: Floats
    weights: Indices
    largest_value: float
    tie_share: float  # the chance that two rows are equal

    def sum_of(self, entries: Floats) -> float:
        """Estimate a sum over all ordered pairs from its terms at the landmarks."""
        return float(self.weights @ (entries @ self.weights.astype(float)))


def choose_landmarks(pool: Pool) -> Landmarks:
    """Stratify by row sum, so that outliers stand for themselves alone. Nothing is random."""
    n = pool.n
    edges = _strata(n)
    middles = (edges[:-1] + edges[1:]) // 2
    positions = pool.ranked(middles)
    values = pool.matrix(positions)
    shift = pool.row_sums[positions] / (n - 2) - pool.total / (2 * (n - 1) * (n - 2))
    weights = np.diff(edges)
    largest, ties = float(values.max()), weights @ (values == 0) @ weights - weights @ weights
    values -= shift
    values -= shift[:, None]
    np.fill_diagonal(values, 0)
    return Landmarks(values, weights, largest, float(ties / n**2))


def _strata(n: int) -> Indices:
    if n <= _ALL_ROWS_UP_TO:
        return np.arange(n + 1)
    widest = -(-n // _BULK_STRATA)
    half = [0]
    while half[-1] < n // 2:
        half.append(min(half[-1] + min(1 + half[-1] // _TAIL_GROWTH, widest), n // 2))
    return np.union1d(half, n - np.array(half))
