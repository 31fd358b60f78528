"""From a cell's tally to its row of results."""

import math
import sys
from dataclasses import replace
from typing import Any

from raresim_dist.caveats import Caveat, as_caveats
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.crude import Crude
from raresim_dist.statistics.diagnostics import diagnostics_of, doubts_about
from raresim_dist.statistics.intervals import estimate_of, interval_of
from raresim_dist.statistics.outputs import correlation_of, outputs_of, residuals_of, upper_end
from raresim_dist.statistics.stopping import Budget
from raresim_dist.statistics.tally import Tally
from raresim_dist.sweep.storage.result import Result
from raresim_dist.sweep.storage.setup import Setup
from raresim_dist.sweep.study.cell import Cell
from raresim_dist.sweep.study.plain import plain

_PILOT_MARGIN = 4  # times the replications; half the error is worth the slight bias of having been chosen
_FAR = 3  # standard errors; a sound estimate lies so far beyond a tight bound once in 370 runs
_NEGLIGIBLE = 0.01  # of the estimate; a judgement, well below the error that a costly model is run to


def row_of(
    cell: Cell, status: str, reason: str | None, setup: Setup | None = None, tally: Tally | None = None, **others: Any
) -> Result:
    if setup and tally and status in ("done", "exhausted") and (pilot := _better_pilot(cell.budget, setup.plan, tally)):
        setup, tally = replace(setup, plan=as_pilot_only(setup.plan)), pilot
    numbers = _numbers(cell, setup, tally, finished=status != "partial") if setup and tally else {}
    if status == "failed":  # the chunks that did not raise are no fair sample
        numbers = {key: numbers[key] for key in ("samples", "work", "cpu_seconds", "exact") if key in numbers}
    names = cell.model.name, cell.estimator.name, cell.params, cell.replicate, cell.stream, status, reason
    keys = {"cell": cell.key, "problem": cell.model.key, "confidence": cell.confidence}
    return Result(*plain(names), **plain(numbers | keys | others))


def as_pilot_only(plan: Plan) -> Plan:
    finding, consequence = "the estimate is that of a pilot", "it was chosen for looking best and may be off"
    warning = Caveat("pilot_only", finding, consequence, "raise the budget")
    return replace(plan, warnings=[warning, *plan.warnings])


def _better_pilot(budget: Budget, plan: Plan, tally: Tally) -> Tally | None:
    """The plan's pilot, with the costs of the whole cell, if time or work ran out well before it was matched."""
    if not plan.pilot or tally.samples == budget.samples or budget.precise(tally, plan.reading):
        return None
    pilot = replace(Tally.from_data(plan.pilot), work=tally.work, seconds=tally.seconds)
    return pilot if pilot.samples > _PILOT_MARGIN * tally.samples else None


def _numbers(cell: Cell, setup: Setup, tally: Tally, finished: bool) -> dict[str, Any]:
    plan = setup.plan
    warnings, extra = list(plan.warnings), {**setup.findings, **plan.extra, **tally.examples}
    numbers: dict[str, Any] = {"samples": tally.samples, "work": round(tally.work), "cpu_seconds": tally.seconds}
    numbers |= {"exact": setup.exact, "warnings": warnings, "extra": extra, "solved": plan.holds_answer}
    model, estimator = cell.model.build(), cell.method()
    if plan.settled:
        warnings += model.doubts(plan.settled.value)
        extra |= model.verdicts(plan.settled.value, plan.settled.value)
        return numbers | dict.fromkeys(("estimate", "ci_low", "ci_high"), plan.settled.value) | {"std_error": 0.0}
    if tally.samples == 0:
        return numbers

    scaled = estimate_of(tally, plan.reading)
    estimate, error, relative_error = scaled.plain(scaled.mean), scaled.plain(scaled.error), scaled.relative_error
    low, high = interval_of(tally, plan.reading, cell.confidence)
    if plan.reading.upper and high is not None:
        high = max(high, upper_end(tally, plan.reading, cell.confidence) or high)
    warnings += [doubt.warning for doubt in doubts_about(tally, plan.reading)]
    numbers["diagnostics"] = diagnostics_of(tally, plan.reading)
    if outputs := outputs_of(tally, plan.reading, cell.confidence):
        numbers |= {"outputs": outputs, "correlation": correlation_of(tally, plan.reading)}
        extra |= model.conclusions(outputs, tally.samples, cell.confidence)
    if plan.reading.upper and tally.examples.get("failed_calls"):
        warnings += _of_failed_calls(estimate or 0.0, outputs[plan.reading.upper]["estimate"] or 0.0, warnings)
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
    if low is not None and high is not None:
        extra |= model.verdicts(low, high)
    if estimate and error is not None and "bounds" in setup.findings:
        warnings += _against_bounds(estimate, error, *setup.findings["bounds"])
    if finished:
        extra |= estimator.findings(model.asked(), plan, _totals(tally), tally.samples)
    numbers |= {"estimate": estimate, "std_error": error, "ci_low": low, "ci_high": high}
    if relative_error is None or model.is_search:
        return numbers | {"relative_error": relative_error}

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
        if setup.call_seconds:  # crude's cost is a stated one, and may be far above what the cell's calls took
            numbers["speedup"] = min(numbers["speedup"], numbers["step_speedup"])
    return numbers


def _of_failed_calls(estimate: float, upper: float, given: list[str]) -> list[Caveat]:
    """Sampling may meet failed calls that preparing did not."""
    if upper <= (1 + _NEGLIGIBLE) * estimate or any(one.code == "failed_calls" for one in as_caveats(given)):
        return []
    finding = "some calls failed, at inputs that matter (see extra.failed_calls)"
    consequence = "the estimate counts them as safe, and the interval spans both ways of counting them"
    return [Caveat("failed_calls", finding, consequence, "set model.on_error to failure or safe")]


def _against_bounds(estimate: float, error: float, least: float, most: float) -> list[Caveat]:
    if least - _FAR * error <= estimate <= most + _FAR * error:
        return []
    finding = f"the answer is certainly between {least:.3g} and {most:.3g}"
    return [
        Caveat("outside_bounds", finding, f"this estimate is too {'low' if estimate < least else 'high'}", "try auto")
    ]


def _totals(tally: Tally) -> dict[str, Any]:
    whole = tally.values.mean * tally.samples
    return {**tally.counts, **{name: share / whole for name, share in tally.shares.items() if whole}}
