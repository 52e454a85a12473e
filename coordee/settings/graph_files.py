"""The nodes and edges of GraphML, GML, node-link JSON and NetworkX graphs, with their attributes as they are written.

NetworkX's own readers are not used. For GraphML they drop nested graphs, parallel edges with one id, and defaults
for all elements. For GML they refuse parallel edges without `multigraph 1`, which the Internet Topology Zoo has.
"""

import html
import io
import json
import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from coordee.common.errors import InputError
from coordee.common.notes import Note, change
from coordee.settings.limits import MAX_GRAPH_DEPTH, check_graph_size

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

    import networkx

Attributes = dict[str, object]
_GML_TOKEN = re.compile(r'#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_JSON_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"?|[\[\]{}]', re.DOTALL)


class Edge(NamedTuple):
    source: Hashable
    target: Hashable
    attributes: Attributes
    is_directed: bool


@dataclass
class RawGraph:
    nodes: dict[Hashable, Attributes] = field(default_factory=dict)  # by id
    edges: list[Edge] = field(default_factory=list)
    node_defaults: Attributes = field(default_factory=dict)
    edge_defaults: Attributes = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)

    def add_node(self, node: Hashable, attributes: Attributes) -> None:
        if node is None:
            raise InputError(f"node number {len(self.nodes) + 1} has no id")
        known = self.nodes.setdefault(node, {})
        if any(known.get(name, value) != value for name, value in attributes.items()):
            raise InputError(f"two different nodes have the id {node!r:.40}")
        known.update(attributes)
        check_graph_size(len(self.nodes), len(self.edges))

    def add_edge(self, edge: Edge) -> None:
        if edge.source is None or edge.target is None:
            raise InputError(f"edge number {len(self.edges) + 1} needs a source and a target")
        self.edges.append(edge)
        check_graph_size(len(self.nodes), len(self.edges) // (1 + edge.is_directed))

    def note_further_graphs(self, count: int) -> None:
        if count > 1:
            self.notes.append(change(f"the file holds {count} graphs, and only the first is read"))


def _check_depth(depth: int) -> None:
    if depth > MAX_GRAPH_DEPTH:
        raise InputError(f"a wiring is limited to {MAX_GRAPH_DEPTH} levels of nesting")


def from_networkx(graph: "networkx.Graph[Hashable]") -> RawGraph:
    raw = RawGraph(node_defaults=graph.graph.get("node_default", {}), edge_defaults=graph.graph.get("edge_default", {}))
    for node, attributes in graph.nodes(data=True):
        raw.add_node(node, attributes)
    for source, target, attributes in graph.edges(data=True):
        raw.add_edge(Edge(source, target, attributes, graph.is_directed()))
    return raw


def from_graphml(text: str) -> RawGraph:
    root, raw, names = _xml_root(text), RawGraph(), dict[str | None, str]()
    for key in root.findall("key"):
        # yEd keeps its drawing under keys that have a yfiles.type and no name.
        names[key.get("id")] = name = key.get("attr.name") or (
            "graphics" if key.get("yfiles.type") else key.get("id", "")
        )
        for kind, defaults in (("node", raw.node_defaults), ("edge", raw.edge_defaults)):
            if key.get("for", "all") in (kind, "all") and (default := key.findtext("default")):
                defaults[name] = default

    def attributes_of(element: "Element") -> Attributes:
        found: Attributes = {
            names.get(data.get("key"), data.get("key", "")): data.text for data in element.findall("data")
        }
        drawn_labels = (label.text for label in element.iterfind("data//NodeLabel") if (label.text or "").strip())
        return found if found.get("label") else found | {"label": next(drawn_labels, None)}

    if not (graphs := root.findall("graph")):
        raise InputError("this XML holds no GraphML graph")
    raw.note_further_graphs(len(graphs))
    if graphs[0].find(".//hyperedge") is not None:
        raise InputError("a <hyperedge> is not read; replace it by a node with an edge to each of its ends")
    for graph in graphs[0].iter("graph"):  # with those nested in it
        for edge in graph.findall("edge"):
            is_directed = edge.get("directed", str(graph.get("edgedefault") == "directed")).lower() in ("true", "1")
            raw.add_edge(Edge(edge.get("source"), edge.get("target"), attributes_of(edge), is_directed))
    linked = {end for edge in raw.edges for end in (edge.source, edge.target)}
    for node in graphs[0].iter("node"):
        if node.find("graph") is None or node.get("id") in linked:  # else it only groups other nodes
            raw.add_node(node.get("id"), attributes_of(node))
    return raw


def _xml_root(text: str) -> "Element":
    """Return the document, without the namespaces of its tags."""
    from xml.etree.ElementTree import iterparse

    if "<!ENTITY" in text:
        raise InputError("GraphML with entities of its own is not read")
    depth, decoded = 0, re.sub(r"^<\?xml.*?\?>", "", text, flags=re.DOTALL)
    for event, element in iterparse(io.StringIO(decoded), ("start", "end")):
        depth += 1 if event == "start" else -1
        _check_depth(depth)
        element.tag = element.tag.rpartition("}")[2]
    return element


def from_gml(text: str) -> RawGraph:
    raw, graphs = RawGraph(), list(_gml_lists(_gml_document(text), "graph"))
    if not graphs:
        raise InputError("this GML holds no graph [ ... ]")
    raw.note_further_graphs(len(graphs))
    for node in _gml_lists(graphs[0], "node"):
        raw.add_node(_hashable(node.pop("id", None)), node)
    for edge in _gml_lists(graphs[0], "edge"):
        is_directed = edge.pop("directed", graphs[0].get("directed")) == "1"
        raw.add_edge(Edge(_hashable(edge.pop("source", None)), _hashable(edge.pop("target", None)), edge, is_directed))
    return raw


def _gml_lists(parent: Attributes, key: str) -> Iterator[Attributes]:
    found = parent.get(key, [])
    for each in found if isinstance(found, list) else [found]:
        if not isinstance(each, dict):
            raise InputError(f"{key} must be followed by a list in [ ], not by {each!r:.40}")
        yield each


def _gml_document(text: str) -> Attributes:
    """Return the keys and values. Numbers stay text, and a repeated key gives a list."""
    open_lists: list[Attributes] = [{}]
    key = None
    for match in _GML_TOKEN.finditer(text):
        token, parent = match[0], open_lists[-1]
        if token[0] == "#":
            continue
        if key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token
        elif key is None or token == "]":
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(
                f"line {line}: GML needs {f'a value for {key:.40}' if key else 'a key'}, not {token!r:.40}"
            )
        else:
            value: object = re.sub(r"&#?\w{1,32};", lambda entity: html.unescape(entity[0]), token.strip('"'))
            if token == "[":
                open_lists.append(value := {})
                _check_depth(len(open_lists))
            if isinstance(earlier := parent.get(key), list):
                earlier.append(value)
            else:
                parent[key] = value if earlier is None else [earlier, value]
            key = None
    if key or len(open_lists) > 1:
        raise InputError("the file is truncated or damaged (the GML ends before its last ])")
    return open_lists[0]


def from_json(text: str) -> RawGraph:
    depth = 0
    for token in _JSON_TOKEN.finditer(text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        _check_depth(depth)
    return from_node_link(json.loads(text))


def from_node_link(data: Mapping[str, object]) -> RawGraph:
    """NetworkX lists the edges under `links` or, since version 3.6, under `edges`."""
    raw, about = RawGraph(), data.get("graph")
    if isinstance(about, Mapping):
        raw.node_defaults, raw.edge_defaults = about.get("node_default", {}), about.get("edge_default", {})
    nodes, edges = _objects(data.get("nodes")), _objects(data.get("links") or data.get("edges", data.get("links")))
    ids = [_hashable(node.pop("id", index)) for index, node in enumerate(nodes)]
    for node, attributes in zip(ids, nodes, strict=True):
        raw.add_node(node, attributes)
    ends = [[_hashable(edge.pop(end, None)) for end in ("source", "target")] for edge in edges]
    named = {end for pair in ends for end in pair}
    if named.isdisjoint(ids):  # NetworkX 1 and D3 name an edge's ends by their positions in the list of nodes
        by_position = dict[Hashable, Hashable](enumerate(ids))
        ends = [[by_position.get(end, end) for end in pair] for pair in ends]
    for (source, target), attributes in zip(ends, edges, strict=True):
        raw.add_edge(Edge(source, target, attributes, bool(data.get("directed"))))
    return raw


def _objects(given: object) -> list[Attributes]:
    if not isinstance(given, list) or not all(isinstance(each, Mapping) for each in given):
        raise InputError("node-link JSON needs a list of objects under nodes, and one under links or edges")
    return [dict(each) for each in given]


def _hashable(node: object) -> Hashable:
    """JSON writes a tuple as a list."""
    if isinstance(node, list):
        return tuple(map(_hashable, node))
    return node if isinstance(node, Hashable) else str(node)
