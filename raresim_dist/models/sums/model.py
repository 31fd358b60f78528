"""The tail of a sum: a portfolio's loss, a year's claims, the length of a chain of tasks."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from raresim_dist.distributions import Distribution
from raresim_dist.errors import InputError, real
from raresim_dist.models import ties
from raresim_dist.models.base import Model, Settled
from raresim_dist.models.laws import LawSpec
from raresim_dist.models.scored import Scored
from raresim_dist.models.sums.exact import LAST_DEPTH, exact_tail
from raresim_dist.models.sums.parts import SumPart, parts_of
from raresim_dist.streams import Array

_TIE = 1e-11  # relative; a judgement: sums of discrete terms this close are equal but for rounding
_WHOLE_TIE = 1e-9  # a judgement: a level this far above a whole number may be that number, worked out in doubles
_MOST_NORMALS = 10**5  # a judgement: general methods hold thousands of points, at 0.8 MB each


class Summable(Model):
    """A model whose probability is the tail of a sum of independent terms."""

    known_as: ClassVar[Any] = ("Sum", "Queue")  # in messages; `Scored` has a tuple of another length

    def as_sum(self) -> "Sum | Settled":
        """A sum with the same answer, or the answer itself."""
        raise NotImplementedError

    def why_not_sum(self) -> str | None:
        """Why this instance cannot be put as a sum, if it cannot."""
        return None


def why_no_tail(key: str, law: Distribution) -> str | None:
    if law.has_accurate_tail and law.has_quick_quantile:
        return None
    lack = "formula for the quantiles" if law.has_accurate_tail else "accurate tail"
    return f"model.{key}: SciPy has no {lack} of {law}, which asmussen_kroese needs; try crude"


@dataclass(frozen=True)
class Sum(Scored, Summable):
    """The probability that a sum of independent terms is at least `level`: P(X₁ + … + X_N ≥ level).

    The count N is fixed, or random and independent of the terms. With light tails the event is many terms that are
    each a little large, and `tilt` serves it; with heavy tails it is one huge term, and `asmussen_kroese` does.
    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", chapter 10.

    When it fails
    -------------
    Terms that depend on each other need a `LimitState`. Terms with different laws cannot have a random count. There
    is an exact answer only for families that are closed under addition, and for short sums of whole numbers.

    Parameters
    ----------
    terms : law or list of laws
        The law of every term, or one law for each. A mapping with the key `size` stands for so many terms.
    count : int or law, optional
        The number of terms, or a law on 0, 1, 2, ... It is needed unless `terms` says how many there are.
    level : float
        The number that the sum must reach.

    Examples
    --------
    >>> from scipy.stats import expon, poisson
    >>> print(f"{Sum(expon(), poisson(10), 50).exact():.3e}")
    1.066e-08
    """

    terms: LawSpec | Sequence[LawSpec]
    count: LawSpec | None = None
    level: float = None  # type: ignore[assignment]
    parts: tuple[SumPart, ...] = field(init=False, repr=False)
    """Only a sum with one part can have a random count."""

    def __post_init__(self) -> None:
        if self.level is None:
            raise InputError("level", "is missing; give the number that the sum must reach")
        self._set(level=real("level", self.level), parts=parts_of(self.terms, self.count))

    def identity(self) -> Any:
        identity = ["Sum", {"level": self.level, "parts": [[part.law, part.count] for part in self.parts]}]
        return [*identity, "ties"] if ties.was_blurred(self.level, self._rounding) else identity

    @functools.cached_property
    def mean_count(self) -> float:
        return sum(part.count.mean for part in self.parts)

    @functools.cached_property
    def threshold(self) -> float:
        """The event is sum > threshold. With discrete terms it lies clear of `level`, so rounding decides nothing."""
        below = math.nextafter(self.level, -math.inf)
        least = self.level - ties.allowance(self.level, self._rounding)
        return min(math.ceil(least) - 0.5 if self._on_integers else least, below)

    @functools.cached_property
    def _rounding(self) -> float:
        """By how much it may part a sum from a level that it equals."""
        if self._on_integers:
            return _WHOLE_TIE
        if not all(part.law.discrete for part in self.parts):
            return 0.0
        typical = sum(part.count.mean * np.abs(part.law.from_normal(np.array([-1, 1]))).max() for part in self.parts)
        return _TIE * max(abs(self.level), float(typical))

    @functools.cached_property
    def support(self) -> tuple[float, float]:
        least = sum(min(part.totals_of(part.law.support[0])) for part in self.parts)
        return least, sum(max(part.totals_of(part.law.support[1])) for part in self.parts)

    def as_sum(self) -> "Sum":
        return self

    def laws(self) -> list[Distribution]:
        return [law for part in self.parts for law in (part.law, part.count)]

    def input_laws(self) -> Mapping[str, Sequence[Distribution]]:
        """The terms are in the order of the parts."""
        first = self.parts[0]
        if len(self.parts) > 1:
            return {"terms": [part.law for part in self.parts for _ in range(round(part.count.mean))]}
        return {"terms": [first.law]} | ({} if first.is_fixed else {"count": [first.count]})

    def settled(self) -> Settled | None:
        least, most = self.support
        if least > self.threshold:
            return Settled(1.0, f"the sum is never below {least:g}")
        if most <= self.threshold:
            return Settled(0.0, f"the sum is never above {most:g}")
        if most - self.threshold > (1 if self._on_integers else 2 * (self.level - self.threshold)):
            return None
        logarithm = sum(map(_log_chance_of_most, self.parts))
        beyond = f", with the probability 10^{logarithm / math.log(10):.2f}" if -math.inf < logarithm < -700 else ""
        return Settled(math.exp(logarithm), f"only the greatest possible sum, {most:g}, reaches the level{beyond}")

    def exact(self) -> float | None:
        settled = self.settled()
        return settled.value if settled else exact_tail(self.parts, self.threshold)

    @property
    def _on_integers(self) -> bool:
        return all(part.law.on_integers for part in self.parts)

    @functools.cached_property
    def _widths(self) -> list[int]:
        """How many normals each part takes: for a random count, as many as it reaches with any chance at all."""
        most = (
            part.count.support[1] if part.is_fixed else part.count.upper_quantile(LAST_DEPTH) for part in self.parts
        )
        return [int(np.nan_to_num(np.minimum(n, 2**62), nan=2**62)) for n in most]

    @property
    def dimension(self) -> int:
        return sum(self._widths) + (0 if self.parts[0].is_fixed else 1)

    @property
    def seconds_per_score(self) -> float:
        return sum((4e-9 + part.law.seconds_per_quantile) * n for part, n in zip(self.parts, self._widths, strict=True))

    def why_not_scored(self) -> str | None:
        if self.dimension <= _MOST_NORMALS:
            return None
        return f"model.count: the sum can have more than {_MOST_NORMALS:,} terms; try tilt or asmussen_kroese"

    def scores(self, normals: Array) -> Array:
        """A random count comes from the last normal. A sum that rounding has left just short scores the level."""
        totals = np.zeros(len(normals))
        for terms in self._terms(normals, unused=0.0):
            totals += terms.sum(axis=1)
        return np.where(totals > self.threshold, np.maximum(totals, self.level), totals)

    def inputs_at(self, points: Array) -> Mapping[str, Array]:
        return self.with_count(np.hstack(list(self._terms(points, unused=np.nan))))

    def with_count(self, terms: Array) -> Mapping[str, Array]:
        """Rows of terms that NaN pads, and their number if that is random."""
        if self.parts[0].is_fixed:
            return {"terms": terms}
        counts = np.count_nonzero(~np.isnan(terms), axis=1)
        return {"terms": terms[:, : counts.max(initial=0)], "count": counts.astype(float)}

    def _terms(self, normals: Array, unused: float) -> Iterator[Array]:
        start = 0
        for part, width in zip(self.parts, self._widths, strict=True):
            terms = part.law.from_normal(normals[:, start : (start := start + width)])
            if not part.is_fixed:
                terms[np.arange(width) >= part.count.from_normal(normals[:, -1:])] = unused
            yield terms


def _log_chance_of_most(part: SumPart) -> float:
    """ln P(the part's total is the greatest possible)."""
    top = part.law.support[1]
    each = float(part.law.logsf(math.nextafter(top, -math.inf))) if part.law.discrete else -math.inf
    if top == 0 and each > -math.inf:
        return part.count.cumulant(each)
    n = part.count.support[1 if top > 0 else 0]
    return float(part.count.logpdf(n)) + (n * each if n else 0.0)
