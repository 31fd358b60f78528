"""Permutation Monte Carlo for networks."""

from dataclasses import dataclass

from raresim_dist.estimators.networks.repair_order import RepairOrderEstimator


@dataclass(frozen=True)
class Permutation(RepairOrderEstimator):
    """Permutation Monte Carlo: draw only the order in which links are repaired, and integrate out the times.

    If the terminals connect at repair b, a replication is P(A₁ + … + A_b > 1), where Aᵢ is exponential at the total
    rate of the links not among the first i − 1. On a given graph the relative error stays bounded as links grow more
    reliable, since the chance of an order does not fall with them.

    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", Algorithm 16.3.

    When it fails
    -------------
    On large graphs. The answer comes from orders that end with a whole minimum cut: with m links and a cut of
    c, about one in C(m, c). A shorter run is far too low, and `prepare` measures by how much, so that it is not
    believed. `merge_process` costs little more and never has more variance. Links that are correlated are refused.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import Network
    >>> bridge = Network([[1, 2], [1, 3], [2, 3], [2, 4], [3, 4]], terminals=[1, 4], failure=1e-4)
    >>> print(f"{estimate(bridge, Permutation(), samples=2000).estimate:.0e}")
    2e-08
    """
