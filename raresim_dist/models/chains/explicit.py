"""Chains that are given entry by entry: as a matrix, a DataFrame or a directed graph, or in a file."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from raresim_dist.errors import InputError, error_prefix, one_of, suggest
from raresim_dist.formats.chains.listing import KINDS
from raresim_dist.formats.chains.objects import frame_listing, graph_listing
from raresim_dist.formats.chains.reader import ChainFile, chain_of, read_chain
from raresim_dist.formats.chains.table import rows_sum_to
from raresim_dist.formats.labelled import is_default, is_frame, is_series, labels_of
from raresim_dist.models.chains.chain import Chain, FiniteChain
from raresim_dist.models.chains.states import NUMBER, Formula, States, by_state, set_formula, variable_name

_ROUNDING = 1e-6  # of a row's sum
_OPTIONS = ("matrix", "kind", "labels", "variables")


def as_chain(spec: Any) -> Chain:
    with error_prefix("chain"):
        if isinstance(spec, Chain):
            return spec
        if isinstance(spec, str | os.PathLike) or (isinstance(spec, Mapping) and "file" in spec):
            return _from_file(read_chain(spec))
        if not isinstance(spec, Mapping):
            return _from_matrix(spec)
        if "matrix" not in spec:
            raise InputError("", "needs a matrix, a file, or a _target_ such as raresim_dist.models.JumpChain")
        for key in spec:
            if key not in _OPTIONS:
                raise InputError(str(key), f"is not an option of a matrix; {suggest(key, _OPTIONS)}")
        return _from_matrix(**spec)


def _from_file(read: ChainFile) -> FiniteChain:
    rows = np.arange(read.matrix.shape[0], dtype=np.int32)
    states = States({NUMBER: rows, **read.variables, **read.labels}, rows, read.named, read.titles)
    return FiniteChain.of(states, _positive_part(read.matrix), read.continuous)


def _from_matrix(matrix: Any, kind: str | None = None, labels: Any = None, variables: Any = None) -> FiniteChain:
    if kind is not None:
        one_of("kind", kind, KINDS)
    if hasattr(matrix, "is_directed"):
        chain = _from_file(chain_of(graph_listing(matrix), kind, None))
    elif is_frame(matrix) and not _is_bare_matrix(matrix):
        listing = frame_listing(matrix)
        by_rows = rows_sum_to(listing.entries, 1) or rows_sum_to(listing.entries, 0)  # the index is moved from
        chain = _from_file(chain_of(listing, kind, False if by_rows else None))
    else:
        chain = _from_numbers(matrix, kind)
    states = chain.states
    for key, source in _named("variables", variables):
        values = by_state(f"variables.{key}", source, states) if is_series(source) else source
        column = Formula(f"variables.{key}", values, states.names, len(states))(states)
        states = states.with_column(key, column)
    for key, source in _named("labels", labels):
        column = set_formula(f"labels.{key}", source, states.names, states)(states)
        states = states.with_column(key, column != 0)
    return replace(chain, states=states)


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
    for at in np.flatnonzero(negative | ~np.isfinite(entries.data))[:1]:
        place = f"from state {entries.row[at]} to state {entries.col[at]}"
        raise InputError("", f"the entry {place} is {entries.data[at]:g}; {kind} must be finite and not negative")
    totals = weights.sum(axis=1)
    if not continuous:
        for state in np.flatnonzero(np.abs(totals - 1) > _ROUNDING)[:1]:
            by_column = np.allclose(weights.sum(axis=0), 1)
            cure = "the columns do, so transpose it" if by_column else "if these are rates, say kind: rates"
            raise InputError("", f"the row of state {state} sums to {totals[state]:.9g}, not to 1; {cure}")
    elif (weights.diagonal() < 0).any():
        for state in np.flatnonzero(np.abs(totals) > _ROUNDING * np.abs(weights.diagonal()))[:1]:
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


def _named(key: str, entries: Any) -> list[tuple[str, Any]]:
    if is_frame(entries):
        entries = dict(entries.items())
    if not isinstance(entries, Mapping | None):
        raise InputError(key, f"must map names to lists or expressions, as in {{up: [0, 1]}}, not {entries!r}")
    return [(variable_name(key, name), source) for name, source in (entries or {}).items()]


def _positive_part(weights: sparse.csr_array) -> sparse.csr_array:
    """Without the diagonal of a generator."""
    return sparse.csr_array((np.maximum(weights.data, 0), weights.indices, weights.indptr), shape=weights.shape)
