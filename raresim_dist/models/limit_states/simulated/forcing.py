"""Importance sampling for a simulator: runs in which some draws are forced into their tails.

The depth of a normal z, on the side ±1, is −ln Φ(∓z), which is a unit exponential. A forced draw has the depth of its
tail added to its own. One more normal chooses which draw of the site is forced, so a forced run is again a function of
independent normals, and splitting can move it as it moves any other.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from raresim_dist.models.limit_states.simulated.recording import Recorder, Supply
from raresim_dist.streams import Array


@dataclass(frozen=True)
class Tail:
    """The draws at `site` that are deeper than `depth` on one side. A run makes about `draws` draws there."""

    site: int
    side: int
    depth: float
    draws: float

    @property
    def log_most_weight(self) -> float:
        """Roughly the largest factor that forcing it puts into the weight of a run."""
        return math.log(4 * self.draws) - self.depth


def normal_at(depth: float, side: int) -> float:
    return -side * float(ndtri_exp(-depth))


def matches(tails: Sequence[Tail], sites: Sequence[int], normals: Sequence[float]) -> int:
    """In how many ways each tail can be given a draw of its own that lies in it."""
    ways, taken = 1, Counter[tuple[int, int]]()
    for tail in sorted(tails, key=lambda tail: -tail.depth):
        least = normal_at(tail.depth, 1)
        inside = sum(site == tail.site and tail.side * z >= least for site, z in zip(sites, normals, strict=True))
        ways *= max(inside - taken[tail.site, tail.side], 0)
        taken[tail.site, tail.side] += 1
    return ways


class ForcingRecorder(Recorder):
    """It records the normals as they were before forcing, and lists in `drawn` those that the simulator got.

    Of a site with m draws, the one with the index J is forced, where P(J ≥ j) = m / (m + j). So a run of any length
    can have any draw forced. The normals that choose J have negative sites.
    """

    def __init__(
        self, supply: Supply, sites: Sequence[int], normals: Sequence[float], most: int, tails: Sequence[Tail]
    ) -> None:
        super().__init__(supply, sites, normals, most)
        self.drawn = list[float]()
        self._tails, self._counts, self._forced = tails, Counter[int](), 0
        self._chosen, self._log_ratio = dict[tuple[int, int], Tail](), 0.0
        for number, tail in enumerate(tails, 1):
            index = int(tail.draws * math.expm1(-log_ndtr(self._next(-2 * number))))
            self._chosen[tail.site, index] = tail
            chance = tail.draws / ((tail.draws + index) * (tail.draws + index + 1))
            self._log_ratio -= tail.depth + math.log(chance)

    def _next(self, site: int) -> float:
        z, index = super()._next(site), self._counts[site]
        self._counts[site] = index + 1
        if tail := self._chosen.get((site, index)):
            z = normal_at(tail.depth - log_ndtr(-tail.side * z), tail.side)
            self._forced += 1
        self.drawn.append(z)
        return z

    def several(self, site: int, count: int) -> Array:
        self._check(count)
        return np.array([self._next(site) for _ in range(count)])

    def log_weight(self) -> float:
        """The mean of a result times this weight is its mean over the runs that have a draw in each tail."""
        ways = matches(self._tails, self.sites, self.drawn) if self._forced == len(self._tails) else 0
        return self._log_ratio - math.log(ways) if ways else -math.inf
