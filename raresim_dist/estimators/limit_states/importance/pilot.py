"""The pilot of `cross_entropy`: get to the event, look for regions that were missed, then fit and try in turn.

Most events are served well by one normal law for each region, so that is tried first, on small samples. Only if it
falls short are all families fitted, on samples that grow.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from raresim_dist.errors import InputError
from raresim_dist.estimators.limit_states.importance.blend import GUARD, GUARD_SHARE, Blend, Density, best_blend
from raresim_dist.estimators.limit_states.importance.candidates import MANY_REGIONS, Fitter
from raresim_dist.estimators.limit_states.importance.chains import Found, climb
from raresim_dist.estimators.limit_states.importance.normals import Normals
from raresim_dist.estimators.limit_states.importance.regions import MOST_REGIONS, cover, design_point
from raresim_dist.estimators.limit_states.importance.scouting import blind_search, scout
from raresim_dist.estimators.limit_states.importance.target import Cloud
from raresim_dist.estimators.limit_states.importance.trials import multilevel, shifted, trial
from raresim_dist.streams import Array, Rng

_MOST_ROUNDS = 8
_MOST_SCOUTS = 3
_MOST_NUMBERS = 4_000_000  # in the points of one round
_COMMON = 0.25  # a probability from which crude sampling is about as good as any
_GOOD = 2.5  # a relative variance that is not worth more search
_STEADY = 0.25  # the most by which the logarithms of two estimates may differ
_FITTING_SHARE, _JUDGING_SHARE = 0.02, 0.2  # of the witnesses


@dataclass(frozen=True)
class Choice:
    """A density, with the pilot's estimates of the answer and of the relative variance."""

    blend: Blend
    log_estimate: float
    variance: float
    regions: int
    log_weights: Array | None = None
    """Where the choice is in doubt: the weights, over the answer, of failure points that it has not learned from."""


@dataclass
class Pilot:
    fitter: Fitter
    rng: Rng
    size: int
    route: str
    levels: list[float] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.target = self.fitter.target
        self.origin = np.zeros((1, self.target.dimension))
        self.witnesses = self.origin[:0]
        """Failure points that no density drew. Their weights show what a density would overlook."""

    def run(self) -> Choice | None:
        """None if the inputs are best drawn as they are, or if the event was not found."""
        target, small = self.target, max(self.size // 4, 100)
        if not target.is_event:
            first = trial(target, shifted(self.origin), self.rng, self.size)
            if len(first) >= _COMMON * self.size:
                return self._from(self.fitter.candidates(first, self.origin), self._regions(first, first.log_total))
        found = self._search(small)
        if target.is_event and found.log_probability > math.log(_COMMON):
            return None
        if not len(found.points):
            return None
        means = self._regions(self._witnessed(found), found.log_probability)
        if target.is_event and self.fitter.family != "beta" and (choice := self._quick(means)):
            return choice
        if self.route == "conditional" and len((again := climb(target, self.rng, self.size)).points):
            found = again
            means = np.concatenate([means, cover(self._witnessed(found), target.slope)])
        choice = self._from(self.fitter.candidates(Cloud.even(found.points, trust=0.2), self.origin), means)
        if choice and target.is_event and (choice.variance > 2 * _GOOD or choice.regions >= MANY_REGIONS):
            fresh = climb(target, self.rng, self.size).points
            return replace(choice, log_weights=-choice.blend.log_ratio(fresh) - choice.log_estimate)
        return choice

    def _search(self, n: int) -> Found:
        """Follow the score; if it leads nowhere, look harder, and then ignore it."""
        target = self.target
        if self.route == "multilevel":
            found = multilevel(self.fitter, self.rng, self._affordable(self.size + 10 * target.dimension))
        else:
            found = climb(target, self.rng, n)
        if not len(found.points) and (self.route == "multilevel" or n < self.size):
            found = climb(target, self.rng, self.size)
        self.levels = found.levels
        if not len(found.points):
            with self._far_out():
                found = blind_search(target, self.rng, self.size)
        if not len(found.points):
            self.warnings.append(self._not_found())
            return replace(found, log_probability=-math.inf)
        return found

    def _not_found(self) -> str:
        search = f"in {self.target.work:,} evaluations the pilot found no point where the score"
        if not self.target.is_event:
            return f"{search} is other than 0, so the inputs are drawn as they are"
        highest = f" (it rose to {self.levels[-1]:.6g})" if self.levels else ""
        verdict = "the event may be impossible, or below 1e-300; the inputs are drawn as they are, for an upper bound"
        return f"{search} reaches model.level{highest}: {verdict}"

    def _witnessed(self, found: Found) -> Cloud:
        if self.target.is_event:
            self.witnesses = np.concatenate([self.witnesses, found.points])
        return Cloud.even(found.points, trust=0.04)

    def _regions(self, cloud: Cloud, log_answer: float) -> Array:
        """A mean for each region of `cloud`, and for each other one that scouts find."""
        target, means = self.target, cover(cloud, self.target.slope)
        with self._far_out():
            for _ in range(_MOST_SCOUTS):
                strays = scout(target, self.rng, self.size, means, log_answer)
                if not len(strays) or len(means) >= MOST_REGIONS:
                    break
                means = np.concatenate([means, cover(self._witnessed(Found(strays, log_answer, [])), target.slope)])
        return means

    @contextmanager
    def _far_out(self) -> Iterator[None]:
        """A score need not be defined for inputs that are far less likely than the event."""
        try:
            yield
        except (InputError, ArithmeticError, ValueError) as error:
            self.warnings.append(f"a region may have been missed, since the search among unlikely inputs met: {error}")

    def _quick(self, means: Array) -> Choice | None:
        """One normal law for each region, if that is good enough."""
        target, n = self.target, self._affordable(self.size // 2 + 100 * len(means) + 2 * self.target.dimension)
        if len(means) >= MANY_REGIONS:
            return None
        first = trial(target, shifted(means), self.rng, n)
        if first.effective_size < n / 50:
            return None
        mixture = self.fitter.mixture(first, means)
        parts = {GUARD: mixture.widened(0, evenness=0.5), "normal": mixture}
        blend = Blend(parts, np.array([GUARD_SHARE, 1 - GUARD_SHARE]))
        second = trial(target, blend, self.rng, n)
        if not len(second) or abs(second.log_total - first.log_total) > _STEADY:
            return None
        witnessed = np.exp(np.minimum(-blend.log_ratio(self.witnesses) - second.log_total, 300)).mean()
        variance = (1 - _JUDGING_SHARE) * n / second.effective_size + _JUDGING_SHARE * float(witnessed) - 1
        return Choice(blend, second.log_total, max(variance, 0), len(mixture.shares)) if variance <= _GOOD else None

    def _from(self, parts: dict[str, Density], means: Array) -> Choice | None:
        """Draw from the candidates, judge them by that sample, and fit new ones to it, until little changes."""
        target, best, before, n = self.target, None, None, self.size
        with self._far_out():
            means = np.concatenate([means, [design_point(target, mean) for mean in means[:MOST_REGIONS]]])
        parts[GUARD] = Normals.shifted(means if target.is_event else np.concatenate([means, self.origin]))
        blend, regions = _guided(parts, None), len(means) // 2
        for turn in range(_MOST_ROUNDS):
            cloud = trial(target, blend, self.rng, self._affordable(n + min(100, self.size // 20) * regions))
            if len(cloud):
                judged, variance = best_blend(parts, cloud.joined(self.witnesses, _JUDGING_SHARE))
                choice = Choice(judged, cloud.log_total, variance, regions)
                steady = before is not None and abs(choice.log_estimate - before.log_estimate) < _STEADY
                if best is None or not steady or turn == 1 or variance < best.variance:
                    best = choice
                stalled = before is not None and turn > 1 and variance > 0.7 * before.variance
                if steady and cloud.effective_size >= self.size / 10 and (variance < _GOOD or stalled):
                    break
                means = cover(cloud := cloud.joined(self.witnesses, _FITTING_SHARE), target.slope)
                before, parts, regions = choice, self.fitter.candidates(cloud, means), len(means)
                blend = _guided(parts, judged if turn else None)
            if cloud.effective_size < max(self.size / 10, 2 * target.dimension):
                n = min(2 * n, 8 * self.size)
        if best is None:
            self.warnings.append("the event is possible, but no fitted density reached it; try subset_simulation")
        return best

    def _affordable(self, n: int) -> int:
        return min(n, max(_MOST_NUMBERS // self.target.dimension, self.size), 8 * self.size)


def _guided(parts: dict[str, Density], last: Blend | None) -> Blend:
    """Half of the next sample goes to the kinds that did well last time, and the rest evenly to all."""
    earned = dict(zip(last.parts, last.shares, strict=True)) if last else {}
    shares = np.array([earned.get(name, 0.0) + (1 + (name == GUARD)) / len(parts) for name in parts])
    return Blend(parts, shares / shares.sum())
