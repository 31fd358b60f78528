"""Cottrell, Fort and Malgouyres' change of measure."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from raresim_dist.estimators.chains.change_of_measure.base import ChangeOfMeasure, Proposal, check_formula
from raresim_dist.estimators.chains.change_of_measure.graph import PathGraph
from raresim_dist.estimators.chains.change_of_measure.guides import SetupWork
from raresim_dist.estimators.chains.change_of_measure.samplers import PathSampler
from raresim_dist.models.chains.absorption import Passage
from raresim_dist.models.chains.chain import from_rows
from raresim_dist.models.chains.question import HIT
from raresim_dist.models.chains.states import StateValues
from raresim_dist.streams import Array

_STRENGTHS = (
    1.0,
    0.75,
    0.5,
    0.25,
    0.0,
)  # shares of the full tilt, tried in turn; a judgement
_TOLERATED = 100.0  # a relative variance, above which a weaker tilt is tried; a judgement
_ACCURACY = 1e-9  # relative, of a root; any tilt is unbiased, so this is ample
_NEWTON_STEPS = 60  # at most; a judgement, as it converges quadratically


@dataclass(frozen=True)
class Cottrell(ChangeOfMeasure):
    """Cottrell, Fort and Malgouyres' change of measure: tilt the jump from each state so that its drift is reversed.

    Give each state a position V. Where the drift of V is away from the target, let λ(x) > 0 solve

        Σ P(x, y) exp(λ(x) (V(y) − V(x))) = 1,

    and step with the terms of that sum. Elsewhere step as the chain does. It needs no stationary law and no solve, and
    is asymptotically the best exponential tilt for a chain that is one-dimensional and changes slowly from state to
    state. It serves `MeanTime`, and `Reach` without a horizon, on a chain with a matrix.
    Frater, Bitmead, Kennedy and Anderson, "Rare events and reverse-time models", section 3.

    When it fails
    -------------
    In several dimensions its variance can be infinite, as on two queues in tandem. That is checked; the tilt is then
    weakened, or the model refused.

    Parameters
    ----------
    max_steps : int
        A path is cut short, and reported, after so many steps.
    max_updates : int, optional
        The work that one guide, solve or check may take. By default 5e8, or a thousand passes over the matrix if that
        is more.
    position : expression, function or list, optional
        V, which grows towards the target. By default the model's `importance`; or failing that the chain's only
        variable, or the fewest steps to the target.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> print(f"{estimate('gamblers_ruin', Cottrell(), samples=2000).estimate:.0e}")
    4e-08
    """

    position: StateValues | None = None

    alternatives = "another estimator.position, h_transform or reverse_time"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_formula("position", self.position)

    def proposals(self, model: Passage, graph: PathGraph, setup: SetupWork) -> Iterator[Proposal]:
        tilted = []
        for strength in _STRENGTHS:
            for index, (name, values) in enumerate(self._positions(model, graph).items()):
                if strength == 1:
                    tilted.append(_roots(graph, _jumps(graph, values), setup))
                tilts = strength * tilted[index]
                extra = {"strength": strength, "tilted_states": np.count_nonzero(tilts[: model.finite.size])}
                title = f"{'the' if strength == 1 else f'{strength:g} of the'} tilt along {name}"
                yield Proposal(title, {"positions": values, "tilts": tilts}, extra, _TOLERATED)

    def sampler(self, graph: PathGraph, data: Mapping[str, Any]) -> PathSampler:
        weights = graph.weights
        shares = np.exp(np.log(weights.data) + from_rows(weights, data["tilts"]) * _jumps(graph, data["positions"]))
        is_first = np.zeros(graph.size, bool)
        is_first[graph.copies] = True
        wasted = from_rows(weights, is_first) & ~graph.live[weights.indices]  # a first step that ends the path
        return PathSampler(graph, np.where(wasted, 0.0, shares))

    def _positions(self, model: Passage, graph: PathGraph) -> dict[str, Array]:
        if self.position is not None:
            return {"estimator.position": _finite(model.tabulate("estimator.position", self.position))}
        if key := model.path_rule.score:
            return {f"model.{key}": _finite(model.values(key))}
        chain, hit, positions = model.finite, model.outcomes == HIT, {}
        variables = {name: column.astype(float) for name, column in chain.states.variables.items()}
        if len(variables) > 1:
            variables.pop("state", None)
        if len(variables) == 1:
            name, values = variables.popitem()
            start = values[graph.start.states] @ graph.start.weights
            if sides := np.sign(values[hit].min() - start) + np.sign(values[hit].max() - start):
                positions[name] = np.sign(sides) * values
        return positions | {"the steps to the target": _finite(-chain.steps_to(hit, ~hit))}


def _finite(values: Array) -> Array:
    """An infinite position lies one beyond the finite ones."""
    finite = values[np.isfinite(values)]
    return np.clip(values, finite.min() - 1, finite.max() + 1) if finite.size else np.sign(values)


def _jumps(graph: PathGraph, positions: Array) -> Array:
    """V(y) − V(x) for each edge that is a step of the chain, and 0 for the others."""
    values, weights = graph.at_nodes(positions), graph.weights
    return (values[weights.indices] - from_rows(weights, values)) * from_rows(weights, graph.moving)


def _roots(graph: PathGraph, jumps: Array, setup: SetupWork) -> Array:
    """λ for each node, or 0 where there is no positive root. Jumps of 0 cancel from the equation."""
    rows, weights = from_rows(graph.weights, np.arange(graph.size)), graph.weights.data
    up, down = (np.bincount(rows, weights * np.maximum(sign * jumps, 0), graph.size) for sign in (1, -1))
    nodes = np.flatnonzero((up > 0) & (up < (1 - 1e-6) * down))
    kept = np.isin(rows, nodes) & (jumps != 0)
    rows, weights, jumps = np.searchsorted(nodes, rows[kept]), weights[kept], jumps[kept]
    if not nodes.size:
        return np.zeros(graph.size)
    logs = np.log(weights) - np.log(np.bincount(rows, weights))[rows]
    # The log of the sum is convex, so Newton's method descends to the root from where one term alone is 1.
    roots, tilts = np.full(len(nodes), np.inf), np.zeros(graph.size)
    np.minimum.at(roots, rows[jumps > 0], -logs[jumps > 0] / jumps[jumps > 0])
    for _ in range(_NEWTON_STEPS):
        setup.spend(len(jumps))
        terms = np.exp(logs + roots[rows] * jumps)
        total, slope = np.bincount(rows, terms), np.bincount(rows, terms * jumps)
        change = np.log(total) * total / slope
        roots -= change
        if (change <= _ACCURACY * roots).all():
            break
    tilts[nodes] = roots
    return tilts
