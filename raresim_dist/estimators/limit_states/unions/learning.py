"""All that `cross_entropy` learns about a model: the pilot, the modes that it lists, and a search for others."""

from dataclasses import dataclass, field
from typing import Any

from raresim_dist.estimators.limit_states.importance.pilot import CrossEntropyPilot, Fit
from raresim_dist.estimators.limit_states.importance.regions import MOST_REGIONS
from raresim_dist.estimators.limit_states.unions.audit import Audit
from raresim_dist.estimators.limit_states.unions.coverage import Coverage
from raresim_dist.estimators.limit_states.unions.planes import Planes
from raresim_dist.estimators.limit_states.unions.pursuit import pursued
from raresim_dist.models.scored import Scored

# A short run that has met none of its rarer weights stops early, and low. The pilot's variance is a floor against that,
# less its own noise; a great one rests on a point or two. Both figures are judgements.
_KNOWN_SHARE, _MOST_KNOWN = 0.8, 300.0


@dataclass(frozen=True)
class Learned:
    """`fit` is None if the inputs are best drawn as they are. `searched` is as in `Plan`."""

    fit: Fit | None
    searched: bool = False
    findings: dict[str, Any] = field(default_factory=dict)
    least_variance: float = 0.0


def learned(pilot: CrossEntropyPilot) -> Learned:
    model = pilot.optimal.model
    if not isinstance(model, Scored):
        return Learned(pilot.run())
    if modes := model.failure_modes:
        if (coverage := pursued(model, modes, pilot)) is None:
            return Learned(None)
        fit = coverage.combined(pilot.optimal, pilot.rng, pilot.size)
    else:
        if (first := pilot.run()) is None:
            return Learned(None)
        if not model.may_hide_regions and first.regions < MOST_REGIONS:
            # One flat region, and the pilot's own wide search met no other.
            return Learned(first, first.regions == 1 and "half_spaces" in first.proposal.parts)
        fit, coverage = first, Coverage(Planes.none(model.dimension), {"first": first})
    audit = Audit(pilot, coverage, fit, climbs=modes is None, brief=bool(modes and modes.are_plain))
    fit = audit.run()
    pilot.warnings += audit.warnings
    return Learned(
        fit, audit.is_conclusive, {"search": audit.findings()}, _KNOWN_SHARE * min(fit.variance, _MOST_KNOWN)
    )
