"""The settings, the pilot and the findings that both splitting estimators have."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raresim_dist.errors import one_of, real, whole
from raresim_dist.estimators.base import Estimator, Plan
from raresim_dist.estimators.limit_states.splitting.gibbs import Gibbs
from raresim_dist.estimators.limit_states.splitting.normal_moves import CrankNicolson, HitAndRun, Jumps
from raresim_dist.estimators.limit_states.splitting.particles import Move, Particles, Tuning
from raresim_dist.estimators.limit_states.splitting.pilot import Stage, climb
from raresim_dist.estimators.networks.crude import CrudeNetwork
from raresim_dist.estimators.networks.outages import Judge
from raresim_dist.models.networks import Network
from raresim_dist.models.satisfiable import Satisfiable
from raresim_dist.models.scored import Scored
from raresim_dist.statistics.sample import Sample, from_logs
from raresim_dist.streams import Array, Rng

Climbable = Scored | Satisfiable

MOVES: dict[str, type[Move]] = {
    "jumps": Jumps,
    "crank_nicolson": CrankNicolson,
    "hit_and_run": HitAndRun,
    "gibbs": Gibbs,
}
_PILOT_SIZES = (200, 2000)
_PILOT_STEP_SECONDS = 2e-3  # nominal, for one move of the whole population
_PILOT_SECONDS, _PILOT_MOVES = 20.0, 1000  # unless its size is given, a pilot gives up once it has spent both


@dataclass(frozen=True)
class Splitting(Estimator):
    """Each level is reached by the share `rarity` of the points that reach the one before.

    `move` names one of `MOVES`, `steps` counts the moves between two states of a chain, and `pilot` the particles
    of the pilot. Those left at None are chosen to suit the model.
    """

    rarity: float = 0.25
    move: str | None = None
    steps: int | None = None
    pilot: int | None = None

    models = (Scored, Satisfiable)

    def __post_init__(self) -> None:
        self._set(rarity=real("rarity", self.rarity, least=0.01, most=0.9))
        if self.move is not None:
            self._set(move=one_of("move", self.move, MOVES))
        if self.steps is not None:
            self._set(steps=whole("steps", self.steps, most=10**4))
        if self.pilot is not None:
            self._set(pilot=whole("pilot", self.pilot, least=20, most=10**6))

    def objection(self, model: Climbable) -> str | None:
        is_formula = isinstance(model, Satisfiable)
        if self.move is not None and (self.move == "gibbs") != is_formula:
            suited = "gibbs" if is_formula else "jumps, crank_nicolson or hit_and_run"
            return f"estimator.move: {self.move} does not suit a {type(model).__name__}; try {suited}"
        return None if isinstance(model, Satisfiable) or model.settled() else model.why_not_scored()

    def prepare(self, model: Climbable, rng: Rng) -> Plan:
        move = self._move(model, rng)
        size = self.pilot or int(np.clip(_PILOT_STEP_SECONDS / move.seconds_per_work, *_PILOT_SIZES))
        most_work = math.inf if self.pilot else max(_PILOT_SECONDS / move.seconds_per_work, _PILOT_MOVES * size)
        stages = climb(move, size, self.rarity, self.steps, most_work)
        extra = {
            "move": self._move_name(model),
            "levels": [*(stage.level for stage in stages[1:]), model.level],
            "chances": [stage.chance for stage in stages],
            "steps": [stage.tuning.steps for stage in stages[1:]],
        }
        data = {"stages": [_stored(stage) for stage in stages]}
        return Plan(data, move.work, extra=extra, seconds_per_work=move.seconds_per_work)

    def findings(self, model: Climbable, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        return CrudeNetwork().findings(model, plan, totals, samples) if isinstance(model, Network) else {}

    def _move_name(self, model: Climbable) -> str:
        return self.move or ("gibbs" if isinstance(model, Satisfiable) else "jumps")

    def _move(self, model: Climbable, rng: Rng) -> Move:
        return MOVES[self._move_name(model)](model, rng)


def stages_of(plan: Plan) -> list[Stage]:
    return plan.derived("stages", lambda: [_restored(**stage) for stage in plan["stages"]])


def work_for_one_survivor(stages: list[Stage]) -> float:
    """The scores that it takes, on average, to bring one particle through every level."""
    return 1 / stages[0].chance + sum((1 / stage.chance - 1) * stage.tuning.steps for stage in stages[1:])


def _stored(stage: Stage) -> dict[str, Any]:
    tuning = replace(stage.tuning, half_spaces=np.asarray(stage.tuning.half_spaces).tolist())
    return {"level": stage.level, "chance": stage.chance, **vars(tuning)}


def _restored(level: float, chance: float, half_spaces: list[list[float]], **tuning: Any) -> Stage:
    return Stage(level, chance, Tuning(half_spaces=np.array(half_spaces), **tuning))


class Harvest:
    """Adds up the particles that reach the event, for each of `n` replications."""

    def __init__(self, model: Climbable, plan: Plan, n: int) -> None:
        self.model, self.plan = model, plan
        self.logs, self.log_pivotal = np.full(n, -np.inf), np.full(model.dimension, -np.inf)

    def add(self, particles: Particles, log_weights: Array) -> None:
        """`particles.owners` number the replications, and each particle has its entry of `log_weights`."""
        if not len(particles):
            return
        np.logaddexp.at(self.logs, particles.owners, log_weights)
        if isinstance(network := self.model, Network):
            judge = self.plan.derived("judge", lambda: Judge(network.core))
            rows, pivotal = judge.failures(network.repair_times(particles.points) >= network.level)
            weights, log_scale = from_logs(log_weights)
            with np.errstate(divide="ignore"):
                self.log_pivotal = np.logaddexp(self.log_pivotal, np.log(weights[rows] @ pivotal) + log_scale)

    def sample(self, work: float, truncated: int = 0) -> Sample:
        values, log_scale = from_logs(self.logs)
        shares = {"pivotal": np.exp(self.log_pivotal - log_scale)} if isinstance(self.model, Network) else {}
        return Sample(values, work, log_scale, truncated=truncated, shares=shares)
