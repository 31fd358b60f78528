"""The form that `generalized_splitting` takes on a `LogEvidence`.

The stages are the prior above rising levels of the likelihood, and the evidence is the sum over the bands between them.
Unlike the Handbook's Algorithm 14.5, that needs no bound on the likelihood.
"""

import math
from dataclasses import dataclass

import numpy as np

from raresim_dist.estimators.evidence.base import ThroughStages
from raresim_dist.estimators.evidence.stages import Populations
from raresim_dist.estimators.limit_states.generalized_splitting import GeneralizedSplitting
from raresim_dist.models.base import Model
from raresim_dist.statistics.sample import effective_samples, from_logs

# Judgements. The levels end once the likelihood is even, or the particles hold next to nothing of the evidence.
_EVEN, _NEGLIGIBLE = 0.5, 1e-3


def by_levels(settings: GeneralizedSplitting) -> ThroughStages:
    return LikelihoodLevels(settings.move or "jumps", settings.steps, pilot=settings.pilot, rarity=settings.rarity)


@dataclass(frozen=True)
class LikelihoodLevels(ThroughStages):
    rarity: float = 0.25

    def is_contender(self, model: Model) -> bool:
        """A race on relative errors means nothing for a logarithm."""
        return False

    def next_law(self, pilot: Populations, is_slow: bool) -> tuple[float, float] | None:
        values = pilot.chains.values
        is_even = effective_samples(from_logs(values)[0]) >= _EVEN * len(values)
        if is_even or pilot.log_masses[0] + values.max() < pilot.log_evidences()[0] + math.log(_NEGLIGIBLE):
            return None
        level = float(np.quantile(values, 1 - (math.sqrt(self.rarity) if is_slow else self.rarity), method="higher"))
        return 0.0, level if level > values.min() else float(values[values > level].min())
