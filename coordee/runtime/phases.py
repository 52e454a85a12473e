"""The three phases of every run: set-up, the scheme's own signalling, and the report."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coordee.backhaul.addresses import CONTROLLER, label
from coordee.backhaul.frames import METERING, REPORT, SETUP
from coordee.backhaul.ledger import Ledger
from coordee.backhaul.log import Collected
from coordee.backhaul.payload import Value
from coordee.common.errors import InputError, ProtocolError
from coordee.environment import traffic
from coordee.environment.network import Network
from coordee.environment.problem import Problem
from coordee.model.cell import Cell
from coordee.model.matrices import MatrixCell
from coordee.model.units import Complexes, Reals
from coordee.runtime.accounts import Account, waits_after_crash
from coordee.runtime.budget import Budget
from coordee.runtime.episodes import Episodes
from coordee.runtime.node import Context, Controller, Watcher
from coordee.runtime.plan import InTime, Plan
from coordee.runtime.port import Port
from coordee.runtime.radio import Radio, RadioChannel, by_slot
from coordee.runtime.scheme import Scheme
from coordee.runtime.steps import Program, Receive, Send
from coordee.settings.options import BUDGETS

_MEASURED = ("channels", "correlation", "error_gains")
_SLICE = (*_MEASURED, "serving", "weights", "noise_w", "power_max_w", "pa_inefficiency")
_SEND_NOTHING = "stay-silent"


@dataclass(frozen=True)
class Outcome:
    """Everything that the controller has gathered by the end of a run."""

    precoders: Complexes  # [N, M], or [T, N, M] if time-varying
    ages_s: Reals  # if time-varying, [T, K]: the age of the oldest CSI behind each BS's precoders
    ledger: Ledger
    logs: dict[int, Collected]
    notes: dict[int, dict[str, float]]
    extras: dict[str, float]
    exchanges: int
    outer_steps: int
    rounds: int
    stop_reason: str | None
    renewed_slot: int  # if time-varying, the first slot by which every BS has replaced its initial precoders
    crashed: list[int]
    waits_after_crash: list[str]
    printed: str  # by the ranks of an MPI program


def controller_phases(
    port: Port, scheme: Scheme, plan: Plan, problem: Problem, channel: RadioChannel, watch: Watcher
) -> Program[Outcome]:
    """Run the controller: send the set-up messages, run the scheme's episodes, and gather the BSs' reports."""
    options, timeline, programs = plan.options, plan.timeline, scheme.programs
    cost = programs.round_cost(plan.network, options)
    exhausted_budget = Budget(plan, cost).exhausted() if cost.hops else None
    episodes = Episodes(port, scheme, plan, sends_nothing=exhausted_budget is not None)
    account = episodes.account
    account.stop_reason = exhausted_budget
    top_rates = yield from _set_up(scheme, plan, problem, channel, sends_nothing=exhausted_budget is not None)

    if timeline is None:
        yield from episodes.controller(watch, float(top_rates.sum() / problem.idle_power_w))
    elif programs.controller is None:
        port.position.retire()
    else:
        yield from episodes.repeated(lambda: episodes.controller(watch, None))

    slots = (timeline.slots,) if timeline else ()
    precoders = np.zeros((*slots, *problem.precoders_shape(programs.transmits_jointly)), complex)
    ages_s, logs, renewed_slot = np.zeros((*slots, plan.cells)), {}, 0
    for station in range(plan.cells):
        own, columns = problem.precoders_of(station, programs.transmits_jointly)
        report, antennas = (yield Receive(station, REPORT, {})), problem.antennas[station]
        if timeline:
            if station != options.dropout_bs:
                renewed_slot = max(renewed_slot, int(next(filter(None, report["slots"]), timeline.slots)))
            precoders[:, own, ..., columns], ages_s[:, station] = by_slot(
                report, timeline, (len(own), *problem.beam_shape[1:-1], antennas)
            )
        else:
            precoders[own, ..., columns] = report["precoders"]
        logs[station] = Collected.from_parts((yield Receive(station, REPORT, {})))
    logs[CONTROLLER], work = Collected.from_parts(_log(port, account)), [port.clock.work()]
    printed = {CONTROLLER: port.log.printed}
    for station in range(plan.cells):
        metered = yield Receive(station, METERING, {})
        work.append(metered["work"])
        printed[station] = json.loads(metered["printed"].tobytes()) if "printed" in metered else []
    if programs.oracle:
        node = Controller(Context(port, plan, Budget(plan, cost), {}, account), watch)
        precoders, ages_s = programs.oracle(problem, options, node.pulse), np.zeros_like(ages_s)
    if timeline:
        precoders = traffic.muted(precoders, channel.busy)

    ledger = Ledger.of(logs, port.log_deliveries, np.concatenate(work))
    accounts = {node: account if node == CONTROLLER else Account(**log.account) for node, log in logs.items()}
    crashed = sorted(node for node, each in accounts.items() if each.crashed)
    waits = waits_after_crash(accounts, timeline is not None)
    ledger.lose_messages_to(crashed)
    _check_nothing_is_left_undone(scheme, plan, ledger, logs, accounts)
    stop_reason = _gather_accounts(accounts, scheme, plan)
    return Outcome(
        precoders=precoders,
        ages_s=ages_s,
        ledger=ledger,
        logs=logs,
        notes=account.notes,
        extras=account.extras,
        exchanges=timeline.slots if timeline else port.position.exchange,
        outer_steps=port.position.outer_step,
        rounds=port.position.round,
        stop_reason="crash_s" if waits else stop_reason,
        renewed_slot=renewed_slot,
        crashed=crashed,
        waits_after_crash=waits,
        printed=in_logical_order(printed),
    )


def in_logical_order(printed: Mapping[int, Sequence[tuple[int, str]]]) -> str:
    """Join what the nodes have printed, so that causes come before effects whichever ranks the nodes ran on."""
    pieces = [(tick, node, text) for node, own in printed.items() for tick, text in own]
    return "".join(text for _, _, text in sorted(pieces, key=lambda piece: piece[:2]))


def _check_nothing_is_left_undone(
    scheme: Scheme, plan: Plan, ledger: Ledger, logs: dict[int, Collected], accounts: dict[int, Account]
) -> None:
    """Refuse a run with a message that was never received, or an MPI request that was never completed."""
    if any(account.crashed or account.stop_reason == "deadline_s" for account in accounts.values()):
        return
    for account in accounts.values():
        for mistake in account.mistakes:
            raise ProtocolError(mistake)
    # A node that uses time-outs may end while messages to it are in transit. MPI does not allow that.
    may_leave_early = plan.timeline is not None or not scheme.is_mpi_program
    by_the_clock = [node for node, log in logs.items() if len(log.ready_s) and may_leave_early]
    ledger.check_all_received(by_the_clock + [node for node in logs if node == plan.options.dropout_bs])


def _set_up(scheme: Scheme, plan: Plan, problem: Problem, channel: RadioChannel, sends_nothing: bool) -> Program[Reals]:
    """Give each BS its slice, and return each user's weighted rate if it had all of its BS's power to itself."""
    briefing, top_rates = scheme.programs.briefing(plan.network), np.zeros(problem.users)
    for station, own in enumerate(plan.network.users_of):
        measured = channel.measure(station, slot=0, lead_slots=0.0)
        own_slice = slice_of(problem, station) | {name: measured[name][0] for name in _MEASURED if name in measured}
        top_rates[own] = cell_of(station, plan.network, own_slice).top_rates()
        yield Send(station, SETUP, _SEND_NOTHING if sends_nothing else "", {**own_slice, **briefing})
    return top_rates


def slice_of(problem: Problem, station: int) -> dict[str, Any]:
    """Return the part of the problem that one BS knows, which includes only its own channels."""
    return {
        "channels": problem.channels[station, ..., : problem.antennas[station]],
        "serving": problem.serving,
        "weights": problem.weights,
        "noise_w": problem.noise_w[problem.users_of(station)],
        "power_max_w": float(problem.power_max_w[station]),
        "pa_inefficiency": problem.pa_inefficiency,
    }


def cell_of(station: int, network: Network, own_slice: dict[str, Any]) -> Cell:
    if network.streams:
        return MatrixCell(station, **own_slice, all_noise_w=network.noise_w, streams=network.streams)
    return Cell(station, **own_slice, all_noise_w=network.noise_w)


def _gather_accounts(all_accounts: dict[int, Account], scheme: Scheme, plan: Plan) -> str | None:
    """Merge the BSs' accounts into the controller's, and return why the run stopped."""
    options, own = plan.options, all_accounts[CONTROLLER]
    accounts = {node: account for node, account in all_accounts.items() if node != CONTROLLER}
    everyone = [own, *accounts.values()]
    if scheme.source is not None and not any(
        each.asked_budget or each.crashed or each.stop_reason == "deadline_s" for each in everyone
    ):
        for limit in BUDGETS:
            if limit != "deadline_s" and getattr(options, limit) is not None:  # the runtime itself enforces a deadline
                raise InputError(f"the scheme {scheme.name} cannot honour {limit}: it never asks node.must_stop()")
    is_aware = scheme.source is None or any(account.asked_neighbours for account in everyone)
    if options.neighbours is not None and not is_aware:
        raise InputError(f"the scheme {scheme.name} cannot honour neighbours: it never reads node.neighbours")
    for node, account in accounts.items():
        for exchange, noted in account.notes.items():
            own.notes.setdefault(int(exchange), {}).update({f"{k}_{label(node)}": v for k, v in noted.items()})
    reasons = [account.stop_reason for account in everyone]
    if plan.timeline and scheme.in_time in (InTime.REPEATED, InTime.ANSWERING):
        counts = [
            account.answers for node, account in accounts.items() if node != options.dropout_bs and not account.crashed
        ]
        own.extras["answers"] = min(counts, default=0)
        reasons.append(None if own.extras["answers"] else "duration_s")
    return next(filter(None, reasons), None)


def _log(port: Port, account: Account) -> dict[str, Value]:
    said = {} if port.node == CONTROLLER else account.reported()
    return port.log.as_parts(port.clock.now_s if port.clock.was_used else None, said)


def station_phases(port: Port, scheme: Scheme, plan: Plan) -> Program[None]:
    """Run a BS: receive its set-up message, run the scheme's episodes, and report its precoders and log."""
    setup = yield Receive(CONTROLLER, SETUP, {})
    cell = cell_of(port.node, plan.network, {name: setup.pop(name) for name in _SLICE if name in setup})
    cell = replace(cell, work=port.clock.meter)
    episodes = Episodes(port, scheme, plan, sends_nothing=_SEND_NOTHING in setup.tags)
    if plan.timeline:
        radio = Radio(port, plan.timeline, cell, scheme.programs.outlook)
        yield from episodes.station_time_varying(radio, setup)
        if scheme.in_time is InTime.ANSWERING:
            episodes.account.answers = port.position.own_rounds
        report = radio.as_parts()
    else:
        report = {"precoders": (yield from episodes.station(cell, setup)).precoders}
    yield Send(CONTROLLER, REPORT, "", report)
    yield Send(CONTROLLER, REPORT, "log", _log(port, episodes.account))
    printed = {"printed": np.frombuffer(json.dumps(port.log.printed).encode(), np.uint8)} if port.log.printed else {}
    yield Send(CONTROLLER, METERING, "", {"work": port.clock.work()} | printed)
