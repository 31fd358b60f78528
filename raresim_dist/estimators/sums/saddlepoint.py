"""The exponential tilt under which a sum has a wanted mean."""

import math
from collections.abc import Callable

from scipy.optimize import brentq

from raresim_dist import meter
from raresim_dist.distributions import Distribution
from raresim_dist.distributions.distribution import Affine
from raresim_dist.distributions.tilting import ContinuousTilt
from raresim_dist.errors import NotApplicableError
from raresim_dist.models.sums import Sum
from raresim_dist.models.sums.parts import MOST_TERMS

_MOST_TRIES = 120  # a guard: tripling a guess so often covers 57 orders of magnitude


def crossing(rising: Callable[[float], float], target: float, guess: float, precision: float) -> float | None:
    """The θ > 0 at which a function that starts below `target` reaches it.

    If it becomes infinite first, the last θ before that; None if it levels off.
    """
    low, high, theta = 0.0, math.inf, guess
    for _ in range(_MOST_TRIES):
        meter.check()
        value = rising(theta)
        if target <= value < math.inf:
            return float(brentq(lambda t: rising(t) - target, low, theta, xtol=1e-300, rtol=precision, disp=False))
        low, high = (theta, high) if value < target else (low, theta)
        if high - low <= precision * low:
            return low
        theta = 3 * theta if math.isinf(high) else (low + high) / 2 if low else high / 4
    return None


def spread(law: Distribution) -> float:
    """The scale of a term: 1/spread is a tilt of moderate strength."""
    return math.sqrt(law.variance) if 0 < law.variance < math.inf else law.scale


def seconds_per_tilted_draw(law: Distribution, theta: float) -> float:
    sampler = law.tilted(theta)
    if isinstance(sampler, Affine) and isinstance(sampler.standard, ContinuousTilt):
        return 2e-7 + 1.25 * law.seconds_per_quantile
    return law.seconds_per_draw


def why_no_tilt(model: Sum, name: str) -> str | None:
    if model.settled():
        return None
    for place, part in enumerate(model.parts):
        if part.law.heavy_tailed or math.isinf(part.law.cumulant(1e-6 / spread(part.law))):
            key = f"terms.{place}" if len(model.parts) > 1 else "terms"
            cause = f"{part.law} has no exponential moments that can be computed"
            cure = "asmussen_kroese" if part.law.has_quick_quantile else "crude"
            return f"model.{key}: {cause}, so {name} cannot tilt it; try {cure}"
    return why_no_count_tilt(model, name)


def why_no_count_tilt(model: Sum, name: str) -> str | None:
    count = model.parts[0].count
    if math.isinf(count.cumulant(1e-3 / max(spread(count), 1))):
        return f"model.count: {count} has no exponential moments, so {name} cannot raise it; try crude"
    return None


def tilted_mean(model: Sum, theta: float) -> float:
    """By Wald's identity: tilting the terms by θ tilts their count by ζ(θ), the cumulant of a term."""
    mean = 0.0
    for part in model.parts:
        zeta = part.law.cumulant(theta)
        if math.isinf(zeta) or math.isinf(part.count.cumulant(zeta)):
            return math.inf
        mean += part.count.tilted_mean(zeta) * part.law.tilted_mean(theta)
    return mean


def saddlepoint(model: Sum) -> float:
    """The tilt that puts the mean of the sum at the level; 0 if it is there already."""
    target, mean = model.threshold, tilted_mean(model, 0.0)
    if mean >= target:
        return 0.0
    near = 1e-4 * min(target - mean, model.support[1] - target)  # a numerical tilt is costly, and this is as good

    def rounded_mean(theta: float) -> float:
        mean = tilted_mean(model, theta)
        return target if abs(mean - target) < near else mean

    theta = crossing(rounded_mean, target, 0.5 / max(spread(part.law) for part in model.parts), 1e-9)
    if theta is None or rounded_mean(theta) < (mean + target) / 2:
        cause = f"no tilt that can be computed moves the mean of the sum to {model.level:g}"
        raise NotApplicableError(f"model.level: {cause}; try asmussen_kroese")
    return theta


def check_length(terms: float) -> None:
    if terms > MOST_TERMS:
        cause = f"a sum would need about {terms:.0e} terms to reach it, and the limit is {MOST_TERMS:.0e}"
        raise NotApplicableError(f"model.level: {cause}; lower the level")
