"""A first look at how a network fails, from two pilots that are each blind where the other sees.

A search for cuts finds the likely ones, however seldom a random order would end with them. It cannot list a host of
cuts that matter only by their number. Random orders end with those often, and the merge process weighs them rightly.
"""

from dataclasses import dataclass

import numpy as np

from raresim_dist.estimators.networks.construction import connected_at, evolve, repair_times
from raresim_dist.estimators.networks.cuts import Search, search_cuts
from raresim_dist.estimators.networks.outages import Judge, independent_outages
from raresim_dist.models.networks.core import Core, Flags
from raresim_dist.streams import Array, Rng

_PILOT = 10**6  # links × replications


@dataclass(frozen=True, eq=False)
class Survey:
    """`outages` are typical failures, with weights exp(`log_masses`) that add up to about the unreliability.

    `strays` are the cuts behind those that the search does not explain, and `log_stray_masses` their weights.
    """

    search: Search
    outages: Flags
    log_masses: Array
    strays: Flags
    log_stray_masses: Array
    work: int


def pilot_size(core: Core) -> int:
    return int(np.clip(_PILOT // core.size, 16, 1000))


def survey(core: Core, rng: Rng) -> Survey:
    search, n = search_cuts(core, rng), pilot_size(core)
    outages, log_masses = search.cuts.failures(core, rng, n)
    times = repair_times(core, rng, n)
    last_failed = times >= connected_at(core, times)[:, None]
    unexplained = search.cuts.count_down(last_failed) == 0
    strays = Judge(core, trees=0).failures(last_failed[unexplained])[1]
    log_strays = evolve(core, times[unexplained], merges=True)[0] - np.log(n)
    outages = np.vstack([outages, strays | independent_outages(core.failure, rng, len(strays))])
    return Survey(search, outages, np.append(log_masses, log_strays), strays, log_strays, search.work + 2 * n)
