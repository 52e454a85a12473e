"""A node's connection to the backhaul. It encodes each message, hands it to the transport, and logs its fate."""

import math
import sys
from collections import deque
from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from coordee.backhaul import frames, queues, transport
from coordee.backhaul.addresses import CONTROLLER, prose
from coordee.backhaul.frames import REPORT, SIGNALLING, Envelope, Form
from coordee.backhaul.hermitian import as_reals
from coordee.backhaul.log import DELIVERED, FREE, LOST, Log
from coordee.backhaul.payload import Coder, Part, Value
from coordee.backhaul.ranges import KIND as RANGE
from coordee.backhaul.ranges import Quantisers, Ranges, Scales
from coordee.backhaul.tables import new_transport
from coordee.backhaul.transport import Cargo
from coordee.errors import ProtocolError
from coordee.runtime.clock import Offer
from coordee.runtime.plan import InTime, Plan
from coordee.runtime.processor import Processor
from coordee.runtime.steps import TimeIsUp
from coordee.runtime.watchdog import Watchdog
from coordee.world.randomness import Purpose, stream

Encoded = list[tuple[Part, bytes]]
_EXACT = Coder()
_MOST_STARTS = 10**6  # beyond this, only rounds count as progress


class Message(dict[str, Any]):
    """The values that arrived, by kind."""

    sender: int
    tags: list[str]

    def __missing__(self, kind: str) -> Any:
        held = ", ".join(self) or "nothing"
        raise ProtocolError(f"the message from {prose(self.sender)} has no {kind!r}; it holds {held}")


def _form_of(tag: str, encoded: Encoded) -> Form:
    return Form(tag, tuple([part for part, _ in encoded]))


class Port:
    def __init__(
        self, node: int, plan: Plan, in_time: InTime, keeps_time: bool, transmit: Callable[[int, bytes], None]
    ) -> None:
        self.node, self.options, self.timeline = node, plan.options, plan.timeline
        options = plan.options
        self.log = Log(plan.detail, options.quantised)
        self.coder = Coder(options.bits if options.quantised else None)
        self.ranges: Ranges | None = None
        self._scales_at: Callable[[int], Scales] | None = None  # kept from one episode to the next
        self.backhaul, self._keeps_time = plan.backhaul, keeps_time
        self.offers: list[Offer] = []  # for shared wires, until the clock has taken them
        self.exchange = int(plan.timeline is not None)  # in time, the slot counted from 1
        self.round = self.outer_step = self.episode = self._earlier_rounds = self._earlier_steps = 0
        # In a live run, a BS that drops out only loses the backhaul, and goes on by itself.
        self.live = plan.timeline is not None and in_time.is_live
        is_unlimited = self.live and (in_time is InTime.ANSWERING or not options.max_rounds)
        self.round_limit = math.inf if is_unlimited else options.round_limit
        self.own_rounds = 0  # whereas `round` also follows what the others are heard to have done
        self.clock_s = self.began_s = 0.0
        self._allowed_s = options.deadline_s if options.deadline_s and plan.enforces_deadline else math.inf
        # A time-varying run has a deadline for each pass. Its nodes go on, so that they begin the next pass together.
        self.stops_s = math.inf if plan.timeline else self._allowed_s
        self.has_stopped = False
        self.woke_s = self._heard_s = 0.0  # when it last ended a wait, and when its newest message arrived
        self.processor = Processor(node, float(plan.speeds[node]), options.slot_s if plan.timeline else 0.0)
        self._keeps_own_rounds = self.live and options.computing_takes_time and node != CONTROLLER  # at its own pace
        self.clocked = plan.timeline is not None  # whether anything but messages has moved or read the clock
        self.bits_by_sender = {node: 0}  # as the budget counts them
        self.informed_s: dict[int, float] = {}  # by sender, or this node itself: when its channels were measured
        # A log cannot list its own delivery, so the controller lists those as they arrive.
        self.log_deliveries: list[tuple[Envelope, Form, int]] = []
        self._tick, self._run, self._network = 0, plan.run, plan.network
        self._transmit, self._watchdog = transmit, Watchdog(node, plan.timeline is not None)
        self._transport, self._earlier_bits = new_transport(self.backhaul, options), 0
        self._kind_bits: dict[tuple[str, tuple[int, ...]], int] = {}
        self._remembers = bool(options.loss or options.delay_rounds or options.dropout_round)
        self._recent: dict[tuple[int, str, tuple[int, ...]], deque[Any]] = {}

    @cached_property
    def running_random(self) -> "np.random.Generator":
        return stream(self.options.seed, self.options.draw, Purpose.OWN_USE, self.node + 1)

    @property
    def oldest_s(self) -> float:
        """When the oldest channels that this node goes by were measured."""
        return min(self.informed_s.values()) if self.informed_s else self.clock_s

    def note_step(self, receiver: int | None = None) -> None:
        """Tell the watchdog of a send, a wait or new precoders."""
        if not self.timeline:
            self._watchdog.step((min(self.exchange, _MOST_STARTS), self.round), receiver)
        elif self.live:  # it has no limit on its rounds, so only the clock can end it
            self._watchdog.step(self.timeline.instant_at(self.clock_s), receiver)
        else:
            self._watchdog.step((self.exchange, self.round), receiver)

    @property
    def deadline_at_s(self) -> float:
        """The simulated time by which the present pass of the scheme must have its answer."""
        return self.began_s + self._allowed_s

    def is_past_deadline(self) -> bool:
        """Tell whether the deadline passes before the node has done the work that it has begun."""
        return self._allowed_s < math.inf and self.clock_s + self.processor.pending_s() > self.deadline_at_s

    def stop(self) -> None:
        """End the node's signalling at `stops_s`, in the middle of whatever it is computing or waiting for."""
        # The margin keeps the time within the limit when it is added up again from the log, with other rounding.
        self.processor.abandon_after(self.stops_s * (1 - 1e-12) - self.clock_s)
        self.finish_work()
        self.clock_s, self.stops_s = self.stops_s, math.inf
        self.has_stopped = self.clocked = True

    def finish_work(self) -> None:
        """Move the clock over the work on the meter. Raise `TimeIsUp` if the node must stop before that is done."""
        if self.processor.meter[0]:
            if self.stops_s < math.inf and self.clock_s + self.processor.pending_s() > self.stops_s:
                raise TimeIsUp
            self._move_clock(self.clock_s + self.processor.finish(self._tick, self.clock_s))

    def on_air_from_s(self) -> float:
        """Return when beams that are ready now can be sent. A pipeline hides up to one slot of the work on them."""
        self.finish_work()
        return max(self.clock_s - min(self.processor.ahead_s, self.options.slot_s), self._heard_s)

    def wait_until(self, time_s: float, is_timer: bool = False) -> None:
        """A timer that was set after some work ends as much later, so that work stays hidden."""
        if time_s >= self.clock_s:
            self.woke_s = time_s
            self.processor.ahead_s *= is_timer
            self._move_clock(time_s)

    def _move_clock(self, time_s: float) -> None:
        if time_s > self.clock_s:
            self.clock_s = time_s
            if self.timeline:
                self.exchange = min(self.timeline.slot_at(time_s) + 1, self.timeline.slots)

    def count_round(self) -> None:
        self.round += 1
        self.own_rounds += 1

    def read_clock(self) -> float:
        self.clocked = True
        self.finish_work()
        return self.clock_s

    def note_measurement(self, measured_s: float) -> None:
        self.informed_s[self.node] = measured_s

    def begin_episode(self, quantisers: Quantisers, own_snr: float) -> None:
        self.began_s, bits = self.clock_s, self.coder.bits
        if bits and quantisers.follow_snr:
            self._scales_at = self._scales_at or cache(partial(quantisers.at, self._network, bits))
            self.ranges = Ranges(self._scales_at, own_snr)
        elif bits:
            self.coder.scales = quantisers.at(self._network, bits)

    def retire(self) -> None:
        """Pass beyond every episode of a run in time, so that whoever waits for this node waits in vain."""
        self.episode = sys.maxsize >> 1

    def end_episode(self) -> None:
        """Let a scheme begin again, as if nothing had been counted."""
        self._earlier_rounds += self.round
        self._earlier_steps += self.outer_step
        self.round = self.outer_step = 0
        self.episode += 1
        self._earlier_bits += self.bits_by_sender[self.node]
        self.bits_by_sender, self.informed_s = {self.node: 0}, {}
        if self.options.delay_rounds:  # late values stop at the newest, and none outlasts the next start
            self._recent = {key: deque([late[-1]], late.maxlen) for key, late in self._recent.items()}

    def total_episodes(self) -> None:
        self.round += self._earlier_rounds
        self.outer_step += self._earlier_steps
        self._earlier_rounds = self._earlier_steps = 0

    def has_dropped_out(self, node: int) -> bool:
        return node == self.options.dropout_bs and self._earlier_rounds + self.round >= (
            self.options.dropout_round or 0
        )

    @property
    def cut_off(self) -> bool:
        return self.live and self.has_dropped_out(self.node)

    @property
    def frozen(self) -> bool:
        return not self.live and self.has_dropped_out(self.node)

    def send(self, receiver: int, phase: int, tag: str, values: Mapping[str, Value]) -> None:
        signalling = phase == SIGNALLING
        coder = self.coder if signalling else _EXACT
        if signalling and self.ranges:
            coder.scales, values = self.ranges.sending(receiver, values)
        encoded = self._encode(coder, receiver, values)
        form, arrived = _form_of(tag, encoded), encoded
        if signalling and self.has_dropped_out(self.node):
            # Nothing is signalled. The empty frame only spares the receiver a real time-out.
            due_s = self.clock_s + self.backhaul.latency_s(self.node, receiver) if self.clocked else 0.0
            envelope, arrived = self._envelope(receiver, phase, due_s)._replace(void=True), []
        elif signalling and not self.backhaul.is_free(self.node, receiver):
            envelope, arrived = self._cross_backhaul(receiver, form, encoded, values)
        else:
            envelope = self._envelope(receiver, phase, self.clock_s)
            self._log(
                envelope, form, FREE if self.backhaul.is_free(self.node, receiver) else DELIVERED, 1, encoded, values
            )
        if len(arrived) < len(encoded):
            encoded = [item if item in arrived else (item[0].missing(), b"") for item in encoded]
            form = _form_of(tag, encoded)
        self._transmit(receiver, frames.pack(envelope, form, [buffer for _, buffer in encoded]))

    def _cross_backhaul(
        self, receiver: int, form: Form, encoded: Encoded, values: Mapping[str, Value]
    ) -> tuple[Envelope, Encoded]:
        """Log each of a message's transmissions. Return the last one's envelope, and what got through."""
        is_heard, essential, resent_form = not self.has_dropped_out(receiver), encoded, form
        if self.options.loss:
            essential = [item for item in encoded if self._is_essential(receiver, item[0])]
            resent_form = _form_of(form.tag, essential)
        cargo = Cargo(form.size, resent_form.size, is_heard and bool(essential or form.tag or not encoded))
        attempts, is_whole = transport.attempts_for(self._transport, self.node, receiver, cargo)
        is_void = is_heard and attempts == 1 and not is_whole
        counts, has_headers = self._transport.senders[self.node], self.options.bit_budget_with_headers is not None
        self.bits_by_sender[self.node] = (counts.bits_with_headers if has_headers else counts.bits) - self._earlier_bits
        for attempt in range(1, attempts + 1):
            if attempt > 1:
                form, encoded = resent_form, essential
            is_awaited = attempt == attempts and (is_heard or self.clocked)
            offer = Offer(receiver, form.size.bits, self.clock_s, attempt > 1, is_awaited)
            envelope = self._envelope(receiver, SIGNALLING, self._arrival_s(offer) if self._keeps_time else 0.0)
            is_lost = attempt < attempts or is_void or not is_heard
            self._log(envelope, form, LOST if is_lost else DELIVERED, attempt, encoded, values)
        return (envelope._replace(void=True), []) if is_void else (envelope, encoded)

    def _arrival_s(self, offer: Offer) -> float:
        if self.backhaul.is_direct:
            return queues.carry(self._transport, self.node, *offer[:4])[1]
        self.offers.append(offer)
        return math.nan if offer.is_awaited else self.clock_s

    def _is_essential(self, receiver: int, part: Part) -> bool:
        bit = self._kind_bits.setdefault((part.kind, part.shape), 1 << len(self._kind_bits))
        return transport.is_first_of(self._transport, self.node, receiver, bit) or not part.per_user

    def _log(
        self, envelope: Envelope, form: Form, status: int, attempt: int, encoded: Encoded, values: Mapping[str, Value]
    ) -> None:
        doubles = None
        if envelope.phase == SIGNALLING and self.log.wants_detail(self.exchange):
            doubles = [self._as_doubles(part, buffer, values[part.kind]) for part, buffer in encoded]
        self.log.sent(envelope, form, status, attempt, doubles)
        self.log.ready_s.append(self.clock_s)

    def _as_doubles(self, part: Part, buffer: bytes, meant: Value) -> tuple[bytes, bytes]:
        """Return a value as it will be decoded, and as the sender meant it."""
        if part.coding in ("real", "complex", "hermitian", "signal"):
            return buffer, buffer
        if part.coding == "angles":
            return as_reals(self.coder.decode(part, buffer)).tobytes(), as_reals(np.asarray(meant)).tobytes()
        kind = complex if part.coding == "rows" else float
        return np.asarray(self.coder.decode(part, buffer), kind).tobytes(), np.asarray(meant, kind).tobytes()

    def _encode(self, coder: Coder, receiver: int, values: Mapping[str, Value]) -> Encoded:
        encoded = []
        try:
            for kind, value in values.items():
                encoded.append(coder.encode(kind, value))
            return encoded
        except (TypeError, ValueError):
            raise ProtocolError(
                f"{prose(self.node)} sent {prose(receiver)} {kind!r} as {type(value).__name__}; "
                "a message holds numbers or rectangular arrays of numbers"
            ) from None

    def _envelope(self, receiver: int, phase: int, arrival_s: float) -> Envelope:
        self._tick += 1
        informed_s = self.informed_s.get(self.node) if self.timeline else 0.0
        if informed_s is None:
            informed_s = self.oldest_s
        position = (self.node, receiver, phase, self._tick, self.exchange, self.round, self.outer_step)
        return Envelope(*position, self.bits_by_sender[self.node], arrival_s, self._run, self.episode, informed_s)

    def receive(self, envelope: Envelope, form: Form, buffers: list[bytes]) -> Message:
        self._tick = max(self._tick, envelope.tick) + 1
        if envelope.exchange > self.exchange and not self.timeline:
            self.exchange = envelope.exchange
        if envelope.round > self.round and not self._keeps_own_rounds:
            self.round = envelope.round
        if envelope.outer_step > self.outer_step:
            self.outer_step = envelope.outer_step
        message = Message()
        message.sender, message.tags = envelope.sender, form.tag.split()
        signalling = envelope.phase == SIGNALLING
        coder, ranges = (self.coder, self.ranges) if signalling else (_EXACT, None)
        gone = signalling and self.has_dropped_out(self.node)
        for part, buffer in zip(form.parts, buffers, strict=True):
            if ranges and part.kind == RANGE:
                if part.coding != "missing":
                    ranges.hear(envelope.sender, coder.decode(part, buffer))
                continue
            if ranges:
                coder.scales = ranges.used_by(envelope.sender)
            value = None if part.coding == "missing" or (gone and self.live) else coder.decode(part, buffer)
            if signalling and self._remembers and part.coding != "signal":
                value = self._as_received(envelope.sender, part, value)
            message[part.kind] = value
        if signalling and (self.clocked or not gone):
            self._heard_s = max(self._heard_s, envelope.arrival_s)
            self.wait_until(envelope.arrival_s)
        if signalling and not gone:
            if not envelope.void:
                self.informed_s[envelope.sender] = envelope.informed_s
            self.bits_by_sender[envelope.sender] = envelope.bits_so_far
            self.log.received(envelope, self._tick)
        elif envelope.phase == REPORT and form.tag == "log":
            free = self.backhaul.is_free(envelope.sender, self.node)
            self.log_deliveries.append((envelope, form, FREE if free else DELIVERED))
        return message

    def _as_received(self, sender: int, part: Part, value: Any) -> Any:
        """Stand the last value in for a missing one, and hold per-user values back by the delay."""
        key = (sender, part.kind, part.shape)
        if key not in self._recent:
            # Only the hop into a BS delays, so that a value is equally late in a star and in a mesh.
            late = part.per_user and self.node != CONTROLLER and not self.backhaul.is_free(sender, self.node)
            self._recent[key] = deque(maxlen=1 + (self.options.delay_rounds if late else 0))
        recent = self._recent[key]
        if value is None:
            value = recent[-1] if recent else np.zeros(part.shape)[()]
        recent.append(value)
        return recent[0].copy() if part.shape else recent[0]
