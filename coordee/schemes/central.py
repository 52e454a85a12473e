"""`central`: every channel goes to the controller, which runs `paper` alone and sends the precoders back."""

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.model.problem import Problem
from coordee.model.settings import Options
from coordee.runtime.budget import RoundCost
from coordee.runtime.node import Controller, Network, Program, Station
from coordee.runtime.scheduler import Plan, run_alone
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

    problem = Problem(channels, **{name: getattr(network, name) for name in _KNOWN})
    options = Options(**{name: getattr(node.options, name) for name in ("seed", "draw", *_SOLVER_OPTIONS)})
    solved = run_alone(paper.SCHEME, Plan(options, network.cells, detail=0), problem, lambda _: node.pulse())
    node.stop_reason = solved.stop_reason
    node.extras |= {"local_outer_steps": solved.outer_steps, "local_rounds": solved.rounds}

    for j in node.stations:
        yield node.send(j, precoders=solved.precoders[network.users_of[j], : network.antennas[j]])


def station(node: Station) -> Program[None]:
    node.start(node.cell.mrt())
    yield node.send(CONTROLLER, channels=node.cell.channels)
    node.update((yield node.receive(CONTROLLER, "precoders"))["precoders"])


def round_cost(network: Network, options: Options) -> RoundCost:
    entries = network.users * network.antennas.sum() + network.antennas[network.serving].sum()
    return RoundCost(128 * int(entries), hops=2, stop_hops=0)


SCHEME = Scheme(
    "central",
    controller,
    station,
    honours=frozenset({*_SOLVER_OPTIONS, "loss", "controller_host"}),
    round_cost=round_cost,
)
