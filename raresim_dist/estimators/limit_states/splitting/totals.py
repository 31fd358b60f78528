"""From the particles that reach the event to replications."""

import math

import numpy as np

from raresim_dist.estimators.base import Hits, Plan
from raresim_dist.estimators.limit_states.half_spaces import HalfSpaces
from raresim_dist.estimators.limit_states.hits import hits_at
from raresim_dist.estimators.limit_states.splitting.missed_regions import drawn_from
from raresim_dist.estimators.limit_states.splitting.particles import Move, Particles
from raresim_dist.estimators.limit_states.unions.outputs import by_mode, reported_modes
from raresim_dist.models.scored import Exceedance
from raresim_dist.models.static import blocks
from raresim_dist.statistics.sample import Sample, from_logs
from raresim_dist.streams import Array

# The range of the work on missed regions, as a part of that on splitting. It is a judgement: their share is rough.
_MISSED_WORK = (0.05, 0.5)


class WeightTotals:
    """The sums of the weights of `n` replications, in logarithms, and those of the model's indicators."""

    def __init__(self, move: Move, plan: Plan, n: int, keeping: bool = False) -> None:
        """If `keeping`, it also holds the particles, for `hits`."""
        self._move, self._plan = move, plan
        self._missed = HalfSpaces(np.array(plan["missed"])) if plan["missed"] else None
        self._logs = np.full(n, -np.inf)
        self._modes = reported_modes(move.model, plan)
        self._logs_by_mode = np.full((len(self._modes.names) if self._modes else 0, n), -np.inf)
        self._met: list[tuple[Particles, Array]] | None = [] if keeping else None
        self._indicators = move.model.indicators
        shapes = plan.derived("indicators", lambda: self._indicators(np.empty((0, move.model.dimension))))
        self._log_shares = {name: np.full(flags.shape[1:], -np.inf) for name, flags in shapes.items()}

    def add(self, particles: Particles, log_weights: Array) -> None:
        """Particles that splitting brought to the event. Their owners number the replications."""
        if self._missed:
            outside = self._missed.density(particles.points) == 0
            particles, log_weights = particles.where(outside), log_weights[outside]
        self._count(particles, log_weights)

    def sample(self, truncated: int = 0) -> Sample:
        """The replications, each with its own draws from the regions that splitting would miss."""
        model = self._move.model
        if self._missed:
            draws = math.ceil(self._missed_work())
            for block in blocks(len(self._logs) * draws, model.dimension):
                hits, log_weights = drawn_from(self._missed, self._move, np.arange(block.start, block.stop) // draws)
                self._count(hits, log_weights - math.log(draws))
        values, log_scale = from_logs(self._logs)
        shares = {name: np.exp(logs - log_scale) for name, logs in self._log_shares.items()}
        sample = Sample(values, self._move.work, log_scale, truncated=truncated, shares=shares)
        return by_mode(sample, self._modes.names, np.exp(self._logs_by_mode - log_scale)) if self._modes else sample

    def hits(self, model: Exceedance) -> Hits:
        """Those that were kept. The moves may have followed another score than that of `model`."""
        if not self._met:
            return Hits(np.zeros(0, int), np.zeros(0), lambda rows: {}, self._move.work, np.zeros(0))
        points, scores, owners = (
            np.concatenate([getattr(particles, part) for particles, _ in self._met])
            for part in ("points", "scores", "owners")
        )
        if model.failure_modes:
            self._move.count(len(points))
            scores = model.checked_scores(points)
        return hits_at(
            model,
            owners,
            np.concatenate([logs for _, logs in self._met]),
            points,
            scores - model.level,
            self._move.work,
        )

    def _missed_work(self) -> float:
        """For each replication."""
        return float((self._plan.work_per_sample or 1) * np.clip(self._plan.extra["missed_share"], *_MISSED_WORK))

    def _count(self, particles: Particles, log_weights: Array) -> None:
        if not len(particles):
            return
        if self._met is not None:
            self._met.append((particles, log_weights))
        weights, log_scale = from_logs(log_weights)
        with np.errstate(divide="ignore"):
            sums = np.log(np.bincount(particles.owners, weights)) + log_scale
            self._logs[: len(sums)] = np.logaddexp(self._logs[: len(sums)], sums)
            if self._modes:
                self._move.count(len(particles))
                rows, modes = self._modes.failed(self._modes.margins(particles.points)).nonzero()
                cells = modes * len(self._logs) + particles.owners[rows]
                totals = np.bincount(cells, weights[rows], self._logs_by_mode.size).reshape(self._logs_by_mode.shape)
                self._logs_by_mode = np.logaddexp(self._logs_by_mode, np.log(totals) + log_scale)
            for name, flags in self._indicators(particles.points).items():
                self._log_shares[name] = np.logaddexp(self._log_shares[name], np.log(weights @ flags) + log_scale)
