"""The loss of a portfolio of loans whose defaults are tied together by common normal factors."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from raresim_dist.caveats import Caveat
from raresim_dist.errors import InputError, error_prefix, real, whole_number
from raresim_dist.formats.labelled import is_default, is_frame, is_series, labels_of, places_of
from raresim_dist.models.base import Settled
from raresim_dist.models.scored import Scored
from raresim_dist.models.static import blocks
from raresim_dist.streams import Array

_HANDBOOK_PARTS = {
    "probabilities": "from 0 to 2%",
    "losses": "from 1 to 100",
    "loadings": "21 factors, and correlations from 0.64 to 0.96",
}


@dataclass(frozen=True, eq=False)
class CreditPortfolio(Scored):
    """Its normals are the factors, and then one for each obligor. Make one with `credit_portfolio`."""

    level: float
    probabilities: Array
    losses: Array
    loadings: Array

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

    def warnings(self) -> list[str]:
        """One's own portfolio should not be filled in from a textbook's without a word."""
        example = _handbook(len(self.losses))
        borrowed = [key for key in example if np.array_equal(getattr(self, key), example[key])]
        if len(borrowed) == len(example):
            return []
        return [
            Caveat(
                "example_data",
                f"the {key} are those of the Handbook's example ({_HANDBOOK_PARTS[key]})",
                cure=f"set model.{key} to use your own",
            )
            for key in borrowed
        ]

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
    level: float,
    obligors: int | None = None,
    probabilities: ArrayLike | None = None,
    losses: ArrayLike | None = None,
    loadings: ArrayLike | None = None,
) -> CreditPortfolio:
    """The probability that a portfolio of loans, whose defaults share normal factors, loses at least `level`.

    Obligor i defaults, at a loss c_i, when Σ_j a_ij Z_j + b_i ε_i is above its upper p_i-quantile; b_i makes the
    variance 1. What is left out is as in Example 10.13 of Kroese, Taimre and Botev, "Handbook of Monte Carlo
    Methods", which has 1,000 obligors and 21 factors. Series and DataFrames are matched by their index.

    When it fails
    -------------
    Normal factors have no tail dependence, so the model itself may understate joint defaults. Each obligor is an
    input, so very large portfolios are slow. One that mixes your numbers with the Handbook's gets a warning.

    Parameters
    ----------
    level : float
        The event is a total loss of at least this.
    obligors : int, optional
        The number of loans: by default the length of the lists, or 1,000.
    probabilities : float or array, optional
        The p_i: one number, or one for each obligor.
    losses : float or array, optional
        The c_i: one number, or one for each obligor.
    loadings : array, optional
        The a_ij: one row, or one for each obligor. The squares of a row add up to at most 1.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> both = credit_portfolio(2, obligors=2, probabilities=0.5, losses=1, loadings=[0.5**0.5])  # 1/3
    >>> round(estimate(both, "crude", samples=10_000).estimate, 1)
    0.3
    """
    given = {"probabilities": probabilities, "losses": losses, "loadings": loadings}
    given = _aligned({key: value for key, value in given.items() if value is not None}, obligors)
    arrays = {key: _numbers(key, value, 2 if key == "loadings" else 1) for key, value in given.items()}
    if obligors is None:
        obligors = next((len(array) for array in arrays.values() if len(array) > 1), 1000)
    n = whole_number("obligors", obligors, most=10**6)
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


def _aligned(given: dict[str, Any], obligors: int | None) -> dict[str, Any]:
    """The arguments, with all that have an index of obligors in the order of the first."""
    if is_series(given.get("loadings")):
        given = given | {"loadings": _row_or_column(given, obligors)}
    indexed = {key: value for key, value in given.items() if (is_series(value) or is_frame(value)) and len(value) > 1}
    labels = {key: labels_of(value.index) for key, value in indexed.items()}
    named = [set(index) for index in labels.values() if not is_default(index)]
    labels = {key: index for key, index in labels.items() if set(index) in named}  # otherwise it is a plain list
    first, moved = next(iter(labels), ""), {}
    for key, index in labels.items():
        if index != labels[first]:
            with error_prefix(key):
                moved[key] = given[key].iloc[places_of(labels[first], index, "obligor")]
    for key, value in given.items():
        if moved and key not in labels and len(_numbers(key, value, 2 if key == "loadings" else 1)) > 1:
            problem = f"has no labels, and {first} and {next(iter(moved))} list the obligors in different orders"
            raise InputError(key, f"{problem}; give it their index")
    return given | moved


def _row_or_column(given: dict[str, Any], obligors: int | None) -> Any:
    """A Series of loadings is labelled by obligors, who then share one factor, or else by factors."""
    loadings, others = given["loadings"], [value for key, value in given.items() if key != "loadings"]
    labels = set(labels_of(loadings.index))
    if any(is_series(other) and set(labels_of(other.index)) == labels for other in others):
        return loadings.to_frame()
    sizes = [obligors, *(len(_numbers(key, value, 1)) for key, value in given.items() if key != "loadings")]
    if len(loadings) > 1 and len(loadings) in sizes:
        cure = "pass .to_frame() if it has an entry for each obligor, or .tolist() if for each factor"
        raise InputError("loadings", f"is a Series that may be a row or a column; {cure}")
    return loadings.to_numpy()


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
