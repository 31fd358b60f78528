"""The step of a random walk, and the tilt that turns its drift around."""

import math
from dataclasses import dataclass

from scipy.optimize import brentq

from raresim_dist import meter
from raresim_dist.distributions import Distribution, Sampler
from raresim_dist.distributions.light_tails import Exponential
from raresim_dist.distributions.two_sided import TwoSided
from raresim_dist.models.laws import LawSpec, as_law
from raresim_dist.streams import Array, Rng

_MOST_TRIES = 200  # a guard: far more than the 50 halvings that exhaust a double


@dataclass(frozen=True)
class DifferenceSampler:
    """Draws of one sampler less independent draws of another."""

    gain: Sampler
    loss: Sampler | None

    def sample(self, rng: Rng, n: int) -> Array:
        gain, loss = self.gain, self.loss
        if isinstance(gain, Exponential) and isinstance(loss, Exponential):
            return TwoSided(gain.scale, loss.scale, gain.loc - loss.loc).sample(rng, n)
        steps = gain.sample(rng, n)
        if loss is not None:
            steps -= loss.sample(rng, n)
        return steps


@dataclass(frozen=True, init=False)
class Increment(DifferenceSampler):
    """The step of a `Walk`: a draw of `gain`, less an independent draw of `loss`.

    In a queue that is a service time less an interarrival time.

    Parameters
    ----------
    gain : law
        What a step adds. It may be negative.
    loss : law, optional
        What a step takes away.

    Examples
    --------
    >>> from scipy.stats import expon
    >>> step = Increment(expon(scale=1), expon(scale=2))
    >>> step.mean, round(step.lundberg_root(), 6)
    (-1.0, 0.5)
    """

    gain: Distribution
    loss: Distribution | None

    def __init__(self, gain: LawSpec, loss: LawSpec | None = None) -> None:
        super().__init__(as_law("gain", gain), None if loss is None else as_law("loss", loss))

    @property
    def mean(self) -> float:
        return self.gain.mean - (self.loss.mean if self.loss else 0)

    @property
    def greatest(self) -> float:
        return self.gain.support[1] - (self.loss.support[0] if self.loss else 0)

    @property
    def discrete(self) -> bool:
        return self.gain.discrete and (self.loss is None or self.loss.discrete)

    @property
    def overshoot(self) -> float | None:
        """The mean overshoot of any level, if the overshoot is exponential."""
        memoryless = self.gain.memoryless_above
        return memoryless[1] if memoryless and memoryless[0] <= (self.loss.support[0] if self.loss else 0) else None

    def cumulant(self, theta: float) -> float:
        return self.gain.cumulant(theta) + (self.loss.cumulant(-theta) if self.loss else 0)

    def tilted_mean(self, theta: float) -> float:
        return self.gain.tilted_mean(theta) - (self.loss.tilted_mean(-theta) if self.loss else 0)

    def tilted(self, theta: float) -> Sampler:
        return DifferenceSampler(self.gain.tilted(theta), self.loss.tilted(-theta) if self.loss else None)

    def lundberg_root(self) -> float | None:
        """The θ > 0 with E exp(θ × step) = 1, if there is one."""
        if self.gain.heavy_tailed or self.greatest <= 0 or not self.mean < 0:
            return None
        low, high, bracketed, theta = 0.0, math.inf, False, 0.5 / self.gain.scale
        if math.isinf(self.cumulant(theta)) and math.isinf(self.cumulant(1e-9 * theta)):
            return None
        for _ in range(_MOST_TRIES):  # the cumulant is negative below the root, positive above, then perhaps infinite
            meter.check()
            value = self.cumulant(theta)
            low, high, bracketed = (theta, high, bracketed) if value < 0 else (low, theta, value < math.inf)
            if bracketed and low > 0:
                return float(brentq(self.cumulant, low, high, xtol=1e-300, rtol=1e-15))
            if high - low <= 1e-15 * low or high * self.gain.scale < 1e-10:
                break
            theta = 2 * theta if math.isinf(high) else (low + high) / 2
        return None
