"""The loss of a portfolio of loans whose defaults are tied together by common normal factors.

Obligor i defaults, at a loss c_i, when Σ_j a_ij Z_j + b_i ε_i is above its upper p_i-quantile; b_i makes the
variance 1. Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", Example 10.13.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from raresim_dist.errors import InputError, real, whole
from raresim_dist.models.base import Settled
from raresim_dist.models.limit_states.inputs import blocks
from raresim_dist.models.scored import Scored
from raresim_dist.streams import Array


@dataclass(frozen=True, eq=False)
class CreditPortfolio(Scored):
    """Its normals are the factors, and then one for each obligor. Make one with `credit_portfolio`."""

    level: float
    probabilities: Array
    losses: Array
    loadings: Array

    family = "limit_states"

    @property
    def dimension(self) -> int:
        return sum(self.loadings.shape)

    @property
    def seconds_per_score(self) -> float:
        return 5e-9 * self.dimension + 5e-11 * self.loadings.size

    def settled(self) -> Settled | None:
        least, most = self.losses[self.probabilities == 1].sum(), self.losses[self.probabilities > 0].sum()
        if self.level <= least:
            return Settled(1.0, f"the loss is never below {least:g}")
        return Settled(0.0, f"the loss is never above {most:g}") if self._reaching(most) < self.level else None

    def scores(self, normals: Array) -> Array:
        factors, (slopes, boundaries), loss = self.loadings.shape[1], self._standardised, np.empty(len(normals))
        for block in blocks(len(normals), self.dimension):
            latent = normals[block, :factors] @ slopes
            latent += normals[block, factors:]
            loss[block] = np.greater_equal(latent, boundaries, out=latent) @ self.losses
        return self._reaching(loss)

    @staticmethod
    def _reaching(loss: Any) -> Any:
        """A loss that equals the level must reach it, whatever rounding has done to the sum."""
        return loss * (1 + 1e-13)

    @functools.cached_property
    def _standardised(self) -> tuple[Array, Array]:
        """Loadings and default boundaries, in units of each obligor's own noise."""
        own = np.sqrt(np.maximum(1 - (self.loadings**2).sum(axis=1), 1e-30))
        return np.ascontiguousarray(self.loadings.T / own), -ndtri(self.probabilities) / own


def credit_portfolio(
    level: float, obligors: int | None = None, probabilities: Any = None, losses: Any = None, loadings: Any = None
) -> CreditPortfolio:
    """The probability of a loss of at least `level`.

    `probabilities` and `losses` are one number, or one for each obligor; `loadings` is one row of factor loadings,
    or one for each obligor. What is left out is as in the Handbook, which has 1,000 obligors and 21 factors.
    """
    given = {"probabilities": (probabilities, 1), "losses": (losses, 1), "loadings": (loadings, 2)}
    arrays = {key: _numbers(key, value, rank) for key, (value, rank) in given.items() if value is not None}
    if obligors is None:
        obligors = next((len(array) for array in arrays.values() if len(array) > 1), 1000)
    n = whole("obligors", obligors, most=10**6)
    for key, array in arrays.items():
        if len(array) not in (1, n):
            raise InputError(key, f"has {len(array)} entries; give one, or one for each of the {n} obligors")
    parts = _handbook(n) | {key: np.repeat(array, n // len(array), axis=0) for key, array in arrays.items()}
    real("probabilities", float(parts["probabilities"].min()), least=0)
    real("probabilities", float(parts["probabilities"].max()), most=1)
    real("losses", float(parts["losses"].min()), least=0)
    if (squares := (parts["loadings"] ** 2).sum(axis=1)).max() > 1 + 1e-12:
        problem = f"the squares of row {squares.argmax()} add up to {squares.max():g}"
        raise InputError("loadings", f"{problem}; scale the row so that they add up to at most 1")
    return CreditPortfolio(real("level", level), **parts)


def _numbers(key: str, value: Any, rank: int) -> Array:
    try:
        array = np.array(value, float, ndmin=rank)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != rank or not array.size or not np.isfinite(array).all():
        wanted = "a number or a list of numbers" if rank == 1 else "a row of numbers or a list of equally long rows"
        raise InputError(key, f"must be {wanted}, not {str(value)[:80]}")
    return array


def _handbook(n: int) -> dict[str, Array]:
    """One factor for the market, one for each of ten industries, and one for each of ten regions."""
    k, loadings = np.arange(n), np.zeros((n, 21))
    loadings[:, 0] = 0.8
    loadings[k, 1 + 10 * k // n] = loadings[k, 11 + 100 * k // n % 10] = 0.4
    probabilities = 0.01 * (1 + np.sin(16 * np.pi * (k + 1) / n))
    return {"probabilities": probabilities, "losses": np.linspace(1, 100, n), "loadings": loadings}
