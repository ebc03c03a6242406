"""Random tables in every spelling of the text reader read back; damaged ones fail cleanly."""

import bz2
import gzip
import lzma
import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from rareindep.data.files import DataFile, FileRequest
from rareindep.data.roles import Roles
from rareindep.io import FileError, ReadOptions
from rareindep.io.table_file import TableFile

NAMES = ["dose", "Größe", "a b", "x;y", "p,q", 'say "hi"', "rate (%)"]
LEVELS = ["north", "São Paulo", "a,b", "c;d", 'the "one"', "two\nlines", "x|y"]
GAPS = ["", "NA", "n/a", "?", ".", "NaN", "null", "#N/A"]
FORMS = {
    "plain": repr,
    "exponent": lambda value: f"{value:.16e}",
    "signed": lambda value: f"{value:+}".replace("-", "\N{MINUS SIGN}"),
    "grouped": lambda value: f"{value:,.2f}",
    "money": lambda value: f"${value:.2f}" if value >= 0 else f"({-value:.2f})",
    "percent": lambda value: f"{round(100 * value)}%",
}


@dataclass
class Written:
    names: list
    values: np.ndarray
    levels: list
    labels: list
    content: bytes


@st.composite
def tables(draw, compressed=True):
    def one_of(options):
        return draw(st.sampled_from(list(options)))

    n, rng = draw(st.integers(12, 40)), np.random.default_rng(draw(st.integers(0, 2**32)))
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    values = np.round(rng.normal(size=(n, len(names))) * 10.0 ** rng.integers(0, 5, len(names)), 2)
    values[2:][rng.random((n - 2, len(names))) < 0.1] = np.nan
    levels = rng.choice(rng.choice(LEVELS, 3, replace=False), n).tolist()
    labels = rng.choice(["ill", "well"], n).tolist()

    mark, decimal, gap = one_of(",;\t| "), one_of(".,"), one_of(GAPS)
    gap, quote_all = gap or "NA" * (mark == " "), draw(st.booleans())
    encoding = one_of(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
    forms = [one_of([f for f in FORMS if f != "signed" or "utf" in encoding]) for _ in names]
    shape = one_of(["plain", "row names", "index", "trailing", "trailing rows", "commented"])

    def number(value, form):
        text = gap if math.isnan(value) else FORMS[form](value)
        return text.translate(str.maketrans(".,", ",.")) if decimal == "," and text != gap else text

    def cell(text, is_text):
        needs_quotes = any(own in text for own in (mark, '"', "\n")) or (quote_all and is_text)
        return '"' + text.replace('"', '""') + '"' if needs_quotes else text

    rows = [[cell(name, True) for name in ["y", *names, "site"]]]
    for row, level, label in zip(values.tolist(), levels, labels, strict=True):
        numbers = [cell(number(value, form), False) for value, form in zip(row, forms, strict=True)]
        rows.append([cell(label, True), *numbers, cell(level, True)])
    if shape in ("row names", "index"):
        rows[1:] = [
            [cell(f"S{k}" if shape == "row names" else str(k), True), *row]
            for k, row in enumerate(rows[1:])
        ]
        rows[0] = rows[0] if shape == "row names" else ['""', *rows[0]]
    lines = [
        (one_of([mark, f"{mark} "]) if k == 0 else mark).join(row) for k, row in enumerate(rows)
    ]
    if shape.startswith("trailing"):
        lines = [line + mark * (k > 0 or shape == "trailing") for k, line in enumerate(lines)]
    if shape == "commented":
        lines[0] = f"# {lines[0]}"
    above = one_of([[], [""], ["# made by lab, site 2; v1"] * 150, ["Results", ""]])
    if shape == "commented" and "Results" in above:
        above = []
    text = "\n".join([*above, *lines]) + one_of(["", "\n", "\n\n"])
    content = text.replace("\n", one_of(["\n", "\r\n", "\r"])).encode(encoding)
    pack = one_of([bytes, gzip.compress, bz2.compress, lzma.compress]) if compressed else bytes
    return Written(names, values, levels, labels, pack(content))


def read(path, content):
    path.write_bytes(content)
    return DataFile(
        TableFile(path, ReadOptions()), FileRequest(Roles("y"), categories=True)
    ).read()[:2]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table"


@settings(max_examples=200)
@given(tables())
def test_a_table_reads_back_as_written(path, table):
    features, labels = read(path, table.content)
    assert features.names == [*table.names, "site"]
    assert_array_equal(features.values[:, :-1], table.values)
    assert [features.columns[-1].levels[int(k)] for k in features.values[:, -1]] == table.levels
    assert list(labels) == table.labels


SCRAPS = [
    b'"',
    b"\n",
    b",",
    b";",
    b"\t",
    b" ",
    b"\0",
    b"\xff",
    b"#",
    b"\r",
    b"@relation a\n",
    b"e999",
]
DAMAGE = st.tuples(
    st.floats(0, 1),
    st.sampled_from([0, 1, 5, 200, 10**6]),
    st.sampled_from(SCRAPS) | st.binary(max_size=6),
)


@settings(max_examples=300)
@given(tables() | tables(compressed=False), st.lists(DAMAGE, min_size=1, max_size=4))
def test_a_damaged_table_gives_a_table_or_a_file_error(path, table, damages):
    content = table.content
    for where, removed, added in damages:
        at = int(where * len(content))
        content = content[:at] + added + content[at + removed :]
    with suppress(FileError):
        features, labels = read(path, content)
        assert features.values.shape == (len(labels), len(features.columns))
