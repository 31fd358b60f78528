"""Particles, and the Markov chains that multiply them without changing their law."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from raresim_dist.models.limit_states import blocks
from raresim_dist.streams import Array, Rng

_LONG_CHAIN = 64


@dataclass(frozen=True)
class Particles:
    """One point to a row, its score, and the replication that owns it. Moves change the arrays in place."""

    points: NDArray[Any]
    scores: Array
    owners: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.scores)

    def take(self, rows: NDArray[np.int64]) -> "Particles":
        return Particles(self.points.take(rows, axis=0), self.scores.take(rows), self.owners.take(rows))

    def where(self, chosen: NDArray[np.bool_]) -> "Particles":
        return self.take(chosen.nonzero()[0])

    def reaching(self, level: float) -> "Particles":
        return self.where(self.scores >= level)

    @staticmethod
    def joined(parts: Sequence["Particles"]) -> "Particles":
        columns = zip(*((part.points, part.scores, part.owners) for part in parts), strict=True)
        return Particles(*map(np.concatenate, columns))


@dataclass(frozen=True)
class Tuning:
    """What the pilot learned about moving at one level. Each move reads the parts that it has a use for."""

    steps: int = 1
    """Moves from one state of a chain to the next."""
    size: float = 1.0
    jump_share: float = 0.0
    half_spaces: Sequence[Sequence[float]] = ()


class Move(ABC):
    """A Markov kernel that keeps the law of a model's inputs, given that the score is at least some level.

    `work` counts the points that it has scored.
    """

    most_steps: ClassVar[int] = 20

    def __init__(self, model: Any, rng: Rng) -> None:
        self.model, self.rng, self.work = model, rng, 0

    @property
    def seconds_per_work(self) -> float:
        return self.model.seconds_per_score

    @abstractmethod
    def draw(self, n: int) -> NDArray[Any]:
        """Independent points, under no condition."""

    @abstractmethod
    def step(self, particles: Particles, level: float, tuning: Tuning) -> None:
        """Move every particle once."""

    def tuned(self, particles: Particles, level: float, log_chance: float, tuning: Tuning) -> Tuning:
        """For the pilot: adapt the `tuning` of the level before. `level` has about the probability exp(log_chance)."""
        return tuning

    def scores(self, points: NDArray[Any]) -> Array:
        self.work += len(points)
        return np.ascontiguousarray(self.model.scores(points), float)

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

    def chains(self, seeds: Particles, lengths: Array, level: float, tuning: Tuning) -> Iterator[Particles]:
        """The states of a chain from each seed, itself the first. Chains have the given `lengths` on average.

        Each yield is overwritten by the next, and so are the seeds.
        """
        if (longest := lengths.max()) > _LONG_CHAIN:  # several short chains run side by side, and so faster
            copies = math.ceil(math.sqrt(longest / _LONG_CHAIN))
            seeds, lengths = seeds.take(np.arange(len(seeds)).repeat(copies)), (lengths / copies).repeat(copies)
        lengths = np.floor(lengths + self.rng.random(len(seeds)))
        for made in itertools.count():
            if not (going := lengths > made).all():
                seeds, lengths = seeds.where(going), lengths[going]
            if not len(seeds):
                break
            if made:
                self.advance(seeds, level, tuning)
            yield seeds

    def offspring(self, seeds: Particles, lengths: Array, level: float, tuning: Tuning, goal: float) -> Particles:
        """The states of those chains that reach `goal`."""
        found = [states.reaching(goal) for states in self.chains(seeds, lengths, level, tuning)]
        return Particles.joined(found) if found else seeds.take(np.arange(0))
