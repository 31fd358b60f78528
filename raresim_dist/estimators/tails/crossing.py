"""Where the probability crosses the one that is asked for: on a smooth stretch, or among atoms."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import special

from raresim_dist.estimators.base import Estimator, Plan, Reading
from raresim_dist.estimators.nested.batches import BATCH_SECONDS
from raresim_dist.estimators.tails.sampling import Measurements
from raresim_dist.estimators.tails.search import COARSE, Found, Point, Search
from raresim_dist.estimators.tails.tail import Tail
from raresim_dist.models.tails import AtProbability
from raresim_dist.streams import Rng

# Judgements, in logits unless they are errors.
_PRECISION = 0.03  # the relative error of the pilot at the crossing
_NEAR = 0.1  # of the middle point to the crossing
_SIDE, _SIDE_WITHIN = 0.5, 0.25  # of the points that give the slope
_WINDOW, _WINDOW_WITHIN = 0.25, 0.08  # of the outermost levels among atoms, which a pilot cannot be wrong by
_LOSS = 10.0  # times the variance, at which an anchor still serves
_SIDE_SHARE = 0.2  # of the middle's work; the slope only scales a small correction


@dataclass(frozen=True)
class Smooth:
    """Among atoms that are too fine to be told apart, the quantile is within half a `grain` of the line's crossing."""

    below: Point
    middle: Point
    above: Point
    grain: float

    @property
    def scale(self) -> float:
        """The change of the height for a unit of the logit."""
        return (self.above.height - self.below.height) / (self.below.logit - self.above.logit)

    def formulas(self, measured: Measurements, probability: float) -> tuple[str, str]:
        """For the height, by a line in the logits; and for the error that a bend or a kink would give that."""
        points = {self.middle: BATCH_SECONDS * 2} | dict.fromkeys((self.below, self.above), BATCH_SECONDS * _SIDE_SHARE)
        middle, below, above = (_logit(measured.chance(point.height, seconds)) for point, seconds in points.items())
        gap = f"({float(special.logit(probability))!r} - {middle})"
        down = f"{self.below.height - self.middle.height!r} / ({below} - {middle})"
        up = f"{self.above.height - self.middle.height!r} / ({above} - {middle})"
        bias = f"sqrt(({gap} * ({up} - {down}) / 2)**2 + {self.grain / 3!r}**2)"
        return f"({self.middle.height!r} + {gap} * ({up} + {down}) / 2)", bias


@dataclass(frozen=True)
class Stepped:
    """If `heights[k]` is the last whose probability is too great, the quantile is from `lows[k]` to `highs[k]`."""

    heights: list[float]
    lows: list[float]
    highs: list[float]
    likeliest: int

    def plan(self, measured: Measurements, model: AtProbability) -> Plan:
        """For the quantile."""
        steps = {
            "probability": model.probability,
            "chances": [measured.chance(height, BATCH_SECONDS) for height in self.heights],
            "lows": self.lows,
            "highs": self.highs,
            "sign": model.sign,
        }
        return measured.plan(Reading(steps=steps), self.heights[self.likeliest], 0.0, 0.0)


def crossing_of(estimator: Estimator, model: AtProbability, rng: Rng) -> tuple[Search, Smooth | Stepped]:
    search = Search(Tail(estimator, model, rng, _LOSS), model.probability)
    logit = float(special.logit(model.probability))
    middle = search.find(logit, _NEAR, _PRECISION)
    if not middle.is_jump:
        below, above = (search.find(logit + side * _SIDE, _SIDE_WITHIN) for side in (1, -1))
        smooth = Smooth(below.above, middle.below, above.below, 0.0)
        if (grain := _grain(search.tail, smooth, logit)) is not None:
            return search, replace(smooth, grain=grain)
    return search, _stepped(search, middle, logit)


def _logit(chance: str) -> str:
    return f"log({chance} / (1 - {chance}))"


def _grain(tail: Tail, smooth: Smooth, logit: float) -> float | None:
    """None if there is a coarse atom at the crossing, or a jump so near that it leaves no slope."""
    below, middle, above = smooth.below, smooth.middle, smooth.above
    is_falling = math.inf > below.logit > middle.logit > above.logit > -math.inf
    if not (is_falling and below.height < middle.height < above.height):
        return None
    if tail.span:
        return tail.span if tail.span < COARSE * smooth.scale else None
    atoms, spread = tail.atoms(below.height, above.height), middle.chance * (1 - middle.chance)
    for atom in atoms:
        if atom.mass >= COARSE * spread:
            reaching = tail.chance(atom.value - abs(atom.value) * 1e-9).mean
            if special.logit(reaching) + _NEAR > logit > special.logit(max(reaching - atom.mass, 0.0)) - _NEAR:
                return None
    is_grainy = len(atoms) > 1 and sum(atom.mass for atom in atoms) > _NEAR * (below.chance - above.chance)
    return 2 * float(np.median(np.diff([atom.value for atom in atoms]))) if is_grainy else 0.0


def _stepped(search: Search, middle: Found, logit: float) -> Stepped:
    tail = search.tail
    ends = [search.find(logit + side * _WINDOW, _WINDOW_WITHIN, _PRECISION) for side in (1, -1)]
    low, high = min(ends[0].below.height, middle.below.height), max(ends[1].above.height, middle.above.height)
    if span := tail.span:
        values = [(k + 0.5) * span + low for k in range(round((high - low) / span))]
        atoms = [(value - span / 2, value + span / 2, float(f"{round(value / span) * span:.12g}")) for value in values]
    else:
        values = [atom.value for atom in tail.atoms(low, high)]
        atoms = [(value - search.tiny(value), value + search.tiny(value), value) for value in values]
        for jump in (one for one in (middle, *ends) if one.is_jump):
            start, end = jump.below.height, jump.above.height
            if not any(start < after and before < end for before, after, _ in atoms):
                atoms.append((start, end, round(start / 2 + end / 2, -math.ceil(math.log10(end - start)) - 1) + 0.0))
    sides = [side for before, after, _ in atoms for side in (before, after)]
    heights = sorted({_on_lattice(height, span) for height in (low, high, *sides)})
    lows, highs = [], []
    for start, end in pairwise(heights):
        value = next((value for before, after, value in atoms if before < (start + end) / 2 < after), None)
        lows.append(start if value is None else value)
        highs.append(end if value is None else value)
    likelier = [place for place, height in enumerate(heights[:-1]) if tail.chance(height).mean > special.expit(logit)]
    return Stepped(heights, [*lows, heights[-1]], highs, max(likelier, default=0))


def _on_lattice(height: float, span: float) -> float:
    """As the search gives it, to the last bit."""
    return (math.floor(height / span) + 0.5) * span if span else height
