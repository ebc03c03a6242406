"""The config's `explain`, on a synthetic file."""

import pytest
from running import ROOT, own_data, payments, planned, read_tsv, snakemake

from rareindep.paper.settings import load_settings
from rareindep.study.config.schema import SettingsError


def test_the_drivers_are_those_of_the_tables_test(tmp_path):
    table = payments()
    table.to_csv(tmp_path / "payments.csv", index=False)
    groups = {"=all": ["amount", "hour", "age", "country"], "1": ["hour"]}
    entry = {"file": "payments.csv", "groups": groups, "categories": True, "s": [4, 2]}
    config = own_data(**entry, filters=[{"column": "hour", "above": 3}], explain=True)
    snakemake(tmp_path, config)

    results = tmp_path / "results"
    tested = read_tsv(results / "summary/mine.tsv").query("s == 4").set_index("group")
    features = read_tsv(results / "summary/drivers/mine.tsv")
    cases = read_tsv(results / "summary/drivers/cases/mine.tsv")
    for split in (features, cases):
        sums = split.groupby("group").contribution.sum()
        assert sums.to_dict() == pytest.approx(tested.value.to_dict())
    log_pvalues = features.groupby("group").log_pvalue.first()
    assert log_pvalues.to_dict() == pytest.approx(tested.log_pvalue.to_dict())

    kept_cases = table.dropna().query("hour > 3 and fraud == 'yes'")
    assert set(cases.row) == set(kept_cases.index)
    assert features.feature[0] == "amount"
    assert features.case_mean[0] == pytest.approx(kept_cases.amount.mean())
    assert 'id="figure-drivers/mine"' in (results / "index.html").read_text()
    assert (results / "figures/drivers/mine.pdf").read_bytes().startswith(b"%PDF")

    config["datasets"]["mine"]["explain"] = False
    assert set(planned(tmp_path, config)) <= {"overview", "all"}


@pytest.mark.parametrize("entry", [{"subjects": "hour"}, {"statistics": ["kendall"]}])
def test_a_data_set_without_a_split_is_refused_unless_explain_is_only_the_default(entry):
    entry = entry | {"groups": {"one": ["age"]}}
    with pytest.raises(SettingsError, match=r"mine\.explain"):
        load_settings(ROOT, own_data(file="a.csv", explain=True, **entry))

    config = {"datasets": {"credit": {"subjects": "age"}, "mine": entry | {"like": "credit"}}}
    datasets = load_settings(ROOT, config).datasets
    assert datasets["credit"].explained_test is datasets["mine"].explained_test is None
    assert datasets["p53"].explained_test == ("dcov", 50)
