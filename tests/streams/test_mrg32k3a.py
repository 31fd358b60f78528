import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from raresim_dist import InputError, MRG32k3a
from raresim_dist.streams import Rng
from raresim_dist.streams.lanes import LANES, fill_uniform, new_state

M1, M2 = 4294967087, 4294944443

# From R 4.2.2: RNGkind("L'Ecuyer-CMRG"), with parallel::nextRNGStream and nextRNGSubStream.
KNOWN = {
    (0, 0): (
        (12345, 12345, 12345, 12345, 12345, 12345),
        [0.12701112204657714, 0.3185275653967945, 0.3091860155832701, 0.8258468629271136, 0.2216299157820229],
    ),
    (0, 1): (
        (870504860, 2641697727, 884013853, 339352413, 2374306706, 3651603887),
        [0.07939898979733463, 0.4803395047575741, 0.8583222470551328, 0.7168104062081698, 0.1696452124245009],
    ),
    (0, 2): (
        (460387934, 1532391390, 877287553, 120103512, 2153115941, 335837774),
        [0.2619834061461847, 0.5359922918692224, 0.5036976318268822, 0.3118285464263376, 0.3127851172022765],
    ),
    (1, 0): (
        (3692455944, 1366884236, 2968912127, 335948734, 4161675175, 475798818),
        [0.7595818622487196, 0.9783105732613708, 0.6851358081931826, 0.27926960030758685, 0.09942954235741516],
    ),
    (1, 1): (
        (3119395571, 2178405402, 1065030501, 3980307777, 2117495919, 1836828492),
        [0.9185463264718736, 0.46415828181079655, 0.13949032826674831, 0.9799969927033817, 0.25229805230116353],
    ),
    (2, 0): (
        (1015873554, 1310354410, 2249465273, 994084013, 2912484720, 3876682925),
        [0.7285097861965271, 0.9655872822837334, 0.9961841304801171, 0.11498841618131628, 0.9731454191296938],
    ),
}


def by_the_definition(state, n):
    """The recurrence in Python's exact integers."""
    x, y, out = list(state[:3]), list(state[3:]), []
    for _ in range(n):
        x = [*x[1:], (1403580 * x[1] - 810728 * x[0]) % M1]
        y = [*y[1:], (527612 * y[2] - 1370589 * y[0]) % M2]
        out.append(((x[2] - y[2]) % M1 or M1) * 2.328306549295727688e-10)
    return out, (*x, *y)


@pytest.mark.parametrize(("stream", "substream"), KNOWN)
def test_known_answers(stream, substream):
    state, uniforms = KNOWN[stream, substream]
    assert MRG32k3a(stream, substream).state == state
    assert MRG32k3a(stream, substream).random(5).tolist() == uniforms
    assert MRG32k3a(stream, substream).random(5000)[:5].tolist() == uniforms  # by the block path


@given(st.integers(0, 2**63), st.integers(0, 2**51 - 1), st.lists(st.integers(0, 3000), max_size=3))
def test_blocks_give_the_recurrence_however_the_draws_are_split(stream, substream, sizes):
    generator = MRG32k3a(stream, substream)
    expected, state = by_the_definition(generator.state, sum(sizes))
    assert [u for size in sizes for u in generator.random(size)] == expected
    assert generator.state == state


@given(st.integers(0, 2**63), st.integers(0, 2**51 - 1))
def test_streams_and_substreams_are_jumps(stream, substream):
    generator = MRG32k3a()
    generator.advance(stream * 2**127 + substream * 2**76)
    assert generator.state == MRG32k3a(stream, substream).state


@given(st.integers(0, 2**189), st.integers(0, 500))
def test_a_jump_is_the_steps_that_it_skips(far, near):
    jumping, stepping = MRG32k3a(), MRG32k3a()
    jumping.advance(far + near)
    stepping.advance(far)
    assert jumping.state == by_the_definition(stepping.state, near)[1]


@given(st.integers(0, 2**53), st.integers(0, 2**40), st.integers(0, 9 * LANES))
def test_a_slot_interleaves_its_own_substreams(stream, slot, split):
    rng = Rng(stream, slot)
    block = np.concatenate([rng.random(split), rng.random(9 * LANES - split)]).reshape(9, LANES)
    for lane in (0, 1, LANES - 1):
        assert block[:, lane].tolist() == MRG32k3a(stream, slot * LANES + lane).random(9).tolist()


def test_doubles_stay_exact_from_extreme_states():
    corners = np.random.default_rng(0).integers(0, 5, (6, LANES))
    lanes = np.array(
        [
            [[0, 1, m // 2, m // 2 + 1, m - 1][c] for c in row]
            for row, m in zip(corners, [M1] * 3 + [M2] * 3, strict=True)
        ]
    )
    block = np.empty(30 * LANES)
    fill_uniform(new_state(lanes.astype(np.uint64)), block)
    for lane in range(LANES):
        assert block[lane::LANES].tolist() == by_the_definition(lanes[:, lane].tolist(), 30)[0]


@pytest.mark.parametrize("place", [{"stream": -1}, {"stream": 2**64}, {"substream": 2**51}, {"substream": 0.5}])
def test_a_place_outside_the_period_is_refused(place):
    with pytest.raises(InputError, match=next(iter(place))):
        MRG32k3a(**place)
