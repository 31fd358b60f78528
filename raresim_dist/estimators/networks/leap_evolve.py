"""Permutation Monte Carlo for networks, after a leap in time."""

from dataclasses import dataclass

import numpy as np

from raresim_dist import meter
from raresim_dist.errors import real
from raresim_dist.estimators.networks.construction import connected_at, repair_times
from raresim_dist.estimators.networks.pilot import pilot_size
from raresim_dist.estimators.networks.repair_order import RepairOrderEstimator
from raresim_dist.models.networks.probabilistic_graph import ProbabilisticGraph
from raresim_dist.streams import Rng

_EVOLVED = 0.15  # the share that is sorted and summed; a judgement: fewer are quicker, with more variance
_LONGEST = 0.5  # leap; a judgement that keeps it well away from crude


@dataclass(frozen=True)
class LeapEvolve(RepairOrderEstimator):
    """Leap and evolve: simulate repairs outright up to a time γ, and use permutation Monte Carlo only from there on.

    A replication is 0 if the terminals are connected at γ, and otherwise P(A_{p+1} + … + A_b > 1 − γ), where p links
    were repaired by γ. Most orders add almost nothing to the answer, and the leap saves sorting and summing them, for a
    little more variance.

    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", Algorithm 16.4.

    When it fails
    -------------
    With γ = 0 it is `permutation`, and it fails where that does, on large graphs. A γ near 1 makes it crude. Links that
    are correlated are refused.

    Parameters
    ----------
    leap : float, optional
        γ, from 0 to below 1. By default it is the time at which 15% of a pilot's networks are still apart, up to 0.5.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import Network
    >>> bridge = Network([[1, 2], [1, 3], [2, 3], [2, 4], [3, 4]], terminals=[1, 4], failure=1e-4)
    >>> print(f"{estimate(bridge, LeapEvolve(), samples=2000).estimate:.0e}")
    2e-08
    """

    leap: float | None = None

    def __post_init__(self) -> None:
        if self.leap is not None:
            self._set(leap=real("leap", self.leap, least=0, below=1))

    def start(self, graph: ProbabilisticGraph, rng: Rng) -> tuple[float, int]:
        if self.leap is not None:
            return self.leap, 0
        n = pilot_size(graph)
        meter.spend(n)
        times = repair_times(graph, rng, n)
        return min(float(np.quantile(connected_at(graph, times), 1 - _EVOLVED)), _LONGEST), n
