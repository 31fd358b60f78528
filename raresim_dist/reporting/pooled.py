"""Rows gathered for comparing: one estimator, with its settings, on one problem, over all its repeats."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import Any, TypeVar

from raresim_dist.reporting import labels
from raresim_dist.reporting.labels import Row
from raresim_dist.reporting.review import is_current, is_disputed, own_warnings
from raresim_dist.statistics.agreement import student_quantile
from raresim_dist.statistics.replicates import Repeat, Replicates, summarised

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)

# Judgements. A disagreement is seldom chance, so a few among the repeats count; other warnings come and go.
_DISPUTED_ONE_IN = 10
_DOUBTED_ONE_IN = 2
_LEAST_FREEDOM = 9  # Student's quantile is huge for two or three repeats, where their own standard errors stand in


def grouped(things: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    """In the order of first appearance."""
    groups: dict[K, list[T]] = defaultdict(list)
    for thing in things:
        groups[key(thing)].append(thing)
    return dict(groups)


def values_of(row: Row, keys: Iterable[str]) -> str:
    """Something to group by."""
    return json.dumps([row["params"].get(key) for key in keys])


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


@dataclass(frozen=True)
class PooledResult:
    rows: Sequence[Row]
    model_keys: Sequence[str]  # the parameters that the sweep varies under this model's name
    estimator_keys: Sequence[str]

    @property
    def first(self) -> Row:
        return self.rows[0]

    @property
    def problem(self) -> str:
        return labels.named(self.first, "model", self.model_keys)

    @property
    def estimator(self) -> str:
        return labels.named(self.first, "estimator", self.estimator_keys)

    @cached_property
    def replicates(self) -> Replicates:
        fields = ("estimate", "std_error", "ci_low", "ci_high")
        return summarised([Repeat(*(row[name] for name in fields)) for row in self.rows], self.first["exact"])

    @cached_property
    def estimate(self) -> float:
        return fmean(row["estimate"] for row in self.rows)

    @cached_property
    def interval(self) -> tuple[float | None, float | None]:
        """Of the mean over the repeats, from their real spread or their claimed one, whichever gives the wider."""
        if len(self.rows) == 1 or not any(row["estimate"] for row in self.rows):
            return self.first["ci_low"], self.first["ci_high"]
        runs, tail = len(self.rows), (1 - self.first["confidence"]) / 2
        claimed = math.hypot(*(row["ci_high"] - row["estimate"] for row in self.rows if row["ci_high"])) / runs
        half = max(student_quantile(tail, max(runs - 1, _LEAST_FREEDOM)) * self.replicates.mean_error, claimed)
        floor = 0.0 if all((row["ci_low"] or 0) >= 0 for row in self.rows) else -math.inf
        return max(self.estimate - half, floor), self.estimate + half

    @cached_property
    def is_disputed(self) -> bool:
        return _DISPUTED_ONE_IN * sum(map(is_disputed, self.rows)) >= len(self.rows)

    @cached_property
    def is_doubted(self) -> bool:
        return _DOUBTED_ONE_IN * sum(bool(own_warnings(row)) for row in self.rows) >= len(self.rows)

    @cached_property
    def is_solved(self) -> bool:
        return any(row.get("solved") for row in self.rows)

    @property
    def is_pilot(self) -> bool:
        return labels.is_pilot(self.first)

    def mean(self, measure: Callable[[Row], float | None]) -> float | None:
        """Over the repeats that have a relative error."""
        found = [value for row in self.rows if row["wnrv"] is not None and (value := measure(row)) is not None]
        return fmean(found) if found else None

    @cached_property
    def wnrv(self) -> float | None:
        return self.mean(lambda row: row["wnrv"])

    @cached_property
    def relative_variance(self) -> float | None:
        """Of one replication."""
        return self.mean(lambda row: row["relative_error"] ** 2 * row["samples"])

    @cached_property
    def variance_error(self) -> float:
        """The relative error of the measured variance."""
        spread = self.mean(lambda row: row.get("diagnostics", {}).get("variance_of_variance"))
        return math.sqrt(max(spread or 0.0, 0.0) / len(self.rows))


def pooled_results(rows: Sequence[Row]) -> list[PooledResult]:
    """Of the current rows. Replicates and other seeds are repeats."""
    current = [row for row in rows if is_current(row)]
    varied = {
        name: [key for key in keys if key not in ("replicate", "seed")]
        for name, keys in labels.varied_keys(current).items()
    }

    def identity(row: Row) -> tuple[str, ...]:
        return row["problem"], row["model"], row["estimator"], values_of(row, varied["estimator", row["estimator"]])

    return [
        PooledResult(_repeats(members), varied["model", model], varied["estimator", estimator])
        for (_, model, estimator, _), members in grouped(current, identity).items()
    ]


def _repeats(rows: Sequence[Row]) -> Sequence[Row]:
    """One that is still running, or has only a pilot's estimate, counts only if there is no other."""
    return [row for row in rows if row["status"] != "partial" and not labels.is_pilot(row)] or rows[:1]
