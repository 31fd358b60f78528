"""Fixed effort splitting for a diffusion, on every level of steps.

A draw is one run of splitting for each part of the target. For a correction the particles are pairs of a fine and a
coarse path, which pass a threshold when either does. So both gains are unbiased for their steps, and stay close.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.diffusions.base import PATIENCE, OnLevels, glance, stable_step
from raresim_dist.estimators.diffusions.lanes import GAIN, PEAK, WEIGHT
from raresim_dist.estimators.diffusions.levels import Aim, Draw
from raresim_dist.estimators.diffusions.searches import DEEPEST, Search, pursued
from raresim_dist.estimators.diffusions.simulator import Effort, Simulator
from raresim_dist.estimators.paths.levels import ByLevels
from raresim_dist.models.diffusions.diffusion import TIME
from raresim_dist.models.diffusions.problem import DiffusionProblem
from raresim_dist.models.diffusions.regions import nearness
from raresim_dist.streams import Array, Rng
from raresim_dist.usercode.expressions import Source

# Judgements, which trade the cost of the pilot and of one replication against efficiency.
_FIRST, _FINEST = 2**-3, 2**-6  # steps, as shares of the time scale
_PILOT = 512  # particles
_PILOT_STEPS = 2**14  # of a path in the pilot
_MOST_CUT = 0.1  # of them
_MOST_THRESHOLDS = 1000
_PER_THRESHOLD, _FEWEST = 2, 32  # particles in a run; its relative variance is then about ½ with the best importance
_LONGEST_RUN = 2**20  # steps
_LAST_SHARE = 0.02  # of the horizon, added to the time that is left so that the importance stays finite


def _towards(model: DiffusionProblem, margin: str) -> str:
    """With a horizon: the distance, in standard deviations of the noise that is still to come and to be remembered."""
    if not model.horizon:
        return margin
    memory = min(model.relaxation_time(model.time_scale) / 2, model.horizon)
    left = f"min({float(model.start[-1] + model.horizon)!r} - {TIME}, {memory!r})"
    return f"({margin}) / sqrt({left} + {_LAST_SHARE * memory!r})"


@dataclass(frozen=True)
class SplitDiffusion(OnLevels):
    """`settings` is the `FixedEffort` whose form this is. What is reached within the time `warm_up` does not count."""

    settings: ByLevels
    warm_up: float = 0.0

    def objection(self, model: DiffusionProblem) -> str | None:
        if not model.is_probability or model.question.path_rule.after:
            return "it is for MeanTime, and for Reach and Survive with no `after`; try cross_entropy or multilevel"
        if not model.paid and not model.horizon:
            return "model.time: is missing, and a path that survives would never end"
        if model.importance is None and self.settings.levels:
            return "estimator.levels: they are values of model.importance, which is missing; give both or neither"
        if model.importance is None and not all(map(nearness, model.paid)):
            cure = "give an expression that rises towards the target, or write the target with comparisons"
            return f"model.importance: is missing, and none can be derived from this target; {cure}"
        return None

    def is_contender(self, model: DiffusionProblem) -> bool:  # type: ignore[override]
        return glance(Simulator(model, self._scheme())) is None

    def prepare(self, model: DiffusionProblem, rng: Rng) -> Plan:
        if settled := model.settled():
            return Plan(settled=settled)
        simulator = Simulator(model, self._scheme(), self._guides(model))
        step, plan = stable_step(simulator, rng, _FIRST * model.time_scale)
        step = simulator.fitted(2 * step) / 2  # so that half the horizon is a whole number of steps
        if self.settings.levels is None:
            pilots = [self._placing(simulator, rng, step / 2, place) for place in range(len(self._guides(model)))]
            searches, work, warnings = pursued(pilots)
        else:
            searches, work, warnings = {0: Search(0.0, list(self.settings.levels), 0)}, 0, []
        thresholds = [search.learned for search in searches.values()]
        particles = self.settings.particles or max(_PER_THRESHOLD * max(map(len, thresholds)), _FEWEST)
        span = self.settings.max_steps * step
        plan = Plan(
            {"span": span, "guides": list(searches), "thresholds": thresholds, "particles": particles},
            plan.work + work,
            extra={"particles": particles, "levels": thresholds},
            warnings=[*plan.warnings, *warnings],
            seconds_per_work=2 * simulator.seconds_per_step(),  # for the copying, and the lanes that stand idle
        )
        return self._with_levels(model, plan, rng, step, Aim(_FINEST * model.time_scale, PATIENCE, _LONGEST_RUN))[0]

    def _guides(self, model: DiffusionProblem) -> Sequence[Source]:
        if model.importance is not None:
            return [model.importance]
        return [_towards(model, str(nearness(part))) for part in model.paid] or [TIME]

    def _draw(self, model: DiffusionProblem, plan: Plan) -> Draw:
        simulator, size = self._simulator(model, plan), plan["particles"]

        def draw(rng: Rng, step: float, paired: bool, n: int) -> tuple[Array, Effort]:
            gains, effort, together = np.zeros((n, 1 + paired)), Effort(), math.ceil(simulator.batch(paired) / size)
            for place, thresholds in zip(plan["guides"], plan["thresholds"], strict=True):
                for done in range(0, n, together):
                    runs = np.arange(done, min(done + together, n))
                    particles, weights = simulator.start(rng, len(runs) * size, paired), np.ones(len(runs))
                    for threshold in (*thresholds, math.inf):
                        effort += self._rise(simulator, rng, particles, step, plan["span"], place, threshold)
                        by_run = particles.reshape(len(runs), size, *particles.shape[1:])
                        gains[runs] += weights[:, None] * by_run[:, :, :, GAIN].mean(axis=1)
                        particles, passed = _resampled(by_run, rng)
                        runs, weights = runs[passed > 0], (weights * passed)[passed > 0]
                        if not len(runs):
                            break
            return gains, effort

        return draw

    def _placing(self, simulator: Simulator, rng: Rng, step: float, place: int) -> Iterator[Search[list[float]]]:
        """Each threshold is the height that the share `rarity` of the particles reach from the one before."""
        particles, rarity = simulator.start(rng, self.settings.pilot or _PILOT), self.settings.rarity
        thresholds, log_chance, work = list[float](), 0.0, 0
        span = simulator.problem.horizon or _PILOT_STEPS * step
        while True:
            ends = particles.copy()
            effort = self._rise(simulator, rng, ends, step, span, place, math.inf)
            if effort.cut > _MOST_CUT * len(ends):
                cure = "end them with model.avoid or a horizon, or try cross_entropy"
                raise NotApplicableError(
                    f"{effort.cut:,} paths of the pilot had not ended at the time {span:.3g}; {cure}"
                )
            work += effort.work
            gains = ends[:, 0, GAIN]
            peaks = np.where(gains > 0.5, math.inf, ends[:, 0, PEAK])
            lowest = peaks[peaks > particles[:, 0, simulator.guide_row + place].min()].min(initial=math.inf)
            threshold = float(max(np.quantile(peaks, 1 - rarity, method="lower"), lowest))
            if (
                gains.mean() >= rarity / 2
                or threshold == math.inf
                or log_chance < DEEPEST
                or len(thresholds) == _MOST_THRESHOLDS
            ):
                has_arrived = gains.sum() >= 1
                yield Search(
                    log_chance + (math.log(gains.mean()) if has_arrived else 0), thresholds, work, has_arrived, True
                )
                return
            work += self._rise(simulator, rng, particles, step, span, place, threshold).work
            particles[particles[:, 0, PEAK] < threshold, 0, WEIGHT] = 0  # those that were cut
            particles, passed = _resampled(particles[None], rng)
            if not passed[0]:
                yield Search(log_chance, thresholds, work, gains.sum() >= 1, True)
                return
            thresholds, log_chance = [*thresholds, threshold], log_chance + math.log(passed[0])
            yield Search(log_chance, thresholds, work)

    def _rise(
        self, simulator: Simulator, rng: Rng, particles: Array, step: float, span: float, place: int, threshold: float
    ) -> Effort:
        """Move the particles up to a threshold of the guide at `place`, with only its part of the target paying."""
        paying = place if simulator.problem.paid and simulator.problem.importance is None else None
        move = functools.partial(
            simulator.advance, rng, particles, step, level=threshold, followed=place, paying=paying
        )
        particles[:, :, PEAK] = particles[:, :, simulator.guide_row + place]
        early = replace(move(self.warm_up - step / 2), cut=0) if self.warm_up else Effort()
        particles[:, :, GAIN] = 0.0
        return early + move(span)


def _resampled(by_run: Array, rng: Rng) -> tuple[Array, Array]:
    """As many particles again for each run that has any left, by systematic resampling; and its mean weight."""
    weights = by_run[:, :, :, WEIGHT].max(axis=2)
    passed, size = weights.mean(axis=1), by_run.shape[1]
    sums = weights[passed > 0].cumsum(axis=1)
    edges = np.floor(size * (sums / sums[:, -1:]) + rng.random((len(sums), 1))).astype(int)
    parents = np.repeat(np.arange(edges.size), np.diff(edges, axis=1, prepend=0).ravel())
    particles = by_run[passed > 0].reshape(-1, *by_run.shape[2:])[parents]
    particles[:, :, WEIGHT] /= weights[passed > 0].reshape(-1, 1)[parents]
    return particles, passed
