"""Questions about how a probability falls with its level."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from raresim_dist.errors import InputError, real
from raresim_dist.models.arguments import arguments_given, varied
from raresim_dist.models.base import Model
from raresim_dist.models.nested import Nested
from raresim_dist.models.numbers import number_at

_MOST_LEVELS = 200  # a judgement, since the covariance of all is kept
_MOST_DOUBLINGS, _DIGITS = 200, 11  # of the bracket around an exact quantile, and of that itself


class OfLevels(Nested):
    """A *height* is a level, with its sign changed if the event is that a score is low. So probabilities fall."""

    def _check_inner(self) -> None:
        super()._check_inner()
        if not self.of.is_probability or number_at(self.of, "level") is None:
            choices = "a LimitState, a Sum, a Queue, a RandomWalk, or a dataclass of your own with a field `level`"
            raise InputError("of", f"a {type(self.of).__name__} is no probability with a level; choose {choices}")

    @property
    def sign(self) -> int:
        return -1 if arguments_given(self.of).get("fails") == "below" else 1

    @property
    def first_height(self) -> float:
        return self.sign * float(arguments_given(self.of)["level"])

    def at(self, height: float) -> Model:
        return varied(self.of, {"level": self.sign * float(height) + 0.0})


@dataclass(frozen=True)
class AtProbability(OfLevels):
    of: Model
    probability: float

    def __post_init__(self) -> None:
        self._check_inner()
        try:
            self._set(probability=real("probability", self.probability, above=0, below=1))
        except InputError as error:
            raise InputError(error.key, f"{error.problem}; choose one between 0 and 1, such as 1e-9") from None


@dataclass(frozen=True)
class Quantile(AtProbability):
    """The level at which a question has a given probability: the capacity, the buffer or the capital that is needed.

    It is the least level that is exceeded with at most that probability, which in finance is the value at risk. Where
    the score has atoms, that is one of them, and the interval shrinks to it. Any estimator of the question serves: a
    pilot finds the level roughly, and the run measures the probability there and on both sides.

    When it fails
    -------------
    The estimator must be able to reach that probability. A quantile that may be 0 needs `absolute_error`. If an atom's
    own probability is just the one that is asked for, the interval keeps two atoms. Without an estimator that sees the
    score, small atoms among continuous values are not noticed.

    Parameters
    ----------
    of : Model
        A question with a `level`, which is only a first guess here.
    probability : float
        That of the tail, such as 1e-9.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import Sum
    >>> claims = Sum({"dist": "gamma", "a": 2}, count=10, level=30)
    >>> round(estimate(Quantile(claims, 1e-10), relative_error=0.001).estimate)
    63
    """

    def exact(self) -> float | None:
        """By bisection, where the question has exact answers."""
        try:
            low = high = self.first_height
            for doubling in range(_MOST_DOUBLINGS):
                step = (abs(self.first_height) or 1.0) * 2.0**doubling / 2
                if not self._is_likelier(low):
                    low -= step
                elif self._is_likelier(high):
                    high += step
                else:
                    return self._bisected(low, high)
        except LookupError:
            pass
        return None

    def _bisected(self, low: float, high: float) -> float:
        width = high - low
        while high - low > 10.0**-_DIGITS * max(abs(low), abs(high), width / 1000):
            middle = (low + high) / 2
            low, high = (middle, high) if self._is_likelier(middle) else (low, middle)
        return 0.0 if abs(high) < 1e-8 * width else self.sign * float(f"{high:.{_DIGITS - 2}g}")

    def _is_likelier(self, height: float) -> bool:
        try:
            answer = self.at(height).exact()
        except InputError:  # it is beyond the levels that the model allows
            return height < self.first_height
        if answer is None:
            raise LookupError
        return answer > self.probability


@dataclass(frozen=True)
class ExpectedShortfall(AtProbability):
    """The mean of the score beyond its quantile: how bad the worst cases are, that together have this probability.

    With the quantile q it is q + E(score − q)⁺ / `probability`, which also shares out an atom at q. An estimator that
    sees the score measures that mean. With any other it is the integral of the probability over the levels, whose
    error is part of the interval. Rockafellar and Uryasev, "Conditional value-at-risk for general loss distributions".

    When it fails
    -------------
    If the probability falls no faster than 1/level, the shortfall is infinite, and the cell fails with that message. If
    it falls only a little faster, most of the answer lies beyond any level that can be tried, and the interval is wide.
    A huge loss that is a million times rarer than the quantile can be missed.

    Parameters
    ----------
    of : Model
        A question with a `level`, which is only a first guess here.
    probability : float
        That of the tail, such as 1e-6.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import LimitState
    >>> loss = LimitState({"x": {"dist": "expon"}}, "x", level=1)
    >>> round(estimate(ExpectedShortfall(loss, 1e-6), relative_error=0.001).estimate, 1)  # ln 1e6 + 1
    14.8
    """


@dataclass(frozen=True)
class TailCurve(OfLevels):
    """The probability of a question at many levels, from one run, with a band that holds for all of them at once.

    `outputs` has each level's probability and its own interval, and `extra.curve` has the band, which is Šidák's in the
    logarithms. `estimate` is the rarest probability, which gets about half of the work. An estimator that sees the
    score serves the levels of a few decades from one plan.

    When it fails
    -------------
    The budget applies to the rarest level, and the others are mostly less precise. A level with too few hits has no
    interval of its own, and its part of the band is only what its neighbours imply.

    Parameters
    ----------
    of : Model
        A question with a `level`, which is not used here.
    levels : list of float
        Up to 200, in any order.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import Queue
    >>> wait = Queue({"dist": "expon"}, {"dist": "expon", "scale": 0.5}, level=1)
    >>> outputs = estimate(TailCurve(wait, [1, 10, 20])).outputs
    >>> {level: f"{output['estimate']:.0e}" for level, output in outputs.items()}
    {'1': '2e-01', '10': '2e-05', '20': '1e-09'}
    """

    of: Model
    levels: Sequence[float]

    is_probability = True

    def __post_init__(self) -> None:
        self._check_inner()
        if not isinstance(self.levels, list | tuple | range | np.ndarray) or not 0 < len(self.levels) <= _MOST_LEVELS:
            raise InputError("levels", f"must be a list of 1 to {_MOST_LEVELS} numbers, not {self.levels!r:.80}")
        levels = {real(f"levels.{place}", level) for place, level in enumerate(self.levels)}
        self._set(levels=tuple(sorted(levels, reverse=self.sign < 0)))
        for height in (self.heights[0], self.heights[-1]):
            try:
                self.at(height)
            except InputError as error:
                raise InputError("levels", error.problem) from None

    @property
    def heights(self) -> list[float]:
        """Rising."""
        return [self.sign * level for level in self.levels]

    @property
    def names(self) -> list[str]:
        """Those of the outputs."""
        return [repr(level).removesuffix(".0") for level in self.levels]

    def exact(self) -> float | None:
        return self.at(self.heights[-1]).exact()

    def conclusions(self, outputs: Mapping[str, Mapping[str, Any]], samples: int, confidence: float) -> dict[str, Any]:
        """A probability is at least that of any rarer level, and at most that of any likelier one."""
        errors = special.stdtrit(max(samples - 1, 1), (1 + confidence ** (1 / len(self.levels))) / 2)
        estimates, lows, highs = [outputs[name]["estimate"] for name in self.names], [], []
        for name, estimate in zip(self.names, estimates, strict=True):
            error = outputs[name]["std_error"]
            factor = math.exp(min(errors * error / estimate, 700)) if estimate and error is not None else None
            lows.append(estimate / factor if factor else 0.0)
            highs.append(min(estimate * factor, 1.0) if factor else 1.0)
        band = np.maximum.accumulate(lows[::-1])[::-1], np.minimum.accumulate(highs)
        low, high = np.sort(band, axis=0).tolist()
        return {"curve": {"levels": list(self.levels), "estimates": estimates, "low": low, "high": high}}
