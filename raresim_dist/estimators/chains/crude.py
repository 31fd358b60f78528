"""Crude Monte Carlo for chains: run each path as it is, until the question is answered.

On a chain with a matrix a path is given up as soon as it has no way left to the target, so a trap costs nothing.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.baseline import Baseline, CrudeForm
from raresim_dist.estimators.chains.alias import StartSampler
from raresim_dist.estimators.chains.known_variance import moments_of_sum
from raresim_dist.estimators.chains.step_kernel import CUT, SCORE, STEPS, TIME, step
from raresim_dist.estimators.chains.stepper import Simulated, Stepper
from raresim_dist.estimators.chains.walker import SECONDS_PER_STEP, Walker, from_rows
from raresim_dist.jit import cpu_clock, kernel
from raresim_dist.models.chains import ConditionedMean, MeanTime, Reach, TimeAverage
from raresim_dist.models.chains.question import GOING, HIT, MISS, Question
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import State

_PILOT_PATHS, _FEWEST_ENDED, _SHORTEST_PILOT = 32, 4, 200
_PILOT_SHARE = 200  # a pilot path has this fraction of max_steps; if few end, real paths would meet the cap
_PILOT_SECONDS = 0.5  # nominal


@kernel
def _add_rewards(system: Any, state: State, particles: Array, outcomes: Any, totals: Array) -> None:
    for i in range(len(particles)):
        while outcomes[i] == GOING:
            outcomes[i] = step(system, state, particles, i)
            totals[i] += particles[i, SCORE]


class CrudeChain(CrudeForm):
    models = (Question,)

    def objection(self, model: Question) -> str | None:
        if isinstance(model, ConditionedMean):
            return "a rare condition on an endless path has probability 0, so it cannot be waited for; try perron_tilt"
        return None

    def prepare(self, model: Simulated, rng: Rng) -> Plan:
        plan = Plan(reading=Reading(binomial=model.is_probability), seconds_per_work=self._seconds_per_step(model))
        if not isinstance(model, MeanTime):
            return plan
        cap = max(self._capped(plan, self.max_steps // _PILOT_SHARE).max_steps, min(self.max_steps, _SHORTEST_PILOT))
        sample = replace(self, max_steps=cap).sample(model, plan, rng, _PILOT_PATHS)
        if (ended := _PILOT_PATHS - sample.truncated) < _FEWEST_ENDED:
            cause = f"only {ended} of {_PILOT_PATHS} trial paths reached the target in {cap:,} steps"
            cure = "try h_transform or reverse_time" if model.chain.size else "raise estimator.max_steps"
            raise NotApplicableError(f"{cause}, so paths are too long to wait for; {cure}")
        plan = replace(plan, work=sample.work, work_per_sample=sample.work / ended)
        if model.chain.size and (moments := moments_of_sum(chain := model.transient(), chain.holding)):
            # Long stays may be rare.
            return replace(plan, work=plan.work + moments.work, reading=moments.reading(), solved=True)
        return plan

    def sample(self, model: Simulated, plan: Plan, rng: Rng, n: int) -> Sample:
        outcomes, totals, work = (self._walked if _in_lockstep(model) else self._stepped)(model, plan, rng, n)
        hits = outcomes == HIT
        if isinstance(model, TimeAverage):
            hits &= totals >= plan.derived("threshold", lambda: model.threshold)
        values = totals if isinstance(model, MeanTime) else hits.astype(float)
        return Sample(values, work, truncated=int(np.count_nonzero(outcomes == CUT)))

    def baseline(self, model: Simulated, rng: Rng) -> Baseline | None:  # type: ignore[override]
        """Paths are cut short, so that measuring ends soon. That can only understate what crude costs."""
        plan = Plan(seconds_per_work=self._seconds_per_step(model))
        if not isinstance(model, MeanTime):
            return CrudeForm.baseline(self._capped(plan, 10**6), model, rng)
        pilot = self._capped(plan, 20_000)
        pilot.sample(model, plan, rng, 1)  # it pays for the tables
        started = cpu_clock()
        sample = pilot.sample(model, plan, rng, _PILOT_PATHS)
        times, seconds = sample.values, cpu_clock() - started
        if not times.any():
            return None
        factor = 1.0 if sample.truncated else float(times.var(ddof=1) / times.mean() ** 2)  # long ones are exponential
        return Baseline(seconds / sample.work, sample.work / float(times.sum()), "time", factor)

    def _capped(self, plan: Plan, steps: int) -> "CrudeChain":
        affordable = int(_PILOT_SECONDS / plan.seconds_per_work / _PILOT_PATHS) * max(self.max_steps // 10**8, 1)
        return replace(self, max_steps=max(min(steps, affordable, self.max_steps), 1))

    def _seconds_per_step(self, model: Simulated) -> float:
        if model.chain.size:
            return SECONDS_PER_STEP if _in_lockstep(model) else 4 * SECONDS_PER_STEP
        return Stepper(model, self.max_steps).seconds_per_step

    def _walked(self, model: Simulated, plan: Plan, rng: Rng, n: int) -> tuple[Any, Array, int]:
        walker, start_sampler = plan.derived("walker", lambda: (_walker(model), StartSampler(model.starts)))
        horizon = getattr(model, "steps", None)
        walks = walker.walk(rng, start_sampler(rng, n), min(horizon or self.max_steps, self.max_steps))
        unfinished = CUT if not horizon or horizon > self.max_steps else MISS if isinstance(model, Reach) else HIT
        outcomes = np.zeros(n, np.int8) if isinstance(model, TimeAverage) else model.outcomes[walks.ends]
        return np.where(outcomes == GOING, unfinished, outcomes), walks.totals, walks.work

    def _stepped(self, model: Simulated, plan: Plan, rng: Rng, n: int) -> tuple[Any, Array, int]:
        stepper = plan.derived(f"stepper {self.max_steps}", lambda: Stepper(model, self.max_steps))
        particles = stepper.start(rng, n)
        if isinstance(model, TimeAverage):
            outcomes, totals = np.zeros(n, np.int8), np.zeros(n)
            with stepper.running(rng) as system:
                _add_rewards(system, rng.state, particles, outcomes, totals)
        else:
            outcomes, totals = (
                stepper.advance(rng, particles)[0],
                particles[:, TIME if model.chain.continuous else STEPS],
            )
        return outcomes, totals, int(particles[:, STEPS].sum())


def _in_lockstep(model: Simulated) -> bool:
    return bool(model.chain.size) and getattr(model, "time", None) is None


def _walker(model: Simulated) -> Walker:
    """For MeanTime, each visit counts with its mean length."""
    matrix = model.finite.matrix
    if isinstance(model, TimeAverage):
        return Walker(matrix, totals=model.values("reward")[matrix.indices])
    times = from_rows(matrix, model.finite.holding) if isinstance(model, MeanTime) else 0.0
    return Walker(matrix, model.outcomes != GOING, totals=times)
