"""One test's result in words, for a terminal and for a notebook.

Each `result` is a `Result`, whose class lies in a higher layer.
"""

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from rareindep.messages import counted
from rareindep.reporting.text import format_pvalue

CLASS_HEADINGS = ["class", "cases", "statistic", "p-value", "Holm"]

# For these statistics (T + 1) / 2 is a probability, which readers know better than T.
_CHANCES = {
    "kendall": "AUC {}: the chance that a case is above a control",
    "imbalanced_kendall": "{}: the chance that a case is above a mean of controls",
}
# Notebooks set the cells of a table flush right, which suits numbers and not sentences.
_CELL_STYLE = "text-align: left; vertical-align: top"


def summary_lines(
    result: Any, *, features: str = "", all_controls: int = 0, note: str = ""
) -> dict[str, str]:
    """Word each part of the result that is not empty, under its heading.

    The other arguments are what only a command knows: the names of the features, the number of
    controls before any were drawn or dropped, and the note on the method.
    """
    test = f"{result.test} with {result.name}"
    if result.s:
        test += f", s = {result.s:g}"

    controls = f"{result.n_controls:,}"
    if result.n_controls < all_controls:
        controls += f" {'drawn from' if result.s else 'of'} {all_controls:,}"

    subjects = ""
    if result.n_subjects is not None:
        subjects = f"{result.n_subjects:,}, of which {result.n_case_subjects:,} have a case"

    dropped = ""
    if result.n_omitted:
        dropped = f"{counted(result.n_omitted, 'row')} with a missing value"

    statistic = f"{result.statistic:.6g}"
    method = [result.method, result.alternative]
    if result.classes:
        statistic += " (the sum over the classes)"
        method.append(result.combine)
    if result.n_resamples:
        method.append(f"{result.n_resamples:,} permutations")

    lines = {
        "Test": test,
        "Features": features,
        "Adjusted": f"for {', '.join(result.adjusted_for)}" if result.adjusted_for else "",
        "Cases": f"{result.n_cases:,} (label {', '.join(map(str, result.case_labels))})",
        "Controls": f"{controls} (label {result.control})",
        "Subjects": subjects,
        "Dropped": dropped,
        "Statistic": statistic,
        "Effect": _effect(result),
        "p-value": f"{format_pvalue(result.log_pvalue, result.is_bound)} ({', '.join(method)})",
        "Note": note,
        "Seed": "" if result.seed is None else str(result.seed),
    }
    return {heading: text for heading, text in lines.items() if text}


def _effect(result: Any) -> str:
    """Put T and its interval in words that a reader knows, or give "" if there is no interval."""
    if not result.spread:  # These are the numbers from which an interval is computed.
        return ""
    name = result.name.partition("(")[0]  # A statistic's parameters follow it in brackets.
    low, high = result.confidence_interval()

    if name in _CHANCES:
        chance = (result.statistic + 1) / 2
        interval = f"95% interval {(low + 1) / 2:.3f} to {(high + 1) / 2:.3f}"
        text = _CHANCES[name].format(f"{chance:.3f} ({interval})")
        if result.adjusted_for:
            text += " in the same stratum, or with a similar fitted probability"
        return text

    numbers = f"{result.statistic:.3g} (95% interval {low:.3g} to {high:.3g})"
    if name == "pearson":
        unit = ", in standard deviations" if result.standardized else ""
        return f"Difference {numbers}: the cases' mean less the controls'{unit}"
    return f"Distance {numbers} between cases and controls; 0 if they are alike"


def class_rows(result: Any, log_adjusted: Iterable[float]) -> list[list[str]]:
    """Word each rare class's own test, given the logarithms of Holm's adjusted p-values."""
    return [
        [
            str(rare_class.label),
            f"{rare_class.n_cases:,}",
            f"{rare_class.statistic:.4g}",
            format_pvalue(rare_class.log_pvalue, rare_class.is_bound),
            format_pvalue(log_holm, rare_class.is_bound),
        ]
        for rare_class, log_holm in zip(result.classes, log_adjusted, strict=True)
    ]


def as_html(result: Any) -> str:
    """Lay the result out as a table, in which the cautions follow the p-value and the notes end."""
    rows = []
    for heading, text in summary_lines(result).items():
        if heading == "p-value" and result.energy_coefficient is not None:
            coefficient = f"{result.energy_coefficient:.3g}, on a scale from 0 (alike) to 1"
            rows.append(("Energy coefficient", coefficient))
        rows.append((heading, text))
        if heading == "p-value":
            rows += [("Caution", caution) for caution in result.cautions]
    rows += [("Note", note) for note in result.notes if note not in result.cautions]

    html = _table(rows)
    if result.classes:
        log_adjusted = [math.log(rare_class.adjusted_pvalue) for rare_class in result.classes]
        html += _table(class_rows(result, log_adjusted), CLASS_HEADINGS)
    return html


def _table(rows: Sequence[Sequence[str]], headings: Sequence[str] = ()) -> str:
    """Make an HTML table, in which the first cell of each row is its heading."""

    def cells(tag: str, texts: Sequence[str]) -> str:
        return "".join(f'<{tag} style="{_CELL_STYLE}">{escape(text)}</{tag}>' for text in texts)

    head = f"<thead><tr>{cells('th', headings)}</tr></thead>" if headings else ""
    body = "".join(f"<tr>{cells('th', row[:1])}{cells('td', row[1:])}</tr>" for row in rows)
    return f"<table>{head}<tbody>{body}</tbody></table>"
