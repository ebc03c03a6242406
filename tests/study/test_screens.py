import json

import numpy as np
import pandas as pd
import pytest
from running import OFFLINE, planned, snakemake

import rareindep as ri
from rareindep.data.roles import Roles
from rareindep.io.table import ReadOptions
from rareindep.study.config.reading import Expected, Reading
from rareindep.study.datasets.blocks import read_block
from rareindep.study.datasets.gather import gather
from rareindep.study.frames import write_frame


@pytest.fixture
def cells(rng, tmp_path):
    """Synthetic. The constant columns tie, and must keep their order across blocks."""
    counts = {f"g{k}": rng.poisson(0.3, 900) * (k % 3 > 0) for k in range(7)}
    frame = pd.DataFrame(counts).assign(
        gaps=np.where(rng.random(900) < 0.2, np.nan, rng.integers(9, size=900)),
        colour=rng.choice(["red", "green", "blue", "grey"], 900),
        batch=rng.choice(["p", "q"], 900),
        kind=rng.choice(["usual", "a", "b"], 900, p=[0.9, 0.06, 0.04]),
    )
    frame.to_csv(tmp_path / "cells.csv", index=False)
    return frame


def test_the_gathered_blocks_are_the_unsplit_screen(cells, tmp_path):
    screen = {"each": "control", "check": True, "blocks": 3}
    filters = [{"column": "g1", "below": 2}, {"column": "colour", "none_of": ["red"]}]
    entry = {"file": "cells.csv", "label": "kind", "strata": "batch", "categories": True}
    entry |= {"filters": filters, "screen": screen}
    config = {"paper": False, "datasets": OFFLINE | {"cells": entry}}
    printed = snakemake(tmp_path, config)
    assert (printed.count("rule screen_block:"), printed.count("rule parse:")) == (3, 0)

    kept = cells.query("g1 < 2 and colour != 'red'")
    options = {"each": "control", "check": True, "standardize": True, "strata": "batch", "rng": 1}
    unsplit = ri.screen(kept.drop(columns="kind"), kept.kind, **options)
    pd.testing.assert_frame_equal(
        pd.read_parquet(tmp_path / "results/screens/cells.parquet"), unsplit
    )
    provenance = json.loads((tmp_path / "results/provenance.json").read_text())
    assert "screens/cells.tsv" in provenance["results"]

    screen["adjust"] = "holm"
    gathering = {"overview", "all"}
    assert set(planned(tmp_path, config)) == {"screen", "screen_figure", *gathering}
    (tmp_path / "cells.csv").write_text("kind,batch,g1,colour\n")
    snakemake(tmp_path, config, succeeds=False)
    assert not (tmp_path / "results/screens/cells.tsv").exists()


def test_a_screen_that_tests_nothing_is_an_error(cells, tmp_path):
    blocks = [tmp_path / "block.parquet"]
    table = ri.screen(cells[["g0", "g3"]], cells.kind, each="control")
    write_frame(table, blocks[0])
    outputs = {name: tmp_path / name for name in ("text", "typed", "record")}

    with pytest.raises(ValueError, match=r"Nothing could be tested\. For 'g0': .*same statistic"):
        gather(blocks, "bh", None, 0.05, **outputs)
    assert not any(file.exists() for file in outputs.values())


def test_more_blocks_than_columns_lose_none(cells, tmp_path):
    reading = Reading(
        *(Roles("kind", covariates=["gaps"]), None, ReadOptions(), Expected(), {"screen": None}),
        *([], [], False, False, False),
    )
    blocks = [read_block(tmp_path / "cells.csv", reading, [], k, 10, "control") for k in range(10)]
    names = [name for block, _ in blocks if block for name in block.features.names]
    assert names == [f"g{k}" for k in range(7)]
    assert blocks[-1][0] is None and "Left out 'colour': text." in blocks[-1][1]
