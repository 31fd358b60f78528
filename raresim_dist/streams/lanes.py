"""MRG32k3a in blocks: many copies of the generator side by side, one in each lane of the vector unit.

One copy cannot be fast, because each output waits for the one before. `LANES` copies advance together
instead, and their outputs are interleaved: number i of the sequence is output i // LANES of lane i % LANES.
The sequence is the same however the draws are split into calls.

A kernel receives the generator as `rng.state`, a NumPy record. Numba passes a record as a bare pointer,
with none of the reference counting that makes a tuple of arrays slow.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from raresim_dist.jit import inlined, kernel

Array: TypeAlias = NDArray[np.float64]
State: TypeAlias = Any  # a record of dtype STATE

# The moduli and multipliers that define the generator, from L'Ecuyer's paper.
M1, M2 = 4294967087, 4294944443
A12, A13, A21, A23 = 1403580, 810728, 527612, 1370589
NORM = 2.328306549295727688e-10  # 1 / (M1 + 1); RngStreams multiplies by it, and dividing changes the last bit

LANES = 128  # a judgement: many vectors wide, yet the state fits the first-level cache. All results depend on it
ROUND = 3 * LANES  # three steps rotate a lane's state once, so nothing has to be shifted
STATE = np.dtype([("lanes", "f8", (6, LANES)), ("buffer", "f8", (ROUND,)), ("position", "i8")], align=True)


def new_state(lanes: NDArray[np.uint64]) -> State:
    """A generator whose lanes start from the columns of `lanes`."""
    state = np.zeros(1, STATE)[0]
    state["lanes"] = lanes
    state["position"] = ROUND
    return state


@inlined
def _reduce(product: float, modulus: int) -> float:
    """The residue nearest to zero. Every product stays below 2**53, so doubles hold them exactly."""
    return product - np.rint(product * (1.0 / modulus)) * modulus


@inlined
def _output(x: float, y: float) -> float:
    z = (x + M1 if x < 0 else x) - (y + M2 if y < 0 else y)
    return (z + M1 if z <= 0 else z) * NORM


@kernel
def _refill(state: State) -> None:
    lanes, buffer = state.lanes, state.buffer
    for i in range(LANES):
        x0, x1, x2, y0, y1, y2 = lanes[0, i], lanes[1, i], lanes[2, i], lanes[3, i], lanes[4, i], lanes[5, i]
        x0, y0 = _reduce(A12 * x1 - A13 * x0, M1), _reduce(A21 * y2 - A23 * y0, M2)
        x1, y1 = _reduce(A12 * x2 - A13 * x1, M1), _reduce(A21 * y0 - A23 * y1, M2)
        x2, y2 = _reduce(A12 * x0 - A13 * x2, M1), _reduce(A21 * y1 - A23 * y2, M2)
        lanes[0, i], lanes[1, i], lanes[2, i], lanes[3, i], lanes[4, i], lanes[5, i] = x0, x1, x2, y0, y1, y2
        buffer[i], buffer[LANES + i], buffer[2 * LANES + i] = _output(x0, y0), _output(x1, y1), _output(x2, y2)
    state.position = 0


@kernel
def fill_uniform(state: State, out: Array) -> None:
    """The next outputs: uniform on the multiples of NORM in (0, 1), so with 32 bits each."""
    done = 0
    while done < out.size:
        if state.position == ROUND:
            _refill(state)
        count = min(ROUND - state.position, out.size - done)
        source, target = np.uint64(state.position), np.uint64(done)  # unsigned indices need no wrap-around check
        for i in range(np.uint64(count)):
            out[target + i] = state.buffer[source + i]
        state.position += count
        done += count


@inlined
def uniform(state: State) -> float:
    """The next output. It has 32 bits: use `below` or `fine_uniform` where a probability may be tiny."""
    if state.position == ROUND:
        _refill(state)
    state.position += 1
    return state.buffer[np.uint64(state.position - 1)]


@inlined
def cell(u: float) -> float:
    """Which of the M1 equally likely outputs `u` is, counted from 0."""
    return np.rint(u * (M1 + 1.0)) - 1.0


@kernel
def fine_uniform(state: State) -> float:
    """A uniform on (0, 1) with the full precision of a double, however close to 0 it falls."""
    scale, first = 1.0 / M1, cell(uniform(state))
    while first == 0:
        scale, first = scale / M1, cell(uniform(state))
    return min((first + (cell(uniform(state)) + uniform(state)) / M1) * scale, 1 - 2.0**-53)


@inlined
def below(state: State, p: float) -> bool:
    """True with probability `p`, even for p = 1e-300. It takes more than one output once in 2**32 calls."""
    while True:
        p = p * M1 - cell(uniform(state))
        if not 0 < p < 1:
            return p >= 1


@inlined
def integer(state: State, count: int) -> int:
    """Each of 0, ..., count − 1 with exactly equal probability, for count up to M1."""
    share = np.floor(M1 / count)
    while True:
        choice = int(cell(uniform(state)) / share)
        if choice < count:
            return choice
