# mypy: disable-error-code="attr-defined"
# Numba's stubs lack many of its types.
"""Which numbers would be NumPy's in Python, and which Python's own. Numba has one type for both, but they differ.

A NumPy float divides by zero without an error, NumPy's truth values add up as `or`, and its short integers wrap.
"""

import operator
from collections.abc import Callable, Collection

import numpy as np
from numba.core import ir, types

from raresim_dist.usercode.checked.statements import ARITHMETIC, COMPARISONS, Typed


class Origins:
    """`bound` names the arguments that are Python's numbers; the others are inputs. It is None if that is not known."""

    def __init__(self, typed: Typed, bound: Collection[str] | None) -> None:
        self._typed, self._bound = typed, bound
        self.numpy = self._always(self._is_numpy)
        """The variables that surely hold NumPy's doubles."""
        self._python = self._always(self._is_python)
        self.sums_of_truths: set[ir.Expr] = set()
        """The additions of two truth values that may be NumPy's."""
        self._find_sums_of_truths()
        self.short: dict[ir.Expr, types.Integer] = {}
        """The operations that NumPy may do in fewer than 64 bits, with the shortest such type."""
        self._find_short()

    def _always(self, holds: Callable[[ir.Assign, set[str]], bool]) -> set[str]:
        """The variables of which something holds at every assignment, given that it holds of the others."""
        names = {part.target.name for part in self._typed.assignments}
        while failed := {part.target.name for part in self._typed.assignments if not holds(part, names)} & names:
            names -= failed
        return names

    def _is_numpy(self, part: ir.Assign, known: set[str]) -> bool:
        value, typed = part.value, self._typed
        if typed.element(part.target) != types.float64:
            return False
        if isinstance(typed.kind(part.target), types.Array):
            return True
        if isinstance(value, ir.Var):
            return value.name in known
        if isinstance(value, ir.Arg):
            return self._bound is not None and value.name not in self._bound and not typed.is_omitted(value)
        if isinstance(value, ir.Expr) and value.op in ("getitem", "static_getitem"):
            return isinstance(typed.kind(value.value), types.Array)
        if operation := typed.operation(value):
            of_numpy = any(operand.name in known for operand in operation.operands)
            return isinstance(operation.function, np.ufunc) or (operation.function in ARITHMETIC and of_numpy)
        return False

    def _is_python(self, part: ir.Assign, known: set[str]) -> bool:
        value = part.value
        if isinstance(value, ir.Var):
            return value.name in known
        if isinstance(value, ir.Const | ir.Global | ir.FreeVar):
            return type(value.value) in (bool, int, float)
        if isinstance(value, ir.Arg):
            return value.name in (self._bound or ())
        operation = self._typed.operation(value)
        if operation is None or isinstance(self._typed.kind(part.target), types.Array):
            return False
        function = operation.function
        if isinstance(operation.owner, types.NumPyRandomGeneratorType):
            return bool(function != "integers")
        if function in (*ARITHMETIC, *COMPARISONS, min, max):
            return all(operand.name in known for operand in operation.operands)
        return function in (bool, int, float, len, operator.not_) or getattr(function, "__module__", None) == "math"

    def _find_sums_of_truths(self) -> None:
        """A product of NumPy's truth values is one too, where Numba has an integer."""
        typed, known = self._typed, -1
        truths = {part.target.name for part in typed.assignments if isinstance(typed.kind(part.target), types.Boolean)}
        while known < len(truths):
            known = len(truths)
            for part in typed.assignments:
                operation = typed.operation(part.value)
                if isinstance(part.value, ir.Var) and part.value.name in truths:
                    truths.add(part.target.name)
                elif operation and operation.function in (operator.add, operator.mul):
                    names = {operand.name for operand in operation.operands}
                    if names <= truths and not names <= self._python:
                        truths.add(part.target.name)
                        if operation.function is operator.add:
                            self.sums_of_truths.add(part.value)

    def _find_short(self) -> None:
        typed, known = self._typed, -1
        kinds = {part.target.name: typed.kind(part.target) for part in typed.assignments}
        short = {name: kind for name, kind in kinds.items() if isinstance(kind, types.Integer) and kind.bitwidth < 64}
        while known < len(short):
            known = len(short)
            for part in typed.assignments:
                operation = typed.operation(part.value)
                if isinstance(part.value, ir.Var) and part.value.name in short:
                    short[part.target.name] = short[part.value.name]
                elif operation and isinstance(kinds[part.target.name], types.Integer):
                    given = [short[operand.name] for operand in operation.operands if operand.name in short]
                    if given and operation.function in (*ARITHMETIC, min, max):
                        self.short[part.value] = short[part.target.name] = min(given, key=lambda kind: kind.maxval)
