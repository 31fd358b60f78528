"""A simulator whose future is fixed at the outset, as by an array of lives or a rate that is drawn once.

Copies of its path all share that future, so splitting in time gains nothing. But the highest score of a path is a
function of its random numbers, and the estimators of a `LimitState` can move those.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import stats

from raresim_dist import meter
from raresim_dist.estimators.auto import Auto
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.simulators.following import Follower, evaluating
from raresim_dist.estimators.simulators.ordering import Ordering
from raresim_dist.estimators.simulators.replay import Importance, Replayer
from raresim_dist.models.chains.process import SimulatedPaths, Yielded
from raresim_dist.models.chains.question import CUT, HIT
from raresim_dist.models.limit_states.limit_state import LimitState
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Rng

# Judgements. With all the pairs, a correlation is measured to 0.07.
_PAIRS, _FEWEST_PAIRS = 200, 60
_MOST_STEPS = 50_000  # after the fewest pairs
_MOST_CORRELATION = 0.3  # beyond two standard errors; a short path has about this from one timer


def hangs_on_outset(replayer: Replayer, importance: Importance) -> bool:
    """Whether two paths that share only their first yield, and what was drawn before it, go on to rise alike."""
    rises, last_work = list[float](), replayer.work + _MOST_STEPS

    def observe(_: object, scores: list[float], hit: tuple[float, ...] | None) -> None:
        later = [*scores[1:], hit[importance.column]] if hit else scores[1:]
        rises.append(max(later) - scores[0] if scores and later else math.nan)

    replayer.importance, replayer.observer = importance, observe
    for pair in range(_PAIRS):
        if replayer.cut or (pair >= _FEWEST_PAIRS and replayer.work > last_work):
            break
        parent = replayer.fresh()
        if math.isnan(rises[-1]) or not parent.heights:
            rises.pop()
        else:
            replayer.clone(parent, 1, None)
    replayer.observer = None
    pairs = np.reshape(rises, (-1, 2))
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    if len(pairs) < _FEWEST_PAIRS / 2 or not np.ptp(pairs, axis=0).all():
        return False
    return bool(stats.spearmanr(*pairs.T).statistic > _MOST_CORRELATION + 2 / math.sqrt(len(pairs)))


class HighestScore:
    """It hands `auto` a limit state with a mode for each way into the target.

    A mode's value is 1 at a hit by that way, and otherwise rises with the highest score of the way.
    """

    def __init__(self, model: SimulatedPaths, ordering: Ordering, max_steps: int) -> None:
        process, program, rule, cuts = model.process, ordering.program, model.question.path_rule, list[int]()
        columns, watchdog = ordering.scores_of_ways(), process.watchdog()  # only the limit state's own is entered
        owners = [ordering.belongs_to(way, range(len(columns))) for way in range(len(columns))]

        def highest_score(rng: np.random.Generator) -> tuple[float, ...]:
            seen = list[tuple[float, ...]]()
            with evaluating(program) as evaluate, meter.metering(None):

                def noting(point: bytes) -> tuple[float, ...]:
                    seen.append(evaluate(point))
                    return seen[-1]

                def states() -> Iterator[Yielded]:
                    for steps, (point, time) in enumerate(process.states(rng, watchdog), 1):
                        if rule.after and (steps if rule.steps else time) <= rule.after:
                            seen.clear()  # they were not held until `after`
                        yield point, time

                ending = Follower(process, rule, noting, max_steps).follow(states())
            if ending.outcome == CUT:
                cuts.append(1)
            if rule.target:
                highest = [max((values[column] for values in seen), default=-math.inf) for column in columns]
            else:
                highest = [ending.steps if rule.steps else ending.time]
            is_hit = ending.outcome == HIT
            return tuple(
                1.0 if is_hit and owns(ending.values) else _below_one(score)
                for owns, score in zip(owners, highest, strict=True)
            )

        self._model, self._cuts = LimitState({}, highest_score, 1).asked(), cuts

    def prepare(self, rng: Rng, work: float, why: str) -> Plan:
        """`work` is what was done before."""
        plan = Auto().prepare(self._model, rng)
        extra = {name: found for name, found in plan.extra.items() if name not in ("chosen", "why", "race")}
        extra["method"] = f"{plan.extra['chosen']} on the random numbers, since {why}"
        return replace(plan, work=work + plan.work, extra=extra)

    def sample(self, plan: Plan, rng: Rng, n: int) -> Sample:
        self._cuts.clear()
        sample = Auto().sample(self._model, plan, rng, n)
        return replace(sample, truncated=sample.truncated + len(self._cuts))


def _below_one(score: float) -> float:
    """A rising function of the score."""
    if math.isfinite(score):
        return score / (1 + abs(score)) / 2
    return 0.5 if score > 0 else -0.5
