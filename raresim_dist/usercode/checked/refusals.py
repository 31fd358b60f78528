# mypy: disable-error-code="attr-defined"
# Numba's stubs lack many of its types.
"""What Numba compiles to something other than Python's meaning, in ways that no test at run time could tell."""

import operator
from collections.abc import Iterator

import numpy as np
from numba.core import ir, types
from numba.core.unsafe import eh

from raresim_dist.usercode.checked.origins import Origins
from raresim_dist.usercode.checked.statements import ARITHMETIC, Operation, Typed
from raresim_dist.usercode.references import SHARED_GENERATORS


def refusals(typed: Typed, origins: Origins) -> Iterator[str]:
    for assignment in typed.assignments:
        value = assignment.value
        if isinstance(value, ir.Expr) and value.op in ("getiter", "exhaust_iter"):
            if isinstance(typed.kind(value.value), types.Set):
                yield "Numba goes through a set in another order"
        elif operation := typed.operation(value):
            yield from _of_call(typed, operation)
            yield from _of_numbers(typed, origins, operation, typed.element(assignment.target))


def _of_call(typed: Typed, operation: Operation) -> Iterator[str]:
    function = operation.function
    if function is eh.mark_try_block:
        yield "compiled code does not raise the errors that its `try` may be there to catch"
    if getattr(function, "__self__", None) in SHARED_GENERATORS.values() or function in (
        np.random.seed,
        np.random.ranf,
    ):
        yield "compiled code has other generators behind random and np.random"
    takes_set = any(isinstance(typed.kind(operand), types.Set) for operand in operation.operands)
    pops_set = isinstance(operation.owner, types.Set) and function == "pop"
    if pops_set or (takes_set and function not in (len, bool, sorted, operator.contains)):
        yield "Numba goes through a set in another order"


def _of_numbers(typed: Typed, origins: Origins, operation: Operation, result: types.Type) -> Iterator[str]:
    function, operands = operation.function, operation.operands
    elements = [typed.element(operand) for operand in operands]
    if isinstance(operation.owner, types.Array):
        elements.append(operation.owner.dtype)
    converts = function in (float, int, len, "astype") or isinstance(function, types.NumberClass | types.Dispatcher)
    widens = function in ARITHMETIC and any(operand.name in origins.numpy for operand in operands)
    if types.float32 in elements and not (converts or widens):
        yield "Numba computes with float32 in another precision than NumPy"
    if function not in (*ARITHMETIC, divmod, sum, min, max) or function is operator.truediv:
        return
    if not all(isinstance(kind, types.Integer | types.Boolean) for kind in elements):
        return
    on_arrays = any(isinstance(typed.kind(operand), types.Array) for operand in operands)
    for kind in elements:
        widened = on_arrays and isinstance(kind, types.Integer) and kind.bitwidth < 64 and kind != result
        if widened or kind == types.uint64:
            yield f"Numba computes with {kind} in another width than NumPy"
    if function is operator.invert and isinstance(typed.kind(operands[0]), types.Boolean):
        yield "~True is -2 in Python and False in NumPy, and Numba cannot tell which is meant"
    if function is operator.pow and on_arrays and isinstance(result, types.Integer):
        exponent = typed.constant(operands[1])
        if not (isinstance(exponent, int) and exponent >= 0):
            yield "Numba takes a negative power of an array of integers for 0"
