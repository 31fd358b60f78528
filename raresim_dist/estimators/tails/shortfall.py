"""The expected shortfall: h + (1/p) × the integral of the probability above h, for a height h at the quantile.

As a function of h that is least at the quantile, so the pilot's error in h hardly counts. What it adds is measured.
"""

import math
from dataclasses import dataclass

from scipy import special

from raresim_dist.estimators.base import Plan, Reading
from raresim_dist.estimators.nested.batches import BATCH_SECONDS
from raresim_dist.estimators.tails.crossing import Smooth, Stepped, crossing_of
from raresim_dist.estimators.tails.integral import integral_above
from raresim_dist.estimators.tails.sampling import Measurements, OnLevels
from raresim_dist.models.tails import ExpectedShortfall
from raresim_dist.streams import Rng


@dataclass(frozen=True)
class ByIntegral(OnLevels):
    models = (ExpectedShortfall,)

    def prepare(self, model: ExpectedShortfall, rng: Rng) -> Plan:
        search, crossing = crossing_of(self.inner, model, rng)
        tail, measured, probability = search.tail, Measurements(search.tail), model.probability
        if isinstance(crossing, Smooth):
            start = first = main = crossing.middle.height
            scale, (quantile, _) = crossing.scale, crossing.formulas(measured, probability)
            added = f"({quantile} - {start!r}) * ({measured.chance(start, 0.0)} / {probability!r} - 1) / 2"
            removed = added
        else:
            start, first = crossing.lows[crossing.likeliest], crossing.heights[crossing.likeliest + 1]
            main = crossing.heights[crossing.likeliest]
            if crossing.highs[crossing.likeliest] > start:  # it is between two atoms
                first = start
            if not (beyond := tail.chance(first).mean):  # the quantile is the greatest score
                return crossing.plan(measured, model)
            scale = search.find(float(special.logit(beyond / math.e)), within=0.5).above.height - start
            added, removed = _added_among_atoms(crossing, measured, probability), "0"
        integral = integral_above(tail, measured, start, first, scale)
        reading = Reading(
            formula=f"{model.sign} * ({start!r} + ({integral.formula}) / {probability!r} - {removed})",
            bias_output=f"sqrt(({added})**2 + ({integral.bias})**2 / {probability!r}**2)",
        )
        excess = integral.value / probability
        return measured.plan(reading, main, start + excess, excess)


def _added_among_atoms(crossing: Stepped, measured: Measurements, probability: float) -> str:
    """At most the width of the window, times how far the probabilities are from bracketing the one asked for."""
    place, width = crossing.likeliest, crossing.heights[-1] - crossing.heights[0]
    reaching, beyond = (measured.chance(crossing.heights[at], BATCH_SECONDS) for at in (place, place + 1))
    gaps = [f"({probability!r} - {reaching})", f"({beyond} - {probability!r})"]
    if crossing.highs[place] > crossing.lows[place]:
        gaps[0] = f"({reaching} - {probability!r})"
    return f"{width / probability / 2!r} * ({' + '.join(f'{gap} + sqrt({gap}**2)' for gap in gaps)})"
