"""From a cell's tally to its row of results."""

import math
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from raresim_dist.caveats import Caveat
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.crude import Crude
from raresim_dist.statistics.diagnostics import diagnostics_of, doubts_about
from raresim_dist.statistics.intervals import estimate_of, interval_of
from raresim_dist.statistics.outputs import correlation_of, outputs_of, residuals_of
from raresim_dist.statistics.stopping import Budget, Verdict
from raresim_dist.statistics.tally import Tally
from raresim_dist.sweep.cell import Cell
from raresim_dist.sweep.result import Result
from raresim_dist.sweep.setup import Chunking, Setup
from raresim_dist.sweep.stages import Stopped


def row_of(
    cell: Cell, status: str, reason: str | None, setup: Setup | None = None, tally: Tally | None = None, **others: Any
) -> Result:
    numbers = _numbers(cell, setup, tally, finished=status != "partial") if setup and tally else {}
    if status == "failed":  # the chunks that did not raise are no fair sample
        numbers = {key: numbers[key] for key in ("samples", "work", "cpu_seconds", "exact") if key in numbers}
    names = cell.model.name, cell.estimator.name, cell.params, cell.replicate, cell.stream, status, reason
    keys = {"cell": cell.key, "problem": cell.model.key, "confidence": cell.confidence}
    return Result(*plain(names), **plain(numbers | keys | others))


def stopped_verdict(budget: Budget, stopped: Stopped) -> Verdict:
    return Verdict("exhausted", f"{budget.reached(stopped.limit)} while preparing; a larger budget goes on from there")


def unprepared_row(cell: Cell, stopped: Stopped, **others: Any) -> Result:
    """That of a cell whose budget ran out while it was being prepared."""
    verdict, plan, tally = stopped_verdict(cell.budget, stopped), Plan(), Tally()
    if stopped.best:
        finding, consequence = "the estimate is that of a pilot", "it was chosen for looking best and may be off"
        warning = Caveat("pilot_only", finding, consequence, "raise the budget")
        plan, tally = replace(stopped.best.plan, warnings=[warning, *stopped.best.plan.warnings]), stopped.best.tally
    tally = replace(tally, work=stopped.work, seconds=stopped.seconds)
    row = row_of(cell, "partial", verdict.reason, Setup(plan, Chunking(1, 1), stopped.seconds), tally, **others)
    return replace(row, status=verdict.status, speedup=None, step_speedup=None)


def _numbers(cell: Cell, setup: Setup, tally: Tally, finished: bool) -> dict[str, Any]:
    plan = setup.plan
    warnings, extra = list(plan.warnings), {**setup.findings, **plan.extra}
    numbers: dict[str, Any] = {"samples": tally.samples, "work": round(tally.work), "cpu_seconds": tally.seconds}
    numbers |= {"exact": setup.exact, "warnings": warnings, "extra": extra, "solved": plan.holds_answer}
    model, estimator = cell.model.build(), cell.estimator.build()
    if plan.settled:
        warnings += model.doubts(plan.settled.value)
        return numbers | dict.fromkeys(("estimate", "ci_low", "ci_high"), plan.settled.value) | {"std_error": 0.0}
    if tally.samples == 0:
        return numbers

    scaled = estimate_of(tally, plan.reading)
    estimate, error, relative_error = scaled.plain(scaled.mean), scaled.plain(scaled.error), scaled.relative_error
    low, high = interval_of(tally, plan.reading, cell.confidence)
    warnings += [doubt.warning for doubt in doubts_about(tally, plan.reading)]
    numbers["diagnostics"] = diagnostics_of(tally, plan.reading)
    if outputs := outputs_of(tally, plan.reading, cell.confidence):
        numbers |= {"outputs": outputs, "correlation": correlation_of(tally, plan.reading)}
    if tally.batches:
        numbers["pairing"] = {"group": cell.group, "keys": cell.paired, **residuals_of(tally, plan.reading)}
    if tally.truncated:
        finding = f"{tally.truncated:,} paths were cut short by a cap, which biases the estimate"
        warnings.append(Caveat("truncated", finding, cure="raise the cap"))
    if scaled.mean and estimate is None:
        extra["log10_estimate"] = math.log10(abs(scaled.mean)) + scaled.exponent * math.log10(2)
        finding = "the estimate is beyond the range of a double"
        warnings.append(Caveat("out_of_range", finding, cure="its logarithm is in extra.log10_estimate"))
    if estimate is not None:
        warnings += model.doubts(estimate)
    if high is not None and model.is_probability:
        high = min(high, max(1.0, estimate or 0.0))
    if finished:
        extra |= estimator.findings(model, plan, _totals(tally), tally.samples)
    numbers |= {"estimate": estimate, "std_error": error, "ci_low": low, "ci_high": high}
    if relative_error is None:
        return numbers

    wnrv, wnv = relative_error**2 * tally.seconds, None if error is None else error * error * tally.seconds
    numbers |= {"relative_error": relative_error, "wnrv": wnrv}
    if wnv is not None and (error == 0 or wnv >= sys.float_info.min):  # an underflow to 0 would claim perfection
        numbers["wnv"] = wnv
    if plan.holds_answer:
        return numbers
    if isinstance(estimator, Crude):
        numbers |= {"speedup": 1.0, "step_speedup": 1.0}
    elif setup.baseline and estimate and wnrv > 0 and tally.work > 0:
        crude = setup.baseline.work_for_unit_error(estimate)
        numbers["speedup"] = crude * setup.baseline.seconds_per_work / wnrv
        numbers["step_speedup"] = crude / (relative_error**2 * tally.work)
    return numbers


def _totals(tally: Tally) -> dict[str, Any]:
    whole = tally.values.mean * tally.samples
    return {**tally.counts, **{name: share / whole for name, share in tally.shares.items() if whole}}


def plain(value: Any) -> Any:
    """`value` as strict JSON has it: no NumPy types, and None for what is not finite."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or type(value) in (str, int):  # the common case, and the tests below are slow
        return value
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.astype(float).tolist() if value.dtype.kind == "f" else value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(part) for key, part in value.items()}
    return [plain(part) for part in value] if isinstance(value, list | tuple) else value
