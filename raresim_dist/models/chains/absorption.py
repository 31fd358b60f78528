"""What the questions share in which a path ends on entering a set."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from raresim_dist.errors import InputError
from raresim_dist.models.chains.chain import distances, rows_scaled
from raresim_dist.models.chains.question import Question
from raresim_dist.models.chains.states import Mask, States, StateSet
from raresim_dist.streams import Array


@dataclass(frozen=True, eq=False)
class Passage(Question):
    """A path begins at `start`, and from step 1 on it ends as soon as it enters a state whose outcome is decided."""

    start: StateSet | None = None

    @property
    def fates(self) -> NDArray[np.int8]:
        """Another name for `outcomes`."""
        return self.outcomes

    @property
    def has_horizon(self) -> bool:
        return self.path_rule.steps is not None or self.path_rule.time is not None

    def first_visits(self, going: Mask) -> Array:
        """The first step at which each state can be entered by a path that stops outside `going`."""
        return 1 + distances(rows_scaled(self.finite.matrix, going), self._first)

    @property
    def _first(self) -> NDArray[np.integer]:
        """The states that step 1 can lead to."""
        return np.unique(self.finite.matrix[self.starts.states].indices)

    @functools.cached_property
    def _start_in_target(self) -> Mask:
        """For each state that a path may start in."""
        if self.has_matrix:
            return self.members("target")[self.starts.states]
        point = self.start_point()
        state = States({name: point[[place]] for place, name in enumerate(self.system.names)}, np.zeros(1, int))
        try:
            return self._formulas["target"](state) != 0
        except InputError:  # it need not be defined at the start
            return np.zeros(1, bool)
