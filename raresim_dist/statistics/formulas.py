"""A smooth function of several means, and its gradient, for the delta method.

It is worked out in decimal arithmetic, whose exponents have no practical limit: the means may be near 1e-300, and
their products far below. With so many digits a central difference gives the gradient to the last bit of a double.
"""

import ast
import decimal
import functools
import operator
from collections.abc import Callable, Mapping
from decimal import Decimal

CONTEXT = decimal.Context(prec=60, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)
_STEP = Decimal("1e-20")  # in a mean's own units: it leaves 40 digits, and its square is far below a double's last

_Linear = tuple[Decimal, Mapping[str, Decimal]]
_OPERATORS: dict[type, Callable[..., Decimal]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[[Decimal], Decimal]] = {"log": Decimal.ln, "exp": Decimal.exp, "sqrt": Decimal.sqrt}


@functools.cache
def names_in(formula: str) -> tuple[str, ...]:
    """The means that it uses. Raises `ValueError` for anything but arithmetic, log, exp and sqrt."""
    return tuple(dict.fromkeys(_names(_parsed(formula))))


def linearised(formula: str, means: Mapping[str, tuple[float, int]]) -> _Linear | None:
    """Its value, and its change for a unit of each mean; None where it has none.

    A mean is given as (m, e), for m units of 2**e.

    >>> value, slopes = linearised("a * b", {"a": (3.0, 0), "b": (0.5, 1)})
    >>> float(value), {name: float(slope) for name, slope in slopes.items()}
    (3.0, {'a': 1.0, 'b': 6.0})
    """
    return _linearised(formula, tuple(means.items()))


@functools.lru_cache(maxsize=256)  # one look at a tally asks for the same several times
def _linearised(formula: str, means: tuple[tuple[str, tuple[float, int]], ...]) -> _Linear | None:
    tree, known = _parsed(formula), dict[ast.expr, Decimal]()
    with decimal.localcontext(CONTEXT):
        units = {name: Decimal(2) ** exponent for name, (_, exponent) in means}
        point = {name: Decimal(mean) * units[name] for name, (mean, _) in means}
        try:
            value, slopes = _value(tree, point, known), {}
            for name, unit in units.items():
                same = {node: found for node, found in known.items() if name not in _used(node)}
                moved = (point | {name: point[name] + step * unit} for step in (_STEP, -_STEP))
                above, below = (_value(tree, other, same.copy()) for other in moved)
                slopes[name] = (above - below) / (2 * _STEP)
        except ArithmeticError:
            return None
    return (value, slopes) if all(number.is_finite() for number in (value, *slopes.values())) else None


@functools.cache
def _parsed(formula: str) -> ast.expr:
    try:
        return ast.parse(formula.strip(), mode="eval").body
    except SyntaxError as error:
        raise ValueError(f"cannot read the formula {formula!r}: {error.msg}") from None


def _names(node: ast.expr) -> list[str]:
    match node:
        case ast.Constant(int() | float()):
            return []
        case ast.Name(name):
            return [name]
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _names(operand)
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _names(left) + _names(right)
        case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
            return _names(argument)
    raise ValueError(f"{ast.unparse(node)} is not allowed in a formula; use arithmetic, {', '.join(_FUNCTIONS)}")


@functools.cache
def _used(node: ast.expr) -> frozenset[str]:
    return frozenset(_names(node))


def _value(node: ast.expr, point: Mapping[str, Decimal], known: dict[ast.expr, Decimal]) -> Decimal:
    """`known` has the parts that need no working out, and gains the others."""
    if node in known:
        return known[node]
    match node:
        case ast.Constant(int() | float() as number):
            found = Decimal(number)
        case ast.Name(name):
            found = point[name]
        case ast.UnaryOp(op, operand):
            found = _OPERATORS[type(op)](_value(operand, point, known))
        case ast.BinOp(left, op, right):
            found = _OPERATORS[type(op)](_value(left, point, known), _value(right, point, known))
        case ast.Call(ast.Name(name), [argument]):
            found = _FUNCTIONS[name](_value(argument, point, known))
        case _:
            raise AssertionError("names_in has checked the formula")
    known[node] = found
    return found
