"""One pass of a scheme's program on a node, and in time, its passes one after another."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.frames import SIGNALLING
from coordee.backhaul.ranges import Ranges
from coordee.model.cell import Cell
from coordee.model.timeline import period_slots
from coordee.model.units import link_gains
from coordee.runtime.air import Radio
from coordee.runtime.budget import Budget
from coordee.runtime.node import Controller, Node, Station
from coordee.runtime.plan import Plan
from coordee.runtime.port import Port
from coordee.runtime.scheme import Scheme
from coordee.runtime.steps import Listen, Program, Receive, Send, TimeIsUp
from coordee.runtime.supervision import supervised

Watcher = Callable[[Controller], None]


@dataclass
class Episodes:
    port: Port
    scheme: Scheme
    plan: Plan
    silent: bool = False  # not even the first exchange fits the budget
    answers: int = 0
    notes: dict[int, dict[str, float]] = field(default_factory=dict)
    extras: dict[str, Any] = field(default_factory=dict)
    stop_reason: str | None = None
    asked_budget: bool = False

    def __post_init__(self) -> None:
        self.cost = self.scheme.round_cost(self.plan.network, self.plan.options)
        self._settings = self.scheme.settings_under(self.plan.options)
        self.port.live = bool(self.plan.timeline) and self.scheme.live
        if self.port.live and (self.scheme.answers or not self.plan.options.max_rounds):
            self.port.round_limit = math.inf

    def _new(self, kind: type[Any], own_snr: float) -> Any:
        port, network, bits = self.port, self.plan.network, self.port.coder.bits
        port.began_s = port.clock_s
        if bits and self.scheme.scales_follow_snr:
            port.ranges = Ranges(lambda snr: self.scheme.scales(replace(network, snr_ceiling=snr), bits), own_snr)
        elif bits:
            port.coder.scales = self.scheme.scales(network, bits)
        node = kind(port, self.plan, Budget(self.plan.options, self.cost), dict(self._settings))
        node.notes, node.extras = self.notes, self.extras
        return node

    def _run(self, node: Node, program: Program[None]) -> Program[None]:
        try:
            yield from program
        finally:
            self.asked_budget |= node.asked_budget
            own_verdict = "scheme" if node.converged is not None and not node.converged else None
            self.stop_reason = self.stop_reason or node.stop_reason or own_verdict

    def controller(self, watch: Watcher, eta_max: float | None) -> Program[None]:
        node: Controller = self._new(Controller, own_snr=0.0)
        node.pulse = lambda: watch(node)
        if self.silent or self.scheme.controller is None:
            return
        if eta_max is None and self.scheme.needs_bracket:
            eta_max = 0.0
            for station in node.stations:
                eta_max += (yield Receive(station, SIGNALLING, {}))["bracket"] / node.network.idle_power_w
        if eta_max is not None:
            node.network = replace(node.network, eta_max=eta_max)
        yield from self._run(node, supervised(node, self.scheme.controller))

    def station(self, cell: Cell, briefing: dict[str, Any], radio: Radio | None = None) -> Program[Station]:
        snr = cell.power_max_w * link_gains(cell.channels, 1) / self.plan.network.noise_w
        node: Station = self._new(Station, float(snr.max()))
        node.cell, node.briefing, node.precoders = cell, briefing, np.zeros_like(cell.matched)

        def transmit() -> None:
            assert radio
            node.on_start = None
            radio.transmit(node.precoders)

        def refresh() -> Program[None]:
            assert radio
            yield from radio.measure()
            node.cell = radio.cell

        if radio and self.scheme.live:
            node.on_use = transmit
        elif radio and not self.port.episode:
            node.on_start = transmit
        if radio and self.scheme.needs_bracket and not self.silent:
            yield Send(CONTROLLER, SIGNALLING, "", {"bracket": float(cell.top_rates().sum())})
        program = supervised(node, self.scheme.station, refresh if node.on_use else None)
        if self.silent:
            next(program, None)  # far enough to choose its start
        else:
            yield from self._run(node, program)
        return node

    def station_in_time(self, radio: Radio, briefing: dict[str, Any]) -> Program[None]:
        def once() -> Program[None]:
            yield from radio.measure()
            node = yield from self.station(radio.cell, briefing, radio)
            if not self.scheme.live:
                self.answers += radio.transmit(node.precoders)

        yield from self.repeated(once)

    def repeated(self, once: Callable[[], Program[None]]) -> Program[None]:
        """Begin again as soon as a pass has ended, a period is over, and there are newer channels to go by."""
        port, timeline = self.port, self.plan.timeline
        assert timeline
        period = period_slots(self.plan.options)
        with suppress(TimeIsUp):
            while not (self.scheme.live and port.episode):
                began = timeline.slot_at(port.clock_s)
                yield from once()
                port.end_episode()
                yield Listen((), (began + period) * timeline.slot_s)
        port.total_episodes()
