"""Checks of a law's tails against its own density or masses, which share no code with the product's tables."""

import math

import numpy as np
from scipy import special

from raresim_dist.distributions import Distribution, as_distribution

DEPTHS = tuple(depth + math.pi / 100 for depth in (4, 13, 25, 40, 100, 300, 650))  # clear of any point's own
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def sides(law: Distribution):
    return (1, law.upper_quantile, law.logsf), (-1, law.lower_quantile, law.logcdf)


def check_continuous(frozen, logpdf=None, depths=DEPTHS, cells=64) -> int:
    """Between the quantiles at depths d and d + 1 the density must hold exp(−d)(1 − 1/e). Returns the count."""
    law, seen = as_distribution("law", frozen), 0
    for side, quantile, log_tail in sides(law):
        for depth in (depth for depth in depths if math.exp(-depth - 4) > law.smallest_tail):
            where = f"{law}, side {side}, depth {depth}"
            x = quantile(np.linspace(depth, depth + 1, cells + 1))
            assert not np.isnan(x).any(), where
            if not 1e-300 < abs(x[-1]) < 1e300:
                continue
            if abs(x[-1] - x[0]) < 1e6 * math.ulp(x[0]):  # rounding decides here, which is right only at a bound
                assert log_tail(x[0] - side * 1e8 * math.ulp(x[0])) > -depth, where
                continue
            half = np.diff(x)[:, None] / 2
            with np.errstate(all="ignore"):
                logs = (logpdf or frozen.logpdf)(x[:-1, None] + half * (1 + _NODES))
            assert abs(log_tail(x[0]) + depth) < 3e-4, where
            assert abs(law.from_normal(-side * special.ndtri_exp([-depth]))[0] - x[0]) < 3e-4 * abs(x[-1] - x[0]), where
            if logs.min() > -700:  # below that, a density that is not computed in logarithms has lost its digits
                mass = special.logsumexp(logs + np.log(side * half * _WEIGHTS))
                assert abs(mass + depth - math.log(1 - 1 / math.e)) < 1e-3, where
                seen += 1
    return seen


def check_discrete(frozen, depths=DEPTHS) -> int:
    """Each quantile is the first point that reaches its depth, and tails differ by the masses between them."""
    law, seen = as_distribution("law", frozen), 0
    for side, quantile, log_tail in sides(law):
        for depth in (depth for depth in depths if math.exp(-depth - 4) > law.smallest_tail):
            where = f"{law}, side {side}, depth {depth}"
            k = float(quantile(depth))
            if abs(k) > 2e11:
                assert abs(log_tail(k) + depth) < 1e-3 or abs(k) > 1e300, where
                continue
            smaller, larger = log_tail([k, k - 1][::side])
            slack = 1e-7 + 0.01 * law.smallest_tail * math.exp(depth)
            assert smaller - slack <= -depth <= larger + slack, where
            assert abs(law.from_normal(-side * special.ndtri_exp([-depth]))[0] - k) <= 1e-9 * abs(k), where
            points = k - (side < 0) * 1e3 + np.arange(1e3) + (side < 0)
            far = log_tail(points[-1] if side > 0 else points[0] - 1)
            with np.errstate(all="ignore"):
                mass = special.logsumexp(frozen.logpmf(points))
            assert abs(larger + math.log(-math.expm1(far - larger)) - mass) < 2e-3, where
            seen += 1
    return seen
