"""Series systems: listed modes, unions that are split for the user, and modes hidden in a function."""

import math
import time

import numpy as np
import pytest
from scipy import stats

from raresim_dist import InputError, black_box, estimate
from raresim_dist.estimators import Auto
from raresim_dist.models import LimitState, Scored
from raresim_dist.streams import Rng
from tests.support import assert_agrees

NORMAL = {"dist": "norm"}
INPUTS = {"y": NORMAL, "x": {**NORMAL, "size": 6}}
DRIFT, MEMBERS = stats.norm.sf(5), stats.norm.sf(1.2) ** 6
EITHER = DRIFT + MEMBERS - DRIFT * MEMBERS


def both(y, x):
    return 0.002 * (y - 5), 30 * (min(x[:3].min(), -x[3:].max()) - 1.2)


def named(y, x):
    return {"drift": 0.002 * (y - 5), "members": 30 * (x.min() - 1.2)}


class Hidden:
    """An object, so that it runs as Python. It takes blocks."""

    def __init__(self, *modes):
        self.modes = modes

    def __call__(self, x):
        return np.max([mode(x) for mode in self.modes], axis=0)


def vector(size, score, level=0):
    return LimitState({"x": {**NORMAL, "size": size}}, score, level)


def assert_output(result, name, value):
    output = result.outputs[name]
    assert abs(output["estimate"] - value) < 4.5 * output["std_error"] < value


@pytest.mark.parametrize("estimator", ["cross_entropy", "generalized_splitting", "subset_simulation"])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_every_estimator_pursues_each_mode_on_its_own_scale(estimator, unit):
    model = LimitState(INPUTS, {"drift": "y - 5", "members": f"{unit} * (min(x) - 1.2)"}, 0)
    result = estimate(model, estimator, relative_error=0.03)
    assert_agrees(result, EITHER)
    assert_output(result, "drift", DRIFT)
    assert_output(result, "members", MEMBERS)
    assert not result.warnings


@pytest.mark.parametrize(
    ("score", "level", "names"),
    [
        ("max(0.002 * (y - 5), 30 * (min(x) - 1.2))", 0, ["mode_0", "mode_1"]),
        ("y > 5 or all(x > 1.2)", 1, ["mode_0", "mode_1"]),
        (both, 0, ["mode_0", "mode_1"]),
        (named, 0, ["drift", "members"]),
    ],
)
def test_each_way_to_write_a_union(score, level, names):
    result = estimate(LimitState(INPUTS, score, level), samples=4000)
    assert_agrees(result, EITHER)
    assert_output(result, names[0], DRIFT)
    assert_output(result, names[1], MEMBERS)


def test_a_function_with_several_values_is_compiled():
    assert not LimitState(INPUTS, both, 0).findings()


@pytest.mark.parametrize("estimator", ["crude", "cross_entropy", "generalized_splitting"])
def test_modes_that_overlap_are_not_counted_twice(estimator):
    model = LimitState({"y": NORMAL}, ["y - 3", "1000 * (y - 3.2)", "-y - 3.1"], 0)
    result = estimate(model, estimator, relative_error=0.02)
    assert_agrees(result, stats.norm.sf(3) + stats.norm.sf(3.1))
    assert_output(result, "mode_1", stats.norm.sf(3.2))


@pytest.mark.parametrize("estimator", ["cross_entropy", "generalized_splitting"])
def test_hundreds_of_modes(estimator):
    limits = np.linspace(5, 6, 100)
    units = 10.0 ** np.resize([-3, 0, 3], 100)
    model = vector(100, f"max({units.tolist()} * (abs(x) - {limits.tolist()}))")
    result = estimate(model, estimator, relative_error=0.02 if estimator == "cross_entropy" else 0.1)
    assert_agrees(result, -math.expm1(np.log1p(-2 * stats.norm.sf(limits)).sum()))
    assert len(result.outputs) == 200


def test_a_mode_that_cannot_be_reached_is_named():
    model = LimitState(INPUTS, {"drift": "y - 5", "needle": "(x[0] == 0.123) - 0.5"}, 0)
    result = estimate(model, "cross_entropy", relative_error=0.03)
    assert result.warning_codes == ["unreached_modes"] and "needle" in result.warnings[0]
    assert not estimate(LimitState(INPUTS, ["y - 5", "sin(x[0]) - 2"], 0), "cross_entropy", samples=500).warnings


@pytest.mark.parametrize(
    ("score", "key"), [([], "score"), (["y", "z"], "score.1"), ({"values": "y"}, "score.values"), ([["y"]], "score.0")]
)
def test_a_bad_list_names_its_mode(score, key):
    with pytest.raises(InputError) as raised:
        LimitState(INPUTS, score, 0)
    assert raised.value.key == key


def drift(x):
    return 0.002 * (x[..., 0] - 5)


HIDDEN = {
    "a corner": (9, lambda x: 30 * ((x[..., 1:] * np.resize([1, -1], 8)).min(axis=-1) - 0.8), stats.norm.sf(0.8) ** 8),
    "a plane": (251, lambda x: 30 * (x[..., 1:] @ np.resize([1, -1], 250) / 250**0.5 - 4.5), stats.norm.sf(4.5)),
    "a shell": (21, lambda x: 30 * ((x[..., 1:] ** 2).sum(axis=-1) - 62), stats.chi2.sf(62, 20)),
    "a small ball": (7, lambda x: 30 * (0.05 - (x[..., 1:] ** 2).sum(axis=-1)), stats.chi2.cdf(0.05, 6)),
}


@pytest.mark.parametrize("kind", HIDDEN)
def test_a_mode_that_a_function_hides_is_found(kind):
    size, mode, chance = HIDDEN[kind]
    result = estimate(vector(size, Hidden(drift, mode)), "cross_entropy", relative_error=0.04)
    assert_agrees(result, DRIFT + chance)
    assert not result.warnings and result.extra["search"]["evaluations"] > 10_000


def test_more_regions_than_the_first_fit_holds():
    class Largest(Scored):
        level, dimension = 5.5, 60

        def scores(self, normals):
            return (np.abs(normals) * np.linspace(1, 0.95, 60)).max(axis=1)

    result = estimate(Largest(), "cross_entropy", relative_error=0.02)
    assert_agrees(result, 2 * stats.norm.sf(5.5 / np.linspace(1, 0.95, 60)).sum())


def test_a_host_of_regions_is_found_or_warned_of():
    """Three counters agree, on any of 300 values that lie in no order."""
    tables = np.array([np.random.default_rng(seed).permutation(300) for seed in range(3)])

    def agreeing(x):
        a, b, c = (tables[place][x[..., place].astype(int)] for place in range(3))
        return 1.0 * (a == b) + 1.0 * ((a == b) & (b == c))

    model = LimitState({"x": {"dist": "randint", "low": 0, "high": 300, "size": 3}}, Hidden(agreeing), 2)
    result = estimate(model, "cross_entropy", samples=20_000)
    assert "many_regions" in result.warning_codes and result.extra["search"]["climbs_to_new_regions"] > 1


@pytest.mark.parametrize("fails", [lambda: math.nan, lambda: {}["mesh"]])
def test_a_solver_that_fails_at_absurd_inputs_costs_a_warning_and_no_more(fails):
    def solver(x):
        return fails() if x.min() < -5.5 else float(x.sum()) / 2

    sound, broken = (vector(4, black_box(seconds=1e-4)(one), 4) for one in (lambda x: float(x.sum()) / 2, solver))
    result = estimate(broken, relative_error=0.05)
    assert_agrees(result, stats.norm.sf(4))
    assert result.warning_codes == ["search_failed"]
    assert Auto().prepare(broken, Rng()).work < 2 * Auto().prepare(sound, Rng()).work  # on the same stream


def test_the_search_is_sized_by_what_a_call_costs():
    def quick(x):
        return float(x[0])

    def looping(x):
        return sum(float(x[0]) for _ in range(50))

    def waiting(x):
        time.sleep(0.003)
        return float(x[0])

    prices = [vector(2, Hidden(function)).seconds_per_search for function in (quick, looping, waiting)]
    assert prices[0] < prices[1] < 1e-4 and prices[2] == pytest.approx(1e-3, rel=0.01)


def test_splitting_says_where_it_does_not_search():
    result = estimate(vector(201, Hidden(lambda x: x[..., 0]), 3), "generalized_splitting", samples=40)
    assert "short_search" in result.warning_codes
