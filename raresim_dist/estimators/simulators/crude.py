"""Crude Monte Carlo for a `Process`: run the generator, again and again."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from raresim_dist import meter
from raresim_dist.errors import InputError, NotApplicableError
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.baseline import Baseline, CrudeForm
from raresim_dist.estimators.paths.fixed_effort import FixedEffort
from raresim_dist.estimators.simulators.following import Follower, evaluating
from raresim_dist.estimators.simulators.gains import draw_gains
from raresim_dist.estimators.simulators.rare_gains import allowing_for_rare_gains
from raresim_dist.models.base import Model
from raresim_dist.models.chains.process import SimulatedPaths, Yielded
from raresim_dist.models.chains.question import CUT, HIT
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Rng

# Judgements. Crude's own default of steps would take many minutes for one path in Python.
USUAL_CAP = 10**6  # steps
_TRIED_PATHS = 2  # that must all meet the usual cap for the model to be refused
_BASELINE_STEPS = 10**4  # of a path that is timed for the baseline

_Replication = tuple[float, int, bool]  # its value, its steps, and whether it was cut


class CrudeSimulatedPaths(CrudeForm):
    models = (SimulatedPaths,)

    def is_contender(self, model: Model) -> bool:
        """Not against splitting, which is crude where nothing is rare, and whose replications outlast a race."""
        return FixedEffort().why_not(model) is not None

    def prepare(self, model: SimulatedPaths, rng: Rng) -> Plan:
        plan = Plan(reading=Reading(binomial=model.is_probability), seconds_per_work=model.process.seconds_per_step)
        if self._cap != self.max_steps:
            plan = replace(plan, work=self.steps_to_an_end(model, rng))
        if model.question.path_rule.total == "integral":
            return allowing_for_rare_gains(plan, model, rng, self._cap)
        return plan

    def steps_to_an_end(self, model: SimulatedPaths, rng: Rng) -> float:
        """Those of trial paths, until one is not cut. The model is refused if none is."""
        work = 0.0
        for _ in range(_TRIED_PATHS):
            trial = self.sample(model, Plan(), rng, 1)
            work += trial.work
            if not trial.truncated:
                return work
        cause = f"{_TRIED_PATHS} trial paths of {model.process.call.title} were cut after {self._cap:,} steps"
        raise NotApplicableError(f"{cause}, so they may never end; give a horizon, or raise estimator.max_steps")

    def sample(self, model: SimulatedPaths, plan: Plan, rng: Rng, n: int) -> Sample:
        process, question, rule = model.process, model.question, model.question.path_rule
        if rule.total == "integral":
            gains = draw_gains(model, rng, n, self._cap)
            work, truncated = sum(max(gain.steps, 1) for gain in gains), sum(gain.is_cut for gain in gains)
            return Sample(np.array([gain.value for gain in gains]), work, truncated=truncated)
        program = plan.derived("program", lambda: question.program(rule.target, rule.inside or rule.avoid))
        values, work, truncated = np.empty(n), 0, 0
        with process.watchdog() as watchdog, evaluating(program) as evaluate:
            follower = Follower(process, rule, evaluate, self._cap)
            for i in range(n):
                values[i], steps, is_cut = self._ended(follower, process.states(rng.numpy, watchdog))
                work, truncated = work + max(steps, 1), truncated + is_cut
                meter.spent(max(steps, 1))
        return Sample(values, work, truncated=truncated)

    def baseline(self, model: SimulatedPaths, rng: Rng) -> Baseline | None:  # type: ignore[override]
        """A mean has no other estimator to be compared with."""
        if not model.is_probability:
            return None
        return CrudeForm.baseline(replace(self, max_steps=min(self.max_steps, _BASELINE_STEPS)), model, rng)

    @property
    def _cap(self) -> int:
        return USUAL_CAP if self.max_steps == CrudeForm.max_steps else self.max_steps

    def _ended(self, follower: Follower, states: Iterator[Yielded]) -> _Replication:
        outcome, steps, time, _ = follower.follow(states)
        if follower.rule.total != "time":
            return outcome == HIT, steps, outcome == CUT
        if outcome != HIT and steps < min(self._cap, meter.work_left()):
            problem = f"was not reached by a path that ended after {steps:,} steps, so the mean time is infinite"
            raise InputError("model.target", f"{problem}; Reach gives the chance of getting there")
        return time, steps, outcome == CUT
