"""Sequential Monte Carlo through powers of the likelihood."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from raresim_dist.estimators.evidence.base import ThroughStages
from raresim_dist.estimators.evidence.stages import Populations
from raresim_dist.statistics.sample import effective_samples, from_logs

_KEPT = (0.6, 0.85)  # of the particles' worth from one stage to the next, and after a slow one; judgements


@dataclass(frozen=True)
class Tempering(ThroughStages):
    """Sequential Monte Carlo: raise the likelihood to a power that goes from 0 to 1, resampling and moving on the way.

    A pilot chooses the powers, fits a mixture of normal laws at each, and finds how many moves a particle needs to
    forget its place. A replication is a population that passes through those fixed stages, so its evidence is unbiased.
    `extra.gelman_rubin` tells whether plain chains of the move agree on the posterior. With `gibbs` and up to 10
    inputs, `extra.chib` is Chib's estimate from those chains. Kroese, Taimre and Botev, "Handbook of Monte Carlo
    Methods", chapter 14.

    When it fails
    -------------
    Where the mass passes suddenly from a wide region to a narrow one as the power rises, few particles follow, and the
    estimate is skewed and mostly low. `generalized_splitting` goes by levels of the likelihood, and has no such jump.

    Parameters
    ----------
    move : str
        `jumps`, which is `independence` and then `random_walk`; either of those; or `crank_nicolson`, `langevin`,
        `gibbs`, `hit_and_run`, `slice` or `multiple_try`.
    steps : int, optional
        Moves at each stage. By default the pilot chooses them.
    particles : int, optional
        Of one replication. By default 10 for each stage.
    pilot : int, optional
        Particles of the pilot: by default 200 to 4,000, by the cost of the likelihood.
    direct : bool
        Whether importance sampling from a fit to the pilot's posterior takes over the part that it covers well. That is
        unbiased, and far less skewed. Switch it off to compare moves.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import LogEvidence
    >>> model = LogEvidence({"x": {"dist": "norm"}}, "6 * x")  # 18
    >>> round(estimate(model, Tempering(move="slice"), absolute_error=0.05).estimate)
    18
    """

    def next_law(self, pilot: Populations, is_slow: bool) -> tuple[float, float] | None:
        power, values = pilot.chains.power, pilot.chains.values
        possible = values[values > -math.inf]

        def surplus(log_rise: float) -> float:
            return effective_samples(from_logs(math.exp(log_rise) * possible)[0]) / len(possible) - _KEPT[is_slow]

        if power == 1 or (surplus(math.log(1 - power)) >= 0 and len(possible) == len(values)):
            return None
        if surplus(math.log(1 - power)) >= 0:
            return 1.0, -math.inf
        least = math.log(0.1) - math.log(np.ptp(possible))
        return power + math.exp(optimize.brentq(surplus, least, math.log(1 - power), xtol=0.01)), -math.inf
