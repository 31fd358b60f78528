"""The ways to a simulator's event that need an extreme draw, to which the score gives no lead.

A rare breakdown, or one huge claim among many small ones, does not show in the scores on the way, and splitting would
miss it with no sign in the variance. So the pilot moves single draws of its runs ever deeper into their tails. Where
the score then rises faster than the depth, it climbs again with such a draw forced, and so meets whatever further luck
that way needs. Behind a sudden rise it searches again, for a second draw.

Each way that matters gets a splitting of its own. A run counts for the first way whose tails it has, so the sum is
unbiased whatever the search finds. `simulated/forcing.py` defines the depth.
"""

import functools
import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from raresim_dist.caveats import Caveat
from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.limit_states.splitting.draw_moves import DrawMoves, as_points
from raresim_dist.estimators.limit_states.splitting.particles import Particles
from raresim_dist.estimators.limit_states.splitting.pilot import Stage
from raresim_dist.models.limit_states.simulated.forcing import Tail, normal_at
from raresim_dist.models.limit_states.simulated.outcomes import rare_outcomes
from raresim_dist.models.limit_states.simulated.score import UNUSED_INPUTS_SITE, Run

# Judgements, which trade runs against the chance of missing a way.
_STARTS = (6, 32)  # the range of the runs that are probed for each tail
_MOST_STARTS = 400  # for all tails together
_STRIDE = 3.0  # of depth, between two probes
_DEEPEST = 100.0  # of the last probe, which only shows whether a draw has any effect
_STEEPER = 1.25  # the rise over a stride, against those before it, that marks a tail as heavier than exponential
_BISECTIONS = 4
_MARGIN = 0.5  # of depth, before a rise
_COMMON = 0.05  # the share of all runs, or of the early ones of a climb, that puts a tail within splitting's reach
_LONGER = 100  # times the draws of the longest run of a climb, a probe may take
_NEGLIGIBLE = 2e-3  # a share of the answer; a fifth of the usual precision
_MOST_CLIMBS = 40
_CLIMB_WORK = 3  # times that of the ordinary climb, which starts farther from the event
_NEW_SITE = 2.0  # added to the height of a probe that reaches one; any score gives at most 1
_MIDDLE = 2.5  # of a normal; beyond it lie the tails
_TELLING = (2, 3)  # so many of so many draws must show a narrow outcome, since two thresholds can be close by chance
_ROUNDING = 1e-6  # of a height


@dataclass(frozen=True)
class Way:
    """A pilot's climb through `stages` to the runs `met`, with a draw forced into each of the `tails`."""

    tails: tuple[Tail, ...]
    stages: list[Stage]
    met: Particles

    def log_mass(self, level: float, earlier: Sequence["Way"] = ()) -> float:
        """The pilot's guess of the probability that it adds to the `earlier` ways."""
        hits = self.met.reaching(level).points
        own = [run.log_weight for run in hits if not any(run.has(way.tails) for way in earlier)]
        log_chance = sum(math.log(stage.chance) for stage in self.stages)
        return log_chance + float(logsumexp([-math.inf, *own])) - math.log(len(self.met))


class WaySearch:
    """It follows the `ordinary` climb of `move`, whose work it adds to."""

    def __init__(self, move: DrawMoves, ordinary: Way, size: int, rarity: float, steps: int | None) -> None:
        self._move, self._settings, self._level = move, (size, rarity, steps), move.model.level
        self._most_work = _CLIMB_WORK * move.work
        self._log_likeliest = ordinary.log_mass(self._level)
        self._tails, self._found = list[Tail](), dict[frozenset[tuple[Tail, int]], Way]()
        self._sites, self._effective = set[int](), {UNUSED_INPUTS_SITE}
        self._is_complete, self._has_narrow_outcome = True, False

    def ways(self) -> list[tuple[Way, float]]:
        """Those that matter, the rarest first, each with its share of the answer."""
        pending = deque([self._move])
        while pending:
            move = pending.popleft()
            for tail, is_sudden in self._steep_tails(move):
                forced = self._climbed((*move.model.tails, tail))
                if forced and is_sudden:
                    pending.append(forced)
        self._look_between_outcomes()
        kept, log_masses = list[Way](), list[float]()
        for way in sorted(self._found.values(), key=lambda way: -sum(tail.depth for tail in way.tails)):
            if (log_mass := way.log_mass(self._level, kept)) > self._log_floor(()):
                kept.append(way)
                log_masses.append(log_mass)
        log_total = float(max(logsumexp([-math.inf, *log_masses]), self._log_likeliest))
        return [(way, math.exp(log_mass - log_total)) for way, log_mass in zip(kept, log_masses, strict=True)]

    def warnings(self) -> list[Caveat]:
        findings = []
        if not self._is_complete:
            findings.append("the pilot could not follow all the rare draws that raise the score")
        if self._has_narrow_outcome:
            findings.append("a draw has a rare outcome between two common ones, to which the pilot cannot lead it")
        if idle := len(self._sites - self._effective):
            findings.append(f"{idle} of the places that draw never changed the score, and may do so only rarely")
        cure = "make a rare draw a constant input and ask for each of its cases, and remove draws that are not used"
        return [Caveat("overlooked_way", finding, "the estimate may be too low", cure) for finding in findings]

    def _log_floor(self, tails: Sequence[Tail]) -> float:
        """The chance among runs with these forced, below which they do not matter."""
        return math.log(_NEGLIGIBLE) + self._log_likeliest - sum(tail.log_most_weight for tail in tails)

    def _climbed(self, tails: tuple[Tail, ...]) -> DrawMoves | None:
        """Add the way, if it is new and may matter, and return its move."""
        key = frozenset((tail, tails.count(tail)) for tail in tails)
        if key in self._found or self._log_floor(tails) > 0:
            return None
        if len(self._found) == _MOST_CLIMBS:
            self._is_complete = False
            return None
        move = DrawMoves(self._move.model.forced(tails), self._move.rng)
        try:
            way = Way(tails, *move.climb(*self._settings, self._most_work, self._log_floor(tails)))
        except NotApplicableError:
            self._is_complete = False
            return None
        finally:
            self._move.work += move.work
        self._found[key] = way
        self._log_likeliest = max(self._log_likeliest, way.log_mass(self._level))
        return move

    def _steep_tails(self, move: DrawMoves) -> Iterator[tuple[Tail, bool]]:
        """Those beyond the reach of the climb of `move`, and whether the score rises suddenly in each."""
        runs = [run for run in move.examples if run.log_weight > -math.inf]  # the others lack a forced draw
        if len(runs) < 2:
            return
        probes, early = _Probes(move, runs), runs[: len(runs) // 2]
        self._sites |= probes.sites
        for site in sorted(probes.sites):
            for side in (1, -1):
                for tail, is_sudden in probes.steep(site, side, -self._log_floor(move.model.tails)):
                    # A pilot may have met a sudden rise by luck, which most replications would not have.
                    met = 0.0 if is_sudden else np.mean([run.has((*move.model.tails, tail)) for run in early])
                    if max(met, tail.draws * math.exp(-tail.depth)) < _COMMON:
                        yield self._known(tail), is_sudden
        self._effective |= probes.effective
        self._move.work += probes.move.work

    def _look_between_outcomes(self) -> None:
        probes, least = _Probes(self._move, self._move.examples), math.exp(self._log_floor(()))
        self._has_narrow_outcome = any(probes.has_narrow_outcome(site, least) for site in sorted(probes.sites))
        self._move.work += probes.move.work

    def _known(self, tail: Tail) -> Tail:
        """An earlier one that is nearly the same, or else itself."""
        for known in self._tails:
            if (known.site, known.side) == (tail.site, tail.side) and abs(known.depth - tail.depth) <= _MARGIN:
                return known
        self._tails.append(tail)
        return tail


class _Probes:
    """The runs of a climb, each with one draw replaced. `effective` has the sites at which that changed a value."""

    def __init__(self, climb: DrawMoves, runs: list[Run]) -> None:
        self.move, self._runs = DrawMoves(climb.model, climb.rng), runs
        self._known = {site for run in climb.examples for site in run.sites}
        self.sites = {site for run in runs for site in run.sites if site >= 0 and site % 2 == 0}
        self.effective = set[int]()
        scores = self.move.scores(as_points(self._runs))
        self._lowest = float(np.min(scores[np.isfinite(scores)], initial=climb.model.level - 1e-9))
        self._most_draws = _LONGER * (max(len(run.sites) for run in runs) + climb.model.dimension)
        self._span = climb.model.level - self._lowest

    def steep(self, site: int, side: int, deepest: float) -> Iterator[tuple[Tail, bool]]:
        """The tails in which the score rises faster than before, and whether it does so suddenly."""
        runs, rng = [run for run in self._runs if site in run.sites], self.move.rng
        draws = float(np.mean([run.sites.count(site) for run in runs]))
        count = int(np.clip(_MOST_STARTS // (2 * len(self.sites)), *_STARTS))
        starts = list[tuple[Run, int]]()
        for number, share in enumerate(rng.numpy.permutation(count) / count + rng.random(count) / count):
            run = runs[number * len(runs) // count]
            places = [place for place, at in enumerate(run.sites) if at == site]
            starts.append(
                (replace(run, sites=run.sites.copy(), normals=run.normals.copy()), places[int(share * len(places))])
            )
        # Each start has a ladder of its own, so that together they meet an effect that holds in a narrow range only.
        ladder = np.arange(math.log(2), max(deepest + math.log(4 * draws), 1) + _STRIDE, _STRIDE)
        depths = ladder + _STRIDE * rng.random((count, 1))
        heights = np.array(
            [[self._height(*start, side, depth) for depth in row] for start, row in zip(starts, depths, strict=True)]
        )
        if site not in self.effective:
            for start in starts:
                self._height(*start, side, _DEEPEST)
        rises = np.maximum(np.diff(heights), 0)
        totals = rises.sum(axis=0)
        for stride, total in enumerate(totals):
            is_steeper = stride > 0 and total > _STEEPER * totals[max(stride - 2, 0) : stride].min() + _ROUNDING
            if is_steeper or rises[:, stride].max() > _NEW_SITE / 2:
                notable = np.flatnonzero(rises[:, stride] >= rises[:, stride].max() / 2)
                row = notable[depths[notable, stride].argmin()]
                run, place = starts[row]
                depth, is_sudden = self._located(run, place, side, depths[row, stride])
                yield Tail(site, side, depth - _MARGIN, draws), is_sudden

    def has_narrow_outcome(self, site: int, least: float) -> bool:
        """Whether a run has, with at least this chance, a rare outcome that lies in neither tail of the draw."""
        runs, rng = [run for run in self._runs if site in run.sites], self.move.rng.numpy
        draws, telling, found = float(np.mean([run.sites.count(site) for run in runs])), 0, 0
        for number in rng.permutation(len(runs))[: _STARTS[1]]:
            run = replace(runs[number], sites=runs[number].sites.copy(), normals=runs[number].normals.copy())
            outcome = functools.partial(self._outcome, run, int(rng.choice(np.flatnonzero(np.equal(run.sites, site)))))
            if outcome(-_MIDDLE) != outcome(_MIDDLE):
                narrow = [one.chance for one in rare_outcomes(outcome, least / draws) if abs(one.normal) < _MIDDLE]
                telling, found = telling + 1, found + any(least < chance * draws < _COMMON for chance in narrow)
            if telling == _TELLING[1]:
                break
        return found >= _TELLING[0]

    def _outcome(self, run: Run, place: int, normal: float) -> object:
        probe = self._probe(run, place, normal)
        return probe.values, set(probe.sites)

    def _probe(self, run: Run, place: int, normal: float) -> Run:
        normals = run.normals.copy()
        normals[place] = normal
        try:
            probe = self.move.run(run.sites, normals, self._most_draws)
        except Exception:  # the search goes where the draws never do, and a score need not be defined there
            probe = replace(run, values=[-math.inf] * len(run.values))
        _extend(run, probe)
        return probe

    def _located(self, run: Run, place: int, side: int, start: float) -> tuple[float, bool]:
        """A depth just before the middle of the rise over the stride from `start`, and whether most of it is there."""
        end = start + _STRIDE
        low, high = self._height(run, place, side, start), self._height(run, place, side, end)
        half, rise = (low + high) / 2, high - low
        for _ in range(_BISECTIONS):
            middle = (start + end) / 2
            if (height := self._height(run, place, side, middle)) < half:
                start, low = middle, height
            else:
                end, high = middle, height
        return float(start), high - low > rise / 2

    def _height(self, run: Run, place: int, side: int, depth: float) -> float:
        """The score with this draw, from 0 at the lowest to 1 at the level. Reaching a new site adds to it."""
        probe = self._probe(run, place, normal_at(depth, side))
        is_new = not self._known.issuperset(probe.sites)
        if is_new or probe.values != run.values:
            self.effective.add(run.sites[place])
        height = (self.move.scores(as_points([probe]))[0] - self._lowest) / self._span
        return min(max(height, 0.0), 1.0) + (_NEW_SITE if is_new else 0.0)


def _extend(start: Run, probe: Run) -> None:
    """Keep the normals that the probe drew afresh, so that the probes of one start differ in a single draw."""
    left = Counter(start.sites)
    for site, z in zip(probe.sites, probe.normals, strict=True):
        left[site] -= 1
        if left[site] < 0:
            start.sites.append(site)
            start.normals.append(z)
