"""Measure rareindep beside its peers, and rewrite docs/5-evidence/performance.md."""

import argparse
import math
import os
import sys
import textwrap
import timeit
from pathlib import Path

import costs
from measure import Contest
from page import replace_section, table

_SHAPES = [(1_000, 50, 100), costs.MEDIUM, (100_000, 50, 100), (10_000, 500, 100)]
# Each contender, and which of our results its value must equal.
_CONTENDERS = {
    "rareindep": ("dcov", "dcov"),
    "SciPy cdist": ("cdist", "dcov"),
    "hyppo": ("hyppo", "dcov, classical"),
    "dcor": ("dcor", "dcov"),
    "R energy": ("energy", "dcov"),
}


def peers(contest: Contest) -> None:
    results = {
        title: [contest.run(name, *s) for s in _SHAPES] for title, (name, _) in _CONTENDERS.items()
    }
    rows = []
    for title, outcomes in results.items():
        errors = [
            abs(outcome.value / contest.run(_CONTENDERS[title][1], *shape).value - 1)
            for outcome, shape in zip(outcomes, _SHAPES, strict=True)
            if not math.isnan(outcome.value)
        ]
        if max(errors, default=0) > 1e-8:
            raise SystemExit(f"{title} disagrees with rareindep: relative differences {errors}")
        cells = [
            outcome.failure or f"{outcome.seconds:.3g} s, {outcome.peak_mb:,.0f} MB"
            for outcome in outcomes
        ]
        rows.append([title, *cells, f"{max(errors):.0e}" if any(errors) else ""])
    header = [
        "",
        *(f"n = {n:,}, p = {p}" for n, p, _ in _SHAPES),
        "Relative difference from our value",
    ]
    replace_section("5-evidence/performance.md", "peers", table(header, rows))


def machine() -> None:
    import numba
    import numpy as np
    from threadpoolctl import threadpool_info

    from rareindep.study.jobs import processor

    loaded = threadpool_info()  # SciPy may have brought a second BLAS
    blas = next((library for library in loaded if "numpy" in library["filepath"]), loaded[0])
    square = np.random.default_rng(0).random((2000, 2000))
    product = min(timeit.repeat(lambda: square @ square, number=1, repeat=10))
    text = (
        f"{os.cpu_count()} cores of {processor()}; Python {sys.version.split()[0]}, NumPy "
        f"{np.__version__}, Numba {numba.__version__}; {blas['internal_api']} {blas['version']} "
        f"with the {blas.get('architecture', 'default')} kernel. A float64 product of two "
        f"2,000-square matrices takes {product:.2f} s."
    )
    replace_section("5-evidence/performance.md", "machine", textwrap.fill(text, 100))


def main() -> None:
    sections = ["peers", "tests", "commands", "workflow", "paper", "screens", "growth"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    parser.add_argument(
        "--peers", default=sys.executable, help="a Python with dcor and hyppo, if not this one"
    )
    parser.add_argument("--credit", type=lambda p: Path(p).resolve(), help="the real credit file")
    arguments = parser.parse_args()
    contest = Contest(arguments.peers)
    if "peers" in arguments.only:
        peers(contest)
    measured = {
        "tests": costs.single_tests(contest),
        "commands": costs.commands(arguments.credit),
        "workflow": costs.workflow(),
        "paper": costs.paper(arguments.credit),
    }
    for section, rows in measured.items():
        if section in arguments.only:
            replace_section(
                "5-evidence/performance.md", section, table(["", "Time, peak memory"], rows)
            )
    # Last, as a child's peak memory starts from that of this process.
    if "screens" in arguments.only:
        import screens

        header = ["Synthetic table", "Peer", "Its time", "Our default", '`method="normal"`']
        replace_section(
            "5-evidence/performance.md", "screens", table(header, screens.beside_peers())
        )
    if "growth" in arguments.only:
        import screens

        replace_section(
            "5-evidence/performance.md", "growth", table(["", "Time", "Memory"], screens.growth())
        )
    machine()


if __name__ == "__main__":
    main()
