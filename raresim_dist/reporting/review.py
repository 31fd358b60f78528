"""Warnings that no cell can give by itself: it disagrees with the exact value, a Lyapunov bound or another cell.

They are worked out whenever rows are shown, and never stored, since each depends on the whole sweep.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from raresim_dist.caveats import Caveat
from raresim_dist.display.kinds import is_search
from raresim_dist.display.text import number
from raresim_dist.reporting import labels
from raresim_dist.reporting.labels import Row
from raresim_dist.statistics.agreement import FALSE_ALARM, ErrorBar, first_exceeded, first_exceeding

OUTDATED = Caveat(
    "outdated", "outdated: its code or data has changed since it ran", "it is left out of every comparison"
)
_DISAGREES = "disagrees"


def reviewed(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """Copies of `rows` with the added warnings. Give all the rows of a sweep, and choose among them afterwards."""
    rows = [with_warnings(row, own_warnings(row)) for row in rows]
    added = remarks(rows)
    return [with_warnings(row, [*added.get(row["cell"], ()), *warnings_of(row)]) for row in rows]


def warnings_of(row: Row) -> list[Caveat]:
    return [Caveat(code, text) for code, text in zip(row["warning_codes"], row["warnings"], strict=True)]


def with_warnings(row: Row, warnings: Sequence[Caveat]) -> dict[str, Any]:
    return {**row, "warnings": list(map(str, warnings)), "warning_codes": [warning.code for warning in warnings]}


def own_warnings(row: Row) -> list[Caveat]:
    return [warning for warning in warnings_of(row) if warning.code not in (OUTDATED.code, _DISAGREES)]


def is_disputed(row: Row) -> bool:
    return _DISAGREES in row["warning_codes"]


def is_current(row: Row) -> bool:
    """It has an estimate, and of the model as it is now."""
    return row["estimate"] is not None and not row.get("outdated")


def remarks(rows: Sequence[Row]) -> dict[str, list[Caveat]]:
    """What to add to the warnings of stored rows, by cell."""
    found: dict[str, list[Caveat]] = defaultdict(list, {row["cell"]: [OUTDATED] for row in rows if row.get("outdated")})
    problems: dict[str, list[Row]] = defaultdict(list)
    known: dict[str, dict[str, float]] = defaultdict(dict)
    for row in (row for row in rows if not (row.get("outdated") or is_search(row))):
        known[row["problem"]] |= _known(row)
        if row["estimate"] is not None and row["ci_high"] is not None:  # without an interval it claims nothing
            problems[row["problem"]].append(row)
    comparisons = sum(len(members) for problem, members in problems.items() if known[problem])
    comparisons += sum(math.comb(len(members), 2) for key, members in problems.items() if "exact" not in known[key])
    tail = FALSE_ALARM / (2 * max(comparisons, 1))
    for problem, members in problems.items():
        bars = [_bar(row, tail) for row in members]
        for row, bar in zip(members, bars, strict=True):
            found[row["cell"]] += _against_known(bar, known[problem])
        if "exact" not in known[problem] and len(members) > 1:  # the exact value would say which of two is wrong
            for row, text in _against_each_other(members, bars):
                found[row["cell"]].append(text)
    return {cell: texts for cell, texts in found.items() if texts}


def _known(row: Row) -> dict[str, float]:
    """Whichever of "exact", "lower" and "upper" it has."""
    bounds = row["extra"].get("lyapunov")
    given = {side: bounds.get(side) for side in ("lower", "upper")} if isinstance(bounds, dict) else {}
    return {name: value for name, value in (given | {"exact": row["exact"]}).items() if isinstance(value, int | float)}


def _bar(row: Row, tail: float) -> ErrorBar:
    estimate, error, low, high = (row[name] for name in ("estimate", "std_error", "ci_low", "ci_high"))
    if error is None:  # no hits, or one replication: a bound of the form log(1 / tail) / samples
        scale = math.log(tail) / math.log((1 - row["confidence"]) / 2)
        return ErrorBar(estimate, (estimate - (low or 0.0)) * scale, (high - estimate) * scale)
    if _counts_hits(row):
        bar = ErrorBar.of_hits(round(estimate * row["samples"]), row["samples"], tail)
    else:
        bar = ErrorBar.of_mean(estimate, error, row["samples"], tail, signed=low is None or low < 0)
    return replace(bar, below=max(bar.below, estimate - (low or 0.0)), above=max(bar.above, high - estimate))


def _counts_hits(row: Row) -> bool:
    """Of replications in [0, 1] with mean p, only zeros and ones have the variance p(1 − p)."""
    estimate, samples = row["estimate"], row["samples"]
    if samples < 2 or not 0.5 / samples < estimate <= 1 or row["ci_low"] == row["ci_high"]:
        return False
    return math.isclose(row["std_error"], math.sqrt(estimate * (1 - estimate) / (samples - 1)), rel_tol=1e-6)


def _against_known(bar: ErrorBar, known: dict[str, float]) -> Iterator[Caveat]:
    cure = "do not trust this estimate or its interval"
    for name, value in known.items():
        too_high, too_low = bar.exceeds(ErrorBar(value)), ErrorBar(value).exceeds(bar)
        if (too_high and name != "lower") or (too_low and name != "upper"):
            what = "the exact value" if name == "exact" else f"the Lyapunov {name} bound"
            side = "high" if too_high else "low"
            finding = f"disagrees with {what} {number(value)}: it is too {side} for chance to explain"
            yield Caveat(_DISAGREES, finding, cure=cure)


def _against_each_other(rows: Sequence[Row], bars: Sequence[ErrorBar]) -> Iterator[tuple[Row, Caveat]]:
    """A row that already doubts itself is probably low, so it is no evidence against a higher one."""
    sound = [i for i, row in enumerate(rows) if not row["warnings"] or not row["std_error"] or _counts_hits(row)]
    higher, lower = first_exceeding(bars, bars), first_exceeded(bars, [bars[i] for i in sound])
    if all(place is None for place in higher):
        return
    varied = labels.varied_keys(rows)
    for row, above, below in zip(rows, higher, lower, strict=True):
        if above is not None or below is not None:
            other = rows[above if above is not None else sound[below or 0]]
            keys = [*varied["estimator", other["estimator"]], *varied["model", other["model"]]]
            name = labels.named(other, "estimator", keys)
            gave = number(other["estimate"]) if other["estimate"] else "no hits"
            cure = "one of the two is wrong, more often the lower; try a third estimator"
            yield row, Caveat(_DISAGREES, f"disagrees with {name}, which gives {gave}", cure=cure)
