"""Independence tests for rare events: few cases among many controls.

The method is that of Huang, Wang and Zhu, "Do more observations bring more information in rare
events?". Start with `rit`. The names in `__all__` are the public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rareindep.diagnostics import diagnose
    from rareindep.explanation import Explanation, explain
    from rareindep.independence import bit, classical, rit
    from rareindep.limits import LongRunWarning
    from rareindep.planning.effect import Effect
    from rareindep.planning.functions import cases_needed, choose_s, local_power, power
    from rareindep.result import Result
    from rareindep.screening.functions import plot_screen, score_features, screen
    from rareindep.statistics.energy import IPCov
    from rareindep.statistics.imbalanced_kendall import ImbalancedKendall
    from rareindep.statistics.kernel import Kernel

__version__ = "0.4.0"

__all__ = [
    "Effect",
    "Explanation",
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
    "explain",
    "local_power",
    "plot_screen",
    "power",
    "rit",
    "score_features",
    "screen",
]

# The module that defines each public name. The imports above serve type checkers only.
_MODULE_BY_NAME = {
    "Effect": "rareindep.planning.effect",
    "Explanation": "rareindep.explanation",
    "IPCov": "rareindep.statistics.energy",
    "ImbalancedKendall": "rareindep.statistics.imbalanced_kendall",
    "Kernel": "rareindep.statistics.kernel",
    "LongRunWarning": "rareindep.limits",
    "Result": "rareindep.result",
    "bit": "rareindep.independence",
    "cases_needed": "rareindep.planning.functions",
    "choose_s": "rareindep.planning.functions",
    "classical": "rareindep.independence",
    "diagnose": "rareindep.diagnostics",
    "explain": "rareindep.explanation",
    "local_power": "rareindep.planning.functions",
    "plot_screen": "rareindep.screening.functions",
    "power": "rareindep.planning.functions",
    "rit": "rareindep.independence",
    "score_features": "rareindep.screening.functions",
    "screen": "rareindep.screening.functions",
}


def __getattr__(name: str) -> Any:
    """Import a public name on first use, so that `--help` and small jobs do not wait for SciPy."""
    if name not in _MODULE_BY_NAME:
        raise AttributeError(f"module 'rareindep' has no attribute {name!r}")
    module = importlib.import_module(_MODULE_BY_NAME[name])
    return getattr(module, name)


def __dir__() -> list[str]:
    """List the public names, loaded or not, for `dir` and tab completion."""
    return [*__all__, "__version__"]
