"""The protocol of the central schemes: every channel goes up, and the precoders come down."""

from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.fields import Field, Fields, Lengths, Size, size_of
from coordee.backhaul.payload import Rows
from coordee.environment.problem import FIELDS, Problem
from coordee.environment.timeline import Timeline
from coordee.environment.traffic import muted
from coordee.model.cell import Cell
from coordee.model.units import Complexes, Flags
from coordee.runtime.budget import RoundCost
from coordee.runtime.codec import Message
from coordee.runtime.node import Controller, Network, Program, Station
from coordee.settings.options import Options

CHANNELS, FLAGS, ANSWER = {"channels": Field.ROWS}, {"busy": Field.SENDERS_FLAGS}, {"precoders": Field.ROWS}


def controller(node: Controller, solve: Callable[[Controller, Problem], Complexes]) -> Program[None]:
    channels = no_channels(node.network)
    node.next_outer_step()
    yield from Reports(node).collect(channels)
    yield from send_precoders(node, solve(node, problem_of(node.network, channels)))


def no_channels(network: Network) -> Complexes:
    at_user = [network.user_antennas] if network.streams else []
    return np.zeros((network.cells, network.users, *at_user, network.antennas.max()), complex)


class Reports:
    def __init__(self, node: Controller) -> None:
        self._node, self._early = node, [deque[Message]() for _ in node.stations]

    def collect(self, channels: Complexes) -> Program[Flags]:
        """Take the next report of every BS. Bring `channels` up to date, and return which users are active."""
        network = self._node.network
        busy = np.ones(network.users, bool)
        for j, early in enumerate(self._early):
            report = early.popleft() if early else (yield self._node.receive(j))
            if "channels" in report:
                channels[j, ..., : network.antennas[j]] = report["channels"]
            busy[network.users_of[j]] = report.get("busy", True)
        return busy

    def are_overtaken(self) -> Program[bool]:
        """Return whether every BS has reported again while the controller was at work."""
        if not self._node.options.computing_takes_time:
            return False
        for report in (yield self._node.poll()):
            self._early[report.sender].append(report)
        return all(self._early)


def problem_of(network: Network, channels: Complexes) -> Problem:
    return Problem(channels, **{name: getattr(network, name) for name in FIELDS if hasattr(network, name)})


def send_precoders(node: Controller, precoders: Complexes) -> Program[None]:
    network = node.network
    for j in node.stations:
        yield node.send(j, precoders=precoders[network.users_of[j], ..., : network.antennas[j]].view(Rows))


def report(node: Station, with_channels: bool = True) -> Program[None]:
    """Send the controller this BS's CSI and activity flags. A report without flags means that every user is active."""
    channels = {"channels": node.cell.channels.view(Rows)} if with_channels else {}
    yield node.send(CONTROLLER, **channels, **({} if node.cell.busy.all() else {"busy": node.cell.busy}))


def to_transmit(cell: Cell, precoders: Complexes) -> Complexes:
    """Return the active users' precoders within the power limit, which quantised or standby ones can exceed."""
    return cell.unmetered().within_limit(muted(precoders, cell.busy))


def station(node: Station) -> Program[None]:
    node.start(node.cell.unmetered().mrt())
    yield from report(node)
    node.update(to_transmit(node.cell, (yield node.receive(CONTROLLER, "precoders"))["precoders"]))


def has_new_estimate(timeline: Timeline, period: int, slots: ArrayLike) -> Flags:
    """Return whether a report in each of these slots needs the channels. If CSI is estimated in every slot, all do."""
    before = np.subtract(slots, period)
    is_new = timeline.estimated_in(slots) > timeline.estimated_in(before)
    return is_new | (before < 0) | (timeline.csi_period_slots == 1)


def sizes(network: Network, options: Options, fields: Fields) -> list[Size]:
    """Return the size of a message to or from each BS. Channels have rows for every user, and precoders for its own."""
    found = []
    for own, antennas in zip(map(len, network.users_of), network.antennas.tolist(), strict=True):
        rows = own * (network.streams or 1) if fields is ANSWER else network.users * network.user_antennas
        found.append(size_of(fields, Lengths(own, rows=rows, row_entries=antennas), options.bits))
    return found


def round_cost(network: Network, options: Options) -> RoundCost:
    sent = [*sizes(network, options, CHANNELS), *sizes(network, options, ANSWER)]
    return RoundCost(sum(size.bits for size in sent), hops=2, stop_hops=0, messages=len(sent))
