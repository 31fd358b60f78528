"""Subset simulation: splitting in which each run places its own levels. `splitting/` has its parts."""

import bisect
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from raresim_dist.caveats import Caveat
from raresim_dist.errors import whole_number
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.limit_states.half_spaces import HalfSpaces
from raresim_dist.estimators.limit_states.splitting.base import StaticSplitting, stages_of
from raresim_dist.estimators.limit_states.splitting.particles import Move, Particles, Tuning, chain_length
from raresim_dist.estimators.limit_states.splitting.pilot import Stage
from raresim_dist.estimators.limit_states.splitting.totals import WeightTotals
from raresim_dist.models.base import Model
from raresim_dist.models.limit_states.simulated.score import SimulatedScore
from raresim_dist.models.scored import Exceedance
from raresim_dist.statistics.order import order_statistic
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng

_BIAS = 0.003  # aimed at; it adds 4% to an error of 1%, the usual precision
_NOTABLE_BIAS = 0.01  # as large as that error
# The rest are judgements, which trade the bias and overhead of small runs against the time and memory of large ones.
_FEWEST_PARTICLES = (500, 6000)  # the more, the cheaper a score is: each step has a fixed cost too
_STEP_SECONDS = 5e-4  # nominal, for which a step should last
_OFF_A_PLATEAU = 20  # particles that should pass the hardest level
_MOST_NUMBERS = 2**23  # of one run, unless `particles` is given
_MOST_SECONDS = 1.0  # likewise, and nominal
_SIMULATED_PARTICLES = 64  # at fixed levels, where small runs have no bias
_TUNINGS = 32  # between two levels of the pilot
_CAUTION = 0.95  # half-spaces shrink a little less than the chances say, so as still to cover the level


@dataclass(frozen=True)
class SubsetSimulation(StaticSplitting):
    """Subset simulation: a population of N points climbs to the event, and places its own levels on the way.

    At each level it keeps its best share ρ, and Markov chains from those, which stay above the best score left out,
    bring it back to N. The estimate is the product of the shares that were kept. Since the same points place the
    levels and measure them, each share can be off by half a particle, and a run over T levels by

        T / (2 ρ N).

    Averaging many runs does not remove that bias. So runs are large, and that figure is part of the standard error.
    `generalized_splitting` has no bias and can stop sooner; this is the form that reliability engineers know. One
    replication is one run.

    Runs of a score that takes `rng` are too dear to be large. There the pilot fixes the levels, which leaves no bias.

    Au and Beck, "Estimation of small failure probabilities in high dimensions by subset simulation".

    When it fails
    -------------
    Where the region that matters in the end scores low on the way, as for `generalized_splitting`. With a slow score
    or many levels, the runs that can be afforded are small, and a warning gives their bias.

    Parameters
    ----------
    rarity : float
        The share of the points at one level that reach the next, from 0.01 to 0.9.
    move : str, optional
        The Markov move. For normals it is `jumps` (the default), or any other of `tempering`; for a formula,
        `gibbs`; for a score that takes `rng`, `draws`.
    steps : int, optional
        Moves between two states of a chain. By default the pilot chooses them for each level.
    pilot : int, optional
        Particles of the pilot: by default 200 to 2,000, by the cost of a score. Setting it lifts the cap on its work.
    particles : int, optional
        The points of one run. By default they are enough to make the bias negligible.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import LimitState
    >>> model = LimitState({"x": {"dist": "norm", "size": 4}}, "sum(x) / 2", level=5)  # 2.87e-7
    >>> print(f"{estimate(model, SubsetSimulation(), samples=4).estimate:.0e}")
    3e-07
    """

    particles: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.particles is not None:
            self._set(particles=whole_number("particles", self.particles, least=math.ceil(2 / self.rarity), most=10**7))

    def is_contender(self, model: Model) -> bool:
        """At fixed levels it is too like `generalized_splitting` to be worth a second pilot."""
        return not isinstance(model, SimulatedScore)

    def prepare(self, model: Exceedance, rng: Rng) -> Plan:
        plan = super().prepare(model, rng)
        if isinstance(model, SimulatedScore):
            return replace(plan, extra={**plan.extra, "particles": self.particles or _SIMULATED_PARTICLES})
        stages = stages_of(plan)
        spread, work = (len(stages) - 1) / (2 * self.rarity), _work_of_a_particle(stages)
        affordable = min(_MOST_NUMBERS / model.dimension, _MOST_SECONDS / (work * plan.seconds_per_work))
        wanted = max(spread / _BIAS, _OFF_A_PLATEAU / min(stage.chance for stage in stages))
        fewest = np.clip(_STEP_SECONDS / plan.seconds_per_work, *_FEWEST_PARTICLES)
        size = self.particles or math.ceil(max(min(wanted, affordable), fewest))
        bias = spread / size
        cure = "raise estimator.particles, or use generalized_splitting, which has none"
        finding = f"runs of {size:,} particles may have a bias of {bias:.1%}, which the error includes"
        warnings = [Caveat("small_runs", finding, cure=cure)] if bias > _NOTABLE_BIAS else []
        return replace(
            plan,
            data={**plan.data, "particles": size},
            reading=Reading(bias=bias),
            extra={**plan.extra, "particles": size, "relative_bias": bias},
            warnings=[*plan.warnings, *warnings],
            work_per_sample=size * work,
        )

    def _fixed_level_work(self, stages: list[Stage]) -> float:
        return (self.particles or _SIMULATED_PARTICLES) * _work_of_a_particle(stages)

    def _at_fixed_levels(self, move: Move, stages: list[Stage], n: int) -> Iterator[tuple[Particles, Array]]:
        for run in range(n):
            last, log_weight = _run_at_fixed_levels(move, stages, self.particles or _SIMULATED_PARTICLES)
            yield replace(last, owners=np.full(len(last), run)), np.full(len(last), log_weight)

    def _replications(self, move: Move, totals: WeightTotals, plan: Plan, n: int) -> Sample:
        model, truncated = move.model, 0
        schedule = plan.derived("schedule", lambda: _TuningSchedule(stages_of(plan), model.level))
        for run in range(n):
            particles, log_weight = self._run(move, schedule, plan["particles"])
            last = particles.reaching(model.level)
            totals.add(replace(last, owners=np.full(len(last), run)), np.full(len(last), log_weight))
            if len(last) < len(particles):
                truncated += 1
        return totals.sample(truncated)

    def _run(self, move: Move, schedule: "_TuningSchedule", size: int) -> tuple[Particles, float]:
        """The particles that were kept last, and the weight of each. A run that dies out has none."""
        kept = max(round(self.rarity * size), 1)
        particles, log_weight = move.fresh(1, size, -math.inf), -math.log(size)
        for _ in range(4 * len(schedule.stages) + 100):
            left_out = order_statistic(particles.scores, max(len(particles) - kept - 1, 0))
            level = min(math.nextafter(left_out, math.inf), move.model.level)
            seeds = particles.reaching(level)
            if level == move.model.level or not len(seeds):
                break
            length, tuning = chain_length(len(seeds) / size), schedule.tuning_at(float(seeds.scores.min()))
            particles = move.offspring(seeds, np.full(len(seeds), length), level, tuning, level)
            log_weight -= math.log(length)
        return seeds, log_weight


def _work_of_a_particle(stages: list[Stage]) -> float:
    return 1 + sum((1 - stage.chance) * stage.tuning.steps for stage in stages[1:])


def _run_at_fixed_levels(move: Move, stages: list[Stage], size: int) -> tuple[Particles, float]:
    """Those that reach the event, and the weight of each. The chains' length rests on the past alone."""
    goals = [*(stage.level for stage in stages[1:]), move.model.level]
    seeds, log_weight = move.fresh(1, size, goals[0]), -math.log(size)
    for stage, goal in zip(stages[1:], goals[1:], strict=True):
        if not len(seeds):
            break
        length = size / len(seeds)
        seeds = move.offspring(seeds, np.full(len(seeds), length), stage.level, stage.tuning, goal)
        log_weight -= math.log(length)
    return seeds, log_weight


class _TuningSchedule:
    """Tunings for the levels between the pilot's. Half-spaces fitted to a lower level would waste jumps."""

    def __init__(self, stages: list[Stage], final: float) -> None:
        self.stages, self._levels = stages, [*(stage.level for stage in stages), final]
        self._between = functools.lru_cache(1024)(self._interpolated)

    def tuning_at(self, level: float) -> Tuning:
        if len(self.stages) == 1:
            return Tuning()
        index = bisect.bisect(self._levels, level, 2, len(self.stages)) - 1
        below, above = self._levels[index : index + 2]
        way = (level - below) / (above - below)
        return self._between(index, 0 if math.isnan(way) else round(_TUNINGS * min(max(way, -1), 1)) / _TUNINGS)

    def _interpolated(self, index: int, way: float) -> Tuning:
        """That share of the `way` from one stage to the next."""
        stage, next_stage = self.stages[index], self.stages[min(index + 1, len(self.stages) - 1)]
        tuning = stage.tuning
        size = tuning.size * (next_stage.tuning.size / tuning.size) ** max(way, 0)
        if not tuning.jump_share:
            return replace(tuning, size=size)
        half_spaces = HalfSpaces(tuning.half_spaces).scaled(stage.chance ** (_CAUTION * way))
        return replace(tuning, size=size, half_spaces=half_spaces.table)
