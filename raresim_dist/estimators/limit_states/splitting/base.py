"""The settings, the pilot and the findings that both splitting estimators have."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from raresim_dist.caveats import Caveat
from raresim_dist.errors import one_of, real, whole_number
from raresim_dist.estimators.base import Hits, Plan
from raresim_dist.estimators.limit_states.splitting.draw_modes import equalising_values, steered
from raresim_dist.estimators.limit_states.splitting.draw_moves import DrawMoves
from raresim_dist.estimators.limit_states.splitting.far_draws import Way, WaySearch
from raresim_dist.estimators.limit_states.splitting.gibbs import Gibbs
from raresim_dist.estimators.limit_states.splitting.missed_regions import limits_of_search, missed_regions
from raresim_dist.estimators.limit_states.splitting.normal_moves import CrankNicolson, HalfSpaceJumps, HitAndRun
from raresim_dist.estimators.limit_states.splitting.particles import Move, Particles, Tuning
from raresim_dist.estimators.limit_states.splitting.pilot import Stage, place_levels
from raresim_dist.estimators.limit_states.splitting.shared_moves import SHARED_MOVES
from raresim_dist.estimators.limit_states.splitting.totals import WeightTotals
from raresim_dist.estimators.limit_states.unions.equalised import equalising, followed
from raresim_dist.estimators.limit_states.unions.outputs import with_modes
from raresim_dist.estimators.static import StaticEstimator
from raresim_dist.models.base import Model
from raresim_dist.models.limit_states.simulated.forcing import Tail
from raresim_dist.models.limit_states.simulated.score import SimulatedScore
from raresim_dist.models.scored import Exceedance, Scored
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng

# By the space of their points, and the default first. Three of the shared moves have faster forms for a level.
_FOR_A_LEVEL: dict[str, type[Move]] = {
    "jumps": HalfSpaceJumps,
    "crank_nicolson": CrankNicolson,
    "hit_and_run": HitAndRun,
}
MOVES: dict[str, dict[str, type[Move]]] = {
    CrankNicolson.space: SHARED_MOVES | _FOR_A_LEVEL,
    Gibbs.space: {"gibbs": Gibbs},
    DrawMoves.space: {"draws": DrawMoves},
}
# Judgements, which trade the pilot's cost against the quality of its levels.
_PILOT_SIZES = (200, 2000)  # the range of its particles
_PILOT_STEP_SECONDS = 2e-3  # nominal, for one move of the whole population
_PILOT_SECONDS = 20.0  # nominal; unless its size is given, a pilot gives up once it has spent both this
_PILOT_MOVES = 1000  # and so many moves of each particle
_REPEATED = 8  # runs of a simulator that are made twice, before the pilot and after it


@dataclass(frozen=True)
class StaticSplitting(StaticEstimator):
    """Each level is reached by the share `rarity` of the points that reach the one before."""

    rarity: float = 0.25
    move: str | None = None
    steps: int | None = None
    pilot: int | None = None

    models = (Exceedance,)

    def __post_init__(self) -> None:
        self._set(rarity=real("rarity", self.rarity, least=0.01, most=0.9))
        if self.move is not None:
            self._set(move=one_of("move", self.move, {name: None for moves in MOVES.values() for name in moves}))
        if self.steps is not None:
            self._set(steps=whole_number("steps", self.steps, most=10**4))
        if self.pilot is not None:
            self._set(pilot=whole_number("pilot", self.pilot, least=20, most=10**6))

    def objection(self, model: Exceedance) -> str | None:
        suited = _moves_for(model)
        if self.move is not None and self.move not in suited:
            *others, last = suited
            choices = f"{', '.join(others)} or {last}" if others else last
            return f"estimator.move: {self.move} does not suit a {type(model).__name__}; try {choices}"
        return None if model.settled() or model.space == DrawMoves.space else model.why_not_scored()

    def revisions_for(self, model: Model) -> Mapping[str, int]:
        if isinstance(model, SimulatedScore):
            return {"StaticSplitting on simulators": 1}
        is_split = isinstance(model, Scored) and not model.is_opaque and model.failure_modes
        return {"StaticSplitting on unions": 1} if is_split else {}

    def prepare(self, model: Exceedance, rng: Rng) -> Plan:
        if isinstance(model, SimulatedScore):
            with model.watched() as watched:
                return self._for_simulator(watched, rng)
        if not (isinstance(model, Scored) and (modes := model.failure_modes)):
            return self._climbed(model, rng)
        size = int(np.clip(_PILOT_STEP_SECONDS / model.seconds_per_search, *_PILOT_SIZES))
        tables = equalising(model, modes, rng, self.pilot or size)
        return with_modes(_joined(tables, self._climbed(followed(model, tables), rng)), modes)

    def _for_simulator(self, model: SimulatedScore, rng: Rng) -> Plan:
        move, tables = DrawMoves(model, rng), Plan()
        move.check_repeats(move.draw(_REPEATED))
        if model.failure_modes:
            tables = equalising_values(model, rng, *self._pilot_limits(move))
            tables, move = replace(tables, work=tables.work + move.work), DrawMoves(steered(model, tables), rng)
        size, most_work = self._pilot_limits(move)
        stages, met = move.climb(size, self.rarity, self.steps, most_work)
        move.check_repeats(met.points[:_REPEATED])
        ways, warnings = list[tuple[Way, float]](), list[Caveat]()
        if len(stages) > 1:
            search = WaySearch(move, Way((), stages, met), size, self.rarity, self.steps)
            ways, warnings = search.ways(), search.warnings()
        warnings += _slow_moves([*stages, *(stage for way, _ in ways for stage in way.stages)])
        # A way is split several times in a replication, so that its part of the work follows its share.
        work, stored = self._fixed_level_work(stages), list[dict[str, Any]]()
        total = work
        for way, share in ways:
            each = self._fixed_level_work(way.stages)
            repeats = math.ceil(share * work / each)
            tails = [list(astuple(tail)) for tail in way.tails]
            stored.append({"tails": tails, "stages": [_stored(stage) for stage in way.stages], "repeats": repeats})
            total += repeats * each
        plan = self._plan(move, stages, {"missed": None, "ways": stored}, sum(share for _, share in ways), warnings)
        return with_modes(replace(_joined(tables, plan), work_per_sample=total), model.failure_modes)

    @abstractmethod
    def _fixed_level_work(self, stages: list[Stage]) -> float:
        """Of one replication of `_at_fixed_levels`."""

    @abstractmethod
    def _at_fixed_levels(self, move: Move, stages: list[Stage], n: int) -> Iterator[tuple[Particles, Array]]:
        """The particles of `n` replications that reach the event, in batches, and their log weights."""

    def _pilot_limits(self, move: Move) -> tuple[int, float]:
        """Its size, and the work after which it gives up."""
        size = self.pilot or int(np.clip(_PILOT_STEP_SECONDS / move.seconds_per_work, *_PILOT_SIZES))
        return size, math.inf if self.pilot else max(_PILOT_SECONDS / move.seconds_per_work, _PILOT_MOVES * size)

    def _climbed(self, model: Exceedance, rng: Rng) -> Plan:
        move = self._move(model, rng)
        size, most_work = self._pilot_limits(move)
        stages, met = place_levels(move, size, self.rarity, self.steps, most_work)
        missed, share = None, 0.0
        if CrankNicolson.space == model.space and len(stages) > 1:
            missed, share = missed_regions(move, met, stages, size)
        return self._plan(move, stages, {"missed": missed and missed.table.tolist()}, share, limits_of_search(model))

    def _plan(
        self, move: Move, stages: list[Stage], data: dict[str, Any], share: float, warnings: list[Caveat]
    ) -> Plan:
        extra = {
            "move": self._move_name(move.model),
            "levels": [*(stage.level for stage in stages[1:]), move.model.level],
            "chances": [stage.chance for stage in stages],
            "steps": [stage.tuning.steps for stage in stages[1:]],
            "missed_share": share,
        }
        data = {"stages": [_stored(stage) for stage in stages], **data}
        return Plan(data, move.work, extra=extra, warnings=warnings, seconds_per_work=move.seconds_per_work)

    def sample(self, model: Exceedance, plan: Plan, rng: Rng, n: int) -> Sample:
        return self._sampled(model, plan, rng, n, keeping=False)[0]

    def hits(self, model: Exceedance, plan: Plan, rng: Rng, n: int) -> Hits:
        return self._sampled(model, plan, rng, n, keeping=True)[1].hits(model)

    def _sampled(self, model: Exceedance, plan: Plan, rng: Rng, n: int, keeping: bool) -> tuple[Sample, WeightTotals]:
        if isinstance(model, SimulatedScore):
            return self._simulated(model, plan, rng, n, keeping)
        move = self._move(followed(model, plan), rng)
        totals = WeightTotals(move, plan, n, keeping)
        return self._replications(move, totals, plan, n), totals

    @abstractmethod
    def _replications(self, move: Move, totals: WeightTotals, plan: Plan, n: int) -> Sample:
        """Of a model whose points have a fixed number of coordinates."""

    def _simulated(
        self, model: SimulatedScore, plan: Plan, rng: Rng, n: int, keeping: bool
    ) -> tuple[Sample, WeightTotals]:
        """A run counts for the first way whose tails it has. The ordinary way has none, and comes last."""
        with model.watched() as watched:
            ordinary = DrawMoves(steered(watched, plan), rng)
            totals, earlier = WeightTotals(ordinary, plan, n, keeping), list[tuple[Tail, ...]]()
            for way in (*plan["ways"], {"tails": [], "stages": plan["stages"], "repeats": 1}):
                tails, repeats = tuple(Tail(*tail) for tail in way["tails"]), way["repeats"]
                move = DrawMoves(ordinary.model.forced(tails), rng, excluded=earlier)
                stages = [_restored(**stage) for stage in way["stages"]]
                for last, log_weights in self._at_fixed_levels(move, stages, n * repeats):
                    logs = log_weights + [run.log_weight for run in last.points] - math.log(repeats)
                    counted = np.isfinite(logs)
                    totals.add(replace(last, owners=last.owners // repeats).where(counted), logs[counted])
                ordinary.work += move.work
                earlier.append(tails)
            return totals.sample(), totals

    def findings(self, model: Exceedance, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        return model.indicator_findings(totals)

    def _move_name(self, model: Exceedance) -> str:
        return self.move or _moves_for(model)[0]

    def _move(self, model: Exceedance, rng: Rng) -> Move:
        return MOVES[model.space][self._move_name(model)](model, rng)


def _joined(tables: Plan, plan: Plan) -> Plan:
    data, work = {**plan.data, **tables.data}, plan.work + tables.work
    return replace(plan, data=data, work=work, warnings=[*tables.warnings, *plan.warnings])


def _slow_moves(stages: list[Stage]) -> list[Caveat]:
    if not (count := sum(not stage.tuning.mixes for stage in stages)):
        return []
    finding = f"at {count} of {len(stages)} levels the moves hardly changed which runs score high"
    cure = "give each source of randomness its own call of rng, or yield the states and ask Reach of a Process"
    return [Caveat("slow_moves", finding, "the estimate may be too low and its interval too narrow", cure)]


def _moves_for(model: Exceedance) -> list[str]:
    """The first is the default."""
    return list(MOVES.get(model.space, ()))


def stages_of(plan: Plan) -> list[Stage]:
    return plan.derived("stages", lambda: [_restored(**stage) for stage in plan["stages"]])


def _stored(stage: Stage) -> dict[str, Any]:
    tuning = vars(stage.tuning) | {
        "half_spaces": stage.tuning.half_spaces.tolist(),
        "shares": list(stage.tuning.shares),
    }
    return {"level": stage.level, "chance": stage.chance, **tuning}


def _restored(level: float, chance: float, half_spaces: list[list[float]], **tuning: Any) -> Stage:
    return Stage(level, chance, Tuning(half_spaces=np.array(half_spaces), **tuning))
