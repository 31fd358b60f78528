"""Rows as JSON, CSV, Parquet or a DataFrame."""

import csv
import io
import json
from typing import Any

FORMATS = ("json", "csv", "parquet")
Row = dict[str, Any]


def exported(rows: list[Row], kind: str) -> bytes:
    if kind == "json":
        return ("[\n" + ",\n".join(map(json.dumps, rows)) + "\n]\n").encode()
    return _csv(rows) if kind == "csv" else _parquet(rows)


def as_frame(rows: list[Row]) -> Any:
    """Every field is a column, and so is every parameter, under its dotted key."""
    import pandas as pd

    frame = pd.DataFrame(_widened(rows))
    undefined = [name for name in _NUMBERS if name in frame]
    return frame.astype(dict.fromkeys(undefined, float))


_NUMBERS = ("estimate", "std_error", "ci_low", "ci_high", "relative_error", "wnv", "wnrv", "speedup", "step_speedup",
            "exact")  # fmt: skip


def _widened(rows: list[Row]) -> list[Row]:
    wide = [row | row["params"] for row in rows]
    blank = {key: None for row in wide for key in row}
    return [blank | row for row in wide]


def _csv(rows: list[Row]) -> bytes:
    text, wide = io.StringIO(), _widened(rows)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([list(wide[0])] if wide else [])
    writer.writerows(map(_csv_field, row.values()) for row in wide)
    return text.getvalue().encode()


def _csv_field(value: Any) -> Any:
    if isinstance(value, dict | list):
        return json.dumps(value)
    # A spreadsheet would run such text as a formula.
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value


def _parquet(rows: list[Row]) -> bytes:
    """A column of mappings, lists or mixed types holds JSON, since Parquet gives each column one type."""
    frame, wide = as_frame(rows), _widened(rows)
    for name in frame:
        kinds = {type(row[name]) for row in wide} - {type(None)}
        if frame[name].dtype == object and kinds not in ({str}, {bool}, set()):
            frame[name] = [None if row[name] is None else json.dumps(row[name]) for row in wide]
    return frame.to_parquet(index=False)
