import contextlib
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from raresim_dist import InputError
from raresim_dist.formats import dimacs
from raresim_dist.formats.dimacs import read_dimacs

CLAUSES = st.lists(st.lists(st.integers(-9, 9).filter(bool), max_size=5), max_size=8)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("dimacs") / "formula.cnf"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_dimacs(path)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "p cnf 3 2\n1 -2 0\n2 3 0\n",
        "c from SATLIB\nc\np cnf 3  2 \n 1 -2 0\n2 3 0\n%\n0\n\n",
        "P CNF 3 2\n1\n-2 0 +2\nC between\n3",
        "c t mc\np\tcnf\t3\t2\n1\t−2\t0\n2\t3\t0",
    ],
)
def test_dialects(read, text):
    assert read(text) == (3, [[1, -2], [2, 3]])


@given(CLAUSES, st.data(), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]), st.sampled_from(["\n", "\r\n"]))
def test_any_layout_gives_the_same_clauses(read, clauses, data, encoding, newline):
    gaps = st.sampled_from([" ", "\t", "  ", "\n", "\n\n", "\nc café 1 2 0\n"])
    body = "".join(f"{literal}{data.draw(gaps)}" for clause in clauses for literal in [*clause, 0])
    assert read(f"c title\np cnf 9 {len(clauses)}\n{body}".replace("\n", newline), encoding) == (9, clauses)


@given(st.text("0123 -\n%pc.x", max_size=30))
def test_damage_is_refused_or_fits_the_header(read, body):
    with contextlib.suppress(InputError):
        variables, clauses = read(f"p cnf 3 2\n{body}")
        assert (variables, len(clauses)) == (3, 2)
        assert all(0 < abs(literal) <= 3 for clause in clauses for literal in clause)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "starts with a line `p cnf"),
        ("c x\n1 2 0", "line 2: DIMACS CNF starts with"),
        ("p wcnf 2 1\n5 1 2 0", "not 'p wcnf 2 1'"),
        ("p cnf 2 1\n1 3 0", "line 2: uses variable 3"),
        ("p cnf 2 1\n1 2.0 0", "line 2: '2.0' is no literal"),
        ("p cnf 2 1\nx1 2 0", "line 2: 'x1' is no literal"),
        ("p cnf 2 1\n1 2 0\n-1 0", "line 3: has more than the 1 clauses"),
        ("p cnf 2 2\n1 2\n-1 2\n", "has 1 of the 2 clauses"),
        ("p cnf 2 1\nc p show 1 0\n1 2 0", "line 2: asks for a weighted or projected count"),
        ("c ind 1 0\np cnf 2 1\n1 2 0", "line 1: asks for a weighted or projected count"),
        ("p cnf 2 1000000000\n", "1,000,000,000 clauses, and the limit"),
        ("p cnf 1000000000 1\n1 0", "1,000,000,000 variables, and the limit"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(text)
    assert "formula.cnf" in str(refusal.value)


def test_a_header_allocates_nothing(read):
    tracemalloc.start()
    with pytest.raises(InputError, match="cut short"):
        read("p cnf 1000000 1000000\n1 0")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e5


def test_the_limit_on_literals(read, monkeypatch):
    monkeypatch.setattr(dimacs, "MOST_LITERALS", 3)
    assert read("p cnf 1 1\n1 1 1 0") == (1, [[1, 1, 1]])
    with pytest.raises(InputError, match="more than 3 literals"):
        read("p cnf 1 1\n1 1 1 1 0")
