"""Conditional Monte Carlo for heavy-tailed sums."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from raresim_dist.caveats import Caveat
from raresim_dist.distributions import Distribution
from raresim_dist.errors import NotApplicableError, boolean
from raresim_dist.estimators.base import Estimator, Hits, Plan
from raresim_dist.estimators.sums.bins import TermBins
from raresim_dist.estimators.sums.components import components_of, one_big_jump
from raresim_dist.estimators.sums.hits import hits_by_largest_term
from raresim_dist.estimators.sums.proposal import MixtureProposal, SmallerTerms, mixture_of
from raresim_dist.estimators.sums.saddlepoint import check_length, why_no_count_tilt
from raresim_dist.estimators.sums.totals import seconds_per_term
from raresim_dist.models.base import Model, Settled
from raresim_dist.models.sums import Sum
from raresim_dist.models.sums.model import Summable, why_no_tail
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample, effective_samples
from raresim_dist.streams import Array, Rng

_CHECKED_SUMS, _LEAST_FOUND = 2000, 0.9  # judgements: a trial of the hits, and their least share of the answer
_MOST_LAWS = 1000  # a judgement: preparing and sampling both loop over the laws in Python
# Judgements. The pilot only fits two slopes, so a small one costs some variance, and never adds bias.
_PILOT_TERMS = 2e5
_FEWEST_PILOT_SUMS = 24
_MOST_PILOT_SUMS = 1000
_LONG = 1e6  # terms; longer sums get no pilot
_UNGUIDED = Caveat(
    "unguided", "with guided=false, sums too rare to be seen are left out", "the interval may be far too narrow"
)


@dataclass(frozen=True)
class AsmussenKroese(Estimator):
    """Asmussen and Kroese's estimator: draw every term but the largest, and take that one's chance from its tail.

    If the other R − 1 terms have the total S and the maximum M, and F̄ is the tail of a term, then

        P(sum ≥ level) = E[R × F̄(max(M, level − S))].

    R × F̄(level) has a known mean and is the control variate. With different laws, the law of the largest term is drawn
    too. Discrete terms that tie for the largest share that place equally. An M/G/1 wait is such a sum. For heavy
    tails the relative error vanishes as the level rises.
    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", Algorithms 10.4 to 10.6.

    When it fails
    -------------
    The variance comes from sums too rare to be seen, so the textbook's intervals are too narrow; and if many moderate
    terms can reach the level, it misses most of the answer. `guided` mends both. A law with no accurate tail is
    refused, and so is a queue whose arrivals are not Poisson.

    Parameters
    ----------
    guided : bool
        Whether to draw the other terms from a mixture in which those rare sums are common, and weigh them. Without it
        this is the textbook's estimator, and the result has a warning.

    Examples
    --------
    >>> from scipy.stats import lomax
    >>> from raresim_dist import estimate
    >>> result = estimate(Sum(lomax(2), 10, 1e5), AsmussenKroese(), samples=200)
    >>> print(f"{result.estimate:.0e}")
    1e-09
    """

    guided: bool = True

    models = (Summable,)

    def __post_init__(self) -> None:
        boolean("guided", self.guided)

    def objection(self, model: Summable) -> str | None:
        if model.settled():
            return None
        if reason := model.why_not_sum():
            return reason
        total = model.as_sum()
        if isinstance(total, Settled):
            return None
        if len(total.parts) > _MOST_LAWS:
            return f"model.terms: has {len(total.parts):,} different laws, and the limit is {_MOST_LAWS:,}; try tilt"
        for part in total.parts:
            if reason := why_no_tail("terms", part.law):
                return reason
        return why_no_count_tilt(total, "asmussen_kroese") if self.guided else None

    def prepare(self, model: Summable, rng: Rng) -> Plan:
        total = model.as_sum()
        if isinstance(total, Settled):
            return Plan(settled=total)
        alone = len(total.parts) == 1 and total.parts[0].count.support[1] == 1
        bins = TermBins.of(total) if self.guided and not alone else None
        components = components_of(total, bins) if bins else [one_big_jump(total)]
        data, largest = mixture_of(components), max(float(component.scores.max()) for component in components)
        log_scale = max(largest, _log_empty(total))
        conditioned = _ConditionalEstimate(
            total, MixtureProposal(total, bins, **data), log_scale if log_scale > -math.inf else 0.0
        )
        check_length(terms := conditioned.mixture.mean_count)
        size = (
            min(int(_PILOT_TERMS / max(terms, 1)) + _FEWEST_PILOT_SUMS, _MOST_PILOT_SUMS)
            if bins and terms < _LONG
            else 0
        )
        slopes, typical_count, work = conditioned.fit(rng, size) if size else (np.zeros(2), terms, 0.0)
        costs = [part.law.seconds_per_quantile + 1.5e-8 for part in total.parts]
        bias = max(part.law.error_of_sum(typical_count) for part in total.parts)  # it can exceed the sampling error
        return Plan(
            {**data, "slopes": slopes, "log_scale": conditioned.log_scale},
            work=work,
            reading=Reading(bias=bias, zero_variance=alone),
            extra={"one_big_jump": math.exp(conditioned.log_jump), "routes": len(components)},
            warnings=[] if self.guided or alone else [_UNGUIDED],
            seconds_per_work=seconds_per_term(total, costs, 2e-8, terms) + 1.5e-7 / max(terms, 1),
            work_per_sample=max(terms, 1),
        )

    def sees_hits(self, model: Model) -> bool:
        whole = model.as_sum() if isinstance(model, Summable) else None
        law = whole.parts[0].law if isinstance(whole, Sum) and len(whole.parts) == 1 else None
        return law is not None and not law.discrete and (law.heavy_tailed or whole is not model)

    def hits(self, model: Summable, plan: Plan, rng: Rng, n: int) -> Hits:
        """Those of a queue are the steps by which its walk reaches new heights."""
        return hits_by_largest_term(plan.derived("sum of hits", lambda: self._of_one_jump(model, plan)), rng, n)

    def _of_one_jump(self, model: Summable, plan: Plan) -> Sum:
        """Its hits know only one big jump, so they must add up to what all routes do, on a fixed stream."""
        total, rng = cast(Sum, model.as_sum()), Rng()
        sample = self.sample(model, plan, rng, _CHECKED_SUMS)
        found = hits_by_largest_term(total, rng, _CHECKED_SUMS).totals(_CHECKED_SUMS)
        answer = sample.values.mean() * math.exp(sample.log_scale)
        if found.mean() < _LEAST_FOUND * answer or effective_samples(found) < _CHECKED_SUMS / 20:
            raise NotApplicableError("asmussen_kroese keeps only failures by one big jump, and there are others")
        return total

    def sample(self, model: Summable, plan: Plan, rng: Rng, n: int) -> Sample:
        def make() -> _ConditionalEstimate:
            total = model.as_sum()
            assert isinstance(total, Sum), "a settled plan is not sampled"
            bins = TermBins.of(total) if len(plan["log_shares"]) > 1 else None
            proposal = MixtureProposal(total, bins, plan["settings"], plan["log_shares"])
            return _ConditionalEstimate(total, proposal, plan["log_scale"])

        conditioned = plan.derived("conditioned", make)
        others = conditioned.mixture.draw(rng, n)
        gains, controls = conditioned.gains(others)
        return Sample(conditioned.known + (gains - plan["slopes"] @ controls), others.work, plan["log_scale"])


class _ConditionalEstimate:
    """A replication is `known`, plus its gain over the control variate. All is in units of exp(log_scale)."""

    def __init__(self, model: Sum, mixture: MixtureProposal, log_scale: float) -> None:
        self.model, self.mixture, self.log_scale = model, mixture, log_scale
        self._means = np.array([part.count.mean for part in model.parts])
        jumps = one_big_jump(model).scores
        self._log_tails = jumps - np.log(self._means)
        self.log_jump = float(np.logaddexp.reduce(jumps))
        self._shares = np.exp(jumps - self.log_jump) if self.log_jump > -math.inf else np.zeros(jumps.size)
        self._not_empty = float(model.parts[0].count.sf(0))
        self.known = math.exp(self.log_jump - log_scale) + math.exp(_log_empty(model) - log_scale)

    def gains(self, others: SmallerTerms) -> tuple[Array, Array]:
        """And two rows with mean 0, from the weights and from the weighted counts."""
        counts, leads, logs = others.counts, others.leads, np.empty(others.counts.size)
        gaps = self.model.threshold - others.totals
        for place, part in enumerate(self.model.parts):
            rows = np.flatnonzero(leads == place) if len(self.model.parts) > 1 else slice(None)
            logs[rows] = _log_chance(part.law, gaps[rows], others.greatest[rows], others.ties[rows])
        log_weights = np.where(counts > 0, others.log_weights, -math.inf)
        scaled = log_weights - self.log_scale
        gains = counts * (np.exp(scaled + logs) - np.exp(scaled + self._log_tails[leads]))
        weights = np.exp(log_weights) * self._shares[leads]
        return gains, np.array([weights / self._not_empty, weights * counts / self._means[leads]]) - self._shares.sum()

    def fit(self, rng: Rng, n: int) -> tuple[Array, float, float]:
        """The slopes of the gain on its controls, the count of a typical sum that reaches the level, and the work."""
        others = self.mixture.draw(rng, n)
        gains, controls = self.gains(others)
        centred = controls.T - controls.mean(axis=1)
        sizes = np.abs(gains) + 1e-300
        return np.linalg.lstsq(centred, gains, rcond=0.01)[0], float(sizes @ others.counts / sizes.sum()), others.work


def _log_chance(law: Distribution, gaps: Array, greatest: Array, ties: Array) -> Array:
    """ln P(a term is above the gap, and is the largest)."""
    above = law.logsf(np.maximum(gaps, greatest))
    if not law.discrete:
        return above
    level = law.logsf(np.maximum(gaps, np.nextafter(greatest, -math.inf)))
    with np.errstate(divide="ignore"):
        return np.logaddexp(np.log(ties) + above, level) - np.log1p(ties)


def _log_empty(model: Sum) -> float:
    """ln P(there are no terms, and that reaches the level)."""
    return float(model.parts[0].count.logpdf(0)) if model.threshold < 0 else -math.inf
