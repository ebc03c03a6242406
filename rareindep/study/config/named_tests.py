"""The entries of `statistics`, in a data set or a study. There are three kinds of test.

- A *rescaled* test is RIT or BIT, with a built-in statistic or a user's Kernel.
- A *classical* test, such as classical_dcov, is the unscaled correlation with its usual p-value.
- A *plain function* of the user's takes x and y, and returns a p-value or a SciPy result.

The last two are *competitors*. At each s they see the rows that BIT draws.
"""

from collections.abc import Iterable
from typing import NamedTuple

from rareindep.statistics import STATISTICS, resolve
from rareindep.statistics.base import Statistic
from rareindep.study.user_code import UserCode, is_reference

# The tests of table 2: each one's title, and its symbol as LaTeX.
_CLASSICAL = {
    "classical_pearson": ("Pearson correlation", r"\hat{r}"),
    "classical_kendall": ("Kendall's tau", r"\hat{\tau}"),
    "classical_dcov": ("Distance correlation", r"\widehat{\mathrm{dcorr}}"),
    "classical_ipcov": ("Projection correlation", r"\widehat{\mathrm{IPcorr}}"),
}


class NamedTest(NamedTuple):
    """A test under the name that files and tables use. One of the user's has its `code`."""

    name: str
    code: UserCode | None = None

    def __str__(self) -> str:
        return str(self.code or self.name)

    @property
    def is_classical(self) -> bool:
        return self.code is None and self.name in _CLASSICAL

    @property
    def is_plain_function(self) -> bool:
        return self.code is not None and not self.code.is_statistic

    @property
    def is_competitor(self) -> bool:
        return self.is_classical or self.is_plain_function

    def statistic(self) -> Statistic | None:
        """Give the statistic that the test computes. A plain function has none."""
        if self.is_plain_function:
            return None
        if self.code:
            return resolve(self.code.load())
        return resolve(self.name.removeprefix("classical_"))

    @property
    def m0(self) -> int:
        """The fewest controls that the test needs."""
        statistic = self.statistic()
        return statistic.m0 if statistic else 1

    @property
    def title(self) -> str:
        """Its name in tables and figures. The user's own go by their names."""
        if self.code:
            return self.name
        return _CLASSICAL[self.name][0] if self.is_classical else resolve(self.name).title

    @property
    def classical_symbol(self) -> str:
        return _CLASSICAL[self.name][1]


def named_tests(names: Iterable[str]) -> dict[str, NamedTest]:
    """Check the config's statistics, and key them by their names."""
    tests: dict[str, NamedTest] = {}
    for written in names:
        if is_reference(written):
            code = UserCode.named(written)
            if code.name.lower() in STATISTICS:
                raise ValueError(f"{code} has the name of a built-in statistic; choose another.")
            test = NamedTest(code.name, code)
        else:
            _check_built_in(written)
            test = NamedTest(written)

        if any(test.name.casefold() == earlier.casefold() for earlier in tests):
            raise ValueError(f"two statistics are named {test.name}.")
        tests[test.name] = test
    return tests


def _check_built_in(name: str) -> None:
    """Refuse a name that is neither a built-in statistic's nor a classical test's."""
    if not name.lower().startswith("classical"):
        resolve(name)
    elif name not in _CLASSICAL:
        raise ValueError(f"the classical tests are {', '.join(_CLASSICAL)}, and not {name}.")
