"""A mixture of normal laws on half-spaces, from which jumps are proposed, and how the pilot fits one.

In the half-space u·z ≥ a, the depth t = u·z has Rayleigh's tail t exp((a² − t²)/2), which is close to the normal
one, and the rest of z is standard normal. Chosen with probability w, it adds √(2π) w exp(a²/2) t to the density of
the mixture relative to the normal law.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from raresim_dist.estimators.limit_states.splitting.particles import Particles
from raresim_dist.jit import kernel
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.elementary import log
from raresim_dist.streams.lanes import State, fine_uniform

_GOLDEN = (math.sqrt(5) - 1) / 2
_COUNTS = (1, 2, 4, 8, 16)
_FEWEST_POINTS = 8  # for one half-space
_ROUNDS = 4
_WORTH_MORE = 1.1  # the gain in acceptance for which the number of half-spaces is raised
_GOOD_ENOUGH = 0.75
_EDGE, _WEIGHT, _HEIGHT, _DIRECTION = range(4)


@dataclass(frozen=True)
class HalfSpaces:
    """A row of `table` holds a, w, w exp(a²/2) over its largest value, and then u."""

    table: Array

    def density(self, points: Array) -> Array:
        """Relative to the normal law, and up to a constant."""
        return _density(self.table[:, _DIRECTION:] @ points.T, self.table)

    def place(self, rng: Rng, rows: NDArray[np.int64], owners: NDArray[np.int64], normals: Array) -> None:
        """Turn these rows of fresh normals into draws from the mixture.

        The half-spaces and depths of one owner's rows come from a randomly shifted lattice. Each draw has the right
        law and owners stay independent, but an owner gets more nearly its share of every region and depth.
        """
        _place(rng.state, rows, owners, self.table, normals)


@kernel
def _density(depths: Array, table: Array) -> Array:
    density = np.zeros(depths.shape[1])
    for k in range(len(table)):
        edge, height = table[k, _EDGE], table[k, _HEIGHT]
        for i in range(density.size):
            density[i] += height * depths[k, i] if depths[k, i] >= edge else 0.0
    return density


@kernel
def _place(state: State, rows: NDArray[np.int64], owners: NDArray[np.int64], table: Array, normals: Array) -> None:
    lattices = np.zeros(owners.max() + 1)
    chosen, depths = np.empty(rows.size, np.int64), np.empty(rows.size)
    for i, row in enumerate(rows):
        u = (lattices[owners[row]] or fine_uniform(state)) + _GOLDEN
        lattices[owners[row]] = u = u - 1.0 * (u > 1)
        k = 0
        while k + 1 < len(table) and u > table[k, _WEIGHT]:
            u, k = u - table[k, _WEIGHT], k + 1
        chosen[i], depths[i] = k, u / table[k, _WEIGHT]
    for i in range(rows.size):
        depths[i] = -2 * log(min(depths[i], 1.0))
    for i, row in enumerate(rows):
        k = chosen[i]
        shift = math.sqrt(table[k, _EDGE] ** 2 + depths[i])
        for j in range(normals.shape[1]):
            shift -= table[k, _DIRECTION + j] * normals[row, j]
        for j in range(normals.shape[1]):
            normals[row, j] += shift * table[k, _DIRECTION + j]


def fitted(particles: Particles, log_chance: float) -> tuple[HalfSpaces | None, float]:
    """Half-spaces that cover a set of probability exp(log_chance), and the share of jumps that would be taken.

    They are fitted to the first three quarters of the particles and judged on the rest, so kin should be adjacent.
    """
    best, best_acceptance, cut = None, 0.0, 3 * len(particles) // 4
    points, unseen = particles.points[:cut], particles.points[cut:]
    for count in _COUNTS:
        if best_acceptance > _GOOD_ENOUGH or count * max(points.shape[1], _FEWEST_POINTS) > cut:
            break
        table = _cover(points, _directions(points, count))
        if not len(table):
            continue
        log_heights = np.log(table[:, _WEIGHT]) + table[:, _EDGE] ** 2 / 2
        table[:, _HEIGHT] = np.exp(log_heights - log_heights.max())
        # With r the mixture's density over that of the set, the acceptance is E min(r(X), r(Y)) for X, Y in the set.
        densities = np.sort(HalfSpaces(table).density(unseen))
        smaller = densities @ np.arange(2 * len(unseen) - 1, 0, -2) / len(unseen) ** 2
        acceptance = smaller * math.sqrt(2 * math.pi) * math.exp(min(log_heights.max() + log_chance, 50))
        if acceptance > _WORTH_MORE * best_acceptance:
            best, best_acceptance = HalfSpaces(table), acceptance
    return best, best_acceptance


def _directions(points: Array, count: int) -> Array:
    """Spherical k-means. Each starting direction is that of the point which the earlier ones suit least."""
    units = points / np.sqrt(np.einsum("ij,ij->i", points, points))[:, None]
    directions, nearness = units[:count].copy(), np.full(len(points), -1.0)
    for k in range(1, count):
        nearness = np.maximum(nearness, units @ directions[k - 1])
        directions[k] = units[nearness.argmin()]
    for _ in range(_ROUNDS if count > 1 else 1):
        members = (points @ directions.T).argmax(axis=1) == np.arange(len(directions))[:, None]
        directions = members[members.any(axis=1)] @ points
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return directions


def _cover(points: Array, directions: Array) -> Array:
    """A row for each direction with enough points. Its edge trades the points it leaves out against its own mass."""
    depths, rows = points @ directions.T, []
    nearest = depths.argmax(axis=1)
    for k, direction in enumerate(directions):
        own = np.sort(depths[(nearest == k) & (depths[:, k] > 0), k])
        if len(own) >= _FEWEST_POINTS:
            inside = np.arange(len(own), 0, -1)
            edge = (2 * np.log(inside) + own**2 / 2 + np.log(own + 1))[: -len(own) // 4].argmax()
            rows.append(np.concatenate([(own[edge], inside[edge], 0.0), direction]))
    table = np.array(rows).reshape(-1, _DIRECTION + points.shape[1])
    table[:, _WEIGHT] /= table[:, _WEIGHT].sum()
    return table
