"""Exponential, normal and gamma variates, a block at a time, and one at a time for kernels that need that.

All of them rest on the exponential, −ln U. A 32-bit U would cut its tail at 22 and leave gaps near 0, so a U
that falls within `EDGE` of either end is drawn again, finely, inside that end.
"""

import math

import numpy as np

from raresim_dist.jit import inlined, kernel
from raresim_dist.streams.elementary import exp, log, on_circle
from raresim_dist.streams.lanes import M1, NORM, Array, State, fill_uniform, fine_uniform, uniform

_EDGE_CELLS = 2**18  # a judgement: one draw in 8,000 is refined, and the others keep at least 18 bits
EDGE = _EDGE_CELLS / M1  # the chance of each end
_FAR = -math.log((_EDGE_CELLS + 0.5) * NORM)
_NEAR = -math.log1p(-(_EDGE_CELLS + 0.5) * NORM)
PIECE = 512  # 4 kB, so that it is transformed while it is still in the first-level cache


@kernel
def _refined(state: State, coarse: float) -> float:
    if coarse > _FAR:
        return -math.log(EDGE * fine_uniform(state))
    return -math.log1p(-EDGE * fine_uniform(state))


@inlined
def exponential(state: State) -> float:
    coarse = -log(uniform(state))
    return coarse if _NEAR < coarse < _FAR else _refined(state, coarse)


@kernel
def normal(state: State) -> float:
    return math.sqrt(2 * exponential(state)) * on_circle(uniform(state))[0]


@kernel
def fill_exponential(state: State, out: Array) -> None:
    for start in range(0, out.size, PIECE):
        piece, at_edge = out[start : start + PIECE], False
        fill_uniform(state, piece)
        for i in range(piece.size):
            coarse = -log(piece[i])
            piece[i] = coarse
            at_edge |= (coarse <= _NEAR) | (coarse >= _FAR)
        if at_edge:
            for i in range(piece.size):
                if not _NEAR < piece[i] < _FAR:
                    piece[i] = _refined(state, piece[i])


@kernel
def fill_normal(state: State, out: Array) -> None:
    """Box and Muller's method: a radius from an exponential, and a uniform angle. It has no branch."""
    for start in range(0, out.size, 2 * PIECE):
        pairs = min(PIECE, (out.size - start) // 2)
        first, second = out[start : start + pairs], out[start + pairs : start + 2 * pairs]
        fill_exponential(state, first)
        fill_uniform(state, second)
        for i in range(pairs):
            radius = math.sqrt(2 * first[i])
            cosine, sine = on_circle(second[i])
            first[i], second[i] = radius * cosine, radius * sine
    if out.size % 2:
        out[-1] = normal(state)


@kernel
def fill_gamma(state: State, out: Array, shape: float) -> None:
    """Marsaglia and Tsang, "A simple method for generating gamma variables"."""
    d = (shape if shape >= 1 else shape + 1) - 1 / 3
    c = 1 / math.sqrt(9 * d)
    proposals, margins = np.empty(PIECE), np.empty(PIECE)
    done = 0
    while done < out.size:
        fill_normal(state, proposals)
        fill_exponential(state, margins)
        for i in range(PIECE):
            z = proposals[i]
            v = max(1 + c * z, 1e-100) ** 3
            proposals[i] = d * v
            margins[i] = margins[i] + z * z / 2 + d * (1 - v + log(v)) if 1 + c * z > 0 else -1.0
        for i in range(PIECE):
            if margins[i] > 0 and done < out.size:
                out[done] = proposals[i]
                done += 1
    if shape < 1:  # Gamma(a) is Gamma(a + 1) × U**(1/a)
        for start in range(0, out.size, PIECE):
            piece = out[start : start + PIECE]
            fill_exponential(state, margins)
            for i in range(piece.size):
                piece[i] *= exp(-margins[i] / shape)
