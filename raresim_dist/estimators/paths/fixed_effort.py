"""Fixed effort splitting: a set number of particles leaves each level, however many arrived there.

N_t particles set out for level t, from the states in which the R_{t−1} before them first passed level t − 1, each of
which is used equally often. Then Π R_t / N_t is unbiased, for any levels and any importance. A run that dies out is
a zero. For `Survive` the levels are numbers of steps.

The work for a given relative error grows as a power of ln p, if the importance ranks states by their chance of
reaching the target. No step is made likelier, so an event that hangs on one rare step gains nothing.
Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", section 10.6.
"""

import math
from dataclasses import dataclass

import numpy as np

from raresim_dist.estimators.paths.levels import ByLevels
from raresim_dist.models.chains import Reach, Survive
from raresim_dist.streams import Array


@dataclass(frozen=True)
class FixedEffort(ByLevels):
    """`particles` set out for every level. By default a harder level gets more, so that equally many pass each."""

    models = (Reach, Survive)

    @property
    def _needs_pilot(self) -> bool:
        return self.levels is None or self.particles is None

    def _rule(self, efforts: Array, chances: Array) -> tuple[Array, Array]:
        onward = efforts[1:]
        return np.full_like(onward, math.inf), np.full_like(onward, self.particles) if self.particles else onward
