"""Message loss, retransmission and traffic counters. The module `queues` computes the simulated delays.

Ports and `schedule` run these functions as Python, and the compiled simulator compiles them.
"""

from collections.abc import Iterable
from typing import NamedTuple

from coordee.backhaul.fields import Size
from coordee.backhaul.queues import offer
from coordee.backhaul.tables import DirectedLink, Sender, Transport
from coordee.backhaul.wiring import NONE
from coordee.compiling.marks import compilable_in_place, compilable_inline
from coordee.environment.timeline import Timeline


class MessageSize(NamedTuple):
    whole: Size
    essential: Size  # the part that the receiver needs, which is retransmitted after a loss
    must_arrive: bool  # whether there is an essential part, even if it is only a tag


@compilable_inline
def is_first_of(transport: Transport, sender: int, receiver: int, kinds: int) -> bool:
    """Record that these kinds of per-user value are sent, and return whether any is sent for the first time.

    The first value of a kind must arrive. If a later one is lost, the receiver reuses the previous value.
    """
    pair = transport.pairs[sender, receiver]
    is_first, pair.kinds_had = kinds & ~pair.kinds_had != 0, pair.kinds_had | kinds
    return is_first


@compilable_inline
def attempts_for(transport: Transport, sender: int, receiver: int, message_size: MessageSize) -> tuple[int, bool]:
    """Simulate one message's losses and count its traffic. Return the attempts, and whether all of it arrives."""
    counts, header_bits = transport.senders[sender], transport.pairs[sender, receiver].header_bits
    attempts, size = 0, message_size.whole
    while True:
        attempts += 1
        counts.messages += 1
        counts.reals += size.reals
        counts.bits += size.bits
        counts.bits_with_headers += size.bits + header_bits
        if not (transport.loss and _is_lost(transport, sender)):
            return attempts, attempts == 1
        if not message_size.must_arrive:
            return attempts, False
        size = message_size.essential


@compilable_inline
def _is_lost(transport: Transport, sender: int) -> bool:
    state, counts = transport.state[0], transport.senders[sender]
    if counts.losses_used == state.chances:
        state.has_run_out = True
        return False
    counts.losses_used += 1
    return transport.losses[state.draw, sender, counts.losses_used - 1] < transport.loss


@compilable_inline
def new_transmission(transport: Transport, sender: int, receiver: int, bits: int, is_resent: bool, subject: int) -> int:
    """Allocate a transmission and return its index, or NONE if the table is full."""
    state = transport.state[0]
    if state.first_unused != NONE:
        number, state.first_unused = state.first_unused, transport.transmissions[state.first_unused].next
    elif state.made != state.capacity:
        number, state.made = state.made, state.made + 1
    else:
        state.has_run_out = True
        return NONE
    message = transport.transmissions[number]
    message.sender, message.receiver, message.bits, message.is_resent = sender, receiver, bits, is_resent
    message.subject = subject
    return number


@compilable_inline
def attempt_of(
    transport: Transport, sender: int, receiver: int, message_size: MessageSize, attempt: int, attempts: int
) -> int:
    """Return a new transmission for one of a message's attempts. The receiver waits only for the last."""
    bits = message_size.essential.bits if attempt else message_size.whole.bits
    return new_transmission(transport, sender, receiver, bits, attempt > 0, 0 if attempt == attempts - 1 else NONE)


@compilable_inline
def send(
    transport: Transport, sender: int, receiver: int, message_size: MessageSize, ready_s: float
) -> tuple[int, bool]:
    """Offer a message. Return the number under which it will arrive, and whether all of it gets through."""
    attempts, is_whole = attempts_for(transport, sender, receiver, message_size)
    for attempt in range(attempts):
        number = attempt_of(transport, sender, receiver, message_size, attempt, attempts)
        if number == NONE:
            return NONE, False
        offer(transport, number, ready_s)
    return number, is_whole


@compilable_in_place
def begin_again(transport: Transport, nodes: int, draw: int) -> None:
    """Reset the transport after a static run, for the next draw."""
    state = transport.state[0]
    state.draw, state.has_run_out, state.made, state.under_way = draw, False, 0, 0
    state.first_unused = state.first_arrived = NONE
    for number in range(len(transport.links)):
        transport.links[number].free_s = transport.links[number].last_arrival_s = 0.0
    for sender in range(nodes):
        counts = transport.senders[sender]
        counts.messages = counts.reals = counts.bits = counts.bits_with_headers = 0
        counts.losses_used = counts.jitters_used = 0
        for receiver in range(nodes):
            pair = transport.pairs[sender, receiver]
            pair.kinds_had, pair.last_held, pair.queued_s, pair.sent_s = 0, NONE, 0.0, 0.0


def load_of(link: DirectedLink, timeline: Timeline) -> float:
    """Return a directed link's offered load in the scored slots, as a fraction of its capacity."""
    return link.offered_bits / timeline.scored_s / link.rate_bit_per_s


def rates(timeline: Timeline, senders: list[Sender], links: Iterable[DirectedLink]) -> dict[str, float]:
    """Return the signalling rates and the highest link load of a time-varying run, under the summary's keys."""
    return {
        "signalling_bit_per_s": sum(each.carried_bits for each in senders) / timeline.duration_s,
        "steady_bit_per_s": sum(each.carried_bits_when_scored for each in senders) / timeline.scored_s,
        "busiest_link_load": max((load_of(link, timeline) for link in links), default=0.0),
    }
