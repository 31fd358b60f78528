"""What a static model offers when its event is a union."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from raresim_dist.streams import Array, Rng


class Modes(ABC):
    """The event happens when any of its parts does. Estimators pursue the parts, and report the modes.

    A mode is what the user has named or listed, and is one part or several.
    """

    names: tuple[str, ...]
    """Of the modes."""
    owners: NDArray[np.int64]
    """For each part, the place of its mode in `names`. They ascend."""
    texts: tuple[str, ...]
    """For each part, what it is."""
    possible: NDArray[np.bool_]
    """For each part, false if it is known never to happen."""
    are_plain: bool
    """Whether every part is an expression with no pieces of its own, so that little can hide in it."""

    @abstractmethod
    def margins(self, normals: Array, lenient: bool = False) -> Array:
        """A row for each point and a column for each part, in that part's own units; at least 0 where it happens.

        If `lenient`, a point where the score is undefined is no error, and has the margin −∞.
        """

    @abstractmethod
    def draw_margins(self, rng: Rng, n: int) -> Array:
        """Those of `n` independent points."""

    def failed(self, margins: Array) -> NDArray[np.bool_]:
        """A column for each mode."""
        if len(self.names) == len(self.owners):
            return margins >= 0
        return np.logical_or.reduceat(margins >= 0, np.searchsorted(self.owners, range(len(self.names))), axis=1)
