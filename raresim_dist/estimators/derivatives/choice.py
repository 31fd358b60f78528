"""The method for a `Derivative` when only an estimator of its question is named, or `auto`."""

from dataclasses import dataclass, replace

from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.base import Plan, Sample
from raresim_dist.estimators.derivatives.differences import Differences
from raresim_dist.estimators.derivatives.pathwise import Pathwise
from raresim_dist.estimators.derivatives.score_function import ScoreFunction
from raresim_dist.estimators.nested.serving import Around
from raresim_dist.models.derivative import Derivative
from raresim_dist.streams import Rng

_METHODS = {"pathwise": Pathwise, "score_function": ScoreFunction, "differences": Differences}


@dataclass(frozen=True)
class FirstThatApplies(Around):
    """They are in the order of their usual cost. A race would prepare the question anew for each."""

    models = (Derivative,)

    def objection(self, model: Derivative) -> str | None:  # type: ignore[override]
        return self._method("differences").why_not(model)

    def prepare(self, model: Derivative, rng: Rng) -> Plan:
        reasons = []
        for name in list(_METHODS)[:-1]:
            method = self._method(name)
            if method.is_contender(model) and not method.why_not(model):
                try:
                    return _as_chosen(name, "it is unbiased, and the cheapest that applies", method.prepare(model, rng))
                except NotApplicableError as error:
                    reasons.append(f"{name} declined: {error}")
        plan = self._method("differences").prepare(model, rng)
        return _as_chosen("differences", "; ".join(reasons) or "no cheaper method suits the model", plan)

    def sample(self, model: Derivative, plan: Plan, rng: Rng, n: int) -> Sample:
        return self._method(plan["method"]).sample(model, plan, rng, n)

    def _method(self, name: str) -> Around:
        return _METHODS[name](self.estimator)


def _as_chosen(name: str, why: str, plan: Plan) -> Plan:
    return replace(plan, data={**plan.data, "method": name}, extra={"chosen": name, "why": why, **plan.extra})
