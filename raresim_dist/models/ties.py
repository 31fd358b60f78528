"""Decimal ties: 0.1 + 0.7 reaches the level 0.8, although in doubles it falls short by 1e-16.

A value that misses a level by no more than rounding can explain is taken to equal it. That matters only where the
value has an atom there, so a continuous score gets no allowance. And the allowance stays far below any digit that the
user wrote, so that 1 − 1e-13 is not 1 and −1e-20 is not 0.
"""

import ast
import enum
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from raresim_dist.distributions import Distribution
from raresim_dist.streams import Array
from raresim_dist.usercode.expressions import Parameters
from raresim_dist.usercode.expressions.language import ROUNDING, parsed
from raresim_dist.usercode.fingerprint import has_decimals

OPAQUE_ROUNDING = 1e-13  # relative, for a function: a thousand terms of 0.1 add up to an error of 1.4e-14
_MARGIN = 1e-4  # a judgement: of the finest difference that the user wrote; it blurs the probability by this share


class Atoms(enum.IntEnum):
    """The values that a quantity may take with a positive probability."""

    NONE = 0
    ZERO = 1
    EXACT = 2  # whole numbers, halves, quarters and so on, which doubles hold exactly
    DECIMAL = 3  # as they were written
    ROUNDED = 4  # the results of arithmetic on decimals


def allowance(level: float, rounding: float) -> float:
    """How far below `level` a value may be and still reach it, if arithmetic may be off by `rounding`."""
    return min(rounding, _MARGIN * _clearance(level))


def was_blurred(level: float, rounding: float) -> bool:
    """Whether an allowance of the whole of `rounding` would take `level` for the round number beside it."""
    return _clearance(level) <= rounding


def _clearance(number: float) -> float:
    """Its distance from 0, or from a round number that it lies just off."""
    if number == 0 or not math.isfinite(number):
        return math.inf
    offset = abs(number - float(f"{number:.6g}"))
    return offset if offset > 4 * math.ulp(number) else abs(number)


def is_cancellation(values: Array) -> NDArray[np.bool_]:
    """Which values look like the difference of two numbers that are equal but for rounding: tiny, and of a few bits.

    The bounds allow for 128 units in the last place, of numbers from about 1e-5 to 1e7.
    """
    return (abs(values) > 1e-21) & (abs(values) < 1e-9) & (np.frexp(values)[0] * 128 % 1 == 0)


def atoms_of_numbers(numbers: float | Array) -> Atoms:
    if not np.any(numbers):
        return Atoms.ZERO
    return Atoms.DECIMAL if has_decimals(numbers) else Atoms.EXACT


def atoms_of_laws(laws: Distribution | Iterable[Distribution]) -> Atoms:
    distinct = [laws] if isinstance(laws, Distribution) else {id(law): law for law in laws}.values()
    return max(map(_atoms_of_law, distinct))


def _atoms_of_law(law: Distribution) -> Atoms:
    if not law.discrete:
        return Atoms.NONE
    return Atoms.EXACT if law.on_integers else Atoms.ROUNDED


class Rewriting:
    """An expression with its comparisons made to allow for rounding, wherever a decimal tie can occur.

    With `level`, the value itself is compared too: a sum in it that cancels but for rounding is then exactly 0.
    Each of `parameters` counts as a decimal, so that the generated code is the same for all its values. Only a factor
    of 0 can change it, by giving a continuous term an atom.

    >>> Rewriting("0.1 * n >= 0.3 or z > 0.3", {"n": Atoms.EXACT, "z": Atoms.NONE}).source
    '_difference(0.1 * n, 0.3, 1e-05) >= 0 or z > 0.3'
    """

    def __init__(
        self,
        expression: str,
        variables: Mapping[str, Atoms],
        level: float | None = None,
        parameters: Parameters | None = None,
    ) -> None:
        tree = parsed(expression)
        constants = [float(node.value) for node in ast.walk(tree) if isinstance(node, ast.Constant)]  # type: ignore[arg-type]
        self._parameters = {name: np.ravel(value) for name, value in (parameters or {}).items()}
        for name in _names(tree) & self._parameters.keys():
            constants += [1.0, *map(float, self._parameters[name])]  # with 1, large whole numbers stay apart
        self.most = min(allowance(number, 1e300) for number in [level or 0.0, *constants])
        """The greatest difference that may be taken for rounding."""
        self._variables, self._changed = variables, False
        tree, self.atoms = self._visit(tree, compared=False) if level is None else self._compared(tree)
        self.source = ast.unparse(tree) if self._changed else expression

    def _compared(self, node: ast.expr) -> tuple[ast.expr, Atoms]:
        """Its sums matter only if its value has atoms."""
        node, atoms = self._visit(node, compared=False)
        return self._visit(node, compared=True) if atoms == Atoms.ROUNDED else (node, atoms)

    def _visit(self, node: ast.expr, compared: bool) -> tuple[ast.expr, Atoms]:
        match node:
            case ast.Constant(int() | float() as value):
                return node, atoms_of_numbers(value)
            case ast.Name(name) if name in self._parameters:
                return node, Atoms.DECIMAL
            case ast.Name(name):
                return node, self._variables.get(name, Atoms.DECIMAL if name in ("pi", "e") else Atoms.EXACT)
            case ast.Subscript(vector):
                node.value, atoms = self._visit(vector, compared)
                return node, atoms
            case ast.UnaryOp(op, operand):
                node.operand, atoms = self._visit(operand, compared)
                return node, Atoms.EXACT if isinstance(op, ast.Not) else atoms
            case ast.BoolOp(_, values):
                node.values = values if compared else [self._visit(value, False)[0] for value in values]
                return node, Atoms.EXACT
            case ast.Compare():
                return node if compared else self._comparison(node), Atoms.EXACT  # the first visit has rewritten it
            case ast.BinOp():
                return self._arithmetic(node, compared)
            case ast.List(elements):
                visited = [self._visit(element, compared) for element in elements]
                node.elts = [element for element, _ in visited]
                return node, max(atoms for _, atoms in visited)
            case ast.Call(ast.Name("sign"), [argument]):  # a comparison with 0
                node.args = [argument if compared else self._compared(argument)[0]]
                return node, Atoms.EXACT
            case ast.Call(ast.Name("dot"), [left, right]):
                return self._visit(ast.Call(ast.Name("sum"), [ast.BinOp(left, ast.Mult(), right)], []), compared)
            case ast.Call(ast.Name(name), arguments):
                visited = [self._visit(argument, compared) for argument in arguments]
                node.args = [argument for argument, _ in visited]
                return node, _of_call(name, [atoms for _, atoms in visited])
        return node, Atoms.NONE

    def _comparison(self, node: ast.Compare) -> ast.expr:
        sides = [self._compared(side) for side in (node.left, *node.comparators)]
        links: list[ast.expr] = []
        for op, (left, one), (right, other) in zip(node.ops, sides, sides[1:], strict=False):
            if min(one, other) > Atoms.ZERO and max(one, other) == Atoms.ROUNDED:
                left, right = self._difference(left, right), ast.Constant(0)
            links.append(ast.Compare(left, [op], [right]))
        return links[0] if len(links) == 1 else ast.BoolOp(ast.And(), links)

    def _arithmetic(self, node: ast.BinOp, compared: bool) -> tuple[ast.expr, Atoms]:
        (node.left, one), (node.right, other) = self._visit(node.left, compared), self._visit(node.right, compared)
        if isinstance(node.op, ast.Add | ast.Sub):
            atoms = _of_sum([one, other])
            if compared and atoms == Atoms.ROUNDED and min(one, other) > Atoms.ZERO and self._varies(node):
                right = node.right if isinstance(node.op, ast.Sub) else ast.UnaryOp(ast.USub(), node.right)
                return self._difference(node.left, right), atoms
            return node, atoms
        if isinstance(node.op, ast.Mult):
            factors = (node.left, one), (node.right, other)
            may_vanish = any(atoms and self._may_be_zero(factor) for factor, atoms in factors)
            return node, _of_product([one, other]) or (Atoms.ZERO if may_vanish else Atoms.NONE)
        if min(one, other) <= Atoms.ZERO:
            return node, Atoms.ZERO if one == Atoms.ZERO else Atoms.NONE
        if isinstance(node.op, ast.Pow) and not _names(node.right) & self._parameters.keys():
            is_product = isinstance(node.right, ast.Constant) and node.right.value in (2, 3, 4)
            return node, _of_product([one, one]) if is_product else Atoms.NONE
        if isinstance(node.op, ast.Div) and one == other == Atoms.EXACT:
            return node, Atoms.DECIMAL  # a quotient is correctly rounded, as a decimal that is read
        return node, _of_product([one, other])

    def _varies(self, node: ast.expr) -> bool:
        return bool(_names(node) & self._variables.keys())

    def _may_be_zero(self, node: ast.expr) -> bool:
        """Whether it varies, or uses a parameter or a constant vector that has a 0."""
        if self._varies(node) or not all(
            self._parameters[name].all() for name in _names(node) & self._parameters.keys()
        ):
            return True
        elements = [element for part in ast.walk(node) if isinstance(part, ast.List) for element in part.elts]
        return any(isinstance(element, ast.Constant) and element.value == 0 for element in elements)

    def _difference(self, left: ast.expr, right: ast.expr) -> ast.expr:
        self._changed = True
        return ast.Call(ast.Name("_difference"), [left, right, ast.Constant(float(f"{self.most:.1g}"))], [])

    def allowance(self, level: float) -> float:
        """For comparing its value with the level."""
        return min(ROUNDING * abs(level), self.most) if self.atoms == Atoms.ROUNDED else 0.0


def with_ties(
    source: Any, variables: Mapping[str, Atoms], level: float | None = None, parameters: Parameters | None = None
) -> Any:
    """`source` rewritten if it is an expression, which must be a valid one, and otherwise as it is."""
    return Rewriting(source, variables, level, parameters).source if isinstance(source, str) else source


def _names(node: ast.expr) -> set[str]:
    return {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}


def _of_sum(parts: list[Atoms]) -> Atoms:
    if Atoms.NONE in parts:
        return Atoms.NONE
    terms: list[Atoms] = [part for part in parts if part != Atoms.ZERO]
    return _of_product(terms) if len(terms) > 1 else max(parts)


def _of_product(parts: list[Atoms]) -> Atoms:
    if Atoms.ZERO in parts:
        return Atoms.ZERO
    if Atoms.NONE in parts:
        return Atoms.NONE
    return Atoms.ROUNDED if max(parts) > Atoms.EXACT else Atoms.EXACT


def _of_call(name: str, parts: list[Atoms]) -> Atoms:
    terms = parts * 2 if len(parts) == 1 else parts  # a vector has several
    match name:
        case "sum" | "cumsum" | "diff":
            return _of_sum(terms)
        case "prod" | "cumprod":
            return _of_product(terms)
        case "round" if len(parts) == 2:
            return Atoms.DECIMAL
        case "floor" | "ceil" | "trunc" | "round" | "len" | "any" | "all":
            return Atoms.EXACT
        case "abs" | "min" | "max" | "minimum" | "maximum" | "clip" | "sort":
            return max(parts)
        case "where":
            return max(parts[1:])
        case "median":
            return _of_sum([max(parts)] * 2)
        case "var" | "std":
            return Atoms.ROUNDED if _of_sum(terms) > Atoms.ZERO else _of_sum(terms)
        case "mean" | "norm" | "hypot" | "cbrt" | "log2" | "log10" | "exp2" | "gamma":  # round numbers may give others
            return Atoms.DECIMAL if _of_sum(terms) == Atoms.EXACT else _of_sum(terms)
    return Atoms.ZERO if parts == [Atoms.ZERO] else Atoms.NONE
