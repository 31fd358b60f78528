"""Doob's h-transform, with an approximation in place of h."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raresim_dist.caveats import Caveat
from raresim_dist.estimators.base import Estimator, Hits, Plan, Sample
from raresim_dist.estimators.chains.change_of_measure.base import (
    ChangeOfMeasure,
    Proposal,
    check_formula,
    non_negative,
)
from raresim_dist.estimators.chains.change_of_measure.discounting import (
    SECONDS_PER_JUMP,
    DiscountedSampler,
    best_discount,
)
from raresim_dist.estimators.chains.change_of_measure.graph import PathGraph
from raresim_dist.estimators.chains.change_of_measure.guides import UNIT, SetupWork, filled_in, learned
from raresim_dist.estimators.chains.change_of_measure.samplers import DoobSampler, PathSampler
from raresim_dist.estimators.chains.change_of_measure.step_horizon import (
    SECONDS_PER_MOVE,
    StepHorizonSampler,
    table_rows,
)
from raresim_dist.estimators.chains.change_of_measure.trial import try_out
from raresim_dist.estimators.chains.conditioned import ConditionedPaths
from raresim_dist.estimators.expectations.by_terms import ByTerms
from raresim_dist.estimators.guided.h_transform import GuidedPaths
from raresim_dist.estimators.guided.payments import GuidedTerm
from raresim_dist.models.base import Model
from raresim_dist.models.chains import MeanTime, PathMean, Reach, Survive
from raresim_dist.models.chains.absorption import Passage
from raresim_dist.models.chains.question import HIT
from raresim_dist.models.chains.states import StateValues
from raresim_dist.streams import Array, Rng


@dataclass(frozen=True)
class HTransform(ChangeOfMeasure):
    """State-dependent importance sampling on a chain: Doob's h-transform, with an approximate h.

    Let h(x) be the chance of the event from the state x. The chain with the steps P(x, y) h(y) / h(x) is the original
    one given the event, and every path of it has the same weight. With an approximation g, steps are drawn in
    proportion to P(x, y) g(y), and a path has the weight

        g(start) × the product over its states of (P g)(x) / g(x),

    which is unbiased for any g that is positive wherever h is. Unless you give g, it is learned by sweeps of g ← P g
    from above, until it is within a tenth of h at the start. Then P g ≤ g, so no weight exceeds g(start). It serves
    `Reach`, `MeanTime` and `Survive`.
    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", section 10.4.

    A `JumpChain` or a model file with too many states for that gets its g from the target's formula and the chain's
    structure, and paths whose weights stray are split or thinned. That serves `Reach`, and a `PathMean`, term by term.

    When it fails
    -------------
    Where sweeps are too slow and paths too long, as when the way to the target leads through a deep well. Without a
    matrix, where the way to the event depends on many variables that the target does not name.

    Parameters
    ----------
    max_steps : int
        A path is cut short, and reported, after so many steps.
    max_updates : int, optional
        The work that one guide, solve or check may take. By default 5e8, or a thousand passes over the matrix if that
        is more.
    h : expression, function or list, optional
        The chance of the event from each state, roughly and up to a factor. A horizon sets it aside.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> print(f"{estimate('gamblers_ruin', HTransform(), samples=2000).estimate:.0e}")
    4e-08
    """

    h: StateValues | None = None

    models = (Reach, MeanTime, Survive, PathMean)
    alternatives = "a greater estimator.max_updates, reverse_time or fixed_effort"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_formula("h", self.h)

    def objection(self, model: Passage) -> str | None:
        rule = model.path_rule
        if rule.steps and rule.at_horizon == HIT and rule.steps > self.max_steps:
            return f"model.steps: a path of {rule.steps:,} steps is longer than estimator.max_steps; raise that"
        if model.why_not_plain() and isinstance(model, GuidedPaths.models):
            return self._guided(model).objection(model)
        return model.why_no_matrix() or model.why_not_plain()

    def is_contender(self, model: Model) -> bool:
        return isinstance(model, GuidedPaths.models) or super().is_contender(model)

    def proposals(self, model: Passage, graph: PathGraph, setup: SetupWork) -> Iterator[Proposal]:
        if self.h is not None:
            yield Proposal("the given h", {"guide": self._given(model, graph, setup)})
        yield Proposal("the learned h", {"guide": learned(graph, setup)[0]})

    def sampler(self, graph: PathGraph, data: Mapping[str, Any]) -> PathSampler:
        return DoobSampler(graph, data["guide"])

    def prepare(self, model: Passage, rng: Rng) -> Plan:
        if (model.why_not_plain() or model.is_large) and self._guided(model).why_not(model) is None:
            plan = self._guided(model).prepare(model, rng)
            return replace(plan, warnings=[*plan.warnings, *self._about_unused_h("a large chain")])
        if not model.has_horizon:
            return super().prepare(model, rng)
        setup, rule, data = self._setup_work(model), model.path_rule, dict[str, Any]()
        rows = table_rows(model, setup.most)
        if rule.at_horizon == HIT or (rows == rule.steps and rows <= self.max_steps):
            extra, seconds = dict[str, Any](proposal="h for each number of steps left"), SECONDS_PER_MOVE
            setup.spend(rows * model.finite.matrix.nnz)
        else:
            data["theta"], data["guide"] = best_discount(model, setup)
            extra, seconds = {"proposal": "the discounted h", "discount": data["theta"]}, SECONDS_PER_JUMP
        trial = try_out(self._within_horizon(model, data), rng, self.max_steps, setup)
        return self._plan(data, [trial], setup, extra, self._about_unused_h("the horizon"), seconds)

    def sample(self, model: Passage, plan: Plan, rng: Rng, n: int) -> Sample:
        if "tables" in plan.data or isinstance(model, PathMean):
            return self._guided(model).sample(model, plan, rng, n)
        if "hub" in plan.data:
            return super().sample(model, plan, rng, n)
        draws = plan.derived("sampler", lambda: self._within_horizon(model, plan.data)).draw(rng, n, self.max_steps)
        return Sample.from_logs(draws.logs, draws.work, truncated=draws.truncated)

    def _guided(self, model: Passage) -> Estimator:
        paths = GuidedPaths(self.max_steps)
        return ByTerms(GuidedTerm(paths)) if isinstance(model, PathMean) else paths

    def sees_hits(self, model: Model) -> bool:
        return isinstance(model, Reach) and not (model.why_not_plain() or model.why_no_matrix() or model.is_large)

    def hits(self, model: Reach, plan: Plan, rng: Rng, n: int) -> Hits:
        return plan.derived("conditioned", lambda: ConditionedPaths(model)).hits(rng, n)

    def _about_unused_h(self, cause: str) -> list[Caveat]:
        if self.h is None:
            return []
        return [Caveat("h_unused", f"estimator.h takes no account of {cause}", "h was learned instead")]

    def _within_horizon(self, model: Passage, data: Mapping[str, Any]) -> DiscountedSampler | StepHorizonSampler:
        if data:
            return DiscountedSampler(model, data["theta"], data["guide"])
        return StepHorizonSampler(model, table_rows(model, self._setup_work(model).most))

    def _given(self, model: Passage, graph: PathGraph, setup: SetupWork) -> Array:
        """The user's h, scaled so that its least value on the target is 1."""
        values = graph.at_nodes(non_negative(model, "h", self.h, graph))
        on_target = values[(graph.gains > 0) & (values > 0)]
        values[graph.copies] = 0.0
        scale = on_target.min() if on_target.size else max(values.max(), 1.0)
        return filled_in(graph, UNIT * (np.minimum(values * graph.moving, scale) / scale), setup)
