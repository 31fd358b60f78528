"""One exponential tilt for a light-tailed sum."""

import math
from dataclasses import dataclass

import numpy as np

from raresim_dist.distributions import Sampler
from raresim_dist.estimators.base import Estimator, Hits, Plan
from raresim_dist.estimators.sums.hits import hits_of_sums
from raresim_dist.estimators.sums.saddlepoint import check_length, saddlepoint, seconds_per_tilted_draw, why_no_tilt
from raresim_dist.estimators.sums.totals import add_terms, seconds_per_term
from raresim_dist.models.sums import Sum
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Rng


@dataclass(frozen=True)
class Tilt(Estimator):
    """Exponential tilting: make the level the typical value of the sum, and weigh each sum by how typical it is.

    Let κ(θ) = ln E exp(θS), and let θ solve κ'(θ) = level. Draw each term from exp(θx − ζ(θ)) f(x), where ζ is the
    cumulant of a term, and a random count from its own law tilted by ζ(θ). Then

        P(S ≥ level) = E_θ[exp(κ(θ) − θS); S ≥ level].

    About half of the sums get there, and the relative variance grows only like θ times the standard deviation of S,
    which for n terms is √n. Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", Algorithms 10.2 and 10.3.

    When it fails
    -------------
    Heavy-tailed terms or counts have no such θ, and are refused; `asmussen_kroese` serves heavy-tailed terms.

    Examples
    --------
    >>> from scipy.stats import expon, poisson
    >>> from raresim_dist import estimate
    >>> result = estimate(Sum(expon(), poisson(10), 50), Tilt(), samples=2000)
    >>> print(f"{result.estimate:.0e}")
    1e-08
    """

    models = (Sum,)

    def objection(self, model: Sum) -> str | None:
        return why_no_tilt(model, "tilt")

    def prepare(self, model: Sum, rng: Rng) -> Plan:
        theta = saddlepoint(model)
        tilts = [(part.count, part.law.cumulant(theta)) for part in model.parts]
        log_bound = sum(count.cumulant(zeta) for count, zeta in tilts) - theta * model.threshold
        terms = sum(count.tilted_mean(zeta) for count, zeta in tilts)
        check_length(terms)
        bound = math.exp(log_bound)  # Chernoff's, and the greatest weight
        costs = [seconds_per_tilted_draw(part.law, theta) for part in model.parts]
        return Plan(
            {"theta": theta, "log_bound": log_bound},
            reading=Reading(binomial=theta == 0, hit_bounds=[(bound, 0.0)] if bound else []),
            extra={"theta": theta, "tilted_count": terms, "log10_chernoff_bound": log_bound / math.log(10)},
            seconds_per_work=seconds_per_term(model, costs, 1.5e-8, terms),
            work_per_sample=max(terms, 1),
        )

    def sample(self, model: Sum, plan: Plan, rng: Rng, n: int) -> Sample:
        theta, totals, work = plan["theta"], np.zeros(n), 0.0
        for law, count in plan.derived("parts", lambda: _tilted_parts(model, theta)):
            counts = count.sample(rng, n)
            add_terms(law, counts, rng, totals)
            work += counts.sum()
        excess = totals - model.threshold
        return Sample(np.where(excess > 0, np.exp(-theta * np.abs(excess)), 0.0), max(work, n), plan["log_bound"])

    def hits(self, model: Sum, plan: Plan, rng: Rng, n: int) -> Hits:
        parts = plan.derived("parts", lambda: _tilted_parts(model, plan["theta"]))
        return hits_of_sums(model, parts, rng, n, plan["theta"], plan["log_bound"])


def _tilted_parts(model: Sum, theta: float) -> list[tuple[Sampler, Sampler]]:
    return [(part.law.tilted(theta), part.count.tilted(part.law.cumulant(theta))) for part in model.parts]
