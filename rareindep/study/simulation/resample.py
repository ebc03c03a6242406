"""The generator `resample`, which draws a study's samples from the rows of a data set."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rareindep.base.arrays import Floats, Indices
from rareindep.study import store
from rareindep.study.config.studies import resampled_group
from rareindep.study.datasets.analyse import GroupFile, as_plain_numbers, read_design


class Resampler:
    """One group of a data set's features, after its cleaning and standardising.

    `files` are the group's array, the cleaning's rows and the parsing record. They are read when
    first needed, so checking a config takes none. `group` is the group's slug.
    """

    def __init__(self, files: Sequence[str] = (), group: str = "") -> None:
        self._files = files
        self._group = group

    @classmethod
    def for_cell(cls, files: Sequence[str], parameters: Mapping[str, Any]) -> "Resampler":
        _, group = resampled_group(parameters)
        return cls(files, group)

    def resample(
        self,
        rng: np.random.Generator,
        dataset: str,
        n1: int,
        n0: int,
        group: str = "all",
        shuffle: bool = False,
    ) -> tuple[Floats, NDArray[np.bool_]]:
        """Draw (x, y) with n1 of the cases and n0 of the controls, without replacement.

        With `shuffle`, all n1 + n0 rows are controls, of which n1 are called cases. The null
        hypothesis then holds, so a test's rate of rejections is its size. `dataset` and `group`
        have served to choose this object's files.

        y is true for the cases. x has the shape (n1 + n0, p), or (n1 + n0,) for one feature.
        """
        cases, controls = self._rows_by_class
        if shuffle:
            rows = rng.choice(controls, n1 + n0, replace=False)
        else:
            drawn_cases = rng.choice(cases, n1, replace=False)
            drawn_controls = rng.choice(controls, n0, replace=False)
            rows = np.concatenate([drawn_cases, drawn_controls])

        is_case = np.arange(n1 + n0) < n1
        return self._x[rows], is_case

    def check_enough_rows(self, study: str, cells: Iterable[Mapping[str, Any]]) -> None:
        """Refuse a study if any of these cells asks for more cases or controls than there are."""
        cases, controls = self._rows_by_class

        for cell in cells:
            if cell.get("shuffle"):
                needs = [("n1 + n0", cell["n1"] + cell["n0"], len(controls), "controls to shuffle")]
            else:
                needs = [
                    ("n1", cell["n1"], len(cases), "cases"),
                    ("n0", cell["n0"], len(controls), "controls"),
                ]

            for name, asked, available, rows in needs:
                if asked > available:
                    raise ValueError(
                        f"Study {study} asks for {name} = {asked:,}, but the data set "
                        f"{cell['dataset']} has only {available:,} {rows} after its cleaning. "
                        "Rows are drawn without replacement."
                    )

    @functools.cached_property
    def _x(self) -> Floats:
        values_file, _, record_file = self._files
        group = GroupFile(values_file, record_file, self._group, scaled=False)
        return as_plain_numbers(group.features())

    @functools.cached_property
    def _rows_by_class(self) -> tuple[Indices, Indices]:
        """The rows of the cases, whatever their rare class, and those of the controls."""
        _, rows_file, record_file = self._files
        classes = read_design(record_file, store.read_arrays(rows_file)).classes
        return classes.case_rows, np.flatnonzero(classes.is_control)
