"""From a mean with a standard deviation or a coefficient of variation, to SciPy's parameters."""

import math
from collections.abc import Callable
from typing import Any

from scipy import optimize, special

from raresim_dist.distributions.distribution import Distribution
from raresim_dist.errors import InputError, real

_DEVIATIONS = ("std", "sd", "stdev", "std_dev")
_COEFFICIENTS = ("cov", "cv")
_VARIANCES = ("var", "variance")
SPREADS = (*_DEVIATIONS, *_COEFFICIENTS, *_VARIANCES)
MOMENTS = ("mean", *SPREADS)


def _weibull_shape(cov: float) -> float:
    """Solves 1 + cov² = Γ(1 + 2/c) / Γ(1 + 1/c)² for ln(1/c)."""

    def excess(log_inverse: float) -> float:
        inverse = math.exp(log_inverse)
        return special.gammaln(1 + 2 * inverse) - 2 * special.gammaln(1 + inverse) - math.log1p(cov**2)

    return math.exp(-optimize.brentq(excess, -15, 5, xtol=1e-15))


# The families on (0, ∞) whose one shape follows from the coefficient of variation.
_SHAPE_OF_COV: dict[str, tuple[str, Callable[[float], float]]] = {
    "gamma": ("a", lambda cov: 1 / cov**2),
    "invgamma": ("a", lambda cov: 2 + 1 / cov**2),
    "invgauss": ("mu", lambda cov: cov**2),
    "lognorm": ("s", lambda cov: math.sqrt(math.log1p(cov**2))),
    "weibull_min": ("c", _weibull_shape),
}
_LEAST_COV = 1e-5  # beyond these two, 1 + cov² keeps under six digits of its smaller term
_MOST_COV = 1e5


def from_moments(
    name: str, given: dict[str, Any], standard: Callable[[dict[str, Any]], Distribution]
) -> dict[str, Any]:
    """The parameters of the family `name`. `standard` makes its law from shapes alone."""
    shapes = {key: value for key, value in given.items() if key not in (*MOMENTS, "loc")}
    if "scale" in shapes:
        raise InputError("scale", "follows from the mean and the spread; give either scale or those")
    if "mean" not in given:
        raise InputError("mean", f"is missing; write the law as in {{dist: {name}, mean: 10, std: 2}}")
    mean, loc = real("mean", given["mean"]), real("loc", given.get("loc", 0))
    key, deviation = _deviation(given, mean)
    if deviation and name in _SHAPE_OF_COV and not shapes:
        shape, shape_of = _SHAPE_OF_COV[name]
        cov = deviation / (real("mean", mean, above=loc) - loc)
        if not _LEAST_COV <= cov <= _MOST_COV:
            limits = f"from {_LEAST_COV:g} to {_MOST_COV:g}"
            raise InputError(key, f"makes the coefficient of variation {cov:g}, and for {name} it must be {limits}")
        shapes, deviation = {shape: shape_of(cov)}, None
    law = standard(shapes)
    if not math.isfinite(law.mean):
        raise InputError("mean", f"{law} has no finite mean; give loc and scale")
    if deviation is None:
        if law.support[0] != 0 or law.support[1] < math.inf:
            raise InputError("std", f"is missing; beside its mean, {name} needs std or cov")
        return {**shapes, "loc": loc, "scale": (real("mean", mean, above=loc) - loc) / law.mean}
    if "loc" in given:
        raise InputError("loc", f"follows from mean and {key}; give either loc or those")
    if not math.isfinite(law.variance):
        raise InputError(key, f"{law} has no finite variance; give loc and scale")
    scale = deviation / math.sqrt(law.variance)
    return {**shapes, "loc": mean - scale * law.mean, "scale": scale}


def _deviation(given: dict[str, Any], mean: float) -> tuple[str, float | None]:
    """The key that gives the spread, and the standard deviation."""
    keys = [key for key in given if key in SPREADS]
    if not keys:
        return "std", None
    if len(keys) > 1:
        raise InputError(keys[1], f"and {keys[0]} both give the spread; keep one")
    key, value = keys[0], real(keys[0], given[keys[0]], above=0)
    if key in _COEFFICIENTS:
        if mean == 0:
            raise InputError(key, "is a multiple of the mean, which is 0; give std")
        return key, value * abs(mean)
    return key, math.sqrt(value) if key in _VARIANCES else value
