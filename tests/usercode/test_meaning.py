"""Compiling never changes what a function means. Python itself gives the expected values."""

import functools
import math
import random
import subprocess
import sys

import cloudpickle
import numba
import numpy as np
import pytest
from numba.core.runtime import _nrt_python, rtsys
from scipy import stats

from raresim_dist import InputError, black_box, estimate
from raresim_dist.models import LimitState, Simulation
from raresim_dist.streams import Rng
from raresim_dist.usercode.compiling import Call
from raresim_dist.usercode.expressions import Program
from raresim_dist.usercode.fingerprint import fingerprint
from raresim_dist.usercode.journal import Journal, keeping
from tests.support import assert_agrees, environment
from tests.usercode.test_functions import through_handle

SINGLES, BYTES = np.array([0.1], np.float32), np.array([200], np.uint8)


def factorial(n):
    product = 1
    for factor in range(2, n + 1):
        product *= factor
    return product


def mixed_bag(case, a):
    """Many cases in one function, since each function takes a second to compile."""
    k = int(a) if abs(a) < 1e6 else 0
    if case == 0:
        return 10**-k
    if case == 1:
        return 2**k
    if case == 2:
        return factorial(k)
    if case == 3:
        return (1 << k) + (2**62 >> k)
    if case == 4:
        return int(a) + math.floor(a) + round(a)
    if case == 5:
        return 7 // k + 7 % k + 7 / k
    if case == 6:
        return math.sqrt(a) > 1 or math.log(a) > 1
    if case == 7:
        return 1 / math.exp(a)
    if case == 8:
        return int(a > 0) + (a > 1) + (a > 2)
    if case == 9:
        return round(float(a), 2)
    if case == 10:
        counts = [0, 0]
        counts[k % 3] = a
        counts.append(a)
        return counts[0] + counts[1] + counts[2]
    if case == 11:
        if a > 0:
            late = a
        return late
    if case == 12:
        whole = 2**60 + k if a > 0 else 0.5
        return whole % 2
    if case == 13:
        return sum([2**62, 2**62 * (k % 2), k])
    if case == 14:
        return float(a) ** 0.5 != 3
    if case == 15:
        return (BYTES[0] + 1) + k % 100
    if case == 16:
        return 1 / a + a**-0.5 + SINGLES[0] * a
    if case == 17:
        return 1 / float(a)
    return 2**53 + k > 2.0**53


BAG_POINTS = [(case, a) for case in range(19) for a in (-3, -0.5, 0, 1, 1.5, 2.675, 3, 25, 64, 70, 800, 1e30)]


def outcome(program, point):
    try:
        return program(np.array([point], float))[0, 0]
    except Exception as error:
        return type(error)


@pytest.fixture(scope="module")
def bag():
    program = Program({"score": mixed_bag}, {"case": None, "a": None})
    assert not program.findings()
    return program


def test_compiled_code_gives_pythons_value_or_its_error(bag):
    python = Program({"score": black_box()(lambda case, a: mixed_bag(case, a))}, {"case": None, "a": None})
    for point in BAG_POINTS:
        got, wanted = outcome(bag, point), outcome(python, point)
        assert got == (wanted if isinstance(wanted, type) else pytest.approx(wanted, rel=1e-14, abs=0, nan_ok=True)), (
            point
        )


def test_a_kernel_gets_pythons_values_too_and_nan_where_there_is_none(bag):
    points = np.array([[1, 70], [2, 25], [5, 0], [6, -1], [1, 3]], float)
    wanted = [2.0**70, float(math.factorial(25)), np.nan, np.nan, 8]
    for values in (through_handle(bag, points), bag.tabulate(points), bag.or_nan(points)):
        np.testing.assert_array_equal(values[:, 0], wanted)


def test_a_sum_of_comparisons_counts_as_with_floats_and_is_pointed_out_for_a_vector():
    points = np.array([[1.0, 1.0], [1.0, -1.0]] * 10)
    scalars = Program({"score": lambda a, b: (a > 0) + (b > 0)}, {"a": None, "b": None})
    assert scalars(points)[:2, 0].tolist() == [2, 1] and not scalars.warnings()
    vector = Program({"score": lambda x: (x[0] > 0) + (x[1] > 0)}, {"x": 2})
    assert vector(points)[:2, 0].tolist() == [1, 1] and "int(x[0] > 0)" in vector.warnings()[0]


def test_falling_back_leaks_no_memory():
    def power(x):
        doubled = 2 * x
        return factorial(int(doubled[0])) + doubled[1]

    program, points = Program({"score": power}, {"x": 2}), np.full((100, 2), 15.0)
    _nrt_python.memsys_enable_stats()
    try:
        assert program(points)[:, 0] == pytest.approx(math.factorial(30))
        counts = rtsys.get_allocation_stats()
    finally:
        _nrt_python.memsys_disable_stats()
    assert counts.alloc == counts.free >= 100


def caught(a):
    try:
        return 1 / int(a)
    except Exception:
        return -1.0


def first_of_set(a):
    for member in {8, 1, int(a)}:
        return member
    return 0


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (caught, "try"),
        (first_of_set, "set"),
        (lambda a: ~(int(a) > 1), "~True"),
        (lambda a: SINGLES[0] * 0.1 + a, "float32"),
        (lambda a: (BYTES + 100)[0] + a, "uint8"),
    ],
)
@pytest.mark.filterwarnings("ignore:Bitwise inversion")
def test_what_no_guard_can_mend_runs_as_python_and_says_why(function, cause):
    program = Program({"score": function}, {"a": None})
    with np.errstate(all="ignore"):
        assert program(np.zeros((1, 1)))[0, 0] == function(np.float64(0))
    (finding,) = program.findings().values()
    assert cause in finding and not program.warnings()


def test_an_expression_follows_python():
    values = Program({"small": "10 ** -k", "large": "2 ** k"}, {"k": None}).tabulate(np.array([[2.0], [70.0]]))
    assert values == pytest.approx(np.array([[10**-2, 2**2], [10**-70, 2**70]], float), rel=1e-15, abs=0)


def downtime(rng, nines):
    return rng.random() < 10**-nines + 0.001


def weakened(load, cracks):
    return load - (10.0 * 2 ** -int(cracks) if cracks > 0 else 10.0)


def stake(k, z):
    return max(z / 10, 2 ** int(k) / 1e20)


@pytest.mark.parametrize("nines", [2, np.int64(2)])
def test_a_negative_power_of_a_parameter(nines):
    result = estimate(Simulation(downtime, nines=nines), "crude", relative_error=0.03)
    assert_agrees(result, 0.011)
    assert not result.warnings and "Python" not in str(result.extra)


def test_a_negative_power_in_a_rare_branch():
    cracks = np.arange(8)
    exact = stats.poisson(1e-4).pmf(cracks) @ stats.norm.sf(10 / 2.0**cracks)
    model = LimitState({"load": stats.norm(), "cracks": stats.poisson(1e-4)}, weakened, 0)
    assert_agrees(estimate(model, "cross_entropy", relative_error=0.03), exact)


def test_an_overflow_in_the_event():
    """2**k reaches 1e20 from k = 67 on."""
    model = LimitState({"k": stats.geom(0.5), "z": stats.norm()}, stake, 1)
    assert_agrees(estimate(model, "cross_entropy", relative_error=0.03), 2.0**-66 + stats.norm.sf(10))


def arrivals(rng, mean, scale):
    return rng.poisson(mean) + rng.exponential(scale)


def test_draws_are_numpys():
    """Numba's own Poisson sampler gives 0 too often from a mean of 10 on, and takes a negative scale."""
    model, python = Simulation(arrivals, mean=10.0, scale=0.0), Rng(3).numpy
    wanted = [arrivals(python, 10.0, 0.0) for _ in range(100_000)]
    assert model.compiles and model.compiled(Rng(3), len(wanted)).tolist() == wanted
    with pytest.raises(ValueError, match="scale < 0"):
        Simulation(arrivals, mean=1.0, scale=-1.0).compiled(Rng(3), 1)


def test_replications_that_overflow_are_pythons_and_the_others_go_on():
    def orderings(rng, least):
        return factorial(least + int(22 * rng.random()))

    model = Simulation(orderings, least=0)
    assert model.compiled(Rng(1), 3000).tolist() == model.interpreted(Rng(1), 3000)[0].tolist()
    assert "64 bits" in str(estimate(Simulation(orderings, least=30), "crude", samples=10).extra)


def overlapping(a):
    """NumPy copies operands that overlap, and Numba does not. No guard knows of it."""
    if a < 3.5:
        return a
    x = np.ones(3)
    x[1:] += x[:-1]
    return a + x[2]


def test_a_difference_in_the_event_alone_fails_the_cell():
    program, points = Program({"score": overlapping}, {"a": None}), np.zeros((5000, 1))
    program(points)
    points[1234] = 4
    cure = r"7\.0 compiled, but 6\.0 in Python, at \[4\.\].*black_box"
    with pytest.raises(InputError, match=cure), keeping(Journal({})):
        program(points)
    with pytest.raises(InputError, match=cure), keeping(Journal({})):
        through_handle(program, points)
    with pytest.raises(InputError, match=r"compiled, but .* in Python.*black_box"):
        estimate(lambda rng: overlapping(rng.normal()), "crude", samples=200_000)


def test_only_functions_that_needed_guards_get_new_keys(bag):
    def walk(rng, steps):
        count, position = 0, 0.0
        for step in range(steps):
            position += rng.normal() / math.sqrt(step + 1)
            count += position**2 > 1
        return count + ((rng.random() < 0.5) + (rng.random() < 0.5)) + 2 * rng.integers(1, 7)

    def is_kept(function, **parameters):
        released = ["Simulation", fingerprint(functools.partial(function, **parameters))]
        return Simulation(function, **parameters).identity() == released

    assert is_kept(walk, steps=5) and is_kept(arrivals, mean=3.0, scale=1.0)
    assert not is_kept(downtime, nines=2) and not is_kept(arrivals, mean=30.0, scale=1.0)
    assert bag.identity()[0].identity() != fingerprint(mixed_bag)


OWN = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("function", "source"),
    [
        (lambda rng: rng.random() + random.gauss(0, 1), "random"),
        (lambda rng: rng.random() + np.random.normal(), "np.random"),  # noqa: NPY002
        (lambda rng: rng.random() + OWN.normal(), "a generator of its own"),
        (lambda rng: rng.random() + np.random.default_rng().normal(), "a generator of its own"),
        (lambda rng: rng.random() + stats.norm.rvs(), "np.random (through rvs without random_state)"),
        (lambda rng: np.exp(rng.random() + rng.normal() + stats.norm.rvs(random_state=rng)), None),
    ],
)
def test_other_randomness_is_found(function, source):
    assert Call(function, "f").other_randomness == source


def test_other_randomness_gets_a_warning_and_is_not_compiled():
    model = Simulation(lambda rng: rng.random() + random.random())
    assert not model.compiles and "draws from random" in estimate(model, "crude", samples=10).warnings[0]
    assert "draws from" in Program({"score": black_box()(lambda a: a + OWN.random())}, {"a": None}).warnings()[0]


def at_one(function):
    return Program({"score": function}, {"a": None})(np.ones((1, 1)))[0, 0]


def test_compiled_code_keeps_no_array_that_is_changed_later():
    def reading(table):
        return lambda a: table[int(a)]

    table = np.ones(200_000)  # Numba keeps so large an array by its address
    assert at_one(reading(table)) == 1
    table[1] = 2
    assert at_one(reading(table)) == 2
    assert Program({"score": reading(np.ones(200_000))}, {"a": None}).or_nan(np.ones((1, 1)))[0, 0] == 1


def test_the_users_own_compiled_function_follows_its_globals():
    shift = 1.5

    @numba.njit("int64(float64)")
    def shifted(a):
        return a + shift

    python = black_box()(lambda a: shifted(a))
    assert at_one(shifted) == at_one(python) == 2
    before = cloudpickle.dumps(shifted)
    shift = 5.5
    assert at_one(shifted) == at_one(python) == 6
    assert shifted._uuid.encode() not in before  # by which a worker would know it again


def test_with_numba_disabled_only_users_functions_run_as_python():
    program = "import raresim_dist as r; print(r.estimate(lambda rng: rng.random() < 2, 'crude', samples=9).extra)"
    output = subprocess.check_output([sys.executable, "-c", program], env=environment(NUMBA_DISABLE_JIT="1"), text=True)
    assert "since NUMBA_DISABLE_JIT is set" in output
