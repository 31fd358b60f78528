"""A search for parts of the event to which the score gives no lead.

Splitting follows the score. Where a likely region scores low until the last moment, no particle goes there, and the
estimate is far too small with no sign of it in the variance. So points are drawn far out, with no regard to the
score; those that land in the event drift to its likely parts. Half-spaces round the ones that the pilot did not
meet are then left to importance sampling, and splitting counts only what lies outside them.
"""

import math

import numpy as np
from scipy.special import logsumexp, ndtri_exp

from raresim_dist.caveats import Caveat
from raresim_dist.estimators.limit_states.half_spaces import HalfSpaces
from raresim_dist.estimators.limit_states.splitting.fitting import fitted
from raresim_dist.estimators.limit_states.splitting.normal_moves import CrankNicolson
from raresim_dist.estimators.limit_states.splitting.particles import Move, Particles, Tuning
from raresim_dist.estimators.limit_states.splitting.pilot import Stage
from raresim_dist.models.scored import Exceedance
from raresim_dist.streams import Array

# Judgements, which trade evaluations against the chance of missing a region.
_MOST_DIMENSIONS = 200
_SEARCH_POINTS = 200
_FEWEST_UNREACHED = 5  # points that make a region
_DRIFT_STEPS = 30
_ON_THE_WAY = (0.25, 0.5, 0.75)  # shares of the line from the origin
_MARGIN = 10.0  # the factor by which a half-space is made more probable, so that it holds all of a curved region
_MET = 0.01  # the share of the pilot's last particles that shows a region to be within its reach
_NEGLIGIBLE = 2e-3  # a share of the answer; a fifth of the usual precision


def missed_regions(move: Move, met: Particles, stages: list[Stage], size: int) -> tuple[HalfSpaces | None, float]:
    """Half-spaces that the pilot did not reach, or only by luck, and their share of the event's probability.

    It had `size` particles, and went through `stages` to the points `met`.
    """
    if move.model.dimension > _MOST_DIMENSIONS:
        return None, 0.0
    walk, log_chance = CrankNicolson(move.model, move.rng), sum(math.log(stage.chance) for stage in stages)
    try:
        met = _led_to(walk, met, stages)
        unreached = _unreached(walk, met, -ndtri_exp(min(log_chance, -5.0)), size)
        regions = fitted(unreached, log_chance)[0] if unreached else None
        return _weighed(regions.scaled(_MARGIN), walk, met, log_chance, size) if regions else (None, 0.0)
    except Exception:  # the search goes where the inputs never do, and a score need not be defined there
        return None, 0.0
    finally:
        move.work += walk.work


def limits_of_search(model: Exceedance) -> list[Caveat]:
    if not (model.may_hide_regions and model.dimension > _MOST_DIMENSIONS):
        return []
    finding = f"above {_MOST_DIMENSIONS} inputs splitting does not search for regions that the score gives no lead to"
    return [Caveat("short_search", finding, "the estimate may be too low", "list the modes, or try cross_entropy")]


def drawn_from(regions: HalfSpaces, move: Move, owners: np.ndarray) -> tuple[Particles, Array]:
    """Of one draw for each entry of `owners`, those in the event, and the logarithms of their likelihood ratios."""
    points = move.draw(len(owners))
    regions.place(move.rng, np.arange(len(owners)), owners, points)
    scores, densities = move.scores(points), regions.density(points)
    hit = (scores >= move.model.level) & (densities > 0)
    return Particles(points, scores, owners).where(hit), -np.log(densities[hit]) - regions.log_unit


def _led_to(walk: Move, met: Particles, stages: list[Stage]) -> Particles:
    """Those of the points `met` that the score led the pilot to.

    One particle that stumbles on a region soon fills it with copies. But the way there has far less rare scores.
    """
    log_chances = np.cumsum([math.log(stage.chance) for stage in stages[:-1]])
    scores = walk.scores(_ON_THE_WAY[-1] * met.points)
    on_the_way = np.interp(scores, [stage.level for stage in stages[1:]], log_chances)
    led = np.quantile(on_the_way, 0.1) - on_the_way >= math.log(_MET)
    return met.where(led) if led.any() else met


def _unreached(walk: Move, met: Particles, distance: float, size: int) -> Particles | None:
    """Points of the event that score lower, on the line from the origin, than any that the pilot met does."""
    spreads = np.linspace(1, distance, 2 * size)[:, None]
    points = np.clip(spreads * walk.draw(2 * size), -distance - 2, distance + 2)
    hits = Particles(points, walk.scores(points), np.arange(2 * size)).reaching(walk.model.level)
    if not len(hits):
        return None
    count = min(size // 2, _SEARCH_POINTS)
    searchers = _drifted(walk, hits.take(np.arange(count) % len(hits)), distance)  # the least spread come first
    known, is_unreached = met.points[:: -(-len(met) // _SEARCH_POINTS)], np.zeros(count, bool)
    for share in _ON_THE_WAY:
        is_unreached |= walk.scores(share * searchers.points) < walk.scores(share * known).min()
    if is_unreached.sum() < _FEWEST_UNREACHED:
        return None
    return _drifted(walk, searchers.where(is_unreached).resized(size), distance)


def _drifted(walk: Move, particles: Particles, distance: float) -> Particles:
    tuning = walk.tuned(particles, walk.model.level, 0.0, Tuning(size=min(2 / distance, 1.0)))
    walk.advance(particles, walk.model.level, Tuning(_DRIFT_STEPS, tuning.size))
    return particles


def _weighed(
    regions: HalfSpaces, move: Move, met: Particles, log_chance: float, size: int
) -> tuple[HalfSpaces | None, float]:
    missed = (met.points @ regions.directions.T >= regions.distances).mean(axis=0) < _MET
    if not missed.any():
        return None, 0.0
    regions = HalfSpaces.of(regions.distances[missed], np.ones(missed.sum()), regions.directions[missed])
    hits, log_weights = drawn_from(regions, move, np.zeros(size, np.int64))
    log_mass = logsumexp(log_weights) - math.log(size) if len(hits) else -math.inf
    share = math.exp(log_mass - np.logaddexp(log_mass, log_chance))
    return (regions, share) if share > _NEGLIGIBLE else (None, 0.0)
