"""Copies of a shift of the noise at other times, for a gain that a path can earn early or late.

A chain with a short memory gets far by one burst of noise, and that burst may come at any time: it is translated. One
with a long memory drifts to a turning point, and may get there fast or slowly: its time is warped. A pilot sees only
some of these times. So a template is fitted to all of its points at once, by EM with the time as the hidden variable,
and is then copied to every time. Noise in a template would give the weights a lognormal tail, so it is kept piecewise
constant.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from raresim_dist import meter
from raresim_dist.estimators.limit_states.importance.normals import Normals
from raresim_dist.streams import Array

# Judgements, which trade the cost of fitting and weighing against variance.
_MOST_TRANSLATIONS, _MOST_WARPS = 512, 48
_MOST_TEMPLATES = 2  # as for an upper barrier and a lower one
_NEGLIGIBLE = 0.02  # a share of the weight that deserves no template
_EM_STEPS = 5
_SIGNIFICANT = 4.0  # standard errors, of a change in a template; noise alone seldom gives that in 512 steps
_FLATTENING = 0.5  # the power of its density that a copy has as its share, so that unlikely times are not starved

Move = Callable[[Array], Array]  # of a shift with the shape (steps, noises)


@dataclass(frozen=True)
class Retiming:
    there: Move
    back: Move


def translations(template: Array) -> list[Retiming]:
    def by(offset: int) -> Move:
        return lambda shift: np.roll(shift, offset, axis=0)

    return [Retiming(by(offset), by(-offset)) for offset in _times(0, len(template) - 1, _MOST_TRANSLATIONS)]


def warps(template: Array) -> list[Retiming]:
    """Each takes the time at which the sum of the template is farthest from its chord to another."""
    steps, sums = len(template), (template - template.mean(axis=0)).cumsum(axis=0)
    if steps < 3:
        return []
    times, turn = np.arange(steps + 1), 1 + int(np.square(sums[:-1]).sum(axis=1).argmax())

    def between(old: int, new: int) -> Move:
        sources = np.interp(times, [0, new, steps], [0, old, steps])
        whole = np.minimum(sources.astype(int), steps - 1)
        return lambda shift: np.diff(
            (shift.cumsum(axis=0) - shift)[whole] + (sources - whole)[:, None] * shift[whole], axis=0
        )

    return [Retiming(between(turn, time), between(time, turn)) for time in _times(1, steps - 1, _MOST_WARPS)]


def retimed(
    kind: Callable[[Array], list[Retiming]], points: Array, weights: Array, clusters: Array, timeline: Array
) -> Normals | None:
    """Unit normals at all copies of this `kind` of a few templates, each of which starts from the heaviest cluster.

    `clusters` has the chance that each point belongs to each; `timeline` has each coordinate as a shift of the noise.
    """
    flat, found, shares = timeline.reshape(len(timeline), -1), list[Array](), list[Array]()
    left = weights  # of the points that no template serves yet
    while len(found) < _MOST_TEMPLATES and left.sum() > _NEGLIGIBLE:
        members = left * clusters[:, (left @ clusters).argmax()]
        template = (members @ points @ flat / members.sum()).reshape(timeline.shape[1:])
        if not (moves := kind(template)):
            break
        for _ in range(_EM_STEPS):
            meter.check()
            means = np.array([move.there(template).ravel() for move in moves]) @ flat.T
            squares = np.square(means).sum(axis=1)
            logs = points @ means.T - squares / 2  # of each copy's density over φ
            served = left * (logs.max(axis=1) > 0)
            if not served.any():
                break
            memberships = softmax(logs - squares / 2, axis=1)  # a copy is as likely beforehand as φ at its mean
            sums = (memberships.T * served) @ points @ flat / served.sum()
            parts = zip(moves, sums.reshape(-1, *template.shape), strict=True)
            template = np.sum([move.back(part) for move, part in parts], axis=0)
            template = np.apply_along_axis(_in_pieces, 0, template, served @ served / served.sum() ** 2)
        if not served.any():
            break
        found.append(means)
        shares.append(served.sum() * softmax(-_FLATTENING * squares / 2))
        left = left - served
    if not found:
        return None
    return Normals.shifted(np.concatenate(found), np.concatenate(shares) / np.concatenate(shares).sum())


def _in_pieces(shift: Array, variance: float) -> Array:
    """Constant between the changes that stand out from noise of this `variance`, which are found by bisection."""
    if len(shift) > 1:
        before = np.arange(1, len(shift))
        gains = np.square((shift - shift.mean()).cumsum()[:-1]) * len(shift) / (before * before[::-1])
        if gains.max() > _SIGNIFICANT**2 * variance:
            return np.concatenate([_in_pieces(piece, variance) for piece in np.split(shift, [gains.argmax() + 1])])
    return np.full(len(shift), shift.mean())


def _times(first: int, last: int, most: int) -> list[int]:
    return np.unique(np.linspace(first, last, most).round().astype(int)).tolist()
