"""Copying the path of a generator, by running it again on the same random numbers and going on with fresh ones.

Exact copies would share two things, whose rare large values would then decide the estimate.

- Timers: an event-driven simulator draws a service time when the service begins. All that the path shows of a timer
  that is still running is that it exceeds its age.
- The jump that took the path over the level. All that matters of it is that it was large enough.

So a copy proposes new values for these, from their laws given that much, and keeps them if the replay shows that
nothing else has changed. That is a Metropolis step which leaves the law of the paths that pass the level as it is.
"""

import copy
import functools
import itertools
import math
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import NamedTuple, Self

import numpy as np

from raresim_dist import meter
from raresim_dist.estimators.simulators.draws import STEP, VALUE, Draw, ScriptedGenerator, Site
from raresim_dist.estimators.simulators.following import TARGET, Ending, Follower
from raresim_dist.estimators.simulators.probes import Probes
from raresim_dist.models.chains.process import Yielded
from raresim_dist.models.chains.question import CUT, HIT
from raresim_dist.streams import Array, Rng
from raresim_dist.usercode.runaway import Watchdog, unrepeatable

_Step = tuple[bytes, float, int]  # a state, its time, and the generator's position in its buffer
_Segment = tuple[int, bytes]  # the number of yields before it, and the generator's state then
_HIGHEST = 1e300  # of a path that has not hit
_ROUNDING = 1e-9  # relative, of a time; a timer that is due within it has run out
_SAME_RISE = 1e-6  # relative; a measured slope is far more exact


class Timer(NamedTuple):
    """A draw x runs out `scale` × x after the time of the next yield, or of the one before if `lag` is 0."""

    scale: float
    lag: int

    def start(self, trail: Sequence[_Step], step: int) -> float:
        """The time from which a draw runs that was made after so many yields."""
        return trail[step + self.lag - 1][1] if step + self.lag else 0.0


class Roles(NamedTuple):
    """The sites whose draws are `timers`; and by site and output, the `slopes` with which draws raise a score."""

    timers: dict[Site, Timer]
    slopes: dict[tuple[Site, int], float]


@dataclass(frozen=True)
class Importance:
    """The least of a × score + b × clock + c over the rows (a, b, c) of `planes`. The score is the output `column`."""

    column: int
    planes: Sequence[Sequence[float]] = ((1.0, 0.0, 0.0),)

    def __call__(self, scores: list[float], clocks: Sequence[float]) -> list[float]:
        if len(self.planes) == 1:
            ((a, b, c),) = self.planes
            return [a * score + b * clock + c for score, clock in zip(scores, clocks, strict=True)]
        slopes, rates, offsets = self._columns
        return (slopes * scores + rates * clocks + offsets).min(axis=0).tolist()

    def score_at(self, level: float, clock: float) -> float:
        """The least score whose importance is `level`."""
        return max((level - b * clock - c) / a for a, b, c in self.planes)

    @functools.cached_property
    def _columns(self) -> Array:
        return np.array(self.planes).T[:, :, None]


@dataclass(slots=True)
class Path:
    """A path up to its highest point. `heights` is the greatest importance so far at each yield, and ∞ at a hit.

    `value` is what it adds to an estimate.
    """

    heights: list[float]
    trail: list[_Step]
    segments: list[_Segment]
    draws: list[Draw]
    value: float = 0.0

    @property
    def height(self) -> float:
        return self.heights[-1] if self.heights else -math.inf


class Replayer:
    """It makes whole paths, one at a time, and counts their steps in `work` and those that were cut in `cut`.

    Without `roles` it records every scalar draw.
    Set `importance` first. Only a hit whose outputs `counts` accepts is one. If `observer` is set, it gets the clocks
    and the scores of the new part of each path, and the outputs at its hit or else None.
    """

    warm_up = 0.0
    """The importance counts only after this time, and so never that of the start."""

    def __init__(self, follower: Follower, rng: Rng, watchdog: Watchdog, roles: Roles | None) -> None:
        self._follower, self._watchdog, self._rng, self.random = follower, watchdog, rng, rng.numpy.spawn(1)[0]
        self._take(roles)
        self._state = np.asarray(rng.state.base).view(np.uint8).data
        self._position = np.asarray(rng.state.base).view(np.int64)[-1:].data
        self.importance = Importance(TARGET)
        self.counts: Callable[[tuple[float, ...]], bool] = lambda _: True
        self.observer: Callable[[Sequence[float], list[float], tuple[float, ...] | None], None] | None = None

    def with_roles(self, roles: Roles) -> Self:
        """A twin, with counts of its own."""
        twin = copy.copy(self)
        twin._take(roles)
        return twin

    @contextmanager
    def from_the_start(self) -> Iterator[None]:
        """Within it, the question has no `after`."""
        rule = self._follower.rule
        self._follower.rule = replace(rule, after=0.0)
        try:
            yield
        finally:
            self._follower.rule = rule

    def plain(self) -> Path:
        """A new path to its very end, with no heights."""
        states, path = self._begun([])
        self.cut += self._follower.follow(states).outcome == CUT
        self._count(len(path.trail))
        return path

    def fresh(self) -> Path:
        return self._finished(*self._begun([]), 0)

    def clone(self, parent: Path, steps: int, level: float | None) -> Path:
        """A path that passes `level` after so many `steps`, as its parent first does; with none, the same till then."""
        draws = parent.draws[: bisect_left(parent.draws, steps, key=itemgetter(STEP))]
        wanted = parent.trail[:steps]
        script = self._with_new_timers(draws, wanted)
        score = None
        if level is not None and self._roles.slopes and len(wanted) == steps:
            score = self._with_new_jump(script, wanted, level)
        if score is None and parent.heights[steps - 1] == math.inf:
            return parent
        if script != draws:
            states, path = self._replayed(parent, steps, script)
            if path.draws == script and self._agrees(path.trail, wanted, score):
                path = self._continued(states, path, parent)
                if level is None or (len(path.heights) >= steps and path.heights[steps - 1] >= level):
                    return path
            else:
                self._count(len(path.trail))
        states, path = self._replayed(parent, steps, draws)
        if path.draws != draws or path.trail != wanted:
            process = self._follower.process
            difference = process.difference([step[0] for step in wanted], [step[0] for step in path.trail])
            raise unrepeatable(self._watchdog.key, process.call, difference)
        return self._continued(states, path, parent)

    def effect(self, path: Path, place: int) -> list[float] | None:
        """By how much the outputs at the next yield rise for each unit of a draw; None if that state does not show it.

        Nor does it count as showing if only the time of the yield changes, or the event that comes first.
        """
        old = path.draws[place]
        script, steps = list(path.draws), old[STEP] + 1
        script[place] = new = self._generator.redrawn(old, old[VALUE])
        trail = self._replayed(path, steps, script)[1].trail
        self._count(len(trail))
        before, evaluate = path.trail[steps - 1], self._follower.evaluate
        if len(trail) < steps or trail[-1] == before or trail[-1][1] != before[1] or new[VALUE] <= old[VALUE]:
            return None
        pairs = zip(evaluate(trail[-1][0]), evaluate(before[0]), strict=True)
        return [(one - other) / (new[VALUE] - old[VALUE]) for one, other in pairs]

    def with_extreme(self, path: Path, place: int, rarity: float) -> tuple[bool, Path]:
        """A whole path that is the same up to a draw, which has the value that exp(−`rarity`) of all exceed.

        Before it comes whether it hits.
        """
        draw = self._generator.redrawn(path.draws[place], -math.inf, rarity)
        states, new = self._replayed(path, draw[STEP], [*path.draws[:place], draw])
        ending = self._follower.follow(states, draw[STEP])
        self._count(ending.steps)
        return self._is_hit(ending), new

    def probes(self, paths: int, steps: float) -> Probes:
        """They measure whether a path hits, and count their own work."""

        def hits(states: Iterator[Yielded]) -> float:
            return float(self._is_hit(self._follower.follow(states)))

        return Probes(self._follower.process, self._watchdog, self._rng, hits, paths, steps)

    def _take(self, roles: Roles | None) -> None:
        sites = None if roles is None else {*roles.timers, *(site for site, _ in roles.slopes)}
        self._roles, self.work, self.cut = roles or Roles({}, {}), 0, 0
        self._generator = ScriptedGenerator(self._rng.numpy.bit_generator, self.random, sites)

    def _is_hit(self, ending: Ending) -> bool:
        return ending.outcome == HIT and self.counts(ending.values)

    def _value(self, path: Path, states: Iterator[Yielded], is_hit: bool) -> float:
        """Of a path that has just ended, and whose trail is still whole. `states` are those that would follow."""
        return float(is_hit)

    def _with_new_timers(self, draws: list[Draw], trail: list[_Step]) -> list[Draw]:
        script, timers = list(draws), self._roles.timers
        for place, (site, _, _, step, value) in enumerate(draws if timers else ()):
            if site in timers and step < len(trail):
                age = (trail[-1][1] * (1 + _ROUNDING) - timers[site].start(trail, step)) / timers[site].scale
                if value > age:
                    script[place] = self._generator.redrawn(draws[place], age)
        return script

    def _with_new_jump(self, script: list[Draw], trail: list[_Step], level: float) -> float | None:
        """Change a draw of the last step in place, if one made the score jump. Returns the score that must follow."""
        column, slopes, (point, time, _) = self.importance.column, self._roles.slopes, trail[-1]
        last_step = range(bisect_left(script, len(trail) - 1, key=itemgetter(STEP)), len(script))
        places = [place for place in last_step if (script[place][0], column) in slopes]
        if not places:
            return None
        score = self._follower.evaluate(point)[column]
        overshoot = score - self.importance.score_at(level, len(trail) if self._follower.rule.steps else time)
        if not 0 <= overshoot < math.inf:
            return None
        place = places[self.random.integers(len(places)) if places[1:] else 0]
        old, slope = script[place], slopes[script[place][0], column]
        script[place] = self._generator.redrawn(old, old[VALUE] - overshoot / slope)
        return score + slope * (script[place][VALUE] - old[VALUE])

    def _agrees(self, trail: list[_Step], wanted: list[_Step], score: float | None) -> bool:
        """Whether a replay is the same as `wanted`, but for a last state with this `score`, if one is given."""
        if score is None:
            return trail == wanted
        if len(trail) != len(wanted) or trail[:-1] != wanted[:-1] or trail[-1][1:] != wanted[-1][1:]:
            return False
        found = self._follower.evaluate(trail[-1][0])[self.importance.column]
        before = self._follower.evaluate(wanted[-1][0])[self.importance.column]
        return abs(found - score) <= _SAME_RISE * abs(score - before)

    def _replayed(self, parent: Path, steps: int, script: list[Draw]) -> tuple[Iterator[Yielded], Path]:
        """A new run after so many `steps` on its parent's numbers. It goes on with fresh ones."""
        states, path = self._begun(script)
        fresh = path.segments[0][1]
        path.segments = [*parent.segments[: bisect_left(parent.segments, steps, key=itemgetter(0))], (steps, fresh)]
        for (first, state), (end, _) in itertools.pairwise(path.segments):
            self._state[:] = state
            deque(itertools.islice(states, end - first), maxlen=0)
        self._state[:] = fresh
        return states, path

    def _continued(self, states: Iterator[Yielded], path: Path, parent: Path) -> Path:
        """From the last state of a replay, which may differ from its parent's.

        With an `after` it is from the state before, since that may be the one that is held then.
        """
        known = max(len(path.trail) - (2 if self._follower.rule.after else 1), 0)
        path.trail[:known], path.heights = parent.trail[:known], parent.heights[:known]  # copies share their memory
        return self._finished(itertools.chain([step[:2] for step in path.trail[known:]], states), path, known)

    def _begun(self, script: list[Draw]) -> tuple[Iterator[Yielded], Path]:
        """The states of a new run, and the path that records them."""
        trail, position = list[_Step](), self._position
        self._generator.script, self._generator.drawn, self._generator.yields = script, [], trail

        def states() -> Iterator[Yielded]:
            for state in self._follower.process.states(self._generator, self._watchdog):
                trail.append((*state, position[0]))
                yield state

        return states(), Path([], trail, [(0, bytes(self._state))], self._generator.drawn)

    def _finished(self, states: Iterator[Yielded], path: Path, known: int) -> Path:
        scores, heights = list[float](), path.heights
        ending = self._follower.follow(states, known, scores, self.importance.column)
        self.cut += ending.outcome == CUT
        self._count(ending.steps)
        is_hit, end = self._is_hit(ending), known + len(scores)
        path.value = self._value(path, states, is_hit)
        clocks = range(known + 1, end + 1) if self._follower.rule.steps else [step[1] for step in path.trail[known:end]]
        if self.observer:
            self.observer(clocks, scores, ending.values if is_hit else None)
        if scores:
            height, warm_up = path.height, self.warm_up
            for value, clock in zip(self.importance(scores, clocks), clocks, strict=True):
                if value > height and clock > warm_up:
                    height = min(value, _HIGHEST)
                heights.append(height)
        if is_hit:
            heights.append(math.inf)
        else:
            del heights[bisect_left(heights, path.height) + 1 :]
        del path.trail[len(heights) :], path.draws[bisect_left(path.draws, len(heights), key=itemgetter(STEP)) :]
        return path

    def _count(self, steps: int) -> None:
        self.work += max(steps, 1)
        meter.spent(max(steps, 1))
