"""The links between nodes, and how long a message takes on one. Time is simulated; nothing sleeps."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coordee.backhaul.addresses import CONTROLLER, address
from coordee.errors import InputError
from coordee.model.randomness import Purpose, stream
from coordee.model.settings import LINK, Options

HEADER_BYTES = 40


class Link(NamedTuple):
    latency_s: float
    rate_bit_per_s: float
    header_bytes: int = HEADER_BYTES
    jitter_s: float = 0.0  # the mean of an exponential delay on top of the latency

    def sending_s(self, payload_bits: int) -> float:
        return (payload_bits + 8 * self.header_bytes) / self.rate_bit_per_s


# Within the ranges of table 3 in doi:10.1186/s13638-015-0426-y.
PRESETS = {
    "ideal": Link(2.5e-6, 10e9),
    "fibre": Link(5e-3, 500e6),
    "wireless": Link(20e-3, 50e6),
    "dsl": Link(40e-3, 20e6),
}
LINK_SETTINGS = (*LINK, "links")


def _link(base: Link, table: dict[str, Any]) -> Link:
    given = {name: value for name, value in table.items() if value is not None}
    given.setdefault("jitter_s", base.jitter_s)
    return PRESETS.get(given.pop("backhaul", ""), base)._replace(**given)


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

    def check_stations(self, cells: int) -> None:
        check_station("links", max(map(max, self._special), default=None), cells)
        check_station("controller_host", self._host, cells)

    def is_free(self, sender: int, receiver: int) -> bool:
        """Tell whether this is the controller talking to the BS that hosts it."""
        return self._host is not None and {sender, receiver} == {CONTROLLER, self._host}

    def link(self, sender: int, receiver: int) -> Link:
        return self._special.get((sender, receiver), self._default)

    def slowest_s(self, payload_bits: int) -> float:
        links = {self._default, *self._special.values()}
        return max(link.latency_s + link.jitter_s + link.sending_s(payload_bits) for link in links)

    def quickest_s(self) -> float:
        """Return a time that no message can beat."""
        links = {self._default, *self._special.values()}
        return 0.0 if self._host is not None else min(link.latency_s for link in links)


class Transmitter:
    """The sending ends of one node's links. Each link carries one message at a time."""

    def __init__(self, backhaul: Backhaul, sender: int) -> None:
        self._backhaul, self._sender = backhaul, sender
        self._busy_until_s: dict[int, float] = {}
        self._last_arrival_s: dict[int, float] = {}

    @cached_property
    def _luck(self) -> "np.random.Generator":
        return stream(self._backhaul.options.seed, self._backhaul.options.draw, Purpose.JITTER, self._sender + 1)

    def send(self, receiver: int, bits: int, ready_s: float, resent: bool) -> tuple[float, float]:
        """Return when the message leaves and when it arrives."""
        if self._backhaul.is_free(self._sender, receiver):
            return ready_s, ready_s
        link = self._backhaul.link(self._sender, receiver)
        # A sender learns of a loss when no acknowledgement has come after one round trip.
        idle_s = self._busy_until_s.get(receiver, 0.0) + (2 * link.latency_s if resent else 0.0)
        leaves_s = max(ready_s, idle_s)
        self._busy_until_s[receiver] = leaves_s + link.sending_s(bits)
        arrives_s = self._busy_until_s[receiver] + link.latency_s
        if link.jitter_s:  # a link keeps its order
            arrives_s = max(arrives_s + self._luck.exponential(link.jitter_s), self._last_arrival_s.get(receiver, 0.0))
            self._last_arrival_s[receiver] = arrives_s
        return leaves_s, arrives_s
