"""The difference of two exponentials, from one uniform and one logarithm.

By lack of memory it is again exponential, upwards with the chance up / (up + down) and otherwise downwards. That is a
Laplace law with any tilt, and the step of a queue with exponential times.
"""

import math
from dataclasses import dataclass

import numpy as np

from raresim_dist.jit import kernel
from raresim_dist.streams.elementary import log
from raresim_dist.streams.lanes import M1, NORM, Array, State, fill_uniform, fine_uniform
from raresim_dist.streams.rng import Rng
from raresim_dist.streams.variates import EDGE, PIECE

_INNER = 0.5 - (EDGE * M1 + 0.5) * NORM  # a uniform further than this from ½ is drawn again, finely


@kernel
def _fill(state: State, out: Array, loc: float, up: float, down: float) -> None:
    rises, falls, uniforms = up / (up + down), down / (up + down), np.empty(PIECE)
    top, bottom = loc + up * math.log(rises), loc - down * math.log(falls)
    for start in range(0, out.size, PIECE):
        piece, at_edge = out[start : start + PIECE], False
        fill_uniform(state, uniforms[: piece.size])
        for i in range(piece.size):
            u = uniforms[i]
            depth = -log(u if u < rises else 1 - u)
            piece[i] = top + up * depth if u < rises else bottom - down * depth
            at_edge |= abs(u - 0.5) > _INNER
        for i in range(piece.size if at_edge else 0):
            if abs(uniforms[i] - 0.5) > _INNER:
                fine = EDGE * fine_uniform(state)
                u, rest = (fine, 1 - fine) if uniforms[i] < 0.5 else (1 - fine, fine)
                rising = u < rises if uniforms[i] < 0.5 else rest > falls
                piece[i] = top - up * math.log(u) if rising else bottom + down * math.log(rest)


@dataclass(frozen=True)
class TwoSided:
    """`loc`, plus an exponential with mean `up`, less one with mean `down`."""

    up: float
    down: float
    loc: float = 0.0

    def sample(self, rng: Rng, n: int) -> Array:
        out = np.empty(n)
        _fill(rng.state, out, float(self.loc), float(self.up), float(self.down))
        return out
