"""A tail curve: the rarest level gets a plan of its own, and the others share as few as serve them."""

from dataclasses import dataclass

from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.base import Plan, Reading
from raresim_dist.estimators.nested.batches import BATCH_SECONDS
from raresim_dist.estimators.tails.sampling import Measurements, OnLevels
from raresim_dist.estimators.tails.tail import Tail
from raresim_dist.models.tails import TailCurve
from raresim_dist.streams import Rng

_LOSS = 100.0  # times the variance, at which an anchor still serves; a judgement, since a new one is dear
_RAREST_SECONDS = 2 * BATCH_SECONDS  # nominal, of the rarest level in a batch, and of all others together


@dataclass(frozen=True)
class ByAnchors(OnLevels):
    models = (TailCurve,)

    def prepare(self, model: TailCurve, rng: Rng) -> Plan:
        tail, (*others, rarest) = Tail(self.inner, model, rng, _LOSS), model.heights
        if why := tail.anchor_at(rarest).why:
            raise NotApplicableError(why)
        anchors = {tail.anchor_for(height) for height in others}
        measured = Measurements(tail)
        main = measured.chance(rarest, _RAREST_SECONDS)
        chances = [*(measured.chance(height, _RAREST_SECONDS / len(anchors)) for height in others), main]
        reading = Reading(formula=main, outputs=dict(zip(model.names, chances, strict=True)))
        chance = tail.chance(rarest).mean
        return measured.plan(reading, rarest, chance, chance)
