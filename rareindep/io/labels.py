"""Class labels in one canonical spelling."""

import re
import unicodedata
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa

from rareindep.errors import FileError
from rareindep.io.cells import MISSING_LABELS, as_text
from rareindep.io.missing import MissingCodes
from rareindep.io.source import Block, listed, shown
from rareindep.io.table import ReadOptions

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,3})?", re.ASCII)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_PLAIN_FORMS = _INVISIBLE | _FULL_WIDTH
_FULL_STOP = re.compile(r"(?<=[^\W\d])\.$")
_SUMMARY_ROWS = {"total", "totals", "grand total", "sum", "summe", "mean", "average"}
_MOST_SPELLINGS = 1000  # keeps memory bounded when the label column is in truth an identifier


def normalise_label(text: object) -> str:
    """The one spelling in which the labels of a text file or a spreadsheet are compared.

    Parameters
    ----------
    text : object
        A label as it is written.

    Returns
    -------
    str
        Trimmed and case-folded, without a final full stop, and with 1, 1.0 and 1,0 all "1".

    Examples
    --------
    >>> from rareindep.io import normalise_label
    >>> normalise_label(" Yes."), normalise_label("1,0")
    ('yes', '1')
    """
    label = " ".join(str(text).translate(_PLAIN_FORMS).split()).casefold()
    label = _FULL_STOP.sub("", unicodedata.normalize("NFC", label))
    number = label.replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(number):
        return label
    digits = format(Decimal(number.replace(",", ".")), "f")
    digits = digits.rstrip("0").rstrip(".") if "." in digits else digits
    return "0" if digits == "-0" else digits


class LabelReader:
    """Reads a label column block by block, and remembers the spellings it has merged.

    A typed file's labels stay as they are written.
    """

    def __init__(
        self, name: str, options: ReadOptions, codes: MissingCodes, is_typed: bool
    ) -> None:
        self._codes, self._own_codes = codes, MissingCodes(options.missing_label, "--missing-label")
        missing = [*options.missing, *options.missing_label]
        self._given = {normalise_label(code): code for code in missing}
        self._name, self._is_typed = name, is_typed
        self._missing = {
            "",
            *self._given,
            *map(normalise_label, () if is_typed else MISSING_LABELS),
        }
        self._canonical: dict[str, str] = {}
        self._n_unlabelled = 0
        self._first_unlabelled = ""

    def read(self, block: Block, index: int) -> pd.Categorical:
        cells = block.cells[index]
        try:
            encoded = as_text(cells).dictionary_encode()
        except pa.ArrowException:
            raise FileError(
                f"The column {shown(self._name)} holds {cells.type} values, not class labels. "
                "Choose another label column."
            ) from None
        spellings = encoded.dictionary.to_pylist()
        labels = list(map(normalise_label, spellings))
        if self._given:
            for label, count in zip(labels, np.bincount(encoded.indices).tolist(), strict=True):
                if label in self._given:
                    self._codes.blanks(self._given[label], count, self._name)
                    self._own_codes.blanks(self._given[label], count, self._name)
        if self._is_typed:
            labels = self._as_declared(spellings, labels)
        if len(self._canonical) < _MOST_SPELLINGS:
            self._canonical.update(zip(map(str.strip, spellings), labels, strict=True))
        classes = pd.Index(sorted(set(labels) - self._missing), dtype=str)
        codes = classes.get_indexer(labels).astype(np.int32)[encoded.indices.to_numpy()]
        unlabelled = np.flatnonzero(codes < 0)
        if len(unlabelled) and not self._n_unlabelled:
            self._first_unlabelled = block.place(int(unlabelled[0]))
        self._n_unlabelled += len(unlabelled)
        return pd.Categorical.from_codes(codes, classes)

    def _as_declared(self, spellings: list[str], labels: list[str]) -> list[str]:
        return [
            label if label in self._missing else own
            for own, label in zip(spellings, labels, strict=True)
        ]

    def notes(self) -> list[str]:
        spellings: dict[str, list[str]] = {}
        for spelling, label in sorted(self._canonical.items()):
            spellings.setdefault(label, []).append(spelling)
        notes = [
            f"The labels {listed(group)} are one class, {shown(label)}."
            for label, group in spellings.items()
            if len(group) > 1 and label not in self._missing
        ]
        absent = [
            word for label in sorted(self._missing - {""}) for word in spellings.get(label, [])
        ]
        if count := self._n_unlabelled:
            rows = "1 row has no label, on" if count == 1 else f"{count:,} rows have no label, from"
            spelled = f" ({listed(absent)} counts as missing)" if absent else ""
            notes.append(f"{rows} {self._first_unlabelled}{spelled}.")
        summaries = (own for own in spellings if own.casefold() in _SUMMARY_ROWS)
        for label in sorted(set(summaries) - self._missing):
            notes.append(f"{shown(label)} is read as a class. If it is a summary row, remove it.")
        return notes + self._own_codes.notes()
