"""The pilot of `cross_entropy`: get to the event, look for regions that were missed, then fit and try in turn.

Most events are served well by one normal law for each region, so that is tried first, on small samples. Only if it
falls short are all families fitted, on samples that grow.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from raresim_dist.errors import InputError, NotApplicableError
from raresim_dist.estimators.limit_states.importance.blend import GUARD, GUARD_SHARE, Blend, Density, best_blend
from raresim_dist.estimators.limit_states.importance.candidates import MANY_REGIONS, Fitter
from raresim_dist.estimators.limit_states.importance.chains import Found, climb
from raresim_dist.estimators.limit_states.importance.edges import fit_edges
from raresim_dist.estimators.limit_states.importance.normals import Normals
from raresim_dist.estimators.limit_states.importance.regions import MOST_REGIONS, cover, design_point
from raresim_dist.estimators.limit_states.importance.scouting import blind_search, scout
from raresim_dist.estimators.limit_states.importance.target import Cloud
from raresim_dist.estimators.limit_states.importance.trials import multilevel, shifted, trial
from raresim_dist.streams import Array, Rng

_MOST_ROUNDS = 8
_MOST_SCOUTS = 3
_FEWEST_CLIMBERS = 100
_MOST_NUMBERS = 2_500_000  # in the points of one round
_FIRST_ELITE = 0.05  # of the first climb, which takes long strides
_COMMON = 0.25  # a probability from which crude sampling is about as good as any
_GOOD = 3.0  # a relative variance that is not worth more search
_WIDENING = 0.9  # the likeliest fit is a little narrower than that of least variance
_EDGE_SHARE, _WORTH_EDGES = 0.55, 0.8  # the second is the part of the cost that they may leave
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
        """None if the inputs are best drawn as they are."""
        target = self.target
        if not target.is_event:
            first = trial(target, shifted(self.origin), self.rng, self.size)
            if len(first) >= _COMMON * self.size:
                return self._from(self.fitter.candidates(first, self.origin), self._regions(first, first.log_total))
        found = self._search()
        if target.is_event and found.log_probability > math.log(_COMMON):
            return None
        means = self._regions(self._witnessed(found.points), found.log_probability)
        if target.is_event and self.fitter.family != "beta" and (choice := self._quick(means)):
            return choice
        if self.route == "conditional" and len((again := self._climb()).points):
            found = again
            means = np.concatenate([means, cover(self._witnessed(found.points), target.slope)])
        choice = self._from(self.fitter.candidates(Cloud.even(found.points, trust=0.2), self.origin), means)
        if target.is_event and (choice.variance > _GOOD or choice.regions >= MANY_REGIONS):
            fresh = self._climb().points
            return replace(choice, log_weights=-choice.blend.log_ratio(fresh) - choice.log_estimate)
        return choice

    def _search(self) -> Found:
        """Follow the score; if it leads nowhere, look harder, and then ignore it."""
        target, small = self.target, max(self.size // 4, _FEWEST_CLIMBERS)
        if self.route == "multilevel":
            found = multilevel(self.fitter, self.rng, self._affordable(self.size + 10 * target.dimension))
        else:
            found = climb(target, self.rng, small, max(_FIRST_ELITE, 20 / small))
        self.levels = found.levels
        if not len(found.points):
            found = self._climb()
            self.levels = found.levels
        if not len(found.points):
            with self._far_out():
                found = blind_search(target, self.rng, self.size)
        if not len(found.points):
            raise NotApplicableError(self._not_found())
        return found

    def _climb(self) -> Found:
        """At full size, unless both the levels and the inputs are many."""
        affordable = 8 * _MOST_NUMBERS // (self.target.dimension * max(len(self.levels), 1))
        return climb(self.target, self.rng, min(self.size, max(affordable, _FEWEST_CLIMBERS)))

    def _not_found(self) -> str:
        search = f"in {self.target.work:,} evaluations, near and far, the pilot found no point where the score"
        if not self.target.is_event:
            return f"{search} is not 0, so its mean is 0 or comes from a very small set; try crude"
        highest = f" (it rose to {self.levels[-1]:.6g})" if self.levels else ""
        verdict = "the event is impossible, below 1e-300, or a small set that the score gives no lead to"
        return f"{search} reaches {self.target.level:g}{highest}; {verdict}; crude gives an upper bound"

    def _witnessed(self, points: Array) -> Cloud:
        if self.target.is_event:
            self.witnesses = np.concatenate([self.witnesses, points])
        return Cloud.even(points, trust=0.04)

    def _regions(self, cloud: Cloud, log_answer: float) -> Array:
        """A mean for each region of `cloud`, and for each other one that scouts find."""
        target, means = self.target, cover(cloud, self.target.slope)
        with self._far_out():
            for _ in range(_MOST_SCOUTS):
                strays, likely = scout(target, self.rng, self.size, means, log_answer)
                self._witnessed(likely)
                if len(strays):
                    means = np.concatenate([means, cover(self._witnessed(strays), target.slope)])
                if len(strays) < self.size / 32 or len(means) >= MOST_REGIONS:  # more may have crowded others out
                    break
        return means

    @contextmanager
    def _far_out(self) -> Iterator[None]:
        """A score need not be defined for inputs that are far less likely than the event."""
        try:
            with self.target.lenient():
                yield
        except (InputError, ArithmeticError, ValueError) as error:
            self.warnings.append(f"the search among unlikely inputs may have missed a region, since {error}")

    def _quick(self, means: Array) -> Choice | None:
        """One normal law for each region, if that is good enough."""
        target, n = self.target, self._affordable(self.size // 2 + 100 * len(means) + 2 * self.target.dimension)
        if len(means) >= MANY_REGIONS:
            return None
        cloud = trial(target, shifted(means), self.rng, n)
        for _ in range(2):
            if cloud.effective_size < n / 50:
                break
            mixture, before = self.fitter.mixture(cloud, means), cloud
            parts = {GUARD: mixture.widened(0, evenness=0.5), "normal": mixture.widened(_WIDENING)}
            blend = Blend(parts, np.array([GUARD_SHARE, 1 - GUARD_SHARE]))
            if not len(cloud := trial(target, blend, self.rng, n)):
                break
            witnessed = np.exp(np.minimum(-blend.log_ratio(self.witnesses) - cloud.log_total, 300)).mean()
            variance = (1 - _JUDGING_SHARE) * n / cloud.effective_size + _JUDGING_SHARE * float(witnessed) - 1
            if variance <= _GOOD and abs(cloud.log_total - before.log_total) < _STEADY:
                choice = Choice(blend, cloud.log_total, max(variance, 0), len(mixture.shares))
                return self._sharpened(choice, mixture, before, cloud)
            cloud = cloud.joined(self.witnesses, _FITTING_SHARE)
            means = cover(cloud, target.slope)
        return None

    def _sharpened(self, choice: Choice, mixture: Normals, learned: Cloud, fresh: Cloud) -> Choice:
        """With half-spaces beside the normal laws, if the `fresh` sample shows that they help."""
        model = self.target.model
        cheap = model.seconds_per_score < choice.blend.seconds_per_point(model.dimension)
        if self.fitter.family != "auto" or (cheap and choice.regions > 2):  # weighing would cost what they save
            return choice
        if not (edges := fit_edges(learned.points, mixture, self.target.slope)):
            return choice
        shares = np.array([GUARD_SHARE, 1 - GUARD_SHARE - _EDGE_SHARE, _EDGE_SHARE])
        blend = Blend({**choice.blend.parts, "half_spaces": edges}, shares)
        cloud = fresh.joined(self.witnesses, _JUDGING_SHARE)
        terms = np.minimum(cloud.logs - blend.log_ratio(cloud.points) - 2 * cloud.log_total, 300)
        sharper = replace(choice, blend=blend, variance=max(float(np.exp(terms).sum()) - 1, 0))
        return sharper if self._cost(sharper) < _WORTH_EDGES * self._cost(choice) else choice

    def _cost(self, choice: Choice) -> float:
        return choice.variance * self.seconds_per_sample(choice.blend)

    def seconds_per_sample(self, blend: Blend | None) -> float:
        """The nominal cost of drawing, scoring and weighing one point."""
        model = self.target.model
        return model.seconds_per_score + (blend.seconds_per_point(model.dimension) if blend else 0)

    def _from(self, parts: dict[str, Density], means: Array) -> Choice:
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
            raise NotApplicableError("the event is too thin for any fitted density to hit it; try subset_simulation")
        return best

    def _affordable(self, n: int) -> int:
        return min(n, max(_MOST_NUMBERS // self.target.dimension, self.size), 8 * self.size)


def _guided(parts: dict[str, Density], last: Blend | None) -> Blend:
    """Half of the next sample goes to the kinds that did well last time, and the rest evenly to all."""
    earned = dict(zip(last.parts, last.shares, strict=True)) if last else {}
    shares = np.array([earned.get(name, 0.0) + (1 + (name == GUARD)) / len(parts) for name in parts])
    return Blend(parts, shares / shares.sum())
