"""A design's rows of the features, as the numbers that a statistic takes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rareindep.base.arrays import Floats
from rareindep.base.machine import check_fits
from rareindep.data import cautions, scale_checks
from rareindep.data.columns import Column, Features, Kind, are_no_and_yes
from rareindep.data.scaling import Scaling, scaled_rows
from rareindep.design.classes import Classes
from rareindep.design.design import Design
from rareindep.errors import InputError, UntestableError
from rareindep.messages import DetailNote, Message, Note
from rareindep.statistics.base import Statistic
from rareindep.statistics.energy import EnergyStatistic, IPCov

# Each level gets a coordinate of its own. At this height any two levels are 1 apart, as 0 and 1
# are, and all are equally far from the origin, so that their angles are equal too.
_HEIGHT = math.sqrt(0.5)


class ManyLevelsError(InputError):
    """A statistic that needs an order was given a category with several unordered levels."""


class Sample(NamedTuple):
    """The numbers that a statistic takes, and the notes on the features that they came from.

    `x` is float64, and may be sparse if the statistic takes that. `notes` go by the number of the
    test: a statistic of one feature tests each column on its own, and any other makes one test.
    """

    x: Any
    notes: dict[int, list[Note]]


def prepare(
    features: Features, design: Design, statistic: Statistic, standardize: Scaling
) -> Sample:
    """Take the design's rows of the features, standardise them if asked, and code any categories.

    The means and standard deviations are those of all rows, before BIT's draw.
    """
    columns = features.columns
    must_scale = statistic.needs_scaling(standardize) and not features.scaled

    if features.is_sparse and statistic.takes_sparse and not must_scale:
        x = features.among(design.rows).values.tocsc()
    else:
        if features.is_sparse:
            advice = "Use screen, BIT with a small s, or fewer columns."
            check_fits(design.classes.n, len(columns), "A test on the sparse matrix", advice)
        x = features.dense(design.rows)

    notes = _identifier_notes(x, columns, statistic)

    if must_scale:
        whole = design.whole
        x = scaled_rows(x, features, whole.rows, standardize, whole.classes.frequencies)

    if not statistic.single_feature:
        notes[0] += _scaling_notes(x, columns, statistic, features.scaled or standardize)

    if any(column.kind is Kind.CATEGORY for column in columns):
        x, level_notes = code_categories(x, columns, statistic)
        notes.setdefault(0, []).extend(level_notes)
    return Sample(x, notes)


def _identifier_notes(
    x: Any, columns: Sequence[Column], statistic: Statistic
) -> dict[int, list[Note]]:
    """Note, by test, the columns that look like identifiers."""
    identifiers = np.flatnonzero(cautions.look_like_identifiers(x)).tolist()
    if statistic.single_feature:
        return {k: [cautions.identifier_note(columns[k])] for k in identifiers}

    notes = [cautions.identifier_note(columns[k]) for k in identifiers[: cautions.MOST_IDENTIFIERS]]
    return {0: notes}


def _scaling_notes(
    x: Floats, columns: Sequence[Column], statistic: Statistic, scaling: Scaling
) -> list[Note]:
    """Note where the scaling of a group's columns, which x has had already, may hide an effect."""
    if len(columns) < 2 or scaling == "rank":
        return []
    if scaling:
        return scale_checks.outlier_notes(x, columns)

    notes = scale_checks.unequal_scale_notes(x, columns)
    # With c="median" the angle sees a row's length about as well as its direction.
    if isinstance(statistic, IPCov) and statistic.c != "median":
        notes += scale_checks.one_direction_notes(x, columns, statistic.c)
    return notes


def code_categories(
    x: Floats, columns: Sequence[Column], statistic: Statistic
) -> tuple[Floats, list[Note]]:
    """Replace the level numbers of unordered categories by numbers that the statistic can compare.

    For dcov and ipcov, each level becomes an indicator column, after the other features. Any other
    statistic takes two levels only, as 0 and 1 in the category's own place. Also returns notes.
    """
    categories = [k for k, column in enumerate(columns) if column.kind is Kind.CATEGORY]
    if not categories:
        return x, []
    if isinstance(statistic, EnergyStatistic):
        return _code_as_indicators(x, columns, categories)

    x = x.copy()
    notes = []
    for k in categories:
        column = columns[k]
        codes, level_of_row = np.unique(x[:, k], return_inverse=True)
        if len(codes) > 2:
            raise ManyLevelsError(
                f"{column.name!r} has {len(codes):,} levels in no order, which {statistic.name} "
                "cannot compare. Use dcov, or make it an ordered category."
            )
        x[:, k] = level_of_row

        notes += cautions.level_notes(column)
        if len(codes) == 2:
            no, yes = (column.levels[int(code)] for code in codes)
            note_type = DetailNote if are_no_and_yes([no, yes]) else Note
            notes.append(note_type(f"In {column.name!r}, {yes!r} counts as 1 and {no!r} as 0."))
    return x, notes


def _code_as_indicators(
    x: Floats, columns: Sequence[Column], categories: list[int]
) -> tuple[Floats, list[Note]]:
    """Replace these columns of x by an indicator, of `_HEIGHT`, for each level that occurs."""
    blocks = [np.delete(x, categories, axis=1)]
    notes = []
    for k in categories:
        codes, level_of_row = np.unique(x[:, k], return_inverse=True)
        width = sum(block.shape[1] for block in blocks) + len(codes)
        check_fits(len(x), width, f"The levels of {columns[k].name!r}", "Merge some, or use BIT.")

        blocks.append(_HEIGHT * (level_of_row[:, None] == np.arange(len(codes))))
        notes += cautions.level_notes(columns[k])
    return np.hstack(blocks), notes


def check_width(statistic: Statistic, features: Features) -> None:
    """Refuse one test of several columns by a statistic that takes a single feature."""
    n_columns = len(features.columns)
    if statistic.single_feature and n_columns > 1:
        raise InputError(
            f"{statistic.name} takes one feature, not {n_columns:,}. "
            "Name one column, use screen to test each, or use dcov or ipcov for all together."
        )


def check_sizes(statistic: Statistic, classes: Classes) -> None:
    """Refuse fewer than the kernel's m0 controls, or fewer than its m1 cases in any rare class."""
    needs = [("controls", classes.control, classes.n_controls, statistic.m0)]
    for label, size in zip(classes.labels, classes.sizes, strict=True):
        needs.append(("cases", label, size, statistic.m1))

    for role, label, count, least in needs:
        if count < least:
            parts = [
                f"Too few {role} (label {label!r}): {statistic.name} needs at least {least}, "
                f"and there {'is' if count == 1 else 'are'} {count}."
            ]
            parts += [Message(" ", note) for note in cautions.count_notes(classes.counts)]
            raise UntestableError(*parts)
