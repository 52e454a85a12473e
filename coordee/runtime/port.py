"""A node's connection to the backhaul: every message that it sends or receives passes through its port."""

import itertools
import math
from array import array
from collections.abc import Callable, Mapping

from coordee.backhaul import frames, queues, transport
from coordee.backhaul.frames import REPORT, SIGNALLING, Envelope, Form, Frame
from coordee.backhaul.log import DELIVERED, FREE, LOST, Log
from coordee.backhaul.payload import Part, Value
from coordee.backhaul.ranges import Quantisers
from coordee.backhaul.tables import new_transport
from coordee.backhaul.transport import MessageSize
from coordee.runtime.codec import Codec, Encoded, Message
from coordee.runtime.node_clock import NodeClock
from coordee.runtime.plan import InTime, Plan
from coordee.runtime.position import Position
from coordee.runtime.profiling import Stopwatch
from coordee.runtime.synchroniser import Offer


class Port:
    """Has the codec encode each message and the transport lose, resend and count it, and logs each transmission.

    `transmit(receiver, frame)` takes the bytes to the receiver's rank. A port that `keeps_time` works out when each
    message arrives as it sends it; otherwise the run is timed afterwards, from the log.
    """

    def __init__(
        self,
        node: int,
        plan: Plan,
        in_time: InTime,
        keeps_time: bool,
        transmit: Callable[[int, bytes], None],
        stopwatch: Stopwatch | None = None,
    ) -> None:
        self.stopwatch = stopwatch  # of the node's real rank, if the run is profiled
        self.node, self.options, self.backhaul = node, plan.options, plan.backhaul
        self.clock = NodeClock(node, plan)
        self.position = Position(node, plan, in_time, self.clock)
        self.log = Log(plan.detail, plan.options.quantised)
        self.offers: list[Offer] = []  # transmissions for shared links, until the synchroniser has taken them
        self.bits_by_sender = {node: 0}  # in this pass, as a bit budget counts them
        self.relays_bit_counts = False  # along a collective's tree, a node has messages from only a few of the others
        self.measured_s: dict[int, float] = {}  # by sender, or this node itself: when its CSI was estimated
        # A log cannot list its own delivery, so the controller lists those as they arrive.
        self.log_deliveries: list[tuple[Envelope, Form, int]] = []
        self._plan, self._keeps_time, self._transmit = plan, keeps_time, transmit
        self._codec, self._transport = Codec(node, plan), new_transport(plan.backhaul, plan.options)
        self._bits_of_earlier_passes = 0
        self._kind_bits: dict[tuple[str, tuple[int, ...]], int] = {}

    def send(self, receiver: int, phase: int, tag: str, values: Mapping[str, Value]) -> None:
        encoded = self._codec.encode(receiver, phase, values)
        form, arrived, is_free = _form_of(tag, encoded), encoded, self.backhaul.is_free(self.node, receiver)
        if phase == SIGNALLING and self.position.has_dropped_out(self.node):
            # Nothing is signalled. The empty frame only spares the receiver a real time-out.
            due_s = self.clock.now_s + self.backhaul.latency_s(self.node, receiver) if self.clock.was_used else 0.0
            envelope, arrived = self._envelope(receiver, phase, due_s)._replace(void=True), []
        elif phase == SIGNALLING and not is_free:
            envelope, arrived = self._cross_backhaul(receiver, form, encoded, values)
        else:
            envelope = self._envelope(receiver, phase, self.clock.now_s)
            self._log(envelope, form, FREE if is_free else DELIVERED, 1, encoded, values)
        if len(arrived) < len(encoded):
            encoded = [item if item in arrived else (item[0].missing(), b"") for item in encoded]
            form = _form_of(tag, encoded)
        self._transmit(receiver, frames.pack(envelope, form, [buffer for _, buffer in encoded]))

    def _cross_backhaul(
        self, receiver: int, form: Form, encoded: Encoded, values: Mapping[str, Value]
    ) -> tuple[Envelope, Encoded]:
        """Log each of a message's transmissions. Return the last one's envelope, and the values that got through."""
        is_reachable, essential, resent_form = not self.position.has_dropped_out(receiver), encoded, form
        if self.options.loss:
            essential = [item for item in encoded if self._is_essential(receiver, item[0])]
            resent_form = _form_of(form.tag, essential)
        message_size = MessageSize(
            form.size, resent_form.size, is_reachable and bool(essential or form.tag or not encoded)
        )
        attempts, is_whole = transport.attempts_for(self._transport, self.node, receiver, message_size)
        is_void = is_reachable and attempts == 1 and not is_whole
        counts = self._transport.senders[self.node]
        bits = counts.bits if self.options.bit_budget_with_headers is None else counts.bits_with_headers
        self.bits_by_sender[self.node] = bits - self._bits_of_earlier_passes
        for attempt in range(1, attempts + 1):
            if attempt > 1:
                form, encoded = resent_form, essential
            is_awaited = attempt == attempts and (is_reachable or self.clock.was_used)
            offer = Offer(receiver, form.size.bits, self.clock.now_s, attempt > 1, is_awaited)
            envelope = self._envelope(receiver, SIGNALLING, self._arrival_s(offer) if self._keeps_time else 0.0)
            is_lost = attempt < attempts or is_void or not is_reachable
            self._log(envelope, form, LOST if is_lost else DELIVERED, attempt, encoded, values)
        return (envelope._replace(void=True), []) if is_void else (envelope, encoded)

    def _arrival_s(self, offer: Offer) -> float:
        if self.backhaul.is_direct:
            return queues.carry(self._transport, self.node, *offer[:4])[1]
        self.offers.append(offer)
        return math.nan if offer.is_awaited else self.clock.now_s

    def _is_essential(self, receiver: int, part: Part) -> bool:
        """Tell whether a lost value must be resent, since the receiver has no earlier one to use in its place."""
        bit = self._kind_bits.setdefault((part.kind, part.shape), 1 << len(self._kind_bits))
        return transport.is_first_of(self._transport, self.node, receiver, bit) or not part.per_user

    def _envelope(self, receiver: int, phase: int, arrival_s: float) -> Envelope:
        position = self.position
        self.clock.tick += 1
        measured_s = self.measured_s.get(self.node) if self._plan.timeline else 0.0
        return Envelope(
            *(self.node, receiver, phase, self.clock.tick, position.exchange, position.round, position.outer_step),
            *(self.bits_by_sender[self.node], arrival_s, self._plan.run, position.episode),
            self.oldest_csi_s if measured_s is None else measured_s,
            False,
            array("q", itertools.chain(*self.bits_by_sender.items())).tobytes() if self.relays_bit_counts else b"",
        )

    def _log(
        self, envelope: Envelope, form: Form, status: int, attempt: int, encoded: Encoded, values: Mapping[str, Value]
    ) -> None:
        is_detailed = envelope.phase == SIGNALLING and self.log.wants_detail(envelope.exchange)
        doubles = self._codec.for_log(encoded, values) if is_detailed else None
        self.log.sent(envelope, form, status, attempt, doubles, self.clock.now_s)

    def receive(self, frame: Frame) -> Message:
        """Decode a frame, and move the node's clock on to its arrival."""
        envelope, clock = frame[0], self.clock
        clock.tick = max(clock.tick, envelope.tick) + 1
        self.position.catch_up_with(envelope)
        if envelope.phase != SIGNALLING:
            if envelope.phase == REPORT and frame[1].tag == "log":
                status = FREE if self.backhaul.is_free(envelope.sender, self.node) else DELIVERED
                self.log_deliveries.append((envelope, frame[1], status))
            return self._codec.decode(frame)
        has_dropped_out = self.position.has_dropped_out(self.node)
        if clock.was_used or not has_dropped_out:
            clock.last_arrival_s = max(clock.last_arrival_s, envelope.arrival_s)
            clock.wait_until(envelope.arrival_s)
        if not has_dropped_out:
            if not envelope.void:
                self.measured_s[envelope.sender] = envelope.measured_s
            self.bits_by_sender[envelope.sender] = envelope.bits_so_far
            if envelope.known_bits:
                counts = array("q", envelope.known_bits)
                for node, bits in zip(counts[::2], counts[1::2], strict=True):
                    self.bits_by_sender[node] = max(self.bits_by_sender.get(node, 0), bits)
            self.log.received(envelope, clock.tick)
        return self._codec.decode(frame, has_dropped_out and self.position.is_live)

    @property
    def oldest_csi_s(self) -> float:
        """When the oldest CSI was estimated that this node's knowledge rests on."""
        return min(self.measured_s.values()) if self.measured_s else self.clock.now_s

    def begin_pass(self, quantisers: Quantisers, own_snr: float) -> None:
        self.clock.pass_began_s = self.clock.now_s
        self._codec.begin_pass(quantisers, own_snr)

    def end_pass(self) -> None:
        self.position.end_pass()
        self._codec.end_pass()
        self._bits_of_earlier_passes += self.bits_by_sender[self.node]
        self.bits_by_sender, self.measured_s = {self.node: 0}, {}


def _form_of(tag: str, encoded: Encoded) -> Form:
    return Form(tag, tuple([part for part, _ in encoded]))
