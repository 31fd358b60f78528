"""Moves that keep the law φ(z) × weight(value(z)), where φ is the standard normal density.

For splitting the weight is 1 where a score reaches a level, and for tempering it is a power of the likelihood. Each
move changes all chains in place, and returns the share that moved. The algorithms are those of Kroese, Taimre and
Botev, "Handbook of Monte Carlo Methods", chapter 6, and of Neal, "Slice sampling".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from raresim_dist.estimators.moves.mixture import Mixture
from raresim_dist.streams import Array, Rng

# Judgements.
_TRIES = 4
_SLICE_WIDTH = 6.0  # in steps
_MOST_SHRINKINGS = 60  # after which a slice is narrower than rounding, and the point stays
_DIFFERENCE = 1e-4  # of a gradient, in steps
_MOST_DRIFT = 2.0  # in units of the noise; a longer one would overshoot where the gradient is steep
_TRIALS, _DAMPING = 6, 0.7  # of tuning


@dataclass(frozen=True)
class Chains:
    """`values` are those of `points`. The weight is exp(`power` × value) from `level` on, and 0 below it."""

    points: Array
    values: Array
    evaluate: Callable[[Array], Array]
    power: float = 0.0
    level: float = -math.inf

    def log_weights(self, values: Array) -> Array:
        return np.where(values >= self.level, self.power * values if self.power else 0.0, -math.inf)

    def log_densities(self, points: Array, values: Array) -> Array:
        return self.log_weights(values) - np.einsum("ij,ij->i", points, points) / 2

    def offer(self, proposals: Array, values: Array, log_ratios: Array, rng: Rng) -> float:
        rows = np.flatnonzero(log_ratios > -rng.standard_exponential(len(values)))
        self.points[rows], self.values[rows] = proposals[rows], values[rows]
        return len(rows) / len(values)

    def test(self, proposals: Array, rng: Rng, log_back_over_forth: Array | float = 0.0) -> float:
        """Metropolis and Hastings's."""
        values = self.evaluate(proposals)
        gains = self.log_densities(proposals, values) - self.log_densities(self.points, self.values)
        return self.offer(proposals, values, gains + log_back_over_forth, rng)


Kernel = Callable[[Chains, Mixture, float, Rng], float]
"""The number is the size of a step, in the units of the mixture's parts."""


def random_walk(chains: Chains, mixture: Mixture, size: float, rng: Rng) -> float:
    return chains.test(chains.points + size * mixture.steps(rng, len(chains.points)), rng)


def independence(chains: Chains, mixture: Mixture, size: float, rng: Rng) -> float:
    proposals = mixture.draw(rng, len(chains.points))
    return chains.test(proposals, rng, mixture.log_density(chains.points) - mixture.log_density(proposals))


def jumps(chains: Chains, mixture: Mixture, size: float, rng: Rng) -> float:
    """A jump, which can change modes, and then a step, which can leave the fit."""
    independence(chains, mixture, size, rng)
    return random_walk(chains, mixture, size, rng)


def crank_nicolson(chains: Chains, mixture: Mixture, size: float, rng: Rng) -> float:
    """The proposal keeps φ, so only the weight enters the test."""
    size = min(size, 1.0)
    proposals = math.sqrt(1 - size * size) * chains.points + size * rng.standard_normal(chains.points.shape)
    values = chains.evaluate(proposals)
    return chains.offer(proposals, values, chains.log_weights(values) - chains.log_weights(chains.values), rng)


def langevin(chains: Chains, mixture: Mixture, size: float, rng: Rng) -> float:
    """The gradient is by differences. Any function of the point would keep the law, so its error does no harm."""
    n, dimension = chains.points.shape
    parts = mixture.parts(rng, n)

    def drift(points: Array, values: Array) -> Array:
        slopes = -mixture.shaped(parts, points, transposed=True)
        for axis, unit in enumerate(np.eye(dimension) if chains.power else ()):
            nudged = chains.evaluate(points + _DIFFERENCE * mixture.shaped(parts, np.tile(unit, (n, 1))))
            with np.errstate(invalid="ignore"):
                slopes[:, axis] += np.nan_to_num(chains.power * (nudged - values) / _DIFFERENCE, posinf=0, neginf=0)
        return np.clip(size / 2 * slopes, -_MOST_DRIFT, _MOST_DRIFT)

    noise = rng.standard_normal((n, dimension))
    forth = drift(chains.points, chains.values) + noise
    proposals = chains.points + size * mixture.shaped(parts, forth)
    values = chains.evaluate(proposals)
    back = forth + drift(proposals, values)
    gains = chains.log_densities(proposals, values) - chains.log_densities(chains.points, chains.values)
    return chains.offer(proposals, values, gains + (noise**2 - back**2).sum(axis=1) / 2, rng)


def multiple_try(chains: Chains, mixture: Mixture, size: float, rng: Rng) -> float:
    """One of several steps is chosen by its density, and tested against as many steps back."""
    n, rows = len(chains.points), np.arange(len(chains.points))

    def around(centres: Array, count: int) -> tuple[Array, Array, Array]:
        points = np.tile(centres, (count, 1)) + size * mixture.steps(rng, count * n)
        values = chains.evaluate(points)
        return points, values, chains.log_densities(points, values).reshape(count, n)

    points, values, logs = around(chains.points, _TRIES)
    chosen = (logs - np.log(rng.standard_exponential(logs.shape))).argmax(axis=0) * n + rows
    back = np.vstack([around(points[chosen], _TRIES - 1)[2], chains.log_densities(chains.points, chains.values)])
    return chains.offer(points[chosen], values[chosen], logsumexp(logs, axis=0) - logsumexp(back, axis=0), rng)


def hit_and_run(chains: Chains, mixture: Mixture, size: float, rng: Rng) -> float:
    """Along a line in a uniformly random direction."""
    directions = rng.standard_normal(chains.points.shape)
    lengths = np.linalg.norm(mixture.steps(rng, len(directions)), axis=1) / np.linalg.norm(directions, axis=1)
    return _along(chains, directions * lengths[:, None], rng)


def slice_move(chains: Chains, mixture: Mixture, size: float, rng: Rng) -> float:
    """Along a line that the mixture shapes."""
    return _along(chains, mixture.steps(rng, len(chains.points)), rng)


def gibbs(chains: Chains, mixture: Mixture, size: float, rng: Rng) -> float:
    """Each coordinate in turn, given the others."""
    for axis in range(chains.points.shape[1]):
        gibbs_on(chains, mixture, axis, rng)
    return 1.0


def gibbs_on(chains: Chains, mixture: Mixture, axis: int, rng: Rng) -> None:
    directions = np.zeros(chains.points.shape)
    directions[:, axis] = mixture.steps(rng, len(directions))[:, axis]
    _along(chains, directions, rng)


def _along(chains: Chains, directions: Array, rng: Rng) -> float:
    """Slice sampling on each chain's line: a window lies at random around the point, and shrinks after each miss."""
    rows = np.arange(len(directions))
    heights = chains.log_densities(chains.points, chains.values) - rng.standard_exponential(len(rows))
    low = -_SLICE_WIDTH * rng.random(len(rows))
    high = low + _SLICE_WIDTH
    for _ in range(_MOST_SHRINKINGS):
        places = low + (high - low) * rng.random(len(rows))
        proposals = chains.points[rows] + places[:, None] * directions[rows]
        values = chains.evaluate(proposals)
        inside = chains.log_densities(proposals, values) > heights[rows]
        chains.points[rows[inside]], chains.values[rows[inside]] = proposals[inside], values[inside]
        low, high = np.where(places < 0, places, low)[~inside], np.where(places < 0, high, places)[~inside]
        if not len(rows := rows[~inside]):
            break
    return 1 - len(rows) / len(directions)


KERNELS: dict[str, Kernel] = {
    "jumps": jumps,
    "crank_nicolson": crank_nicolson,
    "random_walk": random_walk,
    "independence": independence,
    "langevin": langevin,
    "gibbs": gibbs,
    "hit_and_run": hit_and_run,
    "slice": slice_move,
    "multiple_try": multiple_try,
}
# The shares of proposals that tuning aims at, for the moves that have a size. They are the usual rules of thumb.
_ACCEPTANCES: dict[Kernel, float] = {
    jumps: 0.3,
    random_walk: 0.3,
    langevin: 0.55,
    crank_nicolson: 0.3,
    multiple_try: 0.45,
}


def tuned_size(kernel: Kernel, chains: Chains, mixture: Mixture, size: float, rng: Rng) -> float:
    """For a pilot. The chains move meanwhile."""
    for _ in range(_TRIALS if (aim := _ACCEPTANCES.get(kernel, 0.0)) else 0):
        ratio = max(kernel(chains, mixture, size, rng) / aim, 0.1)
        size = min(size * ratio**_DAMPING, 1.0 if kernel is crank_nicolson else 3.0)
        if abs(ratio - 1) < 0.2:
            break
    return size
