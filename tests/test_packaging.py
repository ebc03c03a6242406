import compileall
import os
import re
import subprocess
import sys
import tomllib
import zipfile

import pytest
import yaml
from packaging.requirements import Requirement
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


def locked(name):
    """A lock's requirements, each with its hashes. Any other line, such as a host's, fails."""
    text = (ROOT / "envs" / name).read_text().replace("\\\n", "")
    hashes = {}
    for line in text.splitlines():
        entry = re.fullmatch(r"([\w-]+==[^/]+?)((?: +--hash=sha256:[0-9a-f]{64})+)", line)
        assert entry, line
        hashes[Requirement(entry[1])] = entry[2].split()
    return hashes


def pin(requirement):
    return f"{requirement.name}{requirement.specifier}"


@pytest.mark.parametrize("part", ["-build", "", "-extras"])
def test_each_lock_is_a_part_of_the_developers(part):
    everything = {pin(entry): hashes for entry, hashes in locked("requirements-dev.txt").items()}
    for entry, hashes in locked(f"requirements{part}.txt").items():
        assert everything[pin(entry)] == hashes


@pytest.mark.parametrize(
    ("part", "extras"),
    [("", ["slurm"]), ("-extras", ["slurm", "anndata", "readstat"]), ("-dev", ["slurm", "dev"])],
)
def test_a_lock_holds_what_the_project_asks_for_and_no_other_extra(part, extras):
    """`make` installs with --no-deps, so pip would not notice a lock that is out of date."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    optional = project["optional-dependencies"]
    lock = [entry for entry in locked(f"requirements{part}.txt") if applies_here(entry)]
    versions = {entry.name: pin(entry).split("==")[1] for entry in lock}

    asked = project["dependencies"] + [line for extra in extras for line in optional[extra]]
    for requirement in filter(applies_here, map(Requirement, asked)):
        if requirement.name != "rareindep":
            assert versions[requirement.name] in requirement.specifier

    assert ("anndata" in versions) == ("pyreadstat" in versions) == (part != "")
    assert bool(versions.keys() & set(optional["dev"])) == (part == "-dev")


def applies_here(requirement):
    return not requirement.marker or requirement.marker.evaluate()


def test_the_image_gets_all_that_the_wheel_holds():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    copied = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert {*wheel["packages"], *wheel["force-include"]} <= set(copied)


def test_the_conda_environment_has_the_locked_versions():
    pins = yaml.safe_load((ROOT / "envs/rareindep.yaml").read_text())["dependencies"][-1]["pip"]
    assert set(pins) <= set(map(pin, locked("requirements-extras.txt")))
