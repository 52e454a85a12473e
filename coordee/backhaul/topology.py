"""Preparing a user's topology for a run: placing the controller and the BSs, and giving each link a latency."""

import difflib
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from coordee.backhaul.addresses import CONTROLLER, label
from coordee.common.errors import InputError
from coordee.common.notes import Note, change, warning
from coordee.common.words import counted, listed
from coordee.settings.graph_attributes import Place
from coordee.settings.graphs import Edge, Graph, ends_of, name_key
from coordee.settings.options import Options, Settings

KM_PER_S = 200e3  # light in optical fibre
_OWN, _RUN, _LENGTH = "from the file", "from the run's own latency_s or backhaul", "from distances, at 200 km/ms"

FieldsOf = Callable[[Edge], Settings]  # a link's own latency, rate and jitter, with any preset spelt out


class Topology(NamedTuple):
    graph: Graph  # with the nodes named controller, bs0, ..., and one link at most between two nodes
    site_names: dict[str, str]  # the name that each of those has in the file, where `sites` has placed it
    notes: list[Note]
    latency_sources: str  # in words


def topology_of(graph: Graph, options: Options, cells: int, fields_of: FieldsOf, default: Settings) -> Topology:
    """Apply `sites` and the rules for latencies. `default` has the fields of a link that sets none of its own."""
    notes, roles = [Note(*note) for note in graph.get("notes", ())], [label(node) for node in range(CONTROLLER, cells)]
    parts, sites = _connected_parts(graph), roles
    if options.sites == "auto":
        sites = _central_sites(graph["cables"], max(parts, key=len), cells, fields_of)
        chosen = [f"{role} at {site}" for role, site in zip(roles, sites, strict=True)]
        notes.append(Note(f"sites=auto puts the {listed(chosen, 40)}"))
    elif options.sites:
        sites = _named_sites(graph, options.sites, options.controller_host, cells, notes)
    part = max(parts, key=lambda each: len(each.intersection(sites)))
    if outside := sorted(node for each in parts if each is not part for node in each):
        dropped = f"{counted(len(parts) - 1, 'separate part')} with no site"
        notes.append(change(f"{dropped} dropped, with {counted(len(outside), 'node')}: {listed(outside, 8)}"))

    has_run_latency = options.latency_s is not None or options.backhaul is not None
    links, sources = _with_latencies(graph["cables"], part, fields_of, default, has_run_latency)
    if parallel := [pair for pair, count in Counter(map(_pair, graph["cables"])).items() if count > 1]:
        between = listed(["-".join(pair) for pair in parallel], 4)
        dropped = counted(len(graph["cables"]) - len(links), "parallel link")
        notes.append(change(f"{dropped} dropped, and the quickest kept: {between}"))
    if not options.sites:  # a real network has many leaves, but a graph drawn for one run has no use for them
        degrees = Counter(end for link in links for end in ends_of(link))
        if leaves := sorted(node for node in part - {*roles} if degrees[node] == 1):
            names = listed([*map(repr, leaves)], 8)
            notes.append(change(f"no message can pass the dead end at {names}; is a name misspelt?"))
    notes.append(Note(f"latencies are {sources}"))

    renamed = {}
    if options.sites:  # without it, a stored run's `links` may name a link of a separate part
        renamed = _renaming(graph, dict(zip(sites, roles, strict=True)))
        kept = {node for each in parts if not each.isdisjoint(sites) for node in each}
        links = [link for link in links if link["from"] in kept]
    placed = Graph(
        name=graph["name"],
        cables=[link | {end: renamed.get(str(link[end]), link[end]) for end in ("from", "to")} for link in links],
        nodes={renamed.get(name, name): place for name, place in graph.get("nodes", {}).items()},
    )
    named = [note._replace(text=f"wiring {graph['name']}: {note.text}") for note in notes]
    return Topology(placed, dict(zip(roles, sites, strict=True)) if options.sites else {}, named, sources)


def _pair(link: Edge) -> tuple[str, ...]:
    return tuple(sorted(ends_of(link)))


def _connected_parts(graph: Graph) -> list[set[str]]:
    import networkx

    joined: networkx.Graph[str] = networkx.Graph()
    joined.add_nodes_from(graph.get("nodes", ()))
    joined.add_edges_from(map(ends_of, graph["cables"]))
    return list(networkx.connected_components(joined))


def _length_s(link: Edge) -> float | None:
    return length_km / KM_PER_S if isinstance(length_km := link.get("length_km"), float) else None


def _with_latencies(
    links: Sequence[Edge], part: Collection[str], fields_of: FieldsOf, default: Settings, has_run_latency: bool
) -> tuple[list[Edge], str]:
    """Return each pair's lowest-latency link with its latency, and a text on the sources of this part's latencies."""
    lengths_s = {
        _pair(link): _length_s(link) or 0.0
        for link in sorted(links, key=lambda link: -(_length_s(link) or 0.0))  # the shortest of parallel ones is last
        if "length_km" in link and link["from"] in part
    }
    otherwise_s = statistics.median(lengths_s.values()) if lengths_s else default["latency_s"]
    otherwise = f"{'the median of those' if lengths_s else 'the default'}, {otherwise_s * 1e3:.3g} ms,"

    def latency(link: Edge) -> tuple[float, str]:
        if (own_s := fields_of(link).get("latency_s")) is not None:
            return own_s, _OWN
        if has_run_latency:
            return default["latency_s"], _RUN
        return (otherwise_s, otherwise) if (length_s := _length_s(link)) is None else (length_s, _LENGTH)

    parallel = defaultdict[tuple[str, ...], list[Edge]](list)
    for link in links:
        parallel[_pair(link)].append(link)
    kept = [
        min(each, key=lambda link: (latency(link)[0], -(default | fields_of(link))["rate_bit_per_s"]))
        for each in parallel.values()
    ]
    counts = Counter(latency(link)[1] for link in kept if link["from"] in part)
    used = (f"{rule} for {counted(counts[rule], 'link')}" for rule in (_OWN, _RUN, _LENGTH, otherwise) if counts[rule])
    return [link | {"latency_s": latency(link)[0]} for link in kept], "; ".join(used)


def _central_sites(links: Sequence[Edge], part: set[str], cells: int, fields_of: FieldsOf) -> list[str]:
    """Return the graph's centre (the node of least eccentricity), and the nodes nearest to it.

    Distance is by the file's own latencies and lengths, so that the run's other settings never move a site.
    """
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import dijkstra

    if len(part) <= cells:
        raise InputError(
            f"sites=auto needs {cells + 1} connected nodes for the controller and the BSs, but the wiring's largest "
            f"part has {len(part)}; set cells={len(part) - 1}"
        )
    names, inside = sorted(part), [link for link in links if link["from"] in part]
    own_s = [fields["latency_s"] for fields in map(fields_of, inside) if "latency_s" in fields]
    unknown = {"latency_s": statistics.median(own_s or [1e-3]), "rate_bit_per_s": 1.0}
    kept, _ = _with_latencies(inside, part, fields_of, unknown, has_run_latency=False)
    numbers = {name: number for number, name in enumerate(names)}
    ends = np.array([[numbers[end] for end in ends_of(link)] for link in kept]).T
    # Whole picoseconds add up exactly, so equal distances tie. One more keeps a link of no length in the matrix.
    costs = np.round(np.array([link["latency_s"] for link in kept], float) * 1e12) + 1
    distances = dijkstra(coo_matrix((costs, tuple(ends)), shape=(len(names),) * 2).tocsr(), directed=False)
    centre = np.lexsort((distances.sum(axis=1), distances.max(axis=1)))[0]
    return [names[number] for number in np.argsort(distances[centre], kind="stable")[: cells + 1]]


def _named_sites(graph: Graph, given: Sequence[str], host: int | None, cells: int, notes: list[Note]) -> list[str]:
    """Return the nodes that the setting `sites` names, the controller's first."""
    nodes = _NodeIndex(graph)
    names = list(nodes.rejoined(given) if len(given) > cells + 1 else given)
    sites = [nodes.find(name, notes) for name in names]
    if len(sites) != cells + 1:
        advice = f", or set cells={len(sites) - 1}" if len(sites) > 1 else ""
        raise InputError(
            f"sites names {counted(len(sites), 'node')}, but needs {cells + 1}: the controller's, and then one for "
            f"each of {counted(cells, 'BS')}; change the list{advice}"
        )
    is_hosted = host is not None and sites[0] == sites[host + 1]
    for site, count in Counter(sites[is_hosted:]).items():
        if count > 1:
            is_controllers = site == sites[0] and count == 2 and not is_hosted
            advice = (
                f"set controller_host={sites.index(site, 1) - 1}" if is_controllers else "give each BS its own node"
            )
            raise InputError(f"sites names {site} more than once; {advice}")
    return sites


class _NodeIndex:
    """Finds a node by the name that the links use, or else by its id, or else by its label or name."""

    def __init__(self, graph: Graph) -> None:
        self._wiring = graph["name"]
        places = {end: Place() for link in graph["cables"] for end in ends_of(link)} | graph.get("nodes", {})
        self._names = list(places)
        self._tables = by_name, by_id, by_label = [defaultdict[str, list[str]](list) for _ in range(3)]
        for name, place in places.items():
            by_name[self._key(name)].append(name)
            by_id[self._key(place.get("id", name))].append(name)
            for key in {*map(self._key, place.get("labels", ()))}:
                by_label[key].append(name)

    @staticmethod
    def _key(name: str) -> str:
        return " ".join(name_key(name).replace(",", ", ").split())

    def _matches(self, name: str) -> list[list[str]]:
        return [table[self._key(name)] for table in self._tables if self._key(name) in table]

    def rejoined(self, pieces: Sequence[str]) -> Iterator[str]:
        """Put together again the names, such as "Washington, DC", that were split at their own commas."""
        while pieces:
            count = next((count for count in (4, 3, 2) if self._matches(", ".join(pieces[:count]))), 1)
            yield ", ".join(pieces[:count])
            pieces = pieces[count:]

    def find(self, name: str, notes: list[Note]) -> str:
        if not (matches := self._matches(name)):
            nearest = difflib.get_close_matches(name, self._names, n=1)
            hint = (
                f"did you mean {nearest[0]!r}?" if nearest else f"it has {listed(self._names, 12)}; or set sites=auto"
            )
            raise InputError(f"sites: wiring {self._wiring} has no node {name!r}; {hint}")
        found = [name] if name in matches[0] else matches[0]
        if len(found) > 1:
            choices = listed([*map(repr, found)], 8)
            raise InputError(f"sites: {len(found)} nodes are named {name!r}; give an id, or one of {choices}")
        if others := [each for match in matches[1:] for each in match if each != found[0]]:
            notes.append(warning(f"in sites, {name!r} is taken to mean {found[0]!r}, but could mean {others[0]!r}"))
        return found[0]


def _renaming(graph: Graph, roles: dict[str, str]) -> dict[str, str]:
    """Return the new names. A node that the file calls bs1, but that holds no site, gives that name up."""
    names: Iterable[str] = (*graph.get("nodes", ()), *(end for link in graph["cables"] for end in ends_of(link)))
    taken, renamed = {*map(name_key, names)}, {}
    for name in names:
        if re.fullmatch(r"controller|bs\d+", name):
            renamed[name] = f"{name} (switch)"
            while name_key(renamed[name]) in taken:
                renamed[name] += "'"
    return renamed | roles
