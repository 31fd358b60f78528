import contextlib

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from raresim_dist import InputError
from raresim_dist.formats.graphs import graph as graph_module
from raresim_dist.formats.graphs.reader import read_graph
from raresim_dist.models import Network

NAMES = ["Köln", "Bonn", "Oslo", "Riga", "Bern"]
LINKS = [(0, 1, 0.1), (0, 1, 1e-05), (1, 2, 0.5), (2, 2, 0.25)]


def gml(links):
    nodes = "".join(f'node [ id {i} label "{name}" ]\n' for i, name in enumerate(NAMES))
    return f"graph [\n{nodes}" + "".join(f"edge [ source {a} target {b} q {q} ]\n" for a, b, q in links) + "]\n"


def graphml(links):
    keys = '<key id="n" for="node" attr.name="label"/><key id="q" for="edge" attr.name="q" attr.type="double"/>'
    nodes = "".join(f'<node id="{i}"><data key="n">{name}</data></node>\n' for i, name in enumerate(NAMES))
    edges = "".join(f'<edge id="e" source="{a}" target="{b}"><data key="q">{q}</data></edge>\n' for a, b, q in links)
    return f'<graphml>{keys}<graph edgedefault="undirected">\n{nodes}{edges}</graph></graphml>'


def sndlib(links):
    nodes = "".join(f"  {name} ( 6.9 50.9 )\n" for name in NAMES)
    edges = "".join(f"  L ( {NAMES[a]} {NAMES[b]} ) 0.00 0.00 ( 40.00 3.00 )\n" for a, b, _ in links)
    return f"?SNDlib native format\n# a comment\nNODES (\n{nodes})\nLINKS (\n{edges})\nDEMANDS (\n)\n"


def sndlib_xml(links):
    nodes = "".join(f'<node id="{name}"/>' for name in NAMES)
    edges = "".join(f"<link><source>{NAMES[a]}</source><target>{NAMES[b]}</target></link>" for a, b, _ in links)
    return f"<network><networkStructure><nodes>{nodes}</nodes><links>{edges}</links></networkStructure></network>"


def table(links):
    return "Source,Target,q\n" + "".join(f"{NAMES[a]},{NAMES[b]},{q}\n" for a, b, q in links)


def spreadsheet(links):
    rows = "".join(f"{q};{NAMES[a]} ;{NAMES[b]}\n;;\n".replace(".", ",") for a, b, q in links)
    return f"Our backbone;;\n\n Q ;From node;TO NODE\n{rows}"


def dictionaries(links):
    return "".join(f"{NAMES[a]} {NAMES[b]} {{'q': {q}}}\n" for a, b, q in links)


WRITERS = [gml, graphml, sndlib, sndlib_xml, table, spreadsheet, dictionaries]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    def saved(text, encoding="utf-8"):
        (path := tmp_path_factory.getbasetemp() / "graph.txt").write_text(text, encoding)
        return path

    return saved


@pytest.mark.parametrize("write", WRITERS)
@given(
    links=st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4), st.floats(0, 1)), min_size=1, max_size=8),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_every_link_comes_back_in_order(saved, write, links, encoding):
    links = [(min(a, b), max(a, b), q) for a, b, q in links]
    network = Network(saved(write(links), encoding), "all", 0.5 if write in (sndlib, sndlib_xml) else "q")
    ends = [{network.graph.names[end] for end in link} for link in network.graph.ends]
    assert ends == [{NAMES[a], NAMES[b]} for a, b, _ in links]
    assert write in (sndlib, sndlib_xml) or network.failure.tolist() == [q for _, _, q in links]


@pytest.mark.parametrize("write", WRITERS)
@given(start=st.floats(0, 1), length=st.integers(0, 30), patch=st.text('[]()<>"{},;#\n 1-ae', max_size=3))
def test_a_damaged_file_is_read_or_is_bad_input(saved, write, start, length, patch):
    text = write(LINKS)
    at = int(start * len(text))
    with contextlib.suppress(InputError):
        graph = read_graph(saved(text[:at] + patch + text[at + length :]))
        assert 0 <= graph.ends.min() <= graph.ends.max() < len(graph.names)


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_edgelist])
def test_what_networkx_writes(tmp_path, write):
    graph = nx.MultiGraph([("a", "b", {"q": 0.1}), ("a", "b", {"q": 0.2}), ("b", "c", {"q": 1e-9})])
    write(graph, tmp_path / "graph")
    assert Network(tmp_path / "graph", ["a", "c"], "q").exact() == pytest.approx(0.02 + 0.98e-9, rel=1e-12)


def test_lists_without_a_header_and_with_numbered_links(saved):
    assert Network(saved("% comment\n1 2 0.1\n2 3 0.2\n"), [1, 3], "column3").exact() == pytest.approx(0.28)
    assert read_graph(saved("link\tnodeID\tnodeID\tkm\n1\t7\t8\t62\n2\t8\t9\t121\n")).names == ("7", "8", "9")


def test_a_repeated_label_is_told_apart_by_its_id(saved):
    path = saved(gml(LINKS).replace("Oslo", "Bonn"))
    with pytest.raises(InputError, match=r"terminals: 'Bonn' could be any of 2 nodes; write 'id:1'"):
        Network(path, ["Köln", "Bonn"], 0.1)
    assert Network(path, ["Köln", "id:2"], 0.1).exact() == Network(path, [0, 2], 0.1).exact() == pytest.approx(0.109)


def test_a_changed_file_is_read_again(saved):
    assert [len(read_graph(saved(table(LINKS[:count]))).ends) for count in (2, 3)] == [2, 3]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (gml(LINKS).replace("graph [", "graph [ directed 1"), "is directed"),
        (gml(LINKS).replace("q 0.5", "q 0,5"), "line 9: '0,5' is not a number"),
        (gml([(0, 9, 0.1)]), "line 7: .*undefined target 9"),
        ("graph [ " + "a [ " * 10_000, "nested more than"),
        (graphml(LINKS).replace('"undirected"', '"directed"'), "is directed"),
        (graphml([(0, 9, 0.1)]), "line 7: this link ends at '9'"),
        ('<!DOCTYPE a [<!ENTITY b "c">]>' + graphml(LINKS), "declares entities"),
        (sndlib(LINKS).partition(")\nDEMANDS")[0], "never closed"),
        ("source,target\na,b\nb,a\n", "also listed in reverse"),
        ("source,target\nBonn,Oslo\nbonn,Riga\n", "line 3: 'Bonn' and 'bonn' may be one node or two"),
        ("source,target\na,b\nc,\n", "line 3: a node is missing"),
        ("target,failure,km\na,0.1,3\nb,0.2,4\n", "not clear which"),
        ("a 0.1\nb 0.2\na 0.3\n", "line 1"),
        ("3 2\n1 2\n2 3\n", "the numbers of nodes and links"),
        ("0 1 1\n1 0 1\n1 1 0\n", "may be a matrix"),
        ("digraph G { a -> b }", "looks like Graphviz"),
    ],
    ids=lambda value: value[-25:],
)
def test_what_could_be_misread_is_refused(saved, text, words):
    with pytest.raises(InputError, match=f"graph.txt.*{words}"):
        read_graph(saved(text))


@pytest.mark.parametrize("write", WRITERS)
def test_the_limit_on_links(saved, monkeypatch, write):
    monkeypatch.setattr(graph_module, "MOST_LINKS", 5)
    with pytest.raises(InputError, match="more than 5 links"):
        read_graph(saved(write(LINKS * 7)))
