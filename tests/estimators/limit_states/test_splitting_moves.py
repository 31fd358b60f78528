"""Each move keeps its law: particles that start from it exactly must still follow it after many steps."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from raresim_dist.estimators.limit_states.half_spaces import HalfSpaces
from raresim_dist.estimators.limit_states.splitting.gibbs import Gibbs
from raresim_dist.estimators.limit_states.splitting.normal_moves import CrankNicolson, HalfSpaceJumps, HitAndRun
from raresim_dist.estimators.limit_states.splitting.particles import Particles, Tuning
from raresim_dist.models import LimitState, Satisfiable
from raresim_dist.streams import Rng

TAIL = LimitState({"x": {"dist": "norm", "size": 2}}, "x[0]", 1.0)
# They overlap, leave part of the tail out, reach beyond it, and have the wrong weights.
ASKEW = HalfSpaces.of(np.array([1.5, 0.7]), np.array([1.0, 4.0]), np.array([[0.8, 0.6], [0.6, -0.8]]))


@pytest.mark.parametrize("kind", [CrankNicolson, HitAndRun, HalfSpaceJumps])
def test_a_move_keeps_the_normal_tail(kind):
    move = kind(TAIL, Rng(1))
    particles = move.fresh(1_000_000, 1, 1.0)
    start = particles.points.copy()
    move.advance(particles, 1.0, Tuning(20, 0.6, 0.7, ASKEW.table))
    assert np.mean(particles.points != start) > 0.99
    assert np.array_equal(particles.scores, particles.points[:, 0])
    assert stats.kstest(particles.points[:, 0], stats.truncnorm(1, np.inf).cdf).pvalue > 1e-3
    assert stats.kstest(particles.points[:, 1], "norm").pvalue > 1e-3


def test_half_spaces_draw_from_the_density_that_they_state():
    rng, n = Rng(2), 200_000
    points = rng.standard_normal((n, 2))
    ASKEW.place(rng, np.arange(n), np.arange(n) // 10, points)
    ratios = (points @ [0.8, 0.6] >= 2) / (ASKEW.density(points) * np.exp(ASKEW.log_unit))
    assert ratios.mean() == pytest.approx(special.ndtr(-2), abs=4 * ratios.std() / np.sqrt(n))


def test_gibbs_spreads_evenly_over_the_assignments_at_its_level():
    model = Satisfiable([[1, 2], [-1, 3], [-2, -3, 4], [2, -4], [-1, -4], [3]])
    everything = np.array(list(itertools.product([False, True], repeat=4)))
    allowed = model.scores(everything) >= 5
    points = everything[allowed][:1].repeat(20_001, axis=0)
    particles = Particles(points, model.scores(points), np.arange(len(points)))
    Gibbs(model, Rng(3)).advance(particles, 5.0, Tuning(60))
    assert np.array_equal(particles.scores, model.scores(points))
    counts = np.bincount(points @ [8, 4, 2, 1], minlength=16)
    assert not counts[~allowed].any()
    assert stats.chisquare(counts[allowed]).pvalue > 1e-3


@pytest.mark.parametrize("length", [0.3, 1.0, 2.6, 300.5])
def test_chains_have_their_mean_length(length):
    move = CrankNicolson(TAIL, Rng(4))
    seeds = move.fresh(20_000 if length < 10 else 500, 1, 1.0)
    states = move.offspring(seeds, np.full(len(seeds), length), 1.0, Tuning(size=0.5), 1.0)
    assert len(states) / len(seeds) == pytest.approx(length, abs=4 / np.sqrt(len(seeds)))
