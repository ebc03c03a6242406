"""Simulation studies of the user's own."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from running import ROOT, own_data, payments, planned, read_tsv, snakemake
from scipy import stats
from test_manuscript import article, compile_tex
from test_page import checked_page

import rareindep as ri
from rareindep.paper.examples import logistic, shift
from rareindep.paper.plan import summaries
from rareindep.paper.settings import load_settings
from rareindep.paper.simulations import replications
from rareindep.paper.summaries import summarise
from rareindep.study.config.schema import SettingsError
from rareindep.study.simulation.replicate import run_chunk

GUIDE = (ROOT / "docs/2-workflow/simulations.md").read_text()
DESIGNS, KERNELS = re.findall(r"```python\n(.*?)```", GUIDE, re.DOTALL)
EXAMPLE = yaml.safe_load(re.findall(r"```yaml\n(.*?)```", GUIDE, re.DOTALL)[0])
SMALL = {"generator": "shift", "parameters": {"n": 60, "n1": 10}, "statistics": ["kendall"]}


@pytest.fixture(autouse=True)
def in_its_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def simulate(code="", **entry):
    """A study's summary and its replications, made as its jobs make them."""
    Path("own.py").write_text(f"import numpy as np\nfrom scipy import stats\n{code}")
    settings = load_settings(ROOT, {"studies": {"a": SMALL | {"replications": 6} | entry}})
    plan = summaries(settings)["studies/a"]
    for name, batch in plan.batches.items():
        for chunk in plan.chunks:
            run_chunk(
                replications, batch, settings.seed, chunk, f"replications/{name}/{chunk}.parquet"
            )
    summarise("studies/a", plan.files, plan.alpha, "a.tsv", plan.study)
    return read_tsv("a.tsv"), pd.concat(map(pd.read_parquet, plan.files), ignore_index=True)


def test_power_agrees_with_its_closed_form():
    """The z-test's is a normal probability, and Pearson's RIT is nearly Student's test."""
    code = "from scipy.special import ndtr\ndef z(x, y):\n  a, b = x[y == 1], x[y == 0]\n"
    code += "  return 2 * ndtr(-abs(a.mean() - b.mean()) / np.sqrt(1 / len(a) + 1 / len(b)))"
    parameters = {"n": 600, "n1": 50, "effect": [0, 0.3]}
    options = {"s": [3], "replications": 1000, "chunk": 1000, "method": "normal", "alpha": 0.1}
    summary, _ = simulate(
        code, parameters=parameters, statistics=["pearson", "own.py:z"], **options
    )
    assert list(summary) == [
        *parameters,
        "statistic",
        "s",
        "replications",
        "rate",
        "se",
        "mean",
        "sd",
    ]
    mean = summary.effect / np.sqrt(1 / 50 + 1 / (summary.s * 50).fillna(550))
    power = stats.norm.sf(stats.norm.isf(0.05) - mean) + stats.norm.sf(stats.norm.isf(0.05) + mean)
    assert (abs(summary.rate - power) < 3.5 * np.sqrt(power * (1 - power) / 1000)).all()
    assert summary.se.tolist() == pytest.approx(np.sqrt(summary.rate * (1 - summary.rate) / 1000))


def test_all_statistics_see_the_same_data_whatever_the_chunks():
    code = (
        "import rareindep as ri\n"
        "def draw(rng, n): return np.random.normal(size=n), np.arange(n) < 8\n"  # the global one
        "def spoil(x, y): x[:] = 0; y[:] = 0; return np.random.random()\n"
        "def library(x, y): return ri.rit(x, y, 'kendall')\n"
        "sign = ri.Kernel(lambda control, case: np.sign(case - control), 1, 1)"
    )
    names = ["own.py:spoil", "kendall", "own.py:library", "own.py:sign", "imbalanced_kendall"]
    entry = {"generator": "own.py:draw", "parameters": {"n": 50}, "statistics": names, "s": [2]}
    _, runs = simulate(code, **entry, replications=4)
    shutil.rmtree("replications")
    pd.testing.assert_frame_equal(runs, simulate(code, **entry, replications=4, chunk=3)[1])
    of = dict(list(runs.groupby("statistic")))
    assert of["kendall"].pvalue.nunique() > 4
    assert of["kendall"].pvalue.tolist() == pytest.approx(of["library"].pvalue.tolist())
    assert of["kendall"].value.tolist() == pytest.approx(of["sign"].value.tolist())


def test_more_replications_reuse_an_unfilled_chunk():
    code = "def counted(x, y): open('calls', 'a').write('.'); return stats.norm.cdf(x[0])"
    simulate(code, statistics=["own.py:counted"], replications=4)
    _, extended = simulate(code, statistics=["own.py:counted"], replications=7)
    assert len(Path("calls").read_text()) == 7
    simulate(code, statistics=["own.py:counted"], replications=7)  # as --forcerun does
    assert len(Path("calls").read_text()) == 14
    _, edited = simulate(code + "\n", statistics=["own.py:counted"], replications=8)
    assert len(Path("calls").read_text()) == 22
    pd.testing.assert_frame_equal(extended, edited[:7])


@pytest.mark.parametrize(
    ("role", "body", "message"),
    [
        ("statistic", "return 1 / 0", "ZeroDivisionError"),
        ("statistic", "raise SystemExit(0)", "SystemExit"),
        ("statistic", "return np.nan", "one p-value from 0 to 1, not nan"),
        ("statistic", "return 2.5, 0.01", "one p-value"),
        ("statistic", "return np.float64(0.01) < 0.05", "one p-value"),
        ("statistic", "return 1.5", "one p-value"),
        ("statistic", "pass", "not None"),
        ("generator", "return np.ones(9)", "the pair"),
        ("generator", "return np.ones((2, 9)), np.arange(9) < 3", r"shape \(2, 9\)"),
        ("generator", "return np.full(9, np.nan), np.arange(9) < 3", "NaN"),
        ("generator", "return np.ones(9), np.zeros(9)", "no cases"),
    ],
)
def test_a_failure_names_the_function_and_the_cell(role, body, message):
    entry = {"generator": "own.py:f"} if role == "generator" else {"statistics": ["own.py:f"]}
    start = r"own.py:f failed in study a, cell \(n=60, n1=10\), replication 0\. .*"
    with pytest.raises(ValueError, match=start + message):
        simulate(f"def f(*arguments, **parameters): {body}", **entry)


def test_a_failed_replication_can_be_repeated_as_the_error_says():
    code = "def f(x, y):\n  assert x[0] < 1.5, float(x[0])\n  return 0.5"
    with pytest.raises(ValueError, match="AssertionError") as failure:
        simulate(code, statistics=["own.py:f"], replications=100)
    value, call, chunk = re.search(
        r"Error: (.*)\nIts data are (.*), from.*\n.*/(\d+-\d+)\.parquet", str(failure.value)
    ).groups()
    assert eval(call, {"shift": shift, "numpy": np})[0][0] == float(value)
    config = {"studies": {"a": SMALL | {"statistics": ["own.py:f"]}}}
    with pytest.raises(ValueError, match=value):
        run_chunk(
            replications,
            load_settings(ROOT, config).studies["a"].cells()[0],
            1,
            chunk,
            "one.parquet",
        )


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"generator": "shfit"}, "generator: use shift, logistic"),
        ({"generator": "absent.py:f"}, "absent.py does not exist"),
        ({"generator": "own.py"}, "file.py:name"),
        ({"generator": "broken.py:f"}, "broken.py cannot be loaded, at line 2"),
        ({"statistics": ["own.py:g"]}, "nothing named g"),
        ({"statistics": ["own.py:three"]}, "neither a function nor a Kernel"),
        ({"statistics": ["own.py:dcov"]}, "name of a built-in"),
        ({"statistics": ["kendall", "Kendall"]}, "two statistics"),
        ({"statistics": ["kendal"]}, "Did you mean 'kendall'"),
        ({"parameters": {"n": 60}}, "missing a required argument: 'n1'"),
        ({"parameters": {"n": 60, "n1": 9, "efect": 1}}, "efect.*takes n, n1, effect"),
        ({"parameters": {"n": 60, "n1": [9, 9.0]}}, "n1: has a value twice"),
        ({"parameters": {"rate": 1}}, "rate: this name is taken"),
        ({"replicates": 9}, "did you mean replications"),
    ],
)
def test_a_bad_study_is_refused_before_any_job(entry, message):
    Path("own.py").write_text("three = 3\ndef dcov(x, y): pass")
    Path("broken.py").write_text("\n1 / 0")
    with pytest.raises(SettingsError, match=f"studies.a.*{message}"):
        load_settings(ROOT, {"studies": {"a": SMALL | entry}})


def test_a_module_beside_the_file_is_watched_too():
    Path("own.py").write_text("def f(x, y):\n  from neighbour import P\n  return P")
    Path("neighbour.py").write_text("P = 0.5")
    config = {"studies": {"a": SMALL | {"statistics": ["own.py:f"]}}}
    before = load_settings(ROOT, config).studies["a"].cells()
    Path("neighbour.py").write_text("P = 0.1")
    assert load_settings(ROOT, config).studies["a"].cells() != before


def test_the_built_in_generators(rng):
    x, y = shift(rng, 100_000, 20_000, effect=1, features=3, active=2, correlation=0.5, df=5)
    assert x[y == 1].mean(0) == pytest.approx([1, 1, 0], abs=0.04)
    assert stats.kstest(x[y == 0, 2], stats.t(5).cdf).pvalue > 0.001
    assert np.corrcoef(x[y == 0].T)[0] == pytest.approx([1, 0.5, 0.25], abs=0.03)
    x, y = logistic(rng, 200_000, 2000, effect=0.5)
    assert (y.sum(), x[y == 1].mean()) == (2000, pytest.approx(0.5, abs=0.1))


def test_the_guides_study_and_kernel_from_config_to_page(tmp_path):
    Path("designs.py").write_text(DESIGNS)
    Path("kernels.py").write_text(KERNELS)
    (frame := payments(200, 20)).to_csv("data.csv")
    own = {"groups": {"a": ["amount"]}, "statistics": ["kernels.py:larger"], "standardize": False}
    study = EXAMPLE["studies"]["heavy_tails"] | {"replications": 3}
    parameters = {"n": 100, "n1": 20, "effect": [0, 0.4]}
    other = SMALL | {"replications": 2, "title": "<b>$5 & 10%", "inputs": ["small.csv"]}
    Path("small.csv").write_text("1")

    def config(**changed):
        heavy_tails = study | {"parameters": parameters | changed}
        return own_data(file="data.csv", **own) | {
            "studies": {"heavy_tails": heavy_tails, "x y": other}
        }

    snakemake(tmp_path, config())
    results = tmp_path / "results"
    summary = read_tsv(results / "summary/studies/heavy_tails.tsv")
    assert (
        summary.statistic.tolist() == ["dcov", "dcov", "kendall", "kendall", "welch", "welch"] * 2
    )
    key = "studies/heavy_tails/welch/n=100/n1=20/effect=0.4/s=5/rate"
    numbers = read_tsv(results / "summary/numbers.tsv").set_index("key").value
    assert numbers[key] == pytest.approx(summary.rate.iloc[-1])
    page = checked_page(results)
    assert "figures/studies/heavy_tails.pdf" in page.links and "<b>$5 & 10%" in page.text
    auc = ri.rit(frame.amount, frame.fraud, "kendall").statistic / 2
    assert numbers["mine/a/larger/rit/statistic"] == pytest.approx(auc)
    assert {"designs.py", "kernels.py", "small.csv"} < {
        *json.loads((results / "provenance.json").read_text())["code"]
    }
    if shutil.which("pdflatex") and shutil.which("pdftotext"):
        tables = [*results.glob("tables/studies/*.tex"), results / "tables/mine.tex"]
        body = "".join(rf"\input{{{path.relative_to(tmp_path)}}}" for path in tables)
        log, text = compile_tex(
            tmp_path, article(rf"\input{{results/numbers}}{body}\result{{{key}}}")
        )
        assert "welch" in text and "larger" in text and "Overfull" not in log

    gathering = dict.fromkeys(["rates", "table", "simulation_figure", "overview", "all"], 1)
    assert planned(tmp_path, config(effect=[0, 0.2, 0.4])) == gathering | {"replicate": 1}
    Path("designs.py").write_text(DESIGNS + "\n")
    assert planned(tmp_path, config()) == gathering | {"replicate": 2}
    Path("designs.py").write_text(DESIGNS)
    Path("small.csv").write_text("2")
    assert planned(tmp_path, config()) == gathering | {"replicate": 1}
