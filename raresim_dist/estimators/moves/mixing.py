"""How well chains have forgotten where they began."""

import numpy as np

from raresim_dist.streams import Array


def gelman_rubin(states: Array) -> float:
    """The greatest over the coordinates, for states of the shape (steps, chains, coordinates). Near 1, they agree.

    Gelman and Rubin, "Inference from iterative simulation using multiple sequences".
    """
    steps = len(states)
    within, between = states.var(axis=0, ddof=1).mean(axis=0), states.mean(axis=0).var(axis=0, ddof=1)
    return float(np.sqrt((steps - 1) / steps + between / np.maximum(within, 1e-300)).max())


def memory(before: Array, after: Array) -> float:
    """The greatest correlation of a column with itself, over the rows."""
    first, second = before - before.mean(axis=0), after - after.mean(axis=0)
    sizes = np.sqrt((first**2).sum(axis=0) * (second**2).sum(axis=0))
    return float(((first * second).sum(axis=0) / np.where(sizes > 0, sizes, np.inf)).max())
