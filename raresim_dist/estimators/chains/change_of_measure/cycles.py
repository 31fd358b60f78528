"""Cutting paths into cycles at a hub, a state to which the chain keeps coming back.

A path that may return a billion times cannot be waited for. But the cycles are independent, so

    answer = lead + arrival × (what one cycle gains) / P(a cycle is the last),

where `lead` is what a path gains before it first meets the hub, and `arrival` is the chance that it does. The gain
is time for `MeanTime`, and the event itself for `Reach`. Each term is a graph, and is sampled on its own.
"""

from collections.abc import Mapping

import numpy as np

from raresim_dist.estimators.base import Sample
from raresim_dist.estimators.chains.change_of_measure.graph import PathGraph
from raresim_dist.estimators.chains.change_of_measure.guides import SetupWork
from raresim_dist.estimators.chains.change_of_measure.samplers import PathSampler, PathWeights
from raresim_dist.models.chains import MeanTime, Reach
from raresim_dist.models.chains.question import GOING, HIT, Start
from raresim_dist.statistics.sample import from_logs
from raresim_dist.streams import Rng

RARE = "rare"  # the graph that leads to the target
_PATHS = 32
_MANY_VISITS = 200  # in a path; with fewer, Reach is better served without cycles
_OFTEN = 0.2  # a start with this share of the busiest state's visits is the hub itself


def regeneration_state(model: Reach | MeanTime, rng: Rng, setup: SetupWork) -> int | None:
    """The state that a few plain paths visit most, or None if there is no call for cycles."""
    chain, going = model.finite, model.outcomes == GOING
    graph = PathGraph.of(chain, model.starts, going, ~going)
    plain, visits, paths = PathSampler(graph, graph.weights.data), [], 0
    left = min(20_000 + 200 * int(going.sum()), 5 * 10**6)
    while paths < _PATHS and left > 0:
        visits.append(plain.trace(rng, left)[0])
        paths, left = paths + 1, left - len(visits[-1])
    counts = np.bincount(np.concatenate(visits), minlength=graph.size)
    setup.done += counts.sum()
    counts[model.starts.states] += counts[graph.copies]
    counts, start = counts[: chain.size] * going, int(model.starts.states[0])
    if isinstance(model, Reach) and counts.max() < _MANY_VISITS * paths:
        return None
    return start if counts[start] >= _OFTEN * counts.max() else int(counts.argmax())


def graphs_of(model: Reach | MeanTime, hub: int | None) -> dict[str, PathGraph]:
    """The graphs that make up the answer, by term. One that has no path is left out."""
    chain, start, going, hit = model.finite, model.starts, model.outcomes == GOING, model.outcomes == HIT
    if hub is None:
        return {RARE: PathGraph.of(chain, start, going, hit)}
    at_hub, from_hub = np.arange(chain.size) == hub, Start(np.array([hub]), np.ones(1))
    away, gain = going & ~at_hub, None if isinstance(model, MeanTime) else hit
    graphs = {RARE: PathGraph.of(chain, from_hub, away, hit)}
    if gain is None:
        graphs["cycle"] = PathGraph.of(chain, from_hub, away, None)
    else:
        graphs["last"] = PathGraph.of(chain, from_hub, away, ~going)
    if start.states.tolist() != [hub]:
        graphs |= {"lead": PathGraph.of(chain, start, away, gain), "arrival": PathGraph.of(chain, start, away, at_hub)}
    return {term: graph for term, graph in graphs.items() if graph.live.any()}


def combined(draws: Mapping[str, PathWeights]) -> Sample:
    """Replications from one path of each graph. The paths are independent, so products of them are unbiased."""
    work, truncated = sum(part.work for part in draws.values()), sum(part.truncated for part in draws.values())
    logs = {term: part.logs for term, part in draws.items()}
    if len(logs) == 1:
        return Sample.from_logs(logs[RARE], work, truncated=truncated)
    gain, last = logs.get("cycle", logs[RARE]), logs.get("last", logs[RARE])
    top = np.logaddexp(logs.get("lead", -np.inf) + last, logs.get("arrival", 0.0) + gain)
    bottom, log_scale = from_logs(last)
    return Sample.from_logs(top, work, denominators=bottom, denominator_log_scale=log_scale, truncated=truncated)
