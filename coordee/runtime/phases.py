"""The three phases of every run: set-up, the scheme's own signalling, and the report."""

import inspect
import traceback
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from coordee.backhaul.addresses import CONTROLLER, prose
from coordee.backhaul.frames import REPORT, SETUP
from coordee.backhaul.ledger import Ledger
from coordee.backhaul.log import Collected
from coordee.backhaul.quantiser import LogScale
from coordee.errors import InputError, ProtocolError, RunError
from coordee.model.cell import Cell
from coordee.model.problem import Problem
from coordee.model.units import Complexes
from coordee.runtime.budget import Budget
from coordee.runtime.node import Controller, Network, Node, Program, Receive, Send, Station
from coordee.runtime.port import Port
from coordee.runtime.scheme import Scheme

_SLICE = ("channels", "serving", "weights", "noise_w", "power_max_w", "pa_inefficiency")
_SCALE = "scale_of_"
_STAY_SILENT = "stay-silent"

Watcher = Callable[[Controller], None]


@dataclass(frozen=True)
class Outcome:
    precoders: Complexes  # [N, M]
    ledger: Ledger
    logs: dict[int, Collected]
    notes: dict[int, dict[str, float]]
    extras: dict[str, Any]
    exchanges: int
    outer_steps: int
    rounds: int
    stop_reason: str | None


def controller_phases(port: Port, scheme: Scheme, problem: Problem, watch: Watcher) -> Program[Outcome]:
    network, options = Network.of(problem), port.options
    cost = scheme.round_cost(network, options)
    budget = Budget(options, cost)
    node: Controller = Controller(port, network, budget, lambda: watch(node))
    if port.coder.bits:
        port.coder.scales = scheme.scales(network, port.coder.bits)
    shared = scheme.briefing(network) | {_SCALE + k: np.array(v) for k, v in port.coder.scales.items()}
    if cost.hops:
        node.stop_reason = budget.exhausted()  # not even the first exchange may fit
    silent = node.stop_reason is not None
    for station in node.stations:
        cell = Cell.of(problem, station)
        own_slice = {name: getattr(cell, name) for name in _SLICE}
        yield Send(station, SETUP, _STAY_SILENT if silent else "", own_slice | shared)

    if not silent:
        yield from _supervised(node, scheme.controller)
        if options.budgeted and scheme.source is not None and not node.asked_budget:
            limit = "deadline_s" if options.deadline_s else "bit_budget"
            raise InputError(f"the scheme {scheme.name} cannot honour {limit}: it never asks node.must_stop()")

    precoders = np.zeros(problem.channels.shape[1:], complex)
    logs = {}
    for station in node.stations:
        report = yield Receive(station, REPORT, {})
        precoders[network.users_of[station], : network.antennas[station]] = report["precoders"]
        logs[station] = Collected.from_parts((yield Receive(station, REPORT, {})))
    logs[CONTROLLER] = Collected.from_parts(port.log.as_parts())
    ledger = Ledger.of(logs, port.log_deliveries)
    ledger.check_all_received(options.dropout_bs)
    counts = (port.exchange, port.outer_step, port.round)
    return Outcome(precoders, ledger, logs, node.notes, node.extras, *counts, node.stop_reason)


def station_phases(port: Port, scheme: Scheme, cells: int) -> Program[None]:
    setup = yield Receive(CONTROLLER, SETUP, {})
    cell = Cell(port.node, *(setup.pop(name) for name in _SLICE))
    for name in [name for name in setup if name.startswith(_SCALE)]:
        bits, *levels = setup.pop(name).tolist()
        port.coder.scales[name.removeprefix(_SCALE)] = LogScale(int(bits), *levels)
    node = Station(port, cells, cell, dict(setup))

    program = _supervised(node, scheme.station)
    if _STAY_SILENT in setup.tags:
        next(program, None)  # far enough to choose its start
    else:
        yield from program

    yield Send(CONTROLLER, REPORT, "", {"precoders": node.precoders})
    yield Send(CONTROLLER, REPORT, "log", port.log.as_parts())


def _supervised(node: Node, function: Callable[[Any], Any]) -> Program[None]:
    """Run a scheme's own code, and turn its mistakes into errors that say where they happened."""
    try:
        answer = function(node)
        if isinstance(answer, Generator):  # a node that never signals may be a plain function
            program, reply = answer, None
            while True:
                try:
                    step = program.send(reply)
                except StopIteration as end:
                    answer = end.value
                    break
                if not isinstance(step, (Send, Receive)):
                    hint = "use `yield from` for a helper" if inspect.isgenerator(step) else "use `return`"
                    raise ProtocolError(
                        f"{prose(node.address)} yielded {type(step).__name__}, not node.send(...) or "
                        f"node.receive(...); {hint}"
                    )
                node.check_yielded(step)
                reply = yield step
        node.check_yielded()
        if isinstance(node, Station) and answer is not None:
            node.use(answer)
    except (Exception, SystemExit) as error:  # a node that exits would leave the others waiting
        raise _located(error, node, function) from error


def _located(error: BaseException, node: Node, function: Callable[[Any], Any]) -> Exception:
    if isinstance(error, InputError):
        return InputError(str(error))
    filename = getattr(getattr(function, "__code__", None), "co_filename", None)
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == filename]
    place = f" ({filename}, line {lines[-1]})" if lines else ""
    if isinstance(error, RunError):
        return type(error)(f"{error}{place}")
    return RunError(f"{prose(node.address)} raised {type(error).__name__}: {error}{place}")
