"""A last step of `cross_entropy` on paths: a mixture of many shifts of a path's coarse shape.

A path can often earn a rare gain at any time, as by touching a barrier early or late. The optimal density is then a
curved ridge. One normal law misses its ends, and gives the paths there enormous weights. So a row of normal laws is
fitted along it by weighted EM, each round on a sample from the last. Cappé, Douc, Guillin, Marin and Robert, "Adaptive
importance sampling in general mixture classes". Copies at other times, from `retiming`, reach what no sample has shown.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from raresim_dist import meter
from raresim_dist.caveats import as_caveats
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.expectations.path_function import PathFunction
from raresim_dist.estimators.expectations.retiming import retimed, translations, warps
from raresim_dist.estimators.limit_states.importance.defensive import DefensiveMixture, best_mixture
from raresim_dist.estimators.limit_states.importance.mixing import choices
from raresim_dist.estimators.limit_states.importance.normals import Normals
from raresim_dist.estimators.limit_states.importance.optimal import OptimalDensity
from raresim_dist.estimators.limit_states.importance.shrinkage import centre
from raresim_dist.estimators.limit_states.importance.trials import trial
from raresim_dist.estimators.limit_states.importance.weighted import WeightedSample
from raresim_dist.streams import Array, Rng

# Judgements, which trade the cost of fitting and weighing against variance.
_GOOD = 3.0  # a relative variance that is not worth more search
_ROUNDS = 3
_SECONDS = 0.1  # nominal, of a round
_FEWEST_POINTS, _MOST_POINTS = 1000, 12_000  # in a round
_MOST_SHIFTS = 24
_POINTS_PER_SHIFT = 30  # effective ones
_EM_STEPS = 8
_MOST_AXES = 3  # along which the laws may be narrower than φ
_NARROWEST = 0.5  # of such a spread
_EVENNESS = 0.5  # the part of the wide mixture that goes to all shifts alike
_WIDE_SHARE = 0.1  # of the result, whatever a sample says: it cannot show what the narrow laws miss
_CURED = 0.1  # the part of the variance of a poor fit below which its warning is withdrawn
# A short run that has met none of its rarer weights stops early, and low. The fit's variance is a floor against that.
_KNOWN_SHARE, _MOST_KNOWN = 0.8, 300.0

_WIDE = "wide_shifts"


def refined(plan: Plan, function: PathFunction, rng: Rng) -> Plan:
    """A plan of `cross_entropy`, with the shifts beside its own densities unless those are good enough."""
    optimal, basis, timeline = OptimalDensity.of(function), function.coarse_basis(), function.timeline()
    first = proposal = DefensiveMixture.from_stored(plan["blend"])
    n = int(np.clip(_SECONDS / function.seconds_per_score, _FEWEST_POINTS, _MOST_POINTS))
    sample = trial(optimal, first, rng, n)
    for _ in range(_ROUNDS):
        if not len(sample):
            break
        parts = _candidates(sample, basis, timeline, rng)
        evenly = np.append(first.shares, np.ones(len(parts))) / (1 + len(parts))
        proposal = DefensiveMixture({**first.parts, **parts}, evenly)
        sample = trial(optimal, proposal, rng, n)
        if len(sample) and first.relative_variance(sample) <= _GOOD:
            return plan
    if not len(sample):
        return plan
    best = best_mixture(proposal.parts, sample)[0]
    shares = dict(zip(best.parts, ((1 - _WIDE_SHARE) * best.shares).tolist(), strict=True))
    shares[_WIDE] = shares.get(_WIDE, 0.0) + _WIDE_SHARE
    mixture = DefensiveMixture({name: proposal.parts[name] for name in shares}, np.array([*shares.values()]))
    variance = mixture.relative_variance(sample)
    is_cured = variance < _CURED * plan.extra["pilot_relative_variance"]
    return replace(
        plan,
        data={"blend": mixture.stored()},
        reading=replace(plan.reading, least_variance=_KNOWN_SHARE * min(variance, _MOST_KNOWN)),
        extra={**plan.extra, "shares": shares, "pilot_relative_variance": variance},
        warnings=[one for one in as_caveats(plan.warnings) if not (is_cured and one.code == "poor_fit")],
        seconds_per_work=function.seconds_per_score + mixture.seconds_per_point(function.dimension),
    )


def _candidates(sample: WeightedSample, basis: Array, timeline: Array | None, rng: Rng) -> dict[str, Normals]:
    narrow, clusters = _shifts(sample, basis, rng)
    parts = {"shifts": narrow, _WIDE: narrow.widened(0, _EVENNESS)}
    if timeline is not None:
        for kind in (translations, warps):
            if copies := retimed(kind, sample.points, sample.weights()[0], clusters, timeline):
                parts[kind.__name__] = copies
    return parts


def _shifts(sample: WeightedSample, basis: Array, rng: Rng) -> tuple[Normals, Array]:
    """Normal laws of one spread whose means differ in the span of `basis`, and each point's chance to be of each."""
    weights, size = sample.weights()
    coarse, count = sample.points @ basis.T, int(np.clip(size / _POINTS_PER_SHIFT, 1, _MOST_SHIFTS))
    means, shares = coarse[choices(weights, rng, count)], np.full(count, 1 / count)
    for _ in range(_EM_STEPS):
        meter.check()
        logs = coarse @ means.T - np.square(means).sum(axis=1) / 2 + np.log(shares)
        clusters = softmax(logs, axis=1)
        shares = np.maximum(weights @ clusters, 1e-100)
        means = (clusters.T * weights) @ coarse / shares[:, None]
    variances, vectors = np.linalg.eigh((coarse.T * weights) @ coarse - (means.T * shares) @ means)
    spreads = np.sqrt(np.maximum(variances[:_MOST_AXES], _NARROWEST**2))
    is_narrow = spreads < 1 - (math.sqrt(len(basis)) + 1) / math.sqrt(size)  # beyond what noise gives
    axes, spreads = vectors.T[:_MOST_AXES][is_narrow] @ basis, spreads[is_narrow]
    overall = weights @ sample.points  # outside the basis, all the laws share this mean, without its noise
    fine = centre(overall - (basis @ overall) @ basis, size, None)
    means, ranks = means @ basis + fine, np.full(count, len(axes))
    scales, axes, spreads = np.ones(means.shape), np.tile(axes, (count, 1)), np.tile(spreads, count)
    return Normals(shares / shares.sum(), means, scales, ranks, axes, spreads), clusters
