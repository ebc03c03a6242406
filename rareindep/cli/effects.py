"""A result's effect and its interval, in words that a reader knows."""

from rareindep.result import Result

# A wider spread among few cases also makes a large shift likelier than relabelling does.
SHIFTS = ("kendall", "pearson")
UNSURE_SHIFT = "the interval leaves the direction open; the cases may differ in spread alone."
_CHANCES = {
    "kendall": "AUC {}: the chance that a case is above a control",
    "imbalanced_kendall": "{}: the chance that a case is above a mean of controls",
}


def describe_effect(result: Result) -> str:
    """Empty where there is no interval."""
    if not result.spread:
        return ""
    name, ends = result.name.partition("(")[0], result.confidence_interval()
    value = result.statistic
    if name in _CHANCES:
        chance, low, high = ((end + 1) / 2 for end in (value, *ends))
        text = _CHANCES[name].format(f"{chance:.3f} (95% interval {low:.3f} to {high:.3f})")
        return f"{text} of its stratum or band of risk" if result.adjusted_for else text
    numbers = f"{value:.3g} (95% interval {ends.low:.3g} to {ends.high:.3g})"
    if name == "pearson":
        unit = ", in standard deviations" if result.standardized else ""
        return f"Difference {numbers}: the cases' mean less the controls'{unit}"
    return f"Distance {numbers} between cases and controls; 0 if they are alike"
