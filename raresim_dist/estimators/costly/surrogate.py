"""Importance sampling by a learned surrogate, corrected with true calls."""

import math
from dataclasses import dataclass, replace

import numpy as np

from raresim_dist import meter
from raresim_dist.errors import whole_number
from raresim_dist.estimators.base import Hits, Plan, Reading, Sample
from raresim_dist.estimators.costly.base import FromRegions, described, plan_of
from raresim_dist.estimators.costly.calls import Calls
from raresim_dist.estimators.costly.classifier import Classifier, learn
from raresim_dist.estimators.costly.kriging import Kriging
from raresim_dist.estimators.costly.mixture import NormalMixture
from raresim_dist.estimators.costly.regions import Region
from raresim_dist.estimators.costly.search import Search
from raresim_dist.estimators.costly.verdicts import hits_by_calls, sample_at
from raresim_dist.models.scored import Scored
from raresim_dist.streams import Array, Rng

# Judgements, which trade the variance with a good surrogate against that with a poor one.
_CANDIDATES = 256  # cheap points for each call; they add about 0.03 to its relative variance
_DEFENSIVE = 0.4  # c; two calls in seven go where the surrogate has no say
_LEVERAGE = 5.0  # times the mean, by which a call that has not been seen yet may be off
_TESTING_CALLS = 24  # of learning: two batches, so that one was predicted by a fit to the other
_UNTESTED_LEVERAGE = 30.0  # that of a failure just short of the surrogate's boundary, where only c sends calls
_FADING = 3.0  # times as fast as the density rises, short of where calls fail: that place is only roughly known
_LEAST_VARIANCE = 0.25
_LEARNING_CALLS, _CALLS_PER_INPUT, _MOST_LEARNING_CALLS = 80, 10, 300
_SECONDS = 2e-3  # nominal, of choosing one point


@dataclass(frozen=True)
class Surrogate(FromRegions):
    """Learn where the model fails from few calls, sample by that, and correct with true calls.

    Around each design point a Gaussian process learns the boundary, from calls where it is unsure and the inputs are
    likely. That gives π(x), the chance that x fails. A replication draws many cheap points with importance weights w,
    picks one in proportion to t = w π / P + c, where P is the surrogate's own answer, and calls the model there. Then

        mean(t) × w / t × 1{the point truly fails}

    is unbiased, whatever π is. With a good surrogate it hardly varies. The constant c spends some calls where the
    surrogate sees no failure, so with a poor one this is still importance sampling around the design points.
    Dubourg, Sudret and Deheeger, "Metamodel-based importance sampling for structural reliability analysis".

    When it fails
    -------------
    Further design points are found by a few probes far out, which can miss a small or a bounded region. Its own
    computing, milliseconds for each call, makes it the wrong choice for a cheap model.

    Parameters
    ----------
    search : int
        The probes for further regions; 0 for none.
    learning : int, optional
        The most calls that learning may take. By default 80, and 10 more for each input, up to 300.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> result = estimate("four_branch", Surrogate(), relative_error=0.1)
    >>> round(math.log(result.estimate / 2.22e-3)), result.work < 400
    (0, True)
    """

    learning: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.learning is not None:
            self._set(learning=whole_number("learning", self.learning, least=0, most=10**4))

    def prepare(self, model: Scored, rng: Rng) -> Plan:
        calls = Calls(model)
        return self.prepare_after(calls, self.searched(calls, rng), rng)

    def prepare_after(self, calls: Calls, search: Search, rng: Rng) -> Plan:
        """From a search that has found a region."""
        by_default = min(_LEARNING_CALLS + _CALLS_PER_INPUT * calls.dimension, _MOST_LEARNING_CALLS)
        learned = learn(calls, search, rng, by_default if self.learning is None else self.learning)
        data = {
            "krigings": [kriging.to_data() for kriging in learned.classifier.krigings],
            "proposal": learned.proposal.to_data(),
            "log_chance": learned.log_chance,
            "undefined": [dict(vars(region)) for region in search.undefined],
        }
        extra = {
            "design_points": described(calls, search.regions),
            "learning_calls": calls.count - search.calls,
            "surrogate_approximation": math.exp(learned.log_chance),
            "ambiguity": learned.ambiguity,
        }
        is_tested = calls.count - search.calls >= _TESTING_CALLS
        reading = Reading(least_variance=_LEAST_VARIANCE, leverage=_LEVERAGE if is_tested else _UNTESTED_LEVERAGE)
        warnings = search.doubts(learned.log_chance, lambda points: learned.classifier(points) > 0.5)
        plan = plan_of(calls, search, data, reading, extra, warnings, _SECONDS)
        return replace(plan, curves={"surrogate_approximation": learned.curve})

    def sample(self, model: Scored, plan: Plan, rng: Rng, n: int) -> Sample:
        return sample_at(*self._chosen(model, plan, rng, n))

    def hits(self, model: Scored, plan: Plan, rng: Rng, n: int) -> Hits:
        return hits_by_calls(*self._chosen(model, plan, rng, n))

    def _chosen(self, model: Scored, plan: Plan, rng: Rng, n: int) -> tuple[Calls, Array, Array]:
        """The points to call at, with the logarithms of their weights."""
        classifier = plan.derived("classifier", lambda: Classifier(list(map(Kriging.from_data, plan["krigings"]))))
        proposal, calls = NormalMixture.from_data(plan["proposal"]), Calls(model)
        undefined = [Region(**region) for region in plan["undefined"]]
        points, log_weights = np.empty((n, calls.dimension)), np.empty(n)
        for i in range(n):
            meter.check()
            candidates, logs = proposal.draw(rng, _CANDIDATES)
            with np.errstate(divide="ignore"):
                merits = np.logaddexp(logs + np.log(classifier(candidates)) - plan["log_chance"], math.log(_DEFENSIVE))
            for region in undefined:  # so that the upper bound is measured too
                share = math.log(_DEFENSIVE / len(undefined)) - region.log_chance
                outside = np.minimum(region.depths(candidates), 0.0)
                merits = np.logaddexp(merits, logs + share + _FADING * max(region.beta, 1.0) * outside)
            chosen = np.argmax(merits - np.log(rng.standard_exponential(_CANDIDATES)))
            points[i] = candidates[chosen]
            log_weights[i] = np.logaddexp.reduce(merits) - math.log(_CANDIDATES) + logs[chosen] - merits[chosen]
        return calls, points, log_weights
