"""One rank's end of MPI: it matches messages with receives, and turns each wait into a step of the runtime.

Ranks here are those of COMM_WORLD. A rank takes a message from its port only when it waits for one, so that its clock
shows when it really had the message. Until a receive matches it, the message lies in the unexpected-message queue.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from types import CodeType
from typing import NamedTuple, cast

from coordee.backhaul import mpi_header
from coordee.backhaul.frames import SIGNALLING
from coordee.backhaul.mpi_header import ACKNOWLEDGEMENT, COLLECTIVE, MpiHeader
from coordee.backhaul.payload import Raw
from coordee.communicator.constants import ANY_SOURCE, ANY_TAG
from coordee.runtime.codec import Message
from coordee.runtime.port import Port
from coordee.runtime.steps import Listen, MpiCall, Receive, Send, Step

NOTHING = Raw("uint8", 0, b"")
SYNCHRONOUS = "synchronous"
# A poll that finds nothing takes a sixteenth of the time that the rank has been polling in vain, within these limits.
_SHORTEST_POLL_S, _LONGEST_POLL_S = 1e-6, 1e-3
_LONGEST_WATCHED_POLL_S = 1e3
_MOST_VAIN_POLLS = 100_000  # with nothing else between them. Polling then counts as blocking, so a deadlock is found
_MOST_READINGS = 1000  # of one and the same time, before reading the clock counts as a poll


class Incoming(NamedTuple):
    source: int
    call: str  # that sent it
    header: MpiHeader
    raw: Raw
    arrival_s: float


class Pending:
    """A posted receive, or a synchronous send that awaits its acknowledgement. It is done once it has its `message`."""

    __slots__ = ("context", "is_for_acknowledgement", "message", "source", "tag")

    def __init__(self, source: int, context: str, tag: int, is_for_acknowledgement: bool = False) -> None:
        self.source, self.context, self.tag, self.is_for_acknowledgement = source, context, tag, is_for_acknowledgement
        self.message: Incoming | None = None

    def matches(self, message: Incoming) -> bool:
        header = message.header
        return (
            (self.source == message.source or self.source == ANY_SOURCE)
            and self.context == header.comm
            and (self.tag == header.tag or (self.tag == ANY_TAG and header.tag != COLLECTIVE))
            and self.is_for_acknowledgement == (message.call == ACKNOWLEDGEMENT)
        )


class Endpoint:
    """`carry_out` hands a step to the runtime, and returns its reply once the rank may go on.

    If the program `may_send_synchronously`, a rank that waits for one message also acknowledges the others that it has
    posted receives for, as MPI's progress rule demands.
    """

    def __init__(self, port: Port, carry_out: Callable[[Step], object], may_send_synchronously: bool) -> None:
        self.port, self.carry_out, self._may_send_synchronously = port, carry_out, may_send_synchronously
        self.rank, self.size = port.node + 1, len(port.backhaul.nodes)
        self.call = MpiCall("", "", 0)  # that the program is in
        self.calls: dict[
            object, tuple[MpiCall, CodeType]
        ] = {}  # by place; the code is held so that its id stays its own
        self.collectives: dict[object, object] = {}  # those that it has prepared, by call, communicator, root and op
        self.communicators_made = Counter[str]()  # by the context that they were made from
        self.unfinished: dict[object, MpiCall] = {}  # the requests that the program has yet to complete
        self._posted: list[Pending] = []
        self._unexpected = defaultdict[int, list[Incoming]](list)  # by source
        self._other_nodes = tuple(node for node in port.backhaul.nodes if node != port.node)
        self._vain_polls, self._polling_s, self._polled_at_s = 0, 0.0, 0.0
        self._readings, self._read_s, self._watches_clock, self._work_done = 0, 0.0, False, 0

    def send(self, receiver: int, header: MpiHeader, raw: Raw, kind: str = "") -> Pending | None:
        """Send a message at once. For a synchronous one, return what the acknowledgement will complete."""
        kind, awaited = kind or self.call.name, None
        if header.mode == SYNCHRONOUS:
            self._posted.append(awaited := Pending(receiver, header.comm, header.tag, is_for_acknowledgement=True))
        if receiver == self.rank:  # no link carries it
            self._match(Incoming(receiver, kind, header, raw, self.port.clock.now_s))
        else:
            self.carry_out(Send(receiver - 1, SIGNALLING, mpi_header.as_text(header), {kind: raw}))
        return awaited

    def post(self, receive: Pending) -> Pending:
        """Post a receive. It is matched at once if its message has already been taken from the port."""
        if message := self._first_unexpected(receive):
            self._unexpected[message.source].remove(message)
            self._complete(receive, message)
        else:
            self._posted.append(receive)
        return receive

    def receive_collective(self, source: int, context: str) -> Incoming:
        """Block for a rank's next message of a collective. Most often, it is that rank's next message of all."""
        if not self._posted and not self._unexpected.get(source):
            message = _incoming(self.carry_out(Receive(source - 1, SIGNALLING, {}, self.call)))
            if message.header.tag == COLLECTIVE and message.header.comm == context:
                return message
            self._match(message)
        return self.wait(self.post(Pending(source, context, COLLECTIVE)))

    def wait(self, pending: Pending) -> Incoming:
        while pending.message is None:
            self._block([pending])
        return pending.message

    def wait_for_any(self, candidates: Sequence[Pending]) -> int:
        """Return the index of the one whose message arrives first."""
        self._take_all_arrived()
        while not (done := [(each.message.arrival_s, i) for i, each in enumerate(candidates) if each.message]):
            self._block(candidates)
        return min(done)[1]

    def test(self, pending: Pending) -> bool:
        return bool(pending.message or self._poll(lambda: pending.message))

    def probe(self, pattern: Pending, blocks: bool) -> Incoming | None:
        if not blocks:
            return self._poll(lambda: self._first_unexpected(pattern))
        while (message := self._first_unexpected(pattern)) is None:
            self._block([pattern])
        return message

    def read_clock(self) -> float:
        """Return the simulated time. A loop that only watches the clock must still let it advance."""
        now_s, self._watches_clock, self._vain_polls = self.port.clock.read(), True, 0  # so it may be about to time out
        self._readings, self._read_s = self._readings + 1 if now_s == self._read_s else 0, now_s
        if self._readings > _MOST_READINGS:
            self.carry_out(Listen((), now_s + self._next_poll_s(), is_timer=True))
            self._read_s = self.port.clock.now_s
            self._note_vain_poll(now_s)
        return self.port.clock.now_s

    def mistakes(self) -> list[str]:
        """Return a sentence on each thing that the program has left undone at its end."""
        requests = [
            f"a request was never completed: rank {self.rank} called {call.name}({call.arguments}) ({call.place}), "
            "and ended without a Wait or a successful Test on it"
            for call in self.unfinished.values()
        ]
        left = [message for queue in self._unexpected.values() for message in queue]
        return requests + [mpi_header.never_received(each.source, self.rank, each.call, each.header) for each in left]

    def _first_unexpected(self, pattern: Pending) -> Incoming | None:
        if pattern.source != ANY_SOURCE:
            queue = self._unexpected.get(pattern.source)
            return next(filter(pattern.matches, queue), None) if queue else None
        self.port.clock.was_used = True
        if not any(pattern.matches(message) for queue in self._unexpected.values() for message in queue):
            return None
        self._take_all_arrived()  # one that is still at the port may have arrived earlier
        found = (message for queue in self._unexpected.values() for message in queue if pattern.matches(message))
        return min(found, key=lambda message: (message.arrival_s, message.source))

    def _block(self, awaited: Sequence[Pending]) -> None:
        """Wait for one more message, from any rank whose message may matter now."""
        sources = {each.source for each in awaited}
        for posted in self._posted:
            if self._may_send_synchronously or posted.source == ANY_SOURCE:
                sources.add(posted.source)
        if len(sources) == 1 and (source := min(sources)) not in (ANY_SOURCE, self.rank):
            self._match(_incoming(self.carry_out(Receive(source - 1, SIGNALLING, {}, self.call))))
            return
        self.port.clock.was_used = True
        nodes = tuple(node for node in self._other_nodes if node + 1 in sources)
        is_open = ANY_SOURCE in sources or not nodes  # a rank that waits for itself waits for ever
        self._match(
            _incoming(self.carry_out(Listen(self._other_nodes if is_open else nodes, math.inf, call=self.call)))
        )

    def _poll(self, find: Callable[[], Incoming | None]) -> Incoming | None:
        """Look once. If there is nothing, let a little time pass, or a loop of polls would stand still for ever."""
        self._take_all_arrived()
        if not (found := find()):
            began_s, poll_s = self.port.clock.now_s, self._next_poll_s()
            until_s = began_s + poll_s
            if self._vain_polls >= _MOST_VAIN_POLLS:
                until_s = math.inf
                self.call = self.call.given(f"{self.call.arguments}; it polled {_MOST_VAIN_POLLS:,} times in vain")
            if message := self.carry_out(Listen(self._other_nodes, until_s, is_timer=True, call=self.call)):
                self._match(_incoming(message))
            else:
                self._note_vain_poll(began_s)
        return found

    def _next_poll_s(self) -> float:
        """Return how long the next poll may take. A loop with a time-out takes ever longer steps, so as to reach it."""
        clock = self.port.clock
        if clock.now_s != self._polled_at_s or clock.intervals_of_work != self._work_done:  # it has done something else
            self._vain_polls, self._polling_s, self._work_done = 0, 0.0, clock.intervals_of_work
        longest_s = max(_LONGEST_POLL_S, self._polling_s / 1000 * self._watches_clock)
        self._watches_clock = False
        return min(max(self._polling_s / 16, _SHORTEST_POLL_S), longest_s, _LONGEST_WATCHED_POLL_S)

    def _note_vain_poll(self, began_s: float) -> None:
        self._vain_polls, self._polled_at_s = self._vain_polls + 1, self.port.clock.now_s
        self._polling_s += self._polled_at_s - began_s

    def _take_all_arrived(self) -> None:
        step = Listen(self._other_nodes, self.port.clock.read(), take_all=True, is_timer=True, call=self.call)
        for message in cast(list[Message], self.carry_out(step)):
            self._match(_incoming(message))

    def _match(self, message: Incoming) -> None:
        for index, posted in enumerate(self._posted):
            if posted.matches(message):
                del self._posted[index]
                return self._complete(posted, message)
        self._unexpected[message.source].append(message)

    def _complete(self, receive: Pending, message: Incoming) -> None:
        receive.message = message
        if message.header.mode == SYNCHRONOUS:
            self.send(message.source, message.header._replace(mode=None), NOTHING, ACKNOWLEDGEMENT)


def _incoming(reply: object) -> Incoming:
    message = cast(Message, reply)
    ((kind, raw),) = message.items()
    return Incoming(message.sender + 1, kind, mpi_header.from_text(message.tag), raw, message._arrival_s)
