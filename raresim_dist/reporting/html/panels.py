"""Finding the curves in a grid: which parameter goes along the axis, and which ones make separate panels."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median

from raresim_dist.reporting import labels
from raresim_dist.reporting.entries import Entry, grouped, is_number, values_of

_MOST_LINES = 10  # as many as there are colours


@dataclass(frozen=True)
class Panel:
    """One model along one swept parameter. Without a `key` it is one problem, with its estimators side by side."""

    title: str
    key: str | None
    lines: dict[str, list[Entry]]  # by estimator, each in the order of the axis

    @cached_property
    def entries(self) -> list[Entry]:
        return [entry for line in self.lines.values() for entry in line]

    @cached_property
    def is_numeric(self) -> bool:
        return self.key is not None and _all_numbers(self.entries, self.key)

    @cached_property
    def problems(self) -> dict[str, list[Entry]]:
        return grouped(self.entries, lambda entry: entry.first["problem"])


def references(entries: Sequence[Entry]) -> dict[str, float]:
    """The best guess at the answer to each problem: the exact one, or else the most precise of the sound estimates."""
    found = {}
    for problem, members in grouped(entries, lambda entry: entry.first["problem"]).items():
        exact = [entry.first["exact"] for entry in members if entry.first["exact"] is not None]
        hit = [entry for entry in members if entry.estimate]
        sound = [entry for entry in hit if not (entry.is_disputed or entry.is_doubted)]
        sound.sort(key=lambda entry: (entry.interval[1] or math.inf) - entry.estimate)
        if values := exact or [entry.estimate for entry in sound[:1] or hit]:
            found[problem] = median(values)
    return found


def panels_of(entries: Sequence[Entry]) -> list[Panel]:
    """The first panel of each model, then the second of each, and so on; so the first few give a fair view."""
    models = grouped(entries, lambda entry: entry.first["model"]).values()
    placed = [(place, panel) for members in models for place, panel in enumerate(_panels(members))]
    return [panel for _, panel in sorted(placed, key=lambda pair: pair[0])]


def _panels(entries: Sequence[Entry]) -> list[Panel]:
    model_keys = entries[0].model_keys
    key = _axis(entries, model_keys)
    if key is None:  # an estimator's setting can be the axis, for those that have it
        estimator_keys = list(dict.fromkeys(key for entry in entries for key in entry.estimator_keys))
        if key := _axis(entries, estimator_keys):
            tuned = [entry for entry in entries if key in entry.estimator_keys]
            rest = [entry for entry in entries if key not in entry.estimator_keys]
            return _split(tuned[0].problem, key, tuned) + (_split(rest[0].problem, None, rest) if rest else [])
    others = _free(entries, model_keys, key)
    return [
        panel
        for members in grouped(entries, lambda entry: values_of(entry.first, others)).values()
        for panel in _split(labels.named(members[0].first, "model", others), key, members)
    ]


def _split(title: str, key: str | None, entries: Sequence[Entry]) -> list[Panel]:
    lines: list[tuple[str, list[Entry]]] = []
    for members in grouped(entries, lambda entry: entry.first["estimator"]).values():
        free = _free(members, members[0].estimator_keys, key)
        for line in grouped(members, lambda entry: values_of(entry.first, free)).values():  # noqa: B023
            if key and _all_numbers(line, key):
                line.sort(key=lambda entry: entry.first["params"][key])
            lines.append((labels.named(line[0].first, "estimator", free), line))
    names = [name for name, _ in lines]  # two long values may be cut to one label
    lines = [(f"{name} #{i + 1}" if names.count(name) > 1 else name, line) for i, (name, line) in enumerate(lines)]
    parts = [dict(lines[start : start + _MOST_LINES]) for start in range(0, len(lines), _MOST_LINES)]
    return [Panel(title + f" ({i + 1} of {len(parts)})" * (len(parts) > 1), key, part) for i, part in enumerate(parts)]


def _axis(entries: Sequence[Entry], keys: Sequence[str]) -> str | None:
    """Numbers before names, then the key with the most values, then the user's own variable."""

    def merit(key: str) -> tuple[bool, int, bool]:
        having = [entry for entry in entries if key in entry.first["params"]]
        values = {json.dumps(entry.first["params"][key]) for entry in having}
        return _all_numbers(having, key), len(values), key.startswith("vars.")

    return max(keys, key=merit, default=None)


def _free(entries: Sequence[Entry], keys: Sequence[str], axis: str | None) -> list[str]:
    """Those of `keys` that do not simply follow the axis."""
    steps = grouped(entries, lambda entry: values_of(entry.first, [axis] if axis else [])).values()
    return [key for key in keys if any(len({values_of(entry.first, [key]) for entry in step}) > 1 for step in steps)]


def _all_numbers(entries: Sequence[Entry], key: str) -> bool:
    return all(is_number(entry.first["params"].get(key)) for entry in entries)
