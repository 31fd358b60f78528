"""Short runs of the question around its arguments, all on the same random numbers."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from raresim_dist.estimators.base import Estimator
from raresim_dist.estimators.nested.batches import BATCH_SECONDS, batches, streams_from
from raresim_dist.estimators.nested.inner import Inner
from raresim_dist.models.base import Model
from raresim_dist.statistics import formulas
from raresim_dist.streams import Array, Rng

# Judgements, which trade the cost of the trials against the quality of a step. The run measures its own bias.
_BATCHES = 16
_PRECISION = 0.05  # relative, of the answer in a trial
_MOST_SECONDS = 0.25  # nominal, of one trial


@dataclass(frozen=True)
class Trial:
    """`series` has the answer of each batch, in units of the size of those at the centre."""

    run: Inner
    series: Array


class Trials:
    """`estimator` is prepared for the question itself, as `centre`. A trial's batches have `count` replications."""

    def __init__(self, estimator: Estimator, question: Model, rng: Rng) -> None:
        self._estimator, self._preparing = estimator, rng.child()
        run = Inner.prepared(estimator, question, copy.copy(self._preparing))
        tally = run.tried(rng, _PRECISION, _MOST_SECONDS)
        self.count = min(math.ceil(tally.samples / _BATCHES), run.count_for(math.inf))
        self.work, self._streams = run.plan.work + tally.work, streams_from(rng, _BATCHES)
        series = self._series(run)
        self.unit = float(np.abs(series).mean()) or 1.0
        self.centre = Trial(run, series / self.unit)

    @property
    def batch(self) -> int:
        """The replications of one run in a batch of the final sample."""
        return self.centre.run.count_for(BATCH_SECONDS)

    def at(self, question: Model, carried: bool) -> Trial:
        """Of another question: with the centre's plan if `carried`, and otherwise with one of its own."""
        centre = self.centre.run
        if carried and not question.settled():
            run = centre.carried_to(question)
        else:
            run = Inner.prepared(self._estimator, question, copy.copy(self._preparing), like=centre)
        self.work += run.plan.work
        return Trial(run, self._series(run) / self.unit)

    def _series(self, run: Inner) -> Array:
        """A formula of several means is taken to first order."""
        found = batches([run], [self.count], self._streams)
        self.work += found.work
        columns = {name: found.columns[0][name] for name in formulas.names_in(run.formula)}
        means = {name: math.frexp(float(column.mean())) for name, column in columns.items()}
        if (linear := formulas.linearised(run.formula, means)) is None:
            return np.zeros(_BATCHES)
        moves = (np.ldexp(column - column.mean(), -means[name][1]) for name, column in columns.items())
        return float(linear[0]) + sum(
            float(slope) * move for slope, move in zip(linear[1].values(), moves, strict=True)
        )


def mean_and_error(series: Array) -> tuple[float, float]:
    return float(series.mean()), float(series.std(ddof=1)) / math.sqrt(len(series))
