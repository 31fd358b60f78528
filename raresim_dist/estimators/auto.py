"""Choosing an estimator by a race. The pilots only choose: the estimate comes from fresh substreams."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeGuard

from raresim_dist import meter
from raresim_dist.caveats import Caveat
from raresim_dist.errors import InputError, NotApplicableError, one_of, whole_number
from raresim_dist.estimators.base import Estimator, Interim, Plan
from raresim_dist.estimators.racing import judging
from raresim_dist.estimators.racing.entrant import Entrant
from raresim_dist.estimators.racing.race import Race
from raresim_dist.models.base import Model
from raresim_dist.models.scored import Scored
from raresim_dist.registry import ESTIMATORS
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng

ENTRANTS = tuple(name for name, entry in ESTIMATORS.items() if entry.race)
_GENERAL = {name for name in ENTRANTS if ESTIMATORS[name].race == "general"}


@dataclass(frozen=True)
class Auto(Estimator):
    """Race the estimators that apply on short pilots, and spend the budget on the best that can be believed.

    The winner has the least relative variance for its cost. A rare-event estimator that goes wrong nearly always comes
    out too low, and with a small variance, so it would win such a race. Hence one is dropped when its diagnostics doubt
    it, and also when any rival's pilot, however noisy, shows that the answer is higher. An entrant that raises an error
    leaves the race.

    A race takes thousands of calls, so a limit state whose calls are stated to be costly gets none. Its design points
    are looked for, and a `surrogate` is learned around them from the same calls. Only if there are none, or too many,
    does `cross_entropy` follow. An optimum gets no race either: its variables and its cost decide the search.

    When it fails
    -------------
    Where every entrant misses the same part of the event, nothing contradicts the winner. In a sweep of many cheap
    cells the race may cost more than the estimates; name the estimator there.

    Parameters
    ----------
    candidates : sequence of str or Estimator, optional
        Who may enter: packaged estimators by name, and any estimator as an object, or as {"its name": object}. In a
        study, the name of an estimator file of your own will do. By default, all the packaged ones that apply.
    search : int, optional
        For a costly limit state, the probes that look for other modes. By default 24.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> estimate("mm1_wait", Auto(["crude", "siegmund"])).extra["chosen"]
    'siegmund'
    """

    candidates: Sequence[str | Estimator | Mapping[str, Estimator]] | None = None
    search: int | None = field(default=None, kw_only=True)  # so that the fields of a subclass keep their places

    def __post_init__(self) -> None:
        if self.search is not None:
            self._set(search=whole_number("search", self.search, least=0, most=10**6))
        if self.candidates is None:
            return
        if not isinstance(self.candidates, list | tuple) or not self.candidates:
            raise InputError("candidates", f"must be a list of estimators or their names, not {self.candidates!r}")
        own = [one for one in self.candidates if _labelled(one)]
        known = [name for name in ESTIMATORS if name != "auto"]
        names = {one_of("candidates", one, known) for one in self.candidates if not _labelled(one)}
        self._set(candidates=(*(name for name in known if name in names), *own))

    def objection(self, model: Model) -> str | None:
        if any(estimator.why_not(model) is None for estimator in self._field().values()):
            return None
        return f"none of its candidates can serve a {type(model).__name__}"

    def delegates(self, model: Model) -> Sequence[Estimator]:
        if self._is_costly(model):
            return [packaged("surrogate"), packaged("cross_entropy")]
        if model.is_search and not self.candidates:
            return [packaged(name) for name in ("annealing", "evolution", "sample_average")]
        return [estimator for estimator in self._field().values() if estimator.is_for(model)]

    def revisions_for(self, model: Model) -> Mapping[str, int]:
        return {"no race": 1} if self._is_costly(model) else {}

    def prepare(self, model: Model, rng: Rng) -> Plan:
        if self._is_costly(model):
            from raresim_dist.estimators.costly.ladder import climb  # scikit-learn takes a second to import

            choice = climb(model, rng, self.search)
            plan = _handed_to(choice.name, choice.why, choice.plan)
            return replace(plan, work=plan.work + choice.work_before)
        if model.is_search:
            name, why = self._search(model)
            return _handed_to(name, why, self.named(name).prepare(model, rng))
        race = Race(model, rng)
        able = {name: one for name, one in self._field().items() if one.why_not(model) is None}
        try:
            race.hold({name: one for name, one in able.items() if self.candidates or one.is_contender(model)}, _GENERAL)
        except meter.BudgetSpent as spent:
            spent.best = _best_so_far(race) or spent.best
            raise
        if not race.entrants:
            by_reason: dict[str, list[str]] = {}
            for name, reason in race.refusals.items():
                by_reason.setdefault(reason, []).append(name)
            reasons = "; ".join(f"{', '.join(names)}: {reason}" for reason, names in by_reason.items())
            raise race.errors[0] if race.errors else NotApplicableError(reasons)
        if race.entrants[-1].plan.settled:
            return _plan(race.entrants[-1], "it proved the answer", race)
        best, *others = judging.ranked(race.entrants)
        if race.errors and not best.tally.values.nonzero and best.tally.samples:
            raise race.errors[0]  # all that is left has found nothing, and the error says why
        return _plan(best, _why(best, others), race)

    def sample(self, model: Model, plan: Plan, rng: Rng, n: int) -> Sample:
        return self.named(plan["chosen"]).sample(model, own_plan(plan), rng, n)

    def findings(self, model: Model, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        return self.named(plan["chosen"]).findings(model, own_plan(plan), totals, samples)

    def named(self, name: str) -> Estimator:
        """One of those that it may choose."""
        return self._field()[name] if self.candidates else packaged(name)

    def among(self, model: Model, wanted: Callable[[Estimator], bool]) -> "Auto | None":
        """With only the entrants that serve the model and are `wanted`, if there are any."""
        if self._is_costly(model):
            return self if all(map(wanted, self.delegates(model))) else None
        able = {name: one for name, one in self._field().items() if one.why_not(model) is None and wanted(one)}
        if self.candidates:
            return replace(self, candidates=[{name: one} for name, one in able.items()]) if able else None
        names = [name for name, one in able.items() if one.is_contender(model)] or list(able)
        return replace(self, candidates=names) if names else None

    def _search(self, model: Any) -> tuple[str, str]:
        from raresim_dist.estimators.optima.choice import search_for  # it samples with this class

        if not self.candidates:
            return search_for(model)
        return next(
            name for name, one in self._field().items() if not one.why_not(model)
        ), "it is the first that applies"

    def _is_costly(self, model: Model) -> TypeGuard[Scored]:
        if self.candidates or not isinstance(model, Scored):
            return False
        try:
            model.check_offer()
        except InputError:  # a cell's key is wanted first, and running it reports this
            return False
        return not model.why_not_scored() and model.is_costly

    def _field(self) -> dict[str, Estimator]:
        """The candidates by name. One whose name is taken gets a number."""
        named: dict[str, Estimator] = {}
        for one in self.candidates or ENTRANTS:
            name, estimator = _labelled(one) or (str(one), packaged(str(one)))
            named[f"{name} {len(named) + 1}" if name in named else name] = estimator
        return named


def _labelled(candidate: object) -> tuple[str, Estimator] | None:
    """Of one that is given as an object: its name, or else that of its class."""
    if isinstance(candidate, Estimator):
        return type(candidate).__name__, candidate
    if isinstance(candidate, Mapping) and len(candidate) == 1:
        ((name, estimator),) = candidate.items()
        return (str(name), estimator) if isinstance(estimator, Estimator) else None
    return None


@functools.cache
def packaged(name: str) -> Estimator:
    return ESTIMATORS[name].load()()


def _why(best: Entrant, others: Sequence[Entrant]) -> str:
    if not best.tally.samples and not others:
        return "no other applies"
    if best.fault:
        return "no pilot could be believed, and its own came closest"
    if best.plan.holds_answer:
        return "it solved the model while preparing"
    if not others or others[0].fault:
        return "it is the only one whose pilot could be believed"
    second = others[0]
    if second.plan.holds_answer:
        return f"it samples more cheaply than {second.name}, which solved the model"
    ratio = float(f"{second.cost / best.cost:.2g}") if best.cost else 1
    price = f"{ratio:,g} times as much" if ratio > 1 else "no less"
    return f"for the same precision the runner-up, {second.name}, would cost {price}"


def _best_so_far(race: Race) -> Interim | None:
    """The most precise pilot that can be believed; or else the best of those with a hit."""
    with_hits = [entrant for entrant in judging.ranked(race.entrants) if entrant.tally.values.nonzero]
    if not with_hits:
        return None
    best = min([one for one in with_hits if not one.doubt] or with_hits[:1], key=lambda entrant: entrant.error)
    return Interim(_plan(best, "its pilot was the best when the budget ended", race), best.tally)


def _handed_to(name: str, why: str, plan: Plan, **extra: Any) -> Plan:
    data = {"chosen": name, "data": dict(plan.data), "work": plan.work}
    return replace(plan, data=data, extra={"chosen": name, "why": why, **extra, **plan.extra})


def _plan(winner: Entrant, why: str, race: Race) -> Plan:
    plan, entrants = winner.plan, race.entrants
    results = {entrant.name: entrant.summary() for entrant in entrants if entrant.tally.samples and not plan.settled}
    results |= {name: {"dropped": reason} for name, reason in race.refusals.items()}
    least = judging.proven_least([entrant for entrant in entrants if entrant is not winner])
    return replace(
        _handed_to(winner.name, why, plan, race=results),
        work=race.lost_work + sum(entrant.plan.work + entrant.tally.work for entrant in entrants),
        reading=replace(plan.reading, at_least=max(plan.reading.at_least, least)),
        warnings=[*plan.warnings, *judging.warnings(winner, entrants, race.refusals), *_about_model(race.errors)],
        pilot=winner.tally.to_data() if winner.tally.values.nonzero else None,
    )


def _about_model(errors: Sequence[Exception]) -> list[Caveat]:
    """An entrant's error may show a fault of the model, in a place where the winner does not go."""
    faults = [error for error in errors if isinstance(error, InputError) and error.key.startswith(("model", "chain"))]
    return [Caveat("model_failed", f"an entrant met an error: {fault}") for fault in faults[:1]]


def own_plan(plan: Plan) -> Plan:
    """The winner's plan, as it made it."""
    return plan.derived("own", lambda: replace(plan, data=plan["data"], work=plan["work"]))
