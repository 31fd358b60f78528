"""From the ways in which users name a distribution to the class that serves it."""

import math
from collections.abc import Mapping
from typing import Any

import scipy.stats

from raresim_dist.errors import InputError, real, suggest, under
from raresim_dist.streams.distribution import Distribution
from raresim_dist.streams.heavy_tails import LogNormal, Lomax, Pareto, Weibull
from raresim_dist.streams.light_tails import Constant, Exponential, Gamma, Laplace, Normal, Uniform

_COMPILED: dict[str, type[Distribution]] = {
    "expon": Exponential,
    "gamma": Gamma,
    "laplace": Laplace,
    "lognorm": LogNormal,
    "lomax": Lomax,
    "norm": Normal,
    "pareto": Pareto,
    "uniform": Uniform,
    "weibull_min": Weibull,
}
_EVERYDAY_NAMES = {"exponential": "expon", "gaussian": "norm", "normal": "norm", "weibull": "weibull_min"}
_FAMILY = (scipy.stats.rv_continuous, scipy.stats.rv_discrete)


def as_distribution(key: str, spec: Any) -> Distribution:
    """A frozen SciPy distribution, a number, or a mapping such as {dist: lomax, c: 2.5}; errors name `key`."""
    with under(key):
        if isinstance(spec, Distribution):
            return spec
        if isinstance(spec, Mapping):
            return _from_mapping(dict(spec))
        if isinstance(spec, _FAMILY):
            return _from_family(spec, {})
        if isinstance(getattr(spec, "dist", None), _FAMILY):
            positional = dict(zip([*_shape_names(spec.dist), "loc", "scale"], spec.args, strict=False))
            return _from_family(spec.dist, positional | spec.kwds)
        if isinstance(spec, int | float):
            return Constant(real("", spec))
        raise InputError("", f"{spec!r} is not a distribution; write one as {{dist: expon, scale: 2}}")


def _from_mapping(parameters: dict[str, Any]) -> Distribution:
    name = parameters.pop("dist", None)
    if not isinstance(name, str):
        raise InputError("dist", "must name a family of scipy.stats, as in {dist: expon, scale: 2}")
    if name == "constant":
        if set(parameters) not in ({"value"}, {"loc"}):
            raise InputError("", "a constant takes one parameter, as in {dist: constant, value: 1}")
        return Constant(real(*parameters.popitem()))
    family = getattr(scipy.stats, name, None)
    if not isinstance(family, _FAMILY):
        names = ["constant", *(key for key, value in vars(scipy.stats).items() if isinstance(value, _FAMILY))]
        cure = f"did you mean {_EVERYDAY_NAMES[name]}?" if name in _EVERYDAY_NAMES else suggest(name, names)
        raise InputError("dist", f"scipy.stats has no family {name!r}; {cure}")
    return _from_family(family, parameters)


def _shape_names(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def _from_family(family: Any, parameters: dict[str, Any]) -> Distribution:
    # Freezing copies a family, so SciPy's own are recognised by type.
    original = getattr(scipy.stats, str(family.name), None)
    kind = Distribution
    if type(original) is type(family):
        family, kind = original, _COMPILED.get(family.name, Distribution)
    names = _shape_names(family)
    allowed = [*names, "loc"] + ["scale"] * isinstance(family, scipy.stats.rv_continuous)
    for key in parameters:
        if key not in allowed:
            raise InputError(str(key), f"{family.name} has no such parameter; {suggest(key, allowed)}")
    for key in names:
        if key not in parameters:
            raise InputError(key, f"is missing; {family.name} needs {' and '.join(names)}")
    shapes = {key: _shape(key, parameters[key], positive=key in kind.shape_names) for key in names}
    loc, scale = real("loc", parameters.get("loc", 0)), real("scale", parameters.get("scale", 1), above=0)
    law = kind(family, shapes, loc, scale)
    if names and not kind.shape_names and math.isnan(law.support[0]):
        raise InputError("", f"{law} is outside the range of this family; see scipy.stats.{family.name}")
    return law


def _shape(key: str, value: Any, positive: bool) -> float:
    if not positive and isinstance(value, float) and math.isinf(value):
        return value  # an open end, as in truncnorm
    return real(key, value, above=0 if positive else -math.inf)
