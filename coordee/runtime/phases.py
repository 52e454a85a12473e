"""The three phases of every run: set-up, the scheme's own signalling, and the report."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from coordee.backhaul.addresses import CONTROLLER, label
from coordee.backhaul.frames import REPORT, SETUP
from coordee.backhaul.ledger import Ledger
from coordee.backhaul.log import Collected
from coordee.errors import InputError
from coordee.model import fading
from coordee.model.cell import Cell
from coordee.model.matrices import MatrixCell
from coordee.model.problem import Problem
from coordee.model.units import Complexes, Reals
from coordee.runtime.air import Radio, by_slot
from coordee.runtime.budget import Budget
from coordee.runtime.episodes import Episodes, Watcher
from coordee.runtime.node import Controller
from coordee.runtime.plan import Plan
from coordee.runtime.port import Port
from coordee.runtime.scheme import Scheme
from coordee.runtime.steps import Program, Receive, Send

__all__ = ["Outcome", "Watcher", "controller_phases", "station_phases"]
_SLICE = ("channels", "serving", "weights", "noise_w", "power_max_w", "pa_inefficiency")
_DOUBT = ("correlation", "error_gains")
_STAY_SILENT = "stay-silent"


@dataclass(frozen=True)
class Outcome:
    precoders: Complexes  # [N, M], or in time [T, N, M]
    ages_s: Reals  # in time [T, K]: the age of the oldest channels behind each BS's precoders
    ledger: Ledger
    logs: dict[int, Collected]
    notes: dict[int, dict[str, float]]
    extras: dict[str, Any]
    exchanges: int
    outer_steps: int
    rounds: int
    stop_reason: str | None


def controller_phases(port: Port, scheme: Scheme, plan: Plan, problem: Problem, watch: Watcher) -> Program[Outcome]:
    options, timeline, episodes = plan.options, plan.timeline, Episodes(port, scheme, plan)
    if episodes.cost.hops:
        episodes.stop_reason = Budget(options, episodes.cost).exhausted()
        episodes.silent = episodes.stop_reason is not None
    top_rates = yield from _set_up(scheme, plan, problem, episodes.silent)

    if timeline is None:
        yield from episodes.controller(watch, float(top_rates.sum() / problem.idle_power_w))
    elif scheme.controller is None:
        port.episode = timeline.slots + 1  # so whoever waits for it waits in vain
    else:
        yield from episodes.repeated(lambda: episodes.controller(watch, None))

    slots = (timeline.slots,) if timeline else ()
    precoders, ages_s, logs = np.zeros((*slots, *problem.beam_shape), complex), np.zeros((*slots, plan.cells)), {}
    for station, own in enumerate(plan.network.users_of):
        report, antennas = (yield Receive(station, REPORT, {})), problem.antennas[station]
        if timeline:
            precoders[:, own, ..., :antennas], ages_s[:, station] = by_slot(
                report, timeline, (len(own), *problem.beam_shape[1:-1], antennas)
            )
        else:
            precoders[own, ..., :antennas] = report["precoders"]
        logs[station] = Collected.from_parts((yield Receive(station, REPORT, {})))
    logs[CONTROLLER] = Collected.from_parts(_log(episodes))
    if scheme.oracle:
        node = Controller(port, plan, Budget(options, episodes.cost), {})
        blocks = fading.true_blocks(problem, options, timeline) if timeline else [(..., problem.channels[None])]
        for place, channels in blocks:
            precoders[place], ages_s[place] = scheme.oracle(problem, options, channels), 0.0
            watch(node)

    ledger = Ledger.of(logs, port.log_deliveries)
    # A node that goes by the clock may end while messages to it are under way.
    ledger.check_all_received([node for node, log in logs.items() if len(log.ready_s) or node == options.dropout_bs])
    stop_reason = _gather_accounts(episodes, logs)
    counts = (timeline.slots if timeline else port.exchange, port.outer_step, port.round)
    return Outcome(precoders, ages_s, ledger, logs, episodes.notes, episodes.extras, *counts, stop_reason)


def _set_up(scheme: Scheme, plan: Plan, problem: Problem, silent: bool) -> Program[Reals]:
    """Give each BS its slice, and return each user's weighted rate if it had all of its BS's power to itself."""
    briefing, top_rates = scheme.briefing(plan.network), np.zeros(problem.users)
    for station, own in enumerate(plan.network.users_of):
        estimate = next(fading.estimates(problem, plan.options, plan.timeline, station))
        facts = (problem.serving, problem.weights, problem.noise_w[own], float(problem.power_max_w[station]))
        own_slice = dict(zip(_SLICE, (estimate.channels, *facts, problem.pa_inefficiency), strict=True))
        own_slice |= {name: value for name, value in estimate._asdict().items() if value is not None}
        top_rates[own] = _cell(station, plan, own_slice).top_rates()
        yield Send(station, SETUP, _STAY_SILENT if silent else "", own_slice | briefing)
    return top_rates


def _cell(station: int, plan: Plan, own_slice: dict[str, Any]) -> Cell:
    streams = plan.network.streams
    return MatrixCell(station, **own_slice, streams=streams) if streams else Cell(station, **own_slice)


def _gather_accounts(episodes: Episodes, logs: dict[int, Collected]) -> str | None:
    """Add what the BSs have to say to the controller's own account, and return why the run stopped."""
    scheme, options = episodes.scheme, episodes.plan.options
    accounts = {node: log.account for node, log in logs.items() if node != CONTROLLER}
    asked = episodes.asked_budget or any(account.get("asked_budget") for account in accounts.values())
    if options.budgeted and scheme.source is not None and not asked:
        limit = "deadline_s" if options.deadline_s else "bit_budget"
        raise InputError(f"the scheme {scheme.name} cannot honour {limit}: it never asks node.must_stop()")
    for node, account in accounts.items():
        for exchange, noted in account.get("notes", {}).items():
            episodes.notes.setdefault(int(exchange), {}).update({f"{k}_{label(node)}": v for k, v in noted.items()})
    reasons = [episodes.stop_reason, *(account.get("stop_reason") for account in accounts.values())]
    if episodes.plan.timeline and (scheme.answers or not scheme.live):
        counts = [account.get("answers", 0) for node, account in accounts.items() if node != options.dropout_bs]
        episodes.extras["answers"] = min(counts, default=0)
        reasons.append(None if episodes.extras["answers"] else "duration_s")
    return next(filter(None, reasons), None)


def _log(episodes: Episodes) -> dict[str, Any]:
    port = episodes.port
    account = {name: getattr(episodes, name) for name in ("notes", "stop_reason", "asked_budget")}
    account["answers"] = episodes.extras.get("answers", episodes.answers)
    said = {name: value for name, value in account.items() if value and port.node != CONTROLLER}
    return port.log.as_parts(port.clock_s if port.clocked else None, said)


def station_phases(port: Port, scheme: Scheme, plan: Plan) -> Program[None]:
    setup = yield Receive(CONTROLLER, SETUP, {})
    cell = _cell(port.node, plan, {name: setup.pop(name) for name in (*_SLICE, *_DOUBT) if name in setup})
    episodes = Episodes(port, scheme, plan, silent=_STAY_SILENT in setup.tags)
    if plan.timeline:
        radio = Radio(port, plan.timeline, cell)
        yield from episodes.station_in_time(radio, dict(setup))
        report = radio.as_parts()
    else:
        report = {"precoders": (yield from episodes.station(cell, dict(setup))).precoders}
    yield Send(CONTROLLER, REPORT, "", report)
    yield Send(CONTROLLER, REPORT, "log", _log(episodes))
