"""Paths of a diffusion with any size of step, for the estimators."""

import itertools
import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from raresim_dist import meter
from raresim_dist.errors import InputError
from raresim_dist.estimators.diffusions import bridge, lanes, steps
from raresim_dist.estimators.diffusions.columns import LANES, Columns
from raresim_dist.estimators.diffusions.lanes import CHOICE, GAIN, HUGE, PEAK, POINT, RATIO, STEPS, WEIGHT
from raresim_dist.estimators.diffusions.steering import Steering, steer
from raresim_dist.models.chains.compiled import KernelRecord, step_address
from raresim_dist.models.chains.slices import slice_size
from raresim_dist.models.chains.states import shown
from raresim_dist.models.diffusions.problem import DiffusionProblem
from raresim_dist.streams import Array, Rng
from raresim_dist.usercode.expressions import Source

SCHEMES = ("heun", "milstein", "euler")

_MOST_SLOPES = 2**12  # of the dispersion, for Milstein's term: 8 MB. A larger system goes without it
_POOL = 8 * LANES  # normals that are drawn at once for each noise; a judgement
_MOST_DRIVEN = 64  # normals in the `Drive` of a path; a judgement: finer detail seldom moves a gain
_CACHE_LINE = 64  # bytes
_BATCH = 2**18  # numbers in the particles of one call: 2 MB
_FORGOTTEN = 40  # a path with only a discount to end it stops when that is exp(−40)
_NEGLIGIBLE = 1e-6  # of the mean gain; a path that might still add more by then counts as cut

# Nominal seconds in a step, as measured.
_PER_STEP, _PER_NOISE, _PER_MARGIN, _PER_CHANGE = 3e-9, 3e-9, 5e-9, 2.5e-8
SECONDS_PER_TURN = 3e-7  # of all lanes, however few are in use


@dataclass(frozen=True)
class Effort:
    """The steps that paths took, and how many were cut by a cap, or lost to an explosion or an undefined formula."""

    work: int = 0
    cut: int = 0
    lost: int = 0

    def __add__(self, other: "Effort") -> "Effort":
        return Effort(self.work + other.work, self.cut + other.cut, self.lost + other.lost)


@dataclass(frozen=True)
class Drive:
    """The coarse shape of the noise in the first `steps` of each path, which are cut into nearly equal stretches.

    normals[path, stretch, noise] is the increment over a stretch, in standard deviations. A Brownian bridge fills in
    the steps, so a path has its own law if these are independent standard normals.
    """

    normals: Array
    steps: int

    def __getitem__(self, paths: slice) -> "Drive":
        return Drive(self.normals[paths], self.steps)

    def sums(self) -> Array:
        """Of the standard normals of the steps in each stretch."""
        stretches = self.normals.shape[1]
        lengths = np.diff(np.ceil(np.arange(stretches + 1) * self.steps / stretches))
        return self.normals * np.sqrt(lengths)[:, None]


def stretches_of(steps: int, noises: int) -> int:
    """How many to give a `Drive`. They are equal if the steps can be halved often enough."""
    while steps > max(_MOST_DRIVEN // noises, 1):
        steps = math.ceil(steps / 2)
    return steps


def _aligned(size: int) -> Array:
    """Zeros that begin on a cache line, so that no vector of them straddles two."""
    room = np.zeros(size + _CACHE_LINE // 8)
    return room[-room.ctypes.data % _CACHE_LINE // 8 :][:size]


class Simulator:
    """A particle has a fine side, and a coarse one if it is paired. A side has the rows of a block; see lanes.py.

    `guides` are further formulas that paths carry along, for splitting to climb or a change of drift to follow.
    """

    def __init__(self, problem: DiffusionProblem, scheme: str, guides: Sequence[Source] = ()) -> None:
        self.problem, self._record, diffusion = problem, KernelRecord(lanes.SYSTEM), problem.diffusion
        coefficients, size, noises = diffusion.coefficients, len(diffusion.drift), diffusion.noises
        drift = {f"chain.drift.{name}": coefficients[f"drift.{name}"] for name in diffusion.drift}
        varying = [entry for entry in diffusion.entries if self._varies(coefficients[entry.key])]
        if scheme == "euler" or len(varying) * noises > _MOST_SLOPES:
            varying = []
        entries = [*(entry for entry in diffusion.entries if entry not in varying), *varying]
        dispersion = {f"chain.{entry.key}": coefficients[entry.key] for entry in entries}
        margins = {f"margin {place}": margin.source for place, margin in enumerate(problem.margins)}
        leads = {f"guide {place}": guide for place, guide in enumerate(guides)}
        sloped = {f"chain.{entry.key}": coefficients[entry.key] for entry in varying} | margins | leads
        has_exit_value = bool(problem.paid) and not problem.is_probability and problem.on_exit is not None
        has_horizon_value = problem.horizon is not None and problem.on_horizon is not None
        is_corrected = scheme == "heun" and any(self._varies(source, with_time=True) for source in drift.values())
        self._values = drift | {"running": problem.running or 0} | dispersion | margins | leads
        self._final = {"final": (problem.on_exit if has_exit_value else problem.on_horizon) or 0}
        ending = self._final | (margins if has_exit_value else {})
        programs = (
            self._values,
            sloped,
            drift if is_corrected else {},
            ending if has_exit_value or has_horizon_value else {},
        )
        self._programs = [Columns(problem, sources) if sources else None for sources in programs]

        heights = {"clock": 1, "drift": size, "running": 1, "dispersion": len(entries) - len(varying)}
        heights |= {"sloped": len(varying), "margin": len(margins), "guide": len(guides), "log": len(guides)}
        *firsts, self.height = itertools.accumulate(heights.values(), initial=POINT + size)
        starts = dict(zip(heights, firsts, strict=True))
        self.guide_row, self.running_row = starts["guide"], starts["running"]
        self._first = np.zeros(self.height)
        self._first[[WEIGHT, RATIO, CHOICE, PEAK]] = 1, 1, -1, -math.inf
        self._first[POINT : starts["drift"]] = problem.start
        self._first[starts["drift"] : starts["log"]] = problem.program(self._values).tabulate(problem.start[None])[0]
        self._pays = np.array([problem.on_exit is not None] * len(problem.paid) + [False] * len(problem.unpaid), float)

        fill = self._record.fill
        fill(**{f"{name}_row": row for name, row in starts.items()}, height=self.height, variables=size, noises=noises)
        fill(own=self._record.address, stepping=step_address(steps.take_step, lanes.SYSTEM))
        fill(crossing=step_address(bridge.cross, lanes.SYSTEM) if margins else 0)
        fill(entries=len(entries), varying=len(varying), margins=len(margins), guides=len(guides))
        fill(has_running=problem.running is not None, has_slopes=bool(sloped), is_corrected=is_corrected)
        fill(has_exit_value=has_exit_value, has_horizon_value=has_horizon_value, discount=problem.discount)
        fill(began=problem.start[-1], ended=problem.start[-1] + (problem.horizon or 0), parts=len(problem.parts))
        entry_at = np.full((noises, size + 1), -1)
        for place, entry in enumerate(entries):
            entry_at[entry.noise, entry.variable] = place
        tables = {
            "entry_at": entry_at,
            "variable_of": [entry.variable for entry in entries],
            "noise_of": [entry.noise for entry in entries],
            "sides": [margin.side for margin in problem.margins],
            "part_ends": np.cumsum([0, *map(len, problem.parts)]),
            "part_margins": [problem.margins.index(margin) for part in problem.parts for margin in part],
        }
        fill(**{name: np.array(table, np.int64) for name, table in tables.items()})
        blocks = dict.fromkeys(("fine", "coarse", "before", "found"), self.height)
        blocks |= {"support": size + 1, "slopes": len(sloped) * noises, "increments": noises, "residuals": noises}
        blocks |= {"controls": len(guides) * noises, "variances": len(margins) + 1, "exits": bridge.EXIT + 2 * size + 2}
        fill(**{name: _aligned(height * LANES) for name, height in blocks.items()})
        pool = _POOL * noises
        fill(pool=_aligned(pool), pool_size=pool, scratch=np.empty(2 * self.height), example=np.zeros(self.height))

    def seconds_per_step(self, changes: int = 0) -> float:
        """A nominal cost, with so many changes of drift."""
        noises = self.problem.diffusion.noises
        uses = zip(self._programs, (1, noises, 1, 0), strict=True)
        formulas = sum(program.seconds_per_point * times for program, times in uses if program)
        return (
            _PER_STEP + _PER_NOISE * noises + _PER_MARGIN * len(self.problem.margins) + _PER_CHANGE * changes + formulas
        )

    def fitted(self, step: float) -> float:
        """The nearest step that is no larger, and divides the horizon."""
        horizon = self.problem.horizon
        return horizon / math.ceil(horizon / step * (1 - 1e-12)) if horizon else step

    def batch(self, paired: bool) -> int:
        """How many particles to move in one call."""
        return max(_BATCH // (self.height * (1 + paired)), LANES)

    def start(self, rng: Rng, n: int, paired: bool = False, steering: Steering | None = None) -> Array:
        particles = np.tile(self._first, (n, 1 + paired, 1))
        if steering:
            particles[:, :, CHOICE] = np.searchsorted(steering.shares.cumsum(), rng.random((n, 1)))
        return particles

    def advance(
        self,
        rng: Rng,
        particles: Array,
        step: float,
        span: float,
        *,
        level: float = math.inf,
        followed: int = 0,
        paying: int | None = None,
        steering: Steering | None = None,
        records: Array | None = None,
        drive: Drive | None = None,
    ) -> Effort:
        """Move the particles in place, with fine steps of `step`, until they end or the guide `followed` is at `level`.

        Those that are still going after the time `span` are cut. If `paying` is given, only that part of the target
        pays. `records` receives the steps of the particles that are RECORDED, if they are steered.
        """
        problem, record, system = self.problem, self._record, self._record.fields
        forgotten = _FORGOTTEN / problem.discount if problem.discount and not problem.horizon else math.inf
        cap = min(span, forgotten) / step
        last = round(problem.horizon / step) if problem.horizon else math.inf
        pays = self._pays if paying is None else self._pays * (np.arange(len(self._pays)) == paying)
        record.fill(step=step, last=last, cap=cap, level=level if level < math.inf else math.nan, pays=pays)
        record.fill(paired=particles.shape[1] - 1, followed=followed, fault=0, lost=0, written=0, capacity=0, changes=0)
        if steering:
            record.fill(steering=step_address(steer, lanes.SYSTEM), shares=steering.shares, tables=steering.tables)
            record.fill(guide_knots=steering.guide_knots, time_knots=steering.time_knots)
            record.fill(steered_by=steering.guides.astype(np.int64), changes=len(steering.guides))
            record.fill(nominal=round(1 - steering.shares.sum(), 12))
        record.fill(driven=drive.steps if drive else 0)
        if drive:
            record.fill(sums=drive.sums(), stretches=drive.normals.shape[1])
        if records is not None:
            record.fill(records=records, capacity=len(records))
        seconds, granted = self.seconds_per_step(int(system["changes"])), 0

        def report(_: int) -> None:
            nonlocal granted
            meter.spent(granted - int(system["allowance"]))
            system["allowance"] = granted = slice_size(seconds)

        system["allowance"] = 0
        with ExitStack() as stack:
            stack.enter_context(record.calling_back("report", report))
            handles = [stack.enter_context(one.handle()) if one else (0, 0, 0, 0) for one in self._programs]
            record.fill(programs=np.array(handles, np.int64))
            work = steps.advance(system, rng.state, particles)
        report(0)
        fine = particles[:, 0]
        going = fine[(fine[:, WEIGHT] > 0) & (fine[:, STEPS] >= cap)]
        if forgotten <= span and len(going):
            to_come = np.abs(going[:, self.running_row]) / problem.discount + (problem.on_exit is not None)
            going = going[going[:, WEIGHT] * going[:, RATIO] * to_come > _NEGLIGIBLE * np.abs(fine[:, GAIN]).mean()]
        return Effort(work, len(going), int(system["lost"]))

    def run_until(self, rng: Rng, particles: Array, step: float, time: float, drive: Drive | None = None) -> Effort:
        """Move the particles on to the step nearest to `time`. They may go on from there, so none counts as cut."""
        return replace(self.advance(rng, particles, step, time - step / 2, drive=drive), cut=0)

    def loss(self) -> InputError | float:
        """What became of the first path that the last call lost: a formula's fault, or the time when it exploded."""
        example, names = self._record.arrays["example"], self.problem.diffusion.names
        point = example[POINT : POINT + len(names)]
        if not (np.abs(point) < math.sqrt(math.sqrt(HUGE))).all():
            return float(point[-1])
        sources = self._values | self._final
        for key, value in zip(sources, self.problem.program(sources).tabulate(point[None])[0], strict=True):
            if not key.startswith(("guide", "chain") if math.isinf(value) else "guide") and not math.isfinite(value):
                rule = self.problem.question.path_rule
                where = f"in the state {shown(names, point)}, which paths reach however small the step"
                if key.startswith("margin"):
                    return InputError(str(rule.target or rule.inside), f"(or another set) is not a number {where}")
                return InputError(key, f"is {value} {where}")
        return float(point[-1])

    def _varies(self, source: Source, with_time: bool = False) -> bool:
        names = self.problem.diffusion.names if with_time else self.problem.diffusion.drift
        return any(name in names for name in self.problem.question.variables_of(source))
