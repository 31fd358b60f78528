"""Our generator behind NumPy's `BitGenerator` interface, so that NumPy and SciPy can draw from it."""

import ctypes
import functools
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.random.bit_generator import ISpawnableSeedSequence

from raresim_dist.jit import callback, inlined, kernel
from raresim_dist.streams.lanes import LANES, M1, ROUND, STATE, State, fine_uniform, integer, new_state
from raresim_dist.streams.mrg32k3a import SUBSTREAM_BITS, spread, start_of

_SHARE = M1 >> 22  # outputs that give the same 22 bits


class _Interface(ctypes.Structure):
    """NumPy's documented `bitgen_t`."""

    _fields_ = [(name, ctypes.c_void_p) for name in ("state", "uint64", "uint32", "double", "raw")]


@intrinsic
def _keep_out_of_line(_: Any) -> Any:
    """Forbid LLVM to inline the kernel that calls this. Numba has no option for that."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.discard("alwaysinline")  # a kernel inherits this from an `inlined` caller
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return numba.void(), generate


@kernel
def _bits_one_by_one(state: State) -> np.uint64:
    _keep_out_of_line()  # or every draw would save the registers that a refill needs
    return np.uint64((integer(state, 1 << 22) << 44) ^ (integer(state, 1 << 22) << 22) ^ integer(state, 1 << 22))


@inlined
def _22_bits(u: float) -> np.uint64:
    """What `integer` makes of the output `u`, with no division. It has a 23rd bit if `integer` would reject it.

    The middle of the output's cell is scaled, and that lies too far from a whole number for rounding to matter.
    """
    return np.uint64(np.int64(u * ((M1 + 1.0) / _SHARE) - 0.5 / _SHARE))


@inlined
def _random_bits(state: State) -> np.uint64:
    """64 fair bits. An output does not range over a power of two, so each gives 22. Mostly the next three will do."""
    if state.position <= ROUND - 3:
        at, buffer, shift = np.uint64(state.position), state.buffer, np.uint64(22)
        a, b, c = _22_bits(buffer[at]), _22_bits(buffer[at + np.uint64(1)]), _22_bits(buffer[at + np.uint64(2)])
        if not (a | b | c) >> shift:
            state.position += 3
            return (a << shift << shift) ^ (b << shift) ^ c
    return _bits_one_by_one(state)


@intrinsic
def _as_c_function(typing: Any, state: Any) -> Any:
    """The address of `_random_bits` with C's calling convention. A `callback` would add a second call to each draw."""
    signature = numba.typeof(_random_bits).get_call_type(typing, (state,), {})

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        compiled, word = _random_bits.overloads[signature.args], ir.IntType(64)  # type: ignore[attr-defined]
        context.add_linking_libs([compiled.library])
        kind = ir.FunctionType(word, [context.get_value_type(state)])
        function = ir.Function(builder.module, kind, f"{builder.function.name}.next_uint64")
        body = ir.IRBuilder(function.append_basic_block())
        _status, bits = context.call_internal_no_propagate(body, compiled.fndesc, signature, function.args)
        body.ret(bits)
        return builder.ptrtoint(function, word)

    return numba.uint64(state), generate


@kernel
def _address_of_next_uint64(state: State) -> int:
    return _as_c_function(state)


def _next_uint32(pointer: Any) -> np.uint32:
    return np.uint32(_random_bits(numba.carray(pointer, 1)[0]))


def _next_double(pointer: Any) -> float:
    return fine_uniform(numba.carray(pointer, 1)[0])


@functools.cache
def _callbacks() -> list[Any]:
    pointer = numba.types.CPointer(numba.from_dtype(STATE))
    pairs = ((numba.uint32, _next_uint32), (numba.float64, _next_double))
    return [callback(result(pointer), function) for result, function in pairs]


def state_at(stream: int, slot: int) -> State:
    """The `LANES` substreams of a stream from number slot × LANES on."""
    lanes = np.empty((6, LANES), np.uint64)
    spread(start_of(stream, slot * LANES), SUBSTREAM_BITS, lanes)
    return new_state(lanes)


class _Seeds(ISpawnableSeedSequence):
    """A child's stream is drawn from its parent. So children differ between replications, and a run can be repeated."""

    def __init__(self, state: State) -> None:
        self.state = state

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return np.array([_random_bits(self.state) for _ in range(n_words)], np.uint64).astype(dtype)

    def spawn(self, n_children: int) -> Any:
        return [_Seeds(state_at(int(bits) >> 2, 0)) for bits in self.generate_state(n_children, np.uint64)]


class LaneBits(np.random.BitGenerator):
    """Shares `state` with its owner: a draw by either moves both on."""

    def __init__(self, seed: State | _Seeds) -> None:
        seeds = seed if isinstance(seed, _Seeds) else _Seeds(seed)
        super().__init__(seeds)  # type: ignore[arg-type]
        self._shared = seeds.state.base
        interface = _Interface.from_address(self._address())
        interface.state = self._shared.ctypes.data
        interface.uint32, interface.double = (function.address for function in _callbacks())
        interface.uint64 = interface.raw = _address_of_next_uint64(seeds.state)

    def _address(self) -> int:
        prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        return prototype(("PyCapsule_GetPointer", ctypes.pythonapi))(self.capsule, b"BitGenerator")

    def __reduce__(self) -> Any:
        return _restored, (self._shared.copy(),)


def _restored(states: Any) -> LaneBits:
    return LaneBits(states[0])
