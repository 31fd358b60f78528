"""What every mixture needs: to choose a component, and to add densities that are given by their logarithms."""

import numpy as np
from numpy.typing import NDArray

from raresim_dist.jit import kernel
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.elementary import exp, log

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def choices(shares: Array, rng: Rng, n: int) -> Indices:
    """`n` indices, each with the probabilities `shares`. Exponentials, unlike uniforms, round no small share."""
    if len(shares) == 1:
        return np.zeros(n, np.int64)
    return passed(-np.log(shares[::-1].cumsum()[:-1]), rng.standard_exponential(n))


@kernel
def passed(limits: Array, values: Array) -> Indices:
    """How many of a few `limits` each value is above. Unlike a binary search, this vectorises."""
    counts = np.zeros(values.size, np.int64)
    for limit in limits:
        for i in range(values.size):
            counts[i] += values[i] > limit
    return counts


@kernel
def log_mixture(shares: Array, logs: Array) -> Array:
    """ln Σ_k shares[k] exp(logs[k]), for each column of `logs`."""
    parts, n = logs.shape
    largest, total = logs[0].copy(), np.zeros(n)
    for k in range(1, parts):
        for i in range(n):
            largest[i] = max(largest[i], logs[k, i])
    for k in range(parts):
        for i in range(n):
            total[i] += shares[k] * exp(logs[k, i] - largest[i])
    for i in range(n):
        total[i] = largest[i] + log(total[i])
    return total
