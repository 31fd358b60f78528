"""Simulating any chain as it is, for the estimators that need no matrix."""

import ctypes
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from raresim_dist.errors import InputError
from raresim_dist.estimators.chains.alias import Alias, StartSampler
from raresim_dist.estimators.chains.step_kernel import (
    BAD_MOVE,
    CUT,
    MATRIX,
    RATES,
    RECURRENCE,
    SCORE,
    STATE,
    SYSTEM,
    step,
)
from raresim_dist.jit import kernel
from raresim_dist.models.chains import JumpChain, MeanTime, Reach, Recurrence, Survive, TimeAverage
from raresim_dist.models.chains.question import GOING, HIT, MISS
from raresim_dist.models.chains.states import shown
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import State
from raresim_dist.usercode.expressions import Program

Simulated = Reach | MeanTime | Survive | TimeAverage

_AT_REST = {Reach: MISS, Survive: HIT, MeanTime: CUT}  # the outcome of a path in a state that it never leaves
_FIRST_ROWS, _MOST_NOISE = 256, 2**15  # rows in the first block of noise, and numbers in the largest


@kernel
def _advance(system: Any, state: State, particles: Array, level: float, outcomes: Any) -> int:
    work = 0
    for i in range(len(particles)):
        outcome, going = GOING, level == math.inf or particles[i, SCORE] < level
        while going:
            outcome, work = step(system, state, particles, i), work + 1
            going = outcome == GOING and (level == math.inf or particles[i, SCORE] < level)
        outcomes[i] = outcome
    return work


class Stepper:
    """Particles of a model's chain. A path that is still going after `max_steps` is CUT.

    A particle's SCORE is the model's `importance`, or its `reward`, or else 0. For a chain with a matrix, `scores`
    can give another, state by state. TIME is kept for a horizon in time and for MeanTime in continuous time.
    The score also gains `drift` for each unit of TIME where that is kept, and otherwise for each step.
    """

    def __init__(self, model: Simulated, max_steps: int, scores: Array | None = None, drift: float = 0.0) -> None:
        self._model, self._system, self._kept = model, np.zeros(1, SYSTEM)[0], dict[str, NDArray[Any]]()
        self._score = next((key for key in model.numbers if getattr(model, key) is not None), None)
        self._programs: dict[str, Program] = {}
        steps, time = getattr(model, "steps", None), getattr(model, "time", None)
        self._fill(steps=steps or math.inf, time=time or math.inf, cap=max_steps, survival=isinstance(model, Survive))
        self._fill(timed=model.chain.continuous and (time is not None or isinstance(model, MeanTime)))
        self._fill(drift=drift, at_horizon=MISS if isinstance(model, Reach) else HIT)
        self._fill(at_rest=next((outcome for kind, outcome in _AT_REST.items() if isinstance(model, kind)), GOING))
        if model.chain.size:
            self._take_matrix(scores)
        else:
            self._take_programs()

    @property
    def width(self) -> int:
        """The number of columns of a particle."""
        return STATE + int(self._system["width"])

    @property
    def seconds_per_step(self) -> float:
        """A nominal cost."""
        chain, system = self._model.chain, self._system
        noise = chain.draws.seconds_per_point / 2 if isinstance(chain, Recurrence) else 0.0
        programs = sum(program.seconds_per_point for program in self._programs.values())
        return float(1.5e-8 + 1e-8 * system["timed"] + 4e-9 * system["transitions"] + noise + programs)

    def start(self, rng: Rng, n: int) -> Array:
        """`n` particles at step 0. A start that is a set gives each its own draw."""
        particles = np.zeros((n, self.width))
        if self._programs:
            particles[:] = self._first
        else:
            particles[:, STATE] = states = self._starter(rng, n)
            particles[:, SCORE] = self._kept["scores"][states]
        return particles

    def advance(self, rng: Rng, particles: Array, level: float = math.inf) -> tuple[NDArray[np.int8], int]:
        """Move each particle, in place, until its SCORE is at least `level` (it is then GOING) or its path ends.

        Returns their outcomes and the number of steps taken. One that is at the level already does not move.
        """
        outcomes = np.empty(len(particles), np.int8)
        with self.running(rng) as system:
            return outcomes, _advance(system, rng.state, particles, float(level), outcomes)

    @contextmanager
    def running(self, rng: Rng) -> Iterator[Any]:
        """The `system` for a kernel that calls `step`, with `rng.state` and particles whose rows are contiguous."""
        with ExitStack() as stack:
            for name, program in self._programs.items():
                self._system[name], self._system[f"{name}_constants"] = stack.enter_context(program.handle())
            if isinstance(self._model.chain, Recurrence):
                self._system["refill"] = stack.enter_context(self._noise(rng))
            self._system["fault"] = 0
            yield self._system
        if self._system["fault"]:
            raise self._fault()

    def _fill(self, **values: Any) -> None:
        for name, value in values.items():
            if isinstance(value, np.ndarray):
                self._kept[name] = np.ascontiguousarray(value)
                value = self._kept[name].ctypes.data
            self._system[name] = value

    def _take_matrix(self, scores: Array | None) -> None:
        model, chain = self._model, self._model.finite
        if scores is None:
            scores = model.values(self._score) if self._score else np.zeros(chain.size)
        outcomes = np.zeros(chain.size, np.int8) if isinstance(model, TimeAverage) else model.outcomes
        self._fill(
            kind=MATRIX, width=1, outcomes=outcomes, scores=np.asarray(scores, float), **vars(Alias.of(chain.matrix))
        )
        if chain.rates is not None:
            self._fill(rates=chain.rates)
        self._starter = StartSampler(model.starts)

    def _take_programs(self) -> None:
        model, chain = self._model, self._model.chain
        keys = "target", "inside" if isinstance(model, Survive) else "avoid", self._score or "importance"
        self._watched = {key: model.source(key) for key in keys}
        watch, width = Program(self._watched, dict.fromkeys(chain.names)), len(chain.names)
        if isinstance(chain, JumpChain):
            move, (low, high) = chain.rates, chain.bounds
            kinds, places = np.nonzero(chain.changes)
            by = chain.changes[kinds, places]
            changes = np.column_stack([places, by, low[places] - by, high[places] - by]).astype(np.int64)
            self._fill(kind=RATES, transitions=move.outputs, time_step=chain.time_step or 0, changes=changes)
            self._fill(changes_from=4 * np.searchsorted(kinds, np.arange(move.outputs + 1)))
        else:
            move = chain.next
            self._block = np.zeros((max(_MOST_NOISE // move.width, 1), move.width))
            self._fill(kind=RECURRENCE, noise_stride=self._block.strides[0])
        self._fill(width=width, point=np.empty(width), out=np.empty(max(move.outputs, watch.outputs)))
        self._programs, point = {"move": move, "watch": watch}, chain.point(model.start)
        hit, _, score = watch.tabulate(point[None])[0]
        if hit and isinstance(model, MeanTime):
            raise InputError("start", "is in the target, so the time is 0; start outside it")
        self._first = np.concatenate([[0, 0, -math.inf if math.isnan(score) else score], point])

    @contextmanager
    def _noise(self, rng: Rng) -> Iterator[int]:
        """The address of a function that draws the next block of noise. Blocks grow, so a short run wastes little."""
        block, errors, rows = self._block, list[BaseException](), _FIRST_ROWS // 2
        self._fill(noise=0, noise_end=0)

        @ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)
        def refill(*_: Any) -> None:
            nonlocal rows
            rows = min(2 * rows, len(block))
            self._fill(noise=block.ctypes.data, noise_end=block.ctypes.data + rows * block.strides[0])
            try:
                block[:rows, self.width - STATE :] = self._model.chain.draws.sample(rng, rows)
            except BaseException as error:
                self._system["fault"] = BAD_MOVE
                errors.append(error)

        yield ctypes.cast(refill, ctypes.c_void_p).value or 0
        if errors:
            raise errors[0]

    def _fault(self) -> InputError:
        chain, point = self._model.chain, self._kept["point"]

        def in_state(values: Array) -> str:
            return f"is not a number in the state {shown(dict(zip(chain.names, values, strict=True)))}"

        if self._system["fault"] != BAD_MOVE:
            values = self._programs["watch"].tabulate(point[None])[0]
            return InputError(list(self._watched)[np.isnan(values).argmax()], in_state(point))
        if isinstance(chain, JumpChain):
            return chain.fault(point)
        last = (int(self._system["noise"]) - self._block.ctypes.data) // self._block.strides[0] - 1
        before, noise = np.split(self._block[last], [len(point)])
        problem = f"{in_state(before)}, with the noise {chain.draws.shown(noise)}"
        return InputError(f"chain.step.{chain.names[np.isnan(point).argmax()]}", problem)
