"""Measuring the probabilities of some heights, and integrals of them, in batches on common random numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from raresim_dist.caveats import Caveat
from raresim_dist.estimators.base import Plan, Reading, Sample
from raresim_dist.estimators.nested.batches import Run, batches, prefix, streams_from
from raresim_dist.estimators.nested.inner import Inner, Means, renamed, warnings_of
from raresim_dist.estimators.nested.serving import Around
from raresim_dist.estimators.tails.anchors import Anchor, ScoredAnchor
from raresim_dist.estimators.tails.tail import Tail
from raresim_dist.models.tails import OfLevels
from raresim_dist.statistics.formulas import names_in
from raresim_dist.statistics.sample import VALUES
from raresim_dist.streams import Rng

_EFFECTIVE = 4  # hits that a batch should have at each height; a judgement: the 30 of a run then give 10%
_MOST_SECONDS = 0.05  # nominal, that a run in a batch may take to that end

Stretch = tuple[float, float | None]  # a height alone stands for its probability; with a top, for the integral


@dataclass(frozen=True)
class _Known:
    value: float

    def means(self, rng: Rng, n: int) -> Means:
        return Means({VALUES: self.value}, 0.0)


@dataclass(frozen=True)
class _ByScores:
    run: Inner
    height: float
    stretches: Sequence[Stretch]

    def means(self, rng: Rng, n: int) -> Means:
        totals, work = np.zeros(len(self.stretches)), 0.0
        for start in range(0, n, self.run.most_hits):
            hits = self.run.hits(rng, min(self.run.most_hits, n - start))
            assert hits.excesses is not None
            scores, weights, work = self.height + np.maximum(hits.excesses, 0), hits.weights, work + hits.work
            for place, (low, top) in enumerate(self.stretches):
                totals[place] += (
                    weights * (scores >= low if top is None else np.clip(scores - low, 0, top - low))
                ).sum()
        return Means({f"part{place}": total / n for place, total in enumerate(totals.tolist())}, work)


@dataclass
class _Use:
    seconds: float = 0.0
    variance: float = 0.0
    stretches: list[Stretch] = field(default_factory=list)


class Measurements:
    """What a run will measure. A request returns its formula, and may take so many nominal `seconds` a batch."""

    def __init__(self, tail: Tail) -> None:
        self._tail, self._uses = tail, dict[Anchor, _Use]()

    def chance(self, height: float, seconds: float) -> str:
        anchor = self._tail.anchor_for(height)
        return self._request(anchor, (height, None), seconds)

    def integral(self, anchor: ScoredAnchor, low: float, top: float, seconds: float) -> str:
        return self._request(anchor, (low, min(top, np.finfo(float).max / 4)), seconds)

    def plan(self, reading: Reading, main: float, estimate: float, move: float) -> Plan:
        """The result is about `estimate`. It moves by `move` if the probability of the height `main` doubles."""
        first = names_in(self.chance(main, 0.0))[0]
        anchor, chance = self._tail.anchor_for(main), self._tail.chance(main).mean
        counts = {one: _count(one, use) for one, use in self._uses.items()}
        runs = [(one.run, counts[one]) for one in self._uses if one.run]
        stretches = [use.stretches if isinstance(one, ScoredAnchor) else None for one, use in self._uses.items()]
        data = {
            "anchors": [one.to_data() for one in self._uses],
            "stretches": stretches,
            "counts": list(counts.values()),
            "main": first,
        }
        reading = replace(reading, hidden=self._columns(), zero_variance=all(run.is_exact for run, _ in runs))
        work = sum(run.work * count for run, count in runs) or 1.0
        doubts = self._tail.model.at(anchor.height).doubts(chance) if anchor.run else []
        chosen = anchor.run and anchor.run.name
        return Plan(
            data,
            self._tail.work,
            _with_doubts(reading, anchor, counts[anchor], estimate, move),
            extra={"chosen": chosen, "why": "it won a race at a level of this question"} if chosen else {},
            warnings=warnings_of((run for run, _ in runs), [*doubts, *self._about_unreached()]),
            seconds_per_work=sum(run.seconds * count for run, count in runs) / work or 1e-6,
            work_per_sample=work,
        )

    def _request(self, anchor: Anchor, stretch: Stretch, seconds: float) -> str:
        use = self._uses.setdefault(anchor, _Use())
        use.seconds, variance = max(use.seconds, seconds), anchor.variance(stretch[0])
        use.variance = max(use.variance, variance if math.isfinite(variance) else 0.0)
        own = prefix(list(self._uses).index(anchor))
        if not isinstance(anchor, ScoredAnchor):
            return renamed(anchor.run.formula if anchor.run else VALUES, own)
        if stretch not in use.stretches:
            use.stretches.append(stretch)
        return f"{own}part{use.stretches.index(stretch)}"

    def _columns(self) -> list[str]:
        names = []
        for place, (anchor, use) in enumerate(self._uses.items()):
            own = [f"part{k}" for k in range(len(use.stretches))] or (anchor.run.columns if anchor.run else [VALUES])
            names += [prefix(place) + name for name in own]
        return names

    def _about_unreached(self) -> list[Caveat]:
        for anchor in self._uses:
            if anchor.why or (anchor.run and not anchor.chance(anchor.height).mean):
                finding = f"no pilot reached the level {self._tail.model.sign * anchor.height:.6g}"
                return [Caveat("no_hits", finding, "its probability is taken to be 0 unless the run reaches it")]
        return []


@dataclass(frozen=True)
class OnLevels(Around):
    """Its plans are those of `Measurements`."""

    def sample(self, model: OfLevels, plan: Plan, rng: Rng, n: int) -> Sample:
        found = batches(
            plan.derived("runs", lambda: self._runs(model, plan.data)), plan["counts"], streams_from(rng, n)
        )
        columns = found.named()
        return Sample(columns[plan["main"]], found.work, truncated=found.truncated, outputs=columns)

    def _runs(self, model: OfLevels, data: Mapping[str, Any]) -> list[Run]:
        runs: list[Run] = []
        for anchor, stretches in zip(data["anchors"], data["stretches"], strict=True):
            if anchor["run"] is None:
                runs.append(_Known(anchor["known"]))
                continue
            run = Inner.from_data(self.inner, model.at(anchor["height"]), anchor["run"])
            runs.append(run if stretches is None else _ByScores(run, anchor["height"], stretches))
        return runs


def _count(anchor: Anchor, use: _Use) -> int:
    if not anchor.run:
        return 1
    needed = min(math.ceil(_EFFECTIVE * use.variance), anchor.run.count_for(_MOST_SECONDS))
    return max(anchor.run.count_for(use.seconds), needed)


def _with_doubts(reading: Reading, anchor: Anchor, count: int, estimate: float, move: float) -> Reading:
    """Those that the inner estimator has about its probability, where a batch has `count` of its replications."""
    if not (anchor.run and estimate and (chance := anchor.chance(anchor.height).mean)):
        return reading
    inner, share = anchor.run.plan.reading, abs(move / estimate)
    return replace(
        reading,
        bias=inner.bias * share,
        least_variance=inner.least_variance * share**2 / count,
        leverage=inner.leverage * share / count,
        unseen=[(samples / count, amount / chance * abs(move)) for samples, amount in inner.unseen],
    )
