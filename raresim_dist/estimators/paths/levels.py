"""What fixed effort and fixed splitting share: the levels, and the run through them."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from raresim_dist.errors import InputError, real
from raresim_dist.estimators.base import Hits, Plan
from raresim_dist.estimators.chains.genealogy import Genealogy
from raresim_dist.estimators.paths.base import PathSplitting, lacks_importance, least_variance
from raresim_dist.estimators.paths.pilot import MOST_PARTICLES, LevelProfile, initial_particles
from raresim_dist.estimators.paths.population import split_at_levels
from raresim_dist.models.chains.absorption import Passage
from raresim_dist.models.chains.question import GOING, HIT
from raresim_dist.streams import Array, Rng


@dataclass(frozen=True)
class ByLevels(PathSplitting):
    """Splitting at levels that are the same in every replication."""

    levels: Sequence[float] | None = None
    rarity: float = 0.5

    _together = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(rarity=real("rarity", self.rarity, least=1e-3, most=0.9))
        if self.levels is not None:
            self._set(levels=(levels := numbers("levels", self.levels)))
            if any(low >= high for low, high in pairwise(levels)):
                raise InputError("levels", f"must rise, but they are {list(levels)}")

    def objection(self, model: Passage) -> str | None:
        if self.levels and lacks_importance(model):
            return "estimator.levels: they are values of model.importance, which is missing; give both or neither"
        return super().objection(model)

    def hits(self, model: Passage, plan: Plan, rng: Rng, n: int) -> Hits:
        """The runs of `split_at_levels`, all together, with particles that remember their paths."""
        stepper, size = self._stepper(model, plan), plan["particles"]
        tree, particles = (
            Genealogy(model, stepper, n * (plan.work_per_sample or size)),
            initial_particles(stepper, rng, n * size),
        )
        tips, owners, logs = tree.planted(particles), np.arange(n).repeat(size), np.full(n, -math.log(size))
        found = []
        for level, factor, most in np.array(plan["stages"]).tolist():
            outcomes = tree.advance(rng, particles, tips, level)
            found.append((owners[outcomes == HIT], logs[owners[outcomes == HIT]], tips[outcomes == HIT]))
            if not len(passed := np.flatnonzero(outcomes == GOING)):
                break
            factors = np.minimum(factor, most / np.maximum(np.bincount(owners[passed], minlength=n), 1))
            children = passed.repeat(np.floor(factors[owners[passed]] + rng.random(len(passed))).astype(int))
            particles, tips, owners, logs = (
                particles[children],
                tips[children],
                owners[children],
                logs - np.log(factors),
            )
        return tree.hits(*map(np.concatenate, zip(*found, strict=True)))

    def findings(self, model: Passage, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        tried, passed = np.reshape(totals["passes"], (-1, 2)).T
        stages = {"levels": plan["stages"][:-1, 0].tolist(), "pass_rates": (passed / np.maximum(tried, 1)).tolist()}
        return super().findings(model, plan, totals, samples) | stages

    @property
    def _insists(self) -> bool:
        return self.trust_importance or self.levels is not None

    @property
    def _follows_pilot(self) -> bool:
        """Whether the pilot alone decides how many particles set out for each level."""
        return self.particles is None

    @abstractmethod
    def _rule(self, efforts: Array, chances: Array) -> tuple[Array, Array]:
        """The splitting factor at each level, and the most particles that may set out from it."""

    def _sized(self, plan: Plan, profile: LevelProfile | None, survivors: float) -> Plan:
        levels = np.array(profile.spaced(self.rarity) if profile and self.levels is None else self.levels, float)
        chances = profile.chances(levels) if profile else np.ones(len(levels) + 1)
        efforts = np.ceil(np.minimum(survivors / chances, MOST_PARTICLES))
        stages = np.zeros((len(chances), 3))
        stages[:, 0] = [*levels, math.inf]
        stages[:-1, 1], stages[:-1, 2] = self._rule(efforts, chances)
        plan = replace(plan, reading=least_variance(chances, efforts)) if self._follows_pilot else plan
        return replace(plan, data={**plan.data, "particles": self.particles or int(efforts[0]), "stages": stages})

    def _counts(self, plan: Plan) -> dict[str, Any]:
        return {"passes": np.zeros(2 * len(plan["stages"]))}

    def _run(self, system: Any, rng: Rng, particles: Array, plan: Plan, counts: Any) -> tuple[float, int, int]:
        return split_at_levels(system, rng.state, particles, np.array(plan["stages"]), counts["passes"].reshape(-1, 2))


def numbers(key: str, values: Any, least: float = -math.inf) -> tuple[float, ...]:
    if not isinstance(values, list | tuple | range | np.ndarray):
        raise InputError(key, f"must be a list of numbers, not {values!r}")
    return tuple(real(key, value, least=least) for value in values)
