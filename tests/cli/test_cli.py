import json
import sys
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import reference
from running import payments, rareindep, read_tsv

import rareindep as ri
from rareindep.cli import loading, reproduce, testing
from rareindep.design import streaming
from rareindep.design.subsampling import Subsampling
from rareindep.engine import Procedure, make_context
from rareindep.io import ReadOptions, iter_table
from rareindep.pvalues import METHODS
from rareindep.pvalues.base import ALTERNATIVES
from rareindep.pvalues.multiplicity import ADJUSTMENTS
from rareindep.screening.run import EACH
from rareindep.statistics import resolve

NUMBERS = ["amount", "hour", "age"]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("cli") / "payments.csv.gz"
    payments().to_csv(path, sep=";", decimal=",")
    return path


@pytest.mark.parametrize("s", [None, 3])
def test_json_is_the_librarys_result(file, s):
    run = rareindep(
        "test", file, "--label", "fraud", "--seed", 4, "--json", *(["-s", s] if s else [])
    )
    frame, options = payments(), {"rng": 4, "nan_policy": "omit"}
    test = (lambda *a, **k: ri.bit(*a, s=s, **k)) if s else ri.rit
    expected = test(frame[NUMBERS], frame.fraud, **options)
    assert list(json.loads(run.stdout)) == [field.name for field in fields(ri.Result)]
    assert json.loads(run.stdout) == json.loads(json.dumps(asdict(expected)))
    assert "'country' (text)" in run.stderr


@pytest.fixture(scope="module")
def long_table(tmp_path_factory):
    rng = np.random.default_rng(2024)
    y = rng.choice(["ok", "a", "b", None], 300_000, p=[0.9980, 0.0005, 0.001, 0.0005])
    frame = pd.DataFrame(rng.normal(5, 2, (len(y), 3)), columns=list("uvw"))
    frame.loc[::97, "v"] = np.nan
    frame.assign(y=y).to_csv(path := tmp_path_factory.mktemp("long") / "long.csv", index=False)
    assert len(list(iter_table(path, "y"))) > 2
    return path, frame, y


@pytest.mark.parametrize("sampling", ["bernoulli", "fixed"])
@pytest.mark.parametrize("standardize", [False, True])
def test_streaming_draws_what_memory_draws(sampling, standardize, long_table, monkeypatch):
    path, frame, y = long_table
    monkeypatch.setattr(streaming, "_KEPT_BYTES", 0)
    procedure = Procedure(
        resolve("ipcov"),
        *make_context(7, 1, False),
        subsampling=Subsampling(4, sampling),
        standardize=standardize,
    )
    source = loading.Input(path, "y", ReadOptions())
    streamed, *_ = testing.tested(source, procedure, "omit")
    options = {"sampling": sampling, "standardize": standardize, "nan_policy": "omit"}
    whole = ri.bit(frame, y, "ipcov", s=4, rng=7, **options)
    assert (streamed.n_controls, streamed.n_omitted) == (whole.n_controls, whole.n_omitted)
    assert (streamed.statistic, streamed.pvalue) == pytest.approx(
        (whole.statistic, whole.pvalue), 1e-9
    )


def test_screen_writes_its_table_and_plot(tmp_path):
    frame = payments().rename(columns={"amount": "=cmd $x^$ [b]"})
    frame.to_parquet(tmp_path / "in.parquet")
    arguments = ["--label", "fraud", "-o", "out.tsv", "--plot", "out.png", "--seed", 1]
    run = rareindep("screen", "in.parquet", *arguments, cwd=tmp_path)
    assert "=cmd $x^$ [b]" in run.stdout
    assert "1 of 3 features" in run.stdout
    table, expected = (
        read_tsv(tmp_path / "out.tsv"),
        ri.screen(frame.iloc[:, :3], frame.fraud, rng=1),
    )
    assert table.feature[0] == "'=cmd $x^$ [b]"
    assert table.adjusted_pvalue.tolist() == expected.adjusted_pvalue.tolist()
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_screen_groups(file):
    groups = ["--group", "money=Amount", "--group", "rest=hour,age"]
    rows = json.loads(rareindep("screen", file, "-l", "fraud", *groups, "--json").stdout)
    assert [(row["feature"], row["n_cases"] == 40) for row in rows] == [
        ("money", True),
        ("rest", False),
    ]


def test_plan(file, tmp_path, quick_plans):
    run = rareindep("plan", "--effect", 0.3, "--cases", 50, "--plot", tmp_path / "power.pdf")
    assert "no s reaches" in run.stdout
    assert (tmp_path / "power.pdf").read_bytes().startswith(b"%PDF")
    pilot = [file, "-l", "fraud", "-c", "amount", "--statistic", "kendall", "--json"]
    effect = ri.Effect.from_pilot(payments().amount, payments().fraud, "kendall")
    assert json.loads(rareindep("plan", *pilot).stdout)["cases_needed"] == ri.cases_needed(effect)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["test", "FILE", "-l", "fruad"], "Did you mean 'fraud'"),
        (["test", "FILE", "-l", "fraud", "-c", "amount", "--control", "x"], "--control 'x' is not"),
        (
            ["test", "FILE", "-l", "fraud", "-c", "age", "--nan-policy", "raise"],
            "--nan-policy omit",
        ),
        (["test", "FILE", "-l", "fraud", "-s", "0"], "s must be a positive"),
        (["test", "absent.csv", "-l", "fraud"], "no such file"),
        (["test", "FILE"], "--label"),
        (["screen", "FILE", "-l", "fraud", "-o", "out.doc"], ".tsv"),
        (["plan"], "--effect"),
        (["reproduce", "--preset", "huge"], "choose from demo"),
    ],
)
def test_errors_are_short(arguments, message, file):
    run = rareindep(*(file if a == "FILE" else a for a in arguments))
    assert (run.returncode > 0, run.stdout) == (True, "")
    assert message in run.stderr
    assert len(run.stderr.splitlines()) <= 2


@pytest.mark.parametrize(
    ("option", "status"),
    [(["--method", "foo"], 2), (["--statistic", "foo"], 2), (["-c", "foo"], 1)],
)
def test_a_bad_option_and_bad_input_have_their_own_exit_status(option, status, file):
    assert rareindep("test", file, "-l", "fraud", *option).returncode == status


def test_the_command_offers_the_librarys_choices():
    choices = {
        "method": tuple(METHODS),
        "alternative": ALTERNATIVES,
        "adjust": ADJUSTMENTS,
        "each": EACH,
    }
    assert {name: reference.choices("screen", name) for name in choices} == choices


def test_the_workflow_names_the_platform_that_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)  # as on Windows
    with pytest.raises(OSError, match="on Windows run it in WSL"):
        reproduce.run("demo", None, ["--dry-run"])


@pytest.mark.parametrize("command", ["test", "screen", "plan", "reproduce"])
def test_help_has_examples(command):
    assert f"rareindep {command}" in rareindep(command, "--help").stdout.split("Examples:")[1]


@pytest.mark.parametrize(
    "arguments",
    [
        ["test", "-c", "amount,country", "--strata", "hour", "--covariates", "age"],
        ["test", "-s", 3, "--standardize"],
        ["screen", "--categories", "--covariates", "age,country", "--check"],
    ],
)
def test_a_command_opens_its_file_once(arguments, file, monkeypatch):
    opened, original = [], Path.open

    def counting(path, *rest, **options):
        opened.append(path)
        return original(path, *rest, **options)

    monkeypatch.setattr(Path, "open", counting)
    run = rareindep(arguments[0], file, "-l", "fraud", *arguments[1:])
    assert (run.returncode, opened.count(file)) == (0, 1), run.stderr
