"""Fixed effort splitting."""

import math
from dataclasses import dataclass

import numpy as np

from raresim_dist.estimators.forms import has_forms
from raresim_dist.estimators.paths.levels import ByLevels
from raresim_dist.models.chains import Reach, Survive
from raresim_dist.streams import Array


@has_forms
@dataclass(frozen=True)
class FixedEffort(ByLevels):
    """Fixed effort splitting: a set number of particles leaves each level, however many arrived there.

    N_t particles set out for level t, from the states in which the R_{t−1} before them first passed level t − 1, each
    of which is used equally often. Then Π R_t / N_t is unbiased, for any levels and any importance. A run that dies out
    is a zero. The work for a given relative error grows as a power of ln p, if the importance ranks states by their
    chance of reaching the target. It serves `Reach` and `Survive` on any chain; for `Survive` the levels are numbers of
    steps. On a `Process` a copy is a replay of the same random numbers, with its running timers and the jump over the
    level drawn anew; there it also serves a long `MeanTime` and a rare set in the `LongRun`, by the rate of entries.
    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", section 10.6.

    When it fails
    -------------
    No step is made likelier, so an event that hangs on one very rare step is missed, with a narrow interval; on a
    matrix, a `JumpChain` or a model file that is checked.
    An `importance` that misjudges which states are promising costs time.

    Parameters
    ----------
    particles : int, optional
        How many set out for every level. By default a harder level gets more, so that equally many pass each.
    pilot : int, optional
        The particles of the pilot, a run of adaptive splitting. If it is given, the pilot's work has no limit.
    max_steps : int
        A path of so many steps is cut, counts as a miss, and is reported.
    trust_importance : bool
        Follow the model's `importance` even where one would be derived in its place.
    levels : list of float, optional
        Rising values of the model's `importance`, without the target. By default the pilot places them.
    rarity : float
        The chance of passing from one of the pilot's levels to the next.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> result = estimate("gamblers_ruin", FixedEffort(), samples=20)
    >>> round(result.estimate / result.exact)
    1
    """

    models = (Reach, Survive)

    @property
    def _needs_pilot(self) -> bool:
        return self.levels is None or self.particles is None

    def _rule(self, efforts: Array, chances: Array) -> tuple[Array, Array]:
        onward = efforts[1:]
        return np.full_like(onward, math.inf), np.full_like(onward, self.particles) if self.particles else onward
