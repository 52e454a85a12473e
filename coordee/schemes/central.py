"""`central`: every channel goes to the controller, which runs `paper` alone and sends the precoders back."""

import itertools
import math
from dataclasses import replace

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.model.problem import Problem
from coordee.model.settings import Options
from coordee.model.units import Complexes
from coordee.runtime.budget import RoundCost
from coordee.runtime.node import Controller, Network, Program, Station
from coordee.runtime.plan import Plan
from coordee.runtime.scheduler import run_alone
from coordee.runtime.scheme import Scheme
from coordee.schemes import paper

_SOLVER_OPTIONS = ("delta", "epsilon", "init", "warm_start", "max_rounds")
_KNOWN = (
    *("serving", "antennas", "weights", "noise_w", "power_max_w"),
    *("pa_inefficiency", "circuit_power_w", "base_power_w"),
)


def controller(node: Controller) -> Program[None]:
    network = node.network
    node.next_outer_step()
    channels = np.zeros((network.cells, network.users, network.antennas.max()), complex)
    for j in node.stations:
        channels[j, :, : network.antennas[j]] = (yield node.receive(j, "channels"))["channels"]
    precoders = _solved(node, Problem(channels, **{name: getattr(network, name) for name in _KNOWN}))
    for j in node.stations:
        yield node.send(j, precoders=precoders[network.users_of[j], : network.antennas[j]])


def _solved(node: Controller, problem: Problem) -> Complexes:
    options = Options(**{name: getattr(node.options, name) for name in ("seed", "draw", *_SOLVER_OPTIONS)})
    if node.in_time:  # a solution in every slot is worth loading the compiler for
        from coordee.engine.packing import paper_precoders

        if (precoders := paper_precoders(problem, options)) is not None:
            node.pulse()
            return precoders
    solved = run_alone(paper.SCHEME, Plan.of(problem, options), problem, lambda _: node.pulse())
    node.stop_reason = node.stop_reason or solved.stop_reason
    if not node.in_time:
        node.extras |= {"local_outer_steps": solved.outer_steps, "local_rounds": solved.rounds}
    return solved.precoders


def station(node: Station) -> Program[None]:
    node.start(node.cell.mrt())
    yield node.send(CONTROLLER, channels=node.cell.channels)
    node.update((yield node.receive(CONTROLLER, "precoders"))["precoders"])


def controller_in_time(node: Controller) -> Program[None]:
    while True:
        yield from controller(node)


def station_in_time(node: Station) -> Program[None]:
    """Send fresh channels without waiting for the answers to earlier ones."""
    period = max(1, math.ceil((node.options.period_s or 0) / node.options.slot_s - 1e-9))
    node.start(node.cell.mrt())
    for slot in itertools.count():
        if slot % period == 0:
            yield node.send(CONTROLLER, channels=node.cell.channels)
        yield node.next_slot()
        for message in (yield node.poll()):
            node.update(message["precoders"])
        node.extras["answers"] = node.round


def round_cost(network: Network, options: Options) -> RoundCost:
    entries = network.users * network.antennas.sum() + network.antennas[network.serving].sum()
    return RoundCost(128 * int(entries), hops=2, stop_hops=0)


_STILL = Scheme(
    "central",
    controller,
    station,
    honours=frozenset({*_SOLVER_OPTIONS, "loss", "controller_host"}),
    round_cost=round_cost,
)
SCHEME = replace(
    _STILL, in_time=replace(_STILL, controller=controller_in_time, station=station_in_time, live=True, answers=True)
)
