import gc
import os
import shutil
from pathlib import Path

# The workers fill the cores already, and BLAS's idle threads would spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings
from running import rareindep_process

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    """Long tests go first, so that no worker is left alone with one at the end."""
    longest = ("test_demo", "test_packaging", "test_workflow", "test_forking", "test_examples")
    items.sort(key=lambda item: (*longest, item.path.stem).index(item.path.stem))


def pytest_collection_finish():
    gc.freeze()  # else every full collection goes through all the libraries


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture
def quick_plans(monkeypatch):
    """For tests of what a plan prints, and not of how well it estimates the power."""
    monkeypatch.setattr("rareindep.planning.trials._STUDIES", 50)


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("RAREINDEP_DATA", "")
    if not folder or not Path(folder).is_dir():
        pytest.skip("RAREINDEP_DATA does not name a folder with the real data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def made_once(tmp_path_factory, worker_id):
    """Call `make(folder)` once for all of pytest's workers. Tests must not change that folder."""
    shared = tmp_path_factory.getbasetemp()
    shared = shared if worker_id == "master" else shared.parent

    def made(name, make):
        import fcntl  # as the workflow does, and not on Windows

        with (shared / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (done := shared / f"{name}.done").exists():
                (shared / name).mkdir()
                make(shared / name)
                done.touch()
        return shared / name

    return made


@pytest.fixture(scope="session")
def demo(made_once):
    """The folder of a finished demo. printed.txt has what the run printed."""

    def make(folder):
        targets = ["all", "reproduction_page", *["pdf"] * bool(shutil.which("pdflatex"))]
        run = rareindep_process("reproduce", "--preset", "demo", "--", *targets, cwd=folder)
        assert run.returncode == 0, run.stderr
        (folder / "printed.txt").write_text(run.stdout + run.stderr)

    return made_once("demo", make)
