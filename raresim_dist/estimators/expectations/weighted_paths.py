"""Weighted paths that move side by side, and the ways to move them that also try unlikely steps."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from raresim_dist import meter
from raresim_dist.estimators.chains.gains import Gains
from raresim_dist.estimators.chains.step_kernel import SCORE, STATE, STEPS, TIME
from raresim_dist.estimators.chains.stepper import Stepper
from raresim_dist.estimators.guided.successors import AllSuccessors, Successors
from raresim_dist.models.chains.question import CUT, GOING, HIT, MISS
from raresim_dist.streams import Array, Rng

# Judgements: one path in a hundred then has noise beyond seven standard deviations, and no weight grows by much.
_STRETCH, _STRETCHED_SHARE = 4.0, 0.25


@dataclass
class WeightedPaths:
    """`integrals` are what each has gained by `running`. One whose outcome is CUT can go on."""

    particles: Array
    integrals: Array
    weights: Array
    outcomes: NDArray[np.int8]

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, chosen: NDArray[np.generic]) -> "WeightedPaths":
        return WeightedPaths(*(column[chosen] for column in vars(self).values()))

    def __add__(self, other: "WeightedPaths") -> "WeightedPaths":
        return WeightedPaths(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


class Mover:
    """Moves paths that have all taken the same number of steps."""

    def __init__(self, gains: Gains, rng: Rng) -> None:
        self._gains, self._model, self._rng = gains, gains.model, rng
        self._stepper, self._last = Stepper(gains.model, gains.max_steps), gains.model.path_rule.steps or math.inf
        transitions = None if gains.model.has_matrix else gains.model.system.compiled_transitions()
        self._successors = transitions and AllSuccessors(gains.model, transitions)

    def started(self, n: int) -> WeightedPaths:
        particles = self._stepper.start(self._rng, n)
        return WeightedPaths(particles, np.zeros(n), np.full(n, 1 / n), np.full(n, CUT, np.int8))

    def moved(self, paths: WeightedPaths, steps: int) -> WeightedPaths:
        """Noise is stretched for some paths. Where the transitions are known, the last step takes them all."""
        taken = int(paths.particles[0, STEPS])
        steps = int(min(steps, self._last - taken))
        if self._gains.noise:
            self._stepper.cut_at(taken + steps)
            return self._stretched(paths, steps)
        branches = bool(self._successors or self._model.has_matrix)
        if plain := steps - branches:
            self._stepper.cut_at(taken + plain)
            paths.outcomes, work = self._stepper.advance(self._rng, paths.particles, sums=paths.integrals)
            self._gains.work += work
        going = paths.outcomes == CUT
        return paths[~going] + self._branched(paths[going]) if branches and going.any() else paths

    def _stretched(self, paths: WeightedPaths, steps: int) -> WeightedPaths:
        """Along the sum over the steps of one of the noises."""
        rng, noises = self._rng, self._gains.normals_per_step
        normals = rng.standard_normal((len(paths), steps, noises))
        rows = np.flatnonzero(rng.random(len(paths)) < _STRETCHED_SHARE)
        chosen = (noises * rng.random(len(rows))).astype(int)
        normals[rows, :, chosen] += (_STRETCH - 1) * normals[rows, :, chosen].mean(axis=1, keepdims=True)
        logs = np.square(normals.sum(axis=1)) / steps * (1 - _STRETCH**-2) / 2
        paths.weights /= 1 - _STRETCHED_SHARE + _STRETCHED_SHARE * np.exp(logs).mean(axis=1) / _STRETCH
        paths.outcomes = self._gains.drive(self._stepper, rng, normals, paths.particles, paths.integrals, lenient=True)
        return paths

    def _branched(self, paths: WeightedPaths) -> WeightedPaths:
        """A path for each transition, and a MISS for staying up to the horizon."""
        model, particles, found = self._model, paths.particles, self._transitions(paths.particles[:, STATE:])
        self._gains.work += len(paths)
        moving, spans, clocks = (found.rates > 0).astype(float), np.ones(len(paths)), particles[:, STEPS]
        staying = 1 - moving
        if self._stepper.is_timed:
            rates, clocks = np.where(found.rates > 0, found.rates, 1.0), particles[:, TIME]
            jumps = rates * np.maximum((model.path_rule.time or math.inf) - clocks, 0)
            moving, staying = moving * -np.expm1(-jumps), staying + moving * np.exp(-jumps)
            spans = -np.log1p(-moving * self._rng.random(len(paths))) / rates
        earned = particles[:, SCORE] * np.exp(-model.path_rule.discount * clocks) * model.discounted_length(spans)
        onward = paths[found.parents]
        onward.weights *= moving[found.parents] * found.chances
        onward.integrals += earned[found.parents]
        onward.particles[:, STEPS] += 1
        onward.particles[:, TIME] += spans[found.parents]
        onward.particles[:, STATE:] = found.points
        outcomes = self._stepper.place(onward.particles)
        onward.outcomes[:] = np.where(outcomes == GOING, CUT, outcomes)
        onward.outcomes[onward.particles[:, STEPS] >= self._last] = HIT
        return onward + WeightedPaths(particles, paths.integrals, paths.weights * staying, np.full(len(paths), MISS))

    def _transitions(self, points: Array) -> Successors:
        if self._successors:
            return self._successors(np.ascontiguousarray(points), self._rng)
        meter.spend(len(points))
        chain, states = self._model.finite, points[:, 0].astype(int)
        rows, rates = chain.matrix[states], np.ones(len(states)) if chain.rates is None else chain.rates[states]
        return Successors(np.arange(len(states)).repeat(np.diff(rows.indptr)), rows.data, rows.indices[:, None], rates)
