"""The operations that generated code calls. None hides a NaN, and those that choose are free of branches."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from scipy import special

from raresim_dist.jit import inlined, kernel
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
def cbrt(a: float) -> float:
    """Numba's is a power, by which the root of 64 is below 4. One step of Newton's method mends that."""
    root: float = np.cbrt(a)
    return root + (a / (root * root) - root) / 3 if 0 < abs(root) < np.inf else root


@kernel
def sort(vector: Array) -> None:
    vector.sort()
    if len(vector) and np.isnan(vector[-1]):
        vector[:] = np.nan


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


# For running generated code as Python. SciPy's functions give NaN where those of `math` would raise.
PLAIN_NAMES = {
    "np": np,
    **{operation.__name__: vars(operation)["py_func"] for operation in (minimum, maximum, where, cbrt, sort)},
    **{"erf": special.erf, "erfc": special.erfc, "gamma": special.gamma, "lgamma": special.gammaln},
}
