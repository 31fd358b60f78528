"""A set as margins: smooth formulas that are at least 0 on one side of its boundary.

From the margins at both ends of a step, a Brownian bridge tells the chance that the path was in the set in between.
"""

import ast
import itertools
from collections.abc import Iterable
from typing import NamedTuple

from raresim_dist.usercode.expressions import Source
from raresim_dist.usercode.expressions.language import parsed

_MOST_PARTS = 64  # a judgement: each is looked at in every step near a boundary
_STRICT = 1e-300  # taken off the margin of a strict comparison, so that equality is outside
_OPPOSITES: dict[type, type] = {
    **{ast.Lt: ast.GtE, ast.LtE: ast.Gt, ast.Gt: ast.LtE, ast.GtE: ast.Lt},
    **{ast.Eq: ast.NotEq, ast.NotEq: ast.Eq},
}


class Margin(NamedTuple):
    """If `side` is 0, the set is where `source` is at least 0.

    Otherwise `source` is a truth value that tells no distance; the set is where it holds for 1, and fails for −1.
    """

    source: Source
    side: int = 0


Part = tuple[Margin, ...]
"""An intersection."""
Region = list[Part]
"""A union."""


def region_of(condition: Source, negated: bool = False) -> Region:
    """Where the condition holds, or where it does not."""
    if isinstance(condition, str) and (region := _region(parsed(condition), negated)):
        return region
    return [(Margin(condition, -1 if negated else 1),)]


def support_of(payoff: Source) -> Region:
    """Regions outside which terms of the payoff are 0, or take another branch, as far as its form shows any."""
    return _support(parsed(payoff)) if isinstance(payoff, str) else []


def indicator_of(condition: Source) -> Source:
    """An expression that is 1 where it holds."""
    if isinstance(condition, str) and not isinstance(parsed(condition), ast.Compare | ast.BoolOp):
        return f"where({condition}, 1, 0)"
    return condition


def intersection(regions: Iterable[Region]) -> Region:
    """Empty if it has too many parts."""
    parts = list(itertools.islice(itertools.product(*regions), _MOST_PARTS + 1))
    return [tuple(dict.fromkeys(itertools.chain(*part))) for part in parts] if len(parts) <= _MOST_PARTS else []


def nearness(part: Part) -> str | None:
    """A formula that rises towards the part, and is at least 0 in it; None if no margin tells a distance."""
    margins = [str(margin.source) for margin in part if not margin.side]
    return f"min({', '.join(margins)})" if len(margins) > 1 else next(iter(margins), None)


def _joined(regions: list[Region], is_union: bool) -> Region:
    """An empty region stands for one with too many parts."""
    if not all(regions):
        return []
    return list(dict.fromkeys(itertools.chain(*regions))) if is_union else intersection(regions)


def _region(node: ast.expr, negated: bool) -> Region:
    match node:
        case ast.UnaryOp(ast.Not(), operand):
            return _region(operand, not negated)
        case ast.BoolOp(op, values):
            return _joined([_region(value, negated) for value in values], isinstance(op, ast.Or) != negated)
        case ast.Call(ast.Name("any" | "all" as name), [ast.List(values)]):
            return _joined([_region(value, negated) for value in values], (name == "any") != negated)
        case ast.Compare(left, ops, others):
            kinds = [_OPPOSITES[type(op)] if negated else type(op) for op in ops]
            return _joined(list(map(_compared, [left, *others], kinds, others)), negated)
    return [(Margin(ast.unparse(node), -1 if negated else 1),)]


def _compared(left: ast.expr, kind: type, right: ast.expr) -> Region:
    if kind in (ast.Eq, ast.NotEq):
        strict = kind is ast.NotEq
        return _joined([_above(left, right, strict), _above(right, left, strict)], strict)
    if kind in (ast.Gt, ast.GtE):
        return _above(left, right, kind is ast.Gt)
    return _above(right, left, kind is ast.Lt)


def _above(high: ast.expr, low: ast.expr, strict: bool) -> Region:
    """Each branch of abs, max and min gets a margin of its own."""
    if branches := _branches(high):
        return _joined([_above(one, low, strict) for one in branches[0]], is_union=branches[1])
    if branches := _branches(low):
        return _joined([_above(high, one, strict) for one in branches[0]], is_union=not branches[1])
    gap = f"({ast.unparse(high)}) - ({ast.unparse(low)})"
    return [(Margin(f"{gap} - {_STRICT}" if strict else gap),)]


def _branches(node: ast.expr) -> tuple[list[ast.expr], bool] | None:
    """The formulas of which it is the greatest (True) or the least (False)."""
    match node:
        case ast.Call(ast.Name("abs"), [value]):
            return [value, ast.UnaryOp(ast.USub(), value)], True
        case ast.Call(ast.Name("max" | "maximum" | "min" | "minimum" as name), [ast.List(values)] | values):
            return (values, name.startswith("max")) if len(values) > 1 else None
    return None


def _support(node: ast.expr) -> Region:
    zero = ast.Constant(0)
    match node:
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()):
            return _region(node, False)
        case ast.Call(ast.Name("max" | "maximum"), [value, ast.Constant(0)] | [ast.Constant(0), value]):
            return _above(value, zero, True)
        case ast.Call(ast.Name("min" | "minimum"), [value, ast.Constant(0)] | [ast.Constant(0), value]):
            return _above(zero, value, True)
        case ast.Call(ast.Name("where"), [test, _, ast.Constant(0)]):
            return _region(test, False)
        case ast.Call(ast.Name("where"), [test, ast.Constant(0), _]):
            return _region(test, True)
        case ast.Call(ast.Name("where"), [test, _, _]):
            return _region(test, False) + _region(test, True)
        case ast.Call(ast.Name("max" | "maximum" | "min" | "minimum"), [first, second]):
            return _above(first, second, True) + _above(second, first, False)
        case ast.UnaryOp(_, value) | ast.BinOp(value, ast.Div() | ast.Pow(), _):
            return _support(value)
        case ast.BinOp(left, ast.Mult(), right):
            factors = list(filter(None, (_support(left), _support(right))))
            return intersection(factors) if factors else []
        case ast.BinOp(left, ast.Add() | ast.Sub(), right):
            return list(dict.fromkeys(_support(left) + _support(right)))
    return []
