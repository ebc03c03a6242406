"""The user's own code: what an edit reruns, and whose modules an import finds."""

import sys
from pathlib import Path

import pytest
from running import ROOT, own_data

from rareindep.paper.settings import load_settings
from rareindep.paper.simulations import replications
from rareindep.study.config.schema import SettingsError
from rareindep.study.user_code import UserCode
from rareindep.study.user_imports import CodeFolder

STUDY = {"generator": "shift", "parameters": {"n": 20, "n1": 5}, "statistics": ["kendall"]}


@pytest.fixture(autouse=True)
def in_its_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    CodeFolder(tmp_path / "empty").activate()  # which sets this test's modules aside


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def cell(**entry):
    return load_settings(ROOT, {"studies": {"a": STUDY | entry}}).studies["a"].cells()[0]


ADD_LIB = "import sys; sys.path.insert(0, 'lib')\n"


@pytest.mark.parametrize(
    ("top", "body", "file"),
    [
        ("from utils.laws import P", "return P", "a/utils/laws.py"),
        ("from utils import laws", "return laws.P", "a/utils/laws.py"),
        ("import utils.deep.laws", "return utils.deep.laws.P", "a/utils/deep/laws.py"),
        ("from utils.relative import P", "return P", "a/utils/laws.py"),
        ("", "from utils.laws import P; return P", "a/utils/laws.py"),
        ("import importlib", "return importlib.import_module(f'utils.{n}').P", "a/utils/laws.py"),
        ("from common.laws import P", "return P", "common/laws.py"),
        (ADD_LIB, "import laws; return laws.P", "lib/laws.py"),
    ],
)
def test_an_imported_file_is_watched(top, body, file):
    write({"a/own.py": f"{top}\ndef f(n): {body}", file: "P = 0.5", "a/unused.py": ""})
    write({"a/utils/relative.py": "from .laws import P"})
    before = UserCode.named("a/own.py:f")
    assert before.load()("laws") == 0.5

    write({"a/unused.py": "P = 0"})
    assert UserCode.named("a/own.py:f") == before
    write({file: "P = 0.1"})
    assert UserCode.named("a/own.py:f") != before


def test_a_kernels_imports_are_watched():
    kernel = "import rareindep as ri\nfrom utils.terms import h\nmine = ri.Kernel(h, 1, 1)"
    write({"own.py": kernel, "utils/terms.py": "def h(a, b): return b - a"})
    settings = load_settings(ROOT, own_data(file="data.csv", statistics=["own.py:mine"]))
    assert list(settings.user_files) == ["own.py", str(Path("utils/terms.py"))]


@pytest.mark.parametrize("is_late", [False, True])
@pytest.mark.parametrize("module", ["helpers", "utils.helpers"])
def test_each_folder_has_its_own_modules(module, is_late):
    statement = f"from {module} import P"
    top, late = ("", statement) if is_late else (statement, "pass")
    helpers = module.replace(".", "/") + ".py"
    write(
        {
            "a/design.py": f"{top}\ndef draw(rng): {late}; return [P, 0, 0], [1, 0, 0]",
            "b/test.py": f"{top}\ndef second(x, y): {late}; return x[0] + P",
            "top.py": f"{top}\ndef third(x, y): {late}; return x[0] + P",
            f"a/{helpers}": "P = 0.5",
            f"b/{helpers}": "P = 0.25",
            helpers: "P = 0.125",
        }
    )
    sys.path.insert(0, "")  # as under `python -m snakemake`

    statistics = ["b/test.py:second", "top.py:third"]
    batch = cell(generator="a/design.py:draw", parameters={}, statistics=statistics)
    assert [row["pvalue"] for row in replications(batch, 1, range(2))] == [0.75, 0.625] * 2


def test_inputs_are_hashed_like_the_code():
    write({"small.csv": "1"})
    before = cell(inputs=["small.csv"])
    write({"small.csv": "1"})
    assert cell(inputs=["small.csv"]) == before

    write({"small.csv": "2"})
    assert cell(inputs=["small.csv"]) != before
    with pytest.raises(ValueError, match=r"small\.csv has changed since this run began"):
        list(replications(before, 1, range(1)))


@pytest.mark.parametrize(("name", "problem"), [("no.csv", "does not exist"), (".", "as a file")])
def test_an_input_that_is_no_file_is_refused(name, problem):
    with pytest.raises(SettingsError, match=rf"studies\.a\.inputs: {name} .*{problem}"):
        cell(inputs=[name])
