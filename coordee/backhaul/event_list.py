"""Discrete-event simulation of nodes whose sequences of computations, sends and receives are known in advance.

Each node processes its own events in order, as early as it can. `schedule` uses this to time a stored run, and the
compiled simulator uses it to time its exchanges on shared links.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from coordee.backhaul import queues
from coordee.backhaul.tables import Transport
from coordee.backhaul.wiring import NONE
from coordee.compiling.marks import compilable_in_place, compilable_inline

SENDING, AWAITING = range(2)  # an event's index is its type, plus twice the index of its transmission


@dataclass(slots=True)
class Event:
    """A send or a receive, as an entry in its node's linked list of events."""

    next: int = NONE
    work_s: float = 0.0  # the computing time that precedes the event
    not_before_s: float = 0.0  # for a receive, the arrival time, which is infinite until it is known
    done_s: float = 0.0


@dataclass(slots=True)
class NodeClock:
    """A node's simulated time, and the two ends of its list of pending events."""

    now_s: float = 0.0
    work_s: float = 0.0  # the computing time that follows its last event
    first: int = NONE
    last: int = NONE


class EventList(NamedTuple):
    clocks: Mapping[int, NodeClock]
    events: Mapping[int, Event]
    releases: bool  # whether a transmission's table entry is reused after it has been received


@compilable_inline
def add(event_list: EventList, node: int, number: int, kind: int, not_before_s: float) -> None:
    """Append the send or the receive of a transmission to a node's pending events."""
    clock, new = event_list.clocks[node], 2 * number + kind
    event = event_list.events[new]
    event.next, event.not_before_s = NONE, not_before_s if kind == SENDING else math.inf
    event.work_s, clock.work_s = clock.work_s, 0.0
    if clock.first == NONE:
        clock.first = new
    else:
        event_list.events[clock.last].next = new
    clock.last = new


@compilable_in_place
def carry_out(event_list: EventList, transport: Transport, cells: int, is_complete: bool) -> None:
    """Process every event whose time can be determined.

    Unless the event list `is_complete`, a node without pending events may send more later, so the simulation cannot
    advance past that node's clock.
    """
    until_s = math.inf
    for node in range(-1, cells):
        until_s = min(until_s, _advance_node(event_list, transport, node))
    while True:
        number = queues.next_arrival(transport, math.inf if is_complete else until_s)
        if number == NONE:
            return
        arrived = transport.transmissions[number]
        event_list.events[2 * number + AWAITING].not_before_s = arrived.arrives_s
        until_s = min(until_s, _advance_node(event_list, transport, arrived.receiver))


@compilable_in_place
def _advance_node(event_list: EventList, transport: Transport, node: int) -> float:
    """Process a node's events. Return its clock if none is left, or infinity if it is blocked in a receive."""
    clock = event_list.clocks[node]
    while clock.first != NONE:
        (number, kind), event = divmod(clock.first, 2), event_list.events[clock.first]
        if event.not_before_s == math.inf:
            return math.inf
        clock.now_s = event.done_s = max(clock.now_s + event.work_s, event.not_before_s)
        clock.first = event.next
        if kind == SENDING:
            queues.offer(transport, number, clock.now_s)
        elif event_list.releases:
            queues.release(transport, number)
    return clock.now_s
