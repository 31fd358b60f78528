"""Telling probabilities from rates, and rows from columns.

Probabilities out of a state sum to 1, and the rows of a generator to 0. Either shows what the numbers are and which
way they run. Rates with no diagonal show neither, and look like probabilities with a mistake in them, so they are
taken for rates only where the file leaves no other reading.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from raresim_dist.errors import InputError
from raresim_dist.formats.chains.listing import PROBABILITIES, RATES, Listing
from raresim_dist.formats.text import file_error
from raresim_dist.streams import Array

_EXACT = 1e-14  # the error of an entry that is written in full: some tens of roundings
_SIX_DIGITS = 5.01e-7  # half a unit in the sixth digit, to which C and C++ print by default
_MOST_ROUNDING = 1e-4  # for a whole row, however long; a judgement
ROUGHLY = 0.02  # a judgement: a row this near to a sum was meant to have it, as with entries of two digits


def interpret(listing: Listing, kind: str | None, transpose: bool | None) -> tuple[sparse.csr_array, bool, bool]:
    """The matrix, with no negative entry and a row for each state moved from; if it holds rates; if it was turned."""
    if kind and listing.kind and kind != listing.kind:
        raise InputError("kind", f"is {kind}, but {listing.path} says that it holds {listing.kind}; leave it out")
    if listing.doubt and not kind:
        raise file_error(listing.path, None, f"{listing.doubt}; give the chain's `kind`: probabilities or rates")
    kind = kind or listing.kind
    generator = _is_generator(listing, kind)
    matrix = listing.entries.tocsr()
    matrix.eliminate_zeros()
    if transpose is None and listing.oriented:
        transpose = False
    ways = {way: matrix.T.tocsr() if way else matrix for way in (False, True) if transpose in (None, way)}
    if kind == RATES and not generator:
        return ways[bool(transpose)], True, bool(transpose)
    for rounding in (_EXACT, _SIX_DIGITS):
        fitting = [way for way in ways if not _misfits(ways[way], generator, rounding).size]
        if len(fitting) == 2 and (ways[False] != ways[True]).nnz:
            cure = "set `transpose: false` if each row holds the moves out of a state, or `true` if each column does"
            raise file_error(
                listing.path, None, f"both its rows and its columns sum to {0 if generator else 1}; {cure}"
            )
        if fitting:
            moves = ways[fitting[0]]
            return _off_diagonal(moves) if generator else _stochastic(moves), generator, fitting[0]
    if not (kind or generator) and all(_surely_rates(listing, way) for way in ways.values()):
        return ways[bool(transpose)], True, bool(transpose)
    way = min(ways, key=lambda way: _misfits(ways[way], generator, _SIX_DIGITS).size)
    raise _misfit_error(listing, ways[way], way, generator, kind)


def _is_generator(listing: Listing, kind: str | None) -> bool:
    """Whether the diagonal has negative entries, which are the only ones that a chain may have."""
    rows, columns, values = listing.entries.row, listing.entries.col, listing.entries.data
    allowed = np.isfinite(values) & ((values >= 0) | ((rows == columns) & (kind != PROBABILITIES)))
    if not allowed.all():
        entry = int(allowed.argmin())
        move = f"the entry for {listing.name(rows[entry])} and {listing.name(columns[entry])}"
        raise listing.error(entry, f"{move} is {values[entry]:g}; probabilities and rates are finite and not negative")
    return bool((values < 0).any())


def _sums(matrix: sparse.csr_array) -> Array:
    """The sums of the rows that are not empty."""
    return matrix.sum(axis=1)[np.diff(matrix.indptr) > 0]


def _misfits(matrix: sparse.csr_array, generator: bool, rounding: float) -> NDArray[np.intp]:
    """The rows whose sum is further from what it should be than `rounding` explains. An empty row is absorbing."""
    sums, counts = matrix.sum(axis=1), np.diff(matrix.indptr)
    slack = np.minimum(rounding * counts, _MOST_ROUNDING)
    if generator:  # six significant digits of a rate may be ten times coarser than those of a probability
        return np.flatnonzero(abs(sums) > 10 * slack * abs(matrix.diagonal()))
    return np.flatnonzero((abs(sums - 1) > slack) & (counts > 0))


def _surely_rates(listing: Listing, matrix: sparse.csr_array) -> bool:
    """They are not probabilities with a few mistakes, nor counts, percentages or a matrix without its diagonal."""
    sums = _sums(matrix)
    if np.mean(abs(sums - 1) < ROUGHLY) >= 0.5:
        return False
    percentages = np.mean(abs(sums / 100 - 1) < ROUGHLY) >= 0.5
    return listing.exported or (sums.max() > 1 + ROUGHLY and not percentages and not matrix.diagonal().any())


def _misfit_error(
    listing: Listing, matrix: sparse.csr_array, transposed: bool, generator: bool, kind: str | None
) -> InputError:
    state = _misfits(matrix, generator, _SIX_DIGITS)[0]
    entry = int(np.argmax((listing.entries.col if transposed else listing.entries.row) == state))
    found = f"the {'column' if transposed else 'row'} of {listing.name(state)} sums to {matrix[[state]].sum():.12g}"
    if not _misfits(matrix.T.tocsr(), generator, _SIX_DIGITS).size:
        cure = f"the other way round it fits, so set `transpose: {str(not transposed).lower()}`"
    elif generator:
        cure = "the diagonal must be minus the sum of the other rates, or be left out"
    else:
        cure = "correct it, with six digits or more, or with fractions such as 1/3"
        if not kind:
            cure += "; if these are rates, give the chain as {file: ..., kind: rates}"
    return listing.error(entry, f"{found}, not {0 if generator else 1}; {cure}")


def _off_diagonal(matrix: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal()))


def _stochastic(matrix: sparse.csr_array) -> sparse.csr_array:
    """Rounded rows are scaled to sum to 1, and a state with no move stays where it is."""
    sums, counts = matrix.sum(axis=1), np.diff(matrix.indptr)
    matrix.data /= np.repeat(np.where(abs(sums - 1) > _EXACT, sums, 1.0), counts)
    return sparse.csr_array(matrix + sparse.diags_array((counts == 0).astype(float)))
