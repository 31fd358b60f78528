"""What the splitting estimators share: the importance, the pilot, and the size of a replication."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from raresim_dist.caveats import Caveat
from raresim_dist.errors import NotApplicableError, boolean, whole_number
from raresim_dist.estimators.base import Estimator, Plan
from raresim_dist.estimators.chains.stepper import Stepper
from raresim_dist.estimators.paths.ordering import is_only_a_hint, ordering_of, stepper_of, why_no_ordering
from raresim_dist.estimators.paths.pilot import MOST_PARTICLES, LevelProfile, initial_particles, run_pilot
from raresim_dist.estimators.paths.rare_steps import share_of_rare_steps, warnings_about_noise
from raresim_dist.models.base import Model
from raresim_dist.models.chains import Reach
from raresim_dist.models.chains.absorption import Passage
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng

_VARIANCE = 0.25  # relative, of one replication: a hundred then give 5%, and none is far from the mean

# Judgements, which trade the size of a replication against how soon its interval can be believed.
_FEWEST_SURVIVORS = 16  # at a level
_MARGIN = 0.9  # on the least variance, for the errors of the pilot
_LEVERAGE = 5.0  # times the mean, by which an unseen replication may be off under a guide, which is only a guess
_TRIALS = 16  # replications that measure the variance
_TRIAL_SECONDS = 1.0  # nominal; dearer trials are left out
_MOST_GROWTH = 16  # of a replication, after them
_TRIES = 3  # a rare step that matters is taken by one replication in so many
_GROWTHS = (1, 4, 16, 64)  # of a replication, to that end
_RARE = 1e-3  # no likelier step counts as rare
_NEGLIGIBLE = 0.003  # a share of the answer, well within the usual error of 1%

_START_NUMBERS = 2**16  # drawn at once: 512 kB
_SECONDS_PER_CALL = 1e-4  # nominal


@dataclass(frozen=True)
class PathSplitting(Estimator):
    """One replication is a whole population, from the start until it has hit or died out."""

    particles: int | None = None
    pilot: int | None = None
    max_steps: int = 10**6
    trust_importance: bool = field(default=False, kw_only=True)  # so that the fields of a subclass keep their places

    _together: ClassVar[int] = 1
    """About how many of its particles step together, for the nominal cost of a chain that steps in batches."""

    def __post_init__(self) -> None:
        self._set(max_steps=whole_number("max_steps", self.max_steps))
        boolean("trust_importance", self.trust_importance)
        for key in ("particles", "pilot"):
            if getattr(self, key) is not None:
                self._set(**{key: whole_number(key, getattr(self, key), least=2, most=MOST_PARTICLES)})

    def objection(self, model: Passage) -> str | None:
        if model.path_rule.inside and model.path_rule.time and not model.path_rule.after:
            return None
        return why_no_ordering(model) or model.why_not_plain()

    def is_contender(self, model: Model) -> bool:
        """Not where `h_transform` follows the same derived guide, which it does better."""
        return not (isinstance(model, Reach) and model.is_large)

    def revisions_for(self, model: Model) -> Mapping[str, int]:
        is_derived = isinstance(model, Passage) and not self._insists and is_only_a_hint(model)
        return {"derived importance": 1} if is_derived else {}

    def prepare(self, model: Passage, rng: Rng) -> Plan:
        ordering = ordering_of(model, rng, self._insists)
        plan, rare_steps = ordering.plan, functools.partial(share_of_rare_steps, model, lumped=ordering.lumped)
        stepper = self._stepper(model, plan)
        plan = replace(
            plan, seconds_per_work=stepper.seconds_per_step(self._together), seconds_per_call=_SECONDS_PER_CALL
        )
        profile = run_pilot(stepper, rng, self.pilot, self.max_steps) if self._needs_pilot else None
        plan = replace(
            plan,
            work=plan.work + (profile.work if profile else 0),
            warnings=[*plan.warnings, *warnings_about_noise(model)],
        )
        if self.particles or not profile:
            rarest = min(1 / (_TRIES * (self.particles or 1)), _RARE)
            share = rare_steps(rarest)
            warnings = [_about_rare_steps(share, rarest)] if share > _NEGLIGIBLE else []
            return replace(self._sized(plan, profile, 0), warnings=[*plan.warnings, *warnings])
        survivors = survivors_for(profile)
        survivors *= self._growth_for_rare_steps(rare_steps, survivors / profile.hardest)
        plan = self._tried(model, plan, rng, profile, survivors)
        return replace(plan, reading=replace(plan.reading, leverage=_LEVERAGE)) if "tables" in plan.data else plan

    def sample(self, model: Passage, plan: Plan, rng: Rng, n: int) -> Sample:
        stepper, size = self._stepper(model, plan), plan["particles"]
        together, runs, counts = max(_START_NUMBERS // (size * stepper.width), 1), [], self._counts(plan)
        with stepper.running(rng) as system:
            for done in range(0, n, together):
                starts = initial_particles(stepper, rng, min(together, n - done) * size)
                for particles in starts.reshape(-1, size, stepper.width):
                    runs.append(self._run(system, rng, particles, plan, counts))
                if system["fault"]:
                    break
        logs, work, cut = np.array(runs).T
        counts["died_out"] = float(np.isinf(logs).sum())
        return Sample.from_logs(logs, work.sum(), truncated=int(cut.sum()), counts=counts)

    def findings(self, model: Passage, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        return {"particles": plan["particles"], "died_out": float(totals["died_out"]) / samples}

    @property
    def _needs_pilot(self) -> bool:
        return True

    @property
    def _insists(self) -> bool:
        """On the model's own importance."""
        return self.trust_importance

    @abstractmethod
    def _sized(self, plan: Plan, profile: LevelProfile | None, survivors: float) -> Plan:
        """With the number of `particles` at the start, and all else that makes about `survivors` pass each level."""

    @abstractmethod
    def _run(self, system: Any, rng: Rng, particles: Array, plan: Plan, counts: Any) -> tuple[float, int, int]:
        """One replication: the logarithm of its value, its steps, and the paths that were cut."""

    def _counts(self, plan: Plan) -> dict[str, Any]:
        return {}

    def _stepper(self, model: Passage, plan: Plan) -> Stepper:
        return plan.derived("stepper", lambda: stepper_of(model, plan, self.max_steps))

    def _growth_for_rare_steps(self, rare_steps: Callable[[float], float], particles: float) -> float:
        """How much larger a replication must be, if most are to take each rare step that matters."""
        rarest = 1 / (_TRIES * particles)
        for growth in _GROWTHS:
            if (share := rare_steps(rarest / growth)) <= _NEGLIGIBLE:
                return growth
        raise NotApplicableError(str(_about_rare_steps(share, rarest / growth)))

    def _tried(self, model: Passage, plan: Plan, rng: Rng, profile: LevelProfile, survivors: float) -> Plan:
        """Try a few replications, and enlarge them if they vary too much, as they do with a poor importance."""
        sized = self._sized(plan, profile, survivors)
        work = profile.work_per_particle * survivors / profile.hardest
        if _TRIALS * work * sized.seconds_per_work > _TRIAL_SECONDS:
            return replace(sized, work_per_sample=work)
        trial = self.sample(model, sized, rng, _TRIALS)
        variance = trial.values.var(ddof=1) / trial.values.mean() ** 2 if trial.values.any() else math.inf
        growth = float(np.clip(variance / (2 * _VARIANCE), 1, _MOST_GROWTH))
        sized = self._sized(plan, profile, survivors * growth)
        return replace(sized, work=plan.work + trial.work, work_per_sample=growth * trial.work / _TRIALS)


def lacks_importance(model: Passage) -> bool:
    return bool(model.path_rule.target) and not model.path_rule.score


def survivors_for(profile: LevelProfile) -> float:
    """How many particles should pass each level."""
    ideal = float(np.sum(1 - profile.chances(profile.levels[:-1])))  # the variance times the survivors, at best
    return max(ideal / _VARIANCE, _FEWEST_SURVIVORS)


def least_variance(chances: Array, efforts: Array | int) -> Reading:
    """With a perfect importance each level adds a binomial variance. A short run that shows much less was lucky,
    and must not stop on that."""
    return Reading(least_variance=_MARGIN * float(np.sum((1 - chances) / (chances * efforts))))


def _about_rare_steps(share: float, rarest: float) -> Caveat:
    cause = f"about {share:.1%} of the probability needs a single step rarer than {rarest:.0e}"
    return Caveat("rare_steps", f"{cause}, which splitting would miss", cure="try h_transform")
