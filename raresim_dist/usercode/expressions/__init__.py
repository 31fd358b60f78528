"""Scores, rates, steps and sets, written as expressions or as Python functions."""

from raresim_dist.usercode.expressions.parameters import Parameters, checked_parameters
from raresim_dist.usercode.expressions.program import Program, Source, evaluate_at
from raresim_dist.usercode.expressions.translate import size_of

__all__ = ["Parameters", "Program", "Source", "checked_parameters", "evaluate_at", "size_of"]
