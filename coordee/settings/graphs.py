"""A wiring that the user brings, as a file or a NetworkX graph. The setting holds the cables themselves."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict

from coordee.errors import InputError, reading, unknown
from coordee.settings.limits import MAX_CABLES, MAX_SITES
from coordee.settings.parsers import LINK
from coordee.text import Numbers, Table, open_text

if TYPE_CHECKING:
    import networkx

NAMED = ("direct", "hub", "ring", "chain")
_ENDS = ("from", "to")
_OF_A_CABLE = ("backhaul", "latency_s", "rate_bit_per_s", "jitter_s")
_OF_A_DRAWING = ("id", "label", "description")  # graph editors add these to every edge
_SYNONYMS = {"source": "from", "target": "to"}
_MOST_BYTES = 2**24

Cable = dict[str, object]  # `from`, `to`, and any settings of its own
_Found = tuple[str, Mapping[str, object]]  # where a cable was found, and all that is said of it


class Graph(TypedDict):
    name: str
    cables: list[Cable]


def parse_wiring(value: object) -> str | Graph:
    if isinstance(value, str) and value.strip().lower() in NAMED:
        return value.strip().lower()
    if isinstance(value, str | os.PathLike):
        path = Path(value)
        if not path.exists() and not path.suffix and len(path.parts) == 1:
            raise unknown("wiring or file", str(value), NAMED)
        with reading(path):
            return _checked(os.fspath(value), _in_file(path))
    with reading("wiring"):
        if isinstance(value, Mapping) and isinstance(value.get("cables"), list):  # as a run folder holds it
            found = ((f"cable {number}", cable) for number, cable in enumerate(value["cables"], start=1))
            return _checked(str(value.get("name", "graph")), found)
        if hasattr(value, "edges") and hasattr(value, "graph"):
            return _checked(str(value.graph.get("name") or "graph"), _in_graph(value))  # type: ignore[arg-type]
    raise ValueError(f"one of {', '.join(NAMED)}, a file or a NetworkX graph")


def site_name(given: object) -> str:
    """Return a node's site under its one name, such as bs1 for BS_01. Any other name stays as it is."""
    name = str(given).strip()
    if station := re.fullmatch(r"(?:bs|base[\s_-]*station)[\s_.#:-]*0*([0-9]{1,9})", name, re.IGNORECASE):
        return f"bs{station[1]}"
    return "controller" if name.lower() == "controller" else name


def _in_file(path: Path) -> Iterator[_Found]:
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"a wiring is limited to {_MOST_BYTES >> 20} MiB")
    with open_text(path) as file:
        if (text := file.read().lstrip()).startswith("<"):
            yield from _in_graphml(text)
            return
        file.seek(0)
        if (table := Table.find(file, _ENDS, _SYNONYMS, delimiters=",;\t| ")) is None:
            raise InputError("this is neither GraphML nor a table with the columns from and to")
        header, numbers = table.header, Numbers()
        _check_names(filter(None, header), f"line {table.line}")
        for line, row in table.rows(_ENDS, _OF_A_CABLE):
            if any(text.strip() for name, text in list(zip(header, row, strict=False))[1:] if not name):
                raise InputError(f"line {line} has a value in a column without a name")
            given = {name: text.strip() for name, text in zip(header, row, strict=False) if name and text.strip()}
            are_numbers = given.keys() - {*_ENDS, "backhaul"}
            yield f"line {line}", given | {name: numbers.parse(given[name], name, line) for name in are_numbers}
        numbers.check_unambiguous(table.delimiter)


def _in_graphml(text: str) -> Iterator[_Found]:
    import networkx

    if "<!ENTITY" in text:
        raise InputError("GraphML with entities of its own is not read")
    text = re.sub(r"^<\?xml.*?\?>", "", text)  # it has been decoded already
    graph = networkx.parse_graphml(text, force_multigraph=True)
    labels = {site: data["label"] for site, data in graph.nodes(data=True) if data.get("label")}
    if "bs0" not in map(site_name, graph) and len({*labels.values()}) == len(labels):  # editors number their nodes
        graph = networkx.relabel_nodes(graph, labels)
    yield from _in_graph(graph)


def _in_graph(graph: "networkx.Graph[object]") -> Iterator[_Found]:
    for site, data in graph.nodes(data=True):
        for name in data.keys() & LINK.keys():
            raise InputError(f"the site {site} has {name}; give that to its cables, or set links.{site}.{name}")
    for one, other, data in graph.edges(data=True):
        given = {str(name).strip().lower(): each for name, each in (graph.graph.get("edge_default", {}) | data).items()}
        settings = {name: each for name, each in given.items() if name not in _OF_A_DRAWING and each not in (None, "")}
        yield f"the cable {one}-{other}", settings | {"from": one, "to": other}


def _check_names(names: Iterable[str], place: str) -> None:
    for name in names:
        if name not in (*_ENDS, *_OF_A_CABLE):
            meant = [known for known in _OF_A_CABLE if known.partition("_")[0] == re.split(r"[\W_]", name)[0]]
            advice = f"name it {meant[0]}, and give it in those units" if meant else f"use {', '.join(_OF_A_CABLE)}"
            raise InputError(f"{place}: a cable cannot have {name!r}; {advice}")


def _checked(name: str, found: Iterable[_Found]) -> Graph:
    cables, places, sites = list[Cable](), dict[frozenset[str], str](), dict[str, str]()
    for place, given in found:
        _check_names(given, place)
        ends = [site_name(given.get(end, "")) for end in _ENDS]
        for site in ends:
            if not site or "->" in site or not site.isprintable():
                raise InputError(f"{place}: a cable needs two sites, with printable names that hold no ->")
            if sites.setdefault(site.casefold(), site) != site:
                raise InputError(f"{place}: {site} and {sites[site.casefold()]} differ only in case; use one spelling")
        if ends[0] == ends[1]:
            raise InputError(f"{place}: the cable leads from {ends[0]} to itself")
        if (first := places.get(frozenset(ends))) is not None:
            where = "" if first.startswith("the") else f", first on {first}"
            raise InputError(f"{place}: {'-'.join(ends)} is given twice{where}; one cable carries both directions")
        places[frozenset(ends)] = place
        if len(sites) > MAX_SITES or len(places) > MAX_CABLES:
            raise InputError(f"a wiring is limited to {MAX_SITES:,} sites and {MAX_CABLES:,} cables")
        settings = {name: _parsed(place, name, given[name]) for name in _OF_A_CABLE if name in given}
        cables.append(dict[str, object](zip(_ENDS, ends, strict=True)) | settings)
    if not cables:
        raise InputError("it has no cables")
    return Graph(name=name, cables=cables)


def _parsed(place: str, name: str, value: object) -> object:
    try:
        return LINK[name](value)
    except ValueError as expected:
        raise InputError(f"{place}: {name} must be {expected}, not {value!r:.40}") from None
