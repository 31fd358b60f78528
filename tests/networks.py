"""Small networks, and their answers by plain enumeration."""

import itertools

import networkx as nx
import numpy as np

from raresim_dist.models import Network


def apart(links, terminals, down):
    graph = nx.Graph(link for link, failed in zip(links, down, strict=True) if not failed)
    graph.add_nodes_from(terminals)
    return not set(terminals) <= nx.node_connected_component(graph, terminals[0])


def enumerated(links, terminals, failure):
    """The unreliability, and for each link the share of failures that its repair alone would end."""
    verdicts = {down: apart(links, terminals, down) for down in itertools.product((0, 1), repeat=len(links))}
    total, pivotal = 0.0, np.zeros(len(links))
    for down in filter(verdicts.get, verdicts):
        total += (chance := np.prod(np.where(down, failure, 1 - np.array(failure))))
        pivotal += [chance * (not verdicts[(*down[:link], 0, *down[link + 1 :])]) for link in range(len(links))]
    return total, pivotal / (total or 1)


def random_multigraph(seed):
    """Links with loops and parallels, two or more terminals, and unequal probabilities, some of them 0 or 1."""
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(2, 7))
    links = [(int(rng.integers(node)), node) for node in range(1, nodes)]
    links += [tuple(pair) for pair in rng.integers(nodes, size=(rng.integers(0, 11 - nodes), 2)).tolist()]
    terminals = rng.permutation(nodes)[: rng.choice([2, rng.integers(2, nodes + 1)])].tolist()
    failure = 10 ** -rng.uniform(0, rng.choice([1, 3, 9]), len(links))
    return links, terminals, np.where(rng.random(len(links)) < 0.1, rng.integers(2, size=len(links)), failure).tolist()


def grid(side, failure, terminals=None):
    return Network(nx.grid_2d_graph(side, side), terminals or [(0, 0), (side - 1, side - 1)], failure)


def dodecahedron(failure, terminals=(0, 15), correlation=0.0):
    """Nodes 0 and 15 are opposite."""
    return Network(nx.dodecahedral_graph(), terminals, failure, correlation)
