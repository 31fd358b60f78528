"""Network reliability: time to a precision on a large grid, and the cost of a replication."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from benchmarks.harness import Comparison, cpu_nanoseconds
from raresim_dist import estimate
from raresim_dist.estimators import Crude, Estimator, MergeProcess, Permutation
from raresim_dist.formats.chains.reader import read_chain
from raresim_dist.formats.graphs.reader import read_graph
from raresim_dist.models import Network
from raresim_dist.streams import Rng

REPLICATIONS = 20_000


def seconds_to_five_percent(estimator: str) -> Callable[[], float]:
    model = Network(nx.grid_2d_graph(30, 30), [(0, 0), (29, 29)], 1e-3)

    def measure() -> float:
        result = estimate(model, estimator, relative_error=0.05, seconds=120)
        return result["cpu_seconds"] if result["status"] == "done" else math.inf

    return measure


def replications(model: Network, estimator: Estimator) -> Callable[[], float]:
    plan, rng = estimator.prepare(model, Rng()), Rng(1)
    return cpu_nanoseconds(lambda: estimator.sample(model, plan, rng, REPLICATIONS), REPLICATIONS)


def crude_with_scipy(model: Network) -> float:
    """All replications as one large graph, whose components SciPy finds in a single call."""
    core, rng = model.core, np.random.default_rng(0)
    nodes = core.terminal.size
    rows, links = np.nonzero(rng.random((REPLICATIONS, core.size)) >= core.failure)
    ends = core.ends[links].T + rows * nodes
    graph = sparse.coo_array((np.ones(rows.size, bool), tuple(ends)), shape=(REPLICATIONS * nodes,) * 2)
    parts = csgraph.connected_components(graph, directed=False)[1].reshape(REPLICATIONS, nodes)
    return float(np.mean(np.ptp(parts[:, core.terminal], axis=1) > 0))


def reading(write: Callable[[Path, int], None], read: Callable[[Path], object], lines: int) -> Callable[[], float]:
    """Nanoseconds a line, from a new file each time, so that nothing is remembered."""

    def measure() -> float:
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, "input"), lines)
            started = time.process_time()
            read(path)
            return 1e9 * (time.process_time() - started) / lines

    return measure


def write_ring(path: Path, links: int) -> None:
    path.write_text("from,to,rate\n" + "".join(f"{i},{(i + 1) % links},0.001\n" for i in range(links)))


def write_tra(path: Path, states: int) -> None:
    path.write_text("ctmc\n" + "".join(f"{i} {(i + 1) % states} 0.001\n" for i in range(states)))


def comparisons() -> Iterator[Comparison]:
    for name, target in (("edge_marginals", 60), ("path_bounds", None), ("merge_process", None)):
        work = f"30 × 30 grid, q = 1e-3, to 5% with {name}"
        yield Comparison(work, "", seconds_to_five_percent(name), None, "s", target, pairs=3)
    model = Network(nx.dodecahedral_graph(), [0, 15], 0.05)
    theirs = cpu_nanoseconds(lambda: crude_with_scipy(model), REPLICATIONS)
    yield Comparison("dodecahedron, a crude replication", "NumPy and SciPy", replications(model, Crude()), theirs, "ns")
    for name, estimator in (("permutation", Permutation()), ("merge_process", MergeProcess())):
        yield Comparison(f"dodecahedron, a replication of {name}", "", replications(model, estimator), None, "ns")
    for what, write, read in (("an edge list", write_ring, read_graph), ("a .tra file", write_tra, read_chain)):
        large, small = (reading(write, read, lines) for lines in (200_000, 20_000))
        yield Comparison(f"a line of {what} of 200,000", "one of 20,000", large, small, "ns", 0.5, pairs=3)
