"""Simulation in reverse time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse, special

from raresim_dist.caveats import Caveat
from raresim_dist.errors import NotApplicableError, whole_number
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.chains.change_of_measure.base import (
    ChangeOfMeasure,
    Proposal,
    check_formula,
    non_negative,
)
from raresim_dist.estimators.chains.change_of_measure.cycles import RARE
from raresim_dist.estimators.chains.change_of_measure.graph import PathGraph
from raresim_dist.estimators.chains.change_of_measure.guides import SetupWork, filled_in, from_logs, log_total
from raresim_dist.estimators.chains.change_of_measure.samplers import DoobSampler, PathSampler
from raresim_dist.models.chains.absorption import Passage
from raresim_dist.models.chains.chain import compact, distances, rows_scaled
from raresim_dist.models.chains.question import GOING, HIT, MISS
from raresim_dist.models.chains.states import StateValues
from raresim_dist.streams import Array, Rng

_MOST_TRACED = 10**7  # steps, for all sample paths together: 80 MB
_POOL = 20  # paths of unequal weights for each one shown; a judgement, which trades cost against their proportions
_TOLERATED = 30  # a relative variance under the paper's law, above which the one that cannot fail is tried; a judgement


@dataclass(frozen=True)
class ReverseTime(ChangeOfMeasure):
    """Simulation in reverse time: start at the failure, and walk back.

    With the stationary law π, the chain run backwards steps from y to x with the chance π(x) P(x, y) / π(y). A path and
    its reverse differ in probability by a factor that depends only on their ends, so

        P(target before avoid) = (stationary flow into the target) / π(start) × P(walking back ends in the start),

    and the walk back fails if it meets the target or another avoided state first. The paths that get home are exactly
    the paths to failure, in their true proportions. The method earns its keep where π has a closed form, and in showing
    how failures unfold. It serves `MeanTime`, and `Reach` without a horizon, on a chain with a matrix.
    Frater, Bitmead, Kennedy and Anderson, "Rare events and reverse-time models", section 4.

    When it fails
    -------------
    Where π is unknown and too costly to compute. If it is computed and the start is all that is avoided, every walk
    gets home: the answer was in π already, and the result is marked as solved.

    Parameters
    ----------
    max_steps : int
        A path is cut short, and reported, after so many steps.
    max_updates : int, optional
        The work that one guide, solve or check may take. By default 5e8, or a thousand passes over the matrix if that
        is more.
    stationary : expression, function or list, optional
        π up to a factor; it need not be exact. By default it is computed.
    paths : int
        How many paths to failure go to `extra`.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> print(f"{estimate('gamblers_ruin', ReverseTime(), samples=10).estimate:.0e}")
    4e-08
    """

    stationary: StateValues | None = None
    paths: int = 0

    alternatives = "h_transform"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_formula("stationary", self.stationary)
        self._set(paths=whole_number("paths", self.paths, least=0, most=10_000))

    def hub(self, model: Passage, rng: Rng, setup: SetupWork) -> int | None:
        """A given π tells nothing of how often a start that is not avoided is visited, so cycles count that."""
        found, (start, *others) = super().hub(model, rng, setup), model.starts.states.tolist()
        in_cycles = self.stationary is not None and not others and model.outcomes[start] == GOING
        return start if found is None and in_cycles else found

    def proposals(self, model: Passage, graph: PathGraph, setup: SetupWork) -> Iterator[Proposal]:
        if self.stationary is not None:
            with np.errstate(divide="ignore"):
                logs = np.log(non_negative(model, "stationary", self.stationary, graph)) - np.log(model.finite.holding)
            yield Proposal("the given law", {"guide": _guide(graph, logs, setup)}, {"solve_work": 0})
        before = setup.done
        if (law := _recurrent_law(model, graph, setup)) is not None:
            extra = {"solve_work": setup.done - before}
            yield Proposal("the computed law", {"guide": _guide(graph, law, setup)}, extra, _TOLERATED, expected=False)
        if (guide := _restarted_guide(graph, setup)) is not None:
            extra, total = {"solve_work": setup.done - before}, log_total(graph.reversed(), guide)
            yield Proposal("the computed law", {"guide": guide}, extra, log_total=total)
        elif law is None and self.stationary is None:
            cure = "give it as estimator.stationary, raise estimator.max_updates, or try h_transform"
            raise NotApplicableError(
                f"the stationary law of {model.finite.size:,} states is too costly to find; {cure}"
            )

    def sampler(self, graph: PathGraph, data: Mapping[str, Any]) -> PathSampler:
        return DoobSampler(graph.reversed(), data["guide"], kill=True)

    def prepare(self, model: Passage, rng: Rng) -> Plan:
        plan = super().prepare(model, rng)
        sampler = self._samplers(model, plan)[RARE]
        if sampler.is_exact and plan.extra["solve_work"]:
            held = "the answer" if plan["hub"] is None else "the rare part of the answer"
            finding = f"the computed stationary law holds {held}"
            note = Caveat("law_holds_answer", finding, "walking back has no variance", "its solve counts as work")
            plan = replace(plan, warnings=[*plan.warnings, note])
        if self.paths:
            paths, work = self._failures(model, sampler, rng)
            extra = {**plan.extra, "paths": paths, "setup_work": plan.extra["setup_work"] + work}
            plan = replace(plan, work=plan.work + work, extra=extra)
            if len(paths) < self.paths:
                note = Caveat("few_paths", f"only {len(paths)} paths to failure were found in {work:,} steps")
                plan = replace(plan, warnings=[*plan.warnings, note])
        return plan

    def _failures(self, model: Passage, sampler: PathSampler, rng: Rng) -> tuple[list[dict[str, Any]], int]:
        """Each path as the values of the variables in forward order. Unequal weights are evened out by resampling."""
        wanted, work = self.paths * (_POOL if sampler.log_ceiling is None else 1), 0
        found, logs = list[Any](), list[float]()
        while len(found) < wanted and work < _MOST_TRACED:
            nodes, log_weight = sampler.trace(rng, _MOST_TRACED - work)
            work += len(nodes)
            if nodes[-1] == sampler.graph.sink:
                found.append(nodes[-2::-1])
                logs.append(log_weight)
        if len(found) > self.paths:
            found = [found[i] for i in rng.numpy.choice(len(found), self.paths, p=special.softmax(logs))]
        states = sampler.graph.at_nodes(np.arange(model.finite.size, dtype=float)).astype(np.int64)
        visits = (states[nodes][np.diff(states[nodes], prepend=-1) != 0] for nodes in found)
        columns = model.finite.states.variables
        return [{name: column[path].tolist() for name, column in columns.items()} for path in visits], work


def _guide(graph: PathGraph, log_law: Array, setup: SetupWork) -> Array:
    """From the log of each state's share of the steps: the flow through each node, for a unit of flow at the start."""
    supply = log_law[graph.start.states] - np.log(graph.start.weights)
    known = supply[np.isfinite(supply)]
    log_unit = known.min() if known.size else max(log_law.max(), -700)
    logs = graph.at_nodes(log_law) + np.log(graph.departures) - log_unit
    logs[graph.copies] = -np.inf
    return filled_in(graph.reversed(), np.where(graph.moving & np.isfinite(logs), from_logs(graph, logs), 0.0), setup)


def _recurrent_law(model: Passage, graph: PathGraph, setup: SetupWork) -> Array | None:
    """That of the paper's recurrent chain, in which the target, and any trap, leads back to the start.

    It is for a start that is one of several avoided states; None otherwise.
    """
    chain, start, hit = model.finite, graph.start, model.outcomes == HIT
    restarts = hit | np.isinf(chain.steps_to(hit, ~hit))
    avoided = (model.outcomes == MISS) & ~restarts
    if not avoided[start.states].all() or avoided.sum() == len(start.states):
        return None
    home = np.zeros((1, chain.size))
    home[0, start.states] = start.weights
    moves = rows_scaled(chain.matrix, ~restarts)
    through_home = sparse.block_array([[moves, restarts[:, None] * 1.0], [home, None]])
    law = _stationary(compact(through_home), chain.size, setup)
    return None if law is None else law[:-1]


def _restarted_guide(graph: PathGraph, setup: SetupWork) -> Array | None:
    """From the law of the chain that starts again wherever a path ends. No walk back can fail under it."""
    weights = graph.weights
    columns = np.where(graph.live[weights.indices] & (weights.indices != graph.sink), weights.indices, graph.source)
    restarted = compact(sparse.csr_array((weights.data, columns, weights.indptr), weights.shape))
    if (law := _stationary(restarted, graph.source, setup)) is None:
        return None
    guide = np.where(np.isfinite(law), from_logs(graph, law - law[graph.source]), 0.0)
    return filled_in(graph.reversed(), guide, setup)


def _stationary(matrix: sparse.csr_array, home: int, setup: SetupWork) -> Array | None:
    """The log of the stationary law, up to a constant, of a chain in which every state leads to `home`."""
    kept, logs = np.flatnonzero(np.isfinite(distances(matrix, np.array([home])))), np.full(matrix.shape[0], -np.inf)
    factors = setup.eliminate(matrix[kept][:, kept], np.zeros(len(kept)), closed=True)
    if factors is None:
        return None
    logs[kept] = factors.log_stationary()
    return logs
