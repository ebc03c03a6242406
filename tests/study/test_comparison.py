"""The verdicts, on made-up summaries at known distances from the printed numbers."""

import dataclasses

import pandas as pd
import pytest
from running import ROOT, read_tsv

from rareindep.paper.claims import all_claims
from rareindep.paper.comparison import Compared, compare, write_comparison
from rareindep.paper.results import PaperResults
from rareindep.paper.settings import load_settings
from rareindep.study import store

PUBLISHED = ROOT / "workflow/published"
SETTINGS = load_settings(ROOT, {})


def printed_rates():
    rates = read_tsv(PUBLISHED / "rates.tsv").rename(columns={"printed": "rate"})
    rates = rates.drop(columns=["table", "reason"]).assign(replications=1000)
    return rates.drop_duplicates(list(rates.columns[:7]))


def compared(folder, rates, datasets):
    rates.to_csv(folder / "rates.tsv", sep="\t", index=False)
    table = compare(PUBLISHED, folder / "rates.tsv", datasets, SETTINGS.comparison)
    write_comparison(table, folder / "out.tsv")
    return read_tsv(folder / "out.tsv")


def credit_verdicts(folder, changes, origin="real", s=(3, 5)):
    """The shown cleaning has the printed values but for `changes`; the other is far off."""
    entry = SETTINGS.datasets["credit"]._replace(s=list(s))
    printed = read_tsv(PUBLISHED / "real_data.tsv").fillna({"s": 0})
    values = printed.set_index(["group", "statistic", "s"]).value
    rows = []
    for cleaning, group, statistic, draw in entry.cells():
        cell = group, statistic, (ratio := entry.s_by_draw()[draw]) or 0
        own = {"value": values[cell], "pvalue": 1e-9} | changes.get(cell, {})
        own = own if cleaning == entry.show else {"value": 99, "pvalue": 0.5}
        rows.append({"statistic": statistic, "s": ratio, "seconds": 1} | own)
    pd.DataFrame(rows).to_csv(folder / "credit.tsv", sep="\t", index=False)
    store.write_json(folder / "record.json", {"origin": origin})
    datasets = {"credit": Compared(entry, folder / "credit.tsv", folder / "record.json")}
    table = compared(folder, printed_rates(), datasets).fillna({"s": 0})
    assert set(table.reason[table.dataset == "p53"]) == {"The data set is unavailable"}
    return table[table.dataset == "credit"].set_index(["quantity", "group", "statistic", "s"])


def test_rates(tmp_path):
    ours = printed_rates()
    ours.loc[[0, 1], "rate"] += [0.02, 0.05]  # 2 and 4.4 standard errors
    table = compared(tmp_path, ours, {})
    assert table.verdict[:2].tolist() == ["agrees", "differs"]
    counts = {"agrees": 451, "not compared": 3 * 34, "known difference": 28, "differs": 1}
    assert table.verdict.value_counts().to_dict() == counts


def test_a_few_replications_give_no_verdict(tmp_path):
    """With 20 of them, a size of 0.20 is within three standard errors of 0.05."""
    table = compared(tmp_path, printed_rates().assign(replications=20), {})
    assert set(table.reason[table.quantity == "rate"]) == {"Too few replications to judge"}


def test_claims_about_the_simulations(tmp_path):
    def verdicts(rates):
        (tmp_path / "summary").mkdir(exist_ok=True)
        rates.to_csv(tmp_path / "summary/simulations.tsv", sep="\t", index=False)
        settings = dataclasses.replace(SETTINGS, results=str(tmp_path))
        results = PaperResults(ROOT / "workflow", settings, {"summary/simulations.tsv"}, {})
        return {claim.claim: claim.verdict for claim in all_claims(results)}

    # The paper's own tables bear out its prose. The other parts have not run.
    same = verdicts(rates := printed_rates())
    assert {(claim.startswith("Table"), verdict) for claim, verdict in same.items()} == {
        (True, "agrees"),
        (False, "not compared"),
    }
    is_changed = rates.eval("study == 'first_order' and hypothesis == 'power' and n1s == 2000")
    changed = verdicts(rates.assign(rate=rates.rate - 0.2 * is_changed))
    assert [claim for claim in same if changed[claim] != same[claim]] == [
        "Table 3: largest gap in power between RIT and BIT at n1 s = 2,000"
    ]


def test_real_data_agrees_within_five_percent_beyond_rounding(tmp_path):
    # Printed 2.26 allows 0.113 + 0.005 either way, and printed 0.10 allows 0.005 + 0.005.
    changes = {
        ("credit_history", "dcov", 0): {"value": 2.26 + 0.117},
        ("credit_history", "dcov", 3): {"value": 2.25 - 0.119},
        ("property_status", "ipcov", 0): {"value": 0.0901},
        ("property_status", "ipcov", 5): {"value": 0.1101, "pvalue": 0.001},
    }
    table = credit_verdicts(tmp_path, changes)
    assert table.index[table.verdict == "differs"].tolist() == [
        ("value", "credit_history", "dcov", 3),
        ("value", "property_status", "ipcov", 5),
        ("pvalue", "property_status", "ipcov", 5),
    ]
    counts = {"agrees": 33, "differs": 3, "not compared": 18}
    assert table.verdict.value_counts().to_dict() == counts
    row = table.loc["value", "credit_history", "dcov", 0]
    assert (row.relative_difference, row.cleaning) == (pytest.approx(0.117 / 2.26), "trimmed")
    assert "not an independent confirmation" in row.reason


@pytest.mark.parametrize(("origin", "reason"), [("synthetic", "stand-in"), ("altered", "checksum")])
def test_other_data_gets_no_verdict(origin, reason, tmp_path):
    table = credit_verdicts(tmp_path, {}, origin)
    assert (set(table.verdict), table.ours.count()) == ({"not compared"}, 0)
    assert table.reason.str.contains(reason).all()


def test_an_s_that_was_not_run_gets_no_verdict(tmp_path):
    table = credit_verdicts(tmp_path, {}, s=[3]).reset_index()
    assert set(table.reason[table.s == 5]) == {"Not in this run's grid"}
    assert set(table.verdict[(table.s == 3) & (table.quantity == "value")]) == {"agrees"}
