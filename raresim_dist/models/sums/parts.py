"""From the arguments of a sum to its parts: each is one law, and how many copies of it are added."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from raresim_dist.distributions import Distribution
from raresim_dist.distributions.light_tails import Constant
from raresim_dist.errors import InputError, whole_number
from raresim_dist.models.laws import as_law

MOST_TERMS = 10**9  # in one sum; a judgement: a single replication then takes seconds


@dataclass(frozen=True)
class SumPart:
    law: Distribution
    count: Distribution

    @property
    def is_fixed(self) -> bool:
        return self.count.support[0] == self.count.support[1]

    def totals_of(self, value: float) -> list[float]:
        """The totals of the fewest and of the most terms, if each is `value`."""
        return [n * value if n and value else 0.0 for n in self.count.support]


def parts_of(terms: Any, count: Any) -> tuple[SumPart, ...]:
    if not isinstance(terms, list | tuple):
        law, size = _sized("terms", terms)
        if count is None and size is None:
            raise InputError("count", "is missing; give a number, or a law such as {dist: poisson, mu: 20}")
        if count is not None and size is not None:
            raise InputError("terms.size", "and count both say how many terms there are; give only count")
        return (SumPart(law, _count(size or count)),)
    if not terms:
        raise InputError("terms", "is an empty list; give a law for each term")
    laws: dict[Hashable, Distribution] = {}
    sizes: dict[Hashable, int] = {}
    for place, spec in enumerate(terms):
        law, size = _sized(f"terms.{place}", spec)
        key = _key(law.identity())
        laws[key], sizes[key] = law, sizes.get(key, 0) + (size or 1)
    if count is not None and count != sum(sizes.values()):
        raise InputError("count", f"is {count}, but terms lists {sum(sizes.values())} laws; set count to null")
    return tuple(SumPart(laws[key], Constant(float(sizes[key]))) for key in laws)


def _key(identity: Any) -> Hashable:
    """Equal for equal laws, so that they make one part."""
    if isinstance(identity, dict):
        return tuple((name, _key(value)) for name, value in identity.items())
    if isinstance(identity, list):
        return tuple(map(_key, identity))
    return identity.tobytes() if hasattr(identity, "tobytes") else identity


def _sized(key: str, spec: Any) -> tuple[Distribution, int | None]:
    if not isinstance(spec, Mapping) or "size" not in spec:
        return as_law(key, spec), None
    law = as_law(key, {name: value for name, value in spec.items() if name != "size"})
    return law, None if spec["size"] is None else whole_number(f"{key}.size", spec["size"], most=MOST_TERMS)


def _count(spec: Any) -> Distribution:
    if not (isinstance(spec, Mapping | Distribution) or hasattr(spec, "support")):
        return Constant(float(whole_number("count", spec, least=0, most=MOST_TERMS)))
    law = as_law("count", spec)
    if not law.on_integers or law.support[0] < 0:
        raise InputError("count", f"{law} is not a law on 0, 1, 2, ...; choose poisson, geom, nbinom or binom")
    if not law.mean <= MOST_TERMS:
        mean = "no finite mean" if not math.isfinite(law.mean) else f"mean {law.mean:g}"
        raise InputError("count", f"{law} has {mean}, and the limit is {MOST_TERMS:,} terms")
    return law
