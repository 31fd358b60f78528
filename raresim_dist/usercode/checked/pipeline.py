# mypy: disable-error-code="attr-defined"
# Numba's stubs lack many of its types.
"""Numba's compiler with our passes in it, and what they find out about a function."""

import operator
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from numba.core import compiler, ir, ir_utils, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import AnalysisPass, FunctionPass, register_pass
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic

from raresim_dist.jit import jitted
from raresim_dist.usercode.checked.growth import may_overflow
from raresim_dist.usercode.checked.guards import BOUND, GuardedLower
from raresim_dist.usercode.checked.origins import Origins
from raresim_dist.usercode.checked.refusals import refusals
from raresim_dist.usercode.checked.statements import Operation, Typed
from raresim_dist.usercode.checked.variates import CALLS_POISSON, POISSON_REJECTS_FROM, parameters_of


@dataclass
class CompileReport:
    """On a function and those that it calls."""

    refusal: str = ""
    """Why it must run as Python, if it must."""
    needs_guards: bool = False
    """Whether Numba alone could give a number that is not Python's."""
    poisson_means: list[str] = field(default_factory=list)
    """The parameters that it passes to `rng.poisson`. It needs guards if one of them is large."""
    adds_truths: bool = False


def checked(function: Callable[..., Any], report: CompileReport, bound: Collection[str] | None = None) -> Any:
    """`function` as a Numba dispatcher with guards. Compiling it fills in `report`.

    For the function that we call, `bound` names the arguments that are fixed numbers.
    """
    pipeline = type("Pipeline", (_Pipeline,), {"report": report, "bound": bound})
    return jitted(function, error_model="numpy", boundscheck=True, pipeline_class=pipeline)


class _Pipeline(compiler.CompilerBase):
    report: CompileReport
    bound: Collection[str] | None

    def define_pipelines(self) -> list[Any]:
        self.state.metadata[BOUND] = self.bound
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_NegativePowers, untyped_passes.InlineClosureLikes)
        passes.add_pass_after(_Inspect, typed_passes.PreLowerStripPhis)
        ours = {untyped_passes.MakeFunctionToJitFunction: _GuardInnerFunctions, typed_passes.NativeLowering: _Lower}
        passes.passes = [(ours.get(one, one), description) for one, description in passes.passes]
        passes.finalize()
        return [passes]


@register_pass(mutates_CFG=False, analysis_only=False)
class _GuardInnerFunctions(untyped_passes.MakeFunctionToJitFunction):
    """Numba compiles the lambdas and inner functions that it cannot inline apart, and would leave them unguarded."""

    _name = "raresim_guard_inner_functions"

    def run_pass(self, state: Any) -> bool:
        assignments = [part for block in state.func_ir.blocks.values() for part in block.find_insts(ir.Assign)]
        inner = [part for part in assignments if isinstance(part.value, ir.Expr) and part.value.op == "make_function"]
        changed = super().run_pass(state)
        for part in inner:
            if isinstance(part.value, ir.Global):
                part.value.value = checked(part.value.value.py_func, state.pipeline.report)
        return bool(changed)


@intrinsic
def _as_float(_: Any, base: types.Type) -> Any:
    """An integer as a float, and anything else as it is."""
    kind = types.float64 if isinstance(base, types.Integer) else base

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return impl_ret_borrowed(context, builder, kind, context.cast(builder, arguments[0], base, kind))

    return kind(base), generate


@register_pass(mutates_CFG=False, analysis_only=False)
class _NegativePowers(FunctionPass):
    """Makes `10**-k` a float, as Python does. A guard would send every call to Python."""

    _name = "raresim_negative_powers"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for part in list(block.find_insts(ir.Assign)):
                if _is_negative_power(state.func_ir, part.value):
                    function, base = (block.scope.redefine(name, part.loc) for name in ("$as_float", "$base"))
                    at = next(place for place, other in enumerate(block.body) if other is part)
                    block.body[at:at] = [
                        ir.Assign(ir.Global("_as_float", _as_float, part.loc), function, part.loc),
                        ir.Assign(ir.Expr.call(function, [part.value.lhs], (), part.loc), base, part.loc),
                    ]
                    part.value.lhs = base
        state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)
        return True


def _is_negative_power(function: ir.FunctionIR, value: object) -> bool:
    if not (isinstance(value, ir.Expr) and value.op == "binop" and value.fn is operator.pow):
        return False
    exponent = ir_utils.guard(ir_utils.get_definition, function, value.rhs)
    if isinstance(exponent, ir.Const):
        return isinstance(exponent.value, int) and exponent.value < 0
    return isinstance(exponent, ir.Expr) and exponent.op == "unary" and exponent.fn is operator.neg


@register_pass(mutates_CFG=False, analysis_only=True)
class _Inspect(AnalysisPass):
    _name = "raresim_inspect"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        typed, report = Typed(state.func_ir, state.typemap), state.pipeline.report
        origins, bound = Origins(typed, state.pipeline.bound), state.pipeline.bound or ()
        report.refusal = report.refusal or next(refusals(typed, origins), "")
        report.adds_truths |= bool(origins.sums_of_truths)
        if report.refusal or report.adds_truths or origins.short or may_overflow(typed) or _was_integer_power(typed):
            report.needs_guards = True
        if any(_may_truncate(typed, store.target, store.value) for store in typed.stores):
            report.needs_guards = True
        for _, call in typed.operations():
            if isinstance(call.owner, types.NumPyRandomGeneratorType) and call.function in CALLS_POISSON:
                _note_poisson(typed, call, bound, report)
            elif call.function is round and len(call.operands) + len(call.keywords) > 1:
                report.needs_guards |= not any(operand.name in origins.numpy for operand in call.operands)
            elif isinstance(call.owner, types.List) and call.function in ("append", "insert"):
                report.needs_guards |= _is_narrower(call.owner.dtype, typed.kind(call.operands[-1]))
        return False


def _was_integer_power(typed: Typed) -> bool:
    calls = list(typed.operations())
    converted = ((part, call) for part, call in calls if _is_as_float(typed, part.value))
    bases = {part.target.name for part, call in converted if isinstance(typed.kind(call.operands[0]), types.Integer)}
    powers = (call.operands for _, call in calls if call.function is operator.pow)
    return any(base.name in bases and isinstance(typed.kind(exponent), types.Integer) for base, exponent in powers)


def _is_as_float(typed: Typed, call: ir.Expr) -> bool:
    return call.op == "call" and typed.constant(call.func) is _as_float


def _may_truncate(typed: Typed, container: ir.Var, value: ir.Var) -> bool:
    kind = typed.kind(container)
    if isinstance(kind, types.DictType):
        return _is_narrower(kind.value_type, typed.kind(value))
    return isinstance(kind, types.List) and _is_narrower(kind.dtype, typed.kind(value))


def _is_narrower(held: types.Type, given: types.Type) -> bool:
    if isinstance(held, types.Boolean):
        return isinstance(given, types.Number)
    return isinstance(held, types.Integer) and isinstance(given, types.Float)


def _note_poisson(typed: Typed, draw: Operation, bound: Collection[str], report: CompileReport) -> None:
    mean = parameters_of(draw).get("lam")
    source = mean and typed.source(mean)
    if isinstance(source, ir.Arg) and source.name in bound:
        report.poisson_means.append(source.name)
    elif mean is None or typed.constant(mean) is None or typed.constant(mean) >= POISSON_REJECTS_FROM:
        report.needs_guards = True


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lower(typed_passes.NativeLowering):
    _name = "raresim_guarded_lowering"
    lowering_class = GuardedLower
