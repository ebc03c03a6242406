"""The name of each number in numbers.tex, by which tables and the comparison also know it.

A key names a test, and the quantity follows it: credit/credit_history/dcov/s=3/pvalue.
"""

import math
from collections.abc import Mapping
from typing import Any

from rareindep.study.config.entries import slug
from rareindep.study.config.studies import Study


def draw_key(s: float | None) -> str:
    """Name the controls that a test used: `s=3` for BIT, or `rit` if s is missing."""
    if not s or math.isnan(s):
        return "rit"
    return f"s={s:.12g}"


def cleaning_key(dataset: str, cleaning: str, shown: str) -> str:
    """Start the keys of one cleaning: credit for the one that is shown, or as credit:complete."""
    return dataset if cleaning == shown else f"{dataset}:{cleaning}"


def group_key(dataset: str, group: str, statistic: str, s: float | None) -> str:
    """Name one test of a data set's feature group, as in credit/credit_history/dcov/s=3."""
    return f"{dataset}/{group}/{statistic}/{draw_key(s)}"


def study_key(study: Study, row: Mapping[Any, Any]) -> str:
    """Name a row of a study's summary, as in studies/shifted/dcov/n=200/effect=1/rit."""
    parts = ["studies", study.name, row["statistic"]]

    for name in study.parameters:
        value = row[name]
        # A text may hold what TeX cannot take in a key, and True is spelt as the config spells it.
        text = slug(value) if isinstance(value, str) else str(value).lower()
        parts.append(f"{name}={text}")

    parts.append(draw_key(row["s"]))
    return "/".join(parts)
