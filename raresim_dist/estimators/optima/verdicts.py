"""Whether the limits hold at the point that was found, by runs that the search did not see."""

from typing import Any, NamedTuple

from raresim_dist.caveats import Caveat
from raresim_dist.estimators.auto import Auto
from raresim_dist.estimators.nested.inner import Inner, warnings_of
from raresim_dist.models.optima.optimum import Limit
from raresim_dist.statistics.diagnostics import doubts_about
from raresim_dist.statistics.intervals import estimate_of, interval_of
from raresim_dist.streams import Array, Rng

_ERROR, _SECONDS = 0.005, 2.0  # relative, and nominal; judgements, for half the error that the search ended with


class Verdict(NamedTuple):
    findings: dict[str, Any]
    warnings: list[Caveat]
    work: float


def verdict_on(limit: Limit, point: Array, rng: Rng) -> Verdict:
    """`upper` is the end of a one-sided interval. A run whose diagnostics doubt it shows nothing."""
    run = Inner.prepared(Auto(), limit.asked.at(point), rng.child())
    reading, work, doubts = run.plan.reading, run.plan.work, list[Caveat]()
    estimate = upper = run.plan.settled.value if run.plan.settled else None
    error: float | None = 0.0
    if not run.plan.settled:
        tally = run.tried(rng.child(), _ERROR, _SECONDS)
        found, work = estimate_of(tally, reading), work + tally.work
        estimate, error = found.plain(found.mean), found.plain(found.error)
        upper = estimate if run.is_exact else interval_of(tally, reading, 2 * limit.confidence - 1)[1]
        doubts = [] if reading.binomial or run.is_exact else [one.warning for one in doubts_about(tally, reading)]
    holds = upper is not None and upper <= limit.at_most and not doubts
    findings = {"at_most": limit.at_most, "estimate": estimate, "std_error": error, "upper": upper}
    warnings = warnings_of([run], doubts)
    if not holds:
        measured = "no estimate" if estimate is None else f"{estimate:.3g}"
        finding = f"the limit {limit.at_most:g} is not shown to hold with {100 * limit.confidence:g}% confidence"
        cure = f"a fresh run at the best point gave {measured}, and a slightly tighter limit may help"
        warnings.append(Caveat("limit_not_shown", finding, "the design may be unsafe", cure))
    return Verdict(findings | {"confidence": limit.confidence, "holds": holds}, warnings, work)
