"""Conservative synchronisation: whenever every node is blocked, a time-advance grant says how far time may go.

A node that names its sender, or sleeps, needs no grant. A wildcard receive must know that no earlier message can
arrive. Nothing is sent before the earliest next event of any node, and nothing arrives sooner than the lookahead after
that. The lookahead is the least delay of any link. The grant depends on simulated time alone, so it is the same on any
number of ranks.

On shared links no sender can know when its message will arrive. The synchroniser then keeps the links' queues, advances
them to the earliest next event, and puts the arrival times that have become certain into the grant.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from coordee.backhaul import queues
from coordee.backhaul.frames import SIGNALLING
from coordee.backhaul.tables import new_transport
from coordee.backhaul.transport import new_transmission
from coordee.backhaul.wiring import NONE
from coordee.runtime.deadlock import deadlock
from coordee.runtime.plan import Plan
from coordee.runtime.steps import Listen, Receive


class Offer(NamedTuple):
    """A transmission to be queued on shared links."""

    receiver: int
    bits: int
    ready_s: float
    is_resent: bool
    is_awaited: bool


class Arrival(NamedTuple):
    sender: int
    receiver: int
    time_s: float


class Waiting(NamedTuple):
    """The state of a blocked node."""

    step: Receive | Listen | None  # None once the node's signalling is over
    wakes_s: float  # unless something earlier arrives
    episode: int
    clock_s: float
    offers: Sequence[Offer]
    has_stopped: bool  # by a deadline or a crash, so others may block on it without that being a deadlock

    def is_woken_by(self, sender: int) -> bool:
        if isinstance(self.step, Receive):
            return (self.step.sender, self.step.phase) == (sender, SIGNALLING)
        return self.step is not None and sender in self.step.senders


class Grant(NamedTuple):
    """A time-advance grant: nodes that wake before `horizon_s` may resume, and so may `first`.

    An infinite horizon ends all waiting.
    """

    horizon_s: float
    first: int | None = None
    arrivals: Sequence[Arrival] = ()
    offers_taken: Mapping[int, int] = {}  # by sender


class Synchroniser:
    def __init__(self, plan: Plan) -> None:
        self._is_time_varying, self._lookahead_s = plan.timeline is not None, plan.backhaul.quickest_s()
        self._transport = new_transport(plan.backhaul, plan.options)

    def decide(self, waits: dict[int, Waiting]) -> Grant:
        """Return the next time-advance grant, or raise an error if the nodes are deadlocked."""
        taken = {node: len(waiting.offers) for node, waiting in waits.items() if waiting.offers}
        for node in taken:
            for receiver, bits, ready_s, is_resent, is_awaited in waits[node].offers:
                number = new_transmission(self._transport, node, receiver, bits, is_resent, 0 if is_awaited else NONE)
                queues.offer(self._transport, number, ready_s)
        earliest, arrivals = min((waiting.wakes_s, node) for node, waiting in waits.items()), []
        while (number := queues.next_arrival(self._transport, earliest[0])) != NONE:
            message = self._transport.transmissions[number]
            arrivals.append(Arrival(message.sender, message.receiver, message.arrives_s))
            if (waiting := waits[message.receiver]).is_woken_by(message.sender):
                earliest = min(earliest, (max(waiting.clock_s, message.arrives_s), message.receiver))
            queues.release(self._transport, number)
        earliest_s, first = earliest
        if earliest_s < math.inf:
            # If a link has no latency, one node goes on at a time, and ties go to the lowest address.
            horizon_s = earliest_s + self._lookahead_s
            return Grant(horizon_s, None if horizon_s > earliest_s else first, arrivals, taken)
        is_explained = any(waiting.has_stopped for waiting in waits.values())
        if not is_explained and (not self._is_time_varying or any(_is_deadlocked(node, waits) for node in waits)):
            steps = {node: waiting.step for node, waiting in waits.items()}
            raise deadlock(steps, {node: waiting.episode for node, waiting in waits.items()})
        return Grant(math.inf, None, arrivals, taken)


def _is_deadlocked(node: int, waits: dict[int, Waiting]) -> bool:
    """Return whether a node of a time-varying run is deadlocked, and not merely waiting because the run is over."""
    chain = set()
    while isinstance(step := waits[node].step, Receive) and step.phase == SIGNALLING:
        if node in chain or waits[step.sender].episode > waits[node].episode:
            return True
        chain.add(node)
        node = step.sender
    return False
