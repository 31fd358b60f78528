"""Finding the curves in a grid: which parameter goes along the axis, and which ones make separate panels."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median

from raresim_dist.reporting import labels
from raresim_dist.reporting.pooled import PooledResult, grouped, is_number, values_of

_MOST_LINES = 10  # as many as there are colours


@dataclass(frozen=True)
class Panel:
    """One model along one swept parameter. Without a `key` it is one problem, with its estimators side by side."""

    title: str
    key: str | None
    lines: dict[str, list[PooledResult]]  # by estimator, each in the order of the axis

    @cached_property
    def results(self) -> list[PooledResult]:
        return [result for line in self.lines.values() for result in line]

    @cached_property
    def is_numeric(self) -> bool:
        return self.key is not None and _all_numbers(self.results, self.key)

    @cached_property
    def problems(self) -> dict[str, list[PooledResult]]:
        return grouped(self.results, lambda result: result.first["problem"])


def references(results: Sequence[PooledResult]) -> dict[str, float]:
    """The best guess at the answer to each problem: the exact one, or else the most precise of the sound estimates."""
    found = {}
    for problem, members in grouped(results, lambda result: result.first["problem"]).items():
        exact = [result.first["exact"] for result in members if result.first["exact"] is not None]
        hit = [result for result in members if result.estimate]
        sound = [result for result in hit if not (result.is_disputed or result.is_doubted)]
        sound.sort(key=lambda result: (result.interval[1] or math.inf) - result.estimate)
        if values := exact or [result.estimate for result in sound[:1] or hit]:
            found[problem] = median(values)
    return found


def panels_of(results: Sequence[PooledResult]) -> list[Panel]:
    """The first panel of each model, then the second of each, and so on; so the first few give a fair view."""
    models = grouped(results, lambda result: result.first["model"]).values()
    placed = [(place, panel) for members in models for place, panel in enumerate(_panels(members))]
    return [panel for _, panel in sorted(placed, key=lambda pair: pair[0])]


def _panels(results: Sequence[PooledResult]) -> list[Panel]:
    model_keys = results[0].model_keys
    key = _axis(results, model_keys)
    if key is None:  # an estimator's setting can be the axis, for those that have it
        estimator_keys = list(dict.fromkeys(key for result in results for key in result.estimator_keys))
        if key := _axis(results, estimator_keys):
            tuned = [result for result in results if key in result.estimator_keys]
            rest = [result for result in results if key not in result.estimator_keys]
            return _split(tuned[0].problem, key, tuned) + (_split(rest[0].problem, None, rest) if rest else [])
    others = _free(results, model_keys, key)
    return [
        panel
        for members in grouped(results, lambda result: values_of(result.first, others)).values()
        for panel in _split(labels.named(members[0].first, "model", others), key, members)
    ]


def _split(title: str, key: str | None, results: Sequence[PooledResult]) -> list[Panel]:
    lines: list[tuple[str, list[PooledResult]]] = []
    for members in grouped(results, lambda result: result.first["estimator"]).values():
        free = _free(members, members[0].estimator_keys, key)
        for line in grouped(members, lambda result: values_of(result.first, free)).values():  # noqa: B023
            if key and _all_numbers(line, key):
                line.sort(key=lambda result: result.first["params"][key])
            lines.append((labels.named(line[0].first, "estimator", free), line))
    names = [name for name, _ in lines]  # two long values may be cut to one label
    lines = [(f"{name} #{i + 1}" if names.count(name) > 1 else name, line) for i, (name, line) in enumerate(lines)]
    parts = [dict(lines[start : start + _MOST_LINES]) for start in range(0, len(lines), _MOST_LINES)]
    if len(parts) == 1:
        return [Panel(title, key, parts[0])]
    return [Panel(f"{title} ({i + 1} of {len(parts)})", key, part) for i, part in enumerate(parts)]


def _axis(results: Sequence[PooledResult], keys: Sequence[str]) -> str | None:
    """Numbers before names, then the key with the most values, then the user's own variable."""

    def merit(key: str) -> tuple[bool, int, bool]:
        having = [result for result in results if key in result.first["params"]]
        values = {json.dumps(result.first["params"][key]) for result in having}
        return _all_numbers(having, key), len(values), key.startswith("vars.")

    return max(keys, key=merit, default=None)


def _free(results: Sequence[PooledResult], keys: Sequence[str], axis: str | None) -> list[str]:
    """Those of `keys` that do not simply follow the axis."""
    steps = grouped(results, lambda result: values_of(result.first, [axis] if axis else [])).values()
    return [key for key in keys if any(len({values_of(result.first, [key]) for result in step}) > 1 for step in steps)]


def _all_numbers(results: Sequence[PooledResult], key: str) -> bool:
    return all(is_number(result.first["params"].get(key)) for result in results)
