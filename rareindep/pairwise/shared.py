"""Distance sums of many overlapping sets of rows, as the simulations need them.

A simulation tests many subsets of one sample, which mostly consist of some cases and the last so
many rows. The last k rows are called a tail. The pairs within each tail are summed once, so that a
subset costs only the pairs that involve its other rows, its head. The pairs among the cases are
summed once too, for all the subsets that follow one another with the same cases.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from rareindep.base.arrays import Floats, Indices
from rareindep.base.workers import Workers
from rareindep.pairwise.distance_sums import DistanceSums, TiledDistanceSums
from rareindep.pairwise.metrics import Angle, Metric
from rareindep.pairwise.tiles import Dissimilarity, PairSums, Tiles

# From a tail's length to the sums over the pairs within it, one for each dissimilarity.
TailSums = Mapping[int, Sequence[PairSums]]


class _PairsOfCases:
    """The sums over the pairs of cases for all metrics, of which the latest are kept."""

    def __init__(self, tiles: Tiles) -> None:
        self._tiles = tiles
        self._cases: Indices = np.zeros(0, np.intp)
        self._totals = np.zeros(len(tiles.dissimilarities))

    def totals(self, cases: Indices) -> Floats:
        """Sum each dissimilarity over the ordered pairs of these rows."""
        if not np.array_equal(cases, self._cases):
            sums_by_metric = self._tiles.restricted_to(cases).sums(Workers())
            self._totals = np.array([sums.row_sums.sum() for sums in sums_by_metric])
            self._cases = cases
        return self._totals


class _SharedDistanceSums(TiledDistanceSums):
    """The sums of metric number `index`, whose W for a lone subset is shared with the others."""

    pairs_of_cases: _PairsOfCases
    index: int

    def within_sums(self, subsets: Indices) -> Floats:
        if len(subsets) > 1:
            return super().within_sums(subsets)
        cases = self._point_of_row[subsets[0]]
        return self.pairs_of_cases.totals(cases)[[self.index]]


class SharedRows:
    """Rows that are prepared once, and whose metrics all come from one set of inner products.

    The metrics must be `Distance` or `Angle`, and the rows near the origin: far from it, the
    difference of two radii loses its digits. `dtype` is the precision of the pass.
    """

    def __init__(self, x: Floats, metrics: Sequence[Metric], dtype: type[np.floating]) -> None:
        self._x = x
        self._dtype = dtype

        # These hold each metric's points for all rows, and never run a pass of their own.
        self._of_all_rows: list[_SharedDistanceSums] = []
        self._dissimilarities: list[Dissimilarity] = []
        for metric in metrics:
            distance_sums = _SharedDistanceSums(x, metric, Workers(), collapse=False)
            radii = metric.radii(x) if isinstance(metric, Angle) else None
            dissimilarity = Dissimilarity(distance_sums.points, metric.is_angle, radii)
            self._of_all_rows.append(distance_sums)
            self._dissimilarities.append(dissimilarity)

        self._tiles = Tiles(x, self._dissimilarities, dtype=dtype)
        self._tail_sums: TailSums = {0: [PairSums.empty()] * len(metrics)}

        pairs_of_cases = _PairsOfCases(self._tiles)
        for index, distance_sums in enumerate(self._of_all_rows):
            distance_sums.pairs_of_cases = pairs_of_cases
            distance_sums.index = index

    def sum_tails(self, lengths: Sequence[int], moved: "SharedRows | None" = None) -> None:
        """Sum the pairs among the last k rows, for each k in `lengths`, and keep those sums.

        `moved` gets the sums of its tails from the same pass. It must have the same metrics, and
        end with these same rows, all moved by one vector. Moving keeps the rows' distances, and its
        angles follow from those and its own radii.
        """
        if moved is None:
            self._tail_sums = _sum_nested_tails(self._tiles, lengths)
            return

        # The pass takes these rows' dissimilarities, and after them the moved rows' angles.
        n = len(self._x)
        dissimilarities = list(self._dissimilarities)
        index_of_moved = []
        for index, dissimilarity in enumerate(moved._dissimilarities):
            if dissimilarity.radii is None:
                index_of_moved.append(index)
            else:
                index_of_moved.append(len(dissimilarities))
                moved_angle = Dissimilarity(
                    dissimilarity.points[-n:], is_angle=True, radii=dissimilarity.radii[-n:]
                )
                dissimilarities.append(moved_angle)

        tiles = Tiles(self._x, dissimilarities, dtype=self._dtype)
        tail_sums = _sum_nested_tails(tiles, lengths)

        n_metrics = len(self._dissimilarities)
        self._tail_sums = {length: sums[:n_metrics] for length, sums in tail_sums.items()}
        moved._tail_sums = {
            length: [sums[index] for index in index_of_moved] for length, sums in tail_sums.items()
        }

    def distance_sums(self, rows: Indices) -> list[DistanceSums]:
        """Compute the distance sums among these sorted rows, for each metric."""
        sums_by_metric = _sum_among(self._tiles, rows, self._tail_sums)
        return [
            of_all_rows.restricted_to(rows, sums)
            for of_all_rows, sums in zip(self._of_all_rows, sums_by_metric, strict=True)
        ]


def _sum_nested_tails(tiles: Tiles, lengths: Sequence[int]) -> TailSums:
    """Sum the pairs among the last k rows, for k = 0 and each k in `lengths`.

    Each tail builds on the next shorter one, so no pair is visited twice.
    """
    tail_sums = {0: [PairSums.empty()] * len(tiles.dissimilarities)}
    for length in sorted(set(lengths) - {0}):
        tail_rows = np.arange(tiles.n - length, tiles.n)
        tail_sums[length] = _sum_among(tiles, tail_rows, tail_sums)
    return tail_sums


def _sum_among(tiles: Tiles, rows: Indices, tail_sums: TailSums) -> list[PairSums]:
    """Sum the pairs among these sorted, distinct rows, for each of the tiles' dissimilarities.

    The pairs within the longest tail that the rows hold whole are taken from `tail_sums`.
    """
    # The rows hold a whole tail of k rows just when their k-th last is the tail's first.
    whole_tails = [k for k in tail_sums if 0 < k <= len(rows) and rows[-k] == tiles.n - k]
    tail_length = max(whole_tails, default=0)
    head_length = len(rows) - tail_length
    if head_length == 0:
        return list(tail_sums[tail_length])

    head_sums = tiles.restricted_to(rows).sums(Workers(), head_length=head_length)
    totals = []
    for with_head, within_tail in zip(head_sums, tail_sums[tail_length], strict=True):
        row_sums = with_head.row_sums
        row_sums[head_length:] += within_tail.row_sums
        totals.append(PairSums(row_sums, with_head.squares + within_tail.squares))
    return totals
