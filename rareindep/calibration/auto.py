"""The default: the cheapest method that is accurate for the data at hand.

Choices rest on estimated costs, never on the clock or the thread count, so a seed fixes the result.
"""

import math
from dataclasses import replace

from scipy import special

from rareindep.calibration import landmark_draws, normal, permutation, saddlepoint, spectral
from rareindep.calibration.base import PValue, Request
from rareindep.statistics.base import Evaluation
from rareindep.statistics.energy import PairSum
from rareindep.statistics.kernel import KernelSum
from rareindep.statistics.scores import ScoreContrast, ScoreSum

_BUDGET_SECONDS = 1.5  # of one core
_MOST_MULTIPLE = 20  # of n_resamples, where relabellings are cheap and the p-value is small
_ENOUGH_HITS = 400  # a relative standard error of 5%
_FEW_HITS = 20
_LEAST_DRAWS = 999
_MOST_LUMPINESS = 0.2


def for_scores(evaluation: ScoreSum, request: Request) -> PValue:
    if permutation.can_enumerate(evaluation, request):
        return permutation.pvalue(evaluation, request)
    if normal.suffices(evaluation.scores, evaluation.sizes[0], evaluation.z):
        return normal.pvalue(evaluation, request)
    tail = saddlepoint.both_tails(evaluation, request, thorough=False)
    if tail.is_smooth:
        return tail.pvalue()
    most = _affordable(evaluation, request)
    if most < min(request.n_resamples, _LEAST_DRAWS) or tail.log_bound < -math.log(10 * most):
        return saddlepoint.pvalue(evaluation, request)
    tally = permutation.tally(evaluation, request, most, _ENOUGH_HITS)
    if tally.hits >= _FEW_HITS:
        return tally.pvalue()
    # Too few hits to estimate the tail, but enough to overrule a saddlepoint that is far off.
    approximate = saddlepoint.pvalue(evaluation, request)
    expected = approximate.value / tally.sides * tally.draws
    plausible = special.pdtr(tally.hits, expected) > 1e-3 and (
        tally.hits == 0 or special.pdtrc(tally.hits - 1, expected) > 1e-3
    )
    return approximate if plausible or approximate.note else tally.pvalue()


def for_classes(evaluation: ScoreContrast, request: Request) -> PValue:
    if permutation.can_enumerate(evaluation, request):
        return permutation.pvalue(evaluation, request)
    limit = normal.pvalue(evaluation, request)
    z = -special.ndtri_exp(min(limit.log, math.log(0.99)) - math.log(2))
    if all(normal.suffices(evaluation.scores, size, z) for size in evaluation.sizes):
        return limit
    most = max(_affordable(evaluation, request), min(request.n_resamples, _LEAST_DRAWS))
    return permutation.tally(evaluation, request, most, _ENOUGH_HITS).pvalue()


def for_pairs(evaluation: PairSum, request: Request) -> PValue:
    if permutation.can_enumerate(evaluation, request):
        return permutation.pvalue(evaluation, request)
    spectrum = spectral.spectrum(evaluation)
    if spectrum.lumpiness < _MOST_LUMPINESS:
        return PValue.of_log(spectrum.log_tail(evaluation.z), "spectral")
    most = _affordable(evaluation, request)
    on_landmarks = most < request.n_resamples
    # Cantelli's inequality needs only the exact variance, and reaches below the draws' floor.
    log_bound = -2 * math.log(math.hypot(1, max(evaluation.z, 0)))
    if log_bound < -math.log(max(most, request.n_resamples) + 1):
        return PValue.of_log(log_bound, "permutation", "an upper bound, by Cantelli's inequality")
    if on_landmarks:
        rows = len(evaluation.pool.landmarks.weights)
        tally = landmark_draws.tally(evaluation, request, _ENOUGH_HITS)
        return tally.pvalue(f"approximate: relabelled on {rows} weighted rows")
    return permutation.tally(evaluation, request, most, _ENOUGH_HITS).pvalue()


def for_kernel(evaluation: KernelSum, request: Request) -> PValue:
    most = min(_affordable(evaluation, request), request.n_resamples)
    if permutation.can_enumerate(evaluation, replace(request, n_resamples=max(most, _LEAST_DRAWS))):
        return permutation.pvalue(evaluation, request)
    if evaluation.order == 1:
        scores = evaluation.projection
        return for_scores(scores, request) if scores.sd > 0 else PValue.of(1.0, "permutation")
    most = max(most, min(request.n_resamples, _LEAST_DRAWS))
    return permutation.tally(evaluation, request, most, _FEW_HITS * 2).pvalue()


def _affordable(evaluation: Evaluation, request: Request) -> int:
    most = _MOST_MULTIPLE * (request.n_resamples + 1) - 1
    return max(min(most, int(_BUDGET_SECONDS / evaluation.relabel_seconds)), 1)
