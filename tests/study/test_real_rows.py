"""Studies that resample a data set, and a data set's competitors, draws and cleanings."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from running import OFFLINE, ROOT, own_data, payments, planned, rareindep, read_tsv, snakemake
from scipy import stats
from test_page import checked_page
from test_studies import simulate

import rareindep as ri
from rareindep.paper.settings import load_settings
from rareindep.paper.simulations import replications
from rareindep.study.config.schema import SettingsError
from rareindep.study.simulation.resample import Resampler
from rareindep.study.streams import stream

TABLE = payments(900, 90).drop(columns="age")
KEPT = TABLE[TABLE.country != "IT"]
CODE = """from scipy import stats
def welch(x, y): return stats.ttest_ind(x[y], x[~y], equal_var=False)
def certain(x, y): return 0
"""
PARAMETERS = {"dataset": "mine", "group": "Amount paid", "n1": 20, "n0": [40, 200]}
STUDY = {"generator": "resample", "statistics": ["pearson"], "replications": 3}


def config(**parameters):
    entry = {
        "file": "data.csv",
        "groups": {"Amount paid": ["amount"]},
        "cleanings": {"whole": [], "north": [{"column": "country", "none_of": ["IT"]}]},
        "show": "north",
        "statistics": ["pearson", "classical_pearson", "own.py:welch", "own.py:certain"],
        "s": [2],
        "method": "normal",
        "draws": 30,
    }
    return own_data(**entry) | {"studies": {"a": STUDY | {"parameters": PARAMETERS | parameters}}}


@pytest.fixture(scope="session")
def finished(made_once):
    def make(folder):
        TABLE.to_csv(folder / "data.csv", index=False)
        (folder / "own.py").write_text(CODE)
        snakemake(folder, config())

    return made_once("real_rows", make)


def resampled(finished, monkeypatch, count, **parameters):
    """The replications of one cell, drawn from the files that the workflow made."""
    monkeypatch.chdir(finished)
    (cell,) = load_settings(ROOT, config(**parameters)).studies["a"].cells()
    data = Path("results/data/mine")
    files = [*data.glob("north/groups/*.npy"), data / "north/rows.npz", data / "record.json"]
    resampler = Resampler.for_cell(list(map(str, files)), cell.parameters)
    return pd.DataFrame(replications(cell._replace(method="normal"), 1, range(count), resampler))


def test_resampling_is_unbiased_for_the_whole_tables_statistic(finished, monkeypatch):
    whole = ri.rit(KEPT.amount, KEPT.fraud, "pearson", standardize=True).statistic
    n1, n0 = (KEPT.fraud == "yes").sum(), (KEPT.fraud == "no").sum()

    every_row = resampled(finished, monkeypatch, 2, n1=int(n1), n0=int(n0))
    assert every_row.value.tolist() == pytest.approx([whole, whole], rel=1e-12)

    values = resampled(finished, monkeypatch, 500, n1=15, n0=100).value
    assert values.mean() == pytest.approx(whole, abs=4 * values.sem())


def test_shuffled_rows_give_the_level(finished, monkeypatch):
    runs = resampled(finished, monkeypatch, 1500, n1=100, n0=100, shuffle=True)
    assert stats.binomtest((runs.pvalue <= 0.05).sum(), len(runs), 0.05).pvalue > 0.001


def test_a_study_follows_the_file_and_refuses_more_rows_than_it_has(finished, tmp_path):
    folder = shutil.copytree(finished, tmp_path / "copy")
    target = "results/summary/studies/a.tsv"
    printed = snakemake(folder, config(n0=[50, 5000]), target, succeeds=False)
    assert f"n0 = 5,000, but the data set mine has only {(KEPT.fraud == 'no').sum()}" in printed
    assert not list(folder.glob("results/replications/**/*.parquet"))

    TABLE[1:].to_csv(folder / "data.csv", index=False)
    assert planned(folder, config(), target)["replicate"] == 2


def test_competitors_see_bits_controls(finished):
    summary = read_tsv(finished / "results/summary/mine.tsv").query("cleaning == 'north'")
    tests = summary.fillna({"s": 0}).set_index(["statistic", "s"])
    x, is_case = KEPT.amount.to_numpy(), (KEPT.fraud == "yes").to_numpy()

    welch = stats.ttest_ind(x[is_case], x[~is_case], equal_var=False)
    assert tests.loc[("welch", 0), ["value", "pvalue"]].tolist() == pytest.approx(list(welch))
    classical = tests.loc[("classical_pearson", 0), ["value", "pvalue"]].tolist()
    assert classical == pytest.approx(list(stats.pearsonr(x, is_case)))

    # On the same rows, the difference of means has the z of the correlation.
    bit = json.loads(next(finished.glob("results/tests/mine/north/*/pearson/s2.json")).read_text())
    n = bit["n_cases"] + bit["n_controls"]
    assert tests.value["classical_pearson", 2] == pytest.approx(bit["z"] / np.sqrt(n - 1))
    assert tests.n_controls.xs(2, level="s").nunique() == 1

    assert tests.is_bound["certain", 0] and np.isnan(tests.value["certain", 0])
    assert tests.method["pearson", 0] == "normal"


def test_bits_mean_and_sd_over_its_draws(finished):
    streams = [stream(1, "test", 2.0), *(stream(1, "test", 2.0, k) for k in range(1, 30))]
    options = {"s": 2, "standardize": True, "method": "normal"}
    values = [
        ri.bit(KEPT.amount, KEPT.fraud, "pearson", rng=r, **options).statistic for r in streams
    ]

    numbers = read_tsv(finished / "results/summary/numbers.tsv").set_index("key").value
    moments = numbers.filter(regex="^mine/.*/pearson/s=2/(mean|sd)$")
    assert moments.tolist() == pytest.approx([np.mean(values), np.std(values, ddof=1)])
    assert "over 30 draws" in (finished / "results/tables/mine.tex").read_text()


def test_the_cleanings_stand_side_by_side(finished):
    table = (finished / "results/tables/mine_cleanings.tex").read_text()
    values = [
        ri.rit(t.amount, t.fraud, "pearson", standardize=True).statistic for t in (TABLE, KEPT)
    ]
    assert "{:.2f} & {:.2f}".format(*values) in table
    assert "country none of IT" in table and "nan" not in table
    assert "tables/mine_cleanings.tex" in checked_page(finished / "results").links


def test_a_study_gives_each_statistics_moments(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "def draw(rng, mean, law):\n  y = np.arange(60) < 20\n"
    code += "  return rng.normal(size=60) + mean * y, y\n"
    statistics = ["own.py:welch", "own.py:certain", "classical_kendall"]
    parameters = {"mean": [5, 0.5], "law": "=1/2"}
    summary, runs = simulate(
        code + CODE, generator="own.py:draw", parameters=parameters, statistics=statistics, s=[1]
    )

    welch = runs.query("statistic == 'welch' and mean == 5 and s == 1").value
    row = summary.query("statistic == 'welch' and mean == 5 and s == 1").iloc[0]
    assert [row.statistic_mean, row.statistic_sd] == pytest.approx([welch.mean(), welch.std()])
    assert summary.statistic_mean[summary.statistic == "certain"].isna().all()
    assert summary.statistic_mean[4] == pytest.approx(20 * 40 / (60 * 59 / 2), abs=0.001)  # tau-a
    assert Path("a.tsv").read_text().splitlines()[2].startswith("5\t'=1/2\twelch\t1\t")


@pytest.mark.parametrize(
    ("parameters", "entry", "message"),
    [
        ({"dataset": "other"}, {}, "no data set other"),
        ({"group": "b"}, {}, "group must be one of those of mine: a"),
        ({"n1": 2.5}, {}, "n1 must be a whole number"),
        ({"shuffle": "no"}, {}, "true or false"),
        ({}, {"subjects": "id"}, "would ignore"),
        (None, {"strata": "site", "statistics": ["classical_dcov"]}, "cannot allow for strata"),
        (None, {"statistics": ["classical_spearman"]}, "the classical tests are"),
        (None, {"draws": 5}, "needs an s"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_job(parameters, entry, message):
    settings = own_data(file="a.csv", groups={"a": ["x"]}, **entry)
    if parameters is not None:
        study = STUDY | {"parameters": PARAMETERS | {"group": "a"} | parameters}
        settings["studies"] = {"a": study}
    with pytest.raises(SettingsError, match=message):
        load_settings(ROOT, settings)


def test_observations_never_breaks_a_config_that_does_not_ask_for_it():
    def wanted(**settings):
        return load_settings(ROOT, settings | {"results": "other"}).wanted_studies

    assert wanted() == ["observations"]
    assert wanted(paper=False) == wanted(datasets=OFFLINE) == []
    assert wanted(datasets={"credit": {"groups": {"property_status": None}}}) == []
    assert wanted(datasets={"credit": {"covariates": ["age"]}}) == []

    own = {"generator": "shift", "parameters": {"n": 50, "n1": 5}, "statistics": ["kendall"]}
    assert wanted(paper=False, studies={"observations": own}) == ["observations"]


def test_each_answer_to_a_referee_is_a_config_of_at_most_ten_lines():
    page = (ROOT / "docs/1-paper/referees.md").read_text()
    answers = re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)
    assert len(answers) == 5
    for answer in answers:
        assert answer.count("\n") <= 10
        assert load_settings(ROOT, yaml.safe_load(answer)) != load_settings(ROOT, {})


def test_the_study_that_init_offers_fits_the_file(tmp_path, monkeypatch):
    TABLE.to_csv(tmp_path / "data.csv", index=False)
    rareindep("init", "study", "--data", "data.csv", "--label", "fraud", cwd=tmp_path)
    text = (tmp_path / "study/config.yaml").read_text()
    offer = re.search(r"^# studies:\n(#  .*\n)+", text, re.MULTILINE)[0]

    settings = yaml.safe_load(text + re.sub(r"(?m)^# ", "", offer))
    parameters = load_settings(ROOT, settings).studies["observations"].parameters
    assert max(parameters["n1"]) <= 90 and max(parameters["n0"]) <= 810


def test_the_demos_observations_are_labelled_synthetic(demo):
    results = demo / "results/demo"
    assert set(read_tsv(results / "summary/studies/observations.tsv").data) == {"synthetic"}
    assert "Synthetic data" in (results / "tables/bare/studies/observations.tex").read_text()
    assert "different methods" in (results / "tables/credit.tex").read_text()
