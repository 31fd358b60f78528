"""The operations that generated code calls. Each is free of branches, and a NaN in a minimum or maximum shows."""

from raresim_dist.jit import inlined


@inlined
def minimum(a: float, b: float) -> float:
    return a if (a < b) | (a != a) else b


@inlined
def maximum(a: float, b: float) -> float:
    return a if (a > b) | (a != a) else b


@inlined
def where(condition: float, a: float, b: float) -> float:
    return a if condition != 0 else b
