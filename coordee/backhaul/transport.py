"""The one place where messages are lost, resent, counted and timed. Time is simulated; nothing sleeps.

Ports and `schedule` run these functions as Python, and the engine compiles them.
"""

from collections.abc import Iterable
from typing import NamedTuple

from coordee.backhaul.fields import Size
from coordee.backhaul.tables import NONE, Sender, Transport, Wire
from coordee.compiling.marks import compilable_inline
from coordee.world.timeline import Timeline


class Cargo(NamedTuple):
    whole: Size
    essential: Size  # what the receiver cannot do without, and so is sent again after a loss
    must_arrive: bool  # whether there is any such thing, if only a tag


@compilable_inline
def is_first_of(transport: Transport, sender: int, receiver: int, kinds: int) -> bool:
    """Note that these kinds of per-user value are sent. The first of each is essential; later ones have a stand-in."""
    wire = transport.wires[sender, receiver]
    is_first, wire.kinds_had = kinds & ~wire.kinds_had != 0, wire.kinds_had | kinds
    return is_first


@compilable_inline
def attempts_for(transport: Transport, sender: int, receiver: int, cargo: Cargo) -> tuple[int, bool]:
    """Lose, resend and count one message. Return its transmissions, and whether all of it gets through."""
    counts, header_bits = transport.senders[sender], 8 * transport.wires[sender, receiver].header_bytes
    attempts, size = 0, cargo.whole
    while True:
        attempts += 1
        counts.messages += 1
        counts.reals += size.reals
        counts.bits += size.bits
        counts.bits_with_headers += size.bits + header_bits
        if not (transport.loss and _is_lost(transport, sender)):
            return attempts, attempts == 1
        if not cargo.must_arrive:
            return attempts, False
        size = cargo.essential


@compilable_inline
def _is_lost(transport: Transport, sender: int) -> bool:
    state, counts = transport.state[0], transport.senders[sender]
    if counts.losses_used == state.chances:
        state.has_run_out = True
        return False
    counts.losses_used += 1
    return transport.losses[state.draw, sender, counts.losses_used - 1] < transport.loss


@compilable_inline
def _jitter(transport: Transport, sender: int) -> float:
    state, counts = transport.state[0], transport.senders[sender]
    if counts.jitters_used == state.chances:
        state.has_run_out = True
        return 0.0
    counts.jitters_used += 1
    return transport.jitters[state.draw, sender, counts.jitters_used - 1]


@compilable_inline
def carry(
    transport: Transport, sender: int, receiver: int, bits: int, ready_s: float, is_resent: bool
) -> tuple[float, float]:
    """Time one transmission, and return when it leaves and arrives. A wire takes one at a time, and keeps order."""
    wire, window = transport.wires[sender, receiver], transport.window
    bits += 8 * wire.header_bytes
    # A sender learns of a loss when no acknowledgement has come after one round trip.
    leaves_s = max(ready_s, wire.free_s + 2 * wire.latency_s if is_resent else wire.free_s)
    wire.free_s = leaves_s + bits / wire.rate_bit_per_s
    jitter_s = _jitter(transport, sender) * wire.jitter_s if wire.jitter_s else 0.0
    wire.last_arrival_s = max(wire.free_s + wire.latency_s + jitter_s, wire.last_arrival_s)
    if window.ends_s:
        counts, before_end = transport.senders[sender], _share_before(window.ends_s, leaves_s, wire.free_s)
        counts.carried_bits += bits * before_end
        counts.carried_bits_when_scored += bits * (
            before_end - _share_before(window.scored_from_s, leaves_s, wire.free_s)
        )
        wire.offered_bits += bits if ready_s >= window.scored_from_s else 0
    return leaves_s, wire.last_arrival_s


@compilable_inline
def _share_before(time_s: float, leaves_s: float, sent_s: float) -> float:
    if sent_s <= time_s:
        return 1.0
    return (time_s - leaves_s) / (sent_s - leaves_s) if leaves_s < time_s else 0.0


@compilable_inline
def send(transport: Transport, sender: int, receiver: int, cargo: Cargo, ready_s: float) -> tuple[int, bool]:
    """Offer a message. Return the number under which it will arrive, and whether all of it gets through."""
    (attempts, is_whole), state = attempts_for(transport, sender, receiver, cargo), transport.state[0]
    for attempt in range(attempts):
        bits = cargo.essential.bits if attempt else cargo.whole.bits
        times_s = carry(transport, sender, receiver, bits, ready_s, attempt > 0)
    if state.first_unused != NONE:
        number, state.first_unused = state.first_unused, transport.transmissions[state.first_unused].next
    elif state.made != state.capacity:
        number, state.made = state.made, state.made + 1
    else:
        state.has_run_out = True
        return NONE, False
    last = transport.transmissions[number]
    last.sender, last.receiver, last.next, (last.leaves_s, last.arrives_s) = sender, receiver, NONE, times_s
    if state.first_arrived == NONE:
        state.first_arrived = number
    else:
        transport.transmissions[state.last_arrived].next = number
    state.last_arrived = number
    return number, is_whole


@compilable_inline
def next_arrival(transport: Transport) -> int:
    """Return a message whose time of arrival is now certain, or NONE. The caller releases it."""
    state = transport.state[0]
    number = state.first_arrived
    if number != NONE:
        state.first_arrived = transport.transmissions[number].next
    return number


@compilable_inline
def release(transport: Transport, number: int) -> None:
    state = transport.state[0]
    transport.transmissions[number].next, state.first_unused = state.first_unused, number


@compilable_inline
def begin_again(transport: Transport, nodes: int, draw: int) -> None:
    """Forget a still run that has ended, for the next draw."""
    transport.state[0].draw, transport.state[0].has_run_out = draw, False
    for sender in range(nodes):
        counts = transport.senders[sender]
        counts.messages = counts.reals = counts.bits = counts.bits_with_headers = 0
        counts.losses_used = counts.jitters_used = 0
        for receiver in range(nodes):
            wire = transport.wires[sender, receiver]
            wire.free_s, wire.last_arrival_s, wire.kinds_had = 0.0, 0.0, 0


def rates(timeline: Timeline, senders: list[Sender], wires: Iterable[Wire]) -> dict[str, float]:
    """Return what the backhaul carried in a run in time, under the summary's keys."""
    scored_s = (timeline.slots - timeline.warmup_slots) * timeline.slot_s
    return {
        "signalling_bit_per_s": sum(each.carried_bits for each in senders) / timeline.duration_s,
        "steady_bit_per_s": sum(each.carried_bits_when_scored for each in senders) / scored_s,
        "busiest_link_load": max((each.offered_bits / scored_s / each.rate_bit_per_s for each in wires), default=0.0),
    }
