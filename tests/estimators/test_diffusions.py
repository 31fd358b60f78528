"""Estimators for diffusions, against closed forms for the continuous processes."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from raresim_dist import InputError, estimate
from raresim_dist.estimators import Multilevel, Reading, Sample
from raresim_dist.estimators.diffusions.base import plain_draw
from raresim_dist.estimators.diffusions.simulator import Simulator
from raresim_dist.models import Diffusion, MeanTime, PathMean, Reach, Survive
from raresim_dist.models.diffusions.regions import region_of, support_of
from raresim_dist.statistics.intervals import estimate_of
from raresim_dist.statistics.stopping import Budget
from raresim_dist.statistics.tally import Tally
from raresim_dist.streams import Rng

BROWNIAN = Diffusion({"x": 0}, {"x": 1})
PLANE = Diffusion({"x": 0, "y": 0}, {"x": 1, "y": 1})
SHARE = Diffusion({"s": "r * s"}, {"s": "sigma * s"}, {"r": 0.07, "sigma": 0.2, "strike": 35})
RING = PathMean(PLANE, {"x": 1.5, "y": 0}, "x**2 + y**2 >= 4 or x**2 + y**2 <= 1", final="x**2 + y**2 >= 4")


def call(strike):
    return PathMean(SHARE, {"s": 40}, time=1 / 3, discount=0.07, final=f"max(s - {strike}, 0)")


def black_scholes(strike):
    spread = 0.2 / math.sqrt(3)
    d = (math.log(40 / strike) + 0.07 / 3) / spread + spread / 2
    return 40 * stats.norm.cdf(d) - strike * math.exp(-0.07 / 3) * stats.norm.cdf(d - spread)


def scale(x):
    return integrate.quad(lambda y: math.exp(y * y / 2), 0, x)[0]


@pytest.mark.parametrize(
    ("model", "estimator", "value", "error"),
    [
        (call(35), "auto", black_scholes(35), 0.001),
        (call(80), "auto", black_scholes(80), 0.03),
        (RING, "multilevel", math.log(1.5) / math.log(2), 0.005),  # the payoff jumps at the curved boundary
        (MeanTime(BROWNIAN, 0.5, "abs(x) >= 1"), "crude", 0.75, 0.02),
        (Reach(BROWNIAN, 0, "abs(x) >= 6", time=1), "cross_entropy", 4 * stats.norm.sf(6), 0.05),
        (Survive(BROWNIAN, 0, "-1 < x < 1", time=6), "fixed_effort", 4 / math.pi * math.exp(-0.75 * math.pi**2), 0.05),
        ("ou_passage", "cross_entropy", scale(1) / scale(6), 0.05),
    ],
)
def test_the_answer_is_that_of_the_continuous_process(model, estimator, value, error):
    result = estimate(model, estimator, relative_error=error)
    assert result.status == "done" and abs(result.estimate - value) < 4 * result.std_error


def test_one_step_with_a_bridge_is_exact_for_brownian_motion():
    draw = plain_draw(Simulator(Reach(BROWNIAN, 0, "x >= 1", time=1).asked(), "euler"), math.inf)
    gains = draw(Rng(1), 1.0, False, 50_000)[0]
    assert abs(gains.mean() - 2 * stats.norm.sf(1)) < 4 * stats.sem(gains[:, 0])


def test_the_coarse_side_of_a_pair_has_the_mean_of_a_path_with_its_step():
    draw = plain_draw(Simulator(RING.asked(), "heun"), math.inf)
    coarse, alone = draw(Rng(1), 0.25, True, 100_000)[0][:, 1], draw(Rng(2), 0.5, False, 100_000)[0][:, 0]
    assert abs(coarse.mean() - alone.mean()) < 4 * math.hypot(stats.sem(coarse), stats.sem(alone))


@pytest.mark.parametrize(("scheme", "order"), [("euler", 0.5), ("milstein", 1.0)])
def test_strong_orders(scheme, order):
    draw = plain_draw(Simulator(call(35).asked(), scheme), math.inf)
    spreads = [np.diff(draw(Rng(n), 1 / 3 / n, True, 4000)[0]).std() for n in (16, 256)]
    assert math.log(spreads[0] / spreads[1], 16) == pytest.approx(order, abs=0.05)


def test_the_bias_of_a_long_step_is_in_the_interval_and_ends_the_run():
    model = PathMean(Diffusion({"s": "3 * s"}, {"s": "0.2 * s"}), 1, time=1, final="s")
    result = estimate(model, Multilevel("euler", step=1 / 32), relative_error=0.001)
    assert result.status == "exhausted" and "bias" in result.reason
    assert result.estimate < 0.95 * math.exp(3) < math.exp(3) < result.ci_high


def test_a_measured_bias_counts_also_where_the_mean_is_zero():
    values = np.resize([1.0, -1.0], 10_000)
    tally, reading = Tally.of(Sample(values, 1, outputs={"b": np.full(10_000, -0.5)})), Reading(bias_output="b")
    found = estimate_of(tally, reading)
    assert found.plain(found.error) == pytest.approx(math.hypot(0.01, 0.5), rel=1e-4)
    assert Budget(absolute_error=0.1).precise(tally, reading) is None


def test_a_root_keeps_a_process_that_touches_zero_defined():
    model = PathMean(Diffusion({"v": "2 * (0.04 - v)"}, {"v": "0.6 * v**0.5"}), 0.01, time=1, final="v")
    result = estimate(model, "multilevel", relative_error=0.01)
    assert not result.warnings and abs(result.estimate - (0.04 - 0.03 * math.exp(-2))) < 4 * result.std_error


def test_explosions_and_undefined_formulas_are_reported():
    explosive = Diffusion({"x": "x**2"}, {"x": 1})
    with pytest.raises(InputError, match="exploded"):
        estimate(PathMean(explosive, 0, time=2, final="x"), "multilevel")
    result = estimate(Reach(explosive, 0, "x <= -1", time=2), "multilevel", samples=30)
    assert "exploded" in result.warnings[-1] and result.extra["lost_paths"] > 0
    with pytest.raises(InputError, match="final: is nan in the state x=-"):
        estimate(PathMean(BROWNIAN, 1, time=2, final="log(x)"), "multilevel")


def test_a_start_in_a_set_settles_the_answer():
    assert estimate(Reach(BROWNIAN, 0, "x >= 1", "x <= 0"), "multilevel").estimate == 0
    assert estimate(Reach(BROWNIAN, 2, "x >= 1"), "multilevel").estimate == 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Diffusion({"t": 1}, {}), "drift.t: is the time"),
        (lambda: Diffusion({"x": 1}, {"y": 1}), "dispersion.y: there is no such variable"),
        (lambda: Diffusion({"x": 1}, {"x": {"w": "z"}}), "dispersion.x.w: there is no variable 'z'"),
        (lambda: estimate(Reach(BROWNIAN, 0, "x >= 1", steps=5)), "set time instead"),
        (lambda: estimate(Reach(BROWNIAN, 0, "x >= 1", time=1), "adaptive_splitting"), "try multilevel"),
        (lambda: estimate(Reach(Diffusion({"x": "1 / x"}, {"x": 1}), 0, "x >= 1"), "crude"), "is inf at the start"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    "condition",
    [
        "x > 1",
        "not -1 <= x < 1",
        "abs(x - y) >= 1 and y != 0",
        "max(x, y) < 1 or x == 2",
        "all([x > 0, min(x, y) <= 1])",
    ],
)
def test_margins_describe_the_set_and_its_complement(condition):
    question = Reach(PLANE, {"x": 0, "y": 0}, condition)
    points = np.array([[x, y, 0.0] for x in range(-2, 3) for y in range(-2, 3)])

    def values(source):
        return question.program_of({"it": source}).tabulate(points)[:, 0]

    for negated in (False, True):
        parts = [np.all([values(margin.source) >= 0 for margin in part], 0) for part in region_of(condition, negated)]
        assert (np.any(parts, axis=0) == ((values(condition) != 0) != negated)).all()


def test_each_term_of_a_payoff_has_its_own_support():
    assert [len(part) for part in support_of("2 * max(s - 80, 0) + (y > 1) * max(0, 10 - s) + s")] == [1, 2]
