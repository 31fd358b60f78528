"""The estimate is unbiased only if each density draws from the very law whose ratio it reports."""

import math

import numpy as np
import pytest
from scipy import stats

from raresim_dist.estimators.limit_states.half_spaces import HalfSpaces
from raresim_dist.estimators.limit_states.importance.defensive import DEFENSIVE, DefensiveMixture, best_mixture
from raresim_dist.estimators.limit_states.importance.mixing import choices
from raresim_dist.estimators.limit_states.importance.normals import Normals, fit_normals
from raresim_dist.estimators.limit_states.importance.products import (
    Betas,
    Staircase,
    Steps,
    fit_betas,
    fit_staircase,
    fit_steps,
)
from raresim_dist.estimators.limit_states.importance.shifts import RandomShifts
from raresim_dist.estimators.limit_states.importance.weighted import WeightedSample
from raresim_dist.streams import Rng

AXES = np.array([[0.6, 0.8, 0], [0, 0, 1.0], [0.8, -0.6, 0]])
MIXTURE = Normals(
    np.array([0.3, 0.7]),
    np.array([[1.0, 0, -1], [-0.5, 2, 0]]),
    np.array([[1.0, 0.5, 2], [0.7, 1, 1]]),
    np.array([2, 1]),
    AXES,
    np.array([0.3, 1.5, 0.5]),
)
DENSITIES = [
    MIXTURE,
    MIXTURE.widened(0.5),
    Betas(np.array([0, 2]), np.array([1.0, -1]), np.array([4.0, 0.6])),
    Steps(np.array([1, 2]), np.array([-1.0, 1]), np.array([1.0, -0.2]), np.array([0.4, 0.9])),
    Staircase(-1.0, np.array([-np.inf, 0.0, 1.5]), np.array([0.5, 0.2, 0.3])),
    RandomShifts(2.0, np.array([[0.1, 0.3, 0.05], [0.2, 0.01, 0.3]])),
    HalfSpaces(HalfSpaces.of(np.array([1.0, 0.5, -0.3]), np.array([0.5, 0.3, 0.2]), AXES[[0, 0, 2]]).table),
]
NOMINAL = Normals.shifted(np.zeros((1, 3)))


@pytest.mark.parametrize("density", DENSITIES)
def test_weighted_points_have_the_moments_of_standard_normals(density):
    mixed = DefensiveMixture.from_stored(
        DefensiveMixture({DEFENSIVE: NOMINAL, "other": density}, np.array([0.2, 0.8])).stored()
    )
    z = mixed.draw(Rng(), 200_000, 3)
    terms = np.column_stack([np.ones(len(z)), z, z**2, z * np.roll(z, 1, axis=1)]) / np.exp(mixed.log_ratio(z))[:, None]
    expected = [1, 0, 0, 0, 1, 1, 1, 0, 0, 0]
    assert np.all(np.abs(terms.mean(axis=0) - expected) < 4.5 * stats.sem(terms))


def test_the_normal_mixture_is_scipys():
    z, density = 2 * Rng().standard_normal((100, 3)), 0
    for k, owned in enumerate(([0, 1], [2])):
        stretch = np.eye(3) + (AXES[owned].T * (MIXTURE.stretches[owned] - 1)) @ AXES[owned]
        root = MIXTURE.scales[k][:, None] * stretch
        density += MIXTURE.shares[k] * stats.multivariate_normal(MIXTURE.means[k], root @ root.T).pdf(z)
    assert MIXTURE.log_ratio(z) == pytest.approx(np.log(density) - stats.norm.logpdf(z).sum(axis=1), abs=1e-9)


def test_choices_follow_their_shares():
    shares = np.array([0.5, 0.001, 0.2, 0.299])
    assert stats.chisquare(np.bincount(choices(shares, Rng(), 100_000)), 100_000 * shares).pvalue > 1e-4


def test_inputs_that_do_not_matter_are_left_alone():
    points = Rng().standard_normal((500, 1000))
    points[:, 7] = 4 + 0.3 * points[:, 7]
    mean = fit_normals([WeightedSample.even(points)], None).means[0]
    assert mean[7] == pytest.approx(4, abs=0.06)
    assert np.delete(mean, 7) @ np.delete(mean, 7) < 0.1  # the plain mean would give 2


def test_fits_recover_the_law_that_drew_the_points():
    def drawn(density):
        density.move(points := rng.standard_normal((20_000, 3)), np.arange(20_000), rng)
        return WeightedSample.even(points)

    rng, (betas, steps, staircase) = Rng(), DENSITIES[2:5]
    sample = drawn(betas)
    assert fit_betas(sample, 3).powers[0] == pytest.approx(4, rel=0.03)
    for density, fit in ((steps, lambda sample: fit_steps(sample, 3)), (staircase, fit_staircase)):
        sample = drawn(density)
        assert abs(np.mean(density.log_ratio(sample.points) - fit(sample).log_ratio(sample.points))) < 0.02


def test_the_blend_picks_the_better_shift_and_knows_its_variance():
    # Shifting by 3 for the event z > 3 gives the relative variance exp(9) Q(6)/Q(3)² − 1.
    points = stats.truncnorm(3, np.inf).ppf(Rng().random((20_000, 1)))
    sample = WeightedSample(points, np.full(20_000, math.log(stats.norm.sf(3) / 20_000)), np.zeros(20_000))
    good, poor = (Normals.shifted(np.array([[shift]])) for shift in (3.0, 0.5))
    mixed, variance = best_mixture({DEFENSIVE: good, "good": good, "poor": poor}, sample)
    assert "poor" not in mixed.parts
    assert variance == pytest.approx(math.exp(9) * stats.norm.sf(6) / stats.norm.sf(3) ** 2 - 1, rel=0.03)
