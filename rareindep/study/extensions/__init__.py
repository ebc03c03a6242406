"""Checks by simulation of the theory that the paper has no experiment for."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from rareindep.io.write import write_table
from rareindep.statistics import resolve
from rareindep.study.extensions import classes, power, size, variance
from rareindep.study.extensions.setting import Setting
from rareindep.study.simulation.designs import Design

CHECKS = {
    "size": size.by_method,
    "centring": size.centring,
    "variance": variance.check,
    "power": power.over_s,
    "local_power": power.local,
    "classes": classes.check,
}


def run_check(
    check: str,
    statistic: str,
    options: Mapping[str, Any],
    designs: Mapping[str, Any],
    alpha: float,
    seed: int,
    output: str,
) -> None:
    order = "first_order" if resolve(statistic).order == 1 else "second_order"
    setting = Setting(check, statistic, options, Design(**designs[order]), alpha, seed)
    rows = ({"statistic": statistic} | row for row in CHECKS[check](setting))
    write_table(pd.DataFrame(rows), output)
