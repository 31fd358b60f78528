"""Subset simulation: a population of N points climbs to the event, and places its own levels on the way.

At each level it keeps its best share ρ, and Markov chains from those, which stay above the best score left out,
bring it back to N. The estimate is the product of the shares that were kept. Since the same points place the levels
and measure them, one run over T levels has a relative bias of the order of

    T (1 − ρ) / (ρ N),

which averaging many runs does not remove. So runs are large, and that figure is part of the standard error.
`generalized_splitting` has no bias and can stop sooner; this is the form that reliability engineers know.
Au and Beck, "Estimation of small failure probabilities in high dimensions by subset simulation".
"""

import bisect
import math
from dataclasses import dataclass, replace

import numpy as np

from raresim_dist.errors import whole
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.limit_states.splitting.base import (
    Climbable,
    Harvest,
    Splitting,
    stages_of,
    work_for_one_survivor,
)
from raresim_dist.estimators.limit_states.splitting.particles import Move, Particles
from raresim_dist.estimators.limit_states.splitting.pilot import Stage
from raresim_dist.statistics.intervals import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Rng

_BIAS, _NOTABLE_BIAS = 0.0025, 0.01
_FEWEST_PARTICLES = 500
_MOST_NUMBERS, _MOST_SECONDS = 2**23, 1.0  # of one run, unless `particles` is given; the seconds are nominal


@dataclass(frozen=True)
class SubsetSimulation(Splitting):
    """One replication is one run with `particles` points; None asks for enough to make the bias negligible."""

    particles: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.particles is not None:
            self._set(particles=whole("particles", self.particles, least=math.ceil(2 / self.rarity), most=10**7))

    def prepare(self, model: Climbable, rng: Rng) -> Plan:
        plan = super().prepare(model, rng)
        stages = stages_of(plan)
        spread = sum(1 / max(stage.chance, self.rarity) - 1 for stage in stages[:-1])
        work = work_for_one_survivor(stages) * self.rarity
        affordable = min(_MOST_NUMBERS / model.dimension, _MOST_SECONDS / (work * plan.seconds_per_work))
        size = self.particles or max(math.ceil(min(spread / _BIAS, affordable)), _FEWEST_PARTICLES)
        bias = spread / size
        cure = "raise estimator.particles, or use generalized_splitting, which has none"
        warning = f"runs of {size:,} particles may have a bias of {bias:.1%}, which the error includes; {cure}"
        return replace(
            plan,
            data={**plan.data, "particles": size},
            reading=Reading(bias=bias),
            extra={**plan.extra, "particles": size, "relative_bias": bias},
            warnings=[warning] if bias > _NOTABLE_BIAS else [],
            work_per_sample=size * work,
        )

    def sample(self, model: Climbable, plan: Plan, rng: Rng, n: int) -> Sample:
        move, harvest, truncated = self._move(model, rng), Harvest(model, plan, n), 0
        for run in range(n):
            particles, log_weight = self._run(move, stages_of(plan), plan["particles"])
            last = particles.reaching(model.level)
            harvest.add(replace(last, owners=np.full(len(last), run)), np.full(len(last), log_weight))
            truncated += len(last) < len(particles)
        return harvest.sample(move.work, truncated)

    def _run(self, move: Move, stages: list[Stage], size: int) -> tuple[Particles, float]:
        """The particles that were kept last, and the weight of each. A run that dies out has none."""
        levels, kept = [stage.level for stage in stages], max(round(self.rarity * size), 1)
        particles, log_weight = move.fresh(size, 1, -math.inf), -math.log(size)
        for _ in range(4 * len(stages) + 100):
            left_out = np.partition(particles.scores, place := max(len(particles) - kept - 1, 0))[place]
            level = min(np.nextafter(left_out, math.inf), move.model.level)
            seeds = particles.reaching(level)
            if level == move.model.level or not len(seeds):
                break
            seeds, length = replace(seeds, owners=np.arange(len(seeds))), size / len(seeds)
            tuning = stages[max(bisect.bisect(levels, level) - 1, 0)].tuning
            particles = move.offspring(seeds, np.full(len(seeds), length), level, tuning, level)
            log_weight -= math.log(length)
        return seeds, log_weight
