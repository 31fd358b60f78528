"""One density for a whole event, from densities that each serve a part of it.

A point is weighed against the whole mixture, whichever density drew it, so parts that overlap are not counted twice.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import softmax

from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.limit_states.importance.defensive import DEFENSIVE, DefensiveMixture, best_mixture
from raresim_dist.estimators.limit_states.importance.optimal import OptimalDensity
from raresim_dist.estimators.limit_states.importance.pilot import Fit
from raresim_dist.estimators.limit_states.importance.trials import trial
from raresim_dist.estimators.limit_states.unions.planes import Planes
from raresim_dist.streams import Rng

_NOTABLE = 0.2  # of the answer; a judgement of when the doubts about a part are taken for doubts about the whole
_GROWTHS = (1, 4, 16)  # of a trial with no hit; each part's density has had some, so the trial was only too small


@dataclass
class Coverage:
    planes: Planes
    fits: dict[str, Fit] = field(default_factory=dict)

    def combined(self, optimal: OptimalDensity, rng: Rng, size: int) -> Fit:
        """With the shares that do best on a trial, and a tenth kept so that no part goes without."""
        groups = {name: fit.proposal for name, fit in self.fits.items()}
        logs = [fit.log_estimate for fit in self.fits.values()]
        if len(self.planes):
            groups["planes"] = self.planes.proposal()
            logs.append(self.planes.log_total)
        fair = (softmax(logs) + 1 / len(groups)) / 2
        first = _flattened(groups, dict(zip(groups, fair, strict=True)))
        for growth in _GROWTHS:
            if len(sample := trial(optimal, first, rng, growth * min(size + 100 * len(groups), 4 * size))):
                break
        else:
            raise NotApplicableError("the event is too thin for any fitted density to hit it; try subset_simulation")
        best, variance = best_mixture({DEFENSIVE: first, **groups}, sample)  # type: ignore[dict-item]
        earned = dict(zip(best.parts, best.shares, strict=True))
        shares = {
            name: earned.get(name, 0.0) + earned[DEFENSIVE] * kept for name, kept in zip(groups, fair, strict=True)
        }
        regions = len(self.planes) + sum(fit.regions for fit in self.fits.values())
        # A part's share of the draws is about its share of the answer, so its weights over the answer stay as they are.
        notable = (fit for fit in self.fits.values() if fit.log_estimate > sample.log_total + math.log(_NOTABLE))
        worst = max(notable, key=lambda fit: fit.variance, default=None)
        return Fit(
            _flattened(groups, shares), sample.log_total, variance, regions, worst.log_weights if worst else None
        )


def _flattened(groups: dict[str, DefensiveMixture], shares: dict[str, float]) -> DefensiveMixture:
    total = math.fsum(shares.values())
    parts = {f"{name}.{kind}": part for name, group in groups.items() for kind, part in group.parts.items()}
    return DefensiveMixture(
        parts, np.concatenate([group.shares * shares[name] / total for name, group in groups.items()])
    )
