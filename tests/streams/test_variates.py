import math

import numpy as np
import pytest
from scipy import stats

from raresim_dist.jit import kernel
from raresim_dist.streams import Rng, elementary
from raresim_dist.streams.lanes import M1, NORM, below, fine_uniform, integer
from raresim_dist.streams.variates import EDGE, exponential, fill_gamma, normal


def rigged(*outputs):
    """A generator whose next outputs are these integers, from 1 to M1."""
    rng = Rng()
    rng.random(1)
    rng.state["buffer"][1 : 1 + len(outputs)] = np.array(outputs) * NORM
    return rng


@kernel
def one_by_one(state, out):
    for i in range(out.shape[1]):
        out[0, i], out[1, i], out[2, i] = exponential(state), normal(state), fine_uniform(state)
        out[3, i], out[4, i] = integer(state, 3), below(state, 0.3)


@pytest.mark.parametrize(("method", "law"), [("standard_exponential", stats.expon), ("standard_normal", stats.norm)])
def test_blocks_fit_far_into_both_tails(method, law):
    tails = np.geomspace(1e-6, 0.4, 20)
    edges = np.concatenate([[-np.inf], law.ppf(tails), law.isf(tails[::-1]), [np.inf]])
    rng = Rng(1)
    counts = sum(np.histogram(getattr(rng, method)(10**6 + 1), edges)[0] for _ in range(20))
    assert stats.chisquare(counts, np.diff(law.cdf(edges)) * counts.sum()).pvalue > 1e-4


def test_the_two_normals_of_a_pair_are_independent():
    first, second = Rng(2).standard_normal((400, 2, 512)).transpose(1, 0, 2).reshape(2, -1)
    for power in (1, 2):
        assert abs(np.corrcoef(first**power, second**power)[0, 1]) < 4.5 / math.sqrt(first.size)


def test_scalar_draws_fit():
    out = np.empty((5, 100_000))
    one_by_one(Rng(3).state, out)
    for draws, law in zip(out, (stats.expon, stats.norm, stats.uniform), strict=False):
        assert stats.kstest(draws, law.cdf).pvalue > 1e-4
    assert stats.chisquare(np.bincount(out[3].astype(int))).pvalue > 1e-4
    assert stats.binomtest(int(out[4].sum()), out.shape[1], 0.3).pvalue > 1e-4


@pytest.mark.parametrize("shape", [0.05, 1.0, 2.5, 1e4])
def test_gamma_fits(shape):
    out = np.empty(100_000)
    fill_gamma(Rng(4).state, out, shape)
    assert stats.kstest(out, stats.gamma(shape).cdf).pvalue > 1e-4


def test_no_tail_is_cut_at_32_bits():
    far = rigged(1, 1, 1, M1 // 2).standard_exponential(1)[0]
    assert far == pytest.approx(-math.log(EDGE / M1 / M1 / 2))
    near = rigged(M1, 1, 1, M1 // 2).standard_exponential(1)[0]
    assert near == pytest.approx(EDGE / M1 / M1 / 2, rel=1e-6, abs=0)


def test_no_probability_is_rounded_at_32_bits():
    p = 1e-12  # 0.0043 of the first output's share
    assert below(rigged(1, int(0.004 * M1)).state, p)
    assert not below(rigged(1, int(0.005 * M1)).state, p)
    assert not below(rigged(2, 1).state, p)


def test_numpy_and_scipy_draw_from_the_same_substreams():
    draws = stats.beta(2, 3).rvs(20_000, random_state=Rng(5).numpy)
    assert stats.kstest(draws, stats.beta(2, 3).cdf).pvalue > 1e-4
    assert Rng(5).numpy.random() == pytest.approx(Rng(5).random(1)[0], abs=1e-9)
    bits = np.unpackbits(Rng(6).numpy.integers(2**64, size=20_000, dtype=np.uint64).view(np.uint8)).reshape(-1, 64)
    assert np.abs(bits.mean(axis=0) - 0.5).max() < 4.5 * 0.5 / math.sqrt(20_000)


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("log", np.concatenate([np.geomspace(3e-308, 1e308, 999), 1 + np.linspace(-0.4, 0.5, 999), [1 - 2e-16]])),
        ("log1p", np.concatenate([np.geomspace(1e-300, 1e300, 999), -np.geomspace(1e-300, 0.999, 999)])),
        ("exp", np.linspace(-708, 709, 1999)),
        ("expm1", np.concatenate([np.geomspace(1e-300, 709, 999), np.linspace(-40, 2, 999)])),
    ],
)
def test_elementary_functions_match_the_c_library(name, points):
    ours = [getattr(elementary, name)(x) for x in points]
    np.testing.assert_allclose(ours, [getattr(math, name)(x) for x in points], rtol=1e-15)


def test_elementary_functions_at_their_ends():
    assert [elementary.exp(x) for x in (-math.inf, -800.0, 0.0, 800.0)] == [0, 0, 1, math.inf]
    u = np.linspace(0, 1, 999)
    angle = 2 * np.pi * (u - 0.5)
    np.testing.assert_allclose([elementary.on_circle(x) for x in u], np.c_[np.cos(angle), np.sin(angle)], atol=2e-15)
