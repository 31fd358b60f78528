"""Users' functions in the place of expressions: compiled, vectorised or plain, they give the same values."""

import functools
import math
import traceback
from fractions import Fraction

import numpy as np
import pytest

from raresim_dist import InputError, black_box
from raresim_dist.jit import kernel
from raresim_dist.usercode.expressions import Program, evaluate_at

VARIABLES = {"a": None, "x": 3}
POINTS = np.random.default_rng(1).uniform(0.5, 2, (40, 4))
WANTED = POINTS[:, 0] * POINTS[:, 1:].sum(axis=1)
ONE = {"one": Fraction(1)}  # Numba cannot compile a function that reads this


def total(x):
    return x[0] + x[1] + x[2]


def compiled(a, x, scale=1.0):
    return scale * a * total(x)


def plain(a, x):
    return math.fsum(x) * float(a) * ONE["one"]


def by_rows(a, x):
    return a * x.sum(axis=-1) * float(ONE["one"])


def by_columns(a, x):
    return a * total(x) * float(ONE["one"])


def only_blocks(a, x):
    return a * x[:, :].sum(axis=1) * float(ONE["one"])


def mixes_points(a, x):
    return np.max(a) * np.sum(x, axis=-1) * float(ONE["one"])


def whole_point(v):
    return v[0] * v[1:].sum()


def changes_its_input(a, x):
    x *= a
    return x.sum()


@kernel
def one_at_a_time(handle, points, out):
    for i in range(len(points)):
        evaluate_at(handle, points[i], out[i])


def through_handle(program, points):
    out = np.empty((len(points), program.outputs))
    with program.handle() as handle:
        one_at_a_time(handle, points, out)
    return out


@pytest.mark.parametrize(
    "function", [compiled, plain, by_rows, by_columns, only_blocks, mixes_points, whole_point, changes_its_input]
)
def test_every_style_of_function_gives_the_same_values(function):
    program, points = Program({"score": function}, VARIABLES), POINTS.copy()
    for values in (program(points), program(points[:2]), program(points)):
        assert values[:, 0] == pytest.approx(WANTED[: len(values)], rel=1e-14)
    assert (points == POINTS).all()


@pytest.mark.parametrize("function", [compiled, plain])
def test_a_kernel_can_call_it_beside_an_expression(function):
    values = through_handle(Program({"first": "2 * a", "score": function}, VARIABLES), POINTS)
    assert values == pytest.approx(np.column_stack([2 * POINTS[:, 0], WANTED]), rel=1e-14)


def test_only_a_function_that_is_not_compiled_is_announced(caplog):
    def fresh(a):
        return a * float(ONE["one"])

    assert Program({"score": compiled}, VARIABLES).seconds_per_point < 1e-6
    assert not caplog.messages
    for _ in range(2):
        Program({"score": fresh}, VARIABLES)
    (message,) = caplog.messages
    assert "test_functions.py:fresh runs as Python" in message and "\n" not in message


def test_a_vectorised_function_gets_whole_blocks_and_a_black_box_never_does():
    sizes = []

    def counted(a):
        sizes.append(np.size(a))
        return a

    Program({"score": counted}, VARIABLES)(POINTS)
    assert sizes[0] == 40 and len(sizes) <= 5
    sizes.clear()
    Program({"score": black_box(seconds=2)(counted)}, VARIABLES)(POINTS)
    assert sizes == [1] * 40


def test_a_sweep_over_a_bound_number_shares_its_code():
    programs = [Program({"score": functools.partial(compiled, scale=scale)}, VARIABLES) for scale in (2.0, 3.0)]
    assert programs[0]._module is programs[1]._module
    assert programs[1](POINTS)[:, 0] == pytest.approx(3 * WANTED)


@pytest.mark.parametrize(
    "step", [lambda a, x: (a + 1, x[0]), lambda a, x: {"v": x[0], "u": a + 1}, lambda a, x: [a + ONE["one"], x[0]]]
)
def test_one_function_may_fill_several_outputs(step):
    values = Program({("u", "v"): step, "last": "a"}, VARIABLES)(POINTS)
    assert values.tolist() == np.column_stack([POINTS[:, 0] + 1, POINTS[:, 1], POINTS[:, 0]]).tolist()


def test_an_error_in_compiled_code_has_the_users_traceback():
    def fragile(a, x):
        return x[int(2 * a)]

    program = Program({"score": fragile}, VARIABLES)
    for call in (program, functools.partial(through_handle, program)):
        with pytest.raises(IndexError) as caught:
            call(POINTS)
        assert traceback.extract_tb(caught.tb)[-1].line == "return x[int(2 * a)]"


def test_bad_functions_are_explained():
    with pytest.raises(InputError, match=r"score: .*'xx' is no variable; did you mean x"):
        Program({"score": lambda a, xx: a}, VARIABLES)
    with pytest.raises(InputError, match="returned None"):
        Program({"score": black_box()(lambda a: None)}, VARIABLES)(POINTS)
    with pytest.raises(InputError, match="cannot read"):
        black_box(files=["no such file"])(lambda a: a)
