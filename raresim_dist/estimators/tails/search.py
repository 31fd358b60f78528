"""Finding a height with about a given probability. Probabilities are compared by their logits."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.crude import Crude
from raresim_dist.estimators.tails.anchors import PILOT_SECONDS
from raresim_dist.estimators.tails.tail import ROUGH, Tail

TINY = 1e-7  # relative: how far a height must be from an atom for rounding not to matter
COARSE = 0.03  # of the probability; a judgement: atoms with less are passed over as a smooth curve would

_MOST_TRIES = 150  # enough to close in on a jump by halving
_MOST_GROWTH = 100.0  # of a step outwards, over the distance between the two points that it is drawn through
_HEAVY = 0.3  # the power, over the square of the normal; it is near 1 for a normal tail, and 1/2 for an exponential
_HOPELESS = 0.5  # the relative error of a pilot


@dataclass(frozen=True)
class Point:
    height: float
    chance: float

    @property
    def logit(self) -> float:
        return float(special.logit(min(self.chance, 1.0)))

    @property
    def normal(self) -> float:
        """The standard normal with this tail. It is linear in the height for a normal score, and nearly for most."""
        return -float(special.ndtri(min(self.chance, 1.0)))


@dataclass(frozen=True)
class Found:
    """The two are the same point, unless the probability jumps over what was wanted."""

    below: Point
    above: Point

    @property
    def is_jump(self) -> bool:
        return self.below is not self.above


class Search:
    """No probability far below `least` will be looked for."""

    def __init__(self, tail: Tail, least: float) -> None:
        self.tail, self._least, self._chances = tail, least, dict[float, float]()
        self._nominal = tail.nominal()
        self._unit = max(map(abs, self._nominal), default=0.0) or abs(tail.model.first_height) or 1.0

    def tiny(self, height: float) -> float:
        """Half the gap between two heights that are as near as need be."""
        return self.tail.span / 2 or TINY * (abs(height) or self._unit)

    def find(self, logit: float, within: float, error: float = ROUGH) -> Found:
        """`error` is the relative one to which the point's probability is measured."""
        goal = Point(math.nan, float(special.expit(logit)))
        for tries in range(_MOST_TRIES):
            near = min(self._points(), key=lambda point: abs(point.logit - logit), default=None)
            if near and abs(near.logit - logit) <= within:
                if abs((near := self._measured(near.height, error)).logit - logit) <= within:
                    return Found(near, near)
                continue
            below, above = self._bracket(goal)
            if below and above and above.height - below.height <= 2.5 * self.tiny(_largest(below, above)):
                below, above = self._measured(below.height, error), self._measured(above.height, error)
                if below.logit > logit >= above.logit:
                    return Found(below, above)
                continue
            height, margin = self._next(goal, below, above, halving=tries % 4 == 3)
            if not math.isfinite(height):
                break
            self._measured(height, ROUGH, margin)
        causes = [anchor.why for anchor in self.tail.anchors if anchor.why]
        raise NotApplicableError(causes[-1] if causes else f"no level was found with the probability {goal.chance:.3g}")

    def _measured(self, height: float, error: float, margin: float = 0.0) -> Point:
        """Near 1, the error is that of the complement."""
        chance, run = self.tail.chance(height, ROUGH, margin), self.tail.anchor_for(height).run
        if (
            run
            and isinstance(run.estimator, Crude)
            and not run.name
            and self._least * run.affordable(PILOT_SECONDS) < 10
        ):
            raise NotApplicableError(f"crude's pilot hardly reaches a probability of {self._least:g}; try auto")
        if 0 < chance.mean < 1:
            chance = self.tail.chance(height, error * (1 - chance.mean))
        if chance.error > _HOPELESS and chance.mean > self._least / 100:
            level, cure = self.tail.model.sign * height, "try auto, or a greater probability"
            raise NotApplicableError(f"its pilot hardly reaches the level {level:.4g}, at {chance.mean:.1g}; {cure}")
        self._chances[height] = chance.mean
        return Point(height, chance.mean)

    def _points(self) -> list[Point]:
        """Rising."""
        glimpsed = {height: chance for anchor in self.tail.anchors for height, chance in anchor.glimpses()}
        glimpsed = {at - self.tiny(at): chance for at, chance in glimpsed.items()}  # each may be an atom
        lowest = min((anchor.height for anchor in self.tail.anchors if anchor.run), default=math.inf)
        is_left = len(self._chances) + len(glimpsed) < 3
        glimpsed |= {at + self.tiny(at): chance for at, chance in self._nominal.items() if at < lowest or is_left}
        return [Point(*pair) for pair in sorted((glimpsed | self._chances).items())]

    def _bracket(self, goal: Point) -> tuple[Point | None, Point | None]:
        points = self._points()
        below = next((point for point in reversed(points) if point.chance > goal.chance), None)
        return below, next((point for point in points if not below or point.height > below.height), None)

    def _next(self, goal: Point, below: Point | None, above: Point | None, halving: bool) -> tuple[float, float]:
        """A height to try, and about how far below it the probability is three times as great."""
        points = self._points()
        if not self._chances and len(points) < 2:
            return self._snapped(self.tail.model.first_height, -math.inf, math.inf), 0.0
        low, high = below.height if below else -math.inf, above.height if above else math.inf
        known = sorted((one for one in points if 0 < one.chance < 1), key=lambda one: abs(one.normal - goal.normal))
        pair = [below, above] if below in known and above in known else known[:2]
        height, margin = _through(goal, *pair) if len(pair) == 2 else (math.nan, 0.0)
        if below and above and (halving or not low < height < high):
            height, margin = 0.0 if low < 0 < high else _middle(low, high), 0.0
        elif not low < height < high:
            reach = 2 * (points[-1].height - points[0].height) or abs(points[0].height) / 2 or 1.0
            height, margin = low + reach if below else high - reach, 0.0
            if min(height, low if below else high) < 0 < max(height, low if below else high):
                height = 0.0
        return self._snapped(height, low, high), margin

    def _snapped(self, height: float, low: float, high: float) -> float:
        """Between two points of a lattice, or just beside a large atom, if there is such a place in (low, high)."""
        if span := self.tail.span:
            return float(np.clip((math.floor(height / span) + 0.5) * span, low + span, high - span))
        if math.isinf(low) or math.isinf(high):
            return height
        least = COARSE * self._chances.get(high, 0.0)
        atoms = [
            atom.value for atom in self.tail.atoms(low - self.tiny(low), high + self.tiny(high)) if atom.mass > least
        ]
        sides = [value + side * self.tiny(value) for value in atoms for side in (-1, 1)]
        if 0.0 in (low, high) and self._is_near_zero(low, high):
            sides.append(self.tiny(0.0) if low == 0 else -self.tiny(0.0))
        return min((one for one in sides if low < one < high), key=lambda one: abs(one - height), default=height)

    def _is_near_zero(self, low: float, high: float) -> bool:
        """Whether halving has come so near to 0 that a jump there is likely."""
        return high - low < 1e-3 * self._unit


def _largest(below: Point, above: Point) -> float:
    return 0.0 if below.height <= 0 <= above.height else max(abs(below.height), abs(above.height))


def _middle(low: float, high: float) -> float:
    """In logarithms, if they differ by far."""
    if low * high > 0 and max(low / high, high / low) > 10:
        return math.copysign(math.sqrt(abs(low)) * math.sqrt(abs(high)), low)
    return low / 2 + high / 2


def _through(goal: Point, first: Point, second: Point) -> tuple[float, float]:
    """The height where a line through the two meets the goal, and its change there for a unit of the logit.

    The line is in logarithms if the probability falls only as a low power of the height.
    """
    run, rise = second.height - first.height, second.normal - first.normal
    if run * rise <= 0:
        return math.nan, 0.0
    if min(first.height, second.height) > 0 and max(first.chance, second.chance) < 0.2:
        power = (first.logit - second.logit) / math.log(second.height / first.height)
        if power < _HEAVY * max(first.normal, second.normal) ** 2:
            height = first.height * math.exp(min((first.logit - goal.logit) / power, 50))
            return height, height * -math.expm1(-1 / power)
    share = float(np.clip((goal.normal - first.normal) / rise, -_MOST_GROWTH, _MOST_GROWTH))
    return first.height + share * run, run / rise / max(abs(goal.normal), 1.6)
