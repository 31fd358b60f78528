"""An importance function for a chain that has a matrix.

The best importance is the chance h(x) of reaching the target from x. Its logarithm is solved for where that is
cheap; elsewhere the probability of the likeliest single path stands in. With a horizon T, time is discounted:
the importance is ln E_x[exp(−θτ)] − θt, where τ is the time to the target and θ makes Chernoff's bound
exp(θT) E[exp(−θτ)] least.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from raresim_dist import meter
from raresim_dist.models.chains.absorption import Passage
from raresim_dist.models.chains.chain import rows_scaled
from raresim_dist.models.chains.elimination import QUICK_WORK, eliminate
from raresim_dist.models.chains.horizons import Transient
from raresim_dist.models.chains.question import GOING, SMALLEST
from raresim_dist.streams import Array

_DOUBLINGS = 10  # of θ, from 1/T; exp(−θT) is then near the least double
_MULTIPLICATIONS_PER_STEP = 10  # nominal
_WORK_OF_AN_EDGE = 50  # nominal, in multiplications, in the search for the likeliest paths


@dataclass(frozen=True)
class Importance:
    """`scores` by state, plus `drift` for each step or unit of time. `work` is in steps."""

    scores: Array
    drift: float
    work: float
    is_exact: bool  # whether the scores are the logarithm of the answer from each state


def derive(model: Passage) -> Importance:
    chain, rule = model.transient(), model.path_rule
    horizon, by_time = rule.steps or rule.time, rule.time is not None
    discounts = [2**doublings / horizon for doublings in range(_DOUBLINGS)] if horizon else [0.0]
    logs, theta, least, work = None, discounts[0], math.inf, 0.0
    for discount in discounts:
        found, cost = solved(discounted(chain, discount, by_time), 1 / _MULTIPLICATIONS_PER_STEP)
        work += cost
        if found is None or (bound := at_start(chain, found) + discount * (horizon or 0)) >= least:
            break
        logs, theta, least = found, discount, bound
    is_exact = logs is not None and not horizon
    if logs is None:
        meter.spend(_WORK_OF_AN_EDGE * chain.moves.nnz / _MULTIPLICATIONS_PER_STEP)
        logs, work = likeliest(discounted(chain, theta, by_time)), work + _WORK_OF_AN_EDGE * chain.moves.nnz
    scores = np.full(model.finite.size, -math.inf)
    scores[(model.outcomes == GOING) | (model.starts.law(len(scores)) > 0)] = logs
    return Importance(scores, -theta, work / _MULTIPLICATIONS_PER_STEP, is_exact)


def at_start(chain: Transient, logs: Array) -> float:
    return float(special.logsumexp(logs[chain.law > 0] + np.log(chain.law[chain.law > 0])))


def solved(chain: Transient, price: float = 0.0) -> tuple[Array | None, float]:
    """The log probability of a hit from each state, unless that is too costly or too small; and the work."""
    factors = eliminate(chain.moves, chain.hits + chain.misses, most_work=QUICK_WORK, price=price)
    if factors is None:
        return None, 0.0
    chances = factors.solve(chain.hits)
    return np.log(np.maximum(chances, 1e-320)) if chain.law @ chances > SMALLEST else None, factors.work


def discounted(chain: Transient, discount: float, by_time: bool) -> Transient:
    """The chain that is also killed at the rate `discount`."""
    odds = discount * chain.holding if by_time else np.full(len(chain.law), math.expm1(min(discount, 50)))
    kept = 1 / (1 + odds)
    misses = kept * chain.misses - np.expm1(-np.log1p(odds))
    return replace(chain, moves=rows_scaled(chain.moves, kept), hits=kept * chain.hits, misses=misses)


def likeliest(chain: Transient) -> Array:
    """The log probability of the likeliest path to the target. Staying in a state costs nothing."""
    moves = chain.moves - sparse.diags_array(chain.moves.diagonal())
    leaving = moves.sum(axis=1) + chain.hits + chain.misses
    size, edges = len(leaving), sparse.hstack([moves, sparse.csr_array(chain.hits[:, None])], format="coo")
    edges.eliminate_zeros()
    costs = np.log(leaving[edges.row] / edges.data) + 1e-9  # an edge of length 0 would be no edge
    backwards = sparse.csr_array((costs, (edges.col, edges.row)), shape=(size + 1, size + 1))
    return -csgraph.dijkstra(backwards, indices=size)[:size]
