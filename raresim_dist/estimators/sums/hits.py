"""The hits of a sum: all the terms of each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raresim_dist.distributions import Sampler
from raresim_dist.estimators.base import Hits
from raresim_dist.models.sums import Sum
from raresim_dist.statistics.hits import padded
from raresim_dist.streams import Array, Rng


def hits_of_sums(
    model: Sum, parts: Sequence[tuple[Sampler, Sampler]], rng: Rng, n: int, theta: float = 0.0, log_bound: float = 0.0
) -> Hits:
    """`parts` has a sampler of the terms and one of their count. They are tilted by `theta`."""
    terms = _terms(parts, rng, n)
    totals = np.nansum(terms, axis=1)
    rows = np.flatnonzero(totals > model.threshold)
    log_weights, work = log_bound - theta * (totals[rows] - model.threshold), max(np.count_nonzero(~np.isnan(terms)), n)
    hits = Hits(rows, log_weights, lambda some: model.with_count(terms[rows[some]]), work, totals[rows] - model.level)
    plain = [(part.law, part.count) for part in model.parts]
    return replace(hits, nominal=lambda rng, n: model.with_count(_terms(plain, rng, n)))


def _terms(parts: Sequence[tuple[Sampler, Sampler]], rng: Rng, n: int) -> Array:
    counts = [count.sample(rng, n).astype(np.intp) for _, count in parts]
    return np.hstack([padded(law.sample(rng, own.sum()), own) for (law, _), own in zip(parts, counts, strict=True)])
