"""What drives a data set's groups: a row of panels for each."""

from collections.abc import Sequence

import pandas as pd

from rareindep.base.spreadsheet_text import original_text
from rareindep.reporting.drivers_plot import Drivers, plot_drivers
from rareindep.reporting.text import describe_test
from rareindep.study.config.entries import MOST_GROUPS_DRAWN, Dataset
from rareindep.study.frames import read_frame


def drivers(features_file: str, cases_file: str, entry: Dataset, outputs: Sequence[str]) -> None:
    """Draw how much each feature and each case adds to a group's statistic.

    Only the groups with the smallest p-values are drawn, in the config's order.
    """
    features = _read_contributions(features_file, text_columns=["group", "feature", "caution"])
    cases = _read_contributions(cases_file, text_columns=["group"])

    log_pvalues = features.groupby("group", sort=False).log_pvalue.first()
    strongest_groups = log_pvalues.nsmallest(MOST_GROUPS_DRAWN).index

    panel_rows = []
    for group in entry.groups.values():
        if group.name not in strongest_groups:
            continue

        group_features = features[features.group == group.name]
        group_cases = cases[cases.group == group.name]
        title = _title(entry, group.title, group_features)
        caution = group_features.caution.iloc[0]
        panel_rows.append(Drivers(title, group_features, group_cases, caution))

    plot_drivers(panel_rows, outputs)


def _title(entry: Dataset, group_title: str, features: pd.DataFrame) -> str:
    """Name a group, and give the result of the test that its panels explain."""
    assert entry.explained_test is not None
    statistic, s = entry.explained_test

    # The features' contributions add up to the statistic, and each row repeats the p-value.
    value = features.contribution.sum()
    first_row = features.iloc[0]
    result = describe_test(statistic, s, value, first_row.log_pvalue, first_row.is_bound)

    name = f"{group_title} (synthetic stand-in)" if entry.stand_in else group_title
    # The allowances are sentences on the design, such as " Adjusted for age."
    return f"{name}. {result}{entry.allowances}"


def _read_contributions(path: str, text_columns: Sequence[str]) -> pd.DataFrame:
    """Read a table, with its columns of text as they were before it was written."""
    table = read_frame(path, text_columns)
    for column in text_columns:
        table[column] = table[column].fillna("").map(original_text)
    return table
