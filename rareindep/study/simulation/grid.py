"""Which sample sizes each study visits, and how its replications split into jobs."""

from collections.abc import Mapping
from typing import Any

Section = Mapping[str, Any]

ORDERS = ("first_order", "second_order")
BATCHES = [f"{order}-{kind}" for order in ORDERS for kind in ("classical", "rescaled")]


def batch_settings(simulations: Section, batch: str) -> dict[str, Any]:
    """All that a batch's replications depend on, and so not their number."""
    if batch == "introduction":
        return dict(simulations[batch])
    order, kind = batch.split("-")
    own, grid = simulations[order], simulations[order][kind]
    classical = kind == "classical"
    return {
        "study": "classical" if classical else order,
        "statistics": own["statistics"],
        "design": own["design"],
        "sizes": classical_sizes(grid) if classical else [(grid["n"], n1) for n1 in grid["n1"]],
        "n1s": [] if classical else grid["n1s"],
        "precision": simulations["precision"] if order == "second_order" else "float64",
    }


def classical_sizes(grid: Section) -> list[tuple[int, int]]:
    """The (n, n1) of table 2, where the two halves share one."""
    growing_n = [(n, grid["fixed_n1"]) for n in grid["n"]]
    return list(dict.fromkeys(growing_n + [(grid["fixed_n"], n1) for n1 in grid["n1"]]))


def chunks(simulations: Section) -> list[str]:
    """Ranges of replications, whose bounds stay put when more are asked for."""
    total, size = simulations["replications"], simulations["chunk"]
    return [f"{start}-{min(start + size, total)}" for start in range(0, total, size)]
