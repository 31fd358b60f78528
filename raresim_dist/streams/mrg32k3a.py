"""The generator MRG32k3a, with the streams and substreams of RngStreams, SSJ and R.

L'Ecuyer, "Good parameters and implementations for combined multiple recursive random number generators";
L'Ecuyer, Simard, Chen and Kelton, "An object-oriented random-number package with many long streams and
substreams". Each half of the state moves by a 3 × 3 matrix, so a jump of n steps is a product of the stored
squares of that matrix, one for each bit of n.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from raresim_dist.errors import whole_number
from raresim_dist.jit import kernel
from raresim_dist.streams.lanes import A12, A13, A21, A23, LANES, M1, M2, NORM, Array, fill_uniform, new_state

Words: TypeAlias = NDArray[np.uint64]

STREAM_BITS, SUBSTREAM_BITS = 127, 76
STREAMS = ((M1**3 - 1) * (M2**3 - 1) // 2) >> STREAM_BITS  # as many as the period holds
SUBSTREAMS = 1 << (STREAM_BITS - SUBSTREAM_BITS)
_MODULI = np.array([M1, M2], np.uint64)


def _squares() -> Words:
    """The matrices of both halves, raised to 2**k for every k below 192."""
    moduli = _MODULI[:, None, None]
    squares = np.empty((192, 2, 3, 3), np.uint64)
    squares[0] = [[[0, 1, 0], [0, 0, 1], [M1 - A13, A12, 0]], [[0, 1, 0], [0, 0, 1], [M2 - A23, 0, A21]]]
    for k, last in enumerate(squares[:-1]):
        squares[k + 1] = (last[:, :, :, None] * last[:, None] % moduli[..., None]).sum(axis=2) % moduli
    return squares


_SQUARES = _squares()


@kernel
def _advance(state: Words, bit: int) -> None:
    """Move `state` on by 2**bit steps."""
    for half in range(2):
        a, m = _SQUARES[bit, half], _MODULI[half]
        u, v, w = state[3 * half], state[3 * half + 1], state[3 * half + 2]
        for row in range(3):
            state[3 * half + row] = (a[row, 0] * u % m + a[row, 1] * v % m + a[row, 2] * w % m) % m


@kernel
def _jump(state: Words, count: np.uint64, bit: int) -> None:
    """Move `state` on by count × 2**bit steps."""
    for k in range(64):
        if (count >> np.uint64(k)) & np.uint64(1):
            _advance(state, bit + k)


@kernel
def spread(state: Words, bit: int, lanes: Words) -> None:
    """Fill the columns of `lanes` with states 2**bit steps apart, and leave `state` at the one after them."""
    for lane in range(LANES):
        for word in range(6):
            lanes[word, lane] = state[word]
        _advance(state, bit)


@kernel
def _fill_stepwise(state: Words, out: Array) -> None:
    for i in range(out.size):
        _advance(state, 0)
        z = np.int64(state[2]) - np.int64(state[5])
        out[i] = (z if z > 0 else z + M1) * NORM


def start_of(stream: int, substream: int) -> Words:
    """The state at the start of a substream. Stream 0 starts from the customary six 12345s."""
    state = np.full(6, 12345, np.uint64)
    _jump(state, np.uint64(whole_number("stream", stream, least=0, most=STREAMS - 1)), STREAM_BITS)
    _jump(state, np.uint64(whole_number("substream", substream, least=0, most=SUBSTREAMS - 1)), SUBSTREAM_BITS)
    return state


class MRG32k3a:
    """L'Ecuyer's combined multiple recursive generator: one substream of it, in order.

    Its period is about 2**191. Streams lie 2**127 steps apart and their substreams 2**76, as in RngStreams, SSJ and R,
    whose numbers it gives exactly. Stream 0 starts from the customary six 12345s. An output has 32 bits, so do not
    compare one with a probability below about 1e-7; the `Rng` that estimators are handed has finer variates.

    Parameters
    ----------
    stream : int
        The number of the stream, from 0. A result's `stream` is that of its cell.
    substream : int
        The number of the substream within it, below 2**51.

    Examples
    --------
    >>> MRG32k3a(stream=0, substream=0).random(2).tolist()
    [0.12701112204657714, 0.3185275653967945]
    """

    def __init__(self, stream: int = 0, substream: int = 0) -> None:
        self._state = start_of(stream, substream)

    @property
    def state(self) -> tuple[int, ...]:
        """x[n−3], x[n−2], x[n−1], y[n−3], y[n−2], y[n−1]."""
        return tuple(self._state.tolist())

    def advance(self, steps: int) -> None:
        """Skip `steps` outputs, in time logarithmic in `steps`."""
        steps = whole_number("steps", steps, least=0, most=2**191)
        for bit in range(0, steps.bit_length(), 64):
            _jump(self._state, np.uint64((steps >> bit) % 2**64), bit)

    def random(self, n: int) -> Array:
        """The next `n` uniforms."""
        out = rest = np.empty(whole_number("n", n, least=0))
        lanes = np.empty((6, LANES), np.uint64)
        while rest.size >= 8 * LANES:  # each lane makes one stretch of the sequence
            bit = min((rest.size // LANES).bit_length() - 1, 11)
            spread(self._state, bit, lanes)
            block = np.empty(LANES << bit)
            fill_uniform(new_state(lanes), block)
            rest[: block.size].reshape(LANES, -1)[:] = block.reshape(-1, LANES).T
            rest = rest[block.size :]
        _fill_stepwise(self._state, rest)
        return out
