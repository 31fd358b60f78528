"""What tempering and splitting share on a `LogEvidence`: a pilot that fixes the stages, and runs through them."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from raresim_dist.errors import NotApplicableError, boolean, one_of, whole_number
from raresim_dist.estimators.base import Estimator, Hits, Output, Plan, Reading, Sample
from raresim_dist.estimators.evidence.chib import chib_estimate
from raresim_dist.estimators.evidence.stages import Populations, Stage
from raresim_dist.estimators.moves.kernels import KERNELS, Chains, Kernel, tuned_size
from raresim_dist.estimators.moves.mixing import gelman_rubin, memory
from raresim_dist.estimators.moves.mixture import Mixture
from raresim_dist.estimators.nested.failures import plain_columns, thinned
from raresim_dist.models.limit_states.evidence import LogEvidence
from raresim_dist.statistics.sample import from_logs
from raresim_dist.streams import Rng

# Judgements, which trade the cost of a replication against its skew.
_PILOT_SIZES, _PILOT_SECONDS = (200, 4000), 0.01  # the second is nominal, for one move of all its particles
_MOST_STAGES = 2000
_MOST_STEPS, _FORGOTTEN = 40, 0.3  # moves at a stage; and the correlation with its beginning at which they end
_MANY_STEPS = 10
_FEWEST, _FOR_EACH_STAGE = 32, 10  # particles of a replication
_TOGETHER = 2**15  # coordinates that move at once
_STEP_SECONDS, _NUMBER_SECONDS = 1.5e-4, 4e-8  # nominal: for a move of however few particles; for each coordinate
_CHAINS, _CHAIN_STEPS = 32, 100  # for Gelman and Rubin's statistic
_DRAWS = 200
_DIRECT, _CAP = 4, 20.0  # draws from the fit for each particle; and their greatest weight, over the evidence


@dataclass(frozen=True)
class ThroughStages(Estimator):
    move: str = "jumps"
    steps: int | None = None
    particles: int | None = None
    pilot: int | None = None
    direct: bool = True

    models = (LogEvidence,)

    def __post_init__(self) -> None:
        one_of("move", self.move, KERNELS)
        boolean("direct", self.direct)
        for key, least in (("steps", 1), ("particles", 2), ("pilot", 20)):
            if getattr(self, key) is not None:
                self._set(**{key: whole_number(key, getattr(self, key), least=least, most=10**6)})

    @abstractmethod
    def next_law(self, pilot: Populations, is_slow: bool) -> tuple[float, float] | None:
        """The power and the level of the next stage, or None if the particles can be weighted for the posterior.

        `is_slow` says that the last stage needed many moves, as when the mass passes from one region to another.
        """

    def prepare(self, model: LogEvidence, rng: Rng) -> Plan:
        size = self.pilot or int(np.clip(_PILOT_SECONDS / model.seconds_per_score, *_PILOT_SIZES))
        pilot, stages, kernel = Populations(model, rng, 1, size), list[Stage](), KERNELS[self.move]
        if (pilot.chains.values == -math.inf).all():
            cure = "narrow the prior, give the likelihood a finite value that falls off, or raise estimator.pilot"
            raise NotApplicableError(f"the likelihood is 0 at all {size:,} points of the prior that were tried; {cure}")
        while law := self.next_law(pilot, bool(stages and not self.steps and stages[-1].steps > _MANY_STEPS)):
            if len(stages) == _MOST_STAGES:
                raise NotApplicableError(
                    f"{_MOST_STAGES:,} stages did not reach the posterior; it may have no finite mass"
                )
            pilot.pass_to(*law)
            stages.append(self._stage(pilot.chains, kernel, stages[-1].size if stages else 1.0, rng))
        pilot.count()
        particles = self.particles or max(_FEWEST, _FOR_EACH_STAGE * len(stages))
        each, moves = particles * pilot.work / size, sum(stage.steps + 1 for stage in stages)
        log_cap, (fit, found) = pilot.log_evidences()[0] + math.log(_CAP), self._of_posterior(model, pilot, rng)
        extra = {"move": self.move, "stages": len(stages), "particles": particles, **found}
        data = {"stages": [stage.to_data() for stage in stages], "particles": particles}
        hidden = [f"observed_{place}" for place in range(len(model.observed_names))]
        outputs = {name: f"{column} / values" for name, column in zip(model.observed_names, hidden, strict=True)}
        return Plan(
            data | {"fit": fit.to_data(), "log_cap": float(log_cap)},
            pilot.work,
            Reading(formula="log(values)", outputs=outputs, hidden=hidden),
            extra,
            seconds_per_work=model.seconds_per_score + _NUMBER_SECONDS * model.dimension,
            work_per_sample=each + self.direct * _DIRECT * particles,
            seconds_per_call=_STEP_SECONDS * moves,
        )

    def sample(self, model: LogEvidence, plan: Plan, rng: Rng, n: int) -> Sample:
        stages = plan.derived("stages", lambda: [Stage.from_data(stage) for stage in plan["stages"]])
        together, logs, means, work = max(_TOGETHER // (plan["particles"] * model.dimension), 1), [], [], 0
        for first in range(0, n, together):
            populations = Populations(model, rng, min(together, n - first), plan["particles"])
            populations.run(stages, KERNELS[self.move])
            if self.direct:
                populations.share_with(Mixture.from_data(plan["fit"]), plan["log_cap"], _DIRECT * plan["particles"])
            logs.append(populations.log_evidences())
            means.append(populations.posterior_means())
            work += populations.work
        values, log_scale = from_logs(np.concatenate(logs))
        columns = zip(plan.reading.hidden, np.concatenate(means).T, strict=True)
        return Sample(values, work, log_scale, outputs={name: Output(values * one, log_scale) for name, one in columns})

    def _stage(self, chains: Chains, kernel: Kernel, size: float, rng: Rng) -> Stage:
        """The first fit has only the copies that resampling left, so it is made again once they have moved."""
        mixture = Mixture.fitted(chains.points, rng)
        size = tuned_size(kernel, chains, mixture, size, rng)
        before, steps = np.column_stack([chains.points, chains.values]), 0
        while steps < (self.steps or _MOST_STEPS):
            kernel(chains, mixture, size, rng)
            steps += 1
            if not self.steps and memory(before, np.column_stack([chains.points, chains.values])) < _FORGOTTEN:
                break
        return Stage(chains.power, chains.level, Mixture.fitted(chains.points, rng), size, steps)

    def _of_posterior(self, model: LogEvidence, pilot: Populations, rng: Rng) -> tuple[Mixture, dict[str, Any]]:
        """A fit; weighted draws; and what plain chains of this move make of it when they start from some."""
        points, logs = (
            np.concatenate([part.points for part in pilot.parts]),
            np.hstack([part.logs[0] for part in pilot.parts]),
        )
        weights, kernel = from_logs(logs)[0], KERNELS[self.move]
        hits = Hits(np.arange(len(logs)), np.log(weights + 1e-300), lambda rows: model.inputs_at(points[rows]), 0)
        draws = thinned([hits], rng, _DRAWS)
        draws["nominal"] = plain_columns(model.inputs_at(rng.standard_normal((_DRAWS, model.dimension))))
        drawn = points[
            np.searchsorted(weights.cumsum(), rng.random(len(pilot.chains.points)) * weights.sum() * (1 - 1e-12))
        ]
        mixture, starts = Mixture.fitted(drawn, rng), drawn[:_CHAINS]
        chains = Chains(starts, pilot.evaluate(starts), pilot.evaluate, power=1.0)
        size, states = tuned_size(kernel, chains, mixture, 1.0, rng), []
        for _ in range(_CHAIN_STEPS):
            kernel(chains, mixture, size, rng)
            states.append(chains.points.copy())
        found: dict[str, Any] = {"draws": draws, "gelman_rubin": gelman_rubin(np.array(states))}
        if self.move == "gibbs" and (chib := chib_estimate(chains, mixture, rng)) is not None:
            found["chib"] = chib
        return mixture, found
