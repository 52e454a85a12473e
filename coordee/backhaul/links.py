"""The links between nodes, as the settings describe them."""

from typing import NamedTuple

from coordee.backhaul.addresses import CONTROLLER, address
from coordee.errors import InputError
from coordee.settings.options import LINK, Options, Settings

HEADER_BYTES = 40


class Link(NamedTuple):
    latency_s: float
    rate_bit_per_s: float
    header_bytes: int = HEADER_BYTES
    jitter_s: float = 0.0  # the mean of an exponential delay on top of the latency

    def mean_s(self, payload_bits: int) -> float:
        """Return how long a node can expect a message to take, when the link is idle."""
        return (payload_bits + 8 * self.header_bytes) / self.rate_bit_per_s + self.latency_s + self.jitter_s


# Within the ranges of table 3 in doi:10.1186/s13638-015-0426-y.
PRESETS = {
    "ideal": Link(2.5e-6, 10e9),
    "fibre": Link(5e-3, 500e6),
    "wireless": Link(20e-3, 50e6),
    "dsl": Link(40e-3, 20e6),
}
GIVEN_BY_PRESET = ("latency_s", "rate_bit_per_s")  # a preset leaves the header and the jitter as they are
LINK_SETTINGS = (*LINK, "links")


def _link(base: Link, table: Settings) -> Link:
    given = {name: value for name, value in table.items() if value is not None}
    preset = PRESETS.get(given.pop("backhaul", ""), base)
    return base._replace(**{name: getattr(preset, name) for name in GIVEN_BY_PRESET} | given)


def check_station(setting: str, station: int | None, cells: int) -> None:
    if station is not None and station >= cells:
        raise InputError(f"{setting} names BS {station}, but the BSs are 0 to {cells - 1}")


class Backhaul:
    """Full-duplex links, one for each pair of nodes."""

    def __init__(self, options: Options) -> None:
        self.timed = any(getattr(options, name) is not None for name in LINK_SETTINGS if name != "header_bytes")
        self.options, self._host = options, options.controller_host
        self._default = _link(PRESETS["ideal"], {name: getattr(options, name) for name in LINK})
        self._special: dict[tuple[int, int], Link] = {}
        for name, table in (options.links or {}).items():
            one, other = map(address, name.split("-"))
            if (one, other) in self._special:
                raise InputError(f"links: {name} is given in both directions; a link has one entry")
            self._special[one, other] = self._special[other, one] = _link(self._default, table)
        self._links = {self._default, *self._special.values()}
        self.has_jitter = any(link.jitter_s for link in self._links)

    def check_stations(self, cells: int) -> None:
        check_station("links", max(map(max, self._special), default=None), cells)
        check_station("controller_host", self._host, cells)

    def is_free(self, sender: int, receiver: int) -> bool:
        """Tell whether this is the controller talking to the BS that hosts it."""
        return self._host is not None and {sender, receiver} == {CONTROLLER, self._host}

    def link(self, sender: int, receiver: int) -> Link:
        return self._special.get((sender, receiver), self._default)

    def mean_s(self, sender: int, receiver: int, payload_bits: int) -> float:
        """Return the mean time of a message, when its link is idle."""
        return 0.0 if self.is_free(sender, receiver) else self.link(sender, receiver).mean_s(payload_bits)

    def slowest_s(self, payload_bits: int) -> float:
        """Return the same for the slowest link."""
        return max(link.mean_s(payload_bits) for link in self._links)

    def longest_header_bits(self) -> int:
        return 8 * max(link.header_bytes for link in self._links)

    def quickest_s(self) -> float:
        """Return a time that no message can beat."""
        return 0.0 if self._host is not None else min(link.latency_s for link in self._links)
