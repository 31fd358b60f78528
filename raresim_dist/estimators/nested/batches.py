"""Several inner runs on common random numbers.

Two runs on one stream need not stay in step: a path that ends sooner in one leaves its numbers to the next path. Their
replications would then depend on each other. So a replication here is a *batch*: each run's mean over some
replications, all from the start of one stream that no other batch uses. Batches are independent whatever the runs do.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from raresim_dist import meter
from raresim_dist.estimators.nested.inner import Means
from raresim_dist.streams import Array, Rng

BATCH_SECONDS = 5e-4  # nominal, of one run in a batch; a judgement: five times the usual cost of a call


class Run(Protocol):
    def means(self, rng: Rng, n: int) -> Means: ...


@dataclass(frozen=True)
class Batches:
    """For each run, its columns, with a mean for each batch."""

    columns: list[dict[str, Array]]
    work: float
    truncated: int

    def named(self) -> dict[str, Array]:
        """All the columns, each after the `prefix` of its run."""
        return {prefix(place) + name: column for place, own in enumerate(self.columns) for name, column in own.items()}


def prefix(place: int) -> str:
    return f"run{place}_"


def streams_from(rng: Rng, n: int) -> list[Rng]:
    return [rng.child() for _ in range(n)]


def batches(runs: Sequence[Run], counts: Sequence[int], streams: Sequence[Rng]) -> Batches:
    """One for each of the `streams`, which are left as they are. `counts` has each run's replications in a batch."""
    columns, work, truncated = [], 0.0, 0
    for run, count in zip(runs, counts, strict=True):
        found = []
        for stream in streams:
            meter.check()
            found.append(run.means(copy.copy(stream), count))
        columns.append({name: np.array([one.columns[name] for one in found]) for name in found[0].columns})
        work, truncated = work + sum(one.work for one in found), truncated + sum(one.truncated for one in found)
    return Batches(columns, work, truncated)
