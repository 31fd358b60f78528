"""Tables across cells, as plain text that the terminal, the report and MLflow each set in their own way."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from raresim_dist.display.kinds import is_search
from raresim_dist.display.text import cut, interval, number, output_lines, percent
from raresim_dist.reporting import labels
from raresim_dist.reporting.labels import Row
from raresim_dist.reporting.pooled import PooledResult, grouped, is_number, pooled_results, values_of
from raresim_dist.reporting.review import is_current
from raresim_dist.statistics.agreement import FALSE_ALARM
from raresim_dist.statistics.paired import Batched, Difference, difference


@dataclass(frozen=True)
class TextTable:
    """Headers that start with "<" are of text, and are set to the left; the others are of numbers."""

    title: str
    columns: Sequence[str]
    lines: Sequence[Sequence[str]]
    note: str = ""

    @property
    def headers(self) -> list[str]:
        return [column.removeprefix("<") for column in self.columns]

    @property
    def sides(self) -> list[str]:
        return ["left" if column.startswith("<") else "right" for column in self.columns]


def summaries(rows: Sequence[Row], most_outputs: int = 5) -> list[TextTable]:
    """Those that this sweep has."""
    repeated = any(row["replicate"] or row["params"].get("seed") != rows[0]["params"].get("seed") for row in rows)
    tables = [_outputs(rows, most_outputs), _replicates(pooled_results(rows) if repeated else []), _differences(rows)]
    return [table for table in (*tables, _searches(rows)) if table.lines]


def _searches(rows: Sequence[Row]) -> TextTable:
    """They are ranked by what each had reached after the work of the shortest."""
    searches = [row for row in rows if is_search(row) and not row.get("outdated")]
    varied, lines = labels.varied_keys(searches) if searches else {}, []
    for members in grouped(searches, lambda row: row["problem"]).values():
        work = min(row["extra"]["progress"]["work"][-1] for row in members)
        costs = [_cost_after(row["extra"]["progress"], work) for row in members]
        for cost, row in sorted(zip(costs, members, strict=True), key=lambda pair: pair[0]):
            extra, place = row["extra"], 1 + sum(other < cost for other in costs)
            reached = number(extra["progress"]["sign"] * cost, 6) if cost < math.inf else "–"
            best = cut(", ".join(f"{name}={_short(value)}" for name, value in extra["best"].items()), 48)
            agreeing = f"{extra.get('agreeing', '–')} of {extra['starts']}"
            numbers = f"{work:,}", reached, number(row["estimate"], 6), agreeing
            lines.append((labels.title(row, varied), str(place), *numbers, best))
    columns = "<cell", "place", "for the work", "it reached", "in the end", "starts agreed", "<best point"
    return TextTable("Searches", columns, lines, "No optimum is known to be global." if lines else "")


def _cost_after(progress: Mapping[str, Any], work: float) -> float:
    pairs = zip(progress["work"], progress["values"], strict=True)
    return min((float(f"{progress['sign'] * value:.6g}") for spent, value in pairs if spent <= work), default=math.inf)


def _short(value: float | list[float]) -> str:
    return f"[{' '.join(map(_short, value))}]" if isinstance(value, list) else f"{value:.4g}"


def _outputs(rows: Sequence[Row], most: int) -> TextTable:
    """The largest of each cell's. Of several replicates, the first that has any stands for all."""
    having = [row for row in rows if row["outputs"]]
    varied, lines, notes = labels.varied_keys(rows) if having else {}, [], []
    repeats = grouped(having, lambda row: (row["problem"], row["estimator"], str(row["params"]), row["outdated"]))
    for row, *_ in repeats.values():
        for place, output in enumerate(output_lines(row["outputs"], most)):
            lines.append(("" if place else labels.title(row, varied), *output))
    if len(repeats) < len(having) or any(len(row["outputs"]) > most for row in having):
        notes.append("The exports have every output of every replicate.")
    if any(line[3] == "–" for line in lines):
        notes.append("An output with no interval rests on too few non-zero replications.")
    return TextTable("Outputs", ("<cell", "<output", "estimate", "interval"), lines, " ".join(notes))


def results_table(rows: Sequence[Row]) -> TextTable:
    """A line for each cell that ran."""
    ran = [row for row in rows if row["status"] != "skipped"]
    varied = labels.varied_keys(ran)
    lines = [
        (
            *(labels.named(row, role, varied[role, row[role]]) for role in ("model", "estimator")),
            labels.estimate(row),
            interval(row["ci_low"], row["ci_high"]),
            number(row["exact"]),
            number(row["wnrv"], 2),
            labels.speedup(row),
            labels.state(row),
        )
        for row in ran
    ]
    columns = "<problem", "<estimator", "estimate", "interval", "exact", "wnrv", "speed-up", "<status"
    return TextTable("Results", columns, lines)


def _replicates(results: Sequence[PooledResult]) -> TextTable:
    repeated, lines = [result for result in results if len(result.rows) > 1], []
    for result in repeated:
        found, has_exact = result.replicates, result.first["exact"] is not None
        bias = "–" if found.bias is None else f"{percent(found.bias, '+')} ± {percent(found.bias_error)}"
        coverage = f"{found.covered / found.runs:.1%}{'' if has_exact else '*'}" if has_exact or found.mean else "–"
        faults = found.faults(result.first["confidence"], FALSE_ALARM / len(repeated)) if coverage != "–" else []
        spreads = percent(found.spread), percent(found.claimed)
        numbers = f"{found.runs:,}", number(found.mean), coverage, bias, *spreads
        lines.append((result.problem, result.estimator, *numbers, ", ".join(faults)))
    columns = "<problem", "<estimator", "runs", "mean", "coverage", "bias", "real spread", "claimed", "<"
    note = "* Of the mean of the runs, as no exact value is known. It cannot show an error that they share."
    return TextTable("Replicates", columns, lines, note if any(line[4].endswith("*") for line in lines) else "")


@dataclass(frozen=True)
class Pair:
    """Two cells with common random numbers, at neighbouring values of `key`."""

    key: str
    first: Row
    second: Row
    difference: Difference


def pairs_of(rows: Sequence[Row]) -> Iterator[Pair]:
    paired = [row for row in rows if row.get("pairing") and is_current(row) and row["std_error"] is not None]
    for group in grouped(paired, lambda row: row["pairing"]["group"]).values():
        keys = _axes(group)
        for key in keys:
            yield from _neighbours(group, key, [other for other in keys if other != key])


def _axes(group: Sequence[Row]) -> list[str]:
    """The parameters that tell a group's cells apart, without those that follow from the others."""
    keys, axes, told_apart = dict.fromkeys(key for row in group for key in row["params"]), list[str](), 1
    for key in sorted(keys, key=lambda key: not key.startswith("vars.")):
        if (count := len({values_of(row, [*axes, key]) for row in group})) > told_apart:
            axes, told_apart = [*axes, key], count
    return axes


def _neighbours(group: Sequence[Row], key: str, others: Sequence[str]) -> Iterator[Pair]:
    for line in grouped(group, lambda row: values_of(row, others)).values():
        if all(is_number(row["params"].get(key)) for row in line):
            line.sort(key=lambda row: row["params"][key])
        for first, second in itertools.pairwise(line):
            yield Pair(key, first, second, difference(_batched(first), _batched(second), second["confidence"]))


def _batched(row: Row) -> Batched:
    nonzero = row.get("diagnostics", {}).get("nonzero") or row["samples"]
    weights, residuals = ([x or 0.0 for x in row["pairing"][name]] for name in ("weights", "residuals"))
    return Batched(row["estimate"], row["std_error"], nonzero, weights, residuals)


def _differences(rows: Sequence[Row]) -> TextTable:
    pairs, lines = list(pairs_of(rows)), []
    varied = labels.varied_keys(row for row in rows if is_current(row)) if pairs else {}
    for pair in pairs:
        first, second, found = pair.first, pair.second, pair.difference
        names = (
            labels.named(first, role, [k for k in varied[role, first[role]] if _is_shared(k, first, second)])
            for role in ("model", "estimator")
        )
        step = (
            f"{labels.short_key(pair.key)} {labels.parameter(first, pair.key)} → {labels.parameter(second, pair.key)}"
        )
        correlation = "–" if found.correlation is None else f"{found.correlation:.3f}"
        remark = "see its cells' warnings" if first["warnings"] or second["warnings"] else ""
        numbers = number(found.value), interval(found.low, found.high), correlation
        lines.append((*names, step, *numbers, remark))
    columns = "<problem", "<estimator", "<step", "difference", "interval", "correlation", "<"
    note = "Where no correlation is shown, the batches are too few to tell it, and the interval assumes the worst."
    return TextTable("Paired differences", columns, lines, note if any(line[5] == "–" for line in lines) else "")


def _is_shared(key: str, first: Row, second: Row) -> bool:
    return first["params"].get(key) == second["params"].get(key)
