"""A node's encoding of the values that it sends, and its decoding of those that it receives."""

from collections import deque
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from coordee.backhaul.addresses import CONTROLLER, prose
from coordee.backhaul.frames import SIGNALLING, Frame
from coordee.backhaul.hermitian import as_reals
from coordee.backhaul.payload import RAW, Coder, Part, Raw, Value
from coordee.backhaul.ranges import KIND as RANGE
from coordee.backhaul.ranges import Quantisers, Ranges, Scales
from coordee.common.caching import cached_property
from coordee.common.errors import ProtocolError
from coordee.runtime.plan import Plan

_EXACT = Coder()


class Message(dict[str, Any]):
    """A received message: a dict of its values, by kind.

    Attributes
    ----------
    sender : int
        The address of the node that sent it: `CONTROLLER`, or the number of a BS.
    tag : str
        The tag that it was sent with.
    tags : list of str
        The words of that tag.
    """

    sender: int
    tag: str
    _arrival_s: float  # not for schemes, since a run that used it could not be timed again

    @cached_property
    def tags(self) -> list[str]:
        """The words of the message's tag, as a list of strings."""
        return self.tag.split()

    def __missing__(self, kind: str) -> Any:
        """Raise an error that lists the kinds that the message does hold."""
        held = ", ".join(self) or "nothing"
        raise ProtocolError(f"the message from {prose(self.sender)} has no {kind!r}; it holds {held}")


class Codec:
    """Quantises signalling as `bits` says, and replaces lost values by the last ones received. The rest is exact."""

    def __init__(self, node: int, plan: Plan) -> None:
        options = plan.options
        self._node, self._plan = node, plan
        self._coder = Coder(options.bits if options.quantised else None)
        self._ranges: Ranges | None = None
        self._scales_at: Callable[[int], Scales] | None = None  # kept from one episode to the next
        self._keeps_history = bool(options.loss or options.delay_rounds or options.dropout_round)
        self._recent: dict[tuple[int, str, tuple[int, ...]], deque[Any]] = {}

    def begin_episode(self, quantisers: Quantisers, own_snr: float) -> None:
        """Set up the quantisers. Ranges that follow the channels start from `own_snr`, this node's highest SNR."""
        bits, network = self._coder.bits, self._plan.network
        if bits and quantisers.follow_snr:
            self._scales_at = self._scales_at or cache(partial(quantisers.at, network, bits))
            self._ranges = Ranges(self._scales_at, own_snr)
        elif bits:
            self._coder.scales = quantisers.at(network, bits)

    def end_episode(self) -> None:
        """Discard all but the newest delayed value of each kind."""
        if self._plan.options.delay_rounds:  # delayed values stop at the newest, and none outlasts the next start
            self._recent = {key: deque([late[-1]], late.maxlen) for key, late in self._recent.items()}

    def encode(self, receiver: int, phase: int, values: Mapping[str, Value]) -> tuple[tuple[Part, ...], list[bytes]]:
        """Return the description and the bytes of each value. Only signalling is quantised."""
        coder, parts, buffers = self._coder if phase == SIGNALLING else _EXACT, [], []
        if self._ranges and phase == SIGNALLING:
            coder.scales, values = self._ranges.sending(receiver, values)
        try:
            for kind, value in values.items():
                part, buffer = coder.encode(kind, value)
                parts.append(part)
                buffers.append(buffer)
        except (TypeError, ValueError):
            raise ProtocolError(
                f"{prose(self._node)} sent {prose(receiver)} {kind!r} as {type(value).__name__}; "
                "a message holds numbers or rectangular arrays of numbers"
            ) from None
        return tuple(parts), buffers

    def for_log(
        self, parts: tuple[Part, ...], buffers: list[bytes], values: Mapping[str, Value]
    ) -> list[tuple[bytes, bytes]]:
        """Return each value that was just encoded as doubles: as it will be decoded, and before quantisation."""
        return [
            self._as_doubles(part, buffer, values.get(part.kind)) for part, buffer in zip(parts, buffers, strict=True)
        ]

    def _as_doubles(self, part: Part, buffer: bytes, exact: Value) -> tuple[bytes, bytes]:
        if part.coding in ("real", "complex", "hermitian", "signal"):
            return buffer, buffer
        decoded = self._coder.decode(part, buffer)
        if isinstance(decoded, Raw):
            return (decoded.as_doubles(),) * 2
        if part.coding == "angles":
            return as_reals(decoded).tobytes(), as_reals(np.asarray(exact)).tobytes()
        kind = complex if part.coding == "rows" else float
        return np.asarray(decoded, kind).tobytes(), np.asarray(exact if part.quantised else decoded, kind).tobytes()

    def decode(self, frame: Frame, is_cut_off: bool = False) -> Message:
        """Return a frame's values. A node that `is_cut_off` from the backhaul sees each of them as lost."""
        envelope, form, buffers = frame
        message, is_signalling = Message(), envelope.phase == SIGNALLING
        message.sender, message.tag, message._arrival_s = envelope.sender, form.tag, envelope.arrival_s
        coder, ranges = (self._coder, self._ranges) if is_signalling else (_EXACT, None)
        if not (ranges or self._keeps_history):  # so nothing can be missing
            for part, buffer in zip(form.parts, buffers):  # noqa: B905  (`strict` would cost a tenth of this method)
                message[part.kind] = coder.decode(part, buffer)
            return message
        for part, buffer in zip(form.parts, buffers, strict=True):
            if ranges and part.kind == RANGE:
                if part.coding != "missing":
                    ranges.receive(envelope.sender, coder.decode(part, buffer))
                continue
            if ranges:
                coder.scales = ranges.used_by(envelope.sender)
            value = None if part.coding == "missing" or is_cut_off else coder.decode(part, buffer)
            if is_signalling and self._keeps_history and not part.coding.startswith(("signal", RAW)):
                value = self._after_loss_and_delay(envelope.sender, part, value)
            message[part.kind] = value
        return message

    def _after_loss_and_delay(self, sender: int, part: Part, value: Any) -> Any:
        """Replace a missing value by the last one received, and hold per-user values back by `delay_rounds`."""
        key = (sender, part.kind, part.shape)
        if key not in self._recent:
            # Only the hop into a BS delays, so that a value is equally late in a star and in a mesh.
            is_late = part.per_user and self._node != CONTROLLER and not self._plan.backhaul.is_free(sender, self._node)
            self._recent[key] = deque(maxlen=1 + (self._plan.options.delay_rounds if is_late else 0))
        recent = self._recent[key]
        if value is None:
            value = recent[-1] if recent else np.zeros(part.shape)[()]
        recent.append(value)
        return recent[0].copy() if part.shape else recent[0]
