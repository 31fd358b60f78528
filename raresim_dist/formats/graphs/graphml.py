"""GraphML, read by networkx, and the XML form of SNDlib.

The XML is parsed here first, to refuse entities, which can expand without bound, and to learn each element's line.
"""

from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder, tostring
from xml.parsers import expat

import networkx as nx

from raresim_dist.formats.graphs.graph import DEEPEST, UNDIRECTED_ONLY, Graph, check_size, declared_graph
from raresim_dist.formats.text import file_error

_GRAPHML = "http://graphml.graphdrawing.org/xmlns"
_DRAWING = "http://www.yworks.com/xml/graphml"  # where yEd keeps labels

Lines = dict[Element, int]


def read_xml(path: Path | str, text: str) -> Graph:
    root, lines = _parsed(path, text)
    if root.tag == "graphml":
        return _graphml(path, root, lines)
    if root.find("networkStructure") is None:
        raise file_error(path, lines[root], f"is XML, but <{root.tag}> starts neither GraphML nor an SNDlib network")
    nodes = [(lines[node], node.get("id", "")) for node in root.iterfind("networkStructure/nodes/node")]
    links = root.iterfind("networkStructure/links/link")
    ends = ((lines[link], link.findtext("source", "").strip(), link.findtext("target", "").strip()) for link in links)
    return declared_graph(path, nodes, ends)


def _parsed(path: Path | str, text: str) -> tuple[Element, Lines]:
    """The tree, with no namespaces but that of drawings."""
    parser, builder, lines = expat.ParserCreate(namespace_separator="}"), TreeBuilder(), {}
    skipped, tags, links = text.count("\n", 0, text.index("<")), [], 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal links
        tags.append("{" + name if name.startswith(_DRAWING) else name.rpartition("}")[2])
        element = builder.start(tags[-1], {key: value for key, value in attributes.items() if "}" not in key})
        lines[element] = parser.CurrentLineNumber + skipped
        if tags[-1] in ("edge", "link"):
            links += 1
            check_size(links)
        if len(tags) > DEEPEST:
            raise file_error(path, lines[element], f"elements are nested more than {DEEPEST} deep")

    def refuse(*_: object) -> None:
        raise file_error(path, parser.CurrentLineNumber + skipped, "declares entities or defaults; remove its DOCTYPE")

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: builder.end(tags.pop())
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = parser.AttlistDeclHandler = parser.SkippedEntityHandler = refuse
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise file_error(path, error.lineno + skipped, f"is not valid XML: {expat.ErrorString(error.code)}") from None
    return builder.close(), lines


def _graphml(path: Path | str, root: Element, lines: Lines) -> Graph:
    graphs, edges = list(root.iter("graph")), list(root.iter("edge"))
    if len(graphs) != 1:
        problem = f"holds {len(graphs)} graphs, side by side or nested; save one flat graph"
        raise file_error(path, lines[graphs[1]] if graphs else None, problem)
    for element in (graphs[0], *edges):
        if element.get("edgedefault") == "directed" or element.get("directed") in ("true", "1"):
            raise file_error(path, lines[element], f"{UNDIRECTED_ONLY}; list each link once and mark it undirected")
    nodes = [(lines[node], node.get("id", "")) for node in root.iter("node")]
    declared_graph(path, nodes, ((lines[edge], edge.get("source", ""), edge.get("target", "")) for edge in edges))
    defaults = {}
    for key in root.iter("key"):  # values stay text, so that a bad one matters only if it is used
        key.attrib |= {"attr.type": "string", "attr.name": key.get("attr.name", key.get("id", ""))}
        if key.get("for", "all") in ("edge", "all") and key.findtext("default"):
            defaults[key.get("attr.name", "")] = key.findtext("default")
    for place, edge in enumerate(edges):  # networkx merges links with equal ids, and forgets their order
        edge.set("id", str(place))
    root.set("xmlns", _GRAPHML)
    try:
        graph = nx.parse_graphml(tostring(root, "unicode"), force_multigraph=True)
    except (nx.NetworkXError, KeyError, ValueError, TypeError, AttributeError) as error:
        raise file_error(path, None, f"is not GraphML that can be read: {error}") from None
    links = sorted(graph.edges(keys=True, data=True), key=lambda link: link[2])
    if len(links) != len(edges):
        raise file_error(path, None, "has <edge> elements that do not stand directly in its <graph>")
    return Graph.of(((one, other, defaults | values) for one, other, _, values in links), graph.nodes)
