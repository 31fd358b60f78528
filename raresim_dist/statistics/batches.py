"""Sums by batch, from which the covariance of two cells with common random numbers follows.

Chunk i of every cell in a group draws from the same substreams, and goes into batch i mod BATCHES. So two cells are
correlated within a batch, in any way, and independent across batches.
"""

import math
from dataclasses import replace

import numpy as np

from raresim_dist.statistics.tally import Tally
from raresim_dist.streams import Array

BATCHES = 32
BATCH_SUMS = _VALUES, _SAMPLES, _DENOMINATORS = "batch values", "batch samples", "batch denominators"


def in_batch(chunk: Tally, index: int) -> Tally:
    own = (np.arange(BATCHES) == index % BATCHES) * float(chunk.samples)
    below = math.ldexp(chunk.denominators.mean, chunk.denominators.exponent) if chunk.denominators else 1.0
    counts = {**chunk.counts, _SAMPLES: own, _DENOMINATORS: own * below}
    return replace(chunk, counts=counts, shares={**chunk.shares, _VALUES: own * chunk.values.mean})


def residuals_of(tally: Tally) -> dict[str, Array]:
    """Each batch's share of the samples, and its term in the first-order expansion of the estimate's relative error."""
    above, below = tally.shares[_VALUES], tally.counts[_DENOMINATORS]
    residuals = above / above.sum() - below / below.sum() if above.sum() and below.sum() else np.zeros(BATCHES)
    return {"residuals": residuals, "weights": tally.counts[_SAMPLES] / tally.samples}
