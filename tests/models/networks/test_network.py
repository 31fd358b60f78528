import pickle

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from raresim_dist import InputError, estimate
from raresim_dist.models import Network
from raresim_dist.models.networks.exact import unreliability
from raresim_dist.sweep.study.identity import digest
from tests.networks import apart, dodecahedron, enumerated, grid, random_multigraph

TRIANGLE = [["a", "b"], ["b", "c"], ["a", "c"]]


@given(st.integers(0, 10**6))
def test_exact_answers_agree_with_enumeration(seed):
    arguments = random_multigraph(seed)
    assert Network(*arguments).exact() == pytest.approx(enumerated(*arguments)[0], rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("model", "value"),
    [  # From a separate program that sweeps over frontier partitions.
        (dodecahedron(1e-3), 2.00601808922e-09),
        (dodecahedron(1e-4, "all"), 2.00030001198e-11),
        (dodecahedron(1e-6, correlation=0.5), 6.65730558366e-10),
        (grid(6, 0.05), 0.00552017921948),
        (grid(4, 1e-140), 2e-280),  # the two corners
    ],
)
def test_exact_answers_of_larger_networks(model, value):
    assert model.exact() == pytest.approx(value, rel=1e-10, abs=0)


@given(st.integers(0, 10**6))
def test_merging_links_keeps_the_answer_of_a_sparse_network(seed):
    rng = np.random.default_rng(seed)
    links = [(int(rng.integers(max(node - 3, 0), node)), node) for node in range(1, 30)]
    links += rng.integers(30, size=(8, 2)).tolist()
    model = Network(links, rng.permutation(30)[: rng.integers(2, 5)], 10 ** rng.uniform(-9, 0, 37))
    assert model.reduction.core.size < model.core.size
    assert model.exact() == pytest.approx(unreliability(model.core), rel=1e-12, abs=0)


def test_a_wide_network_has_no_exact_answer():
    assert grid(20, 0.1).exact() is None


@given(st.integers(0, 10**6), st.sampled_from([0, 0.6, 1]))
def test_the_score_reaches_its_level_just_when_the_terminals_are_apart(seed, correlation):
    links, terminals, failure = random_multigraph(seed)
    model = Network(links, terminals, np.array(failure) ** 0.1, correlation)
    if model.settled():
        return
    normals = np.random.default_rng(seed).standard_normal((70, model.dimension))
    down = np.tile(model.failure == 1, (70, 1))
    down[:, model.core.links] = model.repair_times(normals) >= model.level
    assert (model.scores(normals) >= model.level).tolist() == [apart(links, terminals, row) for row in down]


@pytest.mark.parametrize("correlation", [-0.5, 0.7, 1, [[1, 0.8, 0], [0.8, 1, -0.3], [0, -0.3, 1]]])
def test_links_fail_with_their_own_probabilities_and_the_copula(correlation):
    model = Network([["b", "c"], ["a", "b"], ["a", "c"]], "all", [0.05, 0.3, 0.9], correlation)
    times = model.repair_times(np.random.default_rng(0).standard_normal((200_000, 3)))[:, np.argsort(model.core.links)]
    matrix = correlation if isinstance(correlation, list) else correlation + (1 - correlation) * np.eye(3)
    assert (times >= model.level).mean(axis=0) == pytest.approx([0.05, 0.3, 0.9], abs=0.004)
    assert np.corrcoef(times.T) == pytest.approx(np.array(matrix), abs=0.01)


def test_dependent_parallel_links_against_the_bivariate_normal():
    both = stats.multivariate_normal.cdf(stats.norm.ppf([0.1, 0.02]), cov=[[1, 0.6], [0.6, 1]])
    assert Network([[0, 1], [0, 1]], "all", [0.1, 0.02], 0.6).exact() == pytest.approx(both, rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "value"),
    [
        (([[1, 2], [3, 4]], [1, 4], 0.1), 1),
        ((TRIANGLE, ["a", "c"], [0.5, 1, 1]), 1),
        ((TRIANGLE, ["a", "c"], [0, 0, 0.5]), 0),
        (([[1, 1]], "all", 0.5), 0),
    ],
)
@pytest.mark.parametrize("estimator", ["crude", "permutation", "edge_marginals"])
def test_settled_answers_are_exact(arguments, value, estimator):
    result = estimate(Network(*arguments), estimator)
    assert (result.status, result.estimate, result.exact) == ("done", value, value)


def test_one_network_has_one_key_however_it_is_given():
    star = [(0, 1, 0.1), (0, 2, 0.2)]
    graph = nx.Graph((a, b, {"q": q}) for a, b, q in star)
    forms = [
        Network(star, [1, 2], "failure"),
        Network(graph, ["2", 1.0], "q"),
        Network(graph, (1, 2), [0.1, 0.2], None),
    ]
    assert len({digest(pickle.loads(pickle.dumps(form))) for form in forms}) == 1
    assert digest(Network(graph, [0, 2], "q")) != digest(forms[0]) != digest(Network(graph, [1, 2], "q", 0.1))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((TRIANGLE, ["a", "d"], 0.1), "terminals: 'd' is not a node"),
        ((TRIANGLE, ["a", False], 0.1), "terminals: .*quote them"),
        ((TRIANGLE, ["a", "a"], 0.1), "terminals: .*two different nodes"),
        ((TRIANGLE, "a", 0.1), "terminals: must be `all` or a list"),
        ((TRIANGLE, "all", 1.5), "failure: must be at most 1"),
        ((TRIANGLE, "all", [0.1, -0.1, 0.1]), r"failure: link 2 \(b – c\) has -0.1"),
        ((TRIANGLE, "all", [0.1, float("nan"), 0.1]), "failure: link 2"),
        ((TRIANGLE, "all", [0.1]), "failure: has 1 probabilities for 3 links"),
        ((TRIANGLE, "all", "q"), "failure: 'q' is not an attribute"),
        (([["a", "b", 0.1], ["b", "c"]], "all", "failure"), "failure: link 2 .* has no 'failure'"),
        ((TRIANGLE, "all", 0.1, -0.9), "correlation: .*-0.5"),
        ((TRIANGLE, "all", 0.1, [[1, 0], [0, 1]]), "correlation: has shape"),
        ((TRIANGLE, "all", 0.1, [[1, 1, 0], [1, 1, 1], [0, 1, 1]]), "correlation: .*eigenvalue"),
        (([], "all", 0.1), "graph: has no links"),
        (([["a"]], "all", 0.1), "graph: link 1"),
        ((nx.DiGraph(TRIANGLE), "all", 0.1), "graph: .*directed"),
    ],
)
def test_bad_input_names_its_key(arguments, words):
    with pytest.raises(InputError, match=words):
        Network(*arguments)
