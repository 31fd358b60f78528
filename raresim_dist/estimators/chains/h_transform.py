"""State-dependent importance sampling: Doob's h-transform, with an approximation in place of h.

Let h(x) be the chance of the event from the state x. The chain with the steps P(x, y) h(y) / h(x) is the original
one given the event, and every path of it has the same weight. With an approximation g, steps are drawn in
proportion to P(x, y) g(y), and a path has the weight

    g(start) × the product over its states of (P g)(x) / g(x),

which is unbiased for any g that is positive wherever h is. Unless the user gives g, it is learned by sweeps of
g ← P g from above, until it is within a tenth of h at the start. Then P g ≤ g, so no weight exceeds g(start).
It fails where sweeps are too slow and paths too long, as when the way to the target leads through a deep well.
Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", section 10.4.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from raresim_dist.estimators.base import Plan, Sample
from raresim_dist.estimators.chains.change_of_measure.base import (
    ChangeOfMeasure,
    Proposal,
    checked_formula,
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
    rows_that_fit,
)
from raresim_dist.estimators.chains.change_of_measure.trial import try_out
from raresim_dist.models.chains import MeanTime, Reach, Survive
from raresim_dist.streams import Array, Rng

Served = Reach | MeanTime | Survive


@dataclass(frozen=True)
class HTransform(ChangeOfMeasure):
    """`h` approximates the chance of the event from each state, up to a factor; None learns it."""

    h: Any = None

    models = (Reach, MeanTime, Survive)
    alternatives = "a greater estimator.max_updates, reverse_time or fixed_effort"

    def __post_init__(self) -> None:
        super().__post_init__()
        checked_formula("h", self.h)

    def objection(self, model: Served) -> str | None:
        if isinstance(model, Survive) and model.steps > self.max_steps:
            return f"model.steps: a path of {model.steps:,} steps is longer than estimator.max_steps; raise that"
        return model.why_no_matrix()

    def proposals(self, model: Served, graph: PathGraph, setup: SetupWork) -> Iterator[Proposal]:
        if self.h is not None:
            yield Proposal("the given h", {"guide": self._given(model, graph, setup)})
        yield Proposal("the learned h", {"guide": learned(graph, setup)[0]})

    def sampler(self, graph: PathGraph, data: Mapping[str, Any]) -> PathSampler:
        return DoobSampler(graph, data["guide"])

    def prepare(self, model: Served, rng: Rng) -> Plan:
        if isinstance(model, MeanTime) or (isinstance(model, Reach) and not model.has_horizon):
            return super().prepare(model, rng)
        setup, data = self._setup_work(model), dict[str, Any]()
        if isinstance(model, Reach) and (model.steps or np.inf) > min(rows_that_fit(model, setup.most), self.max_steps):
            data["theta"], data["guide"] = best_discount(model, setup)
        sampler = self._within_horizon(model, data)
        if isinstance(sampler, StepHorizonSampler):
            extra, seconds = dict[str, Any](proposal="h for each number of steps left"), SECONDS_PER_MOVE
            setup.done += sampler.work
        else:
            extra, seconds = {"proposal": "the discounted h", "discount": data["theta"]}, SECONDS_PER_JUMP
        trial = try_out(sampler, rng, self.max_steps, setup)
        unused = ["estimator.h takes no account of the horizon, so h was learned instead"] * (self.h is not None)
        return self._plan(data, [trial], setup, extra, unused, seconds)

    def sample(self, model: Any, plan: Plan, rng: Rng, n: int) -> Sample:
        if "hub" in plan.data:
            return super().sample(model, plan, rng, n)
        draws = plan.derived("sampler", lambda: self._within_horizon(model, plan.data)).draw(rng, n, self.max_steps)
        return Sample.from_logs(draws.logs, draws.work, truncated=draws.truncated)

    def _within_horizon(self, model: Any, data: Mapping[str, Any]) -> DiscountedSampler | StepHorizonSampler:
        return (
            DiscountedSampler(model, data["theta"], data["guide"])
            if data
            else StepHorizonSampler(model, self._setup_work(model).most)
        )

    def _given(self, model: Served, graph: PathGraph, setup: SetupWork) -> Array:
        """The user's h, scaled so that its least value on the target is 1."""
        values = graph.at_nodes(non_negative(model, "h", self.h, graph))
        on_target = values[(graph.gains > 0) & (values > 0)]
        values[graph.copies] = 0.0
        scale = on_target.min() if on_target.size else max(values.max(), 1.0)
        return filled_in(graph, UNIT * (np.minimum(values * graph.moving, scale) / scale), setup)
