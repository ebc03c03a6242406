"""`explain`: a test of a group of features, with its T split over the features and over the cases.

The test is `Procedure.run`, as for `rit` and `bit`. statistics/contributions.py has the formulas.
"""

import os
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rareindep.base.arrays import Floats, Indices
from rareindep.base.workers import single_threaded_blas
from rareindep.data.columns import Features, Kind, listed
from rareindep.data.confounders import find_inputs
from rareindep.data.scaling import Scaling
from rareindep.design.design import MOST_WRITTEN_OUT, Design
from rareindep.design.inputs import check_inputs
from rareindep.design.subsampling import Subsampling
from rareindep.engine import Procedure, Seed, make_context
from rareindep.errors import InputError, check_count
from rareindep.findings import Findings
from rareindep.limits import check_duration
from rareindep.messages import option
from rareindep.pairwise.coordinates import split_seconds
from rareindep.pvalues.redrawing import USUAL_LEVEL
from rareindep.reporting.text import describe_test
from rareindep.result import Result
from rareindep.statistics import resolve
from rareindep.statistics.base import Statistic
from rareindep.statistics.contributions import by_feature, split_statistic
from rareindep.statistics.energy import DCov, IPCov, compared_rows
from rareindep.statistics.scores import Kendall

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_ROWS_PRINTED = 10


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """What `explain` returns. In each frame the contributions add up to T, the largest first.

    Attributes
    ----------
    result : Result
        The test, as `rit` or `bit` gives it.
    features : pandas.DataFrame
        `feature`, `contribution`, `auc`, `case_mean` and `control_mean`. The AUC is the chance that
        a case is above a control, adjusted for any strata and covariates. The means are those of
        the tested rows, neither standardised nor adjusted. An unordered category has neither.
    cases : pandas.DataFrame
        `row`, the position in the data from 0, and `contribution`. A row with a count has the sum
        for all the cases that it stands for.
    """

    result: Result
    features: "pd.DataFrame"
    cases: "pd.DataFrame"

    def plot(self, path: str | os.PathLike[str] | None = None, *, top: int = 10) -> "Figure":
        """Draw the leading features with their direction, beside the contributions of the cases.

        Parameters
        ----------
        path : str or path, optional
            A .png, .pdf or .svg file to save the picture in.
        top : int, default 10
            The number of features.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        ValueError
            If `top` is no positive whole number, or Matplotlib does not know the file's format.

        Examples
        --------
        >>> import rareindep as ri
        >>> figure = ri.explain([[0, 1], [1, 0], [5, 1], [6, 0]], [0, 0, 1, 1]).plot()
        >>> len(figure.axes)
        3
        """
        from rareindep.reporting.drivers_plot import Drivers, plot_drivers

        result = self.result
        title = describe_test(
            result.name, result.s, result.statistic, result.log_pvalue, result.is_bound
        )
        if result.standardized:
            title += " On ranks." if result.standardized == "rank" else " Standardised."
        if result.adjusted_for:
            title += f" Adjusted for {', '.join(result.adjusted_for)}."

        drivers = Drivers(title, self.features, self.cases, " ".join(result.cautions))
        paths = [] if path is None else [os.fspath(path)]
        return plot_drivers([drivers], paths, check_count("top", top))

    def __repr__(self) -> str:
        parts = [repr(self.result)]
        for name, frame in (("features", self.features), ("cases", self.cases)):
            leading = frame.head(_ROWS_PRINTED)
            heading = f"The leading {len(leading)} of {len(frame):,} {name}:"
            parts.append(f"{heading}\n{leading.to_string(index=False)}")
        return "\n\n".join(parts)


def explain(
    x: Any,
    y: Any,
    statistic: str | Statistic = "dcov",
    *,
    s: float | None = None,
    method: str = "auto",
    alternative: str | None = None,
    n_resamples: int = 9999,
    control: Hashable | None = None,
    combine: str | None = None,
    standardize: Scaling = False,
    nan_policy: str = "raise",
    rng: Seed = None,
    threads: int | None = None,
    progress: bool = False,
    strata: Any = None,
    covariates: Any = None,
    covariate_model: str = "smooth",
    subjects: Any = None,
    counts: Any = None,
    layer: str | None = None,
) -> Explanation:
    r"""Test a group of features, and split the statistic T over the features and over the cases.

    The contributions rank the features and the cases. They are no tests and no percentages, and
    can be negative.

    Parameters
    ----------
    x, y
        As for `rit`, with one rare class. A category counts as one feature.
    statistic : "dcov", "ipcov" or IPCov, default "dcov"
        No other statistic has this split.
    s : float, optional
        Explain BIT with so many controls per case, and not RIT.
    method, alternative, n_resamples, control, combine, standardize, nan_policy
        As for `rit`.
    rng, threads, progress, strata, covariates, covariate_model, subjects, counts, layer
        As for `rit`. The same `rng` draws the same controls as `bit` does.

    Returns
    -------
    Explanation
        The test's `result`, the frames `features` and `cases`, and `plot()`.

    Raises
    ------
    ValueError
        As `rit` does, and for another statistic, several rare classes, subjects with several rows,
        or counts that leave over a million rows to test.

    Notes
    -----
    T is a weighted sum of the dissimilarities d of all pairs of rows. Feature f's contribution to
    dcov is T with this in place of d:

    .. math:: d(a, b) \frac{(a_f - b_f)^2}{\sum_g (a_g - b_g)^2}

    For ipcov, the differences are those of the unit vectors between which the angle is taken. T is
    also a multiple of the sum of the U-centred d over all pairs of cases, and a case's
    contribution is that of its own pairs.

    Examples
    --------
    >>> import numpy as np, rareindep as ri
    >>> x, y = np.random.default_rng(0).normal(size=(1000, 5)), np.arange(1000) < 40
    >>> x[y, 3] += 0.7
    >>> explanation = ri.explain(x, y, rng=0)
    >>> explanation.features.feature.tolist()[0]
    3
    >>> bool(np.isclose(explanation.features.contribution.sum(), explanation.result.statistic))
    True
    """
    context, seed = make_context(rng, threads, progress)
    procedure = Procedure(
        resolve(statistic),
        context,
        seed,
        subsampling=None if s is None else Subsampling(s),
        method=method,
        alternative=alternative,
        n_resamples=n_resamples,
        combine=combine,
        standardize=standardize,
    )

    x, y, confounders = find_inputs(
        x, y, strata, covariates, subjects, counts, covariate_model, layer
    )
    features, design = check_inputs(x, y, control, nan_policy, confounders)
    explanation, _ = run_and_explain(procedure, features, design)
    return explanation


def run_and_explain(
    procedure: Procedure, features: Features, design: Design, level: float = USUAL_LEVEL
) -> tuple[Explanation, Findings]:
    """Make the test and split its T, for the library, the command and the workflow alike."""
    statistic = _splittable(procedure.statistic)
    design = _select_rows(procedure, design)
    findings = procedure.run_single(features, design, is_selected=True, level=level)

    # These are the points that the test has compared, in the order of the design's rows.
    sample = procedure.prepare(features, design)
    with single_threaded_blas:
        compared, metric, _ = compared_rows(statistic, sample.x, design.strata)
        points = metric.points(compared)

        workers = procedure.context.workers
        check_duration(split_seconds(points, metric.is_angle) / workers.threads, design.classes)
        cases = design.classes.case_rows
        contributions = split_statistic(points, metric.is_angle, design.strata, cases, workers)

    owners = _feature_of_coordinate(features, design)
    of_features = by_feature(contributions.of_coordinates, points, owners)
    explanation = Explanation(
        result=procedure.describe(findings, features),
        features=_feature_table(of_features, procedure, features, design),
        cases=_case_table(contributions.of_cases, design),
    )
    return explanation, findings


def _splittable(statistic: Statistic) -> DCov | IPCov:
    """Return the statistic if it is dcov or ipcov, and refuse any other.

    A subclass is refused too, as its metric may mix the features.
    """
    if type(statistic) is DCov or type(statistic) is IPCov:
        return statistic
    raise InputError(
        f"Only dcov and ipcov can be split over the features and the cases, not {statistic.name}."
    )


def _select_rows(procedure: Procedure, design: Design) -> Design:
    """Choose the rows as the test does, and refuse a design whose T has no such split."""
    if len(design.classes.rows) > 1:
        raise InputError(
            f"There are several rare classes ({listed(design.classes.labels)}), and each may have "
            "drivers of its own. Explain one at a time, on its rows and those of the controls."
        )
    if design.is_clustered:
        raise InputError(
            "A test with ",
            option("subjects"),
            " cannot be explained: it compares whole subjects, and is not split over pairs of "
            "rows. Explain one row for each subject, such as its mean.",
        )

    design = procedure.select_rows(design.with_terms())
    if design.classes.frequencies is not None:
        raise InputError(
            f"A test of counts that add up to over {MOST_WRITTEN_OUT:,} rows cannot be explained. "
            "Use BIT, with an s that keeps fewer."
        )
    return design


def _feature_of_coordinate(features: Features, design: Design) -> Indices:
    """Find the feature behind each column of the sample, in the order of `code_categories`."""
    is_category = _is_category(features)
    categories = np.flatnonzero(is_category)
    codes = features.take(categories).dense(design.rows)
    n_levels = [len(np.unique(column)) for column in codes.T]
    return np.append(np.flatnonzero(~is_category), np.repeat(categories, np.array(n_levels, int)))


def _is_category(features: Features) -> NDArray[np.bool_]:
    return np.array([column.kind is Kind.CATEGORY for column in features.columns])


def _feature_table(
    contributions: Floats, procedure: Procedure, features: Features, design: Design
) -> "pd.DataFrame":
    """List the features by their contributions, with the direction of those that have an order."""
    import pandas as pd

    table = pd.DataFrame({"feature": features.names, "contribution": contributions})
    table[["auc", "case_mean", "control_mean"]] = np.nan

    ordered = np.flatnonzero(~_is_category(features))
    if len(ordered):
        numbers = features.take(ordered)
        # T_tau is 2 AUC - 1. Its p-value is not used, so the cheapest method serves.
        kendall = Procedure(Kendall(), procedure.context, method="normal", interval=False)
        taus = kendall.run(numbers, design, is_selected=True).estimate
        table.loc[ordered, "auc"] = np.clip((taus + 1) / 2, 0, 1)

        values = numbers.dense(design.rows)
        is_control = design.classes.is_control[:, None]
        table.loc[ordered, "case_mean"] = values.mean(axis=0, where=~is_control)
        table.loc[ordered, "control_mean"] = values.mean(axis=0, where=is_control)
    return _largest_first(table)


def _case_table(contributions: Floats, design: Design) -> "pd.DataFrame":
    """List the cases by their contributions. Cases that share a row, by its count, are added up."""
    import pandas as pd

    cases = design.classes.case_rows
    rows = cases if design.rows is None else design.rows[cases]
    table = pd.DataFrame({"row": rows, "contribution": contributions})
    return _largest_first(table.groupby("row", as_index=False).sum())


def _largest_first(table: "pd.DataFrame") -> "pd.DataFrame":
    return table.sort_values("contribution", ascending=False, kind="stable", ignore_index=True)
