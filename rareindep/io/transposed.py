"""A file with a row per feature and a column per sample, turned round and held in memory."""

from collections.abc import Collection
from contextlib import closing
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rareindep.base.machine import check_fits
from rareindep.errors import FileError
from rareindep.io.cells import Cells, as_text, missing_spellings
from rareindep.io.matrix import MatrixSource
from rareindep.io.missing import MissingCodes
from rareindep.io.numbers import NumberReader
from rareindep.io.source import AS_WRITTEN, NUMBERS, Block, Source, listed
from rareindep.io.survey import EMPTY, TEXT, TRUTH_VALUES, Profile, survey
from rareindep.io.table import ReadOptions

_PROBES = 24  # samples, by which a row of text is told from a row of numbers with a slip in it


def transposed(source: Source, options: ReadOptions, ids: Collection[str] | None) -> MatrixSource:
    """A row that is mostly text, such as each sample's group, becomes a column of text.

    With the `ids` of a file of samples, other columns are not read, and so may hold anything.
    """
    missing, header = missing_spellings(options.missing), [name.strip() for name in source.header]
    profiles = survey(source, range(len(header)), missing)
    named = _column_of_names(source, header, profiles, ids or ())
    samples = [
        k
        for k, (name, profile) in enumerate(zip(header, profiles, strict=True))
        if k != named
        and (name in (ids or ()) or profile.kind in (NUMBERS, TRUTH_VALUES, EMPTY))
        and (name or not options.header)
        and k not in source.set_apart
    ]
    if not samples:
        raise FileError(f"No column holds a sample's numbers.\n{source.doubt}".strip())
    for fault in (source.faults[k] for k in samples if k in source.faults):
        raise FileError(fault)
    read = [k for k in samples if ids is None or header[k] in ids]
    codes = MissingCodes(options.missing)
    reader = NumberReader(source, source.header, profiles, options, codes)
    names, rows, texts = _rows(source, named, read, reader, options)
    matrix = np.full((len(samples), len(rows)), np.nan, order="F")
    matrix[np.searchsorted(samples, read)] = rows.T
    annotations = []
    for name, own in texts:
        by_column = dict(zip(read, own, strict=True))
        annotations.append((name, pa.array(map(by_column.get, samples), pa.string())))
    turned = MatrixSource(annotations, names, matrix)
    turned.name_annotations(len(annotations), "text")
    turned.ids = pa.array([header[k] or str(k + 1) for k in samples], pa.string())
    turned.is_typed, turned.delimiter = source.is_typed, source.delimiter
    turned.blanked, turned.notes = codes, source.notes + turned.notes
    if others := [
        header[k] for k in sorted({*range(len(header))} - {named, *samples}) if header[k]
    ]:
        turned.note(f"These columns hold no sample's numbers, and are left out: {listed(others)}.")
    return turned


def _column_of_names(
    source: Source, header: list[str], profiles: list[Profile], ids: Collection[str]
) -> int | None:
    """A stored index, else the first column; or the next of text, if that is no name."""
    first = source.index_column or 0
    if not header[first] or first in source.set_apart:
        has_next = not source.index_column and len(header) > 1 and profiles[1].kind == TEXT
        return 1 if profiles[first].kind == NUMBERS and has_next else first
    if header[first] in ids and profiles[first].kind == NUMBERS:
        return next((k for k, own in enumerate(profiles) if own.kind == TEXT), None)
    return first


def _rows(
    source: Source,
    named: int | None,
    samples: list[int],
    reader: NumberReader,
    options: ReadOptions,
) -> tuple[list[str], np.ndarray, list[tuple[str, list[str | None]]]]:
    """The names and the values of the rows of numbers, and each row of text with its name."""
    wanted: dict[int, str | None] = {} if named is None else {named: AS_WRITTEN}
    wanted |= {k: reader.hint(k) for k in samples}
    names, pieces, texts, done = list[str](), [np.zeros((0, len(samples)))], [], 0
    with closing(source.blocks(wanted or {0: None})) as blocks:
        for block in blocks:
            count = len(next(iter(block.cells.values())))
            given = [""] * count if named is None else as_text(block.cells[named]).to_pylist()
            own = [name.strip() or f"row {done + k + 1}" for k, name in enumerate(given)]
            is_text = _is_text(block, samples, options, count)
            for row in np.flatnonzero(is_text).tolist():
                cells = [as_text(block.cells[k][row : row + 1])[0].as_py() for k in samples]
                texts.append((own[row], cells))
            if is_text.any():
                block = replace(
                    block, cells={k: pc.if_else(is_text, None, block.cells[k]) for k in samples}
                )
            check_fits(done := done + count, len(samples), "The file's start alone", "Split it.")
            values = np.empty((len(samples), count))
            for line, k in zip(values, samples, strict=True):
                reader.read(block, k, line)
            names += [name for name, flag in zip(own, is_text, strict=True) if not flag]
            pieces.append(values.T[~is_text])
            wanted.update({k: reader.hint(k) for k in samples})
    if not done:
        raise FileError("The table has a header but no rows. Check that it was saved whole.")
    return names, np.concatenate(pieces), texts


def _is_text(block: Block, samples: list[int], options: ReadOptions, count: int) -> np.ndarray:
    """The rows in which most cells are words."""
    surplus, missing = np.zeros(count, int), missing_spellings(options.missing)
    for k in samples[:: len(samples) // _PROBES + 1]:
        if pa.types.is_string(block.cells[k].type):
            cells = Cells(block.cells[k], missing)
            is_word = pc.invert(pc.or_(cells.is_number("."), cells.is_number(",")))
            surplus += pc.if_else(is_word, 1, -1).fill_null(0).to_numpy()
        else:
            surplus -= block.cells[k].is_valid().to_numpy(zero_copy_only=False)
    return surplus > 0
