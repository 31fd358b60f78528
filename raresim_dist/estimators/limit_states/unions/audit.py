"""Looking for the parts of an event that a fitted density would miss, and fitting more densities to them.

A part to which the score gives no lead leaves no trace in an importance sample. So failure points are sought by other
means, and each is weighed against the density: one whose weight is many times the answer is uncovered. They come from
- points drawn wider or narrower than φ, which Markov chains then bring to where their regions are likeliest. In half
  of them only the inputs that no known region uses are changed, so that known regions cannot crowd new ones out;
- mirror images and permutations of known failure points, which are as likely as those;
- a fresh climb of the score. If climbs keep ending in new regions, there are many more than have been seen.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from raresim_dist.caveats import Caveat
from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.limit_states.importance.mcmc import drifted, subset_search
from raresim_dist.estimators.limit_states.importance.mixing import Mask
from raresim_dist.estimators.limit_states.importance.optimal import Uncovered, unit
from raresim_dist.estimators.limit_states.importance.pilot import CrossEntropyPilot, Fit
from raresim_dist.estimators.limit_states.unions.coverage import Coverage
from raresim_dist.estimators.limit_states.unions.far_failures import FarFailures
from raresim_dist.estimators.limit_states.unions.known_regions import twins
from raresim_dist.estimators.limit_states.unions.planes import along, are_flat
from raresim_dist.streams import Array

# All were chosen on seeds below 2,000 of benchmarks/hard_problems.py.
_MOST_ROUNDS = 8
_MOST_NEW_CLIMBS = 4  # after which the regions are taken to be a host
_MOST_PLANES = 2000
_WIDE_SECONDS = 0.3  # nominal, for the wide points of one round
_WIDE_POINTS = (400, 60_000)  # the range of their number
_CHAINS = (8, 96)  # the range of the number that are brought back
_MOVES = 120  # of each
_UNCOVERED = 30  # times the relative second moment: a weight, over the answer, that a run to 5% would hardly meet
_MOST_WEIGHT = 3000  # the same, however poor the fit
_HOPELESS = 1e6  # a relative variance
_NOTABLE = 0.02  # of the answer
_PATIENCE = 3  # tangents that are no half-spaces, poor fits, or light regions, after which the search stops trying


@dataclass
class Audit:
    """`pilot` is that of the whole event, and `coverage` is added to. A `brief` one draws as few as the pilot does."""

    pilot: CrossEntropyPilot
    coverage: Coverage
    fit: Fit
    climbs: bool
    brief: bool
    warnings: list[Caveat] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._optimal, self._rng = self.pilot.optimal, self.pilot.rng
        affordable = int(np.clip(_WIDE_SECONDS / self._optimal.model.seconds_per_search, *_WIDE_POINTS))
        self._points = min(affordable, self.pilot.size) if self.brief else affordable
        self._far = FarFailures(self._optimal, self._rng, self.coverage, spares_known=not self.brief)
        self._rounds = self._climbed = self._new_climbs = self._poor_fits = 0
        self._first_work, self._first_regions = self._optimal.work, self.fit.regions

    def run(self) -> Fit:
        first = self.fit
        self._search()
        if any(map(self._has_missed_much, self.coverage.fits.values())):
            self._give_up("a part of the event was found that no family fits")
        if self.climbs and self.fit is not first:  # what the first fit would overlook may have been mended since
            fresh = subset_search(self._optimal, self._rng, self.pilot.size).points
            self.fit = replace(self.fit, log_weights=-self.fit.proposal.log_ratio(fresh) - self.fit.log_estimate)
        return self.fit

    def _search(self) -> None:
        """Until as many rounds in a row have found nothing of note as climbs have found something, and at least one."""
        quiet = 0
        while self._rounds < _MOST_ROUNDS and self._new_climbs < _MOST_NEW_CLIMBS:
            self._rounds += 1
            regions, before = self.fit.regions, self.fit.log_estimate
            with self.pilot.tolerating_undefined():
                log_found = self._round()
            quiet = 0 if log_found > before + math.log(_NOTABLE) else quiet + 1
            if self._poor_fits >= _PATIENCE:
                self._give_up("the search kept finding parts of the event that no family fits")
                if self._new_climbs:  # the regions are many, as well as hard to fit
                    break
                return
            # A light region may have stood in the way of another.
            crowded = self.fit.regions > regions and quiet < _PATIENCE
            if quiet > self._new_climbs and not crowded:
                return
        if quiet <= self._new_climbs:
            finding = f"after {self._rounds} rounds the search was still finding new failure regions"
            cure = "list the modes, or use a symmetry to fix one of them and multiply"
            self.warnings.append(Caveat("many_regions", finding, "more are unseen and the estimate is too low", cure))

    @property
    def is_conclusive(self) -> bool:
        return not self.warnings and not self._new_climbs

    def findings(self) -> dict[str, Any]:
        counts = {"rounds": self._rounds, "evaluations": self._optimal.work - self._first_work}
        climbs = {"climbs": self._climbed, "climbs_to_new_regions": self._new_climbs}
        return {
            **counts,
            "widest_spread": self._far.widest,
            "regions_added": self.fit.regions - self._first_regions,
            **climbs,
        }

    def _round(self) -> float:
        """The logarithm of the probability that it added."""
        planes_before = len(self.coverage.planes)
        far = self._without_planes(self._far.drawn(self._points, self.fit.log_estimate))
        chains = int(np.clip(self._points // _MOVES, *_CHAINS))
        near = [
            drifted(self._optimal, self._rng, far[:chains], _MOVES),
            twins(self._optimal, self.fit.proposal, self._rng, min(self._points // 40, 400)),
            self._climb(),
        ]
        points = np.concatenate(near)
        points = self._without_planes(points[self._are_uncovered(points)])
        log_found = self.coverage.planes[np.arange(planes_before, len(self.coverage.planes))].log_total
        if len(self.coverage.planes) > planes_before:
            self._combine()
            points = points[self._are_uncovered(points)]
        if len(points) and (fit := self._fitted_to(points)):
            self.coverage.fits[f"found_{self._rounds}"] = fit
            self._poor_fits += fit.variance > _MOST_WEIGHT
            log_found = np.logaddexp(log_found, fit.log_estimate)
            self._combine()
        return float(log_found)

    def _has_missed_much(self, fit: Fit) -> bool:
        """Its own failure points have such weights that its estimate says nothing, and the part may be of note."""
        at_most = fit.log_estimate + math.log1p(fit.variance)
        return fit.variance > _HOPELESS and at_most > self.fit.log_estimate + math.log(_NOTABLE)

    def _combine(self) -> None:
        self.fit = self.coverage.combined(self._optimal, self._rng, self.pilot.size)

    @property
    def _log_heaviest(self) -> float:
        return self.fit.log_estimate + math.log(min(_UNCOVERED * (1 + self.fit.variance), _MOST_WEIGHT))

    def _are_uncovered(self, points: Array) -> Mask:
        return -self.fit.proposal.log_ratio(points) > self._log_heaviest

    def _without_planes(self, points: Array) -> Array:
        """Those that are left after every half-space that their tangents lead to has joined the coverage."""
        optimal, left = self._optimal, [points[:0]]
        misses = 0 if self.pilot.fitter.family == "auto" else _PATIENCE

        def fails(points: Array, _: object) -> Mask:
            return optimal.scores(points) >= optimal.level

        points = points[~self.coverage.planes.hold(points)]
        while len(points) and misses < _PATIENCE and len(self.coverage.planes) < _MOST_PLANES:
            plane = along(unit(optimal.gradient(points[0]))[None], fails)
            if plane.hold(points[:1])[0] and are_flat(plane, fails, self._rng, stray=0.5)[0]:
                self.coverage.planes += plane
                points, misses = points[~plane.hold(points)], max(misses - 1, 0)
            else:
                left.append(points[:1])
                points, misses = points[1:], misses + 1
        rest = np.concatenate([*left, points])
        return rest[~self.coverage.planes.hold(rest)]

    def _climb(self) -> Array:
        if not self.climbs:
            return np.empty((0, self._optimal.dimension))
        found = subset_search(self._optimal, self._rng, max(self.pilot.size // 2, 100), stubborn=True)
        if len(found.points):
            self._climbed += 1
            is_likely = found.log_probability > self.fit.log_estimate + math.log(_NOTABLE)
            self._new_climbs += bool(is_likely and self._are_uncovered(found.points).mean() > 0.5)
        return found.points

    def _fitted_to(self, points: Array) -> Fit | None:
        """A density for what is uncovered, around these points of it."""
        rest = Uncovered(self._optimal, self.fit.proposal.log_ratio, -self._log_heaviest)
        rest.log_floor = self.fit.log_estimate + math.log(_NOTABLE / 4)
        chains = max(self.pilot.size // 8, _CHAINS[0])
        starts = points[np.arange(chains) * len(points) // chains]
        try:
            return self.pilot.for_another(rest).fit_to(drifted(rest, self._rng, starts, _MOVES // 3))
        except NotApplicableError:
            self._give_up("a failure region was found that is too thin for any fitted density")
            return None

    def _give_up(self, finding: str) -> None:
        caveat = Caveat("poor_fit", finding, "the estimate may be too low", "try generalized_splitting")
        if not any(warning.code == caveat.code for warning in self.warnings):
            self.warnings.append(caveat)


def _interleaved(groups: list[Array]) -> Array:
    """The first of each group, then the second of each, and so on."""
    ranks = np.concatenate([np.arange(len(group)) for group in groups])
    return np.concatenate(groups)[np.argsort(ranks, kind="stable")]
