"""The steady-state wait in an M/G/1 queue as a sum, by the formula of Pollaczek and Khinchine.

With load ρ, the wait is the sum of R residual service times, where P(R = r) = (1 − ρ) ρ**r and a residual time has
the density P(service > x) / E service.
"""

import math

import numpy as np
from scipy import special, stats

from raresim_dist.distributions import Distribution, as_distribution
from raresim_dist.distributions.normal_tail import to_depth
from raresim_dist.models.sums.model import Sum
from raresim_dist.streams import Array

_TOLERANCE = 1e-6  # in the logarithm of a tabulated residual tail; a judgement: the table's size goes as 1/√ of it
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_MOST_CELLS = 2**18  # a judgement, which keeps the table to a few megabytes


def waiting_time(service: Distribution, load: float, level: float) -> Sum:
    """A sum that exceeds `level`, which must be positive, as often as the wait does."""
    if service.name == "lomax" and service.loc == 0:
        term = as_distribution("service", {"dist": "lomax", "c": service.shapes["c"] - 1, "scale": service.scale})
    else:
        term = Residual(service, level)
    return Sum(term, {"dist": "geom", "p": 1 - load, "loc": -1}, math.nextafter(level, math.inf))


class Residual(Distribution):
    """The residual law up to `level`, as a table of its depth, −ln P(X > x), that is linear between nodes.

    Whether a sum of such terms exceeds the level does not depend on how the rest of their mass lies beyond it.
    """

    seconds = 6e-8

    def __init__(self, service: Distribution, level: float) -> None:
        super().__init__(stats.rv_continuous(a=0, name="residual"), {})
        end = min(service.support[1], 1e300)
        top = min(level, end * (1 - 1e-7), float(service.upper_quantile(700)))
        atoms = _atoms(service)
        nodes = np.unique([0, *np.geomspace(1e-3 * min(top, service.mean), top, 200), *atoms[atoms < top]])
        log_rest = _log_integral_beyond(service, top, end, atoms)
        for _ in range(8):
            halves = _divided(nodes, np.full(nodes.size - 1, 2))
            logs = np.logaddexp.accumulate(np.append(_log_integrals(service, halves), log_rest)[::-1])[::-1]
            errors = np.nan_to_num(np.abs(logs[1::2] - (logs[:-1:2] + logs[2::2]) / 2))
            pieces = np.clip(np.ceil(np.sqrt(errors / _TOLERANCE)), 1, 32).astype(int)
            if errors.max() < 3 * _TOLERANCE or pieces.sum() > _MOST_CELLS:
                break
            nodes = _divided(nodes, pieces)
        depths = np.minimum(logs[0] - logs, 1000)
        self._x, self._depths = np.append(halves, min(2 * top, end)), np.append(depths, 1800)

    def error_of_sum(self, count: float) -> float:
        return _TOLERANCE * max(count, 2)

    def _support(self) -> tuple[float, float]:
        return 0.0, float(self._x[-1])

    def _logsf(self, x: Array) -> Array:
        return -np.interp(x, self._x, self._depths)

    def _upper_quantile(self, depth: Array) -> Array:
        return np.interp(depth, self._depths, self._x)

    def _from_normal(self, z: Array) -> Array:
        return self._upper_quantile(to_depth(z))


def _atoms(service: Distribution) -> Array:
    """Where the tail of the service time jumps or starts to fall."""
    if masses := getattr(service, "masses", None):
        return service.loc + masses.points
    return np.arange(2**16 if service.discrete else 1, dtype=float) + service.support[0]


def _divided(nodes: Array, pieces: Array) -> Array:
    """With cell i cut into pieces[i] equal ones."""
    return np.interp(np.arange(pieces.sum() + 1), np.append(0, np.cumsum(pieces)), nodes)


def _log_integrals(service: Distribution, nodes: Array) -> Array:
    """ln ∫ P(service > x) dx over each cell."""
    half = np.diff(nodes)[:, None] / 2
    with np.errstate(all="ignore"):
        logs = service.logsf(nodes[:-1, None] + half * (1 + _NODES)) + np.log(half * _WEIGHTS)
    return np.logaddexp.reduce(logs, axis=1)


def _log_integral_beyond(service: Distribution, top: float, end: float, atoms: Array) -> float:
    """A power tail gives cells that shrink geometrically, so what lies past the last of them is a geometric series."""
    offsets = np.exp(np.arange(math.log(1e-9 * top), min(math.log(end - top), math.log(top) + 100), 0.1))
    nodes = np.unique([top, *(top + offsets), *atoms[atoms > top], *([end] if end < 1e300 else [])])
    logs = _log_integrals(service, nodes)
    if end == 1e300 and -math.inf < logs[-1] < logs[-2]:
        logs[-1] -= math.log(-math.expm1(logs[-1] - logs[-2]))
    return float(special.logsumexp(logs))
