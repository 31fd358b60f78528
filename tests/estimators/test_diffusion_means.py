"""Long runs, long times, variance reduction and rare gains on diffusions, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from raresim_dist import InputError, estimate
from raresim_dist.estimators import Antithetic, ControlVariate, CrossEntropy, Multilevel, Sobol
from raresim_dist.estimators.diffusions.base import plain_draw
from raresim_dist.estimators.diffusions.simulator import Drive, Simulator
from raresim_dist.models import Diffusion, LongRun, MeanTime, PathMean
from raresim_dist.streams import Rng

BROWNIAN, STANDARD = Diffusion({"x": 0}, {"x": 1}), Diffusion({"x": "-x"}, {"x": math.sqrt(2)})
PRICE = 5.97847669737  # by Black and Scholes


def well(noise):
    return Diffusion({"x": "x - x**3"}, {"x": noise})


def call(sigma=0.2, control_mean=40):
    share = Diffusion({"s": "0.07 * s"}, {"s": "sigma * s"}, {"sigma": sigma})
    return PathMean(
        share, 40, time=1 / 3, discount=0.07, final="max(s - 35, 0)", control="s", control_mean=control_mean
    )


def is_right(result, value):
    return abs(result.estimate - value) < 4 * result.std_error


@pytest.mark.parametrize(
    ("model", "estimator", "value"),
    [
        (LongRun(STANDARD, "x**2", 30), "auto", 1.0),
        (LongRun(STANDARD, "x > 1", 0), "crude", stats.norm.sf(1)),
        (LongRun(well(0.5), "x > 0", -1), "batch_means", 0.5),
        (LongRun(Diffusion({"x": "-1e-5 * x"}, {"x": math.sqrt(2e-5)}), "x**2", 0), "batch_means", 1.0),
    ],
)
def test_a_long_run_forgets_its_start(model, estimator, value):
    result = estimate(model, estimator, relative_error=0.01)
    assert result.status == "done" and not result.warnings and is_right(result, value)


def test_a_rare_set_is_steered_to():
    result = estimate(LongRun(STANDARD, "x > 4", 0), CrossEntropy(pilot_samples=1000), samples=30)
    assert is_right(result, stats.norm.sf(4)) and result.relative_error < 0.25


def test_a_well_that_no_run_leaves_is_found():
    result = estimate(LongRun(well(0.1), "x", -1), "batch_means", samples=30)
    assert "slow_mixing" in result.warning_codes and result.ci_low < 0 < result.ci_high
    with pytest.raises(InputError, match="kept apart in x"):
        estimate(LongRun(well(0.1), "x > 0", -1))


@pytest.mark.parametrize(
    ("chain", "message"),
    [
        (BROWNIAN, "no steady state"),
        (Diffusion({"x": "x"}, {"x": 1}), "exploded"),
        (Diffusion({"x": "sin(t) - x"}, {"x": 1}), "depends on t"),
    ],
)
def test_a_process_with_no_steady_state_is_declined(chain, message):
    with pytest.raises(InputError, match=message):
        estimate(LongRun(chain, "x > 0", 0), "batch_means")


def test_a_position_may_wander_while_its_velocity_settles():
    particle = Diffusion({"x": "v", "v": "-v"}, {"v": math.sqrt(2)})
    result = estimate(LongRun(particle, "v**2", {"x": 0, "v": 0}), "batch_means", samples=30)
    assert result.warning_codes == ["no_steady_state"] and is_right(result, 1.0)


def test_kramers_time_to_leave_a_well():
    x = np.linspace(-2, 1, 30_001)
    height = (x**4 / 2 - x**2) / 0.22**2
    below = integrate.cumulative_trapezoid(np.exp(-height), x, initial=0)
    exact = 2 / 0.22**2 * integrate.trapezoid((np.exp(height) * below)[x >= -1], x[x >= -1])
    result = estimate(MeanTime(well(0.22), -1, "x >= 1"), "fixed_effort", samples=12)
    assert is_right(result, exact) and result.relative_error < 0.2
    with pytest.raises(InputError, match="try multilevel"):
        estimate(MeanTime(well(0.6), -1, "x >= 1"), "fixed_effort")


def test_a_rare_fall_into_a_deep_well_is_warned_about():
    result = estimate(MeanTime(well(0.15), 0.6, "x >= 1.05"), "multilevel", samples=30)  # it is 4,509, and most take 2
    assert "overlooked_way" in result.warning_codes


def test_the_time_scale_does_not_step_over_a_narrow_well():
    narrow = Diffusion({"x": "-20 * x * exp(-x**2)"}, {"x": 1})
    assert PathMean(narrow, 0, time=1000, final="x**2").asked().time_scale < 0.1


def test_a_drive_fixes_the_sums_of_the_noise_and_keeps_its_law():
    rng, normals = Rng(1), Rng(2).standard_normal((20_000, 3, 1))
    ends = plain_draw(Simulator(PathMean(BROWNIAN, 0, time=1, final="x").asked(), "euler"), math.inf)
    sums = normals[:, :, 0] @ np.sqrt([0.4, 0.3, 0.3])
    assert ends(rng, 0.1, True, len(sums), Drive(normals, 10))[0] == pytest.approx(np.column_stack([sums, sums]))
    squares = plain_draw(Simulator(PathMean(BROWNIAN, 0, time=1, running="x**2").asked(), "euler"), math.inf)
    gains = squares(rng, 0.1, False, len(sums), Drive(normals, 10))[0][:, 0]
    assert abs(gains.mean() - 0.5) < 4 * stats.sem(gains)


@pytest.mark.parametrize("estimator", [Antithetic(), Sobol(), ControlVariate()])
def test_variance_reduction_keeps_the_continuous_answer_and_saves_work(estimator):
    def price(method):
        problem, rng = call().asked(), Rng(3)
        sample = method.sample(problem, method.prepare(problem, rng), rng, 40)
        bias = sample.outputs["step_bias"].mean()
        assert abs(sample.values.mean() - PRICE) < 4 * math.hypot(stats.sem(sample.values), bias)
        return sample.values.var() * sample.work

    assert price(estimator) < price(Multilevel()) / 2


def test_a_wrong_mean_of_the_control_is_noticed():
    assert "wrong_control_mean" in estimate(call(control_mean=42), "control_variate", samples=2).warning_codes


@pytest.mark.parametrize("estimator", [Multilevel(), Sobol(), ControlVariate()])
def test_one_plan_moves_two_equations_with_the_same_numbers(estimator):
    first, second = call().asked(), call(0.2001).asked()
    plan = estimator.prepare(first, Rng(1))
    low, high = (estimator.sample(one, replace(plan), Rng(2), 4).values for one in (first, second))
    assert 0 < np.std(high - low) < 0.02 * np.std(low)


def test_a_rare_large_gain_beside_a_common_one_is_found_or_warned_about():
    shown = PathMean(BROWNIAN, 0, time=1, final="where(x > 6, 1e9, 1 + x)")
    assert is_right(result := estimate(shown, relative_error=0.1), 1 + 1e9 * stats.norm.sf(6)) and not result.warnings
    hidden = PathMean(BROWNIAN, 0, time=1, final="1 + x + exp(10 * x - 50)")
    for estimator in ("multilevel", "crude"):
        assert "unseen" in estimate(hidden, estimator, samples=100).warning_codes
