"""The table of states and the transition matrix of a chain that offers `all_states` and `transitions_from`."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from raresim_dist import meter
from raresim_dist.errors import InputError
from raresim_dist.models.chains.states import Indices, States

ROW_ROUNDING = 1e-6  # of a row's sum; a judgement: probabilities written with seven digits pass


class Enumeration:
    """Each of `states` is a number, or a sequence with a value for each of `names`."""

    def __init__(self, names: Sequence[str], states: list[Any]) -> None:
        try:
            points = np.array(states, float).reshape(len(states), len(names))
        except (TypeError, ValueError):
            points = np.empty((0, 0))
        if not points.size or not np.isfinite(points).all():
            problem = f"must give states, each with a finite number for {', '.join(names)}, not {states[:3]!r:.80}"
            raise InputError("chain.all_states", problem)
        self._given, self._places = states, {tuple(point): place for place, point in enumerate(points.tolist())}
        self.states = States(dict(zip(names, map(_column, points.T), strict=True)), np.arange(len(states)))
        if len(self._places) < len(states):
            twice = next(place for place, point in enumerate(points) if self._places[tuple(point)] != place)
            raise InputError("chain.all_states", f"gives the state {self.states.shown(twice)} twice; list it once")

    def explore(
        self, transitions_from: Callable[[Any], Any], origins: Indices | None, continuous: bool
    ) -> tuple[States, sparse.csr_array]:
        """The states that `origins` lead to, and the weights among them. No other state is asked for its row."""
        found = list(range(len(self._given))) if origins is None else origins.tolist()
        seen, entries = set(found), list[tuple[int, int, float]]()
        for source in found:  # it grows meanwhile
            meter.check()
            for target, weight in self._row(source, transitions_from(self._given[source]), continuous):
                entries.append((source, target, weight))
                if target not in seen:
                    seen.add(target)
                    found.append(target)
        kept, (sources, targets, weights) = np.sort(found), np.reshape(entries, (-1, 3)).T
        places = np.searchsorted(kept, sources), np.searchsorted(kept, targets)
        return self.states.take(kept), sparse.csr_array((weights, places), shape=(len(kept), len(kept)))

    def _row(self, source: int, moves: Iterable[Any], continuous: bool) -> list[tuple[int, float]]:
        try:
            pairs = moves.items() if isinstance(moves, Mapping) else moves
            row = [(tuple(np.ravel(target).tolist()), float(weight)) for target, weight in pairs]
        except (TypeError, ValueError) as error:
            raise self._fault(source, f"gives no pairs of a next state and a number ({error})") from error
        for target, weight in row:
            if not 0 <= weight < math.inf:
                raise self._fault(source, f"gives the weight {weight:g}; it must be finite and not negative")
            if weight and target not in self._places:
                raise self._fault(source, f"leads to {list(target)}, which all_states does not list")
        if not continuous and abs((total := sum(weight for _, weight in row)) - 1) > ROW_ROUNDING:
            cure = "if these are rates, set continuous = True"
            raise self._fault(source, f"gives probabilities that sum to {total:.9g}, not to 1; {cure}")
        return [(self._places[target], weight) for target, weight in row if weight]

    def _fault(self, source: int, problem: str) -> InputError:
        return InputError("chain.transitions_from", f"in the state {self.states.shown(source)} it {problem}")


def _column(values: Any) -> Any:
    is_whole = (values == np.rint(values)).all() and np.abs(values).max() <= 2**53
    return values.astype(np.int64) if is_whole else values
