import contextlib
import io
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io as scipy_io
from scipy import sparse

from raresim_dist import InputError
from raresim_dist.formats.chains.reader import read_chain
from raresim_dist.models import MeanTime, Reach

WALK = np.array([[0.5, 0.5, 0, 0], [0.75, 0, 0.25, 0], [0, 0.875, 0, 0.125], [0, 0, 0, 1]])


def moves(matrix):
    return [(i, j, float(matrix[i, j])) for i, j in np.argwhere(matrix).tolist()]


def lines(rows, between=" "):
    return "".join(between.join(map(str, row)) + "\n" for row in rows)


def prism(matrix, rates):
    rows = [(i, j, "/".join(map(str, value.as_integer_ratio())), "tick") for i, j, value in moves(matrix)]
    return "a.tra", f"# Transitions ({'CTMC' if rates else 'DTMC'})\n{len(matrix)} {len(rows)}\n{lines(rows)}"


def prism_rows(matrix, rates):
    rows = [[i, *(f"{value}:{j}" for j, value in enumerate(row) if value)] for i, row in enumerate(matrix.tolist())]
    return "a.tra", f"{len(matrix)} {len(moves(matrix))}\n{lines(rows)}"


def storm(matrix, rates):
    return "a.tra", ("ctmc\n" if rates else "dtmc\n") + lines(moves(matrix))


def drn(matrix, rates):
    text = f"// made\n@type: {'CTMC' if rates else 'DTMC'}\n@parameters\n\n@nr_states\n{len(matrix)}\n@model\n"
    for i, row in enumerate(matrix.tolist()):
        text += f"state {i} {f'!{sum(row)}' * rates} [0, 1]\n\taction 0 [0, 0]\n"
        text += lines((f"\t\t{j} :", value) for j, value in enumerate(row) if value)
    return "a.drn", text


def listed(matrix, rates):
    return "a.csv", "From state;To state;Value\n" + lines(moves(matrix), ";").replace(".", ",")


def generator(matrix, rates):
    return matrix - np.diag(matrix.sum(axis=1)) if rates else matrix


def square(matrix, rates):
    return "a.csv", lines(generator(matrix, rates).tolist(), "\t")


def named_by_columns(matrix, rates):
    rows = [[i, *row] for i, row in enumerate(generator(matrix, rates).T.tolist())]
    return "a.csv", "Our system\n" + lines([["", *range(len(matrix))], *rows], ",")


def matrix_market(matrix, rates, form=sparse.coo_array):
    scipy_io.mmwrite(stream := io.BytesIO(), form(generator(matrix, rates).T))
    return "a.mtx", stream.getvalue().decode()


def dense_market(matrix, rates):
    return matrix_market(matrix, rates, np.array)


def npz(matrix, rates):
    sparse.save_npz(stream := io.BytesIO(), sparse.csr_array(generator(matrix, rates)))
    return "a.npz", stream.getvalue()


def npy(matrix, rates):
    np.save(stream := io.BytesIO(), generator(matrix, rates))
    return "a.npy", stream.getvalue()


WRITERS = [prism, prism_rows, storm, drn, listed, square, named_by_columns, matrix_market, dense_market, npz, npy]


def saved(folder, name, content, encoding="utf-8"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return folder / name


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("chains")


@pytest.mark.parametrize("write", WRITERS)
@given(st.integers(0, 10**6), st.integers(4, 7), st.booleans(), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_every_format_gives_back_the_chain(folder, write, seed, size, rates, encoding):
    rng = np.random.default_rng(seed)
    matrix = 10 ** rng.uniform(-30, 1, (size, size)) * (rng.random((size, size)) < 0.5)
    matrix += np.roll(np.diag(rng.uniform(2, 3, size)), 1, axis=1)
    matrix[:, 0] += 1
    matrix = matrix - np.diag(matrix.diagonal()) if rates else matrix / matrix.sum(axis=1, keepdims=True)
    chain = read_chain(saved(folder, *write(matrix, rates), encoding))
    assert chain.continuous == rates
    assert np.array_equal(chain.matrix.toarray(), matrix)
    assert chain.matrix.nnz == np.count_nonzero(matrix)


@pytest.mark.parametrize("write", WRITERS)
@given(st.booleans(), st.floats(0, 1), st.integers(0, 20), st.text("0123456789-.,:/e \n@!", max_size=3))
def test_a_damaged_file_is_a_chain_or_bad_input(folder, write, rates, start, length, patch):
    name, content = write(WALK, rates)
    content = content if isinstance(content, bytes) else content.encode()
    at = int(start * len(content))
    with contextlib.suppress(InputError):
        chain = read_chain(saved(folder, name, content[:at] + patch.encode() + content[at + length :]))
        assert (chain.matrix.data > 0).all()
        assert chain.continuous or np.allclose(chain.matrix.sum(axis=1), 1, rtol=1e-13)


@pytest.mark.parametrize(
    "labels",
    ['# Labels\n0="init" 1="all down"\n1: 0\n3: 1\n', "#DECLARATION\ninit all-down\n#END\n1 init\n3 all-down\n"],
)
def test_labels_and_variables_serve_in_expressions(tmp_path, labels):
    saved(tmp_path, "a.lab", labels)
    saved(tmp_path, "a.sta", "# States\n(n,idle)\n0:(0,true)\n1:(10,false)\n2:(20,false)\n3:(30,false)\n")
    path = saved(tmp_path, *prism(WALK, False))
    ruin = 1 / (1 + 3 + 3 * 7)  # the gambler's ruin, with odds of 3 and 7 against
    assert Reach(chain=path, target="all_down", avoid="idle").exact() == pytest.approx(ruin)
    assert Reach(chain=path, target="n > 25", avoid="n == 0").exact() == pytest.approx(ruin)


def test_drn_labels_variables_and_placeholders(tmp_path):
    text = "@type: DTMC\n@placeholders\n$0 : 1/3\n@nr_states\n2\n@model\n"
    text += 'state 0 init "x < 2" up\n//[x=1\t& up]\naction a\n0 : $0\n1 : 2/3\n'
    text += "state 1 x\n//[x=-2\t& !up]\naction a\n1 : 1\n"
    chain = read_chain(saved(tmp_path, "a.drn", text))
    assert chain.matrix[0, 0] == 1 / 3
    columns = {name: values.tolist() for name, values in (chain.labels | chain.variables).items()}
    assert columns == {"init": [1, 0], "x_2": [1, 0], "up": [1, 0], "x_label": [0, 1], "x_variable": [1, -2]}


@pytest.mark.parametrize(
    ("text", "start", "target"),
    [
        ("from,to,rate\n1,2,2\n2,1,10\n2,5,1\n", 1, 5),
        ("1,2,2\n2,1,10\n2,5,1\n5,1,7\n", "state == 1", [5]),
        ("Rate,Source,Target\n2,both up,1 up\n10,1 up,both up\n1,1 up,down\n", "both_up", "down"),
        ("state,down,up,half\nup,,-2,2\nhalf,1,10,-11\ndown,,,\n", "up", "down"),
        ("up,half,down\n-2,2,0\n10,-11,1\n0,0,0\n", "up", "down"),
    ],
)
def test_states_keep_the_numbers_or_names_of_their_table(tmp_path, text, start, target):
    model = MeanTime(chain=saved(tmp_path, "a.csv", text), start=start, target=target)
    assert model.exact() == pytest.approx((3 * 1 + 10) / (2 * 1**2))  # (3λ + μ)/2λ² for two units and one repairer


def test_vectors_beside_a_dense_matrix_are_labels_and_variables(tmp_path):
    np.savez(tmp_path / "a.npz", P=WALK, down=np.arange(4) == 3, n=np.arange(4))
    chain = read_chain(tmp_path / "a.npz")
    assert (chain.labels["down"].tolist(), chain.variables["n"].tolist()) == ([0, 0, 0, 1], [0, 1, 2, 3])


def test_actions_add_up_rounding_is_mended_and_a_deadlock_stays(tmp_path):
    text = "3 4\n0 1 0.333333 a\n0 1 0.333333 b\n0 2 0.333333 a\n1 0 1\n"
    expected = [[0, 2 / 3, 1 / 3], [1, 0, 0], [0, 0, 1]]
    assert np.allclose(read_chain(saved(tmp_path, "a.tra", text)).matrix.toarray(), expected, rtol=1e-15, atol=0)


def test_a_chain_that_hardly_moves_still_shows_its_direction(tmp_path):
    matrix = np.array([[1 - 1e-9, 1e-9], [3e-9, 1 - 3e-9]])
    assert np.array_equal(read_chain(saved(tmp_path, *matrix_market(matrix, False))).matrix.toarray(), matrix)


def test_options_settle_what_the_file_leaves_open(tmp_path):
    cycle = saved(tmp_path, "a.csv", "0.5,0.5,0\n0,0.5,0.5\n0.5,0,0.5\n")
    with pytest.raises(InputError, match=r"both its rows and its columns sum to 1; set `transpose: false`"):
        read_chain(cycle)
    assert [read_chain({"file": cycle, "transpose": way}).matrix[0, 1] for way in (False, True)] == [0.5, 0]
    slow = saved(tmp_path, "b.csv", "from,to,value\n0,1,0.001\n1,0,0.2\n")
    with pytest.raises(InputError, match=r"line 2: the row of state 0 sums to 0.001, not 1; .*kind: rates"):
        read_chain(slow)
    assert read_chain({"file": slow, "kind": "rates"}).continuous


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kind": "rates"}, "kind: is rates, but .* says that it holds probabilities"),
        ({"kind": "rate"}, "kind: .*did you mean rates"),
        ({"transposed": True}, "did you mean transpose"),
        ({"transpose": "yes"}, "must be true or false"),
        ({"transpose": True}, "set `transpose: false`"),
    ],
)
def test_bad_options(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        read_chain({"file": saved(tmp_path, *storm(WALK, False)), **options})


MARKET = "%%MatrixMarket matrix coordinate real general\n% a comment\n"


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.tra", "2 2 2\n0 0 1 1\n1 0 0 1\n", "line 1: holds an MDP"),
        ("a.tra", "mdp\n0 0 1 1\n", "type mdp"),
        ("a.tra", "# Transitions (IDTMC)\n1 1\n0 0 [0.9,1]\n", "type IDTMC"),
        ("a.tra", "dtmc\n0 0 1 1\n", "line 2: .*as an MDP does"),
        ("a.tra", "2 3\n0 1 5\n1 0 7\n", "declares 3 transitions, but 2 follow"),
        ("a.tra", "2 2\n1 2 1\n2 1 1\n", "line 2: there is no state 2"),
        ("a.tra", "ctmc\n0 1 1,5\n", "line 2: '1,5' is not a number"),
        ("a.tra", "ctmc\n0 1 1e-400\n", "too small"),
        ("a.tra", "ctmc\n0 1 -2\n", "line 2: .*not negative"),
        ("a.tra", "dtmc\n0 0 0.999999\n", "sums to 0.999999"),
        ("a.tra", "3 4\n0 1 1\n1 2 5\n1 0 0.5\n2 0 1\n", "line 3: the row of state 1 sums to 5.5"),
        ("a.drn", drn(WALK, False)[1].replace("DTMC", "Markov Automaton"), "line 2: .*Markov Automaton"),
        ("a.drn", drn(WALK, False)[1].replace("ers\n", "ers\np q"), "has the parameters p q"),
        ("a.drn", drn(WALK, False)[1].partition("state 3")[0], "declares 4 states, but 3 follow"),
        ("a.drn", drn(WALK, False)[1].rpartition("\t\t3")[0], "state 3 sum to 0"),
        ("a.drn", drn(WALK, True)[1].replace("2 : 0.25", "2 : 0.5"), "state 1 sum to 1.25, not 1"),
        ("a.drn", drn(WALK, False)[1] + "action 1\n0 : 1\n", "two actions"),
        ("a.mtx", MARKET + "2 2 2\n1 2 1,5\n2 1 3\n", "line 4: is not `row column value`"),
        ("a.mtx", MARKET + "2 2 2\n0 1 1\n1 0 1\n", "count from 1"),
        ("a.mtx", MARKET + "2 3 1\n1 1 1\n", "is square"),
        ("a.mtx", MARKET.replace("real", "pattern") + "1 1 1\n1 1\n", "pattern"),
        ("a.csv", "0,1,1\n1,2,1\n2,0,1\n", "may be a matrix or a list of transitions"),
        ("a.csv", "0,1,5\n1,0,3\n", "may be a matrix or a list of transitions"),
        ("a.csv", "90,10\n30,70\n", "sums to 100"),
        ("a.csv", "-1,1\n2,-3\n", "line 2: the row of state 1 sums to -1, not 0"),
        ("a.csv", "0.5,0.5\n0.25,n/a\n", "line 2: column 2 holds 'n/a'"),
        ("a.csv", "from,to,count\n0,1,5\n1,0,7\n", "not clear which"),
        ("a.csv", "from,to,probability\nUp,down,1\ndown,up,1\n", "line 3: 'Up' and 'up' may be one state or two"),
        ("a.csv", "state,up,down\nok,0.5,0.5\ndown,0.1,0.9\n", "rows are not named as its columns"),
        ("a.sm", "ctmc\nmodule a endmodule\n", "export its chain"),
        ("a.npz", "not an archive", "not a matrix saved by NumPy"),
    ],
    ids=lambda value: value[-20:],
)
def test_what_could_be_misread_is_refused(tmp_path, name, text, words):
    with pytest.raises(InputError, match=f"{name}.*{words}"):
        read_chain(saved(tmp_path, name, text))


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.lab", '0="init"\n4: 0\n', "line 2: there is no state 4"),
        ("a.lab", '0="init"\n1: 1\n', "line 2: the label '1' is not declared"),
        ("a.sta", "(n)\n0:(0)\n1:(1)\n3:(3)\n", "no line for state 2"),
        ("a.sta", "(n)\n0:(0)\n0:(1)\n", "line 3: state 0 is listed twice"),
        ("a.sta", "(n,m)\n0:(0)\n", "line 2: is not a state and its 2 values"),
    ],
)
def test_labels_and_variables_must_fit_the_chain(tmp_path, name, text, words):
    saved(tmp_path, name, text)
    with pytest.raises(InputError, match=f"{name}.*{words}"):
        read_chain(saved(tmp_path, *storm(WALK, False)))


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "a.npz", matrix=np.array([[{}]], object))
    with pytest.raises(InputError, match="pickled"):
        read_chain(tmp_path / "a.npz")


def boastful_archive(size):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive, archive.open("matrix.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": (size, size)})
    return stream.getvalue()


def boastful_sparse_archive(size):
    sparse.save_npz(stream := io.BytesIO(), sparse.coo_array(([1.0], ([0], [0])), shape=(size, size)))
    return stream.getvalue()


@pytest.mark.parametrize("size", [9 * 10**6, 10**9])
def test_a_header_that_claims_many_states_allocates_nothing(tmp_path, size):
    files = [
        ("a.tra", f"{size} 1\n0 0 1\n"),
        ("a.tra", f"{size} {size}\n0 0 1\n"),
        ("a.tra", f"dtmc\n0 {size} 1\n"),
        ("a.drn", f"@type: DTMC\n@nr_states\n{size}\n@model\nstate 0\naction 0\n0 : 1\n"),
        ("a.mtx", f"{MARKET}{size} {size} {size}\n1 1 1\n"),
        ("a.mtx", f"{MARKET.replace('coordinate', 'array')}{size} {size}\n1\n"),
        ("a.npz", boastful_archive(size)),
        ("a.npz", boastful_sparse_archive(size)),
    ]
    tracemalloc.start()
    try:
        for name, content in files:
            with pytest.raises(InputError, match=r"limit|follow|only 1 transitions|too short"):
                read_chain(saved(tmp_path, name, content))
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()
