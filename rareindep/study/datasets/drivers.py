"""What drives each of a data set's groups: `explain`, on the rows of one of its tests."""

import pandas as pd

from rareindep.base.spreadsheet_text import write_tsv
from rareindep.base.workers import Workers
from rareindep.design.subsampling import Subsampling
from rareindep.engine import Procedure
from rareindep.explanation import run_and_explain
from rareindep.messages import cautions_among, worded
from rareindep.statistics import resolve
from rareindep.statistics.permutation_tests import Context
from rareindep.study import store
from rareindep.study.config.entries import Dataset
from rareindep.study.datasets.analyse import read_design
from rareindep.study.datasets.record import Record
from rareindep.study.streams import stream


def explain_groups(
    entry: Dataset,
    *,
    values_file: str,
    record_file: str,
    rows_file: str,
    seed: int,
    threads: int,
    features_file: str,
    cases_file: str,
) -> None:
    """Write one table of all groups' features and one of their cases, group after group.

    Each group's test is run again, and the tables say how much each feature and each case
    contributes to its statistic.
    """
    assert entry.explained_test is not None
    statistic, s = entry.explained_test
    record = Record.read(record_file)
    values = store.read_array(values_file)
    by_row = store.read_arrays(rows_file)

    design = read_design(record_file, by_row)

    feature_tables = []
    case_tables = []
    for key, group in entry.groups.items():
        # The parsed values are read, and not the standardised ones, so that means keep their units.
        features = record.group_features(key, values, by_row["rows"])

        # This is the stream of `run_test`, so BIT draws the same controls.
        procedure = Procedure(
            resolve(statistic),
            Context(Workers(threads), stream(seed, "test", s and float(s))),
            subsampling=Subsampling(s) if s else None,
            method=entry.method,
            standardize=entry.standardize,
        )
        explanation, findings = run_and_explain(procedure, features, design)
        print(f"{group.name}: {explanation.result}")

        cautions = [worded(note, "workflow") for note in cautions_among(findings.notes())]
        feature_table = explanation.features.assign(
            statistic=statistic,
            s=s,
            log_pvalue=explanation.result.log_pvalue,
            is_bound=explanation.result.is_bound,
            caution=" ".join(cautions),
        )
        # A case is named by its row in the parsed file, and not among the cleaned rows.
        case_table = explanation.cases.assign(row=by_row["rows"][explanation.cases.row])

        for table in (feature_table, case_table):
            table.insert(0, "group", group.name)
            if entry.stand_in:
                table["data"] = "synthetic"
        feature_tables.append(feature_table)
        case_tables.append(case_table)

    write_tsv(pd.concat(feature_tables), features_file)
    write_tsv(pd.concat(case_tables), cases_file)
