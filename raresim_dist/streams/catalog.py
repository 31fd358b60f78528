"""From the ways in which users name a distribution to the class that serves it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.stats

from raresim_dist.errors import InputError, real, suggest, under
from raresim_dist.streams.discrete import Binomial, Geometric, Lattice, NegativeBinomial, Poisson, Zipf
from raresim_dist.streams.distribution import Distribution
from raresim_dist.streams.heavy_tails import LogNormal, Lomax, Pareto, Weibull
from raresim_dist.streams.light_tails import (
    Constant,
    Exponential,
    Gamma,
    Gumbel,
    InverseGaussian,
    Laplace,
    Normal,
    Uniform,
)
from raresim_dist.streams.tables import Empirical, Table

_COMPILED: dict[str, type[Distribution]] = {
    "bernoulli": Binomial,
    "binom": Binomial,
    "erlang": Gamma,
    "expon": Exponential,
    "gamma": Gamma,
    "geom": Geometric,
    "gumbel_r": Gumbel,
    "invgauss": InverseGaussian,
    "laplace": Laplace,
    "lognorm": LogNormal,
    "lomax": Lomax,
    "nbinom": NegativeBinomial,
    "norm": Normal,
    "pareto": Pareto,
    "poisson": Poisson,
    "uniform": Uniform,
    "weibull_min": Weibull,
    "zipf": Zipf,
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
    if name == "empirical":
        return _from_observations(parameters)
    family = getattr(scipy.stats, name, None)
    if not isinstance(family, _FAMILY):
        families = (key for key, value in vars(scipy.stats).items() if isinstance(value, _FAMILY))
        names = ["constant", "empirical", *families]
        cure = f"did you mean {_EVERYDAY_NAMES[name]}?" if name in _EVERYDAY_NAMES else suggest(name, names)
        raise InputError("dist", f"scipy.stats has no family {name!r}; {cure}")
    return _from_family(family, parameters)


def _from_observations(parameters: dict[str, Any]) -> Distribution:
    example = "as in {dist: empirical, values: [1.2, 0.4, 7]}"
    for key in sorted(map(str, set(parameters) - {"values"})):
        raise InputError(key, f"empirical has no such parameter; give the observations, {example}")
    values = parameters.get("values")
    if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or getattr(values, "ndim", 1) != 1:
        raise InputError("values", f"must be a list of numbers, {example}, not {values!r}")
    observed: Any = values
    if len(observed) == 0:
        raise InputError("values", f"is empty; give at least one observation, {example}")
    if not (isinstance(observed, np.ndarray) and observed.dtype.kind in "fiu" and np.isfinite(observed).all()):
        observed = [real(f"values.{i}", value) for i, value in enumerate(observed)]
    return Empirical(np.array(observed, float))


def _shape_names(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def _from_family(family: Any, parameters: dict[str, Any]) -> Distribution:
    # Freezing copies a family, so SciPy's own are recognised by type.
    original = getattr(scipy.stats, str(family.name), None)
    kind = Lattice if isinstance(family, scipy.stats.rv_discrete) else Distribution
    if type(original) is type(family):
        family, kind = original, _COMPILED.get(family.name, kind)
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
    if hasattr(family, "xk"):  # made by rv_discrete(values=...)
        possible = family.pk > 0
        return Table(np.array(family.xk[possible], float) + loc, np.log(family.pk[possible]))
    law = kind(family, shapes, loc, scale)
    law.check()
    return law


def _shape(key: str, value: Any, positive: bool) -> float:
    if not positive and isinstance(value, float) and math.isinf(value):
        return value  # an open end, as in truncnorm
    return real(key, value, above=0 if positive else -math.inf)
