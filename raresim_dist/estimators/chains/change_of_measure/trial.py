"""A trial of a sampler: how heavy its weights are, and how far its standard error can be believed.

A change of measure can leave most of its variance, or an infinite one, to paths that no run will meet. The sample
cannot show that, so it is ruled out in one of two ways: the weights have a ceiling not far above their mean, or
their second moment is computed from the matrix.
"""

import math
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph, linalg

from raresim_dist import meter
from raresim_dist.estimators.base import Reading
from raresim_dist.estimators.chains.change_of_measure.graph import PathGraph
from raresim_dist.estimators.chains.change_of_measure.guides import SetupWork, sweeps
from raresim_dist.estimators.chains.change_of_measure.samplers import ROUNDING, PathSampler, PathWeights
from raresim_dist.models.chains.chain import with_entries
from raresim_dist.models.chains.elimination import MOST_ENTRIES
from raresim_dist.streams import Array, Rng

# Judgements, which trade the cost of a trial against the risk of a narrow interval.
HOPELESS = 1e7  # a relative variance; 1% would take 1e11 paths
_FIRST_PATHS = 8
_PILOT_PATHS = 2**17  # at most
_PILOT_STEPS = 10**7  # at most
_EFFECTIVE_PATHS = 1000  # that a trial should be worth: its mean is then right to 3%
_EFFECTIVE_PATHS_UNDER_CEILING = 100  # the mean then only has to place the ceiling
_PILOT_SHARE = 50  # a trial path must end within this fraction of the cap, or real ones would meet it
_SHORTEST_LIMIT = 10**4  # steps that it may take in any case
_LOG_ROUNDING = 1e-13  # of a log weight, at each step: that of a double near 700
_NEAR = 30.0  # a ceiling within this factor of the mean needs no second moment
_MARGIN = 5.0  # the error is then the leverage's until about ten paths have strayed far, and the sample can show it


class WeightSampler(Protocol):
    log_ceiling: float | None
    residual: float

    def draw(self, rng: Rng, n: int, limit: int) -> PathWeights: ...


@dataclass(frozen=True)
class Trial:
    variance: float  # relative, of one path: measured or bounded
    reading: Reading = field(default_factory=Reading)
    steps: float = 0.0  # of a path
    verdict: str = ""  # what is wrong with it, should it not be good enough
    checked: bool = True


def try_out(sampler: WeightSampler, rng: Rng, max_steps: int, setup: SetupWork) -> Trial:
    limit = max(max_steps // _PILOT_SHARE, min(max_steps, _SHORTEST_LIMIT))
    draws = _pilot(
        sampler, rng, limit, _EFFECTIVE_PATHS if sampler.log_ceiling is None else _EFFECTIVE_PATHS_UNDER_CEILING
    )
    setup.done += draws.work
    n, steps = len(draws.logs), draws.work / len(draws.logs)
    if draws.truncated:
        return Trial(math.inf, verdict=f"its paths take more than {limit:,} steps (raise estimator.max_steps to wait)")
    if np.isneginf(draws.logs).all():
        return Trial(math.inf, verdict=f"none of {n:,} trial paths arrived")
    if sampler.residual <= ROUNDING:
        return Trial(0.0, Reading(zero_variance=True, bias=(sampler.residual + _LOG_ROUNDING) * steps), steps)

    log_mean = float(special.logsumexp(draws.logs)) - math.log(n)
    height = math.inf if sampler.log_ceiling is None else math.exp(min(sampler.log_ceiling - log_mean, 600))
    seen = float(np.exp(draws.logs - log_mean).var())
    moment, complete = 0.0, False
    if height > _NEAR and isinstance(sampler, PathSampler):
        moment, complete = _second_moment(sampler, log_mean, setup)
    if height < math.inf and not complete:
        verdict = f"its weights may be {height:.1e} times their mean"
        return Trial(max(height - 1, 0.0), Reading(leverage=_MARGIN * height), steps, verdict)
    least = max(moment / (1 + 2 * math.sqrt(seen / n)) ** 2 - 1, 0.0)  # the pilot's mean may be two errors too low
    variance = max(least, seen)
    verdict = f"its relative variance is {f'{variance:.1e}' if variance < math.inf else 'infinite'}"
    return Trial(variance, Reading(least_variance=least, leverage=_MARGIN), steps, verdict, complete)


def _pilot(sampler: WeightSampler, rng: Rng, limit: int, wanted: int) -> PathWeights:
    """Paths until they are worth `wanted` of equal weight, or one is too long."""
    draws = sampler.draw(rng, _FIRST_PATHS, limit)
    while (n := len(draws.logs)) < _PILOT_PATHS and draws.work < _PILOT_STEPS and not draws.truncated:
        if np.isfinite(top := draws.logs.max()):
            weights = np.exp(draws.logs - top)
            if weights.sum() ** 2 >= wanted * (weights @ weights):
                break
        more = sampler.draw(rng, min(n, math.ceil(n * (_PILOT_STEPS / draws.work - 1))), limit)
        draws = PathWeights(np.concatenate([draws.logs, more.logs]), draws.work + more.work, more.truncated)
    return draws


def _second_moment(sampler: PathSampler, log_mean: float, setup: SetupWork) -> tuple[float, bool]:
    """The second moment over the squared mean, and whether that is all of it or only a lower bound."""
    log_unit = float(np.clip(-log_mean, -600, 680))  # the moments of all nodes then fit in doubles
    if 2 * log_mean + log_unit < -680:
        return 0.0, False
    graph, squared = sampler.graph, sampler.squared()
    moments = np.zeros(graph.size)
    moments[graph.sink], square = math.exp(log_unit), math.exp(2 * log_mean + log_unit)
    if (moment := _by_band(graph, squared, moments, setup)) is not None:
        return moment / square, True
    before, share, complete = moments.copy(), SetupWork(setup.most / 10), False
    for _ in sweeps(squared, graph.orders, [moments], share):
        if complete := bool(moments[graph.source] > HOPELESS * square or (moments <= (1 + 1e-6) * before).all()):
            break
        before = moments.copy()
    setup.done += share.done
    return float(moments[graph.source]) / square, complete


def _by_band(graph: PathGraph, squared: sparse.csr_array, ends: Array, setup: SetupWork) -> float | None:
    """The total from the source by elimination, if the nodes can be put in a narrow band."""
    pattern = with_entries(graph.weights, np.ones(squared.nnz))[graph.inner][:, graph.inner]
    pattern = sparse.csr_array(pattern + pattern.T + sparse.eye_array(pattern.shape[0]))
    band = csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True)
    pattern = pattern[band][:, band]
    widths = np.arange(len(band)) + 1.0 - np.minimum.reduceat(pattern.indices, pattern.indptr[:-1])
    if widths @ widths > setup.most or widths.sum() > MOST_ENTRIES / 2:
        return None
    nodes = graph.inner[band]
    system = sparse.csc_array(sparse.eye_array(len(nodes)) - squared[nodes][:, nodes])
    with meter.costing(float(widths @ widths)) as bill:
        try:
            factors = linalg.splu(system, permc_spec="NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:  # singular
            return math.inf
        bill(work := float(np.diff(factors.L.indptr) @ np.bincount(factors.U.indices)))
    setup.done += work
    total = float(factors.solve((squared @ ends)[nodes])[nodes == graph.source][0])
    # The sum over all paths converges just when every pivot is positive.
    return total if (factors.U.diagonal() > 0).all() and total >= 0 else math.inf
