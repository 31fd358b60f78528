"""Named constants, which expressions and functions read at run time."""

import keyword
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from raresim_dist.errors import InputError
from raresim_dist.streams import Array

Parameters = Mapping[str, float | Sequence[float] | Array]
"""Numbers and constant vectors, by name."""


def checked_parameters(parameters: Parameters | None, variables: Collection[str] = ()) -> dict[str, float | Array]:
    """Each as a Python number or a read-only vector. An integer stays one, so that a function can count up to it."""
    if parameters is None:
        return {}
    if not isinstance(parameters, Mapping):
        raise InputError("parameters", f"must map names to numbers, as in {{rate: 0.5}}, not {parameters!r:.80}")
    for name in parameters:
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise InputError("parameters", f"{name!r} cannot stand in an expression; use a name such as rate_1")
        if name in variables:
            raise InputError(f"parameters.{name}", "is also the name of a variable; rename one")
    return {name: _checked(f"parameters.{name}", value) for name, value in parameters.items()}


def _checked(key: str, value: object) -> float | Array:
    refusal = InputError(key, f"must be a number or a list of numbers, not {value!r:.80}")
    try:
        numbers = np.asarray(value)
    except ValueError:  # lists of different lengths
        raise refusal from None
    if isinstance(value, int) and 2**53 <= abs(value) < 1e308:  # it travels as a double
        return float(value)
    if numbers.dtype.kind not in "biuf" or numbers.ndim > 1 or numbers.size == 0 or np.isnan(numbers).any():
        raise refusal
    if numbers.ndim == 0:
        number: float = numbers.item()
        return number
    vector = numbers.astype(float)
    vector.flags.writeable = False
    return vector
