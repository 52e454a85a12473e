"""Store-and-forward queueing: each directed link is a FIFO queue, and a site forwards only complete messages.

Where pairs of nodes share links, a message's arrival time depends on what others send later. It therefore stays in
flight until the caller guarantees that nothing more will be offered before a given time.
"""

import math

from coordee.backhaul.tables import Pair, Transmission, Transport
from coordee.backhaul.wiring import NONE
from coordee.compiling.marks import compilable_in_place, compilable_inline

_PRIME, _ROOT = 2**31 - 1, 48271  # of Park and Miller's generator


@compilable_inline
def carry(
    transport: Transport, sender: int, receiver: int, bits: int, ready_s: float, is_resent: bool
) -> tuple[float, float]:
    """Return when a transmission leaves and arrives, on a link that is dedicated to its pair of nodes."""
    pair = transport.pairs[sender, receiver]
    jitter, at_s = _jitter(transport, sender) if pair.has_jitter else 0.0, _enqueue_time_s(pair, ready_s, is_resent)
    leaves_s, arrives_s = _transmit(transport, pair.first_link, bits, ready_s, at_s, jitter)
    _record_departure(transport, sender, pair, bits, at_s, leaves_s)
    return leaves_s, arrives_s


@compilable_in_place
def offer(transport: Transport, number: int, ready_s: float) -> None:
    """Hand a transmission to the network. Its sender, receiver, bits and subject must have been filled in."""
    state, message = transport.state[0], transport.transmissions[number]
    pair = transport.pairs[message.sender, message.receiver]
    message.ready_s = message.leaves_s = message.arrives_s = ready_s
    message.link, message.next, message.waited_s = pair.first_link, NONE, 0.0
    if pair.first_link == NONE:
        _record_arrival(transport, number)
    elif not transport.is_shared:
        times_s = carry(transport, message.sender, message.receiver, message.bits, ready_s, message.is_resent)
        message.leaves_s, message.arrives_s, message.waited_s = times_s[0], times_s[1], times_s[0] - ready_s
        _record_arrival(transport, number)
    else:
        message.jitter = _jitter(transport, message.sender) if pair.has_jitter else 0.0
        message.precedence, state.offered = (pair.address << 44) + state.offered, state.offered + 1
        if pair.last_held == NONE:
            heap_push(transport, pair, number)
        else:  # a pair keeps its order, even behind a retransmission
            transport.transmissions[pair.last_held].next = number
        pair.last_held = number


@compilable_in_place
def next_arrival(transport: Transport, until_s: float) -> int:
    """Return a transmission whose time of arrival is certain if nothing more is offered before `until_s`, or NONE."""
    state = transport.state[0]
    while state.first_arrived == NONE:
        if not state.under_way or transport.transmissions[transport.under_way[0]].arrives_s >= until_s:
            return NONE
        _forward_first(transport)
    number = state.first_arrived
    state.first_arrived = transport.transmissions[number].next
    return number


@compilable_inline
def release(transport: Transport, number: int) -> None:
    """Return a delivered transmission's table entry to the free list."""
    state = transport.state[0]
    transport.transmissions[number].next, state.first_unused = state.first_unused, number


@compilable_inline
def _forward_first(transport: Transport) -> None:
    """Move the earliest transmission on the event heap across the next link of its route."""
    state, number = transport.state[0], transport.under_way[0]
    message = transport.transmissions[number]
    pair, link, at_s = transport.pairs[message.sender, message.receiver], message.link, message.arrives_s
    leaves_s, message.arrives_s = _transmit(transport, link, message.bits, message.ready_s, at_s, message.jitter)
    message.link, held = transport.next_links[transport.links[link].to_site, message.receiver], message.next
    if link == pair.first_link:
        message.leaves_s, message.waited_s, message.next = leaves_s, at_s - message.ready_s, NONE
        _record_departure(transport, message.sender, pair, message.bits, at_s, leaves_s)
        if held == NONE:
            pair.last_held = NONE
    message.waited_s += leaves_s - at_s
    if message.link == NONE:
        state.under_way -= 1
        sift_down(transport, transport.under_way[state.under_way])
        _record_arrival(transport, number)
    else:
        message.jitter = _next_jitter(message.jitter) if pair.has_jitter else 0.0
        sift_down(transport, number)
    if held != NONE:
        heap_push(transport, pair, held)


@compilable_inline
def _enqueue_time_s(pair: Pair, ready_s: float, is_resent: bool) -> float:
    """Return when a transmission joins the queue of its first link.

    A retransmission waits for one round-trip time, after which the missing acknowledgement reveals the loss.
    """
    return max(ready_s, pair.sent_s + pair.round_trip_s if is_resent else pair.queued_s)


@compilable_inline
def _transmit(
    transport: Transport, number: int, bits: int, ready_s: float, at_s: float, jitter: float
) -> tuple[float, float]:
    """Return the departure and arrival times of a transmission that joins this link's queue at `at_s`."""
    link, window = transport.links[number], transport.window
    bits, leaves_s = bits + 8 * link.header_bytes, max(at_s, link.free_s)
    low, high = link.first_outage, link.first_outage + link.outage_count
    while low < high:  # bisect for an outage that delays it; a link's outages are sorted and disjoint
        middle = (low + high) // 2
        if leaves_s < transport.outages[middle].down_s:
            high = middle
        else:
            leaves_s, low = max(leaves_s, transport.outages[middle].up_s), middle + 1
    link.free_s = leaves_s + bits / link.rate_bit_per_s
    link.last_arrival_s = max(link.free_s + link.latency_s + jitter * link.jitter_s, link.last_arrival_s)
    if window.ends_s and ready_s >= window.scored_from_s:
        link.offered_bits += bits
    return leaves_s, link.last_arrival_s


@compilable_inline
def _record_departure(transport: Transport, sender: int, pair: Pair, bits: int, at_s: float, leaves_s: float) -> None:
    """Record a transmission on its first link, which is the only one where a time-varying run counts its bits."""
    pair.queued_s, pair.sent_s, window = at_s, transport.links[pair.first_link].free_s, transport.window
    if window.ends_s:
        counts, before_end = transport.senders[sender], _share_before(window.ends_s, leaves_s, pair.sent_s)
        scored = before_end - _share_before(window.scored_from_s, leaves_s, pair.sent_s)
        counts.carried_bits += (bits + pair.header_bits) * before_end
        counts.carried_bits_when_scored += (bits + pair.header_bits) * scored


@compilable_inline
def _share_before(time_s: float, leaves_s: float, sent_s: float) -> float:
    """Return the fraction of a transmission that has been sent by `time_s`."""
    if sent_s <= time_s:
        return 1.0
    return (time_s - leaves_s) / (sent_s - leaves_s) if leaves_s < time_s else 0.0


@compilable_inline
def _record_arrival(transport: Transport, number: int) -> None:
    """Append a transmission to the list of arrivals, or release it if nobody waits for it."""
    state = transport.state[0]
    if transport.transmissions[number].subject == NONE:
        release(transport, number)
    elif state.first_arrived == NONE:
        state.first_arrived = state.last_arrived = number
    else:
        transport.transmissions[state.last_arrived].next = number
        state.last_arrived = number


@compilable_inline
def _jitter(transport: Transport, sender: int) -> float:
    """Return the sender's next jitter sample, which is exponential with mean 1."""
    state, counts = transport.state[0], transport.senders[sender]
    if counts.jitters_used == state.chances:
        state.has_run_out = True
        return 0.0
    counts.jitters_used += 1
    return transport.jitters[state.draw, sender, counts.jitters_used - 1]


@compilable_inline
def _next_jitter(last: float) -> float:
    """Return the jitter sample for a message's next hop.

    The low digits of one hop's sample seed the next, so that the delays do not depend on the order of events.
    """
    seed = int(last * 2**36) % (_PRIME - 1) + 1
    return -math.log(seed * _ROOT % _PRIME / _PRIME)


# The event heap, written out because Numba's heapq needs lists, and those need reference counts.


@compilable_inline
def _precedes(one: Transmission, other: Transmission) -> bool:
    return one.arrives_s < other.arrives_s or (one.arrives_s == other.arrives_s and one.precedence < other.precedence)


@compilable_inline
def heap_push(transport: Transport, pair: Pair, number: int) -> None:
    """Put a pair's first held transmission on the heap."""
    heap, message, place = transport.under_way, transport.transmissions[number], transport.state[0].under_way
    message.arrives_s = _enqueue_time_s(pair, message.ready_s, message.is_resent)
    transport.state[0].under_way += 1
    while place and _precedes(message, transport.transmissions[heap[(place - 1) // 2]]):
        heap[place], place = heap[(place - 1) // 2], (place - 1) // 2
    heap[place] = number


@compilable_inline
def sift_down(transport: Transport, number: int) -> None:
    """Replace the heap's root with a transmission, and restore the heap order."""
    heap, messages, count, place = transport.under_way, transport.transmissions, transport.state[0].under_way, 0
    while 2 * place + 1 < count:
        child = 2 * place + 1
        if child + 1 < count and _precedes(messages[heap[child + 1]], messages[heap[child]]):
            child += 1
        if not _precedes(messages[heap[child]], messages[number]):
            break
        heap[place], place = heap[child], child
    heap[place] = number
