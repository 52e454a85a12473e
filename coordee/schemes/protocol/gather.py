"""The protocol of the central schemes: every channel goes up, and the precoders come down."""

from collections.abc import Callable

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.payload import Rows
from coordee.backhaul.quantiser import ROW_SCALE_BITS
from coordee.model.problem import FIELDS, Problem
from coordee.model.settings import Options
from coordee.model.units import Complexes
from coordee.runtime.budget import RoundCost
from coordee.runtime.node import Controller, Network, Program, Station


def controller(node: Controller, solve: Callable[[Controller, Problem], Complexes]) -> Program[None]:
    network = node.network
    node.next_outer_step()
    channels = np.zeros(
        (network.cells, network.users, *[network.user_antennas] * bool(network.streams), network.antennas.max()),
        complex,
    )
    for j in node.stations:
        channels[j, ..., : network.antennas[j]] = (yield node.receive(j, "channels"))["channels"]
    known = {name: getattr(network, name) for name in FIELDS if hasattr(network, name)}
    precoders = solve(node, Problem(channels, **known))
    for j in node.stations:
        yield node.send(j, precoders=precoders[network.users_of[j], ..., : network.antennas[j]].view(Rows))


def send_channels(node: Station) -> Program[None]:
    yield node.send(CONTROLLER, channels=node.cell.channels.view(Rows))


def adopt(node: Station, precoders: Complexes) -> None:
    node.update(node.cell.within_limit(precoders) if node.options.quantised else precoders)  # rounding can add power


def station(node: Station) -> Program[None]:
    node.start(node.cell.mrt())
    yield from send_channels(node)
    adopt(node, (yield node.receive(CONTROLLER, "precoders"))["precoders"])


def round_cost(network: Network, options: Options) -> RoundCost:
    up, down = network.user_antennas, network.streams or 1
    entries = up * network.users * network.antennas.sum() + down * network.antennas[network.serving].sum()
    scales = ROW_SCALE_BITS * network.users * (up * network.cells + down) * options.quantised
    return RoundCost(2 * (options.bits or 64) * int(entries) + scales, hops=2, stop_hops=0)
