"""Importance sampling around the design points."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from raresim_dist.caveats import Caveat
from raresim_dist.estimators.base import Hits, Plan, Reading, Sample
from raresim_dist.estimators.costly.base import FromRegions, described, plan_of
from raresim_dist.estimators.costly.calls import Calls
from raresim_dist.estimators.costly.curvature import Curvatures, curvatures_at, noise_at, sharpened
from raresim_dist.estimators.costly.mixture import NormalMixture, NormalPart, centre_of, evened
from raresim_dist.estimators.costly.regions import Region
from raresim_dist.estimators.costly.verdicts import hits_by_calls, sample_at
from raresim_dist.models.scored import Scored
from raresim_dist.streams import Rng

# Judgements, which trade the variance on a smooth boundary against that on any other.
_MOST_SHARPENED = 8  # regions
_SAME = 0.999  # the cosine between two descents that have met
_CLOSE_SHARE, _CLOSE_SPREAD = 0.6, 0.5  # of a region's points, which keep close to its boundary
_NARROWEST, _WIDEST = 0.5, 2.0  # spreads along the boundary
_LEAST_VARIANCE, _LEVERAGE = 1.5, 10.0  # a plane at four standard deviations has the relative variance 2.6


@dataclass(frozen=True)
class DesignPoint(FromRegions):
    """Find the likeliest failure points, and sample around them.

    Behind the inputs are independent standard normals. A design point is the nearest failure point to their origin, at
    the distance β, the reliability index. FORM takes the boundary for the plane there, which gives Φ(−β), and SORM for
    a paraboloid. Both are reported, as approximations. The estimate is importance sampling from a mixture of normal
    laws around all the design points, which is unbiased. Gradients are taken by differences, unless the function gives
    them.
    Hasofer and Lind, "Exact and invariant second-moment code format"; Au, Papadimitriou and Beck, "Reliability of
    uncertain dynamical systems with multiple design points".

    When it fails
    -------------
    Further design points are found by a few probes far out, which can miss a small or a bounded region. It needs a
    score with a slope, and a boundary that does not wrap around the origin. `surrogate` needs fewer calls.

    Parameters
    ----------
    search : int
        The probes for further regions; 0 for none.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import LimitState
    >>> beam = LimitState({"load": {"dist": "norm"}, "strength": {"dist": "norm", "loc": 7}}, "load - strength", 0)
    >>> (point,) = estimate(beam, DesignPoint(), samples=100).extra["design_points"]
    >>> round(point["reliability_index"], 2), round(point["inputs"]["load"], 2)
    (4.95, 3.5)
    """

    def prepare(self, model: Scored, rng: Rng) -> Plan:
        calls = Calls(model)
        search = self.searched(calls, rng)
        regions, bends = list[Region](), list[Curvatures | None]()
        for place, region in enumerate(search.regions):
            is_sharpened = place < _MOST_SHARPENED and not region.is_rough
            noise = noise_at(calls, region) if is_sharpened else 0.0
            region = sharpened(calls, region, noise) if is_sharpened else region
            if not any(one.column == region.column and one.direction @ region.direction > _SAME for one in regions):
                regions.append(region)
                bends.append(curvatures_at(calls, region, noise, rng) if is_sharpened else None)
        search = replace(search, regions=regions)
        seconds = [bend.log_chance(region.beta) if bend else None for region, bend in zip(regions, bends, strict=True)]
        logs = np.array(
            [region.log_chance if log is None else log for region, log in zip(regions, seconds, strict=True)]
        )
        parts = [part for each in zip(regions, bends, evened(logs), strict=True) for part in _around(*each)]
        points = [
            point | {"sorm_approximation": None if log is None else math.exp(log)}
            for point, log in zip(described(calls, regions), seconds, strict=False)
        ]
        totals = {"form": search.log_chance, "sorm": None if None in seconds else float(special.logsumexp(logs))}
        extra = {f"{name}_approximation": log and min(math.exp(log), 1.0) for name, log in totals.items()}
        warnings = search.doubts(float(special.logsumexp(logs)))
        if any(bend and log is None for bend, log in zip(bends, seconds, strict=True)):
            finding = "the boundary bends towards the origin as fast as a sphere around it"
            warnings.append(Caveat("poor_fit", finding, "the interval may be too narrow", "try surrogate"))
        data = {"mixture": NormalMixture.guarded(parts, search).to_data()}
        reading = Reading(least_variance=_LEAST_VARIANCE * special.ndtr(regions[0].beta), leverage=_LEVERAGE)
        return plan_of(calls, search, data, reading, {"design_points": points, **extra}, warnings)

    def sample(self, model: Scored, plan: Plan, rng: Rng, n: int) -> Sample:
        return sample_at(Calls(model), *NormalMixture.from_data(plan["mixture"]).draw(rng, n))

    def hits(self, model: Scored, plan: Plan, rng: Rng, n: int) -> Hits:
        return hits_by_calls(Calls(model), *NormalMixture.from_data(plan["mixture"]).draw(rng, n))


def _around(region: Region, bend: Curvatures | None, share: float) -> list[NormalPart]:
    """One law that follows the paraboloid closely, and one that is nowhere narrower than the inputs."""
    if bend is None or region.beta < 1:
        return [NormalPart.round(share, centre_of(region))]
    spreads = np.clip(np.sqrt(bend.variances(region.beta)), _NARROWEST, _WIDEST)
    offsets = bend.all_values * spreads**2 / 2  # of the boundary from its plane, on average
    depth, scatter = region.beta + bend.counts @ offsets, math.sqrt(2 * bend.counts @ offsets**2)
    axes, mean = np.vstack([region.direction, bend.axes]), (depth + 1 / max(depth, 2)) * region.direction
    thickness = min(_CLOSE_SPREAD, 2 / region.beta)  # the event's depth beyond a plane is about 1/β
    close = NormalPart(
        _CLOSE_SHARE * share, mean, axes, np.append(math.hypot(thickness, scatter), spreads[:-1]), spreads[-1]
    )
    loose = np.maximum(np.append(math.hypot(1, scatter), spreads), 1)
    return [close, NormalPart((1 - _CLOSE_SHARE) * share, mean, axes, loose[:-1], loose[-1])]
