"""Crude Monte Carlo for chains: run each path as it is, until the question is answered.

On a chain with a matrix a path is given up as soon as it has no way left to the target, so a trap costs nothing.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.base import Hits, Plan
from raresim_dist.estimators.baseline import Baseline, CrudeForm
from raresim_dist.estimators.chains.alias import StartSampler
from raresim_dist.estimators.chains.genealogy import plain_hits
from raresim_dist.estimators.chains.known_variance import moments_of_sum
from raresim_dist.estimators.chains.step_kernel import STEPS, TIME
from raresim_dist.estimators.chains.stepper import Stepper
from raresim_dist.estimators.chains.walker import SECONDS_PER_STEP, Walker
from raresim_dist.jit import cpu_clock
from raresim_dist.models.base import Model
from raresim_dist.models.chains import Reach, Survive
from raresim_dist.models.chains.chain import from_rows
from raresim_dist.models.chains.question import CUT, GOING, Question
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng

# Judgements, which trade the cost of a pilot against refusing a model whose paths could have been waited for.
_PILOT_PATHS = 32
_FEWEST_ENDED = 4  # of them
_PILOT_SHARE = 200  # a pilot path has this fraction of max_steps; if few end, real paths would meet the cap
_SHORTEST_PILOT = 200  # steps that a pilot path may take in any case
_PILOT_SECONDS = 0.5  # nominal
_BASELINE_STEPS = 10**6  # of a path that is timed for the baseline
_BASELINE_STEPS_FOR_TIME = 20_000  # the same for a mean time, where the steps in a unit of time are all that is needed


class CrudeChain(CrudeForm):
    models = (Question,)

    def objection(self, model: Question) -> str | None:
        return model.why_no_paths()

    def prepare(self, model: Question, rng: Rng) -> Plan:
        plan = replace(self._costs(model), reading=Reading(binomial=model.is_probability))
        if not _measures_time(model):
            return plan
        cap = max(self._capped(plan, self.max_steps // _PILOT_SHARE).max_steps, min(self.max_steps, _SHORTEST_PILOT))
        sample = replace(self, max_steps=cap).sample(model, plan, rng, _PILOT_PATHS)
        if (ended := _PILOT_PATHS - sample.truncated) < _FEWEST_ENDED:
            cause = f"only {ended} of {_PILOT_PATHS} trial paths reached the target in {cap:,} steps"
            cure = "try h_transform or reverse_time" if model.has_matrix else "raise estimator.max_steps"
            raise NotApplicableError(f"{cause}, so paths are too long to wait for; {cure}")
        plan = replace(plan, work=sample.work, work_per_sample=sample.work / ended)
        if model.has_matrix and (moments := moments_of_sum(chain := model.transient(), chain.holding)):
            # Long stays may be rare.
            return replace(plan, work=plan.work + moments.work, reading=moments.reading(), solved=True)
        return plan

    def sample(self, model: Question, plan: Plan, rng: Rng, n: int) -> Sample:
        outcomes, totals, work = (self._walked if _in_lockstep(model) else self._stepped)(model, plan, rng, n)
        return Sample(model.path_values(outcomes, totals), work, truncated=int(np.count_nonzero(outcomes == CUT)))

    def sees_hits(self, model: Model) -> bool:
        return isinstance(model, Reach | Survive)

    def hits(self, model: Question, plan: Plan, rng: Rng, n: int) -> Hits:
        stepper = plan.derived(f"stepper {self.max_steps}", lambda: Stepper(model, self.max_steps))
        return plain_hits(model, stepper, plan.work_per_sample or 1.0, rng, n)

    def baseline(self, model: Question, rng: Rng) -> Baseline | None:  # type: ignore[override]
        """Paths are cut short, so that measuring ends soon. That can only understate what crude costs."""
        plan = self._costs(model)
        if not _measures_time(model):
            return CrudeForm.baseline(self._capped(plan, _BASELINE_STEPS), model, rng)
        pilot = self._capped(plan, _BASELINE_STEPS_FOR_TIME)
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

    def _costs(self, model: Question) -> Plan:
        if model.has_matrix:
            return Plan(seconds_per_work=SECONDS_PER_STEP if _in_lockstep(model) else 4 * SECONDS_PER_STEP)
        return Stepper(model, self.max_steps).costs()

    def _walked(self, model: Question, plan: Plan, rng: Rng, n: int) -> tuple[Any, Array, int]:
        walker, start_sampler = plan.derived("walker", lambda: (_walker(model), StartSampler(model.starts)))
        rule = model.path_rule
        limit = min(rule.steps or self.max_steps, self.max_steps)
        walks = walker.walk(rng, start_sampler(rng, n), limit)
        outcomes, unfinished = model.outcomes[walks.ends], rule.at_horizon if limit == rule.steps else CUT
        return np.where(outcomes == GOING, unfinished, outcomes), walks.totals, walks.work

    def _stepped(self, model: Question, plan: Plan, rng: Rng, n: int) -> tuple[Any, Array, int]:
        stepper = plan.derived(f"stepper {self.max_steps}", lambda: Stepper(model, self.max_steps))
        particles, sums = stepper.start(rng, n), np.zeros(n) if model.path_rule.total == "score" else None
        outcomes, work = stepper.advance(rng, particles, sums=sums)
        return outcomes, particles[:, TIME if stepper.is_timed else STEPS] if sums is None else sums, work


def _measures_time(model: Question) -> bool:
    return model.path_rule.total == "time"


def _in_lockstep(model: Question) -> bool:
    rule = model.path_rule
    return model.has_matrix and rule.time is None and not rule.after


def _walker(model: Question) -> Walker:
    """Where time is added up, each visit counts with its mean length."""
    matrix, rule, stop = model.finite.matrix, model.path_rule, model.outcomes != GOING
    if rule.score and rule.total == "score":
        return Walker(matrix, stop, totals=model.values(rule.score)[matrix.indices])
    return Walker(matrix, stop, totals=from_rows(matrix, model.finite.holding) if _measures_time(model) else 0.0)
