"""A config means what its file says, or is refused: repeated keys, and YAML 1.1's surprises."""

import pytest
from running import ROOT
from snakemake.common.configfile import load_configfile

from rareindep.paper.settings import load_settings
from rareindep.study.config.schema import SettingsError

DATASET = "datasets:\n  mine:\n    file: a.csv\n    label: y\n"
STUDY = "studies:\n  a:\n    generator: shift\n    statistics: [kendall]\n    parameters:\n"


@pytest.fixture
def load(tmp_path):
    def run(text, section=None, **overrides):
        file = tmp_path / "mine.yaml"
        file.write_text(text)
        config = load_configfile(file)
        return load_settings(ROOT, (config[section] if section else config) | overrides, [file])

    return run


@pytest.mark.parametrize(
    ("text", "key", "lines"),
    [
        (DATASET + "    filters: []\n    s: []\n    filters: []", "mine.filters", "5 and 7"),
        (DATASET + "    groups:\n      g: [a]\n      'g': [b]", "groups.g", "6 and 7"),
        (DATASET + "    groups:\n      1: [a]\n      '1': [b]", "groups.1", "6 and 7"),
        (DATASET + "    filters: [{column: a, below: 1, below: 2}]", "0.below", "5 and 5"),
        ('{"seed": 1,\n "seed": 2}', "seed", "1 and 2"),
    ],
)
def test_a_repeated_key_is_refused_with_both_lines(load, text, key, lines):
    with pytest.raises(SettingsError, match=rf"{key}: is written twice in .*mine\.yaml.*{lines}"):
        load(text)


def test_anchors_and_merge_keys_work_and_keep_their_spellings(load):
    text = "datasets:\n  a: &a {file: a.csv, label: y, control: 010, s: &s [2]}\n"
    text += "  b: &b {<<: *a, label: z}\n  c: {<<: [*b, *a], s: *s}"
    entry = load(text).datasets["c"]
    assert (entry.label, entry.control, entry.s) == ("z", "010", [2])


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        (DATASET + "    filters: [{column: a, at_least: 010}]", "010 as 8, in line 5"),
        (DATASET + "    filters: [{column: a, below: 1:30.5}]", "1:30.5 as 90.5"),
        (DATASET + "    groups: {no: [a]}", "no as False"),
        (DATASET + "    groups: {1.10: [a]}", "1.10 as 1.1"),
        (STUDY + "      {n: 99, n1: 010}", "010 as 8, in line 6"),
        (STUDY + "      {n: 99, n1: 9, effect: [0, -012]}", "-012 as -10"),
        (STUDY + "      {n: 2020_01, n1: 9}", "2020_01 as 202001"),
        (STUDY + "      {country: [NO, SE]}", "NO as False"),
        ("seed: 1:30", "1:30 as 90"),
    ],
)
def test_a_misreading_is_refused(load, text, reading):
    with pytest.raises(SettingsError, match=f"YAML reads {reading}"):
        load(text)


@pytest.mark.parametrize(("text", "seed"), [("1_000", 1000), ("007", 7), ("09", 9), ("0x10", 16)])
def test_a_number_with_one_meaning_is_read(load, text, seed):
    assert load(f"seed: {text}").seed == seed


def test_columns_are_named_as_written(load):
    text = DATASET + "    groups: {g: [010, 1.10, no, 1_000, 1:30, 7]}\n    strata: 01"
    entry = load(text).datasets["mine"]
    assert entry.groups["g"].columns == ["010", "1.10", "no", "1_000", "1:30", "7"]
    assert entry.strata == ["01"]


def test_only_the_values_that_are_used_count(load):
    assert load("seed: 010", seed=3).seed == 3
    assert load("other: {mode: 0644}\nours: {seed: 3}", "ours").seed == 3
    with pytest.raises(SettingsError, match=r"ours\.seed: YAML reads 010"):
        load("ours: {seed: 010}", "ours")
