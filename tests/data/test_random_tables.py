"""One random table, in every format that can hold it: the command gives the library's answer."""

import contextlib
import io
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from formats import FORMATS
from hypothesis import given, settings
from hypothesis import strategies as st

import rareindep as ri
from rareindep.cli.app import app

PLAIN = ["north", "south", "Zoe", "b 2"]
# A text file cannot tell these from each other, from numbers, or from missing values.
ALIKE = ["a", "A", " a", "0420", "420", "420.0", "NA", "none", "true", "2020-01-02"]
TYPED = ["parquet", "dta", "sav", "xpt", "arff", "h5ad"]


def levels(words, least):
    return st.lists(st.sampled_from(words), min_size=least, max_size=4, unique=True)


@st.composite
def tables(draw):
    words = draw(st.sampled_from([PLAIN, ALIKE]))
    rng, n = np.random.default_rng(draw(st.integers(0, 1000))), 150

    def column(own, shares=None):
        cells = pd.Series(rng.choice(own, n, p=shares), dtype=object)
        return cells.mask(rng.random(n) < 0.04, draw(st.sampled_from([None, ""])))

    frame = pd.DataFrame({"x": np.where(rng.random(n) < 0.05, np.nan, rng.normal(size=n).round(3))})
    frame["kind"], frame["site"] = column(draw(levels(words, 2))), column(draw(levels(words, 1)))
    frame["ward"] = column(draw(levels(words, 2)))
    frame["y"] = column(draw(levels(words, 2))[:2], [0.3, 0.7])
    return frame, words is PLAIN


def with_one_label_for_all_sites(frame, path):
    """In SPSS: the codes tell the sites apart, although every one has the same label."""
    codes = pd.factorize(frame.site.replace("", None))[0]
    labels = {"site": dict.fromkeys(range(4), "County clinic")}
    coded = frame.fillna(dict.fromkeys(["kind", "ward", "y"], "")).assign(
        site=np.where(codes < 0, np.nan, codes)
    )
    pyreadstat.write_sav(coded, path, variable_value_labels=labels)


def command(path):
    arguments = "-l y -c x,kind --strata site --covariates ward --seed 1 --method normal --json"
    with contextlib.redirect_stdout(io.StringIO()) as out:
        app(["screen", str(path), *arguments.split()], standalone_mode=False)
    return pd.DataFrame(json.loads(out.getvalue())).set_index("feature").sort_index()


@settings(max_examples=8)
@given(tables())
def test_every_format_gives_the_librarys_answer(table):
    frame, is_plain = table
    options = {"strata": "site", "covariates": "ward", "method": "normal", "rng": 1}
    expected = ri.screen(frame, "y", **options).set_index("feature").sort_index()
    savers = {suffix: FORMATS[suffix] for suffix in (FORMATS if is_plain else TYPED)}
    savers["labelled.sav"] = with_one_label_for_all_sites
    with tempfile.TemporaryDirectory() as folder:
        for suffix, save in savers.items():
            # A value label cannot be blank: that is a code without a name, and no missing value.
            save(
                frame.replace("", None) if suffix in ("dta", "sav") else frame,
                path := Path(folder, f"a.{suffix}"),
            )
            found = command(path)
            for name in ("statistic", "pvalue", "n_cases", "n_controls"):
                assert found[name].astype(float).tolist() == pytest.approx(
                    expected[name].tolist(), nan_ok=True
                ), (suffix, name)
            assert found.note.tolist() == expected.note.tolist(), suffix
            spelt = str if suffix in TYPED else str.lower
            assert spelt(found.control.iloc[0]) == spelt(expected.control.iloc[0]), suffix
