"""The backhaul as the settings describe it: each link's latency and rate, and each pair's route."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.topology import topology_of
from coordee.backhaul.wiring import NONE, Direct, Routed
from coordee.common.errors import InputError
from coordee.common.notes import Note, warning
from coordee.settings.graphs import name_key
from coordee.settings.options import LINK, PROCESSORS, Options, Settings

HEADER_BYTES = 40
DEFAULT_BACKHAUL = "fibre"  # of a comparison or a trace, which always show times

Intervals = tuple[tuple[float, float], ...]


class LinkSpec(NamedTuple):
    """The parameters of one direction of a link."""

    latency_s: float
    rate_bit_per_s: float
    header_bytes: int = HEADER_BYTES
    jitter_s: float = 0.0  # the mean of an exponential delay on top of the latency
    outages_s: Intervals = ()  # sorted and disjoint

    def sending_s(self, payload_bits: int) -> float:
        """Return the transmission (serialisation) delay of a payload and its header."""
        return (payload_bits + 8 * self.header_bytes) / self.rate_bit_per_s

    def mean_s(self, payload_bits: int) -> float:
        """Return the mean delay of a message when the link's queue is empty."""
        return self.sending_s(payload_bits) + self.latency_s + self.jitter_s


# Within the ranges of table 3 in doi:10.1186/s13638-015-0426-y.
PRESETS = {
    "ideal": LinkSpec(2.5e-6, 10e9),
    "fibre": LinkSpec(5e-3, 500e6),
    "wireless": LinkSpec(20e-3, 50e6),
    "dsl": LinkSpec(40e-3, 20e6),
}
GIVEN_BY_PRESET = ("latency_s", "rate_bit_per_s")  # a preset leaves the header and the jitter as they are
LINK_SETTINGS = (*LINK, "links", "wiring", "sites")
TIMING = (*LINK_SETTINGS, *PROCESSORS)  # in a static run without a deadline, these change only the duration


def outages_in(down_s: Sequence[float] | Sequence[Sequence[float]] | None) -> Intervals:
    """Return the intervals of a `down_s` setting, which is one of them or a list."""
    ends = [end for each in down_s or () for end in (each if isinstance(each, Sequence) else [each])]
    return tuple(zip(ends[::2], ends[1::2], strict=True))


def _merged(outages_s: Intervals) -> Intervals:
    merged: list[tuple[float, float]] = []
    for down_s, up_s in sorted(outages_s):
        if merged and down_s <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(merged[-1][1], up_s))
        else:
            merged.append((down_s, up_s))
    return tuple(merged)


def _fields(table: Mapping[str, object]) -> Settings:
    """Return the fields of a `LinkSpec` that a table of settings gives."""
    given: Settings = {name: table[name] for name in (*LINK, "down_s") if table.get(name) is not None}
    if down_s := given.pop("down_s", None):
        given["outages_s"] = _merged(outages_in(down_s))
    preset = PRESETS.get(given.pop("backhaul", ""))
    return {name: getattr(preset, name) for name in GIVEN_BY_PRESET if preset} | given


def _worse(one: Settings, other: Settings) -> Settings:
    """Merge the settings of a link's two end sites. Where both set a value, take the worse one, or both outages."""
    both = {name: sorted([one[name], other[name]]) for name in one.keys() & other.keys()}
    worse = {name: low if name == "rate_bit_per_s" else high for name, (low, high) in both.items()}
    if "outages_s" in both:
        worse["outages_s"] = _merged(sum(both["outages_s"], ()))
    return one | other | worse


def check_station(setting: str, station: int | None, cells: int) -> None:
    if station is not None and station >= cells:
        raise InputError(f"{setting} names BS {station}, but the BSs are 0 to {cells - 1}")


def is_timed(options: Options) -> bool:
    """Return whether the settings ask for the duration of a static run."""
    return not options.changed().keys().isdisjoint({*TIMING} - {"header_bytes", "sites"})


def names_a_backhaul(settings: Settings) -> bool:
    """Return whether the settings give every link a latency. Others, such as jitter or `links`, only adjust one."""
    return any(settings.get(name) is not None for name in ("backhaul", "latency_s")) or isinstance(
        settings.get("wiring"), dict
    )


def backhaul_of(options: Options, cells: int) -> "Backhaul":
    """Return the backhaul for these options. It is cached, because routing is slow and a sweep's draws share it."""
    return _backhaul(json.dumps({name: getattr(options, name) for name in (*LINK_SETTINGS, "controller_host")}), cells)


@lru_cache(maxsize=32)
def _backhaul(settings: str, cells: int) -> "Backhaul":
    return Backhaul(Options(**json.loads(settings)), cells)


class Backhaul:
    """Full-duplex links between sites, and a fixed route for each pair of nodes."""

    def __init__(self, options: Options, cells: int) -> None:
        check_station("controller_host", options.controller_host, cells)
        self.nodes, self._host = range(CONTROLLER, cells), options.controller_host
        self.is_direct = options.wiring == "direct"
        self._default = PRESETS["ideal"]._replace(**_fields(vars(options)))
        self.notes: list[Note] = []  # on the user's graph and sites
        self.latency_sources = ""  # for a user's graph, in words
        graph, site_names = options.wiring, dict[str, str]()
        if isinstance(graph, dict):
            graph, site_names, self.notes, self.latency_sources = topology_of(
                graph, options, cells, _fields, self._default._asdict()
            )
        elif options.sites:
            self.notes.append(warning(f"sites has no effect on wiring={graph}; it names the nodes of a topology file"))
        self.wiring = wiring = Direct(cells) if self.is_direct else Routed(graph, cells, site_names)
        self._special = self._special_links(options.links or {})
        self._links = {*self._special.values(), *([self._default] if self.is_direct else [])}
        self.has_jitter = any(link.jitter_s for link in self._links)
        self.outages_s: list[tuple[float, float]] = []  # of all links, one after another
        self.first_outage: dict[Intervals, int] = {}  # where those of a link begin in that list
        for outages_s in sorted({link.outages_s for link in self._links}):
            self.first_outage[outages_s] = len(self.outages_s)
            self.outages_s += outages_s
        self.has_outage = bool(self.outages_s)
        if isinstance(wiring, Routed):
            latencies_s = [self.spec_of(directed_link).latency_s for directed_link in wiring.links]
            wiring.find_routes(latencies_s, sorted({*map(self.site_of, self.nodes)}))

    def _special_links(self, links: Mapping[str, Settings]) -> dict[int, LinkSpec]:
        """Return the parameters of each link that may differ from the default.

        In falling precedence, they come from the link's entry in `links`, its sites' entries, the topology file, and
        the run's settings.
        """
        of_sites, of_links = defaultdict[int, Settings](dict), dict[int, Settings]()
        for name, table in links.items():
            for link in self.links_named(name):
                if len(self.sites_named(name)) == 1:
                    of_sites[link] = _worse(of_sites[link], _fields(table))
                elif link in of_links:
                    raise InputError(f"links: {name} is given in both directions; a link has one entry")
                else:
                    of_links[link] = _fields(table)
        return {
            link: self._default._replace(**_fields(self.wiring.edge(link)) | of_sites[link] | of_links.get(link, {}))
            for link in ({*of_sites, *of_links} if self.is_direct else self.wiring.links)
        }

    def sites_named(self, name: str) -> list[int]:
        """Return the site, or the two, that an entry of `links` names. A switch's name may have hyphens too."""
        numbers = {name_key(self.wiring.name_in_file(number)): number for number in range(len(self.wiring.sites))}
        numbers |= {name_key(site): number for number, site in enumerate(self.wiring.sites)}
        readings = [[name], *([name[:at], name[at + 1 :]] for at, letter in enumerate(name) if letter == "-")]
        readings = [[*map(name_key, reading)] for reading in readings]
        for reading in readings:
            if numbers.keys() >= {*reading} and len({numbers[part] for part in reading}) == len(reading):
                return [numbers[part] for part in reading]
        for part in (part for reading in readings for part in reading):
            if part.startswith("bs") and part[2:].isdecimal():
                check_station("links", int(part[2:]), self.nodes.stop)
        raise InputError(f"links: {name!r} does not name a link or a site; write controller-bs0, bs0-bs1 or bs0")

    def links_named(self, name: str) -> list[int]:
        """Return the directed links that an entry of `links` applies to."""
        site, *others = self.sites_named(name)
        ends = [each for other in others or range(len(self.wiring.sites)) for each in ((site, other), (other, site))]
        links = [link for each in ends if (link := self.wiring.between(*each)) != NONE]
        if not links:
            raise InputError(f"links: the wiring has no link {'between those sites' if others else 'at'} {name}")
        return links

    def site_of(self, node: int) -> int:
        """Return a node's site. With `wiring=direct`, a hosted controller keeps its dedicated links to other BSs."""
        return 1 + (self._host if node == CONTROLLER and self._host is not None and not self.is_direct else node)

    def is_free(self, sender: int, receiver: int) -> bool:
        """Return whether these are the controller and the BS that hosts it, whose messages cross no link."""
        return self._host is not None and {sender, receiver} == {CONTROLLER, self._host}

    @property
    def default_link(self) -> LinkSpec:
        """The link that the run's own settings describe."""
        return self._default

    def spec_of(self, link: int) -> LinkSpec:
        return self._special.get(link, self._default)

    def link_name(self, link: int) -> str:
        return "->".join(self.wiring.sites[site] for site in self.wiring.ends(link))

    def route(self, sender: int, receiver: int) -> list[int]:
        """Return the directed links that a message crosses, in order."""
        site, target, links = self.site_of(sender), self.site_of(receiver), []
        while site != target and not self.is_free(sender, receiver):
            links.append(self.wiring.next_link(site, target))
            site = self.wiring.ends(links[-1])[1]
        return links

    def links_between(self, sender: int, receiver: int) -> list[LinkSpec]:
        return [*map(self.spec_of, self.route(sender, receiver))]

    def header_bits(self, sender: int, receiver: int) -> int:
        """Return a message's header size. A message is counted once, with the header of its first hop."""
        return 8 * next(iter(self.links_between(sender, receiver)), self._default).header_bytes

    def latency_s(self, sender: int, receiver: int) -> float:
        return sum(link.latency_s for link in self.links_between(sender, receiver))

    def mean_s(self, sender: int, receiver: int, payload_bits: int) -> float:
        """Return the mean end-to-end delay of a message when the queues on its route are empty."""
        return sum(link.mean_s(payload_bits) for link in self.links_between(sender, receiver))

    def pairs(self, is_mesh: bool) -> Iterable[tuple[int, int]]:
        """Return the senders and receivers of a star, or of a mesh."""
        everyone = ((sender, receiver) for sender in self.nodes for receiver in self.nodes if sender != receiver)
        return (pair for pair in everyone if is_mesh or CONTROLLER in pair)

    def shares_links(self, is_mesh: bool = True) -> bool:
        """Return whether some message is forwarded. If none is, each pair of nodes has a dedicated link."""
        is_hosted_mesh = is_mesh and self._host is not None
        return not self.is_direct and (is_hosted_mesh or any(self.route(*pair)[1:] for pair in self.pairs(is_mesh)))

    def slowest_s(self, payload_bits: int, messages: int, is_mesh: bool) -> float:
        """Return the longest mean delay of simultaneous messages with this total payload, given empty queues."""
        if self.is_direct:
            return max(link.mean_s(payload_bits) for link in self._links)
        queued_bits = payload_bits + self.shares_links(is_mesh) * messages * self.longest_header_bits()
        return max(self.mean_s(*pair, queued_bits) for pair in self.pairs(is_mesh))

    def longest_header_bits(self) -> int:
        return 8 * max(link.header_bytes for link in self._links)

    def quickest_s(self) -> float:
        """Return a lower bound on the delay of any message."""
        return 0.0 if self._host is not None else min(link.latency_s for link in self._links)
