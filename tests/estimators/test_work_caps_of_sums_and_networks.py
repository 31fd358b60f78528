"""Preparing for a sum, a walk or a network counts its work as it goes, and stops at the cap."""

import networkx as nx
import pytest
from scipy import stats

from raresim_dist import meter
from raresim_dist.models import Network, Queue, Sum
from raresim_dist.registry import ESTIMATORS
from raresim_dist.streams import Rng

COMPLETE = Network(nx.complete_graph(8), [0, 7], 0.01)
CASES = [  # with the largest batch that is counted only afterwards
    ("filtered", Queue(stats.expon(scale=1.01), stats.expon(), 500, "busy_cycle"), 15_360),
    ("asmussen_kroese", Sum(stats.lomax(2), 20, 1e4), 0),
    ("path_bounds", COMPLETE, 1),
    ("permutation", COMPLETE, 0),
    ("merge_process", COMPLETE, 0),
    ("leap_evolve", COMPLETE, 0),
    ("edge_marginals", COMPLETE, 0),
]


@pytest.mark.parametrize(("name", "model", "batch"), CASES, ids=[case[0] for case in CASES])
def test_preparing_counts_its_work_and_stops_at_the_cap(name, model, batch):
    estimator, unlimited = ESTIMATORS[name].load()(), meter.Meter()
    with meter.metering(unlimited):
        plan = estimator.prepare(model, Rng())
    assert unlimited.work == plan.work > 0

    capped = meter.Meter(work=plan.work // 3)
    with meter.metering(capped), pytest.raises(meter.BudgetSpent):
        estimator.prepare(model, Rng())
    assert capped.work <= plan.work // 3 + batch and capped.work < plan.work
