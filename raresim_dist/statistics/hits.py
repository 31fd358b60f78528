"""Where a batch of replications met the event, and with what weights."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from raresim_dist.statistics.sample import from_logs
from raresim_dist.streams import Array, Rng

Rows = NDArray[np.intp]
NOMINAL_PATHS = 20  # judgements of what can be drawn
_MOST_STATES = 100


@dataclass(frozen=True)
class Hits:
    """The inputs or the paths with which some replications reached the event. Each is the sum of its hits' weights.

    So any function of a hit, added up with these weights, is an unbiased estimate of its mean on the event.

    Parameters
    ----------
    replications : array of int
        The one that each hit belongs to.
    log_weights : array of float
        One for each hit.
    describe : callable
        From some rows to their values by name, with a number or a row of numbers for each hit. NaN pads a short row.
    work : float
        Model steps or evaluations that all the replications took.
    excesses : array of float, optional
        How far beyond the level each hit's score lies.
    payoffs : array of float, optional
        For a mean, what each hit's weight is multiplied by.
    is_whole : bool
        Whether every point that was drawn is listed, even if its payoff is 0.
    are_paths : bool
        Whether the rows of numbers are the states of a path, and not the elements of a vector.
    nominal : callable, optional
        From a generator and a count, about so many inputs or paths of the model as it is, described in the same way.

    Examples
    --------
    >>> hits = Hits(np.array([0, 0, 2]), np.log([0.5, 0.25, 1.0]), lambda rows: {}, work=3)
    >>> hits.totals(3).tolist()
    [0.75, 0.0, 1.0]
    """

    replications: Rows
    log_weights: Array
    describe: Callable[[Rows], Mapping[str, Array]]
    work: float
    excesses: Array | None = None
    payoffs: Array | None = None
    is_whole: bool = False
    are_paths: bool = False
    nominal: Callable[[Rng, int], Mapping[str, Array]] | None = None

    def __len__(self) -> int:
        return len(self.log_weights)

    @property
    def weights(self) -> Array:
        """With the payoffs."""
        if not len(self):
            return np.zeros(0)
        weights, log_scale = from_logs(self.log_weights)
        return weights * np.exp(log_scale) * (1.0 if self.payoffs is None else self.payoffs)

    def totals(self, n: int, factors: Array | float = 1.0) -> Array:
        """For each of the `n` replications, the sum of its hits' weights times these `factors`."""
        return np.bincount(self.replications, self.weights * factors, n).astype(float)


def padded(values: Array, lengths: Rows) -> Array:
    """A row for each of `lengths`, which take the `values` in turn."""
    rows = np.full((len(lengths), lengths.max(initial=0)), np.nan)
    rows[np.arange(rows.shape[1]) < lengths[:, None]] = values
    return rows


def as_paths(paths: Sequence[Array], names: Sequence[str]) -> dict[str, Array]:
    """From a table for each path, with a column for each name. A long one keeps states that are evenly spaced."""
    kept = [path[np.linspace(0, len(path) - 1, min(len(path), _MOST_STATES)).round().astype(int)] for path in paths]
    states, lengths = np.concatenate([np.empty((0, len(names))), *kept]), np.array([len(path) for path in kept], int)
    return {name: padded(column, lengths) for name, column in zip(names, states.T, strict=True)}
