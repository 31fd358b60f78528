# mypy: disable-error-code="attr-defined"
# Numba's stubs lack many of its types.
"""Machine code that raises wherever its value might not be Python's.

A guard need not be exact: it is enough that it holds for ordinary values, since Python computes the others.
"""

import itertools
import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir as llvm
from numba.core import cgutils, ir, lowering, types

from raresim_dist.usercode.checked.origins import Origins
from raresim_dist.usercode.checked.statements import COMPARISONS, Operation, Typed
from raresim_dist.usercode.checked.variates import ASCENDING, POISSON_REJECTS_FROM, RANGES, parameters_of

BOUND = "raresim_bound"  # the key, in the compiler's metadata, of what `Origins` takes as `bound`
TO_INTEGER = (int, round, math.floor, math.ceil, math.trunc)

_SCALARS = (types.Integer, types.Float, types.Boolean)
_OVERFLOWING = {operator.add: "sadd", operator.sub: "ssub", operator.mul: "smul"}
_DIVISIONS = (operator.truediv, operator.floordiv, operator.mod, divmod)
_EXACT = 2.0**53  # doubles hold all integers below it
_SCALING_ERROR = 1e-15  # relative; a few roundings


class GuardedLower(lowering.Lower):
    """Numba's lowering of each statement, with tests before and after it."""

    def init(self) -> None:
        super().init()
        self._typed = Typed(self.func_ir, self.fndesc.typemap)
        self._origins = Origins(self._typed, self.metadata[BOUND])
        self._exits: list[llvm.Block] = []  # by which a guard, or an error in a called function, leaves
        self._is_bound: dict[str, llvm.Value] = {}
        self._singly_assigned_vars -= {name for name in self._singly_assigned_vars if self._owns_memory(name)}

    def pre_lower(self) -> None:
        super().pre_lower()
        if not self.generator_info:
            unbound = (part.target.unversioned_name for part in self._typed.assignments if _is_unbound(part.value))
            names = sorted(name for name in set(unbound) if not name.startswith("$"))
            self._is_bound = {name: cgutils.alloca_once_value(self.builder, cgutils.false_bit) for name in names}

    def post_lower(self) -> None:
        """Numba leaks the arrays of a function that raises. That will not do for a guard, which may raise often."""
        super().post_lower()
        owners = [] if self.generator_info else [name for name in self.varmap if self._owns_memory(name)]
        for block in self._exits:
            for instruction in block.instructions:  # with these marks, Numba would take the block for one that leaks
                instruction.metadata.pop("numba_exception_output", None)
                instruction.metadata.pop("ret_is_raise", None)
            self.builder.position_before(block.terminator)
            for name in owners:
                self.decref(self.typeof(name), self.builder.load(self.varmap[name]))

    def lower_inst(self, statement: ir.Inst) -> None:
        self._check_bound(statement)
        if isinstance(statement, ir.SetItem | ir.StaticSetItem):
            self._check_store(statement)
        super().lower_inst(statement)

    def lower_assign(self, kind: types.Type, statement: ir.Assign) -> llvm.Value:
        value, operation = statement.value, self._typed.operation(statement.value)
        if isinstance(value, ir.Var) and self._is_integer(value) and isinstance(kind, types.Float):
            self._require_below(self._real(value), _EXACT)  # a variable that is an integer here and a float elsewhere
        if operation is None:
            return super().lower_assign(kind, statement)
        self._check_operands(operation, self.fndesc.calltypes[value])
        known = len(self.function.blocks)
        result = super().lower_assign(kind, statement)
        if isinstance(operation.function, types.Dispatcher):
            self._exits += [block for block in self.function.blocks[known:] if isinstance(block.terminator, llvm.Ret)]
        if value in self._origins.sums_of_truths:
            self._require_below(self.context.cast(self.builder, result, kind, types.float64), 2)
        if short := self._origins.short.get(value):
            self._require_range(self.context.cast(self.builder, result, kind, types.float64), short)
        self._check_result(operation, kind, result)
        return result

    def _check_bound(self, statement: ir.Inst) -> None:
        """Numba reads 0 from a variable that was never assigned."""
        if not self._is_bound or isinstance(statement, ir.Del):
            return
        target, value = (statement.target, statement.value) if isinstance(statement, ir.Assign) else (None, statement)
        used = [value] if isinstance(value, ir.Var) else value.list_vars() if isinstance(value, ir.Inst) else []
        if target and isinstance(value, ir.Var) and value.unversioned_name == target.unversioned_name:
            return  # two versions of one variable, where branches meet
        for variable in used:
            if variable.unversioned_name in self._is_bound:
                self._require(self.builder.load(self._is_bound[variable.unversioned_name]))
        if target and target.unversioned_name in self._is_bound and not _is_unbound(value):
            self.builder.store(cgutils.true_bit, self._is_bound[target.unversioned_name])

    def _check_store(self, statement: ir.SetItem | ir.StaticSetItem) -> None:
        container = self._typed.kind(statement.target)
        if isinstance(container, types.Array):
            self._require_fit(statement.value, container.dtype)
        elif isinstance(container, types.DictType):
            self._require_same(statement.value, container.value_type)
            if key := statement.index if isinstance(statement, ir.SetItem) else statement.index_var:
                self._require_same(key, container.key_type)
        elif isinstance(container, types.List | types.ListType):
            self._require_same(statement.value, container.dtype)

    def _check_operands(self, operation: Operation, signature: Any) -> None:
        function, operands = operation.function, operation.operands
        if isinstance(operation.owner, types.NumPyRandomGeneratorType):
            self._check_parameters(operation)
        elif function is sum and operands:
            self._check_sum(operands[0])
        elif function is operator.contains and isinstance(held := self._typed.kind(operands[0]), types.Container):
            self._require_same(operands[1], getattr(held, "dtype", None))
        elif operation.owner is not None or function is range:
            for operand, kind in zip(operands, signature.args, strict=False):
                self._require_same(operand, kind)
        elif not operands or not all(isinstance(self._typed.kind(operand), _SCALARS) for operand in operands):
            return
        elif function is round and (digits := [*operands[1:], *operation.keywords.values()]):
            self._check_rounding(operands[0], digits[0])
        elif function in TO_INTEGER or isinstance(function, types.NumberClass):
            self._require_fit(operands[0], signature.return_type)
        elif function in _DIVISIONS:
            if not self._is_numpys(operation):
                self._require(self.builder.fcmp_unordered("!=", self._real(operands[1]), _double(0)))
            if function is not operator.truediv:  # a float may stand for an integer, whose last digits matter here
                self._require_below(self._real(operands[0]), 2.0**63 if self._is_integer(operands[0]) else _EXACT)
        elif all(map(self._is_integer, operands)):
            self._check_integers(function, [self._as(operand, types.int64) for operand in operands])
            if function in COMPARISONS and len({self._typed.kind(operand) for operand in operands}) > 1:
                self._check_exact(operands)
        elif function in COMPARISONS:
            self._check_exact(operands)

    def _check_exact(self, operands: list[ir.Var]) -> None:
        """Numba compares numbers of different types as doubles."""
        for operand in filter(self._is_integer, operands):
            self._require_below(self._real(operand), _EXACT)

    def _check_integers(self, function: Any, values: list[llvm.Value]) -> None:
        builder, first, last = self.builder, values[0], values[-1]
        if function in _OVERFLOWING:
            outcome = getattr(builder, f"{_OVERFLOWING[function]}_with_overflow")(first, last)
            self._require(builder.not_(builder.extract_value(outcome, 1)))
        elif function in (operator.neg, abs):
            self._require(builder.icmp_signed("!=", first, first.type(types.int64.minval)))
        elif function in (operator.lshift, operator.rshift):
            self._require(builder.icmp_unsigned("<", last, last.type(64)))
            if function is operator.lshift:
                self._require(builder.icmp_signed("==", builder.ashr(builder.shl(first, last), last), first))
        elif function in (operator.pow, np.power):
            self._require(builder.icmp_signed(">=", last, last.type(0)))
            size = builder.select(builder.icmp_signed("<", first, first.type(0)), builder.neg(first), first)
            less = builder.select(builder.icmp_unsigned(">", size, size.type(0)), builder.sub(size, size.type(1)), size)
            bits = builder.sub(size.type(64), builder.ctlz(less, cgutils.false_bit))  # log2 of the base, rounded up
            self._require_below(builder.fmul(*(builder.sitofp(part, llvm.DoubleType()) for part in (bits, last))), 63)

    def _check_rounding(self, number: ir.Var, digits: ir.Var) -> None:
        """Python rounds the exact decimal value, and Numba a product with a power of ten."""
        scaled = self.builder.fmul(self._real(number), self._intrinsic("pow", _double(10), self._real(digits)))
        dropped = self._intrinsic("fabs", self.builder.fsub(scaled, self._intrinsic("rint", scaled)))
        error = self.builder.fmul(self._intrinsic("fabs", scaled), _double(_SCALING_ERROR))
        self._require_below(self.builder.fadd(dropped, error), 0.5)

    def _check_sum(self, terms: ir.Var) -> None:
        kind = self.typeof(terms.name)
        if isinstance(kind, types.List | types.UniTuple | types.RangeType) and isinstance(kind.dtype, types.Integer):
            size = self.context.compile_internal(self.builder, _size, types.float64(kind), [self.loadvar(terms.name)])
            self._require_below(size, 2.0**62)

    def _check_parameters(self, draw: Operation) -> None:
        given = parameters_of(draw)
        values = {
            name: self._real(part) for name, part in given.items() if isinstance(self._typed.kind(part), _SCALARS)
        }
        for name, value in values.items():
            for sign, bound in zip((">=", "<="), RANGES[draw.function][name], strict=True):
                if math.isfinite(bound):
                    self._require(self.builder.fcmp_ordered(sign, value, _double(bound)))
        if draw.function in ASCENDING:
            for low, high in itertools.pairwise(values.values()):
                self._require(self.builder.fcmp_ordered("<=", low, high))
        if "nonc" in values:  # with at most one degree of freedom, it draws a Poisson number of mean nonc / 2
            many = self.builder.fcmp_ordered(">", next(iter(values.values())), _double(1))
            self._require(self.builder.or_(many, self._is_below(values["nonc"], 2 * POISSON_REJECTS_FROM)))

    def _check_result(self, operation: Operation, kind: types.Type, result: llvm.Value) -> None:
        function = operation.function
        if isinstance(operation.owner, types.NumPyRandomGeneratorType):
            if function in ("poisson", "negative_binomial"):
                sound = self.context.compile_internal(self.builder, _has_no_zero, types.boolean(kind), [result])
                if mean := parameters_of(operation).get("lam"):
                    sound = self.builder.or_(sound, self._is_below(self._real(mean), POISSON_REJECTS_FROM))
                self._require(sound)
        elif isinstance(kind, types.Float):
            is_power = function is operator.pow and self._typed.constant(operation.operands[1]) not in (2, 3, 4)
            if (is_power and not self._is_numpys(operation)) or getattr(function, "__module__", None) == "math":
                # Where this is not finite, Python raises or gives a complex number.
                self._require_below(self.context.cast(self.builder, result, kind, types.float64), math.inf)

    def _require_fit(self, number: ir.Var, kind: types.Type) -> None:
        """That `number` lies within the range of `kind`, if that is one of integers."""
        source = self._typed.kind(number)
        if isinstance(kind, types.Integer) and isinstance(source, _SCALARS) and source != kind:
            self._require_range(self._real(number), types.unliteral(kind))

    def _require_range(self, value: llvm.Value, kind: types.Integer) -> None:
        self._require(self.builder.fcmp_ordered(">", value, _double(kind.minval - 1)))
        self._require(self.builder.fcmp_ordered("<", value, _double(kind.maxval + 1)))

    def _require_same(self, number: ir.Var, kind: types.Type | None) -> None:
        """That a cast which Python would not make, such as of 0.5 for a list of integers, changes nothing."""
        source = self._typed.kind(number)
        if isinstance(kind, _SCALARS) and isinstance(source, _SCALARS) and source != (kind := types.unliteral(kind)):
            self._require_fit(number, kind)
            cast = self.context.cast(self.builder, self._as(number, kind), kind, types.float64)
            self._require(self.builder.fcmp_ordered("==", cast, self._real(number)))

    def _require_below(self, value: llvm.Value, bound: float) -> None:
        self._require(self._is_below(value, bound))

    def _require(self, condition: llvm.Value) -> None:
        with self.builder.if_then(self.builder.not_(condition), likely=False):
            self.call_conv.return_user_exc(self.builder, ArithmeticError, ("only Python can compute this value",))
            self._exits.append(self.builder.block)

    def _is_below(self, value: llvm.Value, bound: float) -> llvm.Value:
        """In magnitude. NaN is not."""
        return self.builder.fcmp_ordered("<", self._intrinsic("fabs", value), _double(bound))

    def _intrinsic(self, name: str, *values: llvm.Value) -> llvm.Value:
        signature = llvm.FunctionType(llvm.DoubleType(), [llvm.DoubleType()] * len(values))
        return self.builder.call(cgutils.get_or_insert_function(self.module, signature, f"llvm.{name}.f64"), values)

    def _as(self, variable: ir.Var, kind: types.Type) -> llvm.Value:
        return self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)

    def _real(self, variable: ir.Var) -> llvm.Value:
        return self._as(variable, types.float64)

    def _is_integer(self, variable: ir.Var) -> bool:
        return isinstance(self._typed.kind(variable), types.Integer | types.Boolean)

    def _is_numpys(self, operation: Operation) -> bool:
        return any(operand.name in self._origins.numpy for operand in operation.operands)

    def _owns_memory(self, name: str) -> bool:
        return bool(self.context.data_model_manager[self.typeof(name)].contains_nrt_meminfo())


def _is_unbound(value: Any) -> bool:
    return isinstance(value, ir.Expr) and value.op == "null"


def _double(value: float) -> llvm.Constant:
    return llvm.Constant(llvm.DoubleType(), float(value))


def _size(terms: Any) -> float:
    total = 0.0
    for term in terms:
        total += abs(float(term))
    return total


def _has_no_zero(draws: Any) -> bool:
    return np.all(draws)  # type: ignore[return-value]
