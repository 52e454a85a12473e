"""The receive queues of asynchronous compiled nodes in a time-varying run."""

import math
from typing import NamedTuple

import numpy as np

from coordee.backhaul import transport as transports
from coordee.backhaul.queues import next_arrival, release
from coordee.backhaul.wiring import NONE
from coordee.compiling.marks import compilable_in_place, compilable_inline
from coordee.environment.timeline import Timeline
from coordee.model.units import Flags, Reals, Records, records
from coordee.simulator.ports import INTERFERENCE, PRICE, Ports, message_size_of, rounded

BUSY, NUMBERS = PRICE + 1, PRICE + 2  # the further rows of a message's values


class Inboxes(NamedTuple):
    queues: Records  # [sender, receiver]; `informed_s` is that of the last message read
    values: Reals  # [transmissions, INTERFERENCE to NUMBERS, any]; a shorter vector leaves the end of its row alone
    informed_s: Reals  # [transmissions]: when the oldest channels behind each were measured
    last_values: Reals  # [links in use, INTERFERENCE to PRICE, any]: what stands in for lost ones
    nodes: Records
    measured_s: Reals  # [slots]

    @classmethod
    def of(cls, ports: Ports, is_used: Flags, capacity: int, timeline: Timeline) -> "Inboxes":
        width = max(2, ports.links["users"][is_used | is_used.T].max(initial=0))
        queues = records(is_used.shape, "informed_s", "first last row")
        nodes = records(len(is_used), "informed_s first_update_s", "")
        queues["first"], queues["informed_s"], nodes["first_update_s"] = NONE, math.inf, math.inf
        queues["row"][is_used] = range(is_used.sum())
        measured_s = timeline.measured_s(np.arange(timeline.slots))
        values = np.zeros((capacity, NUMBERS + 1, width))  # untouched pages take no memory
        return cls(queues, values, np.zeros(capacity), np.zeros((is_used.sum(), PRICE + 1, width)), nodes, measured_s)

    def informed_slot(self, timeline: Timeline) -> int:
        """Return the first slot by which every BS that ever receives a message has received one."""
        updates_s = self.nodes["first_update_s"][:-1]
        return timeline.first_slot_from(updates_s[np.isfinite(updates_s)].max(initial=0.0))


@compilable_in_place
def send(
    inboxes: Inboxes,
    ports: Ports,
    sender: int,
    receiver: int,
    message: int,
    now_s: float,
    prices: Reals,
    interference_w: Reals,
    busy: Flags,
) -> int:
    """Send a message, and return its number for the caller to fill in its NUMBERS, or NONE if there is no room."""
    message_size, is_essential = message_size_of(ports, sender, receiver, message)
    number, is_whole = transports.send(ports.transport, sender, receiver, message_size, now_s)
    if number == NONE:
        return NONE
    is_bs, row = sender != ports.controller, inboxes.queues[sender, receiver].row
    inboxes.informed_s[number] = inboxes.nodes[sender].informed_s if is_bs else _oldest_received_s(inboxes, sender)
    for entry in range(len(busy)):
        inboxes.values[number, BUSY, entry] = busy[entry]
    for kind, values in ((PRICE, prices), (INTERFERENCE, interference_w)):
        for entry in range(len(values)):
            if is_whole or is_essential:
                inboxes.last_values[row, kind, entry] = rounded(ports, sender, kind, entry, values[entry])
            inboxes.values[number, kind, entry] = inboxes.last_values[row, kind, entry]
    return number


@compilable_in_place
def settle_one(inboxes: Inboxes, ports: Ports, until_s: float) -> bool:
    """Queue one more message whose arrival time is certain, and return whether there was one.

    The caller guarantees that nothing more is sent before `until_s`.
    """
    number = next_arrival(ports.transport, until_s)
    if number == NONE:
        return False
    arrived = ports.transport.transmissions[number]
    queue, receiver = inboxes.queues[arrived.sender, arrived.receiver], inboxes.nodes[arrived.receiver]
    if queue.first == NONE:
        queue.first = number
    else:
        ports.transport.transmissions[queue.last].next = number
    queue.last, arrived.next, receiver.first_update_s = number, NONE, min(receiver.first_update_s, arrived.arrives_s)
    return True


@compilable_inline
def next_arrival_s(inboxes: Inboxes, ports: Ports, sender: int, receiver: int) -> float:
    number = inboxes.queues[sender, receiver].first
    return math.inf if number == NONE else ports.transport.transmissions[number].arrives_s


@compilable_in_place
def take(inboxes: Inboxes, ports: Ports, sender: int, receiver: int) -> int:
    """Return the number of a link's next message. Its values last until the next is sent."""
    queue = inboxes.queues[sender, receiver]
    number = queue.first
    queue.first, queue.informed_s = ports.transport.transmissions[number].next, inboxes.informed_s[number]
    release(ports.transport, number)
    return number


@compilable_in_place
def first_arrival_s(inboxes: Inboxes, ports: Ports, receiver: int) -> float:
    earliest_s = math.inf
    for sender in range(len(inboxes.nodes)):
        earliest_s = min(earliest_s, next_arrival_s(inboxes, ports, sender, receiver))
    return earliest_s


@compilable_in_place
def note_measurement(inboxes: Inboxes, bs: int, slot: int) -> float:
    """Record that a BS computes precoders in this slot, and return when the oldest CSI behind them was measured."""
    inboxes.nodes[bs].informed_s = measured_s = inboxes.measured_s[slot]
    return min(measured_s, _oldest_received_s(inboxes, bs))


@compilable_in_place
def _oldest_received_s(inboxes: Inboxes, node: int) -> float:
    oldest_s = math.inf
    for sender in range(len(inboxes.nodes)):
        oldest_s = min(oldest_s, inboxes.queues[sender, node].informed_s)
    return oldest_s
