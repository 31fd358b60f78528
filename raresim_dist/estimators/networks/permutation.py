"""Permutation Monte Carlo: draw only the order in which links are repaired, and integrate out the times.

If the terminals connect at repair b, a replication is P(A₁ + … + A_b > 1), where Aᵢ is exponential at the total
rate of the links not among the first i − 1. On a given graph the relative error stays bounded as links grow more
reliable, since the chance of an order does not fall with them.

It fails on large graphs. The answer comes from orders that end with a whole minimum cut: with m links and a cut of
c, about one in C(m, c). A shorter run is far too low, and `prepare` measures by how much, so that it is not
believed. `merge_process` costs little more and never has more variance.
Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", Algorithm 16.3.
"""

from dataclasses import dataclass

from raresim_dist.estimators.networks.repair_order import RepairOrderEstimator


@dataclass(frozen=True)
class Permutation(RepairOrderEstimator):
    """It has no settings."""
