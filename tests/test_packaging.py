import compileall
import os
import re
import subprocess
import sys
import zipfile

import yaml
from running import ROOT, own_data, payments, read_tsv, snakemake


def test_the_wheel_runs_the_workflow_from_a_read_only_folder(tmp_path):
    build = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target",
        "wheel",
        "--directory",
        tmp_path,
    ]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    site, folder = tmp_path / "site packages", tmp_path / "my study"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    compileall.compile_dir(site / "rareindep", quiet=1)  # as pip does
    installed = sorted(site.rglob("*"))
    for path in installed:
        path.chmod(0o555)
    folder.mkdir()
    payments()[["amount", "fraud"]].to_csv(folder / "data.csv")
    environment = os.environ | {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"}
    (prefix := tmp_path / "my env").symlink_to(sys.prefix)

    def run(*arguments):
        command = [prefix / "bin/python", "-m", *arguments]
        run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert run.returncode == 0, run.stderr
        return run.stderr

    run("rareindep", "init", ".", "--data", "data.csv", "--label", "fraud")
    config = folder / "config.yaml"  # a copy compiles anew, and a screen would double that time
    config.write_text(config.read_text().replace("screen: true", ""))
    assert str(site) in run("snakemake", "--cores", "all")
    assert read_tsv(folder / "results/summary/study.tsv").pvalue[0] < 0.01
    assert "Nothing to be done" in run("rareindep", "reproduce")
    assert sorted(site.rglob("*")) == installed
    for path in installed:
        path.chmod(0o755)


def test_the_workflow_as_a_module(tmp_path):
    payments()[["amount", "fraud"]].to_csv(tmp_path / "data.csv")
    (tmp_path / "Snakefile").write_text(
        f"module rare:\n    snakefile: {str(ROOT / 'Snakefile')!r}\n    config: config['rare']\n"
        "use rule * from rare as rare_*\n"
    )
    config = {"rare": own_data(file="data.csv")}
    snakemake(tmp_path, config, "--snakefile", "Snakefile", "rare_all")
    assert read_tsv(tmp_path / "results/summary/mine.tsv").pvalue[0] < 0.01


def test_the_post_deploy_script_provides_the_library(tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path], check=True)
    environment = os.environ | {
        "CONDA_PREFIX": str(tmp_path),
        "RAREINDEP_PACKAGE": str(ROOT / "rareindep"),
    }
    subprocess.run(["bash", ROOT / "envs/rareindep.post-deploy.sh"], env=environment, check=True)
    code = "import rareindep; print(rareindep.__file__)"
    assert str(tmp_path) in subprocess.check_output(
        [tmp_path / "bin/python", "-Ic", code], text=True
    )


def test_the_conda_environment_has_the_locked_versions():
    lock = (ROOT / "envs/requirements.txt").read_text()
    pins = yaml.safe_load((ROOT / "envs/rareindep.yaml").read_text())["dependencies"][-1]["pip"]
    assert set(pins) <= set(lock.split())
    assert not re.search("://|--index|--find-links", lock)
