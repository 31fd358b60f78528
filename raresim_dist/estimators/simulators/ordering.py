"""The importances that splitting may follow on a `Process`: the margin of each way into the target, and a hint."""

from collections.abc import Callable, Sequence

from raresim_dist.estimators.paths.ordering import may_overlook
from raresim_dist.estimators.simulators.following import TARGET
from raresim_dist.estimators.simulators.replay import Importance
from raresim_dist.models.chains.absorption import Passage
from raresim_dist.models.chains.ways import ways_into

_HINT = 2  # its place among the outputs, after the sets. Each way then has two: whether it holds, and its margin
_MOST_WAYS = 12  # that get populations of their own; a judgement, since each costs a pilot


class Ordering:
    """`candidates` has, for each way into the target, the importances to try in turn. `program` has their outputs."""

    def __init__(self, question: Passage, insists: bool) -> None:
        rule, target = question.path_rule, getattr(question, "target", None)
        written = ways_into(target) if isinstance(target, str) else []  # as the user wrote them, for messages
        ways = [] if insists and rule.score else written
        self.conditions, margins = [way.condition for way in ways], [way.margin for way in ways]
        self.may_overlook = any(way.is_merged for way in ways) or len(ways) > _MOST_WAYS
        if len(ways) > _MOST_WAYS:
            self.conditions, margins = ["1"], [f"max([{', '.join(margins)}])"]
        keys = rule.target, rule.inside or rule.avoid, rule.score
        sources = {key or str(place): question.source(key) for place, key in enumerate(keys)}
        for way, (condition, margin) in enumerate(zip(self.conditions, margins, strict=True)):
            sources |= {f"target (way {way})": condition, f"target (margin {way})": margin}
        self.program = question.program_of(sources)
        self.candidates = _candidates(question, len(margins))
        if rule.target and not ways:
            self.may_overlook = len(written) > 1

    @property
    def columns(self) -> list[int]:
        """The outputs that may be the score."""
        return sorted({one.column for candidates in self.candidates for one in candidates} - {TARGET})

    def scores_of_ways(self) -> list[int]:
        """One output for each way, which is the hint if there is one and only one way."""
        if len(self.candidates) == 1 and _HINT in self.columns:
            return [_HINT]
        return [candidates[0].column for candidates in self.candidates]

    def title(self, way: int, importance: Importance) -> str:
        knows_time = any(rate for _, rate, _ in importance.planes)
        if importance.column == TARGET:
            return "the time" if knows_time else "none"
        name = "model.importance" if importance.column == _HINT else f"the margin of {self.conditions[way]}"
        return f"{name}, with the time left" if knows_time else name

    def enters_by(self, way: int) -> Callable[[tuple[float, ...]], bool]:
        """Whether a hit with these outputs is by this way."""
        return lambda values: len(self.candidates) == 1 or values[_holds(way)] != 0

    @staticmethod
    def belongs_to(way: int, ways: Sequence[int]) -> Callable[[tuple[float, ...]], bool]:
        """Each hit belongs to one of `ways`: the first by which it enters, or else the very first."""
        if len(ways) == 1:
            return lambda _: True
        return lambda values: next((one for one in ways if values[_holds(one)]), ways[0]) == way


def _candidates(question: Passage, ways: int) -> list[list[Importance]]:
    rule = question.path_rule
    if not rule.target:
        return [[Importance(TARGET, [(0.0, 1.0, 0.0)])]]  # to survive is to gain time
    hint = [Importance(_HINT)] if rule.score else []
    if not ways:
        return [hint]
    candidates = [[Importance(_holds(way) + 1), *hint] for way in range(ways)]
    if hint and not may_overlook(question):
        candidates[0].reverse()
    return candidates


def _holds(way: int) -> int:
    """The output that says whether a way's condition holds. Its margin is the next."""
    return _HINT + 1 + 2 * way
