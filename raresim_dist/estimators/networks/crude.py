"""Crude Monte Carlo for networks: draw which links are down, independent or not, and see if the terminals connect."""

from raresim_dist.estimators.base import Hits, Plan
from raresim_dist.estimators.baseline import CrudeForm
from raresim_dist.estimators.limit_states.hits import hits_among
from raresim_dist.estimators.networks.base import NetworkEstimator, blocks, joined
from raresim_dist.estimators.networks.outages import independent_outages, weighted
from raresim_dist.models.networks import Network
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Rng


class CrudeNetwork(NetworkEstimator, CrudeForm):
    def objection(self, model: Network) -> str | None:
        return None

    def prepare(self, model: Network, rng: Rng) -> Plan:
        seconds = 2e-9 * model.core.size if model.independent else model.seconds_per_score
        return Plan(reading=Reading(binomial=True), seconds_per_work=seconds, work_per_sample=1)

    def sample(self, model: Network, plan: Plan, rng: Rng, n: int) -> Sample:
        graph, parts = model.core, []
        for size in blocks(n, graph.size):
            if model.independent:
                down = independent_outages(graph.failure, rng, size)
            else:
                down = model.repair_times(rng.standard_normal((size, graph.size))) >= model.level
            parts.append(weighted(size, *model.structure.failures(down)))
        return joined(parts)

    def hits(self, model: Network, plan: Plan, rng: Rng, n: int) -> Hits:
        return hits_among(model, model.draw_points(rng, n), is_nominal=True)
