"""The pilot of `cross_entropy`: get to the event, look for regions that were missed, then fit and try in turn.

Most events are served well by one normal law for each region, so that is tried first, on small samples. Only if it
falls short are all families fitted, on samples that grow.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from raresim_dist.caveats import Caveat
from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.limit_states.importance.candidates import MANY_REGIONS, Fitter
from raresim_dist.estimators.limit_states.importance.defensive import (
    DEFENSIVE,
    DEFENSIVE_SHARE,
    DefensiveMixture,
    Density,
    best_mixture,
)
from raresim_dist.estimators.limit_states.importance.mcmc import FailurePoints, subset_search
from raresim_dist.estimators.limit_states.importance.normals import Normals
from raresim_dist.estimators.limit_states.importance.optimal import OptimalDensity, Undefined
from raresim_dist.estimators.limit_states.importance.regions import MOST_REGIONS, cover, design_point
from raresim_dist.estimators.limit_states.importance.tangents import fit_tangents
from raresim_dist.estimators.limit_states.importance.trials import multilevel, shifted, trial
from raresim_dist.estimators.limit_states.importance.weighted import WeightedSample
from raresim_dist.estimators.limit_states.importance.wide_search import blind_search, unserved_points
from raresim_dist.streams import Array, Rng

# These are judgements. The first group trades the pilot's cost against the chance of a poor fit or a missed region.
_MOST_ROUNDS = 8  # of the full fit
_NORMAL_ROUNDS = 2  # of the fit of normal laws alone
_MOST_SEARCHES = 3  # for regions that were missed
_FEWEST_PARTICLES = 100
_FEWEST_ELITE = 20
_FIRST_ELITE = 0.05  # of the first search, which takes long strides
_POINTS_PER_REGION = 100
_MOST_GROWTH = 8  # of a round, over the pilot's size
_MOST_NUMBERS = 2_500_000  # in the points of one round, which is 20 MB
COMMON = 0.25  # a probability from which crude sampling, with a relative variance of 3, is about as good as any
_GOOD = 3.0  # a relative variance that is not worth more search
_STEADY = 0.25  # the most by which the logarithms of two estimates may differ
_PROGRESS = 0.7  # a round that leaves more than this share of the variance has stalled
# The second group trades variance in the usual case against harm in the worst.
_WIDENING = 0.9  # the likeliest fit is a little narrower than that of least variance
_HALF_SPACE_SHARE = 0.55
_WORTH_HALF_SPACES = 0.8  # the part of the cost that they may leave
_FITTING_SHARE = 0.02  # of the reference points, in a sample that is fitted to
_JUDGING_SHARE = 0.2  # of the reference points, in a sample that a fit is judged by
_CHAIN_INDEPENDENCE = 0.2  # what a state of a Markov chain is worth in independent points, at the pilot's full size
_REFERENCE_INDEPENDENCE = 0.04  # the same for the smaller searches, whose points have few ancestors


@dataclass(frozen=True)
class Fit:
    """A density, with the pilot's estimates of the answer and of the relative variance."""

    proposal: DefensiveMixture
    log_estimate: float
    variance: float
    regions: int
    log_weights: Array | None = None
    """Where the fit is in doubt: the weights, over the answer, of failure points that it has not learned from."""


@dataclass
class CrossEntropyPilot:
    """`run` has the steps: `_search` for the event, `_regions` of it, `_normal_fit`, and failing that `_full_fit`."""

    fitter: Fitter
    rng: Rng
    size: int
    route: str
    levels: list[float] = field(default_factory=list)
    warnings: list[Caveat] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.optimal = self.fitter.optimal
        self.origin = np.zeros((1, self.optimal.dimension))
        self.log_reached = 0.0
        """The probability of the highest level that a climb got to."""
        self.reference = self.origin[:0]
        """Failure points that no density drew. Their weights show what a density would overlook."""

    def run(self) -> Fit | None:
        """None if the inputs are best drawn as they are."""
        optimal = self.optimal
        if not optimal.is_event:
            first = trial(optimal, shifted(self.origin), self.rng, self.size)
            if len(first) >= COMMON * self.size:
                return self._full_fit(self.fitter.candidates(first, self.origin), self._regions(first, first.log_total))
        found = self._search()
        if optimal.is_event and found.log_probability > math.log(COMMON):
            return None
        means = self._regions(self._as_reference(found.points), found.log_probability)
        if optimal.is_event and self.fitter.family != "beta" and (fit := self._normal_fit(means)):
            return fit
        if self.route == "conditional" and len((again := self._subset_search()).points):
            found = again
            means = np.concatenate([means, cover(self._as_reference(found.points), optimal.slope)])
        states = WeightedSample.even(found.points, _CHAIN_INDEPENDENCE)
        fit = self._full_fit(self.fitter.candidates(states, self.origin), means)
        if optimal.is_event and (fit.variance > _GOOD or fit.regions >= MANY_REGIONS):
            fresh = self._subset_search().points
            return replace(fit, log_weights=-fit.proposal.log_ratio(fresh) - fit.log_estimate)
        return fit

    def for_another(self, optimal: OptimalDensity) -> "CrossEntropyPilot":
        """With the same settings and warnings."""
        return replace(self, fitter=replace(self.fitter, optimal=optimal), levels=[])

    def fit_to(self, points: Array) -> Fit:
        """For an event whose failure points are at hand."""
        means = cover(self._as_reference(points), self.optimal.slope)
        if self.fitter.family != "beta" and (fit := self._normal_fit(means)):
            return fit
        return self._full_fit(
            self.fitter.candidates(WeightedSample.even(points, _CHAIN_INDEPENDENCE), self.origin), means
        )

    def _search(self) -> FailurePoints:
        """Follow the score; if it leads nowhere, look harder, and then ignore it."""
        optimal, small = self.optimal, max(self.size // 4, _FEWEST_PARTICLES)
        if self.route == "multilevel":
            found = multilevel(self.fitter, self.rng, self._affordable(self.size + 10 * optimal.dimension))
        else:
            found = subset_search(optimal, self.rng, small, max(_FIRST_ELITE, _FEWEST_ELITE / small))
        self.levels = found.levels
        if not len(found.points):
            found = self._subset_search(stubborn=optimal.has_pieces)
            self.levels = found.levels
        self.log_reached = found.log_probability
        if not len(found.points):
            with self.tolerating_undefined():
                found = blind_search(optimal, self.rng, self.size)
        if not len(found.points):
            raise NotApplicableError(self._not_found())
        return found

    def _subset_search(self, stubborn: bool = False) -> FailurePoints:
        """At full size, unless both the levels and the inputs are many."""
        affordable = _MOST_GROWTH * _MOST_NUMBERS // (self.optimal.dimension * max(len(self.levels), 1))
        return subset_search(
            self.optimal, self.rng, min(self.size, max(affordable, _FEWEST_PARTICLES)), stubborn=stubborn
        )

    def _not_found(self) -> str:
        search = f"in {self.optimal.work:,} evaluations, near and far, the pilot found no point where the score"
        if not self.optimal.is_event:
            return f"{search} is not 0, so its mean is 0 or comes from a very small set; try crude"
        highest = f" (it rose to {self.levels[-1]:.6g})" if self.levels else ""
        verdict = "the event is impossible, below 1e-300, or a small set that the score gives no lead to"
        return f"{search} reaches {self.optimal.level:g}{highest}; {verdict}; crude gives an upper bound"

    def _as_reference(self, points: Array) -> WeightedSample:
        if self.optimal.is_event:
            self.reference = np.concatenate([self.reference, points])
        return WeightedSample.even(points, _REFERENCE_INDEPENDENCE)

    def _regions(self, sample: WeightedSample, log_answer: float) -> Array:
        """A mean for each region of `sample`, and for each other one that a wide search finds."""
        optimal, means = self.optimal, cover(sample, self.optimal.slope)
        with self.tolerating_undefined():
            for _ in range(_MOST_SEARCHES):
                unserved, likely = unserved_points(optimal, self.rng, self.size, means, log_answer)
                self._as_reference(likely)
                if len(unserved):
                    means = np.concatenate([means, cover(self._as_reference(unserved), optimal.slope)])
                if len(unserved) < self.size / 32 or len(means) >= MOST_REGIONS:  # more may have crowded others out
                    break
        return means

    @contextmanager
    def tolerating_undefined(self) -> Iterator[None]:
        """A score need not be defined for inputs that are far less likely than the event."""
        try:
            with self.optimal.lenient():
                yield
        except Undefined as error:
            finding = f"the search among unlikely inputs may have missed a region, since {error}"
            if not any(warning.code == "search_failed" for warning in self.warnings):
                self.warnings.append(Caveat("search_failed", finding))

    def _normal_fit(self, means: Array) -> Fit | None:
        """One normal law for each region, if that is good enough."""
        if len(means) >= MANY_REGIONS:
            return None
        optimal = self.optimal
        n = self._affordable(self.size // 2 + _POINTS_PER_REGION * len(means) + 2 * optimal.dimension)
        sample = trial(optimal, shifted(means), self.rng, n)
        for _ in range(_NORMAL_ROUNDS):
            if sample.effective_size < n / 50:
                break
            mixture, before = self.fitter.mixture(sample, means), sample
            parts = {DEFENSIVE: mixture.widened(0, evenness=0.5), "normal": mixture.widened(_WIDENING)}
            proposal = DefensiveMixture(parts, np.array([DEFENSIVE_SHARE, 1 - DEFENSIVE_SHARE]))
            if not len(sample := trial(optimal, proposal, self.rng, n)):
                break
            variance = proposal.relative_variance(sample.joined(self.reference, _JUDGING_SHARE))
            if variance <= _GOOD and abs(sample.log_total - before.log_total) < _STEADY:
                fit = Fit(proposal, sample.log_total, variance, len(mixture.shares))
                return self._with_half_spaces(fit, mixture, before, sample)
            sample = sample.joined(self.reference, _FITTING_SHARE)
            means = cover(sample, optimal.slope)
        return None

    def _with_half_spaces(self, fit: Fit, mixture: Normals, learned: WeightedSample, fresh: WeightedSample) -> Fit:
        """With half-spaces beside the normal laws, if the `fresh` sample shows that they help."""
        model = self.optimal.model
        cheap = model.seconds_per_score < fit.proposal.seconds_per_point(model.dimension)
        if self.fitter.family != "auto" or (cheap and fit.regions > 2):  # weighing would cost what they save
            return fit
        if not (half_spaces := fit_tangents(learned.points, mixture, self.optimal.slope)):
            return fit
        shares = np.array([DEFENSIVE_SHARE, 1 - DEFENSIVE_SHARE - _HALF_SPACE_SHARE, _HALF_SPACE_SHARE])
        proposal = DefensiveMixture({**fit.proposal.parts, "half_spaces": half_spaces}, shares)
        variance = proposal.relative_variance(fresh.joined(self.reference, _JUDGING_SHARE))
        sharper = replace(fit, proposal=proposal, variance=variance)
        return sharper if self._cost(sharper) < _WORTH_HALF_SPACES * self._cost(fit) else fit

    def _cost(self, fit: Fit) -> float:
        return fit.variance * self.seconds_per_sample(fit.proposal)

    def seconds_per_sample(self, proposal: DefensiveMixture | None) -> float:
        """The nominal cost of drawing, scoring and weighing one point."""
        model = self.optimal.model
        return model.seconds_per_score + (proposal.seconds_per_point(model.dimension) if proposal else 0)

    def _full_fit(self, parts: dict[str, Density], means: Array) -> Fit:
        """Draw from the candidates, judge them by that sample, and fit new ones to it, until little changes."""
        optimal, best, before, n = self.optimal, None, None, self.size
        with self.tolerating_undefined():
            means = np.concatenate([means, [design_point(optimal, mean) for mean in means[:MOST_REGIONS]]])
        parts[DEFENSIVE] = Normals.shifted(means if optimal.is_event else np.concatenate([means, self.origin]))
        proposal, regions = _next_proposal(parts, None), len(means) // 2
        per_region = min(_POINTS_PER_REGION, self.size // 20)
        for turn in range(_MOST_ROUNDS):
            sample = trial(optimal, proposal, self.rng, self._affordable(n + per_region * regions))
            if len(sample):
                judged, variance = best_mixture(parts, sample.joined(self.reference, _JUDGING_SHARE))
                fit = Fit(judged, sample.log_total, variance, regions)
                steady = before is not None and abs(fit.log_estimate - before.log_estimate) < _STEADY
                if best is None or not steady or turn == 1 or variance < best.variance:
                    best = fit
                if turn and fit.log_estimate + math.log1p(variance) / 2 < optimal.log_floor:  # even one deviation up
                    break
                stalled = before is not None and turn > 1 and variance > _PROGRESS * before.variance
                if steady and sample.effective_size >= self.size / 10 and (variance < _GOOD or stalled):
                    break
                means = cover(sample := sample.joined(self.reference, _FITTING_SHARE), optimal.slope)
                before, parts, regions = fit, self.fitter.candidates(sample, means), len(means)
                proposal = _next_proposal(parts, judged if turn else None)
            if sample.effective_size < max(self.size / 10, 2 * optimal.dimension):
                n = min(2 * n, _MOST_GROWTH * self.size)
        if best is None:
            raise NotApplicableError("the event is too thin for any fitted density to hit it; try subset_simulation")
        return best

    def _affordable(self, n: int) -> int:
        return min(n, max(_MOST_NUMBERS // self.optimal.dimension, self.size), _MOST_GROWTH * self.size)


def _next_proposal(parts: dict[str, Density], last: DefensiveMixture | None) -> DefensiveMixture:
    """Half of the next sample goes to the kinds that did well last time, and the rest evenly to all."""
    earned = dict(zip(last.parts, last.shares, strict=True)) if last else {}
    shares = np.array([earned.get(name, 0.0) + (2 if name == DEFENSIVE else 1) / len(parts) for name in parts])
    return DefensiveMixture(parts, shares / shares.sum())
