"""Importance sampling on a `PathMean`, term by term.

A rare gain hides behind a common one in their sum, while alone it is plain to see where it is other than 0. So each
term gets a plan of its own, and a replication is the sum of one from each.
"""

import math
from dataclasses import dataclass

import numpy as np

from raresim_dist.estimators.base import Estimator, Plan, Reading, Sample
from raresim_dist.models.chains import PathMean
from raresim_dist.models.chains.gain_terms import terms_of
from raresim_dist.streams import Rng


@dataclass(frozen=True)
class ByTerms(Estimator):
    """The plans of `inner` must give `work_per_sample`, and in `data` a rough `size` of the mean."""

    inner: Estimator

    models = (PathMean,)

    def objection(self, model: PathMean) -> str | None:
        return next(filter(None, map(self.inner.objection, terms_of(model))), None)

    def prepare(self, model: PathMean, rng: Rng) -> Plan:
        terms = terms_of(model)
        plans = [self.inner.prepare(term, rng) for term in terms]
        if len(plans) == 1:
            return plans[0]
        works = np.array([plan.work_per_sample or 1.0 for plan in plans])
        return Plan(
            {"terms": [dict(plan.data) for plan in plans]},
            sum(plan.work for plan in plans),
            _reading_of_sum(plans),
            {"terms": {term.title: dict(plan.extra) for term, plan in zip(terms, plans, strict=True)}},
            list(dict.fromkeys(warning for plan in plans for warning in plan.warnings)),
            seconds_per_work=float(np.average([plan.seconds_per_work for plan in plans], weights=works)),
            work_per_sample=float(works.sum()),
            seconds_per_call=sum(plan.seconds_per_call for plan in plans),
            searched=all(plan.searched for plan in plans),
        )

    def sample(self, model: PathMean, plan: Plan, rng: Rng, n: int) -> Sample:
        terms = plan.derived("terms", lambda: terms_of(model))
        if len(terms) == 1:
            return self.inner.sample(terms[0], plan, rng, n)
        plans = plan.derived("plans of terms", lambda: [Plan(data) for data in plan["terms"]])
        samples = [self.inner.sample(term, own, rng, n) for term, own in zip(terms, plans, strict=True)]
        log_scale = max((one.log_scale for one in samples if one.values.any()), default=0.0)
        values = np.sum([one.values * math.exp(min(one.log_scale - log_scale, 0)) for one in samples], axis=0)
        cut = min(sum(one.truncated for one in samples), n)
        return Sample(values, sum(one.work for one in samples), log_scale, truncated=cut)


def _reading_of_sum(plans: list[Plan]) -> Reading:
    readings, sizes = [plan.reading for plan in plans], np.array([plan["size"] for plan in plans])
    shares = sizes / (sizes.sum() or 1.0)
    counts = sorted({int(count) for one in readings for count, _ in one.unseen})
    return Reading(
        unseen=[(float(count), sum(one.unseen_after(count) for one in readings)) for count in counts],
        least_variance=float(shares**2 @ [one.least_variance for one in readings]),
        leverage=float(shares @ [one.leverage for one in readings]),
    )
