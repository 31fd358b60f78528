"""A first look at how a network fails, from two pilots that are each blind where the other sees.

A search for cuts finds the likely ones, however seldom a random order would end with them. It cannot list a host of
cuts that matter only by their number. Random orders end with those often, and the merge process weighs them rightly.
"""

from dataclasses import dataclass

import numpy as np

from raresim_dist import meter
from raresim_dist.estimators.networks.construction import connected_at, log_values, repair_times
from raresim_dist.estimators.networks.cuts import CutSearch, search_cuts
from raresim_dist.estimators.networks.outages import independent_outages
from raresim_dist.models.networks.probabilistic_graph import Flags, ProbabilisticGraph
from raresim_dist.models.networks.structure import StructureFunction
from raresim_dist.streams import Array, Rng

_PILOT = 10**6  # links × replications; a judgement between the time to prepare and what a pilot can miss


@dataclass(frozen=True, eq=False)
class FailurePilot:
    """`outages` are typical failures, with weights exp(`log_masses`) that add up to about the unreliability.

    `unlisted_cuts` are the cuts behind those that the search does not explain, and `log_unlisted_masses` their weights.
    """

    search: CutSearch
    outages: Flags
    log_masses: Array
    unlisted_cuts: Flags
    log_unlisted_masses: Array
    work: int


def pilot_size(graph: ProbabilisticGraph) -> int:
    return int(np.clip(_PILOT // graph.size, 16, 1000))


def run_pilot(graph: ProbabilisticGraph, rng: Rng) -> FailurePilot:
    search, n = search_cuts(graph, rng), pilot_size(graph)
    meter.spend(2 * n)
    outages, log_masses = search.cuts.failures(graph, rng, n)
    meter.check()
    times = repair_times(graph, rng, n)
    last_failed = times >= connected_at(graph, times)[:, None]
    unexplained = search.cuts.count_down(last_failed) == 0
    unlisted_cuts = StructureFunction(graph, trees=0).failures(last_failed[unexplained])[1]
    log_unlisted = log_values(graph, times[unexplained], merges=True) - np.log(n)
    outages = np.vstack([outages, unlisted_cuts | independent_outages(graph.failure, rng, len(unlisted_cuts))])
    return FailurePilot(
        search, outages, np.append(log_masses, log_unlisted), unlisted_cuts, log_unlisted, search.work + 2 * n
    )
