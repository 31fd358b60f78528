"""The forms that `batch_means`, `crude` and `cross_entropy` take on a `LongRun` of a diffusion.

A pilot finds a time after which the start is forgotten. What is left is a mean along a path of fixed length, on levels
of steps like any other.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raresim_dist.caveats import Caveat
from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.base import Estimator, Plan, Sample
from raresim_dist.estimators.baseline import Baseline
from raresim_dist.estimators.diffusions.base import LONGEST_PATH, PATIENCE, OnLevels, plain_draw
from raresim_dist.estimators.diffusions.cross_entropy import LearnedDrift
from raresim_dist.estimators.diffusions.lanes import GAIN
from raresim_dist.estimators.diffusions.levels import Aim, Draw
from raresim_dist.estimators.diffusions.mixing import Mixing
from raresim_dist.estimators.diffusions.rare_gains import with_unseen
from raresim_dist.estimators.diffusions.simulator import SCHEMES, Effort, Simulator
from raresim_dist.estimators.long_run.batch_means import BatchMeans
from raresim_dist.estimators.long_run.crude import CrudeLongRun
from raresim_dist.models.base import Model
from raresim_dist.models.diffusions.problem import DiffusionProblem
from raresim_dist.models.diffusions.steady_state import SteadyState
from raresim_dist.streams import Array, Rng

# Judgements.
_LENGTH = 4  # times the warm-up
_WHEN_UNMIXED = 1 / 32  # of the pilot's time is the warm-up then; the interval is wide in any case
_FINEST = 2**-5  # of the time scale: the last step is no larger
_LOOKS = 4  # independent states in the pilot's time; too few can only overstate what a run has not seen
_TRIAL = 8  # time scales in which the noise of a trial path is pushed
_HOPELESS = 20  # an interval that is so many times the mean tells nothing
_UNSTEERED = 0.8  # of the warm-up: a change of drift there would be forgotten, and only add variance
_LONGEST_STEERED = 512  # time scales


@dataclass(frozen=True)
class TimeAverages(OnLevels):
    """A draw is the time average of a run after its warm-up."""

    settings: BatchMeans

    models = (SteadyState,)

    def objection(self, model: SteadyState) -> str | None:
        return model.why_none()

    def prepare(self, model: SteadyState, rng: Rng) -> Plan:
        paths, given = model.paths, self.settings
        paths.settled()  # raises if the equation is undefined at the start
        simulator = Simulator(paths, self._scheme())
        mixing = Mixing.measured(simulator, rng, given.pilot)
        warnings, doubt = _about_mixing(mixing)
        step, usual = 2 * mixing.step, mixing.time * (_WHEN_UNMIXED if mixing.unsettled else 1)
        warm_up = usual if given.warm_up is None else given.warm_up
        if warm_up < usual / 2 and not warnings:
            finding = f"estimator.warm_up is {warm_up:g}, but the pilot needed {usual:.3g} to forget the start"
            warnings.append(Caveat("slow_mixing", finding, "the start may bias the estimate", "leave it out"))
        times = {"warm_up": warm_up, "length": given.length or _LENGTH * usual}
        times = {name: math.ceil(time / step) * step for name, time in times.items()}
        if (steps := sum(times.values()) / (_FINEST * paths.time_scale)) > given.max_steps:
            cause = f"a run would take about {steps:,.0f} steps"
            raise NotApplicableError(f"estimator.max_steps: is {given.max_steps:,}, but {cause}; raise it")
        plan = Plan(times, mixing.work, extra=times, warnings=warnings, seconds_per_work=simulator.seconds_per_step())
        aim = Aim(_FINEST * paths.time_scale, 0 if doubt else PATIENCE, LONGEST_PATH)
        plan = self._with_levels(paths, plan, rng, step, aim)[0]
        ends, looks = model.at(_TRIAL * paths.time_scale), plan["counts"][0] * _LOOKS * times["length"] / usual
        trial = functools.partial(plain_draw, Simulator(ends, self._scheme()))
        plan = with_unseen(ends, plan, trial, rng, mixing.step, looks)
        return replace(plan, reading=replace(plan.reading, bias=doubt))

    def sample(self, model: SteadyState, plan: Plan, rng: Rng, n: int) -> Sample:  # type: ignore[override]
        return super().sample(model.paths, plan, rng, n)

    def _draw(self, model: DiffusionProblem, plan: Plan) -> Draw:
        simulator = self._simulator(model, plan)

        def draw(rng: Rng, step: float, paired: bool, n: int) -> tuple[Array, Effort]:
            means, effort, batch = np.empty((n, 1 + paired)), Effort(), simulator.batch(paired)
            for done in range(0, n, batch):
                runs = simulator.start(rng, min(batch, n - done), paired)
                effort += simulator.run_until(rng, runs, step, plan["warm_up"])
                runs[:, :, GAIN] = 0.0
                effort += simulator.run_until(rng, runs, step, plan["warm_up"] + plan["length"])
                means[done : done + batch] = runs[:, :, GAIN] / plan["length"]
            return means, effort

        return draw


def _about_mixing(mixing: Mixing) -> tuple[list[Caveat], float]:
    """The warning, and by how much the answer may differ from the pilot's mean, relative to that."""
    if not mixing.unsettled:
        return [], 0.0
    by_then, longer = f"by the time {mixing.time:.3g}", "run batch_means with a larger estimator.pilot"
    if mixing.spreading:
        finding = f"{mixing.spreading[0]} still moved ever farther from its start {by_then}"
        if "observe" in mixing.unsettled:
            cure = f"ask PathMean with a horizon, or if it is only slow, {longer}"
            raise NotApplicableError(f"model.chain: {finding}, so there seems to be no steady state; {cure}")
        return [Caveat("no_steady_state", finding, "the process as a whole does not settle, though observe does")], 0.0
    finding = (
        f"runs still kept apart in {mixing.unsettled[0]} {by_then}, with observe at about {mixing.mean:.3g} from the "
        f"start and {mixing.farthest:.3g} elsewhere"
    )
    if (gap := abs(mixing.farthest - mixing.mean)) > _HOPELESS * abs(mixing.mean):
        raise NotApplicableError(f"model.chain: {finding}, so no run tells the share of each mode; {longer}")
    consequence = "it has several closed classes or slow modes, and the interval is widened to span them"
    return [Caveat("slow_mixing", finding, consequence, longer)], gap / abs(mixing.mean) if gap else 0.0


class CrudeSteadyState(CrudeLongRun):
    models = (SteadyState,)  # type: ignore[assignment]

    def objection(self, model: SteadyState) -> str | None:
        return model.why_none()

    def findings(self, model: Model, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        return self._runs.findings(model, plan, totals, samples)

    def baseline(self, model: Model, rng: Rng) -> Baseline | None:
        """Its pilot would cost more than most estimates."""
        return None


@dataclass(frozen=True)
class SteeredEnds(Estimator):
    """For a rare set or gain: its mean at one late time, with a learned change of drift."""

    settings: Estimator

    models = (SteadyState,)

    def objection(self, model: SteadyState) -> str | None:
        return model.why_none() or self._inner.objection(model.at(1.0))

    def is_contender(self, model: SteadyState) -> bool:  # type: ignore[override]
        return self._inner.has_rare_part(model.at(_TRIAL * model.paths.time_scale))

    def prepare(self, model: SteadyState, rng: Rng) -> Plan:
        model.paths.settled()  # raises if the equation is undefined at the start
        mixing = Mixing.measured(Simulator(model.paths, SCHEMES[0]), rng)
        if mixing.unsettled or mixing.time > _LONGEST_STEERED * model.paths.time_scale:
            raise NotApplicableError("the process takes too long to forget its start to be steered; try batch_means")
        plan = LearnedDrift(self.settings, begins=_UNSTEERED * mixing.time).prepare(model.at(mixing.time), rng)
        warm_up = {"warm_up": mixing.time}
        return replace(
            plan, data={**plan.data, **warm_up}, work=plan.work + mixing.work, extra={**plan.extra, **warm_up}
        )

    def sample(self, model: SteadyState, plan: Plan, rng: Rng, n: int) -> Sample:
        return self._inner.sample(model.at(plan["warm_up"]), plan, rng, n)

    def findings(self, model: Model, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        return self._inner.findings(model, plan, totals, samples)

    @property
    def _inner(self) -> LearnedDrift:
        return LearnedDrift(self.settings)
