"""The frame that passes between two nodes: an envelope, a header (`Form`), and then the payload.

Only the payload is counted. The `Form` stands for a real link's header, whose size the backhaul model sets. The
envelope is the emulator's own bookkeeping, and no scheme can read it.
"""

import itertools
import json
import struct
from functools import lru_cache
from typing import Any, NamedTuple

from coordee.backhaul.fields import Size
from coordee.backhaul.payload import RAW, Part

PHASES = ("setup", "signalling", "report")
SETUP, SIGNALLING, REPORT = range(3)
MEASURING = 3  # the emulator gives a BS its local CSI, which no link carries
METERING = 4  # the emulator's count of a BS's computation, which no link carries either


class Envelope(NamedTuple):
    """The emulator's metadata on a frame: its addresses, its place in the run, and its timing."""

    sender: int
    receiver: int
    phase: int
    tick: int  # the sender's logical clock
    exchange: int
    round: int
    outer_step: int
    bits_so_far: int  # all signalling that the sender has sent, for the bit budget
    arrival_s: float  # in simulated time; on shared links, NaN until the queues have been simulated
    run: int = 0  # identifies an unread frame that is left over from an earlier run
    episode: int = 0  # in a time-varying run, how often the scheme has restarted
    measured_s: float = 0.0  # when a BS measured its channels; from the controller, the oldest that it has received
    void: bool = False  # the whole message was lost, and the frame only unblocks a waiting receiver
    known_bits: bytes = b""  # under a bit budget, what an MPI program's rank knows of every node's `bits_so_far`


class Form(NamedTuple):
    """A message's header: its tag, and the name, coding and shape of each part of its payload."""

    tag: str
    parts: tuple[Part, ...]

    @property
    def size(self) -> Size:
        return _size_of(self.parts)

    @property
    def kind(self) -> str:
        return "+".join(part.kind for part in self.parts) or self.tag.partition(" ")[0]

    @property
    def is_of_mpi_call(self) -> bool:
        """Whether an MPI program sent it. Its kind is then the name of the call, and its tag an `MpiHeader`."""
        return any(part.coding.startswith(RAW) for part in self.parts)

    @classmethod
    def from_json(cls, data: Any) -> "Form":
        tag, parts = data
        return cls(tag, tuple(Part(kind, coding, tuple(shape), bits) for kind, coding, shape, bits in parts))


Frame = tuple[Envelope, Form, list[bytes]]  # with a buffer for each of the form's parts

_HEAD = struct.Struct("<3i5qd2qd?2I")


@lru_cache(maxsize=4096)
def _size_of(parts: tuple[Part, ...]) -> Size:
    return Size(sum(part.reals for part in parts), sum(part.bits for part in parts))


@lru_cache(maxsize=4096)
def _form_bytes(form: Form) -> bytes:
    return json.dumps(form, separators=(",", ":")).encode()


@lru_cache(maxsize=4096)
def _parsed_form(text: bytes) -> tuple[Form, list[slice]]:
    """Return the form, and where in the frame each of its parts lies."""
    form = Form.from_json(json.loads(text))
    ends = itertools.accumulate([(part.bits + 7) // 8 for part in form.parts], initial=_HEAD.size + len(text))
    return form, list(itertools.starmap(slice, itertools.pairwise(ends)))


def pack(frame: Frame) -> bytes:
    """Serialise a frame for another process."""
    (*fixed, known_bits), form, buffers = frame
    text = _form_bytes(form)
    return b"".join([_HEAD.pack(*fixed, len(known_bits), len(text)), text, *buffers, known_bits])


def unpack(data: bytes) -> Frame:
    """Return the frame that `pack` serialised."""
    *fields, known_bytes, form_bytes = _HEAD.unpack_from(data)
    form, places = _parsed_form(data[_HEAD.size : _HEAD.size + form_bytes])
    fields.append(data[len(data) - known_bytes :])
    return Envelope(*fields), form, [data[place] for place in places]
