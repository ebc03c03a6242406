import math
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from running import ROOT

import rareindep as ri

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def words(printed):
    """Splitting may take another path where a processor rounds differently."""
    text = re.sub(r"[\d,]+ relabellings|error about \d+%|─+", "", printed)
    return [math.log(float(w)) if re.fullmatch(r"[\d.]+e-\d+", w) else w for w in text.split()]


def test_the_tutorial_prints_what_it_shows(tmp_path):
    page = ROOT / "docs/tutorial.md"
    (tmp_path / "make_payments.py").write_text(*blocks(page, "python"))
    (tmp_path / "config.yaml").write_text(*blocks(page, "yaml"))
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    steps = re.findall(r"\$ (.*)\n((?:[^$].*\n|\n)*?)(?=\$|\Z)", "".join(blocks(page, "console")))
    assert len(steps) == 8
    for command, shown in steps:
        printed = subprocess.check_output(
            command, shell=True, cwd=tmp_path, env=environment, stderr=subprocess.STDOUT, text=True
        )
        assert words(printed) == pytest.approx(words(shown), abs=0.5), command


def test_the_readmes_example_finds_its_shift(capsys):
    exec(*blocks(ROOT / "README.md", "python"))
    pvalues = re.findall(r"pvalue=([^,]+)", capsys.readouterr().out)
    assert [float(p) < 0.01 for p in pvalues] == [True, True]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_public_name_loads_and_is_documented():
    reference = (ROOT / "docs/api.md").read_text()
    assert [
        name for name in ri.__all__ if name not in reference or not getattr(ri, name).__doc__
    ] == []
