"""First runs of adaptive splitting on a `Process`, which choose an importance and find how the probability falls."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.paths.pilot import LevelProfile
from raresim_dist.estimators.simulators.deadline import ScoreSteps
from raresim_dist.estimators.simulators.following import TARGET
from raresim_dist.estimators.simulators.population import split_adaptively
from raresim_dist.estimators.simulators.replay import Importance, Replayer
from raresim_dist.models.chains.question import PathRule

MOST_PATHS = 2**14  # each holds a state of the generator, so they take 150 MB and more

# Judgements, which trade the cost of the pilot against how well it places the levels. They cause no bias.
_FIRST_SIZE = 64  # paths
_SIZE = 128  # once the importance is known
_GROWTH = 8  # of the size, while too few pass
_FEWEST_PASSING = 8  # at the hardest level
_MOST_SECONDS = 3.0  # nominal, for one run
_FEWEST_STEPS = 1e5  # that it may take in any case
MOST_CUT = 2  # paths; each has taken `max_steps`


@dataclass(frozen=True)
class Ascent:
    """What the pilot of one `importance` found. With no `profile` it got as far as the log probability `depth`."""

    importance: Importance
    profile: LevelProfile | None
    size: int
    work: int
    depth: float
    why_stuck: str = ""
    is_given_up: bool = False

    @property
    def is_sound(self) -> bool:
        return self.profile is not None and self.size * self.profile.hardest >= _FEWEST_PASSING


class Pilot:
    """`size` is a user's number of paths, with which the work has no limit. A path is cut after `max_steps`."""

    def __init__(self, replayer: Replayer, rule: PathRule, seconds: float, size: int | None, max_steps: int) -> None:
        self._replayer, self._rule, self._size, self._max_steps = replayer, rule, size, max_steps
        self._allowance = math.inf if size else max(_MOST_SECONDS / seconds, _FEWEST_STEPS)

    def best_of(self, importances: Sequence[Importance], learns_time: bool) -> Ascent:
        """The first with which enough paths pass every level; or else the one that does best.

        Each is tried with few paths before any is tried with many.
        """
        ascents = []
        for importance in importances:
            ascents.append(self._first(importance, learns_time))
            if ascents[-1].is_sound:
                return ascents[-1]
        for place, ascent in enumerate(ascents):
            ascents[place] = ascent if self._size else self._enlarged(ascent)
            if ascents[place].is_sound:
                return ascents[place]
        return max(ascents, key=lambda one: (one.profile.hardest if one.profile else 0, -one.depth))

    def _first(self, importance: Importance, learns_time: bool) -> Ascent:
        replayer, size = self._replayer, self._size or _FIRST_SIZE
        if learns_time:
            steps = ScoreSteps(importance.column)
            replayer.observer = steps.add
            with replayer.from_the_start():
                self._run(importance, size)
            replayer.observer = None
            if planes := steps.planes(self._rule.horizon, self._rule.after, size):
                importance = replace(importance, planes=planes)
            elif self._rule.after:  # the score alone would favour paths that rise too early
                importance = Importance(TARGET, [(0.0, 0.0, 0.0)])
        return self._run(importance, self._size or _SIZE)

    def _enlarged(self, ascent: Ascent) -> Ascent:
        best = ascent
        while not ascent.is_sound:
            growth = min(_GROWTH, self._allowance / ascent.work, MOST_PATHS / ascent.size)
            if growth < 2:
                break
            ascent = self._run(ascent.importance, int(ascent.size * growth))
            best = ascent if ascent.profile or not best.profile else best
        return best

    def _run(self, importance: Importance, size: int) -> Ascent:
        replayer, marks, before = self._replayer, list[tuple[float, float]](), self._replayer.work
        replayer.importance, last_work = importance, before + self._allowance
        log = split_adaptively(replayer, size, marks, lambda: replayer.work > last_work or replayer.cut >= MOST_CUT)
        check_ends(replayer, self._max_steps)
        work = replayer.work - before
        if math.isfinite(log):
            levels, logs = np.array([*marks, (math.inf, log)]).T
            return Ascent(importance, LevelProfile(levels, logs, work, work / size), size, work, log)
        depth = marks[-1][1] if marks else 0.0
        where = f"a level whose probability is about 1e{depth / math.log(10):.0f}" if marks else "the start"
        if math.isnan(log):
            cure = "if the importance does lead to the target, set estimator.pilot=200 to lift the limit"
            why = f"after {work:,} steps the pilot had come no further than {where}; {cure}"
        else:
            causes = "the event may be impossible, need one rare step, or hang on numbers that are drawn at the outset"
            cure = "give an importance that rises on the way, or leave the estimator's settings at their defaults"
            why = f"all {size:,} paths of the pilot died out beyond {where}; {causes}; {cure}"
        return Ascent(importance, None, size, work, depth - math.log(size), why, math.isnan(log))


def check_ends(replayer: Replayer, max_steps: int) -> None:
    if replayer.cut >= MOST_CUT:
        cause = f"{replayer.cut} paths of the pilot were cut after estimator.max_steps = {max_steps:,} steps"
        raise NotApplicableError(f"{cause}, so they may never end; give model.avoid or a horizon, or raise the cap")
