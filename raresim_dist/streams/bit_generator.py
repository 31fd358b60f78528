"""Our generator behind NumPy's `BitGenerator` interface, so that NumPy and SciPy can draw from it."""

import ctypes
import functools
from typing import Any

import numba
import numpy as np

from raresim_dist.jit import callback, inlined
from raresim_dist.streams.lanes import STATE, State, fine_uniform, integer


class _Interface(ctypes.Structure):
    """NumPy's documented `bitgen_t`."""

    _fields_ = [(name, ctypes.c_void_p) for name in ("state", "uint64", "uint32", "double", "raw")]


@inlined
def _random_bits(state: State) -> np.uint64:
    """64 fair bits. An output does not range over a power of two, so each gives 22."""
    return np.uint64((integer(state, 1 << 22) << 44) ^ (integer(state, 1 << 22) << 22) ^ integer(state, 1 << 22))


def _next_uint64(pointer: Any) -> np.uint64:
    return _random_bits(numba.carray(pointer, 1)[0])


def _next_uint32(pointer: Any) -> np.uint32:
    return np.uint32(_random_bits(numba.carray(pointer, 1)[0]))


def _next_double(pointer: Any) -> float:
    return fine_uniform(numba.carray(pointer, 1)[0])


@functools.cache
def _callbacks() -> list[Any]:
    pointer = numba.types.CPointer(numba.from_dtype(STATE))
    pairs = ((numba.uint64, _next_uint64), (numba.uint32, _next_uint32), (numba.float64, _next_double))
    return [callback(result(pointer), function) for result, function in pairs]


class LaneBits(np.random.BitGenerator):
    """Shares `state` with its owner: a draw by either moves both on."""

    def __init__(self, state: State) -> None:
        super().__init__(0)
        self._shared = state.base
        interface = _Interface.from_address(self._address())
        interface.state = self._shared.ctypes.data
        interface.uint64, interface.uint32, interface.double = (function.address for function in _callbacks())
        interface.raw = interface.uint64

    def _address(self) -> int:
        prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        return prototype(("PyCapsule_GetPointer", ctypes.pythonapi))(self.capsule, b"BitGenerator")

    def spawn(self, n_children: int) -> Any:
        raise TypeError("this generator cannot spawn others; draw from it directly")
