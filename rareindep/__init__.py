"""Independence tests for rare events: few cases among many controls.

The method is that of Huang, Wang and Zhu, "Do more observations bring more information in rare
events?". Start with `rit`. The names in `__all__` are the public interface.
"""

from rareindep.diagnostics import diagnose
from rareindep.independence import bit, classical, rit
from rareindep.limits import LongRunWarning
from rareindep.planning import Effect, cases_needed, choose_s, local_power, power
from rareindep.result import Result
from rareindep.screening import screen
from rareindep.statistics.imbalanced_kendall import ImbalancedKendall
from rareindep.statistics.ipcov import IPCov
from rareindep.statistics.kernel import Kernel

__version__ = "0.1.0"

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
    "screen",
]
