"""Choosing an estimator by a race.

Every estimator that applies is prepared, and then all run short pilots of equal nominal cost, in ever longer rounds.
The winner has the least relative variance per unit of cost among those that can be believed. A rare-event estimator
that goes wrong nearly always comes out too low, and with a small variance, so it would win such a race. Hence one is
dropped when its diagnostics doubt it, and also when it lies well below a rival.

Costs are counted work times a nominal price, never a clock, so the choice can be reproduced. The pilots only choose:
the estimate comes from fresh substreams.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from raresim_dist import meter
from raresim_dist.caveats import as_caveats
from raresim_dist.errors import InputError, NotApplicableError, one_of
from raresim_dist.estimators.base import Estimator, Interim, Plan
from raresim_dist.estimators.baseline import BATCH
from raresim_dist.models.base import Model
from raresim_dist.models.sums import Sum
from raresim_dist.registry import ESTIMATORS
from raresim_dist.statistics.diagnostics import believed_error, doubts_about
from raresim_dist.statistics.intervals import estimate_of
from raresim_dist.statistics.sample import Sample
from raresim_dist.statistics.tally import Tally
from raresim_dist.streams import Array, Rng

ENTRANTS = tuple(name for name, entry in ESTIMATORS.items() if entry.race)
_GENERAL = tuple(name for name in ENTRANTS if ESTIMATORS[name].race == "general")

_FIRST_ROUND, _LAST_ROUND = 0.01, 2.56  # nominal seconds for each entrant; each round is four times the one before
_FEWEST_UNITS = 300  # of work in the first round, however slow the model
_CLEAR = 0.1  # a pilot with this relative error can be ranked
_FAR = 4.0  # standard errors between two estimates that cannot both be right
_GENERAL_SCORES = 1e5  # roughly what the pilot of a general method takes in many dimensions
_MOST_BIAS = 0.003
_USUAL_PRECISION = 0.01  # a plan must not depend on the budget, so the race is sized for this one


@dataclass
class _Entrant:
    name: str
    estimator: Estimator
    plan: Plan
    tally: Tally = field(default_factory=Tally)
    too_low: str | None = None

    @property
    def seconds(self) -> float:
        return max(self.tally.work, self.tally.samples) * self.plan.seconds_per_work

    @property
    def cost(self) -> float:
        """Nominal seconds × squared relative error, with the error raised for every doubt."""
        sampling = replace(self.plan.reading, bias=0.0)
        return believed_error(self.tally, sampling) ** 2 * self.seconds if self.tally.samples > 1 else math.inf

    @property
    def fault(self) -> str | None:
        """Why it cannot win while another has no fault."""
        plan, tally = self.plan, self.tally
        if tally.samples < 2:
            return "one replication takes too long"
        faults = [self.too_low, *plan.warnings, *(doubt.warning for doubt in doubts_about(tally, plan.reading))]
        checks = {
            "paths were cut short": tally.truncated,
            "it is biased": plan.reading.bias > _MOST_BIAS,
            "its pilot was too noisy": believed_error(tally, plan.reading) > _CLEAR,
        }
        faults += [fault for fault, found in checks.items() if found]
        return next((fault.finding for fault in as_caveats(filter(None, faults))), None)

    def run(self, model: Model, rng: Rng, seconds: float) -> None:
        """Go on to about `seconds` in all."""
        while True:
            each = (self.plan.work_per_sample or 0) * self.plan.seconds_per_work
            each = self.seconds / self.tally.samples if self.tally.samples else each
            n = min(int((seconds - self.seconds) / each), 8 * self.tally.samples + 1, BATCH) if each else 1
            if n < 1 or self.seconds > 0.9 * seconds:
                return
            with meter.costing(n * each / self.plan.seconds_per_work) as bill:
                sample = self.estimator.sample(model, self.plan, rng, n)
                self.tally += Tally.of(sample)
                bill(sample.work)

    def summary(self) -> dict[str, Any]:
        estimate = estimate_of(self.tally, self.plan.reading)
        numbers = {"estimate": estimate.plain(estimate.mean), "relative_error": estimate.relative_error}
        verdict = {"cost": self.cost, "dropped": self.fault, "solved": self.plan.holds_answer}
        return {**numbers, "samples": self.tally.samples, **verdict}


@dataclass(frozen=True)
class Auto(Estimator):
    """`candidates` are the names of the estimators to race; by default, all that apply."""

    candidates: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.candidates is not None:
            if not isinstance(self.candidates, list | tuple) or not self.candidates:
                raise InputError("candidates", f"must be a list of estimators' names, not {self.candidates!r}")
            names = {one_of("candidates", name, ENTRANTS) for name in self.candidates}
            self._set(candidates=tuple(name for name in ENTRANTS if name in names))

    def objection(self, model: Model) -> str | None:
        if any(_named(name).why_not(model) is None for name in self.candidates or ENTRANTS):
            return None
        return f"none of its candidates can serve a {type(model).__name__}"

    def delegates(self, model: Model) -> Sequence[Estimator]:
        return [entrant for entrant in map(_named, self.candidates or ENTRANTS) if isinstance(model, entrant.models)]

    def prepare(self, model: Model, rng: Rng) -> Plan:
        entrants = list[_Entrant]()
        try:
            return self._choose(model, rng, entrants)
        except meter.BudgetSpent as spent:
            spent.best = _best_so_far(entrants)
            raise

    def _choose(self, model: Model, rng: Rng, entrants: list[_Entrant]) -> Plan:
        refusals = dict[str, str]()
        names = [name for name in self.candidates or ENTRANTS if _named(name).why_not(model) is None]
        for name in names:
            general = _general_cost(model) if name in _GENERAL else 0.0
            if general > 1.0:
                _sharpen(model, rng, entrants)
            if _is_decided(entrants, name, general):
                refusals[name] = "it was not tried, since that would have cost more than it could save"
                continue
            try:
                with meter.costing(0) as bill:
                    entrants.append(entrant := _Entrant(name, _named(name), _named(name).prepare(model, rng)))
                    bill(entrant.plan.work)
            except NotApplicableError as error:
                refusals[name] = str(error)
                continue
            if entrant.plan.settled:
                return _plan(entrant, "it proved the answer", entrants, refusals)
            if len(names) > 1:
                entrant.run(model, rng, _round(entrant, _FIRST_ROUND))
        if not entrants:
            raise NotApplicableError("; ".join(f"{name}: {reason}" for name, reason in refusals.items()))
        if len(entrants) == 1:
            return _plan(entrants[0], "no other applies", entrants, refusals)
        return self._race(model, rng, entrants, refusals)

    def sample(self, model: Model, plan: Plan, rng: Rng, n: int) -> Sample:
        return _named(plan["chosen"]).sample(model, _own(plan), rng, n)

    def findings(self, model: Model, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        return _named(plan["chosen"]).findings(model, _own(plan), totals, samples)

    def _race(self, model: Model, rng: Rng, entrants: list[_Entrant], refusals: dict[str, str]) -> Plan:
        seconds = _FIRST_ROUND
        while (running := _still_running(entrants, seconds)) and seconds < _LAST_ROUND:
            seconds *= 4
            for entrant in running:
                entrant.run(model, rng, _round(entrant, seconds))
        best, *others = sorted(
            entrants, key=lambda e: (bool(e.fault), bool(e.too_low), e.cost, -e.tally.values.nonzero)
        )
        if best.fault:
            return _plan(best, "no pilot could be believed, and its own came closest", entrants, refusals)
        why = "it is the only one whose pilot could be believed"
        if best.plan.holds_answer:
            why = "it solved the model while preparing"
        elif others[0].plan.holds_answer and not others[0].fault:
            why = f"it samples more cheaply than {others[0].name}, which solved the model"
        elif not others[0].fault:
            ratio = float(f"{others[0].cost / best.cost:.2g}") if best.cost else 1
            price = f"{ratio:,g} times as much" if ratio > 1 else "no less"
            why = f"for the same precision the runner-up, {others[0].name}, would cost {price}"
        return _plan(best, why, entrants, refusals)


@functools.cache
def _named(name: str) -> Estimator:
    return ESTIMATORS[name].load()()


def _round(entrant: _Entrant, seconds: float) -> float:
    return seconds * max(1.0, _FEWEST_UNITS * entrant.plan.seconds_per_work / _FIRST_ROUND)


def _sound(entrants: list[_Entrant]) -> list[_Entrant]:
    """Those without a fault, best first, after marking each that lies far below a believable rival."""
    estimates = {entrant.name: estimate_of(entrant.tally, entrant.plan.reading) for entrant in entrants}
    witnesses = [entrant for entrant in entrants if entrant.tally.values.nonzero >= 30 and entrant.cost < math.inf]
    for entrant in entrants:
        entrant.too_low, own = None, estimates[entrant.name]
        for rival in witnesses:
            other = estimates[rival.name]
            if own.mean and other.mean and own.mean > 0 and own.error is not None and other.error is not None:
                scale = 2.0 ** max(min(own.exponent - other.exponent, 500), -500)
                spread = math.hypot(own.error * scale, other.error, 1e-6 * other.mean)
                if other.mean - own.mean * scale > _FAR * spread:
                    entrant.too_low = f"its estimate lies well below that of {rival.name}"
    return sorted((entrant for entrant in entrants if not entrant.fault), key=lambda entrant: entrant.cost)


def _best_so_far(entrants: list[_Entrant]) -> Interim | None:
    """The most precise pilot that can be believed."""
    sound = _sound(entrants)
    if not sound:
        return None
    best = min(sound, key=lambda entrant: believed_error(entrant.tally, entrant.plan.reading))
    extra = {"chosen": best.name, "why": "its pilot was the most precise when the budget ended", **best.plan.extra}
    return Interim(replace(best.plan, extra=extra), best.tally)


def _still_running(entrants: list[_Entrant], seconds: float) -> list[_Entrant]:
    """Who needs a longer pilot. The dearer the leader, the more it pays to look for a better one."""
    sound = _sound(entrants)
    if not sound:
        return entrants
    leader = sound[0]
    worth = _round(leader, seconds) < leader.cost / _USUAL_PRECISION**2 / 16
    if seconds == _FIRST_ROUND:  # a leader's faults may take longer to show, and a rival may be its only witness
        return [entrant for entrant in entrants if worth or entrant.tally.values.nonzero]
    contenders = [entrant for entrant in entrants if entrant.cost < 3 * leader.cost or _may_win(entrant, leader)]
    return contenders if worth and len(contenders) > 1 else []


def _may_win(entrant: _Entrant, leader: _Entrant) -> bool:
    """Whether it might, once it has enough replications to be believed."""
    tally = entrant.tally
    return math.isinf(entrant.cost) and (tally.samples < 30 or entrant.seconds < leader.cost * tally.values.nonzero)


def _general_cost(model: Model) -> float:
    """Nominal seconds that a general method needs to prepare. Those for a sum have an input for each term."""
    return _GENERAL_SCORES * model.seconds_per_score if isinstance(model, Sum) else 0.0


def _sharpen(model: Model, rng: Rng, entrants: list[_Entrant]) -> None:
    """Two more rounds for the special methods with hits, which may spare a general one its preparation."""
    for entrant in entrants:
        if entrant.name not in _GENERAL and entrant.tally.values.nonzero:
            entrant.run(model, rng, _round(entrant, 16 * _FIRST_ROUND))


def _is_decided(entrants: list[_Entrant], newcomer: str, its_cost: float) -> bool:
    """The race has cost more than a run to 1%; or a special method gets there in a second, and a rival bears it out."""
    sound = _sound(entrants)
    if not sound:
        return False
    needed = sound[0].cost / _USUAL_PRECISION**2
    spent = sum(entrant.seconds + entrant.plan.work * entrant.plan.seconds_per_work for entrant in entrants)
    outclassed = newcomer in _GENERAL and sound[0].name not in ("crude", *_GENERAL) and len(sound) > 1
    return spent > max(1.0, needed) or (outclassed and needed < 1.0) or needed < its_cost


def _plan(winner: _Entrant, why: str, entrants: list[_Entrant], refusals: dict[str, str]) -> Plan:
    race = {entrant.name: entrant.summary() for entrant in entrants if len(entrants) > 1 and not winner.plan.settled}
    race |= {name: {"dropped": reason} for name, reason in refusals.items()}
    return replace(
        winner.plan,
        data={"chosen": winner.name, "data": dict(winner.plan.data), "work": winner.plan.work},
        work=sum(entrant.plan.work + entrant.tally.work for entrant in entrants),
        extra={"chosen": winner.name, "why": why, "race": race, **winner.plan.extra},
    )


def _own(plan: Plan) -> Plan:
    """The winner's plan, as it made it."""
    return plan.derived("own", lambda: replace(plan, data=plan["data"], work=plan["work"]))
