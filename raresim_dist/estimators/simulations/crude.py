"""Crude Monte Carlo for a user's own replications: draw them, and average."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from raresim_dist import meter
from raresim_dist.caveats import Caveat
from raresim_dist.errors import InputError
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.baseline import CrudeForm
from raresim_dist.estimators.static import StaticEstimator
from raresim_dist.models.sampled import Replications, Sampled
from raresim_dist.models.simulation import Simulation
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import DENOMINATORS, VALUES, Sample
from raresim_dist.streams import Rng

_COMPILED_SECONDS = 2e-5  # nominal; a replication may be one draw or a long path, so it errs on the slow side
_COMPARED = 4  # replications that compiled code must repeat before it is used; a judgement, as Python's are slow


class CrudeSampled(StaticEstimator, CrudeForm):
    models: ClassVar[tuple[type[Sampled], ...]] = (Sampled,)
    key = "model.replications"  # in errors

    def prepare(self, model: Sampled, rng: Rng) -> Plan:
        """One replication shows what the model returns."""
        meter.spend(1)
        start = rng.place
        plan = self._plan(model.replications(rng.numpy, 1), 1, drew=rng.place != start)
        return replace(plan, seconds_per_work=model.seconds_per_replication)

    def sample(self, model: Sampled, plan: Plan, rng: Rng, n: int) -> Sample:
        return self._sample(model.replications(rng.numpy, n), plan, n)

    def baseline(self, model: object, rng: Rng) -> None:
        """There is nothing to compare with crude, and a pilot of a slow function would be time lost."""

    def _plan(self, first: Replications, n: int, drew: bool) -> Plan:
        names = list(first) if isinstance(first, Mapping) else []
        for name in names:
            if not isinstance(name, str) or name in (VALUES, DENOMINATORS):
                cure = f"use a text other than {VALUES} and {DENOMINATORS}"
                raise InputError(self.key, f"returned an entry named {name!r}; {cure}")
        main = self._columns(first, names, n)[0]
        warnings = []
        if not drew:
            cure = "if its randomness comes from elsewhere, no run can be repeated"
            warnings.append(Caveat("rng_unused", "the function drew nothing from rng", cure=cure))
        data = {"outputs": names} if names else {}
        return Plan(data, n, Reading(binomial=main.dtype == bool), warnings=warnings, work_per_sample=1)

    def _sample(self, drawn: Replications, plan: Plan, n: int) -> Sample:
        names = plan.data.get("outputs", [])
        columns = [np.asarray(column, float) for column in self._columns(drawn, names, n)]
        for column in columns:
            if not np.isfinite(column).all():
                raise InputError(self.key, f"returned {column[~np.isfinite(column)][0]}, which has no mean")
        if plan.reading.binomial and ((columns[0] != 0) & (columns[0] != 1)).any():
            raise InputError(self.key, "returned True or False at first, and then a number; return floats only")
        return Sample(columns[0], n, outputs=dict(zip(names, columns, strict=False)))

    def _columns(self, drawn: Replications, names: list[str], n: int) -> list[NDArray[Any]]:
        """An array for each of `names`, or the one array if there are none."""
        found = list(drawn) if isinstance(drawn, Mapping) else []
        if set(found) != set(names):
            change = f"returned {names or 'a number'} at first, and then {found or 'a number'}"
            raise InputError(self.key, f"{change}; return the same entries every time")
        columns = [np.asarray(drawn[name]) for name in names] if isinstance(drawn, Mapping) else [np.asarray(drawn)]
        if not columns or any(column.shape != (n,) or column.dtype.kind not in "biuf" for column in columns):
            cure = "return an array of n numbers, or a dict of such arrays"
            raise InputError(self.key, f"returned {drawn!r:.80} for n = {n}; {cure}")
        return columns


class CrudeSimulation(CrudeSampled):
    """It uses compiled code where that can be had, and keeps slow replications in the journal."""

    models = (Simulation,)
    key = "model.function"

    def prepare(self, model: Simulation, rng: Rng) -> Plan:  # type: ignore[override]
        """A few replications show what the function returns, and that compiling has not changed it."""
        twin, start, n = copy.copy(rng), rng.place, _COMPARED if model.compiles else 1
        meter.spend(n)
        first = model.in_python(rng, n)
        plan = self._plan(first, n, drew=rng.place != start)
        why_python = model.why_python(twin, first, rng.place)
        return replace(
            plan,
            data={"compiled": why_python is None, **plan.data},
            extra={model.call.title: f"runs as Python, since {why_python}"} if model.compiles and why_python else {},
            seconds_per_work=model.python_seconds if why_python else _COMPILED_SECONDS,
        )

    def sample(self, model: Simulation, plan: Plan, rng: Rng, n: int) -> Sample:  # type: ignore[override]
        drawn = model.compiled(rng, n) if plan["compiled"] and model.compiles else model.in_python(rng, n)
        return self._sample(drawn, plan, n)
