"""What a sample of non-negative, unbiased replications proves about their mean from below, however noisy it is.

If the mean is p, a replication is t or more with a chance of at most p/t (Markov's inequality). So c such replications
among n are as unlikely as a Poisson count of c with the mean n p/t. That needs no variance, and a single hit says
something. Nothing of the kind holds from above, which is why a high estimate outweighs a low one.
"""

import math

import numpy as np
from scipy import special

from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.tally import Tally

_COUNTS = np.array([1, 2, 4, 8, 16, 32, 64])  # the c that are tried; the chance of error is shared among them


def lower_bound(tally: Tally, reading: Reading, chance: float) -> float:
    """A value that the mean is below with at most this `chance`; 0 if the replications prove none."""
    values = tally.values
    if not values.nonzero or values.negative or tally.denominators or reading.formula:
        return 0.0
    counts = _COUNTS[len(values.largest) >= _COUNTS]
    sizes = np.array(values.largest)[counts - 1]
    if reading.binomial:
        counts, sizes = np.array([values.nonzero]), sizes[:1]
    bound = float((sizes * special.gammaincinv(counts, chance / len(counts))).max()) / tally.samples
    return math.ldexp(bound * (1 - min(3 * reading.bias, 1)), min(values.exponent, 1000))
