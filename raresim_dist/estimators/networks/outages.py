"""Drawing which links are down, and making a sample of the outages in which the network fails."""

import math

import numpy as np

from raresim_dist.formats.graphs.graph import Indices
from raresim_dist.jit import kernel
from raresim_dist.models.networks.probabilistic_graph import Flags
from raresim_dist.statistics.sample import Sample, from_logs
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import State
from raresim_dist.streams.variates import exponential


def independent_outages(failure: Array, rng: Rng, n: int) -> Flags:
    down = np.zeros((n, failure.size), bool)
    _scatter(rng.state, failure, down)
    return down


@kernel
def _scatter(state: State, failure: Array, down: Flags) -> None:
    """Each link jumps from one row in which it is down to the next, so reliable links cost almost nothing."""
    for link in range(failure.size):
        hazard, row = -math.log1p(-failure[link]), -1.0
        while hazard > 0:
            row += 1 + np.floor(exponential(state) / hazard)
            if row >= len(down):
                break
            down[int(row), link] = True


def weighted(n: int, rows: Indices, pivotal: Flags, logs: Array | float = 0.0) -> Sample:
    """`n` replications that are 0 except in `rows`, where they are exp(`logs`)."""
    values, log_scale = np.zeros(n), 0.0
    if rows.size:
        values[rows], log_scale = from_logs(np.atleast_1d(logs))
    return Sample(values, n, log_scale, shares={"pivotal": np.einsum("i,ij", values[rows], pivotal)})
