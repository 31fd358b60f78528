"""SciPy's newer distribution objects, such as `Normal()`, `Mixture` and `truncate(2 * X + 1, lb=0)`.

One that is a classic family, or a mixture or truncation, is read as that, and so has its compiled forms and its
identity. Any other is tabulated from its density. SciPy has no public way to take these objects apart, so its
classes are known by name and their parts by attribute; a part that is missing only sends the object to the table.
"""

import warnings
from typing import Any

import numpy as np
import scipy.stats

from raresim_dist.distributions.continuous import QUARTILES
from raresim_dist.distributions.derived import Tabulated
from raresim_dist.distributions.distribution import FAMILY, Distribution, shape_names
from raresim_dist.errors import InputError


def is_random_variable(thing: object) -> bool:
    return all(hasattr(thing, method) for method in ("icdf", "ccdf", "logpdf", "support"))


def translated(variable: Any) -> dict[str, Any] | Distribution:
    """A mapping for `as_distribution`, or else the law itself."""
    if isinstance(variable, type):
        raise InputError("", f"is the class {variable.__name__}; call it with its parameters to make a law")
    low, high = variable.support()
    if np.ndim(low):
        raise InputError("", f"{variable} has arrays as parameters; give a list with one law for each element")
    if np.isnan(low):
        raise InputError("", f"{variable} has parameters outside the range of its family")
    if spec := _as_family(variable):
        return spec
    if isinstance(variable, scipy.stats.Mixture):
        return {"dist": "mixture", "of": variable.components, "weights": variable.weights}
    if type(variable).__name__ == "TruncatedDistribution" and hasattr(variable, "_dist"):
        return {"dist": "truncated", "of": variable._dist, "low": float(low), "high": float(high)}
    if any(base.__name__ == "DiscreteDistribution" for base in type(variable).__mro__):
        raise InputError("", f"{variable} cannot be read; give it as a frozen law, or as rv_discrete(values=(x, p))")
    with warnings.catch_warnings(action="ignore"):
        return Tabulated(str(variable), variable.logpdf, (float(low), float(high)), variable.icdf(QUARTILES))


def _as_family(variable: Any) -> dict[str, Any] | None:
    kind = type(variable)
    if not kind.__module__.startswith("scipy."):
        return None
    match kind.__name__:
        case "Normal" | "StandardNormal":
            return {"dist": "norm", "loc": float(variable.mean()), "scale": float(variable.standard_deviation())}
        case "Uniform":
            return {"dist": "uniform", "loc": float(variable.a), "scale": float(variable.b - variable.a)}
        case "Logistic":
            return {"dist": "logistic"}
        case "Binomial":
            return {"dist": "binom", "n": float(variable.n), "p": float(variable.p)}
        case "ShiftedScaledDistribution" if inner := _as_family(getattr(variable, "_dist", None)):
            loc, scale = float(variable.loc), float(variable.scale)
            if scale > 0 or (scale < 0 and inner["dist"] == "norm"):
                return {**inner, "loc": loc + scale * inner.get("loc", 0), "scale": abs(scale) * inner.get("scale", 1)}
        case "CustomDistribution":  # `make_distribution` borrows the methods of the family
            owners = (getattr(method, "__self__", None) for method in vars(kind).values())
            if family := next((owner for owner in owners if isinstance(owner, FAMILY)), None):
                return {"dist": family, **{name: float(getattr(variable, name)) for name in shape_names(family)}}
    return None
