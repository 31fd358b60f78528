"""What the splitting estimators share: the importance, the pilot, and the size of a replication."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from raresim_dist.errors import InputError, real, whole
from raresim_dist.estimators.base import Estimator, Plan
from raresim_dist.estimators.chains.stepper import Stepper
from raresim_dist.estimators.paths.importance import derive
from raresim_dist.estimators.paths.pilot import MOST_PARTICLES, Profile, roots, survey
from raresim_dist.estimators.paths.population import climb
from raresim_dist.models.chains import Reach, Survive
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng

_VARIANCE = 0.25  # relative, of one replication: a hundred then give 5%, and none is far from the mean
_FEWEST_SURVIVORS = 16
_TRIALS, _TRIAL_SECONDS, _MOST_GROWTH = 16, 1.0, 16  # replications that measure the variance, and their nominal cost
_ROOT_NUMBERS = 2**16  # drawn at once
_MULTIPLICATIONS_PER_STEP = 10


@dataclass(frozen=True)
class Splitting(Estimator):
    """One replication is a whole population, from the start until it has hit or died out."""

    particles: int | None = None
    pilot: int | None = None
    max_steps: int = 10**6

    def __post_init__(self) -> None:
        self._set(max_steps=whole("max_steps", self.max_steps))
        for key in ("particles", "pilot"):
            if getattr(self, key) is not None:
                self._set(**{key: whole(key, getattr(self, key), least=2, most=MOST_PARTICLES)})

    def objection(self, model: Reach | Survive) -> str | None:
        if isinstance(model, Reach) and model.importance is None and not model.chain.size:
            cure = "give an expression that rises towards the target"
            return f"model.importance: is missing, and a chain with no matrix needs one for splitting; {cure}"
        return None

    def prepare(self, model: Reach | Survive, rng: Rng) -> Plan:
        plan = Plan({"scores": None, "drift": float(isinstance(model, Survive))})  # to survive is to gain steps
        if isinstance(model, Reach) and model.importance is None:
            derived = derive(model)
            plan = Plan({"scores": derived.scores, "drift": derived.drift}, derived.work / _MULTIPLICATIONS_PER_STEP)
        stepper = self._stepper(model, plan)
        plan = replace(plan, seconds_per_work=stepper.seconds_per_step, seconds_per_call=1e-4)
        if not self._needs_pilot:
            return self._sized(plan, None, 0)
        profile = survey(stepper, rng, self.pilot, self.max_steps)
        plan = replace(plan, work=plan.work + profile.work)
        ideal = float(np.sum(1 - profile.chances(profile.levels[:-1])))  # the variance times the survivors, at best
        survivors = max(2 * ideal / _VARIANCE, _FEWEST_SURVIVORS)
        return self._tried(model, plan, rng, profile, survivors)

    def sample(self, model: Reach | Survive, plan: Plan, rng: Rng, n: int) -> Sample:
        stepper, size = self._stepper(model, plan), plan["particles"]
        together, runs, counts = max(_ROOT_NUMBERS // (size * stepper.width), 1), [], self._counts(plan)
        with stepper.running(rng) as system:
            for done in range(0, n, together):
                starts = roots(stepper, rng, min(together, n - done) * size).reshape(-1, size, stepper.width)
                runs += [self._run(system, rng, particles, plan, counts) for particles in starts]
        logs, work, cut = np.array(runs).T
        counts["died_out"] = float(np.isinf(logs).sum())
        return Sample.from_logs(logs, work.sum(), truncated=int(cut.sum()), counts=counts)

    def findings(self, model: Any, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        return {"particles": plan["particles"], "died_out": float(totals["died_out"]) / samples}

    @property
    def _needs_pilot(self) -> bool:
        return True

    @abstractmethod
    def _sized(self, plan: Plan, profile: Profile | None, survivors: float) -> Plan:
        """With the number of `particles` at the start, and all else that makes about `survivors` pass each level."""

    @abstractmethod
    def _run(self, system: Any, rng: Rng, particles: Array, plan: Plan, counts: Any) -> tuple[float, int, int]:
        """One replication: the logarithm of its value, its steps, and the paths that were cut."""

    def _counts(self, plan: Plan) -> dict[str, Any]:
        return {}

    def _stepper(self, model: Reach | Survive, plan: Plan) -> Stepper:
        return plan.derived("stepper", lambda: Stepper(model, self.max_steps, plan["scores"], plan["drift"]))

    def _tried(self, model: Reach | Survive, plan: Plan, rng: Rng, profile: Profile, survivors: float) -> Plan:
        """Try a few replications, and enlarge them if they vary too much, as they do with a poor importance."""
        sized = self._sized(plan, profile, survivors)
        work = profile.work_per_particle * (self.particles or 2 * survivors)
        if self.particles or _TRIALS * work * plan.seconds_per_work > _TRIAL_SECONDS:
            return replace(sized, work_per_sample=work)
        trial = self.sample(model, sized, rng, _TRIALS)
        variance = trial.values.var(ddof=1) / trial.values.mean() ** 2 if trial.values.any() else math.inf
        growth = float(np.clip(variance / _VARIANCE, 1, _MOST_GROWTH))
        sized = self._sized(plan, profile, survivors * growth)
        return replace(sized, work=plan.work + trial.work, work_per_sample=growth * trial.work / _TRIALS)


@dataclass(frozen=True)
class ByLevels(Splitting):
    """Splitting at levels that are the same in every replication."""

    levels: Sequence[float] | None = None
    rarity: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(rarity=real("rarity", self.rarity, least=1e-3, most=0.9))
        if self.levels is not None:
            self._set(levels=(levels := numbers("levels", self.levels)))
            if any(low >= high for low, high in pairwise(levels)):
                raise InputError("levels", f"must rise, but they are {list(levels)}")

    def objection(self, model: Reach | Survive) -> str | None:
        if self.levels and isinstance(model, Reach) and model.importance is None:
            return "estimator.levels: they are values of model.importance, which is missing; give both or neither"
        return super().objection(model)

    def findings(self, model: Any, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        tried, passed = np.reshape(totals["passes"], (-1, 2)).T
        stages = {"levels": plan["stages"][:-1, 0].tolist(), "pass_rates": (passed / np.maximum(tried, 1)).tolist()}
        return super().findings(model, plan, totals, samples) | stages

    @abstractmethod
    def _rule(self, efforts: Array, chances: Array) -> tuple[Array, Array]:
        """The splitting factor at each level, and the most particles that may set out from it."""

    def _sized(self, plan: Plan, profile: Profile | None, survivors: float) -> Plan:
        levels = np.array(profile.spaced(self.rarity) if profile and self.levels is None else self.levels, float)
        chances = profile.chances(levels) if profile else np.ones(len(levels) + 1)
        efforts = np.ceil(np.minimum(survivors / chances, MOST_PARTICLES))
        stages = np.zeros((len(chances), 3))
        stages[:, 0] = [*levels, math.inf]
        stages[:-1, 1], stages[:-1, 2] = self._rule(efforts, chances)
        return replace(plan, data={**plan.data, "particles": self.particles or int(efforts[0]), "stages": stages})

    def _counts(self, plan: Plan) -> dict[str, Any]:
        return {"passes": np.zeros(2 * len(plan["stages"]))}

    def _run(self, system: Any, rng: Rng, particles: Array, plan: Plan, counts: Any) -> tuple[float, int, int]:
        return climb(system, rng.state, particles, np.array(plan["stages"]), counts["passes"].reshape(-1, 2))


def numbers(key: str, values: Any, least: float = -math.inf) -> tuple[float, ...]:
    if not isinstance(values, list | tuple | range | np.ndarray):
        raise InputError(key, f"must be a list of numbers, not {values!r}")
    return tuple(real(key, value, least=least) for value in values)
