"""Jobs that are forked give what jobs with a Python of their own give."""

import os

from running import own_data, payments, read_tsv, snakemake


def test_forking_changes_no_result_and_imports_nothing_from_the_working_folder(tmp_path):
    payments().to_csv(tmp_path / "data.csv")
    (tmp_path / "numba.py").write_text("raise SystemExit('a file of the user was imported')")
    summaries = []
    for results, environment in (("forked", {}), ("fresh", {"RAREINDEP_NO_FORK": "1"})):
        config = own_data(file="data.csv") | {"results": results}
        target = f"{results}/summary/mine.tsv"
        snakemake(tmp_path, config, target, env=os.environ | environment)
        summaries.append(read_tsv(tmp_path / target).drop(columns="seconds"))
    assert summaries[0].equals(summaries[1])
