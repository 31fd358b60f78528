"""pandas objects and networkx graphs are read by their labels."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from raresim_dist import InputError
from raresim_dist.models import JumpChain, LimitState, MeanTime, Network, Reach, TimeAverage, credit_portfolio
from raresim_dist.models.arguments import varied
from raresim_dist.models.laws import as_law
from raresim_dist.sweep.study.identity import digest

NORMAL = {"dist": "norm"}
CORRELATION = np.array([[1, 0.6, -0.2], [0.6, 1, 0.1], [-0.2, 0.1, 1]])
WALK = np.array([[0.5, 0.5, 0], [0.75, 0, 0.25], [0, 0, 1]])  # 12 steps from the first state to the last
LINKS = pd.DataFrame({"source": list("wyw"), "target": list("xzy"), "failure": [0.01, 0.2, 0.3]})


def labelled(matrix, labels, rows=(2, 0, 1), columns=(1, 2, 0)):
    return pd.DataFrame(matrix, index=labels, columns=labels).iloc[list(rows), list(columns)]


def correlated(correlation, inputs=None):
    return digest(LimitState(inputs or dict.fromkeys("abc", NORMAL), "1", 1, correlation=correlation))


def test_a_correlation_frame_is_put_in_the_order_of_the_inputs():
    frame = labelled(CORRELATION, list("abc"))
    wider = frame.reindex(index=list("zcab"), columns=list("zcab"))
    from_csv = pd.read_csv(io.StringIO(frame.to_csv()))
    columns_only = labelled(CORRELATION, list("ABC"), (1, 2, 0)).reset_index(drop=True)
    for given in (frame, wider, from_csv, columns_only, pd.DataFrame(CORRELATION), labelled(CORRELATION, range(3))):
        assert correlated(given) == correlated(CORRELATION)


def test_the_elements_of_a_vector_have_labels_too():
    mixed, vector = {"a": NORMAL, "x": NORMAL | {"size": 2}}, {"x": NORMAL | {"size": 3}}
    assert correlated(labelled(CORRELATION, ["a", "x[0]", "x_1"]), mixed) == correlated(CORRELATION, mixed)
    tickers = labelled(CORRELATION, ["oil", "gas", "tin"], range(3), (2, 1, 0))
    assert correlated(tickers, vector) == correlated(CORRELATION, vector)


@pytest.mark.parametrize("labels", ["abz", "pqr", "aab"])
def test_a_correlation_frame_with_other_labels_is_refused(labels):
    with pytest.raises(InputError, match=r"correlation: .*(has no input|twice)"):
        correlated(pd.DataFrame(CORRELATION, index=list(labels), columns=list(labels)))


@pytest.mark.parametrize("states", [[0, 1, 2], [1, 2, 3], ["new", "worn", "broken"]])
@pytest.mark.parametrize("rows", [(0, 1, 2), (2, 0, 1), (1, 0)])
def test_a_chain_as_a_frame_gives_what_its_csv_gives(tmp_path, states, rows):
    frame = labelled(WALK, states, rows)
    frame.to_csv(path := tmp_path / "a.csv")
    chains = (path, frame, pd.read_csv(path), pd.read_csv(path, index_col=0))
    models = [MeanTime(chain=chain, start=states[0], target=states[2]) for chain in chains]
    assert [model.exact() for model in models] == pytest.approx([12] * 4)
    assert len(set(map(digest, models))) == 1


@pytest.mark.parametrize(
    ("index", "columns", "words"),
    [(None, [3, 1, 2], "out of order"), (list("abc"), list("abz"), "not named as its columns are")],
)
def test_a_chain_whose_axes_cannot_be_matched_is_refused(index, columns, words):
    with pytest.raises(InputError, match=words):
        MeanTime(chain=pd.DataFrame(WALK, index, columns), start=1, target=2)


def test_a_frame_with_no_labels_keeps_the_key_of_its_array():
    assert len({digest(MeanTime(chain=chain, start=0, target=2)) for chain in (WALK, pd.DataFrame(WALK))}) == 1


def test_the_index_is_moved_from_where_columns_sum_to_one_too():
    cycle = pd.DataFrame(np.roll(np.eye(3), 1, axis=1), index=list("pqr"), columns=list("pqr"))
    assert MeanTime(chain=cycle, start="p", target="q").exact() == pytest.approx(1)


def test_transitions_as_a_frame_and_as_a_directed_graph():
    moves = pd.DataFrame({"rate": [2, 10, 1], "source": ["two", "one", "one"], "target": ["one", "two", "none"]})
    graph = nx.from_pandas_edgelist(moves, edge_attr="rate", create_using=nx.DiGraph)
    weighted = nx.from_numpy_array(WALK, create_using=nx.DiGraph)
    for chain in (moves, moves.iloc[::-1], moves.set_index(["source", "target"]), graph):
        assert MeanTime(chain=chain, start="two", target="none").exact() == pytest.approx(6.5)  # (3λ + μ)/2λ²
    assert MeanTime(chain=weighted, start=0, target=2).exact() == pytest.approx(12)
    with pytest.raises(InputError, match="is an undirected graph"):
        MeanTime(chain=graph.to_undirected(), start="two", target="none")
    with pytest.raises(InputError, match="not clear which attribute"):
        MeanTime(chain=nx.DiGraph([(0, 1)]), start=0, target=1)


@pytest.mark.parametrize("states", [[0, 1, 2], [1, 2, 3], ["new", "worn", "broken"]])
def test_a_series_gives_each_state_its_own_value(states):
    chain = labelled(WALK, states, range(3))
    wear = pd.Series([0, 5, 9], index=states).iloc[[1, 2, 0]]
    for spec, target in [
        (chain, wear > 7),
        (chain, wear.index[wear > 7]),
        ({"matrix": chain, "variables": {"wear": wear}}, "wear == 9"),
        ({"matrix": chain, "variables": wear.to_frame("wear")}, pd.Series({"wear": 9})),
        ({"matrix": chain, "labels": {"gone": wear > 7}}, "gone"),
    ]:
        assert MeanTime(chain=spec, start=wear == 0, target=target).exact() == pytest.approx(12)
    by_list, by_label = (
        TimeAverage(chain=chain, start=[states[0]], reward=reward, steps=3, at_least=2) for reward in ([0, 5, 9], wear)
    )
    assert digest(by_list) == digest(by_label)


def test_a_series_for_a_chain_of_variables_is_labelled_by_them():
    chain = JumpChain({"n": [1, 3]}, [{"rate": 2, "change": {"n": 1}}])
    assert MeanTime(chain=chain, start=1, target=pd.Series({3: True, 1: False, 2: False})).exact() == pytest.approx(1)


@pytest.mark.parametrize(
    ("target", "words"),
    [(pd.Series([False, False, True]), "has no state 3"), (pd.Series([1, 1, 2], [1, 2, 3]), "may hold the members")],
)
def test_a_series_that_does_not_fit_the_states_is_refused(target, words):
    with pytest.raises(InputError, match=f"target: .*{words}"):
        Reach(chain=labelled(WALK, [1, 2, 3]), start=1, target=target, steps=5)


def test_failure_probabilities_find_their_links(tmp_path):
    LINKS.assign(name=list("KLM")).to_csv(path := tmp_path / "a.csv", index=False)
    bare, full = nx.from_pandas_edgelist(LINKS), nx.from_pandas_edgelist(LINKS, edge_attr=True)
    by_ends = LINKS.set_index(["target", "source"]).failure.iloc[::-1]
    for graph, failure in [
        (LINKS, "failure"),
        (LINKS.iloc[::-1], LINKS.failure),
        (LINKS[["source", "target"]].to_numpy(), LINKS.failure),
        (path, LINKS.failure),
        (path, by_ends),
        (path, pd.Series({"M": 0.3, "K": 0.01, "L": 0.2})),
        (bare, by_ends),
        (bare, by_ends.to_dict()),
        (full, LINKS.failure),
        (full, [q for _, _, q in full.edges(data="failure")]),
    ]:
        network = varied(Network(graph, "all", failure), {"terminals": ["y", "z"]})
        assert (network.exact(), network.warnings()) == (pytest.approx(0.2), [])
    with pytest.raises(InputError, match="shuffled labels"):
        Network(path, "all", LINKS.failure.iloc[::-1])


@pytest.mark.parametrize(
    ("graph", "failure", "words"),
    [
        (nx.from_pandas_edgelist(LINKS), LINKS.failure, "do not say which link is which"),
        (nx.from_pandas_edgelist(LINKS, edge_attr=True), LINKS.failure.tolist(), "'failure' in another order"),
        (LINKS, LINKS.failure.set_axis([1, 2, 3]), "has no link 0"),
        (LINKS, {("w", "x"): 0.1, ("y", "z"): 0.1}, r"no entry for link 3 \(w – y\)"),
        (LINKS, LINKS[["failure"]], "is a DataFrame"),
        (nx.to_pandas_adjacency(nx.path_graph("abc")), 0.1, "adjacency matrix"),
    ],
)
def test_failure_probabilities_that_could_go_astray_are_refused(graph, failure, words):
    with pytest.raises(InputError, match=words):
        Network(graph, "all", failure)


def test_a_list_beside_a_networkx_graph_follows_its_edges_with_a_warning():
    graph = nx.from_pandas_edgelist(LINKS)
    network = varied(Network(graph, "all", [0.01, 0.3, 0.2]), {"terminals": ["y", "z"]})
    assert network.exact() == pytest.approx(0.2)
    assert "model.failure is taken in the order of graph.edges" in network.warnings()[0]
    assert "model.correlation" in Network(graph, "all", 0.1, CORRELATION).warnings()[0]
    assert Network(graph, "all", [0.1] * 3, 0.5).warnings() == []


def test_the_correlation_of_links_is_matched_by_label():
    pairs = pd.MultiIndex.from_frame(LINKS[["source", "target"]])
    edges, named = LINKS[["source", "target"]].to_numpy(), LINKS.failure.set_axis(list("KLM"))
    for graph, failure, labels in [(LINKS, "failure", LINKS.index), (edges, 0.1, pairs), (edges, named, named.index)]:
        assert np.array_equal(Network(graph, "all", failure, labelled(CORRELATION, labels)).correlation, CORRELATION)


def test_obligors_are_matched_by_their_index():
    book = pd.DataFrame({"p": [0.1, 0.2, 0.3], "loss": [5, 7, 9], "f": [0.2, 0.4, 0.6]}, index=list("pqr"))
    expected = digest(credit_portfolio(8, None, [0.1, 0.2, 0.3], [5, 7, 9], [[0.2], [0.4], [0.6]]))
    for loadings in (book[["f"]].iloc[[1, 2, 0]], book.f.iloc[[1, 2, 0]]):
        assert digest(credit_portfolio(8, None, book.p, book.loss.iloc[::-1], loadings)) == expected
    with pytest.raises(InputError, match=r"losses: .*has no obligor r"):
        credit_portfolio(8, None, book.p, book.loss.set_axis(list("pqz")))
    with pytest.raises(InputError, match="losses: has no labels"):
        credit_portfolio(8, None, book.p, [5, 7, 9], book[["f"]].iloc[::-1])
    with pytest.raises(InputError, match=r"loadings: .*a row or a column"):
        credit_portfolio(8, None, [0.1, 0.2, 0.3], 1, book.f)


def test_a_portfolio_says_what_it_borrows_from_the_handbook():
    (warning,) = credit_portfolio(8, probabilities=[0.1, 0.2], losses=5).warnings()
    assert "the loadings are those of the Handbook's example" in warning
    assert credit_portfolio(8, probabilities=[0.1, 0.2], losses=5, loadings=[0.3]).warnings() == []
    assert credit_portfolio(8, obligors=50).warnings() == []


def test_observations_may_be_a_series_with_any_index():
    laws = (as_law("x", {"dist": "empirical", "values": values}) for values in ([4, 1.5], pd.Series([4, 1.5], [7, 0])))
    assert len(set(map(digest, laws))) == 1
