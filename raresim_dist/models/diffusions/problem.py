"""Any question about a diffusion, in one form."""

import functools
import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from raresim_dist.errors import InputError
from raresim_dist.models.base import Model, Settled
from raresim_dist.models.chains.absorption import Passage
from raresim_dist.models.chains.passage import Reach
from raresim_dist.models.chains.question import HIT, Question
from raresim_dist.models.chains.states import shown
from raresim_dist.models.diffusions.diffusion import TIME, Diffusion
from raresim_dist.models.diffusions.regions import Margin, Part, Region, indicator_of, intersection, region_of
from raresim_dist.streams import Array
from raresim_dist.usercode.expressions import Program, Source

# Judgements for the time scale. It only tells a pilot where to begin.
_NEAREST = 0.01  # of the time to the farthest boundary: a nearer one counts as this near
_OF_HORIZON = 1 / 32  # the least that a lone boundary makes of it
_HALVINGS = 20
_LEAST_SHIFT = 1e-6  # relative, of a variable that does not move at first


@dataclass(frozen=True, eq=False)
class DiffusionProblem(Model):
    """The mean of ∫ `running` + what a path gets at its end, both discounted.

    A path ends in one of the parts of `paid`, where it gets `on_exit`; in one of `unpaid`; or after `horizon`, where it
    gets `on_horizon`. None stands for nothing.
    """

    diffusion: Diffusion
    question: Question
    paid: Region
    unpaid: Region
    running: Source | None
    on_exit: Source | None
    on_horizon: Source | None
    horizon: float | None
    discount: float

    known_as: ClassVar[list[str]] = ["Diffusion"]
    served_by: ClassVar[str] = "multilevel, sobol, cross_entropy, fixed_effort or crude"

    @classmethod
    def of(cls, diffusion: Diffusion, question: Passage) -> "DiffusionProblem":
        rule, horizon = question.path_rule, getattr(question, "time", None)
        if rule.steps is not None:
            raise InputError("model.steps", f"is {rule.steps}, but a Diffusion has no steps; set time instead")
        sources = {key: question.source(key) for key in ("final", rule.score) if getattr(question, key or "", None)}
        paid, unpaid = (
            region_of(question.source(key)) if key and getattr(question, key) is not None else []
            for key in (rule.target, rule.avoid)
        )
        if rule.total == "time":
            return DiffusionTime(diffusion, question, paid, [], 1.0, None, None, horizon, 0.0)
        if rule.total:
            running, final = sources.get(rule.score), sources.get("final")
            return cls(diffusion, question, paid, [], running, final, final, horizon, rule.discount)
        if rule.inside:
            unpaid = region_of(question.source(rule.inside), negated=True)
        on_horizon: Source | None = 1.0 if rule.at_horizon == HIT else None
        if rule.after and rule.after == horizon:  # only the last state counts
            on_horizon = indicator_of(question.source(rule.inside or rule.target))
            paid, unpaid = [], [] if rule.inside else unpaid
        elif rule.after:
            late: Region = [(Margin(f"{TIME} >= {float(question.start_point()[-1] + rule.after)!r}", 1),)]
            paid, unpaid = ([], intersection([unpaid, late])) if rule.inside else (intersection([paid, late]), unpaid)
        return cls(diffusion, question, paid, unpaid, None, 1.0, on_horizon, horizon, 0.0)

    @property
    def is_probability(self) -> bool:  # type: ignore[override]
        return self.question.is_probability and isinstance(self.question, Passage)

    @property
    def is_plain_mean(self) -> bool:
        """Whether it is no probability, and only a horizon ends its paths."""
        return not self.is_probability and bool(self.horizon) and not self.parts

    @property
    def start(self) -> Array:
        return self.question.start_point()

    @property
    def parts(self) -> list[Part]:
        return [*self.paid, *self.unpaid]

    @property
    def margins(self) -> list[Margin]:
        return list(dict.fromkeys(margin for part in self.parts for margin in part))

    @property
    def importance(self) -> Source | None:
        """The user's hint."""
        return getattr(self.question, "importance", None)

    @property
    def control_mean(self) -> float | None:
        return getattr(self.question, "control_mean", None)

    def of_control(self) -> "DiffusionProblem":
        """The same paths, which gain the question's `control` at their end."""
        control = self.question.source("control")
        return replace(self, running=None, on_exit=control, on_horizon=control)

    @property
    def depends_on_time(self) -> bool:
        """Whether the equation, the running gain or a set does."""
        sources = [*self.diffusion.coefficients.values(), self.running or 0, *(one.source for one in self.margins)]
        return any(TIME in self.question.variables_of(source) for source in sources)

    @property
    def weak_order(self) -> float:
        """The bias falls as this power of the step. A bridge misses corners, and boundaries that it cannot see."""
        return 0.5 if any(len(part) > 1 or part[0].side for part in self.parts) else 1.0

    def program(self, sources: dict[str, Source]) -> Program:
        return self.question.program_of(sources)

    def settled(self) -> Settled | None:
        """Raises an error if the equation is undefined at the start."""
        coefficients = self.diffusion.programs[0].tabulate(self.start[None])[0]
        for key, value in zip(self.diffusion.coefficients, coefficients, strict=True):
            if not math.isfinite(value):
                raise InputError(f"chain.{key}", f"is {value} at the start, {shown(self.diffusion.names, self.start)}")
        if self.is_probability and any(map(self._holds_start, self.paid)):
            return Settled(1.0, "the start is in the target")
        if any(map(self._holds_start, self.unpaid)):
            return Settled(0.0, "the path ends at its start, and a continuous one cannot step away first")
        return None

    @functools.cached_property
    def time_scale(self) -> float:
        """About the shortest of the horizon, the time to a boundary, and the time in which the drift changes."""
        horizon, times = self.horizon or math.inf, self._times_to_boundaries()
        scale = min(horizon, 1 / self.discount if self.discount else math.inf)
        if len(times) > 1:
            scale = min(scale, math.sqrt(max(times) * max(min(times), _NEAREST * max(times))))
        elif times:
            scale = min(scale, max(times[0], _OF_HORIZON * (self.horizon or 0)))
        if scale == math.inf:
            relaxation = self.relaxation_time(1.0)
            scale = min(max(relaxation, 1.0), 2.0**_HALVINGS) if relaxation < math.inf else 1.0
        # From the shortest span up, since a long one would step over a narrow well.
        spans = (scale / 2**halvings for halvings in reversed(range(_HALVINGS)))
        return next((span / 2 for span in spans if span > self.relaxation_time(span)), scale)

    def relaxation_time(self, span: float) -> float:
        """1 / the spectral radius of the drift's slopes, as far as a path moves from the start within `span`."""
        drift, dispersion = self._at_start
        shifts = np.abs(drift) * span + np.linalg.norm(dispersion, axis=1) * math.sqrt(span)
        shifts = np.maximum(shifts, _LEAST_SHIFT * (1 + np.abs(self.start[:-1])))
        program, rate = self.diffusion.programs[0], 0.0
        for sign in (1, -1):
            moved = program.tabulate(self._shifted(np.diag(sign * shifts)))[:, : len(drift)]
            slopes = np.nan_to_num((moved - drift) / shifts[:, None], posinf=0, neginf=0)
            rate = max(rate, float(np.abs(np.linalg.eigvals(slopes)).max()))
        return 1 / rate if rate else math.inf

    @functools.cached_property
    def _at_start(self) -> tuple[Array, Array]:
        """The drift, and the dispersion matrix."""
        values, size = self.diffusion.programs[0].tabulate(self.start[None])[0], len(self.start) - 1
        dispersion = np.zeros((size, self.diffusion.noises))
        for entry, value in zip(self.diffusion.entries, values[size:], strict=True):
            dispersion[entry.variable, entry.noise] = value
        return values[:size], dispersion

    def _shifted(self, shifts: Array) -> Array:
        return self.start + np.pad(shifts, ((0, 0), (0, 1)))

    def _values(self, margin: Margin, points: Array) -> Array:
        return self.program({"target": margin.source}).tabulate(points)[:, 0]

    def _holds_start(self, part: Part) -> bool:
        values = [(self._values(margin, self.start[None])[0], margin.side) for margin in part]
        return all((value != 0) == (side > 0) if side else value >= 0 for value, side in values)

    def _times_to_boundaries(self) -> list[float]:
        """By noise or by drift, whichever is quicker, if all went on as at the start."""
        (drift, dispersion), times = self._at_start, []
        shifts = _LEAST_SHIFT * (1 + np.abs(self.start[:-1]))
        points = np.vstack([self.start, self._shifted(np.diag(shifts))])
        for margin in self.margins:
            if not margin.side and (values := self._values(margin, points))[0] < 0:
                with np.errstate(all="ignore"):
                    slopes = (values[1:] - values[0]) / shifts / values[0]
                    times.append(1 / max(np.abs(slopes @ drift), np.sum((slopes @ dispersion) ** 2)))
        return [float(time) for time in times if _LEAST_SHIFT**4 < time < math.inf]


class DiffusionTime(DiffusionProblem):
    """The mean time until a path is in `paid`."""

    def within(self, time: float) -> DiffusionProblem:
        """The chance that it is there by then."""
        start = dict(zip(self.diffusion.names, self.start.tolist(), strict=True))
        return DiffusionProblem.of(
            self.diffusion, Reach(self.diffusion, start, self.question.source("target"), time=time)
        )
