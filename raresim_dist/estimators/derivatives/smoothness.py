"""What the form of a model tells about jumps: in its answer, and in a single replication, as an argument changes."""

import ast
from collections.abc import Collection, Mapping
from typing import Any

from raresim_dist.distributions.light_tails import Constant
from raresim_dist.models.arguments import arguments_given
from raresim_dist.models.chains import PathMean, Recurrence
from raresim_dist.models.chains.long_run import LongRun
from raresim_dist.models.chains.question import Question
from raresim_dist.models.derivative import Argument, Derivative
from raresim_dist.models.diffusions.diffusion import Diffusion
from raresim_dist.models.limit_states import Expectation
from raresim_dist.models.numbers import laws_in
from raresim_dist.usercode.expressions.language import parsed

_JUMPING_FUNCTIONS = ("sign", "floor", "ceil", "trunc", "round", "any", "all", "arctan2")
_JUMPING_OPERATORS = (ast.FloorDiv, ast.Mod, ast.Not)


def why_stepwise(model: Derivative, argument: Argument) -> str | None:
    """If all that is random takes separate values, and the argument only moves those or what they are compared with."""
    question, law, name = model.question, argument.number.law, argument.key.rpartition(".")[2]
    if isinstance(question, Question) and (question.system.size or question.system.tells_transitions):
        is_stepwise = any(_jump_in(question.source(key), {name}) for key in (*question.sets, *question.numbers))
        is_stepwise |= question.is_probability and question.depends_on(name)
    else:
        random = [one for one in laws_in(question) if not isinstance(one, Constant)]
        is_chance = law is not None and not isinstance(law, Constant) and name != "loc"
        is_stepwise = question.is_probability and bool(random) and all(one.discrete for one in random) and not is_chance
    if not is_stepwise:
        return None
    cure = "sweep it, or ask for a Quantile or a TailCurve"
    return f"model.by: the answer is a step function of {argument.key}, since the model takes separate values; {cure}"


def why_jumpy(model: Derivative, argument: Argument) -> str | None:
    """Why a single replication may jump as the argument changes."""
    question, law = model.question, argument.number.law
    if question.is_probability:
        return "the answer is the mean of an indicator, whose derivative is 0 wherever it has one"
    if law and law.discrete and not isinstance(law, Constant) and not argument.key.endswith(".loc"):
        return f"a draw of {law} jumps as its parameter changes"
    if isinstance(question, Question):
        if question.system.size or question.system.tells_transitions:
            return "a path of jumps takes another turn as a rate changes"
        if any(question.source(key) for key in question.sets):
            return "the step at which a path enters a set jumps"
    changing = _changing(model, argument)
    for key, source in _formulas(model).items():
        if jump := _jump_in(source, changing):
            return f"`{jump:.60}` in {key} may jump"
    return None


def is_transparent(model: Derivative) -> bool:
    """Whether `why_jumpy` can see all that a replication is made of."""
    formulas = _formulas(model)
    return bool(formulas) and not any(map(callable, formulas.values()))


def _formulas(model: Derivative) -> Mapping[str, Any]:
    question = model.question
    if isinstance(question, Expectation):
        return {"score": question.score}
    if not isinstance(question, PathMean | LongRun):
        return {}
    given, system = arguments_given(question), question.system
    own = {key: given[key] for key in question.numbers if given[key] is not None}
    if isinstance(system, Diffusion):
        return own | system.coefficients
    if isinstance(system, Recurrence):
        steps = {"": system.step} if callable(system.step) else system.step
        return own | {f"step.{name}": source for name, source in steps.items()}
    return {}


def _changing(model: Derivative, argument: Argument) -> set[str]:
    """The names in formulas whose values may depend on the argument."""
    question, named = model.question, set(argument.key.split("."))
    if isinstance(question, Question):
        return named | set(question.system.names)
    return named if "inputs" in named else set(arguments_given(question).get("inputs", ()))


def _jump_in(source: Any, changing: Collection[str]) -> str | None:
    """A part of an expression that may jump as one of these names changes."""
    for node in ast.walk(parsed(source)) if isinstance(source, str) else ():
        if _is_jump(node) and any(isinstance(part, ast.Name) and part.id in changing for part in ast.walk(node)):
            return ast.unparse(node)
    return None


def _is_jump(node: ast.AST) -> bool:
    match node:
        case ast.Compare() | ast.BoolOp():
            return True
        case ast.BinOp(op=op) | ast.UnaryOp(op=op):
            return isinstance(op, _JUMPING_OPERATORS)
        case ast.Call(ast.Name(name)):
            return name in _JUMPING_FUNCTIONS
    return False
