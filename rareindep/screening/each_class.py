"""Test every rare class on its own, as the option `each` asks.

Comparison k has rare class k as its cases. With each="control" they are compared with the controls,
and with "rest" or "all" with all other rows. "all" adds a last comparison, in which the controls
are the cases.
"""

import functools
from collections.abc import Callable, Hashable
from dataclasses import replace

from rareindep.data.columns import Features
from rareindep.design.classes import Classes
from rareindep.design.design import Design
from rareindep.engine import Procedure
from rareindep.errors import DesignError
from rareindep.pairwise.common_rows import CommonRows
from rareindep.screening.blocks import FeatureBlock
from rareindep.screening.comparison import (
    BlockTest,
    Comparison,
    can_share_out,
    map_blocks,
    restart_from_seed,
    split_threads,
)
from rareindep.screening.effects import means_of_each_class
from rareindep.screening.table import (
    BlockRows,
    ComparisonLabels,
    RowStream,
    tested_fields,
    untested_fields,
)

# What the table calls the controls when they are all rows outside the tested class.
_REST_LABEL = "all others"


def comparison_labels(classes: Classes, each: str | None) -> ComparisonLabels:
    """Return the labels of the cases and of the controls in each of a screen's comparisons."""
    if each is None:
        # There is one comparison, whose cases are all the rare classes.
        all_rare = ", ".join(str(label) for label in classes.labels)
        return ComparisonLabels(cases=[all_rare], control=classes.control)

    cases: list[Hashable] = list(classes.labels)
    if each == "all":
        cases.append(classes.control)
    control = classes.control if each == "control" else _REST_LABEL
    return ComparisonLabels(cases=cases, control=control)


def test_each_class(
    test_block: BlockTest,
    columns: Features,
    blocks: list[FeatureBlock],
    design: Design,
    procedure: Procedure,
    each: str,
    odds_ratio: bool,
    shuffle: Callable[[Design], Design] | None = None,
) -> RowStream:
    """Test all blocks for one class after another, and yield their rows of the table.

    `design` has all classes. Each is cut down to a comparison of two classes, and `test_block`
    tests the blocks in that. If `shuffle` is given, it first shuffles that comparison's labels.
    It is for adjusted designs only, as the shortcut of shared scores would pass it by.
    """
    against_rest = each != "control"

    # As a shortcut, complete numeric columns are sorted once for all rare classes where that is
    # possible. It builds no design for each class, which an odds ratio would need.
    remaining_blocks = blocks
    if procedure.can_share_scores(design) and not odds_ratio:
        shared_blocks = [block for block in blocks if _is_complete_numeric(block)]
        remaining_blocks = [block for block in blocks if not _is_complete_numeric(block)]
        test_shared = functools.partial(_test_with_shared_scores, columns, design, against_rest)
        yield from map_blocks(test_shared, shared_blocks, procedure, design)

    blocks_by_comparison = [remaining_blocks] * len(design.classes.rows)
    if each == "all":
        blocks_by_comparison.append(blocks)  # The shortcut does not test the controls as a class.

    # Unless BIT draws each class's controls anew, dcov and ipcov make one pass over them.
    if not procedure.subsampling:
        common_rows = CommonRows(includes_cases=against_rest, workers=procedure.context.workers)
        procedure = replace(procedure, context=replace(procedure.context, common_rows=common_rows))

    def test_class(number: int, procedure: Procedure) -> RowStream:
        blocks_to_test = blocks_by_comparison[number]
        if against_rest:
            two_classes = design.against_rest(number, _REST_LABEL)
        else:
            two_classes = design.against_controls(number)

        try:
            if shuffle is not None:
                two_classes = shuffle(two_classes)
            comparison = Comparison(
                number=number,
                design=two_classes,
                fitted=two_classes.fitted(),
                odds_ratio=odds_ratio,
            )
        except DesignError as error:
            # A class too small for the covariates' model loses only its own rows.
            for block in blocks_to_test:
                yield BlockRows(number, block.features, untested_fields(two_classes, error))
            return

        test = functools.partial(_test_or_say_why_not, test_block, comparison)
        yield from map_blocks(test, blocks_to_test, procedure, two_classes)

    # The threads share out the classes where those outnumber the blocks. Shuffles go in order.
    numbers = [number for number, to_test in enumerate(blocks_by_comparison) if to_test]
    has_more_classes = len(numbers) > len(blocks) and shuffle is None
    if has_more_classes and can_share_out(len(numbers), procedure, design):
        across_classes, within_class = split_threads(procedure, are_shared_out=True)
        on_one_thread = restart_from_seed(procedure, within_class)
        for rows in across_classes.map(lambda k: list(test_class(k, on_one_thread)), numbers):
            yield from rows
    else:
        for number in numbers:
            yield from test_class(number, procedure)


def _test_or_say_why_not(
    test_block: BlockTest, comparison: Comparison, block: FeatureBlock, procedure: Procedure
) -> list[BlockRows]:
    """Test a block, or give its rows the reason why the comparison's design allows no test.

    Other blocks may still have one: a draw may have enough controls for kendall, and not for dcov.
    """
    try:
        return test_block(comparison, block, procedure)
    except DesignError as error:
        fields = untested_fields(comparison.design, error)
        return [BlockRows(comparison.number, block.features, fields)]


def _is_complete_numeric(block: FeatureBlock) -> bool:
    return block.is_columnwise and not block.has_missing


def _test_with_shared_scores(
    columns: Features, design: Design, against_rest: bool, block: FeatureBlock, procedure: Procedure
) -> list[BlockRows]:
    """Test a block of complete numeric columns for every rare class, sorting each column once.

    Each class is compared with the controls, or if `against_rest` with all other rows. The result
    has the block's rows of the table for one class after another.
    """
    block_columns = block.take_columns(columns)
    means_by_class = means_of_each_class(block_columns, design, against_rest)
    findings_by_class = procedure.run_each_class(block_columns, design, against_rest)

    block_rows = []
    for number, findings in enumerate(findings_by_class):
        fields = tested_fields(findings) | means_by_class[number]
        block_rows.append(BlockRows(number, block.features, fields))
    return block_rows
