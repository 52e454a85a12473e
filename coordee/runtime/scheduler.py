"""Drives the nodes that live on one rank. Within a rank a frame is copied; other ranks get it by `post`."""

from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from coordee.backhaul import frames
from coordee.backhaul.addresses import CONTROLLER, prose, rank_of
from coordee.backhaul.frames import REPORT, Envelope, Form
from coordee.errors import ProtocolError
from coordee.model.problem import Problem
from coordee.model.settings import Options
from coordee.runtime.node import Program, Receive, Send
from coordee.runtime.phases import Outcome, Watcher, controller_phases, station_phases
from coordee.runtime.port import Message, Port
from coordee.runtime.scheme import Scheme

# No protocol sends this many messages a node in one exchange unless it is looping.
_RUNAWAY_MESSAGES = 20_000


@dataclass(frozen=True)
class Plan:
    """All that a BS's rank is told before the set-up message."""

    options: Options
    cells: int
    detail: int  # exchanges to log in full; 0 logs the counts alone


@dataclass
class _Task:
    port: Port
    program: Program[Any]
    waiting_for: Receive | None = None
    exchange: int = 0
    sent_in_exchange: int = 0


class Runtime:
    def __init__(self, scheme: Scheme, plan: Plan, rank: int, ranks: int, post: Callable[[int, bytes], None]) -> None:
        self.outcome: Outcome | None = None
        self._scheme, self._plan = scheme, plan
        self._rank, self._ranks, self._post = rank, ranks, post
        self._tasks: dict[int, _Task] = {}
        self._ready: deque[int] = deque()
        self._inboxes: dict[tuple[int, int, int], deque[tuple[Envelope, Form, list[bytes]]]]
        self._inboxes = defaultdict(deque)
        for station in range(plan.cells):
            if rank_of(station, ranks) == rank:
                self._add(station, lambda port: station_phases(port, scheme, plan.cells))

    def add_controller(self, problem: Problem, watch: Watcher) -> None:
        self._add(CONTROLLER, lambda port: controller_phases(port, self._scheme, problem, watch))

    def _add(self, node: int, phases: Callable[[Port], Program[Any]]) -> None:
        port = Port(node, self._plan.options, self._plan.detail, self._route)
        self._tasks[node] = _Task(port, phases(port))
        self._ready.append(node)

    @property
    def finished(self) -> bool:
        return not self._tasks

    def _route(self, receiver: int, frame: bytes) -> None:
        rank = rank_of(receiver, self._ranks)
        if rank == self._rank:
            self.accept(frame)
        else:
            self._post(rank, frame)

    def accept(self, frame: bytes) -> None:
        envelope, *_ = unpacked = frames.unpack(frame)
        self._inboxes[envelope.receiver, envelope.sender, envelope.phase].append(unpacked)
        task = self._tasks.get(envelope.receiver)
        if task and task.waiting_for and task.waiting_for[:2] == (envelope.sender, envelope.phase):
            self._ready.append(envelope.receiver)

    def advance(self) -> None:
        """Run until every node here has finished or waits for a message that has not come."""
        while self._ready:
            node = self._ready.popleft()
            if node in self._tasks:
                self._resume(node, self._tasks[node])

    def _resume(self, node: int, task: _Task) -> None:
        while True:
            reply = None
            if wanted := task.waiting_for:
                inbox = self._inboxes[node, wanted.sender, wanted.phase]
                if not inbox:
                    return
                task.waiting_for, reply = None, task.port.receive(*inbox.popleft())
                _check_expected(node, wanted, reply, task.port.round)
            try:
                step = task.program.send(reply)
            except StopIteration as end:
                del self._tasks[node]
                if node == CONTROLLER:
                    self.outcome = end.value
                return
            if isinstance(step, Send):
                self._check_progress(node, task)
                task.port.send(*step)
            else:
                task.waiting_for = step

    def _check_progress(self, node: int, task: _Task) -> None:
        if task.exchange != task.port.exchange:
            task.exchange, task.sent_in_exchange = task.port.exchange, 0
        task.sent_in_exchange += 1
        if task.sent_in_exchange > _RUNAWAY_MESSAGES:
            raise ProtocolError(
                f"{prose(node)} sent {_RUNAWAY_MESSAGES:,} messages while no BS called node.update(...); "
                "the scheme seems to loop for ever"
            )

    def waits(self) -> dict[int, Receive]:
        return {node: task.waiting_for for node, task in self._tasks.items() if task.waiting_for}


def _check_expected(node: int, wanted: Receive, message: Message, round_: int) -> None:
    for kind, length in wanted.expected.items():
        if kind not in message:
            fault = f"it holds {', '.join(map(repr, message)) or 'nothing'}"
        elif length is not None and np.size(message[kind]) != length:
            fault = f"its length is {np.size(message[kind])}, not {length}"
        else:
            continue
        raise ProtocolError(
            f"in round {round_} {prose(node)} expected {kind!r} from {prose(wanted.sender)}, but {fault}"
        )


def deadlock(waits: dict[int, Receive]) -> ProtocolError:
    """Return the error that says who waits for whom, and for what."""
    stuck = {node: wanted for node, wanted in waits.items() if wanted.phase != REPORT}
    lines = []
    for node, wanted in sorted(stuck.items()):
        what = " and ".join(map(repr, wanted.expected)) or "a message"
        ended = "" if wanted.sender in stuck else ", which has finished"
        lines.append(f"{prose(node)} waits for {what} from {prose(wanted.sender)}{ended}")
    more = f"; and {len(lines) - 8} more wait" if len(lines) > 8 else ""
    return ProtocolError(f"deadlock: {'; '.join(lines[:8])}{more}")


def _nowhere(rank: int, frame: bytes) -> None:
    raise AssertionError("a single rank posts nothing")


def run_alone(scheme: Scheme, plan: Plan, problem: Problem, watch: Watcher) -> Outcome:
    """Run all the nodes in this process."""
    runtime = Runtime(scheme, plan, rank=0, ranks=1, post=_nowhere)
    runtime.add_controller(problem, watch)
    runtime.advance()
    if runtime.outcome is None:
        raise deadlock(runtime.waits())
    return runtime.outcome
