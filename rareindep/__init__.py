"""Independence tests for rare events: few cases among many controls.

The method is that of Huang, Wang and Zhu, "Do more observations bring more information in rare
events?". Start with `rit`. The names in `__all__` are the public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rareindep.diagnostics import diagnose
    from rareindep.independence import bit, classical, rit
    from rareindep.limits import LongRunWarning
    from rareindep.planning.effect import Effect
    from rareindep.planning.functions import cases_needed, choose_s, local_power, power
    from rareindep.result import Result
    from rareindep.screening.functions import score_features, screen
    from rareindep.statistics.energy import IPCov
    from rareindep.statistics.imbalanced_kendall import ImbalancedKendall
    from rareindep.statistics.kernel import Kernel

__version__ = "0.3.0"

__all__ = [
    "Effect",
    "IPCov",
    "ImbalancedKendall",
    "Kernel",
    "LongRunWarning",
    "Result",
    "bit",
    "cases_needed",
    "choose_s",
    "classical",
    "diagnose",
    "local_power",
    "power",
    "rit",
    "score_features",
    "screen",
]

_MODULES = {
    "diagnostics": ["diagnose"],
    "independence": ["bit", "classical", "rit"],
    "limits": ["LongRunWarning"],
    "planning.effect": ["Effect"],
    "planning.functions": ["cases_needed", "choose_s", "local_power", "power"],
    "result": ["Result"],
    "screening.functions": ["score_features", "screen"],
    "statistics.imbalanced_kendall": ["ImbalancedKendall"],
    "statistics.energy": ["IPCov"],
    "statistics.kernel": ["Kernel"],
}


def __getattr__(name: str) -> Any:
    """Load on first use, so that `--help` and the workflow's small jobs do not wait for SciPy."""
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"rareindep.{module}"), name)
    raise AttributeError(f"module 'rareindep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
