"""Moves for a score of independent standard normals. Each proposes a point, and stays put if it scores too low."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from raresim_dist.estimators.limit_states.half_spaces import HalfSpaces
from raresim_dist.estimators.limit_states.splitting.fitting import fitted
from raresim_dist.estimators.limit_states.splitting.particles import Move, Particles, Tuning
from raresim_dist.jit import kernel
from raresim_dist.streams import Array

Mask = NDArray[np.bool_]
Rows = NDArray[np.int64]

# Judgements, which trade the length of a move against the chance that it is taken.
_ACCEPTANCE = 0.3  # that the pilot tunes the steps to
_NEAR_ENOUGH = 0.06
_MOST_TRIALS = 24
_DAMPING = 0.7  # the power of the correction after each trial
_LEAST_JUMP_ACCEPTANCE = 0.03  # below it, jumps are left out
_JUMP_FACTOR = 1.1  # the share of jumps is this times the root of their acceptance
_MOST_JUMPS = 0.98  # some steps remain, which alone can leave the half-spaces


class _Metropolis(Move):
    space = "normals"

    @property
    def seconds_per_work(self) -> float:
        return self.model.seconds_per_score + 2e-9 * self.model.dimension + 1e-8

    def offer(self, particles: Particles, proposals: Array, level: float, allowed: Mask | None = None) -> float:
        """Move to the proposals that reach `level`, and return their share. If given, only `allowed` ones count."""
        scores = self.scores(proposals)
        taken = scores >= level
        rows = (taken if allowed is None else taken & allowed).nonzero()[0]
        _accept(rows, particles.points, particles.scores, proposals, scores)
        return len(rows) / len(scores)


@kernel
def _accept(rows: Rows, points: Array, scores: Array, proposals: Array, proposed_scores: Array) -> None:
    for i in range(rows.size):
        row = np.uint64(rows[i])
        scores[row] = proposed_scores[row]
        for j in range(points.shape[1]):
            points[row, j] = proposals[row, j]


class HitAndRun(_Metropolis):
    """Draw the point afresh on a line through it, in a random direction. The Handbook's Algorithm 16.8."""

    most_steps = 100

    def step(self, particles: Particles, level: float, tuning: Tuning) -> None:
        directions = self.draw(len(particles))
        lengths = np.sqrt(np.einsum("ij,ij->i", directions, directions))
        along = np.einsum("ij,ij->i", directions, particles.points) / lengths
        directions *= ((self.rng.standard_normal(len(particles)) - along) / lengths)[:, None]
        self.offer(particles, particles.points + directions, level)


class CrankNicolson(_Metropolis):
    """Propose √(1 − σ²) z + σ ξ for fresh normals ξ, which keeps the normal law in any dimension.

    The pilot sets σ for each level so that about a third of the proposals are taken. Papaioannou, Betz, Zwirglmaier
    and Straub call it conditional sampling, in "MCMC algorithms for subset simulation".
    """

    def step(self, particles: Particles, level: float, tuning: Tuning) -> None:
        self._local_step(particles, level, tuning.size)

    def tuned(self, particles: Particles, level: float, log_chance: float, tuning: Tuning) -> Tuning:
        size = tuning.size
        for _ in range(_MOST_TRIALS):
            acceptance = self._local_step(particles, level, size)
            size = min(size * max(acceptance / _ACCEPTANCE, 0.1) ** _DAMPING, 1.0)
            if abs(acceptance - _ACCEPTANCE) < _NEAR_ENOUGH or size == 1:
                break
        return Tuning(size=size)

    def _local_step(self, particles: Particles, level: float, size: float) -> float:
        proposals = self.draw(len(particles))
        _crank_nicolson(particles.points.reshape(-1), proposals.reshape(-1), size)
        return self.offer(particles, proposals, level)


@kernel
def _crank_nicolson(points: Array, noise: Array, size: float) -> None:
    kept = math.sqrt(1 - size * size)
    for i in range(points.size):
        noise[i] = kept * points[i] + size * noise[i]


class HalfSpaceJumps(CrankNicolson):
    """Crank-Nicolson steps, mixed with jumps to independent points in half-spaces that the pilot fits to each level.

    A jump forgets where it came from, and can cross from one failure region to another. A point outside all
    half-spaces cannot jump; it takes a step instead, which must end outside them too if it is to be reversible.
    """

    def step(self, particles: Particles, level: float, tuning: Tuning) -> None:
        if not tuning.jump_share:
            super().step(particles, level, tuning)
            return
        cover, share = HalfSpaces(tuning.half_spaces), tuning.jump_share
        choices, here = self.rng.random(len(particles)), cover.density(particles.points)
        proposals = self.draw(len(particles))
        jumping = _step_or_jump(choices, share, here, particles.points, proposals, tuning.size)
        cover.place(self.rng, jumping, particles.owners, proposals)
        self.offer(particles, proposals, level, _allowed(choices, share, here, cover.density(proposals)))

    def tuned(self, particles: Particles, level: float, log_chance: float, tuning: Tuning) -> Tuning:
        tuning = super().tuned(particles, level, log_chance, tuning)
        cover, acceptance = fitted(particles, log_chance)
        if cover is None or acceptance < _LEAST_JUMP_ACCEPTANCE:
            return tuning
        return replace(
            tuning, jump_share=min(_JUMP_FACTOR * math.sqrt(acceptance), _MOST_JUMPS), half_spaces=cover.table
        )


@kernel
def _step_or_jump(choices: Array, share: float, here: Array, points: Array, noise: Array, size: float) -> Rows:
    """The rows that jump. In the others, `noise` becomes the proposal of a step."""
    jumping, count, kept = np.empty(len(points), np.int64), 0, math.sqrt(1 - size * size)
    for i in range(len(points)):
        if choices[i] < share and here[i] > 0:
            jumping[count], count = i, count + 1
        else:
            for j in range(points.shape[1]):
                noise[i, j] = kept * points[i, j] + size * noise[i, j]
    return jumping[:count]


@kernel
def _allowed(choices: Array, share: float, here: Array, there: Array) -> Mask:
    """The Metropolis-Hastings test, from the mixture's densities. Below `share`, choices / share is a fresh uniform."""
    allowed = np.empty(choices.size, np.bool_)
    for i in range(choices.size):
        allowed[i] = (choices[i] >= share) | (choices[i] * there[i] <= share * here[i])
    return allowed
