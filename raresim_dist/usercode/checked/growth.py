# mypy: disable-error-code="attr-defined"
# Numba's stubs lack many of its types.
"""Whether an integer in a function could pass 64 bits, judged by running the function on magnitudes.

Every statement is run again and again, whatever branch it is in. A counter then grows linearly, and stays small; a
product, or a sum that feeds itself, grows exponentially. This decides only whether results that were computed without
guards can be kept. The guards do not depend on it.
"""

import math
import numbers
import operator
from collections import defaultdict

import numpy as np
from numba.core import ir, types

from raresim_dist.usercode.checked.guards import TO_INTEGER
from raresim_dist.usercode.checked.statements import Operation, Typed

UNKNOWN = 2.0**32  # an argument, a draw or an element of an array: the sum of two is safe, and their product is not
_LIMIT = 2.0**63
_ROUNDS = 200  # Fibonacci numbers, which grow slowly, pass the limit in 93


def may_overflow(typed: Typed) -> bool:
    sizes: defaultdict[str, float] = defaultdict(float)
    steps = [(part, typed.operation(part.value)) for part in typed.assignments]
    owners = {part.target.name: part.value.value for part in typed.assignments if _is(part.value, "getattr")}
    flows = [(store.target, store.value) for store in typed.stores]
    flows += [(owners[part.value.func.name], operand) for part, call in steps
              if call and call.owner and part.value.func.name in owners for operand in call.operands]  # fmt: skip
    flows = [flow for flow in flows if isinstance(typed.kind(flow[0]), types.List | types.DictType | types.Array)]
    for part, operation in steps:
        if operation and _may_lose_digits(typed, part, operation):
            return True
    for _ in range(_ROUNDS):
        before = dict(sizes)
        for part, operation in steps:
            size = _size(typed, part, operation, sizes)
            if operation and size >= _LIMIT and isinstance(typed.kind(part.target), types.Integer):
                return True
            sizes[part.target.name] = max(sizes[part.target.name], size)
        for container, value in flows:
            sizes[container.name] = max(sizes[container.name], sizes[value.name])
        if sizes == before:
            break
    return False


def _is(value: object, *kinds: str) -> bool:
    return isinstance(value, ir.Expr) and value.op in kinds


def _may_lose_digits(typed: Typed, part: ir.Assign, operation: Operation) -> bool:
    """A power that may be negative, or a float of any size made an integer. An index was always held to its bounds."""
    if not isinstance(typed.kind(part.target), types.Integer) or not operation.operands:
        return False
    if operation.function in (operator.pow, np.power):
        exponent = typed.constant(operation.operands[1])
        return not (isinstance(exponent, numbers.Integral) and int(exponent) >= 0)
    converts = operation.function in TO_INTEGER or isinstance(operation.function, types.NumberClass)
    if not (converts and isinstance(typed.kind(operation.operands[0]), types.Float)):
        return False
    return not _is_only_an_index(typed, part.value)


def _is_only_an_index(typed: Typed, conversion: ir.Expr) -> bool:
    names = {part.target.name for part in typed.assignments if typed.source(part.target) is conversion}
    uses = [store.value for store in typed.stores]
    for part in typed.assignments:
        if isinstance(part.value, ir.Var) and part.target.name not in names:
            uses.append(part.value)
        elif isinstance(part.value, ir.Expr) and not _is(part.value, "getitem", "static_getitem"):
            uses += part.value.list_vars()
    return bool(names) and not any(used.name in names for used in uses)


def _size(typed: Typed, part: ir.Assign, operation: Operation | None, sizes: defaultdict[str, float]) -> float:
    value, kind = part.value, typed.element(part.target)
    if isinstance(kind, types.Boolean):
        return 1.0
    if isinstance(kind, types.Float):
        return 0.0
    if isinstance(value, ir.Const | ir.Global | ir.FreeVar):
        return _of_constant(value.value)
    if isinstance(value, ir.Var):
        return sizes[value.name]
    if not isinstance(value, ir.Expr):
        return UNKNOWN
    if _is(value, "getitem", "static_getitem"):
        return sizes[value.value.name]
    if operation is None:
        largest = max((sizes[used.name] for used in value.list_vars()), default=0.0)
        return max(largest, UNKNOWN) if _is(value, "getattr") else largest
    operands = [sizes[operand.name] for operand in operation.operands]
    if isinstance(kind, types.Integer) and (size := _of_arithmetic(operation.function, operands)) is not None:
        return size
    if operation.function in (range, min, max, abs, int) or operation.function == "integers":
        return max(operands, default=0.0) or UNKNOWN
    return max(UNKNOWN, 2 * max(operands, default=0.0)) if isinstance(kind, types.Integer) else max([0.0, *operands])


def _of_arithmetic(function: object, operands: list[float]) -> float | None:
    if function in (operator.add, operator.sub):
        return operands[0] + operands[1]
    if function is operator.mul:
        return operands[0] * operands[1]
    if function in (operator.pow, np.power):
        return 2 ** min(math.log2(max(operands[0], 1)) * operands[1], 64)
    if function is operator.lshift:
        return float(operands[0] * 2 ** min(operands[1], 64))
    if function is operator.mod:
        return operands[1]
    if function in (operator.floordiv, operator.rshift, operator.neg, operator.and_, operator.or_, operator.xor):
        return max(operands)
    return None


def _of_constant(value: object) -> float:
    if isinstance(value, tuple):
        return max(map(_of_constant, value), default=0.0)
    if isinstance(value, np.ndarray) and value.dtype.kind in "iu":
        return float(np.abs(value.astype(float)).max(initial=0))
    return abs(float(value)) if isinstance(value, numbers.Integral) else 0.0
