"""The construction process, on which permutation Monte Carlo and its relatives rest.

All links start down, and link e is repaired at rate −ln q_e, so that at time 1 the network is as in the model.
Given the order of the repairs, the waits between them are independent exponentials, each at the total rate of the
links still awaited, and the chance that the terminals are apart at time 1 is the tail of their sum.

The density of that sum at 1 is the rate at which the last repair arrives. Divided by the total rate of the links
that could make it, it is each one's chance of being down and pivotal, which ranks the links at no further cost.
"""

import math
from typing import ClassVar

import numpy as np

from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.networks.base import NetworkEstimator, blocks, joined, unseen
from raresim_dist.estimators.networks.cuts import search_cuts
from raresim_dist.estimators.networks.exponential_sum import tail
from raresim_dist.estimators.networks.union_find import critical_place, joined_at, new_forest
from raresim_dist.jit import kernel
from raresim_dist.models.files.graph import Indices
from raresim_dist.models.networks import Network
from raresim_dist.models.networks.bottleneck import connection_times
from raresim_dist.models.networks.core import Core, Flags
from raresim_dist.statistics.intervals import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng

_PILOT = 10**6  # links × replications


class Evolution(NetworkEstimator):
    merges: ClassVar[bool] = False
    """Whether a link is no longer awaited once other links have joined its ends."""

    def start(self, core: Core, rng: Rng) -> tuple[float, int]:
        """The time up to which repairs are simulated outright, and the work of choosing it."""
        return 0.0, 0

    def prepare(self, model: Network, rng: Rng) -> Plan:
        """Replications in which a likely cut is made to fail show how much an ordinary run would miss, and how long."""
        core = model.core
        (start, work), search, n = self.start(core, rng), search_cuts(core, rng), pilot_size(core)
        down, log_masses = search.cuts.failures(core, rng, n)
        waits = rng.standard_exponential(down.shape)
        times = np.where(down, 1 + waits / core.rates, waits / core.rates % 1)  # an exponential has no memory
        return Plan(
            {"start": start},
            work + search.work + n,
            Reading(unseen=unseen(log_masses, self._evolve(core, times, start)[0])),
            extra={"leap": start} if start else {},
            seconds_per_work=3e-8 * core.size,
            work_per_sample=1,
        )

    def sample(self, model: Network, plan: Plan, rng: Rng, n: int) -> Sample:
        core, start, parts = model.core, plan["start"], []
        for size in blocks(n, core.size):
            times, values = rng.standard_exponential((size, core.size)) / core.rates, np.zeros(size)
            apart = connected_at(core, times) > start if start else slice(None)
            logs, pivotal, log_scale = self._evolve(core, times[apart], start)
            values[apart] = np.exp(logs - log_scale)
            parts.append(Sample(values, size, log_scale, shares={"pivotal": pivotal}))
        return joined(parts)

    def _evolve(self, core: Core, times: Array, start: float) -> tuple[Array, Array, float]:
        repaired = np.count_nonzero(times <= start, axis=1) if start else np.zeros(len(times), np.int64)
        return _evolve(core.ends, core.terminal, core.rates * (1 - start), _sorted_links(times), repaired, self.merges)


def pilot_size(core: Core) -> int:
    return int(np.clip(_PILOT // core.size, 16, 500))


def connected_at(core: Core, times: Array) -> Array:
    return connection_times(core.ends, core.terminal, times, np.ones(core.size), np.zeros(core.size), 0.0)


def _sorted_links(times: Array) -> Indices:
    """`argsort` of each row, but quicker: a link's number rides in the last bits of its time, which hold no chance."""
    mask = (1 << times.shape[1].bit_length()) - 1
    keys = times.view(np.int64) & ~mask
    keys |= np.arange(times.shape[1])
    keys.view(float).sort()
    keys &= mask
    return keys


@kernel
def _evolve(
    ends: Indices, terminal: Flags, rates: Array, orders: Indices, repaired: Indices, merges: bool
) -> tuple[Array, Array, float]:
    """ln P(apart at time 1 | order) for each order, whose first `repaired` links are up from the start.

    Also the sum of each link's chance of being pivotal, and the logarithm of its unit.
    """
    links, forest = len(ends), new_forest(terminal)
    logs, pivotal, log_scale = np.empty(len(orders)), np.zeros(links), -1e300
    drops, scratch, closing = np.empty(links), np.empty(links), np.empty(links, np.int64)
    for i in range(len(orders)):
        order, first = orders[i], repaired[i]
        last = critical_place(forest, ends, terminal, order)
        drops[: last + 1] = 0.0
        closers, closing_rate = 0, 0.0
        for place in range(first, links):
            link, awaited_until = order[place], place
            if merges or place >= last:
                joined = joined_at(forest, ends[link, 0], ends[link, 1])
                awaited_until = min(joined if merges else place, last)
                if joined == last:
                    closing[closers], closers, closing_rate = link, closers + 1, closing_rate + rates[link]
            drops[awaited_until] += rates[link]
        stages = 0
        for place in range(first, last + 1):
            drops[stages] = drops[place]
            stages += drops[place] > 0
        if stages == 0:  # connected within rounding of the start
            logs[i] = -np.inf
            continue
        logs[i], hazard = tail(drops[:stages], scratch)
        if logs[i] > log_scale:
            for link in range(links):
                pivotal[link] *= math.exp(log_scale - logs[i])
            log_scale = logs[i]
        share = math.exp(logs[i] - log_scale) * hazard / closing_rate
        for k in range(closers):
            pivotal[closing[k]] += share
    return logs, pivotal, log_scale
