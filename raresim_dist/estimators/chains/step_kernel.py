"""One step of any chain, for kernels: by its matrix, by its rates, or by its recurrence.

A kernel receives the chain and the question as `system`, a record of numbers and addresses that `Stepper` fills in.
A particle is a row of doubles: its steps so far, its time, the importance of its state, and the state itself.
"""

import math
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from raresim_dist.estimators.chains.alias import choose
from raresim_dist.jit import inlined, kernel
from raresim_dist.models.chains.jump import ROUNDING
from raresim_dist.models.chains.question import GOING, HIT, MISS
from raresim_dist.streams import Array
from raresim_dist.streams.lanes import M1, State, cell, uniform
from raresim_dist.streams.variates import exponential
from raresim_dist.usercode.expressions import evaluate_at

STEPS, TIME, SCORE, STATE = range(4)  # the columns of a particle
CUT = 3  # the outcome of a path at the cap, after GOING, HIT and MISS
MATRIX, RATES, RECURRENCE = range(3)
BAD_MOVE, BAD_WATCH = 1, 2

_NUMBERS = "margin steps time cap time_step drift"
_WHOLE = "kind width timed survival at_horizon at_rest fault transitions"
_ADDRESSES = (
    "firsts columns thresholds aliases outcomes scores rates "  # of a matrix
    "move move_constants watch watch_constants point out "  # of programs
    "changes_from changes noise noise_end noise_stride refill"
)
SYSTEM = np.dtype(
    [(name, kind) for names, kind in ((_NUMBERS, "f8"), (_WHOLE, "i8"), (_ADDRESSES, "u8")) for name in names.split()]
)


@intrinsic
def _pointer(_: Any, address: Any, kind: Any) -> Any:
    pointer = numba.types.CPointer(kind.instance_type)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(pointer))

    return pointer(address, kind), generate


@inlined
def _doubles(address: Any) -> Array:
    """An array with no owner, so that nothing is counted; and with no length, since nothing checks it."""
    return numba.carray(_pointer(address, np.float64), 0)


@inlined
def _by_matrix(system: Any, state: State, particle: Array) -> tuple[int, float]:
    here, firsts = np.uint64(particle[STATE]), _pointer(system.firsts, np.uint32)
    first, count = firsts[here], firsts[here + np.uint64(1)] - firsts[here]
    thresholds, aliases = _pointer(system.thresholds, np.float64), _pointer(system.aliases, np.uint32)
    entry = choose(state, thresholds, aliases, system.margin, first, count, uniform(state))
    there = _pointer(system.columns, np.uint32)[entry]
    particle[STATE], particle[SCORE] = there, _pointer(system.scores, np.float64)[there]
    rate = _pointer(system.rates, np.float64)[here] if system.timed else 1.0
    return _pointer(system.outcomes, np.int8)[there], rate


@inlined
def _by_rates(system: Any, state: State, point: Array) -> float:
    """Move `point`, and return the rate of leaving it: NaN, and no move, if the rates make no sense."""
    sums, total = _doubles(system.out), 0.0
    begins, changes = _pointer(system.changes_from, np.int64), _pointer(system.changes, np.int64)
    evaluate_at((system.move, system.move_constants), point, sums)
    for kind in range(system.transitions):
        enabled = True
        for at in range(begins[kind], begins[kind + 1], 4):  # variable, change, and the range in which it is allowed
            value = point[np.uint64(changes[at])]
            enabled &= (value >= changes[at + 2]) & (value <= changes[at + 3])
        rate = sums[kind] if enabled else 0.0
        sums[kind] = total = total + rate if rate >= 0 else math.nan
    if not total * system.time_step <= 1 + ROUNDING:
        return math.nan
    width = (1 / system.time_step if system.time_step else total) / M1
    low = cell(uniform(state)) * width
    kind = further = 0
    for other in range(system.transitions):
        kind, further = kind + (sums[other] <= low), further + (sums[other] < low + width)
    if further > kind:  # a border lies within the 32 bits drawn so far
        low += uniform(state) * width
        while kind < further and sums[kind] <= low and (system.time_step or sums[kind] < total):
            kind += 1
    if kind < system.transitions:
        for at in range(begins[kind], begins[kind + 1], 4):
            point[np.uint64(changes[at])] += changes[at + 1]
    return total


@inlined
def _by_recurrence(system: Any, point: Array) -> bool:
    """Move `point`; False if it is then not a number. Each row of noise begins with room for the state."""
    if system.noise == system.noise_end:
        evaluate_at((system.refill, system.refill), point, point)
    arguments, lost = _doubles(system.noise), False
    system.noise += system.noise_stride
    for i in range(np.uint64(system.width)):
        arguments[i] = point[i]
    evaluate_at((system.move, system.move_constants), arguments, point)
    for i in range(np.uint64(system.width)):
        lost |= math.isnan(point[i])
    return not lost


@kernel
def _fail(system: Any, fault: int, address: int) -> int:
    for i in range(system.width):
        _doubles(system.point)[i] = _doubles(address)[i]
    system.fault = fault
    return MISS


@inlined
def _by_programs(system: Any, state: State, particle: Array) -> tuple[int, float]:
    point, out = _doubles(particle.ctypes.data + np.uint64(8 * STATE)), _doubles(system.out)
    if system.fault:
        return MISS, 1.0
    if system.kind == RATES:
        rate = _by_rates(system, state, point)
    else:
        rate = 1.0 if _by_recurrence(system, point) else math.nan
    if math.isnan(rate):
        return _fail(system, BAD_MOVE, point.ctypes.data), 1.0
    evaluate_at((system.watch, system.watch_constants), point, out)
    outcome = HIT if out[0] != 0 else MISS if (out[1] != 0) != system.survival else GOING
    if math.isnan(out[0]) | math.isnan(out[1]) | (math.isnan(out[2]) & (outcome == GOING)):
        return _fail(system, BAD_WATCH, point.ctypes.data), 1.0
    particle[SCORE] = out[2]
    return system.at_rest if rate == 0 and outcome == GOING else outcome, rate


@kernel
def _step(system: Any, state: State, address: Any) -> int:
    particle = _doubles(address)
    if system.kind == MATRIX:
        outcome, rate = _by_matrix(system, state, particle)
    else:
        outcome, rate = _by_programs(system, state, particle)
    particle[STEPS] += 1
    if system.timed and rate > 0:
        particle[TIME] += exponential(state) / rate
        if particle[TIME] > system.time:
            return MISS
    if outcome != GOING:
        return outcome
    if system.drift:
        particle[SCORE] += system.drift * particle[TIME if system.timed else STEPS]
    return system.at_horizon if particle[STEPS] >= system.steps else CUT if particle[STEPS] >= system.cap else GOING


@inlined
def step(system: Any, state: State, particles: Array, i: int) -> int:
    """Move particle i by one step, and return GOING, HIT, MISS or CUT. Only a particle that is GOING may move again.

    A horizon is a MISS for Reach and a HIT for Survive. After a fault in a user's formula every step is a MISS, and
    the error is raised when the kernel returns.
    """
    return _step(system, state, particles.ctypes.data + np.uint64(i * particles.strides[0]))
