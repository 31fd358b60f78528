"""Bounds on a score from the supports of its inputs, by interval arithmetic.

They prove an event impossible or certain, which no sample can. They need not be tight, and where an operation is
not listed here, or could give NaN, there are none.
"""

import ast
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from raresim_dist.usercode.expressions.language import CONSTANTS, parsed


@dataclass(frozen=True)
class Range:
    """For a number, or for each element of a vector. Where `is_open`, either end has probability 0."""

    low: Any
    high: Any
    is_open: Any = False


def range_of(expression: str, variables: Mapping[str, Range]) -> Range | None:
    """`expression` must be one that `Program` accepts."""
    found = ranges_of(parsed(expression), variables)
    return found and Range(float(found.low), float(found.high), bool(found.is_open))


def ranges_of(node: ast.expr, variables: Mapping[str, Range]) -> Range | None:
    """The same for a part of an expression, which may be a vector."""
    finite = {name: value for name, value in CONSTANTS.items() if math.isfinite(value)}  # 0 * inf is NaN
    names = {name: Range(np.float64(value), np.float64(value)) for name, value in finite.items()} | dict(variables)
    try:
        with np.errstate(all="ignore"):
            return _visit(node, names)
    except (LookupError, ValueError, TypeError, RecursionError):
        return None


def is_condition(expression: str) -> bool:
    match parsed(expression):
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()) | ast.Call(ast.Name("any" | "all")):
            return True
    return False


def _visit(node: ast.AST, names: Mapping[str, Range]) -> Range:
    match node:
        case ast.Constant(int() | float() as value):
            found = Range(np.float64(value), np.float64(value))
        case ast.Name(name):
            found = names[name]
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()):
            parts = [_visit(child, names) for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
            shape = np.broadcast_shapes(*(np.shape(part.low) for part in parts))
            found = Range(np.zeros(shape), np.ones(shape))
        case ast.UnaryOp(op, operand):
            found = _OPERATIONS[type(op)](_visit(operand, names))
        case ast.BinOp(left, op, right):
            found = _OPERATIONS[type(op)](_visit(left, names), _visit(right, names))
        case ast.Subscript(vector, place):
            found = Range(*(part[_index(place)] for part in _arrays(_visit(vector, names))))
        case ast.List(elements):
            found = Range(*map(np.array, zip(*(_arrays(_visit(part, names)) for part in elements), strict=True)))
        case ast.Call(ast.Name(name), arguments):
            found = _OPERATIONS[name](*[_visit(argument, names) for argument in arguments])
        case _:
            raise LookupError(node)
    if not np.all(found.low <= found.high):
        raise ValueError("it may be NaN")
    return found


def _index(node: ast.expr) -> Any:
    if isinstance(node, ast.Slice):
        return slice(*(part and ast.literal_eval(part) for part in (node.lower, node.upper, node.step)))
    return ast.literal_eval(node)


def _arrays(a: Range) -> Any:
    return np.broadcast_arrays(a.low, a.high, a.is_open)


def _negate(a: Range) -> Range:
    return Range(-a.high, -a.low, a.is_open)


def _add(a: Range, b: Range) -> Range:
    return Range(a.low + b.low, a.high + b.high, a.is_open | b.is_open)


def _never_zero(a: Range) -> Any:
    return (a.low > 0) | (a.high < 0) | (a.is_open & ((a.low == 0) | (a.high == 0)))


def _multiply(a: Range, b: Range) -> Range:
    corners = [np.where((x == 0) | (y == 0), 0.0, x * y) for x in (a.low, a.high) for y in (b.low, b.high)]
    is_open = (a.is_open & _never_zero(b)) | (b.is_open & _never_zero(a))
    return Range(np.min(corners, axis=0), np.max(corners, axis=0), is_open)


def _invert(a: Range) -> Range:
    low, high = np.where(a.high == 0, -np.inf, 1 / a.high), np.where(a.low == 0, np.inf, 1 / a.low)
    return Range(np.where(_never_zero(a), low, np.nan), high, a.is_open)


def _abs(a: Range) -> Range:
    return Range(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(a.high, -a.low), a.is_open & _never_zero(a))


def _power(a: Range, b: Range) -> Range:
    exponent = float(b.low)
    if exponent != b.high or exponent <= 0:
        raise LookupError("only fixed positive powers are bounded")
    if exponent % 1 and np.any(a.low < 0):
        raise ValueError("it may be NaN")
    return _rising(lambda x: np.power(x, exponent))(a if exponent % 2 else _abs(a))


def _rising(function: Callable[[Any], Any], strictly: bool = True) -> Callable[[Range], Range]:
    return lambda a: Range(function(a.low), function(a.high), a.is_open & strictly)


def _extreme(pick: np.ufunc) -> Callable[[Range, Range], Range]:
    return lambda a, b: Range(pick(a.low, b.low), pick(a.high, b.high), a.is_open & b.is_open)


def _folded(operation: Callable[[Range, Range], Range], start: float) -> Callable[..., Range]:
    """Over several numbers, or over one vector, which is halved until a number is left."""

    def fold(*parts: Range) -> Range:
        if len(parts) > 1 or not np.ndim(parts[0].low):
            return functools.reduce(operation, parts)
        arrays = _arrays(parts[0])
        if len(arrays[0]) <= 1:
            return Range(*(array[0] for array in arrays)) if len(arrays[0]) else Range(start, start)
        half = len(arrays[0]) // 2
        first, second, odd = (Range(*(array[at] for array in arrays))
                              for at in (slice(half), slice(half, 2 * half), slice(2 * half, None)))  # fmt: skip
        total = fold(operation(first, second))
        return operation(total, fold(odd)) if len(odd.low) else total

    return fold


def _where(condition: Range, a: Range, b: Range) -> Range:
    zeros = np.zeros(np.shape(condition.low))
    return Range(np.minimum(a.low, b.low) + zeros, np.maximum(a.high, b.high) + zeros)


def _wave(a: Range) -> Range:
    return Range(np.full(np.shape(a.low), -1.0), np.full(np.shape(a.low), 1.0))


_minimum, _maximum, _sum = _extreme(np.minimum), _extreme(np.maximum), _folded(_add, 0.0)
_OPERATIONS: dict[Any, Callable[..., Range]] = {
    ast.UAdd: lambda a: a,
    ast.USub: _negate,
    ast.Add: _add,
    ast.Sub: lambda a, b: _add(a, _negate(b)),
    ast.Mult: _multiply,
    ast.Div: lambda a, b: _multiply(a, _invert(b)),
    ast.Pow: _power,
    **{name: _rising(getattr(np, name)) for name in ("sqrt", "exp", "expm1", "log", "log1p", "log2", "log10")},
    **{name: _rising(getattr(np, name)) for name in ("sinh", "tanh", "arcsin", "arctan")},
    "erf": _rising(special.erf),
    "normal_cdf": _rising(special.ndtr),
    **{name: _rising(getattr(np, name), strictly=False) for name in ("floor", "ceil", "trunc", "round", "sign")},
    "abs": _abs,
    "sin": _wave,
    "cos": _wave,
    "where": _where,
    "minimum": _minimum,
    "maximum": _maximum,
    "clip": lambda a, low, high: _minimum(_maximum(a, low), high),
    "sum": _sum,
    "dot": lambda a, b: _sum(_multiply(a, b)),
    "prod": _folded(_multiply, 1.0),
    "min": _folded(_minimum, math.inf),
    "max": _folded(_maximum, -math.inf),
}
