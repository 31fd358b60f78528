"""An estimator that has been prepared for an inner question."""

import functools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from raresim_dist import meter
from raresim_dist.caveats import Caveat, as_caveats
from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.auto import Auto, own_plan
from raresim_dist.estimators.base import Estimator, Hits, Plan, Reading, Sample
from raresim_dist.estimators.baseline import BATCH, pilot
from raresim_dist.estimators.nested.serving import serving
from raresim_dist.estimators.subproblems import plan_for_part
from raresim_dist.models.base import Model, Settled
from raresim_dist.models.static import OfPoints
from raresim_dist.statistics.diagnostics import believed_error
from raresim_dist.statistics.formulas import names_in
from raresim_dist.statistics.sample import DENOMINATORS, VALUES
from raresim_dist.statistics.tally import Tally
from raresim_dist.streams import Rng

_PROBE_SECONDS = 5e-5  # nominal, of the replications that tell what one costs
_HIT_NUMBERS = 2**20  # that the hits of one call may hold: 8 MB
_FEWEST_CALLS = 300  # of work in a pilot that may be needed, however slow the model; as in the race
_KEPT = ("data", "work", "extra", "seconds_per_work", "work_per_sample", "seconds_per_call")


@dataclass(frozen=True)
class Means:
    """Those of a batch of replications, by column."""

    columns: Mapping[str, float]
    work: float
    truncated: int = 0


@dataclass(frozen=True, eq=False)
class Inner:
    """`name` is that of `estimator`, if a race chose it. `is_ratio` says whether its samples have denominators."""

    model: Model
    estimator: Estimator
    plan: Plan
    name: str | None = None
    is_ratio: bool = False

    @classmethod
    def prepared(cls, estimator: Estimator, model: Model, rng: Rng, like: "Inner | None" = None) -> "Inner":
        """The winner of an earlier race, which `like` holds, is tried before another race is held."""
        if settled := model.settled():
            return cls(model, estimator, Plan(settled=settled, work_per_sample=1, seconds_per_work=1e-9))
        if like and like.name:
            try:
                return replace(cls.prepared(like.estimator, model, rng), name=like.name)
            except NotApplicableError:
                pass
        asked = model.asked()
        method = serving(estimator, asked)
        plan = plan_for_part(method, asked, rng)
        return cls.of_plan(method, asked, plan, rng)

    @classmethod
    def of_plan(cls, estimator: Estimator, model: Model, plan: Plan, rng: Rng) -> "Inner":
        if not isinstance(estimator, Auto):
            return cls(model, estimator, plan)._probed(rng)
        name = plan["chosen"]
        return cls(model, estimator.named(name), replace(own_plan(plan), work=plan.work), name)._probed(rng)

    @classmethod
    def from_data(cls, estimator: Estimator, model: Model, data: Mapping[str, Any]) -> "Inner":
        """`estimator` and `model` are those that it was prepared with."""
        asked, settled = model.asked(), data["settled"] and Settled(**data["settled"])
        plan = Plan(**{key: data[key] for key in _KEPT}, reading=Reading(**data["reading"]), settled=settled)
        method = estimator.named(data["name"]) if isinstance(estimator, Auto) and data["name"] else estimator
        return cls(asked, serving(method, asked), plan, data["name"], data["is_ratio"])

    def to_data(self) -> dict[str, Any]:
        plan = self.plan
        parts = {"reading": asdict(plan.reading), "settled": plan.settled and asdict(plan.settled)}
        return {key: getattr(plan, key) for key in _KEPT} | parts | {"name": self.name, "is_ratio": self.is_ratio}

    @property
    def shares_plan(self) -> bool:
        """With the models that differ from its own only in numbers. For a probability, one of their own does better."""
        return self.estimator.shares_plans and not (self.model.is_probability or self.plan.settled)

    def carried_to(self, model: Model) -> "Inner":
        """Only if it `shares_plan`."""
        return replace(self, model=model.asked(), plan=replace(self.plan, work=0.0))

    @property
    def is_exact(self) -> bool:
        return self.plan.settled is not None or self.plan.reading.zero_variance

    @property
    def sees_hits(self) -> bool:
        return not self.plan.settled and self.estimator.sees_hits(self.model)

    @property
    def work(self) -> float:
        """Of one replication."""
        return self.plan.work_per_sample or 1.0

    @property
    def seconds(self) -> float:
        """The nominal cost of one replication."""
        return self.work * self.plan.seconds_per_work

    def count_for(self, seconds: float) -> int:
        """The replications that take so many nominal `seconds`, and outweigh the cost of a call."""
        return int(np.clip(max(seconds, self.plan.seconds_per_call) / self.seconds, 1, BATCH // 4))

    @property
    def most_hits(self) -> int:
        """The replications whose hits fit in memory."""
        width = self.model.dimension if isinstance(self.model, OfPoints) else 1
        return int(np.clip(_HIT_NUMBERS / max(self.work, width), 16, BATCH))

    @property
    def formula(self) -> str:
        """Its estimate, from the means of its columns."""
        return self.plan.reading.formula or (f"{VALUES} / {DENOMINATORS}" if self.is_ratio else VALUES)

    @functools.cached_property
    def columns(self) -> list[str]:
        """Those that its estimate and its bias need."""
        bias = self.plan.reading.bias_output
        return list(dict.fromkeys([*names_in(self.formula), *(names_in(bias) if bias else ())]))

    def sample(self, rng: Rng, n: int) -> Sample:
        if settled := self.plan.settled:
            return Sample(np.full(n, settled.value), 0)
        with meter.costing(0) as bill:
            sample = self.estimator.sample(self.model, self.plan, rng, n)
            bill(sample.work)
        return sample

    def hits(self, rng: Rng, n: int) -> Hits:
        with meter.costing(0) as bill:
            hits = self.estimator.hits(self.model, self.plan, rng, n)
            bill(hits.work)
        return hits

    def means(self, rng: Rng, n: int) -> Means:
        sample = self.sample(rng, n)
        found = sample.columns()
        means = {name: float(found[name].values.mean()) * math.exp(found[name].log_scale) for name in self.columns}
        return Means(means, sample.work, sample.truncated)

    def tried(self, rng: Rng, error: float, seconds: float, tally: Tally | None = None) -> Tally:
        """`tally`, taken on to this relative error, or until it has cost so many nominal `seconds`."""
        tally, most = tally or Tally(), self.affordable(seconds)
        while tally.samples < most and (not tally.samples or believed_error(tally, self.plan.reading) > error):
            tally += Tally.of(self.sample(rng, min(max(tally.samples // 2, 32), most - tally.samples, BATCH)))
            if self.is_exact:
                break
        return tally

    def affordable(self, seconds: float) -> int:
        """The replications of a pilot that may take so many nominal `seconds`."""
        return max(math.ceil(max(seconds / self.seconds, _FEWEST_CALLS / self.work)), 32)

    def _probed(self, rng: Rng) -> "Inner":
        """With the work of a replication, and the knowledge of its columns. A static model is never a ratio."""
        plan = self.plan
        if plan.settled or plan.work_per_sample == 1:
            return self
        enough = 0.0 if plan.work_per_sample else _PROBE_SECONDS / plan.seconds_per_work
        with meter.costing(0) as bill:
            probe = pilot(self.estimator, self.model, plan, rng, lambda tally: max(tally.work, tally.samples) >= enough)
            bill(probe.work)
        each = plan.work_per_sample or max(probe.work / probe.samples, 1.0)
        plan = replace(plan, work=plan.work + probe.work, work_per_sample=each)
        return replace(self, plan=plan, is_ratio=probe.denominators is not None)


def renamed(formula: str, prefix: str) -> str:
    """In brackets, with `prefix` before the name of each mean."""
    names = "|".join(names_in(formula))
    return "(" + re.sub(rf"\b({names})\b", rf"{prefix}\1", formula) + ")"


def warnings_of(runs: Iterable[Inner], others: Iterable[str] = ()) -> list[Caveat]:
    """The first of each kind among their plans' and the `others`."""
    found: dict[str, Caveat] = {}
    for warning in as_caveats([*(text for run in runs for text in run.plan.warnings), *others]):
        found.setdefault(warning.code, warning)
    return list(found.values())
