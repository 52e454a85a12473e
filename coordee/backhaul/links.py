"""The links between nodes, and how long a message takes on one. Time is simulated; nothing sleeps."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from coordee.backhaul.addresses import CONTROLLER, address
from coordee.compiling.marks import compilable_inline
from coordee.errors import InputError
from coordee.settings.options import LINK, Options, Settings
from coordee.world.randomness import Purpose, stream

HEADER_BYTES = 40


class Link(NamedTuple):
    latency_s: float
    rate_bit_per_s: float
    header_bytes: int = HEADER_BYTES
    jitter_s: float = 0.0  # the mean of an exponential delay on top of the latency


@compilable_inline
def transmission(link: Link, payload_bits: int, ready_s: float, free_s: float, is_resent: bool) -> tuple[float, float]:
    """Return when a message's first and last bit leave. A link carries one at a time, and is free from `free_s`."""
    # A sender learns of a loss when no acknowledgement has come after one round trip.
    leaves_s = max(ready_s, free_s + 2 * link.latency_s if is_resent else free_s)
    return leaves_s, leaves_s + (payload_bits + 8 * link.header_bytes) / link.rate_bit_per_s


@compilable_inline
def arrival_s(link: Link, sent_s: float, jitter: float, previous_s: float) -> float:
    """Return when a message arrives, and never before the previous one. `jitter` is in units of the link's mean."""
    return max(sent_s + link.latency_s + jitter * link.jitter_s, previous_s)


def _mean_s(link: Link, payload_bits: int) -> float:
    _, sent_s = transmission(link, payload_bits, 0.0, 0.0, is_resent=False)
    return arrival_s(link, sent_s, jitter=1.0, previous_s=0.0)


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
        return 0.0 if self.is_free(sender, receiver) else _mean_s(self.link(sender, receiver), payload_bits)

    def slowest_s(self, payload_bits: int) -> float:
        """Return the same for the slowest link."""
        return max(_mean_s(link, payload_bits) for link in self._links)

    def longest_header_bits(self) -> int:
        return 8 * max(link.header_bytes for link in self._links)

    def quickest_s(self) -> float:
        """Return a time that no message can beat."""
        return 0.0 if self._host is not None else min(link.latency_s for link in self._links)


class Passage(NamedTuple):
    leaves_s: float
    sent_s: float
    arrives_s: float


class Transmitter:
    """The sending ends of one node's links."""

    def __init__(self, backhaul: Backhaul, sender: int) -> None:
        self._backhaul, self._sender = backhaul, sender
        self._last: dict[int, Passage] = {}  # by receiver

    @cached_property
    def _jitters(self) -> "np.random.Generator":
        return stream(self._backhaul.options.seed, self._backhaul.options.draw, Purpose.JITTER, self._sender + 1)

    def send(self, receiver: int, bits: int, ready_s: float, is_resent: bool = False) -> Passage:
        if self._backhaul.is_free(self._sender, receiver):
            return Passage(ready_s, ready_s, ready_s)
        link, last = self._backhaul.link(self._sender, receiver), self._last.get(receiver, _NO_PASSAGE)
        leaves_s, sent_s = transmission(link, bits, ready_s, last.sent_s, is_resent)
        jitter = self._jitters.standard_exponential() if link.jitter_s else 0.0
        passage = self._last[receiver] = Passage(leaves_s, sent_s, arrival_s(link, sent_s, jitter, last.arrives_s))
        return passage


_NO_PASSAGE = Passage(0.0, 0.0, 0.0)
