"""A law as a model's argument: whatever `distributions` understands, or a column of observed data in a file."""

from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias

from raresim_dist.distributions import Distribution, as_distribution
from raresim_dist.errors import error_prefix
from raresim_dist.formats.tables.observations import read_observations


class ScipyLaw(Protocol):
    """A frozen law of `scipy.stats`, such as `norm(1, 2)`, or one of its random variables, such as `Normal()`."""

    def support(self) -> Any: ...


# What may be given as a law. A mapping names a family, as in {"dist": "gamma", "shape": 2}, and a number is a constant.
LawSpec: TypeAlias = Mapping[str, Any] | float | ScipyLaw | Distribution


def as_law(key: str, spec: LawSpec) -> Distribution:
    """As `as_distribution`, and {dist: empirical, file: ..., column: ...} too. The law keeps the data, not the path."""
    if not isinstance(spec, Mapping):
        return as_distribution(key, spec)
    form = spec.get("dist")
    if form == "empirical" and "values" not in spec:
        with error_prefix(key):
            spec = {"dist": "empirical", "values": read_observations(spec)}
    elif form == "truncated" and "of" in spec:
        spec = {**spec, "of": as_law(f"{key}.of", spec["of"])}
    elif form == "mixture" and isinstance(spec.get("of"), list):
        spec = {**spec, "of": [as_law(f"{key}.of.{place}", part) for place, part in enumerate(spec["of"])]}
    return as_distribution(key, spec)
