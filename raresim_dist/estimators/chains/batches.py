"""Stepping a chain that offers only `next_states`: a kernel gathers states, and Python moves them all in one call."""

import numpy as np

from raresim_dist import meter
from raresim_dist.errors import InputError
from raresim_dist.models.chains.chain import Chain, holding_rates_of
from raresim_dist.models.chains.states import first, shown
from raresim_dist.streams import Array, Rng

# Nominal, for a `next_states` of a few NumPy calls.
SECONDS_PER_CALL = 2e-5
SECONDS_PER_STATE = 1e-7
_MOST_STATES = 1024  # in a batch, at which the call is a fifth of the nominal cost
_MOST_NUMBERS = 2**20  # in a batch of wide states: 8 MB


class Batch:
    """The first rows of `states` are moved in place, and `rates` gets the rates of leaving them."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self._continuous, width = chain, chain.continuous, len(chain.names)
        self.capacity = max(min(_MOST_STATES, _MOST_NUMBERS // width), 1)
        self.states, self.rates = np.zeros((self.capacity, width)), np.ones(self.capacity)

    def move(self, rng: Rng, count: int) -> None:
        """A state with the rate 0 stays, and `next_states` does not see it."""
        meter.check()
        states = self.states[:count]
        if not self._continuous:
            states[:] = self._next(states, rng)
            return
        self.rates[:count] = rates = holding_rates_of(self._chain, states)
        if (leaving := rates > 0).any():
            states[leaving] = self._next(states[leaving], rng)

    def _next(self, states: Array, rng: Rng) -> Array:
        returned = self._chain.next_states(states.copy(), rng.numpy)
        try:
            following = np.asarray(returned, float)
        except (TypeError, ValueError):
            following = np.empty(())
        if following.shape != states.shape and (*following.shape, 1) != states.shape:
            found = f"the shape {following.shape}" if following.ndim else f"{returned!r:.80}"
            problem = f"returned {found} for states of the shape {states.shape}; it must return a row for each state"
            raise InputError("chain.next_states", problem)
        following = following.reshape(states.shape)
        if np.isnan(following).any():
            before = shown(self._chain.names, states[first(np.isnan(following).any(axis=1))])
            raise InputError("chain.next_states", f"is not a number in the state {before}")
        return following
