"""What the MLflow run of a cell holds: its parameters, tags and metric points."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from raresim_dist import __version__
from raresim_dist.reporting import labels
from raresim_dist.reporting.labels import Row
from raresim_dist.reporting.mlflow.writers import Point
from raresim_dist.sweep.study.assign import flattened

_METRICS = ("estimate", "std_error", "ci_low", "ci_high", "relative_error", "samples", "work", "cpu_seconds", "wnv",
            "wnrv", "speedup", "step_speedup", "exact")  # fmt: skip
_LOGARITHMS = ("estimate", "std_error", "wnrv", "speedup")  # MLflow's charts label tiny values as 0
_COSTS = ("wnv", "wnrv", "speedup", "step_speedup")
_FAMILIES = ("extra.", "diagnostics.", "log10_", "estimate_over_exact")


def metrics(row: Row) -> dict[str, float]:
    numbers = {name: row[name] for name in _METRICS} | _over_exact(row["estimate"], row)
    numbers |= flattened(row["extra"], "extra") | flattened(row.get("diagnostics", {}), "diagnostics")
    return {key: value for key, value, _, _ in _points(numbers, 0, 0)}


def unranked(row: Row) -> dict[str, Any]:
    """MLflow's table is ordered by cost, and an answer that was solved has no rank."""
    return dict(row) | dict.fromkeys(_COSTS) if row["solved"] else dict(row)


def comes_from_a_row(metric: str) -> bool:
    """As opposed to a learning curve, or a metric that the user added."""
    return metric in _METRICS or metric.startswith(_FAMILIES)


def history(row: Row, progress: Mapping[str, Any], after: int) -> Iterator[Point]:
    """From `after` samples on. Points have fixed timestamps, so MLflow drops any that is sent twice."""
    for samples, seconds, estimate, error, *_ in progress.get("history", ()):
        if after < samples < row["samples"] and row["status"] != "failed":
            relative = error / abs(estimate) if estimate and error is not None else None
            point = {"estimate": estimate, "std_error": error, "relative_error": relative, "cpu_seconds": seconds}
            point["wnrv"] = None if relative is None else relative * relative * seconds
            yield from _points(point | _over_exact(estimate, row), int(1000 * (progress["started"] + seconds)), samples)


def learning_curves(setup: str, started: float) -> Iterator[Point]:
    for name, curve in json.loads(setup)["plan"]["curves"].items():
        for step, value in curve:
            yield from _points({name: value}, int(1000 * started), int(step))


def params(row: Row) -> dict[str, str]:
    given = {name: row[name] for name in ("model", "estimator", "replicate")} | row["params"]
    texts = {_key(name): value if isinstance(value, str) else json.dumps(value) for name, value in given.items()}
    return {name: storable(text)[:6000] for name, text in texts.items()}


def tags(config: Mapping[str, Any], row: Row, progress: Mapping[str, Any]) -> dict[str, str]:
    found = {
        "status": row["status"],
        "reason": row["reason"] or "",
        "warnings": "\n".join(row["warnings"]),
        "outdated": str(bool(row.get("outdated"))).lower(),
        "solved": str(row["solved"]).lower(),
        "stream": row["stream"],
        "seed": config["seed"],
        "version": ", ".join(progress.get("versions") or [__version__]),
        "host": ", ".join(row["hosts"]),
        "cpu": ", ".join(row["cpus"]),
        "confidence": row["confidence"],
        "extra": json.dumps(row["extra"]),
        **({"chosen": row["extra"]["chosen"]} if "chosen" in row["extra"] else {}),
        **flattened(config["budget"], "budget"),
        **legible(row),
    }
    return {name: storable(str(value))[:5000] for name, value in found.items()}


def legible(row: Row) -> dict[str, str]:
    """The numbers as short texts, since MLflow's table cuts the exponent off a long one."""
    return {
        "Estimate": labels.estimate(row),
        "Interval": labels.interval(row["ci_low"], row["ci_high"]),
        "Exact": labels.number(row["exact"]),
        "Rel. error": labels.percent(row["relative_error"]),
        "WNRV": labels.number(row["wnrv"], 2),
        "Speed-up": labels.number(row["speedup"], 2),
        "State": labels.state(row),
    }


def storable(text: str) -> str:
    """PostgreSQL refuses a NUL, and every store refuses half of a surrogate pair."""
    return re.sub(r"[\0\ud800-\udfff]", "\N{REPLACEMENT CHARACTER}", text)


def _over_exact(estimate: float | None, row: Row) -> dict[str, float]:
    """It puts cells of any size on one chart."""
    return {"estimate_over_exact": estimate / row["exact"]} if estimate and row["exact"] else {}


def _points(numbers: Mapping[str, Any], timestamp: int, step: int) -> Iterator[Point]:
    for name, value in numbers.items():
        if isinstance(value, int | float) and abs(value) < math.inf:
            yield _key(name), float(value), timestamp, step
            if name in _LOGARITHMS and value > 0:
                yield f"log10_{name}", math.log10(value), timestamp, step


def _key(name: str) -> str:
    """MLflow allows few characters in a key, and none that reads as a path."""
    return re.sub(r"[^\w\-. ]", "_", name)[:250]
