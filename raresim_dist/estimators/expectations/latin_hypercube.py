"""Latin hypercube sampling: m points, of which each input has exactly one in each of m equally likely intervals.

It removes the variance that comes from each input alone, in any dimension, and leaves that of their interactions.
At worst the variance is m/(m − 1) times that of crude Monte Carlo.
Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", section 9.6.
"""

from dataclasses import dataclass

from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.expectations.point_sets import PointSets
from raresim_dist.jit import kernel
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import State, integer


@kernel
def _permutations(state: State, out: Array) -> None:
    """Fisher and Yates's shuffle, inside out, for each set and axis."""
    for cells in out:
        for point in range(cells.shape[0]):
            for axis in range(cells.shape[1]):
                other = integer(state, point + 1)
                cells[point, axis] = cells[other, axis]
                cells[other, axis] = point


@dataclass(frozen=True)
class LatinHypercube(PointSets):
    """A replication is one hypercube of `points` points."""

    usual_points = 256

    def cells(self, plan: Plan, rng: Rng, out: Array) -> None:
        _permutations(rng.state, out)
