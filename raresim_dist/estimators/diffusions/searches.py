"""Pilots that climb towards each part of a rare event, the likeliest first, so that none hides behind another."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from raresim_dist.caveats import Caveat
from raresim_dist.errors import NotApplicableError

Learned = TypeVar("Learned")

NEGLIGIBLE = math.log(1e6)  # a part is left out once the way to it is so much rarer than another part; a judgement
DEEPEST = math.log(1e-290)  # gains are plain doubles


@dataclass(frozen=True)
class Search(Generic[Learned]):
    """How far a pilot has come, what it has learned on the way, and its work so far."""

    log_chance: float
    learned: Learned
    work: int
    has_arrived: bool = False
    is_over: bool = False


def pursued(
    pilots: Sequence[Iterator[Search[Learned]]], negligible: float = NEGLIGIBLE
) -> tuple[dict[int, Search[Learned]], int, list[Caveat]]:
    """The last states of the pilots whose parts matter, by place; the work of all; and a warning if one stuck."""
    searches = [next(pilot) for pilot in pilots]
    while True:
        least = max((one.log_chance for one in searches if one.has_arrived), default=-math.inf) - negligible
        kept = {place: one for place, one in enumerate(searches) if one.log_chance > least}
        if not (going := [place for place, one in kept.items() if not one.is_over]):
            break
        place = max(going, key=lambda place: searches[place].log_chance)
        searches[place] = next(pilots[place])
    if not any(one.has_arrived for one in searches):
        depth = max(min(one.log_chance for one in searches), DEEPEST) / math.log(10)
        cure = "the event may be impossible; if not, give a model.importance that rises on the way to it"
        raise NotApplicableError(
            f"the pilot got stuck short of the event, at a probability of about 1e{depth:.0f}; {cure}"
        )
    warnings = []
    if not all(one.has_arrived for one in kept.values()):
        finding, cure = "the pilot found no way into one part of the event", "ask about each part alone"
        warnings.append(Caveat("overlooked_way", finding, "the estimate may be too low", cure))
    return kept, sum(one.work for one in searches), warnings
