"""The cross-entropy method: importance sampling from a density that a pilot fits. `importance/` has its parts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from raresim_dist.caveats import Caveat
from raresim_dist.errors import one_of, whole_number
from raresim_dist.estimators.base import Hits, Plan
from raresim_dist.estimators.forms import has_forms
from raresim_dist.estimators.limit_states.hits import hits_among
from raresim_dist.estimators.limit_states.importance.candidates import Fitter
from raresim_dist.estimators.limit_states.importance.defensive import LOG_CEILING, DefensiveMixture
from raresim_dist.estimators.limit_states.importance.optimal import OptimalDensity
from raresim_dist.estimators.limit_states.importance.pilot import CrossEntropyPilot, Fit
from raresim_dist.estimators.limit_states.unions.learning import learned
from raresim_dist.estimators.limit_states.unions.outputs import by_mode, reported_modes, with_modes
from raresim_dist.estimators.static import StaticEstimator
from raresim_dist.models.base import Model
from raresim_dist.models.integrand import Integrand
from raresim_dist.models.scored import Scored
from raresim_dist.models.static import blocks
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample, from_logs
from raresim_dist.streams import Rng

# Judgements, which trade the pilot's cost against the quality of its fit.
_FEWEST = 200  # points in a step of the pilot
_USUAL = 2000
_STEP_SECONDS = 0.1  # nominal; a score so slow that the usual step would take longer gets fewer
_GRADIENT_STEPS = 40  # evaluations that gradients may take in all, in steps of the pilot
_UNEVEN = 1000.0  # a relative variance that deserves a warning
_UNSEEN_STEPS = 24  # entries in the table of what a run has not met


@has_forms
@dataclass(frozen=True)
class CrossEntropy(StaticEstimator):
    """The cross-entropy method: learn a density g that resembles the inputs given the event, and sample from that.

        P(score ≥ level) = E_g[φ(Z)/g(Z); score(Z) ≥ level]        E score = E_g[score(Z) φ(Z)/g(Z)]

    The variance would be 0 if g were proportional to φ on the event, or to |score| φ. The member of a family that is
    nearest to this in cross-entropy is the maximum likelihood fit to a weighted sample, which a pilot provides.
    Several families are fitted, and mixed in the shares that do best on a fresh sample. A tenth always goes to a
    density nowhere narrower than φ, so the weights have a finite variance. The estimate uses none of the pilot's
    points, and is unbiased whatever the pilot found.

    The modes of a union each get a density of their own. Where the score may hide others, the result is then checked
    against failure points found by other means, and mended; `extra["search"]` says how far that went.

    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", Algorithms 10.8 and 13.1, and section 9.7. On a
    `Minimum` or a `Maximum` it fits the best points, and `pilot_samples` is the size of a generation.

    When it fails
    -------------
    Where no family comes near the event: many regions that each need several inputs, or many thin windows at once.
    The pilot then says so, and `subset_simulation` or `generalized_splitting` is the cure. The search for regions is
    random, and one that is narrow and to which the score gives no lead can be missed without a sign.

    Parameters
    ----------
    pilot : str
        How the pilot gets to the event: `conditional`, by Markov chains, or `multilevel`, by a sequence of fits.
    family : str
        `normal`, `beta`, or `auto` for these and others.
    objective : str
        What a fit minimises: `cross_entropy`, or `variance`.
    pilot_samples : int, optional
        The size of one step of the pilot: by default 2,000, and down to 200 for a slow score.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import LimitState
    >>> model = LimitState({"x": {"dist": "norm", "size": 4}}, "sum(x) / 2", level=5)  # 2.87e-7
    >>> print(f"{estimate(model, CrossEntropy(), samples=5000).estimate:.0e}")
    3e-07
    """

    pilot: str = "conditional"
    family: str = "auto"
    objective: str = "cross_entropy"
    pilot_samples: int | None = None

    models = (Scored, Integrand)
    shares_plans = True

    def __post_init__(self) -> None:
        one_of("pilot", self.pilot, ("conditional", "multilevel"))
        one_of("family", self.family, ("auto", "normal", "beta"))
        one_of("objective", self.objective, ("cross_entropy", "variance"))
        if self.pilot_samples is not None:
            self._set(pilot_samples=whole_number("pilot_samples", self.pilot_samples, least=_FEWEST, most=10**6))

    def objection(self, model: Scored | Integrand) -> str | None:
        return model.why_not_scored()

    def prepare(self, model: Scored | Integrand, rng: Rng) -> Plan:
        size = self.pilot_samples or min(max(int(_STEP_SECONDS / model.seconds_per_search), _FEWEST), _USUAL)
        optimal = OptimalDensity.of(model, slope_budget=_GRADIENT_STEPS * size)
        pilot = CrossEntropyPilot(Fitter(optimal, self.family, self.objective), rng, size, self.pilot)
        found = learned(pilot)
        fit = found.fit
        proposal = fit.proposal if fit else None
        plan = Plan(
            {"blend": proposal and proposal.stored()},
            work=optimal.work,
            reading=Reading(unseen=_unseen(fit), least_variance=found.least_variance)
            if fit
            else Reading(binomial=True),
            extra=_findings(fit) | found.findings if fit else {"shares": {"nominal": 1.0}},
            warnings=list({one.code: one for one in [*(_warnings(fit) if fit else []), *pilot.warnings]}.values()),
            curves={"level": [(step, level) for step, level in enumerate(pilot.levels) if math.isfinite(level)]},
            seconds_per_work=pilot.seconds_per_sample(proposal),
            work_per_sample=1,
            searched=found.searched,
        )
        return with_modes(plan, model.failure_modes) if isinstance(model, Scored) else plan

    def revisions_for(self, model: Model) -> Mapping[str, int]:
        return {"CrossEntropy on unions": 1} if isinstance(model, Scored) and model.may_hide_regions else {}

    def sample(self, model: Scored | Integrand, plan: Plan, rng: Rng, n: int) -> Sample:
        proposal, optimal = _proposal(plan), OptimalDensity.of(model)
        modes = reported_modes(model, plan) if isinstance(model, Scored) else None
        failed = np.empty((len(modes.names) if modes else 0, n), bool)
        payoffs, hits, log_ratios, log_scale = np.empty(n), [], [], 0.0
        for block in blocks(n, model.dimension):
            shape = block.stop - block.start, model.dimension
            points = proposal.draw(rng, *shape) if proposal else rng.standard_normal(shape)
            if modes:
                failed[:, block] = modes.failed(modes.margins(points)).T
            payoffs[block] = failed[:, block].any(axis=0) if modes else optimal.payoffs(points)
            if proposal and len(rows := np.flatnonzero(payoffs[block])):
                hits.append(block.start + rows)
                log_ratios.append(proposal.log_ratio(points.take(rows, axis=0)))
        if hits:
            weights, log_scale = from_logs(-np.concatenate(log_ratios))
            payoffs[np.concatenate(hits)] *= weights
        sample = Sample(payoffs, n, log_scale)
        return by_mode(sample, modes.names, failed * payoffs) if modes else sample

    def hits(self, model: Scored | Integrand, plan: Plan, rng: Rng, n: int) -> Hits:
        if not (proposal := _proposal(plan)):
            return hits_among(model, rng.standard_normal((n, model.dimension)), is_nominal=True)
        points = proposal.draw(rng, n, model.dimension)
        hits = hits_among(model, points, is_nominal=False)
        return replace(hits, log_weights=-proposal.log_ratio(points[hits.replications])) if len(hits) else hits


def _proposal(plan: Plan) -> DefensiveMixture | None:
    return plan.derived("blend", lambda: plan["blend"] and DefensiveMixture.from_stored(plan["blend"]))


def _findings(fit: Fit) -> dict[str, object]:
    shares = dict(zip(fit.proposal.parts, fit.proposal.shares.tolist(), strict=True))
    return {"shares": shares, "regions": fit.regions, "pilot_relative_variance": fit.variance}


def _unseen(fit: Fit) -> list[tuple[float, float]]:
    """How much of the event a run of n samples has probably not met.

    Each of m failure points stands for 1/m of the answer. If its weight is r times the answer, a sample meets its
    like with probability 1/(m r). So the k heaviest are met once in 1/Σ 1/(m r) samples.
    """
    if fit.log_weights is None or not (m := len(fit.log_weights)):
        return []
    waits = m / np.exp(-np.sort(fit.log_weights.clip(-LOG_CEILING, LOG_CEILING))[::-1]).cumsum()
    counts = np.unique(np.geomspace(1, m, _UNSEEN_STEPS).astype(int))[::-1]
    answer = math.exp(fit.log_estimate)
    return [(0.0, answer), *((float(waits[k - 1]), answer * (k - 1) / m) for k in counts.tolist())]


def _warnings(fit: Fit) -> list[Caveat]:
    if fit.variance <= _UNEVEN:
        return []
    cause = f"no family fits well (the pilot saw a relative variance of {fit.variance:.1g})"
    return [
        Caveat("poor_fit", cause, "the interval may be too narrow", "try subset_simulation or generalized_splitting")
    ]
