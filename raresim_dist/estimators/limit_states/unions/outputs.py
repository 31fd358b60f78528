"""Each mode's own probability, beside that of the union."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from raresim_dist.estimators.base import Plan
from raresim_dist.models.modes import Modes
from raresim_dist.models.scored import Exceedance
from raresim_dist.statistics.sample import Output, Sample
from raresim_dist.streams import Array

_MOST_REPORTED = 1000  # a batch of replications then takes a quarter of a gigabyte
_MOST_JOINT = 32  # modes whose correlations are kept, and whose expressions are shown


def with_modes(plan: Plan, modes: Modes | None) -> Plan:
    if modes is None or len(modes.names) > _MOST_REPORTED:
        return plan
    extra: dict[str, Any] = dict(plan.extra)
    if len(modes.names) == len(modes.texts) <= _MOST_JOINT and all(modes.texts):
        extra["modes"] = dict(zip(modes.names, modes.texts, strict=True))
    return replace(plan, data={**plan.data, "by_mode": True}, extra=extra)


def reported_modes(model: Exceedance, plan: Plan) -> Modes | None:
    return model.failure_modes if plan.data.get("by_mode") else None


def by_mode(sample: Sample, names: Sequence[str], values: Array) -> Sample:
    """`values` has a row for each mode, in the units of the sample's own."""
    outputs = {name: Output(row, sample.log_scale) for name, row in zip(names, values, strict=True)}
    return replace(sample, outputs=outputs, joint=len(names) <= _MOST_JOINT)
