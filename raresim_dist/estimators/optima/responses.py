"""A question's answer as a function of the design, on random numbers that stay the same until they are renewed."""

import copy
import math
from typing import NamedTuple

import numpy as np

from raresim_dist import meter
from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.auto import Auto
from raresim_dist.estimators.nested.inner import Inner
from raresim_dist.models.limit_states.expectation import Expectation
from raresim_dist.models.optima.optimum import Asked
from raresim_dist.statistics.diagnostics import believed_error
from raresim_dist.statistics.intervals import estimate_of, interval_of
from raresim_dist.statistics.tally import Tally
from raresim_dist.streams import Array, Rng

# Judgements, for an effort of 1. They trade the noise that a search sees against the points that it can try.
_DRAWS, _FEWEST = 512, 4  # of an expectation; and the replications of any other mean, however long they are
_LEAST_SHARE = 0.02  # of the draws whose score is not 0; a rarer score needs an estimator
_ERROR, _ROUGH = 0.05, 0.25  # relative, of a probability: near its limit, and far from it
_NEAR = math.log(5)
_SECONDS, _PREPARING = 0.01, 0.02  # nominal, of sampling and of preparing at one point
_MOST_SECONDS = 0.05  # nominal, of sampling a probability


class Measured(NamedTuple):
    """At each point. An answer that no estimator gives is NaN."""

    means: Array
    errors: Array
    work: float


class Response:
    """It prepares an estimator at each point. `limit` is the probability near which precision is needed, if any."""

    seconds = _SECONDS + _PREPARING

    def __init__(self, asked: Asked, limit: float | None = None) -> None:
        self._asked, self._limit = asked, limit
        self._run: Inner | None = None
        self.refusal = ""

    def __call__(self, points: Array, stream: Rng, effort: float) -> Measured:
        means, errors, works = np.reshape([self._at(point, stream, effort) for point in points], (-1, 3)).T
        return Measured(means, errors, float(works.sum()))

    def _at(self, point: Array, stream: Rng, effort: float) -> tuple[float, float, float]:
        """The last winner is tried first, and a new race is held if it does not suit this point."""
        model, work = self._asked.at(point), 0.0
        for like in dict.fromkeys((self._run, None)):
            rng = copy.copy(stream)
            preparing = rng.child()
            try:
                carries = like is not None and like.shares_plan and not model.settled()
                run = like.carried_to(model) if like and carries else Inner.prepared(Auto(), model, preparing, like)
            except NotApplicableError as refusal:
                self.refusal = str(refusal)
                return math.nan, math.nan, work
            if run.plan.settled:
                return run.plan.settled.value, 0.0, work + run.plan.work
            self._run, tally = run, self._sampled(run, rng, effort)
            work += run.plan.work + tally.work
            if not model.is_probability or believed_error(tally, run.plan.reading) <= _ROUGH:
                break
        found = estimate_of(tally, run.plan.reading)
        mean, error = found.plain(found.mean), found.plain(found.error)
        if model.is_probability and not mean:
            return interval_of(tally, run.plan.reading, 0.5)[1] or math.nan, 0.0, work
        return math.nan if mean is None else mean, error or 0.0, work

    def _sampled(self, run: Inner, rng: Rng, effort: float) -> Tally:
        if not run.model.is_probability:  # the same count everywhere keeps the points in step
            return Tally.of(run.sample(rng, max(run.count_for(_SECONDS * effort), _FEWEST)))
        tally = run.tried(rng, _ROUGH, _MOST_SECONDS)
        found = estimate_of(tally, run.plan.reading)
        if self._limit and (mean := found.plain(found.mean)) and abs(math.log(mean / self._limit)) > _NEAR:
            return tally
        return run.tried(rng, _ERROR / math.sqrt(effort), _MOST_SECONDS * effort, tally)


class SampleMean(Response):
    """Of an `Expectation` whose constant inputs are the variables. One sample serves all points at once."""

    def __init__(self, asked: Asked, question: Expectation) -> None:
        super().__init__(asked)
        self._question, self.seconds = question, _DRAWS * question.seconds_per_score

    def __call__(self, points: Array, stream: Rng, effort: float) -> Measured:
        constants = {name: points[:, self._asked.space.places[name]] for name in self._asked.keys}
        draws = max(round(_DRAWS * effort), 2)
        meter.spend(draws * len(points))
        return Measured(*self._question.means_with(constants, copy.copy(stream), draws), draws * len(points))


def response_to(asked: Asked, limit: float | None = None) -> Response:
    question = asked.question
    sets_inputs = all(key == f"inputs.{name}" for name, key in asked.keys.items())
    if isinstance(question, Expectation) and sets_inputs and question.is_seldom_zero(_LEAST_SHARE):
        return SampleMean(asked, question)
    return Response(asked, limit if question.is_probability else None)
