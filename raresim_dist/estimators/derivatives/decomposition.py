"""The derivative of a law as the difference of two laws, and a static model in which an input has one of them.

Let G(x) be the derivative of the distribution function. The derivative of the mass of a cell is the rise of G over it;
the cells where that is positive make one law, and the others the second. Cells are narrow intervals of the normal
behind the input, so each law is a map from a normal to that normal. G need not vanish at a bound, which gives an atom.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import NDArray
from scipy import special

from raresim_dist.distributions import Distribution
from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.derivatives.laws import LawChange
from raresim_dist.models.base import Model
from raresim_dist.models.integrand import Integrand
from raresim_dist.models.scored import Scored
from raresim_dist.streams import Array

_GRID = np.linspace(-37, 37, 7401)  # tails down to 1e-300; a cell's own slope gives an error near 1e-5
_EDGES = np.concatenate([_GRID[:1], _GRID, _GRID[-1:]])  # the cells at both ends have no width, and hold the atoms
_BEYOND = 40.0  # a normal that no draw reaches


@dataclass(frozen=True)
class Decomposition:
    """`masses` are the derivatives by cell. `columns` are the places of the normals whose inputs have the law."""

    masses: Array
    columns: NDArray[np.integer]
    is_discrete: bool

    @classmethod
    def of(cls, change: LawChange, laws: Mapping[str, Sequence[Distribution]]) -> "Decomposition":
        names = list(laws)
        first = sum(len(laws[name]) for name in names[: names.index(change.name)])
        columns = first + np.arange(len(laws[change.name]))[change.columns]
        masses = np.diff(_cdf_slopes(change), prepend=0.0, append=0.0)
        at = _EDGES[1:] if change.law.discrete else (_EDGES[1:] + _EDGES[:-1]) / 2
        if not np.isfinite(masses).all() or not change.explains(
            float(masses @ change.probe(change.law.from_normal(at)))
        ):
            raise NotApplicableError(f"the derivative of {change.law} is no difference of two laws; try differences")
        return cls(masses, columns, change.law.discrete)

    @property
    def size(self) -> float:
        """c, for all the columns together."""
        return float(np.maximum(self.masses, 0).sum()) * len(self.columns)

    def table(self, side: int) -> Array:
        """For the law of this sign, the normal whose quantile each of the cells' edges is."""
        masses = np.maximum(side * self.masses, 0)
        below = np.append(0.0, masses.cumsum()) / masses.sum()
        above = np.append(masses[::-1].cumsum()[::-1], 0.0) / masses.sum()
        normals = np.where(below < above, special.ndtri(np.minimum(below, 0.5)), -special.ndtri(np.minimum(above, 0.5)))
        return np.maximum.accumulate(np.clip(normals, -_BEYOND, _BEYOND))


def _cdf_slopes(change: LawChange) -> Array:
    """G at the grid."""
    law, values = change.law, change.law.from_normal(_GRID)
    with np.errstate(all="ignore"):
        if law.discrete:
            lower = np.exp(change.above.logcdf(values)) - np.exp(change.below.logcdf(values))
            upper = change.below.sf(values) - change.above.sf(values)
            return np.where(law.sf(values) < 0.5, upper, lower) / (2 * change.step)
        speeds = (change.above.from_normal(_GRID) - change.below.from_normal(_GRID)) / (2 * change.step)
        return np.where((speeds == 0) | np.isinf(values), 0.0, -np.exp(law.logpdf(values)) * speeds)


class _Substitution:
    """One more normal picks the column, if there are several."""

    def __init__(self, model: Scored | Integrand, decomposition: Decomposition, side: int) -> None:
        self._model, self._decomposition, self._table = model, decomposition, decomposition.table(side)

    @property
    def dimension(self) -> int:
        return self._model.dimension + (len(self._decomposition.columns) > 1)

    @property
    def seconds_per_score(self) -> float:
        return self._model.seconds_per_score + 1e-7

    def _normals(self, normals: Array) -> Array:
        columns, rows = self._decomposition.columns, np.arange(len(normals))
        picked = np.minimum(special.ndtr(normals[:, -1]) * len(columns), len(columns) - 1).astype(int)
        changed, drawn = normals[:, : self._model.dimension].copy(), normals[rows, columns[picked]]
        if self._decomposition.is_discrete:
            changed[rows, columns[picked]] = _EDGES[np.searchsorted(self._table, drawn).clip(max=len(_EDGES) - 1)]
        else:
            changed[rows, columns[picked]] = np.interp(drawn, self._table, _EDGES)
        return changed


class _SubstitutedScore(_Substitution, Scored):
    _model: Scored

    @property
    def level(self) -> float:  # type: ignore[override]
        return self._model.level

    @property
    def may_hide_regions(self) -> bool:
        return self._model.may_hide_regions or self.dimension > self._model.dimension

    def scores(self, normals: Array) -> Array:
        return self._model.checked_scores(self._normals(normals))

    def unchecked(self, normals: Array) -> Array:
        return self._model.unchecked(self._normals(normals))


class _SubstitutedIntegrand(_Substitution, Integrand):
    _model: Integrand

    def at_normals(self, normals: Array) -> Array:
        return self._model.values_at_normals(self._normals(normals))

    def unchecked(self, normals: Array) -> Array:
        return self._model.unchecked(self._normals(normals))


def substituted(model: Model, decomposition: Decomposition, side: int) -> Model:
    """The model in which one of the columns has the law of this sign."""
    kind = _SubstitutedScore if isinstance(model, Scored) else _SubstitutedIntegrand
    return kind(cast(Scored | Integrand, model), decomposition, side)
