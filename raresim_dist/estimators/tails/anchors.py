"""An anchor is the inner estimator, prepared at one height, with its pilot.

One that sees the scores of its hits also tells the probability of greater heights, and where the score has atoms.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from raresim_dist.estimators.nested.inner import Inner
from raresim_dist.statistics.intervals import estimate_of
from raresim_dist.statistics.sample import effective_samples
from raresim_dist.statistics.tally import Tally
from raresim_dist.streams import Rng

PILOT_SECONDS = 0.2  # nominal; a judgement of what is worth spending on one anchor
_FEWEST_EFFECTIVE = 20  # replications beyond a height, for a pilot to tell its probability; a judgement
_DEEPEST = 300  # times rarer than its own height; a judgement: a mode that was negligible there may lead beyond
_ATOM_REPLICATIONS = 3  # that have the very same score
_DIGITS = 12  # to which scores are the same


@dataclass(frozen=True)
class Chance:
    """A pilot's probability, with its relative error."""

    mean: float
    error: float = 0.0


@dataclass(frozen=True)
class Atom:
    value: float
    mass: float


class Anchor:
    """One whose probability is known, as it is beyond the levels that a model allows. `why` says if that is a guess."""

    run: Inner | None = None
    work = 0.0

    def __init__(self, height: float, known: float = 0.0, why: str = "") -> None:
        self.height, self.known, self.why = height, known, why

    def chance(self, height: float) -> Chance:
        return Chance(self.known)

    def refine(self, height: float, error: float, rng: Rng) -> None:
        """Go on with the pilot until the probability of this height has so small a relative error, if it can."""

    def serves(self, height: float, loss: float) -> bool:
        """Whether it tells that probability with at most `loss` times the variance of its own."""
        return height == self.height

    def glimpses(self) -> list[tuple[float, float]]:
        """Some greater heights, with their rough probabilities."""
        return []

    def atoms(self) -> list[Atom]:
        return []

    def variance(self, height: float) -> float:
        """The relative one of a replication."""
        return 0.0

    def to_data(self) -> dict[str, Any]:
        return {"height": self.height, "known": self.known, "run": self.run and self.run.to_data()}


class PlainAnchor(Anchor):
    run: Inner

    def __init__(self, height: float, run: Inner) -> None:
        super().__init__(height)
        self.run, self._tally = run, Tally()

    @property
    def work(self) -> float:  # type: ignore[override]
        return self.run.plan.work + self._tally.work

    def chance(self, height: float) -> Chance:
        estimate = estimate_of(self._tally, self.run.plan.reading)
        error = estimate.relative_error
        return Chance(estimate.plain(estimate.mean) or 0.0, math.inf if error is None else error)

    def refine(self, height: float, error: float, rng: Rng) -> None:
        self._tally = self.run.tried(rng, error, PILOT_SECONDS, self._tally)

    def variance(self, height: float) -> float:
        return self.chance(height).error ** 2 * self._tally.samples


class ScoredAnchor(Anchor):
    run: Inner

    def __init__(self, height: float, run: Inner) -> None:
        super().__init__(height)
        self.run, self.work, self._samples = run, run.plan.work, 0
        self._owners, self._weights, self._scores = np.zeros(0, int), np.zeros(0), np.zeros(0)
        self._forget()

    def _forget(self) -> None:
        """A search asks the same of a pilot many times."""
        self._summary, self._atoms = functools.cache(self._summarised), functools.cache(self._shared_scores)
        self._falling = functools.cache(lambda: np.argsort(-self._scores, kind="stable"))
        self._ranks = functools.cache(lambda: np.unique(self._owners, return_inverse=True)[1])  # most may have no hit

    def chance(self, height: float) -> Chance:
        mean, effective = self._summary(height)
        return Chance(mean, math.sqrt(max(1 / effective - 1 / self._samples, 0.0)) if mean else math.inf)

    def refine(self, height: float, error: float, rng: Rng) -> None:
        most = self.run.affordable(PILOT_SECONDS)
        while self._samples < most and (
            self._effective(height) < _FEWEST_EFFECTIVE or self.chance(height).error > error
        ):
            first = max(self.run.count_for(PILOT_SECONDS / 1000), 32)
            n = min(max(self._samples, first), most - self._samples, self.run.most_hits)
            hits = self.run.hits(rng, n)
            assert hits.excesses is not None
            self._owners = np.append(self._owners, self._samples + hits.replications)
            self._weights = np.append(self._weights, hits.weights)
            self._scores = np.append(self._scores, self.height + np.maximum(hits.excesses, 0))
            self._samples, self.work = self._samples + n, self.work + hits.work
            self._forget()

    def serves(self, height: float, loss: float) -> bool:
        if height <= self.height:
            return height == self.height
        own = self._effective(self.height)
        is_seen = self._effective(height) >= max(own / loss, min(_FEWEST_EFFECTIVE, own / 2), 1)
        return is_seen and self.chance(height).mean * _DEEPEST >= self.chance(self.height).mean

    def glimpses(self) -> list[tuple[float, float]]:
        heights = dict.fromkeys(self.height_at(share) for share in (0.5, 0.1, 0.02, 1 / _DEEPEST))
        seen = (one for one in heights if self.height < one < math.inf and self.serves(one, math.inf))
        return [(height, self.chance(height).mean) for height in seen]

    def height_at(self, share: float) -> float:
        """The greatest score that is reached with at least this share of its own probability."""
        order = self._falling()
        reached = self._weights[order].cumsum()
        return float(self._scores[order[np.searchsorted(reached, share * reached[-1])]]) if len(order) else self.height

    def mean_excess(self, height: float, top: float = math.inf) -> float:
        """The integral of the probability from this height to `top`."""
        return float(self._weights @ np.clip(self._scores - height, 0, top - height)) / self._samples

    def atoms(self) -> list[Atom]:
        return self._atoms()

    def _shared_scores(self) -> list[Atom]:
        """Those that independent replications share."""
        is_finite = np.isfinite(self._scores)
        scores, owners = self._scores[is_finite], self._owners[is_finite]
        size = max(abs(self.height), float(np.median(np.abs(scores)))) if len(scores) else 0.0
        decimals = _DIGITS - math.ceil(math.log10(size)) if size else _DIGITS
        values, which = np.unique(np.round(scores, min(decimals, 300)), return_inverse=True)
        sharing = np.bincount(np.unique(which * self._samples + owners) // self._samples, minlength=len(values))
        masses = np.bincount(which, self._weights[is_finite], len(values)) / self._samples
        return [Atom(float(values[k]) + 0.0, float(masses[k])) for k in np.flatnonzero(sharing >= _ATOM_REPLICATIONS)]

    def variance(self, height: float) -> float:
        return self.chance(height).error ** 2 * self._samples

    def _summarised(self, height: float) -> tuple[float, float]:
        """The probability, and the equal replications that it rests on."""
        totals = np.bincount(self._ranks(), self._weights * (self._scores >= height), 1).astype(float)
        return float(totals.sum()) / max(self._samples, 1), effective_samples(totals)

    def _effective(self, height: float) -> float:
        return self._summary(height)[1]
