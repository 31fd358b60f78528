"""An estimator as it is, with a sample of its hits in the plan.

The sample has substreams of the preparation, so it is the same for every runner. Hits are gathered until they are
worth more than the sample, and are then thinned by systematic resampling.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.auto import Auto
from raresim_dist.estimators.base import Estimator, Hits, Plan, Sample
from raresim_dist.estimators.nested.inner import Inner
from raresim_dist.estimators.nested.serving import Around
from raresim_dist.models.base import Model
from raresim_dist.models.failures import Failures
from raresim_dist.statistics.sample import effective_samples, from_logs
from raresim_dist.streams import Array, Rng

# Judgements, which bound the time and the size of a sample.
_SECONDS, _MOST_CALLS = 1.0, 32  # nominal, of gathering hits; and the calls whose hits are held at once
_SURPLUS = 2  # times the sample's size that the hits should be worth
_MOST_NUMBERS = 200_000
_DIGITS = 9


@dataclass(frozen=True)
class WithFailures(Around):
    models = (Failures,)

    def objection(self, model: Failures) -> str | None:  # type: ignore[override]
        asked = model.of.asked()
        if reason := super().objection(model):
            return reason
        if (not isinstance(self.inner, Auto) and self.inner.sees_hits(asked)) or _seeing(asked):
            return None
        return f"model.of: no estimator keeps the failures of this {type(model.of).__name__}; ask for it alone"

    def prepare(self, model: Failures, rng: Rng) -> Plan:
        asked = model.of.asked()
        plan = self.inner.prepare(asked, rng)
        if plan.settled:
            return plan
        run, work = Inner.of_plan(self.inner, asked, replace(plan, work=0.0), rng), plan.work
        try:
            batches = _gathered(run, rng, model.count)
        except NotApplicableError:
            if not (other := _seeing(asked, but=run.estimator)):
                raise
            run = Inner.prepared(other, asked, rng)
            batches = _gathered(run, rng, model.count)
        failures = {"from": run.name or "its own estimator", **thinned(batches, rng, model.count)}
        if failures["weights"] and batches[0].nominal:
            failures["nominal"] = plain_columns(batches[0].nominal(rng, len(failures["weights"])))
        work += run.plan.work + sum(hits.work for hits in batches)
        return replace(plan, work=work, extra={**plan.extra, "failures": failures})

    def sample(self, model: Failures, plan: Plan, rng: Rng, n: int) -> Sample:
        return self.inner.sample(model.of.asked(), plan, rng, n)

    def findings(self, model: Failures, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        return self.inner.findings(model.of.asked(), plan, totals, samples)


def _seeing(model: Model, but: Estimator | None = None) -> Estimator | None:
    return Auto().among(model, lambda estimator: estimator.sees_hits(model) and type(estimator) is not type(but))


def _gathered(run: Inner, rng: Rng, count: int) -> list[Hits]:
    """The hits of one replication may be near copies of each other, so their worth is counted by replication."""
    if not run.sees_hits:
        raise NotApplicableError("its estimator does not keep its failures, and no other does; try crude")
    batches, totals, most = list[Hits](), np.zeros(0), run.affordable(_SECONDS)
    while len(totals) < most and len(batches) < _MOST_CALLS and effective_samples(totals) < _SURPLUS * count:
        n = min(max(len(totals), count), run.most_hits, most - len(totals))
        batches.append(run.hits(rng, n))
        totals = np.append(totals, batches[-1].totals(n))
    return batches


def thinned(batches: list[Hits], rng: Rng, count: int) -> dict[str, Any]:
    """A hit that is drawn more than once is listed once, with so much more weight."""
    if not any(batches):
        return {"weights": [], "values": {}, "effective": 0.0}
    weights = from_logs(np.concatenate([hits.log_weights for hits in batches]))[0]
    first = next(hits for hits in batches if len(hits))
    width = sum(values.size for values in first.describe(np.arange(min(len(first), 1))).values())
    count = min(count, max(_MOST_NUMBERS // max(width, 1), 1))
    order = np.argsort(rng.random(len(weights)))
    marks = (rng.random(1) + np.arange(count)) / count * weights.sum()
    drawn = order[np.searchsorted(weights[order].cumsum(), marks).clip(max=len(weights) - 1)]
    rows, copies = np.unique(drawn, return_counts=True)
    values, start = dict[str, list[Any]](), 0
    for hits in batches:
        own, start = rows[(start <= rows) & (rows < start + len(hits))] - start, start + len(hits)
        excess = {} if hits.excesses is None else {"excess": hits.excesses[own]}
        for name, part in plain_columns({**excess, **hits.describe(own)} if len(own) else {}).items():
            values.setdefault(name, []).extend(part)
    gathered = effective_samples(np.concatenate([np.bincount(hits.replications, hits.weights) for hits in batches]))
    effective = min(effective_samples(copies.astype(float)), gathered)
    return {
        "weights": (copies / count).tolist(),
        "values": values,
        "are_paths": first.are_paths,
        "effective": effective,
    }


def plain_columns(values: Mapping[str, Array]) -> dict[str, list[Any]]:
    """A row loses its padding. JSON has no NaN and no infinity, so any that is left is None."""

    def number(value: float) -> float | None:
        return float(f"{value:.{_DIGITS}g}") if np.isfinite(value) else None

    def row(numbers: Array) -> list[float | None]:
        return [number(value) for value in numbers[: np.flatnonzero(~np.isnan(numbers)).max(initial=-1) + 1]]

    return {name: [row(one) if np.ndim(one) else number(one) for one in part] for name, part in values.items()}
