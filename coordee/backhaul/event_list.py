"""Timing nodes whose acts are known already: each works, sends and waits in its own order, as soon as it can.

`schedule` times a stored run by this, and the engine its exchanges on shared wires.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from coordee.backhaul import queues
from coordee.backhaul.tables import Transport
from coordee.backhaul.wiring import NONE
from coordee.compiling.marks import compilable_in_place, compilable_inline

SENDING, AWAITING = range(2)  # an act's number is one of these, plus twice its transmission's


@dataclass(slots=True)
class Event:
    next: int = NONE
    work_s: float = 0.0  # that comes before it
    not_before_s: float = 0.0  # for awaiting, that is the arrival, and endless until that is known
    done_s: float = 0.0


@dataclass(slots=True)
class NodeClock:
    now_s: float = 0.0
    work_s: float = 0.0  # that follows its last act
    first: int = NONE
    last: int = NONE


class EventList(NamedTuple):
    clocks: Mapping[int, NodeClock]
    events: Mapping[int, Event]
    releases: bool  # whether a transmission's place is used again, once its receiver has it


@compilable_inline
def add(event_list: EventList, node: int, number: int, kind: int, not_before_s: float) -> None:
    """Have a node send or await a transmission, after all that it has to do already."""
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
    """Go as far as is certain. Unless the agenda is complete, a node that has done all of it may yet send more."""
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
    """Return the node's clock if it has nothing left to do. While it waits for a message, return infinity."""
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
