"""Each word of the expression language against NumPy or SciPy, and what ties and bounds make of it."""

import re

import numpy as np
import pytest
from scipy import special

from raresim_dist import InputError
from raresim_dist.models.limit_states.bounds import Range, range_of
from raresim_dist.models.ties import Atoms, with_ties
from raresim_dist.usercode.expressions import Program, language
from tests.support import ROOT
from tests.usercode.test_program import point_by_point

VARIABLES = {"a": None, "x": 4}
POINTS = np.vstack([np.random.default_rng(1).normal(size=(12, 5)) * 2, np.zeros(5), [-30, 1, 1, 2.5, 64]])
RENAMED = {"normal_cdf": special.ndtr, "lgamma": special.gammaln, "norm": np.linalg.norm}
REFERENCE = vars(special) | vars(np) | RENAMED
OF_TWO = ("arctan2", "atan2", "hypot", "logaddexp", "minimum", "maximum")
TEXTS = [
    *(f"{name}(a, x[0])" for name in OF_TWO),
    *(
        f"{name}(a)"
        for name in (*language.ELEMENTWISE, *language.SPELLINGS)
        if name not in (*OF_TWO, "clip", "where", "_difference")
    ),
    *(f"{name}(x * a)" for name in language.STATISTICS),
    *("median(x[1:])", "any(x > 1)", "all(x > -1)", "round(a, 2)", "round(100 * a, -1)", "x[len(x) - 1]"),
    *("dot(x, [1, -2, 3, 0.5])", "dot([a, 2, x[0] ** 2], x[1:])", "sort(-x)[1]", "dot(sort(x), x)"),
    *("max(cumsum(x - a))", "cumprod(x)[-2]", "prod(diff(diff(2 * x)))", "minimum(e ** a, inf)"),
]


def test_every_function_agrees_with_numpy_compiled_or_not():
    with np.errstate(all="ignore"):
        expected = [[eval(text, REFERENCE | {"a": p[0], "x": p[1:]}) for text in TEXTS] for p in POINTS]
    program = Program({text: text for text in TEXTS}, VARIABLES)
    for values in (program(POINTS), program.tabulate(POINTS)):
        for text, found, wanted in zip(TEXTS, values.T, np.array(expected, float).T, strict=True):
            np.testing.assert_allclose(found, wanted, rtol=1e-12, err_msg=text)


def test_a_kernel_can_use_stored_vectors_and_cube_roots_are_exact():
    roots, out = np.arange(-300.0, 300), np.empty((600, 2))
    with Program({"root": "cbrt(a)", "middle": "sort([a, 8, -1])[1]"}, {"a": None}).handle() as handle:
        point_by_point(handle, roots[:, None] ** 3, out)
    assert out.T.tolist() == [roots.tolist(), np.clip(roots**3, -1, 8).tolist()]


def value_of(text, **variables):
    return Program({"s": text}, dict.fromkeys(variables)).tabulate(np.array([list(variables.values())], float))[0, 0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 if a > 2 else 5 if a > 1 else 7", 5),
        ("mean(a, 4, 9) + norm(a + 1, 4)", 10),
        ("any(a) + all(a, 0)", 1),
        ("var([0.1, 0.1, 0.1])", 0),
        ("sort([a, log(-a)])[0]", np.nan),
        ("gamma(-1)", np.nan),
    ],
)
def test_forms_that_numpy_lacks(text, expected):
    np.testing.assert_equal(value_of(text, a=2), expected)


def test_a_variable_may_have_the_name_of_a_function_or_a_constant():
    assert value_of("gamma(gamma) + e + inf + asin", gamma=4, e=1, inf=2, asin=3) == 12


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sum([])", "one or more numbers"),
        ("sum([x, a])", "no vectors"),
        ("sum((a, a))", "square brackets"),
        ("dot(a, x)", "two vectors"),
        ("dot(x, [1, 2])", "different sizes"),
        ("sort(a)", "one vector"),
        ("norm(x, 1)", "one vector or several numbers"),
        ("std(x, ddof=1)", "not allowed"),
        ("round(a, a)", "fixed whole number"),
        ("median(x[:0])", "does not fit"),
        ("sum([" + "a," * 4000 + "])", "operations"),
        ("sort(" * 11 + "long" + ")" * 11 + "[0]", "intermediate numbers"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Program({"s": text}, VARIABLES | {"long": 10**6})


@pytest.mark.parametrize(
    "text",
    [
        "dot([0.1, 0], [n, 1]) <= 0.3",
        "dot([0, 0, 1], [1, 1, 0.1 * n]) + [0, 1][0] * z <= 0.3",
        "mean([0.1, 0.1, 0.1]) * n <= 0.3",
        "cumsum([0.1, 0.2, n])[1] <= 0.3",
        "diff([0.1, 0.4, n])[0] <= 0.3",
        "sort([z, 0.1 * n])[0] <= 0.3",
        "median(0, 0.1 * n, 1) <= 0.3",
        "hypot(0.1 * n, 0) <= 0.3",
        "std(0, 0.2 * n) <= 0.3",
        "round(z / 10, 1) + 0.2 <= 0.3",
        "(0.1 * n if z > 0 else z) <= 0.3",
        "all([0.1 * n <= 0.3, z > 0])",
        "sign(0.1 * n - 0.3) == 0",
    ],
)
def test_decimal_ties_hold_through_the_functions(text):
    tied = with_ties(text, {"n": Atoms.EXACT, "z": Atoms.NONE})
    assert (value_of(text, n=3, z=1), value_of(tied, n=3, z=1)) == (0, 1)


@pytest.mark.parametrize("text", ["normal_cdf(n) >= 1", "tanh(0.1 * n) >= 1", "mean(z, 0.1) >= 0.3"])
def test_what_cannot_tie_gets_no_allowance(text):
    assert with_ties(text, {"n": Atoms.EXACT, "z": Atoms.NONE}) == text


def test_bounds_hold_where_there_are_any():
    points = np.random.default_rng(2).uniform(0.1, 0.9, (50, 5))
    ranges = {"a": Range(np.float64(0.1), np.float64(0.9), True), "x": Range(np.full(4, 0.1), np.full(4, 0.9), True)}
    bounded = {text: found for text in TEXTS if (found := range_of(text, ranges))}
    assert {"tanh(a)", "ndtr(a)", "dot(x, [1, -2, 3, 0.5])", "dot([a, 2, x[0] ** 2], x[1:])"} <= bounded.keys()
    for text, found in bounded.items():
        values = Program({"s": text}, VARIABLES).tabulate(points)
        assert found.low <= values.min() and values.max() <= found.high, text


def test_the_manual_lists_every_word():
    listed = set(re.findall(r"\w+", " ".join(re.findall(r"`(.*?)`", (ROOT / "docs/expressions.md").read_text()))))
    assert {*language.FUNCTIONS, *language.SPELLINGS, *language.CONSTANTS} <= listed
