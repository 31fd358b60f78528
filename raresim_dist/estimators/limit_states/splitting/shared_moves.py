"""The kernels of `moves/` as moves of splitting."""

from dataclasses import replace
from typing import ClassVar

from raresim_dist.estimators.limit_states.splitting.particles import Move, Particles, Tuning
from raresim_dist.estimators.moves.kernels import KERNELS, Chains, tuned_size
from raresim_dist.estimators.moves.mixture import Mixture


class _Shared(Move):
    space = "normals"
    name: ClassVar[str]

    def step(self, particles: Particles, level: float, tuning: Tuning) -> None:
        if len(particles):
            KERNELS[self.name](self._chains(particles, level), Mixture.from_data(tuning.fit), tuning.size, self.rng)

    def tuned(self, particles: Particles, level: float, log_chance: float, tuning: Tuning) -> Tuning:
        mixture = Mixture.fitted(particles.points, self.rng)
        size = tuned_size(KERNELS[self.name], self._chains(particles, level), mixture, tuning.size, self.rng)
        return replace(tuning, size=size, fit=mixture.to_data())

    def _chains(self, particles: Particles, level: float) -> Chains:
        return Chains(particles.points, particles.scores, self.scores, level=level)


SHARED_MOVES: dict[str, type[Move]] = {name: type(name, (_Shared,), {"name": name}) for name in KERNELS}
