"""Weighing pilots against each other. A faulty rare-event estimator is nearly always too low, so a high pilot counts
against a low one, and never the other way round."""

import math
from collections.abc import Mapping, Sequence

from raresim_dist.caveats import Caveat
from raresim_dist.estimators.racing.entrant import Entrant
from raresim_dist.statistics.diagnostics import FEWEST_HITS
from raresim_dist.statistics.evidence import lower_bound

PROOF, SUSPICION = 1e-3, 0.05  # chances that a sound rival's pilot lies so high by luck
_FAR = 4.0  # standard errors between two estimates that cannot both be right
_ROUNDING = 1e-6  # relative; for estimators with no variance


def mark_the_low(entrants: Sequence[Entrant]) -> None:
    for entrant in entrants:
        rivals = (rival for rival in entrants if rival is not entrant)
        witness = next((rival for rival in rivals if contradicts(rival, entrant, PROOF)), None)
        entrant.too_low = f"its estimate lies well below that of {witness.name}" if witness else None


def contradicts(rival: Entrant, entrant: Entrant, chance: float) -> bool:
    """Whether the rival's pilot is too high for the entrant's to be right."""
    own, other = entrant.estimate, rival.estimate
    if not (own.mean and other.mean and own.mean > 0 and own.error is not None):
        return False
    if rival.tally.values.nonzero >= FEWEST_HITS and rival.cost < math.inf and other.error is not None:
        scale = 2.0 ** max(min(own.exponent - other.exponent, 500), -500)
        if other.mean - own.mean * scale > _FAR * math.hypot(own.error * scale, other.error, _ROUNDING * other.mean):
            return True
    ceiling = own.plain(own.mean * (1 + _ROUNDING) + _FAR * own.error) or 0.0
    return lower_bound(rival.tally, rival.plan.reading, chance) > ceiling


def proven_least(entrants: Sequence[Entrant]) -> float:
    """The greatest lower bound on the answer that any of the pilots gives."""
    return max((lower_bound(entrant.tally, entrant.plan.reading, PROOF) for entrant in entrants), default=0.0)


def sound(entrants: Sequence[Entrant]) -> list[Entrant]:
    """Those without a fault, cheapest first."""
    mark_the_low(entrants)
    return sorted((entrant for entrant in entrants if not entrant.fault), key=lambda entrant: entrant.cost)


def ranked(entrants: Sequence[Entrant]) -> list[Entrant]:
    """The sound by cost. Among the others, one that lies suspiciously far below a rival comes late."""
    first = sound(entrants)

    def merit(entrant: Entrant) -> tuple[bool, bool, float, int]:
        is_low = any(contradicts(rival, entrant, SUSPICION) for rival in entrants if rival is not entrant)
        return bool(entrant.too_low), is_low, _cost_of_variance(entrant, entrants), -entrant.tally.values.nonzero

    return first + sorted((entrant for entrant in entrants if entrant.fault), key=merit)


def warnings(winner: Entrant, entrants: Sequence[Entrant], refusals: Mapping[str, str]) -> list[Caveat]:
    """What the result must say because of the race."""
    if winner.plan.settled or not winner.tally.samples:
        return []
    if winner.too_low:
        return [Caveat("contradicted", f"in the race {winner.too_low}", "it may be far too low", "see extra.race")]
    if any(entrant.tally.values.nonzero for entrant in entrants):
        return []
    declined = "".join(f"{name} declined, since {reason}; " for name, reason in list(refusals.items())[:2])
    cure = "give a score or an importance that rises on the way to the event, or try a less extreme level first"
    return [Caveat("no_lead", "no estimator's pilot reached the event", cure=declined + cure)]


def may_be_zero(entrants: Sequence[Entrant]) -> bool:
    """Whether the answer is a mean that no pilot tells from 0, so that relative errors say nothing."""
    signed = [entrant for entrant in entrants if entrant.tally.values.negative and not entrant.doubt]
    return bool(signed) and all((entrant.estimate.relative_error or math.inf) > 1 / _FAR for entrant in signed)


def _cost_of_variance(entrant: Entrant, entrants: Sequence[Entrant]) -> float:
    if not may_be_zero(entrants):
        return entrant.cost
    error = entrant.estimate.plain(entrant.estimate.error)
    return math.inf if entrant.doubt or error is None else error * error * entrant.seconds
