"""The cross-entropy method for a diffusion: a learned change of drift, on every level of steps.

Each round moves paths with the drift so far, and fits the next to the tenth that came nearest to the event. Once they
arrive, it is fitted to all, by what they gained. Each part of the event gets a drift of its own, and they are mixed.
"""

import copy
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from raresim_dist.caveats import Caveat
from raresim_dist.estimators.base import Estimator, Plan
from raresim_dist.estimators.diffusions.base import (
    FINEST,
    LONGEST_PATH,
    PATIENCE,
    OnLevels,
    Paths,
    glance,
    is_common,
    plain_draw,
    stable_step,
)
from raresim_dist.estimators.diffusions.drift_fit import fit_drift, time_knots
from raresim_dist.estimators.diffusions.lanes import GAIN, PEAK, RATIO, RECORDED, STEPS
from raresim_dist.estimators.diffusions.levels import Aim, Draw
from raresim_dist.estimators.diffusions.rare_gains import with_unseen
from raresim_dist.estimators.diffusions.searches import DEEPEST, NEGLIGIBLE, Search, pursued
from raresim_dist.estimators.diffusions.simulator import Simulator
from raresim_dist.estimators.diffusions.steering import (
    AT_TIME,
    GUIDE_KNOTS,
    INCREMENTS,
    LOG_AFTER,
    OF_PATH,
    PEAK_BEFORE,
    TIME_KNOTS,
    Steering,
)
from raresim_dist.models.chains.states import Mask
from raresim_dist.models.diffusions.problem import DiffusionProblem, DiffusionTime
from raresim_dist.models.diffusions.regions import Region, nearness, support_of
from raresim_dist.statistics.sample import effective_samples
from raresim_dist.streams import Array, Rng
from raresim_dist.usercode.expressions import Source

# Judgements, which trade the pilot's cost against the quality of its fit. They cause no bias.
_LEARNING_STEP = 2**-4  # of the time scale
_LEARNING_STEPS = 2**11  # of a path in the pilot, unless a horizon ends it
_FEWEST, _MOST = 600, 3000  # paths in a round
_GROWTH = 3  # of a round, once paths arrive
_ROUND_SECONDS = 0.02  # nominal
_MOST_RECORDED = 2**23  # numbers: 64 MB
_ELITE = 0.1
_MEMORIES = 2  # relaxation times before the horizon in which the last state is decided
_FEWEST_EFFECTIVE = 0.04  # of the paths; weights are flattened until they are worth so many
_FITS_TO_GAINS, _MOST_FITS_TO_GAINS = 3, 8
_MOST_ROUNDS, _MOST_STALLS = 150, 4
_NOMINAL = 0.05  # the share of paths that keep the equation's drift, where a horizon ends them
_LEAST_SHARE = 0.1  # of the paths, spread evenly over the parts
_UNEVEN = 200.0  # a relative variance of a path that deserves a warning
_NEGLIGIBLE_IN_MEAN = math.log(1e30)  # as NEGLIGIBLE, where a rarer part may gain far more
_MAX_STEPS = 10**6  # of the longest size


class Lead(NamedTuple):
    """A guide, and what tells how near a path came: the guide's peak, its last value, or the time that the path lasted.

    `part` is the one of the target that it leads to. If it `is_margin`, a path has arrived where it is at least 0.
    """

    guide: Source
    progress: Literal["peak", "last", "time"]
    part: int | None = None
    is_margin: bool = False


def leads_of(model: DiffusionProblem) -> list[Lead]:
    def margins(region: Region) -> list[str]:
        return [margin for margin in map(nearness, region) if margin]

    if model.importance is not None and model.paid:
        return [Lead(model.importance, "peak")]
    final = model.on_horizon if model.on_horizon is not None else model.on_exit
    progress: Literal["peak", "last"] = "peak" if model.paid or not model.horizon else "last"
    leads = [Lead(guide, progress, is_margin=True) for guide in margins(support_of(final or 0))]
    leads += [Lead(guide, "peak", is_margin=True) for guide in margins(support_of(model.running or 0))]
    if leads:
        return leads
    if model.paid and (model.is_probability or model.running is None) and len(margins(model.paid)) == len(model.paid):
        return [Lead(guide, "peak", part) for part, guide in enumerate(margins(model.paid))]
    if not model.is_probability:
        return [Lead(model.running or 0, "peak") if final is None else Lead(final, progress)]
    bounds = margins(model.unpaid) if model.horizon and not model.paid else []
    return [Lead(f"max([{', '.join(bounds)}])", "time")] if bounds else []


@dataclass(frozen=True)
class LearnedDrift(OnLevels):
    """`settings` is the `CrossEntropy` whose form this is. Only its `pilot_samples` applies.

    The drift is left as it is at the knots in time before `begins`.
    """

    settings: Estimator
    begins: float = -math.inf

    def objection(self, model: DiffusionProblem) -> str | None:
        if isinstance(model, DiffusionTime):
            return "no change of drift shortens a time; try multilevel, or fixed_effort if it is long"
        if not model.diffusion.noises:
            return "model.chain.dispersion: there is no noise to steer; try multilevel"
        if not leads_of(model):
            cure = "write the set with comparisons, or give an expression that rises towards it"
            return f"model.importance: is missing, and nothing tells how near a path is to the event; {cure}"
        return None

    def is_contender(self, model: DiffusionProblem) -> bool:  # type: ignore[override]
        """A plain mean is cheap to try, and may have a rare part that its form does not show."""
        return model.is_plain_mean or self.has_rare_part(model)

    def has_rare_part(self, model: DiffusionProblem) -> bool:
        """Whether the event is rare, or one term of the payoff is."""
        simulator = Simulator(model, self._scheme(), self._guides(model))
        for place, lead in enumerate(leads_of(model)):
            if (ends := glance(simulator, place)) is None:
                return True
            if lead.is_margin and not is_common(_progress(simulator, ends, place, lead, 1.0)[1].astype(float)):
                return True
        return False

    def prepare(self, model: DiffusionProblem, rng: Rng) -> Plan:
        if settled := model.settled():
            return Plan(settled=settled)
        simulator, leads = Simulator(model, self._scheme(), self._guides(model)), leads_of(model)
        step, plan = stable_step(simulator, rng, 2 * _LEARNING_STEP * model.time_scale)
        paths = getattr(self.settings, "pilot_samples", None)
        searches, work, warnings = pursued(
            [_learning(simulator, rng, step / 2, place, lead, paths, self.begins) for place, lead in enumerate(leads)],
            NEGLIGIBLE if model.is_probability else _NEGLIGIBLE_IN_MEAN,
        )
        # In a mean a rare part may gain so much that it matters as much as any.
        chances = special.softmax([one.log_chance if model.is_probability else 0.0 for one in searches.values()])
        shares = ((1 - _LEAST_SHARE) * chances + _LEAST_SHARE / len(chances)) * (1 - _NOMINAL if model.horizon else 1)
        learned = [search.learned for search in searches.values()]
        steering = {
            "guides": np.concatenate([one.guides for one in learned]),
            "shares": shares,
            "guide_knots": np.concatenate([one.guide_knots for one in learned]),
            "time_knots": learned[0].time_knots,
            "tables": np.concatenate([one.tables for one in learned]),
        }
        plan = Plan(
            {"span": _MAX_STEPS * step, "steering": steering},
            plan.work + work,
            extra={"shares": shares.tolist()},
            warnings=[*plan.warnings, *warnings],
            seconds_per_work=simulator.seconds_per_step(len(learned)),
        )
        plan, design = self._with_levels(model, plan, rng, step, Aim(FINEST * model.time_scale, PATIENCE, LONGEST_PATH))
        first = design.levels[0]
        plan = with_unseen(model, plan, functools.partial(self._paths, model, plan), rng, first.step, plan["counts"][0])
        if first.effective_draws >= max(first.draws / _UNEVEN, min(first.draws / 8, 10)):
            return plan
        finding = f"no drift fits well ({first.draws:,} paths of the pilot were worth {first.effective_draws:.0f})"
        poor = Caveat("poor_fit", finding, "the interval may be too narrow", "try fixed_effort, or another importance")
        return replace(plan, warnings=[*plan.warnings, poor])

    def _guides(self, model: DiffusionProblem) -> Sequence[Source]:
        return [lead.guide for lead in leads_of(model)]

    def _draw(self, model: DiffusionProblem, plan: Plan) -> Draw:
        return self._paths(model, plan, plan["span"])

    def _paths(self, model: DiffusionProblem, plan: Plan, span: float) -> Paths:
        steering = Steering(**{name: np.array(part, float) for name, part in plan["steering"].items()})
        return plain_draw(self._simulator(model, plan), span, steering)


def _learning(
    simulator: Simulator, rng: Rng, step: float, place: int, lead: Lead, given: int | None, begins: float
) -> Iterator[Search[Steering]]:
    """Round after round for one lead."""
    model, noises = simulator.problem, simulator.problem.diffusion.noises
    memory = model.relaxation_time(model.time_scale)
    times, longest = time_knots(model.horizon, memory), _MEMORIES * memory if lead.progress == "last" else math.inf
    knots, table = np.arange(float(GUIDE_KNOTS)), np.zeros((TIME_KNOTS, GUIDE_KNOTS, noises + 1))
    steering = Steering(np.array([float(place)]), np.ones(1), knots[None], times, table[None])
    span, paths = model.horizon or _LEARNING_STEPS * step, given or _FEWEST
    work, highest, stalls, to_gains, settled_fits = 0, -math.inf, 0, 0, 0
    for rounds in range(1, _MOST_ROUNDS + 1):
        starts = simulator.start(rng, paths, steering=steering)
        ends, replay = starts.copy(), copy.copy(rng)
        options = {"followed": place, "paying": lead.part, "steering": steering}
        effort = simulator.advance(rng, ends, step, span, **options)  # type: ignore[arg-type]
        progress, arrived = _progress(simulator, ends[:, 0], place, lead, step)
        has_arrived = arrived.mean() >= _ELITE
        level = (
            math.inf if has_arrived else np.quantile(np.where(arrived, math.inf, progress), 1 - _ELITE, method="lower")
        )
        gains = np.abs(ends[:, 0, GAIN])
        chosen = (gains > 0) & (arrived | (not lead.is_margin)) if has_arrived else arrived | (progress >= level)
        lengths, width = ends[:, 0, STEPS], INCREMENTS + 2 * noises
        kept = chosen & ((chosen * lengths).cumsum() <= max(_MOST_RECORDED / width, lengths.max()))

        # The same paths again, now that it is known whose steps to write down.
        starts[kept, 0, RECORDED] = 1
        records = np.empty((int(lengths[kept].sum()), width))
        effort += simulator.advance(replay, starts, step, span, records=records, **options)  # type: ignore[arg-type]
        work += effort.work
        if has_arrived:
            logs = np.log(gains, out=np.full(paths, -math.inf), where=kept)
            log_chance = math.log(max(ends[arrived, 0, RATIO].sum() / paths, 1e-320))
        else:
            if lead.progress != "last":
                records = records[records[:, PEAK_BEFORE if lead.progress == "peak" else AT_TIME] < level]
            logs = _last_log_ratios(records, paths)
            log_chance = float(special.logsumexp(logs)) + math.log(chosen.mean() / max(kept.sum(), 1))
        if not np.isfinite(logs).any():
            yield Search(0.0, steering, work, is_over=True)
            return
        weights, is_flattened = _flattened(logs, min(_FEWEST_EFFECTIVE * paths, np.isfinite(logs).sum() / 2))
        knots, table = fit_drift(records, weights, step, times, log_chance, longest)
        table[times < begins] = 0.0
        steering = replace(steering, guide_knots=knots[None], tables=table[None])

        stalls, highest = (
            0 if has_arrived or level > highest else stalls + 1,
            highest if has_arrived else max(highest, level),
        )
        to_gains, settled_fits = to_gains + has_arrived, settled_fits + (has_arrived and not is_flattened)
        is_done = settled_fits == _FITS_TO_GAINS or to_gains == _MOST_FITS_TO_GAINS
        is_stuck = stalls == _MOST_STALLS or rounds == _MOST_ROUNDS or log_chance < DEEPEST
        yield Search(log_chance, steering, work, to_gains > 0, is_done or is_stuck)
        affordable = _ROUND_SECONDS / simulator.seconds_per_step(1) / lengths.mean()
        paths = given or min(int(max(affordable, _FEWEST)) * (_GROWTH if has_arrived else 1), _MOST)


def _progress(simulator: Simulator, ends: Array, place: int, lead: Lead, step: float) -> tuple[Array, Mask]:
    """How near each path came, and whether it arrived."""
    measures = {"peak": ends[:, PEAK], "last": ends[:, simulator.guide_row + place], "time": ends[:, STEPS] * step}
    progress = np.where(np.isnan(measures[lead.progress]), -math.inf, measures[lead.progress])
    arrived = ends[:, GAIN] != 0
    if lead.is_margin:
        arrived &= progress >= 0
    elif lead.progress == "peak" and simulator.problem.is_probability:
        arrived &= ends[:, GAIN] > _ELITE * ends[:, RATIO]  # and not only by the small chance of a bridge
    return progress, arrived


def _last_log_ratios(records: Array, paths: int) -> Array:
    last = np.full(paths, -1)
    np.maximum.at(last, records[:, OF_PATH].astype(int), np.arange(len(records)))
    return -np.append(records[:, LOG_AFTER], math.inf)[last]


def _flattened(logs: Array, least: float) -> tuple[Array, bool]:
    """exp(logs), to the greatest power of 1, 0.8, 0.64, ... at which they are worth `least` equal weights."""
    power = 1.0
    while effective_samples(weights := np.exp(power * (logs - logs.max()))) < least:
        power *= 0.8
    return weights, power < 1
