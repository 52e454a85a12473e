"""Deciding, whenever every node waits, how far simulated time may go.

A node that names its sender, or sleeps, needs no decision. One that listens must know that nothing earlier is
still to come. Nothing can be sent before the earliest waking of any node, nor arrive sooner than the quickest link
allows after that. The decision rests on simulated time alone, so it is the same on any number of ranks.
"""

import math
from typing import NamedTuple

from coordee.backhaul.addresses import prose
from coordee.backhaul.frames import SIGNALLING
from coordee.backhaul.links import Backhaul
from coordee.errors import ProtocolError
from coordee.runtime.plan import Plan
from coordee.runtime.steps import Listen, Receive


class Waiting(NamedTuple):
    step: Receive | Listen | None  # None once the node's signalling is over
    wakes_s: float  # unless something earlier arrives
    episode: int


class Grant(NamedTuple):
    """Nodes that wake before `horizon_s` may go on, and so may `first`. An endless horizon ends a run in time."""

    horizon_s: float
    first: int | None = None


def decide(waits: dict[int, Waiting], plan: Plan) -> Grant:
    earliest_s, first = min((waiting.wakes_s, node) for node, waiting in waits.items())
    if earliest_s < math.inf:
        # If a link has no latency, one node goes on at a time, and ties go to the lowest address.
        horizon_s = earliest_s + Backhaul(plan.options).quickest_s()
        return Grant(horizon_s, None if horizon_s > earliest_s else first)
    if plan.timeline is None or any(_waits_in_vain(node, waits) for node in waits):
        raise _deadlock(waits)
    return Grant(math.inf)


def _waits_in_vain(node: int, waits: dict[int, Waiting]) -> bool:
    """In time, a wait may also be unmet only because the run is over."""
    chain = set()
    while isinstance(step := waits[node].step, Receive) and step.phase == SIGNALLING:
        if node in chain or waits[step.sender].episode > waits[node].episode:
            return True
        chain.add(node)
        node = step.sender
    return False


def _deadlock(waits: dict[int, Waiting]) -> ProtocolError:
    """Return the error that says who waits for whom, and for what."""
    lines = []
    for node, (step, _, episode) in sorted(waits.items()):
        if isinstance(step, Listen):
            lines.append(f"{prose(node)} listens with no timeout_s")
        elif step is not None:
            what = " and ".join(map(repr, step.expected)) or "a message"
            ended = waits[step.sender].step is None or waits[step.sender].episode > episode
            sender = f"{prose(step.sender)}, which has finished" if ended else prose(step.sender)
            lines.append(f"{prose(node)} waits for {what} from {sender}")
    more = f"; and {len(lines) - 8} more wait" if len(lines) > 8 else ""
    return ProtocolError(f"deadlock: {'; '.join(lines[:8])}{more}")
