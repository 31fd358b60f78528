"""The hits of a sum: all the terms of each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raresim_dist.distributions import Sampler
from raresim_dist.estimators.base import Hits
from raresim_dist.models.sums import Sum
from raresim_dist.statistics.hits import Rows, padded
from raresim_dist.streams import Array, Rng


def hits_of_sums(
    model: Sum, parts: Sequence[tuple[Sampler, Sampler]], rng: Rng, n: int, theta: float = 0.0, log_bound: float = 0.0
) -> Hits:
    """`parts` has a sampler of the terms and one of their count. They are tilted by `theta`."""
    terms = _terms(parts, rng, n)
    totals = np.nansum(terms, axis=1)
    rows = np.flatnonzero(totals > model.threshold)
    log_weights, work = (
        log_bound - theta * (totals[rows] - model.threshold),
        max(int(np.count_nonzero(~np.isnan(terms))), n),
    )
    return _hits(model, rows, log_weights, terms[rows], work)


def hits_by_largest_term(model: Sum, rng: Rng, n: int) -> Hits:
    """For one continuous law. A term at random is drawn given that it is the largest and that the sum gets there."""
    law, terms = model.parts[0].law, _terms(_plain(model), rng, n)
    counts = np.count_nonzero(~np.isnan(terms), axis=1)
    rows = np.flatnonzero(counts)
    terms, chosen = terms[rows], (np.arange(len(rows)), (rng.random(len(rows)) * counts[rows]).astype(int))
    terms[chosen] = np.nan
    least = np.fmax(np.fmax.reduce(terms, axis=1, initial=-np.inf), model.threshold - np.nansum(terms, axis=1))
    kept = np.isfinite(log_tails := law.logsf(least))
    terms[chosen] = law.upper_quantile(rng.standard_exponential(len(rows)) - np.where(kept, log_tails, 0.0))
    return _hits(model, rows[kept], (np.log(counts[rows]) + log_tails)[kept], terms[kept], max(counts.sum(), n))


def _hits(model: Sum, rows: Rows, log_weights: Array, terms: Array, work: float) -> Hits:
    hits = Hits(rows, log_weights, lambda some: model.with_count(terms[some]), work, np.nansum(terms, 1) - model.level)
    return replace(hits, nominal=lambda rng, n: model.with_count(_terms(_plain(model), rng, n)))


def _plain(model: Sum) -> list[tuple[Sampler, Sampler]]:
    return [(part.law, part.count) for part in model.parts]


def _terms(parts: Sequence[tuple[Sampler, Sampler]], rng: Rng, n: int) -> Array:
    counts = [count.sample(rng, n).astype(np.intp) for _, count in parts]
    return np.hstack([padded(law.sample(rng, own.sum()), own) for (law, _), own in zip(parts, counts, strict=True)])
