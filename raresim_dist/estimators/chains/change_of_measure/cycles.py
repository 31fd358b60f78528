"""Cutting paths into cycles at a regeneration state, to which the chain keeps coming back.

A path that may return a billion times cannot be waited for. But the cycles are independent, so

    answer = lead + arrival × (what one cycle gains) / P(a cycle is the last),

where `lead` is what a path gains before it first meets that state, and `arrival` is the chance that it does. The gain
is time for `MeanTime`, and the event itself for `Reach`. Each term is the total of a graph, and is sampled on its own.
"""

from collections.abc import Mapping

import numpy as np

from raresim_dist.estimators.base import Sample
from raresim_dist.estimators.chains.change_of_measure.graph import PathGraph
from raresim_dist.estimators.chains.change_of_measure.guides import SetupWork
from raresim_dist.estimators.chains.change_of_measure.samplers import PathSampler, PathWeights
from raresim_dist.models.chains.absorption import Passage
from raresim_dist.models.chains.question import GOING, HIT, Start
from raresim_dist.statistics.sample import from_logs
from raresim_dist.streams import Rng

RARE = "rare"  # the term whose paths lead to the target

# Judgements. Any regeneration state gives the right answer, and a busy one gives short cycles.
_PATHS = 32  # plain ones, whose visits are counted
_FEWEST_STEPS = 20_000  # for all of them
_STEPS_PER_STATE = 200  # more
_MOST_STEPS = 5 * 10**6
_MANY_VISITS = 200  # in a path; with fewer, Reach is better served without cycles
_OFTEN = 0.2  # a start with this share of the busiest state's visits is itself the regeneration state


def regeneration_state(model: Passage, rng: Rng, setup: SetupWork) -> int | None:
    """The state that a few plain paths visit most, or None if there is no call for cycles."""
    chain, going = model.finite, model.outcomes == GOING
    graph = PathGraph.of(chain, model.starts, going, ~going)
    plain, visits, paths = PathSampler(graph, graph.weights.data), [], 0
    left = min(_FEWEST_STEPS + _STEPS_PER_STATE * int(going.sum()), _MOST_STEPS)
    while paths < _PATHS and left > 0:
        visits.append(plain.trace(rng, left)[0])
        paths, left = paths + 1, left - len(visits[-1])
    counts = np.bincount(np.concatenate(visits), minlength=graph.size)
    setup.done += counts.sum()
    counts[model.starts.states] += counts[graph.copies]
    counts, start = counts[: chain.size] * going, int(model.starts.states[0])
    if model.is_probability and counts.max() < _MANY_VISITS * paths:
        return None
    return start if counts[start] >= _OFTEN * counts.max() else int(counts.argmax())


def graphs_of(model: Passage, regeneration: int | None) -> dict[str, PathGraph]:
    """The graphs that make up the answer, by term. One that has no path is left out."""
    chain, start, going, hit = model.finite, model.starts, model.outcomes == GOING, model.outcomes == HIT
    if regeneration is None:
        return {RARE: PathGraph.of(chain, start, going, hit)}
    returned, afresh = np.arange(chain.size) == regeneration, Start(np.array([regeneration]), np.ones(1))
    away, gain = going & ~returned, hit if model.is_probability else None
    graphs = {RARE: PathGraph.of(chain, afresh, away, hit)}
    if gain is None:
        graphs["cycle"] = PathGraph.of(chain, afresh, away, None)
    else:
        graphs["last"] = PathGraph.of(chain, afresh, away, ~going)
    if start.states.tolist() != [regeneration]:
        graphs |= {
            "lead": PathGraph.of(chain, start, away, gain),
            "arrival": PathGraph.of(chain, start, away, returned),
        }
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
