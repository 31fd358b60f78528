"""Particles on their way from the prior to the posterior.

A stage has the law φ(z) × weight(z). Particles are weighted for the next, resampled, and moved. The product of the mean
weights is unbiased for that stage's constant, since the stages and the moves are fixed beforehand. What a level cuts
off is added to the evidence as it is dropped. Resampling is systematic, which gives each particle its due on average.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from raresim_dist import meter
from raresim_dist.estimators.moves.kernels import Chains, Kernel
from raresim_dist.estimators.moves.mixture import Mixture
from raresim_dist.models.limit_states.evidence import LogEvidence
from raresim_dist.streams import Array, Rng


@dataclass(frozen=True)
class Stage:
    """Its weight is the likelihood to the `power`, where the logarithm of that is at least `level`."""

    power: float
    level: float
    mixture: Mixture
    size: float
    steps: int

    def to_data(self) -> dict[str, Any]:
        return vars(self) | {"level": max(self.level, -np.finfo(float).max), "mixture": self.mixture.to_data()}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Stage":
        return cls(data["power"], data["level"], Mixture.from_data(data["mixture"]), data["size"], data["steps"])


class Part(NamedTuple):
    """Points and their log likelihoods. `logs` has a row for each population, with what each adds to its estimate."""

    points: Array
    values: Array
    logs: Array


class Populations:
    """So many independent ones of `size` particles each, side by side.

    `parts` has the points that have been counted so far.
    """

    def __init__(self, model: LogEvidence, rng: Rng, count: int, size: int) -> None:
        self._model, self._rng, self._shape, self.work = model, rng, (count, size), 0
        points = rng.standard_normal((count * size, model.dimension))
        self.chains = Chains(points, self.evaluate(points), self.evaluate)
        self.log_masses = np.zeros(count)
        self.parts = list[Part]()

    def evaluate(self, points: Array) -> Array:
        meter.spend(len(points))
        self.work += len(points)
        return self._model.log_likelihoods(points)

    def log_ratios(self, power: float, level: float) -> Array:
        """Of the weights of that law to those of the present one."""
        values = self.chains.values
        return np.where(
            (values >= level) & (values > -math.inf), (power - self.chains.power) * _finite(values), -math.inf
        )

    def pass_to(self, power: float, level: float) -> None:
        """A population that dies out has no mass, and goes on with points of no meaning."""
        chains, (count, size) = self.chains, self._shape
        if level > chains.level and (chains.values[chains.values < level] > -math.inf).any():
            self.count(chains.values < level)
        logs = self.log_ratios(power, level).reshape(count, size)
        totals = logsumexp(logs, axis=1)
        self.log_masses = self.log_masses + totals - math.log(size)
        alive = totals > -math.inf
        ends = np.where(alive[:, None], np.exp(logs - _finite(totals)[:, None]), 1 / size).cumsum(axis=1)
        marks = (np.arange(size) + self._rng.random((count, 1))) / size * ends[:, -1:]
        rows = np.array(
            [np.searchsorted(*pair) + place * size for place, pair in enumerate(zip(ends, marks, strict=True))]
        )
        values = np.where(alive[:, None], chains.values[rows], max(level, 0.0)).ravel()
        self.chains = Chains(chains.points[rows.ravel()], values, self.evaluate, power, level)

    def count(self, chosen: NDArray[np.bool_] | bool = True) -> None:
        logs = np.where(chosen, self.log_ratios(1.0, -math.inf), -math.inf).reshape(self._shape)
        self.parts.append(
            Part(self.chains.points, self.chains.values, logs + self.log_masses[:, None] - math.log(self._shape[1]))
        )

    def run(self, stages: Sequence[Stage], kernel: Kernel) -> None:
        for stage in stages:
            self.pass_to(stage.power, stage.level)
            for _ in range(stage.steps):
                kernel(self.chains, stage.mixture, stage.size, self._rng)
        self.count()

    def share_with(self, fit: Mixture, log_cap: float, size: int) -> None:
        """Leave to importance sampling from `fit` all that it covers, with `size` points for each population.

        Its weights are cut at exp(`log_cap`), and the particles keep just the share that is cut off. So the sum stays
        unbiased, and the particles matter only where the fit is poor.
        """

        def log_weights(points: Array, values: Array) -> Array:
            prior = -(np.einsum("ij,ij->i", points, points) + points.shape[1] * math.log(2 * math.pi)) / 2
            return prior + values - fit.log_density(points)

        for points, values, logs in self.parts:
            with np.errstate(divide="ignore"):
                excess = np.maximum(log_weights(points, values) - log_cap, 0.0)
                logs += np.log(-np.expm1(-excess)).reshape(logs.shape)
        values = self.evaluate(points := fit.draw(self._rng, self._shape[0] * size))
        logs = np.minimum(log_weights(points, values), log_cap) - math.log(size)
        self.parts.append(Part(points, values, logs.reshape(-1, size)))

    def log_evidences(self) -> Array:
        return logsumexp(
            [np.full(self._shape[0], -math.inf), *(logsumexp(part.logs, axis=1) for part in self.parts)], axis=0
        )

    def posterior_means(self) -> Array:
        """A row for each population."""
        totals, means = _finite(self.log_evidences()), np.zeros((self._shape[0], len(self._model.observed_names)))
        for points, _, logs in self.parts if means.size else ():
            weights = np.exp(logs - totals[:, None])
            rows = np.flatnonzero(weights)
            np.add.at(means, rows // logs.shape[1], weights.ravel()[rows, None] * self._model.observed(points[rows]))
        return means


def _finite(logs: Array) -> Array:
    return np.where(logs > -math.inf, logs, 0.0)
