"""Simulating any chain as it is, for the estimators that need no matrix.

It asks the question for its `PathRule`, and takes the fastest of the chain's offers: a matrix, a compiled step, or
`next_states`. So it knows no particular chain and no particular question.
"""

import functools
import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from raresim_dist import meter
from raresim_dist.errors import InputError
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.chains.alias import Alias, StartSampler
from raresim_dist.estimators.chains.batches import SECONDS_PER_CALL, SECONDS_PER_STATE, Batch
from raresim_dist.estimators.chains.fusion import FusedLoops, fused_loops
from raresim_dist.estimators.chains.step_kernel import (
    BAD_MOVE,
    BATCHES,
    COMPILED,
    MATRIX,
    SCORE,
    STATE,
    SYSTEM,
    advance,
)
from raresim_dist.models.chains.compiled import CompiledStep, KernelRecord
from raresim_dist.models.chains.question import GOING, HIT, Question
from raresim_dist.models.chains.recurrence_step import RecurrenceStep
from raresim_dist.models.chains.slices import slice_size
from raresim_dist.models.chains.states import States, shown
from raresim_dist.streams import Array, Rng
from raresim_dist.usercode.expressions import Program

_SECONDS_PER_STEP = 1.5e-8  # nominal, apart from the chain's own cost
_SECONDS_PER_HOLDING_TIME = 1e-8  # nominal
STEPS_BEFORE_FUSING = 2**18  # a judgement: a shorter run is over before its loop is loaded, let alone compiled

# Nominal, for a chain that steps in batches.
_TOGETHER = 128  # particles in a batch, as the longest paths end last
_BATCHES = 50  # in a call of `sample`


class CompiledImportance(Protocol):
    seconds: float
    """The nominal cost of one particle."""

    def as_importance(self) -> AbstractContextManager[tuple[int, int]]:
        """A `step_address` that returns the SCORE of the particle at an address, and the address of its data."""


class Stepper:
    """Particles of a model's chain. A path that is still going after `max_steps` is CUT. The meter counts the steps.

    A particle's SCORE is that of the model's rule, or else 0. For a chain with a matrix, `scores` can give another,
    state by state; for one without, `scores` can be an expression or a `CompiledImportance`.

    TIME is kept in continuous time, if the rule has a horizon in time or adds time up. The score also
    gains `drift` for each unit of TIME where that is kept, and otherwise for each step.
    """

    def __init__(
        self,
        model: Question,
        max_steps: int,
        scores: Array | str | CompiledImportance | None = None,
        drift: float = 0.0,
    ) -> None:
        self._model, self._record, rule = model, KernelRecord(SYSTEM), model.path_rule
        self._compiled: CompiledStep | None = None
        self._batch: Batch | None = None
        self._watch: Program | None = None
        self._guide: CompiledImportance | None = None
        self._loop: FusedLoops | None = None
        self._steps_taken = 0
        self._watched = rule.target, rule.inside or rule.avoid, rule.score if scores is None else None
        self.is_timed = model.system.continuous and (
            rule.time is not None or rule.total in ("time", "integral") or (rule.after > 0 and rule.steps is None)
        )
        self._record.fill(steps=rule.steps or math.inf, time=rule.time or math.inf, cap=max_steps, drift=drift)
        self._record.fill(at_horizon=rule.at_horizon, at_rest=rule.at_rest, after=rule.after)
        self._record.fill(integrating=rule.total == "integral", discount=rule.discount)
        self._record.fill(timed=self.is_timed, survival=rule.inside is not None)
        if model.has_matrix:
            assert scores is None or isinstance(scores, np.ndarray)
            self._take_matrix(scores)
        else:
            assert not isinstance(scores, np.ndarray)
            self._take_variables(scores)
        self._record.fill(before=np.empty(self.width))

    @property
    def width(self) -> int:
        """The number of columns of a particle."""
        return STATE + int(self._record.fields["width"])

    @property
    def recurrence(self) -> RecurrenceStep | None:
        """The chain's step, if that is a function of noise."""
        return self._compiled if isinstance(self._compiled, RecurrenceStep) else None

    @property
    def can_fuse(self) -> bool:
        """Whether `advance` takes most steps in a fused loop, once it has taken enough to pay for that."""
        return self._loop is not None

    @property
    def seconds_per_call(self) -> float:
        """The nominal cost that the steps of one batch share."""
        return SECONDS_PER_CALL if self._batch else 0.0

    def seconds_per_step(self, together: float = 1) -> float:
        """A nominal cost, where about so many particles step together."""
        seconds = _SECONDS_PER_STEP + _SECONDS_PER_HOLDING_TIME if self.is_timed else _SECONDS_PER_STEP
        if self._watch:
            seconds += self._compiled.seconds if self._compiled else SECONDS_PER_STATE
            seconds += sum(program.seconds_per_point for program in (*self._model.system.programs, self._watch))
        if self._guide:
            seconds += self._guide.seconds
        return seconds + self.seconds_per_call / together

    def costs(self) -> Plan:
        """A plan with the nominal costs of independent paths."""
        return Plan(
            seconds_per_work=self.seconds_per_step(_TOGETHER), seconds_per_call=_BATCHES * self.seconds_per_call
        )

    def states(self, particles: Array) -> States:
        if self._watch:
            return States.of(self._model.system.names, particles[:, STATE:])
        return self._model.finite.states.take(particles[:, STATE].astype(int))

    def start(self, rng: Rng, n: int) -> Array:
        """`n` particles at step 0. A start that is a set gives each its own draw."""
        particles = np.zeros((n, self.width))
        if self._watch:
            particles[:] = self._first
        else:
            particles[:, STATE] = states = self._start_sampler(rng, n)
            particles[:, SCORE] = self._record.arrays["scores"][states]
        return particles

    def place(self, particles: Array) -> NDArray[np.integer]:
        """Give their SCORE to particles that were put in a state, and return what the rule's target says of it."""
        if self._watch:
            target, _, particles[:, SCORE] = self._watch.or_nan(particles[:, STATE:]).T
            return np.where(target != 0, HIT, GOING)
        states = particles[:, STATE].astype(int)
        particles[:, SCORE] = self._record.arrays["scores"][states]
        return self._model.outcomes[states]

    def cut_at(self, steps: int) -> None:
        """In place of `max_steps`."""
        self._record.fill(cap=steps)

    def advance(
        self, rng: Rng, particles: Array, level: float = math.inf, sums: Array | None = None
    ) -> tuple[NDArray[np.int8], int]:
        """Move the particles in place, as the kernel `advance` does. Returns their outcomes and the steps taken."""
        outcomes, sums = np.empty(len(particles), np.int8), np.empty(0) if sums is None else sums
        with self.running(rng) as system:
            return outcomes, advance(system, rng.state, particles, float(level), outcomes, sums)

    @contextmanager
    def running(self, rng: Rng) -> Iterator[Any]:
        """The `system` for a kernel that calls `step`, with `rng.state` and particles whose rows are contiguous."""
        record, system, seconds, granted = self._record, self._record.fields, self.seconds_per_step(), 0

        def report(_: int) -> None:
            nonlocal granted
            meter.spent(granted)
            self._count(granted)
            system["allowance"] = granted = slice_size(seconds)

        record.fill(fault=0, queued=0, taken=0)
        report(0)
        with ExitStack() as stack:
            stack.enter_context(record.calling_back("report", report))
            if self._compiled:
                system["move"], system["data"] = stack.enter_context(self._compiled.running(rng))
            if self._batch:
                stack.enter_context(record.calling_back("move", functools.partial(self._batch.move, rng)))
            if self._watch:
                system["watch"], system["watch_constants"] = stack.enter_context(self._watch.handle())
            if self._guide:
                system["guide"], system["guide_data"] = stack.enter_context(self._guide.as_importance())
            yield system
        if system["fault"]:
            raise self._fault()
        meter.spent(granted - int(system["allowance"]))
        self._count(granted - int(system["allowance"]))

    def _count(self, steps: int) -> None:
        """Only `advance` uses a fused loop, so an estimator that takes single steps never has one compiled."""
        self._steps_taken += steps if self._record.fields["advanced"] else 0
        if self._loop and self._steps_taken >= STEPS_BEFORE_FUSING and not self._record.fields["loop"]:
            self._record.fill(**self._loop.fields())

    def _take_matrix(self, scores: Array | None) -> None:
        model, chain, key = self._model, self._model.finite, self._model.path_rule.score
        if scores is None:
            scores = model.values(key)
        self._record.fill(kind=MATRIX, width=1, outcomes=model.outcomes, scores=np.asarray(scores, float))
        self._record.fill(**vars(Alias.of(chain.matrix)))
        if model.path_rule.after:
            self._record.fill(early=model.early_outcomes)
        if chain.rates is not None:
            self._record.fill(rates=chain.rates)
        self._start_sampler = StartSampler(model.starts)

    def _take_variables(self, scores: str | CompiledImportance | None) -> None:
        model, chain, (target, other, _) = self._model, self._model.system, self._watched
        if isinstance(scores, str):
            sets = {str(target): model.source(target), str(other): model.source(other)}
            self._watch = model.program_of(sets | {"importance": scores})
        else:
            self._watch, self._guide = model.program(*self._watched), scores
        self._compiled = chain.compiled_step()
        point = model.start_point()
        self._record.fill(kind=COMPILED, width=len(point), point=np.empty(len(point)), out=np.empty(len(self._watched)))
        if self._compiled is None:
            self._batch = batch = Batch(chain)
            self._record.fill(kind=BATCHES, capacity=batch.capacity, batch=batch.states, rates=batch.rates)
        if self.recurrence:
            self._record.fill(cursor=self.recurrence.cursor)
        if self.recurrence and not (self._guide or chain.continuous):
            watched = [model.source(key) for key in self._watched]
            if isinstance(scores, str):
                watched[-1] = scores
            drift, cap = self._record.fields["drift"], self._record.fields["cap"]
            self._loop = fused_loops(self.recurrence, watched, model.path_rule, drift, cap)
        score = self._watch.tabulate(point[None])[0, -1]
        self._first = np.concatenate([[0, 0, -math.inf if math.isnan(score) else score], point])

    def _fault(self) -> InputError:
        point = self._record.arrays["point"]
        if self._compiled and self._record.fields["fault"] == BAD_MOVE:
            return self._compiled.fault(point)
        assert self._watch
        key = self._watched[np.isnan(self._watch.tabulate(point[None])[0]).argmax()]
        return InputError(key or "target", f"is not a number in the state {shown(self._model.system.names, point)}")
