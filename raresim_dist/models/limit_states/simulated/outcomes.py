"""The rare outcomes of one draw that chooses among a few, as in `u < birth`, `u < birth + 1e-7`, and so on.

Bisection finds where the outcome changes, and so meets one that lies between two others, however narrow it is.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from scipy.special import ndtri

_START = 0.4871  # a uniform at which no simulator is likely to have a threshold
_FINEST = 1e-14  # of a uniform; rounding blurs thresholds that are closer
# Judgements.
_MOST_OUTCOMES = 6  # on each side of the start
_SUDDEN = 1e-3  # the chance of a rare outcome over that of its neighbour; the tail of a count falls more slowly


class Outcome(NamedTuple):
    """A `normal` that gives it, and its `chance`."""

    normal: float
    chance: float


def is_stepwise(outcome: Callable[[float], object]) -> bool:
    """Whether a small change of the normal leaves the outcome as it is."""
    z = float(ndtri(_START))
    return outcome(z) == outcome(z + 1e-7)


def rare_outcomes(outcome: Callable[[float], object], least: float) -> list[Outcome]:
    """`outcome` is that of a run in which the draw has a given normal. Those rarer than `least` may be passed over."""
    if not is_stepwise(outcome):
        return []
    finest = min(max(least / 8, _FINEST), _SUDDEN**2)
    below, above = (_side(outcome, sign, start, finest) for sign, start in ((1, _START), (-1, 1 - _START)))
    middle = below[0]._replace(chance=below[0].chance + above[0].chance)
    every = [*below[:0:-1], middle, *above[1:]]
    chances = [0.0, *(one.chance for one in every), 0.0]
    return [one for place, one in enumerate(every) if one.chance < _SUDDEN * max(chances[place : place + 3])]


def _side(outcome: Callable[[float], object], sign: int, start: float, finest: float) -> list[Outcome]:
    """From the start outwards. A place is the chance of lying beyond it."""

    def at(beyond: float) -> object:
        return outcome(sign * float(ndtri(beyond)))

    found, last = list[Outcome](), at(finest)
    for _ in range(_MOST_OUTCOMES):
        here = at(start)
        end = 0.0 if here == last else _boundary(at, here, finest, start)
        if found and start - end < 4 * finest:  # from here on, every value has an outcome of its own
            end = 0.0
        found.append(Outcome(sign * float(ndtri((start + end) / 2)), start - end))
        if (start := end) <= finest:
            break
    return found


def _boundary(at: Callable[[float], object], here: object, finest: float, start: float) -> float:
    """The first place beyond the start whose outcome is not `here`."""
    outer, inner = finest, start
    while inner - outer > finest:
        middle = math.sqrt(outer * inner)
        outer, inner = (outer, middle) if at(middle) == here else (middle, inner)
    return outer
