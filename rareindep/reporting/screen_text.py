"""A screen's table with its p-values as text, plain or for LaTeX.

A screen tests many features, or groups of them, one at a time, and its table has a row for each
test. `log_adjusted` has the logarithm of each row's p-value, adjusted for multiple testing. A
caution is a reason to doubt a row's p-value.
"""

import math
from collections.abc import Iterable

import pandas as pd

from rareindep.base.arrays import Floats
from rareindep.messages import first_few
from rareindep.reporting.latex import Latex
from rareindep.reporting.text import SHIFTS, describe_classes, format_pvalue

_NAMES_SHOWN = 8

# These are the columns of a LaTeX table, with their headings.
_LATEX_HEADINGS = {
    "feature": "Feature",
    "statistic": "Statistic",
    "pvalue": "p-value",
    "adjusted_pvalue": "Adjusted",
    "n_cases": "Cases",
    "n_controls": "Controls",
    "case_labels": "Case label",
    "control": "Control label",
}
# With odds ratios there are fewer, so that they fit the page.
_LATEX_HEADINGS_WITH_ODDS = {
    "feature": "Feature",
    "odds": "Odds ratio (95% CI)",
    "pvalue": "p-value",
    "adjusted_pvalue": "Adjusted",
    "case_labels": "Case label",
}


def _with_pvalues_as_text(
    table: pd.DataFrame, log_adjusted: Floats, latex: bool = False
) -> pd.DataFrame:
    """Write the raw and the adjusted p-values as text, from logarithms that never underflow."""

    def texts(logs: Iterable[float]) -> list[str]:
        return [
            "" if math.isnan(log) else format_pvalue(log, is_bound, latex=latex)
            for log, is_bound in zip(logs, table.is_bound, strict=True)
        ]

    return table.assign(pvalue=texts(table.log_pvalue), adjusted_pvalue=texts(log_adjusted))


def tested_rows(table: pd.DataFrame, log_adjusted: Floats, alpha: float) -> pd.DataFrame:
    """Keep the rows that have a p-value, and write both their p-values as text.

    The new column `is_found` says whether the adjusted one is at most alpha.
    """
    shown = _with_pvalues_as_text(table, log_adjusted)
    shown = shown.assign(is_found=table.adjusted_pvalue <= alpha)
    return shown[table.pvalue.notna()]


def has_groups(table: pd.DataFrame) -> bool:
    """Tell whether any row tests several columns. Tables of earlier releases do not say."""
    return "n_features" in table and bool((table.n_features > 1).any())


def unsure_shifts(tested: pd.DataFrame, statistic: str) -> pd.Series:
    """Flag the rows that a test for a shift finds, though their interval includes 0.

    The tests for a shift are kendall and pearson, and a row is found if its adjusted p-value is at
    most the level. The cases of such a row may differ in spread alone, unless the feature is 0 or
    1, whose mean settles its spread.
    """
    interval_has_zero = (tested.ci_low < 0) & (tested.ci_high > 0)
    is_unsure = tested.is_found & interval_has_zero & (statistic in SHIFTS)
    if "case_nonzero" not in tested:  # An older release stored the table.
        return is_unsure

    is_binary_in_cases = tested.case_mean == tested.case_nonzero
    is_binary_in_controls = tested.control_mean == tested.control_nonzero
    return is_unsure & ~(is_binary_in_cases & is_binary_in_controls)


def describe_comparisons(table: pd.DataFrame, each: str | None) -> str:
    """Say in a sentence which classes a screen with this option `each` has compared.

    With None, the screen compared cases with controls. Otherwise it tested each class on its own:
    against the controls ("control"), or against all other rows ("rest" and "all").
    """
    control = table.control.iloc[0]
    if each is None:
        return describe_classes(table.case_labels.iloc[0], control)
    if each == "control":
        return f"Each class is compared with the label {control}."
    return f"Each class is compared with {control}."  # Here the column has words for the rest.


def describe_cautions(table: pd.DataFrame) -> list[str]:
    """Word each caution once, after the rows that it concerns unless those are all."""
    texts = []
    for caution, rows in table[table.caution != ""].groupby("caution", sort=False):
        if len(rows) == table.pvalue.count():
            texts.append(f"{caution}.")
            continue

        names = [repr(name) for name in rows.feature.tolist()]
        if "class" in rows:
            names = [f"{name} in {label}" for name, label in zip(names, rows["class"], strict=True)]
        texts.append(f"For {first_few(names, _NAMES_SHOWN)}: {caution}.")
    return texts


def for_latex(table: pd.DataFrame, log_adjusted: Floats) -> pd.DataFrame:
    """Choose and word the columns of a LaTeX table, whose footnotes are the cautions."""
    shown = _with_pvalues_as_text(table, log_adjusted, latex=True)
    shown.attrs["footnotes"] = describe_cautions(table)
    for column in ("pvalue", "adjusted_pvalue"):
        shown[column] = pd.Series([Latex(code) for code in shown[column]], dtype=object)

    headings = _LATEX_HEADINGS
    if "odds_ratio" in shown:
        headings = _LATEX_HEADINGS_WITH_ODDS
        shown["odds"] = [
            "" if math.isnan(ratio) else f"{ratio:.3g} ({low:.3g} to {high:.3g})"
            for ratio, low, high in shown[["odds_ratio", "odds_low", "odds_high"]].to_numpy()
        ]
    return shown[list(headings)].rename(columns=headings)
