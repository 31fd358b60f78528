"""Long runs of a `Process`. Each is a generator that stays alive, and is seen through the rows of `Runs`."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from raresim_dist import meter
from raresim_dist.errors import InputError
from raresim_dist.estimators.chains.step_kernel import STATE, STEPS, TIME
from raresim_dist.estimators.long_run.runs import Runs, RunStepper
from raresim_dist.estimators.simulators.following import Evaluate, evaluating, undefined
from raresim_dist.models.chains.process import Process, Yielded
from raresim_dist.models.chains.question import CUT, GOING, Question
from raresim_dist.streams import Array, Rng

_Row = tuple[int, float, float, bytes, float]  # the steps, the time, the score, the state and the integral


def run_stepper(model: Question) -> RunStepper:
    return SimulatedStepper(model, model.system) if isinstance(model.system, Process) else RunStepper(model)


class SimulatedStepper(RunStepper):
    """It has no kernel, so it serves only runs from the beginning."""

    def __init__(self, model: Question, process: Process) -> None:
        self.model, self.process, self.work = model, process, 0
        self.program = model.program(model.path_rule.score)
        self.is_timed, self.seconds = process.continuous, process.seconds_per_step
        self.clock = TIME if self.is_timed else STEPS

    @property
    def width(self) -> int:
        return STATE + len(self.process.names)

    @property
    def seconds_per_call(self) -> float:
        return 0.0

    def started(self, rng: Rng, n: int) -> Runs:
        return SimulatedRuns(self, rng, n)


class _Run:
    """`row` is that of its latest state, and `before` that of the one before. Its clocks start at its first state."""

    def __init__(self, process: Process, states: Iterator[Yielded], evaluate: Evaluate) -> None:
        self._process, self._states = process, states
        point, self._origin = next(states, None) or self._fail(0)
        self.before = self.row = (0, 0.0, self._score(point, evaluate), point, 0.0)

    @property
    def steps(self) -> int:
        return self.row[0]

    def pass_mark(self, evaluate: Evaluate, clock: int, mark: float, cap: float) -> _Row:
        """Go on until the column `clock` is beyond the mark, or to `cap` steps. Returns the row that is held then."""
        before, row = self.before, self.row
        place: Literal[0, 1] = 0 if clock == STEPS else 1  # of that clock in a `_Row`
        while row[place] <= mark and row[0] < cap:
            steps, then, score, _, integral = before = row
            point, time = next(self._states, None) or self._fail(steps + 1)
            time -= self._origin
            row = steps + 1, time, self._score(point, evaluate), point, integral + score * (time - then)
        self.before, self.row = before, row
        return before if row[place] > mark else row

    def _score(self, point: bytes, evaluate: Evaluate) -> float:
        (score,) = evaluate(point)
        if not math.isfinite(score):
            raise undefined("observe", self._process, point)
        return score

    def _fail(self, yields: int) -> Yielded:
        problem = f"{self._process.call.title} ended after {yields:,} yields, so it has no long run"
        raise InputError("model.chain.function", f"{problem}; let it go on for ever, or ask PathMean")


class SimulatedRuns(Runs):
    """All draw from the `rng` that they began with."""

    def __init__(self, stepper: SimulatedStepper, rng: Rng, n: int) -> None:
        process, self._program, self._watchdog = stepper.process, stepper.program, stepper.process.watchdog()
        with self._watchdog, evaluating(self._program) as evaluate:
            self._runs = [_Run(process, process.states(rng.numpy, self._watchdog), evaluate) for _ in range(n)]
        super().__init__(stepper, np.array([_numbers(run.row) for run in self._runs]))

    def _run(self, rng: Rng, clock: int, marks: Array, most_steps: Array | float, home: Array) -> Array:
        marks = np.broadcast_to(marks, (len(self), marks.shape[-1]))
        seen, caps = np.empty((*marks.shape, self.rows.shape[1])), np.full(len(self), most_steps, float)
        with self._watchdog, evaluating(self._program) as evaluate:
            for i, run in enumerate(self._runs):
                for j, mark in enumerate(marks[i].tolist()):
                    steps = run.steps
                    cap = min(float(caps[i]), steps + meter.work_left() + 1)
                    seen[i, j] = _numbers(run.pass_mark(evaluate, clock, mark, cap))
                    self._stepper.work += run.steps - steps
                    meter.spent(run.steps - steps)
                self.rows[i], self.outcomes[i] = _numbers(run.row), CUT if run.steps >= caps[i] else GOING
        return seen


def _numbers(row: _Row) -> list[float]:
    steps, time, score, point, integral = row
    return [steps, time, score, *np.frombuffer(point), integral]
