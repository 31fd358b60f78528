"""Particles that remember their paths, for the hits of crude Monte Carlo and of splitting.

Paths that were split share their past, so the states are the nodes of a tree, and each particle knows its last node.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from raresim_dist.estimators.base import Hits
from raresim_dist.estimators.chains.step_kernel import SCORE, STEPS, TIME, step
from raresim_dist.estimators.chains.stepper import Stepper
from raresim_dist.jit import kernel
from raresim_dist.models.chains.question import GOING, HIT, Question
from raresim_dist.statistics.hits import NOMINAL_PATHS, Rows, as_paths
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import State

_MOST_NODES = 2**20  # of one call, about; beyond them only some steps are kept
_NOMINAL_STEPS = 10**4  # of a path that is only drawn


@kernel
def _advance(system: Any, state: State, moving: Any, level: float, stride: int, tree: Any) -> tuple[int, int]:
    """Step until each particle has ended or reached the level, or the tree is full. Returns its nodes and the steps."""
    (particles, tips, outcomes), (nodes, parents, used), steps = moving, tree, 0
    for i in range(len(particles)):
        while outcomes[i] == GOING and not (particles[i, SCORE] >= level and level < math.inf):
            if used == len(nodes):
                return used, steps
            outcomes[i], steps = step(system, state, particles, i), steps + 1
            if outcomes[i] != GOING or particles[i, STEPS] % stride == 0:
                for column in range(particles.shape[1]):
                    nodes[used, column] = particles[i, column]
                parents[used], tips[i], used = tips[i], used, used + 1
    return used, steps


class Genealogy:
    """`work` is about the steps that all its particles will take."""

    def __init__(self, model: Question, stepper: Stepper, work: float) -> None:
        self._model, self._stepper, self._stride = model, stepper, math.ceil(work / _MOST_NODES) or 1
        self._nodes, self._parents, self._used = np.empty((0, stepper.width)), np.empty(0, np.int64), 0
        self.work = 0

    def planted(self, particles: Array) -> Rows:
        """The nodes of particles that are at their start."""
        self._make_room(len(particles))
        tips, self._used = self._used + np.arange(len(particles)), self._used + len(particles)
        self._nodes[tips], self._parents[tips] = particles, -1
        return tips

    def advance(self, rng: Rng, particles: Array, tips: Rows, level: float = math.inf) -> NDArray[np.int8]:
        """Move them and their `tips` in place, and return their outcomes."""
        outcomes = np.full(len(particles), GOING, np.int8)
        while True:
            self._make_room(len(particles))
            with self._stepper.running(rng) as system:
                tree = self._nodes, self._parents, self._used
                self._used, steps = _advance(system, rng.state, (particles, tips, outcomes), level, self._stride, tree)
            self.work += steps
            if self._used < len(self._nodes):
                return outcomes

    def hits(self, replications: Rows, log_weights: Array, tips: Rows) -> Hits:
        nominal = functools.partial(nominal_paths, self._model)
        return Hits(
            replications, log_weights, lambda rows: self.paths(tips[rows]), self.work, are_paths=True, nominal=nominal
        )

    def paths(self, tips: Rows) -> Mapping[str, Array]:
        tables, is_timed = [], self._stepper.is_timed
        for tip in tips.tolist():
            rows = [tip]
            while (parent := self._parents[rows[-1]]) >= 0:
                rows.append(parent)
            nodes = self._nodes[rows[::-1]]
            states = np.concatenate([points for _, points in self._stepper.states(nodes).blocks()])
            tables.append(np.column_stack([nodes[:, TIME if is_timed else STEPS], states]))
        return as_paths(tables, ["time" if is_timed else "step", *self._model.system.names])

    def _make_room(self, more: int) -> None:
        if self._used + more >= len(self._nodes):
            size = 2 * (self._used + more) + 1024
            self._nodes, self._parents = (
                np.resize(self._nodes, (size, self._stepper.width)),
                np.resize(self._parents, size),
            )


def plain_hits(model: Question, stepper: Stepper, work: float, rng: Rng, n: int) -> Hits:
    """Of `n` independent paths, each of which takes about so much `work`."""
    tree, particles = Genealogy(model, stepper, n * work), stepper.start(rng, n)
    tips = tree.planted(particles)
    rows = np.flatnonzero(tree.advance(rng, particles, tips) == HIT)
    return tree.hits(rows, np.zeros(len(rows)), tips[rows])


def nominal_paths(model: Question, rng: Rng, n: int) -> Mapping[str, Array]:
    stepper = Stepper(model, _NOMINAL_STEPS)
    tree, particles = Genealogy(model, stepper, 0), stepper.start(rng, min(n, NOMINAL_PATHS))
    tips = tree.planted(particles)
    tree.advance(rng, particles, tips)
    return tree.paths(tips)
