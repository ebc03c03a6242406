"""Test a feature that shares no block, such as a group of columns or a category."""

from dataclasses import replace

import numpy as np

from rareindep.data.columns import Features
from rareindep.design.design import Design
from rareindep.design.inputs import complete_cases
from rareindep.engine import Procedure
from rareindep.errors import DesignError, UntestableError
from rareindep.findings import Findings
from rareindep.messages import DcovFallbackNote, Message, MethodNote
from rareindep.sample import ManyLevelsError
from rareindep.screening.blocks import NUMERIC_KINDS, FeatureBlock
from rareindep.screening.comparison import Comparison, restart_from_seed
from rareindep.screening.effects import class_means, odds_ratios
from rareindep.screening.table import BlockRows, Fields, tested_fields, untested_fields
from rareindep.statistics import resolve


def test_single_feature(
    columns: Features, comparison: Comparison, block: FeatureBlock, procedure: Procedure
) -> BlockRows:
    """Test a block's one feature on the rows that have all its values, and return its table row.

    `columns` are all the screen's. If the feature cannot be tested, its row's note says why.
    """
    design = comparison.design
    try:
        if len(block.positions) == 0:
            raise UntestableError("The data have none of the group's columns.")

        # Leave out the incomplete rows. If they are too many for the comparison's model of the
        # covariates to serve, it is fitted again on the rows that remain.
        feature_columns, design, reused_fit = complete_cases(
            block.take_columns(columns), comparison.design, "omit", comparison.fitted
        )
        fitted = design.fitted() if reused_fit is None else reused_fit

        findings, method_notes = _run_or_fall_back_on_dcov(procedure, feature_columns, fitted)
    except UntestableError as error:
        # A failure of the comparison's own design concerns all features, and not this one alone.
        if isinstance(error, DesignError) and design is comparison.design:
            raise
        # The design's notes tell of rows that missing values cost, which may be the cause.
        untested = untested_fields(design, error, [*block.notes, *design.notes])
        return BlockRows(comparison.number, block.features, untested)

    fields: Fields = {"n_features": len(feature_columns.columns)}  # Free text has been left out.
    notes = [*block.notes, *method_notes]
    if _has_mean(feature_columns):
        fields |= class_means(feature_columns, design)
        if comparison.odds_ratio:
            on_complete_rows = comparison._replace(design=design, fitted=fitted)
            fields |= odds_ratios(feature_columns, findings, on_complete_rows)
    elif comparison.odds_ratio:
        notes.append(MethodNote("no odds ratio, which is for one number or two levels"))

    fields |= tested_fields(findings, notes)
    return BlockRows(comparison.number, block.features, fields)


def _run_or_fall_back_on_dcov(
    procedure: Procedure, feature_columns: Features, design: Design
) -> tuple[Findings, list[Message]]:
    """Run the test, or dcov in its place on a category whose levels the statistic cannot compare.

    More than two levels in no order have no shift and no direction, so dcov looks for any
    difference between the classes. The findings come with a note on that change, if it was made.
    """
    try:
        return procedure.run(feature_columns, design), []
    except ManyLevelsError:
        if len(feature_columns.columns) > 1:
            raise

    # The saddlepoint and a choice of tail are for first-order statistics only.
    method = "auto" if procedure.method == "saddlepoint" else procedure.method
    by_dcov = replace(procedure, statistic=resolve("dcov"), method=method, alternative=None)
    # The first attempt may have drawn BIT's controls already.
    by_dcov = restart_from_seed(by_dcov, procedure.context.workers)

    n_levels = len(np.unique(feature_columns.dense(design.rows)))
    note = DcovFallbackNote(f"dcov over all {n_levels:,} levels")
    return by_dcov.run(feature_columns, design), [note]


def _has_mean(feature_columns: Features) -> bool:
    """Say whether a feature has a mean: it is one column, of numbers or of two levels (0 and 1)."""
    if len(feature_columns.columns) != 1:
        return False
    column = feature_columns.columns[0]
    return column.kind in NUMERIC_KINDS or len(column.levels) == 2
