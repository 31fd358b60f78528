"""What the paths of a `PathMean` gain: on random numbers of their own, or on given ones for their first steps."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from raresim_dist.errors import InputError
from raresim_dist.estimators.chains.step_kernel import STATE, STEPS, TIME, advance, advance_in_lockstep
from raresim_dist.estimators.chains.stepper import Stepper
from raresim_dist.jit import kernel
from raresim_dist.models.chains import PathMean
from raresim_dist.models.chains.compiled import pointer
from raresim_dist.models.chains.question import CUT, HIT, MISS
from raresim_dist.models.chains.recurrence_step import LEFT, ROW
from raresim_dist.models.chains.states import first
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import M1, NORM, ROUND, State, uniform

_FUSED_SHARE = 0.3  # of the nominal cost of a step, which is left in a fused loop; measured


@kernel
def _drive(system: Any, state: State, particles: Array, given: Array, outcomes: Any, sums: Array, lenient: bool) -> int:
    """Move particle i through a step for each row of given[i]. If `lenient`, a path that has a fault gains NaN.

    A chain with a cursor reads the rows as its noise, and the system's cap is their number. For any other the cap is 1,
    and before each step a row takes the place of the generator's next outputs. What a step leaves of it is skipped.
    """
    (count, steps, size), cursor, work, i = given.shape, pointer(system.cursor, np.int64), 0, 0
    while i < count and not system.fault:
        if system.cursor:
            cursor[ROW], cursor[LEFT] = given[i].ctypes.data, (count - i) * steps
            arrived = advance_in_lockstep(system, particles, i, outcomes, sums)
            i, work = i + arrived, work + arrived * steps
            if arrived:
                continue
        for k in range(1 if system.cursor else steps):
            if not system.cursor:
                while state.position + size > ROUND:
                    uniform(state)
                for j in range(size):
                    state.buffer[state.position + j] = given[i, k, j]
            before = state.position
            work += advance(system, state, particles[i : i + 1], math.inf, outcomes[i : i + 1], sums[i : i + 1])
            if not system.cursor and before <= state.position < before + size:
                state.position = before + size
            if outcomes[i] != CUT:
                break
        if lenient and system.fault > 0:
            system.fault, outcomes[i], sums[i] = 0, HIT, math.nan
        i += 1
    return work


class Gains:
    """Each method gives a row for each path, with its gain and then any control.

    `work` counts the steps of all, and `cut` the paths that had not ended after `max_steps`.
    """

    def __init__(self, model: PathMean, max_steps: int) -> None:
        self.model, self.max_steps, self.work, self.cut = model, max_steps, 0, 0
        self._stepper_to = functools.cache(functools.partial(Stepper, model))
        self.stepper = self._stepper_to(max_steps)
        self._keys = ("final",) if model.control is None else ("final", "control")
        self._at_ends = None if model.has_matrix else model.program(*self._keys)
        self.noise = self.stepper.recurrence.noise if self.stepper.recurrence else None

    @property
    def seconds_per_step(self) -> float:
        """Nominal."""
        return self.stepper.costs().seconds_per_work * (_FUSED_SHARE if self.stepper.can_fuse else 1)

    @property
    def normals_per_step(self) -> int:
        """Those of the noise; or one for the move, and in continuous time one for the time until it."""
        return self.noise.dimension if self.noise else 1 + self.stepper.is_timed

    def drawn(self, rng: Rng, n: int) -> Array:
        particles, integrals = self.stepper.start(rng, n), np.zeros(n)
        outcomes, work = self.stepper.advance(rng, particles, sums=integrals)
        self.work, self.cut = self.work + work, self.cut + int(np.count_nonzero(outcomes == CUT))
        return self.totals(particles, outcomes, integrals, lenient=False)

    def driven(self, rng: Rng, normals: Array, patience: int | None = None) -> Array:
        """`normals` has the shape (paths, steps, `normals_per_step`). A path that outlasts them goes on with `rng`.

        With `patience` it is a search: a path gives NaN if a formula is undefined on it, or after so many steps.
        """
        (n, steps, _), lenient = normals.shape, patience is not None
        stepper = self._stepper_to(steps if self.noise else 1)
        particles, integrals = stepper.start(rng, n), np.zeros(n)
        outcomes = self.drive(stepper, rng, normals, particles, integrals, lenient)
        if len(going := np.flatnonzero(outcomes == CUT)):
            rest, sums = particles[going], integrals[going]
            outcomes[going], work = self._stepper_to(patience or self.max_steps).advance(rng, rest, sums=sums)
            particles[going], integrals[going], self.work = rest, sums, self.work + work
        if lenient:
            integrals[outcomes == CUT] = math.nan
        else:
            self.cut += int(np.count_nonzero(outcomes == CUT))
        return self.totals(particles, outcomes, integrals, lenient)

    def drive(
        self, stepper: Stepper, rng: Rng, normals: Array, particles: Array, integrals: Array, lenient: bool
    ) -> NDArray[np.int8]:
        """Move these particles in place, and return their outcomes. `_drive` says where the stepper must cut them."""
        n, steps, _ = normals.shape
        if self.noise:
            given = self.noise.from_normals(normals.reshape(n * steps, -1)).reshape(n, steps, -1)
        else:  # the generator's outputs at those quantiles
            given = (np.minimum(np.floor(ndtr(normals) * M1), M1 - 1) + 1) * NORM
        given, outcomes = np.ascontiguousarray(given, float), np.empty(n, np.int8)
        with stepper.running(rng) as system:
            self.work += _drive(system, rng.state, particles, given, outcomes, integrals, lenient)
        return outcomes

    def totals(self, particles: Array, outcomes: NDArray[np.int8], integrals: Array, lenient: bool) -> Array:
        """Of paths that have ended. Unless `lenient`, one that is not finite is an error."""
        model, states, points = self.model, self.stepper.states(particles), particles[:, STATE:]
        if self._at_ends is None:
            ends = np.column_stack([model.values(key)[points[:, 0].astype(int)] for key in self._keys])
        else:
            ends = self._at_ends.or_nan(points) if lenient else self._at_ends(points)
        clocks = particles[:, TIME if self.stepper.is_timed else STEPS]
        at_rest, discounts = model.endings(states, clocks, outcomes == MISS)
        with np.errstate(invalid="ignore", over="ignore"):
            totals = ends * discounts[:, None]
            totals[:, 0] += integrals + at_rest
        if not lenient and (path := first(np.asarray(~np.isfinite(totals).all(axis=1)))) is not None:
            for key, value in zip(self._keys, ends[path], strict=True):
                if not math.isfinite(value):
                    found = "not a number" if math.isnan(value) else value
                    raise InputError(key, f"is {found} in the state {states.shown(path)}")
            raise InputError("running", f"adds up to {totals[path, 0]} on a path to the state {states.shown(path)}")
        return totals
