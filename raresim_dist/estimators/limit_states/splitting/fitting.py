"""Fitting half-spaces to points: group them by direction, and put a boundary just inside each group."""

import math

import numpy as np
from numpy.typing import NDArray

from raresim_dist import meter
from raresim_dist.estimators.limit_states.half_spaces import HalfSpaces
from raresim_dist.estimators.limit_states.splitting.particles import Particles
from raresim_dist.jit import kernel
from raresim_dist.streams import Array

# Judgements, which trade the cost of fitting and weighing half-spaces against the share of jumps that are taken.
_COUNTS = (1, 2, 4, 8, 16)  # of half-spaces
_FEWEST_POINTS = 8  # for one half-space
_ROUNDS = 4  # of k-means
_WORTH_MORE = 1.03  # the gain in acceptance that raises the count; small, so that light regions get jumps too
_GOOD_ENOUGH = 0.3  # an acceptance at which the first count with no gain ends the search


def fitted(particles: Particles, log_chance: float) -> tuple[HalfSpaces | None, float]:
    """Half-spaces that cover a set of probability exp(log_chance), and the share of jumps that would be taken.

    They are fitted to the first three quarters of the particles and judged on the rest, so kin should be adjacent.
    """
    best, best_acceptance, cut = None, 0.0, 3 * len(particles) // 4
    points, scores, unseen = particles.points[:cut], particles.scores[:cut], particles.points[cut:]
    for count in _COUNTS:
        if count * max(points.shape[1], _FEWEST_POINTS) > cut:
            break
        meter.check()
        centres = _centres(points, count)
        covers = [_cover(points, directions) for directions in (centres, _gradients(points, scores, centres))]
        acceptances = [_acceptance(cover, unseen, log_chance) for cover in covers]
        if max(acceptances) > _WORTH_MORE * best_acceptance:
            best, best_acceptance = covers[np.argmax(acceptances)], max(acceptances)
        elif best_acceptance > _GOOD_ENOUGH:
            break
    return best, best_acceptance


def _acceptance(cover: HalfSpaces | None, points: Array, log_chance: float) -> float:
    """E min(r(X), r(Y)) for independent X and Y in the set, where r is the mixture's density over the set's."""
    if cover is None:
        return 0.0
    smaller = np.sort(cover.density(points)) @ np.arange(2 * len(points) - 1, 0, -2) / len(points) ** 2
    return float(smaller) * math.exp(min(cover.log_unit + log_chance, 50))


def _centres(points: Array, count: int) -> Array:
    """Spherical k-means. Each starting direction is that of the point which the earlier ones suit least."""
    units = points / np.sqrt(np.einsum("ij,ij->i", points, points))[:, None]
    directions, nearness = units[:count].copy(), np.full(len(points), -1.0)
    for k in range(1, count):
        nearness = np.maximum(nearness, units @ directions[k - 1])
        directions[k] = units[nearness.argmin()]
    for _ in range(_ROUNDS if count > 1 else 1):
        members = _deepest(directions @ points.T)[0] == np.arange(len(directions))[:, None]
        directions = members[members.any(axis=1)] @ points
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return directions


def _gradients(points: Array, scores: Array, centres: Array) -> Array:
    """The directions in which the score rises near each centre, by least squares. For a smooth one they are sharper."""
    gradients, nearest = centres.copy(), _deepest(centres @ points.T)[0]
    if not np.abs(scores).max() < 1e100:
        return gradients
    rises, ridge = scores - scores.min(), 1e-6 * np.eye(points.shape[1])
    for k in range(len(centres)):
        if len(rows := (nearest == k).nonzero()[0]) > points.shape[1] + 1:
            own = points.take(rows, axis=0).T.copy()  # an input to a row, along which NumPy is fast
            own -= own.mean(axis=1, keepdims=True)
            slope = np.linalg.solve(own @ own.T + ridge, own @ rises[rows])
            if length := np.linalg.norm(slope):
                gradients[k] = slope / length
    return gradients


def _cover(points: Array, directions: Array) -> HalfSpaces | None:
    """A half-space for each direction with enough points. Its boundary trades the points left out against its mass."""
    (nearest, depths), found = _deepest(directions @ points.T), []
    for k, direction in enumerate(directions):
        own = np.sort(depths.compress((nearest == k) & (depths > 0)))
        if len(own) >= _FEWEST_POINTS:
            inside = np.arange(len(own), 0, -1)
            first = (np.log(inside**2 * (own + 1)) + own**2 / 2)[: -len(own) // 4].argmax()
            found.append((own[first], inside[first], direction))
    return HalfSpaces.of(*map(np.array, zip(*found, strict=True))) if found else None


@kernel
def _deepest(depths: Array) -> tuple[NDArray[np.int64], Array]:
    """The place and the value of each column's maximum. NumPy's argmax is slow on short columns."""
    places, largest = np.zeros(depths.shape[1], np.int64), depths[0].copy()
    for k in range(1, len(depths)):
        for i in range(largest.size):
            places[i] = k if depths[k, i] > largest[i] else places[i]
            largest[i] = max(largest[i], depths[k, i])
    return places, largest
