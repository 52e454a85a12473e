"""The simulated times of a run's logged messages and computations, for a given backhaul and processors."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coordee.backhaul import event_list as event_lists
from coordee.backhaul import transport as transports
from coordee.backhaul.event_list import AWAITING, SENDING, Event, EventList, NodeClock
from coordee.backhaul.ledger import Ledger
from coordee.backhaul.links import Backhaul
from coordee.backhaul.tables import Transmission, new_transport
from coordee.backhaul.wiring import NONE
from coordee.environment.processors import speeds_of
from coordee.environment.timeline import Timeline
from coordee.model.units import Reals
from coordee.settings.options import Options


class WorkInterval(NamedTuple):
    """An interval during which a node computes."""

    node: int
    began_s: float
    ended_s: float


@dataclass(frozen=True)
class Schedule:
    """Simulated times for each row of the ledger; NaN outside the signalling phase."""

    ready_s: Reals
    leaves_s: Reals
    arrives_s: Reals
    work_intervals: list[WorkInterval]
    coordination_time_s: float  # when the last node has all that it waited for, and has done its work
    critical_path_s: dict[str, float]  # how that time divides, in a static run
    rates: dict[str, float]  # of a time-varying run, under the summary's keys
    loads: dict[int, float]  # offered load over capacity by directed link, in the scored slots or the whole run


def schedule(ledger: Ledger, backhaul: Backhaul, options: Options, timeline: Timeline | None = None) -> Schedule:
    """Replay the logged computations, sends and receives in causal order, and return their simulated times.

    With the run's own backhaul and processors, these are exactly the times that its ports computed.
    """
    replay = _Replay(ledger, backhaul, options, timeline)
    transport, times_s = replay.transport, np.full((3, len(ledger)), np.nan)
    for column, name in zip(times_s, ("ready_s", "leaves_s", "arrives_s"), strict=True):
        column[list(transport.transmissions)] = [getattr(message, name) for message in transport.transmissions.values()]
    ended_s = max([*ledger.ready_s[-1:].tolist(), *map(replay.ended_s, backhaul.nodes)])
    if timeline:
        path_s, rates = {}, transports.rates(timeline, [*transport.senders.values()], transport.links.values())
        loads = {number: transports.load_of(link, timeline) for number, link in transport.links.items()}
    else:
        path_s, rates, by_link = replay.critical_path_s(ended_s), {}, ledger.bits_by_link(backhaul).items()
        loads = {link: bits / backhaul.spec_of(link).rate_bit_per_s / ended_s for link, bits in by_link if ended_s}
    return Schedule(times_s[0], times_s[1], times_s[2], replay.work_intervals(), ended_s, path_s, rates, loads)


def hop_times_s(
    ledger: Ledger, backhaul: Backhaul, options: Options, timeline: Timeline | None
) -> dict[int, list[float]]:
    """Return for each signalling row when it reaches and leaves each link of its route, and last its arrival."""
    times_s = {}
    for row, message in _Replay(ledger, backhaul, options, timeline, _Traced).transport.transmissions.items():
        assert isinstance(message, _Traced)
        stops = itertools.pairwise(message.trail.values())
        hops_s = [each for (at_s, before_s), (_, after_s) in stops for each in (at_s, at_s + after_s - before_s)]
        times_s[row] = [*hops_s, message.arrives_s]
    return times_s


class _Traced(Transmission):
    """A transmission that records its time and accumulated wait at each hop, so that the queues need not."""

    def __init__(self) -> None:
        self.trail: dict[int, tuple[float, float]] = {}
        super().__init__()
        self.trail.clear()

    def __setattr__(self, name: str, value: object) -> None:
        super().__setattr__(name, value)
        if name == "waited_s":
            self.trail[getattr(self, "link", NONE)] = (self.arrives_s, self.waited_s)


class _Replay:
    """A discrete-event simulation of a ledger. Each transmission's index is its row in the ledger."""

    def __init__(
        self,
        ledger: Ledger,
        backhaul: Backhaul,
        options: Options,
        timeline: Timeline | None,
        kind: type[Transmission] = Transmission,
    ) -> None:
        self._ledger, self._backhaul, self._speeds = ledger, backhaul, speeds_of(options, backhaul.nodes.stop).tolist()
        self._deadline_s = options.deadline_s
        self._work = ledger.work.tolist() if ledger.work is not None and options.computing_takes_time else []
        self.transport = new_transport(backhaul, options, timeline)._replace(transmissions=defaultdict(kind))
        self._event_list = EventList(defaultdict(NodeClock), defaultdict(Event), releases=False)
        self._before: dict[int, tuple[int, int]] = {}  # by event: its node, and that node's previous event
        # In a time-varying run, the logged clocks already include the computing time.
        self._fill_event_list(counts_work=timeline is None)
        event_lists.carry_out(self._event_list, self.transport, backhaul.nodes.stop, is_complete=True)

    def _fill_event_list(self, counts_work: bool) -> None:
        ledger, pending_work = self._ledger, defaultdict[int, list[tuple[float, float]]](list)
        names = ("sender", "receiver", "attempt", "tick", "received_tick")
        senders, receivers, attempts, ticks, received_ticks = (ledger[name].tolist() for name in names)
        bits, ready_s = ledger.bits.tolist(), ledger.ready_s.tolist() or [0.0] * len(ledger)
        for node, tick, flops, _ in reversed(self._work) if counts_work else ():
            pending_work[int(node)].append((tick, flops))

        def work_before(node: int, tick: float) -> None:
            flops = 0.0
            while pending_work[node] and pending_work[node][-1][0] < tick:
                flops += pending_work[node].pop()[1]
            self._event_list.clocks[node].work_s = flops / self._speeds[node]

        for row, is_send in ledger.events():
            node, kind = (senders[row], SENDING) if is_send else (receivers[row], AWAITING)
            if is_send:
                message = self.transport.transmissions[row]
                message.sender, message.receiver, message.bits = node, receivers[row], bits[row]
                message.is_resent = attempts[row] > 1
            if pending_work:
                work_before(node, (ticks if is_send else received_ticks)[row])
            self._before[2 * row + kind] = node, self._event_list.clocks[node].last
            event_lists.add(self._event_list, node, row, kind, ready_s[row])
        for node in self._backhaul.nodes:
            work_before(node, math.inf)

    def ended_s(self, node: int) -> float:
        return self._event_list.clocks[node].now_s + self._event_list.clocks[node].work_s

    def work_intervals(self) -> list[WorkInterval]:
        if len(self._ledger.ready_s):  # the nodes read their clocks, so the log has the start times
            found = [(int(node), at_s, flops / self._speeds[int(node)]) for node, _, flops, at_s in self._work]
        else:
            events, clocks = self._event_list.events, self._event_list.clocks
            found = [
                (node, events[before].done_s, events[event].work_s) for event, (node, before) in self._before.items()
            ]
            found += [(node, clock.now_s, clock.work_s) for node, clock in clocks.items()]
        return [WorkInterval(node, at_s, at_s + work_s) for node, at_s, work_s in found if work_s]

    def critical_path_s(self, ended_s: float) -> dict[str, float]:
        """Split the duration by cause, along the critical path traced back from the end. Jitter counts as latency."""
        events, last = self._event_list.events, self._event_list.clocks[max(self._backhaul.nodes, key=self.ended_s)]
        path_s, event = {"computing": last.work_s, "latency": 0.0, "sending": 0.0, "queueing": 0.0}, last.last
        while event != NONE:
            (row, kind), before = divmod(event, 2), self._before[event][1]
            if kind == SENDING or events[event].not_before_s <= events[before].done_s + events[event].work_s:
                path_s["computing"] += events[event].work_s
                event = before
                continue
            message, event = self.transport.transmissions[row], 2 * row + SENDING
            links = self._backhaul.links_between(message.sender, message.receiver)
            sending_s = sum(link.sending_s(message.bits) for link in links)
            path_s["latency"] += max(message.arrives_s - message.ready_s - message.waited_s - sending_s, 0.0)
            path_s["sending"] += sending_s
            path_s["queueing"] += message.waited_s
        if len(self._ledger.ready_s):
            path_s["waiting" if ended_s == self._deadline_s else "sleeping"] = max(ended_s - sum(path_s.values()), 0.0)
        return path_s
