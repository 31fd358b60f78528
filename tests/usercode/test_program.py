import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from raresim_dist import InputError
from raresim_dist.jit import kernel
from raresim_dist.usercode.expressions import Program, evaluate_at

VARIABLES = {"a": None, "x": 4}
POINTS = np.random.default_rng(0).normal(size=(6, 5))
NUMPY = {
    name: getattr(np, name)
    for name in ("abs", "sin", "floor", "minimum", "maximum", "clip", "where", "sum", "prod", "min", "max")
}


def by_numpy(text):
    with np.errstate(all="ignore"):
        return [float(eval(text, NUMPY | {"a": point[0], "x": point[1:]})) for point in POINTS]


vectors = st.recursive(
    st.sampled_from(["x", "x[::-1]"]),
    lambda v: st.one_of(
        st.builds("({} {} {})".format, v, st.sampled_from("+-*"), st.one_of(v, st.sampled_from(["a", "1.5"]))),
        st.builds("{}({})[::-1]".format, st.sampled_from(["abs", "sin", "floor"]), v),
        st.builds("clip({}, -1, a ** 2)".format, v),
    ),
    max_leaves=4,
)
scalars = st.recursive(
    st.one_of(
        st.sampled_from(["a", "a * 2", "a - 0.25"]).map("({})".format),
        st.builds("{}[{}]".format, vectors, st.integers(-4, 3)),
        st.builds(
            "{}({}[{}])".format,
            st.sampled_from(["sum", "prod", "min", "max"]),
            vectors,
            st.sampled_from([":", "1:", "::2"]),
        ),
    ),
    lambda s: st.one_of(
        st.builds("({} {} {})".format, s, st.sampled_from(["+", "-", "*", "/"]), s),
        st.builds("where({} < {} <= 1 or not {} > 0, a, {})".format, s, s, s, s),
        st.builds("maximum(-{}, {})".format, s, s),
    ),
    max_leaves=5,
)


@settings(max_examples=150)
@given(scalars)
def test_an_expression_means_what_it_does_in_numpy(text):
    np.testing.assert_allclose(
        Program({"s": text}, VARIABLES).tabulate(POINTS)[:, 0], by_numpy(text), rtol=1e-9, atol=1e-12
    )


@kernel
def point_by_point(handle, points, out):
    for i in range(len(points)):
        evaluate_at(handle, points[i], out[i])


def test_compiled_interpreted_and_python_forms_agree():
    texts = ["sum(clip(x[1:], -1, 1) ** 2) / 3", "0 < a < 1 and not x[2] > 0", "where(a > 0, a ** 2.5, floor(a) % 3)"]
    expected = np.transpose([by_numpy(text) for text in texts])
    compiled = Program(dict(zip("uvw", texts, strict=True)), VARIABLES)
    mixed = Program({"u": lambda x: np.sum(np.clip(x[1:], -1, 1) ** 2) / 3, "v": texts[1], "w": texts[2]}, VARIABLES)
    for program in (compiled, mixed):
        singly = np.empty((6, 3))
        with program.handle() as handle:
            point_by_point(handle, POINTS, singly)
        for values in (program(POINTS), program.tabulate(POINTS), singly):
            np.testing.assert_allclose(values, expected)


def test_other_numbers_need_no_new_code():
    first, second = (Program({"s": f"{c} * a + sqrt({c})"}, VARIABLES) for c in (4, 0.25))
    assert first._source == second._source
    assert second.tabulate(POINTS)[0, 0] == 0.25 * POINTS[0, 0] + 0.5


@pytest.mark.parametrize("text", ["min(log(-1 - abs(a)), 0)", "max(0, log(-1 - abs(a)))", "max(sqrt(x - 100))"])
def test_a_nan_is_not_hidden(text):
    assert np.isnan(Program({"s": text}, VARIABLES).tabulate(POINTS)).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("b + 1", "no variable 'b'"),
        ("sine(a)", "did you mean sin"),
        ("a ^ 2", r"power as \*\*"),
        ("x + 1", "4 numbers"),
        ("x[4]", "does not fit"),
        ("x[a]", "fixed whole number"),
        ("sum(x[1:] + x)", "different sizes"),
        ("clip(a, 1)", "3 arguments"),
        ("a = 1", "cannot read"),
        ("__import__('os')", "not allowed"),
        ("a.real", "not allowed"),
        ("[a for a in x]", "not allowed"),
        ("(lambda: 1)()", "not allowed"),
        ("1" + "0" * 400, "not allowed"),
        ("(" * 5000 + "a" + ")" * 5000, "cannot read"),
        ("-" * 20_000 + "a", "nested"),
        ("a+" * 1000 + "a", "nested"),
        ("min(" + "a," * 4000 + "a)", "operations"),
        ("a" * 60_000, "characters"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals_name_the_key_and_the_cause(text, message):
    with pytest.raises(InputError, match=f"^score: .*{message}"):
        Program({"score": text}, VARIABLES)


def test_a_tower_of_powers_does_not_hang():
    assert Program({"s": "9 ** 9 ** 9 ** 9"}, {}).tabulate(np.empty((1, 0)))[0, 0] == math.inf


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from([*"ax()[]+-*/<.,:'1 =", "**", "sum", "not ", "import ", "lambda", "__class__", "\0"]),
        max_size=10,
    )
)
def test_any_text_is_a_program_or_bad_input(words):
    try:
        program = Program({"s": "".join(words)}, VARIABLES)
    except InputError as error:
        assert error.key == "s"
    else:
        assert program.tabulate(POINTS).shape == (6, 1)
