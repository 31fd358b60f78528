"""What the estimators for networks share: blocks of bounded size, and what a short run misses."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from raresim_dist import meter
from raresim_dist.estimators.base import Estimator, Plan
from raresim_dist.models.networks import Network
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array

_BLOCK = 2**18  # links × replications held at once; a judgement between the cost of a call and the size of the cache
_SURELY_SEEN = 3  # a replication that is expected this often turns up in 95% of runs
_MARGIN = 2.5  # standard errors of the pilot that found the parts; a one-sided bound of over 99%


class NetworkEstimator(Estimator):
    """Its samples have the `shares` named "pivotal": for each link, the failures that its repair alone would end."""

    models = (Network,)

    def objection(self, model: Network) -> str | None:
        if model.settled() or model.independent:
            return None
        return "model.correlation: it assumes that links fail independently; try generalized_splitting or crude"

    def findings(self, model: Network, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        return model.indicator_findings(totals)


def blocks(n: int, links: int) -> Iterator[int]:
    """Numbers of replications that add up to `n`, each small enough to stay in the cache."""
    size = max(_BLOCK // links, 1)
    for done in range(0, n, size):
        meter.check()
        yield min(size, n - done)


def joined(parts: list[Sample]) -> Sample:
    """The samples of several blocks, as one."""
    log_scale = max((part.log_scale for part in parts if part.values.any()), default=0.0)
    units = [math.exp(min(part.log_scale - log_scale, 0)) for part in parts]
    values = np.concatenate([unit * part.values for unit, part in zip(units, parts, strict=True)])
    pivotal = sum(unit * part.shares["pivotal"] for unit, part in zip(units, parts, strict=True))
    return Sample(values, values.size, log_scale, shares={"pivotal": pivotal})


def unseen(log_masses: Array, log_values: Array) -> list[tuple[float, float]]:
    """`Reading.unseen`, from parts of the answer and the values of the replications that bring them in.

    A part m that arrives in replications of value v does so with chance m/v. The largest values come last.
    """
    order = np.argsort(-log_values, kind="stable")
    log_chances = np.logaddexp.accumulate((log_masses - log_values)[order])
    errors = np.exp(np.logaddexp.accumulate(2 * log_masses[order]) / 2)
    missed = np.append(0.0, np.cumsum(np.exp(log_masses[order])) + _MARGIN * errors)
    sizes = 2.0 ** np.arange(50)
    amounts = missed[np.searchsorted(log_chances, np.log(_SURELY_SEEN / sizes))]
    return list(zip(sizes.tolist(), amounts.tolist(), strict=True))
