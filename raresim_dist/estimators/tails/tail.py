"""The probability of a question as a function of its height, as far as pilots have told it."""

import functools
import math
from fractions import Fraction

import numpy as np

from raresim_dist import meter
from raresim_dist.errors import InputError, NotApplicableError
from raresim_dist.estimators.base import Estimator
from raresim_dist.estimators.nested.inner import Inner
from raresim_dist.estimators.tails.anchors import Anchor, Atom, Chance, PlainAnchor, ScoredAnchor
from raresim_dist.models.scored import Exceedance, Scored
from raresim_dist.models.sums import Sum
from raresim_dist.models.tails import OfLevels
from raresim_dist.models.walks import Walk
from raresim_dist.streams import Rng

# Judgements, which trade the cost of pilots against that of the run.
ROUGH = 0.1  # the relative error of a pilot that only guides a search
_SCORED = 0.05  # that of one which also looks beyond its height
_DEARER = 5.0  # times its cost where it won; the winner of a race then has to race again
_GOOD_VARIANCE = 10.0  # relative, of one replication; below it there is little to win
_NOMINAL_SECONDS, _NOMINAL_POINTS = 0.01, (200, 2000)  # of a first look at the scores as they come
_FINEST_SPAN = 10**6  # the greatest denominator of a lattice


class Tail:
    """An anchor serves greater heights at up to `loss` times the variance of its own."""

    def __init__(self, estimator: Estimator, model: OfLevels, rng: Rng, loss: float) -> None:
        self.model, self.anchors = model, list[Anchor]()
        self._estimator, self._rng, self._loss = estimator, rng, loss
        self._winner: tuple[Inner, float] | None = None
        self._lost_work = 0.0

    @property
    def work(self) -> float:
        return self._lost_work + sum(anchor.work for anchor in self.anchors)

    def chance(self, height: float, error: float = ROUGH, margin: float = 0.0) -> Chance:
        anchor = self.anchor_for(height, margin)
        anchor.refine(height, error, self._rng)
        return anchor.chance(height)

    def anchor_for(self, height: float, margin: float = 0.0) -> Anchor:
        """The nearest that serves it. A new one is `margin` lower, if it would then serve the heights around too."""
        if serving := [anchor for anchor in self.anchors if anchor.serves(height, self._loss)]:
            return max(serving, key=lambda anchor: anchor.height)
        is_scored = any(isinstance(anchor, ScoredAnchor) for anchor in self.anchors)
        if margin and is_scored and (anchor := self.anchor_at(height - margin)).serves(height, self._loss):
            return anchor
        return self.anchor_at(height)

    def anchor_at(self, height: float) -> Anchor:
        if not (anchor := next((one for one in self.anchors if one.height == height), None)):
            self.anchors.append(anchor := self._prepared(height))
        return anchor

    def nominal(self) -> dict[float, float]:
        """Some heights with their rough probabilities, where plain scores are cheap. They need no first guess."""
        model = self.model.of.asked()
        if (
            not isinstance(model, Exceedance)
            or isinstance(model, Sum)
            or (isinstance(model, Scored) and model.is_costly)
        ):
            return {}
        n = int(np.clip(_NOMINAL_SECONDS / model.seconds_per_score, *_NOMINAL_POINTS))
        meter.spend(n)
        self._lost_work += n
        heights = self.model.first_height + model.draw_excesses(self._rng, n)
        tried = np.unique(np.quantile(heights, [0.1, 0.5, 0.9, 1 - 20 / n], method="lower"))
        return {at: float(np.mean(heights > at)) for at in tried.tolist() if math.isfinite(at) and (heights > at).any()}

    def atoms(self, low: float, high: float) -> list[Atom]:
        """Those between the two that a pilot has met, rising."""
        anchors = sorted(self.anchors, key=lambda anchor: anchor.height)
        found = {f"{atom.value:.10g}": atom for anchor in anchors for atom in anchor.atoms()}
        return sorted((atom for atom in found.values() if low < atom.value < high), key=lambda atom: atom.value)

    @functools.cached_property
    def span(self) -> float:
        """Of a sum or a walk of discrete terms, a number of which every value is a multiple; or else 0."""
        question = self.model.of
        laws = [part.law for part in question.parts] if isinstance(question, Sum) else question.laws()
        if not isinstance(question, Sum | Walk) or not all(law.discrete for law in laws):
            return 0.0
        values = np.unique([law.from_normal(np.linspace(-7, 7, 1001)) for law in laws]).tolist()
        fractions = [Fraction(value).limit_denominator(_FINEST_SPAN) for value in values if math.isfinite(value)]
        denominator = math.lcm(*(one.denominator for one in fractions))
        if denominator > _FINEST_SPAN:
            return 0.0
        return math.gcd(*(int(one * denominator) for one in fractions)) / denominator

    def _prepared(self, height: float) -> Anchor:
        try:
            question = self.model.at(height)
        except InputError:
            return Anchor(height, float(height < self.model.first_height))
        if settled := question.settled():
            return Anchor(height, settled.value)
        try:
            if self._winner:
                anchor = self._tried(height, Inner.prepared(self._estimator, question, self._rng, self._winner[0]))
                if not (anchor.run and anchor.run.name) or _cost(anchor) <= _DEARER * self._winner[1]:
                    return anchor
                self._lost_work += anchor.work
            anchor = self._tried(height, run := Inner.prepared(self._estimator, question, self._rng))
        except NotApplicableError as error:
            return Anchor(height, 0.0, why=str(error))
        if run.name and _cost(anchor) < math.inf:
            self._winner = run, max(_cost(anchor), _GOOD_VARIANCE * run.seconds)
        return anchor

    def _tried(self, height: float, run: Inner) -> Anchor:
        """The estimators of a sum are prepared at once, and are at their best at their own level."""
        if settled := run.plan.settled:
            return Anchor(height, settled.value)
        is_scored = run.sees_hits and isinstance(run.model, Exceedance) and not isinstance(run.model, Sum)
        anchor = ScoredAnchor(height, run) if is_scored else PlainAnchor(height, run)
        anchor.refine(height, _SCORED if is_scored else ROUGH, self._rng)
        return anchor


def _cost(anchor: Anchor) -> float:
    """Nominal seconds × relative variance."""
    return anchor.variance(anchor.height) * anchor.run.seconds if anchor.run else 0.0
