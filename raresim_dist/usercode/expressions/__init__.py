"""Scores, rates, steps and sets, written as expressions or as Python functions."""

from raresim_dist.usercode.expressions.program import Program, evaluate_at

__all__ = ["Program", "evaluate_at"]
