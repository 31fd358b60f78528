"""The forms that `fixed_effort` and `adaptive_splitting` take on a `Process`.

The target is divided by the ways into it, and each way gets a population and an importance of its own. One replication
is the sum of their estimates.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from raresim_dist.caveats import Caveat
from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.base import Estimator, Plan
from raresim_dist.estimators.guided.features import ways_of
from raresim_dist.estimators.paths.adaptive_splitting import AdaptiveSplitting
from raresim_dist.estimators.paths.base import least_variance, survivors_for
from raresim_dist.estimators.paths.fixed_effort import FixedEffort
from raresim_dist.estimators.paths.ordering import ONE_SCALE
from raresim_dist.estimators.paths.pilot import LevelProfile
from raresim_dist.estimators.simulators.following import Follower, evaluating
from raresim_dist.estimators.simulators.ordering import Ordering
from raresim_dist.estimators.simulators.outset import HighestScore, hangs_on_outset
from raresim_dist.estimators.simulators.pilot import MOST_PATHS, Ascent, Pilot, check_ends
from raresim_dist.estimators.simulators.population import split_adaptively, split_at_levels
from raresim_dist.estimators.simulators.replay import Importance, Path, Replayer, Roles, Timer
from raresim_dist.estimators.simulators.roles import find_rare_draw, find_roles, has_other_rare_draw
from raresim_dist.models.base import Model
from raresim_dist.models.chains.process import SimulatedPaths
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng
from raresim_dist.usercode.runaway import Watchdog

# Judgements.
_PLAIN_PATHS, _PLAIN_STEPS = 400, 20_000  # in which timers and jumps are looked for; whichever comes first
_PROBED_PATHS = 32
_RARE = 1e-3  # above this answer, plain paths meet every way that matters
_LEAST_SHARE = 0.25  # of the usual effort, for a way that seems to add little
_NEGLIGIBLE = 0.003  # a share of the answer, well within the usual error of 1%
_ADAPTIVE_MARGIN = 4  # over fixed levels, since its copies are exact

_BY_DEFAULT = "leave estimator.particles, pilot and levels at their defaults"


def _why_not_split(model: SimulatedPaths) -> str | None:
    question, rule = model.question, model.question.path_rule
    if not model.is_probability:
        return f"on a Process it is for Reach and Survive, not for {type(question).__name__}; try auto"
    if rule.target and not rule.score and not ways_of(question, rule.target):
        cure = "give an expression that rises towards the target, or write the target as an expression"
        return f"model.importance: is missing, and none can be derived from a Python function; {cure}"
    return None


@dataclass(frozen=True)
class ReplayedFixedEffort(Estimator):
    """Its levels are fixed, so the estimate stays unbiased when the timers and jumps of a copy are drawn anew."""

    settings: FixedEffort

    models = (SimulatedPaths,)

    def objection(self, model: SimulatedPaths) -> str | None:
        rule = model.question.path_rule
        if self._levels is not None and rule.target and not rule.score:
            return "estimator.levels: they are values of model.importance, which is missing; give both or neither"
        for key in ("particles", "pilot"):
            if (getattr(self.settings, key) or 0) > MOST_PATHS:
                return f"estimator.{key}: on a Process it can be at most {MOST_PATHS:,}"
        return _why_not_split(model)

    def prepare(self, model: SimulatedPaths, rng: Rng) -> Plan:
        settings, rule, ordering = self.settings, model.question.path_rule, Ordering(model.question, self._insists)
        may_hand_over, ascents = self._may_hand_over, list[Ascent]()
        with self._replaying(model, ordering, rng, None) as recorder:
            paths = _plain_paths(recorder, settings.max_steps)
            roles = self._roles(recorder, paths, ordering)
            replayer = recorder.with_roles(roles)
            pilot = Pilot(replayer, rule, model.process.seconds_per_step, settings.pilot, settings.max_steps)
            if not (may_hand_over and any(hangs_on_outset(replayer, Importance(one)) for one in ordering.columns)):
                for way, candidates in enumerate(ordering.candidates):
                    replayer.counts = ordering.enters_by(way)
                    ascents.append(pilot.best_of(candidates, learns_time=bool(rule.target) and self._learns_time))
            depths = [ascent.depth for ascent in ascents if ascent.profile]
            why, work = _why_a_draw_decides(recorder, paths, roles, ascents)
        plan = Plan(work=recorder.work + replayer.work + work, seconds_per_work=model.process.seconds_per_step)
        if is_decided := bool(why):
            plan = replace(plan, warnings=[Caveat("rare_steps", why, "splitting may miss it", _BY_DEFAULT)])
        else:
            why = "splitting in time died out" if ascents else "what is drawn at the outset decides much"
        if depths and not (is_decided and may_hand_over):
            return self._sized(ordering, roles, ascents, plan)
        if not depths and (not may_hand_over or any(ascent.is_given_up for ascent in ascents)):
            raise NotApplicableError(ascents[0].why_stuck)
        return HighestScore(model, ordering, settings.max_steps).prepare(rng, plan.work, why)

    def sample(self, model: SimulatedPaths, plan: Plan, rng: Rng, n: int) -> Sample:
        ordering = plan.derived("ordering", lambda: Ordering(model.question, self._insists))
        if "populations" not in plan.data:
            whole = plan.derived("whole", lambda: HighestScore(model, ordering, self.settings.max_steps))
            return whole.sample(plan, rng, n)
        timers = {(law, caller, place): Timer(*timer) for law, caller, place, *timer in plan["timers"]}
        slopes = {((law, caller, place), column): slope for law, caller, place, column, slope in plan["slopes"]}
        populations = plan["populations"]
        ways, logs = [population["way"] for population in populations], np.empty((n, len(populations)))
        with self._replaying(model, ordering, rng, Roles(timers, slopes)) as replayer:
            for place, population in enumerate(populations):
                replayer.importance = Importance(population["column"], population["planes"])
                replayer.counts = ordering.belongs_to(population["way"], ways)
                logs[:, place] = [self._run(replayer, population["levels"], population["efforts"]) for _ in range(n)]
        totals = special.logsumexp(logs, axis=1)
        counts = {"died_out": float(np.isinf(totals).sum())}
        return Sample.from_logs(totals, replayer.work, truncated=replayer.cut, counts=counts)

    def findings(self, model: Model, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        if "populations" not in plan.data:
            return {}
        first = plan["populations"][0]
        levels = {"levels": list(first["levels"])} if len(first["levels"]) else {}
        return {"particles": first["efforts"][0], "died_out": float(totals["died_out"]) / samples, **levels}

    @property
    def _levels(self) -> Sequence[float] | None:
        return self.settings.levels

    @property
    def _insists(self) -> bool:
        return self.settings.trust_importance or self._levels is not None

    @property
    def _may_hand_over(self) -> bool:
        """To the estimators of a limit state."""
        return not (self._levels or self.settings.particles or self.settings.pilot)

    @property
    def _learns_time(self) -> bool:
        return not self._insists

    def _sized(self, ordering: Ordering, roles: Roles, ascents: Sequence[Ascent], plan: Plan) -> Plan:
        profiles = {way: ascent.profile for way, ascent in enumerate(ascents) if ascent.profile}
        ways = sorted(profiles, key=lambda way: -ascents[way].depth)
        populations, precision, steps = [], 0.0, 0.0
        for way in ways:
            share = max(math.exp((ascents[way].depth - ascents[ways[0]].depth) / 2), _LEAST_SHARE)
            levels, efforts, chances = self._stages(profiles[way], share)
            populations.append({"way": way, **asdict(ascents[way].importance), "levels": levels, "efforts": efforts})
            precision += 1 / (least_variance(chances, np.array(efforts)).least_variance or math.ulp(1))
            steps += profiles[way].work_per_particle * float(np.mean(efforts))
        timers = [[*site, *timer] for site, timer in roles.timers.items()]
        slopes = [[*site, column, slope] for (site, column), slope in roles.slopes.items()]
        titles = [ordering.title(way, ascents[way].importance) for way in ways]
        log_chance = float(special.logsumexp([ascents[way].depth for way in ways]))
        return replace(
            plan,
            data={"populations": populations, "timers": timers, "slopes": slopes, "log_chance": log_chance},
            reading=Reading(least_variance=0.0 if self.settings.particles else 1 / precision),
            extra={"importance": titles, "timers": len(timers), "jumps": len({site for site, _ in roles.slopes})},
            warnings=[*plan.warnings, *_about_ways(ordering, ascents, ascents[ways[0]].depth)],
            work_per_sample=steps,
        )

    def _stages(self, profile: LevelProfile, share: float) -> tuple[list[float], list[int], Array]:
        """The levels, the paths that set out for each and for the target, and their chances of getting there."""
        levels = profile.spaced(self.settings.rarity) if self._levels is None else list(self._levels)
        chances = profile.chances(np.array(levels))
        efforts = [min(math.ceil(share * survivors_for(profile) / chance), MOST_PATHS) for chance in chances]
        return levels, [self.settings.particles or effort for effort in efforts], chances

    def _run(self, replayer: Replayer, levels: Sequence[float], efforts: Sequence[int]) -> float:
        return split_at_levels(replayer, levels, efforts)

    def _roles(self, recorder: Replayer, paths: Sequence[Path], ordering: Ordering) -> Roles:
        return find_roles(recorder, paths, ordering.columns)

    @contextmanager
    def _replaying(
        self, model: SimulatedPaths, ordering: Ordering, rng: Rng, roles: Roles | None
    ) -> Iterator[Replayer]:
        with model.process.watchdog() as watchdog, evaluating(ordering.program) as evaluate:
            follower = Follower(model.process, model.question.path_rule, evaluate, self.settings.max_steps)
            yield self._replayer(follower, rng, watchdog, roles)

    def _replayer(self, follower: Follower, rng: Rng, watchdog: Watchdog, roles: Roles | None) -> Replayer:
        return Replayer(follower, rng, watchdog, roles)


@dataclass(frozen=True)
class ReplayedAdaptiveSplitting(ReplayedFixedEffort):
    """Its levels follow the paths, and a Metropolis step would then be a bias. So its copies are exact."""

    settings: AdaptiveSplitting  # type: ignore[assignment]

    def is_contender(self, model: Model) -> bool:
        """`fixed_effort` has the same pilot, and does no worse."""
        return False

    @property
    def _levels(self) -> None:
        return None

    def _stages(self, profile: LevelProfile, share: float) -> tuple[list[float], list[int], Array]:
        size = min(math.ceil(_ADAPTIVE_MARGIN * share * survivors_for(profile) / profile.hardest), MOST_PATHS)
        return [], [self.settings.particles or size], profile.chances(profile.levels[:-1])

    def _run(self, replayer: Replayer, levels: Sequence[float], efforts: Sequence[int]) -> float:
        log = split_adaptively(replayer, efforts[0], [])
        replayer.cut += math.isnan(log)
        return -math.inf if math.isnan(log) else log

    def _roles(self, recorder: Replayer, paths: Sequence[Path], ordering: Ordering) -> Roles:
        return Roles({}, {})


def _why_a_draw_decides(
    recorder: Replayer, paths: Sequence[Path], roles: Roles, ascents: Sequence[Ascent]
) -> tuple[str, int]:
    """It is empty if none does. The work that `recorder` has not counted comes with it."""
    best = max((ascent for ascent in ascents if ascent.profile), key=lambda ascent: ascent.depth, default=None)
    if not best or best.depth > math.log(_RARE):
        return "", 0
    if site := find_rare_draw(recorder, paths, roles, best.depth):
        return f"one extreme value of rng.{site[0]} in {site[1]} leads to the target", 0
    probes = recorder.probes(_PROBED_PATHS, _PLAIN_STEPS / 4)
    is_found = has_other_rare_draw(probes, best.depth, best.size)
    return "one rare outcome of a draw may lead to the target" if is_found else "", probes.work


def _plain_paths(recorder: Replayer, max_steps: int) -> list[Path]:
    paths = list[Path]()
    while len(paths) < _PLAIN_PATHS and (recorder.work < _PLAIN_STEPS or recorder.cut == len(paths)):
        paths.append(recorder.plain())
        check_ends(recorder, max_steps)
    return paths


def _about_ways(ordering: Ordering, ascents: Sequence[Ascent], log_answer: float) -> list[Caveat]:
    """A way that no pilot got through is counted with the likeliest, whose importance may not lead there."""
    caveats = [ONE_SCALE] if ordering.may_overlook else []
    for way, ascent in enumerate(ascents):
        if not ascent.profile and ascent.depth > log_answer + math.log(_NEGLIGIBLE):
            finding = f"no path of the pilot entered the target by {ordering.conditions[way]}"
            caveats.append(Caveat("overlooked_way", finding, "the estimate may be too low", "ask about that way alone"))
    return caveats
