"""The source of randomness that estimators are handed."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from raresim_dist.streams.bit_generator import LaneBits, state_at
from raresim_dist.streams.lanes import LANES, ROUND, Array, State, fill_uniform
from raresim_dist.streams.mrg32k3a import SUBSTREAMS
from raresim_dist.streams.variates import fill_exponential, fill_normal

SLOTS = SUBSTREAMS // LANES
_CHILD_WORD = 2**31  # two of them number a stream
Shape = int | tuple[int, ...]


class Rng:
    """Draws from one slot of a stream: the `LANES` substreams from number slot × LANES on, interleaved.

    Python code draws blocks with the methods below. A kernel takes `rng.state`, and draws with the functions
    of `streams.lanes` and `streams.variates`.
    """

    def __init__(self, stream: int = 0, slot: int = 0) -> None:
        self.state: State = state_at(stream, slot)

    def random(self, size: Shape) -> Array:
        """The generator's own outputs: uniforms on (0, 1) with 32 bits each."""
        return self._block(fill_uniform, size)

    def standard_exponential(self, size: Shape) -> Array:
        return self._block(fill_exponential, size)

    def standard_normal(self, size: Shape) -> Array:
        return self._block(fill_normal, size)

    def child(self) -> "Rng":
        """One on a stream of its own, which is drawn from this one. However much it is used, this one is not moved."""
        high, low = (self.random(2) * _CHILD_WORD).astype(int).tolist()
        return Rng(high * _CHILD_WORD + low)

    @functools.cached_property
    def numpy(self) -> np.random.Generator:
        """The same substreams as a NumPy generator, for its other methods and for SciPy. It is slower."""
        return np.random.Generator(LaneBits(self.state))

    @property
    def place(self) -> tuple[float, ...]:
        """Three numbers that tell one place in the sequence from any other."""
        lanes = self.state["lanes"]
        return float(lanes[0, 0]), float(lanes[3, 0]), float(self.state["position"])

    def skip_to(self, place: Sequence[float]) -> None:
        """Move on to a `place` that lies ahead."""
        while self.place[:2] != tuple(place[:2]):
            self.state["position"] = ROUND
            self.random(1)
        self.state["position"] = place[2]

    def __copy__(self) -> "Rng":
        twin = object.__new__(Rng)
        twin.state = self.state.base.copy()[0]
        return twin

    def _block(self, fill: Callable[[State, Array], None], size: Shape) -> Array:
        out = np.empty(size)
        fill(self.state, out.reshape(-1))
        return out
