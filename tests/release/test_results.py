"""Seeded calls give the answers that the releases from 0.2.0 on gave."""

import ast
import json
import math

import grid
import pytest
from pytest import approx
from recording import answers, differences, without_words
from surface import VERSION_2, VERSION_3, VERSION_4

OF_VERSION_2 = json.loads((VERSION_2 / "results.json").read_text())
OF_VERSION_3 = json.loads((VERSION_3 / "results.json").read_text())
# This holds only the designs with covariates or subjects, whose answers that release corrected.
OF_VERSION_4 = json.loads((VERSION_4 / "results.json").read_text())
CALLS = dict(grid.calls(small=True))
FIELDS_OF_VERSION_2 = ("statistic", "n_controls", "z", "log_pvalue", "method", "is_bound")
# The null distribution and the interval of dcov and ipcov are estimated from some of the rows,
# which are chosen by rank. Between rows that tie, the processor's sorting and rounding decide. On
# two processors, release 0.3.0 itself gave values up to 0.8% apart in these fields.
FROM_CHOSEN_ROWS = ("log_pvalue", "adjusted_pvalue", "ci_low", "ci_high", "interval at 0.8")
CHOSEN_ROWS_TOLERANCE = 0.02
# The shape of their null distribution is computed in float32, whose last digit varies between runs.
SINGLE_PRECISION = 1e-5
OF_THE_NULL_DISTRIBUTION = (
    *FROM_CHOSEN_ROWS,
    *("z", "classes", "shuffled_pvalue", "log_pvalue_se", "n_resamples"),
)


def subject(key):
    """Give a call's design, or for a plan its effect."""
    return ast.literal_eval(key)[0]


@pytest.mark.parametrize("design", sorted({subject(key) for key in OF_VERSION_3}))
def test_a_design_gives_its_recorded_answers(design):
    for key in [key for key in OF_VERSION_3 if subject(key) == design]:
        now = answers(CALLS[key])
        compare_with_recording(key, now, OF_VERSION_3[key], is_changed_since_version_3)
        if key in OF_VERSION_4:
            compare_with_recording(key, now, OF_VERSION_4[key], is_effort_of_splitting)

        if key in OF_VERSION_2:
            then = OF_VERSION_2[key]
            assert ("refused" in now) == (then is None), key
            for rows in zip(as_in_version_2(now), then or [], strict=True):
                compare_with_version_2(key, *rows)


def test_every_call_of_version_2_is_still_made():
    assert set(OF_VERSION_2) <= set(OF_VERSION_3)


def compare_with_recording(key, now, then, is_skipped):
    assert ("refused" in now) == (not then), key
    for row, recorded in zip(now.get("rows", [now]), then.get("rows", [then]), strict=True):
        numbers = without_words(row)
        for field, value in recorded.items():
            if is_skipped(field, key, row):
                continue
            if field == "log_pvalue" and is_by_splitting(key, row):
                assert numbers[field] == approx(value, abs=math.log(2.5)), key  # the manual's aim
                continue
            tolerance = tolerance_of(field, key, row.get("feature"))
            assert list(differences(numbers.get(field), value, tolerance, field)) == [], key


def is_effort_of_splitting(field, key, row):
    return field in ("n_resamples", "log_pvalue_se") and is_by_splitting(key, row)


def is_changed_since_version_3(field, key, row):
    """Tell whether the changelog names this field of a test as changed since 0.3.0."""
    design = subject(key)
    roles = grid.DESIGNS[design][2] if design in grid.DESIGNS else {}
    is_of_subjects = "subjects" in roles and has_second_order(key, row.get("feature"))

    if is_effort_of_splitting(field, key, row):
        return True
    if field.startswith("odds") and row["feature"] == "outlier":
        return True
    if field in ("odds_low", "odds_high"):
        return "profile" in row["note"] or "Firth" in row["note"]
    if field == "statistic":  # Too few subjects for all curves, of which 0.3.0 then fitted none.
        return design == "smooth covariates and subjects"
    if field == "adjusted_pvalue":  # It depends on a screen's other rows.
        return "covariates" in roles or "subjects" in roles
    return field in OF_THE_NULL_DISTRIBUTION and ("covariates" in roles or is_of_subjects)


def is_by_splitting(key, row):
    """Tell whether `auto` split for dcov or ipcov, which it now does with other random numbers."""
    is_default = "'splitting'" not in key and row.get("method") == "splitting"
    return is_default and has_second_order(key, row.get("feature"))


def has_second_order(key, feature):
    return "cov'" in key or "median constant" in key or feature == "colour"


def tolerance_of(field, key, feature):
    """Allow 1e-10, and more only where one release gives different answers on two processors."""
    design = subject(key)
    is_adjusted = design in grid.DESIGNS and bool(grid.DESIGNS[design][2])

    is_estimated = field in (*FROM_CHOSEN_ROWS, "classes") or (field == "z" and is_adjusted)
    if has_second_order(key, feature) and is_estimated:
        return CHOSEN_ROWS_TOLERANCE
    if has_second_order(key, feature) and key.endswith(("'pilot')", "'plan')", "'diagnose')")):
        return SINGLE_PRECISION
    if field.startswith("odds"):
        return 1e-7  # Newton's method stopped as soon as rounding hid its gain.
    if "outlier" in key or feature == "outlier":
        return 1e-6  # A value of 1e9 among values near 1 cancels nine of the sixteen digits.
    return 1e-10


def as_in_version_2(outcome):
    """List each test's recorded fields, and then whether its p-value is random."""
    if "refused" in outcome:
        return []
    listed = []
    for row in outcome.get("rows", [outcome]):
        note = str(row.get("notes", row.get("note")))
        is_random = row["method"] in ("permutation", "splitting") and "exact" not in note
        listed.append([*(row[name] for name in FIELDS_OF_VERSION_2), is_random])
    return listed


def compare_with_version_2(key, now, then):
    design, _, _, statistic, *_, s, _ = ast.literal_eval(key)
    is_adjusted = bool(grid.DESIGNS[design][2])
    if s and is_adjusted and design.startswith(("classes", "tiny")):
        return  # the same seed draws other controls here
    assert now[0] == approx(then[0], rel=1e-10, abs=1e-10, nan_ok=True), key
    if statistic == "kernel" or (is_adjusted and design.startswith("classes")):
        return  # the scores, or which class is reported, depend on random draws
    if "covariates" in design:
        return  # The null distribution now allows for the fit.
    # Across strata, dcov's variance comes from some of the rows, and rounding decides ties there.
    is_estimated = is_adjusted and statistic in ("dcov", "ipcov")
    tolerance = 0.01 if is_estimated else 1e-10
    assert now[1:3] == approx(then[1:3], rel=1e-10, abs=tolerance, nan_ok=True), key
    if now[-1] or then[-1]:  # four standard errors of the difference, from 2,000 draws each
        tolerance = 4 * math.sqrt(2 * 2 / (2000 * math.exp(then[3])))
    elif is_adjusted and "saddlepoint" in (now[4], then[4]):
        tolerance = 0.1  # 0.2.0 had a second saddlepoint for strata, with errors of its own
    elif now[4] == "spectral" and "'rank'" in key:
        # Ranks tie many of the rows that the fit chooses from. With and without AVX-512, release
        # 0.3.0 itself gave values 4e-4 apart.
        tolerance = max(tolerance, 1e-3)
    elif now[4] == "spectral":
        tolerance = max(tolerance, SINGLE_PRECISION)
    assert now[3] == approx(then[3], rel=1e-10, abs=tolerance, nan_ok=True), key
