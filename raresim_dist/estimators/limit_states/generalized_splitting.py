"""Generalized splitting: unbiased splitting through levels that a pilot fixes. `splitting/` has its parts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.forms import has_forms
from raresim_dist.estimators.limit_states.splitting.base import StaticSplitting, stages_of
from raresim_dist.estimators.limit_states.splitting.particles import Move, Particles, chain_length
from raresim_dist.estimators.limit_states.splitting.pilot import Stage
from raresim_dist.estimators.limit_states.splitting.totals import WeightTotals
from raresim_dist.models.scored import Exceedance
from raresim_dist.models.static import BLOCK_NUMBERS
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng

# Judgements. Larger figures spread NumPy's overhead over more particles, and cost memory and a later first result.
_SURVIVORS = 16  # of one replication at each level, on average
_FEWEST_TOGETHER = 4  # replications whose particles move together
_MOST_NUMBERS = 2**21  # coordinates of the particles that move together, which is 16 MB
_CROWDS = (256, 2**14)  # the range of the cap on the particles of one replication
_STEP_SECONDS = 7e-5  # nominal, for one move of however few particles


@has_forms
@dataclass(frozen=True)
class GeneralizedSplitting(StaticSplitting):
    """Generalized splitting: reach a rare score through fixed levels, multiplying the points that pass each one.

    A pilot gives levels γ_1 < … < γ_T, the last the model's, and guesses ρ_t of P(score ≥ γ_t | score ≥ γ_{t−1}). Of
    N independent points, those that reach γ_1 each start a Markov chain of mean length 1/ρ_2 that keeps their law;
    the states that reach γ_2 start the next chains, and so on. If N_T states reach the last level, then

        P(score ≥ γ_T) = E[N_T] ρ_2 ⋯ ρ_T / N,

    however poor the guesses and however slowly the chains mix: those only raise the variance. The work for a given
    relative error grows as (ln p)². One replication is all that descends from its own independent points.

    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", Algorithm 14.3. It also has forms for a `LogEvidence`,
    and for a `Minimum` or a `Maximum`.

    When it fails
    -------------
    It needs a score that rises towards the event, and does badly where the region that matters in the end scores low
    on the way. The pilot searches for such regions in up to 200 dimensions, and can miss a narrow one.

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

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import LimitState
    >>> model = LimitState({"x": {"dist": "norm", "size": 4}}, "sum(x) / 2", level=5)  # 2.87e-7
    >>> print(f"{estimate(model, GeneralizedSplitting(), samples=300).estimate:.0e}")
    3e-07
    """

    def prepare(self, model: Exceedance, rng: Rng) -> Plan:
        plan = super().prepare(model, rng)
        stages = stages_of(plan)
        if len(stages) == 1:
            return replace(plan, reading=Reading(binomial=True), work_per_sample=1)
        work = plan.work_per_sample or self._fixed_level_work(stages)
        return replace(plan, work_per_sample=work, seconds_per_call=_STEP_SECONDS * _moves(stages))

    def _replications(self, move: Move, totals: WeightTotals, plan: Plan, n: int) -> Sample:
        for last, log_weights in self._at_fixed_levels(move, stages_of(plan), n):
            totals.add(last, log_weights)
        return totals.sample()

    def _fixed_level_work(self, stages: list[Stage]) -> float:
        return _SURVIVORS * (1 / stages[0].chance + _moves(stages)) if len(stages) > 1 else 1

    def _at_fixed_levels(self, move: Move, stages: list[Stage], n: int) -> Iterator[tuple[Particles, Array]]:
        model = move.model
        goals = [*(stage.level for stage in stages[1:]), model.level]
        roots = round(_SURVIVORS / stages[0].chance) if len(stages) > 1 else 1
        together = max(round(BLOCK_NUMBERS / (model.dimension * roots * stages[0].chance)), _FEWEST_TOGETHER)
        for first in range(0, n, together):
            log_weights = np.full(min(together, n - first), -math.log(roots))
            seeds = move.fresh(len(log_weights), roots, goals[0])
            for last in _descendants(move, seeds, log_weights, stages, goals):
                yield replace(last, owners=last.owners + first), log_weights[last.owners]


def _moves(stages: list[Stage]) -> float:
    """For each survivor, over all levels."""
    return sum((1 / stage.chance - 1) * stage.tuning.steps for stage in stages[1:])


def _descendants(
    move: Move, seeds: Particles, log_weights: Array, stages: list[Stage], goals: list[float]
) -> Iterator[Particles]:
    """Those that reach the last goal. The weight of each owner is divided by the mean length of its chains.

    An owner with a crowd of particles gets shorter chains. That rests on its past alone, so it adds no bias, and it
    keeps the population from exploding where the pilot's guesses are too low.
    """
    room = _MOST_NUMBERS // move.model.dimension
    crowd, pending = np.clip(room, *_CROWDS), [(1, seeds)]
    while pending:
        index, particles = pending.pop()
        if index == len(stages) or not len(particles):
            yield particles
            continue
        counts = np.bincount(particles.owners)
        owners, stage = counts.nonzero()[0], stages[index]
        if len(particles) > room and len(owners) > 1:
            early = particles.owners < owners[len(owners) // 2]
            pending += [(index, particles.where(~early)), (index, particles.where(early))]
            continue
        lengths = chain_length(stage.chance) * crowd / np.maximum(counts, crowd)
        log_weights[owners] -= np.log(lengths[owners])
        found = move.offspring(particles, lengths[particles.owners], stage.level, stage.tuning, goals[index])
        pending.append((index + 1, found))
