"""Derivatives as weighted sums of the answers to several questions, which are sampled on common random numbers."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raresim_dist.estimators.base import Plan, Sample
from raresim_dist.estimators.derivatives.results import reading_of, slope_column, with_doubts
from raresim_dist.estimators.nested.batches import batches, prefix, streams_from
from raresim_dist.estimators.nested.inner import Inner, renamed, warnings_of
from raresim_dist.estimators.nested.serving import Around
from raresim_dist.models.base import Model
from raresim_dist.models.derivative import Derivative
from raresim_dist.statistics.sample import VALUES
from raresim_dist.streams import Array, Rng


@dataclass(frozen=True)
class Term:
    """One question in the sum for one argument. `where` tells the method which question; `count` is for a batch."""

    where: float
    run: Inner
    count: int
    weight: float
    bias_weight: float = 0.0


@dataclass(frozen=True)
class WeightedSum:
    """For one argument. The question as it is has a weight too, and is sampled once for all arguments."""

    terms: Sequence[Term]
    weight: float = 0.0
    bias_weight: float = 0.0


@dataclass(frozen=True)
class BySums(Around):
    models = (Derivative,)

    @abstractmethod
    def _question(self, model: Derivative, place: int, where: float) -> Model:
        """That of a term in the sum for the argument at this place."""

    def _plan(
        self, model: Derivative, centre: Inner, count: int, sums: Sequence[WeightedSum], work: float, pilot: Array
    ) -> Plan:
        """`count` is that of the `centre`. `pilot` has rough values of the answer and of the first derivative."""
        terms = [(place, term) for place, one in enumerate(sums) for term in one.terms]
        runs, counts = [centre, *(term.run for _, term in terms)], [count, *(term.count for _, term in terms)]
        weights, bias_weights = np.zeros((2, len(sums), len(runs)))
        weights[:, 0], bias_weights[:, 0] = [one.weight for one in sums], [one.bias_weight for one in sums]
        for column, (place, term) in enumerate(terms, 1):
            weights[place, column], bias_weights[place, column] = term.weight, term.bias_weight
        stored = [None if term.run.plan.data is centre.plan.data else term.run.to_data() for _, term in terms]
        data = {
            "centre": centre.to_data(),
            "terms": [[place, term.where, own] for (place, term), own in zip(terms, stored, strict=True)],
            "counts": counts,
            "weights": weights,
        }
        is_plain = all(run.formula == VALUES for run in runs)
        answers = [renamed(run.formula, prefix(place)) for place, run in enumerate(runs)]
        slopes = [slope_column(place) if is_plain else _sum(row, answers) for place, row in enumerate(weights)]
        biases = [_bias(row, bias_row, runs, answers) for row, bias_row in zip(weights, bias_weights, strict=True)]
        hidden = [prefix(place) + name for place, run in enumerate(runs) for name in run.columns]
        reading = reading_of(model, answers[0], slopes, [*hidden, *map(slope_column, range(1, len(sums)))], biases)
        reading = with_doubts(reading, centre.plan.reading, count, pilot[1] / pilot[0] if pilot[0] else 0.0)
        work_per_sample = sum(run.work * n for run, n in zip(runs, counts, strict=True))
        return Plan(
            data,
            work,
            replace(reading, zero_variance=all(run.is_exact for run in runs)),
            extra={"inner": centre.name} if centre.name else {},
            warnings=warnings_of(runs, model.question.doubts(float(pilot[0]))),
            seconds_per_work=sum(run.seconds * n for run, n in zip(runs, counts, strict=True)) / work_per_sample,
            work_per_sample=work_per_sample,
            solved=all(run.plan.holds_answer for run in runs),
        )

    def sample(self, model: Derivative, plan: Plan, rng: Rng, n: int) -> Sample:
        runs = plan.derived("runs", lambda: self._runs(model, plan.data))
        found = batches(runs, plan["counts"], streams_from(rng, n))
        slopes = plan["weights"] @ np.array([columns.get(VALUES, np.zeros(n)) for columns in found.columns])
        outputs = found.named() | {slope_column(place): slopes[place] for place in range(1, len(slopes))}
        return Sample(slopes[0], found.work, truncated=found.truncated, outputs=outputs)

    def _runs(self, model: Derivative, data: Mapping[str, Any]) -> list[Inner]:
        runs = [centre := Inner.from_data(self.inner, model.question, data["centre"])]
        for place, where, own in data["terms"]:
            question = self._question(model, place, where)
            runs.append(Inner.from_data(self.inner, question, own) if own else centre.carried_to(question))
        return runs


def _sum(weights: Array, formulas: Sequence[str | None]) -> str:
    pairs = zip(weights.tolist(), formulas, strict=True)
    return " + ".join(f"{weight!r} * {formula}" for weight, formula in pairs if weight and formula)


def _bias(weights: Array, bias_weights: Array, runs: Sequence[Inner], answers: Sequence[str]) -> str | None:
    """That of the sum itself, and that which the biases of its terms leave in it."""
    measured = [run.plan.reading.bias_output for run in runs]
    inherited = _sum(weights, [one and renamed(one, prefix(place)) for place, one in enumerate(measured)])
    parts = list(filter(None, (_sum(bias_weights, answers), inherited)))
    return f"sqrt({' + '.join(f'({part})**2' for part in parts)})" if parts else None
