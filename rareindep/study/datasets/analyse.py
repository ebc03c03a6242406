"""One test on one feature group, whole or with its pass over the pairs split among jobs."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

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
from rareindep.study.datasets.record import Record
from rareindep.study.jobs import processor
from rareindep.study.streams import stream
from rareindep.study.user_code import UserCode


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


def run_test(
    group: GroupFile,
    statistic: str | UserCode,
    *,
    unscaled_file: str | None,
    rows_file: str,
    part_files: Sequence[str],
    s: float | None,
    seed: int,
    threads: int,
    output: str,
) -> None:
    """Test one group by RIT, or by BIT if there is an `s`, and write the result as JSON.

    `unscaled_file` is given if the statistic must not see standardised values. They then come from
    that parsed array, and not from the group's own.

    `part_files` hold the sums of `sum_part`, if the pass over the pairs was split.
    """
    record = Record.read(group.record)
    features = group.features()
    by_row = store.read_arrays(rows_file)
    if unscaled_file:
        parsed_values = store.read_array(unscaled_file)
        unscaled = record.group_features(group.group, parsed_values, by_row["rows"])
        features = replace(features, values=unscaled.values)

    sums, seconds, processors = _join_parts(part_files)
    processors.add(processor())

    # The stream depends on s alone, so a data set's groups and statistics share their controls.
    # As a float, s names the same stream whether the config writes 5 or 5.0.
    rng = stream(seed, "test", s and float(s))
    procedure = Procedure(
        resolve(statistic.load() if isinstance(statistic, UserCode) else statistic),
        Context(Workers(threads, progress=True), rng, sums),
        subsampling=Subsampling(s) if s else None,
    )

    start = clock()
    classes = find_classes(by_row["codes"], record.labels, record.control, by_row.get("counts"))
    design = Design.from_classes(classes, None, record.confounders(by_row))
    findings = procedure.run_single(features, design)
    result = procedure.describe(findings, features)
    seconds += clock() - start

    notes = tuple(worded(note, "workflow") for note in findings.notes())
    cautions = [worded(note, "workflow") for note in cautions_among(findings.notes())]
    result = replace(result, notes=notes)
    print(result)
    store.write_json(output, _stored_fields(result, cautions, seconds, processors))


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

    stored = {}
    for key, value in fields.items():
        stored[key] = value
        if key == "notes":  # Format 1 ended with the notes and the seconds.
            stored["seconds"] = seconds

    stored["processor"] = "; ".join(sorted(processors))
    stored["cautions"] = cautions
    stored["energy_coefficient"] = energy_coefficient
    return stored
