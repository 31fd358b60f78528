"""What the MLflow run of a cell holds: its parameters, tags and metric points."""

import hashlib
import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from raresim_dist import __version__
from raresim_dist.display.text import interval, number, output_lines, percent
from raresim_dist.reporting import labels
from raresim_dist.reporting.labels import Row
from raresim_dist.reporting.mlflow.writers import MetricPoint
from raresim_dist.sweep.study.assign import flattened

_METRICS = ("estimate", "std_error", "ci_low", "ci_high", "relative_error", "samples", "work", "cpu_seconds", "wnv",
            "wnrv", "speedup", "step_speedup", "exact")  # fmt: skip
_LOGARITHMS = ("estimate", "std_error", "wnrv", "speedup")  # MLflow's charts label tiny values as 0
_COSTS = ("wnv", "wnrv", "speedup", "step_speedup")
_FAMILIES = ("extra.", "diagnostics.", "outputs.", "log10_", "estimate_over_exact")
_LONGEST_KEY = 250  # MLflow's limit
_LONGEST_PARAM = 6000  # MLflow's limit
_LONGEST_TAG = 5000  # well within MLflow's limit of 8,000
_LONGEST_OUTPUT = 200  # of its name, which leaves room for the rest of a key
_MOST_OUTPUTS = 5  # in the tag, which is read in a table's cell; the metrics have all


def metrics(row: Row) -> dict[str, float]:
    numbers = {name: row[name] for name in _METRICS} | _over_exact(row["estimate"], row)
    numbers |= flattened(row["extra"], "extra") | flattened(row.get("diagnostics", {}), "diagnostics")
    for name, output in row["outputs"].items():
        numbers |= flattened(output, f"outputs.{_output_key(name)}")
    return {key: value for key, value, _, _ in _points(numbers, 0, 0)}


def unranked(row: Row) -> dict[str, Any]:
    """MLflow's table is ordered by cost, and an answer that was solved, or is only a pilot's, has no rank."""
    return dict(row) | dict.fromkeys(_COSTS) if row["solved"] or labels.is_pilot(row) else dict(row)


def comes_from_a_row(metric: str) -> bool:
    """As opposed to a learning curve, or a metric that the user added."""
    return metric in _METRICS or metric.startswith(_FAMILIES)


def history(row: Row, progress: Mapping[str, Any], after: int) -> Iterator[MetricPoint]:
    """From `after` samples on. Points have fixed timestamps, so MLflow drops any that is sent twice."""
    for samples, seconds, estimate, error, *_ in progress.get("history", ()):
        if after < samples < row["samples"] and row["status"] != "failed":
            relative = error / abs(estimate) if estimate and error is not None else None
            point = {"estimate": estimate, "std_error": error, "relative_error": relative, "cpu_seconds": seconds}
            point["wnrv"] = None if relative is None else relative * relative * seconds
            yield from _points(point | _over_exact(estimate, row), int(1000 * (progress["started"] + seconds)), samples)


def learning_curves(setup: str, started: float) -> Iterator[MetricPoint]:
    for name, curve in json.loads(setup)["plan"]["curves"].items():
        for step, value in curve:
            yield from _points({name: value}, int(1000 * started), int(step))


def params(row: Row) -> dict[str, str]:
    given = {name: row[name] for name in ("model", "estimator", "replicate")} | row["params"]
    texts = {_key(name): value if isinstance(value, str) else json.dumps(value) for name, value in given.items()}
    return {name: storable(text)[:_LONGEST_PARAM] for name, text in texts.items()}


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
    return {name: storable(str(value))[:_LONGEST_TAG] for name, value in found.items()}


def legible(row: Row) -> dict[str, str]:
    """The numbers as short texts, since MLflow's table cuts the exponent off a long one."""
    texts = {
        "Estimate": labels.estimate(row),
        "Interval": interval(row["ci_low"], row["ci_high"]),
        "Exact": number(row["exact"]),
        "Rel. error": percent(row["relative_error"]),
        "WNRV": number(row["wnrv"], 2),
        "Speed-up": number(row["speedup"], 2),
        "State": labels.state(row),
    }
    if outputs := output_lines(row["outputs"], _MOST_OUTPUTS):
        texts["Outputs"] = "; ".join(" ".join(line).rstrip() for line in outputs)
    return texts


def storable(text: str) -> str:
    """PostgreSQL refuses a NUL, and every store refuses half of a surrogate pair."""
    return re.sub(r"[\0\ud800-\udfff]", "\N{REPLACEMENT CHARACTER}", text)


def _over_exact(estimate: float | None, row: Row) -> dict[str, float]:
    """It puts cells of any size on one chart."""
    return {"estimate_over_exact": estimate / row["exact"]} if estimate and row["exact"] else {}


def _points(numbers: Mapping[str, Any], timestamp: int, step: int) -> Iterator[MetricPoint]:
    for name, value in numbers.items():
        if isinstance(value, int | float) and abs(value) < math.inf:
            yield _key(name), float(value), timestamp, step
            if name in _LOGARITHMS and value > 0:
                yield f"log10_{name}", math.log10(value), timestamp, step


def _key(name: str) -> str:
    """MLflow allows few characters in a key, and none that reads as a path."""
    return re.sub(r"[^\w\-. ]", "_", name)[:_LONGEST_KEY]


def _output_key(name: str) -> str:
    """A name that has to be changed gets a hash of itself, so that "x < 0" and "x > 0" stay two metrics."""
    key = _key(name)[:_LONGEST_OUTPUT]
    return key if key == name else f"{key}-{hashlib.sha256(ascii(name).encode()).hexdigest()[:8]}"
