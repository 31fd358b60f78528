"""Reaching a target by a deadline t, with a guide that takes no account of the clock.

Discount time at a rate θ, and steer by h(x) = E_x[exp(−θT); the target is reached], where T is the time of arrival.
Each state is then left sooner, at its rate plus θ, and a path has the weight h(start) exp(θT) if T ≤ t. That is at
most Chernoff's bound h(start) exp(θt), and θ is chosen to make the bound least. Only jumps are simulated, so it does
not matter how much faster than 1/t the fastest rate is.
"""

import functools
import math
from typing import Any

import numpy as np
from scipy import optimize

from raresim_dist.estimators.chains.alias import choose
from raresim_dist.estimators.chains.change_of_measure.cycles import RARE, graphs_of
from raresim_dist.estimators.chains.change_of_measure.graph import PathGraph
from raresim_dist.estimators.chains.change_of_measure.guides import SetupWork, learned
from raresim_dist.estimators.chains.change_of_measure.samplers import DoobSampler, PathWeights, in_slices
from raresim_dist.jit import kernel
from raresim_dist.models.chains.absorption import Passage
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import State, uniform
from raresim_dist.streams.variates import exponential

SECONDS_PER_JUMP = 2e-8  # nominal
_MOST_DOUBLINGS = 10  # of θt, from 1; exp(−1024) is below what doubles hold


@kernel
def _run(
    state: State, alias: Any, log_weights: Array, clock: Any, limit: int, paths: Any, begin: int, pause: int
) -> Any:
    """Fills in each path's last node, log weight and time. A path stops once it is late. For `in_slices`."""
    (firsts, columns, thresholds, aliases, margin), (scales, in_steps, deadline) = alias, clock
    (nodes, logs, times), work = paths, 0
    for i in range(begin, nodes.size):
        if work >= pause:
            return i, work
        node, log, time = nodes[i], 0.0, 0.0
        for _ in range(limit):
            first, count = firsts[node], firsts[node + 1] - firsts[node]
            if count == 0 or time > deadline:
                break
            if scales[node] >= 0:
                stay = scales[node] * exponential(state)
                time += np.floor(stay) + 1 if in_steps else stay
            entry = choose(state, thresholds, aliases, margin, first, count, uniform(state))
            node, log, work = np.int64(columns[entry]), log + log_weights[entry], work + 1
        nodes[i], logs[i], times[i] = node, log, time
    return nodes.size, work


def _horizon(model: Passage) -> float:
    return float(model.path_rule.steps or model.path_rule.time or 0)


def _discounted(model: Passage, graph: PathGraph, theta: float) -> tuple[PathGraph, Array]:
    """The discounted graph, and the scale of the exponential that gives each node's stay; −1 where no time passes."""
    with np.errstate(divide="ignore"):
        if model.path_rule.steps is None:
            rates = graph.at_nodes(1 / model.finite.holding) * graph.departures
            odds, scales = theta / rates, 1 / (rates + theta)
        else:
            odds = math.expm1(theta) / graph.departures
            scales = 1 / (theta - np.log1p(-np.minimum(graph.departures, 1)))
    odds = np.where(graph.moving & graph.live, np.minimum(odds, 1e200), 0)
    return graph.discounted(odds), np.where(graph.moving, scales, -1)


def best_discount(model: Passage, setup: SetupWork) -> tuple[float, Array]:
    """θ and its guide. The logarithm of the bound is convex in θ, so doubling brackets its least value."""
    graph, horizon, share = graphs_of(model, None)[RARE], _horizon(model), SetupWork(setup.most / 4)
    best = math.inf, 0.0, np.empty(0)

    def bound(doublings: float) -> float:
        nonlocal best
        theta = min(2**doublings / horizon, 100.0 if model.path_rule.steps else math.inf)
        guide = learned(_discounted(model, graph, theta)[0], share, may_solve=True)[0]
        log_bound = math.log(guide[graph.source]) + theta * horizon
        best = (log_bound, theta, guide) if log_bound < best[0] else best
        return log_bound

    doublings, least = 0, bound(0)
    while doublings < _MOST_DOUBLINGS and (after := bound(doublings + 1)) < least:
        doublings, least = doublings + 1, after
    if doublings > 2:  # a factor of two in θ then matters
        optimize.minimize_scalar(bound, bounds=(doublings - 1, doublings + 1), options={"xatol": 0.1})
    setup.done += share.done
    return best[1:]


class DiscountedSampler:
    residual = math.inf

    def __init__(self, model: Passage, theta: float, guide: Array) -> None:
        graph, scales = _discounted(model, graphs_of(model, None)[RARE], theta)
        self._sampler, self._theta = DoobSampler(graph, guide), theta
        self._clock = scales, model.path_rule.steps is not None, _horizon(model)
        ceiling = self._sampler.log_ceiling
        self.log_ceiling = None if ceiling is None else ceiling + theta * _horizon(model)

    def draw(self, rng: Rng, n: int, limit: int) -> PathWeights:
        sampler, graph = self._sampler, self._sampler.graph
        paths = nodes, logs, times = np.full(n, graph.source, np.int64), np.empty(n), np.empty(n)
        run = functools.partial(_run, rng.state, sampler.alias, sampler.log_weights, self._clock, limit + 2, paths)
        work = in_slices(run, n, SECONDS_PER_JUMP)
        in_time, arrived = times <= self._clock[2], nodes == graph.sink
        cut = in_time & ~arrived & graph.live[nodes]
        return PathWeights(np.where(in_time & arrived, logs + self._theta * times, -np.inf), work, int(cut.sum()))
