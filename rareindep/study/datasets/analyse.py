"""One test on one feature group, whole or with its pass over the pairs split among jobs."""

import math
import sys
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rareindep.base.arrays import Floats
from rareindep.base.jit import clock
from rareindep.base.workers import Workers
from rareindep.data.columns import Features
from rareindep.data.scaling import Scaling
from rareindep.design.classes import find_classes
from rareindep.design.design import Design
from rareindep.design.strata import Strata
from rareindep.design.subsampling import Subsampling
from rareindep.engine import Procedure
from rareindep.messages import cautions_among, worded
from rareindep.pairwise.tiles import PairSums
from rareindep.result import Result
from rareindep.sample import code_categories
from rareindep.statistics import resolve
from rareindep.statistics.energy import EnergyStatistic, pool_distances
from rareindep.statistics.permutation_tests import Context
from rareindep.study import store
from rareindep.study.config.named_tests import NamedTest
from rareindep.study.datasets.record import Record
from rareindep.study.jobs import processor
from rareindep.study.plain_functions import checked_outcome, seed_global_generators
from rareindep.study.streams import stream


class GroupFile(NamedTuple):
    """A feature group's array, with what is needed to read it as typed columns."""

    values: str
    record: str
    group: str
    scaled: Scaling

    def features(self) -> Features:
        """Read the array, and give its columns their names and kinds."""
        record = Record.read(self.record)
        values = np.asarray(store.read_array(self.values))
        return Features(values, record.columns(record.groups[self.group]), self.scaled)


def sum_part(
    group: GroupFile, statistic: str, *, part: int, parts: int, threads: int, output: str
) -> None:
    """Add up the distances in one of `parts` shares of the pairs, for `run_test` to join.

    The pairs are those of the group's rows, and `statistic` is dcov or ipcov. The file gets each
    row's sum of distances and a sum of squares. Neither depends on the labels, and both add up over
    shares.
    """
    energy = resolve(statistic)
    features = group.features()
    assert isinstance(energy, EnergyStatistic)

    start = clock()
    x, _ = code_categories(features.values, features.columns, energy)
    pooled = pool_distances(energy, x, Strata.single(len(x), 0), Context(Workers(threads)))
    sums = pooled.distances.part(part, parts)
    seconds = clock() - start

    store.write_arrays(
        output, rows=sums.row_sums, squares=sums.squares, seconds=seconds, processor=processor()
    )


class GroupTest(NamedTuple):
    """Which test a job runs: RIT, or BIT if there is an `s`. The schema describes the last two."""

    test: NamedTest
    s: float | None
    method: str
    draws: int


def read_design(record_file: str, by_row: Mapping[str, NDArray[Any]]) -> Design:
    """Say who is compared with whom, from a cleaning's arrays and the parsing record."""
    record = Record.read(record_file)
    classes = find_classes(by_row["codes"], record.labels, record.control, by_row.get("counts"))
    return Design.from_classes(classes, None, record.confounders(by_row))


def as_plain_numbers(features: Features) -> Floats:
    """Give a group as a plain function takes it: of shape (n, p), or (n,) for one feature.

    A category becomes an indicator for each level, as it does for dcov.
    """
    x, _ = code_categories(features.values, features.columns, resolve("dcov"))
    return x[:, 0] if x.shape[1] == 1 else x


def run_test(
    group: GroupFile,
    settings: GroupTest,
    *,
    unscaled_file: str | None,
    rows_file: str,
    part_files: Sequence[str],
    seed: int,
    threads: int,
    output: str,
) -> None:
    """Test one group, and write the result as JSON.

    `unscaled_file` is given if the statistic must not see standardised values. They then come from
    that parsed array, and not from the group's own.

    `part_files` hold the sums of `sum_part`, if the pass over the pairs was split.
    """
    features = group.features()
    by_row = store.read_arrays(rows_file)
    if unscaled_file:
        parsed_values = store.read_array(unscaled_file)
        record = Record.read(group.record)
        unscaled = record.group_features(group.group, parsed_values, by_row["rows"])
        features = replace(features, values=unscaled.values)

    sums, seconds, processors = _join_parts(part_files)
    processors.add(processor())

    # The stream depends on s alone, so a data set's groups and statistics share their controls.
    # As a float, s names the same stream whether the config writes 5 or 5.0.
    s = settings.s and float(settings.s)
    context = Context(Workers(threads, progress=True), stream(seed, "test", s), sums)
    settings.test.statistic()  # Loading the user's code is no part of the test's time.

    start = clock()
    design = read_design(group.record, by_row)
    result, notes = _test_once(settings, features, design, context)
    seconds += clock() - start

    cautions = [worded(note, "workflow") for note in cautions_among(notes)]
    result = replace(result, notes=tuple(worded(note, "workflow") for note in notes))
    print(result)

    # The further draws of the controls need only their statistic, so they take the quickest method.
    statistics = [result.statistic]
    quickest = settings._replace(method="normal")
    for number in range(1, settings.draws if s else 1):
        context = Context(Workers(threads), stream(seed, "test", s, number))
        redrawn, _ = _test_once(quickest, features, design, context)
        statistics.append(redrawn.statistic)

    stored = _stored_fields(result, cautions, seconds, processors)
    store.write_json(output, stored | _moments_over_draws(statistics))


def _test_once(
    settings: GroupTest, features: Features, design: Design, context: Context
) -> tuple[Result, Sequence[str]]:
    """Run a test of any kind on one draw of the controls, and give its result and its notes."""
    test = settings.test
    statistic = test.statistic()
    subsampling = Subsampling(settings.s) if settings.s else None

    # The draw is the first use of the generator, so a competitor gets the same controls as BIT.
    if test.is_competitor and subsampling:
        design = subsampling.subsample(design, test.m0, context.rng)

    if statistic is None:
        return _run_plain_function(settings, features, design, context.rng), []

    procedure = Procedure(statistic, context, subsampling=subsampling)
    if test.is_classical:
        result = procedure.classical(features, design)
        return result, result.notes

    procedure = replace(procedure, method=settings.method)
    findings = procedure.run_single(features, design)
    return procedure.describe(findings, features), findings.notes()


def _run_plain_function(
    settings: GroupTest, features: Features, design: Design, rng: np.random.Generator
) -> Result:
    """Call the user's function on the design's rows, with y true for a case of any rare class."""
    code = settings.test.code
    assert code is not None
    classes = design.classes
    x = as_plain_numbers(features.among(design.rows))

    seed_global_generators(int(rng.integers(2**63)))
    try:
        outcome = checked_outcome(code.load()(x.copy(), ~classes.is_control))
    except (Exception, SystemExit) as error:
        traceback.print_exc()
        raise ValueError(f"{code} failed. {type(error).__name__}: {error}") from None

    # A p-value of 0 has underflowed, and is known only to lie below the smallest float.
    pvalue = max(outcome.pvalue, sys.float_info.min)
    return Result(
        statistic=outcome.statistic,
        pvalue=pvalue,
        log_pvalue=math.log(pvalue),
        is_bound=pvalue > outcome.pvalue,
        method=code.name,
        n_cases=classes.n_cases,
        n_controls=classes.n_controls,
        test="function",
        name=code.name,
        alternative="",
        z=math.nan,
        control=classes.control,
        case_labels=classes.labels,
        s=settings.s,
        standardized=features.scaled,
    )


def _moments_over_draws(statistics: Sequence[float]) -> dict[str, Any]:
    """Give the mean and the standard deviation of BIT's statistic, if it has several draws."""
    if len(statistics) < 2 or math.isnan(statistics[0]):
        return {"draws": None, "mean": None, "sd": None}

    mean = float(np.mean(statistics))
    sd = float(np.std(statistics, ddof=1))
    return {"draws": len(statistics), "mean": mean, "sd": sd}


def _join_parts(part_files: Sequence[str]) -> tuple[PairSums | None, float, set[str]]:
    """Add up the sums and the seconds of the jobs that shared the pairs, and name their processors.

    Without any such job the sums are None, and the test makes the whole pass itself.
    """
    sums: PairSums | None = None
    seconds = 0.0
    processors = set()
    for file in part_files:
        part = store.read_arrays(file)
        part_sums = PairSums(part["rows"], float(part["squares"]))
        sums = part_sums if sums is None else sums + part_sums
        seconds += float(part["seconds"])
        processors.add(str(part["processor"]))
    return sums, seconds, processors


def _stored_fields(
    result: Result, cautions: list[str], seconds: float, processors: set[str]
) -> dict[str, Any]:
    """Lay out a test's JSON, in which each release's keys follow those of the release before."""
    fields = asdict(result)
    del fields["cautions"]
    energy_coefficient = fields.pop("energy_coefficient")

    # A plain function has no z and may have no statistic, and JSON has no NaN.
    for key in ("statistic", "z"):
        if result.test == "function" and math.isnan(fields[key]):
            fields[key] = None

    stored = {}
    for key, value in fields.items():
        stored[key] = value
        if key == "notes":  # Format 1 ended with the notes and the seconds.
            stored["seconds"] = seconds

    stored["processor"] = "; ".join(sorted(processors))
    stored["cautions"] = cautions
    stored["energy_coefficient"] = energy_coefficient
    return stored
