# mypy: disable-error-code="attr-defined"
# Numba's stubs lack many of its types.
"""Reading the statements of Numba's typed intermediate form."""

import operator
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from numba.core import ir, types

ARITHMETIC = (operator.add, operator.sub, operator.mul, operator.truediv, operator.floordiv, operator.mod, operator.pow,
              operator.neg, operator.lshift, operator.rshift, operator.invert, operator.and_, operator.or_,
              operator.xor, abs)  # fmt: skip
COMPARISONS = (operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne)
_SAME_AS: dict[object, object] = {
    pow: operator.pow,
    operator.abs: abs,
    operator.iadd: operator.add,
    operator.imul: operator.mul,
}


@dataclass(frozen=True)
class Operation:
    """An operator or a call. A method has its name as `function`, and the type of its object as `owner`."""

    function: Any
    operands: list[ir.Var]
    keywords: dict[str, ir.Var]
    owner: types.Type | None = None


class Typed:
    """A function whose types are inferred."""

    def __init__(self, function: ir.FunctionIR, typemap: Mapping[str, types.Type]) -> None:
        self._typemap = typemap
        statements = [part for block in function.blocks.values() for part in block.body]
        self.assignments = [part for part in statements if isinstance(part, ir.Assign)]
        self.stores = [part for part in statements if isinstance(part, ir.SetItem | ir.StaticSetItem)]
        self._values = defaultdict(list)
        for part in self.assignments:
            self._values[part.target.name].append(part.value)

    def kind(self, variable: ir.Var) -> types.Type:
        kind = self._typemap[variable.name]
        return types.unliteral(kind.type if isinstance(kind, types.Optional) else kind)

    def element(self, variable: ir.Var) -> types.Type:
        """The type of a number, or of the numbers in an array."""
        kind = self.kind(variable)
        return kind.dtype if isinstance(kind, types.Array) else kind

    def is_omitted(self, argument: ir.Arg) -> bool:
        return isinstance(self._typemap[f"arg.{argument.name}"], types.Omitted)

    def source(self, variable: ir.Var) -> Any:
        """What it is assigned, if that is always the same statement."""
        values = self._values[variable.name]
        if len(values) != 1:
            return None
        return self.source(values[0]) if isinstance(values[0], ir.Var) else values[0]

    def constant(self, variable: ir.Var) -> Any:
        """Its value if that is fixed, and otherwise None."""
        source = self.source(variable)
        return source.value if isinstance(source, ir.Const | ir.Global | ir.FreeVar) else None

    def operation(self, value: Any) -> Operation | None:
        if not isinstance(value, ir.Expr):
            return None
        if value.op in ("binop", "inplace_binop"):
            return Operation(value.fn if value.op == "binop" else value.immutable_fn, [value.lhs, value.rhs], {})
        if value.op == "unary":
            return Operation(value.fn, [value.value], {})
        if value.op != "call":
            return None
        callee, operands, keywords = self._typemap[value.func.name], list(value.args), dict(value.kws)
        if isinstance(callee, types.BoundFunction):
            key = callee.typing_key
            name = key[1] if isinstance(key, tuple) else str(key).rpartition(".")[2]
            return Operation(name, operands, keywords, callee.this)
        function = callee.typing_key if isinstance(callee, types.Function) else callee
        return Operation(_SAME_AS.get(function, function), operands, keywords)

    def operations(self) -> Iterator[tuple[ir.Assign, Operation]]:
        for assignment in self.assignments:
            if operation := self.operation(assignment.value):
                yield assignment, operation
