"""How the laws of a model's random inputs change with an argument."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.stats

from raresim_dist.distributions import Distribution
from raresim_dist.distributions.light_tails import Constant
from raresim_dist.errors import InputError, NotApplicableError
from raresim_dist.models.base import Model
from raresim_dist.models.derivative import Argument, Derivative
from raresim_dist.streams import Array

_STEP = 1e-5  # of the argument's unit; rounding and the formula's own error are then both near 1e-10
_NORMALS = np.linspace(-6, 6, 2401)  # of a quadrature over a law
_NEAR = 1e-2  # of a law's spread: how far its quantiles may move over the step
_AGREEMENT = 0.02  # between two ways to the derivative of one mean; a judgement, which allows for the quadrature


@dataclass(frozen=True)
class LawChange:
    """That of some `columns` of the input `name`: its law, and the same at `step` below and above."""

    name: str
    columns: slice
    law: Distribution
    below: Distribution
    above: Distribution
    step: float

    @property
    def moves_support(self) -> bool:
        is_shifted = self.law.discrete and self.below.loc != self.above.loc
        return is_shifted or self.below.support != self.above.support

    def scores(self, values: Array) -> Array:
        """The derivative of the log density. It is 0 for NaN, which pads a row."""
        found, is_given = np.zeros(values.shape), ~np.isnan(values)
        with np.errstate(all="ignore"):
            found[is_given] = (self.above.logpdf(values[is_given]) - self.below.logpdf(values[is_given])) / (
                2 * self.step
            )
        return found

    def probe(self, values: Array) -> Array:
        """A bounded function of a value, whose mean changes with any parameter."""
        low, middle, high = self.law.from_normal(np.array([-1.5, 0.3, 1.5]))
        return np.tanh(2 * (values - middle) / (high - low or 1.0))

    def explains(self, derivative: float) -> bool:
        """Whether that is the derivative of the mean of `probe`, as the distribution function has it."""
        points = np.unique(self.law.from_normal(_NORMALS))
        moves = (np.exp(self.above.logcdf(points)) - np.exp(self.below.logcdf(points))) / (2 * self.step)
        rises = np.diff(self.probe(points))
        terms = -rises * (moves[:-1] if self.law.discrete else (moves[:-1] + moves[1:]) / 2)
        return bool(abs(terms.sum() - derivative) <= _AGREEMENT * np.abs(terms).sum() + 1e-6 * _STEP / self.step)

    def has_scores(self) -> bool:
        """Whether they tell all of the change, which they do not if the density has a jump that moves."""
        if self.law.discrete:
            return True
        values, weights = self.law.from_normal(_NORMALS), scipy.stats.norm.pdf(_NORMALS)
        return self.explains(float(weights @ (self.probe(values) * self.scores(values)) / weights.sum()))


def neighbours(model: Derivative, argument: Argument) -> tuple[Model, Model, float]:
    """The question a short step below and above, and that step."""
    step = _STEP * argument.unit
    try:
        return model.at(argument.key, argument.value - step), model.at(argument.key, argument.value + step), step
    except InputError:
        raise NotApplicableError(f"model.by: {argument.key} is at a bound; try differences") from None


def changes_of(
    laws: Mapping[str, Sequence[Distribution]],
    below: Mapping[str, Sequence[Distribution]],
    above: Mapping[str, Sequence[Distribution]],
    step: float,
) -> Iterator[LawChange]:
    """One for each run of columns that share a law which changes. A single law serves all columns."""
    for name, own in laws.items():
        if not len(own) == len(below.get(name, ())) == len(above.get(name, ())):
            raise NotApplicableError(f"the laws of {name} cannot be matched as the argument changes; try differences")
        start = 0
        for (law, low, high), copies in itertools.groupby(zip(own, below[name], above[name], strict=True)):
            columns = slice(start, start := start + len(list(copies)))
            if not _are_same(low, high):
                if not law.discrete and not _lies_between(law, low, high):
                    raise NotApplicableError(f"the laws of {name} change their order; try differences")
                yield LawChange(name, columns if len(own) > 1 else slice(None), law, low, high, step)


def scorable(argument: Argument, changes: Iterable[LawChange]) -> list[LawChange]:
    """These changes, if their scores tell all that the argument does."""
    found = list(changes)
    if not found or any(isinstance(change.law, Constant) for change in found):
        raise NotApplicableError(f"model.by: {argument.key} is no parameter of a density; try differences or pathwise")
    for change in found:
        if change.moves_support or not change.has_scores():
            what = "the support" if change.moves_support else "a jump in the density"
            cause = f"score_function would be biased: {argument.key} moves {what} of {change.law}"
            raise NotApplicableError(f"{cause}; try weak_derivative or differences")
    return found


def _are_same(first: Distribution, second: Distribution) -> bool:
    if first is second:
        return True
    described = [(law.name, law.shapes, law.loc, law.scale) for law in (first, second)]
    return hasattr(scipy.stats, first.name) and described[0] == described[1]


def _lies_between(law: Distribution, below: Distribution, above: Distribution) -> bool:
    own, low, high = (one.from_normal(np.array([-1.0, 0.0, 1.0])) for one in (law, below, above))
    return bool(np.abs([low - own, high - own]).max() <= _NEAR * (own[2] - own[0]))
