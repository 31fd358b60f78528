"""pandas objects, whose entries are matched by their labels and never by their order alone."""

import sys
import unicodedata
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from raresim_dist.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 5  # labels in a message; as many as fit on a line


def is_frame(thing: object) -> "TypeGuard[pd.DataFrame]":
    """Whoever has one has imported pandas, so nobody else need wait for that."""
    return "pandas" in sys.modules and isinstance(thing, sys.modules["pandas"].DataFrame)


def is_series(thing: object) -> "TypeGuard[pd.Series]":
    return "pandas" in sys.modules and isinstance(thing, sys.modules["pandas"].Series)


def spelled(label: object) -> str:
    """One text for the ways in which Python, YAML and files write a label: 1, 1.0 and "1"; (0, 1) and [0, 1]."""
    if isinstance(label, str):
        return unicodedata.normalize("NFC", label.strip())
    if isinstance(label, list | tuple):
        return f"({', '.join(map(spelled, label))})"
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def labels_of(axis: Iterable[object]) -> list[str]:
    return [spelled(label) for label in axis]


def is_default(labels: Sequence[str]) -> bool:
    """Whether they are 0, 1, 2 and so on, as pandas labels what was given no labels."""
    return all(label == str(place) for place, label in enumerate(labels))


def listed(labels: Sequence[object]) -> str:
    """The first few, for a message."""
    text = ", ".join(map(str, labels[:_SHOWN]))
    return f"{text} and {len(labels) - _SHOWN:,} more" if len(labels) > _SHOWN else text


def places_of(wanted: Sequence[str], labels: Sequence[str], what: str) -> list[int]:
    """Where each of `wanted` stands in `labels`, which must hold just those. Each is the label of a `what`."""
    if list(labels) == list(wanted):
        return list(range(len(labels)))
    places = {label: place for place, label in enumerate(labels)}
    if len(places) < len(labels):
        twice = next(label for place, label in enumerate(labels) if places[label] != place)
        raise InputError("", f"has the label {twice} twice; give each {what} one entry")
    cure = f"label it with {listed(wanted)}, or pass .to_numpy() if its entries are in that order"
    if missing := [label for label in wanted if label not in places]:
        raise InputError("", f"is read by its labels ({listed(labels)}), and has no {what} {missing[0]}; {cure}")
    if len(labels) != len(wanted):
        raise InputError("", f"has {len(labels):,} labels, {listed(labels)}, and needs {len(wanted):,}; {cure}")
    return [places[label] for label in wanted]


def symmetric_frame(frame: "pd.DataFrame") -> "pd.DataFrame":
    """A matrix with its columns in the order of its rows. If one axis alone has labels, they serve for both."""
    if frame.shape[1] == frame.shape[0] + 1 and set(labels_of(frame.iloc[:, 0])) == set(labels_of(frame.columns[1:])):
        frame = frame.set_index(frame.columns[0])  # as `read_csv` gives it without `index_col`
    rows, columns = labels_of(frame.index), labels_of(frame.columns)
    if len(rows) != len(columns):
        raise InputError("", f"has shape {frame.shape}, but must be a square matrix")
    if set(rows) != set(columns) and is_default(rows):
        return frame.set_axis(frame.columns, axis=0)
    if set(rows) == set(columns) or not is_default(columns):
        frame = frame.iloc[:, places_of(rows, columns, "column")]
    return frame.set_axis(frame.index, axis=1)
