"""The smallest model: a function of `rng` that returns one replication."""

import copy
import functools
import inspect
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from raresim_dist.errors import InputError, suggest
from raresim_dist.models.base import Model
from raresim_dist.streams import Array, Rng
from raresim_dist.usercode import journal
from raresim_dist.usercode.comparing import agree, is_due
from raresim_dist.usercode.compiling import Call, module_calling

# It stops at a replication that only Python can do, and returns how many it did. Before every `stride`-th, it saves the
# generator's state, so that any one of them can be done again cheaply.
_LOOP = """@unfused
def loop(rng, c, out, state, saved, stride):
    for first in range(0, out.size, stride):
        row = saved[first // stride]
        for word in range(state.size):
            row[word] = state[word]
        for i in range(first, min(first + stride, out.size)):
            try:
                out[i] = {call}
            except Exception:
                return i
    return out.size
"""
_SAVED_STATES, _SHORTEST_STRIDE = 16, 64  # doing one again costs a 32nd of a block on average; saving, 20 draws or so
_NO_POINTS = np.empty((0, 0))

_Words = NDArray[np.uint64]
_Loop = Callable[[Rng, Array, _Words, int], int]


class Simulation(Model):
    """The mean of `function(rng, **parameters)`, where `rng` is a NumPy `Generator` on the cell's own substreams.

    A function that returns True or False gives a probability, with an exact binomial interval.

    >>> from raresim_dist import estimate
    >>> def two_dice(rng, total):
    ...     return rng.integers(1, 7) + rng.integers(1, 7) >= total
    >>> round(estimate(Simulation(two_dice, total=12), "crude").estimate, 2)
    0.03
    """

    is_probability = False

    def __init__(self, function: Callable[..., Any], **parameters: Any) -> None:
        _check(function, parameters)
        self.function, self.parameters = function, parameters
        self.call, constants = Call(functools.partial(function, **parameters), "replicate"), list[float]()
        self._source = _LOOP.format(call=self.call.text(["rng"], constants))
        self._constants, self.python_seconds = np.array(constants, float), self.call.python_seconds
        doubles, words = numba.float64[::1], numba.uint64
        signature = numba.typeof(np.random.default_rng(0)), doubles, doubles, words[::1], words[:, ::1], numba.intp
        self.compiles = self.call.compile(self._source, "loop", signature)

    def identity(self) -> Any:
        return ["Simulation", self.call.identity()]

    def findings(self) -> dict[str, Any]:
        return self.call.findings()

    def warnings(self) -> list[str]:
        return self.call.warnings()

    def compiled(self, rng: Rng, n: int) -> Array:
        """`n` replications from compiled code. Python does those in which that raises, with the same random numbers."""
        values, done, loop = np.empty(n), 0, self._loop()
        stride = max(-(-n // _SAVED_STATES), _SHORTEST_STRIDE)
        saved = np.empty((_SAVED_STATES, _words(rng).size), np.uint64)
        while done < n:
            count = loop(rng, values[done:], saved, stride)
            if count and is_due(count, _words(rng)[:4].tobytes()):
                self._compare(loop, rng, values[done : done + count], saved, stride)
            done += count
            if done < n:
                _go_back(loop, rng, count, saved, stride)
                values[done] = self._replicate(rng)[0]
                done += 1
        return values

    def why_python(self, rng: Rng, values: Array, end: Sequence[float]) -> str | None:
        """Why to stay with Python, which from `rng` on gave `values` and left the generator at the place `end`."""
        if not self.compiles:
            return self.call.why_python
        loop, saved = self._loop(), np.empty((1, _words(rng).size), np.uint64)
        if loop(copy.copy(rng), np.empty(len(values)), saved, len(values)) == 0:
            return "it needs Python's own arithmetic, such as integers of more than 64 bits"
        if not (agree(self.compiled(rng, len(values)), values, values) and rng.place == end):
            return "compiled code gives other values"
        return None

    def interpreted(self, rng: Rng, n: int) -> tuple[Array, bool]:
        """`n` replications from Python, and whether all were True or False."""
        values, record, key, truths = np.empty(n), journal.current(), self.call.key.encode(), True
        place: Sequence[float] = rng.place
        for i in range(n):
            values[i], is_truth, *place = entry = record.call(key + struct.pack("3d", *place), self._replicate, rng)
            if isinstance(entry, list):  # the journal knew it, so nothing was drawn
                rng.skip_to(place)
            record.pause(None, _NO_POINTS, 0)
            truths = truths and bool(is_truth)
        return values, truths

    def _replicate(self, rng: Rng) -> tuple[float, ...]:
        value = self.call.function(rng.numpy)
        if not isinstance(value, float | int):
            array = np.asarray(value)
            if array.size != 1 or array.dtype.kind not in "biuf":
                raise InputError(self.call.title, f"returned {value!r:.80}; it must return a number, True or False")
            value = array.item()
        return float(value), isinstance(value, bool), *rng.place

    def _loop(self) -> _Loop:
        loop = module_calling(self._source, [self.call]).loop
        return lambda rng, out, saved, stride: loop(rng.numpy, self._constants, out, _words(rng), saved, stride)

    def _compare(self, loop: _Loop, rng: Rng, values: Array, saved: _Words, stride: int) -> None:
        """Do the replication that lies farthest from the mean again in Python: a hit, if hits are rare."""
        high, low = int(values.argmax()), int(values.argmin())
        with np.errstate(all="ignore"):
            index = high if values[high] + values[low] >= 2 * values.mean() else low
        end = _words(rng).copy()
        _go_back(loop, rng, index, saved, stride)
        wanted = self._replicate(rng)[0]
        _words(rng)[:] = end
        if values[index] != wanted and not agree(values[index], wanted, values[[high, low]]):
            raise self.call.mismatch("with the same random numbers", values[index], wanted)


def _words(rng: Rng) -> _Words:
    """The generator's state, shared."""
    return np.asarray(rng.state.base).view(np.uint64)


def _go_back(loop: _Loop, rng: Rng, index: int, saved: _Words, stride: int) -> None:
    """Put `rng` where it was before replication `index` of the loop that filled `saved`."""
    row, rest = divmod(index, stride)
    _words(rng)[:] = saved[row]
    if rest:
        loop(rng, np.empty(rest), saved[row:], stride)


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
