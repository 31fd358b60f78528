"""A law as a model's argument: whatever `streams` understands, or a column of observed data in a file."""

from collections.abc import Mapping
from typing import Any

from raresim_dist.errors import under
from raresim_dist.models.files.observations import read_observations
from raresim_dist.streams import Distribution, as_distribution


def as_law(key: str, spec: Any) -> Distribution:
    """As `as_distribution`, and {dist: empirical, file: ..., column: ...} too. The law keeps the data, not the path."""
    if isinstance(spec, Mapping) and spec.get("dist") == "empirical" and "values" not in spec:
        with under(key):
            spec = {"dist": "empirical", "values": read_observations(spec)}
    return as_distribution(key, spec)
