"""Where Numba's copies of the methods of a NumPy `Generator` are not NumPy's.

They check no parameter. And from a mean of 10 on, the Poisson sampler truncates a proposal in (-1, 0) to 0 where NumPy
rejects it, which makes 0 too likely; the negative binomial and the noncentral laws call that sampler.
"""

import math

from numba.core import ir

from raresim_dist.usercode.checked.statements import Operation

POISSON_REJECTS_FROM = 10.0  # the mean from which NumPy and Numba draw by rejection

_TINY, _BELOW_ONE = math.ulp(0), math.nextafter(1, 0)
_ANY, _POSITIVE, _NOT_NEGATIVE = (-math.inf, math.inf), (_TINY, math.inf), (0.0, math.inf)
_SCALED = {"loc": _ANY, "scale": _NOT_NEGATIVE}

# Each method's parameters in their order, with the closed range in which Numba's copy can be trusted.
RANGES: dict[str, dict[str, tuple[float, float]]] = {
    "beta": {"a": _POSITIVE, "b": _POSITIVE},
    "binomial": {"n": _NOT_NEGATIVE, "p": (0.0, 1.0)},
    "chisquare": {"df": _POSITIVE},
    "exponential": {"scale": _NOT_NEGATIVE},
    "f": {"dfnum": _POSITIVE, "dfden": _POSITIVE},
    "gamma": {"shape": _NOT_NEGATIVE, "scale": _NOT_NEGATIVE},
    "geometric": {"p": (1e-17, 1.0)},  # below, a draw may pass the largest integer, where NumPy stops
    "laplace": _SCALED,
    "logistic": _SCALED,
    "lognormal": {"mean": _ANY, "sigma": _NOT_NEGATIVE},
    "logseries": {"p": (0.0, _BELOW_ONE)},
    "negative_binomial": {"n": _POSITIVE, "p": (_TINY, 1.0)},
    "noncentral_chisquare": {"df": _POSITIVE, "nonc": _NOT_NEGATIVE},
    "noncentral_f": {"dfnum": _POSITIVE, "dfden": _POSITIVE, "nonc": _NOT_NEGATIVE},
    "normal": _SCALED,
    "pareto": {"a": _POSITIVE},
    "poisson": {"lam": (0.0, 9e18)},
    "power": {"a": _POSITIVE},
    "rayleigh": {"scale": _NOT_NEGATIVE},
    "standard_gamma": {"shape": _NOT_NEGATIVE},
    "standard_t": {"df": _POSITIVE},
    "triangular": {"left": _ANY, "mode": _ANY, "right": _ANY},
    "uniform": {"low": _ANY, "high": _ANY},
    "wald": {"mean": _POSITIVE, "scale": _POSITIVE},
    "weibull": {"a": _NOT_NEGATIVE},
    "zipf": {"a": (math.nextafter(1, 2), math.inf)},
}
ASCENDING = ("triangular", "uniform")  # their parameters must be in order
CALLS_POISSON = ("poisson", "negative_binomial", "noncentral_chisquare", "noncentral_f")


def parameters_of(draw: Operation) -> dict[str, ir.Var]:
    """Those that are given, in the method's order."""
    names = list(RANGES.get(draw.function, ()))
    given = dict(zip(names, draw.operands, strict=False)) | draw.keywords
    return {name: given[name] for name in names if name in given}
