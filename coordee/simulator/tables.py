"""The transport's tables as arrays of records, which compiled code can read."""

from collections.abc import Iterable
from dataclasses import fields
from functools import lru_cache
from operator import attrgetter
from typing import TYPE_CHECKING, cast

import numpy as np

from coordee.backhaul import transport as transports
from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.event_list import Event, EventList, NodeClock
from coordee.backhaul.links import Backhaul
from coordee.backhaul.tables import DirectedLink, Outage, Pair, Sender, State, Transmission, Transport, Window
from coordee.environment.randomness import Purpose, stream
from coordee.environment.timeline import Timeline
from coordee.model.units import Integers, Records
from coordee.simulator.kernels import Batch, Counts

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

COUNTED = ("messages", "reals", "bits", "bits_with_headers")
_ROOM_FOR_STEPS = 16  # of a static run on shared links, by which its fastest node may be ahead of its slowest


class Tables:
    """A batch's transport. BSs keep their numbers, and the controller is last."""

    def __init__(self, batch: Batch, messages_a_node: int, capacity: int = 0, timeline: Timeline | None = None) -> None:
        """Draw the random numbers for loss and jitter ahead, in the order in which a port would draw them."""
        options, addresses, is_mesh = batch.options, _addresses(batch.backhaul), batch.options.topology == "mesh"
        links, pairs, next_links, is_shared = _unused(batch.backhaul, is_mesh)
        if is_shared and not timeline:
            capacity = int(_ROOM_FOR_STEPS * len(addresses) ** (1 + is_mesh) / (1 - options.loss))
        chances = int(messages_a_node / (1 - options.loss))
        is_drawn = {Purpose.LOSS: bool(options.loss), Purpose.JITTER: batch.backhaul.has_jitter}
        self._numbers = {
            purpose: np.empty((len(batch.draws), len(addresses), chances * is_drawn[purpose])) for purpose in is_drawn
        }
        self._streams = {
            (purpose, row, node): stream(options.seed, draw, purpose, address + 1)
            for purpose in filter(is_drawn.get, is_drawn)
            for row, draw in enumerate(batch.draws)
            for node, address in enumerate(addresses)
        }
        self._directed_links, self._timeline = links.copy(), timeline
        self._senders = _records(Sender, [Sender(losses_used=chances, jitters_used=chances)] * len(addresses))
        self._state = _records(State, [State(capacity, chances)])
        transmissions = np.zeros(capacity, _records(Transmission, []).dtype)  # untouched pages take no memory
        changing = (
            self._directed_links,
            pairs.copy(),
            self._senders,
            transmissions,
            np.zeros(capacity, int),
            self._state,
        )
        outages = _records(Outage, (Outage(*each) for each in batch.backhaul.outages_s))
        self.transport = Transport._make(
            [*changing, next_links, outages, *self._numbers.values(), options.loss, is_shared, Window.of(timeline)]
        )
        self.draw_more()

    def draw_more(self) -> None:
        """Drop the numbers that each node has used, and draw as many more."""
        for (purpose, row, node), random in self._streams.items():
            is_loss, numbers = purpose == Purpose.LOSS, self._numbers[purpose][row, node]
            used = self._senders["losses_used" if is_loss else "jitters_used"][node]
            numbers[:] = np.append(
                numbers[used:], random.random(used) if is_loss else random.standard_exponential(used)
            )
        self._senders["losses_used"] = self._senders["jitters_used"] = 0

    @property
    def has_run_out(self) -> bool:
        return bool(self._state["has_run_out"][0])

    def counts_time_varying(self) -> Counts:
        assert self._timeline
        senders = [Sender(*each) for each in self._senders.tolist()]
        links = [
            DirectedLink(*each) for each in self._directed_links[self._directed_links["offered_bits"] > 0].tolist()
        ]
        totals: Counts = {f"signalling_{name}": self._senders[name].sum() for name in COUNTED}
        return totals | transports.rates(self._timeline, senders, links)


def _addresses(backhaul: Backhaul) -> list[int]:
    return [*backhaul.nodes[1:], CONTROLLER]


@lru_cache(maxsize=8)
def _unused(backhaul: Backhaul, is_mesh: bool) -> tuple[Records, Records, Integers, bool]:
    """Return the initial tables of directed links, node pairs and next hops, and whether pairs share links."""
    addresses, wiring = _addresses(backhaul), backhaul.wiring
    links = _records(DirectedLink, (DirectedLink.of(backhaul, number) for number in wiring.links))
    pairs = _records(Pair, (Pair.of(backhaul, sender, receiver) for sender in addresses for receiver in addresses))
    targets = [*map(backhaul.site_of, addresses)]
    next_links = np.array([[wiring.next_link(site, target) for target in targets] for site in range(len(wiring.sites))])
    return links, pairs.reshape(len(addresses), -1), next_links, backhaul.shares_links(is_mesh)


def event_list_for(transport: Transport) -> EventList:
    """Return an event list for this transport. It has room for events only in a static run on shared links."""
    events = 2 * len(transport.transmissions) * (transport.is_shared and not transport.window.ends_s)
    clocks = _records(NodeClock, [NodeClock()] * len(transport.senders))
    return EventList._make([clocks, np.zeros(events, _records(Event, []).dtype), True])


def twin_of(transport: Transport) -> Transport:
    """Return a transport on which another draw of the batch can run at the same time."""
    changing = Transport._fields[: Transport._fields.index("next_links")]
    return Transport._make(
        cast(Records, each).copy() if name in changing else each for name, each in transport._asdict().items()
    )


def _records(kind: type["DataclassInstance"], entries: Iterable["DataclassInstance"]) -> Records:
    types = [(each.name, "f8" if each.type is float else "i8") for each in fields(kind)]
    return np.array([*map(attrgetter(*(name for name, _ in types)), entries)], types)
