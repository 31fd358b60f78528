"""The merge process for networks."""

from dataclasses import dataclass

from raresim_dist.estimators.networks.repair_order import RepairOrderEstimator


@dataclass(frozen=True)
class MergeProcess(RepairOrderEstimator):
    """The merge process: permutation Monte Carlo that stops waiting for links whose ends are already joined.

    Only repairs that merge two components are counted. A replication is P(A₁ + … + A_b > 1), where Aᵢ is exponential at
    the total rate of the links between different components before merger i. It conditions on less than the whole
    order, so its variance is never larger, and a cut need only outlast the mergers around it, not all other links.

    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", section 16.3.1, after Elperin, Gertsbakh and Lomonosov.

    When it fails
    -------------
    It fails where well-linked terminals lie among many poorly linked nodes that do not matter, since their cut must
    outlast all of those. `prepare` measures that, so that such a run is not believed; `edge_marginals` is the cure.
    Links that are correlated are refused.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import Network
    >>> bridge = Network([[1, 2], [1, 3], [2, 3], [2, 4], [3, 4]], terminals=[1, 4], failure=1e-4)
    >>> print(f"{estimate(bridge, MergeProcess(), samples=2000).estimate:.0e}")
    2e-08
    """

    merges = True
