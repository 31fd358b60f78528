"""From an expression to straight-line Python that Numba compiles.

Only the words of language.py are translated, and no text of the user's reaches the generated code: variables become
columns and numbers become entries of an array. So an expression can do nothing but arithmetic, and a sweep over a
number in it compiles once. Everything is a double; true is 1 and false is 0.
"""

import ast
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from raresim_dist.errors import InputError, suggest
from raresim_dist.streams import Array
from raresim_dist.usercode.expressions import language
from raresim_dist.usercode.expressions.language import CONSTANTS, ELEMENTWISE, OPERATORS, REDUCTIONS
from raresim_dist.usercode.expressions.operations import PLAIN_NAMES

_DEEPEST = 250  # a level takes three of Python's 1,000 stack frames
_MOST_OPERATIONS = 3_000  # a judgement: the time of compiling grows faster than their number
_MOST_STORED = 10_000_000  # numbers in intermediate vectors; a judgement that caps their memory at 80 MB
_MOST_DIGITS = 22  # of `round`; no higher power of ten is exact in a double

_CURES = {
    ast.BitXor: "write a power as **",
    ast.BitAnd: "write `and`",
    ast.BitOr: "write `or`",
    ast.Invert: "write `not`",
    ast.MatMult: "write dot(a, b)",
    ast.Tuple: "write a vector in square brackets",
}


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
        self.allocations: list[str] = []  # of intermediate vectors, which serve one point after another
        self.constants: list[float] = []
        self.cost = 0  # operations for one point
        self._names, column = {}, 0
        for name, size in variables.items():
            self._names[name] = _Term(f"X<{column}>") if size is None else _Term(f"X<{column} + {{i}}>", size=size)
            column += size or 1
        for name, value in sorted(parameters.items()):
            if isinstance(value, np.ndarray):
                self._names[name] = self._constant_vector(value.tolist())
            else:  # not as a constant, since the code would then depend on its value
                self._names[name] = _Term(self._code(_Term(constant=float(value))))
        self._temporaries = self._operations = self._numbers_stored = 0

    def scalar(self, source: str | float) -> str:
        """Translate one expression, and return the code of its value."""
        self._operations = self._numbers_stored = 0
        term = self._visit(language.parsed(source), 0) if isinstance(source, str) else _Term(constant=float(source))
        if term.size is not None:
            raise InputError("", f"gives {term.size} numbers, not one; reduce them with sum, prod, min or max")
        return self._code(term)

    def fill(self, source: str | float, first: int, count: int) -> None:
        """Translate an expression with `count` numbers into the outputs from `first` on."""
        self._operations = self._numbers_stored = 0
        term = self._visit(language.parsed(source), 0) if isinstance(source, str) else _Term(constant=float(source))
        if term.size is None:
            self.lines.append(f"OUT({first}) = {self._code(term)}")
        else:
            assert term.size == count
            self._loop(term, f"OUT({first} + i) = {term.code}")

    def size_of(self, source: str) -> int | None:
        return self._visit(language.parsed(source), 0).size

    def _visit(self, node: ast.AST, depth: int) -> _Term:
        if depth > _DEEPEST:
            raise InputError("", f"is nested more than {_DEEPEST} deep; use a vector with sum, or a Python function")

        def visit(*children: ast.AST) -> list[_Term]:
            return [self._visit(child, depth + 1) for child in children]

        match node:
            case ast.Constant(int() | float() as value) if abs(value) < 1e308 or isinstance(value, float):
                return _Term(constant=float(value))
            case ast.Name(name) if name in self._names:
                return self._names[name]
            case ast.Name(name) if name in CONSTANTS:
                return _Term(constant=CONSTANTS[name])
            case ast.Name(name):
                raise InputError("", f"there is no variable {name!r}; {suggest(name, self._names)}")
            case ast.UnaryOp(op, operand) if type(op) in OPERATORS:
                return self._apply(OPERATORS[type(op)], *visit(operand))
            case ast.BinOp(left, op, right) if type(op) in OPERATORS:
                a, b = visit(left, right)
                if isinstance(op, ast.Pow) and b.constant in (2, 3, 4):
                    return self._apply(" * ".join(["{0}"] * int(b.constant)), a)
                return self._apply(OPERATORS[type(op)], a, b)
            case ast.BoolOp(op, values):
                return self._fold(OPERATORS[type(op)], visit(*values))
            case ast.Compare(left, ops, others) if all(type(op) in OPERATORS for op in ops):
                terms = visit(left, *others)
                links = [self._apply(OPERATORS[type(op)], *terms[i : i + 2]) for i, op in enumerate(ops)]
                return self._fold(OPERATORS[ast.And], links)
            case ast.Subscript(value, ast.Slice(lower, upper, step)):
                ends = (part and _index(*visit(part)) for part in (lower, upper, step))
                return self._part_of(visit(value)[0], slice(*ends))
            case ast.Subscript(value, index):
                return self._part_of(visit(value)[0], _index(*visit(index)))
            case ast.List(elements):
                return self._vector_of(visit(*elements))
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(name, visit(*arguments))
        cure = _CURES.get(type(getattr(node, "op", node)), "use arithmetic, comparisons and the listed functions")
        raise InputError("", f"{ast.unparse(node)[:60]} is not allowed in an expression; {cure}")

    def _call(self, name: str, arguments: list[_Term]) -> _Term:
        if name == "round" and len(arguments) == 2:
            return self._rounded(*arguments)
        if name in ELEMENTWISE:
            wanted = sum(f"{{{place}}}" in ELEMENTWISE[name] for place in range(3))
            if len(arguments) != wanted:
                noun = "argument" if wanted == 1 else "arguments"
                raise InputError("", f"{name} takes {wanted} {noun}, not {len(arguments)}")
            return self._apply(ELEMENTWISE[name], *arguments)
        if name not in language.FUNCTIONS:
            raise InputError("", f"there is no function {name!r}; {suggest(name, language.FUNCTIONS)}")
        vectors = [term for term in arguments if term.size is not None]
        if name == "dot":
            if not len(arguments) == len(vectors) == 2:
                raise InputError("", "dot takes two vectors")
            return self._reduced("sum", self._apply("{0} * {1}", *vectors))
        if len(arguments) == len(vectors) == 1:
            return self._of_vector(name, vectors[0])
        if name in language.OF_A_VECTOR:
            raise InputError("", f"{name} takes one vector, such as x or [a, b]")
        if vectors or not arguments:
            raise InputError("", f"{name} takes one vector or several numbers; minimum and maximum work element-wise")
        if name in ("sum", "prod", "min", "max"):
            return self._fold(REDUCTIONS[name][0], arguments)
        return self._of_vector(name, self._vector_of(arguments))

    def _rounded(self, term: _Term, digits: _Term) -> _Term:
        if digits.constant is None or digits.constant not in range(-_MOST_DIGITS, _MOST_DIGITS + 1):
            raise InputError("", f"the digits of round must be a fixed whole number, at most {_MOST_DIGITS} from 0")
        template = "np.rint({0} * {1}) / {1}" if digits.constant >= 0 else "np.rint({0} / {1}) * {1}"
        return self._apply(template, term, _Term(constant=10.0 ** abs(digits.constant)))

    def _of_vector(self, name: str, vector: _Term) -> _Term:
        size = vector.size or 0
        match name:
            case "len":
                return _Term(constant=float(size))
            case "mean":
                return self._apply("{0} / {1}", self._reduced("sum", vector), _Term(constant=float(size)))
            case "var":
                shifted = self._apply("{0} - {1}", *self._parts_of(vector, slice(None), 0))  # equal numbers give 0
                deviations = self._apply("{0} - {1}", shifted, self._of_vector("mean", shifted))
                return self._of_vector("mean", self._apply("{0} * {0}", deviations))
            case "std":
                return self._apply("np.sqrt({0})", self._of_vector("var", vector))
            case "norm":
                return self._apply("np.sqrt({0})", self._reduced("sum", self._apply("{0} * {0}", vector)))
            case "median":
                middle = self._parts_of(self._of_vector("sort", vector), (size - 1) // 2, size // 2)
                return self._apply("({0} + {1}) / 2", *middle)
            case "diff":
                return self._apply("{0} - {1}", *self._parts_of(vector, slice(1, None), slice(-1)))
            case "sort":
                array = self._stored(vector)
                self.lines.append(f"sort({array})")
                self.cost += size * size.bit_length()
                return _Term(f"{array}[{{i}}]", size=size)
            case "cumsum" | "cumprod":
                array, template = self._stored(vector), REDUCTIONS[name.removeprefix("cum")][0]
                step = f"{array}[i] = {template.format(f'{array}[i - 1]', f'{array}[i]')}"
                self.lines += [f"for i in range(1, {size}):", f"    {step}"]
                return _Term(f"{array}[{{i}}]", size=size)
        return self._reduced(name, vector)

    def _reduced(self, name: str, vector: _Term) -> _Term:
        (template, start), total = REDUCTIONS[name], self._fresh()
        self.lines.append(f"{total} = np.float64({start})")
        self._loop(vector, f"{total} = {template.format(total, vector.code)}")
        return _Term(total)

    def _loop(self, vector: _Term, line: str) -> None:
        """Run `line` for each element."""
        self.lines.append(f"for i in range({vector.size}):")
        self.lines += [f"    {step.replace('{i}', 'i')}" for step in (*vector.steps, line)]
        self.cost += vector.size or 0

    def _vector_of(self, terms: list[_Term]) -> _Term:
        if not terms or any(term.size is not None for term in terms):
            raise InputError("", "a vector in square brackets must hold one or more numbers, and no vectors")
        numbers = [term.constant for term in terms if term.constant is not None]
        if len(numbers) == len(terms):
            return self._constant_vector(numbers)
        array = self._array(len(terms))
        self._count_operations(len(terms))
        self.lines += [f"{array}[{place}] = {self._code(term)}" for place, term in enumerate(terms)]
        self.cost += len(terms)
        return _Term(f"{array}[{{i}}]", size=len(terms))

    def _constant_vector(self, numbers: list[float]) -> _Term:
        start = len(self.constants)
        self.constants += numbers
        return _Term(f"c[{start} + {{i}}]", size=len(numbers))

    def _stored(self, vector: _Term) -> str:
        """The name of a new array that holds its elements."""
        array = self._array(vector.size or 0)
        self._loop(vector, f"{array}[i] = {vector.code}")
        return array

    def _array(self, size: int) -> str:
        self._numbers_stored += size
        if self._numbers_stored > _MOST_STORED:
            raise InputError("", f"needs more than {_MOST_STORED:,} intermediate numbers; use a Python function")
        name = self._fresh()
        self.allocations.append(f"{name} = np.empty({size})")
        return name

    def _parts_of(self, vector: _Term, *indices: int | slice) -> list[_Term]:
        """Parts that can be used together. They could not share the names in `steps`, so such a vector is stored."""
        if vector.steps:
            vector = _Term(f"{self._stored(vector)}[{{i}}]", size=vector.size)
        return [self._part_of(vector, index) for index in indices]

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
        self._count_operations(1)
        self._temporaries += 1
        return f"t{self._temporaries}"

    def _count_operations(self, count: int) -> None:
        self._operations += count
        if self._operations > _MOST_OPERATIONS:
            raise InputError("", f"has more than {_MOST_OPERATIONS:,} operations; use vectors, or a Python function")


def size_of(source: str, variables: Mapping[str, int | None]) -> int | None:
    """Of the vector that an expression gives, or None if it gives a number."""
    return Translator(variables, {}).size_of(source)


def _index(term: _Term) -> int:
    if term.constant is None or not term.constant.is_integer():
        raise InputError("", "an index must be a fixed whole number, without variables or parameters")
    return int(term.constant)
