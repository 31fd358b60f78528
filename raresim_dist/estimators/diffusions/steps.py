"""Steps of many paths at once; of pairs of them too, where a coarse path takes one step for two of a fine one.

Milstein's step is Euler's plus ½ Σ (σ_j · ∇)σ_k (ΔW_j ΔW_k − h δ_jk), without Lévy areas, and with differences for the
derivatives. Heun's then replaces the drift by its mean at both ends. Kloeden and Platen, "Numerical Solution of
Stochastic Differential Equations".
"""

import math
from typing import Any

import numba
import numpy as np

from raresim_dist.estimators.diffusions.columns import LANES
from raresim_dist.estimators.diffusions.lanes import (
    DRIFT,
    ENDING,
    GAIN,
    HUGE,
    ORIGIN,
    PEAK,
    POINT,
    RATIO,
    ROW,
    STEPS,
    SUPPORT,
    VALUES,
    WEIGHT,
    as_int,
    block,
    call,
    copy_rows,
    evaluate,
    integers,
    lose,
)
from raresim_dist.jit import inlined, kernel
from raresim_dist.models.chains.compiled import call_back, doubles, pointer
from raresim_dist.streams import Array
from raresim_dist.streams.lanes import State
from raresim_dist.streams.variates import fill_normal


@inlined
def _or_zero(x: float) -> float:
    return x if abs(x) < math.inf else 0.0


@kernel
def _find_slopes(system: Any, address: int, h: float, n: int) -> None:
    """Of the dispersion, the margins and the guides along each noise, over one standard deviation of a step."""
    path, support, found, slopes = block(address), block(system.support), block(system.found), block(system.slopes)
    root, inverse = math.sqrt(h), 1 / math.sqrt(h)
    for j in range(system.noises):
        for variable in range(system.variables + 1):
            e = integers(system.entry_at)[j * (system.variables + 1) + variable]
            shift, row = root if e >= 0 else 0.0, system.dispersion_row + e if e >= 0 else POINT + variable
            for i in range(n):
                support[variable, i] = path[POINT + variable, i] + shift * path[row, i]
        evaluate(system, SUPPORT, system.support, system.found, n)
        for q in range(system.varying + system.margins + system.guides):
            slope, row = q * system.noises + j, system.sloped_row + q
            for i in range(n):
                slopes[slope, i] = _or_zero((found[q, i] - path[row, i]) * inverse)


@kernel
def _move(system: Any, address: int, h: float, n: int) -> None:
    path, increments, slopes, found = (
        block(address),
        block(system.increments),
        block(system.slopes),
        block(system.found),
    )
    constant = system.entries - system.varying
    for variable in range(system.variables):
        row = system.drift_row + variable
        for i in range(n):
            path[POINT + variable, i] += h * path[row, i]
    for e in range(system.entries):
        x, k, row = POINT + integers(system.variable_of)[e], integers(system.noise_of)[e], system.dispersion_row + e
        for i in range(n):
            path[x, i] += path[row, i] * increments[k, i]
        for j in range(system.noises if e >= constant else 0):
            slope, mean = (e - constant) * system.noises + j, h if j == k else 0.0
            for i in range(n):
                path[x, i] += 0.5 * slopes[slope, i] * (increments[j, i] * increments[k, i] - mean)
    row, taken, step = system.clock_row, h / system.step, system.step
    last, began, ended = system.last, system.began, system.ended
    finished = 0
    for i in range(n):
        steps = path[STEPS, i] + taken
        path[STEPS, i], path[row, i] = steps, ended if steps >= last else began + steps * step
        finished += steps >= last
    system.finished = finished
    if system.is_corrected:
        evaluate(system, DRIFT, address + POINT * ROW, system.found, n)
        for variable in range(system.variables):
            row = system.drift_row + variable
            for i in range(n):
                path[POINT + variable, i] += 0.5 * h * _or_zero(found[variable, i] - path[row, i])
    evaluate(system, VALUES, address + POINT * ROW, address + system.drift_row * ROW, n)


@kernel
def _gain(system: Any, address: int, span: float, n: int) -> None:
    path, row = block(address), system.running_row
    for i in range(n):
        path[GAIN, i] += span * path[WEIGHT, i] * path[RATIO, i] * path[row, i] if path[WEIGHT, i] > 0 else 0.0


@kernel
def _end_lost_and_finished(system: Any, address: int, n: int) -> None:
    path, found, last = block(address), block(system.found), system.last
    suspects, finished = 0, system.finished
    for row in range(POINT, system.margin_row):
        if row != system.clock_row and (row != system.running_row or system.has_running):
            for i in range(n):
                suspects += not abs(path[row, i]) < HUGE
    for i in range(n if suspects else 0):
        # The equation need not be defined at the horizon.
        for row in range(POINT, system.margin_row if path[STEPS, i] < last else system.clock_row):
            if path[WEIGHT, i] > 0 and not (abs(path[row, i]) < HUGE and abs(path[GAIN, i]) < math.inf):
                lose(system, address, i)
    if finished and system.has_horizon_value:
        evaluate(system, ENDING, address + POINT * ROW, system.found, n)
    for i in range(n if finished else 0):
        if path[STEPS, i] >= last and path[WEIGHT, i] > 0:
            if system.has_horizon_value:
                path[GAIN, i] += path[WEIGHT, i] * path[RATIO, i] * found[0, i]
            if not abs(path[GAIN, i]) < math.inf:
                lose(system, address, i)
            path[WEIGHT, i] = 0.0


@kernel
def take_step(paths: int, system: Any, state: State) -> float:
    """At `system.normals` lie n for each noise, and for a coarse step as many again."""
    address, normals, h, n, root = as_int(paths), system.normals, system.h, system.n, math.sqrt(system.step)
    path, increments, residuals = block(address), block(system.increments), block(system.residuals)
    for j in range(system.noises):
        first, second = doubles(normals + 8 * j * n), doubles(normals + 8 * (system.noises + j) * n)
        if system.is_coarse:
            for i in range(n):
                increments[j, i], residuals[j, i] = root * (first[i] + second[i]), root * (first[i] - second[i]) / 2
        else:
            for i in range(n):
                increments[j, i] = root * first[i]
    if system.has_running:  # by the trapezoidal rule
        _gain(system, address, h / 2, n)
    if system.has_slopes:
        _find_slopes(system, address, h, n)
    if system.changes:
        call(system, system.steering, address, state)
    if system.margins:
        copy_rows(address + POINT * ROW, system.before + POINT * ROW, system.guide_row - POINT, n)
    _move(system, address, h, n)
    if system.discount:
        decay = math.exp(-system.discount * h)
        for i in range(n):
            path[WEIGHT, i] *= decay
    if system.margins:
        call(system, system.crossing, address, state)
    if system.has_running:
        _gain(system, address, h / 2, n)
    if system.guides:
        row = system.guide_row + system.followed
        for i in range(n):
            path[PEAK, i] = path[row, i] if path[row, i] > path[PEAK, i] else path[PEAK, i]
    _end_lost_and_finished(system, address, n)
    return 0.0


@kernel
def _follow_sums(system: Any, normals: int, n: int) -> None:
    """Turn the next free normals into steps of a bridge to what is left of each stretch's sum; see `Drive`."""
    fine, sums, noises = block(system.fine), doubles(system.sums), system.noises
    driven, stretches = float(system.driven), float(system.stretches)
    for turn in range(1 + system.paired):
        free = doubles(normals + 8 * turn * noises * n)
        for i in range(n):
            taken = fine[STEPS, i] + turn
            if taken < driven:
                stretch = np.floor(taken * stretches / driven)
                share = 1 / (np.ceil((stretch + 1) * driven / stretches) - taken)
                first = int(fine[ORIGIN, i] * stretches + stretch) * noises
                for j in range(noises):
                    free[j * n + i] = share * sums[first + j] + math.sqrt(1 - share) * free[j * n + i]
                    sums[first + j] -= free[j * n + i]


@inlined
def _stops(fine: Array, coarse: Array, i: int, level: float, cap: float) -> bool:
    """A side that has ended takes further steps with no weight, and its peak does not count."""
    fine_lives, coarse_lives = fine[WEIGHT, i] > 0, coarse[WEIGHT, i] > 0
    has_risen = (fine_lives & (fine[PEAK, i] >= level)) | (coarse_lives & (coarse[PEAK, i] >= level))
    return has_risen | (fine[STEPS, i] >= cap) | (not (fine_lives | coarse_lives))


@kernel
def _exchange(system: Any, particles: Array, begun: int, n: int) -> tuple[int, int]:
    """Put back the particles that stop, and fill their lanes. Returns how many have begun, and the lanes in use."""
    fine, coarse = block(system.fine), block(system.coarse if system.paired else system.fine)
    level, cap, height, stopping = system.level, system.cap, system.height, 0
    may_stop = system.finished or system.lost or system.margins or system.guides or cap < system.last
    for i in range(n if may_stop else 0):
        stopping += _stops(fine, coarse, i, level, cap)
    if not stopping and (n == LANES or begun == len(particles)):
        return begun, n
    for i in range(LANES - 1, -1, -1):
        if i < n and _stops(fine, coarse, i, level, cap):
            origin, n = int(fine[ORIGIN, i]), n - 1
            for side in range(1 + system.paired):
                path = block(system.coarse if side else system.fine)
                for row in range(height):
                    particles[origin, side, row], path[row, i] = path[row, i], path[row, n]
    while n < LANES and begun < len(particles):
        for side in range(1 + system.paired):
            path = block(system.coarse if side else system.fine)
            for row in range(height):
                path[row, n] = particles[begun, side, row]
        fine[ORIGIN, n], begun = begun, begun + 1
        n += not _stops(fine, coarse, n, level, cap)
    return begun, n


@kernel
def advance(system: Any, state: State, particles: Array) -> int:
    """Move each particle in place until it ends, reaches `system.level` or is capped. Returns the steps taken.

    A particle has one side, or a fine and a coarse one; a side is a lane of a block.
    """
    pool = numba.carray(pointer(system.pool, np.float64), system.pool_size)
    begun, n, work, used = as_int(0), as_int(0), 0, system.pool_size
    while True:
        begun, n = _exchange(system, particles, begun, n)
        if system.allowance <= 0:
            call_back(system.report, 0)
        if n == 0 or system.fault:
            return work
        each = system.noises * n
        if used + (1 + system.paired) * each > system.pool_size:
            fill_normal(state, pool)
            used = 0
        normals, steps = system.pool + 8 * used, 1 + 2 * system.paired
        if system.driven:
            _follow_sums(system, normals, n)
        for turn in range(steps):  # two fine steps, and then the coarse one
            system.n, system.is_coarse, system.normals = n, turn == 2, normals + 8 * each * (turn == 1)
            system.h = system.step * (1 + system.is_coarse)
            call(system, system.stepping, system.coarse if system.is_coarse else system.fine, state)
        used, work = used + (1 + system.paired) * each, work + steps * n
        system.allowance -= steps * n
