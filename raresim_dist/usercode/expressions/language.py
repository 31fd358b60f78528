"""The words of the expression language, and reading a text into a syntax tree. docs/expressions.md describes it.

Each operation is a template of generated code. A new function may need a rule in models/ties.py as well.
"""

import ast
import math
import warnings

from raresim_dist.errors import InputError

ROUNDING = 1e-11  # relative; adding 0.001 half a million times is off by about this
_LONGEST = 50_000  # characters; a judgement: far more than anyone writes by hand, and still quick to parse

CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf, "true": 1.0, "false": 0.0}
OPERATORS: dict[type, str] = {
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
    ast.Lt: "np.float64({0} < {1})",
    ast.LtE: "np.float64({0} <= {1})",
    ast.Gt: "np.float64({0} > {1})",
    ast.GtE: "np.float64({0} >= {1})",
    ast.Eq: "np.float64({0} == {1})",
    ast.NotEq: "np.float64({0} != {1})",
}
_NUMPY = (
    *("abs", "sign", "floor", "ceil", "trunc", "sqrt", "exp", "exp2", "expm1", "log", "log2", "log10", "log1p"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "radians", "degrees"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
)
ELEMENTWISE = {
    **{name: f"np.{name}({{0}})" for name in _NUMPY},
    **{name: f"np.{name}({{0}}, {{1}})" for name in ("arctan2", "hypot", "logaddexp")},
    **{name: f"{name}({{0}})" for name in ("cbrt", "erf", "erfc", "gamma", "lgamma")},
    "normal_cdf": f"0.5 * erfc({-math.sqrt(0.5)} * {{0}})",
    "round": "np.rint({0})",
    "minimum": "minimum({0}, {1})",
    "maximum": "maximum({0}, {1})",
    "clip": "minimum(maximum({0}, {1}), {2})",
    "where": "where({0}, {1}, {2})",
    # For models/ties.py: a − b, but 0 where that is within rounding and at most the third argument.
    "_difference": f"where(({{0}} == {{1}}) | (np.abs({{0}} - {{1}}) <= minimum({{2}}, {ROUNDING} * np.abs({{0}}))), "
    "0.0, {0} - {1})",
}
REDUCTIONS = {  # how to fold, and from what
    "sum": ("{0} + {1}", "0.0"),
    "prod": ("{0} * {1}", "1.0"),
    "min": ("minimum({0}, {1})", "np.inf"),
    "max": ("maximum({0}, {1})", "-np.inf"),
    "any": (OPERATORS[ast.Or], "0.0"),
    "all": (OPERATORS[ast.And], "1.0"),
}
STATISTICS = ("mean", "median", "var", "std", "norm")  # like reductions, of one vector or of several numbers
OF_A_VECTOR = ("len", "sort", "diff", "cumsum", "cumprod")
SPELLINGS = {
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "ndtr": "normal_cdf",
    "gammaln": "lgamma",
}
FUNCTIONS = [name for name in (*ELEMENTWISE, *REDUCTIONS, *STATISTICS, *OF_A_VECTOR, "dot") if name[0] != "_"]


def parsed(text: str) -> ast.expr:
    """Its syntax tree, with one spelling for each function, and `where(c, a, b)` for `a if c else b`."""
    if len(text) > _LONGEST:
        raise InputError("", f"has {len(text):,} characters, and the limit is {_LONGEST:,}; use a Python function")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree: ast.expr = _OneSpelling().visit(ast.parse(" ".join(text.split()), mode="eval").body)
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        cause = error.msg if isinstance(error, SyntaxError) else "it is nested too deeply"
        raise InputError("", f"cannot read {text[:80]!r}: {cause}") from None
    return tree


class _OneSpelling(ast.NodeTransformer):
    def visit_IfExp(self, node: ast.IfExp) -> ast.AST:
        return self.generic_visit(ast.Call(ast.Name("where"), [node.test, node.body, node.orelse], []))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if isinstance(node.func, ast.Name):
            node.func.id = SPELLINGS.get(node.func.id, node.func.id)
        return self.generic_visit(node)
