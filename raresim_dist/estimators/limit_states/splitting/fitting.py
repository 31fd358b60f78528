"""Fitting half-spaces to points: group them by direction, and put an edge just inside each group."""

import math

import numpy as np

from raresim_dist.estimators.limit_states.splitting.half_spaces import HalfSpaces
from raresim_dist.estimators.limit_states.splitting.particles import Particles
from raresim_dist.streams import Array

_COUNTS = (1, 2, 4, 8, 16)
_FEWEST_POINTS = 8  # for one half-space
_ROUNDS = 4
_WORTH_MORE = 1.1  # the gain in acceptance for which the number of half-spaces is raised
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
        members = (points @ directions.T).argmax(axis=1) == np.arange(len(directions))[:, None]
        directions = members[members.any(axis=1)] @ points
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return directions


def _gradients(points: Array, scores: Array, centres: Array) -> Array:
    """The directions in which the score rises near each centre, by least squares. For a smooth one they are sharper."""
    gradients, nearest = centres.copy(), (points @ centres.T).argmax(axis=1)
    if not np.abs(scores).max() < 1e100:
        return gradients
    for k in range(len(centres)):
        if len(own := points[nearest == k]) > points.shape[1] + 1:
            own -= own.mean(axis=0)
            rises = scores[nearest == k] - scores.min()
            slope = np.linalg.solve(own.T @ own + 1e-6 * np.eye(own.shape[1]), rises @ own)
            if length := np.linalg.norm(slope):
                gradients[k] = slope / length
    return gradients


def _cover(points: Array, directions: Array) -> HalfSpaces | None:
    """A half-space for each direction with enough points. Its edge trades the points left out against its own mass."""
    depths, found = points @ directions.T, []
    nearest = depths.argmax(axis=1)
    for k, direction in enumerate(directions):
        own = np.sort(depths[(nearest == k) & (depths[:, k] > 0), k])
        if len(own) >= _FEWEST_POINTS:
            inside = np.arange(len(own), 0, -1)
            edge = (np.log(inside**2 * (own + 1)) + own**2 / 2)[: -len(own) // 4].argmax()
            found.append((own[edge], inside[edge], direction))
    return HalfSpaces.of(*map(np.array, zip(*found, strict=True))) if found else None
