import itertools
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from raresim_dist import InputError, estimate
from raresim_dist.estimators import EdgeMarginals, LeapEvolve, MergeProcess, PathBounds, Permutation
from raresim_dist.models import Network
from raresim_dist.sweep.study.groups import Groups
from tests.networks import dodecahedron, enumerated, grid, random_multigraph
from tests.support import assert_agrees, relative_variance

ESTIMATORS = {
    "permutation": Permutation(),
    "leap_evolve": LeapEvolve(),
    "merge_process": MergeProcess(),
    "path_bounds": PathBounds(),
    "edge_marginals": EdgeMarginals(),
}
FOURTEEN = Groups().compose("model", "fourteen_nodes")["graph"]


def fourteen(failure):
    return Network(FOURTEEN, [1, 14], failure)


@pytest.mark.parametrize(
    ("model", "estimators", "value", "precision"),
    [  # From a separate program that sweeps over frontier partitions.
        (fourteen(0.1), ["crude", *ESTIMATORS], 0.0190095962181, 0.02),
        (fourteen(1e-6), ESTIMATORS, 1.99999999999e-17, 0.02),
        (fourteen(1e-10), ESTIMATORS, 2e-29, 0.02),
        ("dodecahedron", ["permutation", "merge_process", "path_bounds", "edge_marginals"], 2.00601808922e-09, 0.03),
        (dodecahedron(1e-4, "all"), ["permutation", "merge_process", "edge_marginals"], 2.00030001198e-11, 0.02),
        (grid(6, 0.05), ["permutation", "merge_process"], 0.00552017921948, 0.02),
        # Each corner is cut off by one pair of links and by two triples; what is left is of order q⁴.
        (grid(30, 1e-3), ["merge_process", "path_bounds", "edge_marginals"], 2e-6 + 4e-9, 0.05),
        (grid(4, 1e-140), ["merge_process", "path_bounds", "edge_marginals"], 2e-280, 0.02),
    ],
)
def test_reference_values(model, estimators, value, precision):
    for estimator in estimators:
        assert_agrees(estimate(model, estimator, relative_error=precision), value)


@pytest.mark.parametrize(
    ("failure", "correlation", "value"), [(1e-3, 0, 2.00601808922e-09), (1e-6, 0.5, 6.65730558366e-10)]
)
def test_generalized_splitting_with_and_without_dependence(failure, correlation, value):
    model = dodecahedron(failure, correlation=correlation)
    assert_agrees(estimate(model, "generalized_splitting", relative_error=0.08), value)


@pytest.mark.parametrize("name", ["crude", *ESTIMATORS])
@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_estimates_and_rankings_agree_with_enumeration(name, seed):
    links, terminals, failure = random_multigraph(seed)
    if name in ("crude", "path_bounds"):  # they need failures that are not too rare
        failure = [q and max(q, 0.4) for q in failure]
    value, shares = enumerated(links, terminals, failure)
    result = estimate(Network(links, terminals, failure), ESTIMATORS.get(name, name), relative_error=0.01)
    if not result.samples:
        assert result.estimate == pytest.approx(value, rel=1e-12, abs=0)
        return
    assert_agrees(result, value, value_relative_error=1 / result.samples)  # what no replication showed
    found = np.zeros(len(links))
    for entry in result.extra["link_shares"]:
        found[entry["link"] - 1] = entry["share"]
    assert found == pytest.approx(np.where(np.less(failure, 1), shares, 0), abs=0.05)


def test_the_ranking_names_the_weakest_links_first():
    model = Network([["a", "b"], ["b", "c"], ["b", "c"], ["c", "d"]], ["a", "d"], [1e-6, 1e-4, 1e-4, 3e-6])
    ranking = estimate(model, "edge_marginals").extra["link_shares"]
    assert [(entry["link"], entry["ends"]) for entry in ranking[:2]] == [(4, ["c", "d"]), (1, ["a", "b"])]


@pytest.mark.parametrize("failure", [1e-2, 1e-4, 1e-6, 1e-10])
def test_the_relative_error_of_permutation_stays_bounded(failure):
    # In the limit only orders that end with one of the 20 cuts of three links count, and they all count alike.
    limit = math.comb(18, 3) / 20 - 1
    variance = relative_variance(estimate(fourteen(failure), "permutation", samples=200_000))
    assert (0.7 if failure == 1e-2 else 0.93) * limit < variance < 1.07 * limit


def test_merging_lowers_the_variance_and_leaping_raises_it():
    names = ["merge_process", "permutation", "leap_evolve"]
    variances = [relative_variance(estimate(fourteen(1e-4), name, samples=100_000)) for name in names]
    assert variances == sorted(variances)


def test_path_bounds_has_the_variance_of_its_bound():
    result = estimate("dodecahedron", "path_bounds", samples=10**6)
    bound = (1 - 0.999**5) ** 3  # three disjoint paths of five links
    assert (result.extra["paths"], result.extra["upper_bound"]) == (3, pytest.approx(bound))
    assert relative_variance(result) == pytest.approx(bound / 2.00601808922e-09 - 1, rel=0.04)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_path_bounds_finds_as_many_paths_as_there_can_be(seed):
    graph = nx.connected_watts_strogatz_graph(30, 4, 0.5, seed=seed)
    failure = np.random.default_rng(seed).uniform(1e-9, 1e-8, 60)
    result = estimate(Network(graph, [0, 15], failure), PathBounds(), samples=10)
    assert result.extra["paths"] == nx.edge_connectivity(graph, 0, 15)


def test_a_shortest_path_that_blocks_two_others_is_undone():
    trap = [*itertools.pairwise("sabt"), *itertools.pairwise("sxyb"), *itertools.pairwise("auvt")]
    result = estimate(Network(trap, ["s", "t"], [1e-9] * 3 + [1e-5] * 6), PathBounds(), samples=10)
    assert result.extra["upper_bound"] == pytest.approx(3e-5**2, rel=1e-3)


@pytest.mark.parametrize("name", ["permutation", "leap_evolve", "merge_process"])
def test_a_run_that_has_not_seen_the_orders_that_matter_is_not_believed(name):
    model = grid(8, 1e-6, [(2, 2), (5, 5)]) if name != "merge_process" else hub_among_leaves()
    result = estimate(model, name, relative_error=0.5, samples=20_000)
    assert result.estimate < model.exact() / 10
    assert result.status == "exhausted"
    assert any("too rare to have been seen" in warning for warning in result.warnings)
    assert result.ci_low < model.exact() < result.ci_high


def strands_and_a_bridge(width, length, failure, bridge):
    """Four long strands side by side fail in length⁴ ways, each far less likely than the bridge after them."""
    strand = nx.grid_2d_graph(width, length)
    links = [((k, a), (k, b)) for k in range(4) for a, b in strand.edges]
    links += [
        (end, (k, (row, place)))
        for k in range(4)
        for row in range(width)
        for end, place in (("s", 0), ("t", length - 1))
    ]
    return Network([*links, ("t", "u")], ["s", "u"], [failure] * len(links) + [bridge])


def test_edge_marginals_sees_through_long_chains():
    value = 1 - (1 - 1e-8) * (1 - (1 - 0.9999**100) ** 4)
    assert_agrees(estimate(strands_and_a_bridge(1, 99, 1e-4, 1e-8), "edge_marginals"), value)


def test_a_host_of_cuts_that_cannot_be_listed_widens_the_interval():
    value = 1e-18 + (20e-6) ** 4  # to first order: a strand breaks at one of 20 pairs of links
    result = estimate(strands_and_a_bridge(2, 19, 1e-3, 1e-18), "edge_marginals", relative_error=0.02, samples=20_000)
    assert result.status == "exhausted"
    assert result.ci_low < value < result.ci_high


def hub_among_leaves():
    """Six parallel links between the terminals must outlast forty links that lead nowhere."""
    return Network([(0, 1)] * 6 + [(0, leaf) for leaf in range(2, 42)], [0, 1], 1e-6)


@pytest.mark.parametrize("name", ["permutation", "merge_process", "edge_marginals"])
def test_intervals_cover_as_often_as_they_claim(name):
    model = Network(nx.petersen_graph(), [0, 2, 9], 10 ** np.random.default_rng(0).uniform(-6, -2, 15))
    results = [estimate(model, ESTIMATORS[name], relative_error=0.1, replicate=index) for index in range(60)]
    covered = sum(result.ci_low < model.exact() < result.ci_high for result in results)
    assert covered >= stats.binom.ppf(0.001, 60, 0.95)


def test_only_crude_and_splitting_serve_dependent_links():
    model = dodecahedron(0.05, correlation=0.5)
    assert_agrees(estimate(model, "crude", relative_error=0.02), model.exact())
    for name in ESTIMATORS:
        with pytest.raises(InputError, match=r"model\.correlation: .*try generalized_splitting"):
            estimate(model, name)


def test_a_leap_must_end_before_time_one():
    with pytest.raises(InputError, match="leap: must be below 1"):
        LeapEvolve(1)
