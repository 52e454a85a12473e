"""The scheduler of the nodes on one rank. A frame is copied within a rank, and goes to another rank through `post`."""

import math
import sys
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from coordee.backhaul import frames
from coordee.backhaul.addresses import CONTROLLER, prose, rank_of
from coordee.backhaul.frames import MEASURING, REPORT, SIGNALLING, Envelope, Form, Frame
from coordee.backhaul.payload import Coder, Value
from coordee.common.errors import ProtocolError
from coordee.compiling.marks import jit_level
from coordee.environment.problem import Problem
from coordee.runtime.codec import Message
from coordee.runtime.inbox import Inbox
from coordee.runtime.node import Watcher
from coordee.runtime.phases import Outcome, controller_phases, in_logical_order, station_phases
from coordee.runtime.plan import Plan
from coordee.runtime.port import Port
from coordee.runtime.profiling import Stopwatch
from coordee.runtime.radio import RadioChannel
from coordee.runtime.scheme import Scheme
from coordee.runtime.steps import NOT_YET, BlockedForever, Listen, Program, Receive, Step, TimeIsUp
from coordee.runtime.synchroniser import Grant, Synchroniser, Waiting


@dataclass
class _Task:
    port: Port
    program: Program[Outcome | None]
    inbox: Inbox = field(default_factory=Inbox)
    waiting_for: Receive | Listen | None = None
    finished: bool = False


class Runtime:
    """Resumes each node's generator in turn, and executes the sends, receives and waits that it yields."""

    def __init__(
        self,
        scheme: Scheme,
        plan: Plan,
        rank: int,
        ranks: int,
        post: Callable[[int, bytes], None],
        stopwatch: Stopwatch | None = None,
    ) -> None:
        self._stopwatch = stopwatch
        self.outcome: Outcome | None = None
        self.needs_grants = scheme.keeps_time(plan) and not plan.backhaul.is_direct
        self._plan, self._timeline = plan, plan.timeline
        self._has_time_limit = bool(plan.timeline or plan.options.deadline_s or plan.options.crash_s)
        self._scheme, self._jit_level = scheme, plan.jit_level
        self._rank, self._ranks, self._post = rank, ranks, post
        self._tasks: dict[int, _Task] = {}
        self._ready: deque[int] = deque()
        self._grant = Grant(0.0)
        for station in range(plan.cells):
            if rank_of(station, ranks) == rank:
                self._add(station, lambda port: station_phases(port, self._scheme, plan))

    def add_controller(self, problem: Problem, watch: Watcher) -> None:
        channel = self._radio_channel = RadioChannel(
            problem, self._plan, self._scheme.programs.outlook, self._scheme.programs.transmits_jointly
        )
        self._add(CONTROLLER, lambda port: controller_phases(port, self._scheme, self._plan, problem, channel, watch))

    def _add(self, node: int, phases: Callable[[Port], Program[Outcome | None]]) -> None:
        port = Port(
            node, self._plan, self._scheme.in_time, self._scheme.keeps_time(self._plan), self._route, self._stopwatch
        )
        self._tasks[node] = task = _Task(port, phases(port))
        port.carry_out = partial(self._carry_out, task)
        self._ready.append(node)

    @property
    def finished(self) -> bool:
        return all(task.finished for task in self._tasks.values())

    def _route(self, frame: Frame) -> None:
        """Put a frame in its receiver's inbox, or serialise it for the rank that the receiver runs on."""
        envelope = frame[0]
        receiver = envelope.receiver
        if (task := self._tasks.get(receiver)) is None:
            return self._post(rank_of(receiver, self._ranks), frames.pack(frame))
        if envelope.phase == MEASURING and receiver == CONTROLLER:
            block = self._radio_channel.measure(envelope.sender, **_measured(*frame[1:]))
            return self._route(_out_of_band_frame(CONTROLLER, envelope.sender, MEASURING, self._plan.run, block))
        task.inbox.put(frame)
        wanted = task.waiting_for
        if type(wanted) is Receive and wanted.sender == envelope.sender and wanted.phase == envelope.phase:
            self._ready.append(receiver)

    def accept(self, data: bytes) -> bool:
        """Deliver a frame from another rank. Return False for a frame of a later run, which the caller must keep."""
        frame = frames.unpack(data)
        if frame[0].run == self._plan.run:
            self._route(frame)
        return frame[0].run <= self._plan.run

    def allow(self, grant: Grant) -> None:
        """Apply a time-advance grant, and mark every node as ready to resume."""
        self._grant = grant
        for sender, receiver, time_s in grant.arrivals:
            if receiver in self._tasks:
                self._tasks[receiver].inbox.settle(sender, time_s)
        for node in grant.offers_taken.keys() & self._tasks.keys():
            del self._tasks[node].port.offers[: grant.offers_taken[node]]
        self._ready.extend(self._tasks)

    def advance(self) -> None:
        """Run until every node here has finished, or waits for a message or a grant."""
        if not self._ready:
            return
        with jit_level(self._jit_level):
            while self._ready:
                node = self._ready.popleft()
                if not self._tasks[node].finished:
                    self._resume(node, self._tasks[node])

    def _resume(self, node: int, task: _Task) -> None:
        """Run one node until it blocks or finishes."""
        program, reply = task.program, None
        if (wanted := task.waiting_for) is not None:
            reply = self._receive(task, wanted) if isinstance(wanted, Receive) else self._listen(task, wanted)
        while reply is not NOT_YET:
            task.waiting_for = None
            try:
                step = program.throw(reply) if isinstance(reply, TimeIsUp) else program.send(reply)
            except StopIteration as end:
                task.finished = True
                if node == CONTROLLER:
                    self.outcome = end.value
                return
            reply = self._carry_out(task, step)
            if reply is NOT_YET:
                task.waiting_for = step  # type: ignore[assignment]  # a send never blocks

    def _carry_out(self, task: _Task, step: Step) -> object:
        """Return the reply to a step, `NOT_YET` if the node must block, or the `TimeIsUp` that ends its program."""
        port = task.port
        try:
            port.clock.finish_work()
        except TimeIsUp as end:  # in the middle of the work that led to this step
            return end
        if isinstance(step, Receive):
            return self._receive(task, step)
        if isinstance(step, Listen):
            port.position.note_step()
            return self._listen(task, step)
        receiver, phase, tag, values = step
        if phase >= MEASURING:
            self._route(_out_of_band_frame(port.node, CONTROLLER, phase, self._plan.run, values))
        elif phase == SIGNALLING and port.clock.now_s > port.clock.stops_s:  # a crash at time 0
            return TimeIsUp()
        else:
            port.position.note_step(receiver)
            port.send(receiver, phase, tag, values)
        return None

    def _receive(self, task: _Task, wanted: Receive) -> object:
        port, is_signalling = task.port, wanted.phase == SIGNALLING
        frame = task.inbox.take(wanted.sender, wanted.phase, port.position.episode)
        if frame is None:
            return BlockedForever(wanted) if is_signalling and self._grant.horizon_s == math.inf else NOT_YET
        if (
            is_signalling
            and self._has_time_limit
            and self._is_too_late(port, max(frame[0].arrival_s, port.clock.now_s))
        ):
            return TimeIsUp()
        if wanted.phase >= MEASURING:
            return _measured(*frame[1:])
        message = port.receive(frame)
        if wanted.expected:
            _check_expected(port.node, wanted, message, port.position.round)
        return message

    def _listen(self, task: _Task, wanted: Listen) -> object:
        """Complete a wildcard receive or a sleep, or return `NOT_YET` if it needs a time-advance grant."""
        port, wakes_s = task.port, self._wakes_s(task, wanted)
        if wanted.senders and not wakes_s < self._grant.horizon_s:
            if self._grant.first == port.node:
                self._grant = Grant(self._grant.horizon_s)
            elif self._grant.horizon_s < math.inf:
                self.needs_grants = True
                return NOT_YET
        if wakes_s == wanted.until_s == math.inf:
            return BlockedForever(wanted)
        if wakes_s == math.inf or wakes_s > port.clock.stops_s:
            return TimeIsUp()
        if not wanted.take_all:
            port.clock.wait_until(wakes_s, wanted.is_timer and wakes_s == wanted.until_s)
        arrived = task.inbox.take_arrived(wanted.senders, port.position.episode, port.clock.now_s, wanted.take_all)
        if not arrived:
            return [] if wanted.take_all else None
        messages = [port.receive(frame) for frame in arrived if not port.position.is_cut_off]
        return messages if wanted.take_all else next(iter(messages), None)

    def _wakes_s(self, task: _Task, wanted: Listen) -> float:
        arrival_s = task.inbox.next_arrival_s(wanted.senders, task.port.position.episode)
        wakes_s = max(task.port.clock.now_s, min(wanted.until_s, arrival_s))
        return math.inf if self._timeline and self._timeline.is_over(wakes_s) else wakes_s

    def _is_too_late(self, port: Port, time_s: float) -> bool:
        return time_s > port.clock.stops_s or (self._timeline is not None and self._timeline.is_over(time_s))

    def print_unreported_output(self) -> None:
        """Print what this rank's MPI programs have printed, after a failure that leaves no report to carry it."""
        sys.stdout.write(in_logical_order({node: task.port.log.printed for node, task in self._tasks.items()}))
        sys.stdout.flush()

    def waits(self) -> dict[int, Waiting]:
        """Return what each node on this rank is blocked on, for the synchroniser."""
        waits = {}
        for node, task in self._tasks.items():
            step = (
                None if isinstance(task.waiting_for, Receive) and task.waiting_for.phase == REPORT else task.waiting_for
            )
            wakes_s = self._wakes_s(task, step) if isinstance(step, Listen) else math.inf
            port = task.port
            waits[node] = Waiting(
                step, wakes_s, port.position.episode, port.clock.now_s, port.offers, port.clock.has_stopped
            )
        return waits


def _out_of_band_frame(sender: int, receiver: int, phase: int, run: int, values: Mapping[str, Value]) -> Frame:
    """Pack values that are not backhaul traffic, such as CSI estimates, so that no port counts them."""
    parts, buffers = zip(*(Coder().encode(name, value) for name, value in values.items()), strict=True)
    return Envelope(sender, receiver, phase, 0, 0, 0, 0, 0, 0.0, run), Form("", parts), list(buffers)


def _measured(form: Form, buffers: list[bytes]) -> dict[str, Any]:
    return {part.kind: Coder().decode(part, buffer) for part, buffer in zip(form.parts, buffers, strict=True)}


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


def run_alone(
    scheme: Scheme, plan: Plan, problem: Problem, watch: Watcher = lambda node: None, stopwatch: Stopwatch | None = None
) -> Outcome:
    """Run all the nodes in this process."""
    runtime = Runtime(scheme, plan, rank=0, ranks=1, post=lambda rank, frame: None, stopwatch=stopwatch)
    runtime.add_controller(problem, watch)
    try:
        runtime.advance()
        synchroniser = Synchroniser(plan)
        while runtime.outcome is None:
            runtime.allow(synchroniser.decide(runtime.waits()))
            runtime.advance()
    except BaseException:
        runtime.print_unreported_output()
        raise
    return runtime.outcome
