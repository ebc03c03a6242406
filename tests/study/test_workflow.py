import ast
import re
import shutil
import subprocess

import grimp
import pytest
from running import OFFLINE, ROOT, own_data, payments, planned, rareindep, read_tsv, snakemake

import rareindep as ri
from rareindep.study.runs.fingerprint import module_names, modules_of

HAS_TEX = bool(shutil.which("pdflatex"))
ODD_NAME = "R&D 50% _ü/x"


def pdf_text(path):
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not installed")
    return subprocess.check_output(["pdftotext", path, "-"], text=True)


def test_a_users_data_set(tmp_path):
    frame = payments(2500, 60)
    frame.to_csv(tmp_path / "my data.csv", sep=";", decimal=",", encoding="utf-16")
    groups = {ODD_NAME: ["amount", "hour"], "=1+{x} $(touch hit) \\input": ["age"]}
    filters = [{"column": "amount", "below": 200}, {"column": "country", "none_of": ["it"]}]
    config = own_data(
        file="my data.csv", control=False, groups=groups, filters=filters, s=[2.5], split=3
    )
    printed = snakemake(tmp_path, config, "all", *["pdf"] * HAS_TEX)
    assert printed.count("localrule pair_sums:") == 6

    kept = frame.dropna().query("amount < 200 and country != 'IT'")
    summary = read_tsv(tmp_path / "results/summary/mine.tsv")
    unsplit = ri.rit(kept[["amount", "hour"]], kept.fraud, standardize=True)
    assert summary.group.tolist()[1:3] == [ODD_NAME, "'=1+{x} $(touch hit) \\input"]
    assert summary.value[0] == pytest.approx(unsplit.statistic, rel=1e-12)
    assert (summary.n_cases[0], summary.n_controls[0]) == (unsplit.n_cases, unsplit.n_controls)
    log = (tmp_path / "results/logs/clean/mine/filtered.log").read_text()
    assert f"no missing value: dropped {frame.age.isna().sum()} rows" in log
    assert not list(tmp_path.rglob("hit"))
    assert "Nothing to be done" in snakemake(tmp_path, config)
    snakemake(tmp_path, config, "--report", "report.html")
    if HAS_TEX:
        assert "R&D 50% _" in pdf_text(tmp_path / "results/results.pdf")


def test_exactly_what_depends_on_a_change_is_rerun(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "rareindep", package := tmp_path / "copy" / "rareindep")
    monkeypatch.setenv("HASHED_PACKAGE", str(package))
    payments().to_csv(tmp_path / "data.csv")
    config = own_data(file="data.csv") | {"simulations": {"replications": 2, "chunk": 2}}
    targets = ["results/tables/mine.tex", "results/figures/rare_events.png"]
    snakemake(tmp_path, config, *targets)

    def after(change):
        return planned(tmp_path, config | change, *targets)

    def after_editing(module):
        original = (package / module).read_text()
        (package / module).write_text(original + "\n")
        jobs = after({})
        (package / module).write_text(original)
        return set(jobs)

    tests = {"test", "dataset_summary", "table"}
    simulations = {"replicate", "rates", "simulation_figure"}
    assert after({}) == {}
    assert set(after({"seed": 2})) == tests | simulations
    assert after({"simulations": {"replications": 4, "chunk": 2}})["replicate"] == 1
    assert set(after({"simulations": config["simulations"] | {"alpha": 0.1}})) == simulations - {
        "replicate"
    }
    assert after(own_data(file="data.csv", s=[3])) == dict.fromkeys(tests, 1)
    assert after_editing("pairwise/loops.py") == tests | simulations
    assert after_editing("reporting/figures.py") == {"simulation_figure"}
    assert after_editing("paper/figures.py") == {"simulation_figure"}
    assert after_editing("paper/tables.py") == {"table"}
    assert after_editing("study/download/transfer.py") == set()
    assert after_editing("reporting/latex.py") == {"table"}
    with (package / "reporting/latex.py").open("a") as module:
        module.write("\n")
    printed = snakemake(tmp_path, config, *targets)
    assert re.findall(r"^localrule (\w+)", printed, re.MULTILINE) == ["table"]


def test_the_hash_covers_every_import_that_python_would_run():
    graph = grimp.build_graph("rareindep", exclude_type_checking_imports=True, cache_dir=None)
    graph.remove_import(importer="rareindep.result", imported="rareindep.reporting.text")
    graph.remove_module("rareindep")  # its version is all that is read from it
    for module in sorted(graph.modules):
        path = ROOT.joinpath(*module.split("."))
        file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
        assert set(module_names(file)) - {"rareindep"} == graph.find_upstream_modules(module), (
            module
        )
    for script in ROOT.glob("workflow/scripts/*.py"):
        nodes = ast.walk(ast.parse(script.read_bytes()))
        imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        own = {name for name in imported & graph.modules if not graph.find_children(name)}
        assert own <= set(module_names(script)), script


def test_no_computation_depends_on_how_results_are_shown():
    computing = "parse clean feature_group pair_sums run_test replicate timing rates"
    for script in computing.split():
        used = {path.parent.name for path in modules_of(ROOT / f"workflow/scripts/{script}.py")}
        assert ("study" in used, "reporting" in used) == (True, False), script


def test_the_real_credit_file(real_data, tmp_path):
    credit = {"file": str(real_data / "cs-training.csv.gz"), "sources": [], "s": []}
    credit |= {"expect": {"sha256": None}, "cleanings": {"complete": None}, "explain": False}
    complete = {"like": "credit", "cleanings": {"complete": []}, "statistics": ["dcov"]}
    config = {"datasets": OFFLINE | {"credit": credit, "complete": complete}}
    printed = snakemake(tmp_path, config, "credit", "results/summary/complete.tsv")
    assert printed.splitlines()[-1] == "Open results/index.html"
    assert "{credit/cases}{8{,}210}" in (tmp_path / "results/numbers.tex").read_text()
    assert "8,210 cases" in (tmp_path / "results/index.html").read_text()
    check = rareindep("diff", "reference", "results", "-o", "changes.tsv", cwd=tmp_path)
    assert check.returncode == 0, check.stdout + "If that is meant, run `make reference`."
    verdicts = read_tsv(tmp_path / "changes.tsv").set_index("key").verdict
    assert verdicts.filter(regex="^credit/.*/rit/statistic").tolist() == ["same"] * 6

    # From a separate direct computation, for each group and statistic.
    for name, rows, values in (
        ("complete", (8357, 111_912), [0.052510, 0.379373, 0.172360]),
        ("credit", (8210, 111_331), [1.089581, 0.641849, 2.197450, 1.000233, 0.164909, 0.099561]),
    ):
        summary = read_tsv(tmp_path / f"results/summary/{name}.tsv")
        assert summary.value.tolist() == pytest.approx(values, abs=1e-6)
        assert set(zip(summary.n_cases, summary.n_controls, strict=True)) == {rows}
        assert (summary.pvalue < 0.001).all()
