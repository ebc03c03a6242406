"""The steps of a screen, from the user's data to its table.

The library, the command and the workflow all go through `Screen.run`.
"""

import functools
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

from rareindep.data.cautions import id_notes, unassigned_read_notes
from rareindep.data.columns import Features
from rareindep.data.confounders import Confounders
from rareindep.data.containers import order_note
from rareindep.data.groups import Groups
from rareindep.data.missing import missing_cells
from rareindep.design.depth import depth_notes
from rareindep.design.design import Design
from rareindep.design.inputs import find_design
from rareindep.engine import Procedure
from rareindep.errors import DesignError, InputError, UntestableError, check_choice
from rareindep.messages import Note, setting
from rareindep.screening.blocks import FeatureBlock, cut_into_blocks, make_columnwise
from rareindep.screening.comparison import Comparison, map_blocks
from rareindep.screening.each_class import comparison_labels, test_each_class
from rareindep.screening.effects import class_means, odds_ratios
from rareindep.screening.features import find_features
from rareindep.screening.missing_values import test_incomplete_block
from rareindep.screening.shuffled_labels import test_shuffled_labels
from rareindep.screening.single_feature import test_single_feature
from rareindep.screening.table import BlockRows, ScreenRows, tested_fields, untested_fields

EACH = ("control", "rest", "all")


@dataclass(frozen=True, kw_only=True)
class Screen:
    """The options of a screen. The function `screen` describes them at length.

    Attributes
    ----------
    procedure
        How a feature is tested: the statistic, RIT or BIT, and the method for the p-value.
    groups
        Named sets of columns, each tested as one feature. Without it, every column is a feature.
    control
        The label of the controls, or None to choose it from the data.
    nan_policy
        Whether missing values are refused ("raise") or their rows left out ("omit").
    each
        To test every rare class on its own: against the controls ("control"), against all other
        rows ("rest"), or as "rest" with the controls tested as one more class ("all").
    check
        Whether to screen shuffled labels too.
    odds_ratio
        Whether to add each feature's odds ratio.
    """

    procedure: Procedure
    groups: Groups | None = None
    control: Hashable | None = None
    nan_policy: str = "omit"
    each: str | None = None
    check: bool = False
    odds_ratio: bool = False

    def __post_init__(self) -> None:
        check_choice("nan_policy", self.nan_policy, ("raise", "omit"))
        if self.each is not None:
            check_choice("each", self.each, EACH)

    def run(self, x: Any, y: Any, confounders: Confounders | None) -> ScreenRows:
        """Test every feature of x against the labels y, and return a row for each test.

        The rows are in the order of the features, and with `each` class after class. Their
        p-values are not yet adjusted for the number of tests: `table.ranked` does that.
        """
        seed = _common_seed(self.procedure)
        procedure = replace(self.procedure, seed=seed)

        # 1. Find the features: the columns of x, or the user's groups of them.
        columns, features, group_notes = find_features(x, self.groups, procedure.statistic)
        order_note(x, y, stacklevel=4)  # It warns if x and y have one index in two orders.
        missing = missing_cells(columns, self.nan_policy)
        if columns.is_sparse:
            columns = replace(columns, values=columns.values.tocsc())

        # 2. Build the design: which rows are cases and which are controls, and in which strata.
        design = find_design(y, len(columns), self.control, self.nan_policy, confounders, self.each)
        is_joint_test = self.each is None and len(design.classes.rows) > 1
        if is_joint_test and self.odds_ratio:
            raise InputError(
                "An odds ratio compares two classes, and there are more. With ",
                setting("each", "control"),
                " each rare class gets its own.",
            )
        notes = [*group_notes, *_notes_on_all_features(columns, design, self.each, is_joint_test)]
        design = replace(design, notes=())  # Otherwise every row would repeat them.

        # 3. Cut the columns into blocks, as one call for many columns is faster than one for each.
        blocks = cut_into_blocks(
            columns,
            features,
            missing,
            procedure,
            design,
            is_joint_test=is_joint_test,
            odds_ratio=self.odds_ratio,
        )

        # 4. Test a block. This is a function so that threads can share out the blocks in step 5.
        def test_block(
            comparison: Comparison, block: FeatureBlock, procedure: Procedure
        ) -> list[BlockRows]:
            """Test one block's features in one comparison, and return their rows of the table."""
            if not block.is_columnwise:
                return [test_single_feature(columns, comparison, block, procedure)]
            if block.has_missing:
                return test_incomplete_block(columns, comparison, block, procedure)

            block_columns = block.take_columns(columns)
            try:
                findings = make_columnwise(procedure).run(block_columns, comparison.fitted)
            except DesignError:
                raise  # It concerns the whole comparison, and not this block alone.
            except UntestableError as error:
                fields = untested_fields(comparison.design, error)
                return [BlockRows(comparison.number, block.features, fields)]

            fields = class_means(block_columns, comparison.design)
            if comparison.odds_ratio:
                fields |= odds_ratios(block_columns, findings, comparison)
            fields |= tested_fields(findings)
            return [BlockRows(comparison.number, block.features, fields)]

        # 5. Fill the table, block after block.
        rows = ScreenRows(
            feature_names=[feature.name for feature in features],
            n_features=[len(feature.positions) for feature in features],
            labels=comparison_labels(design.classes, self.each),
            seed=seed,
            notes=notes,
            has_class=self.each is not None,
            has_interval=procedure.interval,
            has_check=self.check,
            has_subjects=design.subjects is not None,
            has_odds_ratio=self.odds_ratio,
            has_draw=procedure.subsampling is not None,
        )
        n_tests = 2 * len(rows) if self.check else len(rows)
        with procedure.context.workers.bar("Tests", n_tests) as advance:
            if self.each is None:
                comparison = Comparison(
                    number=0, design=design, fitted=design.fitted(), odds_ratio=self.odds_ratio
                )
                test = functools.partial(test_block, comparison)
                tested = map_blocks(test, blocks, procedure, design)
            else:
                tested = test_each_class(
                    test_block, columns, blocks, design, procedure, self.each, self.odds_ratio
                )
            rows.fill(tested, advance)

            if self.check:
                shuffled = test_shuffled_labels(
                    test_block, columns, blocks, design, procedure, self.each
                )
                rows.fill(shuffled, advance)
        return rows


def _common_seed(procedure: Procedure) -> int:
    """Return the seed from which every test starts, drawing one if the procedure has none."""
    if procedure.seed is not None:
        return procedure.seed
    return int(procedure.context.rng.integers(2**32))


def _notes_on_all_features(
    columns: Features, design: Design, each: str | None, is_joint_test: bool
) -> list[Note]:
    """Collect the notes that concern the whole screen, and so belong in none of its rows."""
    notes = list(design.notes)

    if each in ("control", "rest"):
        control = design.classes.control
        notes.append(
            Note(f"The label {control!r} marks the controls, and is not tested as a class.")
        )
    if is_joint_test:
        notes.append(
            Note(
                "There are several rare classes, so each statistic is a sum over them. With ",
                setting("each", "control"),
                " there is a row per class.",
            )
        )

    notes += columns.notes
    notes += unassigned_read_notes(columns)
    notes += depth_notes(columns, design)
    if design.subjects is None:
        # A column that looks like the subjects' ids suggests that the rows are not independent.
        notes += id_notes(columns)
    return notes
