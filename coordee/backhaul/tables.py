"""The transport's state. Python holds each table as objects, and the compiled simulator as an array of records."""

from collections import defaultdict
from collections.abc import Callable, Mapping, MutableMapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, TypeVar

from coordee.backhaul.links import Backhaul
from coordee.backhaul.wiring import NONE
from coordee.environment.randomness import Purpose, stream
from coordee.environment.timeline import Timeline
from coordee.settings.options import SLOT_ROUNDING, Options

Key = TypeVar("Key")
Entry = TypeVar("Entry")


@dataclass(slots=True)
class DirectedLink:
    """One direction of a link, with its queue."""

    to_site: int
    latency_s: float
    rate_bit_per_s: float
    header_bytes: int
    jitter_s: float
    first_outage: int = 0  # its outages are a slice of `Transport.outages`
    outage_count: int = 0
    free_s: float = 0.0  # when its last message has left
    last_arrival_s: float = 0.0
    offered_bits: float = 0.0  # in the scored slots

    @classmethod
    def of(cls, backhaul: Backhaul, number: int) -> "DirectedLink":
        link = backhaul.spec_of(number)
        first_outage = backhaul.first_outage[link.outages_s]
        return cls(backhaul.wiring.ends(number)[1], *link[:4], first_outage, len(link.outages_s))


@dataclass(slots=True)
class Outage:
    down_s: float
    up_s: float


@dataclass(slots=True)
class Pair:
    """The state of the flow from one sender to one receiver."""

    address: int  # the sender's
    first_link: int  # NONE between the controller and its host
    header_bits: int
    round_trip_s: float
    has_jitter: bool
    kinds_had: int = 0  # a bit for each kind of per-user value that the receiver has been sent
    last_held: int = NONE  # the last of its transmissions that have yet to reach their first link
    queued_s: float = 0.0  # when the last one did reach it
    sent_s: float = 0.0  # and when all of that one had left

    @classmethod
    def of(cls, backhaul: Backhaul, sender: int, receiver: int) -> "Pair":
        route, header_bits = backhaul.route(sender, receiver), backhaul.header_bits(sender, receiver)
        has_jitter = any(backhaul.spec_of(link).jitter_s for link in route)
        return cls(sender, next(iter(route), NONE), header_bits, 2 * backhaul.latency_s(sender, receiver), has_jitter)


@dataclass(slots=True)
class Sender:
    """One node's traffic counters, and how many random samples it has used."""

    messages: int = 0
    reals: int = 0
    bits: int = 0
    bits_with_headers: int = 0
    carried_bits: float = 0.0  # by the end of a time-varying run, with headers
    carried_bits_when_scored: float = 0.0
    losses_used: int = 0
    jitters_used: int = 0


@dataclass(slots=True)
class Transmission:
    """One attempt to send a message."""

    sender: int = 0
    receiver: int = 0
    bits: int = 0
    is_resent: bool = False
    subject: int = 0  # the caller's own number for it; NONE if nobody asks when it arrives
    ready_s: float = 0.0
    leaves_s: float = 0.0  # on its first link
    arrives_s: float = 0.0  # at its next link, or in the end at its receiver
    waited_s: float = 0.0  # in queues, and for the retransmission time-out
    link: int = NONE  # the next that it takes
    jitter: float = 0.0  # on that link, in units of the mean
    precedence: int = 0  # breaks ties among those that reach a queue at the same instant
    next: int = NONE  # among those that are held, have arrived, or are unused


@dataclass(slots=True)
class State:
    """The transport's scalar state: its limits, the size of the event heap, and the ends of its linked lists."""

    capacity: int = NONE  # of the table of transmissions, which is finite in the compiled simulator
    chances: int = NONE  # likewise, the number of each sender's random samples for loss and for jitter
    has_run_out: bool = False  # of either
    draw: int = 0
    made: int = 0  # how many transmissions of the table have ever been in use
    offered: int = 0
    under_way: int = 0
    first_unused: int = NONE
    first_arrived: int = NONE
    last_arrived: int = NONE


class Window(NamedTuple):
    """When a run's scored slots begin and end. Both are 0 for a static run."""

    scored_from_s: float
    ends_s: float

    @classmethod
    def of(cls, timeline: Timeline | None) -> "Window":
        if timeline is None:
            return cls(0.0, 0.0)
        # A clock that shows the first scored slot may be short of it by rounding.
        return cls((timeline.warmup_slots - SLOT_ROUNDING) * timeline.slot_s, timeline.duration_s)


class Transport(NamedTuple):
    """All the state of the simulated backhaul: links, flows, transmissions in flight and random samples."""

    links: Mapping[int, DirectedLink]
    pairs: Mapping[tuple[int, int], Pair]
    senders: Mapping[int, Sender]
    transmissions: Mapping[int, Transmission]
    under_way: MutableMapping[int, int]  # a heap of transmissions, by when each reaches its next link
    state: Sequence[State]  # one entry
    next_links: Mapping[tuple[int, int], int]  # by site and receiver; NONE at the receiver's own
    outages: Sequence[Outage]
    losses: Mapping[tuple[int, int, int], float]  # by draw, sender and attempt: seeded, uniform
    jitters: Mapping[tuple[int, int, int], float]  # likewise, exponential
    loss: float
    is_shared: bool  # else each pair has a dedicated link, and a message's arrival is known when it is sent
    window: Window


class Lazy(dict[Key, Entry]):
    """A table whose entries are made when they are first asked for."""

    def __init__(self, make: Callable[[Key], Entry]) -> None:
        self._make = make

    def __missing__(self, key: Key) -> Entry:
        return self.setdefault(key, self._make(key))


class _Draws(dict[tuple[int, int, int], float]):
    """Random samples for loss or jitter, taken on demand from each sender's seeded stream."""

    def __init__(self, options: Options, purpose: Purpose) -> None:
        self._streams = cache(lambda node: stream(options.seed, options.draw, purpose, node + 1))
        self._is_loss = purpose == Purpose.LOSS

    def __missing__(self, key: tuple[int, int, int]) -> float:
        random = self._streams(key[1])
        return random.random() if self._is_loss else random.standard_exponential()


def new_transport(backhaul: Backhaul, options: Options, timeline: Timeline | None = None) -> Transport:
    return Transport(
        links=Lazy(lambda number: DirectedLink.of(backhaul, number)),
        pairs=Lazy(lambda ends: Pair.of(backhaul, *ends)),
        senders=defaultdict(Sender),
        transmissions=defaultdict(Transmission),
        under_way={},
        state=[State()],
        next_links=Lazy(lambda key: backhaul.wiring.next_link(key[0], backhaul.site_of(key[1]))),
        outages=[Outage(*each) for each in backhaul.outages_s],
        losses=_Draws(options, Purpose.LOSS),
        jitters=_Draws(options, Purpose.JITTER),
        loss=options.loss,
        is_shared=not backhaul.is_direct,
        window=Window.of(timeline),
    )
