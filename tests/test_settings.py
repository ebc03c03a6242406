import re

import pytest
from running import OFFLINE, ROOT, own_data, snakemake

from rareindep.study.data.entries import SLUG, slug
from rareindep.study.settings import SettingsError, load_settings


def nested(key, value):
    for part in reversed(key.split(".")):
        value = {part: value}
    return value


@pytest.mark.parametrize(
    ("key", "value", "problem"),
    [
        ("sead", 1, "did you mean seed"),
        ("simulations.replicatoins", 5, "did you mean replications"),
        ("simulations.replications", 0, "minimum"),
        ("simulations.second_order.rescaled.n1", [30, 20_000], "fewer than 2 controls"),
        ("simulations.first_order.classical.fixed_n1", 100, "fewer than 2 controls"),
        ("simulations.second_order.design.active", 51, "number of features"),
        ("datasets.credit.s", [0], "minimum"),
        ("datasets.credit.statistics", ["dcor"], "Did you mean 'dcov'"),
        ("datasets.credit.statistics", ["kendall"], "one column"),
        ("datasets.credit.show", "cleaned", "one of the cleanings"),
        (
            "datasets.credit.cleanings.trimmed",
            [{"column": "age", "bellow": 3}],
            "did you mean below",
        ),
        ("datasets.credit.cleanings.trimmed", [{"column": "age", "below": "1+1"}], "number"),
        ("datasets.credit.stand_in", {"format": "credit", "rows": 99, "cases": 9}, "own results"),
        ("datasets.mine", {"label": "y"}, "file or a url"),
        ("datasets.classical", {"label": "y", "file": "a.csv"}, "name is taken"),
    ],
)
def test_a_bad_setting_is_named(key, value, problem):
    with pytest.raises(SettingsError, match=f"{key}.*{problem}"):
        load_settings(ROOT, nested(key, value))


def test_a_bad_setting_stops_the_run_before_any_job(tmp_path):
    printed = snakemake(tmp_path, {"datasets": OFFLINE, "simulation": {}}, succeeds=False)
    assert "Config key simulation: unknown key; did you mean simulations?" in printed
    assert not (tmp_path / "results").exists()


def test_merging():
    settings = load_settings(ROOT, own_data(url="https://example.org/a b.csv") | {"seed": "7"})
    assert (list(settings["datasets"]), settings["seed"], settings["threads"]) == (["mine"], 7, 2)
    assert settings["datasets"]["mine"]["file"] == "resources/mine/a_b.csv"


def test_slugs_are_safe_and_distinct():
    slugs = [slug(name) for name in ("a b", "a/b", "a_b", "..", "-rf", "ü", "$(x)", "x" * 300)]
    assert len(set(slugs)) == len(slugs)
    assert all(re.fullmatch(SLUG, own) and len(own) < 61 for own in slugs)
