"""How kernels see a problem and its paths: a record of numbers and addresses, and blocks with a lane for each path.

A block has a row for each quantity of a path. After the rows that are named here come the variables and the time; the
drift, the running gain, the dispersion, the margins and the guides at that point; and a log likelihood ratio for each
change of drift. The record says where each of those begins.
"""

import math
from typing import Any

import numba
import numpy as np

from raresim_dist.estimators.diffusions.columns import LANES, POINTWISE
from raresim_dist.jit import inlined, kernel
from raresim_dist.models.chains.compiled import call_step, doubles, pointer, record_type
from raresim_dist.streams import Array
from raresim_dist.streams.lanes import State
from raresim_dist.usercode.expressions.operations import call_address

WEIGHT = 0  # the chance that the path has not ended, given its steps, times the discount
GAIN = 1
STEPS = 2  # of the finer size
PEAK = 3  # of the guide that is followed
RATIO = 4  # the likelihood ratio
CHOICE = 5  # the change of drift that moves it, or −1
ORIGIN = 6  # its place among the particles
RECORDED = 7  # whether its steps are written down
POINT = 8

ROW = 8 * LANES  # bytes
as_int: Any = np.int64  # Numba would compile a kernel anew for each plain number that it is called with
VALUES, SUPPORT, DRIFT, ENDING = map(as_int, range(4))  # the programs
HUGE = 1e150  # a variable beyond it has exploded; its square still fits a double

SYSTEM = record_type(
    numbers="h step last cap began ended discount level nominal",
    integers="variables noises entries varying margins guides parts changes height paired "
    "has_running has_slopes is_corrected has_exit_value has_horizon_value followed "
    "n is_coarse normals finished allowance lost capacity written pool_size driven stretches "
    "clock_row drift_row running_row dispersion_row sloped_row margin_row guide_row log_row "
    # The rest are addresses, which are signed so that sums with them stay whole numbers.
    "programs variable_of noise_of entry_at sides part_ends part_margins pays "
    "steered_by shares guide_knots time_knots tables records sums "
    "fine coarse before support found slopes increments residuals controls variances exits pool scratch example",
    addresses="report "  # Python, to be called when the allowance of steps is used up
    "own stepping crossing steering",  # the record itself, and the kernels for `call`
)


@inlined
def block(address: int) -> Array:
    """It has no owner, so that nothing is counted; and no height, since nothing checks it."""
    return numba.carray(pointer(address, np.float64), (0, LANES))


@inlined
def integers(address: int) -> Any:
    return pointer(address, np.int64)


@inlined
def call(system: Any, function: int, address: int, state: State) -> None:
    """Run a kernel on the first `system.n` paths of a block, for a step of `system.h`.

    Through its address, so that it is compiled only for the problems that need it, and not again within its caller.
    """
    call_step(function, np.uint64(address), system.own, state)


@kernel
def copy_rows(source: int, target: int, rows: int, n: int) -> None:
    old, new = block(source), block(target)
    for row in range(rows):
        for i in range(n):
            new[row, i] = old[row, i]


@kernel
def evaluate(system: Any, program: int, points: int, out: int, n: int) -> None:
    """Fill the rows at `out` with a program's values at the first n of `points`."""
    handle, width = integers(system.programs + 32 * program), system.variables + 1
    function, constants, outputs, count = np.uint64(handle[0]), handle[1], handle[2], handle[3]
    if count != POINTWISE:
        doubles(constants)[count] = n
        call_address(function, np.uint64(points), np.uint64(constants), np.uint64(out))
        return
    one = doubles(system.scratch)
    for i in range(n):
        is_finite = True
        for row in range(width):
            one[row] = block(points)[row, i]
            is_finite &= abs(one[row]) < HUGE
        if is_finite:
            call_address(
                function, np.uint64(system.scratch), np.uint64(constants), np.uint64(system.scratch + 8 * width)
            )
        for row in range(outputs):
            block(out)[row, i] = one[width + row] if is_finite else math.nan


@kernel
def lose(system: Any, address: int, i: int) -> None:
    """End a path that has exploded, or for which a formula is not a number. The first is kept as an example."""
    path = block(address)
    if system.lost == 0:
        for row in range(system.height):
            doubles(system.example)[row] = path[row, i]
    system.lost += 1
    path[WEIGHT, i] = 0.0
    if not abs(path[GAIN, i]) < HUGE:
        path[GAIN, i] = 0.0
