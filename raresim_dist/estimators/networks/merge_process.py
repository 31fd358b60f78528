"""The merge process: permutation Monte Carlo that stops waiting for links whose ends are already joined.

Only repairs that merge two components are counted. A replication is P(A₁ + … + A_b > 1), where Aᵢ is exponential
at the total rate of the links between different components before merger i. It conditions on less than the whole
order, so its variance is never larger, and a cut need only outlast the mergers around it, not all other links.

It fails where well-linked terminals lie among many poorly linked nodes that do not matter, since their cut must
outlast all of those. `prepare` measures that, so that such a run is not believed; `edge_marginals` is the cure.
Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", section 16.3.1, after Elperin, Gertsbakh and Lomonosov.
"""

from dataclasses import dataclass

from raresim_dist.estimators.networks.repair_order import RepairOrderEstimator


@dataclass(frozen=True)
class MergeProcess(RepairOrderEstimator):
    """It has no settings."""

    merges = True
