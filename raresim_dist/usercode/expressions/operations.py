"""The operations that generated code calls. Each is free of branches, and a NaN in a minimum or maximum shows."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from raresim_dist.jit import inlined
from raresim_dist.streams import Array


@inlined
def minimum(a: float, b: float) -> float:
    return a if (a < b) | (a != a) else b


@inlined
def maximum(a: float, b: float) -> float:
    return a if (a > b) | (a != a) else b


@inlined
def where(condition: float, a: float, b: float) -> float:
    return a if condition != 0 else b


@inlined
def vector_at(constants: Array, start: int, size: int) -> Array:
    """A copy of a part of `constants`, which may be a pointer and then cannot be sliced."""
    vector = np.empty(size)
    for i in range(size):
        vector[i] = constants[start + i]
    return vector


@intrinsic
def call_address(_: Any, function: Any, point: Any, constants: Any, out: Any) -> Any:
    """Call a C function of three pointers to doubles. All four are given as addresses."""

    def generate(context: Any, builder: Any, _: Any, addresses: Any) -> Any:
        doubles = ir.DoubleType().as_pointer()
        target = builder.inttoptr(addresses[0], ir.FunctionType(ir.VoidType(), [doubles] * 3).as_pointer())
        builder.call(target, [builder.inttoptr(address, doubles) for address in addresses[1:]])

    return numba.void(*[numba.uintp] * 4), generate
