"""A difference formula on five points, and the search for its step.

The answers are first divided by a trend, exp(a k + b k²) at the point k, that a trial has fitted to them. What is left
is nearly flat even where a rare probability changes tenfold from point to point, so steps can be long. The derivative
of the answer is that of the rest, plus a times the answer. It is still a weighted sum, whatever the trial found.
The trend also has the term in k³ that it would have if the logarithm were a power of the argument, as it often is.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from raresim_dist.errors import InputError, NotApplicableError
from raresim_dist.estimators.derivatives.trials import Trial, mean_and_error
from raresim_dist.models.derivative import Argument
from raresim_dist.streams import Array

# Judgements, which trade bias against variance. Steps are in the units of an `Axis`.
_FIRST_STEP, _EXACT_STEP, _LONGEST_RELATIVE = 0.05, 1e-3, 0.2
_MOST_CHANGE, _MOST_CHANGE_CARRIED = 6.0, 1.2  # of the logarithm of the answer, out to the last point
_MOST_BEND = 0.15  # of the slope over one step; the bias is then about a third of its square
_MOST_BIAS = 0.005
_FLAT = (2.5e-4, 1e-7)  # a bend and a bias, over the answer, that are of no account, as where the slope is 0
_FLAT_APART = (0.02, 0.01)  # the same with a plan for each point, since each short run then has its own unseen part
_CLEAR, _RESOLVED = 2.5, 4.0  # standard errors: for a sign of bias, and for an answer to have a logarithm
_MOST_TRIES, _MOST_HALVINGS, _MOST_DOUBLINGS = 24, 3, 8
_TOLERATED, _WORTHWHILE = 1.3, 0.75  # times the variance, for a shorter and for a longer step
_SMOOTH = 0.25  # of the variance that independent points would have
_SLIGHT = 0.2  # a change of the logarithm below which a step may be longer than the argument itself


@dataclass(frozen=True)
class Axis:
    """The argument at the position u: value × exp(u) if `is_relative`, and otherwise value + u × unit."""

    argument: Argument
    is_relative: bool

    def at(self, position: float) -> float:
        argument = self.argument
        return argument.value * math.exp(position) if self.is_relative else argument.value + position * argument.unit

    @property
    def speed(self) -> float:
        """Of the argument, at the position 0."""
        return self.argument.value if self.is_relative else self.argument.unit

    @property
    def nodes(self) -> Array:
        """In steps, nearest first. They lie on one side if the argument is at a bound."""
        sides = self.argument.sides
        return np.array([0, -1, 1, -2, 2]) if len(sides) == 2 else np.arange(5) * sides[0] * np.sign(self.speed)


@dataclass(frozen=True)
class Stencil:
    """`trials` are those at the nodes."""

    axis: Axis
    step: float
    trials: list[Trial]

    @property
    def is_carried(self) -> bool:
        """Whether the points share the plan of the centre."""
        return self.trials[1].run.plan.data is self.trials[0].run.plan.data

    @functools.cached_property
    def series(self) -> Array:
        return np.array([trial.series for trial in self.trials])

    @functools.cached_property
    def has_trend(self) -> bool:
        """Whether the answers have logarithms, and those are no less straight than the answers themselves."""
        means, errors = np.array([mean_and_error(row) for row in self.series]).T
        if not (means * np.sign(means[0]) > _RESOLVED * errors).all():
            return False
        (slope, _), (bend, bend_error) = map(mean_and_error, self._fitted(self._logarithms))
        plain_slope, plain_bend = self._fitted(self.series).mean(axis=1)
        return (abs(bend) - bend_error) * abs(plain_slope) <= abs(plain_bend * slope)

    @property
    def _logarithms(self) -> Array:
        """To first order in each batch's deviation."""
        means = self.series.mean(axis=1, keepdims=True)
        return np.log(np.abs(means)) + self.series / means - 1

    def _fitted(self, series: Array) -> Array:
        """The slope and the bend for a step, with a column for each batch."""
        return np.polynomial.polynomial.polyfit(self.axis.nodes, series, 2)[1:] * [[1], [2]]

    @property
    def change(self) -> float:
        """The greatest change of the logarithm of the answer; 0 if it is not of one sign, and ∞ if it vanishes."""
        (mean, error), means = mean_and_error(self.series[0]), self.series.mean(axis=1)
        if abs(mean) <= _RESOLVED * error or (self.series * mean < 0).any():
            return 0.0
        return float(np.abs(np.log(means / mean)).max()) if means.all() else math.inf

    @functools.cached_property
    def _shape(self) -> Array:
        return self._fitted(self._logarithms if self.has_trend else self.series)

    def _weights(self, points: int) -> Array:
        """Those of the formula on the first so many nodes, for the derivative over one step."""
        nodes, weights = self.axis.nodes, np.zeros(5)
        weights[:points] = np.linalg.inv(np.vander(nodes[:points], increasing=True))[1]
        if not self.has_trend:
            return weights
        slope, bend = self._shape.mean(axis=1)
        weights[0] += slope
        third = bend**2 / slope if abs(bend) < 2 * _MOST_BEND * abs(slope) else 0.0
        return weights * np.exp(-slope * nodes - bend * nodes**2 / 2 - third * nodes**3 / 6)

    @property
    def weights(self) -> Array:
        """For the derivative in the argument."""
        return self._weights(5) / (self.step * self.axis.speed)

    @property
    def bias_weights(self) -> Array:
        """The bias of the formula on three points, which that on five is taken to have at most."""
        return (self._weights(3) - self._weights(5)) / (self.step * self.axis.speed)

    @property
    def uneven_shares(self) -> Array:
        """Of the replications, if the points vary independently: those far out have little weight."""
        return np.array([1, 0.5, 0.5, 0.25, 0.25])

    @functools.cached_property
    def _costs(self) -> tuple[float, float]:
        """Variance × work, with equal shares and with the uneven ones."""
        weights, shares = self._weights(5) / self.step, self.uneven_shares
        apart = float((weights**2 * self.series.var(axis=1) / shares).sum() * shares.sum())
        return float((weights @ self.series).var() * len(shares)), apart

    @property
    def is_in_step(self) -> bool:
        """Whether the points vary so much together that all should have the same replications."""
        return self._costs[0] <= self._costs[1]

    @property
    def is_smooth(self) -> bool:
        """Whether they vary together so closely that a shorter step may cost nothing."""
        return self._costs[0] <= _SMOOTH * self._costs[1]

    @property
    def cost(self) -> float:
        return min(self._costs) * abs(self.axis.argument.unit / self.axis.speed) ** 2

    @property
    def overreach(self) -> float:
        """By what factor the step is clearly too long, if that is above 1."""
        (slope, _), (bend, bend_error) = map(mean_and_error, self._shape)
        bias, bias_error = mean_and_error((self._weights(3) - self._weights(5)) @ self.series)
        derivative = float((self._weights(5) @ self.series).mean())
        flat_bend, flat_bias = _FLAT if self.is_carried or self.trials[0].run.is_exact else _FLAT_APART
        by_bend = (abs(bend) - _CLEAR * bend_error) / max(_MOST_BEND * abs(slope), flat_bend)
        by_bias = (abs(bias) - _CLEAR * bias_error) / max(_MOST_BIAS * abs(derivative), flat_bias)
        by_change = self.change / (_MOST_CHANGE_CARRIED if self.is_carried else _MOST_CHANGE)
        return max(by_change, min(by_bend, 4.0), math.sqrt(max(by_bias, 0.0)))


class StepSearch:
    """For one argument. `trial_at` takes a value of it."""

    def __init__(self, argument: Argument, centre: Trial, trial_at: Callable[[float], Trial]) -> None:
        self._axis, self._centre, self._trial_at = (
            Axis(argument, argument.is_relative),
            centre,
            functools.cache(trial_at),
        )
        self._cause = ""

    def with_step(self, step: float) -> Stencil:
        """A step that the user gave, in the argument's own units."""
        axis = replace(self._axis, is_relative=False)
        if stencil := self._stencil(axis, step / axis.speed):
            return stencil
        raise NotApplicableError(f"estimator.step: {step:g} is too long for {axis.argument.key}: {self._cause}")

    def best(self, caution: float = 1.0) -> Stencil:
        """The first step is `caution` times the usual one."""
        run = self._centre.run
        if run.is_exact:  # a bias of its own is divided by the step
            return self._short_enough(max(_EXACT_STEP, min(run.plan.reading.bias ** (1 / 3), _FIRST_STEP)))
        stencil = self._short_enough(caution * _FIRST_STEP)
        if stencil.is_smooth and stencil.is_carried and (shorter := self._shortened(stencil)) is not stencil:
            return shorter
        return self._lengthened(stencil)

    def _short_enough(self, step: float) -> Stencil:
        for _ in range(_MOST_TRIES):
            stencil = self._stencil(self._axis, step)
            if stencil and stencil.overreach <= 1:
                return stencil
            step /= 2 ** math.ceil(math.log2(min(stencil.overreach, 8))) if stencil else 4
        cause = self._cause or "the answer seems to jump there"
        raise NotApplicableError(f"no step in {self._axis.argument.key} is short enough: {cause}")

    def _shortened(self, stencil: Stencil) -> Stencil:
        """As long as that costs nothing. A jump that is rare must still be met, so it does not go far."""
        for _ in range(_MOST_HALVINGS):
            shorter = self._stencil(stencil.axis, stencil.step / 2)
            if not shorter or not shorter.is_smooth or shorter.cost > _TOLERATED * stencil.cost:
                break
            stencil = shorter
        return stencil

    def _lengthened(self, stencil: Stencil) -> Stencil:
        for _ in range(_MOST_DOUBLINGS):
            axis = stencil.axis
            if stencil.overreach > 0.5:
                break
            if axis.is_relative and stencil.step >= _LONGEST_RELATIVE:
                if stencil.change > _SLIGHT:
                    break
                axis = replace(axis, is_relative=False)
            factors = (8, 2) if stencil.change < _SLIGHT / 4 and not axis.is_relative else (2,)
            tried = (self._stencil(axis, factor * stencil.step) for factor in factors)
            longer = next((one for one in tried if one and one.overreach <= 1), None)
            if not longer or not _pays(longer, stencil):
                break
            stencil = longer
        return stencil

    def _stencil(self, axis: Axis, step: float) -> Stencil | None:
        """None if the question makes no sense at one of its points. The farthest is tried first."""
        try:
            trials = [self._trial_at(axis.at(node * step)) for node in axis.nodes[:0:-1]]
        except (InputError, NotApplicableError) as error:
            self._cause = str(error)
            return None
        return Stencil(axis, step, [self._centre, *trials[::-1]])


def _pays(longer: Stencil, stencil: Stencil) -> bool:
    """Points with plans of their own may agree in a trial only because the step is too short to change a plan."""
    is_unresolved = stencil.change < _SLIGHT and not stencil.is_carried and stencil.trials[0].run.model.is_probability
    return is_unresolved or longer.cost < _WORTHWHILE * stencil.cost
