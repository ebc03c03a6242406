"""Tables whose features are one matrix in memory, after a few columns of annotations."""

from collections.abc import Generator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from rareindep.io.source import NUMBERS, Block, Source, row_place

_CELLS_PER_BLOCK = 1 << 23


class MatrixSource(Source):
    def __init__(
        self, annotations: Sequence[tuple[str, pa.Array]], features: Sequence[str], matrix: Any
    ) -> None:
        """A name that several features share gets -1, -2 and so on, as in AnnData."""
        super().__init__()
        self.matrix, self.matrix_start = matrix, len(annotations)
        self._annotations = [cells for _, cells in annotations]
        self.header, taken = [name for name, _ in annotations], set(features)
        seen, copies = set[str](), dict[str, int]()
        for name in features:
            own = name
            while own in seen or (own != name and own in taken):
                copies[name] = copies.get(name, 0) + 1
                own = f"{name}-{copies[name]}"
            seen.add(own)
            self.header.append(own)
        if copies:
            self.note("Features that share a name are told apart by -1, -2 and so on.")
        self.kinds = dict.fromkeys(range(self.matrix_start, len(self.header)), NUMBERS)

    def blocks(self, wanted: Mapping[int, str | None]) -> Generator[Block, None, None]:
        features = [index for index in wanted if index >= self.matrix_start]
        matrix = self.matrix[:, np.array(features, int) - self.matrix_start]
        step = max(_CELLS_PER_BLOCK // len(wanted), 1)
        for start in range(0, matrix.shape[0], step):
            rows = matrix[start : start + step]
            values = rows.toarray() if hasattr(rows, "toarray") else rows
            cells = dict(zip(features, map(pa.array, values.T), strict=True))
            for index in wanted.keys() - cells.keys():
                cells[index] = self._annotations[index].slice(start, step)
            yield Block(cells, partial(row_place, start + 1))
