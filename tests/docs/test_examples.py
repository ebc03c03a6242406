import gzip
import re

import examples
import pytest
import yaml

from rareindep.paper.settings import load_settings


def words(printed):
    """Splitting may take another path where a processor rounds differently.

    So a p-value in powers of ten may be off by a factor, and any other word must be the same.
    """
    text = re.sub(r"[\d,]+ permutations|error about \d+%|─+", "", printed)
    is_split = "splitting" in text
    return [
        pytest.approx(float(w), rel=0.35 if is_split else 0.01, abs=0)
        if re.fullmatch(r"[\d.]+e-\d+", w)
        else w
        for w in text.split()
    ]


def numbers(printed):
    return [getattr(word, "expected", word) for word in words(printed)]


@pytest.mark.parametrize(
    "page",
    [page for page in examples.PAGES if re.search("```(console|pycon)", page.read_text())],
    ids=lambda page: page.name,
)
def test_a_page_prints_what_it_shows(page, tmp_path):
    for command, shown, printed in examples.run_commands(page, tmp_path):
        assert numbers(printed) == words(shown), command
    assert examples.python_failures(page, tmp_path) == 0


@pytest.mark.parametrize(
    "page",
    [page for page in examples.PAGES if examples.blocks(page, "yaml")],
    ids=lambda page: page.name,
)
def test_a_shown_config_is_valid(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, code in re.findall(
        r"`(\w+\.py)`:\s+```python\n(.*?)```", page.read_text(), re.DOTALL
    ):
        (tmp_path / name).write_text(code)
    for text in examples.blocks(page, "yaml"):
        if "executor" in (config := yaml.safe_load(text)):  # a profile, which has its own test
            continue
        settings = load_settings(examples.ROOT, config)
        for key in ("datasets", "tables", "studies"):
            assert config.get(key, {}).keys() <= getattr(settings, key).keys()


def test_the_credit_example_prints_what_it_shows(real_data, tmp_path):
    packed = (real_data / "cs-training.csv.gz").read_bytes()
    (tmp_path / "cs-training.csv").write_bytes(gzip.decompress(packed))
    page = examples.ROOT / "docs/3-your-data/drivers.md"
    steps = list(examples.run_commands(page, tmp_path, "shell-session"))
    assert len(steps) == 2
    for command, shown, printed in steps:
        assert numbers(printed) == words(shown), command
