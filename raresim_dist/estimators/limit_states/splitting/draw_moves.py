"""Moves for a simulator, which is a function of however many normals it uses.

Each proposes other normals in a way that is reversible for their law, runs the simulator on them, and stays put if
that scores too low. Wingate, Stuhlmüller and Goodman move a program's draws by their places in the code, in
"Lightweight implementations of probabilistic programming languages via transformational compilation".
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from raresim_dist.estimators.limit_states.splitting.particles import Move, Particles, Tuning
from raresim_dist.estimators.limit_states.splitting.pilot import Stage, place_levels
from raresim_dist.models.limit_states.simulated.forcing import Tail
from raresim_dist.models.limit_states.simulated.recording import Supply
from raresim_dist.models.limit_states.simulated.score import Run, SimulatedScore
from raresim_dist.streams import Array, Rng

_CRANK_NICOLSON, _SPARSE, _SUFFIX = range(3)
# Judgements, which trade the length of a move against the chance that it is taken.
_ACCEPTANCE = 0.35  # that the pilot tunes the first two moves to
_NEAR_ENOUGH = 0.12
_TRIALS = (2, 10)  # the range of the rounds of tuning at a level
_DAMPING = 0.7  # the power of the correction after each
_LEAST_SHARE = 0.08  # of each move, which may change what the score does not show yet
_MEMORY = 0.5  # the weight, at the next level, of what the moves have gained so far
_EXAMPLES = 32  # runs that are kept of each level


class DrawMoves(Move):
    """A mixture of three moves, whose shares follow how far each moved the scores in the pilot.

    - Crank-Nicolson: every normal z becomes √(1 − σ²) z + σ ξ.
    - Sparse refresh: every normal is drawn afresh with a small chance.
    - Fresh suffix: the run is kept up to a draw chosen at random, and goes on afresh. From L draws to L′, the
      Metropolis-Hastings ratio is L / L′.

    A run that has the tails of one of the `excluded` ways scores −∞, so that no particle goes there.
    """

    space = "draws"
    step_factor = 2  # measured on the telegraph process: it costs no efficiency, and halves the skew of a replication
    model: SimulatedScore

    def __init__(self, model: SimulatedScore, rng: Rng, excluded: Sequence[Sequence[Tail]] = ()) -> None:
        super().__init__(model, rng)
        self._supply, self._excluded = Supply(rng), tuple(excluded)
        self._gains, self._tries = np.zeros(3), np.zeros(3)
        self.examples = list[Run]()
        """Runs from each level of the pilot's climb, the lowest first."""

    def climb(
        self, size: int, rarity: float, steps: int | None, most_work: float, log_floor: float = -math.inf
    ) -> tuple[list[Stage], Particles]:
        """`place_levels`, with `examples` from its start to its end."""
        self.examples = list(self.draw(_EXAMPLES))
        stages, met = place_levels(self, size, rarity, steps, most_work, log_floor)
        self._keep_examples(met)
        return stages, met

    def _keep_examples(self, particles: Particles) -> None:
        self.examples += list(particles.resized(_EXAMPLES).points)

    def run(self, sites: list[int], normals: list[float], most: int | None = None) -> Run:
        self.count(1)
        return self.model.run(self._supply, sites, normals, most)

    def draw(self, n: int) -> NDArray[Any]:
        return as_points([self.run([], []) for _ in range(n)])

    def scores(self, points: NDArray[Any]) -> Array:
        """A run holds its values, so this is no work."""
        scores = self.model.scores(points)
        if self._excluded:
            scores[[any(map(run.has, self._excluded)) for run in points]] = -math.inf
        return scores

    def step(self, particles: Particles, level: float, tuning: Tuning) -> None:
        self._tried(particles, level, tuning)

    def tuned(self, particles: Particles, level: float, log_chance: float, tuning: Tuning) -> Tuning:
        self.check_repeats(particles.points[[0, -1]])
        self._keep_examples(particles)
        tuning = replace(tuning, shares=(1 / 3,) * 3)
        self._gains, self._tries = _MEMORY * self._gains, _MEMORY * self._tries
        for trial in range(1, _TRIALS[1] + 1):
            before = particles.scores.copy()
            kinds, taken = self._tried(particles, level, tuning)
            tries = np.bincount(kinds, minlength=3)
            self._gains += np.bincount(kinds, _rank_changes(before, particles.scores) ** 2, minlength=3)
            self._tries += tries
            acceptances = (np.bincount(kinds, taken, minlength=3) + _ACCEPTANCE)[:2] / (tries[:2] + 1)
            factors = np.maximum(acceptances / _ACCEPTANCE, 0.1) ** _DAMPING
            sizes = np.minimum(factors * (tuning.size, tuning.refresh), 1.0)
            tuning = replace(tuning, size=float(sizes[0]), refresh=float(sizes[1]))
            if trial >= _TRIALS[0] and np.all((abs(acceptances - _ACCEPTANCE) < _NEAR_ENOUGH) | (sizes == 1)):
                break
        merits = (self._gains / np.maximum(self._tries, 1)) ** 2 + 1e-12
        return replace(tuning, shares=tuple((_LEAST_SHARE + (1 - 3 * _LEAST_SHARE) * merits / merits.sum()).tolist()))

    def check_repeats(self, runs: NDArray[Any]) -> None:
        for run in runs:
            self.model.check_same(run, self.run(run.sites, run.normals))

    def _tried(self, particles: Particles, level: float, tuning: Tuning) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """Move every particle once. Return the kind of each proposal, and whether it was taken."""
        choices, places, tests = self.rng.random((3, len(particles)))
        kinds = np.searchsorted(np.cumsum(tuning.shares)[:-1], choices)
        proposals, allowed = [], np.ones(len(particles), bool)
        for row, (run, kind) in enumerate(zip(particles.points, kinds.tolist(), strict=True)):
            if kind == _SUFFIX:
                kept = int(places[row] * len(run.normals))
                proposal = self.run(run.sites[:kept], run.normals[:kept])
                allowed[row] = tests[row] * len(proposal.normals) <= len(run.normals)
            elif kind == _SPARSE:
                proposal = self._refreshed(run, tuning.refresh)
            else:
                proposal = self._perturbed(run, tuning.size)
            proposals.append(proposal)
        points = as_points(proposals)
        scores = self.scores(points)
        taken = allowed & (scores >= level)
        particles.points[taken], particles.scores[taken] = points[taken], scores[taken]
        return kinds, taken

    def _perturbed(self, run: Run, size: float) -> Run:
        """A seed cannot change a little, so it is drawn afresh with the chance σ² and else kept."""
        normals, noise = np.array(run.normals), self.rng.standard_normal(len(run.normals))
        moved = math.sqrt(1 - size * size) * normals + size * noise
        if seeds := run.seeds:
            moved[seeds] = np.where(self.rng.random(len(seeds)) < size * size, noise[seeds], normals[seeds])
        return self.run(run.sites, moved.tolist())

    def _refreshed(self, run: Run, chance: float) -> Run:
        places = (self.rng.random(len(run.normals)) < chance).nonzero()[0].tolist()
        if not places:
            return run
        normals = run.normals.copy()
        for place, z in zip(places, self.rng.standard_normal(len(places)).tolist(), strict=True):
            normals[place] = z
        return self.run(run.sites, normals)


def as_points(runs: list[Run]) -> NDArray[Any]:
    return np.fromiter(runs, object, len(runs))


def _rank_changes(before: Array, after: Array) -> Array:
    """In shares of the population. Equal scores have their middle rank."""
    order = np.sort(before)
    old, new = (np.searchsorted(order, one) + np.searchsorted(order, one, "right") for one in (before, after))
    return (new - old) / (2 * len(order))
