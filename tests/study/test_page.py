"""results/index.html, and what a run prints."""

import re
from html.parser import HTMLParser
from urllib.parse import unquote

import yaml
from running import own_data, payments, rareindep, read_tsv

HOSTILE = '<script>alert(1)</script> & "$x^2$" \\input'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.ids, self.links, self.loads, self.text = set(), [], [], [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        self.tags.add(tag)
        self.ids += [given["id"]] if "id" in given else []
        (self.links if tag == "a" else self.loads).extend(
            given[name] for name in ("href", "src") if name in given
        )

    def handle_data(self, data):
        self.text += data


def checked_page(results):
    page = Page(results / "index.html")
    assert len(set(page.ids)) == len(page.ids)
    for link in page.links:
        assert link[1:] in page.ids if link[0] == "#" else (results / unquote(link)).is_file(), link
    assert all(address.startswith("data:") for address in page.loads)
    assert "script" not in page.tags and "url(" not in page.text
    return page


def reproduce(folder, config, *arguments):
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return rareindep("reproduce", "--", *arguments, cwd=folder)


def test_the_demos_page_links_every_table_and_figure(demo):
    page = checked_page(results := demo / "results/demo")
    made = [*results.glob("tables/**/*.tex"), *results.glob("figures/**/*.pdf")]
    assert {path.relative_to(results).as_posix() for path in made} <= set(page.links)
    assert "Synthetic data stood in for" in page.text
    claims = read_tsv(results / "summary/claims.tsv")
    assert list(claims) == ["claim", "printed", "ours", "verdict", "reason"]
    assert claims.reason.notna().all() and all(claim in page.text for claim in claims.claim)
    assert set(claims.verdict[claims.claim.str.startswith("credit")]) == {"not compared"}


def test_a_users_text_stays_text_and_the_page_follows_each_target(tmp_path):
    frame = payments().rename(columns={"amount": HOSTILE})
    frame.assign(fraud=frame.fraud.replace("yes", "<b>")).to_csv(tmp_path / "data.csv", index=False)
    entry = {"title": HOSTILE, "groups": {HOSTILE: [HOSTILE]}, "screen": True, "control": "no"}
    config, results = own_data(file="data.csv", **entry), tmp_path / "results"

    assert reproduce(tmp_path, config, "results/screens/mine.tsv").returncode == 0
    assert "Not made yet: tables/mine.tex" in checked_page(results).text
    assert "mine/cases" not in set(read_tsv(results / "summary/numbers.tsv").key)

    assert reproduce(tmp_path, config, "datasets").returncode == 0
    page = checked_page(results)
    assert page.text.count(HOSTILE) >= 4 and "40 cases with the label <b>" in page.text
    assert read_tsv(results / "summary/numbers.tsv").set_index("key").value["mine/cases"] == 40
    assert r"\input" not in (results / "tables/mine.tex").read_text()

    # A failed run shows the job's log, and leaves no number of the results that it set aside.
    run = reproduce(tmp_path, own_data(file="data.csv", **entry | {"label": "frawd"}))
    lines = run.stderr.splitlines()
    assert run.returncode == 1 and len(lines) <= 50
    assert (
        re.search("A job of rule (parse|screen_block) failed", run.stderr)
        and "'frawd'" in run.stderr
    )
    assert "mine/cases" not in (results / "numbers.tex").read_text()
    assert "40 cases" not in checked_page(results).text
    assert "Job stats" in reproduce(tmp_path, config | {"seed": 2}, "--dry-run").stderr
