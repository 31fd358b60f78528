"""Taking an expression apart where it is a union of events.

max(a, b) reaches a level when a does or b does. That passes through anything that rises with it, so 2 max(a, b) − y
has the parts 2a − y and 2b − y, and the greatest part is the whole to the last bit. A part may be a vector, each of
whose elements is a way to fail.
"""

import ast
import copy
import functools
from collections.abc import Callable, Mapping

import numpy as np

from raresim_dist.models.limit_states.bounds import Range, ranges_of
from raresim_dist.usercode.expressions.language import parsed

_RISING = ("exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "sqrt", "cbrt", "sinh", "tanh", "arctan", "erf")
_CHOOSING = ("max", "maximum", "min", "minimum", "abs", "any", "where", "clip", "sort", "median")
Path = tuple[int, bool]  # the place of an operand, and whether the whole rises with it


def has_choices(expression: str) -> bool:
    """Whether it is pieced together from others, so that one piece may hide another."""
    return _chooses(parsed(expression))


def parts_of_score(expression: str, ranges: Mapping[str, Range]) -> list[str]:
    """Expressions whose greatest value is that of `expression`."""
    return [ast.unparse(part) for part in _Splitter(ranges).parts(parsed(expression), True, False)]


def parts_of_condition(expression: str, ranges: Mapping[str, Range]) -> list[tuple[str, str]]:
    """Conditions of which any makes `expression` true. Each has a margin: at least 0 just where it holds."""
    parts = _Splitter(ranges).alternatives(parsed(expression), False)
    return [(ast.unparse(part), _margin(ast.unparse(part), _guide(part))) for part in parts]


class _Splitter:
    """Within a vector no second vector is opened, since their elements would be paired, and not combined."""

    def __init__(self, ranges: Mapping[str, Range]) -> None:
        self._ranges = ranges

    def parts(self, node: ast.expr, rising: bool, in_vector: bool) -> list[ast.expr]:
        """`node` is the greatest of them if `rising`, and otherwise the least."""
        several, pairwise = ("max", "maximum") if rising else ("min", "minimum")
        match node:
            case ast.Call(ast.Name(name), [ast.List(operands)]) if name == several and not in_vector:
                return [part for operand in operands for part in self.parts(operand, rising, in_vector)]
            case ast.Call(ast.Name(name), [vector]) if name == several:
                return [node] if in_vector else self.parts(vector, rising, True)
            case ast.Call(ast.Name(name), operands) if name in (several, pairwise):
                return [part for operand in operands for part in self.parts(operand, rising, in_vector)]
            case ast.Call(ast.Name("abs"), [operand]) if rising:
                negated = (ast.UnaryOp(ast.USub(), part) for part in self.parts(operand, False, in_vector))
                return [*self.parts(operand, True, in_vector), *negated]
        return self._through(node, self._paths(node), lambda one, up: self.parts(one, up == rising, in_vector))

    def alternatives(self, node: ast.expr, in_vector: bool) -> list[ast.expr]:
        match node:
            case ast.BoolOp(ast.Or(), operands) | ast.Call(ast.Name("any"), [ast.List(operands)]):
                return [part for operand in operands for part in self.alternatives(operand, in_vector)]
            case ast.Call(ast.Name("any"), [vector]) if not in_vector:
                return self.alternatives(vector, True)
            case ast.UnaryOp(ast.Not(), ast.BoolOp(ast.And(), operands)):
                return [ast.UnaryOp(ast.Not(), operand) for operand in operands]
            case ast.Compare(_, [ast.Gt() | ast.GtE() | ast.Lt() | ast.LtE() as op], _):
                above = isinstance(op, ast.Gt | ast.GtE)
                return self._through(node, [(0, above), (1, not above)], lambda one, up: self.parts(one, up, in_vector))
        return [node]

    def _through(self, node: ast.expr, paths: list[Path], split: Callable[..., list[ast.expr]]) -> list[ast.expr]:
        """`node` around each part of its one operand that has choices."""
        operands = _operands(node)
        choosing = [place for place, operand in enumerate(operands) if _chooses(operand)]
        for place, up in paths:
            if choosing == [place]:
                return [_with_operand(node, place, part) for part in split(operands[place], up)]
        return [node]

    def _paths(self, node: ast.expr) -> list[Path]:
        match node:
            case ast.UnaryOp(ast.USub() | ast.UAdd() as op):
                return [(0, isinstance(op, ast.UAdd))]
            case ast.BinOp(_, ast.Add(), _):
                return [(0, True), (1, True)]
            case ast.BinOp(_, ast.Sub(), _) | ast.Call(ast.Name("_difference")):
                return [(0, True), (1, False)]
            case ast.BinOp(left, ast.Mult(), right):
                return self._scaled(0, right) + self._scaled(1, left)
            case ast.BinOp(_, ast.Div(), right):
                return self._scaled(0, right)
            case ast.Call(ast.Name(name), [_]) if name in _RISING:
                return [(0, True)]
            case ast.Call(ast.Name("min" | "max" | "minimum" | "maximum"), [_, _, *_] as operands):
                return [(place, True) for place in range(len(operands))]
        return []

    def _scaled(self, place: int, factor: ast.expr) -> list[Path]:
        found = ranges_of(factor, self._ranges)
        if found and np.all((found.low > 0) | ((found.low == 0) & found.is_open)):
            return [(place, True)]
        return [(place, False)] if found and np.all(found.high < 0) else []


def _chooses(node: ast.expr) -> bool:
    return any(isinstance(part, ast.Or) or _callee(part) in _CHOOSING for part in ast.walk(node))


def _callee(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _operands(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.Call):
        return node.args
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]


def _with_operand(node: ast.expr, place: int, operand: ast.expr) -> ast.expr:
    changed = copy.copy(node)
    match changed:
        case ast.Call(ast.Name("min" | "max" as name), operands):  # the new one may be a vector
            pairwise = ast.Name(f"{name}imum")
            others = [*operands[:place], *operands[place + 1 :]]
            return functools.reduce(lambda left, right: ast.Call(pairwise, [left, right], []), others, operand)
        case ast.Call():
            changed.args = [*changed.args[:place], operand, *changed.args[place + 1 :]]
        case ast.UnaryOp():
            changed.operand = operand
        case ast.BinOp() | ast.Compare() if place == 0:
            changed.left = operand
        case ast.BinOp():
            changed.right = operand
        case ast.Compare():
            changed.comparators = [operand]
    return changed


def _margin(condition: str, guide: str) -> str:
    """The condition alone decides the sign, so that a tie or a NaN counts as it does there."""
    return f"where({condition}, where({guide} > 0, {guide}, 0), where({guide} < 0, {guide}, -1e-300))"


def _guide(node: ast.expr) -> str:
    """A number that rises as the condition comes nearer to holding, and is about 0 where it starts to."""
    match node:
        case ast.Compare(first, ops, others):
            sides = [f"({ast.unparse(side)})" for side in (first, *others)]
            return _folded("minimum", [_gap(*link) for link in zip(sides, ops, sides[1:], strict=False)])
        case ast.BoolOp(op, operands):
            return _folded("minimum" if isinstance(op, ast.And) else "maximum", [_guide(one) for one in operands])
        case ast.UnaryOp(ast.Not(), operand):
            return f"(-{_guide(operand)})"
        case ast.Call(ast.Name("all" | "any" as name), [vector]) if not isinstance(vector, ast.List):
            return f"{'min' if name == 'all' else 'max'}({_guide(vector)})"
    return f"(({ast.unparse(node)} != 0) - 0.5)"


def _gap(left: str, op: ast.cmpop, right: str) -> str:
    if isinstance(op, ast.Eq | ast.NotEq):
        return f"({'-' * isinstance(op, ast.Eq)}abs({left} - {right}))"
    return f"({left} - {right})" if isinstance(op, ast.Gt | ast.GtE) else f"({right} - {left})"


def _folded(function: str, terms: list[str]) -> str:
    return terms[0] if len(terms) == 1 else f"{function}({terms[0]}, {_folded(function, terms[1:])})"
