"""A mixture of normal laws on half-spaces, for the jumps of splitting and for importance sampling.

In the half-space u·z ≥ a, the depth t = u·z has the hazard rate t + c, and the rest of z is standard normal. The
offset c makes that the normal law's hazard rate at a, so the depth is very nearly a truncated normal, and far cheaper
to draw. Chosen with probability w, the half-space adds

    √(2π) w exp(a²/2) (t + c) exp(−c (t − a))

to the density of the mixture relative to the normal law.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfcx, log_ndtr, ndtri_exp

from raresim_dist.jit import kernel
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.elementary import exp, log
from raresim_dist.streams.lanes import State, fine_uniform

_GOLDEN = (math.sqrt(5) - 1) / 2  # the step that spreads a lattice of any length most evenly
_DISTANCE, _OFFSET, _WEIGHT, _HEIGHT, _DIRECTION = range(5)  # columns of the table


@dataclass(frozen=True)
class HalfSpaces:
    """A row of `table` holds a, c, w, w exp(a²/2) over its largest value, and then u."""

    table: Array

    @classmethod
    def of(cls, distances: Array, weights: Array, directions: Array) -> "HalfSpaces":
        offsets = math.sqrt(2 / math.pi) / erfcx(distances / math.sqrt(2)) - distances
        log_heights = np.log(weights) + distances**2 / 2
        heights = np.exp(log_heights - log_heights.max())
        return cls(np.column_stack([distances, offsets, weights / weights.sum(), heights, directions]))

    @property
    def distances(self) -> Array:
        return self.table[:, _DISTANCE]

    @property
    def directions(self) -> Array:
        return self.table[:, _DIRECTION:]

    @property
    def log_unit(self) -> float:
        return float(np.max(np.log(math.sqrt(2 * math.pi) * self.table[:, _WEIGHT]) + self.distances**2 / 2))

    def scaled(self, factor: float) -> "HalfSpaces":
        """With the boundaries moved so that each half-space is `factor` times as probable, up to ½."""
        distances = -ndtri_exp(np.minimum(log_ndtr(-self.distances) + math.log(factor), math.log(0.5)))
        return self.of(distances, self.table[:, _WEIGHT], self.directions)

    def density(self, points: Array) -> Array:
        """Relative to the normal law, in units of exp(`log_unit`)."""
        return _density(self.directions @ points.T, self.table)

    def place(self, rng: Rng, rows: NDArray[np.int64], owners: NDArray[np.int64], normals: Array) -> None:
        """Turn these rows of fresh normals into draws from the mixture.

        The half-spaces and depths of one owner's rows come from a randomly shifted lattice. Each draw has the right
        law and owners stay independent, but an owner gets more nearly its share of every region and depth.
        """
        _place(rng.state, rows, owners, self.table, normals)

    def move(self, points: Array, rows: NDArray[np.int64], rng: Rng) -> None:
        """As `place`, with each row its own owner."""
        self.place(rng, rows, np.arange(len(points)), points)

    def log_ratio(self, points: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.density(points)) + self.log_unit

    def seconds_per_point(self, dimension: int) -> float:
        return 1e-9 * (40 + len(self.table) * (3 + dimension / 10))


@kernel
def _density(depths: Array, table: Array) -> Array:
    density = np.zeros(depths.shape[1])
    for k in range(len(table)):
        distance, offset, height = table[k, _DISTANCE], table[k, _OFFSET], table[k, _HEIGHT]
        for i in range(density.size):
            depth = depths[k, i]
            inside = height * (depth + offset) * exp(offset * (distance - depth))
            density[i] += inside if depth >= distance else 0.0
    return density


@kernel
def _place(state: State, rows: NDArray[np.int64], owners: NDArray[np.int64], table: Array, normals: Array) -> None:
    lattices, places = np.zeros(owners.max() + 1), np.empty(rows.size)
    for i, row in enumerate(rows):
        u = (lattices[owners[row]] or fine_uniform(state)) + _GOLDEN
        lattices[owners[row]] = places[i] = u - 1.0 * (u > 1)
    # A place on (0, 1] picks a half-space, and where it falls in that one's weight gives the depth.
    chosen, depths, before = np.zeros(rows.size, np.uint64), np.empty(rows.size), 0.0
    for index in range(len(table)):
        weight = table[index, _WEIGHT]
        for i in range(rows.size):
            if places[i] > before:
                chosen[i], depths[i] = index, (places[i] - before) / weight
        before += weight
    for i in range(rows.size):
        depths[i] = -2 * log(min(depths[i], 1.0))
    for i in range(rows.size):
        row, k = np.uint64(rows[i]), chosen[i]  # unsigned indices need no wrap-around check
        shift = math.sqrt((table[k, _DISTANCE] + table[k, _OFFSET]) ** 2 + depths[i]) - table[k, _OFFSET]
        for j in range(normals.shape[1]):
            shift -= table[k, _DIRECTION + j] * normals[row, j]
        for j in range(normals.shape[1]):
            normals[row, j] += shift * table[k, _DIRECTION + j]
