"""The smallest model: a function of `rng` that returns one replication."""

import copy
import functools
import inspect
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np

from raresim_dist.errors import InputError, suggest
from raresim_dist.models.base import Model
from raresim_dist.models.code import journal
from raresim_dist.models.code.compiling import Call
from raresim_dist.models.code.fingerprint import fingerprint
from raresim_dist.models.code.generated import module_of
from raresim_dist.models.code.hints import PYTHON_SECONDS, hint_of
from raresim_dist.streams import Array, Rng

_LOOP = "@unfused\ndef loop(rng, c, out):\n    for i in range(out.size):\n        out[i] = {call}\n"
_NO_POINTS = np.empty((0, 0))


class Simulation(Model):
    """The mean of `function(rng, **parameters)`, where `rng` is a NumPy `Generator` on the cell's own substreams.

    A function that returns True or False gives a probability, with an exact binomial interval.

    >>> from raresim_dist import estimate
    >>> def two_dice(rng, total):
    ...     return rng.integers(1, 7) + rng.integers(1, 7) >= total
    >>> round(estimate(Simulation(two_dice, total=12), "crude").estimate, 2)
    0.03
    """

    family = "simulations"
    is_probability = False

    def __init__(self, function: Callable[..., Any], **parameters: Any) -> None:
        _check(function, parameters)
        self.function, self.parameters = function, parameters
        self._bound = functools.partial(function, **parameters)
        self._key, self._call, constants = fingerprint(self._bound), Call(self._bound), list[float]()
        self._source = _LOOP.format(call=self._call.text(["rng"], constants))
        self._constants, hint = np.array(constants, float), hint_of(function)
        self.python_seconds = hint.seconds if hint else PYTHON_SECONDS
        self.compiles = hint is None and self._call.compiles(self._source, self._compile)

    def identity(self) -> Any:
        return ["Simulation", self._key]

    def compiled(self, rng: Rng, n: int) -> Array:
        """`n` replications from compiled code. If that raises, Python meets the same error, with a traceback."""
        values, before = np.empty(n), copy.copy(rng)
        try:
            module_of(self._source, self._call.names).loop(rng.numpy, self._constants, values)
        except Exception as error:
            failure = error
        else:
            return values
        self.interpreted(before, n)
        raise failure

    def interpreted(self, rng: Rng, n: int) -> tuple[Array, bool]:
        """`n` replications from Python, and whether all were True or False."""
        values, record, key, truths = np.empty(n), journal.current(), self._key.encode(), True
        place: Sequence[float] = rng.place
        for i in range(n):
            values[i], is_truth, *place = entry = record.call(key + struct.pack("3d", *place), self._replicate, rng)
            if isinstance(entry, list):  # the journal knew it, so nothing was drawn
                rng.skip_to(place)
            record.pause(None, _NO_POINTS, 0)
            truths = truths and bool(is_truth)
        return values, truths

    def _replicate(self, rng: Rng) -> tuple[float, ...]:
        value = self._bound(rng.numpy)
        if not isinstance(value, float | bool):
            array = np.asarray(value)
            if array.size != 1 or array.dtype.kind not in "biuf":
                raise InputError(self._call.title, f"returned {value!r:.80}; it must return a number, True or False")
            value = array.item()
        return value, isinstance(value, bool), *rng.place

    def _compile(self) -> None:
        generator = numba.typeof(np.random.default_rng(0))
        module_of(self._source, self._call.names).loop.compile((generator, numba.float64[::1], numba.float64[::1]))


def _check(function: Any, parameters: dict[str, Any]) -> None:
    if not callable(function):
        raise InputError("function", f"must be a Python function, in YAML as FILE.py:NAME, not {function!r}")
    signature = inspect.signature(function)
    try:
        signature.bind("rng", **parameters)
    except TypeError as error:
        known = list(signature.parameters)[1:]
        for name in (name for name in parameters if name not in known):
            raise InputError(name, f"the function has no such parameter; {suggest(name, known)}") from None
        raise InputError("function", f"must take rng and then the model's parameters, but: {error}") from None
