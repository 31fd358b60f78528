"""A mixture of normal laws that is fitted to particles. It shapes the steps of the moves, and proposes jumps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from raresim_dist.streams import Array, Rng

# Judgements.
_MOST_PARTS, _POINTS_FOR_EACH = 6, 40  # the second is for each part and dimension
_MOST_FULL = 50  # dimensions, in which a part has a whole covariance matrix
_ROUNDS = 8  # of expectation and maximisation
_FREEDOM = 10  # of Student's law, whose tails keep a chain that jumps from sticking


@dataclass(frozen=True, eq=False)
class Mixture:
    """`factors` are Cholesky's, one for each part; in many dimensions only their diagonals."""

    shares: Array
    means: Array
    factors: Array

    @classmethod
    def fitted(cls, points: Array, rng: Rng) -> "Mixture":
        n, dimension = points.shape
        count = int(np.clip(n // (_POINTS_FOR_EACH * dimension), 1, _MOST_PARTS))
        centres = points[(rng.random(count) * n).astype(int)]
        distances = (((points[:, None] - centres) / (points.std(axis=0) + 1e-300)) ** 2).sum(axis=2)
        mixture = cls._of(points, np.eye(count)[distances.argmin(axis=1)].T)
        for _ in range(_ROUNDS if count > 1 else 0):
            logs = mixture._log_terms()[:, None] - mixture._distances(points) / 2
            memberships = np.exp(logs - logs.max(axis=0))
            mixture = cls._of(points, memberships / memberships.sum(axis=0))
        return mixture

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Mixture":
        return cls(*(np.array(data[name], float) for name in ("shares", "means", "factors")))

    def to_data(self) -> dict[str, Any]:
        return {"shares": self.shares.tolist(), "means": self.means.tolist(), "factors": self.factors.tolist()}

    def parts(self, rng: Rng, n: int) -> Array:
        """At random, by their shares."""
        return np.minimum(np.searchsorted(self.shares.cumsum(), rng.random(n)), len(self.shares) - 1)

    def shaped(self, parts: Array, vectors: Array, transposed: bool = False) -> Array:
        """Each row times the factor of its part."""
        if self.factors.ndim == 2:
            return self.factors[parts] * vectors
        found = np.empty(vectors.shape)
        for part, factor in enumerate(self.factors):
            rows = np.flatnonzero(parts == part)
            found[rows] = vectors[rows] @ (factor if transposed else factor.T)
        return found

    def steps(self, rng: Rng, n: int) -> Array:
        """They do not depend on where a point is, so they are symmetric."""
        return self.shaped(self.parts(rng, n), rng.standard_normal((n, self.means.shape[1])))

    def draw(self, rng: Rng, n: int) -> Array:
        parts, stretches = self.parts(rng, n), (_FREEDOM / 2 / rng.standard_exponential((_FREEDOM // 2, n)).sum(axis=0))
        normals = rng.standard_normal((n, self.means.shape[1])) * np.sqrt(stretches)[:, None]
        return self.means[parts] + self.shaped(parts, normals)

    def log_density(self, points: Array) -> Array:
        """That of `draw`."""
        logs = self._log_terms()[:, None] - (_FREEDOM + points.shape[1]) / 2 * np.log1p(
            self._distances(points) / _FREEDOM
        )
        largest = logs.max(axis=0)
        half = points.shape[1] / 2
        constant = math.lgamma(_FREEDOM / 2 + half) - math.lgamma(_FREEDOM / 2) - half * math.log(_FREEDOM * math.pi)
        return constant + largest + np.log(np.exp(logs - largest).sum(axis=0))

    @classmethod
    def _of(cls, points: Array, memberships: Array) -> "Mixture":
        """A part with too few points is dropped. The others lean a little to their diagonals, and so stay definite."""
        dimension, masses = points.shape[1], memberships.sum(axis=1)
        memberships = memberships[masses >= min(2 * dimension + 2, masses.max())]
        masses, floor = memberships.sum(axis=1), 1e-12 * points.var(axis=0) + 1e-30
        means, factors = memberships @ points / masses[:, None], []
        for weights, mean in zip(memberships / masses[:, None], means, strict=True):
            centred = points - mean
            variances = weights @ centred**2 + floor
            if dimension > _MOST_FULL:
                factors.append(np.sqrt(variances))
                continue
            lean = min((dimension * (weights @ weights)) ** 2 + 1e-10, 1.0)
            covariance = (1 - lean) * (centred.T * weights) @ centred + np.diag(lean * variances + floor)
            factors.append(np.linalg.cholesky(covariance))
        return cls(masses / masses.sum(), means, np.array(factors))

    @cached_property
    def _inverses(self) -> Array:
        return (
            1 / self.factors if self.factors.ndim == 2 else np.linalg.inv(self.factors).astype(float).transpose(0, 2, 1)
        )

    def _log_terms(self) -> Array:
        diagonals = self.factors if self.factors.ndim == 2 else np.diagonal(self.factors, axis1=1, axis2=2)
        return np.log(self.shares) - np.log(diagonals).sum(axis=1)

    def _distances(self, points: Array) -> Array:
        """Mahalanobis's, squared: a row for each part."""
        centred = points - self.means[:, None]
        white = centred * self._inverses[:, None] if self.factors.ndim == 2 else centred @ self._inverses
        return np.einsum("knd,knd->kn", white, white)
