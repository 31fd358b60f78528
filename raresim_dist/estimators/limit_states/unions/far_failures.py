"""Failure points that are found with no regard to the score, by drawing wider or narrower than φ."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri_exp

from raresim_dist.estimators.limit_states.importance.mixing import Mask
from raresim_dist.estimators.limit_states.importance.normals import Normals
from raresim_dist.estimators.limit_states.importance.optimal import OptimalDensity
from raresim_dist.estimators.limit_states.importance.regions import least_log_weights
from raresim_dist.estimators.limit_states.unions.coverage import Coverage
from raresim_dist.estimators.limit_states.unions.known_regions import used_inputs
from raresim_dist.models.static import blocks
from raresim_dist.streams import Array, Rng

# All were chosen on seeds below 2,000 of benchmarks/hard_problems.py.
_SPREADS = 8  # above 1
_NARROW, _LEAST_WIDE = 0.4, 1.25  # standard deviations
_CENTRAL = 0.1  # the same, of a few points more: the likeliest place for a small region is at the medians
_WIDEST = 2.5  # in distances to the event
_MOST_KEPT = 222  # at one spread
_SERVED = 5.0  # a point is served if its weight is at most exp(this) times the answer


@dataclass
class FarFailures:
    """With `spares_known`, some points change only the inputs that the regions of `coverage` have no use for."""

    optimal: OptimalDensity
    rng: Rng
    coverage: Coverage
    spares_known: bool
    widest: float = 0.0

    def __post_init__(self) -> None:
        self._used, self._looked_at = np.zeros((2, self.optimal.dimension), bool), set[str]()

    def drawn(self, n: int, log_answer: float) -> Array:
        """Those of `n` points that may lie in new regions: the first from each spread, then the second, and so on."""
        distance = max(-float(ndtri_exp(min(log_answer, -1.0))), 3.0)  # of a half-space that is as likely as the event
        unused = self._unused() if self.spares_known else []
        spreads = [_NARROW, *np.geomspace(_LEAST_WIDE, _WIDEST * distance, _SPREADS)]
        self.widest, each = max(self.widest, spreads[-1]), n // (len(spreads) * (1 + len(unused)))
        every, reach = np.full(self.optimal.dimension, True), distance + 2
        groups = [self._unserved(self._failures(every, spread, reach, each), log_answer) for spread in spreads]
        groups += [self._failures(changed, spread, reach, each) for changed in unused for spread in spreads]
        groups += [self._failures(changed, _CENTRAL, reach, each // _SPREADS + 1) for changed in (every, *unused)]
        groups = [group[:_MOST_KEPT] for group in groups]
        ranks = np.concatenate([np.arange(len(group)) for group in groups])
        return np.concatenate(groups)[np.argsort(ranks, kind="stable")]

    def _unused(self) -> list[Mask]:
        for name in sorted(self.coverage.fits.keys() - self._looked_at):
            self._used |= used_inputs(self.optimal, self.coverage.fits[name].proposal, self.rng)
            self._looked_at.add(name)
        return [~used for used in np.unique(self._used, axis=0) if used.any() and not used.all()]

    def _failures(self, changed: Mask, spread: float, reach: float, n: int) -> Array:
        """Of `n` points whose `changed` inputs have this spread, those that fail outside the known half-spaces."""
        optimal, found = self.optimal, []
        for block in blocks(n, optimal.dimension):
            points = self.rng.standard_normal((block.stop - block.start, optimal.dimension))
            points[::4] += changed * self.rng.standard_normal((len(points[::4]), 1))  # these move together
            points = np.clip(points * np.where(changed, spread, 1.0), -reach, reach)
            points = points[optimal.scores(points) >= optimal.level]
            found.append(points[~self.coverage.planes.hold(points)])
        return np.concatenate(found)

    def _unserved(self, points: Array, log_answer: float) -> Array:
        """Far out, only the means of the known regions can be trusted to tell whose a point is."""
        parts = (part for fit in self.coverage.fits.values() for part in fit.proposal.parts.values())
        means = [part.means for part in parts if isinstance(part, Normals)]
        if not (means and len(points)):
            return points
        return points[least_log_weights(points, np.concatenate(means)) > log_answer + _SERVED]
