"""The shipped reference follows from today's code and config. `make reference` refreshes it."""

import pandas as pd
import pytest
import refresh_reference as tool
from running import ROOT, rareindep, read_tsv

from rareindep.paper.plan import summaries
from rareindep.paper.simulations import replications
from rareindep.study.changes.snapshot import read_snapshot
from rareindep.workflow import REFERENCE

SETTINGS = tool.paper_settings(ROOT / "results", has_p53=False)
BATCHES = {
    name: batch
    for summary in summaries(SETTINGS).values()
    for name, batch in summary.batches.items()
    if name.startswith(("classical", "first", "second", "introduction"))
    or name.endswith("/pearson")
}


def test_the_reference_has_the_papers_settings_and_only_real_data():
    numbers, provenance = read_snapshot(REFERENCE)
    assert tool.setting_differences(provenance) == []
    assert {data["origin"] for data in provenance["inputs"].values()} == {"real"}
    assert any(key.startswith("p53/") for key in numbers) == ("p53" in provenance["inputs"])


@pytest.mark.parametrize("name", [name for name in BATCHES if "/size/" not in name])
def test_the_first_replications_are_those_of_the_reference(name):
    stored = read_tsv(REFERENCE / tool.FIRST_REPLICATIONS).set_index("batch").loc[name]
    rows = replications(BATCHES[name], SETTINGS.seed, range(tool.N_FIRST_REPLICATIONS))
    made = tool.summarise_first_replications(pd.DataFrame(rows))
    # The second-order studies work in single precision.
    assert made == pytest.approx(stored.to_dict(), rel=1e-4, nan_ok=True)


def test_the_visitors_page_shows_the_references_numbers():
    page = (ROOT / "results/README.md").read_text()
    numbers = read_snapshot(REFERENCE).numbers
    powers = [key for key in numbers if key.startswith("first_order/kendall/eg1/power/n1=50/")]
    row = "".join(f"<td>{numbers[key].value:.3f}</td>" for key in powers if "/se" not in key)
    assert row in page
    assert f"<td>{numbers['credit/credit_history/dcov/rit/statistic'].value:.2f}</td>" in page


def test_the_demo_is_not_taken_for_the_paper(demo):
    run = rareindep("diff", "reference", demo / "results/demo")
    assert run.returncode == 1
    assert "Data credit: real" in run.stdout and "-> synthetic" in run.stdout

    provenance = read_snapshot(demo / "results/demo").provenance
    with pytest.raises(SystemExit, match=r"replications: 1000 -> 20.*credit has not run on the"):
        tool.checked_results(demo / "results/demo", provenance)
