"""The form that `h_transform` takes on one term of a gain."""

from contextlib import suppress
from dataclasses import dataclass, replace

from raresim_dist.errors import InputError, NotApplicableError
from raresim_dist.estimators.base import Estimator, Plan, Sample
from raresim_dist.estimators.expectations.on_paths import gains_of
from raresim_dist.estimators.expectations.path_function import path_length
from raresim_dist.estimators.expectations.unseen import unseen_by_steered_paths
from raresim_dist.estimators.guided.h_transform import GuidedPaths
from raresim_dist.models.chains import PathMean, Reach
from raresim_dist.models.chains.absorption import Passage
from raresim_dist.models.chains.question import PathRule
from raresim_dist.streams import Rng

_ENDING = ("until", "final")


@dataclass(frozen=True, eq=False)
class _PaidOnArrival(Reach):
    """Guided paths steer to the target as for a probability, and gain `final` there."""

    final: str | None = None
    discount: float = 0.0

    numbers = ("final",)

    @property
    def path_rule(self) -> PathRule:
        return replace(super().path_rule, discount=self.discount)


@dataclass(frozen=True)
class GuidedTerm(Estimator):
    """Guided paths gain `final` either in the set `until` or at the horizon, so each gets paths of its own."""

    paths: GuidedPaths

    def objection(self, model: PathMean) -> str | None:
        if model.steps and model.system.continuous:
            return "model.steps: it does not count jumps in continuous time; try crude"
        if _pays_in_until(model) and not all(isinstance(model.source(key), str | float | int) for key in _ENDING):
            return "model.final: beside until, it needs both as expressions; try crude"
        return model.why_no_transitions()

    def prepare(self, model: PathMean, rng: Rng) -> Plan:
        plans, refusal = dict[str, Plan](), NotApplicableError("no path ends where it would gain; try crude")
        for name, question in _questions(model).items():
            try:
                plans[name] = self.paths.prepare(question, rng)
            except NotApplicableError as error:  # it may gain in the other place only; the survey checks that
                refusal = error
        if not plans:
            raise refusal
        gains, size = gains_of(model), sum(plan["size"] for plan in plans.values())
        unseen = unseen_by_steered_paths(gains, path_length(gains, rng), rng, lambda level: max(size - level, 0))
        main = max(plans.values(), key=lambda plan: plan["size"])
        return replace(
            main,
            data={"size": size, "parts": {name: dict(plan.data) for name, plan in plans.items()}},
            work=gains.work + sum(plan.work for plan in plans.values()),
            reading=replace(main.reading, unseen=unseen),
            warnings=[warning for plan in plans.values() for warning in plan.warnings],
            work_per_sample=sum(plan.work_per_sample or 0 for plan in plans.values()),
        )

    def sample(self, model: PathMean, plan: Plan, rng: Rng, n: int) -> Sample:
        questions = plan.derived("questions", lambda: _questions(model))
        plans = plan.derived("plans", lambda: {name: Plan(data) for name, data in plan["parts"].items()})
        first, *others = (self.paths.sample(questions[name], plans[name], rng, n) for name in sorted(plans))
        for one in others:
            first = Sample(first.values + one.values, first.work + one.work, truncated=first.truncated + one.truncated)
        return first


def _pays_in_until(model: PathMean) -> bool:
    return model.final is not None and model.until is not None


def _questions(model: PathMean) -> dict[str, Passage]:
    if not _pays_in_until(model):
        return {"within": model}
    questions: dict[str, Passage] = {"within": model} if model.steps or model.time else {}
    rule, (until, final) = model.path_rule, map(model.source, _ENDING)
    target = f"({until}) and ({final})" if isinstance(final, str) else until
    with suppress(InputError):  # a listed chain has no such state
        paid = f"where({until}, {final}, 0)"
        questions["until"] = _PaidOnArrival(
            model.chain, model.start, target, until, rule.steps, rule.time, final=paid, discount=rule.discount
        )
    return questions
