"""A normalising constant, in logarithms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from raresim_dist import meter
from raresim_dist.errors import InputError
from raresim_dist.models.limit_states.inputs import InputSpecs
from raresim_dist.models.limit_states.of_inputs import OfInputs
from raresim_dist.streams import Array
from raresim_dist.usercode.expressions import Program, Source


@dataclass(frozen=True)
class LogEvidence(OfInputs):
    """ln E exp(`log_likelihood`), where the inputs have their prior laws: the evidence for a Bayesian model.

    All work is in logarithms, so an answer of −3000 is no trouble. Its standard error is the relative one of the
    evidence itself, so set `absolute_error`. `outputs` has the posterior mean of each formula in `observe`, and
    `extra.draws` is a weighted sample of the posterior, in the form of `Failures`.

    When it fails
    -------------
    A narrow mode to which the likelihood gives no lead can be missed, however much of the posterior it holds.

    Parameters
    ----------
    inputs : mapping of str to law
        The prior, as for a `LimitState`.
    log_likelihood : str or callable
        An expression of the inputs, or a function that takes them by name. It may be −∞.
    observe : str, list of str, or mapping of str to formula, optional
        Formulas whose posterior means are wanted.
    correlation : float, matrix or DataFrame, optional
        That of a Gaussian copula of the inputs.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> model = LogEvidence({"mean": {"dist": "norm"}}, "-3000 - (mean - 4)**2 / 2", observe="mean")
    >>> result = estimate(model, absolute_error=0.02)
    >>> round(result.estimate), round(result.outputs["mean"]["estimate"], 1)
    (-3004, 2.0)
    """

    inputs: InputSpecs
    log_likelihood: Source
    observe: str | Sequence[str] | Mapping[str, Source] | None = None
    correlation: ArrayLike | None = field(default=None, kw_only=True)

    is_probability = False
    served_by = "tempering or generalized_splitting"
    correlation_kind = copula_df = None

    def __post_init__(self) -> None:
        self._read_inputs()
        self._set(observe=_named(self.observe))
        self._compile(self._bound({"log_likelihood": self.log_likelihood}))
        formulas = {f"observe.{name}": source for name, source in _named(self.observe).items()}
        self._set(_observed=Program(formulas, self._inputs.variables) if formulas else None)

    @property
    def observed_names(self) -> list[str]:
        return list(_named(self.observe))

    def identity(self) -> Any:
        return [*super().identity(), self.observed_names, vars(self)["_observed"]]

    def log_likelihoods(self, normals: Array) -> Array:
        """At each row of independent standard normals."""
        meter.calling(len(normals))
        values = self._program(points := self._inputs.from_normals(normals))
        if (broken := ~(values < np.inf)).any():
            raise self._refusal(points, values, broken)
        return values[:, 0]

    def observed(self, normals: Array) -> Array:
        """A column for each formula of `observe`."""
        if (program := vars(self)["_observed"]) is None:
            return np.empty((len(normals), 0))
        values = program(points := self._inputs.from_normals(normals))
        if (broken := ~np.isfinite(values)).any():
            row, column = np.argwhere(broken)[0]
            found = f"is {values[row, column]} at {self._inputs.shown(points[row])}"
            raise InputError(f"model.observe.{self.observed_names[column]}", f"{found}; make it a number everywhere")
        return values


def _named(observe: Any) -> dict[str, Source]:
    """An expression that has no name is its own."""
    if observe is None or isinstance(observe, Mapping):
        return {str(name): source for name, source in (observe or {}).items()}
    listed = [observe] if isinstance(observe, str) else observe
    if not isinstance(listed, list | tuple) or not all(isinstance(one, str) for one in listed):
        raise InputError("observe", f"must be an expression, a list of them, or named formulas, not {observe!r:.80}")
    return {one: one for one in listed}
