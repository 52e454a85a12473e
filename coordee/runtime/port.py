"""A node's connection to the backhaul: every message that it sends or receives passes through its port."""

import itertools
import math
from array import array
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from coordee.backhaul import queues, transport
from coordee.backhaul.frames import REPORT, SIGNALLING, Envelope, Form, Frame
from coordee.backhaul.log import DELIVERED, FREE, LOST, Log
from coordee.backhaul.payload import Part, Value
from coordee.backhaul.ranges import Quantisers
from coordee.backhaul.tables import new_transport
from coordee.backhaul.transport import MessageSize
from coordee.runtime.codec import Codec, Message
from coordee.runtime.node_clock import NodeClock
from coordee.runtime.plan import InTime, Plan
from coordee.runtime.position import Position
from coordee.runtime.profiling import Stopwatch
from coordee.runtime.steps import NOT_YET, Step
from coordee.runtime.synchroniser import Offer


class _Layout(NamedTuple):
    """What is the same for all messages of one form to one receiver, and so is worked out once."""

    form: Form
    size: MessageSize
    status: int  # in the log, unless it is lost
    crosses_backhaul: bool


class Port:
    """Has the codec encode each message and the transport lose, resend and count it, and logs each transmission.

    `transmit(frame)` takes a frame to the receiver's rank. A port that `keeps_time` works out when each
    message arrives as it sends it; otherwise the run is timed afterwards, from the log.
    """

    def __init__(
        self,
        node: int,
        plan: Plan,
        in_time: InTime,
        keeps_time: bool,
        transmit: Callable[[Frame], None],
        stopwatch: Stopwatch | None = None,
    ) -> None:
        # The scheduler's way of doing a step at once, for a program that would pay to yield it.
        self.carry_out: Callable[[Step], object] = lambda step: NOT_YET
        self.stopwatch = stopwatch  # of the node's real rank, if the run is profiled
        self.node, self.options, self.backhaul = node, plan.options, plan.backhaul
        self.clock = NodeClock(node, plan)
        self.position = Position(node, plan, in_time, self.clock)
        self.log = Log(plan.detail, plan.options.quantised)
        self.offers: list[Offer] = []  # transmissions for shared links, until the synchroniser has taken them
        self.bits_by_sender = {node: 0}  # in this episode, as a bit budget counts them
        self.relays_bit_counts = False  # along a collective's tree, a node has messages from only a few of the others
        self.measured_s: dict[int, float] = {}  # by sender, or this node itself: when its CSI was estimated
        # A log cannot list its own delivery, so the controller lists those as they arrive.
        self.log_deliveries: list[tuple[Envelope, Form, int]] = []
        self._plan, self._keeps_time, self._transmit = plan, keeps_time, transmit
        self._codec, self._transport = Codec(node, plan), new_transport(plan.backhaul, plan.options)
        self._bits_of_earlier_episodes = 0
        self._counts = self._transport.senders[node]
        self._is_unreliable = bool(plan.options.loss) or plan.options.dropout_bs is not None
        self._layouts: dict[tuple[int, int, str, tuple[Part, ...]], _Layout] = {}
        self._kind_bits: dict[tuple[str, tuple[int, ...]], int] = {}

    def send(self, receiver: int, phase: int, tag: str, values: Mapping[str, Value]) -> None:
        """Encode, count and log one message, and hand its frame on."""
        parts, buffers = self._codec.encode(receiver, phase, values)
        layout = self._layouts.get((receiver, phase, tag, parts)) or self._new_layout(receiver, phase, tag, parts)
        if phase == SIGNALLING and self._is_unreliable:
            return self._transmit(self._send_unreliably(receiver, layout, buffers, values))
        arrival_s = self.clock.now_s
        if layout.crosses_backhaul:
            self._count(receiver, layout.size)
            arrival_s = self._arrival_s(receiver, layout.size.whole.bits, is_resent=False, is_awaited=True)
        envelope = self._envelope(receiver, phase, arrival_s)
        self._log(envelope, layout.form, layout.status, 1, buffers, values)
        self._transmit((envelope, layout.form, buffers))

    def _new_layout(self, receiver: int, phase: int, tag: str, parts: tuple[Part, ...]) -> _Layout:
        form, is_free = Form(tag, parts), self.backhaul.is_free(self.node, receiver)
        size = MessageSize(form.size, form.size, must_arrive=True)
        layout = _Layout(form, size, FREE if is_free else DELIVERED, phase == SIGNALLING and not is_free)
        return self._layouts.setdefault((receiver, phase, tag, parts), layout)

    def _send_unreliably(
        self, receiver: int, layout: _Layout, buffers: list[bytes], values: Mapping[str, Value]
    ) -> Frame:
        """Signal under loss or dropout. Log each transmission, and return the frame with what got through."""
        form, now_s = layout.form, self.clock.now_s
        if self.position.has_dropped_out(self.node):
            # Nothing is signalled. The empty frame only spares the receiver a real time-out.
            due_s = now_s + self.backhaul.latency_s(self.node, receiver) if self.clock.was_used else 0.0
            return _with_only((), self._envelope(receiver, SIGNALLING, due_s)._replace(void=True), form, buffers)
        if not layout.crosses_backhaul:
            self._log(envelope := self._envelope(receiver, SIGNALLING, now_s), form, FREE, 1, buffers, values)
            return envelope, form, buffers

        is_reachable = not self.position.has_dropped_out(receiver)
        essential = [
            i for i, part in enumerate(form.parts) if not self.options.loss or self._is_essential(receiver, part)
        ]
        resent = Form(form.tag, tuple([form.parts[i] for i in essential])), [buffers[i] for i in essential]
        must_arrive = is_reachable and bool(essential or form.tag or not buffers)
        attempts, is_whole = self._count(receiver, MessageSize(layout.size.whole, resent[0].size, must_arrive))
        is_void = is_reachable and attempts == 1 and not is_whole
        for attempt in range(1, attempts + 1):
            sent_form, sent_buffers = (form, buffers) if attempt == 1 else resent
            is_awaited = attempt == attempts and (is_reachable or self.clock.was_used)
            arrival_s = self._arrival_s(receiver, sent_form.size.bits, attempt > 1, is_awaited)
            envelope = self._envelope(receiver, SIGNALLING, arrival_s)
            is_lost = attempt < attempts or is_void or not is_reachable
            self._log(envelope, sent_form, LOST if is_lost else DELIVERED, attempt, sent_buffers, values)
        if is_void:
            return _with_only((), envelope._replace(void=True), form, buffers)
        return (envelope, form, buffers) if attempts == 1 else _with_only(essential, envelope, form, buffers)

    def _count(self, receiver: int, size: MessageSize) -> tuple[int, bool]:
        """Have the transport count a message. Return its number of transmissions, and whether all of it arrives."""
        outcome, counts = transport.attempts_for(self._transport, self.node, receiver, size), self._counts
        bits = counts.bits if self.options.bit_budget_with_headers is None else counts.bits_with_headers
        self.bits_by_sender[self.node] = bits - self._bits_of_earlier_episodes
        return outcome

    def _arrival_s(self, receiver: int, bits: int, is_resent: bool, is_awaited: bool) -> float:
        if not self._keeps_time:
            return 0.0
        if self.backhaul.is_direct:
            return queues.carry(self._transport, self.node, receiver, bits, self.clock.now_s, is_resent)[1]
        self.offers.append(Offer(receiver, bits, self.clock.now_s, is_resent, is_awaited))
        return math.nan if is_awaited else self.clock.now_s

    def _is_essential(self, receiver: int, part: Part) -> bool:
        """Tell whether a lost value must be resent, since the receiver has no earlier one to use in its place."""
        bit = self._kind_bits.setdefault((part.kind, part.shape), 1 << len(self._kind_bits))
        return transport.is_first_of(self._transport, self.node, receiver, bit) or not part.per_user

    def _envelope(self, receiver: int, phase: int, arrival_s: float) -> Envelope:
        position, node = self.position, self.node
        self.clock.tick += 1
        measured_s = self.measured_s.get(node) if self._plan.timeline else 0.0
        return Envelope(
            node,
            receiver,
            phase,
            self.clock.tick,
            position.exchange,
            position.round,
            position.outer_step,
            self.bits_by_sender[node],
            arrival_s,
            self._plan.run,
            position.episode,
            self.oldest_csi_s if measured_s is None else measured_s,
            False,
            array("q", itertools.chain(*self.bits_by_sender.items())).tobytes() if self.relays_bit_counts else b"",
        )

    def _log(
        self,
        envelope: Envelope,
        form: Form,
        status: int,
        attempt: int,
        buffers: list[bytes],
        values: Mapping[str, Value],
    ) -> None:
        doubles = None
        if self._plan.detail and envelope.phase == SIGNALLING and self.log.wants_detail(envelope.exchange):
            doubles = self._codec.for_log(form.parts, buffers, values)
        self.log.sent(envelope, form, status, attempt, doubles, self.clock.now_s)

    def receive(self, frame: Frame) -> Message:
        """Decode a frame, and move the node's clock on to its arrival."""
        envelope, clock = frame[0], self.clock
        sender, _, phase, tick = envelope[:4]
        clock.tick = (tick if tick > clock.tick else clock.tick) + 1
        self.position.catch_up_with(envelope)
        if phase != SIGNALLING:
            if phase == REPORT and frame[1].tag == "log":
                status = FREE if self.backhaul.is_free(sender, self.node) else DELIVERED
                self.log_deliveries.append((envelope, frame[1], status))
            return self._codec.decode(frame)
        has_dropped_out = self._is_unreliable and self.position.has_dropped_out(self.node)
        if clock.was_used or not has_dropped_out:
            clock.note_arrival(envelope.arrival_s)
        if not has_dropped_out:
            if not envelope.void:
                self.measured_s[sender] = envelope.measured_s
            self.bits_by_sender[sender] = envelope.bits_so_far
            if envelope.known_bits:
                counts = array("q", envelope.known_bits)
                for node, bits in zip(counts[::2], counts[1::2], strict=True):
                    self.bits_by_sender[node] = max(self.bits_by_sender.get(node, 0), bits)
            self.log.receipts.fromlist([sender, tick, clock.tick])
        return self._codec.decode(frame, has_dropped_out and self.position.is_live)

    @property
    def oldest_csi_s(self) -> float:
        """When the oldest CSI was estimated that this node's knowledge rests on."""
        return min(self.measured_s.values()) if self.measured_s else self.clock.now_s

    def begin_episode(self, quantisers: Quantisers, own_snr: float) -> None:
        self.clock.episode_began_s = self.clock.now_s
        self._codec.begin_episode(quantisers, own_snr)

    def end_episode(self) -> None:
        self.position.end_episode()
        self._codec.end_episode()
        self._bits_of_earlier_episodes += self.bits_by_sender[self.node]
        self.bits_by_sender, self.measured_s = {self.node: 0}, {}


def _with_only(arrived: Collection[int], envelope: Envelope, form: Form, buffers: list[bytes]) -> Frame:
    """Return a frame in which all parts but those at these indices are marked as missing."""
    parts = tuple([part if i in arrived else part.missing() for i, part in enumerate(form.parts)])
    return envelope, Form(form.tag, parts), [buffer if i in arrived else b"" for i, buffer in enumerate(buffers)]
