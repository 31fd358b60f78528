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
from raresim_dist.models.files.chain import KINDS, Listing
from raresim_dist.models.files.chain_arrays import read_arrays, read_matrix_market
from raresim_dist.models.files.chain_drn import read_drn
from raresim_dist.models.files.chain_meaning import interpret
from raresim_dist.models.files.chain_table import read_chain_table
from raresim_dist.models.files.chain_tra import read_labels, read_tra, read_variables
from raresim_dist.models.files.text import checked_path, file_error, read_text

_OPTIONS = ("file", "kind", "transpose")
_LOOKED_AT = 2**14  # characters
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


def read_chain(spec: str | os.PathLike | Mapping[str, Any]) -> ChainFile:
    """`spec` is a path, or a mapping with `file` and what the file may leave open: `kind` and `transpose`."""
    path, kind, transpose = _options(spec if isinstance(spec, Mapping) else {"file": spec})
    listing = _with_companions(_listing(path))
    return ChainFile(*interpret(listing, kind, transpose), *_as_identifiers(listing))


def _options(spec: Mapping[str, Any]) -> tuple[str, str | None, bool | None]:
    for key in spec:
        if key not in _OPTIONS:
            raise InputError(str(key), f"is not an option of a chain's file; {suggest(key, _OPTIONS)}")
    file, kind, transpose = map(spec.get, _OPTIONS)
    if not isinstance(file, str | os.PathLike):
        raise InputError("file", f"must be the path of a file, not {file!r}")
    if not isinstance(transpose, bool | None):
        raise InputError("transpose", f"must be true or false, not {transpose!r}")
    return os.fspath(file), None if kind is None else one_of("kind", kind, KINDS), transpose


def _listing(path: str) -> Listing:
    file = checked_path(path)
    for suffixes, problem in _NOT_CHAINS.items():
        if file.suffix.lower() in suffixes:
            raise file_error(path, None, problem)
    return read_arrays(path, file) if file.suffix.lower() in (".npz", ".npy") else _parsed(path, read_text(path))


@functools.lru_cache(maxsize=1)  # the cells of a sweep name one file again and again
def _parsed(path: str, text: str) -> Listing:
    head, suffix = text[:_LOOKED_AT], Path(path).suffix.lower()
    if suffix == ".mtx" or re.match(r"(?i)\s*%%MatrixMarket", head):
        return read_matrix_market(path, text)
    if suffix == ".drn" or re.search(r"(?m)^@type", head):
        return read_drn(path, text)
    if suffix == ".tra" or re.match(r"(?i)\s*(# Transitions \(|([cd]tmc|mdp)[ \t]*\n)", head):
        return read_tra(path, text)
    return read_chain_table(path)


def _with_companions(listing: Listing) -> Listing:
    """Add the .lab and .sta files of the same name, if the chain's own file says nothing about its states."""
    if listing.labels or listing.variables:
        return listing
    labels, variables = (Path(listing.path).expanduser().with_suffix(suffix) for suffix in (".lab", ".sta"))
    return replace(
        listing,
        labels=read_labels(labels, listing.states) if labels.exists() else {},
        variables=read_variables(variables, listing.states) if variables.exists() else {},
    )


def _as_identifiers(listing: Listing) -> tuple[dict[str, NDArray], dict[str, NDArray]]:
    """Labels and variables under names that an expression can hold. Where two would share one, neither gets it."""
    labels = dict(listing.labels)
    variables = {name: values for name, values in listing.variables.items() if name not in labels}
    for name in (name for name in listing.variables if name in listing.labels):
        if not np.array_equal(labels[name], listing.variables[name]):
            labels[f"{name}_label"], variables[f"{name}_variable"] = labels.pop(name), listing.variables[name]
    claims: dict[str, list[str]] = {}
    for name in (*labels, *variables):
        claims.setdefault(_identifier(name), []).append(name)
    renamed = {
        name: wanted if name == wanted or len(names) == 1 else f"{wanted}__{place}"
        for wanted, names in claims.items()
        for place, name in enumerate(names, 1)
    }
    return {renamed[name]: labels[name] for name in labels}, {renamed[name]: variables[name] for name in variables}


def _identifier(name: str) -> str:
    """`both down` becomes both_down, `2 up` becomes _2_up, and `in` becomes in_."""
    word = "_".join(re.findall(r"\w+", unicodedata.normalize("NFKC", name)))
    return f"{word}_" if keyword.iskeyword(word) else word if word.isidentifier() else f"_{word}"
