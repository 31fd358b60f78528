"""A path as a function of normals, which makes a `PathMean` an `Integrand`."""

import math
from dataclasses import dataclass

import numpy as np

from raresim_dist.estimators.chains.gains import Gains
from raresim_dist.estimators.chains.step_kernel import STEPS, TIME
from raresim_dist.estimators.chains.stepper import Stepper
from raresim_dist.models.chains.bridge import increments
from raresim_dist.models.chains.question import CUT
from raresim_dist.models.integrand import Integrand
from raresim_dist.models.static import blocks
from raresim_dist.streams import Array, Rng

# Judgements, which trade the part of a path that an estimator can act on against its cost.
MOST_DIMENSION = 512
_FEWEST_STEPS = 32  # that are driven, where paths end by themselves
_MOST_STEPS = 2**14  # that are driven, and of a trial path
_MOST_NUMBERS = 2**20  # in the noise of one path: 8 MB
_REACH = 4  # times the mean length of a path is driven; a search gives a path up after as many times that again
_COARSE = 32  # normals that give the coarse shape of a path
_MOST_TIMELINE = 2**21  # numbers: 16 MB
_FADED = 10  # a discount of exp(−10) leaves little
_TRIAL_PATHS = 32
_TRIAL_SECONDS = 0.25  # nominal
_SECONDS_PER_NORMAL = 3e-9  # nominal, of its rotation and copying


@dataclass(frozen=True)
class PathLength:
    """The `steps` that hold most of a path, and the `mean` number that it takes.

    If it `is_long`, most paths go on beyond what can be driven, and may be far longer than `mean`.
    """

    steps: int
    mean: float
    is_long: bool
    counting: float
    """The mean number of steps before the discount leaves little of a gain."""


def path_length(gains: Gains, rng: Rng) -> PathLength:
    """From the horizon where nothing else ends a path, and otherwise from a few trial paths."""
    model, each = gains.model, gains.normals_per_step
    horizon = model.path_rule.steps or math.inf
    if gains.noise and model.until is None:
        mean, is_long = horizon, horizon > _MOST_STEPS
        counting = horizon / max(model.path_rule.discount * horizon / _FADED, 1)
    else:
        affordable = int(_TRIAL_SECONDS / gains.seconds_per_step / _TRIAL_PATHS)
        stepper = Stepper(model, min(max(affordable, _FEWEST_STEPS), _MOST_STEPS))
        particles = stepper.start(rng, _TRIAL_PATHS)
        outcomes, work = stepper.advance(rng, particles)
        gains.work += work
        mean, is_long = work / _TRIAL_PATHS, bool(np.mean(outcomes == CUT) > 0.5)
        exponents = model.path_rule.discount * particles[:, TIME if stepper.is_timed else STEPS]
        counting = float(np.mean(particles[:, STEPS] / np.maximum(exponents / _FADED, 1)))
    least = MOST_DIMENSION // each if model.steps else _FEWEST_STEPS
    steps = int(min(horizon, max(_REACH * mean, least), _MOST_STEPS, max(_MOST_NUMBERS // each, 1)))
    return PathLength(steps, float(mean), is_long, max(counting, 1.0))


class PathFunction(Integrand):
    """The gain of a path, and any control, as a function of the normals behind its first steps.

    If those reach a horizon in steps, normal noise comes in the order of a Brownian bridge, and otherwise all comes in
    the order of time. The function takes the first `MOST_DIMENSION`; with `whole` it takes all, in the order of time.
    Whatever else a path needs is drawn from `rng`, which leaves every estimator of an integral unbiased.
    """

    def __init__(self, gains: Gains, length: PathLength, rng: Rng, whole: bool = False) -> None:
        self._gains, self._length, self._rng = gains, length, rng
        self.control_mean = gains.model.control_mean
        each = gains.normals_per_step
        self._bridged = np.zeros(each, bool)
        if gains.noise and length.steps == gains.model.steps and not whole:
            laws = [law for laws in gains.model.system.noise_laws.values() for law in laws]
            self._bridged[: len(laws)] = [law.name == "norm" for law in laws]
        self._dimension = length.steps * each if whole else min(length.steps * each, MOST_DIMENSION)
        self._steps = length.steps if self._bridged.any() else math.ceil(self._dimension / each)

    @property
    def dimension(self) -> int:
        return self._dimension

    @property
    def seconds_per_score(self) -> float:
        gains = self._gains
        return self._length.mean * gains.seconds_per_step + self._steps * gains.normals_per_step * _SECONDS_PER_NORMAL

    def coarse_basis(self) -> Array:
        """Orthonormal rows that span the sums of each noise over a few stretches of time."""
        each, rows = self._gains.normals_per_step, []
        for noise in range(min(each, _COARSE, self.dimension)):
            places = np.arange(noise, self.dimension, each)
            count = min(max(_COARSE // each, 1), len(places))
            for stretch in places[:count, None] if self._bridged[noise] else np.array_split(places, count):
                rows.append(np.bincount(stretch, minlength=self.dimension) / math.sqrt(len(stretch)))
        return np.array(rows)

    def timeline(self) -> Array | None:
        """Each coordinate as a shift of the noise, of shape (dimension, steps, noises). None if that is too large."""
        each = self._gains.normals_per_step
        if self.dimension * self._steps * each > _MOST_TIMELINE:
            return None
        return increments(np.eye(self.dimension, self._steps * each), self._steps, each, self._bridged)

    def at_normals(self, normals: Array) -> Array:
        return self._at(normals, None)

    def unchecked(self, normals: Array) -> Array:
        return self.or_nan(normals)[:, 0]

    def or_nan(self, normals: Array) -> Array:
        """As `at_normals`, for points that may be absurd."""
        return self._at(normals, _REACH * max(self._length.steps, math.ceil(self._length.mean)))

    def draw(self, rng: Rng, n: int) -> Array:
        return self._gains.drawn(rng, n)

    def _at(self, normals: Array, patience: int | None) -> Array:
        each = self._gains.normals_per_step
        values, size = np.empty((len(normals), 1 + (self.control_mean is not None))), self._steps * each
        for block in blocks(len(normals), size):
            rows = normals[block]
            if size > self.dimension:
                rows = np.hstack([rows, self._rng.standard_normal((len(rows), size - self.dimension))])
            values[block] = self._gains.driven(self._rng, increments(rows, self._steps, each, self._bridged), patience)
        return values
