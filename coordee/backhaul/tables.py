"""What the transport keeps. Python holds each table as objects, and the engine as an array of records."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, TypeVar

from coordee.backhaul.links import Backhaul
from coordee.settings.options import SLOT_ROUNDING, Options
from coordee.world.randomness import Purpose, stream
from coordee.world.timeline import Timeline

NONE = -1
Key = TypeVar("Key")
Entry = TypeVar("Entry")


@dataclass(slots=True)
class Wire:
    """One direction of a cable."""

    latency_s: float
    rate_bit_per_s: float
    header_bytes: int
    jitter_s: float
    free_s: float = 0.0  # when its last message has left
    last_arrival_s: float = 0.0
    offered_bits: float = 0.0  # in the scored slots
    kinds_had: int = 0  # a bit for each kind of per-user value that its receiver has had


@dataclass(slots=True)
class Sender:
    messages: int = 0
    reals: int = 0
    bits: int = 0
    bits_with_headers: int = 0
    carried_bits: float = 0.0  # by the end of a run in time, with headers
    carried_bits_when_scored: float = 0.0
    losses_used: int = 0
    jitters_used: int = 0


@dataclass(slots=True)
class Transmission:
    sender: int = 0
    receiver: int = 0
    subject: int = 0  # the caller's own number for it
    leaves_s: float = 0.0
    arrives_s: float = 0.0
    next: int = NONE  # among those that have arrived, or are unused


@dataclass(slots=True)
class State:
    capacity: int = NONE  # for transmissions; the engine's table has an end
    chances: int = NONE  # likewise, of each sender's numbers for loss and for jitter
    has_run_out: bool = False  # of either
    draw: int = 0
    made: int = 0  # how many transmissions of the table have ever been in use
    first_unused: int = NONE
    first_arrived: int = NONE
    last_arrived: int = NONE


class Window(NamedTuple):
    """When a run's scored slots begin and end. Both are 0 for a still run."""

    scored_from_s: float
    ends_s: float

    @classmethod
    def of(cls, timeline: Timeline | None) -> "Window":
        if timeline is None:
            return cls(0.0, 0.0)
        # A clock that shows the first scored slot may be short of it by rounding.
        return cls((timeline.warmup_slots - SLOT_ROUNDING) * timeline.slot_s, timeline.duration_s)


class Transport(NamedTuple):
    wires: Mapping[tuple[int, int], Wire]  # by sender and receiver
    senders: Mapping[int, Sender]
    transmissions: Mapping[int, Transmission]
    state: Sequence[State]  # one entry
    losses: Mapping[tuple[int, int, int], float]  # by draw, sender and attempt: seeded, uniform
    jitters: Mapping[tuple[int, int, int], float]  # likewise, exponential
    loss: float
    window: Window


class Lazy(dict[Key, Entry]):
    """A table whose entries are made when they are first asked for."""

    def __init__(self, make: Callable[[Key], Entry]) -> None:
        self._make = make

    def __missing__(self, key: Key) -> Entry:
        return self.setdefault(key, self._make(key))


class _Draws(dict[tuple[int, int, int], float]):
    def __init__(self, options: Options, purpose: Purpose) -> None:
        self._streams = cache(lambda node: stream(options.seed, options.draw, purpose, node + 1))
        self._is_loss = purpose == Purpose.LOSS

    def __missing__(self, key: tuple[int, int, int]) -> float:
        random = self._streams(key[1])
        return random.random() if self._is_loss else random.standard_exponential()


def new_transport(backhaul: Backhaul, timeline: Timeline | None = None) -> Transport:
    return Transport(
        wires=Lazy(lambda ends: Wire(*backhaul.link(*ends))),
        senders=defaultdict(Sender),
        transmissions=defaultdict(Transmission),
        state=[State()],
        losses=_Draws(backhaul.options, Purpose.LOSS),
        jitters=_Draws(backhaul.options, Purpose.JITTER),
        loss=backhaul.options.loss,
        window=Window.of(timeline),
    )
