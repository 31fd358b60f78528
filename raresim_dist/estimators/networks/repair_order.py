"""What `permutation`, `leap_evolve` and `merge_process` share: running the construction process, and a pilot."""

from typing import ClassVar

import numpy as np

from raresim_dist import meter
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.networks.base import NetworkEstimator, blocks, joined, unseen
from raresim_dist.estimators.networks.construction import connected_at, evolve, log_values, repair_times
from raresim_dist.estimators.networks.pilot import run_pilot
from raresim_dist.models.networks import Network
from raresim_dist.models.networks.probabilistic_graph import ProbabilisticGraph
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Rng


class RepairOrderEstimator(NetworkEstimator):
    merges: ClassVar[bool] = False

    def start(self, graph: ProbabilisticGraph, rng: Rng) -> tuple[float, int]:
        """The time up to which repairs are simulated outright, and the work of choosing it."""
        return 0.0, 0

    def prepare(self, model: Network, rng: Rng) -> Plan:
        """Replications that are made to fail show how much an ordinary run would miss, and for how long."""
        graph = model.core
        (start, work), found = self.start(graph, rng), run_pilot(graph, rng)
        meter.spend(len(found.outages))
        waits = repair_times(graph, rng, len(found.outages))
        times = np.where(found.outages, 1 + waits, waits % 1)  # an exponential has no memory
        return Plan(
            {"start": start},
            work + found.work + len(times),
            Reading(unseen=unseen(found.log_masses, log_values(graph, times, self.merges, start))),
            extra={"leap": start} if start else {},
            seconds_per_work=(4e-8 if self.merges else 2e-8) * graph.size,
            work_per_sample=1,
        )

    def sample(self, model: Network, plan: Plan, rng: Rng, n: int) -> Sample:
        graph, start, parts = model.core, plan["start"], []
        for size in blocks(n, graph.size):
            times, values = repair_times(graph, rng, size), np.zeros(size)
            apart = connected_at(graph, times) > start if start else slice(None)
            logs, pivotal, log_scale = evolve(graph, times[apart], self.merges, start)
            values[apart] = np.exp(logs - log_scale)
            parts.append(Sample(values, size, log_scale, shares={"pivotal": pivotal}))
        return joined(parts)
