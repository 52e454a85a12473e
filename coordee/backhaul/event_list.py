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
class Act:
    next: int = NONE
    work_s: float = 0.0  # that comes before it
    not_before_s: float = 0.0  # for awaiting, that is the arrival, and endless until that is known
    done_s: float = 0.0


@dataclass(slots=True)
class Actor:
    now_s: float = 0.0
    work_s: float = 0.0  # that follows its last act
    first: int = NONE
    last: int = NONE


class Agenda(NamedTuple):
    actors: Mapping[int, Actor]
    acts: Mapping[int, Act]
    releases: bool  # whether a transmission's place is used again, once its receiver has it


@compilable_inline
def add(agenda: Agenda, node: int, number: int, kind: int, not_before_s: float) -> None:
    """Have a node send or await a transmission, after all that it has to do already."""
    actor, new = agenda.actors[node], 2 * number + kind
    act = agenda.acts[new]
    act.next, act.not_before_s = NONE, not_before_s if kind == SENDING else math.inf
    act.work_s, actor.work_s = actor.work_s, 0.0
    if actor.first == NONE:
        actor.first = new
    else:
        agenda.acts[actor.last].next = new
    actor.last = new


@compilable_in_place
def carry_out(agenda: Agenda, transport: Transport, cells: int, is_complete: bool) -> None:
    """Go as far as is certain. Unless the agenda is complete, a node that has done all of it may yet send more."""
    until_s = math.inf
    for node in range(-1, cells):
        until_s = min(until_s, _go_on(agenda, transport, node))
    while True:
        number = queues.next_arrival(transport, math.inf if is_complete else until_s)
        if number == NONE:
            return
        arrived = transport.transmissions[number]
        agenda.acts[2 * number + AWAITING].not_before_s = arrived.arrives_s
        until_s = min(until_s, _go_on(agenda, transport, arrived.receiver))


@compilable_in_place
def _go_on(agenda: Agenda, transport: Transport, node: int) -> float:
    """Return the node's clock if it has nothing left to do. While it waits for a message, return infinity."""
    actor = agenda.actors[node]
    while actor.first != NONE:
        (number, kind), act = divmod(actor.first, 2), agenda.acts[actor.first]
        if act.not_before_s == math.inf:
            return math.inf
        actor.now_s = act.done_s = max(actor.now_s + act.work_s, act.not_before_s)
        actor.first = act.next
        if kind == SENDING:
            queues.offer(transport, number, actor.now_s)
        elif agenda.releases:
            queues.release(transport, number)
    return actor.now_s
