"""Measure size, power and coverage with covariates and subjects, and rewrite their tables."""

import argparse
import functools
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import scenarios
from page import replace_section, table
from scipy import special, stats

import rareindep as ri
from rareindep.errors import DesignError

STATISTICS = ("kendall", "pearson", "dcov")
SCENARIOS = scenarios.COVARIATES | scenarios.SUBJECTS
STUDIES = 100
NULL_FEATURES = {"kendall": 100, "pearson": 100, "dcov": 20}  # in each study
REAL_FEATURES = {"kendall": 10, "pearson": 10, "dcov": 0}


def screened(name: str, statistic: str, **changes: Any) -> pd.DataFrame:
    """All studies' rows. A seed depends on the scenario alone, so the models see the same data."""
    rng, null, tables = (
        np.random.default_rng(zlib.crc32(name.encode())),
        NULL_FEATURES[statistic],
        [],
    )
    for study in range(STUDIES):
        x, y, given, effect = SCENARIOS[name](rng, null + REAL_FEATURES[statistic])
        x[:, null:] += np.broadcast_to(effect, x.shape)[:, null:]
        if statistic == "dcov":
            given |= {"n_resamples": 399, "interval": "subjects" in given}
        try:
            tables.append(ri.screen(x, y, statistic, rng=study, threads=1, **given | changes))
        except DesignError as error:  # a covariate may separate a few donors by chance
            print(f"{name}, {statistic}, {changes}: study {study} was refused. {error}")
    rows = pd.concat(tables)
    return rows.assign(is_real=rows.feature >= null)


def rejected(rows: pd.DataFrame, level: float = 0.05, is_real: bool = False) -> float:
    return float((rows.pvalue[rows.is_real == is_real] <= level).mean())


def cells(name: str) -> list[str]:
    """Each statistic's size, the first-order ones' at 0.001, and what the section adds to that."""
    found = {statistic: screened(name, statistic) for statistic in STATISTICS}
    kendall, changes = found["kendall"], {"covariate_model": "linear", "subjects": None}
    before = screened(name, "kendall", method="normal", **changes)
    row = [name, f"{rejected(before):.3f}", *(f"{rejected(rows):.3f}" for rows in found.values())]
    row.append(", ".join(f"{rejected(found[own], 0.001):.4f}" for own in STATISTICS[:2]))
    if name in scenarios.SUBJECTS:
        null = [rows[~rows.is_real].dropna(subset="ci_low") for rows in found.values()]
        row.append(", ".join(f"{((r.ci_low <= 0) & (r.ci_high >= 0)).mean():.2f}" for r in null))
        row.append(f"{rejected(kendall, is_real=True):.2f}")
    else:
        row.append(f"{kendall.note.str.contains('fits badly').mean():.2f}")
        power = f"{rejected(kendall, is_real=True):.2f}"
        row.append(power + f" ({rejected(before, is_real=True):.2f})" * (rejected(before) < 0.07))
    print(*row, sep="\t", flush=True)
    return row


def _adjusted_effect(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    x, y, given, _ = scenarios.confounded("a, b", "a", "2 * b")(rng, 10)
    return x + 0.5 * y[:, None], y, given


def _few_cases(
    cases: int, law: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> Callable[..., Any]:
    y = np.arange(1000) < cases
    return lambda rng: (law(rng.normal(size=(1000, 10)), y[:, None]), y, {})


def _shifted_donors(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    x, y, given, effect = scenarios.SUBJECTS["10 of 50 donors are cases"](rng, 10)
    return x + effect, y, given


def _by_ranks(shift: float) -> float:
    return float(2 * special.ndtr(shift / np.sqrt(2)) - 1)


def _by_distances(shift: float) -> float:
    return float(4 * np.sqrt(2) * (stats.foldnorm.mean(shift / np.sqrt(2)) - stats.halfnorm.mean()))


def coverage() -> str:
    shifted = {"kendall": _by_ranks(0.5), "pearson": 0.5, "dcov": _by_distances(0.5)}
    studies: list[tuple[str, Callable[..., Any], dict[str, float]]] = [
        ("A shift of 0.5 at equal covariates", _adjusted_effect, shifted),
        ("A shift of 0.5 in 10 of 50 donors", _shifted_donors, shifted),
        ("5 cases, shifted by 1", _few_cases(5, lambda z, y: z + y), {"kendall": _by_ranks(1)}),
        ("5 cases, 3 times as wide", _few_cases(5, lambda z, y: z + 2 * y * z), {"kendall": 0.0}),
    ]
    for cases, shift in [(5, 0), (5, 1), (15, 1), (30, 1)]:
        draw = _few_cases(cases, functools.partial(lambda z, y, by: np.exp(z + by * y), by=shift))
        truth = {"pearson": np.exp(0.5) * np.expm1(shift)}
        studies.append((f"{cases} lognormal cases, shifted by {shift} in the log", draw, truth))
    rows = []
    for name, draw, truths in studies:
        for statistic, truth in truths.items():
            rng = np.random.default_rng(0)
            found = pd.concat(
                ri.screen(x, y, statistic, method="normal", **given)
                for x, y, given in (draw(rng) for _ in range(STUDIES * (1 + (statistic != "dcov"))))
            )
            covered = ((found.ci_low <= truth) & (truth <= found.ci_high)).mean()
            numbers = truth, found.statistic.mean(), covered, (found.ci_low > 0).mean()
            rows.append([name, statistic, *(f"{number:.2f}" for number in numbers)])
            print(*rows[-1], sep="\t", flush=True)
    return table(["Synthetic data", "Statistic", "T", "Mean estimate", "Covered", "Above 0"], rows)


def sizes(names: Sequence[str], heads: list[str]) -> str:
    with ProcessPoolExecutor(2) as pool:
        rows = list(pool.map(cells, names))
    return table(["Synthetic study", heads[0], *STATISTICS, "At 0.001", *heads[1:]], rows)


def main() -> None:
    sections = {
        "curves": (
            "5-evidence/adjusted-tests.md",
            lambda: sizes(list(scenarios.COVARIATES), ["Linear", "Note", "Power"]),
        ),
        "subjects": (
            "5-evidence/subjects.md",
            lambda: sizes(list(scenarios.SUBJECTS), ["By rows", "Covered", "Power"]),
        ),
        "effects": ("5-evidence/intervals.md", coverage),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    for section in parser.parse_args().only:
        page, measure = sections[section]
        replace_section(page, section, measure())


if __name__ == "__main__":
    main()
