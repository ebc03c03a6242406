"""A speed trick for `power.over_s`: pearson and kendall test many samples at once.

The samples are drawn as `power.one_by_one` draws them, and the results are the same up to rounding.

- RIT's samples of one replication differ only in their first rows, so the rest are sorted once.
- BIT's samples of many replications are the columns of one block, as the features of a screen are.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rareindep.base.arrays import Floats
from rareindep.design.strata import Margins, Strata
from rareindep.design.subsampling import Subsampling
from rareindep.paper.checks.options import Check, Power
from rareindep.paper.examples import example_1
from rareindep.paper.harness import Outcome
from rareindep.pvalues import normal
from rareindep.statistics.scores import PooledScores, ScoreStatistic, pool_scores

# One replication's outcomes, by n1 and s. RIT's s is None.
Outcomes = dict[tuple[int, float | None], Outcome]

# How many replications make a block: a choice, by which their BIT samples take a few megabytes.
_BLOCK_SIZE = 25


def in_blocks(
    check: Check[Power], statistic: ScoreStatistic, seed: int, numbers: range
) -> Iterator[Outcomes]:
    """Yield the outcomes of each of these replications, whose design must have one feature."""
    options = check.options
    bit_cells = list(itertools.product(options.n1, options.s))

    for start in range(0, len(numbers), _BLOCK_SIZE):
        by_replication = []
        bit_samples = []
        for number in numbers[start : start + _BLOCK_SIZE]:
            rng = check.stream(seed, number)
            noise = check.design.noise(options.n, rng)
            by_replication.append(_rit_for_each_n1(check, statistic, noise, rng))
            bit_samples.append(
                {(n1, s): _draw_bit_sample(check, noise, n1, s, rng) for n1, s in bit_cells}
            )

        for n1, s in bit_cells:
            samples = [by_cell[n1, s] for by_cell in bit_samples]
            of_cell = _test_as_columns(statistic, samples, n1)
            for outcomes, outcome in zip(by_replication, of_cell, strict=True):
                outcomes[n1, s] = outcome
        yield from by_replication


def _rit_for_each_n1(
    check: Check[Power],
    statistic: ScoreStatistic,
    noise: Floats,
    rng: np.random.Generator,
) -> Outcomes:
    """Run RIT on example 1 with this noise, by adding each n1's first rows to the common rest."""
    n = len(noise)
    most_cases = max(check.options.n1)
    rest, _ = example_1(rng, n - most_cases, 0, check.design, noise[most_cases:])
    pooled_rest = pool_scores(statistic, rest, Strata.single(len(rest), 0))

    outcomes: Outcomes = {}
    for n1 in check.options.n1:
        first_rows, _ = example_1(rng, most_cases, n1, check.design, noise[:most_cases])
        scores = pooled_rest.scores.with_cases(np.sort(first_rows.T))

        # Given the scores, a test reads only the cases' rows of x.
        pooled = replace(pooled_rest, x=first_rows, strata=Strata.single(n, 0), scores=scores)

        (outcomes[n1, None],) = _test_each_column(pooled, n1)
    return outcomes


def _draw_bit_sample(
    check: Check[Power], noise: Floats, n1: int, s: float, rng: np.random.Generator
) -> Floats:
    """Give the values that BIT keeps of example 1 with this noise, the n1 cases first."""
    ranks = Subsampling(s).draw_controls(len(noise) - n1, n1, ScoreStatistic.m0, rng)
    kept = noise if ranks is None else np.vstack([noise[:n1], noise[n1 + ranks]])
    x, _ = example_1(rng, len(kept), n1, check.design, kept)
    return x[:, 0]


def _test_as_columns(statistic: ScoreStatistic, samples: list[Floats], n1: int) -> list[Outcome]:
    """Test samples that each start with n1 cases. The shorter ones end in missing values."""
    sizes = np.array([len(sample) for sample in samples])
    x = np.full((sizes.max(), len(samples)), np.nan, order="F")
    for column, sample in enumerate(samples):
        x[: len(sample), column] = sample

    present = Margins.from_counts(sizes[:, None], np.full((len(samples), 1), n1))
    pooled = pool_scores(statistic, x, Strata.single(len(x), 0), present=present)
    return _test_each_column(pooled, n1)


def _test_each_column(pooled: PooledScores, n1: int) -> list[Outcome]:
    """Compute T and its p-value in each column, with the first n1 rows as the cases."""
    tests = pooled.tests([np.arange(n1)])

    estimates = np.asarray(tests.estimate).tolist()
    pvalues = np.exp(normal.log_pvalues(np.asarray(tests.z), "two-sided")).tolist()
    return [Outcome(value, pvalue) for value, pvalue in zip(estimates, pvalues, strict=True)]
