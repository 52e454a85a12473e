"""Episodes. An episode is one execution of a scheme's program on a node, from its beginning to its end."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.frames import SIGNALLING
from coordee.model.cell import Cell
from coordee.model.units import link_gains
from coordee.runtime.accounts import Account
from coordee.runtime.budget import Budget
from coordee.runtime.codec import Message
from coordee.runtime.deadlock import described
from coordee.runtime.node import Context, Controller, Node, Station, Watcher
from coordee.runtime.plan import Plan
from coordee.runtime.port import Port
from coordee.runtime.radio import Radio
from coordee.runtime.scheme import Scheme
from coordee.runtime.steps import BlockedForever, Listen, Program, Receive, Send, TimeIsUp
from coordee.runtime.subspace import SubspaceStation
from coordee.runtime.supervision import supervised


class Episodes:
    """Runs a node's program once in a static or live run, and repeatedly in any other time-varying run.

    `sends_nothing` means that not even the first exchange fits the budget, so each BS only chooses its initial
    precoders.
    """

    def __init__(self, port: Port, scheme: Scheme, plan: Plan, sends_nothing: bool) -> None:
        self.account = Account()
        self._port, self._clock, self._is_live = port, port.clock, port.position.is_live
        self._programs, self._plan, self._sends_nothing = scheme.programs, plan, sends_nothing
        self._unspent = Budget(plan, scheme.programs.round_cost(plan.network, plan.options), scheme.is_mpi_program)
        self._settings = scheme.settings_under(plan.options)

    def _begin(self, own_snr: float) -> Context:
        self._port.begin_episode(self._programs.quantisers, own_snr)
        budget = copy.copy(self._unspent)
        return Context(self._port, self._plan, budget, dict(self._settings), self.account)

    def _run(self, node: Node, program: Program[None]) -> Program[None]:
        """Run a program until it ends or must stop, and note why it did not converge."""
        clock = self._clock
        try:
            yield from program
            clock.finish_work()
        except TimeIsUp as end:
            if node.timeline is None:
                return self._halt(end)
            if clock.deadline_at_s < min(node.timeline.duration_s, clock.stops_s):  # the episode's deadline came first
                clock.wait_until(min(node.timeline.duration_s, clock.stops_s))
            raise
        finally:
            if self._has_missed_deadline():
                node.stop_reason = "deadline_s"
            own_verdict = "scheme" if node.converged is not None and not node.converged else None
            self.account.stop_reason = self.account.stop_reason or node.stop_reason or own_verdict

    def _halt(self, end: TimeIsUp) -> None:
        """Stop the node at its crash or deadline, or else note whom it is left waiting for."""
        clock, options = self._clock, self._plan.options
        if isinstance(end, BlockedForever) and options.crash_s:
            step = end.step
            self.account.waited_for = [step.sender] if isinstance(step, Receive) else list(step.senders)
            self.account.wait = described(self._port.node, step)
        has_time_limit = self._plan.timeline is not None or options.deadline_s is not None
        if clock.stops_s < math.inf and (has_time_limit or not isinstance(end, BlockedForever)):
            clock.stop()
            self.account.crashed = clock.has_crashed

    def _has_missed_deadline(self) -> bool:
        return self._clock.is_past_deadline() or (self._clock.has_stopped and not self._clock.has_crashed)

    def controller(self, watch: Watcher, eta_max: float | None) -> Program[None]:
        """Run one episode at the controller. If η_max is needed but not given, each BS sends its term of it."""
        node = Controller(self._begin(own_snr=0.0), watch)
        if self._sends_nothing or self._programs.controller is None:
            return
        if eta_max is None and self._programs.needs_bracket:
            eta_max = 0.0
            for station in node.stations:
                eta_max += (yield Receive(station, SIGNALLING, {}))["bracket"] / node.network.idle_power_w
        if eta_max is not None:
            node.network = replace(node.network, eta_max=eta_max)
        yield from self._run(node, supervised(node, self._programs.controller))

    def station(self, cell: Cell, briefing: Message, radio: Radio | None = None) -> Program[Station]:
        """Run one episode at a BS."""
        top_snr = 0.0
        if self._programs.quantisers.follow_snr:
            top_snr = float((cell.power_max_w * link_gains(cell.channels, 1) / self._plan.network.noise_w).max())
        has_fewer_dimensions = self._plan.network.antennas[cell.index] < cell.channels.shape[-1]
        kind = SubspaceStation if has_fewer_dimensions and not self._programs.sends_coordinates else Station
        node = kind(self._begin(top_snr), cell, briefing, radio, self._programs.transmits_jointly)
        if radio and self._programs.needs_bracket and not self._sends_nothing:
            yield Send(CONTROLLER, SIGNALLING, "", {"bracket": float(cell.top_rates().sum())})
        program = supervised(node, self._programs.station, node._on_waking if self._is_live else None)
        try:
            yield from self._run(node, _until_first_step(program) if self._sends_nothing else program)
        finally:
            if self._has_missed_deadline():
                node._fall_back()
                if radio and not self._is_live:
                    self.account.answers += radio.transmit(node.precoders, self._clock.deadline_at_s)
        return node

    def station_time_varying(self, radio: Radio, briefing: Message) -> Program[None]:
        """Run all the episodes of a time-varying run at a BS, and transmit with the answer of each."""
        timeline, options = self._plan.timeline, self._plan.options
        assert timeline
        lead_slots = 0.0

        def once() -> Program[None]:
            nonlocal lead_slots
            began = timeline.slot_at(self._clock.now_s)
            yield from radio.measure(lead_slots)
            node = yield from self.station(radio.cell, briefing, radio)
            if options.predict:  # the next answer will take as long, and stay in use until the one after it
                took = max(timeline.first_slot_from(self._clock.transmits_from_s()) - began, 0)
                lead_slots = took + (max(took, options.period_slots()) - 1) / 2
            if not self._is_live and not self._has_missed_deadline():
                self.account.answers += radio.transmit(node.precoders)

        yield from self.repeated(once)

    def repeated(self, once: Callable[[], Program[None]]) -> Program[None]:
        """Begin again as soon as an episode has ended, a period is over, and there is newer CSI."""
        clock, position, timeline = self._clock, self._port.position, self._plan.timeline
        assert timeline
        period = self._plan.options.period_slots()
        try:
            while not (self._is_live and position.episode):
                began_s = clock.now_s
                yield from once()
                self._port.end_episode()
                slot = timeline.slot_at(began_s) + period
                if clock.woke_s <= began_s < clock.now_s:  # it has only computed, and skips the slots that it missed
                    slot = max(slot, timeline.first_slot_from(clock.now_s))
                yield Listen((), slot * timeline.slot_s)
        except TimeIsUp as end:
            self._halt(end)
        position.add_up_episodes()


def _until_first_step(program: Program[None]) -> Program[None]:
    """Run a BS's program far enough to choose its start, and send nothing."""
    next(program, None)
    yield from ()
