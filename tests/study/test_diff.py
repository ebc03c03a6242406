"""`rareindep diff`, on numbers whose truth is known."""

import json
import shutil

import numpy as np
import pytest
from running import ROOT, rareindep, read_tsv
from scipy import stats

from rareindep.study.changes.causes import causes
from rareindep.study.changes.comparison import compare_runs
from rareindep.study.changes.error_models import ErrorModel, NumberKind, derived_from
from rareindep.study.changes.history import History
from rareindep.study.changes.snapshot import Snapshot, StoredNumber, parse_numbers, read_snapshot
from rareindep.study.changes.verdicts import FAMILY_LEVEL, judge

HEADER = "key\tvalue\tmeaning\tkind\tse\treplications\tfollows\n"
STORED = ROOT / "tests/release/0.3.0/results"


def number(value, kind="value", se=0.0, replications=0, follows=""):
    return StoredNumber(str(value), ErrorModel(NumberKind(kind), se, replications, follows))


def rate(rejections, replications):
    share = rejections / replications
    return number(share, "rate", (share * (1 - share) / replications) ** 0.5, replications)


def verdicts(old, new):
    return {change.key: change.verdict for change in judge(old, new)}


def verdict(old, new):
    return verdicts({"a": old}, {"a": new})["a"]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        (number(0.1 + 0.2), number(0.3), "same"),
        (number(0.3), number(0.3000003), "changed"),
        (number(1e-200), number(2e-200), "changed"),
        (number("inf"), number("inf"), "same"),
        (number("inf"), number(3, se=1), "changed"),
        (number(10**9, "count"), number(10**9 + 1, "count"), "changed"),
        (number(1, "time"), number(100, "time"), "time"),
        (number("1e-400", "pvalue"), number("1e-500", "pvalue"), "changed"),
        (number("1e-400", "pvalue", 1), number("3e-400", "pvalue", 1), "within error"),
        (rate(0, 1000), rate(1, 1000), "within error"),
        (rate(0, 20), rate(20, 20), "changed"),
        (number(0, se=1), number(5, se=1), "changed"),
        (number(0, se=1, replications=3), number(5, se=1, replications=3), "within error"),
    ],
)
def test_one_number(old, new, expected):
    assert verdict(old, new) == expected


def test_rates_are_judged_by_fishers_test():
    for rejections in range(0, 101, 2):
        table = [[60, 140], [rejections, 100 - rejections]]
        tails = [stats.fisher_exact(table, alternative=side).pvalue for side in ("less", "greater")]
        is_changed = verdict(rate(60, 200), rate(rejections, 100)) == "changed"
        assert is_changed == (2 * min(tails) <= FAMILY_LEVEL)


def test_many_rates_pass_under_another_seed_and_one_shifted_power_does_not(rng):
    def run(powers):
        return {str(k): rate(count, 1000) for k, count in enumerate(rng.binomial(1000, powers))}

    # At 0.01 for each rate, nearly all such pairs of runs would differ.
    powers = np.r_[0.55, np.full(150, 0.05), rng.random(150)]
    alarms = ["changed" in verdicts(run(powers), run(powers)).values() for _ in range(12)]
    assert sum(alarms) <= 1
    assert verdicts(run(powers), run(np.r_[0.72, powers[1:]]))["0"] == "changed"


def test_a_number_follows_another_only_where_that_has_moved():
    def bit(statistic, pvalue):
        return {
            "t/pvalue": number(pvalue, "pvalue", 0.05, follows="t/statistic"),
            "t/statistic": number(statistic, se=0.1),
        }

    assert set(verdicts(bit(1, 1e-9), bit(1.1, 1e-12)).values()) == {"within error"}
    assert set(verdicts(bit(1, 1e-9), bit(2, 1.01e-9)).values()) == {"changed"}
    assert verdicts(bit(1, 1e-9), bit(1, 1e-12)) == {"t/pvalue": "changed", "t/statistic": "same"}

    def with_error(rejections, se):
        return {"a": rate(rejections, 100), "a/se": StoredNumber(se, derived_from("a"))}

    assert verdicts(with_error(5, "0.02"), with_error(50, "0.05"))["a/se"] == "changed"


@pytest.mark.parametrize(("statistic", "size"), [(1.0, "0.7 standard errors"), (1.1, "follows")])
def test_a_move_is_put_down_to_another_only_if_that_has_moved(statistic, size):
    def run(statistic, end):
        numbers = {
            "t/statistic": number(statistic, se=0.1),
            "t/ci_low": number(end, se=0.01, follows="t/statistic"),
        }
        return Snapshot(numbers, {})

    lines = compare_runs(run(1.0, 0.5), run(statistic, 0.51)).summary_lines(most_numbers=2)
    assert size in next(line for line in lines if "t/ci_low" in line)


def test_a_count_over_all_results_is_not_judged_against_a_partial_run():
    whole = {"a": number(1), "b": number(2), "agrees": number(2, "count", follows="*")}
    fewer = {"agrees": number(1, "count", follows="*")}
    assert verdicts(whole, {"a": number(1)} | fewer)["agrees"] == "only old"
    assert verdicts(whole, whole | fewer)["agrees"] == "changed"


def test_the_errors_of_0_3_0s_numbers_are_those_that_a_run_stores(demo):
    text = (demo / "results/demo/summary/numbers.tsv").read_text()
    three_columns = "".join("\t".join(line.split("\t")[:3]) + "\n" for line in text.splitlines())
    stored = parse_numbers(text)

    for key, worked_out in parse_numbers(three_columns).items():
        if key.startswith("extensions/size") or key.endswith(
            ("mean", "mean_se", "/sd", "predicted")
        ):
            continue  # Their errors need more than 0.3.0 stored.
        error = stored[key].error
        assert (worked_out.error.kind, worked_out.error.follows) == (error.kind, error.follows), key
        if error.kind == "rate" and error.se:
            assert worked_out.error == error


def test_the_command_on_a_folder_of_0_3_0(tmp_path):
    same = rareindep("diff", STORED, STORED / "summary/numbers.tsv")
    assert same.returncode == 0
    assert "0 changed" in same.stdout and "versions are the same" in same.stdout

    edited = shutil.copytree(STORED, tmp_path / "edited")
    table = read_tsv(STORED / "summary/numbers.tsv").astype({"value": object}).set_index("key")
    table.loc["study/all/dcov/rit/statistic", "value"] = -1.5
    table.loc["study/all/dcov/rit/seconds", "value"] = 99
    table.drop("study/groups").to_csv(edited / "summary/numbers.tsv", sep="\t")
    provenance = json.loads((edited / "provenance.json").read_text())
    provenance["config"]["seed"] = 7
    provenance["versions"]["scipy"] = "0.1"
    (edited / "provenance.json").write_text(json.dumps(provenance))

    for _ in range(2):  # The second call replaces the first one's table.
        run = rareindep("diff", STORED, edited, "-o", tmp_path / "changes.tsv")
        assert run.returncode == 1
    assert "Setting seed: 1 -> 7" in run.stdout and "-> 0.1" in run.stdout
    assert "only in" in run.stdout and "-> -1.5 (deterministic)" in run.stdout

    changes = read_tsv(tmp_path / "changes.tsv")
    assert list(changes) == ["key", "old", "new", "verdict"]
    assert changes.iloc[0, [0, 2, 3]].tolist() == ["study/all/dcov/rit/statistic", -1.5, "changed"]
    assert set(changes.verdict[1:]) == {"only old", "time", "same"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "does not exist"),
        ("", "first line"),
        ("a,b\n1,2\n", "first line"),
        ("key\tvalue\nstudy/cases\t4", "cut"),
        ("key\tvalue\nstudy/cases\tmany\n", "line 2 has 'many'"),
        ("key\tvalue\tmeaning\nstudy/cases\t4\n", "line 2 does not have 3"),
        ("key\tvalue\nstudy/cases\t4\nstudy/cases\t5\n", "two values"),
        ("key\tvalue\nother\t4\nstudy/all/dcov/rit/seconds\t1\n", "no number in common"),
        (HEADER + "study/cases\t4\t\tguess\t\t\t\n", "guess"),
    ],
)
def test_bad_input_exits_with_2(text, message, tmp_path):
    if text is not None:
        (tmp_path / "numbers.tsv").write_text(text)
    run = rareindep("diff", STORED, tmp_path / "numbers.tsv")
    assert run.returncode == 2 and message in run.stderr


def test_the_table_is_not_written_over_another_file(tmp_path):
    file = shutil.copy(STORED / "summary/numbers.tsv", tmp_path)
    assert rareindep("diff", STORED, file, "-o", file).returncode == 2
    assert read_snapshot(tmp_path / "numbers.tsv") == (read_snapshot(STORED).numbers, {})


def test_causes_name_the_filter_and_the_data_but_no_path():
    def provenance(limit, file, checksum):
        filters = [{"column": "age", "above": 0}, {"column": "pay", "at_most": limit}]
        entry = {"file": file, "cleanings": {"kept": filters}}
        inputs = {"mine": {"origin": "real", "sha256": checksum}}
        return {"config": {"results": file, "datasets": {"mine": entry}}, "inputs": inputs}

    assert causes(provenance(5, "a.csv", "00"), provenance(5, "b.csv", "00")) == []
    assert causes(provenance(5, "a.csv", "00"), provenance(4, "a.csv", "ff")) == [
        "Setting datasets.mine.cleanings.kept: "
        "{column: pay, at_most: 5} -> {column: pay, at_most: 4}",
        "Data mine: real, sha256 00 -> real, sha256 ff",
    ]


def test_a_number_is_compared_with_its_last_value_across_runs_that_lack_it(tmp_path):
    def run(seed, **values):
        numbers = {key: number(value) for key, value in values.items()}
        present = Snapshot(numbers, {"config": {"seed": seed}})
        comparison = History(tmp_path).compare(present)
        History(tmp_path).record(present)
        return {change.key: change.verdict for change in comparison.changes}, comparison.causes

    assert run(1, a=1, b=2) == ({"a": "only new", "b": "only new"}, None)
    assert run(2, a=1) == ({"a": "same", "b": "only old"}, ["Setting seed: 1 -> 2"])
    assert run(2, a=1, c=3) == ({"a": "same", "c": "only new"}, [])
    for _ in range(2):  # A run that makes nothing does not erase what moved.
        assert run(2, a=1, b=5, c=3) == (
            {"b": "changed", "a": "same", "c": "same"},
            ["Setting seed: 1 -> 2"],
        )
    assert run(3, a=1, b=5, c=3)[0] == dict.fromkeys("abc", "same")


def test_the_history_starts_from_the_numbers_of_0_3_0(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "results")
    History(folder).begin()
    (folder / "summary/numbers.tsv").unlink()
    comparison = History(folder).compare(Snapshot({"study/cases": number(1, "count")}, {}))
    assert [change.key for change in comparison.moved] == ["study/cases"]
