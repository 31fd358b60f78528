"""What `cottrell`, `reverse_time` and `h_transform` must all do, on chains unlike the papers'."""

import mpmath
import numpy as np
import pytest

from raresim_dist import InputError, estimate
from raresim_dist.models import MeanTime, Reach
from tests.models.chains.examples import birth_death, random_matrix, random_weights, tandem
from tests.support import assert_agrees

ALL = ("cottrell", "reverse_time", "h_transform")


def total(weights, start, going, gains):
    """The mean gain until the first step out of `going`, in 60 digits. `gains` are in the units of `weights`."""
    with mpmath.workdps(60):
        sums = [mpmath.fsum(row.tolist()) for row in weights]
        system = mpmath.diag([sums[i] for i in going]) - mpmath.matrix(weights[np.ix_(going, going)].tolist())
        inner = mpmath.lu_solve(system, gains[going].tolist())
        return float((gains[start] + mpmath.fdot(weights[start, going].tolist(), inner)) / sums[start])


def mean_climb(ups, downs, start):
    """The mean time of a birth-death chain from `start` to the top, as a sum of positive terms."""
    times = [0.0]
    for up, down in zip(ups, downs, strict=True):
        times.append((1 + down * times[-1]) / up)
    return sum(times[1 + start :])


@pytest.mark.parametrize("estimator", ALL)
@pytest.mark.parametrize("seed", range(14))
def test_random_chains(estimator, seed):
    # The start is in turn a free state, the avoided state 5 and the target 6. Odd seeds have rates.
    start, continuous = seed % 7, seed % 2
    weights = random_weights(seed, decades=4) if continuous else random_matrix(seed)
    weights[4, 6] += 0.01 * weights[4].sum()
    weights[[5, 6], 1] += 0.1
    weights /= 1 if continuous else weights.sum(axis=1, keepdims=True)
    chain = {"matrix": weights, "kind": "rates" if continuous else "probabilities"}
    result = estimate(Reach(chain, start, 6, 5), estimator, relative_error=0.02)
    assert_agrees(result, total(weights, start, list(range(5)), weights[:, 6]))
    result = estimate(MeanTime(chain, start % 6, 6), estimator, relative_error=0.02)
    assert_agrees(result, total(weights, start % 6, list(range(6)), np.ones(7)))


@pytest.mark.parametrize("estimator", ALL[1:])
@pytest.mark.parametrize("seed", range(4))
def test_stiff_reducible_chains(estimator, seed):
    rates = random_weights(seed, size=9, decades=6, density=0.25)
    rates[:, 8] = 1e-20 * (np.arange(9) % 2)
    rates[7:] = 0  # a trap, and the target
    result = estimate(Reach({"matrix": rates, "kind": "rates"}, 0, 8), estimator, relative_error=0.02)
    assert_agrees(result, total(rates, 0, list(range(7)), rates[:, 8]))


@pytest.mark.parametrize("estimator", ALL)
def test_the_edge_of_doubles(estimator):
    result = estimate(Reach(birth_death(0.3, 0.7, 780), 1, "n == 780", "n == 0"), estimator, relative_error=0.02)
    assert_agrees(result, 4 / 3 * (3 / 7) ** 780)


@pytest.mark.parametrize("estimator", ALL)
@pytest.mark.parametrize(
    ("ups", "downs", "start"),
    [
        ([0.3] * 100, [0.7] * 100, 95),  # a start that is never seen again
        ([0.1] * 21 + [1] * 11, [1] * 21 + [0.1] * 11, 31),  # a fall with the chance 1e-11 makes most of the mean
        ([0.1] * 10 + [1] * 10 + [0.1] * 15, [1] * 10 + [0.1] * 10 + [1] * 15, 20),  # a second well makes half of it
    ],
)
def test_mean_times_that_hide_in_rare_excursions(estimator, ups, downs, start):
    rates = np.diag(ups, 1) + np.diag([*downs[1:], 1], -1)
    result = estimate(MeanTime({"matrix": rates, "kind": "rates"}, start, len(ups)), estimator, relative_error=0.01)
    assert_agrees(result, mean_climb(ups, downs, start))


@pytest.mark.parametrize("estimator", ALL)
def test_a_race_between_two_rare_exits(estimator):
    # A plain path takes about 1e11 steps. The answer is the gambler's, from the products of down over up.
    chain = birth_death("where(n > 20, 0.2, 1)", "where(n > 20, 1, 0.3)", 40)
    products = np.cumprod([1] + [0.3] * 20 + [5] * 19)
    result = estimate(Reach(chain, 25, "n == 40", "n == 0"), estimator, relative_error=0.01)
    assert_agrees(result, products[:25].sum() / products.sum())
    assert "hub" in result.extra


def test_a_well_on_the_way_to_the_target():
    ups, downs = [0.1] * 10 + [1] * 10 + [0.1] * 15, [1] * 10 + [0.1] * 10 + [1] * 15
    model = MeanTime({"matrix": np.diag(ups, 1) + np.diag([*downs[1:], 1], -1), "kind": "rates"}, 0, 35)
    with pytest.raises(InputError, match=r"paths take more than.*reverse_time"):
        estimate(model, "h_transform", max_updates=1e6, max_steps=1e6)
    result = estimate(model, "reverse_time", samples=100, max_steps=1e6)
    assert result.estimate == pytest.approx(mean_climb(ups, downs, 0), rel=1e-10)
    assert "rare" in result.extra["solved"]


@pytest.mark.parametrize("estimator", ALL[1:])
def test_a_start_that_is_a_set(estimator):
    # The model's own exact answers are tested against arithmetic in many digits.
    few = "a + b <= 3"
    for avoid in (few, f"{few} or b >= 3", "a + b == 0"):
        model = Reach(tandem(12), few, "a + b >= 12", avoid)
        assert_agrees(estimate(model, estimator, relative_error=0.01), model.exact())
    model = MeanTime(tandem(12), few, "b == 12")
    assert_agrees(estimate(model, estimator, relative_error=0.01), model.exact())


@pytest.mark.parametrize(
    ("estimator", "model"),
    [
        # The first two have nearly equal weights, and differ only on paths that a short run may not meet.
        ("h_transform", MeanTime(birth_death("1e-3 * (4 - n)", 1, 4), 0, "n == 4")),
        ("cottrell", Reach(birth_death(1e-3, 1, 4), 1, "n == 4", "n == 0")),
        ("cottrell", MeanTime(birth_death("1 - n / 20", 1.5, 12), 0, "n == 12")),
        ("reverse_time", Reach(tandem(8), {"a": 2, "b": 0}, "a + b >= 8", "a + b <= 2")),
        ("h_transform", Reach(birth_death(0.3, 0.7, 12), 0, "n == 12", time=10)),
    ],
)
def test_intervals_cover(estimator, model):
    results = [estimate(model, estimator, samples=600, replicate=replicate) for replicate in range(60)]
    covered = sum(result.ci_low <= result.exact <= result.ci_high for result in results)
    assert covered >= 51  # 95% intervals fall short of it once in a thousand
