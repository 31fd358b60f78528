"""The hits of a walk: its positions on the way to the level."""

import functools
from collections.abc import Mapping

import numpy as np

from raresim_dist import meter
from raresim_dist.distributions import Sampler
from raresim_dist.estimators.base import Hits
from raresim_dist.models.walks import Walk
from raresim_dist.statistics.hits import NOMINAL_PATHS, as_paths
from raresim_dist.streams import Array, Rng

_FIRST_STEPS = 64  # of a path, after which its blocks double
_NAMES = ("step", "position")


def hits_of_walks(model: Walk, theta: float, cap: int, rng: Rng, n: int) -> Hits:
    """Of walks whose steps are tilted by `theta`."""
    step = model.step.tilted(theta)
    paths = [_path(step, *model.barriers, cap, rng) for _ in range(n)]
    ends = np.array([path[-1, 1] for path in paths])
    rows, work = np.flatnonzero(ends >= model.ceiling), sum(len(path) - 1 for path in paths)
    return Hits(
        rows,
        -theta * ends[rows],
        lambda some: as_paths([paths[row] for row in rows[some]], _NAMES),
        work,
        are_paths=True,
        nominal=functools.partial(_nominal, model, work // n),
    )


def _nominal(model: Walk, steps: int, rng: Rng, n: int) -> Mapping[str, Array]:
    paths = [_path(model.step, *model.barriers, steps, rng) for _ in range(min(n, NOMINAL_PATHS))]
    return as_paths(paths, _NAMES)


def _path(step: Sampler, floor: float, ceiling: float, cap: int, rng: Rng) -> Array:
    """The number and the position of each step, from step 0 until it leaves (floor, ceiling)."""
    positions = np.zeros(1)
    while len(positions) <= cap:
        more = (
            positions[-1] + step.sample(rng, min(max(len(positions), _FIRST_STEPS), cap + 1 - len(positions))).cumsum()
        )
        outside = np.flatnonzero((more <= floor) | (more >= ceiling))
        positions = np.append(positions, more[: outside[0] + 1] if len(outside) else more)
        meter.check()
        if len(outside):
            break
    return np.column_stack([np.arange(len(positions)), positions])
