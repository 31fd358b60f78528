"""Preparing an estimator for a question that is only a part of the cell's own."""

from raresim_dist import meter
from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.base import Estimator, Plan
from raresim_dist.models.base import Model
from raresim_dist.streams import Rng


def plan_for_part(estimator: Estimator, question: Model, rng: Rng) -> Plan:
    """Its work counts towards the cell's budget."""
    if reason := estimator.why_not(question):
        raise NotApplicableError(reason)
    try:
        with meter.costing(0) as bill:
            plan = estimator.prepare(question, rng)
            bill(plan.work)
    except meter.BudgetSpent as spent:
        spent.best = None  # it would answer the part, and not the cell's question
        raise
    return plan
