"""Crude Monte Carlo for a user's own replication: call it, and average."""

import copy

import numpy as np

from raresim_dist.errors import InputError
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.baseline import CrudeForm
from raresim_dist.models.simulation import Simulation
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Rng

_COMPILED_SECONDS = 2e-5  # nominal; a replication may be one draw or a long path, so it errs on the slow side


class CrudeSimulation(CrudeForm):
    models = (Simulation,)

    def prepare(self, model: Simulation, rng: Rng) -> Plan:
        """A few replications show what the function returns, and that compiling has not changed it."""
        twin, start, n = copy.copy(rng), rng.place, 4 if model.compiles else 1
        values, truths = model.interpreted(rng, n)
        why_python = model.why_python(twin, values, rng.place)
        compiled = why_python is None
        unused = "the function drew nothing from rng; if its randomness comes from elsewhere, no run can be repeated"
        return Plan(
            {"compiled": compiled},
            work=n,
            reading=Reading(binomial=truths),
            extra={model.call.title: f"runs as Python, since {why_python}"} if model.compiles and why_python else {},
            warnings=[unused] if rng.place == start else [],
            seconds_per_work=_COMPILED_SECONDS if compiled else model.python_seconds,
            work_per_sample=1,
        )

    def sample(self, model: Simulation, plan: Plan, rng: Rng, n: int) -> Sample:
        values = model.compiled(rng, n) if plan["compiled"] and model.compiles else model.interpreted(rng, n)[0]
        if not np.isfinite(values).all():
            raise InputError("model.function", f"returned {values[~np.isfinite(values)][0]}, which has no mean")
        if plan.reading.binomial and ((values != 0) & (values != 1)).any():
            raise InputError("model.function", "returned True or False at first, and then a number; return floats only")
        return Sample(values, n)

    def baseline(self, model: object, rng: Rng) -> None:
        """There is nothing to compare with crude, and a pilot of a slow function would be time lost."""
