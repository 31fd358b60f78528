"""Crude Monte Carlo for a diffusion: one small step, and a coarser path beside each that measures its bias."""

import functools
import math
from contextlib import suppress
from dataclasses import replace

from raresim_dist.errors import InputError
from raresim_dist.estimators.base import Plan, Reading, Sample
from raresim_dist.estimators.baseline import Baseline, CrudeForm
from raresim_dist.estimators.diffusions.base import (
    FINEST,
    LONGEST_PATH,
    about_losses,
    glance,
    plain_draw,
    sample_of,
    stable_step,
)
from raresim_dist.estimators.diffusions.levels import BIAS, Aim, Design, likely_bias, survey
from raresim_dist.estimators.diffusions.rare_gains import with_unseen
from raresim_dist.estimators.diffusions.simulator import SCHEMES, SECONDS_PER_TURN, Simulator
from raresim_dist.models.diffusions.problem import DiffusionProblem
from raresim_dist.streams import Rng

# Judgements.
_PATIENCE = 10.0  # nominal seconds: no more bias is left than the standard error of so long a run
_FIRST = 2**-5  # of the time scale: the pilot's first step
_PILOT_STEPS = 10**5  # of a path in the pilot, or in the baseline


class CrudeDiffusion(CrudeForm):
    models = (DiffusionProblem,)

    def is_contender(self, model: DiffusionProblem) -> bool:  # type: ignore[override]
        """Only to bound a rare event to which nothing leads; `multilevel` does all else for less."""
        is_opaque = model.is_probability and any(margin.side for margin in model.margins)
        return is_opaque and glance(Simulator(model, SCHEMES[0])) is None

    def prepare(self, model: DiffusionProblem, rng: Rng) -> Plan:
        if settled := model.settled():
            return Plan(settled=settled)
        simulator = Simulator(model, SCHEMES[0])
        step, plan = stable_step(simulator, rng, _FIRST * model.time_scale)
        aim, seconds = Aim(FINEST * model.time_scale, _PATIENCE, LONGEST_PATH, _price), simulator.seconds_per_step()
        design, effort = survey(plain_draw(simulator, _PILOT_STEPS * step), rng, step, model.weak_order, aim, seconds)
        if design and design.loses_paths:
            plan = replace(plan, warnings=about_losses(simulator))
        step = design.levels[-1].step if design else step * FINEST / _FIRST
        plan = replace(
            plan,
            data={"step": step},
            work=plan.work + effort.work,
            reading=Reading(
                hit_bounds=[(1.0, 0.0)] if model.is_probability else (),
                zero_variance=not model.diffusion.noises,
                bias_output=BIAS,
            ),
            extra={"step": step},
            seconds_per_work=seconds,
            seconds_per_call=design.costs[-1] * SECONDS_PER_TURN if design else 0.0,
        )
        if design is None:
            return plan
        return with_unseen(model, plan, functools.partial(plain_draw, simulator), rng, design.levels[0].step, 1)

    def sample(self, model: DiffusionProblem, plan: Plan, rng: Rng, n: int) -> Sample:
        simulator = plan.derived("simulator", lambda: Simulator(model, SCHEMES[0]))
        gains, effort = plain_draw(simulator, self.max_steps * plan["step"])(rng, plan["step"], True, n)
        fine, coarse = gains.T
        bias = likely_bias([fine - coarse], model.weak_order)
        if model.is_probability:  # hits and misses, since a bridge's tiny chances would pass for hits
            fine = 1.0 * (rng.random(n) < fine)
        return sample_of(fine, bias, effort)

    def baseline(self, model: DiffusionProblem, rng: Rng) -> Baseline | None:  # type: ignore[override]
        with suppress(InputError):  # the estimator that runs reports it, if it meets it
            if not model.settled():
                return CrudeForm.baseline(replace(self, max_steps=min(self.max_steps, _PILOT_STEPS)), model, rng)
        return None


def _price(design: Design) -> float:
    return max(level.spread for level in design.levels) * math.sqrt(design.costs[-1])
