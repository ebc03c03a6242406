"""The replications of one cell of a user's study. A failure ends the job; nothing is redrawn.

A cell is one combination of the study's parameters.
"""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rareindep.base.arrays import Floats, Indices
from rareindep.base.workers import Workers
from rareindep.design.design import Design
from rareindep.design.inputs import check_inputs
from rareindep.design.subsampling import Subsampling
from rareindep.engine import Procedure
from rareindep.statistics.permutation_tests import Context
from rareindep.study.config.named_tests import NamedTest
from rareindep.study.config.studies import Generators, StudyCell, generating_function
from rareindep.study.plain_functions import checked_outcome, seed_global_generators
from rareindep.study.streams import stream
from rareindep.study.user_code import UserCode, check_unchanged

_ALL_ROWS = slice(None)


class _Replication(NamedTuple):
    """One replication of a cell, with the function and the seed that draw its data."""

    cell: StudyCell
    number: int
    generate: Callable[..., Any]
    seed: int


def replications(
    cell: StudyCell, seed: int, numbers: range, generators: Generators
) -> Iterator[dict[str, Any]]:
    """Run these replications of a cell, and yield a row for each statistic and s in each."""
    check_unchanged(cell.inputs)
    generate = generating_function(cell.generator, generators)

    with Workers(progress=True).bar("Replications", len(numbers)) as advance:
        for number in numbers:
            replication = _Replication(cell, number, generate, data_seed(cell, seed, number))
            yield from _replicate(replication)
            advance(1)

    # The code may read its inputs in every replication, so an edit meanwhile counts too.
    check_unchanged(cell.inputs)


def data_seed(cell: StudyCell, seed: int, number: int) -> int:
    """Derive the seed of a replication's data from the run's seed and the cell's parameters.

    It is a plain integer, so that one line of Python draws the data again.
    """
    # Sorted, so that the order of the config's parameters does not matter.
    names_and_values: list[Any] = []
    for name, value in sorted(cell.parameters.items()):
        names_and_values += [name, value]

    rng = stream(seed, "study", *names_and_values, number)
    return int(rng.integers(2**63))


def _replicate(replication: _Replication) -> Iterator[dict[str, Any]]:
    """Draw one sample and test it. All tests see the same data, and at each s the same controls."""
    cell = replication.cell

    # 1. Draw the data.
    with _step(replication, str(cell.generator), cell.generator):
        rng = np.random.default_rng(replication.seed)
        x, y = _checked_data(replication.generate(rng, **cell.parameters))
        _, design = check_inputs(x, y)

    # 2. Choose the rows: all for RIT, whose s is None, and a draw of controls for each BIT.
    # A draw must hold enough controls for the kernel that takes the most.
    m0 = max(test.m0 for test in cell.statistics.values())
    rows_by_s: dict[float | None, Indices | slice] = {None: _ALL_ROWS}
    for bit_s in cell.s:
        rows_by_s[bit_s] = _draw_rows(replication, design, bit_s, m0)

    # 3. Run each test on each choice of rows.
    for name, test in cell.statistics.items():
        for s, rows in rows_by_s.items():
            step_name = str(test)
            if s is not None:
                step_name += f" at s = {s:g}"

            # As a float, so that s = 5 and s = 5.0 name the same stream.
            rng = stream(replication.seed, name, None if s is None else float(s))
            with _step(replication, step_name, test.code):
                # The test gets copies, since a user's function may change what it is given.
                value, pvalue = _run_test(test, x[rows].copy(), y[rows].copy(), design, cell, rng)

            yield cell.parameters | {
                "statistic": name,
                "s": np.nan if s is None else s,
                "replication": replication.number,
                "value": value,
                "pvalue": pvalue,
            }


def _draw_rows(replication: _Replication, design: Design, s: float, m0: int) -> Indices | slice:
    """Draw BIT's rows: every case, and about s controls for each, or all if there are no more.

    `m0` is the fewest controls that the statistics need. A draw of fewer is an error.
    """
    with _step(replication, f"The draw of controls at s = {s:g}"):
        rng = stream(replication.seed, "draw", float(s))
        rows = Subsampling(s).draw_rows(design.classes, design.strata, m0, rng)

    return _ALL_ROWS if rows is None else rows


def _run_test(
    test: NamedTest,
    x: Floats,
    y: np.ndarray,
    full_design: Design,
    cell: StudyCell,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Give the statistic and the p-value of a test of any kind on x and y."""
    statistic = test.statistic()
    if statistic is None:
        assert test.code is not None
        return checked_outcome(test.code.load()(x, y))

    # The whole sample says which label is the controls', since a draw may leave them the fewer.
    features, design = check_inputs(x, y, full_design.classes.control)

    procedure = Procedure(statistic, Context(rng=rng), far_tails=cell.far_tails, interval=False)
    if test.is_classical:
        result = procedure.classical(features, design)
    else:
        result = replace(procedure, method=cell.method).result(features, design)
    return checked_outcome(result)


@contextmanager
def _step(
    replication: _Replication, step_name: str, code: UserCode | str | None = None
) -> Iterator[None]:
    """Make a step that may call the user's code repeatable, and say how to repeat it if it fails.

    The global generators are seeded, since a function that draws from them would otherwise depend
    on the replications before it in the chunk.
    """
    if isinstance(code, UserCode):
        code.load()  # Its imports must find its own modules, and not those of the step before.

    seed_global_generators(replication.seed)

    try:
        yield
    except (Exception, SystemExit) as error:
        traceback.print_exc()
        raise ValueError(_failure_message(replication, step_name, error)) from None


def _failure_message(replication: _Replication, step_name: str, error: BaseException) -> str:
    """Say what failed and where, how to draw its data again, and how to rerun it alone."""
    cell = replication.cell
    number = replication.number

    if isinstance(cell.generator, UserCode):
        generator_name = cell.generator.name
        module = cell.generator.file
    else:
        generator_name = cell.generator
        # A built-in generator may be a partial, which keeps its function as `func`.
        function = getattr(replication.generate, "func", replication.generate)
        module = getattr(function, "__module__", "")

    call = f"{generator_name}(numpy.random.default_rng({replication.seed}), {cell})"
    return (
        f"{step_name} failed in study {cell.study}, cell ({cell}), replication {number}. "
        f"{type(error).__name__}: {error}\n"
        f"Its data are {call}, from {module}.\n"
        f"To repeat it alone, ask for replications/{cell.batch}/{number}-{number + 1}.parquet "
        "in the results folder as the target."
    )


def _checked_data(drawn: Any) -> tuple[Floats, np.ndarray]:
    """Take x and y from what a generator returned, and refuse what no test could use."""
    if not isinstance(drawn, tuple | list) or len(drawn) != 2:
        raise ValueError("it must return the pair (x, y).")
    x = np.asarray(drawn[0])
    y = np.asarray(drawn[1])

    if x.ndim not in (1, 2) or y.shape != x.shape[:1]:
        raise ValueError(
            f"it returned x of shape {x.shape} and y of shape {y.shape}. "
            "x must have shape (n,) or (n, p), and y (n,)."
        )

    is_real = x.dtype.kind in "biuf"  # These are truth values, integers and floats.
    if not is_real or not np.isfinite(x).all():
        raise ValueError("it returned an x with NaN, an infinite value or no real number.")
    if y.dtype.kind == "f" and np.isnan(y).any():
        raise ValueError("it returned a y with NaN.")
    return x, y
