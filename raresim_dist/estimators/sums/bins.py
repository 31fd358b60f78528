"""The laws of a sum's terms, cut into narrow bins so that any of them can be reweighted, however heavy its tail.

A term is a quantile function of a standard normal z, and the bins are equal intervals of z. Giving the bins
other probabilities, and leaving the law inside each as it is, has a likelihood ratio that is known exactly.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from raresim_dist.distributions import Distribution
from raresim_dist.models.sums import Sum
from raresim_dist.streams import Array

# Judgements. Narrower bins follow a tilt more closely, and take longer to reweight; any choice is unbiased.
_PER_UNIT = 48  # of z
_MOST_BINS = 2**17  # over all laws
_FEWEST_BINS = 128  # for each
_LEAST_DEPTH = 24.0  # bins reach at least to tails of exp(−24), or 4e-11
_MOST_DEPTH = 700.0  # exp(−700) is near the smallest normal double
HUGE = 1e300  # in place of infinity, where that would give NaN


@dataclass(frozen=True)
class TermBins:
    """Each array has a row for each part of the sum."""

    top: float  # a term that would take the sum to the level alone
    starts: Array
    widths: Array
    values: Array  # the greatest term in each bin; with any less, a tilt would all but miss an atom that starts in it
    typical: Array  # the term in the middle of each bin
    log_masses: Array
    stretches: Array  # the log ratio for a law in which about one term of the sum is equally likely to have any size

    @classmethod
    def of(cls, model: Sum) -> "TermBins":
        laws = [part.law for part in model.parts]
        jumps = big_jumps(model)
        depths = np.array([_depth_of(law, jump) for law, jump in zip(laws, jumps, strict=True)])
        unbounded = [math.isinf(law.support[1]) for law in laws]
        enough = depths.min(where=unbounded, initial=_MOST_DEPTH) + _LEAST_DEPTH  # far rarer than the event itself
        depths = np.clip(depths, _LEAST_DEPTH, min(enough, _MOST_DEPTH))
        ends, two_sided = -special.ndtri_exp(-depths), np.array([math.isinf(law.support[0]) for law in laws])
        starts = np.where(two_sided, -ends, special.ndtri_exp(-_LEAST_DEPTH))
        count = max(min(int(_PER_UNIT * (ends - starts).max()), _MOST_BINS // len(laws)), _FEWEST_BINS)
        edges = np.linspace(starts, ends, count + 1, axis=1)
        middles = (edges[:, :-1] + edges[:, 1:]) / 2
        values, typical = (_terms(laws, normals) for normals in (edges[:, 1:], middles))
        widths = (ends - starts) / count
        inner, outer = (special.log_ndtr(side * widths[:, None] / 2 - np.abs(middles)) for side in (1, -1))
        log_masses = inner + np.log(-np.expm1(outer - inner))
        even = np.where(two_sided[:, None] | (middles > 0), np.abs(middles), 0)  # about even in ln P(X > x)
        share = 1 / max(model.mean_count, 2)
        stretches = np.log(1 - share + share * even / even.sum(axis=1, keepdims=True) * np.exp(-log_masses))
        return cls(float(jumps.max()), starts, widths, values, typical, log_masses, stretches)

    def reweighted(self, theta: float, cap: float, stretch: float = 0.0) -> tuple[Array, Array]:
        """For masses times exp(θ × value + stretch × stretches) up to `cap`: the log totals, and the probabilities."""
        logs = self.log_masses + (stretch * self.stretches if stretch else theta * np.minimum(self.values, cap))
        logs[self.values > cap] = -math.inf
        largest = logs.max(axis=1, keepdims=True)
        weights = np.exp(logs - largest)
        totals = weights.sum(axis=1, keepdims=True)
        return (largest + np.log(totals))[:, 0], weights / totals


def big_jumps(model: Sum) -> Array:
    """For each part, a term that takes the sum to the level unaided, and makes up for others that pull it down."""
    counts = np.array([part.count.mean for part in model.parts])
    usual = np.array([float(part.law.from_normal(np.zeros(1))[0]) for part in model.parts])
    for place, part in enumerate(model.parts):
        if part.law.support[0] < 0 and -math.inf < part.law.mean < usual[place]:
            usual[place] = part.law.mean
    return model.threshold - np.minimum(counts @ usual - np.minimum(counts, 1) * usual, 0)


def _terms(laws: list[Distribution], normals: Array) -> Array:
    """Kept small enough for any sum of them to be finite."""
    return np.clip([law.from_normal(z) for law, z in zip(laws, normals, strict=True)], -HUGE / 1e12, HUGE / 1e12)


def _depth_of(law: Distribution, jump: float) -> float:
    """How far into its tail the bins of a law must go."""
    if jump < law.support[1]:
        return 2 - float(law.logsf(jump))
    return _LEAST_DEPTH - float(law.logsf(math.nextafter(law.support[1], -math.inf)))
