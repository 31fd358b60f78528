import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from raresim_dist.models import LimitState
from raresim_dist.models.limit_states.bounds import range_of
from raresim_dist.models.limit_states.inputs import Inputs
from raresim_dist.streams import Rng
from raresim_dist.usercode.expressions import Program

INPUTS = {
    "u": {"dist": "uniform", "size": 3},
    "s": stats.uniform(-1, 3),
    "z": stats.norm(),
    "e": stats.expon(),
    "k": stats.binom(3, 0.5),
}


@pytest.mark.parametrize(
    ("score", "level", "answer"),
    [
        ("sum(u)", 4, 0),
        ("sum(u)", 3, 0),  # only at a single point
        ("min(u[1:]) - e", 1, 0),
        ("-z**2", 1, 0),
        ("sin(z) + cos(z)", 2.5, 0),
        ("1 / (1 + e)", 1, 0),
        ("k", 3.5, 0),
        ("abs(z) + prod(u)", 0, 1),
        ("exp(z)", 0, 1),
        ("sum(u)", 2.999, None),
        ("k", 3, None),
        ("min(z, 5)", 5, None),  # a plateau at the bound
        ("floor(2 * u[0])", 1, None),
        ("-abs(s - s)", 0, None),
        ("-k * u[0]", 0, None),
        ("sum(u > 0.5)", 3, None),
        ("1 / s", 100, None),
        ("-sqrt(s)", 1, None),  # NaN must be met, and not hidden
        ("tan(s)", 100, None),
    ],
)
def test_only_what_the_supports_prove_is_settled(score, level, answer):
    settled = LimitState(INPUTS, score, level).settled()
    assert (settled and settled.value) == answer


LEAVES = ["s", "z", "e", "k", "u[0]", "sum(u)", "prod(u - 0.5)", "max(u[::2])", "0", "2", "-1.5"]
FORMS = [
    *("({} + {})", "({} - {})", "({} * {})", "({} / {})", "({} > {})", "-{}", "({})**2", "({})**3", "({})**0.5"),
    *("min({}, {})", "max({}, {})", "abs({})", "log({})", "floor({})", "clip({}, -1, 1)", "where(z > 0, {}, {})"),
]
EXPRESSIONS = st.recursive(
    st.sampled_from(LEAVES), lambda parts: st.builds(str.format, st.sampled_from(FORMS), parts, parts), max_leaves=6
)


@settings(max_examples=400)
@given(EXPRESSIONS)
def test_values_stay_in_their_range_and_off_its_open_ends(expression):
    inputs = Inputs(INPUTS, None)
    if found := range_of(expression, inputs.ranges()):
        values = Program({"score": expression}, inputs.variables).tabulate(inputs.sample(Rng(), 40))
        values = values[np.isfinite(values)]
        assert np.all((found.low <= values) & (values <= found.high))
        assert not (found.is_open and np.isin(values, [found.low, found.high]).any())
