"""Matrices as SciPy and NumPy save them: Matrix Market, .npz and .npy. They read; we check what they would allocate."""

import io
import math
import re
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from scipy import io as scipy_io
from scipy import sparse

from raresim_dist.errors import InputError
from raresim_dist.formats.chains.listing import Listing, check_size
from raresim_dist.formats.labelled import listed
from raresim_dist.formats.text import LARGEST_FILE, check_unpacked, file_error

_REAL = r"[-+]?(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?+"
_BANNER = re.compile(
    r"\s*%%MatrixMarket\s+matrix\s+(coordinate|array)\s+(?:real|double|integer)\s+(general|symmetric)\b"
    r"[^\n]*(?:\s*+%[^\n]*+)*+\s*+(\d{1,18})[ \t]+(\d{1,18})[ \t]*(\d{0,18})[ \t]*$",
    re.IGNORECASE | re.MULTILINE,
)
_UNREADABLE = (ValueError, TypeError, KeyError, IndexError, OverflowError, OSError, EOFError, RuntimeError)


def read_matrix_market(path: Path | str, text: str) -> Listing:
    if not (banner := _BANNER.match(text)):
        wanted = "`%%MatrixMarket matrix coordinate real general` (or array, integer, symmetric) and then its size"
        raise file_error(path, 1, f"must start with {wanted}; a pattern or complex matrix is no chain")
    layout, symmetry, body = banner[1].lower(), banner[2].lower(), text[banner.end() :]
    states, size_line = _side(path, (int(banner[3]), int(banner[4]))), banner[0].count("\n") + 1
    dense = states * states if symmetry == "general" else states * (states + 1) // 2
    count = int(banner[5] or 0) if layout == "coordinate" else dense
    check_size(path, states, count)
    entry = rf"\d++[ \t]++\d++[ \t]++{_REAL}" if layout == "coordinate" else _REAL
    if bad := re.search(rf"\n(?![ \t]*+(?:{entry})?[ \t]*+(?:\n|\Z))", body):  # SciPy would read 0,5 as 0
        form = "`row column value`" if layout == "coordinate" else "one value"
        raise file_error(path, size_line + body.count("\n", 0, bad.end()), f"is not {form}, in numbers such as 0.25")
    if (found := sum(1 for _ in re.finditer(r"\n[ \t]*+\S", body))) != count:
        raise file_error(path, size_line, f"declares {count:,} entries, but {found:,} follow; it may be cut short")
    header = f"%%MatrixMarket matrix {layout} real {symmetry}\n" + "%\n" * (size_line - 2)
    try:
        plain = f"{header}{states} {states} {banner[5]}{body.replace('+', '')}\n"
        return _listing(path, scipy_io.mmread(io.BytesIO(plain.encode()), spmatrix=False))
    except InputError:
        raise
    except _UNREADABLE as error:
        raise file_error(path, None, f"is not valid Matrix Market, whose rows count from 1: {error}") from None


def read_arrays(path: Path | str, data: bytes) -> Listing:
    """A matrix from `scipy.sparse.save_npz`, `numpy.save` or `numpy.savez`. Nothing is unpickled."""
    try:
        if not data.startswith(b"PK"):
            return _listing(path, _array(path, io.BytesIO(data), len(data)))
        arrays = {}
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_unpacked(path, sum(member.file_size for member in archive.infolist()), LARGEST_FILE)
            for member in archive.infolist():
                with archive.open(member) as stream:
                    arrays[member.filename.removesuffix(".npy")] = _array(path, stream, member.file_size)
        return _sparse(path, data, arrays) if "format" in arrays else _dense(path, arrays)
    except InputError:
        raise
    except (*_UNREADABLE, zipfile.BadZipFile, zlib.error, TokenError, SyntaxError) as error:
        raise file_error(path, None, f"is not a matrix saved by NumPy or SciPy: {error}") from None


def _array(path: Path | str, stream: IO[bytes], size: int) -> NDArray:
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise file_error(path, None, "holds pickled objects, which are code; save it with scipy.sparse.save_npz")
    if math.prod(shape) * dtype.itemsize > size:
        raise file_error(path, None, f"declares an array of shape {shape}, but is too short to hold it")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _sparse(path: Path | str, data: bytes, arrays: dict[str, NDArray]) -> Listing:
    check_size(path, _side(path, tuple(arrays["shape"].tolist())), arrays["data"].size)
    matrix = sparse.load_npz(io.BytesIO(data))
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return _listing(path, matrix)


def _dense(path: Path | str, arrays: dict[str, NDArray]) -> Listing:
    """Beside the one matrix, a vector of truth values is a label, and one of numbers is a variable."""
    matrices = [name for name, array in arrays.items() if array.ndim == 2]
    if len(matrices) != 1:
        raise file_error(path, None, f"holds {len(matrices)} matrices {matrices}; save the chain's alone")
    matrix = arrays[matrices[0]]
    vectors = {name: array for name, array in arrays.items() if array.shape == matrix.shape[:1]}
    labels = {name: array for name, array in vectors.items() if array.dtype.kind == "b"}
    variables = {name: array.astype(float) for name, array in vectors.items() if array.dtype.kind in "iuf"}
    others = [name for name in arrays if name not in (*matrices, *labels, *variables)]
    notes = (f"skipped the arrays {listed(others)}",) if others else ()
    return _listing(path, matrix, labels=labels, variables=variables, notes=notes)


def _side(path: Path | str, shape: tuple[int, ...]) -> int:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise file_error(path, None, f"has shape {shape}, but the matrix of a chain is square")
    return shape[0]


def _listing(path: Path | str, matrix: Any, **others: Any) -> Listing:
    if matrix.dtype.kind not in "biuf":
        raise file_error(path, None, f"holds values of type {matrix.dtype}, where real numbers are needed")
    states, entries = _side(path, matrix.shape), sparse.coo_array(matrix.astype(float))
    check_size(path, states, entries.nnz)
    return Listing(path, entries, oriented=False, **others)
