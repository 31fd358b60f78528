"""Reading a Markov chain from a file, in the formats of PRISM, Storm, SciPy and spreadsheets."""

import functools
import keyword
import os
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from raresim_dist.errors import InputError, one_of, suggest
from raresim_dist.formats.chains.arrays import read_arrays, read_matrix_market
from raresim_dist.formats.chains.drn import read_drn
from raresim_dist.formats.chains.listing import KINDS, Listing
from raresim_dist.formats.chains.meaning import interpret
from raresim_dist.formats.chains.objects import frame_listing
from raresim_dist.formats.chains.prism import read_explicit, read_labels, read_variables
from raresim_dist.formats.chains.table import names_transitions, read_chain_table
from raresim_dist.formats.labelled import listed
from raresim_dist.formats.notes import counted, say_read
from raresim_dist.formats.tables.frames import is_parquet, read_parquet
from raresim_dist.formats.tables.table import check_sheet, is_binary_table, parse_table
from raresim_dist.formats.text import (
    PACKED_SUFFIXES,
    SheetName,
    file_error,
    read_bytes,
    read_text,
    text_of,
    unpacked_name,
)

OPTIONS = ("file", "kind", "transpose", "sheet")
_LOOKED_AT = 2**14  # characters that tell the format; a judgement, with room for long comments
_NOT_CHAINS = {
    (".lab", ".sta"): "describes states; name the .tra file beside it, and this one is read too",
    (".pm", ".sm", ".nm", ".prism", ".jani"): "is a model's source; export its chain as .tra or .drn first",
}


@dataclass(frozen=True, eq=False)
class ChainFile:
    """Row i of `matrix` has the moves out of state i: rates if `continuous`, and otherwise probabilities."""

    matrix: sparse.csr_array
    continuous: bool
    labels: dict[str, NDArray[np.bool_]]
    variables: dict[str, NDArray]
    named: dict[str, int]
    """The row of each named state, by the word that stands for it in an expression."""
    titles: list[str]
    """The names of the states as the file writes them, if it names them."""


def read_chain(spec: str | os.PathLike | Mapping[str, Any]) -> ChainFile:
    """`spec` is a path, or a mapping with `file` and what the file may leave open: `kind`, `transpose` and `sheet`."""
    path, kind, transpose, sheet = _options(spec if isinstance(spec, Mapping) else {"file": spec})
    data = read_bytes(path)
    for suffixes, problem in _NOT_CHAINS.items():
        if unpacked_name(path).suffix.lower() in suffixes:
            raise file_error(path, None, problem)
    check_sheet(path, data, sheet)
    return chain_of(_with_companions(path, _parsed(path, data, sheet)), kind, transpose)


def chain_of(listing: Listing, kind: str | None, transpose: bool | None) -> ChainFile:
    """The chain that a listing means, after saying what was read."""
    matrix, continuous, transposed = interpret(listing, kind, transpose)
    what = f"{counted(listing.states, 'state')} and {counted(listing.entries.nnz, 'value')}"
    notes = [f"{what}, as {'rates' if continuous else 'probabilities'}", *listing.notes]
    if transposed:
        notes.append("took each column for the moves out of a state")
    moving = np.zeros(listing.states, bool)
    moving[(listing.entries.col if transposed else listing.entries.row)[listing.entries.data != 0]] = True
    if idle := [listing.names[state] if listing.names else state for state in np.flatnonzero(~moving)]:
        notes.append(f"took {counted(len(idle), 'state')} with no move as absorbing ({listed(idle)})")
    say_read(listing.path, notes)
    return ChainFile(matrix, continuous, *_as_identifiers(listing), listing.titles)


def _options(spec: Mapping[str, Any]) -> tuple[str, str | None, bool | None, object]:
    for key in spec:
        if key not in OPTIONS:
            raise InputError(str(key), f"is not an option of a chain's file; {suggest(key, OPTIONS)}")
    file, kind, transpose, sheet = map(spec.get, OPTIONS)
    if not isinstance(file, str | os.PathLike):
        raise InputError("file", f"must be the path of a file, not {file!r}")
    if not isinstance(transpose, bool | None):
        raise InputError("transpose", f"must be true or false, not {transpose!r}")
    return os.fspath(file), None if kind is None else one_of("kind", kind, KINDS), transpose, sheet


@functools.lru_cache(maxsize=1)  # the cells of a sweep name one file again and again
def _parsed(path: str, data: bytes, sheet: object) -> Listing:
    suffix = unpacked_name(path).suffix.lower()
    if suffix in (".npz", ".npy"):
        return read_arrays(path, data)
    if is_parquet(data):
        return frame_listing(read_parquet(path, data), SheetName(path))
    if not is_binary_table(data):
        text = text_of(path, data)
        head = text[:_LOOKED_AT]
        if suffix == ".mtx" or re.match(r"(?i)\s*%%MatrixMarket", head):
            return read_matrix_market(path, text)
        if suffix == ".drn" or re.search(r"(?m)^@type", head):
            return read_drn(path, text)
        if suffix in (".tra", ".pexp") or re.match(r"(?i)\s*(# Transitions \(|([cd]tmc|mdp)[ \t]*\n)", head):
            return read_explicit(path, text)
    return read_chain_table(parse_table(path, data, names_transitions, sheet))


def _with_companions(path: str, listing: Listing) -> Listing:
    """Add the .lab and .sta files of the same name, if the chain's own file says nothing about its states."""
    if listing.labels or listing.variables or listing.names:
        return listing
    labels, variables = (_companion(path, suffix) for suffix in (".lab", ".sta"))
    return replace(
        listing,
        labels=read_labels(labels, read_text(labels), listing.states) if labels else {},
        variables=read_variables(variables, read_text(variables), listing.states) if variables else {},
        notes=(*listing.notes, *(f"also {file.name}" for file in (labels, variables) if file)),
    )


def _companion(path: str, suffix: str) -> Path | None:
    """One that is packed as the chain's file is goes first."""
    own = Path(path).suffix if Path(path).suffix.lower() in PACKED_SUFFIXES else ""
    files = (unpacked_name(path).with_suffix(suffix + packing) for packing in (own, "", *PACKED_SUFFIXES))
    return next((file for file in files if file.exists()), None)


def _as_identifiers(listing: Listing) -> tuple[dict[str, NDArray], dict[str, NDArray], dict[str, int]]:
    """Labels, variables and states under names that an expression can hold. Where two would share one, neither does."""
    labels = dict(listing.labels)
    variables = {name: values for name, values in listing.variables.items() if name not in labels}
    for name in listing.variables:
        if name in listing.labels and not np.array_equal(labels[name], listing.variables[name]):
            labels[f"{name}_label"], variables[f"{name}_variable"] = labels.pop(name), listing.variables[name]
    claims: dict[str, list[str]] = {}
    for name in (*labels, *variables, *listing.titles):
        claims.setdefault(_identifier(name), []).append(name)
    renamed = {
        name: wanted if name == wanted or len(names) == 1 else f"{wanted}__{place}"
        for wanted, names in claims.items()
        for place, name in enumerate(names, 1)
    }
    return (
        {renamed[name]: values for name, values in labels.items()},
        {renamed[name]: values for name, values in variables.items()},
        {renamed[name]: row for row, name in enumerate(listing.titles)},
    )


def _identifier(name: str) -> str:
    """`both down` becomes both_down, `2 up` becomes _2_up, and `in` becomes in_."""
    word = "_".join(re.findall(r"\w+", unicodedata.normalize("NFKC", name)))
    return f"{word}_" if keyword.iskeyword(word) else word if word.isidentifier() else f"_{word}"
