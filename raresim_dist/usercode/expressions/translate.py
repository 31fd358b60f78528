"""From an expression to straight-line Python that Numba compiles.

Only the syntax listed here is translated, and no text of the user's reaches the generated code: variables become
columns and numbers become entries of an array. So an expression can do nothing but arithmetic, and a sweep over a
number in it compiles once. Everything is a double; true is 1 and false is 0.
"""

import ast
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from raresim_dist.errors import InputError, suggest
from raresim_dist.streams import Array
from raresim_dist.usercode.expressions import operations

ROUNDING = 1e-11  # relative; adding 0.001 half a million times is off by about this
LONGEST, DEEPEST, MOST_OPERATIONS = 50_000, 250, 3_000

_OPERATORS: dict[type, str] = {
    ast.Add: "{0} + {1}",
    ast.Sub: "{0} - {1}",
    ast.Mult: "{0} * {1}",
    ast.Div: "{0} / {1}",
    ast.FloorDiv: "{0} // {1}",
    ast.Mod: "{0} % {1}",
    ast.Pow: "{0} ** {1}",
    ast.USub: "-{0}",
    ast.UAdd: "+{0}",
    ast.Not: "np.float64({0} == 0)",
    ast.And: "np.float64(({0} != 0) & ({1} != 0))",
    ast.Or: "np.float64(({0} != 0) | ({1} != 0))",
    **{
        kind: f"np.float64({{0}} {sign} {{1}})"
        for kind, sign in {
            ast.Lt: "<",
            ast.LtE: "<=",
            ast.Gt: ">",
            ast.GtE: ">=",
            ast.Eq: "==",
            ast.NotEq: "!=",
        }.items()
    },
}
_ELEMENTWISE = {
    **{
        name: f"np.{name}({{0}})"
        for name in ("abs", "sqrt", "exp", "log", "log1p", "sin", "cos", "tan", "floor", "ceil")
    },
    "minimum": "minimum({0}, {1})",
    "maximum": "maximum({0}, {1})",
    "clip": "minimum(maximum({0}, {1}), {2})",
    "where": "where({0}, {1}, {2})",
    # For models/ties.py: a − b, but 0 where that is within rounding and at most the third argument.
    "_difference": f"where(({{0}} == {{1}}) | (np.abs({{0}} - {{1}}) <= minimum({{2}}, {ROUNDING} * np.abs({{0}}))), "
    "0.0, {0} - {1})",
}
_REDUCTIONS = {  # how to fold, and from what
    "sum": ("{0} + {1}", "0.0"),
    "prod": ("{0} * {1}", "1.0"),
    "min": ("minimum({0}, {1})", "np.inf"),
    "max": ("maximum({0}, {1})", "-np.inf"),
}
_CURES = {
    ast.BitXor: "write a power as **",
    ast.BitAnd: "write `and`",
    ast.BitOr: "write `or`",
    ast.Invert: "write `not`",
    ast.IfExp: "write where(condition, a, b)",
}
PLAIN_NAMES = {"np": np, **{name: vars(operations)[name].py_func for name in ("minimum", "maximum", "where")}}


@dataclass(frozen=True)
class _Term:
    """A constant; or a scalar named by `code`; or a vector, whose element {i} is `code` after the lines `steps`."""

    code: str = ""
    constant: float | None = None
    size: int | None = None
    steps: tuple[str, ...] = ()


class Translator:
    """Collects the `lines` and `constants` of several expressions. A line reads column j of the point as X<j>."""

    def __init__(self, variables: Mapping[str, int | None], parameters: Mapping[str, float | Array]) -> None:
        self.lines: list[str] = []
        self.constants: list[float] = []
        self.cost = 0  # operations for one point
        self._names, column = {}, 0
        for name, size in variables.items():
            self._names[name] = _Term(f"X<{column}>") if size is None else _Term(f"X<{column} + {{i}}>", size=size)
            column += size or 1
        for name, value in sorted(parameters.items()):
            start = len(self.constants)
            self.constants += np.ravel(value).astype(float).tolist()
            if isinstance(value, np.ndarray):
                self._names[name] = _Term(f"c[{start} + {{i}}]", size=len(value))
            else:
                self._names[name] = _Term(f"c[{start}]")
        self._count = self._operations = 0

    def scalar(self, source: str | float) -> str:
        """Translate one expression, and return the code of its value."""
        self._operations = 0
        term = self._visit(_parsed(source), 0) if isinstance(source, str) else _Term(constant=float(source))
        if term.size is not None:
            raise InputError("", f"gives {term.size} numbers, not one; reduce them with sum, prod, min or max")
        return self._code(term)

    def _visit(self, node: ast.AST, depth: int) -> _Term:
        if depth > DEEPEST:
            raise InputError("", f"is nested more than {DEEPEST} deep; use a vector with sum, or a Python function")

        def visit(*children: ast.AST) -> list[_Term]:
            return [self._visit(child, depth + 1) for child in children]

        match node:
            case ast.Constant(int() | float() as value) if abs(value) < 1e308 or isinstance(value, float):
                return _Term(constant=float(value))
            case ast.Name(name) if name in self._names:
                return self._names[name]
            case ast.Name(name) if name in (named := {"pi": math.pi, "true": 1.0, "false": 0.0}):
                return _Term(constant=named[name])
            case ast.Name(name):
                raise InputError("", f"there is no variable {name!r}; {suggest(name, self._names)}")
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return self._apply(_OPERATORS[type(op)], *visit(operand))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                a, b = visit(left, right)
                if isinstance(op, ast.Pow) and b.constant in (2, 3, 4):
                    return self._apply(" * ".join(["{0}"] * int(b.constant)), a)
                return self._apply(_OPERATORS[type(op)], a, b)
            case ast.BoolOp(op, values):
                return self._fold(_OPERATORS[type(op)], visit(*values))
            case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
                terms = visit(left, *others)
                links = [self._apply(_OPERATORS[type(op)], *terms[i : i + 2]) for i, op in enumerate(ops)]
                return self._fold(_OPERATORS[ast.And], links)
            case ast.Subscript(value, ast.Slice(lower, upper, step)):
                ends = (part and _index(*visit(part)) for part in (lower, upper, step))
                return self._part_of(visit(value)[0], slice(*ends))
            case ast.Subscript(value, index):
                return self._part_of(visit(value)[0], _index(*visit(index)))
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(name, visit(*arguments))
        cure = _CURES.get(type(getattr(node, "op", node)), "use arithmetic, comparisons and the listed functions")
        raise InputError("", f"{ast.unparse(node)[:60]} is not allowed in an expression; {cure}")

    def _call(self, name: str, arguments: list[_Term]) -> _Term:
        if name in _ELEMENTWISE:
            wanted = sum(f"{{{place}}}" in _ELEMENTWISE[name] for place in range(3))
            if len(arguments) != wanted:
                raise InputError("", f"{name} takes {wanted} argument{'s' * (wanted > 1)}, not {len(arguments)}")
            return self._apply(_ELEMENTWISE[name], *arguments)
        if name not in _REDUCTIONS:
            known = [other for other in (*_ELEMENTWISE, *_REDUCTIONS) if not other.startswith("_")]
            raise InputError("", f"there is no function {name!r}; {suggest(name, known)}")
        template, start = _REDUCTIONS[name]
        if len(arguments) == 1 and (vector := arguments[0]).size is not None:
            total = self._fresh()
            body = [*vector.steps, f"{total} = {template.format(total, vector.code)}"]
            self.lines += [f"{total} = np.float64({start})", f"for i in range({vector.size}):"]
            self.lines += [f"    {line.replace('{i}', 'i')}" for line in body]
            self.cost += vector.size
            return _Term(total)
        if not arguments or any(term.size is not None for term in arguments):
            raise InputError("", f"{name} takes one vector or several numbers; minimum and maximum work element-wise")
        return self._fold(template, arguments)

    def _part_of(self, vector: _Term, index: int | slice) -> _Term:
        if vector.size is None:
            raise InputError("", "only a vector can be indexed; give the variable a size")
        try:
            places = range(vector.size)[index]
        except (IndexError, ValueError):
            raise InputError(
                "", f"the index {index} does not fit a vector of {vector.size}; indices count from 0"
            ) from None
        place = str(places) if isinstance(places, int) else f"({places.start} + {places.step} * {{i}})"
        code, *steps = (text.replace("{i}", place) for text in (vector.code, *vector.steps))
        if isinstance(places, int):
            self.lines += steps
            return _Term(code)
        return _Term(code, size=len(places), steps=tuple(steps))

    def _fold(self, template: str, terms: list[_Term]) -> _Term:
        result = terms[0]
        for term in terms[1:]:
            result = self._apply(template, result, term)
        return result

    def _apply(self, template: str, *terms: _Term) -> _Term:
        if all(term.constant is not None for term in terms):
            values = {f"a{place}": np.float64(term.constant) for place, term in enumerate(terms)}
            with np.errstate(all="ignore"):
                return _Term(constant=float(eval(template.format(*values), PLAIN_NAMES | values)))
        sizes = {term.size for term in terms} - {None}
        if len(sizes) > 1:
            raise InputError("", f"combines vectors of different sizes, {' and '.join(map(str, sorted(sizes)))}")  # type: ignore[type-var]
        name, size = self._fresh(), sizes.pop() if sizes else None
        line = f"{name} = {template.format(*map(self._code, terms))}"
        self.cost += size or 1
        if size is None:
            self.lines.append(line)
            return _Term(name)
        return _Term(name, size=size, steps=(*dict.fromkeys(step for term in terms for step in term.steps), line))

    def _code(self, term: _Term) -> str:
        if term.constant is None:
            return term.code
        self.constants.append(term.constant)
        return f"c[{len(self.constants) - 1}]"

    def _fresh(self) -> str:
        self._count, self._operations = self._count + 1, self._operations + 1
        if self._operations > MOST_OPERATIONS:
            raise InputError("", f"has more than {MOST_OPERATIONS:,} operations; use vectors, or a Python function")
        return f"t{self._count}"


def _parsed(text: str) -> ast.AST:
    if len(text) > LONGEST:
        raise InputError("", f"has {len(text):,} characters, and the limit is {LONGEST:,}; use a Python function")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(" ".join(text.split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        cause = error.msg if isinstance(error, SyntaxError) else "it is nested too deeply"
        raise InputError("", f"cannot read {text[:80]!r}: {cause}") from None


def _index(term: _Term) -> int:
    if term.constant is None or not term.constant.is_integer():
        raise InputError("", "an index must be a fixed whole number, without variables or parameters")
    return int(term.constant)
