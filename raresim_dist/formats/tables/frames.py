"""DataFrames and Parquet files, as the fields that their CSV would have."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from raresim_dist.errors import InputError
from raresim_dist.formats.labelled import is_default, labels_of, spelled
from raresim_dist.formats.tables.grid import LARGEST_TABLE, check_size
from raresim_dist.formats.text import check_unpacked, file_error

if TYPE_CHECKING:
    import pandas as pd


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1\x15") or data[:4] == data[-4:] == b"PAR1"


def read_parquet(path: Path | str, data: bytes) -> "pd.DataFrame":
    """Its size is checked before anything is unpacked, and a text that many rows repeat is held once."""
    import pyarrow
    from pyarrow import parquet

    try:
        about = parquet.read_metadata(io.BytesIO(data))
        groups = [about.row_group(place) for place in range(about.num_row_groups)]
        chunks = [group.column(place) for group in groups for place in range(group.num_columns)]
        check_size(path, about.num_rows, sum(chunk.num_values for chunk in chunks))
        check_unpacked(path, sum(chunk.total_uncompressed_size for chunk in chunks), LARGEST_TABLE)
        texts = sorted({chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"})
        file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=texts)
        return file.read(use_threads=False).to_pandas(use_threads=False)
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise file_error(path, None, f"is not a Parquet file that can be read: {error}") from None


def fields_of(path: Path | str, frame: "pd.DataFrame") -> tuple[list[str] | None, list[list[str]]]:
    """The header, unless the columns are merely numbered, and the rows. An index of names comes first in them."""
    check_size(path, len(frame), frame.size)
    if frame.empty:
        raise file_error(path, None, "holds no data")
    names, columns = labels_of(frame.columns), [_texts(column) for _, column in frame.items()]
    header = None if is_default(names) else names
    index = frame.index
    if any(name is not None for name in index.names) or index.dtype.kind not in "iu":
        levels = [place for place, name in enumerate(index.names) if name is None or spelled(name) not in names]
        columns = [_texts(index.get_level_values(place).to_series()) for place in levels] + columns
        header = labels_of(index.names[place] or "" for place in levels) + names
    return header, [list(row) for row in zip(*columns, strict=True)]


def _texts(column: "pd.Series") -> list[str]:
    values = column.to_numpy()
    if values.dtype == np.float32:  # 0.1, and not 0.10000000149
        values = values.astype(str)
    elif values.dtype.kind in "mM":
        values = column
    gaps = column.isna().tolist()
    return ["" if gap else str(value).strip() for value, gap in zip(values.tolist(), gaps, strict=True)]
