"""Run one check for one statistic."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from rareindep.statistics import resolve
from rareindep.study.extensions import classes, power, size, variance
from rareindep.study.extensions.options import CheckOptions, Common
from rareindep.study.extensions.setting import Rows, Setting
from rareindep.study.frames import write_frame

CHECKS: dict[str, Callable[[Setting[Any]], Rows]] = {
    "size": size.by_method,
    "centring": size.centring,
    "variance": variance.check,
    "power": power.over_s,
    "local_power": power.local,
    "classes": classes.check,
}


def run_check(
    check: str, statistic: str, options: CheckOptions, common: Common, output: str
) -> None:
    design = common.designs["first_order" if resolve(statistic).order == 1 else "second_order"]
    setting = Setting(
        check,
        statistic,
        options,
        design,
        alpha=common.alpha,
        precision=common.precision,
        seed=common.seed,
    )
    rows = ({"statistic": statistic} | row for row in CHECKS[check](setting))
    write_frame(pd.DataFrame(rows), output)
