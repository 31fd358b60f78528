"""The backlog of uncontrolled slotted ALOHA."""

import numpy as np
from scipy import sparse, stats

from raresim_dist.errors import real, whole_number
from raresim_dist.models.chains.chain import FiniteChain
from raresim_dist.models.chains.explicit import extended
from raresim_dist.models.chains.states import States
from raresim_dist.usercode.expressions import Parameters


def aloha(arrival: float, retry: float, cap: int, parameters: Parameters | None = None) -> FiniteChain:
    """The chain of the backlog `n` in uncontrolled slotted ALOHA.

    In a slot a Poisson number of new packets are sent, and each of the `n` that wait is sent again with a fixed
    probability. A packet gets through if it is alone, and otherwise it waits. The backlog has a stable equilibrium and
    an unstable one, beyond which it grows for ever.
    Frater, Bitmead, Kennedy and Anderson, "Rare events and reverse-time models", equation (1).

    When it fails
    -------------
    All states from `cap` up are one, so a question is answered rightly only if its paths end by the time they get
    there.

    Parameters
    ----------
    arrival : float
        The mean number of new packets in a slot, at most 100.
    retry : float
        The probability that a waiting packet is sent again.
    cap : int
        The largest backlog, at most 20,000.
    parameters : mapping of str to float or list, optional
        Named constants for the expressions and functions of the question.

    Examples
    --------
    >>> from raresim_dist.models import Reach
    >>> print(f"{Reach(aloha(0.3, 0.049, 31), start=4, target=31, avoid=4).exact():.3e}")
    1.759e-04
    """
    fresh = stats.poisson(real("arrival", arrival, above=0, most=100))
    retry, cap = real("retry", retry, above=0, most=1), whole_number("cap", cap, most=20_000)
    n = np.arange(cap + 1, dtype=np.int32)
    again = stats.binom(n, retry)
    none, one, some, several = again.pmf(0), again.pmf(1), again.sf(0), again.sf(1)
    arrivals = fresh.pmf(np.arange(cap + 2))
    changes = {-1: arrivals[0] * one, 0: arrivals[1] * none + arrivals[0] * (none + several), 1: arrivals[1] * some}
    changes |= {k: np.full(n.size, arrivals[k]) for k in range(2, cap + 1) if arrivals[k] > 1e-305}
    ends = [np.clip(n + change, 0, cap) for change in changes] + [np.full(n.size, cap)]
    chances = [*changes.values(), np.full(n.size, fresh.sf(cap))]  # the last is for more arrivals than any state takes
    entries = np.concatenate(chances), (np.tile(n, len(ends)), np.concatenate(ends))
    chain = FiniteChain.of(States({"n": n}, n), sparse.csr_array(entries), continuous=False)
    return extended(chain, parameters=parameters)
