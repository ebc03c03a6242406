"""How often the 95% interval holds the population's T, on synthetic data."""

import sys
from collections.abc import Callable

import numpy as np
from page import table

import rareindep as ri

Law = Callable[[np.random.Generator, int, bool], np.ndarray]

_RUNS = 1000
_LAWS: dict[str, Law] = {
    "normal, T = 0": lambda rng, n, case: rng.normal(size=n),
    "normal, shift 0.5": lambda rng, n, case: rng.normal(0.5 * case, size=n),
    "normal, shift 2.5": lambda rng, n, case: rng.normal(2.5 * case, size=n),
    "normal, 3 times as wide": lambda rng, n, case: rng.normal(0, 1 + 2 * case, n),
    "lognormal, T = 0": lambda rng, n, case: rng.lognormal(size=n),
    "lognormal, shift 0.7": lambda rng, n, case: rng.lognormal(0.7 * case, size=n),
    "yes/no, 6% and 1%": lambda rng, n, case: rng.random(n) < (0.06 if case else 0.01),
    "zero-heavy": lambda rng, n, case: (
        rng.exponential(size=n) * (rng.random(n) < 0.05 + 0.15 * case)
    ),
    "10 features, T = 0": lambda rng, n, case: rng.normal(size=(n, 10)),
    "10 features, shift 0.4": lambda rng, n, case: rng.normal(0.4 * case, size=(n, 10)),
}
_CASES = {"kendall": 20, "pearson": 50, "imbalanced_kendall": 50, "dcov": 50, "ipcov": 50}


def _test(
    law: Law, name: str, rng: np.random.Generator, n1: int, n0: int, sets: int = 0
) -> ri.Result:
    x, y = np.concatenate([law(rng, n1, True), law(rng, n0, False)]), np.arange(n1 + n0) < n1
    strata = np.arange(len(y)) % sets if sets else None
    return ri.rit(x, y, name, method="normal", strata=strata, rng=rng, threads=1)


def _share(law: Law, name: str, n0_per_case: int, sets: int = 0) -> float:
    """T is unbiased, so its mean over the runs stands for the population's."""
    rng, n1 = np.random.default_rng(0), _CASES[name]
    results = [_test(law, name, rng, n1, n0_per_case * n1, sets) for _ in range(_RUNS)]
    truth = (
        0
        if name in ("dcov", "ipcov") and law in _NULLS
        else np.mean([result.statistic for result in results])
    )
    return float(
        np.mean([result.ci_low <= truth <= result.ci_high for result in results if result.spread])
    )


_NULLS = [law for title, law in _LAWS.items() if title.endswith("T = 0")]


def coverage() -> str:
    rows = []
    for title, law in _LAWS.items():
        cells = []
        for name, n1 in _CASES.items():
            if "features" in title and "cov" not in name:
                cells.append("")
                continue
            shares = [_share(law, name, 10), _share(law, name, 1)]
            shares += [_share(law, name, 4, n1)] if name in ("kendall", "pearson", "dcov") else []
            cells.append(", ".join(f"{share:.2f}" for share in shares))
        rows.append([title, *cells])
        print(*rows[-1], sep="\t", file=sys.stderr)
    return table(["Data", *(f"{name}, {n1} cases" for name, n1 in _CASES.items())], rows)
