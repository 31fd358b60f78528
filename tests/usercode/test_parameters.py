import functools

import numpy as np
import pytest

from raresim_dist import InputError, black_box
from raresim_dist.models.ties import Atoms, with_ties
from raresim_dist.usercode.expressions import Program

POINTS = np.array([[3.0], [-2.0]])


def weighted(k, w, n):
    return w[0] + w[1] * n**k


def test_other_values_run_the_same_code():
    sources = {"text": "w[0] + w[1] * n ** k", "function": weighted}
    first, second = (
        Program(sources, {"n": None}, parameters)
        for parameters in ({"k": 2, "w": [1, 0.5]}, {"w": [0, 2.0], "k": np.int64(3)})
    )
    assert first(POINTS).tolist() == [[5.5, 5.5], [3, 3]]
    assert second(POINTS).tolist() == [[54, 54], [-16, -16]]
    assert first._module is second._module and not first.findings()


def test_compiled_code_passes_each_argument_by_its_name():
    def score(fixed, skipped=10.0, n=0.0, k=0.0):
        return fixed - skipped * n + k

    program = Program({"s": functools.partial(score, fixed=100.0)}, {"n": None}, {"k": 0.5})
    assert program(POINTS).tolist() == [[70.5], [120.5]] and not program.findings()


def test_a_black_box_gets_those_that_it_names_and_the_point():
    program = Program({"s": black_box()(lambda k, point: k * point[0])}, {"n": None}, {"k": 2, "unused": 1})
    assert program(POINTS).tolist() == [[6], [-4]]


def test_they_are_in_the_identity_only_if_there_are_some():
    none, empty, one, two = (Program({"s": "n"}, {"n": None}, p).identity() for p in (None, {}, {"k": 1}, {"k": 2}))
    assert none == empty == ["n"] != one != two


@pytest.mark.parametrize(
    ("source", "parameters", "message"),
    [
        ("n", {"n": 1}, "parameters.n: is also the name of a variable"),
        ("n", {"a b": 1}, "cannot stand in an expression"),
        ("n", [1], "must map names"),
        *[("n", {"k": bad}, "parameters.k: must be a number") for bad in ("1", None, [], [[1]], [1, [2]], np.nan)],
        ("w[k]", {"k": 0, "w": [1]}, "without variables or parameters"),
        (functools.partial(weighted, k=1), {"k": 2, "w": [1, 2]}, "give it once"),
    ],
)
def test_refusals(source, parameters, message):
    with pytest.raises(InputError, match=message):
        Program({"s": source}, {"n": None}, parameters)


def tied(text, **parameters):
    source = with_ties(text, {"n": Atoms.EXACT, "z": Atoms.NONE}, parameters=parameters)
    return Program({"s": source}, {"n": None, "z": None}, parameters)


@pytest.mark.parametrize(
    ("text", "parameters", "holds"),
    [
        ("a * n <= b", {"a": 0.1, "b": 0.3}, True),
        ("(0.1 * n) ** k <= 0.09", {"k": 2}, True),
        ("0.1 * n + s * z <= 0.3", {"s": 0}, True),
        ("0.1 * n + w[0] * z <= 0.3", {"w": [0, 1]}, True),
        ("a * n <= b", {"a": 0.1, "b": 0.3 - 1e-13}, False),
        ("n + a <= b", {"a": 1e13, "b": 1e13}, False),
    ],
)
def test_a_parameter_ties_as_a_written_number_does(text, parameters, holds):
    assert tied(text, **parameters).tabulate(np.array([[3.0, 1.0]]))[0, 0] == holds


def test_ties_give_the_same_code_for_any_value():
    assert len({tied("a * n + 1 >= b", a=a, b=a)._source for a in (0.1, 0.5, 0.003, 2, 0)}) == 1
