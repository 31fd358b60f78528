"""Chains that are given entry by entry: as a matrix, a DataFrame or a directed graph, or in a file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from raresim_dist.errors import InputError, error_prefix, one_of, suggest
from raresim_dist.formats.chains import reader
from raresim_dist.formats.chains.listing import KINDS
from raresim_dist.formats.chains.objects import frame_listing, graph_listing
from raresim_dist.formats.chains.reader import ChainFile, chain_of, read_chain
from raresim_dist.formats.chains.table import rows_sum_to
from raresim_dist.formats.labelled import is_default, is_frame, is_series, labels_of
from raresim_dist.models.chains.chain import Chain, FiniteChain, plain_parameters, with_entries
from raresim_dist.models.chains.enumeration import ROW_ROUNDING
from raresim_dist.models.chains.states import (
    NUMBER,
    Formula,
    States,
    StateSet,
    StateValues,
    by_state,
    first,
    set_formula,
    variable_name,
)
from raresim_dist.models.ties import Atoms
from raresim_dist.usercode.expressions import Parameters

ChainSpec: TypeAlias = Chain | str | os.PathLike | Mapping[str, Any] | ArrayLike | sparse.sparray
"""A chain; the path of a file; a matrix, a DataFrame or a directed graph; or a mapping with `file` or `matrix`."""

_ADDITIONS = ("labels", "variables", "parameters")


@dataclass(frozen=True, eq=False, repr=False)
class ParametricChain(FiniteChain):
    """The chain `base` with `parameters`. It keeps the formulas of its labels and variables, so it can be swept."""

    states: States = field(init=False)
    matrix: sparse.csr_array = field(init=False)
    rates: Any = field(init=False)
    base: FiniteChain
    labels: Mapping[str, StateSet] | None = None
    variables: Mapping[str, StateValues] | None = None
    parameters: Parameters | None = None

    def __post_init__(self) -> None:
        labels, variables = _named("labels", self.labels), _named("variables", self.variables)
        parameters = plain_parameters(self.parameters, [*self.base.names, *labels, *variables])
        states = _with_columns(self.base.states, labels, variables, parameters or {})
        self._set(labels=labels, variables=variables, parameters=parameters)
        self._set(states=states, matrix=self.base.matrix, rates=self.base.rates)

    def identity(self) -> Any:
        return [*super().identity(), self.parameters]

    def atoms(self, start: Any) -> dict[str, Atoms]:
        """Whatever the parameters are, so that all their values compile to the same code."""
        return super().atoms(start) | dict.fromkeys(self.variables or (), Atoms.ROUNDED)


def as_chain(spec: ChainSpec) -> Chain:
    if isinstance(spec, Chain):
        spec.check_offers()
        return spec
    with error_prefix("chain"):
        if isinstance(spec, type) and issubclass(spec, Chain):
            raise InputError("", f"is the class {spec.__name__}; pass an object of it, as in {spec.__name__}()")
        if isinstance(spec, str | os.PathLike):
            return _from_file(read_chain(spec))
        if not isinstance(spec, Mapping):
            return _from_matrix(spec)
        if "file" not in spec and "matrix" not in spec:
            raise InputError("", "needs a matrix, a file, or a _target_ such as raresim_dist.models.JumpChain")
        what, options = ("a chain's file", reader.OPTIONS) if "file" in spec else ("a matrix", ("matrix", "kind"))
        for key in spec:
            if key not in (known := (*options, *_ADDITIONS)):
                raise InputError(str(key), f"is not an option of {what}; {suggest(key, known)}")
        own = {key: spec[key] for key in options if key in spec}
        chain = _from_file(read_chain(own)) if "file" in spec else _from_matrix(**own)
        return extended(chain, *map(spec.get, _ADDITIONS))


def extended(chain: FiniteChain, labels: Any = None, variables: Any = None, parameters: Any = None) -> FiniteChain:
    """`chain` with further labels and variables, and with parameters."""
    whole = ParametricChain(chain, labels, variables, parameters)
    return whole if whole.parameters else replace(chain, states=whole.states)


def _with_columns(
    states: States, labels: Mapping[str, Any], variables: Mapping[str, Any], parameters: Parameters
) -> States:
    for name, source in variables.items():
        key = f"variables.{name}"
        values = by_state(key, source, states) if is_series(source) else source
        states = states.with_column(name, Formula(key, values, states.names, len(states), parameters)(states))
    for name, source in labels.items():
        column = set_formula(f"labels.{name}", source, states.names, states, parameters)(states)
        states = states.with_column(name, column != 0)
    return states


def _from_file(read: ChainFile) -> FiniteChain:
    rows = np.arange(read.matrix.shape[0], dtype=np.int32)
    states = States({NUMBER: rows, **read.variables, **read.labels}, rows, read.named, read.titles)
    return FiniteChain.of(states, _positive_part(read.matrix), read.continuous)


def _from_matrix(matrix: Any, kind: str | None = None) -> FiniteChain:
    if kind is not None:
        one_of("kind", kind, KINDS)
    if hasattr(matrix, "is_directed"):
        return _from_file(chain_of(graph_listing(matrix), kind, None))
    if is_frame(matrix) and not _is_bare_matrix(matrix):
        listing = frame_listing(matrix)
        by_rows = rows_sum_to(listing.entries, 1) or rows_sum_to(listing.entries, 0)  # the index is moved from
        return _from_file(chain_of(listing, kind, False if by_rows else None))
    return _from_numbers(matrix, kind)


def _is_bare_matrix(frame: Any) -> bool:
    """Whether its labels say nothing that the places of its entries do not."""
    rows = labels_of(frame.index)
    is_square = is_default(rows) and labels_of(frame.columns) == rows
    return is_square and not any(isinstance(value, str) for value in frame.iloc[0])


def _from_numbers(matrix: Any, kind: str | None) -> FiniteChain:
    """Probabilities; or a generator, known by its negative diagonal; or, if `kind` says so, bare rates."""
    weights = _square(matrix)
    entries, size = weights.tocoo(), weights.shape[0]
    if kind is None:
        kind = "rates" if (weights.diagonal() < 0).any() else "probabilities"
    continuous = kind == "rates"
    negative = (entries.data < 0) & ~(continuous & (entries.row == entries.col))
    if (at := first(negative | ~np.isfinite(entries.data))) is not None:
        place = f"from state {entries.row[at]} to state {entries.col[at]}"
        raise InputError("", f"the entry {place} is {entries.data[at]:g}; {kind} must be finite and not negative")
    totals = weights.sum(axis=1)
    if not continuous and (state := first(np.abs(totals - 1) > ROW_ROUNDING)) is not None:
        by_column = np.allclose(weights.sum(axis=0), 1)
        cure = "the columns do, so transpose it" if by_column else "if these are rates, say kind: rates"
        raise InputError("", f"the row of state {state} sums to {totals[state]:.9g}, not to 1; {cure}")
    diagonal = weights.diagonal()
    if (diagonal < 0).any() and (state := first(np.abs(totals) > ROW_ROUNDING * np.abs(diagonal))) is not None:
        raise InputError("", f"the row of state {state} sums to {totals[state]:.9g}; a generator's rows sum to 0")
    rows = np.arange(size, dtype=np.int32)
    return FiniteChain.of(States({NUMBER: rows}, rows), _positive_part(weights), continuous)


def _square(matrix: Any) -> sparse.csr_array:
    try:
        array = matrix if sparse.issparse(matrix) else np.array(matrix, float)
    except (TypeError, ValueError):
        raise InputError("", "must be a file, a chain, or a matrix: rows of numbers, all of one length") from None
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.shape[0]:
        raise InputError("", f"must be a square matrix, not one of shape {array.shape}")
    weights = sparse.csr_array(array, dtype=float, copy=True)
    weights.sum_duplicates()
    return weights


def _named(key: str, entries: Any) -> dict[str, Any]:
    if is_frame(entries):
        entries = dict(entries.items())
    if not isinstance(entries, Mapping | None):
        raise InputError(key, f"must map names to lists or expressions, as in {{up: [0, 1]}}, not {entries!r}")
    return {variable_name(key, name): source for name, source in (entries or {}).items()}


def _positive_part(weights: sparse.csr_array) -> sparse.csr_array:
    """Without the diagonal of a generator."""
    return with_entries(weights, np.maximum(weights.data, 0))
