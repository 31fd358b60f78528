"""A first run of adaptive splitting, which finds out how the probability falls as the importance rises."""

import math
from dataclasses import dataclass, replace

import numpy as np

from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.chains.step_kernel import SCORE
from raresim_dist.estimators.chains.stepper import Stepper
from raresim_dist.estimators.paths.population import DEEPEST, SPACING, split_adaptively
from raresim_dist.streams import Array, Rng

MOST_PARTICLES = 2**20  # 32 MB and more; a judgement about a worker's memory

# Judgements, which trade the cost of the pilot against how well it places the levels. They cause no bias.
_FIRST_SIZE = 64  # particles
_GROWTH = 8  # of that size, while too few pass
_FEWEST_PASSING = 8  # at the hardest level
_ENOUGH = 2048  # particles in a run that needs no better
_SECONDS = 0.05  # nominal, for a better run once one has passed
_MOST_SECONDS = 3.0  # nominal, for all runs
_FEWEST_STEPS = 1e6  # that they may take in any case


@dataclass(frozen=True)
class LevelProfile:
    """Rising `levels` that end with ∞, for the target, and the log probability of reaching each."""

    levels: Array
    logs: Array
    work: float
    work_per_particle: float

    @property
    def hardest(self) -> float:
        """The least chance of a rise that no level can divide."""
        return float(self.chances(self.levels[:-1]).min())

    def spaced(self, rarity: float) -> list[float]:
        """Levels, each at most `rarity` times as likely as the one before."""
        chosen, last = [], 0.0
        for level, log in zip(self.levels[:-1], self.logs[:-1], strict=True):
            if log <= last + math.log(rarity) + SPACING:
                chosen.append(float(level))
                last = log
        return chosen

    def chances(self, levels: Array) -> Array:
        """Of reaching each of these levels from the one before, and then the target."""
        return np.exp(np.diff(self.logs[np.searchsorted(self.levels, [*levels, math.inf])], prepend=0))


def initial_particles(stepper: Stepper, rng: Rng, n: int) -> Array:
    """The importance of the start does not count, for it may lie in a set that is only tested from step 1."""
    particles = stepper.start(rng, n)
    particles[:, SCORE] = -math.inf
    return particles


def seconds_in_heap(seconds_per_step: float, size: int) -> float:
    """The nominal cost of a step when the particles wait in a heap, which outgrows the caches."""
    return seconds_per_step + 1e-9 * math.sqrt(size)


def run_pilot(stepper: Stepper, rng: Rng, particles: int | None, max_steps: int) -> LevelProfile:
    """Run with ever more particles, until enough pass the hardest level. If they are given, work has no limit."""
    each = stepper.seconds_per_step()
    seconds = math.inf if particles else max(_MOST_SECONDS, _FEWEST_STEPS * each)
    size, spent, found = particles or _FIRST_SIZE, 0, None
    while True:
        marks, price = np.full((int(-DEEPEST / SPACING) + 1, 2), math.inf), seconds_in_heap(each, size)
        with stepper.running(rng) as system:
            initial = initial_particles(stepper, rng, size)
            log, work, cut = split_adaptively(system, rng.state, initial, marks, seconds / price)
        marks, wanted = marks[marks[:, 0] < math.inf], _GROWTH * size
        spent, seconds = spent + work, seconds - work * price
        if math.isfinite(log):
            found = LevelProfile(np.append(marks[:, 0], math.inf), np.append(marks[:, 1], log), work, work / size)
            if size * found.hardest >= _FEWEST_PASSING:
                wanted = min(int(size * _SECONDS / price / work), _ENOUGH)
        too_costly = work * wanted / size * seconds_in_heap(each, wanted) > seconds
        if particles or math.isnan(log) or too_costly or not 2 * size <= wanted <= MOST_PARTICLES:
            break
        size = wanted
    if found is None:
        raise NotApplicableError(_why_stuck(marks, size, spent, math.isnan(log), cut, max_steps))
    return replace(found, work=spent)


def _why_stuck(marks: Array, size: int, work: int, given_up: bool, cut: int, max_steps: int) -> str:
    if cut:
        cause = f"{cut:,} paths of the pilot had not ended after estimator.max_steps = {max_steps:,} steps"
        return f"{cause}; end them with model.avoid or a horizon, or raise the cap"
    where = "the start"
    if len(marks):
        where = f"the level {marks[-1, 0]:.6g}, whose probability is about 1e{marks[-1, 1] / math.log(10):.0f}"
    if given_up:
        cause = f"after {work:,} steps the pilot had come no further than {where}"
        return f"{cause}; if the importance does lead to the target, set estimator.pilot=200 to lift the limit"
    cure = "the event may be impossible, or need one rare step, which splitting cannot divide"
    return f"all {size:,} particles of the pilot died out beyond {where}; {cure}; try h_transform or another importance"
