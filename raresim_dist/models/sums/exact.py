"""Exact tails of sums: by closed forms for families that keep their form under addition, or by convolution.

Every formula adds positive numbers only, so the far tail keeps its digits.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from raresim_dist.distributions import Distribution
from raresim_dist.models.sums.parts import SumPart
from raresim_dist.streams import Array

LAST_DEPTH = 745.0  # exp(−745) is the smallest double
_MOST_COUNTS = 2 * 10**5  # a judgement, which keeps an exact answer cheap beside a run
_LARGEST_POISSON = 1e6  # mean; beyond it SciPy cuts its series for the upper tail short
_MOST_PRODUCTS = 3 * 10**8  # in all convolutions; a judgement of the same kind


def exact_tail(parts: Sequence[SumPart], threshold: float) -> float | None:
    """P(sum > threshold), if it is cheap and a double can hold it."""
    with np.errstate(all="ignore"):
        tail = _by_count(parts[0], threshold) if len(parts) == 1 else _normals(parts, threshold)
        if tail is None:
            tail = _by_convolution(parts, threshold)
    return min(tail, 1.0) if tail is not None and tail > 1e-300 else None


def _normals(parts: Sequence[SumPart], x: float) -> float | None:
    if any(part.law.name != "norm" for part in parts):
        return None
    mean = sum(part.count.mean * part.law.loc for part in parts)
    return float(special.ndtr((mean - x) / math.sqrt(sum(part.count.mean * part.law.scale**2 for part in parts))))


def _by_count(part: SumPart, x: float) -> float | None:
    first, last = part.count.support
    by_no_terms = np.exp(part.count.logpdf(0)) if x < 0 else 0.0
    if last == 1:
        return float(part.count.sf(0) * part.law.sf(x) + by_no_terms)
    if not (last := min(last, float(part.count.upper_quantile(LAST_DEPTH)))) - first < _MOST_COUNTS:
        return None
    n = np.arange(max(first, 1), last + 1)
    tails = _of_copies(part.law, n, (x - n * part.law.loc) / part.law.scale)
    if tails is None:
        return None
    return float(np.exp(part.count.logpdf(n)) @ tails + by_no_terms)


def _of_copies(law: Distribution, n: Array, x: Array) -> Array | None:
    """For each n, the chance that n copies of the standard law add up to more than x."""
    shapes = law.shapes
    match law.name:
        case "norm":
            return special.ndtr(-x / np.sqrt(n))
        case "expon" | "gamma" | "erlang":
            return special.gammaincc(n * shapes.get("a", 1), np.maximum(x, 0))
        case "chi2":
            return stats.chi2.sf(x, n * shapes["df"])
        case "cauchy":
            return stats.cauchy.sf(x / n)
        case "poisson" if n.max(initial=0) * shapes["mu"] <= _LARGEST_POISSON:
            return stats.poisson.sf(np.floor(x), n * shapes["mu"])
        case "bernoulli" | "binom":
            return stats.binom.sf(np.floor(x), n * shapes.get("n", 1), shapes["p"])
        case "geom":
            return stats.nbinom.sf(np.floor(x) - n, n, shapes["p"])
        case "nbinom":
            return stats.nbinom.sf(np.floor(x), n * shapes["n"], shapes["p"])
        case "uniform" if n.size == 1 and n[0] <= 1000:
            return stats.irwinhall.cdf(n - x, int(n[0]))
        case "laplace" if n.size == 1 and n[0] <= _MOST_COUNTS:  # a mixture of gammas on each side
            k = np.arange(n[0])
            outer = stats.nbinom.pmf(k, n[0], 0.5) @ special.gammaincc(n[0] - k, abs(x[0]))
            return np.where(x > 0, outer, 1 - outer)
    return None


def _by_convolution(parts: Sequence[SumPart], x: float) -> float | None:
    """For whole terms with a least value. The state is the total above the least possible, until that passes x."""
    if not all(p.is_fixed and p.law.on_integers and p.law.has_accurate_tail for p in parts):
        return None
    room = x - sum(part.count.mean * part.law.support[0] for part in parts)
    spans = [min(part.law.support[1] - part.law.support[0], room) + 1 for part in parts]
    products = sum(part.count.mean * (room + 100) * (span + 100) for part, span in zip(parts, spans, strict=True))
    if not products < _MOST_PRODUCTS:
        return None
    steps = np.arange(math.floor(room) + 1)
    masses, passed = (steps == 0).astype(float), 0.0
    for part, span in zip(parts, spans, strict=True):
        points = part.law.support[0] + steps
        term, beyond = np.exp(part.law.logpdf(points[: int(span)])), part.law.sf(points[::-1])
        for _ in range(int(part.count.mean)):
            passed += float(masses @ beyond)
            masses = np.convolve(masses, term)[: steps.size]
    return passed
