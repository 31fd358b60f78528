"""The failure samples and posterior draws of a sweep as a table: a row for each, or for each state of a path."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from raresim_dist.display.kinds import weighted_sample
from raresim_dist.errors import InputError
from raresim_dist.reporting.export import Row, as_csv, as_json, as_parquet

_OF_CELL = ("model", "estimator", "replicate", "cell")


def failure_rows(rows: Sequence[Row]) -> list[Row]:
    """All have the same columns. A value is under "values.NAME", and an element of a vector under "values.NAME.0"."""
    found = [
        {name: row[name] for name in _OF_CELL} | line
        for row in rows
        if not row.get("outdated")
        for line in _lines(weighted_sample(row))
    ]
    if not found:
        raise InputError("failures", "the sweep has none; ask for them with the model raresim_dist.models.Failures")
    blank = {name: None for line in found for name in line}
    return [blank | line for line in found]


def exported_failures(rows: Sequence[Row], kind: str) -> bytes:
    table = failure_rows(rows)
    if kind == "json":
        return as_json(table)
    return as_csv(table) if kind == "csv" else as_parquet(failures_frame(rows), table)


def failures_frame(rows: Sequence[Row]) -> Any:
    import pandas as pd

    return pd.DataFrame(failure_rows(rows))


def _lines(failures: Mapping[str, Any]) -> Iterator[Row]:
    for place, weight in enumerate(failures.get("weights", ())):
        head = {"failure": place, "weight": weight}
        values = {f"values.{name}": column[place] for name, column in failures["values"].items()}
        if failures["are_paths"]:
            yield from (head | dict(zip(values, state, strict=True)) for state in zip(*values.values(), strict=False))
            continue
        for name, value in values.items():
            head |= {f"{name}.{k}": part for k, part in enumerate(value)} if isinstance(value, list) else {name: value}
        yield head
