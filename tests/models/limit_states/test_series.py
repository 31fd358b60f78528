"""An expression's parts make up just its event."""

import numpy as np
import pytest

from raresim_dist.models import LimitState
from raresim_dist.models.limit_states.bounds import Range
from raresim_dist.models.limit_states.unions import parts_of_condition, parts_of_score
from raresim_dist.streams import Rng
from raresim_dist.usercode.expressions import Program, size_of

VARIABLES = {"a": None, "b": None, "w": None, "x": 3, "y": 3}
ANY = Range(*np.array([-np.inf, np.inf]), True)
RANGES = {"a": ANY, "b": ANY, "w": Range(*np.array([0, np.inf]), True)} | dict.fromkeys(
    "xy", Range(*np.outer([-1, 1], [np.inf] * 3))
)


def values_of(source, points):
    names = tuple(map(str, range(size_of(source, VARIABLES) or 1)))
    return Program({names: source}, VARIABLES).tabulate(points)


def points():
    drawn = np.round(Rng(5).standard_normal((200, 9)), 1)  # with ties
    drawn[:, 2] = np.abs(drawn[:, 2]) + 0.1
    return drawn


def random_expression(rng, depth):
    if depth == 0:
        return rng.choice(["a", "b", "w", "0.5", "max(x)", "min(y)", "max(abs(x) - y)", "sum(x)", "max(x + min(y))"])
    forms = ["max({}, {})", "min({}, {})", "({} + {})", "({} - {})", "(-{})", "abs({})", "({} * {})", "({} / w)"]
    forms += ["(-2 * {})", "tanh({})", "max([{}, {}])", "max(x - {})", "min(maximum(y, {}))"]
    return rng.choice(forms).format(*(random_expression(rng, rng.integers(depth)) for _ in range(2)))


def test_the_greatest_part_is_the_whole():
    rng, at, split = np.random.default_rng(1), points()[:20], 0
    for _ in range(300):
        expression = str(random_expression(rng, 3))
        parts = parts_of_score(expression, RANGES)
        greatest = np.hstack([values_of(part, at) for part in parts]).max(axis=1)
        assert np.array_equal(greatest, values_of(expression, at)[:, 0]), (expression, parts)
        split += parts != [expression] and len(parts) > 1
    assert split > 60


@pytest.mark.parametrize(
    ("expression", "count"),
    [
        ("a > 1 or b >= 0.5", 2),
        ("any(x > y) or not a < 1", 4),
        ("max(a, b) > 1", 2),
        ("0.3 >= min(x)", 3),
        ("not (a < 1 and 0 < b <= 1)", 2),
        ("abs(a) > 1 or (b == 0.2 and all(x != 0))", 3),
        ("any([a > 1, b])", 2),
        ("min(a, b) > 0", 1),
    ],
)
def test_margins_hold_just_where_a_condition_does(expression, count):
    at = points()
    margins = np.hstack([values_of(margin, at) for _, margin in parts_of_condition(expression, RANGES)])
    assert margins.shape[1] == count
    assert np.array_equal((margins >= 0).any(axis=1), values_of(expression, at)[:, 0] != 0)


@pytest.mark.parametrize(
    ("score", "count"),
    [("-min(-a, 2 - b)", 2), ("3 * max(x) - a", 3), ("min(max(a, b), 1 + a)", 2), ("max(x) * a", 0), ("max(a, -1)", 0)],
)
def test_which_scores_are_unions(score, count):
    modes = LimitState(
        {"a": {"dist": "norm"}, "b": {"dist": "norm"}, "x": {"dist": "norm", "size": 3}}, score, 2
    ).failure_modes
    assert (len(modes.names) if modes else 0) == count


def test_a_part_may_be_undefined_where_the_whole_is_not_and_ties_count():
    inputs = {"n": {"dist": "randint", "low": 1, "high": 5}, "z": {"dist": "norm"}}
    normals = Rng(2).standard_normal((500, 2))
    for score, level in (("log(max(n, z))", 1), ("max(0.3 - 0.1 * n - 0.1 * (n > 3), z - 9)", 0)):
        model = LimitState(inputs, score, level)
        assert np.array_equal((model.failure_modes.margins(normals) >= 0).any(axis=1), model.scores(normals) >= level)
