"""The workflow under Snakemake's other ways to run it, and under a Snakemake that has changed."""

import ast
import os
import pickletools
import re
import stat
import sys
from unittest import mock

import pytest
import yaml
from running import ROOT, own_data, payments, read_tsv, snakemake
from snakemake.api import Workflow
from snakemake.script import PythonScript

from rareindep.cli import reproduce
from rareindep.paper.contents import PaperContents
from rareindep.paper.settings import load_settings
from rareindep.paper.tables import build
from rareindep.study.locks import sole_lock
from rareindep.study.runs.snakemake_internals import Internals, running_scripts

SUMMARY = "results/summary/mine.tsv"
TWO_MODULES = """
module a:
    snakefile: {snakefile!r}
    config: config["a"]
module b:
    snakefile: {snakefile!r}
    config: config["b"]
use rule * from a as a_*
use rule * from b as b_*

rule both:
    input: "results/data/mine/record.json", "results/data/other/record.json"
    output: "both.txt"
    run:
        open(output[0], "w").close()
"""


def test_two_modules_with_two_configs_and_an_outer_run_rule(tmp_path):
    payments().to_csv(tmp_path / "data.csv")
    (tmp_path / "Snakefile").write_text(TWO_MODULES.format(snakefile=str(ROOT / "Snakefile")))
    a, b = own_data(file="data.csv"), own_data(file="data.csv") | {"seed": 2}
    b["datasets"]["other"] = b["datasets"].pop("mine")
    arguments = {"a": a, "b": b}, "--snakefile", "Snakefile", "both"
    snakemake(tmp_path, *arguments)
    assert (tmp_path / "both.txt").exists()
    assert "Nothing to be done" in snakemake(tmp_path, *arguments)


def test_another_scheduler_as_the_guide_has_it(tmp_path):
    guide = (ROOT / "docs/2-workflow/cluster.md").read_text()
    profile = yaml.safe_load(re.search(r"```yaml\n(# profiles/pbs.*?)```", guide, re.DOTALL)[1])
    (tmp_path / "pbs").mkdir()
    (tmp_path / "pbs/config.yaml").write_text(yaml.safe_dump(profile))
    (qsub := tmp_path / "qsub").write_text(
        '#!/bin/bash\necho "$@" >> submitted.txt\nbash "${@: -1}" > job.log 2>&1\necho 1\n'
    )
    qsub.chmod(0o755)
    payments().to_csv(tmp_path / "data.csv")
    options = "--workflow-profile", "pbs", "--seconds-between-status-checks", "1"
    with mock.patch.dict(os.environ, PATH=f"{tmp_path}:{os.environ['PATH']}"):
        snakemake(tmp_path, own_data(file="data.csv"), "results/data/mine/record.json", *options)
    submitted = (tmp_path / "submitted.txt").read_text()
    assert re.match(r".*ncpus=1:mem=\d+mb .*walltime=\d+:00", submitted)
    assert (tmp_path / "results/data/mine/record.json").exists()


def test_a_jobs_parameters_hold_no_path_object(tmp_path):
    """Under conda another Python loads them, and pathlib's classes have moved between versions."""
    payments().to_csv(tmp_path / "data.csv")
    config = own_data(file="data.csv", screen=True)
    config["datasets"]["remote"] = {"url": "http://127.0.0.1:9/a.csv", "label": "y"}
    config |= {"download": {"attempts": 1}}
    snakemake(tmp_path, config, "--skip-script-cleanup", succeeds=False)
    scripts = list(tmp_path.glob(".snakemake/scripts/*.py"))
    assert {"parse", "download", "overview"} < {path.name.split(".")[1] for path in scripts}
    for script in scripts:
        pickled = re.search(r"pickle\.loads\((b'.*?'|b\".*?\")\);", script.read_text())[1]
        names = [name for _, name, _ in pickletools.genops(ast.literal_eval(pickled))]
        assert not [name for name in names if str(name).startswith("pathlib")], script.name


def test_config_files_are_merged_in_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "abcd":
        (tmp_path / name).touch()
    with mock.patch.object(reproduce, "call_snakemake", return_value=0) as call:
        later = ["--configfile", "c", "-n", "--configfile=d"]
        reproduce.run(None, [tmp_path / "a", tmp_path / "b"], later)
    (command,) = call.call_args.args
    assert command.count("--configfile") == 1 and "-n" in command
    at = command.index("--configfile") + 1
    assert [name[-1] for name in command[at : at + 4]] == list("abcd")


def test_text_from_the_command_line_becomes_what_the_key_needs():
    entry = {"file": "1", "label": "2", "standardize": "false", "s": ["3", "2.5"], "split": "2"}
    config = {"datasets": {"s": entry | {"screen": "true"}, "credit": "null"}, "paper": "false"}
    settings = load_settings(ROOT, config | {"simulations": {"alpha": "1e-2"}})
    own = settings.datasets["s"]
    assert (own.file, own.standardize, own.s, own.split) == ("1", False, [3, 2.5], 2) and own.screen
    assert (list(settings.datasets), settings.simulations.alpha) == (["p53", "s"], 0.01)


def test_a_second_user_can_take_the_lock(tmp_path):
    with sole_lock(tmp_path):
        assert stat.S_IMODE((tmp_path / ".lock").stat().st_mode) == 0o666

    def only_for_reading(path, flags, *mode, original=os.open):
        if flags != os.O_RDONLY:
            raise PermissionError(path)
        return original(path, flags)

    with (
        mock.patch("os.open", only_for_reading),
        sole_lock(tmp_path),
        pytest.raises(ValueError, match="another run"),
        sole_lock(tmp_path),
    ):
        pass


def test_the_slurm_profile_says_how_to_install_its_plugin(monkeypatch):
    import yte

    monkeypatch.setitem(sys.modules, "snakemake_executor_plugin_slurm", None)
    profile = (ROOT / "profiles/slurm/config.yaml").read_text()
    with pytest.raises(SystemExit, match="pip install snakemake-executor-plugin-slurm"):
        yte.process_yaml(profile, require_use_yte=True)


def test_a_changed_snakemake_stops_the_run_or_only_the_speed_up(monkeypatch):
    def changed(self, other):
        pass

    monkeypatch.setattr(PythonScript, "execute_script", changed)
    with running_scripts(ROOT, print):
        assert PythonScript.execute_script is changed
    assert Internals(mock.Mock()).is_main
    monkeypatch.setattr(Workflow, "execute", changed)
    with pytest.raises(ValueError, match=r"has changed Workflow\.execute.*pip install"):
        Internals(mock.Mock())


def test_a_table_names_its_processors_and_warns_of_several(demo, tmp_path):
    results = demo / "results/demo"
    preset = yaml.safe_load((ROOT / "workflow/presets/demo.yaml").read_text())
    planned = PaperContents(ROOT / "workflow/templates", load_settings(ROOT, preset)).tables["p53"]
    summary, record = read_tsv(results / "summary/p53.tsv"), results / "data/p53/record.json"
    (processor,) = {*summary.processor, *read_tsv(results / "summary/timing.tsv").processor}
    table = build(planned, [results / "summary/p53.tsv", record])
    assert f"Processor: {processor}." in table.note and "processors" not in table.warning
    summary.loc[0, "processor"] = f"{processor}; Another"
    summary.to_csv(tmp_path / "mixed.tsv", sep="\t", index=False)
    table = build(planned, [tmp_path / "mixed.tsv", record])
    assert "Another" in table.note and "different processors" in table.warning


def test_the_papers_jobs_take_at_most_40_submissions(tmp_path):
    pytest.importorskip("snakemake_executor_plugin_slurm")
    (tmp_path / "empty").touch()  # a dry run reads no data
    config = {"datasets": {name: {"file": "empty"} for name in ("p53", "credit")}}
    profile = "--workflow-profile", ROOT / "profiles/slurm", "--cores", "256"
    plan = snakemake(tmp_path, config, "--dry-run", *profile)
    grouped, alone = (re.findall(p, plan, re.M) for p in (r"^ +rule \w+", "^rule (parse|timing)"))
    assert len(grouped) + len(alone) == 163
    assert plan.count("Group job") + len(alone) <= 40

    # The guide's command for an account replaces the profile's default resources.
    guide = (ROOT / "docs/2-workflow/cluster.md").read_text()
    account = re.search(r"--default-resources slurm_account.*", guide)[0].split()
    plan_with_account = snakemake(tmp_path, config, "--dry-run", *profile, *account)
    assert "slurm_account=ACCOUNT" in plan_with_account
    assert requested(plan_with_account) == requested(plan)
    assert len([line for line in requested(plan) if "turn=1" in line]) == len(grouped)


def requested(plan):
    """The resources of each job in a dry run, less the account and the partition."""
    lines = re.findall(r"^ +resources: (.*)", plan, re.MULTILINE)
    return sorted(re.sub(r", slurm_\w+=\w+", "", line) for line in lines)


def test_containerize_is_refused_with_the_name_of_the_recipe(tmp_path):
    printed = snakemake(tmp_path, own_data(file="data.csv"), "--containerize", succeeds=False)
    assert "Build the Dockerfile" in printed and "FROM" not in printed
