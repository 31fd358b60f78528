"""A quantile, from the probabilities of the levels around it."""

from dataclasses import dataclass

from raresim_dist.estimators.base import Plan, Reading
from raresim_dist.estimators.tails.crossing import Smooth, crossing_of
from raresim_dist.estimators.tails.sampling import Measurements, OnLevels
from raresim_dist.models.tails import Quantile
from raresim_dist.streams import Rng


@dataclass(frozen=True)
class ByCrossing(OnLevels):
    models = (Quantile,)

    def prepare(self, model: Quantile, rng: Rng) -> Plan:
        search, crossing = crossing_of(self.inner, model, rng)
        measured = Measurements(search.tail)
        if not isinstance(crossing, Smooth):
            return crossing.plan(measured, model)
        height, bias = crossing.formulas(measured, model.probability)
        reading, middle = Reading(formula=f"{model.sign} * {height}", bias_output=bias), crossing.middle.height
        return measured.plan(reading, middle, middle, crossing.scale / (1 - model.probability))
