"""What the estimators for diffusions share: a step that the equation can bear, and a sum over levels of steps."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Protocol

import numpy as np

from raresim_dist.caveats import Caveat
from raresim_dist.errors import InputError, NotApplicableError
from raresim_dist.estimators.base import Estimator, Plan, Reading, Sample
from raresim_dist.estimators.diffusions.lanes import GAIN
from raresim_dist.estimators.diffusions.levels import BIAS, Aim, Design, Draw, likely_bias, survey
from raresim_dist.estimators.diffusions.simulator import SCHEMES, SECONDS_PER_TURN, Drive, Effort, Simulator
from raresim_dist.estimators.diffusions.steering import Steering
from raresim_dist.models.base import Model
from raresim_dist.models.diffusions.problem import DiffusionProblem
from raresim_dist.statistics.diagnostics import LOST_PATHS
from raresim_dist.statistics.sample import effective_samples
from raresim_dist.streams import Array, Rng
from raresim_dist.usercode.expressions import Source

# Judgements.
FINEST = 2**-8  # of the time scale: the last step is no larger, so that features between coarse steps are seen
PATIENCE = 100.0  # nominal seconds: no more bias is left than the standard error of so long a run
LONGEST_PATH = 2**17  # steps
_PROBES, _PROBE_STEPS, _PROBE_SECONDS = 1024, 512, 0.01  # paths that look for explosions, their length, nominal cost
_HALVINGS = 7  # of the step; a path that is still lost then is the equation's doing
_SAFETY = 4  # on a step that was only just small enough
_GLANCE, _COMMON = 512, 0.05  # paths that tell whether an event is rare, and the share that they are worth if not
_DRAWS = 2**18  # in one batch: 4 MB of gains


class Paths(Protocol):
    """A `Draw` of single paths, whose noise can be given."""

    def __call__(
        self, rng: Rng, step: float, paired: bool, n: int, /, drive: Drive | None = None
    ) -> tuple[Array, Effort]: ...


def plain_draw(simulator: Simulator, span: float, steering: Steering | None = None) -> Paths:
    """Independent paths, which are cut after the time `span`."""

    def draw(rng: Rng, step: float, paired: bool, n: int, drive: Drive | None = None) -> tuple[Array, Effort]:
        gains, effort, batch = np.empty((n, 1 + paired)), Effort(), simulator.batch(paired)
        for done in range(0, n, batch):
            particles = simulator.start(rng, min(batch, n - done), paired, steering)
            own = drive[done : done + batch] if drive else None
            effort += simulator.advance(rng, particles, step, span, steering=steering, drive=own)
            gains[done : done + batch] = particles[:, :, GAIN]
        return gains, effort

    return draw


def stable_step(simulator: Simulator, rng: Rng, step: float) -> tuple[float, Plan]:
    """The step, halved until no path is lost; and a plan with the work, and a warning if the equation explodes."""
    step, work = simulator.fitted(step), 0
    paths = int(np.clip(_PROBE_SECONDS / simulator.seconds_per_step() / _PROBE_STEPS, 16, _PROBES))
    for halvings in range(_HALVINGS + 1):
        effort = simulator.advance(rng, simulator.start(rng, paths), step / 2**halvings, _PROBE_STEPS * step)
        work += effort.work
        if not effort.lost:
            return step / 2**halvings / _SAFETY if halvings else step, Plan(work=work)
    return step, Plan(work=work, warnings=about_losses(simulator))


def about_losses(simulator: Simulator) -> list[Caveat]:
    """Of paths that are lost with small steps too. Only a probability can bear that, and only if they exploded."""
    if isinstance(loss := simulator.loss(), InputError):
        raise loss
    finding = f"paths of the pilot exploded however small the step, one at about t = {loss:.3g}"
    if not simulator.problem.is_probability:
        cure = "check the drift, or end paths earlier with a set or a shorter time"
        raise InputError("chain", f"{finding}, so the mean is undefined; {cure}")
    return [Caveat("exploded", finding, "such paths count as misses")]


def glance(simulator: Simulator, followed: int = 0) -> Array | None:
    """A few coarse paths; None if the event is rare in them, or they do not end.

    It only tells `auto` which estimators are worth preparing, so it draws from a stream that is always the same.
    """
    rng, step = Rng(), simulator.fitted(simulator.problem.time_scale / _SAFETY)
    particles = simulator.start(rng, _GLANCE)
    span = simulator.problem.horizon or _PROBE_STEPS * step
    effort = simulator.advance(rng, particles, step, span, followed=followed)
    return None if effort.cut or not is_common(particles[:, 0, GAIN]) else particles[:, 0]


def is_common(gains: Array) -> bool:
    return effective_samples(gains) >= _COMMON * len(gains)


def sample_of(values: Array, bias: Array, effort: Effort, **counts: Array) -> Sample:
    every: dict[str, Array | float] = {**counts, LOST_PATHS: effort.lost}
    return Sample(values, effort.work, truncated=effort.cut, counts=every, outputs={BIAS: bias})


class OnLevels(Estimator):
    """A replication is the mean of some draws with a coarse step, plus that of some corrections for each halving."""

    models: ClassVar[tuple[type[Model], ...]] = (DiffusionProblem,)

    @abstractmethod
    def _draw(self, model: DiffusionProblem, plan: Plan) -> Draw:
        """From what `prepare` had put in the plan when it called `_with_levels`."""

    def _guides(self, model: DiffusionProblem) -> Sequence[Source]:
        return ()

    def _scheme(self) -> str:
        return SCHEMES[0]

    def _simulator(self, model: DiffusionProblem, plan: Plan) -> Simulator:
        return plan.derived("simulator", lambda: Simulator(model, self._scheme(), self._guides(model)))

    def _with_levels(self, model: DiffusionProblem, plan: Plan, rng: Rng, step: float, aim: Aim) -> tuple[Plan, Design]:
        design, effort = survey(self._draw(model, plan), rng, step, model.weak_order, aim, plan.seconds_per_work)
        if design is None:
            cure = "end them with a set or a horizon, raise estimator.max_steps, or try fixed_effort"
            raise NotApplicableError(f"paths of the pilot had not ended after the time {plan['span']:.3g}; {cure}")
        warnings = list(plan.warnings)
        if design.loses_paths and not warnings:
            warnings += about_losses(self._simulator(model, plan))
        steps, counts = [level.step for level in design.levels], design.counts(aim.room)
        longest = design.costs[-1] / plan.data.get("particles", 1)
        return replace(
            plan,
            data={**plan.data, "steps": steps, "counts": counts},
            work=plan.work + effort.work,
            warnings=warnings,
            reading=Reading(bias_output=BIAS, zero_variance=not model.diffusion.noises),
            extra={**plan.extra, "steps": steps, "draws": counts},
            work_per_sample=float(design.costs @ counts),
            seconds_per_call=2 * longest * SECONDS_PER_TURN,
        ), design

    def sample(self, model: DiffusionProblem, plan: Plan, rng: Rng, n: int) -> Sample:
        draw, effort, terms = self._draw(model, plan), Effort(), np.empty((len(plan["steps"]), n))
        for level, (step, count) in enumerate(zip(plan["steps"], map(int, plan["counts"]), strict=True)):
            together = math.ceil(_DRAWS / count)
            for done in range(0, n, together):
                gains, spent = draw(rng, step, level > 0, count * min(together, n - done))
                effort += spent
                term = gains[:, 0] - gains[:, 1] if level else gains[:, 0]
                terms[level, done : done + together] = term.reshape(-1, count).mean(axis=1)
        bias = likely_bias(list(terms[1:]), model.weak_order)
        return sample_of(terms.sum(axis=0), bias, effort, terms=terms.sum(axis=1))

    def findings(self, model: Any, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        return {"terms": (totals["terms"] / samples).tolist(), LOST_PATHS: int(totals[LOST_PATHS])}
