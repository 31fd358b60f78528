"""The `rng` of a simulator under splitting: it makes every variate from standard normals, and keeps a record of those.

A run is then a function of independent normals, an endless sequence of them for each place in the code that draws. The
record holds those that were used. Any others are drawn when they are first asked for, which leaves the law as it is.
"""

import bisect
import functools
import hashlib
import itertools
import math
import struct
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from types import FrameType
from typing import Any, NoReturn

import numpy as np

from raresim_dist import meter
from raresim_dist.errors import NotApplicableError
from raresim_dist.models.limit_states.simulated import quantiles
from raresim_dist.models.limit_states.simulated.call_sites import site_of
from raresim_dist.streams import Array, Rng

_BLOCK = 1024  # normals drawn at once
_ROOT_HALF, _BELOW_ONE = math.sqrt(0.5), math.nextafter(1.0, 0.0)
_NUMBERS, _LISTS = (float, int, np.float64), (list, tuple, range, np.ndarray)
_MOST_LISTED = 100  # options of a choice; a judgement of where NumPy's own method is faster
_RARE = 0.01  # the chance of an option; splitting meets likelier ones by itself
_caller = sys._getframe
_Generator = np.random.Generator


class TooManyDraws(BaseException):
    """It ends a run that seems endless. It is not an error, so that no `except Exception` swallows it."""


class Supply:
    """Fresh normals for many runs, and the bit generator of the methods that have no quantile function."""

    def __init__(self, rng: Rng) -> None:
        self.rng, self.spare, self.bits = rng, list[float](), np.random.PCG64(0)


class Recorder(_Generator):
    """It first uses the given `normals`, each at its one of `sites`, and lists all that it uses in the same form.

    A method with no quantile function is NumPy's own, seeded from two normals. Their site is odd, and no other is.
    """

    def __init__(self, supply: Supply, sites: Sequence[int], normals: Sequence[float], most: int) -> None:
        super().__init__(supply.bits)
        self.sites, self.normals = list[int](), list[float]()
        self._supply, self._most = supply, most
        self._waiting = waiting = defaultdict[int, list[float]](list)  # the next of each site is its last
        for site, z in zip(reversed(sites), reversed(normals), strict=True):
            waiting[site].append(z)

    def _next(self, site: int) -> float:
        z = (self._waiting[site] or self._supply.spare or self._refilled()).pop()
        self.sites.append(site)
        self.normals.append(z)
        return z

    def several(self, site: int, count: int) -> Array:
        """The next normals of a site."""
        self._check(count)
        waiting = self._waiting[site]
        taken = waiting[: -count - 1 : -1]
        del waiting[len(waiting) - len(taken) :]
        if len(taken) < count:
            taken += self._supply.rng.standard_normal(count - len(taken)).tolist()
        self.sites += [site] * count
        self.normals += taken
        return np.array(taken)

    def _refilled(self) -> list[float]:
        self._check(1)
        self._supply.spare = self._supply.rng.standard_normal(_BLOCK).tolist()
        return self._supply.spare

    def _check(self, count: int) -> None:
        meter.check()
        if len(self.normals) + count > self._most:
            raise TooManyDraws

    def _seed(self, frame: FrameType) -> int:
        site = site_of(frame) + 1
        return int.from_bytes(hashlib.blake2b(struct.pack("<2d", self._next(site), self._next(site))).digest()[:32])

    def _seeded(self, name: str, frame: FrameType, *args: Any, **kwargs: Any) -> Any:
        state, increment = divmod(self._seed(frame), 2**128)
        words = {"state": state, "inc": increment | 1}
        self._supply.bits.state = {"bit_generator": "PCG64", "state": words, "has_uint32": 0, "uinteger": 0}  # type: ignore[typeddict-item]
        return getattr(_Generator, name)(self, *args, **kwargs)

    def _inverted(self, quantile: Callable[..., Any], frame: FrameType, *args: Any, **kwargs: Any) -> Any:
        """NumPy's own method checks the arguments, and shows the shape and the type of the result."""
        like, site = getattr(_Generator, quantile.__name__)(self, *args, **kwargs), site_of(frame)
        args, kwargs = tuple(map(_arrayed, args)), {name: _arrayed(value) for name, value in kwargs.items()}
        with np.errstate(all="ignore"):
            if not isinstance(like, np.ndarray):
                return type(like)(quantile(self._next(site), *args, **kwargs))
            like[...] = quantile(self.several(site, like.size).reshape(like.shape), *args, **kwargs)
        return like

    # Single draws of the commonest laws go without NumPy.

    def random(self, *args: Any, **kwargs: Any) -> Any:
        if args or kwargs:
            return self._inverted(quantiles.random, _caller(1), *args, **kwargs)
        u = 0.5 * math.erfc(-_ROOT_HALF * self._next(site_of(_caller(1))))
        return u if u < 1 else _BELOW_ONE

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        if size is None and type(low) in _NUMBERS and type(high) in _NUMBERS and 0 <= high - low < math.inf:
            u = 0.5 * math.erfc(-_ROOT_HALF * self._next(site_of(_caller(1))))
            return float(low + (high - low) * (u if u < 1 else _BELOW_ONE))
        return self._inverted(quantiles.uniform, _caller(1), low, high, size)

    def standard_normal(self, *args: Any, **kwargs: Any) -> Any:
        if args or kwargs:
            return self._inverted(quantiles.standard_normal, _caller(1), *args, **kwargs)
        return self._next(site_of(_caller(1)))

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        if size is None and type(loc) in _NUMBERS and type(scale) in _NUMBERS and scale >= 0:
            return float(loc + scale * self._next(site_of(_caller(1))))
        return self._inverted(quantiles.normal, _caller(1), loc, scale, size)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        if size is None and type(mean) in _NUMBERS and type(sigma) in _NUMBERS and sigma >= 0:
            return float(np.exp(mean + sigma * self._next(site_of(_caller(1)))))
        return self._inverted(quantiles.lognormal, _caller(1), mean, sigma, size)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        if size is None and type(scale) in _NUMBERS and scale >= 0:
            return float(scale) * _unit_exponential(self._next(site_of(_caller(1))))
        return self._inverted(quantiles.exponential, _caller(1), scale, size)

    def standard_exponential(self, *args: Any, **kwargs: Any) -> Any:
        if args or kwargs:
            return self._inverted(quantiles.standard_exponential, _caller(1), *args, **kwargs)
        return _unit_exponential(self._next(site_of(_caller(1))))

    def integers(self, low: Any, high: Any = None, *args: Any, **kwargs: Any) -> Any:
        first, end = (0, low) if high is None else (low, high)
        if not (args or kwargs) and type(first) is int and type(end) is int and -(2**31) <= first < end <= 2**31:
            u = 0.5 * math.erfc(-_ROOT_HALF * self._next(site_of(_caller(1))))
            return np.int64(min(first + int(u * (end - first)), end - 1))
        if quantiles.is_short_range(low, high):
            return self._inverted(quantiles.integers, _caller(1), low, high, *args, **kwargs)
        return self._seeded("integers", _caller(1), low, high, *args, **kwargs)

    def choice(self, a: Any, size: Any = None, replace: Any = True, p: Any = None, *args: Any, **kwargs: Any) -> Any:
        if replace and not (args or kwargs) and (type(a) is int or isinstance(a, _LISTS)):
            options = np.arange(a) if type(a) is int and a <= _MOST_LISTED else np.asarray(a)
            if options.ndim == 1 and len(options) and (cumulated := _cumulated(p, len(options))):
                order, ends = cumulated
                if size is None:
                    u = 0.5 * math.erfc(-_ROOT_HALF * self._next(site_of(_caller(1))))
                    place = order[bisect.bisect(ends, min(u, _BELOW_ONE) * ends[-1])]
                    return place if type(a) is int else options[place]
                if p is not None and np.size(size):
                    uniforms = self._inverted(quantiles.random, _caller(1), size)
                    return options[np.take(order, np.searchsorted(ends, uniforms * ends[-1], "right"))]
        return self._seeded("choice", _caller(1), a, size, replace, p, *args, **kwargs)

    # What does not draw a variate.

    def spawn(self, n_children: int) -> list[_Generator]:
        """All draws are independent, so it can stand for its own children."""
        return [self] * n_children

    @property
    def bit_generator(self) -> np.random.BitGenerator:
        """For Numba and others that go round the methods."""
        return _Bits(self._seed(_caller(1)))

    @property
    def _bit_generator(self) -> np.random.BitGenerator:
        """SciPy spawns from this, and copies the children."""
        return np.random.PCG64(self._seed(_caller(1)))

    def __reduce__(self) -> NoReturn:
        raise _not_rewound("copies rng")


class _Bits(np.random.PCG64):
    """Its state is not that of the recorder, so setting it could not do what the simulator means."""

    @property
    def state(self) -> Any:
        return super().state

    @state.setter
    def state(self, value: Any) -> None:
        raise _not_rewound("sets the state of rng")


def _not_rewound(deed: str) -> NotApplicableError:
    cure = "keep the numbers that it needs twice in an array, or use crude"
    return NotApplicableError(f"the score {deed}, which splitting cannot follow; {cure}")


def _unit_exponential(z: float) -> float:
    if z < 0:
        return -math.log1p(-0.5 * math.erfc(-_ROOT_HALF * z))
    return -math.log(0.5 * math.erfc(_ROOT_HALF * z) or 5e-324)


def _cumulated(chances: Any, count: int) -> tuple[Sequence[int], Sequence[float]] | None:
    """An order of `count` options and the running sums of their weights; or None, to leave the case to NumPy.

    Rare options come first, and so lie in the normal's tail, where the pilot looks for them.
    """
    if chances is None:
        return range(count), range(1, count + 1)
    weights = np.asarray(chances, float)
    if weights.shape != (count,) or count > _MOST_LISTED:
        return None
    listed = weights.tolist()
    order = sorted(range(count), key=lambda place: min(listed[place], _RARE))
    ends = list(itertools.accumulate(listed[place] for place in order))
    return (order, ends) if min(listed) >= 0 and abs(ends[-1] - 1) < 1e-9 else None


def _arrayed(argument: Any) -> Any:
    """A list or a pandas Series as an array."""
    is_sequence = hasattr(argument, "__len__") and not isinstance(argument, str | type | np.dtype)
    return np.asarray(argument) if is_sequence else argument


def _method(name: str) -> Callable[..., Any]:
    @functools.wraps(getattr(_Generator, name))
    def method(self: Recorder, *args: Any, **kwargs: Any) -> Any:
        if name in quantiles.QUANTILES:
            return self._inverted(quantiles.QUANTILES[name], _caller(1), *args, **kwargs)
        return self._seeded(name, _caller(1), *args, **kwargs)

    return method


for _name in dir(_Generator):
    if not _name.startswith("_") and _name not in vars(Recorder):
        setattr(Recorder, _name, _method(_name))
