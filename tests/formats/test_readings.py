"""Chains and graphs in tables that people write, and what a run says of them."""

import subprocess
import sys
import tracemalloc

import pytest

from raresim_dist import InputError
from raresim_dist.formats.chains.reader import read_chain
from raresim_dist.formats.graphs.reader import read_graph
from raresim_dist.models import MeanTime, Network, Reach
from raresim_dist.sweep.study.cell import forget_files
from raresim_dist.sweep.study.identity import digest


@pytest.mark.parametrize(
    ("name", "value"),
    [("failure (%)", "2"), ("failure (%)", "2%"), ("failure_pct", "2"), ("q [‰]", "20"), ("q ppm", "20000"),
     ("q (95% bound)", "0.02")],
)  # fmt: skip
def test_the_unit_in_a_name_is_applied_once(write, said, name, value):
    network = Network(write(f"source,target,{name}\nx,y,{value}\n"), "all", name)
    assert network.exact() == pytest.approx(0.02)
    assert ("divided by" in said()) == (value != "0.02")
    assert Network([["x", "y", {name: float(value.strip("%"))}]], "all", name).exact() == pytest.approx(0.02)


@pytest.mark.parametrize("name", ["q (x1e-6)", "q ×10^-3", "q per 1000", "q (FIT)"])
def test_a_factor_in_a_name_is_refused(write, name):
    with pytest.raises(InputError, match="holds a factor"):
        Network(write(f"source,target,{name}\nx,y,0.5\n"), "all", name)


@pytest.mark.parametrize(
    ("text", "links", "note"),
    [
        ("A,B\nP,Q\nQ,R\n", 2, "took line 1, A, B, for the header and not for a link"),
        ("A,B\nB,Q\nQ,R\n", 3, "took line 1, A, B, for a link and not for a header"),
        ("Our grid, 2025\n\nfrom,to,q\nx,y,0.1\ny,z,0.2\n,,\n", 2, "skipped 1 title (line 1"),
        ("Our grid, 2025\n\nsource,target\nx,y\ny,z\n", 2, "skipped 1 title (line 1"),
        ("# q,source,target\n0.1,x,y\n0.2,y,z\n", 2, "ends from column 'source' and column 'target'"),
        ("Source,Target,Type\nx,y,Undirected\ny,x,Undirected\ny,z,Undirected\n", 3, "kept 1 link with the ends of"),
    ],
)
def test_the_reading_of_an_edge_list_is_said(write, said, text, links, note):
    assert len(read_graph(write(text)).ends) == links
    assert f"{links} links between" in said() and note in said()


@pytest.mark.parametrize("rows", ["Type\nx,y,Undirected\ny,z,Directed", "directed\nx,y,0\ny,z,1"])
def test_a_column_that_makes_links_directed_is_refused(write, rows):
    with pytest.raises(InputError, match="line 3: the graph is directed"):
        read_graph(write(f"Source,Target,{rows}"))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("from,to,Failure Rate\nok,bad,0.25\n", "as rates"),
        ("from,to,rate,interest rate\nok,bad,0.25,3\n", "values from column 'rate'"),
        ("# from to rate\nok bad 0.25\n", "took the comment on line 1 for the header"),
        ("from,to,probability (%)\nok,bad,25\nok,ok,75\n", "divided by 100"),
        (",ok,bad\nok,0.75,0.25\n", "took 1 state with no move as absorbing (bad)"),
        (",bad,ok\nok,0.25,-0.25\n", "as rates"),
        (",ok,bad\nok,0.75,0\nbad,0.25,1\n", "took each column for the moves out of a state"),
        ('"ok" "bad"\n"ok" 0.75 0.25\n"bad" 0 1\n', "row names"),
        (",worn,bad\nok,0.5,0.5\nworn,0.8333333333333333,0.16666666666666666\nbad,0,1\n", "3 states"),
    ],
)
def test_the_reading_of_a_chain_is_said(write, said, text, note):
    assert MeanTime(chain=write(text), start="ok", target="bad").exact() == pytest.approx(4)
    assert note in said()


def test_numbered_columns_in_another_order_are_matched_with_the_rows(write):
    assert MeanTime(chain=write(",7,5\n5,0.25,0.75\n7,1,0\n"), start=5, target=7).exact() == pytest.approx(4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("from,to,migration rate\na,b,0.1\na,a,0.9\n", "suggests rates, but .* sum to 1"),
        ("from,to,failure rate,repair rate\na,b,1,2\n", "not clear which"),
        (",a,b,cost\na,0,2,70\nb,3,0,90\n", "a row or a column for cost, but not both"),
        (",a,b,Total\na,0,2,2\nb,3,0,3\nTotal,3,2,5\n", "looks like a row or a column of totals"),
        (",a,b\na,0,1\nb,1,0\nSource: ours\n", "'Source: ours' heads a row or a column, but not both"),
        ("from,to,rate\nup,worn.,1\nworn,up,2\n", "'worn.' and 'worn' may be one state or two"),
        ("from,to,rate\nup,ｗｏｒｎ,1\nworn,up,2\n", "may be one state or two"),
        ("from,to,rate\na,#N/A,2\n", "line 2: '#N/A' stands where a state should"),
    ],
)
def test_a_chain_that_could_be_misread_is_refused(write, text, words):
    with pytest.raises(InputError, match=words):
        read_chain(write(text))


PEXP = """# Transitions (DTMC)
3 4
0 1 0.125
0 2 0.875
1 1 1
2 2 1

# States
(n,lit)
0:(5,true)
1:(6,false)
2:(7,true)

# Labels
0="init" 1="deadlock" 2="dark"
0: 0
1: 2

# Reward structure "cost"
# State rewards
3 1
1 4
"""


def test_prism_s_combined_file(write, said):
    path = write(PEXP, "lamp.pexp")
    for target in ("dark", "not lit", "n == 6"):
        assert Reach(chain=path, target=target, avoid="n == 7").exact() == pytest.approx(0.125)
    assert "skipped the state rewards" in said()
    with pytest.raises(InputError, match="line 17: the label '3' is not declared"):
        read_chain(write(PEXP.replace("1: 2", "1: 3"), "lamp.pexp"))


def test_storm_leaves_a_true_boolean_empty(write, said):
    valuations = ["\t& !hot\t& \t& n=0", "!on\t& \t& \t& n=1", "\t& \t& \t& n=2"]
    states = "".join(f"state {i}\n//[{text}]\n\taction 0\n\t\t2 : 1\n" for i, text in enumerate(valuations))
    chain = read_chain(write(f"@type: DTMC\n@nr_states\n3\n@model\n{states}", "a.drn"))
    variables = {name: values.tolist() for name, values in chain.variables.items()}
    assert variables == {"on": [1, 0, 1], "hot": [0, 1, 1], "n": [0, 1, 2]}
    assert "skipped 1 variable with no name" in said()


def line_of(size):
    return "from,to,rate\n" + "".join(f"s{state},s{state + 1},2\n" for state in range(size - 1))


def test_memory_is_linear_in_named_states(write):
    def peak(size):
        path = write(line_of(size))
        tracemalloc.start()
        try:
            model = MeanTime(chain=path, start="s0", target=f"s{size - 1}")
            digest(model)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(100)  # compiles
    assert peak(4000) < 5 * peak(1000)


def test_any_of_many_named_states_can_be_asked_for(write):
    path = write(line_of(200))
    for target in ("s150 or s199", ["s150", "s199"], {"s150": True}):
        assert MeanTime(chain=path, start="s10", target=target).exact() == pytest.approx(70)
    with pytest.raises(InputError, match="did you mean s150"):
        MeanTime(chain=path, start="s10", target="ss150")


def test_named_states_keep_the_key_that_they_have_as_labels(write):
    labelled = {"matrix": [[0, 2], [0, 0]], "kind": "rates", "labels": {"s0": [0], "s1": [1]}}
    one, other = (MeanTime(chain=chain, start="s0", target="s1") for chain in (write(line_of(2)), labelled))
    assert digest(one) == digest(other)


def test_a_file_is_announced_once_in_each_run(write, said):
    path = write("source,target\nx,y\n")
    for failure in (0.1, 0.2):
        Network(path, "all", failure)
    assert said().count("1 link between 2 nodes") == 1
    forget_files()
    Network(path, "all", 0.1)
    assert said().count("1 link between 2 nodes") == 2


def test_a_program_that_sets_up_no_logging_gets_the_note_on_standard_error():
    program = "from raresim_dist.formats.notes import say_read; say_read('a.csv', ['3 rows'])"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("", "Read a.csv: 3 rows.\n")
