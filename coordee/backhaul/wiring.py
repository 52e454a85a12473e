"""The backhaul's topology and routing. Here a `link` is directed: one direction of a full-duplex edge.

Sites and links are numbered. The controller's site is 0, that of BS j is j + 1, and the switches follow.
"""

import itertools
import re
from collections.abc import Mapping

from coordee.backhaul.addresses import CONTROLLER, label
from coordee.common.errors import InputError
from coordee.common.words import listed
from coordee.settings.graph_attributes import Place
from coordee.settings.graphs import Edge, Graph

NONE = -1
_STEPS_PER_S = 1e12  # latencies are compared in whole picoseconds, so that 0.1 + 0.2 ties with 0.3


class Direct:
    """A full mesh, with a dedicated link for each pair of nodes."""

    def __init__(self, cells: int) -> None:
        self.sites = [label(node) for node in range(CONTROLLER, cells)]
        self.links = range(len(self.sites) ** 2)

    def ends(self, link: int) -> tuple[int, int]:
        return divmod(link, len(self.sites))

    def between(self, site: int, other: int) -> int:
        return NONE if site == other else site * len(self.sites) + other

    def next_link(self, site: int, target: int) -> int:
        return self.between(site, target)

    def edge(self, link: int) -> Edge:
        return {}

    def name_in_file(self, site: int) -> str:
        return self.sites[site]

    def place(self, site: int) -> Place:
        return {}


class Routed:
    """A multi-hop topology, in which every site forwards messages."""

    def __init__(self, wiring: str | Graph, cells: int, site_names: Mapping[str, str]) -> None:
        """`site_names` has the file's name for each node that `sites` has placed."""
        nodes, self._site_names = Direct(cells).sites, site_names
        self._places = {} if isinstance(wiring, str) else wiring.get("nodes", {})
        self.name = wiring if isinstance(wiring, str) else wiring["name"]
        self._edges = _named(wiring, nodes) if isinstance(wiring, str) else wiring["cables"]
        self._named = {str(edge[end]) for edge in self._edges for end in ("from", "to")}
        self.sites = nodes + sorted(self._named - set(nodes))
        numbers = {name: number for number, name in enumerate(self.sites)}
        pairs = [(numbers[str(edge["from"])], numbers[str(edge["to"])]) for edge in self._edges]
        self._ends = [each for pair in pairs for each in (pair, pair[::-1])]
        self.links, self._cells = range(len(self._ends)), cells
        self._numbers = dict(zip(self._ends, self.links, strict=True))
        self._next: dict[int, list[int]] = {}  # by target, then by site

    def ends(self, link: int) -> tuple[int, int]:
        return self._ends[link]

    def between(self, site: int, other: int) -> int:
        return self._numbers.get((site, other), NONE)

    def next_link(self, site: int, target: int) -> int:
        return self._next[target][site]

    def edge(self, link: int) -> Edge:
        return self._edges[link // 2]

    def name_in_file(self, site: int) -> str:
        """Return a site's name in the user's graph, such as Denver for bs0."""
        return self._site_names.get(self.sites[site], self.sites[site])

    def place(self, site: int) -> Place:
        """Return what the user's graph says of a site: its id, its labels and any coordinates."""
        return self._places.get(self.sites[site], {})

    def find_routes(self, latencies_s: list[float], targets: list[int]) -> None:
        """Compute the shortest paths by latency to these sites. Break ties by hop count, and then by site name."""
        import networkx

        self._check_sites(targets)
        graph: networkx.Graph[int] = networkx.Graph()
        graph.add_nodes_from(targets)
        for ends, latency_s in zip(self._ends, latencies_s, strict=True):
            graph.add_edge(*ends, cost=round(latency_s * _STEPS_PER_S) * len(self.sites) + 1)
        largest = max(networkx.connected_components(graph), key=lambda part: len(part.intersection(targets)))
        if cut_off := [self.name_in_file(site) for site in targets if site not in largest]:
            joined = self.name_in_file(min(largest))
            raise InputError(f"wiring {self.name}: no links lead from {joined} to {listed(cut_off, 8)}")
        onward = {
            site: sorted((self.sites[other], other, edge["cost"]) for other, edge in graph[site].items())
            for site in largest
        }
        for target in targets:
            costs = networkx.single_source_dijkstra_path_length(graph, target, weight="cost")
            self._next[target] = links = [NONE] * len(self.sites)
            for site in largest - {target}:
                best = next(other for _, other, cost in onward[site] if costs[other] + cost == costs[site])
                links[site] = self.between(site, best)

    def _check_sites(self, targets: list[int]) -> None:
        """Raise InputError if the graph names a BS that does not exist, or has no link at one that does."""
        unknown_stations = [name for name in self.sites[self._cells + 1 :] if re.fullmatch(r"bs\d+", name)]
        missing = [self.sites[site] for site in targets if len(targets) > 1 and self.sites[site] not in self._named]
        stations = f"the BSs are bs0 to bs{self._cells - 1}"
        if unknown_stations:
            advice = "; count them from 0" if "bs0" in missing else "; set cells or sites, or rename that switch"
            raise InputError(f"wiring {self.name} has {listed(unknown_stations, 8)}, but {stations}{advice}")
        if missing and not self._site_names:
            switches = self.sites[self._cells + 1 :]
            others = f", and other names such as {switches[0]!r} are switches" if switches else ""
            advice = "To place the controller and the BSs at other nodes, list those in sites, or set sites=auto"
            raise InputError(f"wiring {self.name} has no link at {listed(missing, 8)}; {stations}{others}. {advice}")


def _named(wiring: str, nodes: list[str]) -> list[Edge]:
    """Return the edges of a built-in topology."""
    pairs = [(nodes[0], bs) for bs in nodes[1:]] if wiring == "hub" else list(itertools.pairwise(nodes))
    if wiring == "ring" and len(nodes) > 2:
        pairs.append((nodes[-1], nodes[0]))
    return [{"from": one, "to": other} for one, other in pairs]
