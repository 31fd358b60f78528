"""Particles, and the Markov chains that multiply them without changing their law."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from raresim_dist import meter
from raresim_dist.models.scored import Exceedance
from raresim_dist.models.static import blocks
from raresim_dist.streams import Array, Rng

# Judgements, which trade a little variance against NumPy's overhead on few particles.
_LONG_CHAIN = 64  # states, from which a chain is cut into several
_NEAR_WHOLE = 0.015  # a last step for a handful of chains costs more than it brings


@dataclass(frozen=True)
class Particles:
    """One point to a row, its score, and the replication that owns it. Moves change the first two in place."""

    points: NDArray[Any]
    scores: Array
    owners: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.scores)

    def take(self, rows: NDArray[np.int64]) -> "Particles":
        return Particles(self.points.take(rows, axis=0), self.scores.take(rows), self.owners.take(rows))

    def where(self, chosen: NDArray[np.bool_]) -> "Particles":
        if len(rows := chosen.nonzero()[0]) < len(chosen):
            return self.take(rows)
        return Particles(self.points.copy(), self.scores.copy(), self.owners)

    def reaching(self, level: float) -> "Particles":
        return self.where(self.scores >= level)

    def resized(self, size: int) -> "Particles":
        """Copies in nearly equal numbers, side by side, and each its own owner."""
        return replace(self.take(np.arange(size) * len(self) // size), owners=np.arange(size))

    @staticmethod
    def joined(parts: Sequence["Particles"]) -> "Particles":
        if len(parts) == 1:
            return parts[0]
        columns = zip(*((part.points, part.scores, part.owners) for part in parts), strict=True)
        return Particles(*map(np.concatenate, columns))


@dataclass(frozen=True)
class Tuning:
    """What the pilot learned about moving at one level. Each move reads the parts that it has a use for."""

    steps: int = 1
    """Moves from one state of a chain to the next."""
    size: float = 1.0
    jump_share: float = 0.0
    half_spaces: Array = field(default_factory=lambda: np.empty(0))
    refresh: float = 1.0
    """The chance that a sparse move draws a number afresh."""
    shares: Sequence[float] = (1.0, 0.0, 0.0)
    """Of the moves in a mixture."""
    fit: Mapping[str, Any] = field(default_factory=dict)
    """A mixture that was fitted to the particles, as plain data."""
    mixes: bool = True
    """Whether the pilot's particles lost their lead within the most steps that the move allows."""


class Move(ABC):
    """A Markov kernel that keeps the law of a model's inputs, given that the score is at least some level.

    `work` counts the points that it has scored.
    """

    space: ClassVar[str]
    """The points that it moves, as `Exceedance.space` names them."""
    most_steps: ClassVar[int] = 20
    step_factor: ClassVar[int] = 1
    """A replication takes this many times the steps in which the pilot's particles lost their lead."""

    def __init__(self, model: Exceedance, rng: Rng) -> None:
        self.model, self.rng, self.work = model, rng, 0

    @property
    def seconds_per_work(self) -> float:
        return self.model.seconds_per_score

    def draw(self, n: int) -> NDArray[Any]:
        """Independent points, under no condition."""
        return self.model.draw_points(self.rng, n)

    @abstractmethod
    def step(self, particles: Particles, level: float, tuning: Tuning) -> None:
        """Move every particle once."""

    def tuned(self, particles: Particles, level: float, log_chance: float, tuning: Tuning) -> Tuning:
        """For the pilot: adapt the `tuning` of the level before. `level` has about the probability exp(log_chance)."""
        return tuning

    def count(self, work: int) -> None:
        """Before that work is done."""
        meter.spend(work)
        self.work += work

    def scores(self, points: NDArray[Any]) -> Array:
        self.count(len(points))
        return np.ascontiguousarray(self.model.checked_scores(points), float)

    def fresh(self, owners: int, each: int, level: float) -> Particles:
        """Those that reach `level`, of `each` independent points for each owner."""
        found = []
        for block in blocks(owners * each, self.model.dimension):
            points = self.draw(block.stop - block.start)
            drawn = Particles(points, self.scores(points), np.arange(block.start, block.stop) // each)
            found.append(drawn.reaching(level))
        return Particles.joined(found)

    def advance(self, particles: Particles, level: float, tuning: Tuning) -> None:
        for _ in range(tuning.steps):
            self.step(particles, level, tuning)

    def offspring(self, seeds: Particles, lengths: Array, level: float, tuning: Tuning, goal: float) -> Particles:
        """The states that reach `goal`, of a chain from each seed. The seeds are used up.

        A seed is the first state of its chain, and chains have the given `lengths` on average.
        """
        if (longest := lengths.max()) > _LONG_CHAIN:  # several short chains run side by side, and so faster
            copies = math.ceil(math.sqrt(longest / _LONG_CHAIN))
            seeds, lengths = seeds.take(np.arange(len(seeds)).repeat(copies)), (lengths / copies).repeat(copies)
        lengths = np.floor(lengths + self.rng.random(len(seeds)))
        found, shortest = [seeds.where((seeds.scores >= goal) & (lengths > 0))], lengths.min()
        for made in range(1, int(lengths.max())):
            if made >= shortest:
                seeds, lengths = seeds.where(lengths > made), lengths[lengths > made]
            self.advance(seeds, level, tuning)
            found.append(seeds.reaching(goal))
        return Particles.joined(found)


def chain_length(chance: float) -> float:
    """The mean length that makes up for keeping the share `chance`. One near a whole number is taken to be it."""
    length = 1 / chance
    return round(length) if abs(round(length) / length - 1) < _NEAR_WHOLE else length
