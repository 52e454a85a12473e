"""The user's backhaul topology, from a file or a NetworkX graph. The setting `wiring` holds the graph itself."""

import csv
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import NotRequired, TextIO, TypedDict

from coordee.common.errors import InputError, reading, unknown
from coordee.common.notes import Note, change
from coordee.common.text import Numbers, Table, is_windows_1252, open_text
from coordee.common.words import counted, listed
from coordee.settings import graph_files
from coordee.settings.graph_attributes import (
    LINK_ATTRIBUTES,
    NUMERIC,
    AttributeReader,
    Place,
    great_circle_km,
    printable,
)
from coordee.settings.graph_files import RawGraph
from coordee.settings.limits import check_graph_size
from coordee.settings.parsers import number

NAMED = ("direct", "hub", "ring", "chain")
_ENDS = ("from", "to")
_SYNONYMS = {"source": "from", "target": "to"}
_MOST_BYTES = 2**24

Edge = dict[str, object]  # `from`, `to`, any settings of its own, and `length_km` if they give no latency
_Found = tuple[str, Mapping[str, object]]  # where a link was found, and its attributes


class Graph(TypedDict):
    name: str
    cables: list[Edge]  # the links, under their stored key; parallel ones too, since a run's settings decide among them
    nodes: NotRequired[dict[str, Place]]  # by the names that the links use
    notes: NotRequired[list[Note]]  # from reading the file


def parse_wiring(value: object) -> str | Graph:
    """Parse the setting `wiring` into the name of a built-in topology, or a graph."""
    if isinstance(value, str) and value.strip().lower() in NAMED:
        return value.strip().lower()
    if isinstance(value, str | os.PathLike):
        path = Path(value)
        if not path.exists() and not path.suffix and len(path.parts) == 1:
            raise unknown("wiring or file", str(value), NAMED)
        with reading(path):
            return _in_file(os.fspath(value), path)
    with reading("wiring"):
        if isinstance(value, Mapping) and isinstance(value.get("cables"), list):
            return _as_stored(value)
        if isinstance(value, Mapping) and "nodes" in value:
            name = dict(value.get("graph") or {}).get("name")
            return _in_graph(str(name or "graph"), graph_files.from_node_link(value))
        if hasattr(value, "edges") and hasattr(value, "graph"):
            raw = graph_files.from_networkx(value)  # type: ignore[arg-type]
            return _in_graph(str(value.graph.get("name") or "graph"), raw)
    raise ValueError(f"one of {', '.join(NAMED)}, a file or a NetworkX graph")


def parse_sites(value: object) -> str | list[str]:
    """Parse the setting `sites` into `auto` or node names, which are checked later against the topology."""
    if isinstance(value, str):
        if value.strip().lower() == "auto":
            return "auto"
        text = " ".join(value.splitlines()).strip()
        text = text[1:-1] if text.startswith("[") and text.endswith("]") else text
        names = next(csv.reader([text[: csv.field_size_limit()]], skipinitialspace=True), [])
        value = [re.sub(r"^'(.*)'$", r"\1", name.strip()) for name in names]
    if not isinstance(value, list | tuple | range) or not value or not all(str(name).strip() for name in value):
        raise ValueError("auto, or a list of nodes: the controller's, and then each BS's")
    return [str(name).strip() for name in value]


def site_name(given: object) -> str:
    """Return the canonical name of a node's site, such as bs1 for BS_01. Any other name stays as it is."""
    name = str(given).strip()
    if station := re.fullmatch(r"(?:bs|base[\s_-]*station)[\s_.#:-]*0*([0-9]{1,9})", name, re.IGNORECASE):
        return f"bs{station[1]}"
    return "controller" if name.lower() == "controller" else name


def name_key(name: str) -> str:
    """Return a key that is equal for all spellings of a node's name."""
    return unicodedata.normalize("NFC", site_name(name)).casefold()


def ends_of(link: Edge) -> tuple[str, str]:
    return str(link["from"]), str(link["to"])


def has_lengths(wiring: object) -> bool:
    """Return whether this is a graph in which some link can take its latency from its length."""
    return isinstance(wiring, dict) and any("length_km" in link for link in wiring["cables"])


def _in_file(name: str, path: Path) -> Graph:
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"a wiring is limited to {_MOST_BYTES >> 20} MiB")
    with open_text(path) as file:
        text, notes = file.read().lstrip().rstrip("\x1a"), []
        if is_windows_1252(path):
            notes.append(Note("the file is not UTF-8, so its names are read as Windows-1252"))
        if text.startswith("<"):
            raw = graph_files.from_graphml(text)
        elif text.startswith("{"):
            raw = graph_files.from_json(text)
        elif re.search(r"(?<!\S)graph\s*\[", text) or path.suffix.lower() == ".gml":
            raw = graph_files.from_gml(text)
        else:
            file.seek(0)
            return _checked(name, _in_table(file, notes), {}, notes, AttributeReader())
    raw.notes += notes
    return _in_graph(name, raw)


def _in_table(file: TextIO, notes: list[Note]) -> Iterator[_Found]:
    if (table := Table.find(file, _ENDS, _SYNONYMS, delimiters=",;\t| ")) is None:
        raise InputError("this is neither GraphML, GML, node-link JSON nor a table with the columns from and to")
    header, numbers, comments = table.header, Numbers(), list[tuple[int, list[str]]]()
    rows = []
    for line, row in table.rows(_ENDS, LINK_ATTRIBUTES, comments):
        rows.append((line, row))
        check_graph_size(0, len(rows))

    def ends(row: list[str]) -> list[str]:
        return [name_key(text) for name, text in zip(header, row, strict=False) if name in _ENDS]

    # A line that begins like a comment is a link if the other lines use its first name, as with a switch called #7.
    used, skipped = {end for _, row in rows for end in ends(row)}, []
    for line, row in comments:
        if len(pair := ends(row)) == 2 and pair[0] in used and pair[0].startswith(("#", "%")):
            rows.append((line, row))
        elif len(pair) == 2 and not used.isdisjoint(name_key(end.lstrip("#%")) for end in pair):
            skipped.append(f"line {line}")
    if skipped:
        notes.append(change(f"skipped as a comment, although it reads as a link: {listed(skipped, 8)}"))
    for line, row in sorted(rows):
        if any(text.strip() for name, text in list(zip(header, row, strict=False))[1:] if not name):
            raise InputError(f"line {line} has a value in a column without a name")
        given = {name: text.strip() for name, text in zip(header, row, strict=False) if name and text.strip()}
        yield (
            f"line {line}",
            given | {name: numbers.parse(given[name], name, line) for name in NUMERIC if name in given},
        )
    numbers.check_unambiguous(table.delimiter)


def _in_graph(name: str, raw: RawGraph) -> Graph:
    reader, notes = AttributeReader(), raw.notes
    for edge in raw.edges:
        raw.add_node(edge.source, {})
        raw.add_node(edge.target, {})
    places = {node: reader.place(str(node), attributes, raw.node_defaults) for node, attributes in raw.nodes.items()}
    names, order = _distinct_names(places, notes), {node: index for index, node in enumerate(places)}
    links, unpaired = [], Counter[tuple[Hashable, Hashable, str]]()
    for edge in raw.edges:
        one, other = edge[:2] if edge.is_directed else sorted(edge[:2], key=order.__getitem__)
        where = f"the link {names[one]}-{names[other]}"
        link = reader.link(where, edge.attributes, raw.edge_defaults)
        if all("coordinates_deg" in places[end] for end in (one, other)):
            link.setdefault("length_km", great_circle_km(*(places[end]["coordinates_deg"] for end in (one, other))))
        settings = repr(sorted(link.items()))
        if edge.is_directed and unpaired[other, one, settings]:  # the reverse of a link that is there already
            unpaired[other, one, settings] -= 1
        else:
            unpaired[one, other, settings] += edge.is_directed
            links.append((order[one], where, link | {"from": names[one], "to": names[other]}))
    directions = {edge[:2] for edge in raw.edges} | {edge[1::-1] for edge in raw.edges if not edge.is_directed}
    if one_way := [
        f"{names[edge.source]}->{names[edge.target]}" for edge in raw.edges if edge[1::-1] not in directions
    ]:
        notes.append(
            change(f"{counted(len(one_way), 'one-way link')} will carry both directions: {listed(one_way, 4)}")
        )
    nodes = {names[node]: place for node, place in places.items()}
    # In NetworkX's order, so that a graph and its file number their links alike.
    found = [(where, link) for _, where, link in sorted(links, key=lambda each: each[0])]
    return _checked(name, found, nodes, notes, reader)


def _distinct_names(places: Mapping[Hashable, Place], notes: list[Note]) -> dict[Hashable, str]:
    """Name the nodes by label, name or id: the first of these that has a bs0. Equal names get their ids added."""
    ids = {node: place["id"] for node, place in places.items()}
    labels, names = ({node: (place["labels"] or [place["id"]])[at] for node, place in places.items()} for at in (0, -1))
    chosen = next((each for each in (ids, labels, names) if "bs0" in map(site_name, each.values())), labels)
    chosen = {node: site_name(printable(name)) or "node" for node, name in chosen.items()}
    counts = Counter(map(name_key, chosen.values()))
    taken, repeated = set(counts), [node for node, name in chosen.items() if counts[name_key(name)] > 1]
    for node in repeated:
        chosen[node] += f" ({printable(ids[node])})"
        while name_key(chosen[node]) in taken:
            chosen[node] += "'"
        taken.add(name_key(chosen[node]))
    if repeated:
        examples = listed([chosen[node] for node in repeated], 4)
        notes.append(Note(f"{len(repeated)} nodes share their names, and are told apart by their ids: {examples}"))
    return chosen


def _as_stored(stored: Mapping[str, object]) -> Graph:
    """Check a graph as a run folder holds it. Its links have their lengths already."""
    links, nodes, notes = stored["cables"], stored.get("nodes", {}), stored.get("notes", [])
    assert isinstance(links, list) and isinstance(nodes, Mapping) and isinstance(notes, list)
    places = {}
    for name, given in nodes.items():
        places[name] = place = Place(id=str(given["id"]), labels=[*map(str, given["labels"])])
        for key in ("coordinates_deg", "position"):
            if key in given:
                x, y = map(number(), given[key])
                place[key] = [x, y]
    found = ((f"link {index}", link) for index, link in enumerate(links, start=1))
    kept = [Note(printable(text), *map(bool, flags)) for text, *flags in notes]
    return _checked(str(stored.get("name", "graph")), found, places, kept, AttributeReader())


def _checked(
    name: str, found: Iterable[_Found], nodes: dict[str, Place], notes: list[Note], reader: AttributeReader
) -> Graph:
    links, sites, loops = list[Edge](), dict[str, str](), []
    for place, given in found:
        ends = [site_name(given.get(end, "")) for end in _ENDS]
        for site in ends:
            if not site or "->" in site or not site.isprintable():
                raise InputError(f"{place}: a link needs two sites, with printable names that hold no ->")
            if sites.setdefault(site.casefold(), site) != site:
                raise InputError(f"{place}: {site} and {sites[site.casefold()]} differ only in case; use one spelling")
        settings = reader.link(place, {name: each for name, each in given.items() if name not in _ENDS}, {})
        if settings.get("latency_s") is not None or settings.get("backhaul"):
            settings.pop("length_km", None)
        if ends[0] == ends[1]:
            loops.append(ends[0])
        else:
            links.append(dict[str, object](zip(_ENDS, ends, strict=True)) | settings)
        check_graph_size(len(sites), len(links))
    if not links:
        raise InputError("it has no links")
    if loops:
        notes.append(change(f"{counted(len(loops), 'self-loop')} dropped, at {listed(loops, 8)}"))
    graph = Graph(name=name, cables=links)
    if nodes:
        graph["nodes"] = nodes
    if notes := [*notes, *reader.notes()]:
        graph["notes"] = notes
    return graph
