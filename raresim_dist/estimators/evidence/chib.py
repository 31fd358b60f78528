"""Chib's estimate of the evidence, from "Marginal likelihood from the Gibbs output".

At any point z*, the evidence is prior × likelihood / posterior. The posterior density there is the product over i of
that of z*_i given those before it. Each is the mean of a full conditional density, over a Gibbs chain that holds the
earlier coordinates at z*. The full conditionals are normalised by quadrature.
"""

import math

import numpy as np
from scipy.special import logsumexp

from raresim_dist.estimators.moves.kernels import Chains, gibbs_on
from raresim_dist.estimators.moves.mixture import Mixture
from raresim_dist.streams import Array, Rng

# Judgements.
_MOST_DIMENSIONS = 10  # the work grows with their square
_WARM_UP, _SWEEPS = 10, 20
_NODES, _REACH = (
    201,
    10.0,
)  # of a quadrature; and how far it goes, in units of the widest of the posterior and the prior


def chib_estimate(chains: Chains, mixture: Mixture, rng: Rng) -> float | None:
    """`chains` follow the posterior, and are used up. It is too low if they miss a mode."""
    dimension = chains.points.shape[1]
    if dimension > _MOST_DIMENSIONS:
        return None
    logs = chains.log_densities(chains.points, chains.values)
    point, value = chains.points[logs.argmax()].copy(), chains.values[logs.argmax()]
    log_posterior, spreads = 0.0, chains.points.std(axis=0) + 1e-12
    for axis in range(dimension):
        if axis:
            chains.points[:], chains.values[:] = point, value
        found = []
        for sweep in range(_WARM_UP + _SWEEPS):
            for free in range(axis, dimension):
                gibbs_on(chains, mixture, free, rng)
            if sweep >= _WARM_UP:
                found.append(_log_conditionals(chains, axis, point[axis], spreads[axis]))
        log_posterior += float(logsumexp(found)) - math.log(np.size(found))
    return float(logs.max()) - dimension * math.log(2 * math.pi) / 2 - log_posterior


def _log_conditionals(chains: Chains, axis: int, at: float, spread: float) -> Array:
    """For each chain. The nodes are a hyperbolic sine of even steps, and so are densest around the chain."""
    finest = spread / 20
    angles = np.linspace(-1, 1, _NODES) * math.asinh(_REACH * max(spread, 1.0) / finest)
    points = np.repeat(chains.points[:, None], _NODES + 1, axis=1)
    points[:, :-1, axis] += finest * np.sinh(angles)
    points[:, -1, axis] = at
    flat = np.clip(points, -_REACH - 20, _REACH + 20).reshape(-1, points.shape[2])
    logs = chains.log_densities(flat, chains.evaluate(flat)).reshape(len(points), -1)
    return logs[:, -1] - logsumexp(logs[:, :-1], b=finest * np.cosh(angles) * (angles[1] - angles[0]), axis=1)
